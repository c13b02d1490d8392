"""Pictures in physical units. Each function returns a Matplotlib figure to show, edit or save."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .geometry import Grid, Survey
from .optimize import History

__all__ = ["convergence", "data", "model", "wavefield"]

_WIDTH = 8.0  # inches, for the panels of a figure


def model(
    values: ArrayLike | Mapping[str, ArrayLike],
    grid: Grid,
    *,
    survey: Survey | None = None,
    label: str = "Velocity (m/s)",
    limits: tuple[float, float] | None = None,
    cmap: str = "viridis",
) -> Figure:
    """One model, or several by title on one colour scale. A 3-D model shows its central slices.

    Args:
        survey: drawn over the first model.
        label: the quantity and its unit, for the colour bar.
        limits: the ends of the colour scale. By default, the range of all the models.
    """
    named = values if isinstance(values, Mapping) else {"": values}
    arrays = {title: _on_grid(array, grid) for title, array in named.items()}
    low, high = limits or (np.nanmin(list(arrays.values())), np.nanmax(list(arrays.values())))
    views = [(0, 1)] if grid.ndim == 2 else [(0, 2), (0, 1), (1, 2)]
    aspect = max(grid.shape[down] / grid.shape[across] for down, across in views)
    figure, axes = _panels(len(arrays) * len(views), aspect, 3 if grid.ndim == 3 else None)
    panels = [(title, view) for title in arrays for view in views]
    for index, (ax, (title, view)) in enumerate(zip(axes, panels, strict=True)):
        shown = survey if index < len(views) else None
        image = _section(ax, arrays[title], grid, view, shown, vmin=low, vmax=high, cmap=cmap)
        ax.set_title(title)
        if grid.ndim == 2:
            ax.label_outer()
    if survey is not None:
        figure.legend(handles=axes[0].lines[:], loc="outside lower center", ncols=2, frameon=False)
    figure.colorbar(image, ax=axes, label=label, shrink=0.9, aspect=25)
    return figure


def wavefield(field: ArrayLike, grid: Grid, *, survey: Survey | None = None) -> Figure:
    """The real part of one field on the grid, clipped so that the source does not hide the rest."""
    real = _on_grid(field, grid).real
    clip = float(np.percentile(np.abs(real), 98) or np.abs(real).max() or 1)
    label = "Pressure, real part"
    return model(real, grid, survey=survey, label=label, limits=(-clip, clip), cmap="RdBu_r")


def data(
    observed: ArrayLike,
    predicted: ArrayLike,
    survey: Survey,
    *,
    weights: ArrayLike = 1.0,
    title: str = "",
) -> Figure:
    """Observed against predicted data at one frequency, each of shape (sources, receivers).

    Bands of large phase difference show cycle skipping. Traces of zero weight are left grey.
    """
    seen, made = np.asarray(observed), np.asarray(predicted)
    if seen.shape != survey.shape or made.shape != survey.shape:
        raise ValueError(
            f"The data have shapes {seen.shape} and {made.shape}, but one frequency of this "
            f"survey has {survey.shape}. Pick a frequency, as in data[0]."
        )
    dead = np.broadcast_to(np.asarray(weights) == 0, survey.shape)
    seen, made = np.where(dead, np.nan, seen), np.where(dead, np.nan, made)
    figure, axes = plt.subplots(2, 2, figsize=(_WIDTH + 2, 6.5), layout="constrained")
    figure.suptitle(title)
    clip = np.nanpercentile(np.abs(seen), 90)
    pictures = {
        "Observed": (seen.real, clip, "RdBu_r"),
        "Predicted": (made.real, clip, "RdBu_r"),
        "Phase difference": (np.angle(made * seen.conj(), deg=True), 180, "twilight_shifted"),
    }
    images = []
    for ax, (name, (values, limit, cmap)) in zip(axes.flat, pictures.items(), strict=False):
        images.append(ax.imshow(values, cmap, aspect="auto", vmin=-limit, vmax=limit))
        ax.set(title=name, xlabel="Receiver", ylabel="Source", facecolor="0.6")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(images[1], ax=axes[0], label="Pressure, real part")
    figure.colorbar(images[2], ax=axes[1, 0], label="Degrees")
    _profile(axes[1, 1], seen, made, survey)
    return figure


def convergence(history: History | Mapping[str, History]) -> Figure:
    """The objective and its gradient's norm, of one run or several by name.

    Each stage has an objective of its own, so each is shown as a share of its first value.
    """
    runs = history if isinstance(history, Mapping) else {"": history}
    figure, axes = plt.subplots(2, figsize=(_WIDTH, 5), sharex=True, layout="constrained")
    for number, (name, run) in enumerate(runs.items()):
        stage = np.asarray(run.stage)
        done = np.cumsum(np.asarray(run.iteration) > 0)
        for ax, column in zip(axes, (run.value, run.gradient_norm), strict=True):
            for index in np.unique(stage):
                values = np.asarray(column)[stage == index]
                shares = values / (values[0] or 1)
                label = name if index == stage[0] else None
                ax.semilogy(done[stage == index], shares, ".-", color=f"C{number}", label=label)
            ax.grid(alpha=0.3)
    axes[0].set(ylabel="Objective", title="As a share of its value at the start of each stage")
    axes[1].set(ylabel="Norm of the gradient", xlabel="Iteration")
    axes[1].xaxis.set_major_locator(MaxNLocator(integer=True))
    if any(runs):
        axes[0].legend()
    return figure


def _on_grid(values: ArrayLike, grid: Grid) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != grid.shape or grid.ndim not in (2, 3):
        raise ValueError(
            f"The array has shape {array.shape} and the grid {grid.shape}. They must be the same, "
            "in two or three dimensions."
        )
    return array


def _panels(count: int, aspect: float, columns: int | None) -> tuple[Figure, list[Axes]]:
    """Panels of a given height over width, arranged to fill a landscape page."""
    fits = [n for n in range(1, count + 1) if count % n == 0]
    columns = columns or min(fits, key=lambda n: abs(math.log(count * aspect / n**2 / 0.6)))
    rows = count // columns
    height = min(_WIDTH / columns * aspect, 5 / math.sqrt(rows))
    size = (columns * max(height / aspect, 1.5) + 2, rows * (max(height, 1) + 0.4) + 0.5)
    figure, axes = plt.subplots(rows, columns, figsize=size, layout="compressed", squeeze=False)
    return figure, list(axes.flat)


def _section(
    ax: Axes,
    values: np.ndarray,
    grid: Grid,
    view: tuple[int, int],
    survey: Survey | None,
    **style: Any,
) -> Any:
    """The central slice along two axes, the first of which points down."""
    unit, metres = _length_unit(grid.spacing * max(grid.shape))
    down, across = (grid.axes[axis] / metres for axis in view)
    half = grid.spacing / metres / 2
    extent = (across[0] - half, across[-1] + half, down[-1] + half, down[0] - half)
    centre = tuple(slice(None) if axis in view else n // 2 for axis, n in enumerate(grid.shape))
    image = ax.imshow(values[centre], extent=extent, **style)
    names = ("Depth", "x") if grid.ndim == 2 else ("Depth", "y", "x")
    ax.set(ylabel=f"{names[view[0]]} ({unit})", xlabel=f"{names[view[1]]} ({unit})")
    if survey is not None:
        for name, points, marker, colour, size in (
            ("Receivers", survey.stations()[0], "v", "white", 4),
            ("Sources", survey.sources, "*", "red", 7),
        ):
            y, x = np.asarray(points).T[list(view)] / metres
            ax.plot(x, y, marker, c=colour, ms=size, mec="k", mew=0.3, label=name, clip_on=False)
    return image


def _profile(ax: Axes, seen: np.ndarray, made: np.ndarray, survey: Survey) -> None:
    """The middle one of the live shots, along its line of receivers or else by their number."""
    shots = np.flatnonzero(np.isfinite(seen).any(axis=1))
    shot = shots[len(shots) // 2]
    x = np.broadcast_to(survey.receivers[..., -1], survey.shape)[shot]
    unit, metres = _length_unit(np.ptp(x))
    in_line = (np.diff(x) >= 0).all() and np.ptp(x) > 0
    along = x / metres if in_line else np.arange(len(x))
    ax.plot(along, seen[shot].real, "k", label="Observed")
    ax.plot(along, made[shot].real, "C3--", label="Predicted")
    ax.set(title=f"Source {shot}", ylabel="Pressure, real part")
    ax.set_xlabel(f"x ({unit})" if in_line else "Receiver")
    ax.legend(fontsize="small")


def _length_unit(extent: float) -> tuple[str, float]:
    return ("km", 1e3) if extent >= 2e3 else ("m", 1.0) if extent >= 1 else ("mm", 1e-3)
