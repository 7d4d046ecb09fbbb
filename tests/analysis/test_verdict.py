"""The verdict on known truths, with a small version of its study."""

import re

import numpy as np
import pytest
import verdicts
from calibration import quietly
from scipy import stats
from support import LEAST_P
from truths import STRONG_MEMORY, TRUTHS

import rfssa_core as rf
from rfssa_core._analysis.verdict.order import judge


def experiment(kind, name, n=2000):
    return TRUTHS[kind][name](np.random.default_rng(0), n)


@pytest.mark.parametrize("kind", TRUTHS)
def test_each_truth_gets_its_own_outcome(kind):
    found = [verdicts.outcome((kind, name), 0) for name in TRUTHS[kind]]
    assert found.count(kind) >= len(found) - 1 > 0


def test_steps_in_a_row_are_counted_and_the_constant_is_flagged():
    data = experiment("no_memory", "three equal steps")
    verdict = rf.verdict(data)
    assert (verdict.outcome, verdict.best.name) == ("no_memory", "3 equal steps in a row")
    assert (
        f"rule out rank correlations above {verdict.ruled_out:.2g}" in str(verdict) and 0.03 < verdict.ruled_out < 0.1
    )
    assert "does not describe the data" in verdict.ranking["notes"]["constant"] and verdict.ranking["memory"].any()
    low, high = verdict.best.with_intervals().intervals["k"]
    assert high / low == pytest.approx(np.exp(2 * 1.96 / 6000**0.5), rel=0.005)


def test_a_mixture_is_not_memory_and_compare_says_so():
    data = experiment("no_memory", "three exponentials")
    assert rf.verdict(data).best.name == "3 exponentials"
    with pytest.warns(rf.FitWarning, match="without memory that is not in this table, '3 exponentials'"):
        table = rf.compare(data)
    assert set(table.index) == {"constant", "quasi-static gamma", "gamma diffusion", "random jumps", "2 conformers"}


def test_memory_has_its_time_scale_and_its_doubles():
    verdict = rf.verdict(rf.turnover_times(rf.GammaDiffusion(3, 10, 1), 4000, seed=1))
    assert verdict.outcome == "memory" and 0.6 < verdict.time_scale < 1.6 and verdict.best.name == "gamma diffusion"
    assert "taken as one molecule" in " ".join(str(verdict).split()) and rf.plot(verdict).get_title() == "memory"


def test_too_few_or_sorted_dwells_are_inconclusive():
    assert rf.verdict(np.random.default_rng(1).exponential(size=20)).outcome == "inconclusive"
    assert "sorted" in str(rf.verdict(np.sort(STRONG_MEMORY(np.random.default_rng(1), 200)[0])))
    assert "no_memory" not in {verdicts.outcome(n, seed) for n in (20, 100) for seed in range(10)}


def test_sorted_frames_are_inconclusive_however_few_their_values():
    frames = np.round(np.random.default_rng(1).exponential(0.7, 2000)).clip(0, 4)
    assert rf.verdict(0.1 * np.sort(frames), frame=0.1).outcome == "inconclusive"
    assert "sorted" in str(quietly(0.1 * np.sort(frames), rf.Constant, frame=0.1))
    by_chance = [0.1 * frames, [0] * 15 + [0.1]]
    assert "sorted" not in str(quietly(by_chance, rf.Constant, frame=0.1))


def test_unseen_dwells_of_zero_frames_are_noted():
    times = np.round(np.random.default_rng(1).exponential(1, 3000)) * 0.1
    assert "pass min_time=0.1" in str(quietly(times[times > 0], rf.Constant, frame=0.1))
    assert quietly(times[times > 0], rf.Constant, frame=0.1, min_time=0.1).params["rate"] == pytest.approx(10, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["constant, 50 dwells", "constant, in frames"])
def test_goodness_is_uniform_for_a_true_model(name):
    assert stats.kstest([verdicts.goodness(name, seed) for seed in range(40)], "uniform").pvalue > LEAST_P


def test_weak_memory_is_not_called_drift():
    """Three in a hundred would give more than six of these with a probability below 0.001."""
    truth = rf.GammaDiffusion(25, 2, 2.5)
    outcomes = [judge([[rf.turnover_times(truth, 2000, seed=i).values]], 0, quick=True).outcome for i in range(50)]
    assert outcomes.count("drift") <= 6 and outcomes.count("memory") > 10
    assert outcomes.count("inconclusive") > outcomes.count("drift")


def test_a_mixture_shows_weights_that_sum_to_one_and_the_correlation_names_its_kind():
    rng = np.random.default_rng(1)
    mixture = rf.verdict(rng.exponential(rng.choice([1, 30], 3000, p=[0.75, 0.25]))).fits["2 exponentials"]
    weights = [float(x) for x in re.findall(r"([\d.]+) for rate", str(mixture))]
    assert sorted(weights) == pytest.approx([0.25, 0.75], abs=0.04) and sum(weights) == pytest.approx(1, abs=1e-3)
    verdict = rf.verdict(rng.exponential(np.repeat(rng.gamma(2, size=50), 10)))
    assert "rank correlation" in " ".join(str(verdict).split()) and "Pearson" in rf.plot(verdict).get_ylabel()
