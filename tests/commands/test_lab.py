"""``rfssa lab``."""

from rfssa_core._commands import notebooks
from rfssa_core._commands.cli import main


def test_lab_copies_the_notebooks_and_never_overwrites(tmp_path, capsys):
    assert main(["lab", str(tmp_path / "mine"), "--copy-only"]) == 0
    first, second, *_ = copies = sorted((tmp_path / "mine").iterdir())
    assert [path.name for path in copies] == [path.name for path in notebooks.shipped()]
    first.write_text("my edits")
    second.unlink()
    assert main(["lab", str(tmp_path / "mine"), "--copy-only"]) == 0
    assert first.read_text() == "my edits" and second.exists()
    assert f"Kept your {first.name}" in capsys.readouterr().out
