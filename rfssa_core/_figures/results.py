"""Counts and rates against time."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rfssa_core._base import checks
from rfssa_core._model.network import Network
from rfssa_core._model.record import model_of

from . import choices, curves, style

_MOST_SHOWN = 6
_FEWEST_FOR_BAND = 5  # Fewer runs than this are each drawn.
_LEGEND_COLUMNS = 3


def variables(result: xr.Dataset, show: str | Iterable[str] | None) -> list[str]:
    """Return the names to draw."""
    known = [str(name) for name, values in result.data_vars.items() if values.dtype.kind in "iuf"]
    if show is None:
        return (_changing_species(result, known) or known)[:_MOST_SHOWN]
    names = [show] if isinstance(show, str) else list(show)
    if not names:
        raise ValueError(f"there is no variable to draw. {checks.choices(None, known)}")
    for name in names:
        if name not in known:
            raise ValueError(f"there is no variable {name!r} to draw. {checks.choices(name, known)}")
    return names


def draw(ax: Axes, drawn: Mapping[str, xr.DataArray]) -> None:
    """Draw time courses or, where the runs are seen at one time, their histograms."""
    for values in drawn.values():
        extra = set(values.dims) - {"run", "time", "event", "statistic"}
        if extra:
            raise ValueError(f"cannot draw over the dimension {extra.pop()!r}; select one of its entries first")
    quantity = _quantity(list(drawn.values()))
    if all(values.coords.get("time", np.array(0)).size == 1 for values in drawn.values()):
        _draw_histograms(ax, drawn, quantity)
        return
    unit = choices.model_time_unit()
    if unit:
        drawn = {label: values.assign_coords(time=unit.per_second * values["time"]) for label, values in drawn.items()}
    meanings = [_draw_course(ax, values, i, label) for i, (label, values) in enumerate(drawn.items())]
    style.finish(ax, f"time ({unit.name})" if unit else "time", quantity)
    title = max(meanings)
    legend_rows = math.ceil(len(drawn) / _LEGEND_COLUMNS) + (1 if title else 0)
    style.room_for_legend(ax, 0.1 * legend_rows)
    ax.legend(
        loc="upper left",
        ncols=_LEGEND_COLUMNS,
        frameon=False,
        fontsize=style.LEGEND_SIZE,
        title=title,
        title_fontsize=8,
        alignment="left",
    )


def _changing_species(result: xr.Dataset, known: list[str]) -> list[str]:
    try:
        network = model_of(result)
    except ValueError:  # It has no record, or one that holds a Python function.
        network = None
    if not isinstance(network, Network):
        return [name for name in known if result[name].dtype.kind == "i"]
    return [name for name in network.species if name in known and name not in network.buffered]


def _quantity(arrays: list[xr.DataArray]) -> str:
    names = list(dict.fromkeys(style.plain(values.name or "value") for values in arrays))
    if any(values.dtype.kind != "i" for values in arrays):
        return ", ".join(names)
    return f"count of {names[0]}" if len(names) == 1 else "count"


def _draw_histograms(ax: Axes, drawn: Mapping[str, xr.DataArray], quantity: str) -> None:
    if any("statistic" in values.dims for values in drawn.values()):
        raise ValueError("a summary at one time is just two numbers; print it, or simulate without summary=True")
    curves.density(ax, {label: values.values for label, values in drawn.items()}, {}, quantity)
    for label, values in drawn.items():
        infinite = np.isinf(values.values).mean()
        if infinite:
            style.caution(ax, f"{label}: {infinite:.1%} of the runs are infinite, and not shown")


def _draw_course(ax: Axes, values: xr.DataArray, i: int, label: str) -> str:
    """Draw one variable, and return what the drawing means."""
    time = values["time"].values
    colour = style.colour(i)
    drawstyle = "steps-post" if values.dtype.kind == "i" or "event" in values.dims else "default"
    if "statistic" in values.dims:
        middle = values.sel(statistic="mean").values
        spread = np.sqrt(values.sel(statistic="variance").values)
        low = middle - spread
        high = middle + spread
        meaning = "mean ± standard deviation"
    else:
        runs = np.atleast_2d(values.transpose(..., values["time"].dims[0]).values)
        if len(runs) < _FEWEST_FOR_BAND:
            lines = ax.plot(time, runs.T, drawstyle=drawstyle, linewidth=1, color=colour)
            if lines:
                lines[0].set_label(label)
            return ""
        ax.plot(time, runs[:3].T, color=colour, drawstyle=drawstyle, linewidth=0.6, alpha=0.6)
        low, middle, high = np.quantile(runs, [0.05, 0.5, 0.95], axis=0)
        meaning = f"median and 5–95% of {len(runs):,} runs, with three of them"
    ax.fill_between(time, low, high, color=colour, alpha=0.18, linewidth=0)
    ax.plot(time, middle, linewidth=2, label=label, **style.curve(i))
    return meaning
