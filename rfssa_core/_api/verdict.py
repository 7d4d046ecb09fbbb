"""``rf.verdict``: does the enzyme have memory?"""

from collections.abc import Iterable, Mapping
from functools import cached_property

import pandas as pd

from rfssa_core._analysis.dwell_times import DwellData, as_dwell_times
from rfssa_core._analysis.fitting.comparison import ranking
from rfssa_core._analysis.fitting.requests import LevelSpecies, ModelChoice, Recording, as_data
from rfssa_core._analysis.progress import analysing
from rfssa_core._analysis.traces import Traces
from rfssa_core._analysis.verdict import raw, raw_wording
from rfssa_core._analysis.verdict.assessment import Assessment, assess
from rfssa_core._analysis.verdict.wording import describe, wrapped
from rfssa_core._model.network import Network

from .fit_result import Fit, fitted_model


class Verdict:
    """Whether dwell times or raw traces show memory, as `verdict` returns it. Print it to read it in words.

    Parameters
    ----------
    assessment : object
        The library's own record of the verdict. Users do not make a `Verdict` themselves.

    Attributes
    ----------
    outcome : str
        One of "memory", "alternation", "drift", "molecules_differ", "no_memory" and "inconclusive".
    correlation : float
        The rank correlation of neighbouring dwells, within traces. `autocorrelation` and `plot` give Pearson's.
    ruled_out : float
        Rank correlations above this, at lag 1 or on average up to lag 10, are excluded at 97.5%.
    time_scale : float
        How long the memory lasts, in seconds, or NaN.
    p_values : dict
        Those of the tests behind the outcome.
    allowed_for : list of str
        For raw traces, the flaws that the record was found to need, in the words of `fit`'s ``allow_for``.
    rate : str or None
        For raw traces, the parameter that fluctuates or that differs between molecules, if that is the outcome.
    fits : dict
        The `Fit` of each model in `ranking`, by name.
    best : Fit
        The first of those that has memory, if that is the outcome, and otherwise the first without. It has no
        confidence intervals until ``with_intervals()``.
    data : DwellTimes or Traces
        What was judged.

    Examples
    --------
    >>> print(rf.verdict(np.random.default_rng(1).exponential(size=5000)))
    NO MEMORY. The data rule out rank correlations above ...
    """

    def __init__(self, assessment: Assessment | raw.RawAssessment) -> None:
        evidence = assessment.evidence
        self.outcome = evidence.outcome
        self.p_values = evidence.p
        self.correlation = evidence.correlation
        self.ruled_out = evidence.bound
        self.time_scale = assessment.time_scale
        self.data = assessment.data
        self.fits = {name: Fit(fitted) for name, fitted in assessment.fits.items()}
        self.best = self.fits[assessment.best.name]
        self.allowed_for: list[str] = []
        self.rate: str | None = None
        if isinstance(assessment, raw.RawAssessment):
            self.allowed_for = assessment.allowed_for
            self.rate = assessment.rate
            self._paragraphs = raw_wording.describe(assessment)
        else:
            self._paragraphs = describe(assessment)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A table like that of `compare`, sorted by BIC."""
        return ranking({name: fitted_model(fit) for name, fit in self.fits.items()}, by="bic")

    def __repr__(self) -> str:
        return wrapped(self._paragraphs)


def paragraphs_of(found: Verdict) -> list[str]:
    """Return its words, for the package's own use. The first paragraph is the finding."""
    return found._paragraphs  # noqa: SLF001


def verdict(
    data: DwellData | Traces,
    network: Network | None = None,
    *,
    observe: str | Iterable[str] | None = None,
    levels: LevelSpecies | None = None,
    allow_for: str | Iterable[str] | None = None,
    start: str | None = None,
    fixed: Mapping[str, float] | None = None,
    frame: float | None = None,
    min_time: float | None = None,
    max_time: float | None = None,
    dead_time: float | None = None,
    censored: bool | Iterable[bool] = False,
    seed: int = 0,
    progress: bool = True,
) -> Verdict:
    """Tell memory from alternation, drift, and molecules that differ, in dwell times or in raw traces.

    The outcome comes from tests on the order of the dwells, which assume no model. Models with and without memory are
    then fitted to describe it.

    Raw traces need a network. It is fitted with the allowances that the record turns out to need, and the dwells are
    read from its path. "Memory" and "molecules_differ" then also need a model of that kind to win by BIC.

    Parameters
    ----------
    data : DwellTimes, Traces, array_like, or list or dict of arrays
        Dwell times in seconds, in their measured order: one trace, a list of traces, or a dict from substrate levels to
        either. Or raw traces, one for each molecule. It takes hundreds of dwells to be conclusive.
    network : Network, optional
        For raw traces, the scheme with constant rates. They are named parameters, in 1/s.
    observe : str or list of str, optional
        For photons and counts, the species that is a photon in each channel.
    levels : list, optional
        For an analogue signal, the species in each level, as for `fit`.
    allow_for : str or list of str, optional
        For raw traces, the flaws to allow for, as for `fit`. The default is to find them.
    start : {"stationary", "initial", "free"}, optional
        For raw traces, the state in which each starts, as for `fit`. The default is "free" for frames that turn out to
        need it, and otherwise "stationary".
    fixed : dict, optional
        For raw traces, parameters to hold, by name.
    frame : float, optional
        The length of a camera frame, in seconds.
    min_time, max_time : float, optional
        Dwells outside these limits, in seconds, went unrecorded or are to be left out.
    dead_time : float, optional
        The detector's dead time, in seconds.
    censored : bool or list of bool, default False
        Whether the recording ended during the last dwell of a trace.
    seed : int, default 0
        The seed of the shuffles.
    progress : bool, default True
        Whether to show progress, if it takes more than two seconds.

    Returns
    -------
    Verdict
        The outcome, the evidence for it, and the fitted models.

    Examples
    --------
    >>> tau = rf.turnover_times(rf.GammaDiffusion(a=2, b=5, relaxation_rate=1), n=2000, seed=1)
    >>> rf.verdict(tau).outcome
    'memory'
    """
    recording = Recording(frame=frame, min_time=min_time, max_time=max_time, dead_time=dead_time, censored=censored)
    if network is None:
        if isinstance(data, Traces) or observe or levels or allow_for or fixed or start:
            raise ValueError(
                "a verdict on raw traces needs their scheme, as in rf.verdict(traces, network, levels=[['A'], ['B']]); "
                "one on dwell times takes no observe=, levels=, allow_for=, start= or fixed="
            )
        with analysing(progress):
            return Verdict(assess(as_dwell_times(data), recording, seed))
    traces = as_data(data, frame, levels)
    if not isinstance(traces, Traces):
        raise ValueError("a verdict on dwell times assumes no scheme, so leave out the network; rf.fit can fit it")
    if not isinstance(network, Network):
        raise ValueError(f"network must be an rf.Network, got {network!r}")
    choice = ModelChoice(
        network, observe=observe, levels=levels, allow_for=allow_for, start=start or "stationary", fixed=fixed
    )
    with analysing(progress):
        return Verdict(raw.assess(traces, choice, recording, seed, finds_start=start is None))
