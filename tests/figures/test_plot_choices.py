"""Several fits in one panel, and the colour, label, bins and unit that ``rf.plot`` takes."""

import fit_jobs
import numpy as np
import pytest
from calibration import quietly
from matplotlib import colors, pyplot

import rfssa_core as rf

TIMES = np.random.default_rng(1).pareto(3, 2000) / 100


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def fits():
    return {"wide": quietly(TIMES, rf.QuasiStatic), "plain": quietly(TIMES, rf.Constant)}


def legend(ax):
    return sorted(text.get_text() for text in ax.get_legend().get_texts())


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found


@pytest.mark.parametrize("view", ["histogram", "survival", "autocorrelation"])
def test_several_fits_show_the_data_once_and_a_curve_each(fits, view):
    together = rf.plot(fits, view)
    in_turn = rf.plot(fits["wide"], view, label="wide")
    rf.plot(fits["plain"], view, ax=in_turn, label="plain")
    for ax in (together, in_turn):
        assert legend(ax) == ["data", "plain", "wide"] and len(ax.containers) == 1
        assert line(ax, "plain").get_color() != line(ax, "wide").get_color()


def test_fits_to_different_data_each_keep_their_own(fits):
    ax = rf.plot({"a": fits["plain"], "b": quietly(2 * TIMES, rf.Constant)})
    assert legend(ax) == ["a", "a: data", "b", "b: data"]


@pytest.mark.parametrize(("view", "data"), [(None, "record"), ("histogram", "data"), ("autocorrelation", "data")])
def test_fits_to_a_raw_record_show_it_once(view, data):
    values = fit_jobs.signal(2, 1000, 0.2)
    one, other = (fit_jobs.fit_signal(values, 2, intervals=False, fixed=fixed) for fixed in ({}, {"k01": 3}))
    in_turn = rf.plot(other, view, ax=rf.plot(one, view, label="a"), label="b")
    for ax in (rf.plot({"a": one, "b": other}, view), in_turn):
        assert legend(ax).count(data) == 1 and len(set(legend(ax))) == 3


def test_a_unit_converts_the_times_and_the_density(fits):
    ax = rf.plot(fits["plain"], unit="ms", color="C3", label="mutant", bins=60)
    x, y = line(ax, "mutant").get_data()
    per_ms = fits["plain"].params["rate"] / 1000
    assert y[:20] == pytest.approx(per_ms * np.exp(-per_ms * x[:20]), rel=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("dwell time (ms)", "probability density (1/ms)")
    assert x.size == 60 and colors.same_color(line(ax, "mutant").get_color(), "C3")


def test_axes_keep_their_unit_until_they_are_cleared(fits):
    ax = rf.plot(fits["plain"], unit="ms")
    rf.plot(fits["wide"], ax=ax)
    assert np.array_equal(line(ax, "constant").get_xdata(), line(ax, "quasi-static gamma").get_xdata())
    with pytest.raises(ValueError, match="in ms already"):
        rf.plot(fits["wide"], ax=ax, unit="s")
    ax.clear()
    assert legend(rf.plot(fits["plain"], ax=ax, unit="s")) == ["constant", "data"]


def test_every_picture_with_a_time_axis_takes_a_unit():
    network = rf.Network([("A -> B", 1)], {"A": 5})
    traces = rf.Traces([fit_jobs.signal(2, 100, 0.2)], 0.01)
    things = [TIMES, rf.turnover_times(100, 500, seed=1), rf.solve(100), traces, rf.simulate(network, [0, 1], seed=1)]
    for thing in things:
        in_seconds, in_ms = (rf.plot(thing, unit=unit) for unit in ("s", "ms"))
        assert in_ms.get_xlabel().endswith("(ms)")
        assert in_ms.get_xlim() == pytest.approx(1000 * np.array(in_seconds.get_xlim()))


def test_a_table_of_power_is_drawn_in_percent():
    table = rf.power(100, [100, 400], experiments=1, seed=1)
    assert line(rf.plot(table), "relative error of rate").get_ydata() == pytest.approx(100 * table["rate"].values)
    assert legend(rf.plot({"a": table, "b": table}, "memory")) == [
        "a: experiments that find memory",
        "b: experiments that find memory",
    ]


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"color": "sky"}, "matplotlib colour"),
        ({"bins": 1}, "bins must be"),
        ({"unit": "frames"}, "unit must be"),
        ({"show": "autocorrelation", "bins": 9}, "bins= does not apply"),
        ({"show": "residuals", "unit": "ms"}, "unit= does not apply"),
        ({"label": "x"}, "label= names one thing"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(fits, choice, message):
    with pytest.raises(ValueError, match=message):
        rf.plot(fits, **choice)
    assert not pyplot.get_fignums()
