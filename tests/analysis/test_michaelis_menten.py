"""The Lineweaver-Burk line, and the closed forms for turnover."""

import numpy as np
import pytest
from scipy import stats
from support import W, assert_agrees

import rfssa_core as rf


def test_lineweaver_burk_recovers_a_line_and_propagates_errors():
    s = np.array([60, 120, 300, 600])
    means, errors = (1 + 380 / s) / 700, np.array([4, 3, 2, 1]) * 1e-5
    line = rf.lineweaver_burk(s, means, errors)
    assert (line.chi, line.michaelis_constant, line.slope) == pytest.approx((700, 380, 380 / 700))
    noisy = [rf.lineweaver_burk(s, row) for row in np.random.default_rng(1).normal(means, errors, (4000, 4))]
    for name in ("slope", "intercept", "chi", "michaelis_constant"):
        error = getattr(line, f"{name}_error")
        assert_agrees(np.std([getattr(each, name) for each in noisy]), error, error / 8000**0.5)


def test_closed_forms():
    assert rf.michaelis_constant(924) == pytest.approx(384.48)
    assert rf.chi(W) == pytest.approx(704)
    assert rf.effective_michaelis_constant(W) == pytest.approx(380.08)
    assert rf.chi(stats.lognorm(0.7, scale=800)) == pytest.approx(800 * np.exp(-0.245))
    assert rf.chi(stats.uniform(1, 1)) == pytest.approx(1 / np.log(2))
    assert rf.chi(stats.chi2(2.4)) == pytest.approx(0.4, rel=1e-4)


@pytest.mark.parametrize("law", [rf.gamma(1, 220), rf.gamma(0.5, 220), stats.expon(), stats.uniform(0, 5)])
def test_chi_is_zero_and_says_so_when_slow_rates_are_too_common(law):
    with pytest.warns(UserWarning, match="χ is zero.*a ≤ 1"):
        assert rf.chi(law) == 0
