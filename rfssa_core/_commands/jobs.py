"""One run of one notebook, and the record by which a later command knows that it is done."""

import functools
import hashlib
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from rfssa_core._base import notebook_parameters
from rfssa_core._base.saving import replacing
from rfssa_core._base.version import __version__
from rfssa_core._model.record import Json

from . import notebooks
from .notebooks import Parameters

RECORD = "run.json"
UNFINISHED = ".unfinished"  # This ends the name of a folder whose notebook is running, or has failed.


@dataclass
class Job:
    """One notebook at one combination of parameters."""

    notebook: Path
    folder: Path
    parameters: Parameters
    status: Literal["not run", "done", "failed"] = "not run"
    error: str = ""

    def is_finished(self) -> bool:
        record = read_json(self.folder / RECORD)
        files = record.pop("files", ())
        return record == self._identity() and all((self.folder / name).is_file() for name in files)

    def run(self, timeout: int) -> None:
        """Work in a folder beside the final one, so that a failure leaves earlier results whole."""
        draft = self.folder.with_name(self.folder.name + UNFINISHED)
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        parameters = self.parameters | {name: str(path) for name, path in self._users_files().items()}
        parameters |= {"interactive": False, "output_dir": "."}
        self.error = notebooks.execute(self.notebook, draft, parameters, timeout) or ""
        if self.error:
            (draft / RECORD).write_text(json.dumps(self._identity() | {"error": self.error}, indent=1))
            self.status = "failed"
        else:
            self._replace_results(draft)
            self.status = "done"

    def headline_numbers(self) -> dict[str, float | None]:
        if self.status != "done":
            return {}
        values = read_json(self.folder / "summary.json").get("values", {})
        return {f"{self.notebook.name[:2]}_{name}": value for name, value in values.items()}

    def _replace_results(self, draft: Path) -> None:
        """Replace only the files that an earlier run made. The record goes first and comes last."""
        self.folder.mkdir(exist_ok=True)
        for name in [RECORD, *read_json(self.folder / RECORD).get("files", ())]:
            (self.folder / Path(name).name).unlink(missing_ok=True)
        files = sorted(path.name for path in draft.iterdir())
        for name in files:
            os.replace(draft / name, self.folder / name)
        draft.rmdir()
        with replacing(self.folder / RECORD) as record:
            record.write_text(json.dumps(self._identity() | {"files": files}, indent=1))

    def _users_files(self) -> dict[str, Path]:
        """Return them as whole paths, which the notebook can find from its own folder."""
        names = [name for name in notebook_parameters.FILES if self.parameters.get(name)]
        return {name: Path(self.parameters[name]).resolve() for name in names}

    def _identity(self) -> dict[str, Json]:
        """Return all that the results depend on."""
        inputs = [self.notebook]
        for path in self._users_files().values():
            inputs += sorted(path.iterdir()) if path.is_dir() else [path]
        digests = [_file_digest(path) for path in inputs if path.is_file()]
        code = hashlib.sha256(_package_digest() + b"".join(digests)).hexdigest()
        return {"format_version": 1, "rfssa_version": __version__, "code": code, "parameters": self.parameters}


def read_json(path: Path) -> dict[str, Json]:
    """Return an empty record if the file is missing or damaged. The work is then done again."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _file_digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


@functools.cache
def _package_digest() -> bytes:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(notebooks.PACKAGE.rglob("*.py")))).digest()
