"""Where things are: the grid, the survey, and sampling between nodes."""

from ._grid import Grid
from ._sampling import Sampling, interpolation
from ._survey import Survey

__all__ = ["Grid", "Sampling", "Survey", "interpolation"]
