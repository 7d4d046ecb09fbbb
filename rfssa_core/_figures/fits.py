"""A fit: the data against the model, as the instrument sees both."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from rfssa_core._analysis.fitting.result import Fit
from rfssa_core._analysis.observations.instrument import Instrument, between
from rfssa_core._analysis.solver.chain import Moments, Spectrum
from rfssa_core._analysis.statistics.series import autocorrelation
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.checks import Floats
from rfssa_core._engine.simulation import turnover_times

from . import dwells, records, style

VIEWS = {"histogram": "Density", "survival": "Survival", "autocorrelation": "Autocorrelation", "residuals": "Residuals"}
RAW_VIEWS = {"path": "The fit over the record", "histogram": "Signal", "autocorrelation": "Autocorrelation"}
RAW_VIEWS["residuals"] = "Residuals"

Expected = tuple[Callable[[Floats], Floats], Floats]  # the survival, and the autocorrelation at lags 1 to 100


class _ShownFigure(Figure):
    """Jupyter shows it without pyplot, and so only once."""

    def _repr_png_(self) -> bytes:
        return style.png(self)


def _exact(spectrum: Spectrum, instrument: Instrument, times: Floats) -> Expected:
    high = instrument.window[1]

    def since(t: Floats) -> Floats:
        return (t - instrument.dead_time).clip(0, high)[:, None]

    edges = dwells.edges_for(np.append(times, 3 * times.max()), instrument, 600)
    shares = between(spectrum.rates, since(edges[:-1]), since(edges[1:]))
    shares[-1] = between(spectrum.rates, since(edges)[-2], high)
    centres = (edges[:-1] + edges[1:]) / 2
    if instrument.frame:
        centres[0] = np.round(centres[0] / instrument.frame) * instrument.frame
    first, timed, squared = (spectrum.kernel(centres**n @ shares) for n in range(3))
    moments = Moments(spectrum.start, (first, timed, squared), spectrum.one)
    correlation = moments.covariances(100) / moments.mean_and_variance()[1]
    return lambda t: (between(spectrum.rates, since(t), high) @ spectrum.amplitudes()).real, correlation


def _simulated(fit: Fit, level: float | None) -> Expected:
    tau = turnover_times(fit.network(level), 300_000, seed=0, progress=False).values
    ordered = np.sort(tau)
    return lambda t: 1 - np.searchsorted(ordered, t) / (tau.size + 1), autocorrelation(tau, 100).values[1:]


def _expectations(fit: Fit) -> dict[float | None, Expected]:
    problem = fit._problem
    levels = {level: times for level, each in problem.series.items() if (times := np.concatenate(each.traces)).any()}
    if problem.family.by_moments:
        return {level: _simulated(fit, level) for level in levels}
    spectra = problem.spectra(dict(fit.params), fit._estimate.size)
    return {level: _exact(spectra[level], problem.instrument, times) for level, times in levels.items()}


def _residuals(ax: Axes, fit: Fit, expected: dict[float | None, Expected]) -> None:
    problem = fit._problem
    if problem.family.by_moments:
        chances = [survival(problem.series[level].times) for level, (survival, _) in expected.items()]
        scores = -ndtri(np.concatenate(chances).clip(1e-12, 1 - 1e-12))
    else:
        scores = fit.residuals()
    normal = np.linspace(1, -1, 41) * ndtri(min(2 / scores.size, 0.2))
    error = np.sqrt(2 * np.pi * ndtr(normal) * ndtr(-normal) / scores.size) * np.exp(normal**2 / 2)  # of a quantile
    ax.plot(normal, normal, color=style.colour(0), linewidth=1, label="a perfect fit")
    style.error_bars(ax, normal, np.quantile(scores, ndtr(normal)), error, 0, "data")
    style.finish(ax, "normal quantile", "quantile of the residuals")


def draw(ax: Axes, fit: Fit, view: str, expected: dict[float | None, Expected] | None = None) -> None:
    problem, expected = fit._problem, expected or _expectations(fit)
    if view == "residuals":
        return _residuals(ax, fit, expected)
    for i, (level, (survival, correlation)) in enumerate(expected.items()):
        traces = problem.series[level].traces
        x, y, error = dwells.measure(view, traces, problem.instrument)
        if view == "autocorrelation":
            model = correlation[x.astype(int) - 1]
        else:
            edges = dwells.edges_for(np.concatenate(traces), problem.instrument)
            model = survival(x) if view == "survival" else -np.diff(survival(edges)) / np.diff(edges)
            model = np.where(model > 0.01 * np.nanmin(np.append(y, 1)), model, np.nan)
        label = "data" if level is None else f"substrate {level:g}"
        style.error_bars(ax, x, y, error, i, label, log=view != "autocorrelation")
        ax.plot(x, model, color=style.colour(i), linewidth=1)
    style.key(ax, fit.name + ", simulated" * problem.family.by_moments, range(len(expected)))
    if view == "autocorrelation":
        style.room_for_legend(ax, 0.25)
    style.finish(ax, *dwells.AXES[view])


def draw_raw(ax: Axes, fit: Fit, view: Any, again: Any = None) -> None:
    """``again`` is a record simulated from the fit."""
    if view == "residuals":
        _residuals(ax, fit, {})
    elif view in ("histogram", "autocorrelation"):
        getattr(records, view)(ax, {"data": fit.data, "simulated from the fit": again or fit.simulate(seed=0)})
    else:
        records.path(ax, fit.path(int(np.argmax([len(trace) for trace in fit.data.traces]))), view)


def overview(fit: Fit) -> Figure:
    if isinstance(fit.data, Traces):
        figure, again = _ShownFigure(), fit.simulate(seed=0)
        for ax, view in zip(style.lay_out(figure, list(RAW_VIEWS.values()), 2), RAW_VIEWS, strict=True):
            draw_raw(ax, fit, view, again)
        return figure
    figure, expected = _ShownFigure(), _expectations(fit)
    for ax, view in zip(style.lay_out(figure, list(VIEWS.values()), 2), VIEWS, strict=True):
        draw(ax, fit, view, expected)
    return figure
