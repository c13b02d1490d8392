"""The checks pass what is right and catch what is wrong, on functions known in closed form."""

import jax.numpy as jnp
import lineax as lx
import numpy as np
import pytest

from jaxinv import verify

RNG = np.random.default_rng(0)
MATRIX = RNG.standard_normal((5, 4, 2)) @ [1, 1j]
MODEL = RNG.uniform(1, 2, 4)
DATA = RNG.standard_normal((5, 2)) @ [1, 1j]


def residual(m):
    return MATRIX @ m**-2 - DATA


def misfit(m):
    return jnp.sum(jnp.abs(residual(m)) ** 2) / 2


JACOBIAN = MATRIX * (-2 * MODEL**-3)
GRADIENT = (JACOBIAN.conj().T @ residual(MODEL)).real
GAUSS_NEWTON = (JACOBIAN.conj().T @ JACOBIAN).real
HESSIAN = GAUSS_NEWTON + np.diag(6 * MODEL**-4 * (MATRIX.conj().T @ residual(MODEL)).real)


def failures(report):
    return [check.name.split(",")[0] for check in report.failures]


@pytest.mark.parametrize("test", [verify.autodiff_test, verify.taylor_test])
@pytest.mark.parametrize(
    ("given", "caught"),
    [
        ({"gradient": GRADIENT, "hessian": HESSIAN}, []),
        ({"gradient": -GRADIENT}, ["gradient"]),
        ({"gradient": 1.0001 * GRADIENT}, ["gradient"]),
        ({"gradient": (JACOBIAN.T @ residual(MODEL)).real}, ["gradient"]),
        ({"gradient": GRADIENT, "hessian": GAUSS_NEWTON}, ["Hessian"]),
    ],
    ids=["right", "wrong sign", "slightly off", "no conjugate", "no second derivative"],
)
def test_derivative_checks(test, given, caught):
    assert failures(test(misfit, MODEL, **given)) == caught


def test_taylor_orders_are_fitted():
    report = verify.taylor_test(misfit, MODEL)
    assert [check.order for check in report] == pytest.approx([2, 3], abs=0.05)
    wrong = verify.taylor_test(residual, MODEL, jacobian=lambda step: JACOBIAN.conj() @ step)
    assert wrong["Jacobian, Taylor"].order == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("like", [MODEL, MODEL + 0j], ids=["real-linear", "complex"])
def test_dot_test(like):
    def passes(adjoint):
        return bool(verify.dot_test(lambda m: MATRIX @ m, lambda d: adjoint @ d, like=like))

    assert passes(MATRIX.conj().T)
    assert not passes(MATRIX.T)
    assert not passes(-MATRIX.conj().T)


def test_a_part_in_small_units_still_counts():
    like = {"velocity": np.full(3, 2e3), "loss": np.full(3, 1e-9)}

    def forward(m):
        return m["velocity"] / 2e3 + m["loss"] / 1e-9

    def passes(sign):
        def adjoint(d):
            return {"velocity": d / 2e3, "loss": sign * d / 1e-9}

        return bool(verify.dot_test(forward, adjoint, like=like))

    assert passes(1) and not passes(-1)


def test_symmetry():
    assert verify.symmetry_test(lx.MatrixLinearOperator(jnp.asarray(HESSIAN)))
    assert not verify.symmetry_test(np.triu(HESSIAN))


def test_a_report_prints_raises_and_plots():
    report = verify.taylor_test(misfit, MODEL) + verify.compare(1.0, np.nan, name="broken")
    assert [line[:4] for line in str(report).splitlines()] == ["ok  ", "ok  ", "FAIL"]
    with pytest.raises(AssertionError, match="FAIL  broken"):
        report.require()
    assert len(report.plot().axes) == 2


def test_a_check_that_could_not_fail_is_refused():
    with pytest.raises(ValueError, match="direction is zero"):
        verify.taylor_test(misfit, MODEL, direction=0 * MODEL)
    with pytest.raises(ValueError, match="changes by only"):
        verify.taylor_test(lambda m: 1 + 1e-17 * misfit(m), MODEL)
    with pytest.raises(TypeError, match="nothing to compare"):
        verify.autodiff_test(misfit, MODEL)
    with pytest.raises(ValueError, match=r"shapes \[\(3,\)\]"):
        verify.autodiff_test(misfit, MODEL, gradient=GRADIENT[:3])
