"""Statistics of one ordered series of waiting times, τ₁, τ₂, ...

The work is done block by block, which keeps the memory small and gives the standard errors. An *influence* is what
each block adds to a statistic's error, to first order.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats, Integers

from .errors import blocks, error_of_sum

_DEFAULT_LAGS = 100
_LAGS_AT_ONCE = 4096  # The errors of this many lags are computed together, which bounds the memory.


class _BlockSums(NamedTuple):
    """For each block: its length, and the sums of d and d², where d = τ/⟨τ⟩ − 1."""

    lengths: Floats
    first: Floats
    second: Floats


def randomness(tau: ArrayLike | DwellTimes) -> float:
    """Return the randomness parameter of some waiting times: their variance over their mean squared.

    It is 1 for a single step at a constant rate, and 1/n for n equal steps in a row. Disorder raises it.

    Parameters
    ----------
    tau : array_like or DwellTimes
        The waiting times, in any unit. Several traces are pooled.

    Returns
    -------
    float
        The randomness, which has no unit.

    Examples
    --------
    >>> tau = np.random.default_rng(1).exponential(size=100_000)
    >>> round(rf.randomness(tau), 1)
    1.0
    """
    values = _checked(tau)
    return float(_block_sums(values).second.sum() / values.size)


def standard_error(tau: ArrayLike | DwellTimes, statistic: str = "mean") -> float:
    """Return the standard error of a series' mean or randomness, allowing for its autocorrelation.

    It needs a finite variance, or for the randomness a finite fourth moment. The series must be many times longer than
    its memory, and a `ShortSeriesWarning` says when the series itself shows that it is not.

    Parameters
    ----------
    tau : array_like or DwellTimes
        The waiting times, in their order, in any unit. Several traces are pooled.
    statistic : {"mean", "randomness"}, default "mean"
        The statistic whose error is wanted.

    Returns
    -------
    float
        The standard error, in the statistic's unit.

    Examples
    --------
    >>> tau = np.random.default_rng(1).exponential(size=10_000)
    >>> round(rf.standard_error(tau), 2)
    0.01
    """
    if statistic not in ("mean", "randomness"):
        raise ValueError(f"statistic must be 'mean' or 'randomness', got {statistic!r}")
    values = _checked(tau)
    sums = _block_sums(values)
    if statistic == "mean":
        influence = sums.first * values.mean()
    else:
        r = sums.second.sum() / values.size
        influence = sums.second - r * sums.lengths - 2 * r * sums.first
    return float(error_of_sum(influence, warn=True) / values.size)


def autocorrelation(tau: ArrayLike | DwellTimes, max_lag: int | None = None, *, by: str = "lag") -> xr.DataArray:
    """Return the paper's autocorrelation of the waiting times, C(m) = ⟨δτ₀ δτₘ⟩ / ⟨δτ²⟩.

    This is Pearson's correlation of the times themselves. `verdict` and `memory_test` correlate their ranks.

    Parameters
    ----------
    tau : array_like or DwellTimes
        The waiting times, in their order, in any unit. No lag reaches from one trace into another. δτ is measured from
        the mean of all traces, so molecules that differ in speed show as a correlation that does not decay.
    max_lag : int, optional
        The greatest lag m, in turnovers. The default is 100, if a trace is that long.
    by : {"lag", "time"}, default "lag"
        Which of those two coordinates is the dimension.

    Returns
    -------
    xarray.DataArray
        C(m) from m = 0 on. Its coordinates are "lag", "time" (m⟨τ⟩, in the unit of `tau`) and "standard_error".

    Examples
    --------
    >>> rf.autocorrelation([1, 3] * 500, max_lag=2).values.round(2)
    array([ 1., -1.,  1.])
    """
    values = _checked(tau)
    n = values.size
    lengths = np.array([trace.size for trace in tau.traces] if isinstance(tau, DwellTimes) else [n])
    longest = int(lengths.max())
    lags = min(_DEFAULT_LAGS, longest - 1) if max_lag is None else checks.count("max_lag", max_lag)
    if lags >= longest:
        where = " in the longest trace" if lengths.size > 1 else ""
        raise ValueError(f"max_lag must be less than the number of waiting times{where} ({longest}), got {lags}")
    if values.min() == values.max():
        raise ValueError("tau does not vary, so it has no autocorrelation")
    products = _lagged_products(values, np.cumsum(lengths), lags)
    pairs = sum((length - np.arange(lags + 1)).clip(0) for length in lengths)
    scale = pairs * (products[:, 0].sum() / n)
    correlation = products.sum(axis=0) / scale
    correlation[0] = 1.0
    influence = products - products[:, :1] * correlation * pairs / n
    parts = np.array_split(influence, lags // _LAGS_AT_ONCE + 1, axis=1)
    errors = np.concatenate([error_of_sum(part) for part in parts]) / scale
    return correlation_array(correlation, values.mean(), by).assign_coords(standard_error=(by, errors))


def correlation_array(correlation: Floats, mean: float, by: str) -> xr.DataArray:
    """Label the autocorrelations at lags 0, 1, … of times with this mean."""
    if by not in ("lag", "time"):
        raise ValueError(f"by must be 'lag' or 'time', got {by!r}")
    lag = np.arange(correlation.size)
    time = np.append(0, lag[1:] * mean)  # The mean may be infinite, and zero times that is NaN.
    return xr.DataArray(correlation, {"lag": (by, lag), "time": (by, time)}, dims=by, name="autocorrelation")


def histogram(tau: ArrayLike | DwellTimes, bins: int | ArrayLike = 40) -> xr.DataArray:
    """Return the paper's histogram of the waiting times, scaled so that the first bin is 1.

    Parameters
    ----------
    tau : array_like or DwellTimes
        The waiting times, in their order, in any unit. Several traces are pooled.
    bins : int or array_like, default 40
        A number of equal bins from 0 to the longest time, or their edges in the unit of `tau`. Unequal bins are
        compared per unit time.

    Returns
    -------
    xarray.DataArray
        The relative frequencies. The coordinates are "time" (the centres), "width", "count" and "standard_error".

    Examples
    --------
    >>> rf.histogram([0.1, 0.2, 0.3, 0.4, 1.5], bins=[0, 1, 2]).values
    array([1.  , 0.25])
    """
    values = _checked(tau)
    if np.ndim(bins) == 0:
        edges = np.linspace(0, values.max(), checks.count("bins", bins, 1) + 1)
    else:
        edges = checks.increasing("bins", bins)
    if edges.size < 2:
        raise ValueError("bins must hold at least two edges")
    per_block = np.array([np.histogram(values[block], edges)[0] for block in blocks(values.size)])
    counts = per_block.sum(axis=0)
    if counts[0] == 0:
        raise ValueError(
            f"the first bin, from {edges[0]:g} to {edges[1]:g}, is empty and cannot be scaled to 1; widen it"
        )
    widths = np.diff(edges)
    influence = per_block - per_block[:, :1] * (counts / counts[0])
    coordinates = {
        "time": ("time", edges[:-1] + widths / 2),
        "width": ("time", widths),
        "count": ("time", counts),
        "standard_error": ("time", error_of_sum(influence) * (widths[0] / widths / counts[0])),
    }
    return xr.DataArray(counts / counts[0] * (widths[0] / widths), coordinates, dims="time", name="relative_frequency")


def _checked(tau: ArrayLike | DwellTimes) -> Floats:
    if isinstance(tau, DwellTimes) and len(tau.levels) > 1:
        raise ValueError(
            "these dwell times come from several substrate levels, and pooling them would look like disorder. Pass "
            "those of one level, as in rf.DwellTimes([t for t, s in zip(d.traces, d.substrates) if s == level])"
        )
    values = tau.times if isinstance(tau, DwellTimes) else checks.vector("tau", tau)
    if values.size < 2:
        raise ValueError("tau must hold at least two waiting times")
    if values.min() < 0:
        raise ValueError(f"tau must not be negative, but entry {values.argmin()} is {values.min()}")
    if values.max() == 0:
        raise ValueError("tau holds only zeros")
    return values


def _block_sums(values: Floats) -> _BlockSums:
    mean = values.mean()
    rows = []
    for block in blocks(values.size):
        d = values[block] / mean - 1
        rows.append((d.size, d.sum(), np.square(d).sum()))
    return _BlockSums(*np.array(rows).T)


def _lagged_products(values: Floats, trace_ends: Integers, lags: int) -> Floats:
    """Return Σ dᵢ·dᵢ₊ₘ over the i in each block, [block, m]. Both of a pair lie in one trace."""
    mean = values.mean()
    rows = []
    for block in blocks(values.size):
        row = np.zeros(lags + 1)
        start = block.start
        while start < block.stop:
            trace_end = int(trace_ends[np.searchsorted(trace_ends, start, side="right")])
            length = min(block.stop, trace_end) - start
            with_later = values[start : min(block.stop + lags, trace_end)] / mean - 1
            size = 1 << (length + lags).bit_length()  # This power of two is long enough that nothing wraps around.
            spectrum = np.fft.rfft(with_later, size) * np.fft.rfft(with_later[:length], size).conj()
            row += np.fft.irfft(spectrum, size)[: lags + 1]
            start += length
        rows.append(row)
    return np.array(rows)
