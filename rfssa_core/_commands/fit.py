"""``rfssa fit``: notebook 6 gives the verdict on dwell times. A scheme of the user's is fitted here."""

import inspect
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.fitting.fit import fit
from rfssa_core._analysis.fitting.result import Fit
from rfssa_core._base import notebook_parameters
from rfssa_core._files import photon_hdf5, spreadsheets
from rfssa_core._files.dwell_times import read_dwell_times
from rfssa_core._files.lookalikes import LIKE_COUNTS, RawTrace, why_raw
from rfssa_core._files.sbml.read import read_model
from rfssa_core._files.traces import read_traces
from rfssa_core._model.network import Network

from . import notebooks
from .reproduce import Job

_WHAT_TO_PASS = (
    "To fit it, pass --model FILE (Antimony or SBML), with --observe SPECIES for photons or counts, or --levels 'A;B' "
    "for an analogue signal."
)


def fit_file(path: Path, model: Path | None, raw: bool, given: dict[str, Any], folder: Path, timeout: int) -> int:
    """``given`` holds the other options. Returns the exit code."""
    if not path.exists():
        raise ValueError(f"cannot read {str(path)!r}: No such file or directory")
    network = read_model(model) if model else None
    with warnings.catch_warnings(action="ignore"):  # the same notes are printed with the data and the fits
        try:
            data = _dwell_times(path, raw, given)
        except RawTrace as error:
            if network is None:
                raise ValueError(f"{why_raw(str(error)) or error}. {_WHAT_TO_PASS}") from None
            return _fit_raw(path, network, given, folder)
        if network is None and "observe" in given:
            raise ValueError("--observe needs a --model")
        if network and "unit" not in given and any(LIKE_COUNTS in note for note in data.notes):
            raise ValueError(
                f"{path.name} holds whole numbers: pass --unit for dwells, or --raw and --frame for counts"
            )
        instrument, reading = _among(given, notebook_parameters.INSTRUMENT), _among(given, notebook_parameters.READING)
        _refuse(given.keys() - {*instrument, *reading, "observe"}, "dwell times")
        print(f"Fitting {path} ...", flush=True)
        scheme = network and fit(data, network, observe=given.get("observe") or _product(network), **instrument)
    job = Job(notebooks.select(["06"])[0], folder.resolve(), instrument | reading | {"data_path": str(path)})
    job.run(timeout)
    if job.error:
        print(f"rfssa: {job.error}", file=sys.stderr)
        return 1
    for name in ("verdict", "data", "best_fit"):
        print((folder / f"{name}.txt").read_text(encoding="utf-8"))
    if scheme:
        _report(scheme, folder)
    print(f"The notebook, figures and tables are in {folder}")
    return 0


def _among(given: dict[str, Any], names: Any) -> dict[str, Any]:
    return {name: value for name, value in given.items() if name in names}


def _for(reader: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
    return _among(given, inspect.signature(reader).parameters)


def _refuse(names: set[str], kind: str) -> None:
    if names:
        raise ValueError(f"--{min(names).replace('_', '-')} does not apply, as the file is read as {kind}")


def _dwell_times(path: Path, raw: bool, given: dict[str, Any]) -> DwellTimes:
    """Raises ``RawTrace`` if there is reason to think that it is one."""
    if raw or "levels" in given:
        raise RawTrace("it is given as a raw trace")
    if path.is_dir() or photon_hdf5.is_one(path):
        raise RawTrace(f"{path.name} is a folder of traces, or a file of photons")
    data = read_dwell_times(path, **_for(read_dwell_times, given))
    if "timestamps" not in given and (reason := why_raw(*data.notes)):
        raise RawTrace(reason)
    return data


def _product(network: Network) -> str:
    """The one species that is made and never used."""
    used = {name for channel in network._channels for name in channel.equation.reactants}
    made = {name for channel in network._channels for name in channel.equation.products} - used
    if len(made) != 1:
        found = f"the end products {', '.join(sorted(made))}" if made else "no end product"
        raise ValueError(f"the model has {found}: pass --observe SPECIES, or --levels for an analogue signal")
    return made.pop()


def _fit_raw(path: Path, network: Network, given: dict[str, Any], folder: Path) -> int:
    reading, options = _for(read_traces, given), _among(given, ("observe", "levels", "dead_time"))
    _refuse(given.keys() - {*reading, *options}, "a raw trace")
    if isinstance(reading.get("column"), str):
        reading["column"] = [name.strip() for name in reading["column"].split(",")]
    if "levels" not in options:
        options["observe"] = [name.strip() for name in (options.get("observe") or _product(network)).split(",")]
    data = read_traces(path, **reading)
    print(f"Fitting {path} as a raw trace ...\n{data}\n", flush=True)
    _report(fit(data, network, **options), folder)
    print(f"The fit, its figure and its table are in {folder}")
    return 0


def _report(scheme: Fit, folder: Path) -> None:
    print(f"{scheme}\n", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    scheme.save(folder / "your_scheme.json")
    (folder / "your_scheme.txt").write_text(f"{scheme}\n", encoding="utf-8")
    spreadsheets.write_csv(scheme.table().reset_index(), folder / "your_scheme.csv")
    scheme.plot().savefig(folder / "your_scheme.png", dpi=150)
