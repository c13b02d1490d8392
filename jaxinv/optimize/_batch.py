"""Many independent inversions in one vectorised, compiled loop."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, ArrayLike, PyTree

from ._control import choose
from ._method import Method, State
from ._names import MethodLike, as_method
from ._plan import Plan
from ._problem import Problem
from ._result import Result
from ._run import Run, summary
from ._stages import Stage
from ._terms import ObjectiveLike
from ._threads import blas_threads


def invert_batch(
    objectives: ObjectiveLike | Sequence[ObjectiveLike],
    starts: Sequence[PyTree[ArrayLike]] | ArrayLike,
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
    mesh: Mesh | None = None,
) -> list[Result]:
    """What `invert` gives for each of many problems, computed together.

    Each stage of all the problems runs as one compiled loop under `jax.vmap`. Every problem stops
    by itself, and one that is not finite ends with `Status.NON_FINITE` and spoils no other.

    Args:
        objectives: one for all, or one for each problem. They may differ in their arrays (data,
            weights, λ, frequencies) but not in shapes or code. Give a plain function its own data
            with `jax.tree_util.Partial`.
        starts: one for each problem, in a list or along the first axis of an array.
        mesh: splits the problems over its devices, whatever their number.

    The other arguments are those of `invert`, and apply to every problem.
    """
    method = as_method(method)
    options = bounds, fixed, stages, iterations, scaling, rtol, atol, seed
    plans = [Plan(one, start, *options, batched=True) for one, start in _pairs(objectives, starts)]
    for plan in plans:
        plan.check(method)
    rows = 1 + max(stage.iterations for plan in plans for stage in plan.stages)
    with blas_threads(plans[0].fits):
        runs = [Run.begin(plan, method) for plan in plans]
        while True:
            runs = _finish_stage(method, runs, rows, mesh)
            if all(run.finished for run in runs):
                return [run.result() for run in runs]
            runs = [run if run.finished else run.next_stage() for run in runs]


def _pairs(objectives: Any, starts: Any) -> list[tuple[Any, Any]]:
    if not isinstance(starts, list | tuple) and not getattr(starts, "ndim", 0):
        raise TypeError(
            f"The starts are a {type(starts).__name__}, but must be a list with a model for each "
            "problem. To share one, pass [start] * count."
        )
    if not isinstance(objectives, list | tuple):
        objectives = [objectives] * len(starts)
    if len(objectives) != len(starts) or not len(starts):
        raise ValueError(
            f"There are {len(objectives)} objectives and {len(starts)} starts, but each problem "
            f"needs one of each. To share a start, pass [start] * {len(objectives)}."
        )
    return list(zip(objectives, starts, strict=True))


def _finish_stage(method: Method, runs: list[Run], rows: int, mesh: Mesh | None) -> list[Run]:
    # A run that has finished idles in the loop, on a problem that has this stage's shapes.
    active = next(run for run in runs if not run.finished)
    lanes = [(active.problem if run.finished else run.problem, run.state) for run in runs]
    lanes += lanes[-1:] * (-len(runs) % (mesh.size if mesh else 1))
    problems, states = zip(*lanes, strict=True)
    own, shared = _stack_problems(problems)
    outcome = _minimize(method, own, shared, jax.tree.map(_stack, *states), rows, mesh)
    finals, tables = jax.device_get(outcome)

    def collect(lane: int, run: Run) -> Run:
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf[lane]), finals)
        columns = (column[lane, : int(state.iteration) + 1] for column in tables)
        return run.advanced(state, list(zip(*columns, strict=True)))

    return [run if run.finished else collect(lane, run) for lane, run in enumerate(runs)]


def _stack(*leaves: ArrayLike) -> Array:
    return jnp.asarray(np.stack(leaves))  # type: ignore[arg-type]


def _stack_problems(problems: Sequence[Problem]) -> tuple[Problem, Problem]:
    """The arrays that differ between problems, stacked, and everything that they share.

    Index tables stay unbatched this way, which keeps the solver's gathers cheap.
    """

    def outline(problem: Problem) -> PyTree:
        return jax.tree.map(lambda x: (x.shape, x.dtype) if eqx.is_array(x) else x, problem)

    first = problems[0]
    for index, problem in enumerate(problems):
        if not eqx.tree_equal(outline(problem), outline(first)):
            raise ValueError(
                f"Problems 0 and {index} differ in more than the values of their arrays. A batch "
                "needs one kind of objective, one grid, one precision and data of one shape; give "
                "a plain function its data with jax.tree_util.Partial, not in a closure."
            )

    def differ(leaf: Any, *others: Any) -> bool:
        same = (other is leaf or np.array_equal(other, leaf) for other in others)
        return eqx.is_array(leaf) and not all(same)

    varies = jax.tree.map(differ, *problems)
    # These are alike in some stages and not in others, which would mean compiling again.
    varies = eqx.tree_at(lambda p: (p.start, p.scale), varies, (True, True))
    own = jax.tree.map(_stack, *(eqx.filter(problem, varies) for problem in problems))
    return own, eqx.filter(first, varies, inverse=True)


@eqx.filter_jit
def _minimize(
    method: Method, own: Problem, shared: Problem, states: State, rows: int, mesh: Mesh | None
) -> tuple[State, tuple[Array, ...]]:
    """The final states, and for each problem a table of the `summary` of its iterates."""
    arrays, static = eqx.partition(shared, eqx.is_array)

    def minimize(own: Problem, arrays: Problem, state: State) -> tuple[State, tuple[Array, ...]]:
        problem = eqx.combine(own, arrays, static)

        def step(carry: tuple[State, tuple[Array, ...]]) -> tuple[State, tuple[Array, ...]]:
            before, table = carry
            state = method.step(problem, before)
            pairs = zip(table, summary(state), strict=True)
            longer = tuple(column.at[state.iteration].set(entry) for column, entry in pairs)
            return state, choose(state.iteration > before.iteration, longer, table)

        table = tuple(jnp.zeros_like(entry, shape=rows) for entry in summary(state))
        return jax.lax.while_loop(lambda carry: carry[0].running, step, (state, table))

    batched = jax.vmap(minimize, in_axes=(0, None, 0))
    if mesh is not None:
        split = PartitionSpec(mesh.axis_names)
        specs = split, PartitionSpec(), split
        mesh = Mesh(mesh.devices, mesh.axis_names)  # whatever kind its axes were, now automatic
        batched = jax.shard_map(
            batched, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False
        )
    return batched(own, arrays, states)
