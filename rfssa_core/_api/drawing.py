"""Find out what ``rf.plot`` was given, and draw the usual picture of that."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from rfssa_core._analysis.dwell_times import DwellData, DwellTimes
from rfssa_core._analysis.solver.solution import Solution
from rfssa_core._analysis.statistics.michaelis_menten import LineweaverBurk
from rfssa_core._analysis.statistics.shuffles import MemoryTest
from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._base.immutable import Immutable
from rfssa_core._figures import choices, curves, dwells, fits, records, results, statistics, style, turnovers

from .fit_result import Fit, fitted_model
from .verdict import Verdict

Item = TypeVar("Item")
Show = str | Iterable[str] | None
# A drawer is given things of one kind by their labels. A single thing has an empty label.
Drawer = Callable[[Axes, dict[Any, Any], Show], None]


def draw(x: object, show: Show, ax: Axes | None, *, color: object, label: object, bins: object, unit: object) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    given = _by_label(x)
    if label is not None:
        if list(given) != [""]:
            raise ValueError(
                "label= names one thing; several take their labels from a dict's keys, or from their cases"
            )
        given = {str(label): x}
    drawers = {_drawer_for(item) for item in given.values()}
    if len(drawers) != 1:
        raise ValueError("a dict to draw must hold one or more things of the same kind")
    drawer = drawers.pop()
    items = {}
    for key, item in given.items():
        is_substrate = drawer is _turnovers and not isinstance(key, str)
        items[key if is_substrate else style.plain(key)] = item
    target = ax or style.lay_out(pyplot.figure(), [""], columns=1)[0]
    try:
        with choices.chosen(target, color, bins, unit):
            drawer(target, items, show)
    except BaseException:
        if ax is None:
            pyplot.close(style.figure_of(target))
        raise
    return target


def _by_label(x: object) -> Mapping[object, object]:
    if isinstance(x, xr.Dataset | xr.DataArray):
        if "case" in x.dims:
            return {label: x.isel(case=i) for i, label in enumerate(x["case"].values.tolist())}
        return {"": x}
    return x if isinstance(x, Mapping) else {"": x}


def _drawer_for(x: object) -> Drawer:
    if isinstance(x, xr.Dataset):
        return _path if x.attrs.get("kind") == "path" else _simulations
    if isinstance(x, xr.DataArray):
        return _drawer_for_array(x)
    if isinstance(x, pd.DataFrame) and "delta_aic" in x:
        return _ranking
    if isinstance(x, pd.DataFrame) and "memory" in x and x.index.name == "turnovers":
        return _power
    for kind, drawer in _DRAWERS:
        if isinstance(x, kind):
            return drawer
    hint = "; simulate it first" if isinstance(x, Immutable) else ""
    raise ValueError(f"rf.plot draws results, dwell times, solutions and fits, not a {type(x).__name__}{hint}")


def _drawer_for_array(x: xr.DataArray) -> Drawer:
    if x.dims == ("turnover",) and x.name == "turnover_time" and "model" in x.attrs:
        return _turnovers
    if x.ndim == 1 and x.name in ("turnover_time", "waiting_time"):
        return _dwells
    if x.ndim == 1 and x.name in statistics.ARRAY_NAMES:
        return _statistics
    return _numbers if x.dims == ("turnover",) else _variables


def _view(show: Show, known: Iterable[str]) -> str:
    """Check the user's choice of picture. The default is the first."""
    views = list(known)
    if show is None:
        return views[0]
    if not isinstance(show, str) or show not in views:
        raise ValueError(f"there is no picture {show!r} of this. {checks.choices(show, views)}")
    return show


def _only(ax: Axes, items: dict[str, Item]) -> Item:
    """Return the one thing that fills a panel. Its label becomes the title."""
    if len(items) > 1:
        kind = type(next(iter(items.values()))).__name__
        raise ValueError(
            f"got {len(items)} {kind} objects, but this picture shows only one. Call rf.plot once for each, with an "
            "ax= of its own."
        )
    ((label, item),) = items.items()
    ax.set_title(ax.get_title() or label, fontsize=style.TITLE_SIZE)
    return item


def _simulations(ax: Axes, items: dict[str, xr.Dataset], show: Show) -> None:
    drawn = {}
    for label, result in items.items():
        names = results.variables(result, show)
        for name in names:
            key = label if label and len(names) == 1 else f"{style.plain(name)} {label}".strip()
            drawn[key] = result[name]
    results.draw(ax, drawn)


def _variables(ax: Axes, items: dict[str, xr.DataArray], show: Show) -> None:
    if show is not None:
        raise ValueError("this is one variable already, so there is nothing to choose")
    results.draw(ax, {label or style.plain(values.name or "value"): values for label, values in items.items()})


def _numbers(ax: Axes, items: dict[str, ArrayLike], show: Show) -> None:
    """Give bare numbers a plain histogram, unless a picture of dwell times or a unit of time is asked for."""
    if show is None and choices.model_time_unit() is None:
        curves.density(ax, {label: checks.vector("what is drawn", x) for label, x in items.items()}, {}, "value")
    else:
        _dwells(ax, items, show)


def _turnovers(ax: Axes, items: dict[str | int, xr.DataArray], show: Show) -> None:
    runs = {label or "simulated": tau for label, tau in items.items()}
    if show in (None, "histogram"):
        turnovers.histogram(ax, runs, solved=True)
    elif show == "autocorrelation":
        turnovers.autocorrelation(ax, runs, solved=True)
    else:
        _dwells(ax, {str(label): tau for label, tau in items.items()}, show)


def _dwells(ax: Axes, items: dict[str, DwellData], show: Show) -> None:
    view = _view(show, [*dwells.VIEWS, "trace", "adjacent"])
    has_unit = choices.current().unit is not None
    if view == "adjacent":
        dwells.adjacent(ax, _only(ax, items))
        return
    groups = {name: group for label, data in items.items() for name, group in dwells.by_level(data, label).items()}
    if view == "trace":
        dwells.trace(ax, groups)
    else:
        dwells.distribution(ax, groups, view)
    if any(getattr(data, "name", "") == "waiting_time" for data in items.values()):
        for axis in (ax.xaxis, ax.yaxis):  # These are of any reaction, and in the model's own unit.
            text = axis.get_label_text() if has_unit else axis.get_label_text().split(" (")[0]
            axis.set_label_text(text.replace("dwell", "waiting").replace("turnover", "firing"))


def _fit(ax: Axes, items: dict[str, Fit], show: Show) -> None:
    fitted = {label: fitted_model(fit) for label, fit in items.items()}
    are_raw = {isinstance(fit.data, Traces) for fit in items.values()}
    if len(are_raw) > 1:
        raise ValueError("fits to dwell times and to raw traces cannot share a panel; give each an ax= of its own")
    if are_raw.pop():
        fits.draw_raw(ax, fitted, show)
    else:
        fits.draw(ax, fitted, _view(show, fits.VIEWS))


def _path(ax: Axes, items: dict[str, xr.Dataset], show: Show) -> None:
    records.paths(ax, {"": _only(ax, items)}, show)


def _traces(ax: Axes, items: dict[str, Traces], show: Show) -> None:
    view = _view(show, ["trace", "histogram", "autocorrelation"])
    if view == "trace":
        records.trace(ax, _only(ax, items))
    else:
        draw_view = records.histogram if view == "histogram" else records.autocorrelation
        draw_view(ax, items, simulated={}, like=next(iter(items.values())))


def _power(ax: Axes, items: dict[str, pd.DataFrame], show: Show) -> None:
    statistics.power(ax, items, _view(show, statistics.POWER_VIEWS))


def _verdict(ax: Axes, items: dict[str, Verdict], show: Show) -> None:
    verdict = _only(ax, items)
    if isinstance(verdict.data, Traces):
        fits.draw_raw(ax, {"": fitted_model(verdict.best)}, show)
    else:
        fits.draw(ax, {"": fitted_model(verdict.best)}, _view(show, dict.fromkeys(["autocorrelation", *fits.VIEWS])))
    ax.set_title(ax.get_title() or verdict.outcome.replace("_", " "), fontsize=style.TITLE_SIZE)


def _solutions(ax: Axes, items: dict[str, Solution], show: Show) -> None:
    view = _view(show, dwells.VIEWS)
    statistics.solutions(ax, {label or "solver": solution for label, solution in items.items()}, view)


def _statistics(ax: Axes, items: dict[str, xr.DataArray], show: Show) -> None:
    _view(show, ["values"])
    statistics.arrays(ax, items)


def _memory_test(ax: Axes, items: dict[str, MemoryTest], show: Show) -> None:
    _view(show, ["shuffles"])
    statistics.memory_test(ax, _only(ax, items))


def _lines(ax: Axes, items: dict[str, LineweaverBurk], show: Show) -> None:
    _view(show, ["line"])
    statistics.lineweaver_burk_lines(ax, items)


def _ranking(ax: Axes, items: dict[str, pd.DataFrame], show: Show) -> None:
    statistics.ranking(ax, _only(ax, items), criterion=_view(show, ["aic", "bic"]))


_DRAWERS: list[tuple[type | tuple[type, ...], Drawer]] = [
    (Traces, _traces),
    (DwellTimes, _dwells),
    (Fit, _fit),
    (Solution, _solutions),
    (Verdict, _verdict),
    (MemoryTest, _memory_test),
    (LineweaverBurk, _lines),
    ((np.ndarray, list, tuple, pd.Series), _numbers),
]
