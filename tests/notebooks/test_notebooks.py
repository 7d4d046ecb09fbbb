"""The notebooks as committed, at other parameters, and as released. nbval executes them too."""

import json
import re
import subprocess
import sys

import pytest
from support import ROOT

from rfssa_core._commands import notebooks

each_notebook = pytest.mark.parametrize("notebook", notebooks.shipped(), ids=lambda path: path.stem)


@each_notebook
def test_a_committed_notebook_is_small_executed_and_clean(notebook):
    assert notebook.stat().st_size < 1e6
    stored = json.loads(notebook.read_bytes())
    assert "widgets" not in stored["metadata"]
    code = [cell for cell in stored["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert not [output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"]
    assert not re.search(r"site-packages|ipykernel_", json.dumps(outputs))
    assert {"seed", "interactive", "output_dir"} <= notebooks.defaults(notebook).keys()


@each_notebook
def test_the_cells_in_view_use_no_helper_and_every_link_resolves(notebook):
    for cell in json.loads(notebook.read_bytes())["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            assert all((notebook.parent / link).exists() for link in re.findall(r"\]\(([\w./]+\.\w+)\)", source))
        elif not cell["metadata"].get("jupyter", {}).get("source_hidden"):
            assert not re.search(r"\b(settings|report)\.|\bassert\b|\._[a-z]", source)
    assert notebook.name in notebooks.shipped()[0].read_text(encoding="utf-8") or notebook == notebooks.shipped()[0]


@each_notebook
def test_the_cells_in_view_need_no_name_from_a_folded_cell(notebook):
    cells = [cell for cell in json.loads(notebook.read_bytes())["cells"] if cell["cell_type"] == "code"]
    in_view = ["".join(cell["source"]) for cell in cells if not cell["metadata"].get("jupyter")]
    command = [
        sys.executable,
        "-m",
        "ruff",
        "check",
        "--isolated",
        "--select=F821",
        "--config=builtins=['display']",
        "-",
    ]
    checked = subprocess.run(command, input="\n".join(in_view).encode(), capture_output=True)
    assert checked.returncode == 0, checked.stdout.decode()
    assert "](../docs/" in notebook.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "number"), [*(("e370c76", n) for n in range(1, 8)), *(("d3822f1", n) for n in range(11))]
)
def test_a_users_copy_of_a_released_notebook_still_runs(release, number, tmp_path):
    name = notebooks.select([str(number)])[0].name
    shown = subprocess.run(["git", "show", f"{release}:notebooks/{name}"], cwd=ROOT, capture_output=True)
    if shown.returncode:
        pytest.skip("needs the repository's history")
    (tmp_path / name).write_bytes(shown.stdout)
    (tmp_path / "out").mkdir()
    assert notebooks.execute(tmp_path / name, tmp_path / "out", {"interactive": False}, 600) is None
    assert (tmp_path / "out" / name).read_bytes().count(b'"image/png": "') == shown.stdout.count(b'"image/png": "')


@pytest.mark.exhaustive
@each_notebook
@pytest.mark.parametrize(
    "changes",
    [
        {"a": 3, "seed": 2, "transcription": 10, "correlation_time": 0.3},
        {"a": 0.6, "cv": 1.5, "transcription": 0.1},
        {"a": 1, "b": 2000, "seed": 3},
        {"a": 20, "b": 50, "substrates": [1, 10000]},
        {"epsilon": 0.01, "epsilon_rate": 10},
        {"epsilon": 5000, "epsilon_rate": 1e8},
        {"k_minus1": 0, "k1": 1},
        {"n_turnovers": 100, "runs": 10},
    ],
    ids=str,
)
def test_assertions_hold_at_other_parameters(notebook, changes, tmp_path):
    known = notebooks.defaults(notebook)
    if not changes.keys() & known.keys():
        pytest.skip("this notebook has none of these parameters")
    parameters = {"n_turnovers": 30_000, "interactive": False} | changes
    assert notebooks.execute(notebook, tmp_path, {k: v for k, v in parameters.items() if k in known}, 600) is None


@pytest.mark.slow
@pytest.mark.parametrize(("parameter", "error"), [(None, None), ("v", None), ("X", "positive constants: .*v")])
def test_the_last_notebook_runs_the_users_model(parameter, error, tmp_path):
    (tmp_path / "mine.ant").write_text("=> X; v^2 / (1 + X)\nX => ; X\nX = 0; v = 5")
    parameters = {"model_path": "mine.ant", "parameter": parameter, "t_end": 5, "runs": 200, "output_dir": "."}
    failure = notebooks.execute(notebooks.select(["7"])[0], tmp_path, parameters | {"interactive": False}, 600)
    if error:
        assert re.search(error, failure)
    else:
        assert ("fluctuating v" in (tmp_path / "your_model.csv").read_text(encoding="utf-8-sig")) == bool(parameter)
