"""Nested dissection of a grid, on the host (George, SIAM J. Numer. Anal., 1973).

Every box of a level is cut across the same axis, so a level is one batch. A box's *front* lists
its *pivots*, the unknowns eliminated there (its separator, or all of a leaf), and then its
*boundary*, the shell of nodes around it. Fronts are padded to one size with `EMPTY` slots.

Each box but the root also owns `PROBES` extra unknowns, which start its boundary and are pivots of
its parent. `_elimination` explains their use. They are numbered after the grid's nodes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

EMPTY = -1
import os

PROBES = int(os.environ.get("PROBES", 2))
_LEAF_NODES = int(os.environ.get("LEAF", 36))


class Fronts(NamedTuple):
    """The unknowns of one level. Fronts 2i and 2i + 1 are the children of front i of the next."""

    pivots: Int[np.ndarray, "fronts pivots"]
    boundary: Int[np.ndarray, "fronts boundary"]

    @property
    def unknowns(self) -> Int[np.ndarray, "fronts front"]:
        return np.concatenate(self, axis=1)


@functools.lru_cache(maxsize=8)
def dissect(shape: tuple[int, ...], radius: int) -> tuple[Fronts, ...]:
    """The fronts of a grid, from the leaves to the root."""
    low, high = np.zeros((1, len(shape)), int), np.array([shape])
    levels: list[Fronts] = []
    while True:
        count = len(low)
        shell, inside = _nodes(
            shape, np.maximum(low - radius, 0), np.minimum(high + radius, shape), low, high
        )
        probes = _probes(shape, count)[:, : PROBES if levels else 0]
        # The last slot is always empty: lookups that find nothing read a zero there.
        boundary = np.hstack([probes, _compact(shell, ~inside), np.full((count, 1), EMPTY)])

        axis = cut_axis((high - low).max(axis=0), radius)
        if axis is None:
            return (Fronts(_compact(shell, inside), boundary), *reversed(levels))

        cut_low, cut_high = low.copy(), high.copy()
        cut_low[:, axis] += (high[:, axis] - low[:, axis] - radius) // 2
        cut_high[:, axis] = cut_low[:, axis] + radius
        separator = _compact(*_nodes(shape, cut_low, cut_high, cut_low, cut_high))
        inherited = _probes(shape, 2 * count).reshape(count, -1)
        levels.append(Fronts(np.hstack([separator, inherited]), boundary))

        low, high = np.repeat(low, 2, axis=0), np.repeat(high, 2, axis=0)
        high[0::2, axis], low[1::2, axis] = cut_low[:, axis], cut_high[:, axis]


def cut_axis(extent: Int[np.ndarray, " ndim"], radius: int) -> int | None:
    """The axis across which boxes of this size are cut, or None if they are leaves."""
    small = math.prod(extent.tolist()) <= _LEAF_NODES or extent.max() <= 2 * radius + 1
    return None if small else int(extent.argmax())


def find(
    table: Int[np.ndarray, "rows columns"], queries: Int[np.ndarray, "rows queries"]
) -> Int[np.ndarray, "rows queries"]:
    """The column of each query in its own row of `table`; the last column if absent or empty."""
    rows, columns = table.shape
    base = np.arange(rows)[:, None] * (max(table.max(), queries.max()) + 2)
    keys, wanted = (table + base).ravel(), queries + base
    order = np.argsort(keys, kind="stable")
    hit = order[np.minimum(np.searchsorted(keys[order], wanted), keys.size - 1)]
    return np.where((keys[hit] == wanted) & (queries != EMPTY), hit % columns, columns - 1)


def _probes(shape: tuple[int, ...], count: int) -> Int[np.ndarray, "count probes"]:
    """The extra unknowns of the level that has `count` boxes, numbered as in a binary heap."""
    return math.prod(shape) + PROBES * np.arange(count, 2 * count)[:, None] + np.arange(PROBES)


def _nodes(
    shape: tuple[int, ...],
    low: np.ndarray,
    high: np.ndarray,
    core_low: np.ndarray,
    core_high: np.ndarray,
) -> tuple[Int[np.ndarray, "boxes slots"], Bool[np.ndarray, "boxes slots"]]:
    """The nodes of the boxes [low, high), and which of them lie in their cores."""
    count = len(low)
    nodes = np.zeros((count, 1), int)
    valid = inside = np.ones((count, 1), bool)
    for axis, size in enumerate(shape):
        index = low[:, axis, None] + np.arange((high - low)[:, axis].max())
        in_core = (index >= core_low[:, axis, None]) & (index < core_high[:, axis, None])
        nodes = (nodes[:, :, None] * size + index[:, None]).reshape(count, -1)
        valid = (valid[:, :, None] & (index < high[:, axis, None])[:, None]).reshape(count, -1)
        inside = (inside[:, :, None] & in_core[:, None]).reshape(count, -1)
    return np.where(valid, nodes, EMPTY), inside


def _compact(nodes: np.ndarray, keep: np.ndarray) -> Int[np.ndarray, "boxes slots"]:
    """The kept nodes of each row, moved to its start."""
    keep = keep & (nodes != EMPTY)
    counts = keep.sum(axis=1, keepdims=True)
    packed = np.full((len(nodes), counts.max()), EMPTY)
    packed[np.arange(counts.max()) < counts] = nodes[keep]
    return packed
