import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxinv import Grid, Survey, plot
from jaxinv.optimize import History

SURVEY = Survey([[50, 1000], [50, 3000]], [[100, 1500], [100, 2000], [100, 2500]])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_models_share_a_scale_and_lie_under_the_survey():
    grid, values = Grid((11, 31), 100, (0, 1000)), np.arange(341.0).reshape(11, 31)
    first, second, bar = plot.model({"a": values, "b": values + 9}, grid, survey=SURVEY).axes
    assert first.images[0].get_clim() == second.images[0].get_clim() == (0, 349)
    assert_allclose(first.images[0].get_extent(), [0.95, 4.05, 1.05, -0.05])
    assert_allclose(first.lines[1].get_xydata(), [[1, 0.05], [3, 0.05]])
    assert (first.get_ylabel(), bar.get_ylabel()) == ("Depth (km)", "Velocity (m/s)")


def test_a_small_cube_shows_central_slices_in_millimetres():
    field = np.random.default_rng(0).normal(size=(5, 7, 9)) * (1 + 1j)
    axes = plot.wavefield(field, Grid((5, 7, 9), 1e-3)).axes
    for ax, section in zip(axes, (field[:, 3], field[:, :, 4], field[2]), strict=False):
        assert_array_equal(ax.images[0].get_array(), section.real)
    assert axes[1].get_xlabel() == "y (mm)"


def test_phase_difference_leaves_out_dead_traces():
    seen = np.arange(1, 7).reshape(2, 3) * (1 - 2j)
    phase = plot.data(seen, 1j * seen, SURVEY, weights=[1, 0, 1]).axes[2].images[0].get_array()
    assert_allclose(phase.filled(0), [[90, 0, 90]] * 2)


def test_convergence_restarts_with_each_stage():
    stage, iteration = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    value = np.array([8.0, 4.0, 100.0, 10.0])
    lines = plot.convergence(History(stage, iteration, value, value, *[stage] * 3)).axes[0].lines
    assert_allclose([line.get_xydata() for line in lines], [[[0, 1], [1, 0.5]], [[1, 1], [2, 0.1]]])


def test_wrong_shapes():
    with pytest.raises(ValueError, match=r"\(31, 11\) and the grid \(11, 31\)"):
        plot.model(np.ones((31, 11)), Grid((11, 31), 1))
    with pytest.raises(ValueError, match="Pick a frequency"):
        plot.data(np.ones((1, 2, 3)), np.ones((1, 2, 3)), SURVEY)
