"""Raw traces, the paths that a fit finds in them, and a fit beside a record that it simulates."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats

from . import bursts, choices, curves, style

# One picture shows at most this many, since more would blur together.
_MOST_FRAMES = 600
_MOST_WITH_BLEACHING = 3000  # Bleaching comes late, and is worth seeing.
_MOST_PHOTONS = 6000
_PHOTONS_PER_FRAME = 10  # Photons are counted in frames that hold about this many.
_LAGS_DRAWN = 40
_SHADES = {"bleached": "0.88", "blinking": "#F7F0B0"}
_SHADED_HEIGHT = 0.8  # The legend lies above this share of the panel.
_GREYS = ("0.35", "0.65")  # A record under coloured fits has these, by channel.


def trace(ax: Axes, data: Traces) -> None:
    """Draw the start of the longest trace."""
    frames = _as_frames(data, like=data)
    frame = frames.frame or 1
    values = max(frames.traces, key=len)[:_MOST_FRAMES]
    unit = choices.time_unit()
    time = (np.arange(len(values)) + 0.5) * frame * unit.per_second
    _draw_signal(ax, time, values, _channel_labels(frames.channels))
    style.finish(ax, f"time ({unit.name})", "signal" if data.frame else f"photons in {frame:g} s", "upper right")


def histogram(ax: Axes, measured: Mapping[str, Traces], simulated: Mapping[str, Traces], like: Traces) -> None:
    """Draw the first channel's histogram, without the farthest outliers. ``like`` sets the range."""
    samples = {label: _first_channel(_as_frames(data, like)) for label, data in {**measured, **simulated}.items()}
    reference = _first_channel(_as_frames(like, like))
    low, high = np.nanquantile(reference, [0.05, 0.95])
    are_whole = not np.any(reference % 1 > 0)
    half_range = 1.5 * (high - low)
    if are_whole:  # Low counts need a few bars, however narrow their quantiles are.
        half_range += 3
    shown = {}
    for label, values in samples.items():
        near = np.where(np.abs(values - (low + high) / 2) <= half_range, values, np.inf)
        shown[label] = near.round() if are_whole else near
    curves.density(ax, shown, {}, _axis_label(like))


def autocorrelation(ax: Axes, measured: Mapping[str, Traces], simulated: Mapping[str, Traces], like: Traces) -> None:
    """Draw that of the ranks in the first channel, which outliers hardly move. ``like`` sets the photons' frames."""
    unit = choices.time_unit()
    for i, (label, data) in enumerate({**measured, **simulated}.items()):
        frames = _as_frames(data, like)
        correlation = _rank_autocorrelation(frames)
        lags = np.unique(np.geomspace(1, correlation.size - 1, _LAGS_DRAWN).round().astype(int))
        look = style.dots(i) if label in measured else style.curve(i)
        ax.plot(lags * (frames.frame or 1) * unit.per_second, correlation[lags], label=label, **look)
    style.finish(ax, f"lag ({unit.name})", "autocorrelation of the ranks", log="x")


def paths(
    ax: Axes, by_label: Mapping[str, xr.Dataset], show: str | Iterable[str] | None, with_record: bool = True
) -> None:
    """Draw paths through one record: the fitted signals over the record, or the named species and rates."""
    unit = choices.time_unit()
    parts = {label: _start_of(path) for label, path in by_label.items()}
    if show is not None and show != "path":
        _draw_hidden(ax, parts, [show] if isinstance(show, str) else list(show))
        return
    first = next(iter(parts.values()))
    if "colour" in first:
        bursts.paths(ax, parts, with_record)
        return
    time = unit.per_second * first["time"].values
    is_alone = with_record and len(parts) == 1 and not choices.current().colours
    if with_record:
        _draw_record(ax, first, in_grey=not is_alone)
        if len(parts) == 1:
            _draw_allowances(ax, first)
        style.room_for_legend(ax, 0.15)
    for i, (label, part) in enumerate(parts.items()):
        by_channel = part["expected"].values.reshape(time.size, -1).T
        for channel, expected in enumerate(by_channel):
            look = style.curve(i)
            if is_alone:
                look["color"] = style.colour(channel) if len(by_channel) > 1 else "black"
            ax.plot(time, expected, linewidth=1.1, label=None if channel else label or "fitted", **look)
    style.finish(ax, f"time ({unit.name})", "signal" if "frame" in first.dims else "events per second", "upper right")
    if "own_levels" in first:  # So many entries in one column would cover the record.
        ax.legend(frameon=False, fontsize=style.LEGEND_SIZE, loc="upper right", ncols=3, columnspacing=1)


def _start_of(path: xr.Dataset) -> xr.Dataset:
    """Return as much of its first trace as one picture can show."""
    (dim,) = path["time"].dims
    first_trace = np.flatnonzero(path["trace"].values == path["trace"].values[0])
    most = _MOST_FRAMES if dim == "frame" else _MOST_PHOTONS
    return path.isel({dim: first_trace[: _MOST_WITH_BLEACHING if "bleached" in path else most]})


def _draw_allowances(ax: Axes, part: xr.Dataset) -> None:
    """Shade the frames in which a dye is out, and rule the molecule's own levels."""
    time = choices.time_unit().per_second * part["time"].values
    for name, colour in _SHADES.items():
        if name in part and np.any(part[name].values > 0.5):
            across = {"transform": ax.get_xaxis_transform(), "step": "mid", "linewidth": 0, "zorder": 0}
            ax.fill_between(time, 0, _SHADED_HEIGHT * (part[name].values > 0.5), color=colour, label=name, **across)  # type: ignore[arg-type]
    if "own_levels" in part:
        levels = part["own_levels"].sel(molecule=part["trace"].values[0]).values.ravel()
        ax.hlines(levels, time[0], time[-1], colors="0.3", linestyles=":", linewidth=0.8, label="its own levels")


def _draw_record(ax: Axes, part: xr.Dataset, in_grey: bool) -> None:
    time = part["time"].values
    per_second = choices.time_unit().per_second
    if "frame" in part.dims:
        labels = _channel_labels(part["channel"].values.tolist()) if "channel" in part.coords else ["record"]
        _draw_signal(ax, per_second * time, part["signal"].values, labels, in_grey)
    else:
        counts, edges = np.histogram(time, max(time.size // _PHOTONS_PER_FRAME, 2))
        _draw_signal(ax, per_second * (edges[1:] + edges[:-1]) / 2, counts / np.diff(edges), ["record"], in_grey)


def _as_frames(data: Traces, like: Traces) -> Traces:
    """Count photons in the frames that suit ``like``. Frames stay as they are."""
    if data.frame:
        return data
    durations = [np.ptp(trace) for trace in like.traces]
    frame = min(float(f"{_PHOTONS_PER_FRAME * sum(durations) / len(like):.1g}"), max(durations) / 2)
    return Traces([trace for trace in data.traces if np.ptp(trace) >= frame]).binned(frame)


def _first_channel(frames: Traces) -> Floats:
    return np.concatenate([trace.reshape(len(trace), -1)[:, 0] for trace in frames.traces])


def _channel_labels(channels: Sequence[str]) -> list[str]:
    if len(channels) == 1:
        return ["record"]
    return [f"channel {name}" if name.isdigit() else name for name in channels]


def _axis_label(data: Traces) -> str:
    if not data.frame:
        return f"photons in {_as_frames(data, like=data).frame:g} s"
    return "signal" if len(data.channels) == 1 else style.plain(_channel_labels(data.channels)[0])


def _rank_autocorrelation(frames: Traces) -> Floats:
    """Return it from lag 0 to a quarter of the longest trace. Pairs lie within one trace."""
    from scipy import signal, stats

    lengths = [len(trace) for trace in frames.traces]
    ranks = stats.rankdata(_first_channel(frames), nan_policy="omit")
    scores = np.nan_to_num((ranks - np.nanmean(ranks)) / (np.nanstd(ranks) or 1))
    sums = np.zeros(max(max(lengths) // 4, 2))
    pairs = np.zeros_like(sums)
    for trace_scores in np.split(scores, np.cumsum(lengths)[:-1]):
        products = signal.correlate(trace_scores, trace_scores)[len(trace_scores) - 1 :][: sums.size]
        sums[: products.size] += products
        pairs[: products.size] += len(trace_scores) - np.arange(products.size)
    return sums / pairs.clip(1)


def _draw_signal(ax: Axes, time: Floats, values: Floats, labels: list[str], in_grey: bool = False) -> None:
    """Draw each channel, on an axis that leaves out the farthest outliers."""
    for i, (label, channel) in enumerate(zip(labels, values.reshape(len(time), -1).T, strict=True)):
        colour = _GREYS[i % len(_GREYS)] if in_grey else style.colour(i)
        ax.plot(time, channel, color=colour, linewidth=0.6, alpha=0.55, label=style.plain(label))
    low, high = np.nanquantile(values, [0.03, 0.97])
    spread = high - low or 1
    ax.set_ylim(max(low - 0.6 * spread, np.nanmin(values) - 0.05 * spread), high + 0.9 * spread)


def _draw_hidden(ax: Axes, parts: Mapping[str, xr.Dataset], names: list[str]) -> None:
    unit = choices.time_unit()
    are_rates = True
    for i, ((label, part), name) in enumerate(itertools.product(parts.items(), names)):
        known = [
            str(key) for key, values in part.items() if values.dims == part["time"].dims and values.dtype.kind in "fi"
        ]
        if name not in known:
            raise ValueError(f"the path has no {name!r}. {checks.choices(name, known)}")
        time = unit.per_second * part["time"]
        colour = style.colour(i)
        ax.plot(time, part[name], color=colour, linewidth=1.1, label=f"{style.plain(name)} {label}".strip())
        if f"{name}_sd" in known:
            low = (part[name] - 2 * part[f"{name}_sd"]).clip(0)
            high = part[name] + 2 * part[f"{name}_sd"]
            ax.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0, label="± 2 sd")
        else:
            are_rates = False
    style.room_for_legend(ax, 0.4)
    ylabel = "rate (1/s)" if are_rates else "probability, or expected count"
    style.finish(ax, f"time ({unit.name})", ylabel, "upper right")
