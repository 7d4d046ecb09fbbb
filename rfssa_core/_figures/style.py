"""Figures, colours and axes. Nothing here changes matplotlib's settings."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness. Markers and dashes repeat the distinction.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_MARKERS = "os^DvPX"
_DASHES = ["-", "--", "-.", ":"]
_MOST_OPEN = 19  # figures; pyplot warns beyond


def colour(i: int) -> str:
    return _COLOURS[i % len(_COLOURS)]


def dots(i: int) -> dict[str, Any]:
    return {"color": colour(i), "marker": _MARKERS[i % len(_MARKERS)], "markersize": 3.5, "linestyle": "none"}


def curve(i: int) -> dict[str, Any]:
    return {"color": colour(i), "linestyle": _DASHES[i % len(_DASHES)]}


def plain(text: object) -> str:
    """Users' text as matplotlib must be given it: $ would open a formula, and a leading _ hide the label."""
    return "\u200b" * str(text).startswith("_") + str(text).replace("$", r"\$")


def _power(x: float) -> str:
    digits, exponent = f"{x:.0e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"10{raised}" if digits == "1" else f"{digits}·10{raised}"


def finish(ax: Axes, xlabel: str, ylabel: str, legend: Any = "best", log: str = "") -> None:
    for name, axis, set_scale in (("x", ax.xaxis, ax.set_xscale), ("y", ax.yaxis, ax.set_yscale)):
        if name in log:  # plain labels and no minor ticks: these take most of a redraw otherwise
            set_scale("log")
            low, high = axis.get_view_interval()
            axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 30 * low else (1, 2, 5), numticks=8))
            short = low > 1e-4 and high < 1e5
            axis.set_major_formatter(ticker.FuncFormatter(lambda x, _, short=short: f"{x:g}" if short else _power(x)))
            axis.set_minor_locator(ticker.NullLocator())
        else:
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.set_xlabel(xlabel)
    ax.set_ylabel(ylabel)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=legend, frameon=False, fontsize=9)


def room_for_legend(ax: Axes, share: float) -> None:
    """Raise the top of a linear axis by this share of its span."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + share * (high - low))


def key(ax: Axes, label: str, series: Sequence[int]) -> None:
    """Name the thin lines in the legend: in the colour of the one series, or in grey if there are more."""
    if series and label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color=colour(series[0]) if len(series) == 1 else "0.3", linewidth=1, label=label)


def error_bars(ax: Axes, x: Any, y: Any, error: Any, i: int, label: str, log: bool = False) -> None:
    """On a ``log`` axis, a bar that reached zero would leave the figure."""
    ax.errorbar(x, y, (np.minimum(error, 0.7 * y) if log else error, error), elinewidth=0.8, label=label, **dots(i))


def caution(ax: Axes, text: str) -> None:
    box = {"facecolor": "#FFF3CD", "edgecolor": "none", "alpha": 0.9, "pad": 3}
    ax.text(0.02, 0.03, text, transform=ax.transAxes, fontsize=8.5, va="bottom", bbox=box, zorder=5)


def lay_out(figure: Figure, titles: Sequence[str], columns: int) -> list[Axes]:
    """One panel per title. The margins are fixed, which keeps sliders quick."""
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    width, height = (7.0 if columns == 1 else 5.0), 3.5
    figure.set_size_inches(width * columns, height * rows)
    axes = []
    for i, title in enumerate(titles):
        row, column = divmod(i, columns)
        box = (column + 1.0 / width) / columns, (rows - 1 - row + 0.16) / rows
        ax = figure.add_axes((*box, (1 - 1.2 / width) / columns, 0.73 / rows))
        ax.set_title(title, fontsize=10.5, y=1.0)
        ax.spines[["top", "right"]].set_visible(False)
        axes.append(ax)
    return axes


class _Panels(Figure):
    """A figure that its maker may not know to close."""


def panels(*titles: str, columns: int = 2) -> list[Axes]:
    """A new pyplot figure with one panel per title. Outside a notebook, pyplot keeps only the latest 19 of these."""
    if "inline" not in pyplot.get_backend():
        ours = [number for number in pyplot.get_fignums() if isinstance(pyplot.figure(number), _Panels)]
        for number in ours[: 1 - _MOST_OPEN]:
            pyplot.close(number)
    return lay_out(pyplot.figure(FigureClass=_Panels), titles, columns)


def figure_of(axes: Any) -> Figure:
    return axes if isinstance(axes, Figure) else np.ravel(axes)[0].figure


def png(axes: Any, dpi: int = 90) -> bytes:
    """The figure that holds these axes, as an image. It then no longer shows by itself."""
    image = io.BytesIO()
    figure_of(axes).savefig(image, format="png", dpi=dpi, metadata={"Software": None})
    pyplot.close(figure_of(axes))
    return image.getvalue()
