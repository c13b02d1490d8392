"""One inversion, stepped from Python."""

from collections.abc import Callable, Sequence
from typing import Any

from jaxtyping import ArrayLike, PyTree

from ._names import MethodLike, as_method
from ._plan import Plan
from ._result import Progress, Result
from ._resume import resumed
from ._run import Checkpoint, Run, summary
from ._stages import Stage
from ._terms import ObjectiveLike
from ._threads import blas_threads


def invert(
    objective: ObjectiveLike,
    start: PyTree[ArrayLike],
    *,
    bounds: tuple[Any, Any] | None = None,
    fixed: PyTree[ArrayLike] | None = None,
    method: MethodLike = "lbfgs",
    stages: Sequence[Stage] | None = None,
    iterations: int | None = None,
    scaling: str | PyTree[ArrayLike] = "auto",
    rtol: float = 1e-9,
    atol: float = 0.0,
    seed: int = 0,
    callback: Callable[[Progress], Any] | None = None,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Minimise an objective from a starting model, in the precision of that model.

    Args:
        objective: a `Penalty` or `Reduced`, a sum of objectives, or any function from a model to
            a number that JAX can differentiate.
        start: an array, or a pytree of arrays such as `Medium`.
        bounds: (lower, upper), in the model's units. Each is None, a number, an array, or built
            like the model. Without bounds, a `Medium`'s attenuation is still kept from going
            negative.
        fixed: a mask that is True where the model stays as it starts, given like a bound.
        method: "lbfgs", "descent", "cg", "gauss-newton", "newton", "alternating", "multipliers" or
            "sqp"; one of the classes behind those names, with its options; or an optax optimiser.
        stages: the minimisations to run in turn. By default, `default_stages`, which for wave
            data goes from low frequencies to high and from smooth updates to sharp ones.
            `[Stage()]` minimises the objective just as it stands.
        iterations: the most that each stage may take, in place of its own limit.
        scaling: how far each node is expected to move, relative to the others. "uniform" scales
            each part by its size alone; "depth", "distance" (from the nearest source or receiver)
            and "illumination" also make up for weak waves; "auto" is "distance" for wave data and
            otherwise "uniform". Or give the sizes yourself, like a bound.
        rtol: a stage has converged when its gradient has shrunk by this factor, or by as much as
            the precision allows.
        atol: or when the gradient's norm is below this.
        seed: for stages that draw shots at random.
        callback: called with a `Progress` at the start of each stage and after every iteration.
            It may raise StopIteration to end the run.
        checkpoint: saves the run as it goes, and resumes it to the same result.

    Raises:
        ValueError: before any long work, if the inputs do not fit together.
    """
    method = as_method(method)
    plan = Plan(objective, start, bounds, fixed, stages, iterations, scaling, rtol, atol, seed)
    plan.check(method)
    with blas_threads(plan.fits):
        run = Run.begin(plan, method) if checkpoint is None else resumed(plan, method, checkpoint)
        return _finish(run, callback, checkpoint)


def _finish(
    run: Run, callback: Callable[[Progress], Any] | None, checkpoint: Checkpoint | None
) -> Result:
    try:
        while not run.finished:
            if not run.state.running:
                run = run.next_stage()
            state = run.method.step(run.problem, run.state)
            moved = state.iteration > run.state.iteration
            run = run.advanced(state, [summary(state)] if moved else [])
            if moved and run.stage == 0 and run.broken:
                raise ValueError(
                    f"At the start the objective is {state.value:g} and the norm of its gradient "
                    f"is {state.gradient_norm:g}, but both must be finite. Look for NaN in the "
                    "data, or for a start at which the objective is not differentiable."
                )
            if moved and checkpoint is not None:
                checkpoint.save(run.arrays(), final=False)
            if moved and callback is not None:
                callback(run.progress())
    except StopIteration:
        pass
    except KeyboardInterrupt:
        if checkpoint is not None:
            checkpoint.save(run.arrays(), final=True)
        raise
    if checkpoint is not None:
        checkpoint.save(run.arrays(), final=True)
    return run.result()
