"""Least-squares migration of Marmousi against the scaled adjoint.

Run as `python -m benchmarks.migration`. The background is the true model, smoothed. The data are
those of the Born operator itself, and then the full scattered field, which it cannot fit exactly.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.ndimage
from jaxtyping import Float

import jaxinv
from jaxinv import linear

Image = Float[np.ndarray, "z x"]

SPACING = 40.0
WATER_ROWS = 8
FREQUENCIES = np.arange(2.0, 8.0)
#: The floor of the diagonal that preconditions least squares.
FLOOR = 1e-3


def error(image: Image, truth: Image) -> float:
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))


def best_error(image: Image, truth: Image) -> float:
    """The error after the scaling that makes it least, which only the truth could tell."""
    return error(image * np.vdot(image, truth) / np.vdot(image, image), truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--iterations", type=int, default=20)
    parser.add_argument("--save", type=Path, help="an .npz file for the images")
    arguments = parser.parse_args()

    velocity = np.load(arguments.data / "marmousi_40m_true.npy").astype(np.float32)
    below = (np.arange(len(velocity)) >= WATER_ROWS).astype(np.float32)[:, None]
    smooth = 1 / scipy.ndimage.gaussian_filter(1 / velocity, 3.0)
    background = np.where(below, smooth, velocity)
    truth = velocity - background

    grid = jaxinv.Grid(velocity.shape, SPACING)
    physics = jaxinv.Helmholtz(grid, max_velocity=float(velocity.max()))
    sources, receivers = (
        [(SPACING, x) for x in grid.axes[1][at]] for at in (np.s_[9::16], np.s_[::2])
    )
    survey = jaxinv.Survey(sources, receivers)
    # Factored once: every product below is only a substitution.
    born = jaxinv.born(physics, background, survey, FREQUENCIES)
    born = born @ linear.weighting(below, shape=grid.shape)
    full, direct = (
        jaxinv.simulate(physics, v, survey, FREQUENCIES) for v in (velocity, background)
    )

    # Smoothing takes out most of the scatter of the random estimate.
    diagonal = below * scipy.ndimage.gaussian_filter(
        linear.normal_diagonal(born, probes=16), (0, 3)
    )
    scaling = linear.weighting((diagonal / diagonal.max() + FLOOR) ** -0.5)

    print(f"‖image − δv‖ / ‖δv‖, {len(sources)} shots, {len(FREQUENCIES)} frequencies\n")
    print("| Data | Adjoint | Scaled adjoint | Least squares | Its relative residual |")
    print("|---|---|---|---|---|")
    images = {"truth": truth}
    for name, data in ("Born", born.mv(truth)), ("Full", full - direct):
        adjoint = np.asarray(born.H.mv(data))
        candidates = (
            np.asarray(linear.scaled_adjoint(born, data, diagonal=diagonal, floor=floor))
            for floor in (0, 1e-4, 1e-3, 1e-2)
        )
        scaled = min(candidates, key=lambda image: best_error(image, truth))
        found = linear.cgls(born @ scaling, data, rtol=0, max_iterations=arguments.iterations)
        image = np.asarray(scaling.mv(found.model))
        print(
            f"| {name} | {best_error(adjoint, truth):.3f} | {best_error(scaled, truth):.3f} "
            f"| {error(image, truth):.3f} | {found.residuals[-1] / found.residuals[0]:.3f} |"
        )
        images |= {f"{name} scaled adjoint": scaled, f"{name} least squares": image}
    if arguments.save:
        np.savez(arguments.save, **images)


if __name__ == "__main__":
    main()
