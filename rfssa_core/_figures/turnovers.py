"""The paper's figures, for runs of ``turnover_times`` keyed by a label or by #S. Times are taken to be in seconds."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from rfssa_core._analysis import runs as solver
from rfssa_core._analysis.solver.solution import ConvergenceWarning, Solution
from rfssa_core._analysis.statistics import series
from rfssa_core._analysis.statistics.michaelis_menten import LineweaverBurk
from rfssa_core._base.arrays import Floats

from . import choices, dwells, style

Runs = Mapping[Any, xr.DataArray]  # The keys are labels, or numbers of substrate molecules.

_MILLISECONDS = 1e3
_TURNOVERS_DRAWN = 2000
_LAGS_DRAWN = 30
_DWELLS_BEYOND_AXIS = 5  # A histogram leaves out this many of the longest, whose bins would be empty.
_FEWEST_EXPECTED = 0.1  # The solver's line ends where a bin would hold fewer turnovers than this.
_LARGEST_CHI_ERROR = 0.15  # A simulated χ with a larger relative error means little.


def trace(ax: Axes, runs: Runs, duration: float | None = None) -> None:
    """Draw the rate constant at each turnover against time.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    runs : dict
        What `turnover_times` returned, by a label or by the number of substrate molecules.
    duration : float, optional
        How much to show, in seconds. The default is 2,000 turnovers.

    Examples
    --------
    >>> (ax,) = plots.panels("A constant rate")
    >>> plots.trace(ax, paper.Settings(n_turnovers=1000).turnovers(924), duration=0.5)
    """
    for i, (key, tau) in enumerate(runs.items()):
        times = np.cumsum(tau.values)
        shown = _TURNOVERS_DRAWN if duration is None else int(np.searchsorted(times, duration)) + 1
        ax.plot(times[:shown], tau["rate"].values[:shown], color=style.colour(i), linewidth=0.7, label=_label(key))
    ax.set_ylim(bottom=0)
    style.room_for_legend(ax, 0.25)
    style.finish(ax, "time (s)", "c at each turnover (1/s)", "upper right")


def histogram(ax: Axes, runs: Runs, bins: int = 30, *, solved: bool = False) -> None:
    """Draw the paper's histogram of turnover times, scaled to 1 in the first bin.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    runs : dict
        Turnover times in seconds, by a label or by the number of substrate molecules.
    bins : int, default 30
        About how many bins there are. All the runs share them.
    solved : bool, default False
        Whether to add the solver's curve for each run's model, and a note if a run is too short to follow it.

    Examples
    --------
    >>> (ax,) = plots.panels("A constant rate")
    >>> plots.histogram(ax, paper.Settings(n_turnovers=1000).turnovers(924), solved=True)
    """
    unit = choices.time_unit("ms")
    edges = _shared_edges(list(runs.values()), choices.bins(bins))
    centres = edges[:-1] + edges[1] / 2

    def expected(solution: Solution) -> tuple[Floats, Floats]:
        shares = np.diff(solution.cdf(edges))
        within_reach = shares * max(map(np.size, runs.values())) > _FEWEST_EXPECTED
        return unit.per_second * centres[within_reach], shares[within_reach] / shares[0]

    if solved:
        _draw_solver_lines(ax, runs, expected)
    for i, (key, tau) in enumerate(runs.items()):
        frequency = series.histogram(tau, edges)
        seen = frequency[frequency["count"].values > 0]
        points = style.Points(unit.per_second * seen["time"].values, seen.values, seen["standard_error"].values)
        style.error_bars(ax, points, style.dots(i), _label(key), log=True)
    style.finish(ax, f"turnover time ({unit.name})", "frequency (first bin = 1)", "upper right", log="y")


def autocorrelation(
    ax: Axes, runs: Runs, *, by: str = "lag", max_lag: int = 300, solved: bool = False, log: str = "x"
) -> None:
    """Draw the autocorrelation C(m) of turnover times from lag 1 on, with a band of ± one standard error.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    runs : dict
        Turnover times in seconds, by a label or by the number of substrate molecules.
    by : {"lag", "time"}, default "lag"
        Whether to draw it against the lag m, or against t = m⟨τ⟩.
    max_lag : int, default 300
        The greatest lag, in turnovers.
    solved : bool, default False
        Whether to add the solver's curve for each run's model, and a note if a run is too short to follow it.
    log : {"x", "xy", ""}, default "x"
        The logarithmic axes. With "xy", values within two standard errors of zero are left out.

    Examples
    --------
    >>> (ax,) = plots.panels("A constant rate")
    >>> plots.autocorrelation(ax, paper.Settings(n_turnovers=1000).turnovers(924), max_lag=50)
    """
    is_log_y = "y" in log
    noise = 0.5 / math.sqrt(max(map(np.size, runs.values()))) if is_log_y else -math.inf

    def expected(solution: Solution) -> tuple[ArrayLike, ArrayLike]:
        correlation = solution.autocorrelation(max_lag, by=by)[1:]
        return correlation[by], correlation.where(correlation > noise)

    if solved:
        _draw_solver_lines(ax, runs, expected)
    for i, (key, tau) in enumerate(runs.items()):
        correlation = series.autocorrelation(tau, min(max_lag, max(np.size(tau) // 4, 1)), by=by)
        lags = np.unique(np.geomspace(1, correlation.size - 1, _LAGS_DRAWN).round().astype(int))
        x = correlation[by].values[lags]
        y = correlation.values[lags]
        error = correlation["standard_error"].values[lags]
        if is_log_y:
            y = np.where(y > 2 * error, y, np.nan)
        ax.plot(x, y, label=_label(key), **style.dots(i))
        ax.fill_between(x, y - error, y + error, color=style.colour(i), alpha=0.2, linewidth=0)
    if not is_log_y:
        ax.axhline(0, color="0.6", linewidth=0.6)
        low, high = ax.get_ylim()
        high = max(high, 0.05)  # Otherwise noise would fill the panel.
        room_for_note = 0.3 * (high - low) if ax.texts else 0.0
        ax.set_ylim(low - room_for_note, high + 0.45 * (high - low))
    xlabel = "lag m (turnovers)" if by == "lag" else "time t = m × mean turnover time (s)"
    style.finish(ax, xlabel, dwells.CORRELATION_LABEL, "lower right" if is_log_y else "upper right", log=log)


def lineweaver_burk(ax: Axes, models: Mapping[str, Mapping[int, xr.DataArray]], *, solved: bool = False) -> None:
    """Draw the mean turnover time against 1/#S, with a line for each model.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    models : dict
        For each model's label, its turnover times in seconds, by the number of substrate molecules.
    solved : bool, default False
        Whether the line goes through the solver's means, and not through the runs'. The simulated χ is then given only
        if the runs are long enough to mean something.

    Examples
    --------
    >>> (ax,) = plots.panels("A constant rate")
    >>> plots.lineweaver_burk(ax, {"no disorder": paper.Settings(n_turnovers=10_000).turnovers(924)})
    """
    for i, (label, runs) in enumerate(models.items()):
        with warnings.catch_warnings(action="ignore" if solved else None, category=UserWarning):
            line = solver.fit(runs)
            errors = [_MILLISECONDS * series.standard_error(tau) for tau in runs.values()]
        caption = f"χ = {line.chi:.0f} ± {line.chi_error:.0f} /s" if math.isfinite(line.chi) else "no χ"
        if solved:
            line, caption = _solver_line(runs, line, caption)
        x = 1 / np.array(list(runs))
        means = [_MILLISECONDS * float(np.mean(tau)) for tau in runs.values()]
        # The markers are hollow and of different sizes, so that none hides another.
        look = style.dots(i)
        look.update(markersize=4 + 3.5 * (len(models) - 1 - i), markerfacecolor="none")
        ax.errorbar(x, means, errors, elinewidth=0.8, label=f"{label}: {caption}", **look)
        ends = np.array([0, 1.05 * x.max()])
        ax.plot(ends, _MILLISECONDS * (line.intercept + line.slope * ends), linewidth=1, **style.curve(i))
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    style.room_for_legend(ax, 0.2)
    style.finish(ax, "1 / #S (per molecule)", "mean turnover time (ms)", "upper left")


def _label(key: object) -> str:
    return key if isinstance(key, str) else f"#S = {key}"


def _shared_edges(runs: list[xr.DataArray], bins: int) -> Floats:
    longest = max(np.quantile(tau, 1 - _DWELLS_BEYOND_AXIS / max(np.size(tau), 100)) for tau in runs)
    width = min(longest / bins, 2 * min(float(np.mean(tau)) for tau in runs))  # The fastest run needs several bins.
    width = max(width, *(np.quantile(tau, 0.05) for tau in runs))  # No first bin may be empty.
    return width * np.arange(min(math.ceil(longest / width), 2 * bins) + 1)


def _solver_line(runs: Mapping[int, xr.DataArray], fitted: LineweaverBurk, caption: str) -> tuple[LineweaverBurk, str]:
    """Return the solver's line if there is one, and a caption that says so."""
    is_precise = fitted.chi_error < _LARGEST_CHI_ERROR * fitted.chi
    if not is_precise or any(solver.why_too_short(tau) for tau in runs.values()):
        caption = "runs too short for χ"
    exact = solver.line_through({substrate: solver.quick_solution(tau) for substrate, tau in runs.items()})
    if exact is None:
        return fitted, f"{caption}; no solver's line"
    return exact, f"{caption}; line: solver, {exact.chi:.0f}"


def _draw_solver_lines(ax: Axes, runs: Runs, curve: Callable[[Solution], tuple[ArrayLike, ArrayLike]]) -> None:
    """Draw the solver's converged answers, and say if a run cannot follow them."""
    doubt = ""
    drawn = []
    for i, tau in enumerate(runs.values()):
        with contextlib.suppress(ValueError, ConvergenceWarning):  # The solver has no answer for this model.
            doubt = doubt or solver.why_too_short(tau)
            with warnings.catch_warnings(action="error", category=ConvergenceWarning):
                x, y = curve(solver.quick_solution(tau))
            if np.isfinite(y).any():
                ax.plot(x, y, color=style.colour(i), linewidth=1)
                drawn.append(i)
    style.name_thin_lines(ax, "solver", drawn)
    if doubt:
        style.caution(ax, doubt)
