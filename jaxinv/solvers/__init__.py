"""Solvers for linear systems: direct and multigrid for stencils, MINRES for any operator."""

from ._direct import Factors, factorize
from ._minres import MINRES
from ._multigrid import Multigrid
from ._stencil import Stencil

__all__ = ["MINRES", "Factors", "Multigrid", "Stencil", "factorize"]
