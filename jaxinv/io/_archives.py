"""NumPy and MATLAB files, read without unpickling and without trusting their headers."""

import contextlib
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from ._disk import PathLike, head, replacing

Arrays = dict[str, np.ndarray]

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def is_archive(path: Path) -> bool:
    """Whether `load` is the way to read this file."""
    marked = head(path, 6).startswith((b"\x93NUMPY", b"PK\x03\x04"))
    return marked or path.suffix.lower() in (".npy", ".npz", ".mat")


def load(path: Path) -> Arrays:
    """The arrays of a .npy, .npz or .mat file by name. That of a .npy file is named ""."""
    start = head(path, 128)
    if start.startswith(b"\x93NUMPY"):
        with path.open("rb") as stream:
            return {"": _read_array(stream, path.stat().st_size, str(path))}
    if start.startswith(b"PK"):
        return _read_zip(path)
    if path.suffix.lower() == ".mat":
        return _read_matlab(path, start)
    raise ValueError(
        f"{path} is not a NumPy file: it starts with {start[:12]!r}. "
        "Pickles are never read; save plain arrays with numpy.save or numpy.savez."
    )


def save(path: PathLike, kind: str, version: int, arrays: Mapping[str, Any]) -> None:
    """Write a .npz file, marked with what it holds and the version of that format."""
    with replacing(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, allow_pickle=False, format=f"jaxinv {kind}", version=version, **arrays)


def check_format(path: Path, arrays: Arrays, kind: str, version: int) -> None:
    """Refuse a file of ours that is of another kind, or newer. Users' own files are unmarked."""
    mark = str(np.squeeze(arrays.get("format", "")))
    if not mark.startswith("jaxinv "):
        return
    if mark != f"jaxinv {kind}":
        raise ValueError(f"{path} is a {mark} file, but a {kind} file is needed here.")
    if (found := np.squeeze(arrays.get("version", version))) > version:
        raise ValueError(
            f"{path} is in version {found} of the {kind} format, and this jaxinv reads up to "
            f"version {version}. Upgrade jaxinv."
        )


def listing(arrays: Arrays) -> str:
    """Names and shapes, for messages."""
    return ", ".join(f"{name or 'an array'} {a.shape}" for name, a in arrays.items()) or "no arrays"


def _read_array(stream: IO[bytes], size: int, name: str) -> np.ndarray:
    npy = np.lib.format
    with _damage(name):
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise ValueError(
            f"{name} holds pickled Python objects, which could run code and are never read. "
            "Save plain numeric arrays."
        )
    claimed, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if claimed > held:
        raise ValueError(
            f"{name} is truncated or damaged: its header claims shape {shape} of {dtype}, "
            f"{claimed:,} bytes, but {held:,} follow. Copy or save it again."
        )
    _check_memory(name, claimed)
    stream.seek(0)
    with _damage(name):
        return npy.read_array(stream, allow_pickle=False)


def _read_zip(path: Path) -> Arrays:
    with _damage(str(path)):
        archive = zipfile.ZipFile(path)
    arrays = {}
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError(
                f"{path} is a zip archive without NumPy arrays. Unpack it, or if it is a "
                "spreadsheet, save it as CSV."
            )
        _check_memory(str(path), sum(member.file_size for member in members))
        for member in members:
            name = member.filename.removesuffix(".npy")
            with _damage(str(path)):
                stream = archive.open(member)
            with stream:
                arrays[name] = _read_array(stream, member.file_size, f"{name} in {path}")
    return arrays


def _read_matlab(path: Path, start: bytes) -> Arrays:
    if start.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise ValueError(
            f"{path} is in MATLAB's HDF5 format (-v7.3) or Octave's own, which are not read. "
            "Save it again with save(..., '-v7')."
        )
    with _damage(str(path)):
        variables = scipy.io.whosmat(path)
    shapes = {name: shape for name, shape, kind in variables if kind in _MATLAB_NUMBERS}
    if not shapes:
        found = ", ".join(f"{name} ({kind})" for name, _, kind in variables) or "nothing"
        raise ValueError(f"{path} holds {found}. Save the array as a variable of its own.")
    _check_memory(str(path), 8 * sum(math.prod(shape) for shape in shapes.values()))
    names = [name for name, *_ in variables if name in shapes or name == "format"]
    with _damage(str(path)):
        loaded = scipy.io.loadmat(path, variable_names=names)
        return {name: loaded[name] for name in names}


def _check_memory(name: str, size: int) -> None:
    known = hasattr(os, "sysconf")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if known else 2**40
    if size > memory:
        raise ValueError(
            f"{name} claims {size / 1e9:,.0f} GB of arrays, and this machine has "
            f"{memory / 1e9:,.0f} GB of memory. Is the file damaged?"
        )


@contextlib.contextmanager
def _damage(name: str) -> Iterator[None]:
    """Turn the many ways in which the parsers fail into one message."""
    parsers = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, scipy.io.matlab.MatReadError)
    try:
        yield
    except (*parsers, ValueError, TypeError, LookupError, EOFError, OSError) as error:
        raise ValueError(
            f"{name} is truncated or damaged ({error}). Copy or save it again."
        ) from error
