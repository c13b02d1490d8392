"""The linear and parabolic Radon transforms."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact, Int

from . import _spaces as spaces
from ._operator import Bound, Operator


def radon(
    times: ArrayLike,
    offsets: ArrayLike,
    moveouts: ArrayLike,
    *,
    kind: Literal["linear", "parabolic"] = "linear",
    dtype: Any = float,
) -> Operator:
    """d(h, t) = Σₚ m(p, t − p g(h)), interpolated linearly in time. The adjoint stacks.

    Maps a panel (moveouts, times) to a gather (offsets, times).

    Args:
        times: evenly spaced, in seconds.
        offsets: h in metres, at any spacing.
        moveouts: p. For "linear", g = h and p is a slope in s/m. For "parabolic",
            g = (h / max|h|)² and p is the moveout at the far offset in seconds.
    """
    t, h, p = (np.asarray(axis, float) for axis in (times, offsets, moveouts))
    for name, axis in (("times", t), ("offsets", h), ("moveouts", p)):
        if axis.ndim != 1 or not axis.size:
            raise ValueError(f"The {name} have shape {axis.shape}, but must be a list of values.")
        spaces.check_finite(axis, name)
    if kind not in ("linear", "parabolic"):
        raise ValueError(f"The kind is {kind!r}, but must be 'linear' or 'parabolic'.")
    interval = (t[-1] - t[0]) / max(t.size - 1, 1)
    if interval <= 0 or np.abs(np.diff(t) - interval).max() > 0.01 * interval:
        raise ValueError(
            f"The {t.size} times from {t[0]:g} to {t[-1]:g} s must increase in even steps."
        )
    curve = h if kind == "linear" else (h / (np.abs(h).max() or 1)) ** 2
    delays = np.outer(p, curve) / interval
    domain, image = (spaces.array_space((axis.size, t.size), dtype) for axis in (p, h))
    return Operator(_delaying(delays, domain), _delaying(-delays.T, image), domain, image)


def _delaying(delays: Float[np.ndarray, "inputs outputs"], space: jax.ShapeDtypeStruct) -> Bound:
    """Each output trace as the sum of the input traces, delayed by so many samples."""
    samples = space.shape[1]
    delays = np.clip(delays, -samples, samples)
    whole = np.floor(delays).astype(np.int32)
    margin = int(np.abs(whole).max()) + 1
    fractions = jnp.asarray(delays - whole, spaces.precision(space))
    return Bound(_delay_and_sum, jnp.asarray(margin - 1 - whole), fractions, margin=margin)


def _delay_and_sum(
    traces: Inexact[Array, "inputs samples"],
    starts: Int[Array, "inputs outputs"],
    fractions: Float[Array, "inputs outputs"],
    margin: int,
) -> Inexact[Array, "outputs samples"]:
    samples = traces.shape[1]
    padded = jnp.pad(traces, ((0, 0), (margin, margin)))

    def add(total: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
        trace, start, fraction = row
        windows = jax.vmap(
            lambda i: jax.lax.dynamic_slice(
                trace, (i,), (samples + 1,), allow_negative_indices=False
            )
        )(start)
        early, late = windows[:, :-1], windows[:, 1:]
        return total + late + fraction[:, None] * (early - late), None

    total = jnp.zeros((starts.shape[1], samples), traces.dtype)
    return jax.lax.scan(add, total, (padded, starts, fractions))[0]
