"""Keep an earlier figure in view behind a later one, so that a change shows although the axes rescale."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfssa_core._base.arrays import Floats

from . import style

_GREY = "0.7"
_MOST_WIDENED = 6  # A linear axis grows by at most this factor, so that the new figure stays legible.
_MOST_POINTS = 400  # A longer line is a raw record, which would only clutter the panel.


class _Curve(NamedTuple):
    points: Floats
    has_line: bool


class Panel(NamedTuple):
    """What is remembered of one panel."""

    curves: list[_Curve]
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]


def remember(figure: Figure) -> list[Panel]:
    return [Panel(_curves(ax), ax.get_xlim(), ax.get_ylim()) for ax in figure.axes]


def draw_behind(figure: Figure, panels: list[Panel], caption: str) -> None:
    """Draw the remembered curves in grey, and widen the axes to hold both figures."""
    for ax, panel in zip(figure.axes, panels, strict=False):
        x_limits = _widened(ax.get_xlim(), panel.x_limits, ax.get_xscale())
        y_limits = _widened(ax.get_ylim(), panel.y_limits, ax.get_yscale())
        for curve in panel.curves:
            look: style.Look = {"linewidth": 1} if curve.has_line else {"linestyle": "none", "marker": "."}
            ax.plot(*curve.points.T, color=_GREY, markersize=4, zorder=1.5, **look)
        ax.set_xlim(x_limits)
        ax.set_ylim(y_limits)
    figure.text(0.005, 0.01, caption, color="0.45", fontsize=style.LEGEND_SIZE - 1)


def _widened(limits: tuple[float, float], earlier: tuple[float, float], scale: str) -> tuple[float, float]:
    low, high = limits
    room = (_MOST_WIDENED - 1) * (high - low) if scale == "linear" else np.inf
    return float(np.clip(earlier[0], low - room, low)), float(np.clip(earlier[1], high, high + room))


def _curves(ax: Axes) -> list[_Curve]:
    curves = []
    for line in ax.lines:
        points = np.array(line.get_xydata())
        if line.get_transform() == ax.transData and len(points) <= _MOST_POINTS:
            curves.append(_Curve(points, has_line=line.get_linestyle() != "None"))
    return curves
