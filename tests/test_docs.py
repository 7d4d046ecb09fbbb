"""The docs are whole, and their examples run."""

import json
import re

import pytest
from support import ROOT

import rfssa_core as rf
from rfssa_core import paper, plots, report, widgets
from rfssa_core._commands.cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    """Return a page's Python blocks, without those that only quote generated code."""
    blocks = re.findall(r"(?s)```python\n(.*?)```", page.read_text(encoding="utf-8"))
    return [block for block in blocks if "\n...\n" not in block]


def test_the_reference_lists_everything_public():
    listed = re.findall(r"(?m)^   ([\w.]+)$", (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8"))
    public = [name for name in rf.__all__ if name != "__version__"]
    for module in (paper, plots, report, widgets):
        public += [f"{module.__name__.removeprefix('rfssa_core.')}.{name}" for name in module.__all__]
    assert sorted(listed) == sorted(public)


def test_the_commands_help_points_to_the_manual(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    assert str(ROOT / "docs") in capsys.readouterr().out


def test_each_of_the_papers_figures_is_where_the_table_says():
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    rows = re.findall(r"\]\((\S+\.ipynb)\) \| (.+?) \| (\d+) \| `(\w+)/(\w+)\.\w+`", page)
    assert len(rows) == 6
    for link, section, number, folder, output in rows:
        cells = json.loads((ROOT / "docs" / link).read_bytes())["cells"]
        position = next(i for i, cell in enumerate(cells) if cell.get("execution_count") == int(number))
        before, after = (
            "\n".join("".join(cell["source"]) for cell in part) for part in (cells[:position], cells[position:])
        )
        assert re.findall(r"(?m)^## (.+)", before)[-1] == section
        assert folder in link and f'"{output}")' in after.split("\n## ")[0]
    for module in re.findall(r"(?m)^\| `(\S+\.py)`", page):
        assert (ROOT / "rfssa_core" / module).is_file()


def test_the_links_resolve():
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


def test_the_loop_that_the_engine_page_shows_is_the_real_one():
    page = (ROOT / "docs" / "engine.md").read_text(encoding="utf-8")
    example, shown = re.findall(r"(?s)```python\n(.*?)```", page)[:2]
    printed = []
    exec(example, {"print": printed.append})
    real = iter(line.strip() for line in printed[0].splitlines())
    quoted = [line for line in map(str.strip, shown.splitlines()) if not line.startswith("...")]
    assert len(quoted) > 20 and all(line in real for line in quoted)  # in order


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples(page)), {})
