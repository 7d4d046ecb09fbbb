"""Pictures of what the solver and the statistical functions return."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from rfssa_core._analysis.solver.solution import Solution
from rfssa_core._analysis.statistics.michaelis_menten import LineweaverBurk
from rfssa_core._analysis.statistics.shuffles import MemoryTest

from . import choices, curves, dwells, style

# These are the arrays that can be drawn, with the labels of their axes.
ARRAY_NAMES = {
    "autocorrelation": dwells.CORRELATION_LABEL,
    "relative_frequency": "frequency (first bin = 1)",
    "log_likelihood": "log-likelihood − maximum",
}

POWER_VIEWS = {
    "both": "percent",
    "memory": "share of experiments (%)",
    "errors": "relative standard error (%)",
}

_MOST_LAGS = 300
_FALL_AT_95 = 1.92  # The log-likelihood has fallen this far at the ends of a 95% confidence interval.
_LOWEST_SHOWN = 1e-8  # Below this share of a curve's top, the solver's rounding shows.


def solutions(ax: Axes, by_label: Mapping[str, Solution], view: str) -> None:
    means = [solution.mean for solution in by_label.values()]
    if not np.isfinite(means).all():
        raise ValueError("the mean turnover time is infinite, so there is no scale to draw on; use .pdf(t)")
    drawn: dict[str, ArrayLike] = {}
    if view == "autocorrelation":
        x = np.arange(1.0, _MOST_LAGS + 1)
        for label, solution in by_label.items():
            drawn[label] = solution.autocorrelation(_MOST_LAGS)[1:]
    else:
        randomness = max(solution.randomness for solution in by_label.values())
        longest = 15 * max(means) * np.clip(randomness / 2, 1, 10)  # A heavy tail needs a longer axis.
        shortest = 0.01 * min(means)
        if ax.has_data():  # The curve must span the data that are there.
            earliest, latest = ax.dataLim.intervalx / choices.time_unit().per_second
            shortest = min(shortest, earliest) if earliest > 0 else shortest
            longest = max(longest, latest)
        x = np.geomspace(shortest, longest, 200)
        for label, solution in by_label.items():
            y = 1 - solution.cdf(x) if view == "survival" else solution.pdf(x)
            points = dwells.in_unit(view, style.Points(x, np.where(y > _LOWEST_SHOWN * y.max(), y, np.nan), 0 * x))
            drawn[label] = points.y
        x = points.x
    axes = dwells.axes_for(view)
    curves.lines(ax, x, drawn, axes.xlabel, axes.ylabel, log=axes.log)


def arrays(ax: Axes, by_label: Mapping[str, xr.DataArray]) -> None:
    """Draw autocorrelations, histograms, or profiles of the likelihood."""
    for i, (label, values) in enumerate(by_label.items()):
        (dim,) = values.dims
        x = values[dim].values
        xlabel = str(dim)
        if dim == "time" and (unit := choices.model_time_unit()):
            x = unit.per_second * x
            xlabel = f"time ({unit.name})"
        log = ""
        if values.name == "log_likelihood":
            values = values - values.max()
            ax.axhline(
                -_FALL_AT_95, color="0.3", linestyle="--", linewidth=1, label="95% confidence level" if i == 0 else None
            )
            log = "x" if x.max() > 10 * x.min() else ""
        elif values.name == "autocorrelation":
            values = values.where(values["lag"] > 0)
        else:
            log = "y"
        if "standard_error" in values.coords:
            shown = values.where(values > 0) if log else values
            points = style.Points(x, shown.values, values["standard_error"].values)
            style.error_bars(ax, points, style.dots(i), label, bool(log))
        else:
            ax.plot(x, values, label=label, **style.curve(i))
    style.finish(ax, xlabel, ARRAY_NAMES[str(values.name)], log=log)


def memory_test(ax: Axes, test: MemoryTest) -> None:
    marks = {f"as measured: p = {test.p_value:.3g}": test.statistic}
    curves.density(ax, {"shuffled": test.null}, {}, "autocorrelation of the ranks", marks=marks)


def lineweaver_burk_lines(ax: Axes, by_label: Mapping[str, LineweaverBurk]) -> None:
    """Draw the lines down to a fifth of the least Michaelis constant."""
    least_constant = np.nanmin([*(line.michaelis_constant for line in by_label.values()), np.inf])
    x = np.array([0, 5 / least_constant or 1])
    unit = choices.time_unit()
    drawn = {}
    for label, line in by_label.items():
        drawn[f"{label} χ = {line.chi:.4g}".strip()] = unit.per_second * (line.intercept + line.slope * x)
    curves.lines(ax, x, drawn, "1 / substrate", f"mean turnover time ({unit.name})")


def power(ax: Axes, tables: Mapping[str, pd.DataFrame], view: str) -> None:
    """Draw tables of ``rf.power``: the share that finds memory, the parameters' errors, or "both"."""
    series = itertools.count()
    for label, table in tables.items():
        prefix = f"{label}: " if label else ""
        if view != "errors":
            look: style.Look = style.dots(next(series)) | {"linestyle": "-", "linewidth": 2, "markersize": 5}
            ax.plot(table.index, 100 * table["memory"], label=f"{prefix}experiments that find memory", **look)
        if view == "memory":
            continue
        for name, errors in table.drop(columns="memory").items():
            remark = "" if np.isfinite(errors).any() else " (not determined)"
            look = style.dots(next(series)) | {"linestyle": "--", "linewidth": 1}
            shown = errors if view == "errors" else errors.where(errors <= 1)
            ax.plot(table.index, 100 * shown, label=f"{prefix}relative error of {style.plain(name)}{remark}", **look)
    style.finish(ax, "turnovers recorded", POWER_VIEWS[view], log="xy" if view == "errors" else "x")
    if view != "errors":  # The legend goes above 100%, where nothing is drawn.
        ax.set_ylim(-3, 110 + 11 * math.ceil(next(series) / 2))
        ax.set_yticks(range(0, 101, 25))
        ax.legend(loc="upper left", ncols=2, frameon=False, fontsize=style.LEGEND_SIZE, columnspacing=0.8)


def ranking(ax: Axes, table: pd.DataFrame, criterion: str) -> None:
    """Draw a table of ``rf.compare`` as bars, with the best model on top."""
    table = table.sort_values(f"delta_{criterion}", ascending=False)
    gaps = table[f"delta_{criterion}"]
    for i, (has_memory, label) in enumerate([(True, "with memory"), (False, "without")]):
        rows = table["memory"] == has_memory
        ax.barh(np.flatnonzero(rows), gaps[rows], color=style.colour(i), alpha=0.5, label=label)
    for row, (name, gap) in enumerate(gaps.items()):
        ax.text(0, row, f"  {style.plain(name)}: {gap:.1f}", va="center", fontsize=style.LEGEND_SIZE)
    style.finish(ax, f"{criterion.upper()} above the best", "model", "upper right")
    ax.set_yticks([])
