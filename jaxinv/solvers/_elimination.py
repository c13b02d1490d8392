"""Multifrontal elimination and substitution, one batch for each level of the tree.

A front F, split into pivots p and boundary b, leaves the Schur complement F_bb + L F_pb to its
parent, where L = −F_bp F_pp⁻¹.

F_pp belongs to a box with reflecting walls, so for a wave equation it is singular whenever the box
resonates. Every front is therefore extended by the term iσ‖Wᵀx_p − t‖², with a few random
directions W and as many new unknowns t, the probes. While t is held fixed the term damps the box.
The parent eliminates t, which sets t = Wᵀx_p and removes the term, so the solution is exact.
Without it, rounding errors grow as the inverse distance to the nearest resonance, and those of
`_subtree` as its cube.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Inexact

from .._arrays import einsum, matmul
from ._dense import add_rows, solve_stacked, take
from ._stencil import Stencil
from ._tree import Level, Sweep, Tree

_DAMPING = 0.3  # σ over the row's 1-norm; errors vary little between 0.1 and 1


class Block(eqx.Module):
    """The factors of one level.

    Attributes:
        inverse: F_pp⁻¹.
        lower: L = −F_bp F_pp⁻¹, which carries a load from the pivots to the boundary.
        upper: −(F_pp⁻¹F_pb)ᵀ, whose transpose extends a solution from the boundary to the pivots.
            None if the matrix is symmetric, for then it is L.
    """

    inverse: Inexact[Array, "fronts pivots pivots"]
    lower: Inexact[Array, "fronts boundary pivots"]
    upper: Inexact[Array, "fronts boundary pivots"] | None

    @property
    def T(self) -> "Block":
        return self if self.upper is None else Block(self.inverse.mT, self.upper, self.lower)


@jax.jit
def eliminate(stencil: Stencil, tree: Tree) -> tuple[Block, ...]:
    """Factor a stencil, from the leaves to the root."""
    blocks, schur, sigma = [], None, _damping_strength(stencil)
    for level in tree.levels:
        front = _Front(stencil, sigma, level, schur)
        p, b = slice(level.pivots), slice(level.pivots, None)
        panel = front[:, p]
        inverse, lower = _divide(panel)
        if stencil.symmetric:
            update, upper = einsum("nbp,ncp->nbc", lower, panel[:, b]), None
            # Substitution assumes symmetry, and would amplify the rounding errors that break it.
            update = (update + update.mT) / 2
        else:
            row_panel = front[p, :]
            update, upper = matmul(lower, row_panel[:, :, b]), _divide(row_panel.mT)[1]
        schur = front[b, b] + update
        blocks.append(Block(inverse, lower, upper))
    return tuple(blocks)


@jax.jit
def substitute(
    blocks: tuple[Block, ...], sweep: Sweep, x: Inexact[Array, "rows columns"]
) -> Inexact[Array, "rows columns"]:
    """Solve for right-hand sides that are laid out as `sweep` says."""
    steps, start = [], 0
    for block, boundary in zip(blocks, sweep.boundaries, strict=True):
        count, _, pivots = block.lower.shape
        load = x[start : start + count * pivots].reshape(count, pivots, -1)
        x = add_rows(x, boundary, matmul(block.lower, load))
        steps.append((block, boundary, load, start))
        start += count * pivots
    for block, boundary, load, start in reversed(steps):
        extended = einsum("nbp,nbc->npc", block.T.lower, take(x, boundary))
        solved = matmul(block.inverse, load) + extended
        x = lax.dynamic_update_slice_in_dim(x, solved.reshape(-1, x.shape[1]), start, axis=0)
    return x


def from_children(
    level: Level, below: Inexact[Array, "children boundary boundary"], rows: slice, columns: slice
) -> Inexact[Array, "fronts rows columns"]:
    """A block of each front, summed from matrices on the boundaries of its two children."""
    assert level.in_children is not None
    first = 2 * jnp.arange(len(below) // 2, dtype=jnp.int32)[:, None, None]
    left, right = (
        take(below, first + side, slots[:, rows, None], slots[:, None, columns])
        for side, slots in enumerate(level.in_children)
    )
    return left + right


def _divide(panel: Inexact[Array, "fronts front pivots"]) -> tuple[Array, Array]:
    """F_pp⁻¹ and −F_bp F_pp⁻¹. The second needs its own pivoted solve to be accurate."""
    count, _, pivots = panel.shape
    identity = jnp.broadcast_to(jnp.eye(pivots, dtype=panel.dtype), (count, pivots, pivots))
    solved = solve_stacked(jnp.concatenate([panel, identity], axis=1))
    return solved[:, -pivots:], -solved[:, :-pivots]


class _Front:
    """The frontal matrices of a level. Indexing builds one block, in a single fused kernel."""

    def __init__(self, stencil: Stencil, sigma: Array, level: Level, schur: Array | None) -> None:
        self.stencil, self.level, self.schur = stencil, level, schur
        self.sigma = take(sigma, *level.centre)[:, None, None]

    def __getitem__(self, key: tuple[slice, slice]) -> Inexact[Array, "fronts rows columns"]:
        rows, columns = key
        level = self.level
        damping = sum(probe[rows, None] * probe[columns] for probe in level.probes)
        if rows.start is None:  # entries between boundary nodes belong to an ancestor
            empty = level.coordinates[0, :, rows, None] == level.EMPTY
            slots = jnp.arange(level.coordinates.shape[-1], dtype=jnp.int32)
            damping += empty & (slots[rows, None] == slots[columns])
        block = self.sigma * damping
        if rows.start is None:
            block += self._entries(rows, columns)
        if self.schur is not None:
            block += from_children(level, self.schur, rows, columns)
        return block

    def _entries(self, rows: slice, columns: slice) -> Inexact[Array, "fronts rows columns"]:
        radius = self.stencil.radius
        near, window, node = jnp.array(True), [], []
        for axis in self.level.coordinates:
            here, there = axis[:, rows, None], axis[:, None, columns]
            near &= (here >= 0) & (there >= 0) & (jnp.abs(there - here) <= radius)
            window.append(jnp.clip(there - here + radius, 0, 2 * radius))
            node.append(jnp.maximum(here, 0))
        return jnp.where(near, take(self.stencil.coefficients, *window, *node), 0)


def _damping_strength(stencil: Stencil) -> Inexact[Array, "..."]:
    """iσ at each node, in proportion to A's row.

    A real matrix gets a real σ, which damps nothing but keeps a definite matrix definite.
    """
    size = _DAMPING * jnp.abs(stencil.coefficients).reshape(-1, *stencil.shape).sum(axis=0)
    signed = jnp.where(stencil.diagonal().real < 0, -size, size)
    return 1j * signed if jnp.iscomplexobj(stencil.coefficients) else signed
