"""Linear PDE-constrained inversion, solved for model, state and multiplier at once."""

from ._conditioning import Conditioning, conditioning
from ._poisson import poisson_source
from ._problem import Problem
from ._solve import Solution, solve, solve_reduced

__all__ = [
    "Conditioning",
    "Problem",
    "Solution",
    "conditioning",
    "poisson_source",
    "solve",
    "solve_reduced",
]
