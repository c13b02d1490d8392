import jax.numpy as jnp
import numpy as np
import pytest

from jaxinv.solvers import Multigrid, Stencil

SHAPE = (21, 26)


def laplacian(shape, neumann=False, shift=0.0):
    """The negative Laplacian, as coefficients of radius 1."""
    ndim = len(shape)
    coefficients = np.zeros((3,) * ndim + shape)
    centre = coefficients[(1,) * ndim]
    centre += 2 * ndim + shift
    for axis in range(ndim):
        for side, end in ((0, 0), (2, -1)):
            coefficients[tuple(side if k == axis else 1 for k in range(ndim))] = -1
            np.moveaxis(centre, axis, 0)[end] -= neumann
    return Stencil(coefficients)


def contraction(stencil):
    """The factor by which one cycle reduces the most stubborn error, by power iteration."""
    multigrid = Multigrid(stencil, cycles=1)
    error = np.random.default_rng(0).standard_normal(stencil.shape)
    for _ in range(12):
        error /= np.linalg.norm(error)
        error = error - np.asarray(multigrid.solve(stencil.mv(error)))
    return np.linalg.norm(error)


@pytest.mark.parametrize("neumann", [False, True])
def test_a_cycle_contracts_second_and_fourth_order_operators(neumann):
    second = laplacian(SHAPE, neumann, shift=1e-4)
    assert contraction(second.widened(2)) < 0.2
    assert contraction(second @ second) < 0.5


def test_a_thin_three_dimensional_grid():
    assert contraction(laplacian((2, 13, 12))) < 0.2


def test_it_is_hermitian_and_close_to_the_inverse():
    size = 518  # two coarsenings, of an even and an odd length
    phase = np.exp(0.01j * np.ones(size))
    stencil = Stencil(np.stack([-phase.conj(), np.full(size, 2.01), -phase]))
    approximate = np.asarray(Multigrid(stencil).solve(jnp.eye(size, dtype=complex))).T
    np.testing.assert_allclose(approximate, approximate.conj().T, atol=1e-12)
    spectrum = np.linalg.eigvals(approximate @ np.asarray(stencil.as_matrix())).real
    assert spectrum.min() > 0.98
    assert spectrum.max() < 1 + 1e-9


def test_misuse_is_explained():
    stencil = laplacian(SHAPE).widened(2)
    with pytest.raises(ValueError, match="diagonal reaches -4"):
        Multigrid(-1 * stencil)
    with pytest.raises(ValueError, match="cycles is 0"):
        Multigrid(stencil, cycles=0)
    with pytest.raises(ValueError, match="Batch axes come first"):
        Multigrid(stencil).solve(np.ones((*SHAPE, 2)))
