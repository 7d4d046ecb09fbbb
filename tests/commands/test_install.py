"""Install outside the checkout, and reproduce there: ``make test-install``. The git route takes the last commit."""

import subprocess
import sys

import pytest
from support import ROOT

from rfssa_core._commands import notebooks

pytestmark = pytest.mark.install


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_reproduces_and_hands_out_its_notebooks(route, tmp_path):
    def run(*command):
        subprocess.run(command, cwd=tmp_path, check=True)

    package = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        (package,) = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/python", "-m", "pip", "install", "-q", package)
    run("env/bin/rfssa", "reproduce", "-p", "n_turnovers", "5000")
    run("env/bin/rfssa", "lab", "mine", "--copy-only")
    assert list(tmp_path.glob("env/lib/*/site-packages/rfssa_core/_docs/glossary.md"))
    for notebook in notebooks.shipped():
        assert list((tmp_path / "results" / notebook.stem).glob("*.png"))
        assert (tmp_path / "mine" / notebook.name).is_file()
