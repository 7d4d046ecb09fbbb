"""``rf.plot``: find out what it was given, and draw the usual picture of that."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.fitting.result import Fit
from rfssa_core._analysis.solver.solution import Solution
from rfssa_core._analysis.statistics.michaelis_menten import LineweaverBurk
from rfssa_core._analysis.statistics.shuffles import MemoryTest
from rfssa_core._analysis.traces import Traces
from rfssa_core._analysis.verdict.result import Verdict
from rfssa_core._base import checks

from . import curves, dwells, fits, records, results, style, turnovers

Items = dict[str, Any]  # by their labels, which are empty for a single one

_STATISTICS = {  # the name of an array, the label of its axis, and the logarithmic axes
    "autocorrelation": ("autocorrelation C", ""),
    "relative_frequency": ("frequency (first bin = 1)", "y"),
    "log_likelihood": ("log-likelihood below its best", ""),
}


def draw(x: Any, show: Any, ax: Axes | None) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    if "case" in getattr(x, "dims", ()) and isinstance(x, xr.Dataset | xr.DataArray):
        x = {label: x.isel(case=i) for i, label in enumerate(x["case"].values.tolist())}
    given = x if isinstance(x, Mapping) and not isinstance(x, xr.Dataset) else {"": x}
    drawers = {_drawer(item) for item in given.values()}
    if len(drawers) != 1:
        raise ValueError("a dict to draw must hold one or more things of the same kind")
    by_substrate = drawers == {_turnovers}
    items = {k if by_substrate and not isinstance(k, str) else style.plain(k): item for k, item in given.items()}
    target = ax or style.lay_out(pyplot.figure(), [""], 1)[0]
    try:
        drawers.pop()(target, items, show)
    except BaseException:
        if ax is None:
            pyplot.close(style.figure_of(target))
        raise
    return target


def _drawer(x: Any) -> Any:
    if isinstance(x, xr.Dataset) and x.attrs.get("kind") == "path":
        return _path
    kinds = {xr.Dataset: _simulations, Traces: _traces, DwellTimes: _dwells, Fit: _fit, Solution: _solutions}
    for kind, drawer in (kinds | {Verdict: _verdict, MemoryTest: _memory_test, LineweaverBurk: _lines}).items():
        if isinstance(x, kind):
            return drawer
    if isinstance(x, xr.DataArray):
        if x.dims == ("turnover",) and x.name == "turnover_time" and "model" in x.attrs:
            return _turnovers
        if x.name in ("turnover_time", "waiting_time") and x.ndim == 1:
            return _dwells
        return (
            _statistics if x.name in _STATISTICS and x.ndim == 1 else _arrays if x.dims != ("turnover",) else _numbers
        )
    if isinstance(x, pd.DataFrame) and "delta_aic" in x:
        return _ranking
    if isinstance(x, np.ndarray | list | tuple | pd.Series):
        return _numbers
    hint = "; simulate it first" if hasattr(x, "_arguments") else ""
    raise ValueError(f"rf.plot draws results, dwell times, solutions and fits, not a {type(x).__name__}{hint}")


def _view(show: Any, known: Iterable[str]) -> str:
    views = list(known)
    if show is not None and (not isinstance(show, str) or show not in views):
        raise ValueError(f"there is no picture {show!r} of this. {checks.choices(show, views)}")
    return show or views[0]


def _only(items: Items) -> Any:
    if len(items) > 1:
        raise ValueError("only one of these fits in a panel; give each an ax= of its own")
    return next(iter(items.values()))


def _simulations(ax: Axes, items: Items, show: Any) -> None:
    drawn: dict[str, xr.DataArray] = {}
    for label, result in items.items():
        names = results.variables(result, show)
        drawn |= {label if label and len(names) == 1 else f"{style.plain(n)} {label}".strip(): result[n] for n in names}
    results.draw(ax, drawn)


def _arrays(ax: Axes, items: Items, show: Any) -> None:
    if show is not None:
        raise ValueError("this is one variable already, so there is nothing to choose")
    results.draw(ax, {label or style.plain(values.name or "value"): values for label, values in items.items()})


def _numbers(ax: Axes, items: Items, show: Any) -> None:
    """Bare numbers get a plain histogram, unless a picture of dwell times is asked for."""
    if show is not None:
        return _dwells(ax, items, show)
    curves.density(ax, {label: checks.vector("what is drawn", x) for label, x in items.items()}, {}, "value")


def _turnovers(ax: Axes, items: Items, show: Any) -> None:
    runs = {label or "simulated": tau for label, tau in items.items()}
    if show in (None, "histogram", "autocorrelation"):
        return (turnovers.autocorrelation if show == "autocorrelation" else turnovers.histogram)(ax, runs, solved=True)
    _dwells(ax, {str(label): tau for label, tau in items.items()}, show)


def _dwells(ax: Axes, items: Items, show: Any) -> None:
    view = _view(show, [*dwells.AXES, "trace", "adjacent"])
    if view == "adjacent":
        return dwells.adjacent(ax, _only(items))
    groups = {name: traces for label, data in items.items() for name, traces in dwells.by_level(data, label).items()}
    if view == "trace":
        dwells.trace(ax, groups)
    else:
        dwells.distribution(ax, groups, view)
    if any(getattr(data, "name", "") == "waiting_time" for data in items.values()):  # in the model's own unit
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_label_text(
                axis.get_label_text().replace("dwell", "waiting").replace("turnover", "firing").split(" (")[0]
            )


def _fit(ax: Axes, items: Items, show: Any) -> None:
    if isinstance((fit := _only(items)).data, Traces):
        return fits.draw_raw(ax, fit, show)
    fits.draw(ax, fit, _view(show, fits.VIEWS))


def _path(ax: Axes, items: Items, show: Any) -> None:
    records.path(ax, _only(items), show)


def _traces(ax: Axes, items: Items, show: Any) -> None:
    view = _view(show, ["trace", "histogram", "autocorrelation"])
    getattr(records, view)(ax, _only(items) if view == "trace" else items)


def _verdict(ax: Axes, items: Items, show: Any) -> None:
    verdict, view = _only(items), _view(show, dict.fromkeys(["autocorrelation", *fits.VIEWS]))
    fits.draw(ax, verdict.best, view)
    ax.set_title(ax.get_title() or verdict.outcome.replace("_", " "), fontsize=10.5)


def _solutions(ax: Axes, items: Items, show: Any) -> None:
    view, solutions = _view(show, dwells.AXES), {label or "solver": each for label, each in items.items()}
    means = [each.mean for each in solutions.values()]
    if not np.isfinite(means).all():
        raise ValueError("the mean turnover time is infinite, so there is no scale to draw on; use .pdf(t)")
    if view == "autocorrelation":
        x = np.arange(1.0, 301)
        drawn = {label: each.autocorrelation(300)[1:] for label, each in solutions.items()}
    else:
        spread = max(each.randomness for each in solutions.values())
        x = np.geomspace(0.01 * min(means), 15 * max(means) * np.clip(spread / 2, 1, 10), 200)
        drawn = {label: 1 - each.cdf(x) if view == "survival" else each.pdf(x) for label, each in solutions.items()}
        drawn = {label: np.where(y > 1e-7 * y.max(), y, np.nan) for label, y in drawn.items()}
    xlabel, ylabel, _, log = dwells.AXES[view]
    curves.lines(ax, x, drawn, xlabel, ylabel, log=log)


def _statistics(ax: Axes, items: Items, show: Any) -> None:
    _view(show, ["values"])
    for i, (label, values) in enumerate(items.items()):
        (dim,), (ylabel, log) = values.dims, _STATISTICS[values.name]
        if values.name == "log_likelihood":
            values = values - values.max()
            ax.axhline(-1.92, color="0.3", linestyle="--", linewidth=1, label=None if i else "95% level")
            log = "x" if values[dim].max() > 10 * values[dim].min() else ""
        values = values.where(values["lag"] > 0) if values.name == "autocorrelation" else values
        if "standard_error" in values.coords:
            shown = values.where(values > 0) if log else values
            style.error_bars(ax, values[dim].values, shown.values, values["standard_error"].values, i, label, bool(log))
        else:
            ax.plot(values[dim], values, label=label, **style.curve(i))
    style.finish(ax, str(dim), ylabel, log=log)


def _memory_test(ax: Axes, items: Items, show: Any) -> None:
    _view(show, ["shuffles"])
    test = _only(items)
    marks = {f"as measured: p = {test.p_value:.3g}": test.statistic}
    curves.density(ax, {"shuffled": test.null}, {}, "autocorrelation of the ranks", marks=marks)


def _lines(ax: Axes, items: Items, show: Any) -> None:
    _view(show, ["line"])
    x = np.array([0, 5 / np.nanmin([*(line.michaelis_constant for line in items.values()), np.inf]) or 1])
    drawn = {f"{label} χ = {line.chi:.4g}".strip(): line.intercept + line.slope * x for label, line in items.items()}
    curves.lines(ax, x, drawn, "1 / substrate", "mean turnover time (s)")


def _ranking(ax: Axes, items: Items, show: Any) -> None:
    table = _only(items)
    column = "delta_" + _view(show, ["aic", "bic"])
    table = table.sort_values(column, ascending=False)
    for i, (memory, label) in enumerate({True: "with memory", False: "without"}.items()):
        ax.barh(
            np.flatnonzero(table["memory"] == memory),
            table[column][table["memory"] == memory],
            color=style.colour(i),
            alpha=0.5,
            label=label,
        )
    for place, (name, gap) in enumerate(table[column].items()):
        ax.text(0, place, f"  {style.plain(name)}: {gap:.1f}", va="center", fontsize=9)
    style.finish(ax, f"{column[-3:].upper()} above the best", "model", "upper right")
    ax.set_yticks([])
