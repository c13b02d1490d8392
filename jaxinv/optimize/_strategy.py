"""The stages that an inversion runs unless it is given others."""

from typing import Any

import numpy as np

from ._scaling import is_acoustic
from ._stages import Stage
from ._terms import sort_terms


def default_stages(
    objective: Any,
    start: Any,
    *,
    iterations: Any = None,
    offsets: Any = None,
    shots: Any = None,
    supershots: Any = None,
    misfit: Any = None,
) -> list[Stage]:
    fits, _ = sort_terms(objective)
    shared = {"offsets": offsets, "shots": shots, "supershots": supershots, "misfit": misfit}
    if not is_acoustic(fits):
        return [Stage(iterations=100 if iterations is None else iterations, **shared)]
    hertz = np.unique(np.concatenate([fit.frequencies for fit in fits]))
    if offsets is None and supershots is None:
        shared["offsets"] = (4 * fits[0].physics.grid.spacing, np.inf)
    count = 15 if iterations is None else iterations
    return [Stage(iterations=count, frequencies=[f], **shared) for f in hertz]
