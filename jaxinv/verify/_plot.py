"""The picture of a report."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._report import Mismatch, Order, Report


def draw(report: Report) -> Figure:
    orders = [check for check in report if isinstance(check, Order)]
    errors = [check for check in report if isinstance(check, Mismatch)]
    count = (bool(orders) + bool(errors)) or 1
    size = 6 * count, max(4 if orders else 1.5, 1 + 0.22 * len(errors))
    figure, axes = plt.subplots(1, count, figsize=size, layout="constrained", squeeze=False)
    if orders:
        _remainders(axes[0, 0], orders)
    if errors:
        _errors(axes[0, -1], errors)
    return figure


def _remainders(ax: Axes, checks: list[Order]) -> None:
    for check in checks:
        shown = np.where(check.remainders > 0, check.remainders, np.nan)
        style = "o-" if check.passed else "x--"
        (line,) = ax.loglog(check.steps, shown, style, markersize=4, label=f"{check.name}: {check}")
        ax.axhline(check.floor, color=line.get_color(), linestyle=":", linewidth=0.8)
    ax.set(xlabel="Step", ylabel="Remainder (dotted: rounding)")
    ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)


def _errors(ax: Axes, checks: list[Mismatch]) -> None:
    rows, least = np.arange(len(checks)), 1e-17
    errors = np.nan_to_num([check.error for check in checks], nan=1, posinf=1).clip(least)
    colours = ["tab:green" if check.passed else "tab:red" for check in checks]
    ax.barh(rows, errors, left=least, color=colours, log=True)
    ax.plot([check.tolerance for check in checks], rows, "k|", markersize=12)
    ax.set_yticks(rows, [check.name for check in checks], fontsize="small")
    ax.set(xlabel="Relative error (black: tolerance)", ylim=(len(checks) - 0.5, -0.5))
