"""Raw records: a signal frame by frame, or the arrival times of photons."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats, Integers

_MOST_CHANNELS = 8  # With more columns than this, the frames most likely run along the rows.
_MOST_BINS = 1e8


class Traces:
    """Raw recordings, each an unbroken stretch of one molecule: a signal frame by frame, or photons.

    `read_traces` makes these from files.

    Parameters
    ----------
    traces : list of array_like
        With `frame`, each trace has a value per frame, or a row per frame with a column per channel. Without it, each
        trace holds photons' arrival times, in seconds.
    frame : float, optional
        The length of a frame, in seconds.
    detectors : list of array_like, optional
        For photons, the channel of each, counted from 0.
    channels : list of str, optional
        The names of the channels.
    missing : {"refuse", "skip"}, default "refuse"
        With "skip", NaN marks a missing frame, which a fit bridges.

    Attributes
    ----------
    notes : tuple of str
        How the files were read.

    Examples
    --------
    >>> rf.Traces([np.ones((500, 2))], frame=0.1, channels=["donor", "acceptor"])
    500 frames of 0.1 s in 1 trace(s), with the channel(s) donor, acceptor
    """

    traces: tuple[Floats, ...]
    frame: float | None
    detectors: tuple[Integers, ...] | None
    channels: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        traces: Sequence[Any],
        frame: float | None = None,
        *,
        detectors: Sequence[Any] | None = None,
        channels: Sequence[str] | None = None,
        missing: str = "refuse",
    ) -> None:
        if isinstance(traces, str) or not hasattr(traces, "__len__") or not len(traces):
            raise ValueError("traces must be a list of one or more arrays; to read files, use rf.read_traces")
        if isinstance(first_item(traces), numbers.Real):  # This is a single trace, without a list around it.
            traces = [traces]
            detectors = None if detectors is None else [detectors]
        elif hasattr(traces, "shape") and len(traces) > np.shape(traces)[1] <= 4:
            raise ValueError("each row would be a trace; if the columns are the channels of one trace, pass [array]")

        self.frame = None if frame is None else checks.positive("frame", frame)
        self.detectors = None
        if self.frame is None:
            n_channels = self._take_photons(traces, detectors)
        elif detectors is not None:
            raise ValueError("detectors= is for photons; frames have a column per channel")
        else:
            n_channels = self._take_frames(traces, skips(missing))

        self.channels = tuple(map(str, range(n_channels) if channels is None else channels))
        # A detector may have seen no photon, so photons can have more names than channels.
        if len(self.channels) < n_channels or (self.frame and len(self.channels) > n_channels):
            raise ValueError(f"there are {n_channels} channel(s), and {len(self.channels)} name(s) for them")

    def binned(self, frame: float) -> Traces:
        """Count the photons in whole frames, from each trace's first photon.

        Parameters
        ----------
        frame : float
            The length of a frame, in seconds.

        Returns
        -------
        Traces
            The counts per frame, in the same channels.
        """
        if self.frame:
            raise ValueError("these are frames already; only photons can be binned")
        frame = checks.positive("frame", frame)
        n_channels = len(self.channels)
        binned = []
        for i, times in enumerate(self.traces):
            n_frames = np.ptp(times) // frame
            if not 1 <= n_frames <= _MOST_BINS:
                raise ValueError(f"a trace lasts {np.ptp(times):.3g} s, which is {n_frames:.3g} frames of {frame:g} s")
            cells = ((times - times[0]) // frame).astype(int) * n_channels
            if self.detectors:
                cells += self.detectors[i]
            # The first photon only starts the clock, and the last frame is not whole.
            counts = np.bincount(cells[1:], minlength=(int(n_frames) + 1) * n_channels)
            binned.append(counts.reshape(-1, n_channels)[:-1])
        return Traces(binned, frame, channels=self.channels)

    def __len__(self) -> int:
        return sum(map(len, self.traces))

    def __repr__(self) -> str:
        what = f"frames of {self.frame:.6g} s" if self.frame else "photons"
        heading = (
            f"{len(self):,} {what} in {len(self.traces):,} trace(s), with the channel(s) {', '.join(self.channels)}"
        )
        return "\n  ".join([heading, *self.notes])

    def _take_photons(self, traces: Sequence[ArrayLike], detectors: Sequence[ArrayLike] | None) -> int:
        """Keep the photons, and return the number of channels."""
        self.traces = tuple(_arrival_times(i, trace) for i, trace in enumerate(traces))
        if detectors is None:
            return 1
        self.detectors = _detectors(detectors, self.traces)
        return 1 + max(int(each.max()) for each in self.detectors)

    def _take_frames(self, traces: Sequence[ArrayLike], skip_missing: bool) -> int:
        """Keep the frames, and return the number of channels."""
        self.traces = tuple(_frames(i, trace, skip_missing) for i, trace in enumerate(traces))
        if len({trace.shape[1:] for trace in self.traces}) > 1:
            raise ValueError("the traces have different numbers of channels")
        return self.traces[0][0].size


def first_item(sequence: Any) -> object:
    """Return the first item, as NumPy sees it if this is any kind of array."""
    return next(iter(np.asarray(sequence) if hasattr(sequence, "shape") else sequence))


def skips(missing: str) -> bool:
    """Check the argument ``missing``, and return whether it allows missing frames."""
    if missing not in ("refuse", "skip"):
        raise ValueError(f"missing must be 'refuse' or 'skip', got {missing!r}")
    return missing == "skip"


def _arrival_times(i: int, trace: ArrayLike) -> Floats:
    hint = "Without frame=, a trace holds arrival times; for a signal, pass frame="
    if np.ndim(trace) != 1 or np.size(trace) < 2:
        raise ValueError(f"trace {i} must be one column of two or more times. {hint}")
    times = checks.vector(f"trace {i}", trace).copy()
    goes_back = times[1:] < times[:-1]
    if goes_back.any():
        raise ValueError(f"entry {goes_back.argmax() + 1} of trace {i} is below the one before. {hint}")
    return times


def _detectors(given: Sequence[ArrayLike], traces: tuple[Floats, ...]) -> tuple[Integers, ...]:
    arrays = [np.asarray(each) for each in given]
    if [array.shape for array in arrays] != [trace.shape for trace in traces]:
        raise ValueError("detectors needs an array for each trace, with an entry for each photon")
    for array in arrays:
        if array.dtype.kind not in "biuf" or not np.array_equal(array, array.clip(0, 255) // 1):
            raise ValueError("detectors must be whole numbers from 0 to 255")
    return tuple(array.astype(np.uint8) for array in arrays)


def _frames(i: int, trace: ArrayLike, skip_missing: bool) -> Floats:
    values: np.ma.MaskedArray = np.ma.asanyarray(trace)
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"trace {i} must hold numbers, a value or a row per frame; got shape {values.shape}")
    rows = np.array(np.ma.filled(values.astype(float), np.nan), order="C").reshape(len(values), -1)
    if rows.shape[1] > _MOST_CHANNELS:
        raise ValueError(
            f"trace {i} has {rows.shape[1]} channels, and the limit is {_MOST_CHANNELS}; frames go down the rows"
        )
    absent = ~np.isfinite(rows).all(axis=1)
    if absent.all() or (absent.any() and not skip_missing):
        raise ValueError(f"frame {absent.argmax()} of trace {i} is missing (not finite); missing='skip' allows some")
    rows[absent] = np.nan
    return rows[:, 0] if rows.shape[1] == 1 else rows
