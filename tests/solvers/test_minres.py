import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import pytest
import scipy.sparse.linalg

from jaxinv.solvers import MINRES

SIZE = 24


def indefinite(dtype=float, seed=0):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        real, imaginary = rng.standard_normal((2, *shape))
        return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)

    basis = np.linalg.qr(draw(SIZE, SIZE))[0]
    spectrum = np.linspace(1, 5, SIZE) * (-1) ** np.arange(SIZE)
    return ((basis * spectrum) @ basis.conj().T).astype(dtype), draw(SIZE)


def solve(matrix, b, tolerance=1e-11, max_steps=200, preconditioner=None, **options):
    if preconditioner is not None:
        options["preconditioner"] = lx.MatrixLinearOperator(jnp.asarray(preconditioner))
    solver = MINRES(jnp.asarray(tolerance, b.real.dtype), 0.0, max_steps=max_steps)
    operator = lx.MatrixLinearOperator(jnp.asarray(matrix))
    return lx.linear_solve(operator, jnp.asarray(b), solver, options=options, throw=False)


@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-11), (complex, 1e-11), ("F", 1e-5)])
def test_matches_a_dense_solve(dtype, tolerance):
    matrix, b = indefinite(dtype)
    solution = solve(matrix, b, tolerance)
    assert solution.result == lx.RESULTS.successful
    assert solution.value.dtype == b.dtype
    np.testing.assert_allclose(solution.value, np.linalg.solve(matrix, b), atol=10 * tolerance)


def test_iterates_match_scipy_and_the_history_is_their_residual():
    matrix, b = indefinite()
    scaling, iterates = np.diag(np.linspace(0.5, 3, SIZE)), [np.zeros(SIZE)]
    scipy.sparse.linalg.minres(
        matrix, b, M=scaling, rtol=1e-15, maxiter=10, callback=lambda x: iterates.append(x.copy())
    )
    solution = solve(matrix, b, max_steps=10, preconditioner=scaling, monitor=lambda x: x)
    assert solution.result == lx.RESULTS.max_steps_reached
    np.testing.assert_allclose(solution.stats["monitored"], iterates, atol=1e-12)
    norms = np.linalg.norm((b - iterates @ matrix) @ np.sqrt(scaling), axis=1)
    np.testing.assert_allclose(solution.stats["residuals"], norms, rtol=1e-10)


def test_the_ideal_preconditioner_needs_two_steps():
    matrix, b = indefinite()
    values, vectors = np.linalg.eigh(matrix)
    solution = solve(matrix, b, preconditioner=(vectors / abs(values)) @ vectors.T)
    assert solution.stats["num_steps"] == 2
    assert np.isnan(solution.stats["residuals"][3:]).all()


def test_a_pytree_of_real_and_complex_leaves_with_its_gradient():
    matrix, b = indefinite()

    def pack(x):
        return {"real": x[:8].reshape(2, 4), "complex": x[8:16] + 1j * x[16:]}

    def unpack(tree):
        return jnp.concatenate([tree["real"].ravel(), tree["complex"].real, tree["complex"].imag])

    def iterative(shift):
        operator = lx.FunctionLinearOperator(
            lambda x: pack(matrix @ unpack(x) + shift * unpack(x)), pack(jnp.asarray(b))
        )
        return unpack(lx.linear_solve(operator, pack(jnp.asarray(b)), MINRES(1e-12, 0)).value)[20]

    once = np.linalg.solve(matrix + 0.1 * np.eye(SIZE), b)
    twice = np.linalg.solve(matrix + 0.1 * np.eye(SIZE), once)
    np.testing.assert_allclose(jax.value_and_grad(iterative)(0.1), (once[20], -twice[20]))


def test_a_zero_right_hand_side_or_an_exact_start_needs_no_step():
    matrix, b = indefinite()
    exact = jnp.asarray(np.linalg.solve(matrix, b))
    for solution in (solve(matrix, 0 * b), solve(matrix, b, y0=exact)):
        assert solution.result == lx.RESULTS.successful
        assert solution.stats["num_steps"] == 0


def test_an_eigenvector_is_solved_in_one_step():
    solution = solve(np.diag(np.arange(SIZE) - 2.5), np.eye(SIZE)[0])
    assert solution.result == lx.RESULTS.successful
    np.testing.assert_allclose(solution.value, -0.4 * np.eye(SIZE)[0])


def test_failures_are_reported():
    matrix, b = indefinite()
    assert solve(matrix, b, tolerance=1e-20, max_steps=2000).result == lx.RESULTS.stagnation
    assert solve(matrix, b * np.nan).result == lx.RESULTS.nonfinite_input
    for preconditioner in (np.linalg.inv(matrix), 0 * matrix):
        solution = solve(matrix, b, preconditioner=preconditioner)
        assert solution.result == lx.RESULTS.breakdown
        assert np.isfinite(solution.value).all()
    singular = np.diag(np.arange(SIZE) - 3.0)
    for unsolvable in (singular, np.triu(matrix)):
        assert solve(unsolvable, b).result != lx.RESULTS.successful


def test_misuse_is_explained():
    matrix, b = indefinite()
    with pytest.raises(ValueError, match="self-adjoint"):
        solve(matrix[:, 1:], b)
    with pytest.raises(ValueError, match=r"no options \['x0'\]"):
        solve(matrix, b, x0=b)
    with pytest.raises(ValueError, match="preconditioner must be"):
        solve(matrix, b, preconditioner=np.eye(3))
    with pytest.raises(ValueError, match="negative"):
        MINRES(-1.0, 0.0)
