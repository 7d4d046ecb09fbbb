"""``rfssa reproduce``: run notebooks over a grid of parameters, keep what finishes, and skip it next time."""

import hashlib
import itertools
import math
import re
import time
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from rfssa_core._base import checks, notebook_parameters
from rfssa_core._files import spreadsheets

from . import notebooks
from .jobs import RECORD, UNFINISHED, Job, read_json
from .notebooks import Parameters

Sweep = dict[str, list[object]]

_MOST_COMBINATIONS = 10_000
_LONGEST_FOLDER_NAME = 120
_KEPT_BEFORE_HASH = 100


class _Row(NamedTuple):
    """One row of the summary."""

    parameters: Parameters
    folder: str  # This is relative to the output.
    jobs: list[Job]


def reproduce(chosen: list[Path], fixed: Parameters, sweep: Sweep, *, output: Path, timeout: int, force: bool) -> bool:
    """Run the notebooks, and return whether every one finished."""
    rows = _plan(chosen, fixed, sweep, output)
    jobs = [job for row in rows for job in row.jobs]
    for job in jobs:
        if not force and job.is_finished():
            job.status = "done"
    output.mkdir(parents=True, exist_ok=True)
    _add_earlier_jobs(rows, output)
    try:
        for number, job in enumerate(jobs, 1):
            print(f"[{number}/{len(jobs)}] {job.folder} ... ", end="", flush=True)
            if job.status == "done":
                print("already done")
                continue
            _write_summary(rows, output)
            started = time.monotonic()
            job.run(timeout)
            print(f"FAILED: {job.error}" if job.error else f"{time.monotonic() - started:.0f} s", flush=True)
    finally:
        _write_summary(rows, output)
    failed = sum(job.status == "failed" for job in jobs)
    print(f"{len(jobs) - failed} done, {failed} failed. Summary: {output / 'summary.csv'}")
    if failed:
        print("Failed notebooks are in the folders named *.unfinished. The same command tries only those again.")
    return not failed


def _plan(chosen: list[Path], fixed: Parameters, sweep: Sweep, output: Path) -> list[_Row]:
    defaults = {notebook: notebooks.defaults(notebook) for notebook in chosen}
    rows = []
    for parameters in _combinations(fixed, sweep, known={name for values in defaults.values() for name in values}):
        for name in notebook_parameters.FILES:
            if parameters.get(name) and not Path(parameters[name]).exists():
                raise ValueError(f"there is no file {parameters[name]!r}")
        folder = output / _folder_name(parameters) if sweep else output
        jobs = [Job(notebook, folder / notebook.stem, _only(parameters, own)) for notebook, own in defaults.items()]
        rows.append(_Row(parameters, folder.relative_to(output).as_posix(), jobs))
    return rows


def _combinations(fixed: Parameters, sweep: Sweep, known: set[str]) -> list[Parameters]:
    usable = sorted(known - {"interactive", "output_dir"})
    for name in [*fixed, *sweep]:
        if name not in usable:
            raise ValueError(f"{name!r} cannot be set for the chosen notebooks. {checks.choices(name, usable)}")
        if name in fixed and name in sweep:
            raise ValueError(f"{name} is given both with -p and in the sweep file")
    count = math.prod(map(len, sweep.values()))
    if count > _MOST_COMBINATIONS:
        raise ValueError(f"the sweep has {count:,} combinations; the limit is {_MOST_COMBINATIONS:,}")
    return [fixed | dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]


def _only(parameters: Parameters, names: Container[str]) -> Parameters:
    return {name: value for name, value in parameters.items() if name in names}


def _as_text(value: object, separator: str) -> str:
    if isinstance(value, list):
        return separator.join(map(str, value))
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


def _folder_name(parameters: Parameters) -> str:
    """Return a name that is safe on any file system. One that had to be changed ends in a hash, and so stays unique."""
    name = ",".join(f"{key}={_as_text(value, '-')}" for key, value in sorted(parameters.items()))
    safe = re.sub(r"[^a-z0-9_=,.+-]", "_", name.lower()).rstrip(".")
    if name == safe[:_LONGEST_FOLDER_NAME]:
        return name
    return f"{safe[:_KEPT_BEFORE_HASH]}~{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def _add_earlier_jobs(rows: list[_Row], output: Path) -> None:
    """Keep what other commands left in this folder in the summary, in a row that has its parameters."""
    planned = {job.folder for row in rows for job in row.jobs}
    shipped = {path.stem: path for path in notebooks.shipped()}
    for path in sorted([*output.glob(f"*/{RECORD}"), *output.glob(f"*/*/{RECORD}")]):
        record = read_json(path)
        parameters = record.get("parameters")
        folder = path.parent.with_name(path.parent.name.removesuffix(UNFINISHED))
        if folder in planned or folder.name not in shipped or not isinstance(parameters, dict):
            continue
        error = record.get("error", "")
        job = Job(shipped[folder.name], folder, parameters, status="failed" if error else "done", error=error)
        place = folder.parent.relative_to(output).as_posix()
        own = notebooks.defaults(job.notebook)
        matching = [row for row in rows if row.folder == place and _only(row.parameters, own) == parameters]
        if matching:
            matching[0].jobs.append(job)
        else:
            rows.append(_Row(parameters, place, [job]))


def _write_summary(rows: list[_Row], output: Path) -> None:
    table = []
    for row in rows:
        jobs = sorted(row.jobs, key=lambda job: job.notebook.name)
        cells: dict[str, object] = {name: _as_text(value, " ") for name, value in row.parameters.items()}
        cells["folder"] = row.folder
        cells["status"] = _status(jobs)
        cells["notebooks"] = ", ".join(dict.fromkeys(job.notebook.stem for job in jobs))
        cells["error"] = "; ".join(f"{job.notebook.stem}: {job.error}" for job in jobs if job.error)
        for job in jobs:
            cells |= job.headline_numbers()
        table.append(cells)
    spreadsheets.write_csv(pd.DataFrame(table), output / "summary.csv")


def _status(jobs: list[Job]) -> str:
    statuses = {job.status for job in jobs}
    if "failed" in statuses:
        return "failed"
    return "unfinished" if "not run" in statuses else "done"
