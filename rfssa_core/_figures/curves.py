"""Plain curves and histograms."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from rfssa_core._base.arrays import TINY, Floats

from . import choices, style

_MOST_LARGE_DOTS = 200  # More points than this are drawn as a cloud.
_BINS = 40
_HEADROOM = 1.45  # A histogram's axis is this many times as tall as its bars, which leaves room for the legend.
_MOST_BARS = 1000  # Whole numbers get a bar each, up to this many.
_SHOWN_QUANTILES = (0.001, 0.998)  # A few far values must not squeeze the rest.
_WHOLE_RANGE = 100  # Whole numbers within this range are all shown.


def lines(
    ax: Axes,
    x: ArrayLike,
    curves: Mapping[str, ArrayLike],
    xlabel: str,
    ylabel: str,
    *,
    dots: Mapping[str, Sequence[Floats]] | None = None,
    log: str = "",
) -> None:
    """Draw labelled curves, and dots with error bars.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    x : array_like
        The positions that all the curves share.
    curves : dict
        The values of each curve, by its label.
    xlabel, ylabel : str
        The labels of the axes, with their units.
    dots : dict, optional
        A pair (x, y) or a triple (x, y, error) of arrays, by its label.
    log : {"", "x", "y", "xy"}, default ""
        The logarithmic axes.

    Examples
    --------
    >>> (ax,) = plots.panels("Decay")
    >>> t = np.linspace(0, 5)
    >>> plots.lines(ax, t, {"exact": np.exp(-t)}, "time (s)", "fraction left", log="y")
    """
    for i, (label, y) in enumerate(curves.items()):
        ax.plot(x, y, label=label, **style.curve(i))
    for i, (label, points) in enumerate((dots or {}).items()):
        look = style.dots(i)
        if len(points[0]) > _MOST_LARGE_DOTS:
            look |= {"markersize": 2, "markeredgewidth": 0, "alpha": 0.5}
        ax.errorbar(*points, elinewidth=0.8, label=label, **look)  # type: ignore[arg-type]
    style.finish(ax, xlabel, ylabel, log=log)


def density(
    ax: Axes,
    samples: Mapping[str, ArrayLike],
    laws: Mapping[str, Callable[[Floats], ArrayLike]],
    xlabel: str,
    *,
    marks: Mapping[str, float] | None = None,
) -> None:
    """Draw histograms of some samples under some probability densities.

    Whole numbers get a bar each. If they span more than 1,000, every bar holds equally many. Infinite values count in
    the total, and have no bar.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        The axes to draw on.
    samples : dict
        The values of each sample, by its label.
    laws : dict
        A density function for each curve, by its label.
    xlabel : str
        The label of the axis, with its unit.
    marks : dict, optional
        The position of each upright line, by its label.

    Examples
    --------
    >>> (ax,) = plots.panels("The paper's distribution")
    >>> w = rf.gamma(4.2, 220)
    >>> plots.density(ax, {"drawn": w.rvs(1000, random_state=1)}, {"w": w.pdf}, "c (1/s)", marks={"mean": w.mean()})
    """
    together = np.concatenate([np.ravel(values) for values in samples.values()]).astype(float)
    finite = together[np.isfinite(together)] if np.isfinite(together).any() else np.zeros(1)
    are_whole = bool((finite == finite.round()).all())
    edges = _edges(finite, are_whole)
    top = ax.get_ylim()[1] / _HEADROOM if ax.patches else 0.0  # An earlier histogram must stay in view.
    for i, (label, values) in enumerate(samples.items()):
        heights = np.histogram(values, edges)[0] / (np.size(values) * np.diff(edges))
        ax.stairs(heights, edges, fill=True, alpha=0.35, color=style.colour(i), label=label)
        top = max(top, heights.max())
    x = np.floor((edges[:-1] + edges[1:]) / 2) if are_whole else np.linspace(edges[0], edges[-1], 301)[1:]
    for i, (label, function) in enumerate(laws.items()):
        ax.plot(x, function(x), label=label, **style.curve(i))
    for i, (label, mark) in enumerate((marks or {}).items()):
        ax.axvline(mark, ymax=0.62, label=label, **style.curve(i))
    ax.autoscale_view()  # Without this, a mark within the margin may hide on the axis.
    ax.set_ylim(0, _HEADROOM * top or 1)
    has_a_bar_each = are_whole and edges[1] - edges[0] == 1
    style.finish(ax, xlabel, "probability" if has_a_bar_each else "probability density", "upper right")
    if are_whole:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def _edges(values: Floats, are_whole: bool) -> Floats:
    low, high = np.quantile(values, _SHOWN_QUANTILES, method="nearest" if are_whole else "linear")
    if 0 <= low < 0.3 * high:  # An axis that nearly reaches zero should show it.
        low = 0
    bins = choices.bins(_BINS)
    if not are_whole:
        return np.linspace(low, max(high, low + 1e-9 * abs(low) + TINY), bins + 1)
    if np.ptp(values) < _WHOLE_RANGE:
        low = min(low, values.min())
        high = values.max()
    has_a_bar_each = high - low < _MOST_BARS and choices.current().bins is None
    width = 1 if has_a_bar_each else math.ceil((high - low + 1) / bins)
    return low - 0.5 + width * np.arange((high - low) // width + 2)
