"""Recover an inclusion in a cube of 32³ nodes, from stations on its six faces.

python -m benchmarks.inclusion [--nodes N] [--out DIR]
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv import plot

SIDE, BACKGROUND, CONTRAST = 620.0, 2000.0, 300.0
CENTRE, RADIUS = (300.0, 340.0, 280.0), 110.0
FREQUENCIES = [10.0, 16.0]


def cube(nodes: int) -> jaxinv.Grid:
    return jaxinv.Grid((nodes,) * 3, SIDE / (nodes - 1))


def ball(grid: jaxinv.Grid) -> np.ndarray:
    """The share of each node that is inclusion."""
    nodes = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)
    return np.float32(1 + np.tanh((RADIUS - np.linalg.norm(nodes - CENTRE, axis=-1)) / 15)) / 2


def faces(count: int) -> np.ndarray:
    """count × count points on each face."""
    along = SIDE * (np.arange(count) + 0.5) / count
    points = list(itertools.product([0, SIDE], along, along))
    return np.concatenate([np.roll(points, axis, axis=1) for axis in range(3)])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.inclusion", description=__doc__)
    parser.add_argument("--nodes", type=int, default=32, help="along each edge")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    grid, fine = cube(options.nodes), cube(options.nodes * 5 // 4)
    survey, top = jaxinv.Survey(faces(2), faces(4)), BACKGROUND + 2 * CONTRAST
    data = jaxinv.simulate(
        jaxinv.Helmholtz(fine, top), BACKGROUND + CONTRAST * ball(fine), survey, FREQUENCIES
    )
    truth, start = BACKGROUND + CONTRAST * ball(grid), np.full(grid.shape, BACKGROUND, np.float32)
    objective = jaxinv.Reduced(jaxinv.Helmholtz(grid, top), survey, FREQUENCIES, data)
    stages = [jaxinv.Stage(iterations=5, frequencies=[f], smoothing=20.0) for f in FREQUENCIES]
    began = time.perf_counter()
    result = jaxinv.invert(objective, start, bounds=(1600.0, top), stages=stages)

    model, core = np.asarray(result.model), ball(grid) > 0.9
    print(f"{result} in {time.perf_counter() - began:.0f} s")
    print(f"Error ratio: {np.linalg.norm(model - truth) / np.linalg.norm(start - truth):.3f}")
    print(
        f"Mean velocity in the core: {model[core].mean():.0f} m/s, truly {truth[core].mean():.0f}"
    )
    figure = plot.model({"Truth": truth, "Result": model}, grid)
    figure.savefig(options.out / "inclusion.png")


if __name__ == "__main__":
    main()
