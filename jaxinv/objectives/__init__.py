"""Forward modelling, data fits and regularisers, with their derivatives."""

from ._base import Objective, Sum
from ._data_fit import DataFit, Penalty, Reduced
from ._forward import born, penalty_scale, simulate, wavefields
from ._linearization import Linearization
from ._misfits import Huber, Misfit, StudentT
from ._regularizers import Tikhonov, TotalVariation

__all__ = [
    "DataFit",
    "Huber",
    "Linearization",
    "Misfit",
    "Objective",
    "Penalty",
    "Reduced",
    "StudentT",
    "Sum",
    "Tikhonov",
    "TotalVariation",
    "born",
    "penalty_scale",
    "simulate",
    "wavefields",
]
