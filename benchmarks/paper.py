"""The examples of van Leeuwen and Herrmann (Inverse Problems, 2016), in the paper's own units.

A model is the squared slowness in s²/km², positions are in metres, and time goes as exp(−iωt).
Data are simulated on a grid twice as fine as the one that is inverted.
"""

import dataclasses
import math
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

import jaxinv
from jaxinv.objectives import DataFit
from jaxinv.solvers import Stencil

Section = Float[np.ndarray, "z x"]


@dataclasses.dataclass(frozen=True)
class Case:
    """An inversion at one frequency. Its objective is `fit(...) + regularizer`."""

    physics: jaxinv.PDE
    survey: jaxinv.Survey
    frequencies: list[float]
    data: Complex[Array, "1 source receiver"]
    truth: Section
    start: Section
    regularizer: jaxinv.Tikhonov

    def mu(self) -> float:
        """μ = ‖PA⁻¹‖₂² at the start."""
        scale = jaxinv.penalty_scale(self.physics, self.start, self.survey, self.frequencies)
        return float(scale[0]) ** 2

    def fit(self, ratio: float = math.inf) -> DataFit:
        """The penalty objective with λ² = ratio × μ. By default, the reduced one."""
        given = self.physics, self.survey, self.frequencies, self.data
        if ratio == math.inf:
            return jaxinv.Reduced(*given)
        return jaxinv.Penalty(*given, lam=math.sqrt(ratio * self.mu()))

    def error(self, model: Section) -> float:
        """‖m − m*‖."""
        return float(np.linalg.norm(model - self.truth))


def five_point(shape: tuple[int, ...], h: float) -> jaxinv.PDE:
    """A = diag(ω²am + (2iω/h)(1 − a)√m) − DᵀD, where a is ½ on the absorbing edge and 1 inside."""
    inside = np.pad(np.ones(np.subtract(shape, 2)), 1, constant_values=0.5)
    neighbours = np.full(shape, 4.0)
    neighbours[[0, -1]] -= 1
    neighbours[:, [0, -1]] -= 1

    def stencil(m: Array, frequency: Array) -> Stencil:
        omega = 2 * math.pi * frequency / 1000
        mass = omega**2 * inside * m + 2j * omega / h * (1 - inside) * jnp.sqrt(m)
        links = dict.fromkeys([(-1, 0), (1, 0), (0, -1), (0, 1)], 1 / h**2)
        return Stencil.from_offsets({(0, 0): mass - neighbours / h**2, **links}, symmetric=True)

    return jaxinv.PDE(jaxinv.Grid(shape, h), stencil, scale=1 / h)


def ultrasound() -> Case:
    """Two fast blobs inside a ring of 20 sources and 21 receivers, on 51 × 51 nodes at 5 Hz."""
    z, x = np.mgrid[:1001:10, :1001:10]
    speed = 2.0 + sum(
        height * np.exp(-5e-5 * ((z - centre) ** 2 + (x - centre) ** 2))
        for height, centre in [(0.5, 300), (0.25, 700)]
    )
    angles = np.linspace(0, 2 * np.pi, 41)
    ring = 500 + 490 * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    survey = jaxinv.Survey(ring[1::2], ring[::2])
    return _case(speed**-2, 10.0, survey, 5.0, np.full((51, 51), 0.25), weight=2.0)


def overthrust(folder: Path) -> Case:
    """The Overthrust slice in `folder`, from a linear start, on 51 × 201 nodes at 2 Hz."""
    speed = np.loadtxt(folder / "overthrust_25m.dat", delimiter=",")[::2, ::2] / 1000
    line = np.stack([np.full(199, 100.0), np.arange(100.0, 20_000.0, 100.0)], axis=1)
    start = np.tile((2.8822 + 0.0008 * np.arange(0, 5001, 100))[:, None] ** -2, 201)
    return _case(speed**-2, 50.0, jaxinv.Survey(line[1::2], line[::2]), 2.0, start, weight=5.0)


def _case(
    fine: Section, h: float, survey: jaxinv.Survey, frequency: float, start: Section, weight: float
) -> Case:
    data = jaxinv.simulate(five_point(fine.shape, h), fine, survey, [frequency])
    physics, regularizer = five_point(start.shape, 2 * h), jaxinv.Tikhonov(weight, spacing=2 * h)
    return Case(physics, survey, [frequency], data, fine[::2, ::2], start, regularizer)
