"""Checks and conversions of what users pass in."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Inexact, PyTree

from .._arrays import as_model, complex_dtype, is_traced
from ..physics import Physics
from ..physics._base import Model, require


def as_array(values: Any) -> Inexact[Array, "..."]:
    """Any array-like as a JAX array, which stays concrete inside a caller's `jit`."""
    with jax.ensure_compile_time_eval():
        array = jnp.asarray(values if is_traced(values) else np.asarray(values))
        return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def as_frequencies(frequencies: Any) -> Inexact[Array, " frequencies"]:
    with jax.ensure_compile_time_eval():
        array = jnp.atleast_1d(as_array(frequencies))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"The frequencies have shape {array.shape}, but must be a list, in Hz.")
    require_finite(array, "frequencies")
    return array


def as_wavelet(wavelet: ArrayLike | None, shape: tuple[int, int]) -> Array:
    """A spectrum for all shots or for each, as (frequency, shot)."""
    array = as_array(1.0 if wavelet is None else wavelet)
    if array.ndim == 1:
        array = array[:, None]
    require_finite(array, "wavelet")
    remedy = "Give its spectrum at the frequencies, not its samples in time."
    return broadcast(array, shape, "wavelet", "(frequency,) or (frequency, source)", remedy)


def broadcast(
    array: Array, shape: tuple[int, ...], name: str, axes: str, remedy: str = ""
) -> Array:
    try:
        return jnp.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"The shape of the {name} is {array.shape}, but must be {axes} = {shape}, or "
            f"broadcast to it. {remedy}".strip()
        ) from None


def require_finite(array: Array, name: str, remedy: str = "") -> None:
    if not is_traced(array):
        require(np.isfinite(array), array, name, "finite", remedy)


def checked_model(physics: Physics, model: Model, frequencies: Array) -> Model:
    model = as_model(model)
    physics.check(model, frequencies)
    return model


def precision(model: Model) -> np.dtype:
    return jax.tree.leaves(model)[0].dtype


def like(model: Model, tree: PyTree) -> PyTree:
    """The real and complex arrays of a pytree, in the precision of the model."""
    real = precision(model)

    def cast(leaf: Array) -> Array:
        kind = np.dtype(leaf.dtype).kind
        dtype = {"f": real, "c": complex_dtype(real)}.get(kind, leaf.dtype)
        if dtype == leaf.dtype and not getattr(leaf, "weak_type", False):
            return leaf
        # Cast on the host if possible, so that a caller's `jit` sees no other precision.
        return jnp.asarray(leaf if is_traced(leaf) else np.asarray(leaf, dtype), dtype)

    return jax.tree.map(cast, tree)
