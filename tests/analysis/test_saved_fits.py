"""Fits as JSON files, in this format and in earlier ones."""

import json
import pickle

import numpy as np
import pytest
from calibration import quietly
from support import DATA

import rfssa_core as rf


def test_a_fit_round_trips_through_json(tmp_path):
    fit = quietly({2: np.round(np.random.default_rng(1).exponential(size=300), 1)}, frame=0.1, censored=[True])
    fit.save(tmp_path / "fit.json")
    for loaded in (rf.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert (repr(loaded), loaded.model, loaded.intervals) == (repr(fit), fit.model, fit.intervals)
        assert np.array_equal(loaded.residuals(), fit.residuals())
    record = json.loads((tmp_path / "fit.json").read_text())
    for change, message in [
        ({"format_version": 9}, "version 9"),
        ({"kind": ""}, "not a saved fit"),
        ({"data": 1}, "damaged"),
    ]:
        (tmp_path / "fit.json").write_text(json.dumps(record | change))
        with pytest.raises(ValueError, match=message):
            rf.load_fit(tmp_path / "fit.json")


def test_a_fit_of_format_1_still_opens():
    fit = rf.load_fit(DATA / "format1_fit.json")
    assert isinstance(fit.model, rf.GammaDiffusion) and fit.data.levels == [100, 1000] and fit.n == 200
    again = quietly(fit.data, fixed={k: v for k, v in fit.params.items() if k != "michaelis_constant"}, frame=1e-4)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=0.05)


@pytest.mark.parametrize("kind", ["dwells", "signal", "counts", "photons", "moments"])
def test_a_fit_of_format_2_still_opens_whole(kind):
    path = DATA / f"format2_{kind}.json"
    stored = json.loads(path.read_text())
    fit = rf.load_fit(path)
    assert stored["format_version"] == 2 and fit.confidence == 0.95
    assert dict(fit.params) == stored["estimate"]["params"]
    assert fit.intervals.keys() == stored["estimate"]["intervals"].keys() and "95% confidence interval" in str(fit)
    if kind != "moments":
        assert fit.goodness == stored["estimate"]["goodness"]
        assert fit.with_intervals(0.5).log_likelihood == pytest.approx(fit.log_likelihood, abs=0.05)


def test_a_fit_that_lacks_a_parameter_or_is_nested_too_deeply_is_refused(tmp_path):
    path = tmp_path / "fit.json"
    record = json.loads((DATA / "format2_dwells.json").read_text())
    del record["estimate"]["params"]["b"]
    path.write_text(json.dumps(record))
    with pytest.raises(ValueError, match=r"damaged.*\bb\b"):
        rf.load_fit(path)
    path.write_text("[" * 100_000 + "]" * 100_000)
    with pytest.raises(ValueError, match="nested"):
        rf.load_fit(path)
