"""Warm CGLS and FISTA against PyLops, at equal iterations and in double precision.

Run as `python -m benchmarks.linear_speed`. PyLops takes whichever of its methods is fastest.
"""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxinv import linear

Case = tuple[str, linear.Operator, dict[str, Any]]


def cases() -> Iterator[Case]:
    """Each problem's name, our operator, and PyLops's versions of it."""
    from pylops import Diagonal
    from pylops.signalprocessing import Convolve1D, Convolve2D, Radon2D

    t = np.arange(-20, 21) / 4
    wavelet = (1 - 2 * t**2) * np.exp(-(t**2))
    for name, shape, methods in (
        ("trace, 1000", (1000,), ("direct", "fft")),
        ("section, 200 × 1000", (200, 1000), ("fft", "overlapadd")),
    ):
        peers = {way: Convolve1D(shape, wavelet, offset=20, method=way) for way in methods}
        yield name, linear.convolution(shape, wavelet), peers

    blur = np.outer(np.hanning(17), np.hanning(17))[1:-1, 1:-1] / 64
    peers = {"fft": Convolve2D((256, 256), blur, offset=(7, 7), method="fft")}
    yield "image, 256 × 256", linear.convolution((256, 256), blur), peers

    times, offsets, slopes = (
        0.004 * np.arange(500),
        25.0 * np.arange(60),
        np.linspace(-3e-4, 3e-4, 80),
    )
    theirs = Radon2D(times, offsets, slopes, centeredh=False, engine="numba")
    # PyLops drops what straddles an end of a trace, so both leave the end samples out.
    inside = np.pad(np.ones((60, 498)), ((0, 0), (1, 1)))
    ours = linear.weighting(inside) @ linear.radon(times, offsets, slopes)
    yield "Radon, 80 × 500 to 60 × 500", ours, {"numba": Diagonal(inside) @ theirs}


def timed(run: Callable[..., Any], *arguments: Any, repeats: int = 3) -> tuple[float, np.ndarray]:
    """The best of a few warm runs, in seconds, and the result."""
    result, seconds = np.asarray(run(*arguments)), []
    for _ in range(repeats):
        start = time.perf_counter()
        np.asarray(run(*arguments))
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def compare(case: Case, iterations: int) -> None:
    import pylops

    name, ours, peers = case
    rng = np.random.default_rng(0)
    shape = ours.in_structure().shape
    data = np.asarray(ours.mv(rng.normal(size=shape) * (rng.random(shape) < 0.05)))
    power = float(linear.operator_norm(ours)) ** 2
    damping, sparsity, step = 0.01 * power, 0.01 * np.abs(ours.H.mv(data)).max(), 0.9 / power
    sparsity, flat, zero = float(sparsity), data.ravel(), np.zeros(ours.in_size())
    fixed: dict[str, Any] = {"rtol": 0, "max_iterations": iterations}
    solvers = {
        "CGLS": (
            lambda: linear.cgls(ours, data, damping, **fixed).model,
            lambda A: pylops.cgls(A, flat, zero, iterations, damp=damping**0.5, tol=0)[0],
        ),
        "FISTA": (
            lambda: linear.fista(ours, data, sparsity, step=step, restart=False, **fixed).model,
            lambda A: pylops.fista(A, flat, niter=iterations, eps=sparsity, alpha=step, tol=0)[0],
        ),
    }
    for solver, (run, run_peer) in solvers.items():
        seconds, model = timed(run)
        results = {way: timed(run_peer, peer) for way, peer in peers.items()}
        way = min(results, key=lambda way: results[way][0])
        peer_seconds, peer_model = results[way]
        gap = np.linalg.norm(model.ravel() - peer_model.ravel()) / np.linalg.norm(model)
        print(
            f"| {name} | {solver} | {1e3 * seconds:.1f} | {1e3 * peer_seconds:.1f} ({way}) "
            f"| {peer_seconds / seconds:.1f} | {gap:.0e} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=50)
    iterations = parser.parse_args().iterations
    # PyLops runs its numba kernels on one core unless this is set before it is imported.
    os.environ.setdefault("NUMBA_NUM_THREADS", str(os.cpu_count()))
    jax.config.update("jax_enable_x64", True)
    print("| Problem | Solver | jaxinv (ms) | PyLops (ms) | Speed-up | Models differ by |")
    print("|---|---|---|---|---|---|")
    for case in cases():
        compare(case, iterations)


if __name__ == "__main__":
    main()
