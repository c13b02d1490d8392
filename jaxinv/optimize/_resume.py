"""Take up a run from its checkpoint, whichever release wrote it."""

import copy
import dataclasses
import warnings

from ._method import Method
from ._plan import Plan
from ._run import Checkpoint, Run
from ._stages import Stage


def resumed(plan: Plan, method: Method, checkpoint: Checkpoint) -> Run:
    """The run that the checkpoint holds, or a new one if it holds none."""
    try:
        saved = checkpoint.load(*plan.identity(method))
    except ValueError as refusal:
        if not any(stage.trend for stage in plan.stages):
            raise
        plan = copy.copy(plan)
        plan.stages = _without_trends(plan.stages)
        try:
            saved = checkpoint.load(*plan.identity(method))
        except ValueError:
            raise refusal from None
        message = "This run began on stages that have no trend, and will finish on them."
        warnings.warn(message, stacklevel=3)
    return Run.begin(plan, method) if saved is None else Run.from_arrays(plan, method, saved)


def _without_trends(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """The default stages of jaxinv 0.1, from today's: one range of short offsets, and no trend."""
    kept = (stage for stage in stages if not stage.trend or stage.offsets == stages[0].offsets)
    return tuple(dataclasses.replace(stage, trend=0.0) for stage in kept)
