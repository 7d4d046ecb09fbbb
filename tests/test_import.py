"""What an import costs."""

import subprocess
import sys


def test_import_loads_no_plotting_or_jupyter():
    script = "import sys, rfssa_core; print(*sys.modules)"
    loaded = {name.split(".")[0] for name in subprocess.check_output([sys.executable, "-c", script], text=True).split()}
    assert "rfssa_core" in loaded
    assert not loaded & {"matplotlib", "IPython", "ipywidgets", "papermill", "libsbml", "antimony", "distributed"}
