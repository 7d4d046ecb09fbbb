"""Counts and rates against time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rfssa_core._base import checks
from rfssa_core._model.record import model_of

from . import curves, style

_MOST_SHOWN = 6


def variables(result: xr.Dataset, show: Any) -> list[str]:
    """The names to draw."""
    known = [str(name) for name, values in result.data_vars.items() if values.dtype.kind in "iuf"]
    if show is not None:
        names = [show] if isinstance(show, str) else list(show)
        for name in names or [None]:
            if name not in known:
                raise ValueError(f"there is no variable {name!r} to draw. {checks.choices(name, known)}")
        return names
    try:
        network = model_of(result)
        changing = [name for name in network.species if name in known and name not in network.buffered]
    except (ValueError, AttributeError):  # no record, one that holds a Python function, or one of several cases
        changing = [name for name in known if result[name].dtype.kind == "i"]
    return (changing or known)[:_MOST_SHOWN]


def _course(ax: Axes, values: xr.DataArray, i: int, label: str) -> str:
    """Draw one variable, and return what the drawing means."""
    t, colour = values["time"].values, style.colour(i)
    steps = "steps-post" if values.dtype.kind == "i" or "event" in values.dims else "default"
    if "statistic" in values.dims:
        middle, spread = values.sel(statistic="mean").values, np.sqrt(values.sel(statistic="variance").values)
        low, high, meaning = middle - spread, middle + spread, "mean ± standard deviation"
    else:
        runs = np.atleast_2d(values.transpose(..., values["time"].dims[0]).values)
        if len(runs) < 5:
            for line in ax.plot(t, runs.T, drawstyle=steps, linewidth=1, color=colour)[:1]:
                line.set_label(label)
            return ""
        ax.plot(t, runs[:3].T, color=colour, drawstyle=steps, linewidth=0.6, alpha=0.6)
        low, middle, high = np.quantile(runs, [0.05, 0.5, 0.95], axis=0)
        meaning = f"median and 5–95% of {len(runs):,} runs, with three of them"
    ax.fill_between(t, low, high, color=colour, alpha=0.18, linewidth=0)
    ax.plot(t, middle, linewidth=2, label=label, **style.curve(i))
    return meaning


def draw(ax: Axes, drawn: Mapping[str, xr.DataArray]) -> None:
    """Time courses or, where the runs are seen at one time, their histograms."""
    names = dict.fromkeys(style.plain(values.name or "value") for values in drawn.values())
    counts = all(values.dtype.kind == "i" for values in drawn.values())
    what = ", ".join(names) if len(names) == 1 or not counts else "count"
    what = f"count of {what}" if counts and len(names) == 1 else what
    for values in drawn.values():
        if extra := set(values.dims) - {"run", "time", "event", "statistic"}:
            raise ValueError(f"cannot draw over the dimension {extra.pop()!r}; select one of its entries first")
    if all(values.coords.get("time", np.array(0)).size == 1 for values in drawn.values()):
        if any("statistic" in values.dims for values in drawn.values()):
            raise ValueError("a summary at one time is just two numbers; print it, or simulate without summary=True")
        curves.density(ax, {label: values.values for label, values in drawn.items()}, {}, what)
        for label, values in drawn.items():
            if never := np.isinf(values.values).mean():
                style.caution(ax, f"{label}: {never:.1%} of the runs are infinite, and not shown")
        return
    meanings = [_course(ax, values, i, label) for i, (label, values) in enumerate(drawn.items())]
    style.finish(ax, "time", what)
    style.room_for_legend(ax, 0.1 * (any(meanings) + math.ceil(len(drawn) / 3)))
    ax.legend(
        loc="upper left", ncols=3, frameon=False, fontsize=9, title=max(meanings), title_fontsize=8, alignment="left"
    )
