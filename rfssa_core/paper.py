"""The experiment in Lee's paper: its settings, its published table, and its formulas by quadrature."""

from __future__ import annotations

import dataclasses
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ._analysis.runs import fit, limit, solution
from ._base import notebook_parameters
from ._base.arrays import TINY, Floats
from ._engine.simulation import turnover_times
from ._model.arguments import Value
from ._model.distributions import ScipyDistribution, gamma
from ._model.enzyme import Enzyme
from ._model.rates.metropolis import Metropolis

__all__ = ["Settings", "effective_rate", "fit", "limit", "published_table", "quadrature", "solution"]

_FEWEST_TURNOVERS = 100
_RELAXATION_TIMES = 200  # Error bars can be trusted in a run that lasts this many.
_LEAST_SHAPE = 0.5  # Below this, the tail is so heavy that they cannot be trusted at all.


@dataclasses.dataclass(frozen=True)
class Settings:
    """A notebook's parameters, checked. The defaults are the paper's, but for the run length, which it omits.

    Parameters
    ----------
    a : float, default 4.2
        The shape of the gamma distribution of c, which has no unit.
    b : float, default 220
        Its scale, in 1/s.
    epsilon : float, default 50
        The fixed width ε of a Metropolis step, in 1/s.
    epsilon_rate : float, default 5e5
        The width per unit of waiting time, ε̃, in 1/s².
    substrates : list of int, default (60, 120, 300, 600)
        The numbers of substrate molecules, #S.
    k1 : float, default 50
        The binding rate constant, in 1/s per substrate molecule.
    k_minus1 : float, default 18300
        The unbinding rate constant, in 1/s.
    n_turnovers : int, default 400000
        The length of each run.
    seed : int, default 1
        The seed of all the runs.
    interactive : bool, default True
        Whether the notebook shows sliders.
    relaxation_rate : float, default 10
        How fast a rate that is a process in time forgets its value, in 1/s.
    hurst : float, default 0.9
        The Hurst exponent of a rate with long memory.
    transcription : float, default 2
        The mean transcription rate of the gene in notebook 7, in 1/min.
    cv : float, default 0.3
        That rate's coefficient of variation.
    correlation_time : float, default 30
        That rate's correlation time, in minutes.

    Examples
    --------
    >>> settings = paper.Settings(a=3, n_turnovers=1000)
    >>> settings.mean_rate
    660.0
    """

    a: float = 4.2
    b: float = 220
    epsilon: float = 50
    epsilon_rate: float = 5e5
    substrates: Sequence[int] = (60, 120, 300, 600)
    k1: float = 50
    k_minus1: float = 18300
    n_turnovers: int = 400_000
    seed: int = 1
    interactive: bool = True
    relaxation_rate: float = 10
    hurst: float = 0.9
    transcription: float = 2
    cv: float = 0.3
    correlation_time: float = 30

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, notebook_parameters.read(name, value))

    @property
    def w(self) -> ScipyDistribution:
        """The gamma distribution of c, as a frozen scipy.stats distribution."""
        return gamma(self.a, self.b)

    @property
    def mean_rate(self) -> float:
        """The mean of c, in 1/s."""
        return self.a * self.b

    @property
    def events_per_turnover(self) -> float:
        """Roughly how many reaction events a turnover takes: two for each failed attempt, and two for the last."""
        return 2 * (1 + self.k_minus1 / self.mean_rate)

    @property
    def as_published(self) -> bool:
        """Whether the model is the paper's, so that its published numbers apply."""
        return self == Settings(n_turnovers=self.n_turnovers, seed=self.seed, interactive=self.interactive)

    def replace(self, **changes: Any) -> Settings:
        """Return a copy with some settings changed.

        Parameters
        ----------
        **changes : object
            The new values, by name, in the units of `Settings`.

        Returns
        -------
        Settings
            The copy.
        """
        return dataclasses.replace(self, **changes)

    def enzyme(self, rate: Value, substrate: int | None = None) -> Enzyme:
        """Return the enzyme with these binding rates.

        Parameters
        ----------
        rate : float or model of c
            The catalytic rate constant, in 1/s.
        substrate : int, optional
            The number of substrate molecules. The default is the highest of `substrates`.

        Returns
        -------
        Enzyme
            The enzyme.
        """
        return Enzyme(rate, self.k1, self.k_minus1, self.substrates[-1] if substrate is None else substrate)

    def turnovers(self, rate: Value) -> dict[int, xr.DataArray]:
        """Simulate the enzyme at each #S. Every kind of model and every #S has random numbers of its own.

        Parameters
        ----------
        rate : float or model of c
            The catalytic rate constant, in 1/s.

        Returns
        -------
        dict
            The turnover times, in seconds, by the number of substrate molecules.
        """
        kind = type(rate).__name__
        if isinstance(rate, Metropolis):
            kind += f"{rate.epsilon is None} {rate.waiting_time}"
        runs = {}
        for i, substrate in enumerate(self.substrates):
            rng = np.random.default_rng([self.seed, zlib.crc32(kind.encode()), i])
            runs[substrate] = turnover_times(self.enzyme(rate, substrate), self.n_turnovers, seed=rng, progress=False)
        return runs

    def within(self, events: float) -> Settings:
        """Return the same settings with shorter runs, as a slider needs.

        Parameters
        ----------
        events : float
            About how many reaction events one model may take, at all #S together.

        Returns
        -------
        Settings
            The copy. Its runs are no longer than before.
        """
        affordable = int(events / (self.events_per_turnover * len(self.substrates)))
        return self.replace(n_turnovers=max(_FEWEST_TURNOVERS, min(self.n_turnovers, affordable)))

    def long_enough(self, rate: Metropolis) -> bool:
        """Return whether a run spans some 200 relaxation times of c, so that its error bars can be trusted.

        This is judged from the parameters, since a chain that has hardly moved cannot show how far it has to go.

        Parameters
        ----------
        rate : Metropolis
            The kernel.

        Returns
        -------
        bool
            Whether that holds at every #S.
        """
        events = max(self._events_to_relax(rate, substrate) for substrate in self.substrates)
        turnovers_to_relax = max(5, events / self.events_per_turnover)
        return self.a >= _LEAST_SHAPE and self.n_turnovers >= _RELAXATION_TIMES * turnovers_to_relax

    def _events_to_relax(self, rate: Metropolis, substrate: int) -> float:
        """Estimate how many steps of a random walk cross the distribution."""
        deviation = self.b * math.sqrt(self.a)
        mean_squares = []
        for wait in (1 / (self.k1 * substrate), 1 / (self.k_minus1 + self.mean_rate)):
            width = rate.epsilon or (rate.epsilon_rate or 0) * wait
            # A narrow step has the variance width²/12. A wide one is mostly rejected.
            mean_squares.append(1 / (12 / width**2 + width / (3 * deviation**3)))
        return 2 * self.b**2 * max(self.a, 4) / float(np.mean(mean_squares))


def quadrature(w: ScipyDistribution, points: int = 200) -> tuple[Floats, Floats]:
    """Return values and weights such that ``weights @ f(c)`` is the mean of a bounded, smooth function f.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of c.
    points : int, default 200
        The number of values.

    Returns
    -------
    c : numpy.ndarray
        The values, in the unit of `w`.
    weights : numpy.ndarray
        Their weights, which add up to 1.

    Examples
    --------
    >>> c, weights = paper.quadrature(rf.gamma(4.2, 220))
    >>> round(weights @ c)
    924
    """
    logit = np.linspace(-20, 20, points)
    weights = 1 / np.cosh(logit / 2) ** 2
    return w.ppf(1 / (1 + np.exp(-logit))).clip(1e-200), weights / weights.sum()


def effective_rate(w: ScipyDistribution, c0: ArrayLike, width: ArrayLike, *, rejections: bool = True) -> Floats:
    """Return the paper's φ, the mean of c after one Metropolis step, by quadrature.

    Parameters
    ----------
    w : frozen scipy.stats distribution
        The distribution of c, in 1/s.
    c0 : float or array_like
        The value before the step, in 1/s.
    width : float or array_like
        The width of the proposal, in 1/s. It broadcasts against `c0`.
    rejections : bool, default True
        False gives the integral as the paper prints it, without the proposals that stay at c₀.

    Returns
    -------
    numpy.ndarray
        The effective rate φ, in 1/s.

    Examples
    --------
    A step from far above the mode leads down, on average:

    >>> bool(paper.effective_rate(rf.gamma(4.2, 220), c0=2000, width=50) < 2000)
    True
    """
    starts, widths = np.broadcast_arrays(c0, np.maximum(width, TINY))
    start = np.asarray(starts, dtype=float)[..., None]
    full_width = np.asarray(widths, dtype=float)[..., None]
    nodes, weights = np.polynomial.legendre.leggauss(48)
    fractions = (nodes + 1) / 2
    downward = -np.minimum(full_width / 2, start - w.support()[0])
    upward = np.minimum(full_width / 2, np.maximum(w.isf(1e-16) - start, 0))
    drift = np.zeros(())
    accepted = np.zeros(())
    for span in (downward, upward):
        acceptance = np.exp(np.minimum(w.logpdf(start + span * fractions) - w.logpdf(start), 0))
        probabilities = np.abs(span) / full_width * acceptance * (weights / 2)
        drift = drift + (probabilities * span * fractions).sum(axis=-1)
        accepted = accepted + probabilities.sum(axis=-1)
    return drift + start[..., 0] * (1 if rejections else accepted)


def published_table() -> pd.DataFrame:
    """Return the estimates that Lee prints, to be shown beside ours. The paper gives no errors or run length.

    Returns
    -------
    pandas.DataFrame
        A column per model. The rows are those of `LineweaverBurk`, in its units.

    Examples
    --------
    >>> float(paper.published_table().loc["chi", "no disorder"])
    918.8
    """
    return pd.DataFrame(
        {
            "fixed ε": [0.4389, 0.0009637, 1037.7, 455.4],
            "time-dependent": [0.4219, 0.001095, 913.5, 385.4],
            "no disorder": [0.41861, 0.001088, 918.8, 384.9],
        },
        index=["slope", "intercept", "chi", "michaelis_constant"],
    )
