"""One measurement, in a process of its own so that its compile time and peak memory are too."""

import dataclasses
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.extend
import numpy as np

import jaxinv

from . import peers
from .cases import FREQUENCY, Case

#: λ, about a tenth of `penalty_scale` for these surveys. It does not change the work.
LAM = 2.0


@dataclasses.dataclass(frozen=True)
class Job:
    case: Case
    objective: str
    solver: str = "jaxinv"
    dtype: str = "complex64"
    repeats: int = 3
    cache: str | None = None


def measure(job: Job) -> dict[str, Any]:
    """Times in seconds and sizes in bytes, with the value and gradient."""
    jax.config.update("jax_enable_x64", job.dtype == "complex128" or job.solver != "jaxinv")
    jax.config.update("jax_enable_compilation_cache", job.cache is not None)
    if job.cache is not None:
        jax.config.update("jax_compilation_cache_dir", job.cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    result = _ours(job) if job.solver == "jaxinv" else _peer(job)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result | {"process_bytes": peak * (1 if sys.platform == "darwin" else 1024)}


def hardware() -> dict[str, Any]:
    device = jax.devices()[0]
    return {
        "platform": device.platform,
        "device": device.device_kind,
        "devices": jax.device_count(),
    }


def _ours(job: Job) -> dict[str, Any]:
    case = job.case
    model = case.velocity().astype(np.finfo(job.dtype).dtype)
    arguments = case.physics(), case.survey(), [FREQUENCY], case.data()
    lam = (LAM,) if job.objective == "Penalty" else ()
    setup, objective = _timed(lambda: getattr(jaxinv, job.objective)(*arguments, *lam))
    times, (value, gradient) = _repeated(lambda: objective.value_and_grad(model), job.repeats + 1)
    programs = jax.extend.backend.get_backend().live_executables()
    sizes = [program.get_compiled_memory_stats() for program in programs]
    return {
        "seconds": min(times[1:]),
        "setup_seconds": setup,
        "compile_seconds": times[0] - min(times[1:]),
        "device_bytes": max(s.argument_size_in_bytes + s.temp_size_in_bytes for s in sizes),
        "estimated_bytes": objective.memory(model),
        "value": float(value),
        "gradient": np.asarray(gradient),
    }


def _peer(job: Job) -> dict[str, Any]:
    physics, survey, model = job.case.physics(), job.case.survey(), job.case.velocity()
    run = peers.correlator(
        job.solver,
        jax.jit(lambda m: physics.stencil(m, FREQUENCY))(model),
        physics.sampling(survey.sources),
        physics.sampling(survey.receivers),
        job.case.data()[0],
        LAM if job.objective == "Penalty" else None,
        np.dtype(job.dtype),
    )
    times, (value, correlation) = _repeated(run, job.repeats)
    weights = correlation.reshape((1,) * model.ndim + physics.field_shape)
    gradient = jax.jit(lambda m, w: physics.pullback(m, FREQUENCY, w))(model, weights)
    return {"seconds": min(times), "value": float(value), "gradient": np.asarray(gradient)}


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def _repeated(function: Callable[[], Any], count: int) -> tuple[list[float], Any]:
    times, results = zip(*(_timed(function) for _ in range(count)), strict=True)
    return list(times), results[-1]
