"""The default stages against other ways out of cycle skipping, on random earths.

python -m benchmarks.strategies [--seeds N ...] [--strategies NAME ...]

Each figure is the error ratio ‖v − v_true‖ / ‖v_start − v_true‖ of one inversion.
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.ndimage

import jaxinv
from jaxinv import Stage
from jaxinv.optimize import default_stages

FINE, COARSE = jaxinv.Grid((81, 361), 15.0), jaxinv.Grid((41, 181), 30.0)
FREQUENCIES, BOUNDS = [6.0, 8.0], (1300.0, 5000.0)
DAMPED = [FREQUENCIES[0] - 1j * rate / (2 * np.pi) for rate in (3.0, 1.5)]  # rates in 1/s


def earth(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Folded, faulted layers on a curved trend, with broad anomalies, and a linear start.

    The start's slope is 20 to 45 % too steep for an even seed, and too gentle for an odd one.
    """
    rng = np.random.default_rng(seed)
    z, x = np.meshgrid(*FINE.axes, indexing="ij")

    def smooth(*metres: float) -> np.ndarray:
        field = rng.standard_normal(FINE.shape)
        field = scipy.ndimage.gaussian_filter(field, np.divide(metres, FINE.spacing))
        return (field - field.mean()) / field.std()

    fault = x > rng.uniform(1500, 4000) + rng.uniform(-1, 1) * z
    level = z * (1 + 0.08 * smooth(600, 400) + 0.12 * fault)
    tops = np.cumsum(rng.uniform(40, 140, 50))
    layers = rng.normal(0, 0.06, 51)[np.searchsorted(tops, level)]
    slope, reach = rng.uniform(0.8, 1.3), np.minimum(z / 300, 1)
    trend = 1800 + slope * 1200 * (level / 1200) ** rng.uniform(0.75, 1.35)
    truth = trend * np.exp(reach * (layers + 0.04 * smooth(150, 500)))
    wrong = slope * (1 + (-1) ** seed * rng.uniform(0.2, 0.45))
    return truth.astype("f4"), (1800 + wrong * z[::2, ::2]).astype("f4")


def all_offsets(stages: list[Stage]) -> list[Stage]:
    return [stage for stage in stages if not stage.trend]


def rising_lam(stages: list[Stage]) -> list[Stage]:
    """From a tenth of the default λ to ten times it, and last FWI."""
    factors = [*np.geomspace(0.1, 10, len(stages) - 1), math.inf]
    return [replace(s, lam_factor=factor) for s, factor in zip(stages, factors, strict=True)]


def damped(stages: list[Stage]) -> list[Stage]:
    """Two damped frequencies in place of the two ranges of short offsets."""
    rest = all_offsets(stages)
    return [replace(stages[0], frequencies=[f], offsets=rest[0].offsets) for f in DAMPED] + rest


# Each makes its stages from the default ones.
STRATEGIES: dict[str, Callable[[list[Stage]], list[Stage]]] = {
    "default": lambda stages: stages,
    "no-trend": lambda stages: [replace(stage, trend=0) for stage in stages],
    "all-offsets": all_offsets,
    "fwi": lambda stages: [replace(stage, lam_factor=math.inf) for stage in stages],
    "rising-lam": rising_lam,
    "damped": damped,
    "two-sweeps": lambda stages: stages[:-1] + all_offsets(stages),
}


def problem(seed: int) -> tuple[jaxinv.Penalty, np.ndarray, np.ndarray]:
    """The objective, with data from the finer grid; the start; and the truth."""
    (truth, start), hertz = earth(seed), FREQUENCIES + DAMPED
    line = np.stack([np.full(FINE.shape[1], COARSE.spacing), FINE.axes[1]], axis=1)
    survey = jaxinv.Survey(line[5::12], line[2::6])
    data = jaxinv.simulate(jaxinv.Helmholtz(FINE, BOUNDS[1]), truth, survey, hertz)
    physics = jaxinv.Helmholtz(COARSE, BOUNDS[1])
    lam = 0.1 * jaxinv.penalty_scale(physics, start, survey, hertz)
    fit = jaxinv.Penalty(physics, survey, hertz, data, lam, wavelet="estimate")
    return fit, start, truth[::2, ::2]


def error_ratio(seed: int, strategy: str) -> float:
    fit, start, truth = problem(seed)
    stages = default_stages(fit.select(frequencies=slice(len(FREQUENCIES))), start)
    stages[-1] = replace(stages[-1], frequencies=FREQUENCIES)
    model = jaxinv.invert(fit, start, bounds=BOUNDS, stages=STRATEGIES[strategy](stages)).model
    return float(np.linalg.norm(model - truth) / np.linalg.norm(start - truth))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.strategies", description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(10, 16))
    parser.add_argument("--strategies", nargs="+", choices=STRATEGIES, default=list(STRATEGIES))
    options = parser.parse_args()
    print("| Seed |", *(f"{seed} |" for seed in options.seeds))
    print("|---" * (1 + len(options.seeds)) + "|")
    for strategy in options.strategies:
        print(f"| {strategy} |", end="")
        for seed in options.seeds:
            print(f" {error_ratio(seed, strategy):.2f} |", end="", flush=True)
        print()


if __name__ == "__main__":
    main()
