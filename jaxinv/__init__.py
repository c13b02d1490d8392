"""Frequency-domain waveform inversion in JAX."""

from . import linear, solvers
from .geometry import Grid, Survey
from .objectives import (
    Huber,
    Objective,
    Penalty,
    Reduced,
    StudentT,
    born,
    penalty_scale,
    simulate,
    wavefields,
)
from .physics import PDE, Helmholtz, Medium

__all__ = [
    "PDE",
    "Grid",
    "Helmholtz",
    "Huber",
    "Medium",
    "Objective",
    "Penalty",
    "Reduced",
    "StudentT",
    "Survey",
    "born",
    "linear",
    "penalty_scale",
    "simulate",
    "solvers",
    "wavefields",
]
