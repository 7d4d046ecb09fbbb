"""Dwell times: each ends when a molecule of the observed species appears."""

from collections.abc import Callable

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes, is_sorted
from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._base.arrays import Floats
from rfssa_core._engine.simulation import waiting_times
from rfssa_core._model.network import Network

from .base import Candidate
from .instrument import Instrument, reactions_making
from .series import EventObservation, Series

_FEWEST_DWELLS = 10
_WARM_UP = 20  # A simulated trace drops this many dwells, so that it does not remember its start.

# A simulation that holds too few dwells is made longer, with some to spare, but by at most a factor at a time.
_SPARE = 1.2
_MOST_GROWTH = 30
_MOST_PER_RECORDED = 100_000  # It is given up if fewer than one dwell in so many is recorded.
_BRIEFEST_RUN = 1e-6  # These are in seconds.
_LONGEST_RUN = 1e20

# Times are not whole frames if more than a share of them miss by a tenth of a frame.
_MOST_OFF_FRAME = 0.05
# With this many dwells of one frame, some of zero frames would be expected.
_MANY_ONE_FRAME = 30
# Times look rounded if there are many, and their least step is above a share of their median.
_ENOUGH_TO_SEE_STEPS = 100
_COARSE_STEP = 0.05


class DwellObservation(EventObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        super().__init__(data, request, scheme, substrate)
        assert isinstance(data, DwellTimes)
        self.series, self.notes = recorded_series(data, self.instrument, request.censored, by_level=bool(substrate))
        self.records = dict(self.series)

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        return isinstance(data, DwellTimes)

    def has_memory(self) -> bool:
        """Return whether the dwells depend on each other, as they can with constant rates too."""
        return super().has_memory() or not self.scheme.matrices({}, 1).spectrum().renews()

    def simulate(self, model: Candidate, network_at: Callable[[Level], Network], rng: np.random.Generator) -> Data:
        return simulate_dwells(self.series, network_at, self.scheme.observe[0], rng)

    def path_times(self, traces: range) -> Floats:
        series = self.series[None]
        return np.concatenate([np.cumsum(series.times[series.ends[i] : series.ends[i + 1]]) for i in traces])


def recorded_series(
    data: DwellTimes, instrument: Instrument, censored: bool | list[bool], by_level: bool
) -> tuple[dict[Level, Series], list[str]]:
    """Return a series for each substrate level, and notes on what was left out or looks wrong."""
    flags = np.asarray(censored)
    if (flags.ndim and len(flags) != len(data.traces)) or flags.dtype != bool:
        raise ValueError(f"censored must be True, False, or one of those for each of the {len(data.traces)} traces")
    traces: dict[Level, list[Floats]] = {}
    ends_censored: dict[Level, list[bool]] = {}
    for i, is_censored in enumerate(np.broadcast_to(flags, len(data.traces))):
        trace = data.traces[i]
        kept = instrument.records(trace)
        if is_censored and trace[-1] < instrument.min_time:  # It may yet have become long enough.
            kept[-1] = True
        if kept.any():
            level = data.substrates[i] if by_level and data.substrates else None
            traces.setdefault(level, []).append(trace[kept])
            ends_censored.setdefault(level, []).append(bool(is_censored and kept[-1]))
    levels = sorted(traces, key=lambda level: level or 0)
    series = {level: Series(traces[level], ends_censored[level], instrument) for level in levels}

    complete = np.concatenate([[], *(each.times[~each.censored] for each in series.values())])
    if complete.size < _FEWEST_DWELLS or complete.min() == complete.max():
        raise ValueError(
            f"a fit needs {_FEWEST_DWELLS} or more complete dwells that differ; there are {np.unique(complete).size}"
        )
    notes = []
    left_out = len(data) - sum(each.count for each in series.values())
    if left_out:
        notes.append(
            f"{left_out:,} dwell(s) outside min_time and max_time were left out, and the model allows for that"
        )
    notes += _notes_on_frames(complete, instrument) if instrument.frame else _notes_on_exact_times(complete)
    if any(map(is_sorted, data.traces)):
        notes.append("a trace is sorted by size, or holds timestamps; memory can be judged only in the measured order")
    return series, notes


def _notes_on_frames(times: Floats, instrument: Instrument) -> list[str]:
    frame = instrument.frame
    assert frame is not None
    if np.mean(np.abs(times / frame - np.round(times / frame)) > 0.1) > _MOST_OFF_FRAME:
        return [f"the times are not whole frames of {frame:g} s, and were rounded; check frame and the unit"]
    shortest_recorded, _ = instrument.window
    if not shortest_recorded and times.min() > frame / 2 and np.sum(times < 1.5 * frame) >= _MANY_ONE_FRAME:
        return [
            f"no dwell is zero frames long, though many are one; if the instrument cannot see those, pass "
            f"min_time={frame:g}, or the rates will come out too low"
        ]
    return []


def _notes_on_exact_times(times: Floats) -> list[str]:
    zeros = np.sum(times == 0)
    if zeros:
        raise ValueError(
            f"{zeros:,} dwell(s) are zero. If the times are whole camera frames, pass frame= (the least positive time "
            f"is {times[times > 0].min():.6g} s); or leave them out with min_time."
        )
    least_step = np.diff(np.unique(times)).min()
    if times.size > _ENOUGH_TO_SEE_STEPS and least_step > _COARSE_STEP * np.median(times):
        return [f"the times come in steps of about {least_step:.3g} s; pass frame=, or the estimates will be biased"]
    return []


def simulate_dwells(
    measured: dict[Level, Series], network_at: Callable[[Level], Network], observe: str, rng: np.random.Generator
) -> DwellTimes:
    """Simulate traces as long as the measured ones, through the same instrument."""
    traces = []
    levels = []
    for level, series in measured.items():
        network = network_at(level)
        for length in np.diff(series.ends):
            seed = int(rng.integers(2**62))
            traces.append(simulate_trace(network, observe, series.instrument, length, seed))
            if level is not None:
                levels.append(level)
    return DwellTimes(traces, levels or None)


def simulate_trace(network: Network, observe: str, instrument: Instrument, length: int, seed: int) -> Floats:
    """Return so many recorded dwells."""
    needed = length + _WARM_UP
    turnovers = needed + 1
    while True:
        times = _turnovers_at(network, observe, turnovers, seed)
        dwells = instrument.dwells_between(times[instrument.detected(times)])
        if dwells.size >= needed:
            return dwells[_WARM_UP:needed]
        if turnovers > _MOST_PER_RECORDED * (dwells.size + 1):
            raise ValueError(
                f"the instrument records only {dwells.size:,} of the model's first {turnovers:,} dwells; check "
                "min_time, max_time, dead_time and the unit of the rates"
            )
        # The same seed gives the same run, for longer.
        turnovers = int(turnovers * min(_SPARE * needed / (dwells.size + 1), _MOST_GROWTH)) + 1


def _turnovers_at(network: Network, observe: str, count: int, seed: int) -> Floats:
    """Return the times of at least so many turnovers."""
    making = reactions_making(network, observe)
    if len(making) == 1:  # This needs no log of the other reactions.
        return np.cumsum(waiting_times(network, making[0], count, seed=seed, progress=False).values)
    t_end = _BRIEFEST_RUN
    while t_end < _LONGEST_RUN:
        times, _ = Instrument().detect(network, [observe], t_end, seed)
        if times.size >= count:
            return times
        t_end *= min(_SPARE * count / (times.size + 1), _MOST_GROWTH)
    raise ValueError(f"the network stops making {observe} after {times.size:,} turnovers; buffer its substrate")
