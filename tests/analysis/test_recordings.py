"""Fits to recordings with the flaws of real ones: what they find, what they warn of, and what they refuse."""

import json
import pickle
import tarfile
from dataclasses import replace

import numpy as np
import pytest
from allowances import EVERYTHING, TWO_COLOURS, UNLIKE
from calibration import quietly
from raw_verdicts import SCHEME, STEPS, WITH_PHOTONS
from recordings import FRAME, Truth, bursts
from support import TOLERANCE, assert_recovers, outside_data, slow

import rfssa_core as rf

FLAWED = Truth(bleaching=0.7, gain_spread=0.2, offset_spread=0.2, blur=True)
SWITCHING = SCHEME.with_parameters(up=rf.Conformers([0.3, 1], [[0, 0.1], [0.1, 0]]))
AS_COUNTS = {"network": WITH_PHOTONS, "observe": "photon"}


def record(truth, seed=1):
    return rf.Traces(truth.record(seed), FRAME)


def as_photons(counts):
    rng = np.random.default_rng(0)
    return rf.Traces(
        [np.sort(np.repeat(np.arange(x.size), x.astype(int)) + rng.random(int(x.sum()))) * FRAME for x in counts.traces]
    )


def fit(data, network=SCHEME, **options):
    if "observe" not in options:
        options.setdefault("levels", ["A", "B"])
    return quietly(record(data) if isinstance(data, Truth) else data, network, **options)


@pytest.fixture(scope="module")
def flawed():
    return fit(FLAWED, allow_for=EVERYTHING)


def test_all_four_flaws_together(flawed):
    assert_recovers(flawed, up=0.5, down=0.8, **{"gain.spread": 0.2, "offset.spread": 0.2, "bleaching.rate": 0.007})
    assert not flawed.notes and "allowing for bleaching, gain, offset, blur" in repr(flawed)


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (Truth(bleaching=0.5, dark=1), {"allow_for": "bleaching"}),
        (Truth(blur=True, up=5, down=5), {"allow_for": "blur"}),
        (Truth(up=2, down=0.1, traces=200, frames=30, start_in_a=True), {"start": "initial"}),
        (Truth(up=2, down=0.1, traces=200, frames=30, start_in_a=True), {"start": "free"}),
        (Truth(photons=5.2, channels=2, up=2, down=3), {"network": TWO_COLOURS, "observe": ["donor", "acceptor"]}),
        *slow((replace(FLAWED, channels=2, blinks=0.03), {"allow_for": EVERYTHING})),
        *slow((replace(FLAWED, photons=20, background=1), {"allow_for": EVERYTHING, **AS_COUNTS})),
    ],
)
def test_the_true_rates_are_found(truth, options):
    assert_recovers(fit(truth, **options), up=truth.up, down=truth.down)


@pytest.mark.slow
def test_the_intervals_belong_to_the_best_of_several_maxima():
    """In this record, a second maximum gives one trace another gain. That must not linger in the profiles."""
    data = record(replace(FLAWED, traces=16, frames=500, photons=20, background=1), seed=4)
    found = fit(data, allow_for=EVERYTHING, **AS_COUNTS)
    low, high = np.log(found.intervals["up"])
    assert (high - low) / 3.92 == pytest.approx(found.standard_errors["up"] / found.params["up"], rel=0.1)


def test_a_step_with_no_way_back_and_a_bleached_state_in_the_scheme():
    once = Truth(up=2, down=0, traces=200, frames=30, start_in_a=True)
    assert_recovers(fit(once, rf.Network([("A -> B", "k")], {"A": 1}, {"k": 1}), start="initial"), k=2)
    network = rf.Network([*STEPS, ("A -> D", "fade"), ("B -> D", "fade")], {"A": 1}, {"up": 1, "down": 1, "fade": 0.1})
    found = fit(Truth(bleaching=1, start_in_a=True), network, levels=["D", "A", "B"], start="initial")
    assert_recovers(found, up=0.5, down=0.8, fade=0.01)


def test_each_trace_has_its_own_static_rate():
    found = fit(Truth(speed_spread=0.5, traces=30), UNLIKE)
    assert_recovers(found, down=0.8, **{"up.s": 0.5, "up.scale": 0.5})
    own = found.path(2)["up"].values
    assert np.ptp(own) < 1e-9 and isinstance(found.model.parameters["up"], rf.Static)


@pytest.mark.slow
def test_bursts_give_their_rates_and_efficiencies():
    times, colours = bursts(1, [[0, 1000], [1000, 0]], [0.3, 0.7], count=1000)
    found = fit(rf.Traces(times, detectors=colours))
    assert_recovers(found, up=1000, down=1000, **{"level0.fraction_1": 0.3, "level1.fraction_1": 0.7})
    assert found.goodness > 1e-4 and len(found.plot().axes) == 4
    assert_recovers(fit(found.simulate(1)), **found.params)


def test_the_path_shows_the_bleached_frames_and_each_molecules_levels():
    traces = Truth(traces=6, frames=400).record(1)
    gains = np.array([0.6, 0.8, 1, 1.2, 1.4, 1.6])
    for i, trace in enumerate(traces):
        trace *= gains[i]
        trace[300 + 10 * i :] = np.random.default_rng(i).normal(0, 0.15 * gains[i], 100 - 10 * i)
    found = fit(rf.Traces(traces, FRAME), allow_for=["bleaching", "gain"], intervals=False)
    path = found.path()
    assert path["own_levels"].values == pytest.approx(np.outer(gains, [1, 2]), abs=0.05)
    for i in range(6):
        own = found.path(i)
        assert np.array_equal(own["bleached"] > 0.5, np.arange(400) >= 300 + 10 * i)
        assert own["state"][-1] == "bleached" and own["level"][-1] == -1
    labels = [text.get_text() for text in rf.plot(found).get_legend().get_texts()]
    assert {"bleached", "its own levels"} <= set(labels)


def test_dwell_times_are_the_complete_stays():
    lengths = [7, 12, 5, 30, 9, 8]
    level = np.append(np.repeat([1, 2] * 3, lengths), np.zeros(40))
    traces = [level + np.random.default_rng(i).normal(0, 0.05, level.size) for i in range(3)]
    found = fit(rf.Traces(traces, FRAME), allow_for="bleaching", intervals=False)
    assert np.array(found.dwell_times(level=0).traces) == pytest.approx(np.tile([0.5, 0.9], (3, 1)))
    assert np.array(found.dwell_times(1).traces) == pytest.approx(np.tile([1.2, 3], (3, 1)))
    with pytest.raises(ValueError, match="no level 2"):
        found.dwell_times(2)


@pytest.mark.slow
def test_a_simulated_record_has_the_same_flaws(flawed):
    again = fit(flawed.simulate(seed=1), allow_for=EVERYTHING)
    names = ("up", "down", "gain.spread", "offset.spread", "bleaching.rate", "level1.sd")
    assert_recovers(again, **{name: flawed.params[name] for name in names})
    assert again.log_likelihood > fit(again.data, allow_for=EVERYTHING[:3], intervals=False).log_likelihood + 50


def test_a_saved_fit_holds_the_allowances(flawed, tmp_path):
    flawed.save(tmp_path / "fit.json")
    for copy in (rf.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(flawed))):
        assert repr(copy) == repr(flawed) and copy.path(3).equals(flawed.path(3))
    stored = json.loads((tmp_path / "fit.json").read_text())
    for part, key, value in [
        ("estimate", "molecules", [[0.0]]),
        ("estimate", "molecules", None),
        ("request", "allow_for", ["bleaching", "gain", "offset", "haze"]),
        ("request", "start", "late"),
    ]:
        (tmp_path / "bad.json").write_text(json.dumps(stored | {part: stored[part] | {key: value}}))
        with pytest.raises(ValueError, match="damaged"):
            rf.load_fit(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (Truth(bleaching=0.5, dark=1), "allow_for='bleaching'"),
        (Truth(bleaching=2), "allow_for='bleaching'"),
        (Truth(bleaching=1, channels=2), "allow_for='bleaching'"),
        (Truth(gain_spread=0.2), "differ in brightness.*'gain'"),
        (Truth(speed_spread=0.5), "differ in speed.*rf.Static"),
        (Truth(up=2, down=0.1, traces=200, frames=30, start_in_a=True), "start='initial'"),
        (Truth(blur=True, up=1, down=1), "allow_for='blur'"),
        (Truth(noise=0.3, filtered=0.7), "low-pass filter"),
        (Truth(baseline=0.2), "baseline drifts"),
        (Truth(skewed=True), "fits the switches' timing.*the noise is skewed"),
        (Truth(skewed=True, noise=0.27), "this matters for the rates"),
        (Truth(third_level=0.2), "a level may be missing"),
        (Truth(contrast=8), "does not describe the switches' timing"),
    ],
)
def test_a_plain_fit_names_what_it_leaves_out(truth, words):
    with pytest.warns(rf.FitWarning, match=words):
        rf.fit(record(truth), SCHEME, levels=["A", "B"], progress=False)


@pytest.mark.slow
@pytest.mark.parametrize("convert", [lambda counts: counts, as_photons])
def test_unlike_brightness_in_counts_and_photons(convert):
    data = convert(record(Truth(photons=10, background=0.5, gain_spread=0.2, frames=500)))
    network = WITH_PHOTONS.with_parameters(background=5)
    with pytest.warns(rf.FitWarning, match="differ in brightness.*'gain'"):
        rf.fit(data, network, observe="photon", fixed={"background": 5}, intervals=False, progress=False)
    found = fit(data, network, observe="photon", fixed={"background": 5}, allow_for="gain")
    assert_recovers(found, up=0.5, down=0.8, **{"gain.spread": 0.2})
    spread = np.std([np.log(np.sum(x) if data.frame else len(x)) for x in found.simulate(1).traces])
    assert abs(np.log(spread / 0.2)) < TOLERANCE / np.sqrt(2 * 20)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [Truth(), Truth(noise=0.5), Truth(up=0.02, down=0.02), Truth(traces=150, frames=40)])
def test_an_ideal_record_gets_no_such_note(truth):
    for seed in range(3):
        assert not [
            note for note in fit(record(truth, seed), intervals=False).notes if "pass" in note or "differ" in note
        ]


def test_a_comparison_warns_when_bleaching_makes_disorder_win():
    data = record(Truth(bleaching=0.5, dark=1))
    models = {"plain": SCHEME, "disorder": SWITCHING}
    with pytest.warns(rf.FitWarning, match="allow_for='bleaching'.*does not show memory"):
        assert rf.compare(data, models, levels=["A", "B"], progress=False)["bic"].idxmin() == "disorder"
    assert rf.compare(data, models, levels=["A", "B"], allow_for="bleaching", progress=False)["bic"].idxmin() == "plain"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"allow_for": "bleach"}, "unknown artefact.*bleaching"),
        ({"allow_for": True}, "must be a list"),
        ({"start": "A"}, "start must be"),
        ({"allow_for": "offset", "network": TWO_COLOURS, "observe": "donor"}, "has none; add a reaction"),
        (
            {"allow_for": "gain", "network": rf.Network([("A -> B", 1), ("B -> A + P", 1)], {"A": 1}), "observe": "P"},
            "as it was",
        ),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        fit(Truth(photons=5, traces=2, frames=50), **options)


def test_dwell_times_take_no_allowances():
    with pytest.raises(ValueError, match="for raw traces"):
        rf.fit(np.arange(1.0, 30), rf.Constant, allow_for="bleaching")


@pytest.mark.slow
def test_measured_traces_as_saved_give_two_fret_levels_and_the_bleaching_apart(tmp_path):
    """These are the Komives laboratory's traces of NF-κB on DNA. About half of their frames are dark."""
    with tarfile.open(outside_data("smfret") / "nfkb.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    with pytest.warns(rf.ReadWarning):
        traces = rf.read_traces(tmp_path / "nfkb")
    with pytest.warns(rf.FitWarning, match="allow_for='bleaching'"):
        rf.fit(traces, SCHEME, levels=["A", "B"], intervals=False, progress=False)
    found = fit(traces, allow_for=EVERYTHING, intervals=False)
    levels = np.array([[found.params[f"level{k}.mean_{c}"] for c in range(2)] for k in range(2)])
    totals = levels.sum(axis=1)
    assert totals.min() > 0.75 * totals.max() and np.ptp(levels[:, 1] / totals) > 0.2
    path = found.path()
    # Any stretch of ten seconds with no light in either channel must be taken as unlit.
    is_dark = np.convolve(path["signal"].sum("channel"), np.ones(101) / 101, "same") < 0.1 * totals.min()
    assert 0.35 < is_dark.mean() < 0.65 and np.mean(path["level"].values[is_dark] == -1) > 0.995
