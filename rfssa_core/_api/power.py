"""``rf.power``: how long must I record?"""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from rfssa_core._analysis.fitting.requests import Recording
from rfssa_core._analysis.power import Experiment, errors_per_turnover, shares_with_memory
from rfssa_core._analysis.progress import analysing
from rfssa_core._analysis.verdict.assessment import FEWEST_DWELLS
from rfssa_core._base import checks
from rfssa_core._engine.results import Seed, whole_seed
from rfssa_core._model.enzyme import Enzyme, as_enzyme
from rfssa_core._model.network import Network, Value, structure_of
from rfssa_core._model.rates import joint
from rfssa_core._model.rates.base import adjustable_numbers

from .fit_result import FitWarning


def power(
    model: Network | Value,
    turnovers: int | Iterable[int],
    *,
    observe: str | None = None,
    free: str | Iterable[str] | None = None,
    frame: float | None = None,
    min_time: float | None = None,
    max_time: float | None = None,
    dead_time: float | None = None,
    experiments: int = 100,
    seed: Seed = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Predict whether an experiment will detect a model's memory, and how precisely it will give each parameter.

    An experiment is one unbroken trace of one molecule, at one substrate level.

    Parameters
    ----------
    model : Enzyme, model of c, or Network
        The supposed truth. A model of c alone stands for the one-step scheme. An `Enzyme`'s k1 and k_minus1 are taken
        as known, unless `free` names them, since one substrate level says little about them.
    turnovers : int or list of int
        The numbers of recorded dwells to try.
    observe : str, optional
        For a network, the species whose appearance ends a dwell. The parameters are then those of
        ``rf.fit(data, network, observe=...)``.
    free : str or list of str, optional
        The parameters that the fit will estimate. The others are taken as known.
    frame : float, optional
        The length of a camera frame, in seconds.
    min_time, max_time : float, optional
        Dwells outside these limits, in seconds, go unrecorded.
    dead_time : float, optional
        The detector's dead time, in seconds.
    experiments : int, default 100
        The number of simulated experiments. With 100, a share near one half has a standard error of 0.05.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same result.
    progress : bool, default True
        Whether to show progress, if it takes more than two seconds.

    Returns
    -------
    pandas.DataFrame
        A row for each number of turnovers. "memory" is the share of the experiments that `verdict` calls memory. Each
        other column is a parameter's expected standard error over its value, from the Fisher information. Above about
        0.3, that means only that the parameter will be poorly known. It is inf if no length of record would fix it.
        A model without a likelihood gets only the first column, and a `FitWarning`.

    Examples
    --------
    >>> plan = rf.power(rf.GammaDiffusion(a=4, b=250, relaxation_rate=30), [100, 1000], experiments=20, seed=1)
    >>> list(plan.columns)
    ['memory', 'a', 'b', 'relaxation_rate']
    >>> float(plan.loc[1000, "memory"])
    1.0
    """
    lengths = _checked_lengths(turnovers)
    repeats = checks.count("experiments", experiments, 1)
    recording = Recording(frame=frame, min_time=min_time, max_time=max_time, dead_time=dead_time)
    experiment = Experiment(_network_of(model, observe), observe or "P", recording)
    columns = {} if observe else _enzyme_columns(experiment.network)
    estimated = _estimated(columns, free)
    for_errors, for_memory = np.random.default_rng(whole_seed(seed)).spawn(2)

    has_likelihood = experiment.has_likelihood()
    if not has_likelihood:
        message = "this model has no likelihood, so only the detection of its memory is predicted"
        warnings.warn(message, FitWarning, stacklevel=2)
    with analysing(progress):
        errors = errors_per_turnover(experiment, estimated, for_errors) if has_likelihood else {}
        shares = shares_with_memory(experiment, lengths, repeats, for_memory)

    if "memory" in errors:
        raise ValueError("a parameter named 'memory' would hide the column of that name; rename it")
    table = pd.DataFrame({"memory": shares}, index=pd.Index(lengths, name="turnovers"))
    for name, error in errors.items():
        table[columns.get(name, name)] = error / np.sqrt(lengths)
    return table


def _checked_lengths(turnovers: int | Iterable[int]) -> list[int]:
    given = list(turnovers) if isinstance(turnovers, Iterable) and not isinstance(turnovers, str) else [turnovers]
    if not given:
        raise ValueError("turnovers must hold at least one number")
    return sorted({checks.count("turnovers", length, FEWEST_DWELLS) for length in given})


def _network_of(model: Network | Value, observe: str | None) -> Network:
    if observe is None:
        if isinstance(model, Network) and not isinstance(model, Enzyme):
            raise ValueError("for a network, observe= must name the species whose appearance ends a dwell")
        if isinstance(model, type):
            raise ValueError(f"rf.power needs a model with its values, as in rf.{model.__name__}(...), not a class")
        return as_enzyme(model)
    if not isinstance(model, Network) or not isinstance(observe, str):
        raise ValueError("observe= names one species of an rf.Network")
    return model


def _enzyme_columns(enzyme: Network) -> dict[str, str]:
    """Return the column for each of an enzyme's parameters. Those of c are named as in the fit of a class."""
    structure = structure_of(enzyme)
    rates = structure.rates
    shared = joint.parameter_names(rates, structure.joint_rates)
    columns = {}
    for name in enzyme.parameters:
        if name not in rates:
            columns[name] = "rate" if name == "c" else name
            continue
        for key in adjustable_numbers(rates[name]):
            full_name = shared[name][key] if name in shared else f"{name}.{key}"
            columns[full_name] = full_name.removeprefix("c.")
    return columns or {"c": "rate"}


def _estimated(columns: dict[str, str], free: str | Iterable[str] | None) -> list[str] | None:
    """Return the free parameters under the network's own names, or None for all."""
    if free is None:
        return [name for name in columns if name not in ("k1", "k_minus1")] if columns else None
    by_column = {column: name for name, column in columns.items()}
    return [by_column.get(name, name) for name in ([free] if isinstance(free, str) else free)]
