"""Figures, colours and axes. Nothing here changes matplotlib's settings."""

import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from rfssa_core._base.arrays import Floats

from . import choices

Look = dict[str, Any]  # These are keyword arguments for matplotlib.
Drawing = Figure | Axes | Sequence[Axes]

TITLE_SIZE = 10.5
LEGEND_SIZE = 9
SHARED_DATA: Look = {"color": "0.25", "marker": "o", "markersize": 3.5, "linestyle": "none"}

# This is Okabe and Ito's palette, which survives colour blindness. Markers and dashes repeat the distinction.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_MARKERS = "os^DvPX"
_DASHES = ["-", "--", "-.", ":"]
_MOST_OPEN = 19  # pyplot warns of more figures than this.

# These are in inches.
_SINGLE_WIDTH = 7.0
_PANEL_WIDTH = 5.0
_PANEL_HEIGHT = 3.5
_LEFT_MARGIN = 1.0
_BOTH_MARGINS = 1.2
# These are shares of a panel's height.
_BOTTOM_MARGIN = 0.16
_AXES_HEIGHT = 0.73


class Points(NamedTuple):
    x: Floats
    y: Floats
    error: Floats


class _Panels(Figure):
    """A figure that its maker may not know to close."""


def panels(*titles: str, columns: int = 2) -> list[Axes]:
    """Make a pyplot figure with one panel per title.

    Outside a notebook, only the latest 19 such figures stay open.

    Parameters
    ----------
    *titles : str
        The title of each panel.
    columns : int, default 2
        The most panels in one row.

    Returns
    -------
    list of matplotlib.axes.Axes
        The panels, row by row.

    Examples
    --------
    >>> left, right = plots.panels("Histogram", "Autocorrelation")
    """
    if "inline" not in pyplot.get_backend():
        ours = [number for number in pyplot.get_fignums() if isinstance(pyplot.figure(number), _Panels)]
        for number in ours[: 1 - _MOST_OPEN]:
            pyplot.close(number)
    return lay_out(pyplot.figure(FigureClass=_Panels), titles, columns)


def png(axes: Drawing, dpi: int = 90) -> bytes:
    """Return a figure as an image. It then no longer shows by itself.

    Parameters
    ----------
    axes : Axes, list of Axes, or Figure
        The figure, or any of its axes.
    dpi : int, default 90
        The dots per inch.

    Returns
    -------
    bytes
        The content of a PNG file.

    Examples
    --------
    >>> plots.png(plots.panels("Empty"))[1:4]
    b'PNG'
    """
    figure = figure_of(axes)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    pyplot.close(figure)
    return image.getvalue()


def figure_of(axes: Any) -> Figure:
    return axes if isinstance(axes, Figure) else np.ravel(axes)[0].figure


def lay_out(figure: Figure, titles: Sequence[str], columns: int) -> list[Axes]:
    """Add one panel per title. The margins are fixed, which keeps sliders quick."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    width = _SINGLE_WIDTH if columns == 1 else _PANEL_WIDTH
    figure.set_size_inches(width * columns, _PANEL_HEIGHT * rows)
    axes = []
    for i, title in enumerate(titles):
        row, column = divmod(i, columns)
        left = (column + _LEFT_MARGIN / width) / columns
        bottom = (rows - 1 - row + _BOTTOM_MARGIN) / rows
        ax = figure.add_axes((left, bottom, (1 - _BOTH_MARGINS / width) / columns, _AXES_HEIGHT / rows))
        ax.set_title(title, fontsize=TITLE_SIZE, y=1.0)
        ax.spines[["top", "right"]].set_visible(False)
        axes.append(ax)
    return axes


def colour(i: int) -> Any:
    """Return that of series i: the user's choice, or else the next of the palette on these axes."""
    place = choices.place_of(i)
    return choices.colour(i) or _COLOURS[place % len(_COLOURS)]


def dots(i: int) -> Look:
    marker = _MARKERS[choices.place_of(i) % len(_MARKERS)]
    return {"color": colour(i), "marker": marker, "markersize": 3.5, "linestyle": "none"}


def curve(i: int) -> Look:
    return {"color": colour(i), "linestyle": dashes(i)}


def dashes(i: int) -> str:
    return _DASHES[i % len(_DASHES)]


def plain(text: object) -> str:
    """Escape a user's text, since in matplotlib $ would open a formula, and a leading _ would hide the label."""
    escaped = str(text).replace("$", r"\$")
    return "\u200b" + escaped if escaped.startswith("_") else escaped


def error_bars(ax: Axes, points: Points, look: Look, label: str, log: bool = False) -> None:
    """Draw one series. On a ``log`` axis the bars are cut short, since one that reached zero would leave the figure."""
    below = np.minimum(points.error, 0.7 * points.y) if log else points.error
    ax.errorbar(points.x, points.y, (below, points.error), elinewidth=0.8, label=label, **look)


def name_thin_lines(ax: Axes, label: str, series: Sequence[int]) -> None:
    """Give the thin lines one entry in the legend: in the colour of the one series, or in grey if there are more."""
    _, labels = ax.get_legend_handles_labels()
    if series and label not in labels:
        ax.plot([], [], color=colour(series[0]) if len(series) == 1 else "0.3", linewidth=1, label=label)


def caution(ax: Axes, text: str) -> None:
    box = {"facecolor": "#FFF3CD", "edgecolor": "none", "alpha": 0.9, "pad": 3}
    ax.text(0.02, 0.03, text, transform=ax.transAxes, fontsize=8.5, va="bottom", bbox=box, zorder=5)


def room_for_legend(ax: Axes, share: float) -> None:
    """Raise the top of a linear axis by this share of its span."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + share * (high - low))


def finish(ax: Axes, xlabel: str, ylabel: str, legend: Any = "best", log: str = "") -> None:
    """Set the scales, the ticks, the labels and the legend. ``log`` names the logarithmic axes."""
    for name, axis, set_scale in (("x", ax.xaxis, ax.set_xscale), ("y", ax.yaxis, ax.set_yscale)):
        if name in log:
            set_scale("log")
            _set_log_ticks(axis)
        else:
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel)
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(loc=legend, frameon=False, fontsize=LEGEND_SIZE)


def _set_log_ticks(axis: Axis) -> None:
    """Use plain labels and no minor ticks, since matplotlib's own take most of a redraw."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=8))
    are_short = low > 1e-4 and high < 1e5
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:g}" if are_short else _as_power_of_ten(x)))
    axis.set_minor_locator(ticker.NullLocator())


def _as_power_of_ten(x: float) -> str:
    digit, exponent = f"{x:.0e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"10{raised}" if digit == "1" else f"{digit}·10{raised}"
