"""What the residuals at one model say about the data: outliers, and the Fourier convention."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ._acquisition import Acquisition
from ._gradient import fit_response
from ._misfits import Misfit
from ._projection import Observed, divide, dots, standardised
from ._response import Response

_REWEIGHTINGS = 10


@jax.jit
def robust_weights(
    item: tuple[Observed, Response], acquisition: Acquisition, misfit: Misfit
) -> Float[Array, "shots receivers"]:
    """The weights with which least squares has the gradient of `misfit`, at one frequency."""
    observed, response = item
    given = jnp.broadcast_to(observed.weights, observed.data.shape)

    def improve(_: int, weights: Array) -> Array:
        squares = dataclasses.replace(observed, weights=weights, misfit=None, scale=None)
        residual = divide(fit_response(squares, acquisition, response).y, weights**2)  # d − Pu
        scale = misfit.scale_for(given * jnp.abs(residual), given > 0)
        t = standardised(dataclasses.replace(observed, scale=scale), residual)
        return given * jnp.sqrt(misfit.slope(t))

    return jax.lax.fori_loop(0, _REWEIGHTINGS, improve, given)


def warn_of_convention(observed: Observed, predicted: Array) -> None:
    """Warn if the conjugated data fit far better than the data, with any source factors."""
    given, conjugated = (
        float(_unexplained(observed.weights * data, observed.weights * predicted))
        for data in (observed.data, observed.data.conj())
    )
    if conjugated < 0.7 * given:
        warnings.warn(
            f"The model leaves {given:.0%} of a typical shot unexplained, but only "
            f"{conjugated:.0%} if the data are conjugated. They seem to follow the other Fourier "
            "convention. jaxinv follows numpy.fft, in which a delay t multiplies by exp(−iωt): "
            "conjugate the data.",
            stacklevel=3,
        )


@jax.jit
def _unexplained(data: Array, predicted: Array) -> Array:
    """1 − cos² of the angle between the two in each shot, averaged over the live shots."""
    data, predicted = (
        divide(traces, jnp.abs(traces).max(axis=-1, keepdims=True)) for traces in (data, predicted)
    )
    energy = (dots(data, data) * dots(predicted, predicted)).real
    explained = divide(jnp.abs(dots(predicted, data)) ** 2, energy)
    return 1 - explained.sum() / (energy > 0).sum()
