"""Any scheme: the solver and the likelihood against dense matrices, and fits against known truth."""

import numpy as np
import pytest
from calibration import quietly
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats
from support import assert_agrees, assert_recovers

import rfssa_core as rf

INHIBITED = rf.Network(
    [("E + S -> ES", "k1"), ("ES -> E + S", "k2"), ("ES -> E + P", "c"), ("E -> EI", "block"), ("EI -> E", "release")],
    {"E": 1, "S": 10},
    {"k1": 5, "k2": 20, "c": 30, "block": 4, "release": 2},
    buffered="S",
)
TIMES = np.random.default_rng(1).exponential(size=50)


def dense(d0, d1, traces):
    law = linalg.null_space((d0 + d1).T)[:, 0] @ d1
    steps = [[linalg.expm(d0 * t) @ d1 for t in trace] for trace in traces]
    return sum(np.log(np.linalg.multi_dot([law / law.sum(), *each]).sum()) for each in steps)


@st.composite
def schemes(draw):
    """A cycle, and some more steps. Few different rates make equal ones common. One may switch between two values."""
    size, rates = draw(st.integers(1, 5)), st.sampled_from([1.0, 1.0, 2.0, 0.3, 7.0, None])
    states = st.integers(0, size - 1)
    steps = [(i, (i + 1) % size, draw(rates), i == 0) for i in range(size)]
    return size, steps + draw(st.lists(st.tuples(states, states, rates, st.booleans()), max_size=4))


@pytest.mark.slow
@settings(max_examples=60)
@given(schemes())
def test_the_likelihood_is_a_product_of_dense_exponentials(scheme):
    (size, steps), c, switching = scheme, [0.5, 3.0], np.array([[-0.4, 0.4], [0.7, -0.7]])
    d = np.array([np.kron(np.eye(size), switching), np.zeros((2 * size, 2 * size))])
    for i, j, rate, marked in steps:
        for k in range(2):
            d[int(marked), 2 * i + k, 2 * j + k] += rate or c[k]
            d[0, 2 * i + k, 2 * i + k] -= rate or c[k]
    reactions = [(f"X{i} -> X{j}" + " + P" * marked, rate or "c") for i, j, rate, marked in steps]
    network = rf.Network(reactions, {"X0": 1}, {"c": rf.Conformers(c, switching)})
    traces = np.random.default_rng(size).gamma(2, size=(2, 8))
    fit = quietly(list(traces), network, observe="P", free=[])
    assert fit.log_likelihood == pytest.approx(dense(*d, traces), abs=1e-6)
    flux = linalg.null_space((d[0] + d[1]).T)[:, 0]
    assert rf.solve(network, observe="P").mean == pytest.approx(flux.sum() / (flux @ d[1]).sum(), rel=1e-7)


@pytest.mark.parametrize("count", [2, 3, 6, 12])
def test_equal_steps_in_a_row_have_the_gamma_law(count):
    steps = [(f"X{i} -> X{(i + 1) % count}" + " + P" * (i == count - 1), 2) for i in range(count)]
    exact, law = rf.solve(rf.Network(steps, {"X0": 1}), observe="P"), stats.gamma(count, scale=0.5)
    t = law.ppf([0.001, 0.3, 0.9, 0.9999])
    assert exact.pdf(t) == pytest.approx(law.pdf(t), rel=1e-6) and exact.cdf(t) == pytest.approx(law.cdf(t), abs=1e-8)
    assert exact.randomness == pytest.approx(1 / count)


def test_two_fluctuating_rates_agree_with_a_simulation():
    network = INHIBITED.with_parameters(
        c=rf.GammaDiffusion(5, 6, 1), release=rf.Conformers([1, 4], [[0, 0.2], [0.2, 0]])
    )
    exact, tau = rf.solve(network, observe="P"), rf.waiting_times(network, "ES -> E + P", 200_000, seed=1)
    assert_agrees(float(tau.mean()), exact.mean, rf.standard_error(tau))
    measured = rf.autocorrelation(tau, 3)[1:]
    assert_agrees(measured, exact.autocorrelation(3)[1:], measured["standard_error"])


@pytest.mark.parametrize(  # computed by release e370c76
    ("model", "fixed", "one_step", "enzyme"),
    [
        (rf.Constant, {"rate": 1}, -9897.4985, -6844.3787),
        (rf.QuasiStatic, {"a": 3, "b": 0.4}, -9238.5133, -6719.3534),
        (rf.GammaDiffusion, {"a": 3, "b": 0.4, "relaxation_rate": 0.2}, -9481.9492, -6671.3762),
        (rf.RandomJumps, {"a": 3, "b": 0.4, "jump_rate": 0.2}, -9411.0052, -6646.2275),
        (
            rf.Conformers,
            {"rate_0": 0.4, "rate_1": 2, "transition_0_1": 0.1, "transition_1_0": 0.3},
            -9391.1083,
            -6865.0309,
        ),
    ],
)
def test_released_fits_keep_their_log_likelihoods(model, fixed, one_step, enzyme):
    t = np.random.default_rng(1).lognormal(size=(2, 3000))
    assert quietly(list(t), model, fixed=fixed).log_likelihood == pytest.approx(one_step, abs=1e-3)
    fit = quietly({10: [t[0]], 100: [t[1] / 2]}, model, fixed=fixed | {"k1": 0.5, "k_minus1": 2})
    assert fit.log_likelihood == pytest.approx(enzyme, abs=1e-3)


def test_a_scheme_is_fitted_over_substrate_levels_compared_saved_and_simulated(tmp_path):
    data = {s: rf.waiting_times(INHIBITED.with_initial(S=s), 2, 4000, seed=s).values for s in (3, 30)}
    start = INHIBITED.with_parameters(k1=1, c=100, block=1, release=10)
    fit = rf.fit(data, start, observe="P", fixed={"k2": 20}, substrate="S", censored=True)
    assert_recovers(fit, k1=5, c=30, block=4, release=2)
    assert fit.goodness > 1e-3 and fit.network(3).initial["S"] == 3 and fit.model.parameters["c"] == fit.params["c"]
    with pytest.warns(rf.FitWarning, match="does not describe the data"):
        plain = rf.fit(data, start, observe="P", fixed={"block": 0, "k2": 20}, free=["k1", "c"])
    table = rf.compare(data, {"plain": plain.model, "inhibited": fit.model}, observe="P", fixed={"k2": 20})
    assert list(table.index) == ["inhibited", "plain"] and table["delta_bic"]["plain"] > 100
    fit.save(tmp_path / "fit.json")
    assert repr(rf.load_fit(tmp_path / "fit.json")) == repr(fit)
    again = fit.simulate(seed=1)
    assert again.levels == [3, 30] and all(
        stats.ks_2samp(x, data[s]).pvalue > 1e-5 for x, s in zip(again.traces, data, strict=True)
    )


def test_a_fluctuating_parameter_has_named_arguments_and_a_path():
    network = rf.Network([("A -> B", "k"), ("B -> A + P", "c")], {"A": 1}, {"k": 50, "c": rf.GammaDiffusion(3, 3, 0.1)})
    tau = rf.waiting_times(network, 1, 4000, seed=1)
    fit = rf.fit(tau.values, network, observe="P", free=["c.a", "c.relaxation_rate"])
    assert_recovers(fit, **{"c.a": 3, "c.relaxation_rate": 0.1})
    errors = (fit.path()["c"].values - tau["rate"].values) / fit.path()["c_sd"].values
    assert errors.std() == pytest.approx(1, abs=0.2) and np.corrcoef(fit.path()["c"], tau["rate"])[0, 1] > 0.8


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        (INHIBITED, {}, "observe="),
        (INHIBITED, {"observe": "p"}, "Did you mean 'P'"),
        (INHIBITED, {"observe": "P", "free": ["k3"]}, "no parameter that the data depend on"),
        (INHIBITED, {"observe": "P", "free": ["c"], "fixed": {"c": 1}}, "fixed too"),
        (INHIBITED, {"observe": "P", "fixed": {"release": 0}}, "stops making P"),
        (INHIBITED.with_initial(E=100), {"observe": "P"}, "5,151 states"),
        (rf.Network([("-> X", 1), ("X -> P", 1)]), {"observe": "P"}, "more than .* states"),
        (rf.Network([("-> P", "1 + sin(t)")]), {"observe": "P"}, "depends on time"),
        (rf.Network([("-> 2 P", 1)]), {"observe": "P"}, "several P at once"),
        (INHIBITED.with_parameters(c=rf.Metropolis(rf.gamma(2, 2), 1)), {"observe": "P"}, "no solver for a Metropolis"),
    ],
)
def test_what_cannot_be_fitted_is_named(network, options, message):
    with pytest.raises(ValueError, match=message):
        rf.fit(TIMES, network, **options)


@pytest.mark.parametrize("steps", [19, 200])
def test_many_equal_steps_in_a_row_give_the_gamma_distribution(steps):
    reactions = [(f"X{i} -> X{i + 1}", 3) for i in range(steps - 1)] + [(f"X{steps - 1} -> X0 + P", 3)]
    solution = rf.solve(rf.Network(reactions, {"X0": 1}), observe="P")
    assert (solution.mean, solution.randomness) == pytest.approx((steps / 3, 1 / steps))
    times = solution.mean * np.array([0.8, 1, 1.3])
    assert solution.pdf(times) == pytest.approx(stats.gamma(steps, scale=1 / 3).pdf(times), rel=1e-6)


def test_a_line_of_too_many_states_is_refused():
    reactions = [(f"X{i} -> X{i + 1}", 1) for i in range(2000)] + [("X2000 -> X0 + P", 1)]
    with pytest.raises(ValueError, match="the limit is 2,000"):
        rf.solve(rf.Network(reactions, {"X0": 1}), observe="P")
