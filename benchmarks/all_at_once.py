"""The penalty, reduced and all-at-once methods on the ultrasound case, by solves, time and memory.

Each is Gauss-Newton, stopped at a gradient norm of 1e-6. Time and memory are those of a second run,
after compiling. Memory is the rise in the process's resident set, which needs Linux and glibc.
"""

import argparse
import ctypes
import gc
import math
import re
import time
from pathlib import Path

import jax

import jaxinv

from . import paper

METHODS = {
    "Penalty, λ² = 0.1μ": (0.1, "gauss-newton"),
    "Penalty, λ² = 10μ": (10.0, "gauss-newton"),
    "Reduced": (math.inf, "gauss-newton"),
    "All-at-once": (math.inf, "sqp"),
}


def peak_megabytes() -> float:
    (kilobytes,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return int(kilobytes) * 1024 / 1e6


def reset_peak() -> None:
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    jax.config.update("jax_enable_x64", True)
    case = paper.ultrasound()
    print("| Method | Minimum | Model error | Iterations | Products | Solves | Seconds | MB |")
    print("|---" * 8 + "|")
    for name, (ratio, method) in METHODS.items():
        objective = case.fit(ratio) + case.regularizer
        options = {"method": method, "scaling": "uniform", "rtol": 0.0, "atol": 1e-6}
        jaxinv.invert(objective, case.start, iterations=1, **options)
        reset_peak()
        before, started = peak_megabytes(), time.perf_counter()
        result = jaxinv.invert(objective, case.start, **options)
        seconds, megabytes = time.perf_counter() - started, peak_megabytes() - before
        if result.status != jaxinv.optimize.Status.CONVERGED:
            raise SystemExit(f"{name}: {result.message}")
        print(
            f"| {name} | {result.value:.5e} | {case.error(result.model):.3f} | {result.iterations} "
            f"| {result.products} | {result.solves:,} | {seconds:.1f} | {megabytes:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
