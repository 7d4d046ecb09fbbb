"""``rfssa reproduce``. Sweeps run a small stand-in notebook through the real papermill."""

import os
import shutil
import signal
import subprocess
import sys

import nbformat
import pandas as pd
import pytest
from support import ROOT

from rfssa_core._commands import notebooks
from rfssa_core._commands.cli import main

BODY = """
import json, os
assert a != 2 or os.environ.get("MENDED"), "=two is broken"
json.dump({"values": {"product": a * b}}, open("summary.json", "w"))
"""


@pytest.fixture
def small(tmp_path, monkeypatch):
    header = nbformat.v4.new_code_cell("a = 1\nb = 10\ninteractive = True\noutput_dir = None")
    header.metadata.tags = ["parameters"]
    metadata = {"kernelspec": {"name": "python3", "language": "python", "display_name": "Python 3"}}
    path = tmp_path / "09_small.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[header, nbformat.v4.new_code_cell(BODY)], metadata=metadata), path)
    monkeypatch.setattr(notebooks, "shipped", lambda: [path])
    monkeypatch.chdir(tmp_path)
    return path


def summary(folder):
    return pd.read_csv(folder / "results" / "summary.csv")


def test_a_partly_failed_sweep_keeps_what_finished_and_resumes(small, tmp_path, monkeypatch, capsys):
    (tmp_path / "grid.yaml").write_text("a: [1e-3, 2]")
    command = ["reproduce", "--sweep", "grid.yaml", "-p", "b", "5"]
    assert main(command) == 1
    assert summary(tmp_path)["status"].tolist() == ["done", "failed"]
    assert "two is broken" in summary(tmp_path)["error"][1]
    kept = tmp_path / "results" / "a=0.001,b=5" / "09_small" / small.name
    written = kept.stat().st_mtime_ns

    monkeypatch.setenv("MENDED", "1")
    assert main(command) == 0
    assert capsys.readouterr().out.count("already done") == 1
    assert summary(tmp_path)["09_product"].tolist() == [0.005, 10]
    assert kept.stat().st_mtime_ns == written
    assert not list(tmp_path.rglob("*.unfinished"))


@pytest.mark.slow
def test_the_summary_keeps_what_earlier_commands_ran(small, tmp_path, monkeypatch):
    other = shutil.copy(small, tmp_path / "10_other.ipynb")
    monkeypatch.setattr(notebooks, "shipped", lambda: [small, other])
    assert main(["reproduce", "-n", "9"]) == main(["reproduce", "-n", "10"]) == 0
    assert summary(tmp_path)[["09_product", "10_product"]].values.tolist() == [[10, 10]]
    assert main(["reproduce", "-n", "10", "-p", "a", "2"]) == 1
    assert main(["reproduce", "-n", "9"]) == 0
    rows = (
        summary(tmp_path)[["a", "status", "notebooks", "09_product"]].fillna({"a": 0, "09_product": 0}).values.tolist()
    )
    assert rows == [[0, "done", "09_small, 10_other", 10], [2, "failed", "10_other", 0]]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupted_sweep_keeps_what_finished_and_resumes(small, tmp_path, monkeypatch):
    (tmp_path / "grid.json").write_text('{"a": [1, 9]}')
    script = f"""
import signal, sys, pathlib
from rfssa_core._commands import cli
signal.signal(signal.SIGINT, signal.default_int_handler)
cli.notebooks.shipped = lambda: [pathlib.Path({small.name!r}).resolve()]
sys.exit(cli.main(["reproduce", "--sweep", "grid.json"]))
"""
    with subprocess.Popen([sys.executable, "-c", script], start_new_session=True, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert process.stdout.read(5) == b"[2/2]"
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(30) == 130
    assert summary(tmp_path)["status"].tolist() == ["done", "unfinished"]
    assert main(["reproduce", "--sweep", "grid.json"]) == 0
    assert summary(tmp_path)["09_product"].tolist() == [10, 90]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-p", "epsilom", "3"], "Did you mean 'epsilon'"),
        (["-p", "epsilon", "0"], "epsilon must be positive"),
        (["-p", "a", "4,2"], "point for decimals"),
        (["-n", "2", "-p", "epsilon_rate", "1"], "cannot be set for the chosen notebooks"),
        (["-n", "99"], "unknown notebook"),
        (["--sweep", "missing.yaml"], "cannot read the sweep file"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(words, message, tmp_path, capsys):
    assert main(["reproduce", "-o", str(tmp_path / "out"), *words]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_reproduce_writes_a_real_notebook_with_its_figures_and_table(tmp_path):
    assert (
        main(["reproduce", "-o", str(tmp_path), "-n", "2", "-p", "n_turnovers", "2e3", "-p", "substrates", "5,9"]) == 0
    )
    folder = tmp_path / "02_fixed_epsilon_model"
    assert {"02_fixed_epsilon_model.ipynb", "autocorrelation.png", "kernel.pdf"} <= {p.name for p in folder.iterdir()}
    assert pd.read_csv(folder / "turnover_statistics.csv")["#S"].tolist() == [5, 9]


@pytest.mark.slow
def test_plain_papermill_takes_a_parameter(tmp_path):
    source = ROOT / "notebooks" / "02_fixed_epsilon_model.ipynb"
    command = [sys.executable, "-m", "papermill", source, "out.ipynb", "-p", "a", "3", "-p", "n_turnovers", "2000"]
    subprocess.run([*command, "-p", "output_dir", "out"], cwd=tmp_path, check=True, capture_output=True, timeout=300)
    table = pd.read_csv(tmp_path / "out" / "turnover_statistics.csv")
    assert table["mean (s)"].iloc[-1] > 0.002  # slower than at a = 4.2
