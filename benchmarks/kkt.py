"""Iterations of the KKT preconditioner on Poisson source inversion, against the reduced method.

Every count is to a relative error of 1e-5 in the source, against a solution converged to rounding.
"""

import argparse

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxinv import kkt
from jaxinv.geometry import Grid

ERROR = 1e-5
SHAPES = ((25, 36), (50, 72), (100, 144), (175, 252), (250, 360))
SHAPE = SHAPES[2]
ALPHAS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
OBSERVATIONS = (150, 600, 2400, 9600)


def true_source(grid: Grid, slope: bool) -> Float[np.ndarray, "z x"]:
    """A disc, a box and a bump. The slope under them reaches the walls, where u says little."""
    z, x = np.meshgrid(*grid.axes, indexing="ij")
    disc = np.hypot(z - 0.35, x - 0.35) < 0.2
    box = (np.abs(z - 0.65) < 0.15) & (np.abs(x - 1.0) < 0.3)
    bump = np.exp(-((z - 0.25) ** 2 + (x - 1.1) ** 2) / 0.01)
    return slope * (0.2 + 0.3 * z) + 0.7 * disc + 0.5 * box + bump


def poisson(
    shape: tuple[int, int], observations: int = 2000, seed: int = 0, slope: bool = True
) -> kkt.Problem:
    """The problem on about 1 × 1.45, with α = 1e-8 and exact data at random points."""
    h = 1 / (shape[0] + 1)
    grid = Grid(shape, h, origin=(h, h))
    positions = np.random.default_rng(seed).random((observations, 2)) * h * np.add(shape, 1)
    problem = kkt.poisson_source(grid, positions, alpha=1e-8)
    return problem.replace(data=problem.predict(true_source(grid, slope)))


def errors(solution: kkt.Solution, exact: Array) -> Float[np.ndarray, " history"]:
    difference = np.asarray(solution.iterates) - np.asarray(exact)
    return np.linalg.norm(difference, axis=(1, 2)) / np.linalg.norm(exact)


def count(solution: kkt.Solution, exact: Array) -> str:
    reached = errors(solution, exact) <= ERROR
    return str(reached.argmax()) if reached.any() else f"> {solution.iterations}"


def minres(problem: kkt.Problem, solver: str = "direct", limit: int = 120) -> kkt.Solution:
    preconditioner = problem.preconditioner(solver=solver)
    return kkt.solve(problem, preconditioner, rtol=1e-12, max_iterations=limit, keep_iterates=True)


def meshes(seed: int) -> None:
    print("| Unknowns | Direct | Multigrid | On a slope: direct | Multigrid |\n" + "|---" * 5 + "|")
    for shape in SHAPES:
        counts = []
        for slope in (False, True):
            problem = poisson(shape, seed=seed, slope=slope)
            direct, multigrid = minres(problem), minres(problem, "multigrid")
            counts += count(direct, direct.model), count(multigrid, direct.model)
        print(f"| {shape[0] * shape[1]:,} | {' | '.join(counts)} |", flush=True)


def early(seed: int) -> None:
    problem = poisson(SHAPE, seed=seed)
    full = minres(problem)
    reduced = kkt.solve_reduced(problem, rtol=1e-12, max_iterations=2000, keep_iterates=True)
    ours, theirs = errors(full, full.model), errors(reduced, full.model)
    print(f"Error after 3 MINRES iterations: {ours[3]:.3f}; after 50 of CG: {theirs[50]:.3f}")
    print(f"CG first does better at iteration {np.argmax(theirs < ours[3])}")
    print(f"The two solutions differ by {theirs[-1]:.1e}, after {reduced.iterations} of CG")


def data(seed: int) -> None:
    print(f"| MINRES / CG | {' | '.join(f'α = {alpha:.0e}' for alpha in ALPHAS)} |")
    print("|---" * (len(ALPHAS) + 1) + "|")
    for observations in OBSERVATIONS:
        base, cells = poisson(SHAPE, observations, seed), []
        for problem in (base.replace(alpha=alpha) for alpha in ALPHAS):
            full = minres(problem, limit=1000)
            reduced = kkt.solve_reduced(
                problem, rtol=1e-13, max_iterations=3000, keep_iterates=True
            )
            cells.append(f"{count(full, full.model)} / {count(reduced, full.model)}")
        print(f"| {observations:,} observations | {' | '.join(cells)} |", flush=True)


def main() -> None:
    tables = {"meshes": meshes, "early": early, "data": data}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=tables, help="run only this one")
    parser.add_argument("--seed", type=int, default=0, help="of the observation points")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in [arguments.table] if arguments.table else tables:
        tables[name](arguments.seed)
        print()


if __name__ == "__main__":
    main()
