"""``rf.plot``. It loads matplotlib, through ``drawing``, only when it is called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    x: Any,
    show: Any = None,
    *,
    ax: Axes | None = None,
    color: Any = None,
    label: str | None = None,
    bins: int | None = None,
    unit: str | None = None,
) -> Axes:
    """Draw the usual picture of a result, a data set or a fit.

    Several runs of a simulation appear as their median, the band that holds 90% of them, and three single runs. At one
    time, they appear as a histogram. Error bars are one standard error, and allow for memory.

    Parameters
    ----------
    x : object or dict
        Anything that rfssa returns, or plain numbers. A dict of things of one kind is drawn together, under its keys.
        Several fits to one data set show the data once, and a curve each.
    show : str or list of str, optional
        For a simulation, the species or parameters to draw. The default is the first six species that are not buffered.

        For waiting times, dwell times, a `Solution` or a `Fit`: "histogram" (the default), "survival" or
        "autocorrelation". Times also take "trace" and "adjacent", and a fit takes "residuals".

        For `Traces`: "trace" (the default), "histogram" or "autocorrelation". A fit to them, or its ``path()``, is laid
        over the record, unless this names hidden species or rates.

        For a table of `power`: "both" (the default), "memory" or "errors".
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new pyplot figure. A further call on the same axes takes the next colour,
        keeps their unit, and does not draw the same data again under another fit.
    color : matplotlib colour, or list of them, optional
        The colour, or one for each series.
    label : str, optional
        The name in the legend. For a picture that fills the panel alone, it is the title.
    bins : int, optional
        About how many bins a histogram has. Bins never split a camera frame or a whole number.
    unit : {"s", "ms", "us", "ns", "min", "h"}, optional
        The unit in which times are drawn. What is given is always taken to be in seconds, and plain numbers with a
        unit are drawn as dwell times.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> tau = rf.turnover_times(rf.Enzyme(924), n=10_000, seed=1)
    >>> rf.plot(tau).get_xlabel()
    'turnover time (ms)'
    >>> rf.plot(tau, "survival", color="C3", label="wild type", bins=20, unit="us").get_xlabel()
    'dwell time (μs)'
    """
    from .drawing import draw

    return draw(x, show, ax, color=color, label=label, bins=bins, unit=unit)
