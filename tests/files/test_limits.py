"""Any input gives a result or a ValueError, in bounded time and memory. Each batch runs in a process of its own."""

import subprocess
import sys

import pytest
from support import ROOT, slow

pytest.importorskip("libsbml"), pytest.importorskip("antimony")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps resources as Linux does")


@pytest.mark.parametrize("batch", ["workbooks", "fuzz 300", *slow("monsters", "fuzz 20000")])
def test_the_batch_ends_within_its_caps(batch, tmp_path):
    command = [sys.executable, ROOT / "tests" / "files" / "hard_inputs.py", *batch.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    read, refused = map(int, done.stdout.split())
    assert read and refused
