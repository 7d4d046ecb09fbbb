"""``rfssa fit``. Notebook 6 writes the figures and tables for dwell times, and all else is done here."""

import inspect
import sys
import warnings
from collections.abc import Callable, Container
from pathlib import Path

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.verdict.raw import PLAIN, NoVerdictError
from rfssa_core._api.fit_result import Fit, fitted_model, load_fit
from rfssa_core._api.fitting import fit
from rfssa_core._api.verdict import verdict
from rfssa_core._base import notebook_parameters
from rfssa_core._files import photon_hdf5, spreadsheets
from rfssa_core._files.dwell_times import read_dwell_times
from rfssa_core._files.lookalikes import LIKE_COUNTS, RawTrace, why_raw
from rfssa_core._files.sbml.read import read_model
from rfssa_core._files.traces import read_traces
from rfssa_core._model.network import Network, structure_of

from . import fit_report, notebooks
from .jobs import Job
from .notebooks import Parameters

_SEED = 1  # The notebook and the report shuffle alike, so they give one verdict.
_WHAT_TO_PASS = (
    "To fit it, pass --model FILE (Antimony or SBML), with --observe SPECIES for photons or counts, or --levels 'A;B' "
    "for an analogue signal."
)


def fit_file(path: Path, model: Path | None, given: Parameters, *, is_raw: bool, folder: Path, timeout: int) -> int:
    """Analyse a file, and return the exit code. ``given`` holds the other options."""
    if not path.exists():
        raise ValueError(f"cannot read {str(path)!r}: No such file or directory")
    network = read_model(model) if model else None
    with warnings.catch_warnings(action="ignore"):  # The same notes are printed with the data and the fits.
        try:
            dwells = _read_as_dwell_times(path, is_raw, given)
        except RawTrace as error:
            if network is None:
                raise ValueError(f"{why_raw(str(error)) or error}. {_WHAT_TO_PASS}") from None
            _analyse_raw(path, model, network, given, folder)
            return 0
        _check_options_for_dwells(path, dwells, network, given)
        print(f"Fitting {path} ...", flush=True)
        instrument = _among(given, notebook_parameters.INSTRUMENT)
        own_fit = None
        if network is not None:
            observe = given.get("observe") or _end_product(network)
            own_fit = fit(dwells, network, observe=observe, **instrument)

    parameters = instrument | _among(given, notebook_parameters.READING) | {"data_path": str(path), "seed": _SEED}
    job = Job(notebooks.select(["06"])[0], folder.resolve(), parameters)
    job.run(timeout)
    if job.error:
        print(f"rfssa: {job.error}", file=sys.stderr)
        return 1
    for name in ("verdict", "data", "best_fit"):
        print((folder / f"{name}.txt").read_text(encoding="utf-8"))
    if own_fit is not None:
        _save_fit(own_fit, folder, "your_scheme")
    with warnings.catch_warnings(action="ignore"):
        source = fit_report.Source(path, dwells, model, given | {"seed of the shuffles": _SEED})
        found = verdict(dwells, seed=_SEED, **instrument)
        report = fit_report.write(folder, source, found, load_fit(folder / "best_fit.json"), own_fit)
    print(f"The notebook, figures and tables are in {folder}\nOpen the report: {report}")
    return 0


def _read_as_dwell_times(path: Path, is_raw: bool, given: Parameters) -> DwellTimes:
    """Read the file, or raise ``RawTrace`` if there is reason to think that it is one."""
    if is_raw or "levels" in given:
        raise RawTrace("it is given as a raw trace")
    if path.is_dir() or photon_hdf5.is_hdf5(path):
        raise RawTrace(f"{path.name} is a folder of traces, or a file of photons")
    dwells = read_dwell_times(path, **_arguments_of(read_dwell_times, given))
    reason = why_raw(*dwells.notes)
    if reason and "timestamps" not in given:
        raise RawTrace(reason)
    return dwells


def _check_options_for_dwells(path: Path, dwells: DwellTimes, network: Network | None, given: Parameters) -> None:
    if network is None and "observe" in given:
        raise ValueError("--observe needs a --model")
    if network is not None and "unit" not in given and any(LIKE_COUNTS in note for note in dwells.notes):
        raise ValueError(f"{path.name} holds whole numbers: pass --unit for dwells, or --raw and --frame for counts")
    _refuse_others(given, {*notebook_parameters.INSTRUMENT, *notebook_parameters.READING, "observe"}, "dwell times")


def _analyse_raw(path: Path, model: Path | None, network: Network, given: Parameters, folder: Path) -> None:
    """Give the verdict, and then fit the user's scheme with the allowances that it found."""
    reading = _arguments_of(read_traces, given)
    fitting = _among(given, ("observe", "levels", "dead_time", "allow_for", "start"))
    _refuse_others(given, {*reading, *fitting}, "a raw trace")
    if isinstance(reading.get("column"), str):
        reading["column"] = _comma_separated(reading["column"])
    if "levels" not in fitting:
        fitting["observe"] = _comma_separated(fitting.get("observe") or _end_product(network))
    traces = read_traces(path, **reading)
    print(f"Fitting {path} as a raw trace ...", flush=True)

    found = None
    best = None
    try:
        found = verdict(traces, network, seed=_SEED, **fitting)
    except NoVerdictError as reason:
        print(f"There is no verdict, since {reason}\n\n{traces}\n", flush=True)
    else:
        print(f"{found}\n\n{traces}\n", flush=True)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "verdict.txt").write_text(f"{found}\n", encoding="utf-8")
        plain = found.fits[PLAIN]
        fitting |= {"allow_for": found.allowed_for, "start": fitted_model(plain).problem.request.start}
        network = plain.network()
        if found.best is not plain:
            best = found.best.with_intervals()
            _save_fit(best, folder, "best_fit")
    own = fit(traces, network, **fitting)
    _save_fit(own, folder, "your_scheme")
    source = fit_report.Source(path, traces, model, given | ({"seed of the shuffles": _SEED} if found else {}))
    report = fit_report.write(folder, source, found, best, own)
    print(f"The fits, their figures and their tables are in {folder}\nOpen the report: {report}")


def _end_product(network: Network) -> str:
    """Return the one species that is made and never used."""
    equations = [channel.equation for channel in structure_of(network).channels]
    used = {name for equation in equations for name in equation.reactants}
    products = {name for equation in equations for name in equation.products} - used
    if len(products) != 1:
        found = f"the end products {', '.join(sorted(products))}" if products else "no end product"
        raise ValueError(f"the model has {found}: pass --observe SPECIES, or --levels for an analogue signal")
    return products.pop()


def _save_fit(result: Fit, folder: Path, name: str) -> None:
    print(f"{result}\n", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    result.save(folder / f"{name}.json")
    (folder / f"{name}.txt").write_text(f"{result}\n", encoding="utf-8")
    spreadsheets.write_csv(result.table().reset_index(), folder / f"{name}.csv")
    result.plot().savefig(folder / f"{name}.png", dpi=150)


def _among(given: Parameters, names: Container[str]) -> Parameters:
    return {name: value for name, value in given.items() if name in names}


def _arguments_of(reader: Callable[..., object], given: Parameters) -> Parameters:
    return _among(given, inspect.signature(reader).parameters)


def _refuse_others(given: Parameters, allowed: set[str], kind: str) -> None:
    others = given.keys() - allowed
    if others:
        raise ValueError(f"--{min(others).replace('_', '-')} does not apply, as the file is read as {kind}")


def _comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]
