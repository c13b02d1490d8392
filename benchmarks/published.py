"""Repeat the inversions of van Leeuwen and Herrmann (2016), and print both sets of figures.

python -m benchmarks.published [--data DIR] [--only ultrasound|overthrust]

The exit status is 1 if a figure is missed.
"""

import argparse
import math
import sys
from pathlib import Path

import jax

import jaxinv
from jaxinv.optimize import LBFGS, GaussNewton, Status

from . import paper

# By λ²/μ. Iterations and solves are printed in the paper; the rest is from the authors' code.
ULTRASOUND = {  # iterations, PDE solves, minimum, ‖m − m*‖
    math.inf: (6, 172, 4.30104e-4, 0.281),
    0.1: (4, 38, 1.70354e-4, 0.241),
    1.0: (5, 56, 3.26554e-4, 0.271),
    10.0: (6, 82, 4.14632e-4, 0.279),
}
OVERTHRUST = {math.inf: 3.16, 0.01: 1.00, 1.0: 1.05, 100.0: 3.15}  # ‖m − m*‖


def ultrasound() -> list[str]:
    """Print the table, and return what was missed."""
    case, missed = paper.ultrasound(), []
    print(f"Ultrasound, ours (published). ‖m − m*‖ starts at {case.error(case.start):.4f}.\n")
    header("minimum", "‖m − m*‖", "iterations", "solves, their count", "right-hand sides")
    for ratio, (iterations, solves, minimum, error) in ULTRASOUND.items():
        result = jaxinv.invert(
            case.fit(ratio) + case.regularizer,
            case.start,
            method=GaussNewton(rtol=0.1, max_products=100),
            scaling="uniform",
            rtol=0.0,
            atol=1e-6,
        )
        theirs = (result.evaluations + result.products) * (2 if ratio == math.inf else 1)
        row(
            name(ratio),
            f"{result.value:.5e} ({minimum:.5e})",
            f"{case.error(result.model):.3f} ({error:.3f})",
            f"{result.iterations} ({iterations})",
            f"{theirs} ({solves})",
            result.solves,
        )
        if result.status != Status.CONVERGED or not abs(result.value / minimum - 1) < 5e-5:
            missed.append(f"Ultrasound, {name(ratio)}: not the minimum to four digits.")
        if result.iterations > iterations + 1:
            missed.append(f"Ultrasound, {name(ratio)}: over {iterations + 1} iterations.")
    return missed


def overthrust(folder: Path) -> list[str]:
    """Print the table, and return what was missed."""
    case, errors = paper.overthrust(folder), {}
    start = case.error(case.start)
    print(f"Overthrust, ours (published). ‖m − m*‖ starts at {start:.3f}.\n")
    header("‖m − m*‖", "iterations", "evaluations")
    for ratio, published in OVERTHRUST.items():
        result = jaxinv.invert(
            case.fit(ratio) + case.regularizer,
            case.start,
            method=LBFGS(memory=10),
            scaling="uniform",
            iterations=50,
        )
        errors[ratio] = error = case.error(result.model)
        row(name(ratio), f"{error:.3f} ({published:.2f})", result.iterations, result.evaluations)
    expected = {
        "Overthrust: the penalty method ends above 1.05.": errors[0.01] <= 1.05,
        "Overthrust: FWI ends nearer than it starts.": errors[math.inf] > start,
    }
    return [message for message, met in expected.items() if not met]


def name(ratio: float) -> str:
    return "reduced" if ratio == math.inf else f"λ² = {ratio:g} μ"


def header(*titles: str) -> None:
    row("", *titles)
    print("|---" * (len(titles) + 1) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.published", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--only", choices=["ultrasound", "overthrust"])
    options = parser.parse_args()
    if options.only != "ultrasound" and not (options.data / "overthrust_25m.dat").is_file():
        parser.error(
            f"{options.data} has no overthrust_25m.dat. Give its folder with --data, or run "
            "--only ultrasound, which needs no file."
        )
    jax.config.update("jax_enable_x64", True)
    missed = []
    if options.only != "overthrust":
        missed += ultrasound()
        print()
    if options.only != "ultrasound":
        missed += overthrust(options.data)
    for message in missed:
        print(message, file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
