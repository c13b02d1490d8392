"""Batched dense algebra that is safe on every backend."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from .._arrays import matmul


def take(array: Array, *indices: Int[Array, "..."] | int | slice) -> Array:
    """array[indices] without bounds checks, which would double the cost."""
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_rows(
    array: Inexact[Array, "rows columns"],
    rows: Int[Array, "*batch"],
    values: Inexact[Array, "*batch columns"],
) -> Inexact[Array, "rows columns"]:
    """array[rows] += values, in the one layout that XLA scatters without a copy."""
    layout = lax.ScatterDimensionNumbers((1, 2), (), (0,))
    flat = values.reshape(-1, 1, array.shape[1])
    return lax.scatter_add(array, rows.reshape(-1, 1), flat, layout, mode="promise_in_bounds")


def _batched(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Make a LAPACK function from matrices to smaller ones safe on CPU. It has no derivative.

    There a batched call waits for the thread pool from inside it, so as many independent calls as
    there are cores deadlock (jaxlib 0.10). A single matrix never waits, so the CPU takes them one
    at a time, under `vmap` too. Other backends take the whole batch.
    """

    @jax.custom_batching.custom_vmap
    def one_at_a_time(matrices: Array) -> Array:
        def overwrite(state: tuple, _: None) -> tuple[tuple, None]:
            index, flat = state
            matrix = lax.dynamic_slice_in_dim(flat, index, 1, allow_negative_indices=False)
            flat = lax.dynamic_update_slice_in_dim(
                flat, function(matrix), index, 0, allow_negative_indices=False
            )
            return (index + 1, flat), None

        flat = matrices.reshape(-1, *matrices.shape[-2:])
        (_, flat), _ = lax.scan(overwrite, (np.int32(0), flat), length=len(flat))
        rows, columns = jax.eval_shape(function, flat).shape[-2:]
        return flat.reshape(matrices.shape)[..., :rows, :columns]

    one_at_a_time.def_vmap(lambda size, batched, matrices: (one_at_a_time(matrices), True))

    @functools.wraps(function)
    def safe(matrices: Array) -> Array:
        constant = lax.stop_gradient(matrices)
        return lax.platform_dependent(constant, cpu=one_at_a_time, default=function)

    return safe


@_batched
def solve_stacked(stacked: Inexact[Array, "*batch m n"]) -> Inexact[Array, "*batch m-n n"]:
    """BA⁻¹ from the square matrix A with B stacked under it, by LU with partial pivoting."""
    # Factoring [Aᵀ Bᵀ] whole applies the permutation and the lower factor to Bᵀ on the way.
    n = stacked.shape[-1]
    lu = lax.linalg.lu(stacked.mT)[0]
    return lax.linalg.triangular_solve(lu[..., :n], lu[..., n:], left_side=True).mT


def largest_eigenvalue(hermitian: Inexact[Array, "*batch n n"]) -> Float[Array, "*batch"]:
    last = _batched(lambda matrix: jnp.linalg.eigvalsh(matrix)[..., -1:, None].astype(matrix.dtype))
    return last(hermitian)[..., 0, 0].real


def solve_rows(
    matrix: Inexact[Array, "*batch n n"], rows: Inexact[Array, "*batch m n"]
) -> Inexact[Array, "*batch m n"]:
    """A⁻¹b for each row b, with derivatives of any order."""

    def divide(transposed: Array, _matvec: object, b: Array) -> Array:
        return solve_stacked(jnp.concatenate([transposed, b], axis=-2))

    return lax.custom_linear_solve(
        lambda x: matmul(x, matrix.mT),
        rows,
        solve=functools.partial(divide, matrix.mT),
        transpose_solve=functools.partial(divide, matrix),
    )
