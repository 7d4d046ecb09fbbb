"""A fit: the data against the model, as the instrument sees both."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.observations.instrument import Instrument, integral_between
from rfssa_core._analysis.request import Level
from rfssa_core._analysis.solver.chain import Moments, Spectrum
from rfssa_core._analysis.statistics.series import autocorrelation
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats
from rfssa_core._engine.simulation import turnover_times

from . import dwells, records, style

# These are the panels, with their titles.
VIEWS = {"histogram": "Density", "survival": "Survival", "autocorrelation": "Autocorrelation", "residuals": "Residuals"}
_RAW_VIEWS = {
    "path": "The fit over the record",
    "histogram": "Signal",
    "autocorrelation": "Autocorrelation",
    "residuals": "Residuals",
}

_FINE_BINS = 600  # The moments of recorded times are summed over this many bins.
_SIMULATED_TURNOVERS = 300_000  # A fit by moments has no density, so its curves come from this many.
_QUANTILES = 41


class _Expected(NamedTuple):
    survival: Callable[[Floats], Floats]
    autocorrelation: Floats  # This starts at lag 1.


class _ShownFigure(Figure):
    """A figure that Jupyter shows without pyplot, and so only once."""

    def _repr_png_(self) -> bytes:
        return style.png(self)


def overview(fit: FittedModel) -> Figure:
    """Draw all four panels."""
    figure = _ShownFigure()
    if isinstance(fit.problem.data, Traces):
        simulated = _simulated_traces(fit)
        for ax, view in zip(style.lay_out(figure, list(_RAW_VIEWS.values()), 2), _RAW_VIEWS, strict=True):
            draw_raw(ax, fit, view, simulated)
    else:
        expected = _expectations(fit)
        for ax, view in zip(style.lay_out(figure, list(VIEWS.values()), 2), VIEWS, strict=True):
            draw(ax, fit, view, expected)
    return figure


def draw(ax: Axes, fit: FittedModel, view: str, expected: dict[Level, _Expected] | None = None) -> None:
    """Draw one panel of a fit to dwell times."""
    problem = fit.problem
    expected = expected or _expectations(fit)
    if view == "residuals":
        _draw_residuals(ax, _scores_from_simulation(fit, expected) if problem.by_moments else fit.residuals())
        return
    for i, (level, model) in enumerate(expected.items()):
        traces = problem.series[level].traces
        points = dwells.measure(view, traces, problem.instrument)
        if view == "autocorrelation":
            curve = model.autocorrelation[points.x.astype(int) - 1]
        else:
            edges = dwells.edges_for(np.concatenate(traces), problem.instrument)
            curve = model.survival(points.x) if view == "survival" else -np.diff(model.survival(edges)) / np.diff(edges)
            lowest_point = np.nanmin(np.append(points.y, 1))
            curve = np.where(curve > 0.01 * lowest_point, curve, np.nan)  # A poor fit must not squeeze the data.
        label = "data" if level is None else f"substrate {level:g}"
        style.error_bars(ax, points, i, label, log=view != "autocorrelation")
        ax.plot(points.x, curve, color=style.colour(i), linewidth=1)
    style.name_thin_lines(ax, f"{fit.name}, simulated" if problem.by_moments else fit.name, range(len(expected)))
    if view == "autocorrelation":
        style.room_for_legend(ax, 0.25)
    style.finish(ax, *dwells.AXES[view])


def draw_raw(ax: Axes, fit: FittedModel, view: str | Iterable[str] | None, simulated: Traces | None = None) -> None:
    """Draw one panel of a fit to raw traces. Any other view names what to draw of the hidden path."""
    data = fit.problem.data
    assert isinstance(data, Traces)
    if view == "residuals":
        _draw_residuals(ax, fit.residuals())
    elif view in ("histogram", "autocorrelation"):
        draw_both = records.histogram if view == "histogram" else records.autocorrelation
        draw_both(ax, {"data": data, "simulated from the fit": simulated or _simulated_traces(fit)})
    else:
        longest = int(np.argmax([len(trace) for trace in data.traces]))
        records.path(ax, fit.path(longest), view)


def _simulated_traces(fit: FittedModel) -> Traces:
    simulated = fit.simulate(seed=0)
    assert isinstance(simulated, Traces)
    return simulated


def _expectations(fit: FittedModel) -> dict[Level, _Expected]:
    problem = fit.problem
    measured = {level: np.concatenate(series.traces) for level, series in problem.series.items()}
    levels = [level for level, times in measured.items() if times.any()]
    if problem.by_moments:
        return {level: _from_simulation(fit, level) for level in levels}
    chains = problem.chains(fit.estimate.params, fit.estimate.size)
    return {level: _from_chain(chains[level], problem.instrument, measured[level]) for level in levels}


def _from_chain(chain: Spectrum, instrument: Instrument, times: Floats) -> _Expected:
    _, longest = instrument.window

    def after_dead_time(t: Floats) -> Floats:
        return (t - instrument.dead_time).clip(0, longest)[:, None]

    def survival(t: Floats) -> Floats:
        by_mode = integral_between(chain.rates, after_dead_time(t), longest)
        return np.asarray((by_mode @ chain.amplitudes()).real, dtype=float)

    edges = dwells.edges_for(np.append(times, 3 * times.max()), instrument, _FINE_BINS)
    in_bins = integral_between(chain.rates, after_dead_time(edges[:-1]), after_dead_time(edges[1:]))
    in_bins[-1] = integral_between(chain.rates, after_dead_time(edges)[-2], longest)
    centres = (edges[:-1] + edges[1:]) / 2
    centres[:1] = instrument.rounded(centres[:1])  # The first bin holds only a part of its frame.
    plain, timed, squared = (chain.kernel(centres**n @ in_bins) for n in range(3))
    moments = Moments(chain.start, (plain, timed, squared), chain.one)
    _, variance = moments.mean_and_variance()
    return _Expected(survival, moments.covariances(dwells.LONGEST_LAG) / variance)


def _from_simulation(fit: FittedModel, level: Level) -> _Expected:
    tau = turnover_times(fit.network(level), _SIMULATED_TURNOVERS, seed=0, progress=False).values
    ordered = np.sort(tau)
    return _Expected(
        survival=lambda t: 1 - np.searchsorted(ordered, t) / (tau.size + 1),
        autocorrelation=autocorrelation(tau, dwells.LONGEST_LAG).values[1:],
    )


def _scores_from_simulation(fit: FittedModel, expected: dict[Level, _Expected]) -> Floats:
    survivals = [model.survival(fit.problem.series[level].times) for level, model in expected.items()]
    return -ndtri(np.concatenate(survivals).clip(1e-12, 1 - 1e-12))


def _draw_residuals(ax: Axes, scores: Floats) -> None:
    """Draw the scores' quantiles against normal ones, with the standard error of a quantile."""
    normal = np.linspace(1, -1, _QUANTILES) * ndtri(min(2 / scores.size, 0.2))
    error = np.sqrt(2 * np.pi * ndtr(normal) * ndtr(-normal) / scores.size) * np.exp(normal**2 / 2)
    ax.plot(normal, normal, color=style.colour(0), linewidth=1, label="a perfect fit")
    style.error_bars(ax, style.Points(normal, np.quantile(scores, ndtr(normal)), error), 0, "data")
    style.finish(ax, "normal quantile", "quantile of the residuals")
