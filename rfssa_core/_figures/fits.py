"""Fits over their data, as the instrument sees both. Data that several fits share are drawn once."""

import itertools
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.request import Level
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats

from . import bursts, choices, dwells, records, style
from .expected import Expected, expectations, normal_scores

Fits = Mapping[str, FittedModel]  # A fit without a label goes by its name.

# These are the panels, with their titles.
VIEWS = {"histogram": "Density", "survival": "Survival", "autocorrelation": "Autocorrelation", "residuals": "Residuals"}
_RAW_VIEWS = {
    "path": "The fit over the record",
    "histogram": "Signal",
    "autocorrelation": "Autocorrelation",
    "residuals": "Residuals",
}

_QUANTILES = 41


class _Measured(NamedTuple):
    """The data at one substrate level, in seconds."""

    points: style.Points
    edges: Floats
    identity: Hashable


class _ShownFigure(Figure):
    """A figure that Jupyter shows without pyplot, and so only once."""

    def _repr_png_(self) -> bytes:
        return style.png(self)


def overview(fit: FittedModel) -> Figure:
    """Draw all four panels."""
    figure = _ShownFigure()
    is_raw = isinstance(fit.problem.data, Traces)
    views = _RAW_VIEWS if is_raw else VIEWS
    for ax, view in zip(style.lay_out(figure, list(views.values()), 2), views, strict=True):
        (draw_raw if is_raw else draw)(ax, {"": fit}, view)
    return figure


def draw(ax: Axes, fits: Fits, view: str) -> None:
    """Draw one panel of fits to dwell times."""
    if view == "residuals":
        _draw_residuals(ax, fits)
        return
    history = choices.current().history
    measured = {label: _measure(fit, view) for label, fit in fits.items()}
    identities = [each.identity for by_level in measured.values() for each in by_level.values()]
    new_levels = itertools.count()
    for i, (label, fit) in enumerate(fits.items()):
        name = label or style.plain(fit.name)
        # With one substrate level, the colour tells the fits apart. With several, it tells the levels apart.
        has_levels = len(measured[label]) > 1
        line: style.Look = {"linewidth": 1.2, "linestyle": style.dashes(history.fits)}
        for level, data in measured[label].items():
            if data.identity not in history.data_colours:
                if has_levels:
                    look = style.dots(next(new_levels))
                else:
                    look = style.SHARED_DATA if identities.count(data.identity) > 1 else style.dots(i)
                text = "data" if level is None else f"substrate {level:g}"
                if history.fits or len(set(identities)) > len(measured[label]):  # There are other data too.
                    text = f"{name}: {text}"
                style.error_bars(ax, dwells.in_unit(view, data.points), look, text, log=view != "autocorrelation")
                history.data_colours[data.identity] = look["color"]
            x, y, _ = dwells.in_unit(view, _curve(expectations(fit)[level], data, view))
            if has_levels:
                ax.plot(x, y, color=history.data_colours[data.identity], **line)
        text = f"{name}, simulated" if fit.problem.by_moments else name
        if has_levels:
            ax.plot([], [], color="0.3", label=text, **line)
        else:
            ax.plot(x, y, color=style.colour(i), label=text, **line)
        history.fits += 1
    if view == "autocorrelation":
        style.room_for_legend(ax, 0.25)
    style.finish(ax, *dwells.axes_for(view))


def draw_raw(ax: Axes, fits: Fits, view: str | Iterable[str] | None) -> None:
    """Draw one panel of fits to raw traces. Any other view names what to draw of the hidden path."""
    if view == "residuals":
        _draw_residuals(ax, fits)
        return
    data = _traces_of(next(iter(fits.values())))
    if any(_identity(*_traces_of(fit).traces) != _identity(*data.traces) for fit in fits.values()):
        raise ValueError("these fits are to different records; give each an ax= of its own")
    history = choices.current().history
    is_new = _identity(*data.traces) not in history.data_colours
    history.data_colours[_identity(*data.traces)] = None
    if not is_new:
        fits = {label or style.plain(fit.name): fit for label, fit in fits.items()}
    if view in ("histogram", "autocorrelation"):
        simulated = {f"simulated from {label or 'the fit'}": _simulated_traces(fit) for label, fit in fits.items()}
        are_bursts = not data.frame and next(iter(fits.values())).problem.request.levels
        pictures = bursts if are_bursts else records
        draw_both = pictures.histogram if view == "histogram" else pictures.autocorrelation
        draw_both(ax, {"data": data} if is_new else {}, simulated, like=data)
    else:
        longest = int(np.argmax([len(trace) for trace in data.traces]))
        records.paths(ax, {label: fit.path(longest) for label, fit in fits.items()}, view, with_record=is_new)


def _traces_of(fit: FittedModel) -> Traces:
    assert isinstance(fit.problem.data, Traces)
    return fit.problem.data


def _simulated_traces(fit: FittedModel) -> Traces:
    simulated = fit.simulate(seed=0)
    assert isinstance(simulated, Traces)
    return simulated


def _identity(*arrays: Floats) -> Hashable:
    return hash(tuple(array.tobytes() for array in arrays))


def _measure(fit: FittedModel, view: str) -> dict[Level, _Measured]:
    found = {}
    instrument = fit.problem.instrument
    for level in expectations(fit):
        series = fit.problem.series[level]
        points = dwells.measure(view, series.traces, instrument)
        edges = np.zeros(0)
        if view != "autocorrelation":
            edges = dwells.edges_for(np.concatenate(series.traces), instrument)
        found[level] = _Measured(points, edges, _identity(points.x, points.y))
    return found


def _curve(model: Expected, data: _Measured, view: str) -> style.Points:
    x = data.points.x
    if view == "autocorrelation":
        y = model.autocorrelation[x.astype(int) - 1]
    else:
        y = model.survival(x) if view == "survival" else -np.diff(model.survival(data.edges)) / np.diff(data.edges)
        lowest_point = np.nanmin(np.append(data.points.y, 1))
        y = np.where(y > 0.01 * lowest_point, y, np.nan)  # A poor fit must not squeeze the data.
    return style.Points(x, y, np.zeros(x.size))


def _draw_residuals(ax: Axes, fits: Fits) -> None:
    """Draw the scores' quantiles against normal ones, with the standard error of a quantile."""
    is_first = not ax.has_data()
    for i, (label, fit) in enumerate(fits.items()):
        scores = normal_scores(fit)
        normal = np.linspace(1, -1, _QUANTILES) * ndtri(min(2 / scores.size, 0.2))
        error = np.sqrt(2 * np.pi * ndtr(normal) * ndtr(-normal) / scores.size) * np.exp(normal**2 / 2)
        if is_first and i == 0:
            ax.plot(normal, normal, color="0.3", linewidth=1, label="a perfect fit")
        points = style.Points(normal, np.quantile(scores, ndtr(normal)), error)
        style.error_bars(ax, points, style.dots(i), label or ("data" if is_first else style.plain(fit.name)))
    style.finish(ax, "normal quantile", "quantile of the residuals")
