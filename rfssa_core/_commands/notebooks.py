"""The notebooks that ship with the package: find them, copy them, and run one through papermill."""

import ast
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

from rfssa_core._base import checks

Parameters = dict[str, Any]  # The type of a notebook's parameter depends on its name.

PACKAGE = Path(__file__).parents[1]


def shipped() -> list[Path]:
    """Return the notebooks. They are inside the package in a wheel, and beside it in a checkout."""
    for folder in (PACKAGE / "_notebooks", PACKAGE.parent / "notebooks"):
        found = sorted(folder.glob("[0-9][0-9]_*.ipynb"))
        if found:
            return found
    raise ValueError("this installation of rfssa has no notebooks; reinstall it")


def guides() -> Path:
    """Return the folder with the manual's Markdown pages. Like the notebooks, it is inside the package in a wheel."""
    packaged = PACKAGE / "_docs"
    return packaged if packaged.is_dir() else PACKAGE.parent / "docs"


def select(wanted: list[str]) -> list[Path]:
    """Return the notebooks that are given by number or name, or all of them if none is given."""
    by_alias: dict[str, Path] = {}
    for path in shipped():
        number = path.name[:2]
        by_alias |= dict.fromkeys([path.name, path.stem, number, str(int(number))], path)
    for name in wanted:
        if name not in by_alias:
            raise ValueError(f"unknown notebook {name!r}. {checks.choices(name, (path.stem for path in shipped()))}")
    return sorted({by_alias[name] for name in wanted}) or shipped()


def defaults(notebook: Path) -> Parameters:
    """Return the literals in the cell that is tagged ``parameters``."""
    cells = json.loads(notebook.read_bytes())["cells"]
    source = next("".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", ()))
    assignments = [line for line in ast.parse(source).body if isinstance(line, ast.Assign)]
    return {ast.unparse(line.targets[0]): ast.literal_eval(line.value) for line in assignments}


def copy_to(folder: Path) -> list[str]:
    """Copy in the notebooks that are missing. Return the names of those that are there already and differ."""
    folder.mkdir(parents=True, exist_ok=True)
    kept = []
    for notebook in shipped():
        target = folder / notebook.name
        if not os.path.lexists(target):
            shutil.copyfile(notebook, target)
        elif not target.is_file() or target.read_bytes() != notebook.read_bytes():
            kept.append(notebook.name)
    return kept


def execute(notebook: Path, folder: Path, parameters: Parameters, timeout: int) -> str | None:
    """Run the notebook in ``folder``, and leave the executed copy there. Return what went wrong, if anything did.

    papermill runs as a process of its own, because it takes over Ctrl-C and would turn it into a failed notebook.
    """
    command = [sys.executable, "-m", "papermill", "-", notebook.name, "--no-progress-bar", "--kernel", "python3"]
    # JSON would not do for the parameters, since YAML reads its 1e-05 as text.
    command += ["--parameters_yaml", yaml.safe_dump(parameters), "--execution-timeout", str(timeout)]
    with tempfile.TemporaryDirectory() as jupyter_path:
        _install_kernel(Path(jupyter_path))
        environment = os.environ | {"JUPYTER_PATH": jupyter_path, "PYTHONUTF8": "1"}
        done = subprocess.run(command, input=notebook.read_bytes(), cwd=folder, env=environment, capture_output=True)
    if done.returncode == 0:
        return None
    lines = [f"papermill ended with code {done.returncode}", *done.stderr.decode(errors="replace").strip().splitlines()]
    last_error = next((line for line in reversed(lines) if "Error" in line), lines[-1])
    return _first_error_in(folder / notebook.name) or last_error


def _install_kernel(jupyter_path: Path) -> None:
    """Make the kernel "python3" this interpreter, whatever else the user has installed under that name."""
    kernel = jupyter_path / "kernels" / "python3"
    kernel.mkdir(parents=True)
    launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (kernel / "kernel.json").write_text(json.dumps({"argv": launch, "display_name": "Python 3", "language": "python"}))


def _first_error_in(executed: Path) -> str | None:
    if not executed.is_file():
        return None
    for cell in json.loads(executed.read_bytes())["cells"]:
        for output in cell.get("outputs", ()):
            if output["output_type"] == "error":
                return f"{output['ename']}: {output['evalue']}"
    return None
