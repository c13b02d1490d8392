"""Agreement with PyLops, iteration for iteration."""

import numpy as np
import pytest

from jaxinv import linear

pylops = pytest.importorskip("pylops")

TIMES = 0.004 * np.arange(64)
WAVELET = np.hanning(11) * np.cos(np.arange(11.0))


def deconvolution():
    rng = np.random.default_rng(0)
    theirs = pylops.signalprocessing.Convolve1D(64, WAVELET, offset=5)
    data = theirs @ (rng.normal(size=64) * (rng.random(64) < 0.1)) + 0.01 * rng.normal(size=64)
    return linear.convolution(64, WAVELET), theirs, data


def test_deconvolution_by_cgls():
    ours, theirs, data = deconvolution()
    with pytest.warns(linear.ConvergenceWarning, match="not converged after 12 iterations"):
        found = linear.cgls(ours, data, 0.01, max_iterations=12)
    model, *_, history = pylops.cgls(theirs, data, np.zeros(64), niter=12, damp=0.1, tol=0)
    np.testing.assert_allclose(found.model, model, atol=1e-11)
    np.testing.assert_allclose(found.residuals, history, rtol=1e-10)


@pytest.mark.filterwarnings("error")
def test_fista():
    ours, theirs, data = deconvolution()
    found = linear.fista(ours, data, 0.1, step=0.1, restart=False, rtol=0, max_iterations=40)
    model, *_ = pylops.fista(theirs, data, niter=40, eps=0.1, alpha=0.1, tol=0)
    np.testing.assert_allclose(found.model, model, atol=1e-12)


@pytest.mark.parametrize("kind", ["linear", "parabolic"])
def test_radon(kind):
    offsets, far = 10.0 * np.arange(7), np.linspace(-0.03, 0.03, 5)
    # PyLops takes a curvature per offset step, and drops the samples that straddle an end.
    moveouts, per_step = (far / 60, far / 60) if kind == "linear" else (far, far / 360)
    ours = linear.radon(TIMES, offsets, moveouts, kind=kind)
    theirs = pylops.signalprocessing.Radon2D(TIMES, offsets, per_step, kind=kind, centeredh=False)
    rng = np.random.default_rng(1)
    panel, gather = (np.pad(rng.normal(size=(n, 44)), ((0, 0), (10, 10))) for n in (5, 7))
    # Its interpolation weights are single precision.
    np.testing.assert_allclose(ours.mv(panel), theirs @ panel, atol=1e-6)
    np.testing.assert_allclose(ours.H.mv(gather), theirs.H @ gather, atol=1e-6)
