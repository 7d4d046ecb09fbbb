"""``rf.fit`` and ``rf.compare``."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from rfssa_core._analysis.dwell_times import DwellData
from rfssa_core._analysis.fitting.built_in import BINDING
from rfssa_core._analysis.fitting.comparison import Comparison, ranking
from rfssa_core._analysis.fitting.families import family_of
from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.fitting.requests import (
    LevelSpecies,
    ModelChoice,
    Recording,
    allowances,
    as_data,
    level_lists,
    pose,
)
from rfssa_core._analysis.progress import analysing
from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._model.network import Network
from rfssa_core._model.rates.conformers import Conformers
from rfssa_core._model.rates.constant import Constant
from rfssa_core._model.rates.gamma_diffusion import GammaDiffusion
from rfssa_core._model.rates.quasi_static import QuasiStatic
from rfssa_core._model.rates.random_jumps import RandomJumps

from .fit_result import Fit, FitWarning

_AS_GOOD = 2  # A model whose BIC is less than this above the best does as well.


def fit(
    data: DwellData | Traces,
    model: type | Network = GammaDiffusion,
    *,
    observe: str | Iterable[str] | None = None,
    levels: LevelSpecies | None = None,
    allow_for: str | Iterable[str] | None = None,
    start: str = "stationary",
    free: Iterable[str] | None = None,
    substrate: str | None = None,
    scheme: str | None = None,
    fixed: Mapping[str, float] | None = None,
    frame: float | None = None,
    min_time: float | None = None,
    max_time: float | None = None,
    dead_time: float | None = None,
    censored: bool | Iterable[bool] = False,
    conformers: int = 2,
    width: str = "epsilon",
    intervals: bool = True,
    confidence: float = 0.95,
    seed: int = 0,
    progress: bool = True,
) -> Fit:
    """Fit a model to dwell times in their measured order, or to raw traces.

    The fit is by maximum likelihood, with confidence intervals from the profile likelihood. Only `Metropolis` is fitted
    by moments. Any doubt is given as a `FitWarning`.

    Parameters
    ----------
    data : DwellTimes, Traces, array_like, or list or dict of arrays
        Dwell times in seconds: one trace, a list of traces, or a dict from substrate levels to either. `Traces` need a
        network as the model.
    model : class or Network, default GammaDiffusion
        One of the classes `Constant`, `QuasiStatic`, `GammaDiffusion`, `RandomJumps`, `Conformers` and `Metropolis`.
        Or a network of your own, whose parameters, in 1/s, are where the search starts.
    observe : str or list of str, optional
        For a network, the species whose appearance ends a dwell, or is a photon. Photons and counts per
        frame may have one per channel.
    levels : list, optional
        For a network and an analogue signal, the species in each level, from low to high, as in
        ``[["A1", "A2"], ["B"]]``. Each level's mean and noise are fitted too, unless they are `fixed`. Photons of
        several colours are then taken as bursts from diffusing molecules, and fitted by their colours alone.
    allow_for : str or list of str, optional
        For raw traces, the flaws of the recording that the model is to include. With "bleaching", each trace may go
        dark for good. With two channels, one dye may also go first, and either may blink. With "gain" and "offset",
        each trace has its own scale and baseline, or for photons and counts its own brightness and background. With
        "blur", a frame averages the signal over its length. `verdict` finds which of them a record needs.
    start : {"stationary", "initial", "free"}, default "stationary"
        For raw traces, the state in which each starts: one drawn from equilibrium, the network's initial counts, or one
        drawn from shares that are fitted. With the last two, a step may go one way only.
    free : list of str, optional
        For a network, the parameters to fit. The default is all that are not `fixed`. Those of a fluctuating rate c are
        named "c.a" and so on.
    substrate : str, optional
        For a network, the buffered species that takes the data's substrate levels, if there is a choice.
    scheme : {"one_step", "michaelis_menten"}, optional
        For a class, the enzyme's scheme. The default is Michaelis–Menten if there are several substrate levels.
    fixed : dict, optional
        Parameters to hold, by name, in the units of `Fit.table`.
    frame : float, optional
        The length of a camera frame, in seconds. A dwell of n frames then lasted from n − ½ to n + ½ of them.
    min_time, max_time : float, optional
        Dwells outside these limits, in seconds, went unrecorded or are to be left out.
    dead_time : float, optional
        Events that came within this many seconds of a detected one were missed, which merged their dwells.
    censored : bool or list of bool, default False
        Whether the recording ended during the last dwell of a trace: one flag for all the traces, or one for each.
    conformers : int, default 2
        For `Conformers`, their number, up to 5.
    width : {"epsilon", "epsilon_rate"}, default "epsilon"
        For `Metropolis`, which of the paper's two kernels to fit.
    intervals : bool, default True
        False skips the confidence intervals, and with them the search for flat directions. It also puts off the full
        test of goodness until the fit is printed, or its ``goodness`` or ``notes`` are read. Only a clear misfit then
        gives a warning.
    confidence : float, default 0.95
        The level of the confidence intervals, between 0 and 1.
    seed : int, default 0
        The seed of the bootstrap, for `Metropolis`.
    progress : bool, default True
        Whether to show progress, if it takes more than two seconds.

    Returns
    -------
    Fit
        The estimates, their standard errors and confidence intervals, and a test of the model.

    Examples
    --------
    Simulated dwells of two steps in a row, at 2 and 10 /s:

    >>> rng = np.random.default_rng(1)
    >>> dwells = rng.exponential(1 / 2, size=50_000) + rng.exponential(1 / 10, size=50_000)
    >>> cycle = rf.Network([("A -> B", "slow"), ("B -> A + P", "fast")], {"A": 1}, {"slow": 1, "fast": 5})
    >>> result = rf.fit(dwells, cycle, observe="P")
    >>> round(result.params["slow"]), round(result.params["fast"])
    (2, 10)
    """
    choice = ModelChoice(
        model,
        scheme=scheme,
        fixed=fixed,
        conformers=conformers,
        width=width,
        observe=observe,
        free=free,
        substrate=substrate,
        levels=levels,
        allow_for=allow_for,
        start=start,
    )
    recording = Recording(frame=frame, min_time=min_time, max_time=max_time, dead_time=dead_time, censored=censored)
    confidence = checks.probability("confidence", confidence)
    with analysing(progress):
        problem = pose(as_data(data, frame, levels), choice, recording)
        fitted = FittedModel.of(problem, intervals, confidence, seed)
        notes = fitted.notes(quick=not intervals)
    if notes:
        warnings.warn(f"{fitted.name}: {'; '.join(notes)}", FitWarning, stacklevel=2)
    return Fit(fitted)


class _Entry(NamedTuple):
    choice: ModelChoice
    parameters: list[str]  # These can be fixed in it.


def compare(
    data: DwellData | Traces,
    models: Iterable[type | Network] | Mapping[str, type | Network] = (
        Constant,
        GammaDiffusion,
        RandomJumps,
        Conformers,
    ),
    *,
    observe: str | Iterable[str] | None = None,
    levels: LevelSpecies | Mapping[str, LevelSpecies] | None = None,
    allow_for: str | Iterable[str] | None = None,
    start: str = "stationary",
    substrate: str | None = None,
    scheme: str | None = None,
    fixed: Mapping[str, float] | None = None,
    frame: float | None = None,
    min_time: float | None = None,
    max_time: float | None = None,
    dead_time: float | None = None,
    censored: bool | Iterable[bool] = False,
    conformers: int | Iterable[int] = 2,
    progress: bool = True,
) -> pd.DataFrame:
    """Fit several models to the same data, and rank them by AIC.

    With classes of model, `QuasiStatic` is always among them, because it has a heavy tail and no memory. A `FitWarning`
    says if some other model without memory does as well as the best, by BIC, or if raw traces show a flaw, such as
    bleaching, that the models leave out. To learn whether there is memory, use `verdict`.

    Parameters
    ----------
    data : DwellTimes, Traces, array_like, or list or dict of arrays
        The data, as for `fit`. Times are in seconds.
    models : list or dict, optional
        Classes of model, or networks. A dict names the networks. The default is `Constant`, `GammaDiffusion`,
        `RandomJumps` and `Conformers`.
    observe : str or list of str, optional
        For networks, the species whose appearance ends a dwell, or is a photon.
    levels : list or dict, optional
        For networks and an analogue signal, the species in each level. One list may name the species of all the
        networks together. A dict gives a list for each network's name.
    allow_for : str or list of str, optional
        For raw traces, the flaws that every model is to include, as for `fit`.
    start : {"stationary", "initial", "free"}, default "stationary"
        For raw traces, the state in which each starts, as for `fit`.
    substrate : str, optional
        For networks, the buffered species that takes the data's substrate levels.
    scheme : {"one_step", "michaelis_menten"}, optional
        For classes, the enzyme's scheme.
    fixed : dict, optional
        Parameters to hold, in the models that have them.
    frame : float, optional
        The length of a camera frame, in seconds.
    min_time, max_time : float, optional
        Dwells outside these limits, in seconds, went unrecorded or are to be left out.
    dead_time : float, optional
        The detector's dead time, in seconds.
    censored : bool or list of bool, default False
        Whether the recording ended during the last dwell of a trace.
    conformers : int or list of int, default 2
        For `Conformers`, one or more numbers of them.
    progress : bool, default True
        Whether to show progress, if it takes more than two seconds.

    Returns
    -------
    pandas.DataFrame
        A row per model, the best first. The columns say whether it has "memory", and give its "n_parameters",
        "log_likelihood", "aic", "bic", "delta_aic", "delta_bic", "converged", "estimates", "notes" and "goodness".

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> dwells = rng.exponential(1 / rng.gamma(3, size=5000))  # Each simulated turnover has a rate of its own.
    >>> list(rf.compare(dwells, [rf.Constant]).index)
    ['quasi-static gamma', 'constant']
    """
    recording = Recording(frame=frame, min_time=min_time, max_time=max_time, dead_time=dead_time, censored=censored)
    comparison = Comparison(as_data(data, frame, levels), recording)
    by_label: dict[object, type | Network] = dict(models.items() if isinstance(models, Mapping) else enumerate(models))
    networks = {label: model for label, model in by_label.items() if isinstance(model, Network)}
    classes = [model for model in by_label.values() if not isinstance(model, Network)]

    entries = []
    for label, network in networks.items():
        own_levels = _levels_for(label, levels, networks)
        choice = ModelChoice(network, name=str(label), observe=observe, substrate=substrate, levels=own_levels)
        choice = replace(choice, allow_for=allowances(allow_for), start=start)
        entries.append(_Entry(choice, comparison.problem(choice).names))
    if classes or not networks:
        if allowances(allow_for) or start != "stationary":
            raise ValueError("allow_for= and start= are for raw traces, with networks as the models")
        entries += _class_entries([*classes, QuasiStatic], scheme, conformers)
    with analysing(progress):
        fits = _fit_all(comparison, entries, fixed or {})
        table = ranking(comparison.fits, by="aic")
        doubts = list(fits[-1].problem.notes)
        if classes and (comparison.level is None or scheme != "one_step"):
            doubts += _memoryless_doubts(comparison, table)
        doubts += comparison.flaws_of_the_record()
    if doubts:
        warnings.warn("; ".join(doubts), FitWarning, stacklevel=2)
    return table


def _levels_for(
    label: object, levels: LevelSpecies | Mapping[Any, LevelSpecies] | None, networks: dict[object, Network]
) -> LevelSpecies | None:
    """Return one network's levels, without the species that only the other networks have."""
    if levels is None:
        return None
    if isinstance(levels, Mapping):
        if label not in levels:
            raise ValueError(f"levels has no entry for the network {label!r}")
        return levels[label]
    foreign = {name for network in networks.values() for name in network.species} - set(networks[label].species)
    own = [[name for name in level if name not in foreign] for level in level_lists(levels)]
    return [level for level in own if level]


def _class_entries(classes: list[type], scheme: str | None, conformers: int | Iterable[int]) -> list[_Entry]:
    counts = list(conformers) if isinstance(conformers, Iterable) else [conformers]
    entries = []
    for model in dict.fromkeys(classes):
        for count in counts if model is Conformers else [2]:
            parameters = [*family_of(model, count, "epsilon").bounds, *BINDING]
            entries.append(_Entry(ModelChoice(model, scheme=scheme, conformers=count), parameters))
    return entries


def _fit_all(comparison: Comparison, entries: list[_Entry], fixed: Mapping[str, float]) -> list[FittedModel]:
    known = dict.fromkeys(name for entry in entries for name in entry.parameters)
    for name in fixed:
        if name not in known:
            raise ValueError(f"cannot fix unknown parameter {name!r}. {checks.choices(name, known)}")
    fits = []
    for entry in entries:
        own_fixed = {name: value for name, value in fixed.items() if name in entry.parameters}
        fits.append(comparison.add(replace(entry.choice, fixed=own_fixed)))
    return fits


def _memoryless_doubts(comparison: Comparison, table: pd.DataFrame) -> list[str]:
    comparison.add_memoryless()
    alternative = comparison.best(memory=False)
    lead = table["bic"].min() - alternative.bic
    if alternative.name in table.index or not lead > -_AS_GOOD:
        return []
    return [
        f"a model without memory that is not in this table, '{alternative.name}', does as well as its best (its BIC "
        f"is {abs(lead):.0f} {'lower' if lead > 0 else 'higher'}); see rf.verdict"
    ]
