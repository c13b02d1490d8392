"""Array helpers that every layer uses."""

import functools
import warnings
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

# GPUs default to TF32, which keeps three digits.
einsum = functools.partial(jnp.einsum, precision="highest")
matmul = functools.partial(jnp.matmul, precision="highest")


def is_traced(tree: PyTree) -> bool:
    """Whether any leaf is being traced, so that its values cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def inner(a: PyTree, b: PyTree) -> Float[Array, ""]:
    """Re⟨a, b⟩ over all the leaves of two pytrees."""
    pairs = zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)
    return functools.reduce(jnp.add, (jnp.sum(jnp.real(jnp.conj(x) * y)) for x, y in pairs))


def rebuilt(tree: PyTree, leaves: Iterable[Any]) -> Any:
    """A pytree of the same structure, with other leaves."""
    return jax.tree.unflatten(jax.tree.structure(tree), leaves)


def by_part(setting: PyTree, model: PyTree, name: str) -> list[Any]:
    """A setting for each part of a model, given for all of them or built like the model."""

    def repeat(value: Any, parts: PyTree) -> None:
        values.extend([value] * len(jax.tree.leaves(parts)))

    values: list[Any] = []
    try:
        jax.tree.map(repeat, setting, model, is_leaf=lambda value: value is None)
    except ValueError:
        raise ValueError(
            f"The {name} must be a number, an array, or built like the model, "
            f"{jax.tree.structure(model)}, but is {jax.tree.structure(setting)}."
        ) from None
    return values


def complex_dtype(dtype: Any) -> np.dtype:
    """The complex type of the same precision."""
    return np.result_type(dtype, np.complex64)


def as_model(model: PyTree[ArrayLike]) -> PyTree[Float[Array, "..."]]:
    """A model as JAX arrays that share one floating-point type, which sets the precision."""
    dtype = np.result_type(np.float32, *(_precision(leaf) for leaf in jax.tree.leaves(model)))
    if dtype.kind == "c":
        raise TypeError("The model is complex, but must be real. Give attenuation through Medium.")
    if dtype == np.float64 and jax.dtypes.canonicalize_dtype(dtype) != dtype:
        _warn_of_single_precision()
        dtype = np.dtype(np.float32)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), model)


def _precision(leaf: Any) -> Any:
    """Python numbers and integer arrays ask for no more than single precision."""
    dtype = getattr(leaf, "dtype", np.float32)
    return dtype if jnp.issubdtype(dtype, jnp.inexact) else np.float32


@functools.cache
def _warn_of_single_precision() -> None:
    warnings.warn(
        "The model is float64, but JAX's 64-bit mode is off, so jaxinv computes in single "
        "precision. Pass a float32 model, or call jax.config.update('jax_enable_x64', True).",
        stacklevel=4,
    )
