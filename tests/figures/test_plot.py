"""rf.plot: what it draws must be the numbers in the result."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats
from support import TOLERANCE, W

import rfssa_core as rf
from rfssa_core import plots

BIRTHS = rf.Network([("-> X", 10), ("X ->", 1), ("S -> S + _Y", 1)], {"S": 1}, buffered=["S"])
TIMES = np.linspace(0, 5, 11)
DIFFUSION = rf.GammaDiffusion(4, 250, 100)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def ensemble():
    return rf.simulate(BIRTHS, TIMES, 2000, seed=1)


@pytest.fixture(scope="module")
def tau():
    return rf.turnover_times(DIFFUSION, 5000, seed=1)


def legend(ax):
    return [text.get_text().strip("\u200b") for text in ax.get_legend().get_texts()]


def test_an_ensemble_is_its_median_its_band_and_three_runs(ensemble):
    ax = rf.plot(ensemble, "X")
    *runs, median = (line.get_ydata() for line in ax.lines)
    assert np.array_equal(runs, ensemble["X"][:3]) and np.array_equal(median, ensemble["X"].median("run"))
    band = ax.collections[0].get_paths()[0].vertices
    assert sorted(set(band[band[:, 0] == 5, 1])) == pytest.approx(stats.poisson.ppf([0.05, 0.95], 9.93), abs=1)
    assert legend(rf.plot(ensemble)) == ["X", "_Y"]


def test_a_figure_belongs_to_pyplot_unless_axes_are_given(ensemble):
    ax = rf.plot(ensemble)
    left, right = plots.panels("", "")
    assert pyplot.get_fignums() == [ax.figure.number, left.figure.number]
    assert rf.plot(ensemble, ax=right) is right and len(pyplot.get_fignums()) == 2
    for _ in range(30):
        plots.panels("")
    assert len(pyplot.get_fignums()) == 20 and pyplot.fignum_exists(ax.figure.number)


def test_every_kind_is_drawn_with_labelled_axes(ensemble, tau):
    data, fit = rf.DwellTimes([tau[:3000], tau[3000:]]), rf.fit(tau, rf.Constant)
    cases = [
        (rf.simulate(BIRTHS, TIMES, seed=1), [None, ["X", "S"]]),
        (rf.simulate(BIRTHS, TIMES, 20, seed=1, summary=True), [None]),
        (rf.events(BIRTHS, 2, seed=1), [None]),
        ({"a": ensemble, "$b_{$": ensemble}, [None, "X"]),
        *((x, [None]) for x in (ensemble["X"], ensemble["X"].mean("run"), ensemble.isel(time=-1), [1.5, 2.5, 2.7])),
        *(
            (x, [None, "survival", "autocorrelation", "trace", "adjacent"])
            for x in (tau, data, rf.waiting_times(BIRTHS, 1, 500, seed=1), rf.DwellTimes(data.traces, [1, 2]))
        ),
        (fit, [None, "survival", "autocorrelation", "residuals"]),
        (rf.solve(DIFFUSION), [None, "survival", "autocorrelation"]),
        *((x, [None]) for x in (rf.autocorrelation(tau), rf.histogram(tau), fit.profile("rate"))),
        (rf.memory_test(tau, permutations=20), [None]),
        (rf.lineweaver_burk([1, 2], [2, 1.5]), [None]),
        (rf.compare(tau[:500], [rf.Constant]), [None, "bic"]),
    ]
    for x, views in cases:
        for view in views:
            ax = rf.plot(x, view)
            assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel(), (x, view)
            assert plots.png(ax, dpi=20).startswith(b"\x89PNG")


@pytest.mark.parametrize("mean", [0.3, 10, 55, 3000])
def test_counts_get_one_bar_each(mean):
    counts = np.random.default_rng(1).poisson(mean, 200_000)
    heights, edges, _ = rf.plot(counts).patches[0].get_data()
    assert np.array_equal(np.diff(edges), np.ones(heights.size)) and edges[0] % 1 == 0.5
    expected = stats.poisson.pmf(edges[:-1] + 0.5, mean)
    assert np.all(np.abs(heights - expected) < TOLERANCE * np.sqrt((expected + 1 / counts.size) / counts.size))


def test_widely_spread_counts_get_bars_of_one_whole_width():
    heights, edges, _ = rf.plot(np.arange(100_000) % 5003).patches[0].get_data()
    assert len(set(np.diff(edges))) == 1 and np.diff(edges)[0] % 1 == 0 and np.ptp(heights[:-1]) < 0.06 * heights[0]


@pytest.mark.parametrize(("epsilon", "short"), [(1, True), (50, False)])
def test_a_run_shorter_than_its_memory_says_so_under_the_true_curve(epsilon, short):
    enzyme = rf.Enzyme(rf.Metropolis(W, epsilon))
    ax = rf.plot(rf.turnover_times(enzyme, 50_000, seed=1), "autocorrelation")
    drawn = ax.lines[0].get_ydata()
    assert drawn == pytest.approx(rf.solve(enzyme).autocorrelation(300)[1:], abs=0.002)
    assert ax.get_ylim()[1] > drawn.max() and any("too short" in text.get_text() for text in ax.texts) == short


def test_a_fit_has_error_bars_of_the_right_size_and_a_key_of_the_right_colour():
    times = np.random.default_rng(1).exponential(size=20_000)
    ax = rf.plot(rf.fit(times, rf.Constant, intervals=False), "survival")
    (low, high), y = np.array(ax.collections[0].get_segments())[:-3, :, 1].T, ax.lines[0].get_ydata()[:-3]
    assert np.median((high - low) / 2 / np.sqrt(y * (1 - y) / times.size)) == pytest.approx(1, abs=0.15)
    assert ax.get_legend().legend_handles[0].get_color() == ax.lines[1].get_color()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: rf.plot(result, "x"), "no variable 'x'"),
        (lambda result: rf.plot(BIRTHS), "simulate it first"),
        (lambda result: rf.plot({"a": result, "b": [1, 2]}), "same kind"),
        (lambda result: rf.plot(rf.DwellTimes([[1, 2]]), "residuals"), "no picture 'residuals'"),
        (lambda result: rf.plot(result, ax=[1, 2]), "one matplotlib Axes"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_empty_figure(call, message, ensemble):
    with pytest.raises(ValueError, match=message):
        call(ensemble)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("unit", ["s", "ms"])
def test_the_solvers_curve_spans_the_data_that_it_is_drawn_over(unit):
    ax = rf.plot(rf.DwellTimes([np.geomspace(1e-5, 17, 500)]), unit=unit)
    earliest, latest = ax.dataLim.intervalx
    x = rf.plot(rf.solve(1), ax=ax).lines[-1].get_xydata()
    drawn = x[np.isfinite(x[:, 1]), 0]
    assert drawn[0] <= 1.001 * earliest and drawn[-1] >= 0.999 * latest
