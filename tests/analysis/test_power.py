"""``rf.power``, against closed forms and against real fits and verdicts."""

import math

import numpy as np
import pytest
from calibration import quietly
from support import TOLERANCE

import rfssa_core as rf

RATE = rf.GammaDiffusion(4, 250, 30)
BINDING = rf.Network(
    [("E -> ES", "k1"), ("ES -> E", "k3"), ("ES -> E + P", "k2")], {"E": 1}, {"k1": 5, "k2": 3, "k3": 2}
)


def test_one_step_has_the_error_of_the_closed_form_in_frames_too():
    table = rf.power(100, [400, 100], experiments=10, seed=1)
    assert list(table.index) == [100, 400] and list(table) == ["memory", "rate"]
    assert table["rate"].values == pytest.approx([0.1, 0.05], rel=0.02)
    # Whole frames from 1 up are geometric, with the information x² e^x / (e^x − 1)² for x = rate × frame.
    framed = rf.power(100, 400, frame=0.02, min_time=0.02, experiments=1, seed=1)
    assert framed["rate"].item() == pytest.approx(0.05 * math.expm1(2) / (2 * math.e), rel=0.04)


def test_parameters_that_no_record_can_fix_have_an_infinite_error():
    assert np.isinf(rf.power(BINDING, 100, observe="P", experiments=1, seed=1)[["k1", "k2", "k3"]]).all(axis=None)
    assert np.isfinite(rf.power(BINDING, 100, observe="P", free="k2", experiments=1, seed=1)["k2"]).all()


def test_the_same_seed_gives_the_same_table_and_an_enzyme_keeps_its_binding_known():
    first, again = (rf.power(rf.Enzyme(924), 50, experiments=3, seed=4) for _ in range(2))
    assert first.equals(again) and list(first) == ["memory", "rate"]


def test_a_model_without_a_likelihood_gets_only_the_share():
    with pytest.warns(rf.FitWarning, match="no likelihood"):
        table = rf.power(rf.Metropolis(rf.gamma(2, 220), 100), 3000, experiments=3, seed=1)
    assert table.to_dict() == {"memory": {3000: 1.0}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"turnovers": []}, "at least one"),
        ({"turnovers": [5]}, "at least 10"),
        ({"model": rf.GammaDiffusion}, "not a class"),
        ({"model": BINDING}, "observe="),
        ({"model": BINDING, "observe": "Q"}, "unknown species 'Q'"),
        ({"min_time": 50}, "records only 0"),
        ({"frame": -1}, "frame"),
        ({"free": "z"}, "'z' is no parameter"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        rf.power(**{"model": 100, "turnovers": 100} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth", [RATE, rf.Conformers([400, 2000], [[0, 40], [60, 0]])], ids=["diffusion", "conformers"]
)
def test_predicted_errors_match_the_scatter_of_real_fits(truth):
    count = 120
    predicted = rf.power(truth, 5000, frame=1e-3, experiments=1, seed=1).drop(columns="memory").iloc[0]
    estimates = []
    for seed in range(count):
        frames = np.round(rf.turnover_times(truth, 5000, seed=seed).values * 1000)
        fit = quietly(frames / 1000, type(truth), frame=1e-3, intervals=False)
        estimates.append([fit.params[name] for name in predicted.index])
    scatter = np.log(estimates).std(axis=0, ddof=1)
    assert np.abs(np.log(scatter / predicted.values)).max() < TOLERANCE / math.sqrt(2 * count)


@pytest.mark.slow
def test_the_predicted_share_matches_that_of_real_verdicts():
    count = 100
    truth = rf.GammaDiffusion(25, 2, 2.5)
    predicted = rf.power(truth, 2000, experiments=400, seed=1)["memory"].item()
    outcomes = [rf.verdict(rf.turnover_times(truth, 2000, seed=seed)).outcome for seed in range(count)]
    assert 0.2 < predicted < 0.8
    assert abs(outcomes.count("memory") / count - predicted) < TOLERANCE * math.sqrt(0.25 / count + 0.25 / 400)
