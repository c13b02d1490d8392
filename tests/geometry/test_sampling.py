import numpy as np
import pytest

import jaxinv
from jaxinv.geometry import interpolation

GRID = jaxinv.Grid((20, 24), 5.0, origin=(10.0, -30.0))
Z, X = np.meshgrid(*GRID.axes, indexing="ij")


def test_sinc_samples_a_wave_of_five_points_a_wavelength():
    points = np.random.default_rng(0).uniform([30, -10], [85, 65], (50, 2))
    k = 2 * np.pi / 25 * np.array([0.6, 0.8])
    sampled = interpolation(GRID, points).sample(np.exp(1j * (k[0] * Z + k[1] * X)))
    np.testing.assert_allclose(sampled, np.exp(1j * points @ k), atol=5e-3)


def test_linear_is_exact_for_bilinear_fields_up_to_the_edge():
    points = np.array([[10, -30], [105, 85], [11.5, 83.2], [50, 0.1]])
    sampled = interpolation(GRID, points, "linear").sample(1 + Z * X)
    np.testing.assert_allclose(sampled, 1 + points.prod(axis=1), rtol=1e-13)


@pytest.mark.parametrize("kernel", ["sinc", "linear"])
def test_injection_is_the_transpose(kernel):
    rng = np.random.default_rng(1)
    sampling = interpolation(GRID, rng.uniform([10, -30], [105, 85], (9, 2)), kernel)
    field, amplitudes = rng.standard_normal((3, *GRID.shape)), rng.standard_normal((3, 9))
    np.testing.assert_allclose(
        np.vdot(sampling.sample(field), amplitudes), np.vdot(field, sampling.inject(amplitudes))
    )


def test_a_moving_spread_shares_its_stations():
    receivers = np.array([[[0, 1], [0, 2]], [[0, 2], [0, 3]]])
    survey = jaxinv.Survey([[0, 0], [4, 5]], receivers)
    stations, spread = survey.stations()
    assert len(stations) == 3
    np.testing.assert_array_equal(stations[spread], receivers)
    np.testing.assert_allclose(survey.offsets, [[1, 2], [5, 20**0.5]])
