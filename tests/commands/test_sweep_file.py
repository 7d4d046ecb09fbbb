"""The files that describe a sweep."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rfssa_core._commands.sweep_file import read_sweep


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: [1]\nepsilom: [2]", "line 2: unknown parameter 'epsilom'"),
        ("a: [1]\na: [2]", "given twice"),
        ("a: []", "no values"),
        ("a: [1", "not valid YAML"),
        ("", "must map names"),
    ],
)
def test_a_bad_sweep_file_is_explained(text, message, tmp_path):
    (tmp_path / "grid.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_sweep(tmp_path / "grid.yaml")


@given(st.lists(st.floats(1e-12, 1e12), min_size=1, unique=True), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_a_sweep_file_reads_back_in_any_encoding(tmp_path, values, encoding):
    grid = {"epsilon": values, "substrates": [[60, 600], [1, 2, 3]]}
    (tmp_path / "grid.json").write_text(json.dumps(grid, indent="\t"), encoding, newline="\r\n")
    assert read_sweep(tmp_path / "grid.json") == grid
