"""The solver against reference values and closed forms, and every model's simulation against the solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from support import REFERENCE, TOLERANCE, W, distance, one_step, slow, turnover_statistics

import rfssa_core as rf

ROWS = {
    "constant c=924": 924,
    "semi-Markov": rf.SemiMarkov(W),
    "quasi-static": rf.QuasiStatic(W),
    "Metropolis epsilon=50": rf.Metropolis(W, epsilon=50),
    "Metropolis epsilon_rate=5e5": rf.Metropolis(W, epsilon_rate=5e5, waiting_time="linearised"),
    "gamma diffusion relaxation_rate=10": rf.GammaDiffusion(4.2, 220, 10),
    "gamma diffusion relaxation_rate=1000": rf.GammaDiffusion(4.2, 220, 1000),
    "conformers 300 and 1500 switching at 20 and 10": rf.Conformers([300, 1500], [[0, 20], [10, 0]]),
}


@pytest.mark.parametrize(("model", "substrate"), REFERENCE.index)
def test_the_solver_matches_the_reference(model, substrate):
    mean, randomness, *correlations = REFERENCE.loc[model, substrate]
    exact = rf.solve(rf.Enzyme(ROWS[model], substrate=substrate))
    assert exact.converged
    assert exact.mean == pytest.approx(mean, rel=1e-3)
    assert exact.randomness == pytest.approx(randomness, abs=0.003)
    assert exact.autocorrelation(100)[[0, 1, 10, 100]].values == pytest.approx([1, *correlations], abs=0.001)


def cycle(speed):
    """Three conformers without detailed balance, one of them inactive."""
    return rf.Conformers([0, 700, 2500], speed * np.array([[0, 3, 0], [0, 0, 1], [2, 0.2, 0]]))


WIDE, SKEWED = rf.gamma(8, 120), stats.lognorm(0.5, scale=800)

# Each model from its speed: slow, then fast. At each speed, the other is the wrong model.
FAMILIES = {
    "constant": (rf.Constant, 900, 950),
    "semi-Markov": (rf.SemiMarkov, W, rf.gamma(0.7, 1400)),
    "quasi-static": (rf.QuasiStatic, WIDE, SKEWED),
    "fixed ε": (lambda x: rf.Metropolis(WIDE, epsilon=x), 300, 4000),
    "fixed ε, another law": (lambda x: rf.Metropolis(SKEWED, epsilon=x), 300, 2000),
    "time-dependent": (lambda x: rf.Metropolis(WIDE, epsilon_rate=x), 3e5, 3e6),
    "linearised": (lambda x: rf.Metropolis(WIDE, epsilon_rate=x, waiting_time="linearised"), 3e5, 3e6),
    "diffusion": (lambda x: rf.GammaDiffusion(4.2, 220, x), 20, 5000),
    "diffusion, a < 1": (lambda x: rf.GammaDiffusion(0.7, 1300, x), 200, 3000),
    "diffusion, a < ½": (lambda x: rf.GammaDiffusion(0.2, 4000, x), 500, 1e5),
    "conformers": (cycle, 50, 2000),
    "random jumps": (lambda x: rf.RandomJumps(W, x), 20, 5000),
    "random jumps, discrete": (lambda x: rf.RandomJumps(stats.binom(3000, 0.0005, loc=1), x), 0.1, 5),
    "log-normal": (lambda x: rf.LogNormalOU(924, 0.6, x), 20, 2000),
}


@pytest.mark.parametrize("scheme", ["enzyme", *slow("one step")])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_simulation_agrees_with_the_solver_and_not_with_a_wrong_model(family, scheme):
    make, *speeds = FAMILIES[family]
    scale = 0.002 if "discrete" in family else 1
    build = one_step if scheme == "one step" else lambda rate: rf.Enzyme(rate, 10 * scale, 1500 * scale, 300)
    exact = {speed: rf.solve(build(make(speed))) for speed in speeds}
    for speed in speeds:
        tau = rf.turnover_times(build(make(speed)), 400_000, seed=1)
        values, errors = turnover_statistics(tau, lags=(1, 5))
        for other, solution in exact.items():
            expected = [solution.mean, solution.randomness, *solution.autocorrelation(5)[[1, 5]].values]
            gap = distance(values, expected, errors)
            if family not in ("time-dependent", "linearised"):
                for t in exact[speed].mean * np.array([0.1, 1, 4]):
                    below = tau.values < t
                    gap = max(gap, distance(below.mean(), solution.cdf(t), rf.standard_error(below.astype(float))))
            assert (gap < TOLERANCE) == (other is speed), (speed, other, gap)


def test_the_solver_tells_the_exact_wait_from_the_linearised_one():
    exact, linear = (rf.Metropolis(WIDE, epsilon_rate=1e6, waiting_time=way) for way in ("exact", "linearised"))
    values, errors = turnover_statistics(rf.turnover_times(exact, 1_000_000, seed=1), lags=(1,))
    gaps = [distance(values[:2], [s.mean, s.randomness], errors[:2]) for s in map(rf.solve, (exact, linear))]
    assert gaps[0] < TOLERANCE < gaps[1]


def test_densities_match_closed_forms():
    t = np.array([0, 1e-4, 1e-3, 1e-2])
    assert rf.solve(924).pdf(t) == pytest.approx(stats.expon(scale=1 / 924).pdf(t))
    assert rf.solve(rf.QuasiStatic(W)).pdf(t) == pytest.approx(stats.lomax(4.2, scale=1 / 220).pdf(t))
    assert rf.solve(rf.GammaDiffusion(4.2, 220, 1e-6)).cdf(t) == pytest.approx(1 - (1 + 220 * t) ** -5.2, abs=1e-5)
    for rate in (900, rf.Conformers([900, 900], [[0, 1], [1, 0]])):  # two steps of the same rate
        erlang = rf.solve(rf.Enzyme(rate, k1=3, k_minus1=0, substrate=300))
        assert erlang.pdf(t) == pytest.approx(stats.gamma(2, scale=1 / 900).pdf(t), abs=1e-5)
    assert (erlang.pdf(-1), erlang.cdf(-1), erlang.cdf(np.inf)) == pytest.approx((0, 0, 1))


@pytest.mark.parametrize("model", [name for name in ROWS if "epsilon_rate" not in name])
def test_a_density_integrates_to_its_cdf_and_its_mean(model):
    exact = rf.solve(rf.Enzyme(ROWS[model]))
    t = np.append(0, np.geomspace(1e-8, 3, 2000))
    assert integrate.cumulative_simpson(exact.pdf(t), x=t, initial=0) == pytest.approx(exact.cdf(t), abs=1e-4)
    assert integrate.simpson(t * exact.pdf(t), x=t) == pytest.approx(exact.mean, rel=1e-3)


@settings(max_examples=40)
@given(st.lists(st.integers(1, 9), min_size=12, max_size=12))
def test_any_three_conformers_match_the_matrix_exponential(numbers):
    c, q = np.array(numbers[:3], dtype=float), np.reshape(numbers[3:], (3, 3)).astype(float)
    q -= np.diag(q.sum(axis=1))
    start = linalg.null_space(q.T)[:, 0] * c
    assert rf.solve(rf.Conformers(c, q)).pdf(0.3) == pytest.approx(
        start @ linalg.expm(0.3 * (q - np.diag(c))) @ c / start.sum(), rel=1e-6
    )


def test_infinite_moments_are_reported():
    with pytest.warns(rf.ConvergenceWarning, match="variance.*infinite"):
        exact = rf.solve(rf.QuasiStatic(rf.gamma(1.5, 2)))
    assert (exact.mean, exact.randomness, exact.cdf(1)) == pytest.approx((1, np.inf, 1 - 3**-1.5))
    assert np.isnan(exact.autocorrelation(2)[1:]).all()
    with pytest.warns(rf.ConvergenceWarning, match="mean and variance.*infinite"):
        assert rf.solve(rf.Enzyme(rf.QuasiStatic(stats.uniform(0, 9)))).mean == np.inf
    with pytest.warns(rf.ConvergenceWarning, match="did not converge"):
        assert not rf.solve(rf.Metropolis(rf.gamma(0.6, 1500), epsilon=500)).converged


def test_a_slow_diffusion_with_one_shape_less_has_the_harmonic_mean_as_chi():
    substrates = [60, 120, 300, 600]
    means = [rf.solve(rf.Enzyme(rf.GammaDiffusion(3.2, 220, 1e-3), substrate=s)).mean for s in substrates]
    assert rf.lineweaver_burk(substrates, means).chi == pytest.approx(703.8, abs=0.1)
