"""Layouts that common programs write, with simulated values. Nothing is dropped, joined or transposed in silence."""

import tracemalloc
import warnings

import matio
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io

import rfssa_core as rf

RNG = np.random.default_rng(1)
SIGNAL = RNG.normal(200, 30, (60, 6)).round(2)
MOLECULE = np.repeat([1, 2, 3, 4], 15)


def save(path, *columns, header="", **options):
    np.savetxt(path, np.column_stack(columns), **{"fmt": "%.2f", "header": header, "comments": ""} | options)
    return path


def quietly(reader, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return reader(*arguments, **options)


def assert_traces(data, expected):
    assert len(data.traces) == len(expected)
    for found, wanted in zip(data.traces, expected, strict=True):
        assert np.array_equal(found, wanted)


@pytest.mark.parametrize("column", [[1, 2], None])
@pytest.mark.parametrize("header", ["", "id donor acceptor", "spot donor acceptor"])
def test_stacked_molecules_are_told_apart(header, column, tmp_path):
    path = save(tmp_path / "x.dat", MOLECULE, SIGNAL[:, :2], header=header)
    assert_traces(quietly(rf.read_traces, path, column=column, frame=0.1), np.split(SIGNAL[:, :2], 4))
    assert len(rf.read_traces(path, column=[1, 2], frame=0.1, trace=False).traces) == 1


def test_a_column_that_may_number_molecules_is_named_in_a_warning(tmp_path):
    path = save(tmp_path / "x.dat", SIGNAL[:, 0], MOLECULE, header="E sample_set")
    with pytest.warns(rf.ReadWarning, match="pass trace='sample_set'"):
        assert len(rf.read_traces(path, column="E", frame=0.1).traces) == 1
    with pytest.warns(rf.ReadWarning, match="trace=0"):
        rf.read_traces(save(tmp_path / "x.dat", MOLECULE, SIGNAL[:, 0]), frame=0.1)


@pytest.mark.parametrize("header", ["Pair 3\n\nS\tE", "Pair 3\nDonor      E   "])
def test_a_stoichiometry_is_no_time_and_a_spaced_header_is_kept(header, tmp_path):
    path = save(tmp_path / "x.txt", SIGNAL[:, :2], header=header, delimiter="\t")
    assert_traces(rf.read_traces(path, column="E", frame=0.1), [SIGNAL[:, 1]])


def test_a_molecule_of_one_frame_takes_the_frame_of_the_others(tmp_path):
    times = np.append(0.1 * np.arange(59), 0)
    path = save(tmp_path / "x.csv", times, SIGNAL[:, 0], [1] * 59 + [2], header="time (s),E,molecule", delimiter=",")
    data = rf.read_traces(path)
    assert data.frame == pytest.approx(0.1) and list(map(len, data.traces)) == [59, 1]


@pytest.mark.parametrize("trace", [None, "columns"])
def test_a_row_of_labels_groups_the_columns(trace, tmp_path):
    path = save(tmp_path / "x.dat", np.vstack([[1, 1, 2, 2, 5, 5], SIGNAL]))
    with pytest.warns(rf.ReadWarning, match="number 3 molecules"):
        assert_traces(rf.read_traces(path, frame=0.1, trace=trace), np.split(SIGNAL, 3, axis=1))


def test_named_donors_and_acceptors_are_paired(tmp_path):
    path = save(tmp_path / "x.dat", SIGNAL[:, :4], header="donor1 acceptor1 donor2 acceptor2")
    assert_traces(rf.read_traces(path, frame=0.1), np.split(SIGNAL[:, :4], 2, axis=1))


def test_a_trace_in_each_row_is_offered_and_read(tmp_path):
    path = save(tmp_path / "x.csv", SIGNAL.T, delimiter=",")
    with pytest.raises(ValueError, match="and 57 more.*trace='rows'"):
        rf.read_traces(path, frame=0.1)
    assert_traces(rf.read_traces(path, frame=0.1, trace="rows"), SIGNAL.T)
    save(path, np.arange(1, 7), SIGNAL.T, delimiter=",")
    assert_traces(quietly(rf.read_traces, path, frame=0.1, trace="rows"), SIGNAL.T)
    path.write_text("my molecules\ntime (ms),0,50,100,150\nfirst,0.3,0.2,0.7\nsecond,0.1,0.4,0.5,0.2\n")
    data = rf.read_traces(path, trace="rows")
    assert_traces(data, [[0.3, 0.2, 0.7], [0.1, 0.4, 0.5, 0.2]])
    assert data.frame == 0.05


@settings(max_examples=25, derandomize=True, deadline=None)
@given(lengths=st.lists(st.integers(2, 40), min_size=1, max_size=8), mark=st.sampled_from(",;\t "))
def test_rows_of_any_lengths_come_back_whole(lengths, mark, tmp_path_factory):
    rng = np.random.default_rng(lengths)
    traces = [rng.integers(100, size=length) * (-1) ** np.arange(length) + 0.25 for length in lengths]
    path = tmp_path_factory.mktemp("rows") / "x.txt"
    path.write_text("\n".join(mark.join(map(str, trace)) for trace in traces))
    assert_traces(rf.read_traces(path, frame=1, trace="rows", time=False), traces)


def test_each_burst_is_a_trace(tmp_path):
    columns = np.repeat([0, 1, 2, 3], [20, 19, 1, 20]), RNG.integers(50, 300, 60).cumsum(), RNG.integers(2, size=60)
    path = save(tmp_path / "x.csv", *columns, header="burst,timestamp,detector", delimiter=",", fmt="%d")
    with pytest.warns(rf.ReadWarning, match=r"^x.csv: 1 trace\(s\) of a single photon were left out$"):
        data = rf.read_traces(path, unit=12.5e-9)
    assert list(map(len, data.traces)) == [20, 19, 20] and data.channels == ("0", "1")


def test_a_level_matches_however_its_number_is_spelled(tmp_path):
    amplitudes = np.where(np.arange(60) % 2, 0, -1000 - np.arange(60))
    path = save(tmp_path / "x.txt", SIGNAL[:, 0], amplitudes, fmt="%.3f")
    assert_traces(rf.read_dwell_times(path, column=0, level_column=1, level=0, unit="s"), [SIGNAL[1::2, 0]])
    with pytest.raises(ValueError, match=r"0\.000 \(30 rows\)"):
        rf.read_dwell_times(path, column=0, level_column=1, level=7, unit="s")


def test_two_structs_with_one_field_are_a_choice(tmp_path):
    io.savemat(path := tmp_path / "x.mat", {"wild_type": {"dwell": SIGNAL[:, 0]}, "mutant": {"dwell": SIGNAL[:, 1]}})
    for column in (None, "dwell"):
        with pytest.raises(ValueError, match="'wild_type.dwell', 'mutant.dwell'"):
            rf.read_dwell_times(path, unit="s", column=column)
    assert_traces(rf.read_dwell_times(path, unit="s", column="wild_type.dwell"), [SIGNAL[:, 0]])


@pytest.mark.parametrize("shape", [(100, 120), (1000, 150)])
def test_a_matrix_beside_a_vector_keeps_its_shape(shape, tmp_path):
    matrix = RNG.normal(size=shape)
    io.savemat(path := tmp_path / "x.mat", {"traces": matrix, "background": RNG.normal(size=shape[0])})
    for column in (None, "traces"):
        assert_traces(rf.read_traces(path, trace="columns", frame=0.1, column=column), matrix.T)
    assert_traces(rf.read_traces(path, trace="rows", frame=0.1), matrix)


def test_what_is_transposed_or_not_read_is_said(tmp_path):
    np.save(tmp_path / "x.npy", SIGNAL[:, :2].T)
    assert "transposed" in repr(quietly(rf.read_traces, tmp_path / "x.npy", frame=0.1))
    with pytest.warns(rf.ReadWarning, match="each row of"):
        assert_traces(rf.read_traces(tmp_path / "x.npy", frame=0.1, trace="columns"), SIGNAL[:, :2].T)
    np.savez(tmp_path / "x.npz", signal=SIGNAL[:, 0], image=np.ones((101, 101)), movie=np.ones((2, 2, 2)))
    with pytest.warns(rf.ReadWarning, match="image .* was not read.*movie has 3 dimensions"):
        assert_traces(rf.read_traces(tmp_path / "x.npz", frame=0.1), [SIGNAL[:, 0]])


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_each_struct_of_an_array_is_a_trace(version, tmp_path):
    dwells = [SIGNAL[:9, 0], SIGNAL[:1, 1], SIGNAL[:5, 2]]
    molecules = np.empty((1, 3), [("dwell", object), ("gain", object)])
    for i, each in enumerate(dwells):
        molecules[0, i] = each[None], np.array([[2.0]])
    matio.save_to_mat(path := tmp_path / "x.mat", {"mol": molecules}, version=version)
    assert_traces(rf.read_dwell_times(path, unit="s"), dwells)
    matio.save_to_mat(path, {"mol": molecules, "other": SIGNAL[:, 3]}, version=version)
    assert_traces(rf.read_dwell_times(path, unit="s", column="mol.dwell"), dwells)
    with pytest.warns(rf.ReadWarning, match="members of mol were not read"):
        rf.read_dwell_times(path, unit="s")


def test_a_hidden_sheet_is_left_out_unless_it_is_named(tmp_path):
    book = openpyxl.Workbook()
    for sheet, values in ((book.active, [1.5, 0.5]), (book.create_sheet("old"), [7.5, 2.5])):
        for cell in ["dwell (s)", *values]:
            sheet.append([cell])
    book["old"].sheet_state = "hidden"
    book.save(path := tmp_path / "x.xlsx")
    data = rf.read_dwell_times(path)
    assert data.times.tolist() == [1.5, 0.5] and "hidden sheet 'old'" in repr(data)
    assert rf.read_dwell_times(path, sheet="old").times.tolist() == [7.5, 2.5]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["x.mat", "x.npz"])
def test_a_small_file_that_unpacks_to_too_much_is_refused_unread(name, tmp_path):
    if name == "x.mat":
        io.savemat(tmp_path / name, {"record": {"signal": np.zeros(33 * 10**6)}}, do_compression=True)
    else:
        np.savez_compressed(tmp_path / name, signal=np.zeros(10**8, np.uint8))
    tracemalloc.start()
    with pytest.raises(ValueError, match="the limit is 250 MB"):
        rf.read_traces(tmp_path / name, frame=0.1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50e6
