"""From a column of times to whole frames."""

from collections.abc import Callable

import numpy as np

from rfssa_core._base.arrays import Floats, Integers

# A step that is within this share of the median is one frame, however the times were rounded.
_SINGLE_FRAME = 0.55
# The axis is uneven if a time misses its frame by more than this share of one, or if more than a share of the steps
# pass over frames.
_MOST_SLIP = 0.3
_MOST_GAPS = 0.2
_MOST_FRAMES_PER_ROW = 100  # Bridging more would be mostly invention.


def frames_of(times: Floats, place: Callable[[int], str], skip_missing: bool) -> tuple[Integers, float]:
    """Return the number of each row's frame, and a frame's length. Times may be rounded. ``place`` names a row."""
    if not np.isfinite(times).all():
        raise ValueError(f"{place(int(np.argmin(np.isfinite(times))))}: the time is missing")
    steps = np.diff(times)
    if not steps.size:
        return np.zeros(1, int), np.nan
    if (steps <= 0).any():
        raise ValueError(
            f"{place(int(np.argmax(steps <= 0)) + 1)}: the time does not rise. If a new trace starts here, name its "
            "column with trace=; if the times are rounded too far, pass time=False and frame="
        )
    usual = np.quantile(steps, 0.5, method="lower")
    departure = np.abs(steps / usual - 1)
    frames_per_step = np.round(steps / steps[departure < _SINGLE_FRAME].mean())
    numbers = np.append(0, np.cumsum(frames_per_step))
    frame = (times[-1] - times[0]) / numbers[-1]
    slips = np.abs(times - times[0] - numbers * frame) / frame
    is_gap = frames_per_step > 1
    if slips.max() > _MOST_SLIP or frames_per_step.min() < 1 or is_gap.mean() > _MOST_GAPS:
        i = int(np.argmax(departure))
        raise ValueError(
            f"the time axis is uneven: most steps are about {usual:.4g}, but the one to {place(i + 1)} is "
            f"{steps[i]:.4g}. Frames must be evenly spaced; if these are photons' arrival times, pass timestamps=True"
        )
    if is_gap.any() and (not skip_missing or numbers[-1] > _MOST_FRAMES_PER_ROW * times.size):
        i = int(np.argmax(is_gap))
        advice = "the gaps are too long to bridge" if skip_missing else "pass missing='skip' to bridge such gaps"
        raise ValueError(f"{place(i + 1)}: {frames_per_step[i] - 1:.0f} frame(s) are missing before it; {advice}")
    return numbers.astype(int), float(frame)
