"""``rf.verdict``: does the enzyme have memory?"""

from collections.abc import Iterable
from functools import cached_property

import pandas as pd

from rfssa_core._analysis.dwell_times import DwellData, as_dwell_times
from rfssa_core._analysis.fitting.comparison import ranking
from rfssa_core._analysis.fitting.requests import Recording
from rfssa_core._analysis.progress import analysing
from rfssa_core._analysis.verdict.assessment import Assessment, assess
from rfssa_core._analysis.verdict.wording import describe, wrapped

from .fit_result import Fit, fitted_model


class Verdict:
    """What the order of some dwell times shows, as `verdict` returns it. Print it to read it in words.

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
    fits : dict
        The `Fit` of each model in `ranking`, by name.
    best : Fit
        The first of those that has memory, if that is the outcome, and otherwise the first without. It has no
        confidence intervals until ``with_intervals()``.
    data : DwellTimes
        The dwell times.

    Examples
    --------
    >>> print(rf.verdict(np.random.default_rng(1).exponential(size=5000)))
    NO MEMORY. The data rule out rank correlations above ...
    """

    def __init__(self, assessment: Assessment) -> None:
        evidence = assessment.evidence
        self.outcome = evidence.outcome
        self.p_values = evidence.p
        self.correlation = evidence.correlation
        self.ruled_out = evidence.bound
        self.time_scale = assessment.time_scale
        self.data = assessment.data
        self.fits = {name: Fit(fitted) for name, fitted in assessment.fits.items()}
        self.best = self.fits[assessment.best.name]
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
    data: DwellData,
    *,
    frame: float | None = None,
    min_time: float | None = None,
    max_time: float | None = None,
    dead_time: float | None = None,
    censored: bool | Iterable[bool] = False,
    seed: int = 0,
    progress: bool = True,
) -> Verdict:
    """Tell memory in dwell times from alternation, drift, and molecules that differ.

    The outcome comes from tests on the order of the dwells, which assume no model. Models with and without memory are
    then fitted to describe it.

    Parameters
    ----------
    data : DwellTimes, array_like, or list or dict of arrays
        Dwell times in seconds, in their measured order: one trace, a list of traces, or a dict from substrate levels to
        either. It takes hundreds to be conclusive.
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
    with analysing(progress):
        return Verdict(assess(as_dwell_times(data), recording, seed))
