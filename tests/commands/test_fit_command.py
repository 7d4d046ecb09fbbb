"""``rfssa fit``."""

import html
import re

import numpy as np
import pytest
import raw_calibration
from recordings import Truth
from support import assert_recovers

import rfssa_core as rf
from rfssa_core._commands.cli import main


def report_in(folder, figures=2):
    """Return the report and its text. It must hold its own figures, and name no folder."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * figures and str(folder.parent) not in page
    return page, " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def test_fit_reports_on_a_file_whatever_its_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    name = 'it\'s "my" <b>data;$(x) µ.csv'
    tau = rf.turnover_times(rf.GammaDiffusion(2, 5, 0.5), 1500, seed=1).values
    (tmp_path / name).write_text("=on;=off\n" + "\n".join(f"{round(t * 75)};1" for t in tau))
    assert main(["fit", name]) == 2
    assert "choose with column=: '=on', '=off'" in capsys.readouterr().err
    assert main(["fit", name, "--column", "=on", "--unit", "1/75", "--frame", "1/75"]) == 0
    printed = capsys.readouterr().out
    assert "\nMEMORY." in printed and "SIMULATED" not in printed
    (folder,) = (tmp_path / "results").iterdir()
    assert rf.load_fit(folder / "best_fit.json").n == 1500 and (folder / "06_fit_turnover_times.ipynb").is_file()
    page, text = report_in(folder)
    assert "<b>" not in page and f"Analysis of {name}" in text and "simulated" not in text.lower()
    assert " ".join((folder / "verdict.txt").read_text().split())[:100] in text
    assert f"rfssa {rf.__version__}" in text and "column '=on'" in text and "frame 0.0133333" in text


def test_fit_recognises_a_raw_trace_and_fits_a_model_to_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counts = np.histogram(raw_calibration.photons(np.random.default_rng(1), 60), 600, (0, 60))[0]
    (tmp_path / "raw.csv").write_text("time (ms),counts\n" + "\n".join(f"{100 * i},{n}" for i, n in enumerate(counts)))
    (tmp_path / "m.ant").write_text(
        "A => B; up*A; B => A; down*B; => photon; dark + light*B; A = 1; B = 0; photon = 0\n"
        "up = 1; down = 1; dark = 5; light = 90"
    )
    assert main(["fit", "raw.csv"]) == 2
    assert re.search("raw trace.*--model FILE", capsys.readouterr().err)
    assert main(["fit", "raw.csv", "--model", "m.ant", "-o", "out"]) == 0
    printed = capsys.readouterr().out
    assert "observing photon: 600 frames" in printed and printed.splitlines()[1].startswith("INCONCLUSIVE")
    assert_recovers(rf.load_fit("out/your_scheme.json"), up=2, down=3, dark=10, light=60)
    _, text = report_in(tmp_path / "out")
    assert f"light {rf.load_fit('out/your_scheme.json').params['light']:.4g} " in text and "INCONCLUSIVE" in text


@pytest.mark.slow
def test_fit_takes_a_folder_of_bleaching_traces_through_to_a_verdict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "traces").mkdir()
    for i, trace in enumerate(Truth(channels=2, bleaching=0.7, gain_spread=0.2, contrast=10, traces=30).record(1)):
        np.savetxt(f"traces/molecule{i}.dat", np.column_stack([0.1 * np.arange(len(trace)), trace]))
    (tmp_path / "m.ant").write_text("A => B; up*A; B => A; down*B; A = 1; B = 0; up = 1; down = 1")
    assert main(["fit", "traces", "--model", "m.ant", "--levels", "A;B", "-o", "out"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("MEMORY. The rate 'up' fluctuates")
    assert_recovers(rf.load_fit("out/best_fit.json"), down=0.8)
    assert "bleaching.rate" in rf.load_fit("out/your_scheme.json").params
    _, text = report_in(tmp_path / "out", figures=5)
    assert "allowed for bleaching, gain" in text and "The fitted path in evenly chosen traces" in text


@pytest.mark.slow
def test_fit_prints_the_verdict_first_and_then_the_users_scheme(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("dwells.txt", np.random.default_rng(1).gamma(2, size=1500))
    (tmp_path / "m.ant").write_text("A => B; k*A; B => A + P; k*B; A = 1; B = 0; P = 0; k = 5")
    assert main(["fit", "dwells.txt", "--model", "m.ant", "-o", "out"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("NO MEMORY.")
    assert_recovers(rf.load_fit("out/your_scheme.json"), k=1)
