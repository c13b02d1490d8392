"""ℓ1 problems against their optimality conditions, and against linear programming."""

import numpy as np
import pytest
import scipy.optimize

from jaxinv import linear

DATA, MODEL = 20, 30


def spiky(seed, dtype):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(DATA, MODEL))
    model = rng.normal(size=MODEL) * (rng.random(MODEL) < 0.2)
    if dtype is complex:
        model = model * np.exp(1j * rng.normal(size=MODEL))
    return matrix, matrix @ model + 0.05 * rng.normal(size=DATA)


def assert_subgradient(force, values, tolerance):
    """The force is the sign of each value, and no larger than one where that is zero."""
    active = np.abs(values) > tolerance * np.abs(values).max()
    assert 0 < active.sum() < active.size
    np.testing.assert_allclose(force[active], np.sign(values[active]), atol=tolerance)
    assert np.abs(force).max() <= 1 + tolerance


@pytest.mark.parametrize(("solver", "dtype"), [(linear.ista, float), (linear.fista, complex)])
def test_thresholding_is_optimal(solver, dtype):
    for seed in range(4):
        matrix, data = spiky(seed, dtype)
        found = solver(matrix, data, 2.0, rtol=1e-11)
        model = np.asarray(found.model)
        assert found.converged
        assert_subgradient(matrix.T @ (data - matrix @ model), model, 1e-7)
        cost = np.linalg.norm(data - matrix @ model) ** 2 + 2 * np.abs(model).sum()
        assert np.asarray(found.costs)[-1] == pytest.approx(cost)


def test_too_long_a_step_is_reported():
    with pytest.warns(linear.ConvergenceWarning, match="non-finite"):
        assert not linear.ista(*spiky(0, float), 2.0, step=1.0, rtol=1e-11).converged


def test_irls_is_optimal_for_sparse_and_blocky_models():
    for seed in range(4):
        matrix, data = spiky(seed, float)
        for rough in np.eye(MODEL), np.eye(MODEL) - np.eye(MODEL, k=-1):
            found = linear.irls(matrix, data, 2.0, regularizer=rough)
            model = np.asarray(found.model)
            assert found.converged
            force = np.linalg.solve(rough.T, matrix.T @ (data - matrix @ model))
            assert_subgradient(force, rough @ model, 0.01)
    # So large a mu leaves nothing, which must not keep it from stopping.
    found = linear.irls(matrix, data, 1e4, regularizer=rough)
    assert found.converged
    assert np.abs(np.asarray(found.model)).max() < 1e-8


def test_irls_ignores_outliers():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        matrix = rng.normal(size=(40, 5))
        data = matrix.sum(axis=1) + 0.05 * rng.normal(size=40)
        data[:4] += 1e4
        slack = np.eye(40)
        best = scipy.optimize.linprog(
            np.r_[np.zeros(5), np.ones(80)],
            A_eq=np.hstack([matrix, slack, -slack]),
            b_eq=data,
            bounds=[(None, None)] * 5 + [(0, None)] * 80,
        )
        found = linear.irls(matrix, data, 0.0, misfit_norm=1, model_norm=2, rtol=1e-7)
        np.testing.assert_allclose(found.model, best.x[:5], atol=1e-3)
