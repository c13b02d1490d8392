"""FWI, the penalty method and IR-WRI on the defaults, from good and poor starts.

python -m benchmarks.starts [--data DIR] [--cases NAME ...] [--methods NAME ...] [--out DIR]

Each figure is the error ratio ‖v − v_true‖ / ‖v_start − v_true‖ of one `jaxinv invert`.
"""

import argparse
import contextlib
import dataclasses
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.ndimage
import segyio

import jaxinv
from jaxinv import cli, io, plot

METHODS = {
    "reduced": "--method reduced",
    "penalty": "--method penalty",
    "multipliers": "--method multipliers",
    "huber": "--misfit huber",
    "student": "--misfit student",
}


@dataclasses.dataclass(frozen=True)
class Case:
    shots: Path
    truth: np.ndarray
    start: np.ndarray
    spacing: float
    flags: str


def marmousi(data: Path, start: str, frequencies: str) -> Case:
    """Time-domain records of another code, with an unknown wavelet."""
    truth, first = (np.load(data / f"marmousi_40m_{name}.npy") for name in ("true", start))
    flags = f"--frequencies {frequencies} --bounds 1400,5000 --fix-above 320"
    return Case(data / "marmousi_shots.sgy", truth, first, 40.0, flags)


def spoiled(case: Case, out: Path) -> Case:
    """White noise 10 dB below each shot, and one trace in twenty replaced by a loud burst of it."""
    rng, path = np.random.default_rng(0), out / "spoiled.sgy"
    shutil.copyfile(case.shots, path)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        traces, shots = file.trace.raw[:], file.attributes(segyio.TraceField.FieldRecord)[:]
        for shot in np.unique(shots):
            own = traces[shots == shot]
            noise = np.sqrt(np.mean(own**2)) * rng.standard_normal(own.shape)
            wild = rng.random((len(own), 1)) < 0.05
            traces[shots == shot] = np.where(wild, 10 * noise, own + 10**-0.5 * noise)
        file.trace[:] = traces
    return dataclasses.replace(case, shots=path)


def overthrust(data: Path, out: Path) -> Case:
    """The Overthrust slice at 100 m, from a start that rises linearly with depth."""
    fine = np.loadtxt(data / "overthrust_25m.dat", delimiter=",")
    fine = 1 / scipy.ndimage.uniform_filter(1 / fine, 3)[::2, ::2]
    start = 2882.2 + 0.8 * np.arange(0, 5001, 100).clip(0, 3800)
    return simulated(fine, 50.0, start, [2, 3, 4, 5], (2000, 6500), out / "overthrust.npz")


def lens(out: Path) -> Case:
    """A slow lens under dipping layers, from a linear start that is a tenth too fast."""
    z, x = 15.0 * np.mgrid[:101, :361]
    layers = 120 * np.tanh(3 * np.sin((z + 0.08 * x) / 70))
    fine = (
        1800 + 0.9 * z + layers - 500 * np.exp(-(((z - 600) / 200) ** 2) - ((x - 2600) / 700) ** 2)
    )
    start = 1800 + 1.3 * z[::2, 0]
    return simulated(fine, 15.0, start, [4, 6, 8, 11], (1400, 4500), out / "lens.npz")


def simulated(
    fine: np.ndarray, h: float, profile: np.ndarray, hertz: list[int], bounds: tuple, path: Path
) -> Case:
    """A surface survey on a grid twice as fine as the inversion's."""
    grid = jaxinv.Grid(fine.shape, h)
    line = np.stack([np.full(fine.shape[1], 2 * h), grid.axes[1]], axis=1)
    survey = jaxinv.Survey(line[4::10], line[2::4])
    data = jaxinv.simulate(jaxinv.Helmholtz(grid, bounds[1]), fine.astype("f4"), survey, hertz)
    io.write_shots(path, io.Shots(survey, hertz, data))
    truth = fine[::2, ::2]
    start = np.broadcast_to(profile[:, None], truth.shape)
    return Case(path, truth, start, 2 * h, "--bounds {},{}".format(*bounds))


CASES: dict[str, Callable[[Path, Path], Case]] = {
    "smooth": lambda data, _: marmousi(data, "smooth", "2,3,4,5.5,7"),
    "linear": lambda data, _: marmousi(data, "linear", "3,4,5.5,7"),
    "spoiled": lambda data, out: spoiled(CASES["smooth"](data, out), out),
    "overthrust": overthrust,
    "lens": lambda _, out: lens(out),
}


def invert(case: Case, flags: str, out: Path) -> np.ndarray:
    np.save(start := out.with_suffix(".npy"), case.start)
    words = f"--spacing {case.spacing} {case.flags} {flags} --overwrite".split()
    with contextlib.redirect_stdout(sys.stderr):
        if status := cli.main(["invert", str(case.shots), str(start), "--out", str(out), *words]):
            raise SystemExit(status)
    return np.load(out / "model.npy")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.starts", description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS)[:3])
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    print("| Case | Method | Error ratio | Seconds |\n|---|---|---|---|")
    for name in options.cases:
        case = CASES[name](options.data, options.out)
        panels = {"Truth": case.truth, "Start": case.start}
        for method in options.methods:
            began = time.perf_counter()
            model = invert(case, METHODS[method], options.out / f"{name}-{method}")
            ratio = np.linalg.norm(model - case.truth) / np.linalg.norm(case.start - case.truth)
            print(
                f"| {name} | {method} | {ratio:.3f} | {time.perf_counter() - began:.0f} |",
                flush=True,
            )
            panels[f"{method}: {ratio:.2f}"] = model
        grid, limits = jaxinv.Grid(case.truth.shape, case.spacing), np.quantile(case.truth, [0, 1])
        plot.model(panels, grid, limits=tuple(limits)).savefig(options.out / f"{name}.png")


if __name__ == "__main__":
    main()
