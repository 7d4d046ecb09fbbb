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
