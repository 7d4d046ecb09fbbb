"""Bursts of photons, by their colours. Each picture shows the share of the photons that are in the second channel."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats

from . import choices, curves, style

_WINDOW = 15  # The record is drawn as the mean colour of so many photons in a row.
_MOST_LAGS = 40


def histogram(ax: Axes, measured: Mapping[str, Traces], simulated: Mapping[str, Traces], like: Traces) -> None:
    shares = {label: [own.mean() for own in _in_channel(data)] for label, data in {**measured, **simulated}.items()}
    curves.density(ax, shares, {}, f"share of a burst's photons in channel {style.plain(like.channels[1])}")


def autocorrelation(ax: Axes, measured: Mapping[str, Traces], simulated: Mapping[str, Traces], like: Traces) -> None:
    lags = np.arange(1, max(min(int(np.median([len(times) for times in like.traces])), _MOST_LAGS), 2))
    for i, (label, data) in enumerate({**measured, **simulated}.items()):
        bursts = _in_channel(data)
        colours = np.concatenate(bursts)
        scores = (colours - colours.mean()) / (colours.std() or 1)
        burst = np.repeat(np.arange(len(bursts)), [own.size for own in bursts])
        correlation = [np.mean((scores[lag:] * scores[:-lag])[burst[lag:] == burst[:-lag]]) for lag in lags]
        ax.plot(lags, correlation, label=label, **(style.dots(i) if label in measured else style.curve(i)))
    style.finish(ax, "lag (photons)", "autocorrelation of the colours")


def paths(ax: Axes, parts: Mapping[str, xr.Dataset], with_record: bool) -> None:
    """Draw the fitted paths through one burst."""
    unit = choices.time_unit()
    first = next(iter(parts.values()))
    time = unit.per_second * (first["time"].values - first["time"].values[0])
    if with_record:
        is_second = (first["colour"].values == 1).astype(float)
        window = np.ones(min(_WINDOW, time.size))
        mean = np.convolve(is_second, window, "same") / np.convolve(np.ones(time.size), window, "same")
        ax.plot(time, is_second, "|", color="0.5", label="photons")
        ax.plot(time, mean, color="0.6", linewidth=0.8, label=f"mean of {window.size}")
    for i, (label, part) in enumerate(parts.items()):
        ax.plot(time, part["expected"].values[:, 1], label=label or "fitted", **style.curve(i))
    ax.set_ylim(-0.05, 1.45)
    channel = style.plain(first["channel"].values[1])
    style.finish(ax, f"time in the burst ({unit.name})", f"share in channel {channel}", "upper right")


def _in_channel(data: Traces) -> list[Floats]:
    return [(detectors == 1).astype(float) for detectors in data.detectors or ()]
