"""The progress of an inversion: a bar in a terminal, and a line for each stage in a log."""

import sys
from types import TracebackType
from typing import Self

from tqdm import tqdm

from ..optimize import Progress

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {n}/{total} [{elapsed}<{remaining}{postfix}]"


class ProgressBar:
    """A callback for `invert`, used in a `with` block."""

    def __init__(self, name: str = "") -> None:
        self._name = name
        self._bar: tqdm | None = None
        self._last: Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __call__(self, progress: Progress) -> None:
        if self._bar is None:
            self._bar = tqdm(
                total=progress.total,
                initial=progress.done,
                bar_format=_FORMAT,
                disable=None,
                leave=False,
            )
        if self._last is not None and self._last.stage != progress.stage:
            self._log(self._last)
        self._last = progress
        self._bar.set_description_str(self._title(progress), refresh=False)
        self._bar.set_postfix_str(f"objective at {_remaining(progress)}", refresh=False)
        self._bar.update(progress.done - self._bar.n)

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._last is not None:
            self._log(self._last)

    def _log(self, progress: Progress) -> None:
        outcome = f"objective at {_remaining(progress)} after {progress.iteration} iterations"
        tqdm.write(f"{self._title(progress)}: {outcome}")
        sys.stdout.flush()

    def _title(self, progress: Progress) -> str:
        hertz = sorted(f.real for f in progress.stages[progress.stage].frequencies or ())
        band = " to ".join(dict.fromkeys(f"{f:g}" for f in hertz[:1] + hertz[-1:]))
        title = f"{self._name:<13}stage {progress.stage + 1}/{len(progress.stages)}"
        return f"{title}, {band} Hz" if band else title


def _remaining(progress: Progress) -> str:
    """The objective as a share of its value at the start of the stage."""
    history = progress.history
    return (
        f"{100 * progress.value / (history.value[history.stage == progress.stage][0] or 1):.3g} %"
    )
