"""A new kind of observation needs only its own classes and a place in the register.

The kind here is a detector that says only whether a frame held any photon. For a constant rate k, the share of dark
frames is exp(-k Δ), so the fit has a closed form.
"""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import LEAST_P, assert_mean

import rfssa_core as rf
from rfssa_core._analysis.compiled import padded
from rfssa_core._analysis.observations import kinds
from rfssa_core._analysis.observations.base import FrameObservation
from rfssa_core._analysis.observations.passes import Steps, Weights
from rfssa_core._analysis.observations.record import Record
from rfssa_core._numerics import dual
from rfssa_core._numerics.linear_algebra import expm

FRAME = 0.01


class Clicks(Record):
    noun = "frames"

    def steps(self, chain):
        return chain

    def weigher(self, chain):
        def weigh(i, room):
            size = self.kinds[self.parts[i]].size
            return Weights(padded(np.ones((1, chain.one.size))), np.zeros(size, np.int64), np.zeros(size))

        return weigh

    def survivals(self, chain, chunks, rng):
        found = []
        for each in chunks:
            bright = each.predicted @ chain.leaves[1] @ chain.one
            uniform = rng.random(bright.size)
            found.append(np.where(self.kinds[each.part], uniform * bright, bright + uniform * (1 - bright)))
        return np.concatenate(found)


class ClickObservation(FrameObservation):
    def __init__(self, data, request, scheme, substrate):
        super().__init__(data, request, scheme, substrate)
        self.records = {None: Clicks([len(trace) for trace in data.traces], np.concatenate(data.traces))}

    @staticmethod
    def accepts(data, request, scheme):
        return isinstance(data, rf.Traces) and tuple(data.channels) == ("click",)

    def chain(self, model, level):
        matrices = self.scheme.matrices(model.values, model.size)
        dark = expm(matrices.hidden * self.frame)
        leaves = dual.stack([dark, matrices.after(self.frame) - dark], dark.shape)
        return Steps(matrices.stationary(), np.eye(matrices.one.size), leaves, matrices.one)

    def simulate_trace(self, model, start, rng):
        times, _ = self.instrument.detect(start.network, self.scheme.observe, start.lead + start.duration, rng)
        counts, _ = np.histogram(times - start.lead, len(start.measured), (0, start.duration))
        return np.minimum(counts, 1.0)

    def path_variables(self, model, traces, smoothed, states):
        expected = 1 - np.exp(-self.expected_rate(model, smoothed) * self.frame)
        return {"expected": expected, "signal": self.measured(traces)}


def test_a_registered_kind_is_fitted_tested_simulated_drawn_and_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(kinds, "KINDS", [ClickObservation, *kinds.KINDS])
    clicks = (np.random.default_rng(1).random(5000) < 0.7).astype(float)
    network = rf.Network([("E -> E + P", "k")], {"E": 1}, {"k": 50})
    fit = rf.fit(rf.Traces([clicks], FRAME, channels=["click"]), network, observe="P")

    # Read as counts, the same frames would give 70 per second, and not 120.
    assert fit.params["k"] == pytest.approx(-np.log(1 - clicks.mean()) / FRAME, rel=1e-4)
    assert fit.intervals["k"][0] < fit.params["k"] < fit.intervals["k"][1]
    assert fit.goodness > LEAST_P
    assert_mean(fit.simulate(seed=1).traces[0], clicks.mean())
    assert fit.path()["expected"].values == pytest.approx(clicks.mean(), rel=1e-4)
    assert fit.plot().axes
    plt.close("all")
    fit.save(tmp_path / "fit.json")
    assert rf.load_fit(tmp_path / "fit.json").params == fit.params
