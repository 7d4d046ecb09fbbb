"""Raw traces, the paths that a fit finds in them, and a fit beside a record that it simulates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._base.checks import Floats

from . import curves, style

MOST_FRAMES, MOST_PHOTONS = 600, 6000  # in one picture


def as_frames(data: Traces, like: Traces | None = None) -> Traces:
    """Photons are counted in frames that hold ten on average."""
    like = like or data
    spans = [np.ptp(trace) for trace in like.traces]
    frame = min(float(f"{10 * sum(spans) / len(like):.1g}"), max(spans) / 2)
    if data.frame:
        return data
    return Traces([trace for trace in data.traces if np.ptp(trace) >= frame]).binned(frame)


def _signal(ax: Axes, time: Floats, values: Floats, names: list[str]) -> None:
    """The axis leaves out the wildest frames."""
    for i, (name, y) in enumerate(zip(names, values.reshape(len(time), -1).T, strict=True)):
        ax.plot(time, y, color=style.colour(i), linewidth=0.6, alpha=0.55, label=style.plain(name))
    low, high = np.nanquantile(values, [0.03, 0.97])
    reach = high - low or 1
    ax.set_ylim(max(low - 0.6 * reach, np.nanmin(values) - 0.05 * reach), high + 0.9 * reach)


def trace(ax: Axes, data: Traces) -> None:
    frames = as_frames(data)
    values, frame = max(frames.traces, key=len)[:MOST_FRAMES], frames.frame or 1
    _signal(ax, (np.arange(len(values)) + 0.5) * frame, values, _names(frames.channels))
    style.finish(ax, "time (s)", "signal" if data.frame else f"photons in {frame:g} s", "upper right")


def _names(channels: Any) -> list[str]:
    return ["record" if len(channels) == 1 else f"channel {x}" if x.isdigit() else x for x in channels]


def histogram(ax: Axes, items: Mapping[str, Traces]) -> None:
    """Of the first channel, without the wildest frames."""
    first = next(iter(items.values()))
    samples = {
        label: np.concatenate([x.reshape(len(x), -1)[:, 0] for x in as_frames(data, first).traces])
        for label, data in items.items()
    }
    measured = next(iter(samples.values()))
    (low, high), whole = np.nanquantile(measured, [0.05, 0.95]), not np.any(measured % 1 > 0)
    reach = 1.5 * (high - low) + 3 * whole
    near = {label: np.where(np.abs(x - (low + high) / 2) <= reach, x, np.inf) for label, x in samples.items()}
    curves.density(ax, {label: x.round() if whole else x for label, x in near.items()}, {}, _meaning(first))


def _meaning(data: Traces) -> str:
    if not data.frame:
        return f"photons in {as_frames(data).frame:g} s"
    return "signal" if len(data.channels) == 1 else style.plain(_names(data.channels)[0])


def autocorrelation(ax: Axes, items: Mapping[str, Traces]) -> None:
    """Of the ranks in the first channel, which wild frames hardly move."""
    from scipy import signal, stats

    for i, (label, data) in enumerate(items.items()):
        frames = as_frames(data, next(iter(items.values())))
        lengths = [len(x) for x in frames.traces]
        ranks = stats.rankdata(np.concatenate([x.reshape(len(x), -1)[:, 0] for x in frames.traces]), nan_policy="omit")
        scores = np.nan_to_num((ranks - np.nanmean(ranks)) / (np.nanstd(ranks) or 1))
        sums, pairs = np.zeros((2, max(max(lengths) // 4, 2)))
        for x in np.split(scores, np.cumsum(lengths)[:-1]):
            products = signal.correlate(x, x)[len(x) - 1 :][: sums.size]
            sums[: products.size] += products
            pairs[: products.size] += len(x) - np.arange(products.size)
        lags = np.unique(np.geomspace(1, sums.size - 1, 40).round().astype(int))
        look = style.curve(i) if i else style.dots(i)
        ax.plot(lags * (frames.frame or 1), sums[lags] / pairs[lags].clip(1), label=label, **look)
    style.finish(ax, "lag (s)", "autocorrelation of the ranks", log="x")


def path(ax: Axes, found: xr.Dataset, show: Any) -> None:
    """The start of its first trace: the fitted signal over the record, or the named species and rates."""
    (dim,) = found["time"].dims
    first = np.flatnonzero(found["trace"].values == found["trace"].values[0])
    part = found.isel({dim: first[: MOST_FRAMES if dim == "frame" else MOST_PHOTONS]})
    time = part["time"].values
    if show not in (None, "path"):
        return _hidden(ax, part, [show] if isinstance(show, str) else list(show))
    if dim == "frame":
        _signal(ax, time, part["signal"].values, _names(part["channel"].values if "channel" in part.coords else "0"))
    else:
        counts, edges = np.histogram(time, max(time.size // 10, 2))
        _signal(ax, (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges), ["record"])
    expected = part["expected"].values.reshape(time.size, -1)
    for i, y in enumerate(expected.T):
        ax.plot(
            time,
            y,
            color=style.colour(i) if expected.shape[1] > 1 else "black",
            linewidth=1.1,
            label=None if i else "fitted",
        )
    style.room_for_legend(ax, 0.15)
    style.finish(ax, "time (s)", "signal" if dim == "frame" else "events per second", "upper right")


def _hidden(ax: Axes, part: xr.Dataset, names: list[str]) -> None:
    known = [str(name) for name, x in part.items() if x.ndim == 1 and x.dtype.kind in "fi"]
    for i, name in enumerate(names):
        if name not in known:
            raise ValueError(f"the path has no {name!r}. {checks.choices(name, known)}")
        ax.plot(part["time"], part[name], color=style.colour(i), linewidth=1.1, label=style.plain(name))
        if f"{name}_sd" in known:
            low, high = (part[name] + sign * 2 * part[f"{name}_sd"] for sign in (-1, 1))
            ax.fill_between(
                part["time"], low.clip(0), high, color=style.colour(i), alpha=0.25, linewidth=0, label="± 2 sd"
            )
    rates = all(f"{name}_sd" in known for name in names)
    style.room_for_legend(ax, 0.4)
    style.finish(ax, "time (s)", "rate (1/s)" if rates else "probability, or expected count", "upper right")
