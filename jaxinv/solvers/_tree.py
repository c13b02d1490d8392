"""The index tables that drive the direct solver. They depend only on the grid's shape."""

import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ._dissection import EMPTY, PROBES, Fronts, dissect, find


class Level(eqx.Module):
    """How the fronts of one level are put together.

    Attributes:
        coordinates: the grid index of each slot; `PROBE` or `EMPTY` if it is no node.
        centre: the grid index of the middle pivot.
        in_children: where each slot lies in the boundaries of the two children. None for leaves.
        in_parent: where each boundary slot lies in the parent's front.
        probes: [W; −I; 0], for the damping term of `_elimination`.
    """

    EMPTY: ClassVar[int] = -1
    PROBE: ClassVar[int] = -2

    coordinates: Int[Array, "ndim fronts front"]
    centre: Int[Array, "ndim fronts"]
    in_children: Int[Array, "2 fronts front"] | None
    in_parent: Int[Array, "fronts boundary"]
    probes: Float[Array, "probes front"]
    pivots: int = eqx.field(static=True)


class Sweep(eqx.Module):
    """Where a solve keeps its unknowns: one row each, level after level, then a row of zeros.

    Attributes:
        boundaries: the rows on the boundary of each front that takes part, by level.
        nodes: the grid node of each row; out of range for probes and empty slots.
    """

    boundaries: tuple[Int[Array, "active boundary"], ...]
    nodes: Int[Array, " rows"]


class Tree(eqx.Module):
    """The elimination tree of a grid, from the leaves to the root."""

    levels: tuple[Level, ...]
    sweep: Sweep
    row_of_node: Int[Array, " nodes"]
    shape: tuple[int, ...] = eqx.field(static=True)
    radius: int = eqx.field(static=True)


@functools.lru_cache(maxsize=8)
def elimination_tree(shape: tuple[int, ...], radius: int) -> Tree:
    """The tables for stencils of this radius on a grid of this shape."""
    fronts = dissect(shape, radius)
    levels = tuple(_level(fronts, depth, shape) for depth in range(len(fronts)))
    sweep, row_of = plan_sweep(fronts, [slice(None)] * len(fronts), math.prod(shape))
    return to_device(Tree(levels, sweep, row_of[: math.prod(shape)], shape, radius))  # type: ignore[arg-type]


def plan_sweep(
    fronts: Sequence[Fronts], active: Sequence[np.ndarray | slice], node_count: int
) -> tuple[Sweep, Int[np.ndarray, " unknowns"]]:
    """The sweep over the `active` fronts, and the row of every unknown (and of `EMPTY`) in it."""
    chosen = [
        Fronts(level.pivots[keep], level.boundary[keep])
        for level, keep in zip(fronts, active, strict=True)
    ]
    unknowns = np.concatenate([level.pivots.ravel() for level in chosen] + [[EMPTY]])
    zero_row = len(unknowns) - 1
    row_of = np.full(node_count + 2 * PROBES * len(fronts[0].pivots) + 1, zero_row)
    row_of[unknowns] = np.arange(len(unknowns))
    row_of[EMPTY] = zero_row

    nodes = np.where(unknowns == EMPTY, node_count, unknowns)
    return Sweep(tuple(row_of[level.boundary] for level in chosen), nodes), row_of  # type: ignore[arg-type]


def to_device(tables: Any) -> Any:
    """Host tables as 32-bit JAX arrays, concrete even while a function is being traced."""
    with jax.ensure_compile_time_eval():
        return jax.tree.map(
            lambda a: jnp.asarray(a.astype(np.int32 if a.dtype.kind == "i" else np.float32)), tables
        )


def _level(fronts: Sequence[Fronts], depth: int, shape: tuple[int, ...]) -> Level:
    level = fronts[depth]
    unknowns, pivots = level.unknowns, level.pivots.shape[1]
    is_node = (unknowns != EMPTY) & (unknowns < math.prod(shape))
    indices = np.array(np.unravel_index(np.where(is_node, unknowns, 0), shape))
    coordinates = np.where(is_node, indices, np.where(unknowns == EMPTY, Level.EMPTY, Level.PROBE))
    centre = indices[:, np.arange(len(unknowns)), is_node[:, :pivots].sum(axis=1) // 2]

    in_children = None
    if depth:
        below = fronts[depth - 1].boundary
        in_children = np.stack([find(below[side::2], unknowns) for side in (0, 1)])

    is_root = depth == len(fronts) - 1
    above = level.boundary if is_root else np.repeat(fronts[depth + 1].unknowns, 2, axis=0)
    probes = np.zeros((0 if is_root else PROBES, unknowns.shape[1]))
    directions = np.random.default_rng(depth).standard_normal((len(probes), pivots))
    probes[:, :pivots] = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    probes[:, pivots : pivots + len(probes)] = -np.eye(len(probes))
    return Level(coordinates, centre, in_children, find(above, level.boundary), probes, pivots)  # type: ignore[arg-type]
