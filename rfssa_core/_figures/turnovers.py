"""The paper's figures, for runs of ``turnover_times`` keyed by a label or by #S. Times are taken to be in seconds."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rfssa_core._analysis import runs as solver
from rfssa_core._analysis.solver.solution import ConvergenceWarning, Solution
from rfssa_core._analysis.statistics import series

from . import style


def _label(key: object) -> str:
    return key if isinstance(key, str) else f"#S = {key}"


def trace(ax: Axes, runs: Mapping[Any, Any], duration: float | None = None) -> None:
    """The rate constant at each turnover against time, for results of ``turnover_times``."""
    for i, (key, tau) in enumerate(runs.items()):
        times = np.cumsum(tau.values)
        shown = 2000 if duration is None else int(np.searchsorted(times, duration)) + 1
        ax.plot(times[:shown], tau["rate"].values[:shown], color=style.colour(i), linewidth=0.7, label=_label(key))
    ax.set_ylim(bottom=0)
    style.room_for_legend(ax, 0.25)
    style.finish(ax, "time (s)", "c at each turnover (1/s)", "upper right")


def _solver_lines(ax: Axes, runs: Mapping[Any, Any], curve: Callable[[Solution], tuple[Any, Any]]) -> None:
    """Draw the solver's converged answers, and say if a run cannot follow them."""
    doubt, drawn = "", []
    for i, tau in enumerate(runs.values()):
        with contextlib.suppress(ValueError, ConvergenceWarning):  # it has no answer for this model
            doubt = doubt or solver.shortfall(tau)
            with warnings.catch_warnings(action="error", category=ConvergenceWarning):
                x, y = curve(solver.sketch(tau))
            if np.isfinite(y).any():
                ax.plot(x, y, color=style.colour(i), linewidth=1)
                drawn.append(i)
    style.key(ax, "solver", drawn)
    if doubt:
        style.caution(ax, doubt)


def histogram(ax: Axes, runs: Mapping[Any, Any], bins: int = 30, *, solved: bool = False) -> None:
    """The paper's histogram of turnover times, scaled to 1 in the first bin, with bins shared by all runs.

    Here and below, ``solved`` adds the solver's curve for each run's model, where there is a converged one, and a note
    if a run is too short to follow it.
    """
    longest = max(np.quantile(tau, 1 - 5 / max(np.size(tau), 100)) for tau in runs.values())
    width = min(longest / bins, 2 * min(float(np.mean(tau)) for tau in runs.values()))
    width = max(width, *(np.quantile(tau, 0.05) for tau in runs.values()))  # no first bin may be empty
    edges = width * np.arange(min(math.ceil(longest / width), 2 * bins) + 1)

    def expected(solution: Solution) -> tuple[Any, Any]:
        shares = np.diff(solution.cdf(edges))
        shown = shares * max(map(np.size, runs.values())) > 0.5
        return 1e3 * (edges[:-1] + width / 2)[shown], shares[shown] / shares[0]

    if solved:
        _solver_lines(ax, runs, expected)
    for i, (key, tau) in enumerate(runs.items()):
        frequency = series.histogram(tau, edges)
        seen = frequency["count"].values > 0
        x, y, error = (values.values[seen] for values in (frequency["time"], frequency, frequency["standard_error"]))
        style.error_bars(ax, 1e3 * x, y, error, i, _label(key), log=True)
    style.finish(ax, "turnover time (ms)", "frequency (first bin = 1)", "upper right", log="y")


def autocorrelation(
    ax: Axes, runs: Mapping[Any, Any], *, by: str = "lag", max_lag: int = 300, solved: bool = False, log: str = "x"
) -> None:
    """C(m) from lag 1 on, with a band of ± one standard error, against the lag or against t = m⟨τ⟩.

    With ``log="xy"``, values within two standard errors of zero are left out.
    """
    floor = 0.5 / math.sqrt(max(map(np.size, runs.values()))) if "y" in log else -math.inf

    def expected(solution: Solution) -> tuple[Any, Any]:
        correlation = solution.autocorrelation(max_lag, by=by)[1:]
        return correlation[by], correlation.where(correlation > floor)

    if solved:
        _solver_lines(ax, runs, expected)
    for i, (key, tau) in enumerate(runs.items()):
        correlation = series.autocorrelation(tau, min(max_lag, max(np.size(tau) // 4, 1)), by=by)[1:]
        lags = np.unique(np.geomspace(1, correlation.size, 30).round().astype(int)) - 1
        x, y, error = (values.values[lags] for values in (correlation[by], correlation, correlation["standard_error"]))
        y = np.where(y > 2 * error, y, np.nan) if "y" in log else y
        ax.plot(x, y, label=_label(key), **style.dots(i))
        ax.fill_between(x, y - error, y + error, color=style.colour(i), alpha=0.2, linewidth=0)
    if "y" not in log:
        ax.axhline(0, color="0.6", linewidth=0.6)
        low, high = ax.get_ylim()
        high = max(high, 0.05)  # or noise would fill the panel
        ax.set_ylim(low - 0.3 * (high - low) * bool(ax.texts), high + 0.45 * (high - low))  # room for the words
    xlabel = "lag m (turnovers)" if by == "lag" else "time t = m × mean turnover time (s)"
    style.finish(ax, xlabel, "autocorrelation C", "lower right" if "y" in log else "upper right", log=log)


def lineweaver_burk(ax: Axes, models: Mapping[str, Mapping[int, Any]], *, solved: bool = False) -> None:
    """Mean turnover time against 1/#S, for each model's runs keyed by #S.

    The line is fitted to the runs or, with ``solved``, to the solver's means. The simulated χ is then given only if
    the runs are long enough to mean something.
    """
    for i, (label, runs) in enumerate(models.items()):
        with warnings.catch_warnings(action="ignore" if solved else None, category=UserWarning):
            line, errors = solver.fit(runs), [1e3 * series.standard_error(tau) for tau in runs.values()]
        chi = f"χ = {line.chi:.0f} ± {line.chi_error:.0f} /s" if math.isfinite(line.chi) else "no χ"
        if solved:
            if not line.chi_error < 0.15 * line.chi or any(solver.shortfall(tau) for tau in runs.values()):
                chi = "runs too short for χ"
            limit = solver.line_through({substrate: solver.sketch(tau) for substrate, tau in runs.items()})
            line, chi = limit or line, f"{chi}; " + (f"line: solver, {limit.chi:.0f}" if limit else "no solver's line")
        x, means = 1 / np.array(list(runs)), [1e3 * float(np.mean(tau)) for tau in runs.values()]
        # Hollow markers of different sizes, so that none hides another.
        nested: dict[str, Any] = {
            "markersize": 4 + 3.5 * (len(models) - 1 - i),
            "markerfacecolor": "none",
        }
        ax.errorbar(x, means, errors, elinewidth=0.8, label=f"{label}: {chi}", **style.dots(i) | nested)
        ends = np.array([0, 1.05 * x.max()])
        ax.plot(ends, 1e3 * (line.intercept + line.slope * ends), linewidth=1, **style.curve(i))
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    style.room_for_legend(ax, 0.2)
    style.finish(ax, "1 / #S (per molecule)", "mean turnover time (ms)", "upper left")
