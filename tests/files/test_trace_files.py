"""Files of raw traces as people save them, with invented values."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rfssa_core as rf

X = np.random.default_rng(1).normal(size=(30, 2)).round(3)
TIMES = np.random.default_rng(1).exponential(size=30).cumsum().round(4)
AXIS = np.arange(30) / 4


def table(header, *columns, mark=","):
    return "\n".join([header, *(mark.join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "trace.csv").write_text(text, encoding="utf-8")
        return rf.read_traces(tmp_path / "trace.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("time (s),intensity", AXIS, X[:, 0]), {}),
        (table("My movie\nIntensity;Time [ms]", X[:, 0], 1000 * AXIS + 70, mark=";").replace(".", ","), {}),
        (
            table("%t (s)\tIdd (a.u.)\tIda (a.u.)\tFRET E", AXIS, X[:, 1], X[:, 1], X[:, 0], mark="\t"),
            {"column": "FRET E"},
        ),
        (table("", 1000 * AXIS, X[:, 0], mark=" "), {"unit": "ms"}),
        (table("frame,time (s),E", range(30), AXIS, X[:, 0]), {}),
        (table("frame,E", range(1, 31), X[:, 0]), {"frame": 0.25}),
        (table("E", X[:, 0]), {"frame": 0.25}),
    ],
    ids=range(7),
)
def test_every_spelling_gives_the_same_trace_with_no_warning(text, options, read):
    with warnings.catch_warnings(action="error"):
        data = read(text, **options)
    assert data.frame == 0.25 and np.array_equal(data.traces, [X[:, 0]])


@given(st.floats(1e-3, 10), st.integers(0, 1000), st.sets(st.integers(1, 28), max_size=3))
def test_a_rounded_time_axis_with_gaps_reads_back(read, frame, start, gaps):
    kept = np.setdiff1d(range(30), list(gaps))
    times = ((start + kept) * frame).round(1 - int(np.floor(np.log10(frame))))
    with warnings.catch_warnings(action="ignore"):
        data = read(table("t (s),E", times, X[kept, 0]), missing="skip")
    assert data.frame == pytest.approx(frame, rel=0.005)
    assert np.array_equal(data.traces[0][kept], X[kept, 0]) and np.isnan(data.traces[0]).sum() == len(gaps)


@given(st.text("0123456789.,;\t \n-et", max_size=40), st.sampled_from([{}, {"frame": 1}, {"timestamps": True}]))
def test_any_text_gives_traces_or_a_value_error(read, text, options):
    with warnings.catch_warnings(action="ignore", category=rf.ReadWarning):
        try:
            assert len(read(text, **options)) > 0
        except ValueError as error:
            assert str(error).startswith("trace.csv: ")


def test_channels_molecules_and_photons(read):
    with pytest.warns(rf.ReadWarning, match="seconds are assumed") as doubts:
        assert np.array_equal(read(table("", AXIS, *X.T)).traces, [X])
    assert "taken as two channels" in str(doubts[0].message)
    long = read(table("molecule,t (s),E", "a" * 10 + "b" * 20, [*AXIS[:10], *AXIS[:20]], X[:, 0]))
    wide = read(table("t (s),a,b", AXIS, [*X[:10, 0], *[""] * 20], X[:, 1]), trace="columns")
    assert [list(map(len, x.traces)) for x in (long, wide)] == [[10, 20], [10, 30]]
    photons = read(table("arrival time (ms),detector", TIMES, [3, 5] * 15))
    assert photons.frame is None and photons.channels == ("3", "5") and photons.traces[0] == pytest.approx(TIMES / 1000)
    assert photons.binned(0.01).traces[0][0].sum() == np.sum(TIMES[1:] < TIMES[0] + 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("t (s),E", TIMES, X[:, 0]), "uneven"),
        (table("t (s),E", np.append(AXIS[:15], 3.5 + 1.4 * AXIS[1:16]), X[:, 0]), "uneven"),
        (table("t (s),E", np.delete(AXIS, 7), X[1:, 0]), r"row 9.*1 frame\(s\) are missing"),
        (table("t (s),E", AXIS, [1, "NaN", *X[2:, 0]]), "row 3.*missing"),
        (table("t (s),E", AXIS % 5, X[:, 0]), "row 22.*does not rise.*trace="),
        (table("t (s),a,b,c", AXIS, *X.T, X[:, 0]), "may hold the signal: 'a', 'b', 'c'"),
        (table("frame,E", range(30), X[:, 0]), "pass frame="),
        (table("E", X[:, 0]), "no column of times"),
        (table("t (s),E", AXIS, [""] * 30), "no column holds a signal"),
        ("nothing here", "no numbers"),
    ],
    ids=range(10),
)
def test_a_problem_is_named(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_folder_in_the_order_of_its_numbers(tmp_path):
    for number in (10, 2):
        np.save(tmp_path / f"trace{number}.npy", X[:number, 0])
    (tmp_path / "Readme.txt").write_text("Day 3, 20 mM")
    data = rf.read_traces(tmp_path, frame=0.1)
    assert list(map(len, data.traces)) == [2, 10] and "Readme.txt" in repr(data)
    for name, factor in {"a.txt": 1, "b.txt": 2}.items():
        (tmp_path / name).write_text(table("t (s),E", factor * AXIS, X[:, 0]))
    with pytest.raises(ValueError, match=r"b.txt has frames of 0.5 s, and a.txt has frames of 0.25"):
        rf.read_traces([tmp_path / "a.txt", tmp_path / "b.txt"])
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(ValueError, match="huge.txt.*the limit is 250 MB"):
        rf.read_traces(tmp_path / "huge.txt")
