"""The state of an inversion on the disk, tied to the inputs that it belongs to."""

import hashlib
import json
import math
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from . import _archives
from ._disk import PathLike

_VERSION = 1
_STATE = "state/"
_FEW = 32  # values, up to which an array is recorded in full, so that a message can quote it
_PATIENCE = 20  # times the last save's duration between saves, so that saving takes under 5 %


class Checkpoint:
    """A file in which `invert(..., checkpoint=)` keeps its state, so that a run can continue.

    The file is replaced in one step: whenever the process dies, it holds a whole state.

    Args:
        path: a .npz file.
        resume: continue from the file, if it exists. The inputs and settings must be the same.
        overwrite: start afresh even though it exists.
    """

    def __init__(self, path: PathLike, *, resume: bool = False, overwrite: bool = False) -> None:
        if resume and overwrite:
            raise ValueError("Give either `resume` or `overwrite`.")
        self.path, self._resume, self._overwrite = Path(path), resume, overwrite
        self._identity: dict[str, str] = {}
        self._due = -math.inf

    def load(
        self, inputs: Mapping[str, PyTree], settings: Mapping[str, str]
    ) -> dict[str, np.ndarray] | None:
        """The saved state of the run that has these inputs and settings; None to start it."""
        self._identity = {
            "inputs": json.dumps(_fingerprint(inputs)),
            "settings": json.dumps(settings),
        }
        self._due = -math.inf
        if self._overwrite or not self.path.exists():
            return None
        if not self._resume:
            raise FileExistsError(
                f"{self.path} holds an earlier run. Continue it with `resume=True`, replace it "
                "with `overwrite=True`, or choose another path."
            )
        arrays = _archives.load(self.path)
        _archives.check_format(self.path, arrays, "checkpoint", _VERSION)
        if not set(self._identity) <= set(arrays):
            raise ValueError(
                f"{self.path} is not a checkpoint: it holds {_archives.listing(arrays)}."
            )
        changes = [
            change
            for part, now in self._identity.items()
            for change in _changes(json.loads(str(arrays[part])), json.loads(now))
        ]
        if changes:
            raise ValueError(
                f"{self.path} belongs to a run with other inputs: {'; '.join(changes[:4])}. "
                "Restore them, choose another place for this run, or give `overwrite=True`."
            )
        return {k.removeprefix(_STATE): v for k, v in arrays.items() if k.startswith(_STATE)}

    def save(self, state: Mapping[str, ArrayLike], *, final: bool = False) -> None:
        """Write the state. Unless it is `final`, a save that would slow the run is skipped."""
        start = time.monotonic()
        if final or start >= self._due:
            arrays = {_STATE + name: np.asarray(value) for name, value in state.items()}
            _archives.save(self.path, "checkpoint", _VERSION, arrays | self._identity)
            self._due = start + _PATIENCE * (time.monotonic() - start)


def _fingerprint(inputs: Mapping[str, PyTree]) -> dict[str, Any]:
    """For every leaf, by its path, its values or their hash."""
    leaves = jax.tree.leaves_with_path(dict(inputs))
    return {jax.tree_util.keystr(at, simple=True, separator="."): _mark(x) for at, x in leaves}


def _mark(leaf: Any) -> Any:
    if not isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float):
        # Without the memory addresses, which differ from one process to the next.
        return re.sub(r" at 0x\w+", "", repr(leaf))
    array = np.asarray(leaf)
    if array.size <= _FEW and array.dtype.kind in "fiub":
        return array.ravel().tolist()
    content = f"{array.shape}{array.dtype}".encode() + array.tobytes()
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def _changes(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changes = []
    for name in then | now:
        old, new = then.get(name), now.get(name)
        # λ comes from an iteration, whose last digits may differ on another device.
        lists = isinstance(old, list) and isinstance(new, list) and len(old) == len(new)
        computed = name.endswith(".lam") and lists
        if old == new or (computed and np.allclose(old, new, rtol=1e-4, atol=0)):  # type: ignore[arg-type]
            continue
        quotable = None not in (old, new) and max(len(str(old)), len(str(new))) < 60
        changes.append(f"{name} was {old} and is {new}" if quotable else f"{name} differs")
    return changes
