import errno
import os
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxinv
from jaxinv import io
from jaxinv.optimize import Stage, invert

START = np.linspace(-1, 0, 40)
INPUTS = {"data": np.arange(100.0), "fit": {"frequencies": np.array([2.0, 3.0])}}


def valley(x):
    return jnp.sum(10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def run(path, start=START, bounds=(-2, 2), iterations=6, callback=None, **options):
    checkpoint = io.Checkpoint(path, **options)
    stages = [Stage(iterations=iterations)] * 2
    return invert(
        valley, start, bounds=bounds, stages=stages, callback=callback, checkpoint=checkpoint
    )


@pytest.mark.parametrize("moment", [0, 3, 6, 9])
def test_ctrl_c_then_resume(tmp_path, moment):
    def interrupt(progress):
        if progress.done == moment:
            raise KeyboardInterrupt

    whole = run(tmp_path / "whole.npz")
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "a.npz", callback=interrupt)
    seen = []
    resumed = run(tmp_path / "a.npz", resume=True, callback=seen.append)
    assert len(seen) < len(whole.history) - moment
    assert_array_equal(resumed.model, whole.model)
    assert_array_equal(resumed.history.value, whole.history.value)


def test_a_failed_save_keeps_the_last_one(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    checkpoint = io.Checkpoint(tmp_path / "a.npz", resume=True)
    assert checkpoint.load(INPUTS, {}) is None
    checkpoint.save({"x": 1})
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"a\.npz: No space"):
        checkpoint.save({"x": 2}, final=True)
    assert checkpoint.load(INPUTS, {}) == {"x": 1}
    assert os.listdir(tmp_path) == ["a.npz"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": START + 1e-9 * (np.arange(40) == 7)}, "start differs"),
        ({"bounds": (-2, 3)}, "bounds"),
        ({"iterations": 7}, "stages"),
    ],
)
def test_changed_inputs_are_refused(tmp_path, change, message):
    run(path := tmp_path / "a.npz")
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(path, resume=True, **change)
    assert path.read_bytes() == saved


def waves(path, callback=None, **physics):
    grid, survey = jaxinv.Grid((6,), 20.0), jaxinv.Survey([[10.0]], [[40.0], [70.0], [100.0]])
    helmholtz = jaxinv.Helmholtz(grid, 3000.0, absorbing_cells=5, **physics)
    fit = jaxinv.Penalty(helmholtz, survey, [9.0], [[[-12 - 12j, -17 + 1j, -10 + 14j]]], lam=0.5)
    return invert(
        fit + jaxinv.Tikhonov(1e-6),
        np.full(6, 2000.0),
        bounds=(1500, 3000),
        stages=[Stage(iterations=4, smoothing=20.0), Stage(iterations=3)],
        callback=callback,
        checkpoint=io.Checkpoint(path, resume=True),
    )


def test_a_checkpoint_of_version_1_still_resumes(tmp_path):
    """The file holds `waves` after two iterations. Never write it again: migrate it."""
    path, seen = shutil.copy(Path(__file__).with_name("checkpoint-1.npz"), tmp_path), []
    with pytest.raises(ValueError, match=r"free_surface was \[False\] and is \[True\]"):
        waves(path, free_surface=True)
    with pytest.raises(ValueError, match=r"physics.attenuation"):
        waves(path, attenuation=0.01)
    resumed = waves(path, seen.append)
    assert (seen[0].stage, seen[0].iteration) == (0, 3)
    np.testing.assert_allclose(resumed.model, waves(tmp_path / "whole.npz").model, rtol=1e-6)


def survey_on_defaults(path, callback=None, **options):
    """Stations along the top quarter of a line, whose default stages begin on short offsets."""
    grid = jaxinv.Grid((160,), 20.0)
    survey = jaxinv.Survey([[0.0]], np.arange(100.0, 790.0, 60.0)[:, None])
    data = np.exp(-2j * np.pi * 20 * survey.offsets / 2050)[None]
    physics = jaxinv.Helmholtz(grid, 3000.0, absorbing_cells=5)
    return invert(
        jaxinv.Reduced(physics, survey, [20.0], data, wavelet="estimate"),
        np.full(grid.shape, 2000.0),
        **{"method": "descent", "iterations": 2} | options,
        callback=callback,
        checkpoint=io.Checkpoint(path, resume=True),
    )


def test_a_run_on_the_default_stages_of_0_1_finishes_on_them(tmp_path):
    """jaxinv 0.1 wrote both files: the run after one iteration, and the model that it ends at."""
    here, seen = Path(__file__).parent, []
    path = shutil.copy(here / "checkpoint-1-defaults.npz", tmp_path)
    with pytest.raises(ValueError, match="seed was 0 and is 1"):
        survey_on_defaults(path, seed=1)
    for _ in range(2):  # what is saved on the way resumes too
        with pytest.warns(UserWarning, match="no trend"):
            resumed = survey_on_defaults(path, seen.append)
        expected = np.load(here / "checkpoint-1-defaults.npy")
        np.testing.assert_allclose(resumed.model, expected, rtol=1e-8)
    assert (seen[0].stage, seen[0].iteration) == (0, 2)
    assert np.abs(survey_on_defaults(tmp_path / "new.npz").model - expected).max() > 1


def test_nothing_is_overwritten_unasked(tmp_path):
    run(path := tmp_path / "a.npz")
    with pytest.raises(FileExistsError, match="earlier run"):
        run(path)
    assert run(path, overwrite=True, iterations=2).iterations == 4


def test_other_files_are_refused(tmp_path):
    checkpoint = io.Checkpoint(path := tmp_path / "a.npz", resume=True)
    for arrays, message in [
        ({"format": "jaxinv checkpoint", "version": 2}, "Upgrade"),
        ({"format": "jaxinv shots", "version": 1}, "checkpoint file is needed"),
        ({"x": 1}, "not a checkpoint"),
    ]:
        np.savez(path, **arrays)
        with pytest.raises(ValueError, match=message):
            checkpoint.load(INPUTS, {})
