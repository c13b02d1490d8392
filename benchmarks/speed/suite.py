"""Which measurements are taken, and whether their answers agree."""

import concurrent.futures
import dataclasses
import importlib.metadata
import multiprocessing
import os
import platform
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from . import peers
from .cases import Case
from .worker import Job, hardware, measure

SECTIONS = ("peers", "scaling", "ring", "volume")
FORMAT_VERSION = 1
OBJECTIVES = ("Reduced", "Penalty")

# The normal equations square the condition number, so they are solved in double precision.
_RIVALS = {
    "Reduced": [("PARDISO", "complex64"), ("SuperLU", "complex128")],
    "Penalty": [("PARDISO", "complex128"), ("SuperLU", "complex128")],
}
_TOLERANCES = {"complex64": 2e-3, "complex128": 1e-6}


class Suite:
    """Each section appends rows to `results`."""

    def __init__(self, quick: bool, marmousi: Path | None) -> None:
        self.quick, self.marmousi = quick, marmousi
        self.failures: list[str] = []
        self.results: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "quick": quick,
            "hardware": _apart(hardware) | {"cpu": _processor(), "cores": os.cpu_count()},
            "versions": _versions(),
            "notes": [],
            "rows": [],
        }

    def peers(self) -> None:
        file = None if self.quick or self.marmousi is None else str(self.marmousi)
        if peers.mkl() is None:
            self.results["notes"].append("PARDISO was skipped: `pip install mkl` provides it.")
        for sources in (4,) if self.quick else (128, 512):
            case = Case((6, 20), sources, 6) if self.quick else Case((152, 550), sources, 256)
            for objective in OBJECTIVES:
                self._compare(Job(dataclasses.replace(case, file=file), objective))

    def scaling(self) -> None:
        """From the first size to the last, the nodes of a field grow a hundredfold."""
        for objective in OBJECTIVES[: 1 if self.quick else 2]:
            for side in (4, 12) if self.quick else (76, 292, 976):
                points = 4 if self.quick else 64
                self._record(
                    "scaling", Job(Case((side, side), points, points), objective, repeats=2)
                )

    def ring(self) -> None:
        for objective in () if self.quick else OBJECTIVES:
            self._record("ring", Job(Case((801, 801), 512, 512, "ring"), objective, repeats=1))

    def volume(self) -> None:
        for side in () if self.quick else (16, 32, 48):
            self._record("volume", Job(Case((side,) * 3, 32, 64, "plane"), "Reduced", repeats=1))

    def _compare(self, job: Job) -> None:
        reference = self._record("peers", dataclasses.replace(job, dtype="complex128"))
        with tempfile.TemporaryDirectory() as cache:
            cached = dataclasses.replace(job, cache=cache, repeats=5)
            self._record("peers", cached, reference)
            if not self.quick:
                again = _apart(measure, dataclasses.replace(cached, repeats=2))
                self.results["rows"][-1]["cached_compile_seconds"] = again["compile_seconds"]
        for solver, dtype in _RIVALS[job.objective]:
            if solver == "SuperLU":  # BLAS threads slow it many times over
                with mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
                    self._record("peers", Job(job.case, job.objective, solver, dtype, 1), reference)
            elif peers.mkl() is not None:
                self._record("peers", Job(job.case, job.objective, solver, dtype, 2), reference)

    def _record(self, section: str, job: Job, reference: dict | None = None) -> dict[str, Any]:
        case, result = job.case, _apart(measure, job)
        row = {
            "section": section,
            "model": "Marmousi" if case.file else "generated",
            "shape": case.shape,
            "unknowns": int(np.prod(case.physics().field_shape)),
            "sources": case.sources,
            "receivers": case.receivers,
            "objective": job.objective,
            "solver": job.solver,
            "dtype": job.dtype,
        } | {key: value for key, value in result.items() if key != "gradient"}
        name = f"{job.objective}, {job.solver}, {job.dtype}, {case.shape}, {case.sources} sources"
        if not np.isfinite(result["gradient"]).all():
            self.failures.append(f"{name}: the gradient is not finite.")
        if reference is not None:
            row["error"] = max(
                float(np.linalg.norm(result[key] - reference[key]) / np.linalg.norm(reference[key]))
                for key in ("value", "gradient")
            )
            if not row["error"] < _TOLERANCES[job.dtype]:
                self.failures.append(f"{name}: off by {row['error']:.1e} from jaxinv's complex128.")
        print(f"{name}: {row['seconds']:.3g} s", flush=True)
        self.results["rows"].append(row)
        return result


def _apart(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    """Call a function in a new process."""
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = cpuinfo.exists() and re.search(r"model name\s*: (.*)", cpuinfo.read_text())
    return found[1] if found else platform.processor()


def _versions() -> dict[str, str]:
    wanted = {"jaxinv", "jax", "jaxlib", "numpy", "scipy", "mkl"}
    installed = {d.name: d.version for d in importlib.metadata.distributions() if d.name in wanted}
    return {"python": platform.python_version(), **dict(sorted(installed.items()))}
