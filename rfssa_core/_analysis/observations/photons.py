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
        if request.levels:
            raise ValueError("levels= needs frames; for photons use observe=, or fit traces.binned(frame)")
        require_enough(data)
        super().__init__(data, request, scheme, substrate)
        if self.instrument != Instrument(dead_time=self.instrument.dead_time):
            raise ValueError("photons take no instrument argument but dead_time; for frames, fit traces.binned(frame)")
        if len(scheme.observe) not in (1, len(data.channels)):
            raise ValueError(f"observe needs one species, or one for each channel: {', '.join(data.channels)}")
        if len(scheme.observe) < len(data.channels):
            self.notes.append("the photons of all channels are taken as one kind")

        self.data = data
        channels = None
        if len(scheme.observe) > 1 and data.detectors:
            channels = np.concatenate([detectors[1:] for detectors in data.detectors])
        gaps = [np.diff(trace) for trace in data.traces]
        series = Series(gaps, censored=[False] * len(gaps), instrument=self.instrument, kinds=channels)
        series.noun = "intervals between photons"
        self.series = {None: series}
        self.records = dict(self.series)

    @staticmethod
    def accepts(data: Data, request: Request) -> bool:
        return isinstance(data, Traces) and not data.frame

    def simulate(self, model: Candidate, network_at: Callable[[Level], Network], rng: np.random.Generator) -> Data:
        traces = []
        detectors = []
        for start in trace_starts(self.data, self.scheme, model, network_at(None), rng):
            times, channels = self.instrument.detect(
                start.network, self.scheme.observe, start.lead + start.duration, rng
            )
            recorded = times > start.lead
            if recorded.sum() > 1:
                traces.append(times[recorded] - start.lead + start.measured[0])
                detectors.append(channels[recorded])
        if len(self.scheme.observe) == 1:
            return Traces(traces)
        return Traces(traces, detectors=detectors or None, channels=self.data.channels)

    def path_times(self, traces: range) -> Floats:
        return np.concatenate([self.data.traces[i][1:] for i in traces])
