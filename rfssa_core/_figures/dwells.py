"""Dwell times in traces. Error bars come from blocks of neighbouring dwells, so they allow for memory."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rfssa_core._analysis.dwell_times import DwellData, as_dwell_times
from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._analysis.statistics.errors import blocks, error_of_sum
from rfssa_core._base.arrays import Floats

from . import choices, style
from .style import Points

LONGEST_LAG = 100
_BINS = 30
_LAGS_DRAWN = 20
_MOST_DWELLS_DRAWN = 1500
_RUNNING_MEAN = 25
_LEAST_COLOUR_RANGE = 5  # The scale spans at least this many standard deviations, so that noise stays pale.


class AxesLook(NamedTuple):
    xlabel: str
    ylabel: str
    legend: str
    log: str


VIEWS = ("histogram", "survival", "autocorrelation")
CORRELATION_LABEL = "autocorrelation C (Pearson)"


def axes_for(view: str) -> AxesLook:
    if view == "autocorrelation":
        return AxesLook("lag m (turnovers)", CORRELATION_LABEL, legend="best", log="x")
    unit = choices.time_unit().name
    ylabel = "fraction longer" if view == "survival" else f"probability density (1/{unit})"
    return AxesLook(f"dwell time ({unit})", ylabel, legend="lower left", log="xy")


def in_unit(view: str, points: Points) -> Points:
    """Convert the points of a view from seconds to the unit of its axes."""
    if view == "autocorrelation":
        return points
    per_second = choices.time_unit().per_second
    divisor = per_second if view == "histogram" else 1
    return Points(points.x * per_second, points.y / divisor, points.error / divisor)


def edges_for(times: Floats, instrument: Instrument, bins: int | None = None) -> Floats:
    """Return edges that are even in log time, and lie on the boundaries between frames."""
    bins = bins or choices.bins(_BINS)
    shortest, longest = np.array(instrument.window) + instrument.dead_time
    edges = np.geomspace(np.quantile(times[times > 0], 0.01), times.max() * 1.0001, bins)
    if instrument.frame:
        frames = np.unique(np.append(np.round(edges / instrument.frame), 0))
        edges = (frames + 0.5) * instrument.frame
    return np.unique(np.append(edges, shortest).clip(shortest, longest))


def measure(view: str, traces: Sequence[Floats], instrument: Instrument) -> Points:
    """Return the points of one of the ``VIEWS``, in seconds."""
    if view == "autocorrelation":
        return _autocorrelation(traces)
    times = np.concatenate(traces)
    edges = edges_for(times, instrument)
    if instrument.frame:
        times = np.maximum(instrument.rounded(times), edges[0])
    parts = blocks(times.size)
    counts = np.array([np.histogram(times[part], edges)[0] for part in parts], dtype=float)
    sizes = np.array([[part.stop - part.start] for part in parts])
    if view == "survival":
        x = edges[1:-1]
        by_block = (sizes - counts.cumsum(axis=1))[:, :-1] / times.size
    else:
        x = (edges[:-1] + edges[1:]) / 2
        by_block = counts / np.diff(edges) / times.size
    y = by_block.sum(axis=0)
    return Points(x, np.where(y > 0, y, np.nan), error_of_sum(by_block - sizes * y / times.size))


def by_level(data: DwellData, label: str) -> dict[str, list[Floats]]:
    """Return the traces at each substrate level, under their labels."""
    dwells = as_dwell_times(data)
    if dwells.substrates is None or len(dwells.levels) == 1:
        return {label: list(dwells.traces)}
    groups: dict[str, list[Floats]] = {}
    for i in np.argsort(dwells.substrates, kind="stable"):
        groups.setdefault(f"{label} substrate {dwells.substrates[i]:g}".strip(), []).append(dwells.traces[i])
    return groups


def distribution(ax: Axes, groups: Mapping[str, Sequence[Floats]], view: str) -> None:
    for i, (label, traces) in enumerate(groups.items()):
        times = np.concatenate(traces)
        if not times.any() or times.size < 2:
            raise ValueError("there is nothing to draw: it takes two or more times, not all zero")
        points = measure(view, traces, Instrument(frame=_apparent_frame(times)))
        style.error_bars(ax, in_unit(view, points), style.dots(i), label, log=view != "autocorrelation")
    style.finish(ax, *axes_for(view))


def trace(ax: Axes, groups: Mapping[str, Sequence[Floats]]) -> None:
    """Draw the start of the longest trace, under its running mean."""
    unit = choices.time_unit()
    for i, (label, traces) in enumerate(groups.items()):
        times = unit.per_second * max(traces, key=len)[:_MOST_DWELLS_DRAWN]
        window = min(_RUNNING_MEAN, len(times))
        running = np.convolve(times, np.ones(window) / window, "valid")
        ax.plot(times, ".", color=style.colour(i), markersize=3, markeredgewidth=0, alpha=0.5, label=label or "dwells")
        ax.plot(np.arange(running.size) + (window - 1) / 2, running, color=style.colour(i))
    style.name_thin_lines(ax, f"mean of {window}", range(len(groups)))
    style.finish(ax, "turnover", f"dwell time ({unit.name})", "upper right")


def adjacent(ax: Axes, data: DwellData, bins: int = 8) -> None:
    """Draw the joint histogram of each dwell and the next, less what the same traces give when shuffled.

    Memory shows as an excess along the diagonal.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    data : DwellTimes, array_like, or list or dict of arrays
        The dwell times, in seconds, in their measured order.
    bins : int, default 8
        The number of bins on each axis. They hold equal shares of the dwells.

    Examples
    --------
    >>> (ax,) = plots.panels("No memory")
    >>> plots.adjacent(ax, np.random.default_rng(1).exponential(size=1000))
    """
    dwells = as_dwell_times(data)
    bins = choices.bins(bins)
    unit = choices.time_unit()
    edges = np.unique(np.quantile(dwells.times, np.arange(1, bins) / bins, method="lower"))
    size = edges.size + 1
    seen = np.zeros((size, size))
    if_shuffled = np.zeros((size, size))
    for times in dwells.traces:
        which = np.searchsorted(edges, times)
        counts = np.bincount(which, minlength=size)
        seen += np.bincount(which[1:] * size + which[:-1], minlength=size**2).reshape(size, size)
        if_shuffled += (np.outer(counts, counts) - np.diag(counts)) / times.size
    excess = (seen - if_shuffled) / np.sqrt(np.maximum(if_shuffled, 1))
    limit = max(np.abs(excess).max(), _LEAST_COLOUR_RANGE)
    mesh = ax.pcolormesh(excess, cmap="RdBu_r", vmin=-limit, vmax=limit)
    ax.figure.colorbar(mesh, ax=ax, fraction=0.24, label="excess of pairs (standard deviations)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(np.arange(1, size)[::2], [f"{edge:.2g}" for edge in unit.per_second * edges[::2]])
    ax.set_xlabel(f"dwell time ({unit.name}), by quantile")
    ax.set_ylabel(f"next dwell time ({unit.name})")


def _autocorrelation(traces: Sequence[Floats]) -> Points:
    """Measure it on pairs that lie within one trace."""
    times = np.concatenate(traces)
    lengths = [len(trace) for trace in traces]
    which_trace = np.repeat(np.arange(len(traces)), lengths)
    longest_lag = np.clip(max(lengths) // 3, 1, LONGEST_LAG)
    lags = np.unique(np.geomspace(1, longest_lag, _LAGS_DRAWN).round().astype(int))
    scores = (times - times.mean()) / (times.std() or np.nan)
    block_starts = [part.start for part in blocks(times.size)]
    values = []
    errors = []
    for lag in lags:
        is_pair = np.append(which_trace[lag:] == which_trace[:-lag], np.zeros(lag))
        n_pairs = is_pair.sum() or np.nan
        products = scores * np.roll(scores, -lag) * is_pair
        correlation = products.sum() / n_pairs
        values.append(correlation)
        errors.append(
            error_of_sum(np.add.reduceat(products - correlation * is_pair * scores**2, block_starts)) / n_pairs
        )
    return Points(lags, np.array(values), np.array(errors))


def _apparent_frame(times: Floats) -> float | None:
    """Return the step of times that are whole camera frames. Bins that ignored it would show false ripples."""
    step = np.diff(np.unique(np.append(times, 0))).min()
    is_coarse = step > 0.01 * np.median(times[times > 0]) and times.size > 2 * np.unique(times).size
    if not is_coarse:
        return None
    frames = times[times < 50 * step] / step  # Over more frames, the error in the step itself would add up.
    return step if np.abs(frames - np.round(frames)).max() < 0.1 else None
