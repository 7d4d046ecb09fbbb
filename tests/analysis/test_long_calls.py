"""Progress, and the threads of linear algebra."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rfssa_core as rf
from rfssa_core._analysis import progress
from rfssa_core._analysis.observations.series import Series

TIMES = np.random.default_rng(1).exponential(size=200)
CALLS = {
    "fit": lambda **options: rf.fit(TIMES, rf.Constant, **options),
    "intervals": lambda **options: rf.fit(TIMES, rf.Constant, progress=False).with_intervals(0.5, **options),
    "compare": lambda **options: rf.compare(TIMES, [rf.Constant], **options),
    "verdict": lambda **options: rf.verdict(TIMES, **options),
    "power": lambda **options: rf.power(1, 20, experiments=2, seed=1, **options),
}


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.parametrize("name", CALLS)
def test_progress_is_shown_unless_it_is_turned_off(name, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    CALLS[name](progress=False)
    assert capsys.readouterr().err == ""
    CALLS[name]()
    assert "steps" in capsys.readouterr().err


@pytest.mark.parametrize("name", CALLS)
def test_linear_algebra_gets_one_thread_and_the_users_setting_returns(name, monkeypatch):
    seen = set()

    def spy(original):
        def method(*arguments):
            seen.update(seen or blas_threads())
            return original(*arguments)

        return method

    for method in ("log_likelihood_and_slopes", "log_densities"):
        monkeypatch.setattr(Series, method, spy(getattr(Series, method)))
    with threadpool_limits(2, "blas"):
        CALLS[name]()
        assert (seen, blas_threads()) == ({1}, {2})
        with pytest.raises(ValueError, match="10 or more"):
            rf.fit(TIMES[:3])
        assert blas_threads() == {2}
