"""The arrival times of photons. The times between them are dwells, and each channel is a species of the network."""

from collections.abc import Callable

import numpy as np

from rfssa_core._analysis.request import Data, Level, Request
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._analysis.traces import Traces
from rfssa_core._base.arrays import Floats
from rfssa_core._model.network import Network

from .base import Candidate, require_enough, trace_starts
from .instrument import Instrument
from .series import EventObservation, Series


class PhotonObservation(EventObservation):
    def __init__(self, data: Data, request: Request, scheme: Scheme, substrate: str | None) -> None:
        assert isinstance(data, Traces)
        require_enough(data)
        super().__init__(data, request, scheme, substrate)
        if self.instrument != Instrument(dead_time=self.instrument.dead_time):
            raise ValueError("photons take no instrument argument but dead_time; for frames, fit traces.binned(frame)")
        if len(scheme.observe) not in (1, len(data.channels)):
            raise ValueError(f"observe needs one species, or one for each channel: {', '.join(data.channels)}")
        if len(scheme.observe) < len(data.channels):
            self.notes.append("the photons of all channels are taken as one kind")

        self.data = data
        self._first = 1  # The first photon only starts the clock, unless the experiment started at time 0.
        if request.start != "stationary":
            self._check_start()
            self._first = 0
        channels = None
        if len(scheme.observe) > 1 and data.detectors:
            channels = np.concatenate([detectors[self._first :] for detectors in data.detectors])
        gaps = [np.diff(trace, prepend=0)[self._first :] for trace in data.traces]
        series = Series(gaps, censored=[False] * len(gaps), instrument=self.instrument, kinds=channels)
        series.noun = "intervals between photons"
        self.series = {None: series}
        self.records = dict(self.series)

    @staticmethod
    def accepts(data: Data, request: Request, scheme: Scheme) -> bool:
        return isinstance(data, Traces) and not data.frame

    def simulate(self, model: Candidate, network_at: Callable[[Level], Network], rng: np.random.Generator) -> Data:
        traces = []
        detectors = []
        for start in trace_starts(self.data, self, model, network_at(None), rng):
            origin = start.measured[0] if self._first else 0.0
            t_end = start.lead + start.measured[-1] - origin
            times, channels = self.instrument.detect(start.network, self.scheme.observe, t_end, rng)
            recorded = times > start.lead
            if recorded.sum() > 1:
                traces.append(times[recorded] - start.lead + origin)
                detectors.append(channels[recorded])
        if len(self.scheme.observe) == 1:
            return Traces(traces)
        return Traces(traces, detectors=detectors or None, channels=self.data.channels)

    def path_times(self, traces: range) -> Floats:
        return np.concatenate([self.data.traces[i][self._first :] for i in traces])

    def _check_start(self) -> None:
        if self.instrument.dead_time:
            raise ValueError("start= and dead_time= cannot be used together")
        if min(trace[0] for trace in self.data.traces) < 0:
            raise ValueError("with start=, the experiment starts at time 0 of each trace, and some photons come before")
        decays = -np.linalg.eigvals(self.matrices(Candidate({}, size=3)).hidden).real
        if decays.min() < 1e-12 * decays.max():
            raise ValueError(
                "the network can stop making photons for good, and arrival times do not say how long the silence "
                "after the last one lasted. Add a reaction for the background, or fit counts per frame."
            )
