"""Fill in withheld traces of a recorded marine gather by sparse inversion.

Run as `python -m benchmarks.trace_interpolation`. The withheld traces serve only to measure the
error: μ is chosen by predicting some of the kept traces from the others.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from jaxinv import linear

Gather = Float[np.ndarray, "traces samples"]
Mask = Bool[np.ndarray, " traces"]

ITERATIONS = 100
#: The candidates for μ, as fractions of its natural scale.
FRACTIONS = (0.0003, 0.001, 0.003, 0.01, 0.03)
#: The steepest slope of the Radon panel, in samples a trace.
STEEPEST = 2.0


def sparse_radon(gather: Gather, kept: Mask, fraction: float) -> Gather:
    traces, samples = gather.shape
    # Slopes a step apart part by two samples across the gather.
    slopes = np.linspace(-STEEPEST, STEEPEST, int(STEEPEST * traces) + 1)
    offsets = np.arange(traces) - traces / 2
    synthesis = linear.radon(np.arange(samples), offsets, slopes, dtype=np.float32)
    return sparse(synthesis, gather, kept, fraction)


def sparse_fourier(gather: Gather, kept: Mask, fraction: float) -> Gather:
    return sparse(plane_waves(*gather.shape), gather, kept, fraction)


def weighted_fourier(gather: Gather, kept: Mask, fraction: float) -> Gather:
    """Least squares that favours the spectrum of a first fill (Liu and Sacchi, 2004)."""
    synthesis = plane_waves(*gather.shape)
    power = np.abs(synthesis.H.mv(interpolate(gather, kept))) ** 2
    spectrum = np.sqrt(np.abs(linear.smoothing(power.shape, (0, 4), dtype=np.float32).mv(power)))
    synthesis = synthesis @ linear.weighting(spectrum)
    operator, mu = keeping(gather, kept) @ synthesis, 10 * fraction * np.mean(spectrum**2)
    found = linear.cgls(operator, gather * kept[:, None], mu, rtol=0, max_iterations=ITERATIONS)
    return np.asarray(synthesis.mv(found.model))


def plane_waves(traces: int, samples: int) -> linear.Operator:
    """The inverse FFT over twice the traces, so that events need not wrap around."""
    padded = (2 * traces, samples)
    return linear.sampling(padded, np.arange(traces)) @ linear.fourier(padded, dtype=np.float32).H


def keeping(gather: Gather, kept: Mask) -> linear.Operator:
    return linear.weighting(kept[:, None].astype(np.float32), shape=gather.shape)


def sparse(synthesis: linear.Operator, gather: Gather, kept: Mask, fraction: float) -> Gather:
    operator, data = keeping(gather, kept) @ synthesis, gather * kept[:, None]
    mu = 2 * fraction * np.abs(operator.H.mv(data)).max()
    found = linear.fista(operator, data, mu, rtol=0, max_iterations=ITERATIONS)
    return np.asarray(synthesis.mv(found.model))


def interpolate(gather: Gather, kept: Mask) -> Gather:
    traces = np.arange(len(gather))
    return np.stack([np.interp(traces, traces[kept], row) for row in gather[kept].T], axis=1)


def error(filled: Gather, gather: Gather, traces: Mask) -> float:
    return float(np.linalg.norm((filled - gather)[traces]) / np.linalg.norm(gather[traces]))


def validated(fill: Callable[[Gather, Mask, float], Gather], gather: Gather, kept: Mask) -> float:
    """The fraction that best predicts every fifth kept trace."""
    held = kept & (np.cumsum(kept) % 5 == 3)
    errors = [error(fill(gather, kept & ~held, f), gather, held) for f in FRACTIONS]
    return FRACTIONS[np.argmin(errors)]


def patterns(traces: int) -> dict[str, Mask]:
    """Which traces are kept. The two at the ends always are."""
    inner = np.random.default_rng(0).permutation(np.arange(1, traces - 1))
    index = np.arange(traces)
    return {
        "30 % at random": ~np.isin(index, inner[: round(0.3 * traces)]),
        "50 % at random": ~np.isin(index, inner[: round(0.5 * traces)]),
        "gaps of 5": ~np.isin(index % 15, range(5, 10)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    gather = np.load(parser.parse_args().data / "viking_graben_gather.npy").astype(np.float32)
    print("Relative error on the withheld traces\n")
    print("| Withheld | Linear interpolation | Sparse Radon | Sparse Fourier | Weighted Fourier |")
    print("|---|---|---|---|---|")
    for name, kept in patterns(len(gather)).items():
        known = gather * kept[:, None]
        fills = [interpolate(known, kept)]
        for fill in sparse_radon, sparse_fourier, weighted_fourier:
            fills.append(fill(known, kept, validated(fill, known, kept)))
        print(f"| {name} | " + " | ".join(f"{error(f, gather, ~kept):.3f}" for f in fills) + " |")


if __name__ == "__main__":
    main()
