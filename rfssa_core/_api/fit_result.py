"""``rf.Fit``: the public face of a finished fit."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.fitting.alternatives import weights_in_words
from rfssa_core._analysis.fitting.estimate import Estimate
from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.fitting.requests import problem_for
from rfssa_core._analysis.progress import analysing, one_blas_thread
from rfssa_core._analysis.request import Data, Request
from rfssa_core._analysis.traces import Traces
from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._engine.results import Seed
from rfssa_core._files import saved_fits
from rfssa_core._model.network import Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NARROWEST_NAME_COLUMN = 19


class FitWarning(UserWarning):
    """A fit has notes: it did not converge, sits on a bound, has a flat direction, or doubts its data.

    The same notes are in ``Fit.notes``, and are printed with the fit.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=rf.FitWarning):
    ...     result = rf.fit(np.random.default_rng(1).gamma(5, size=1000), rf.Constant)
    >>> result.notes[0]
    'the model does not describe the data (goodness p = ...), so do not trust its confidence intervals'
    """


class Fit:
    """A fitted model, as `fit` and `load_fit` return it. Print it to see its table.

    Parameters
    ----------
    fitted : object
        The library's own record of the fit. Users do not make a `Fit` themselves.

    Attributes
    ----------
    params : mapping
        Every parameter, by name. `table` gives the units.
    intervals : mapping
        The confidence interval of each free parameter. An end at 0 or inf means that the data set no limit there.
    confidence : float
        The level of those intervals, such as 0.95.
    model : model of c or Network
        The fitted model of c, or the fitted network.
    converged : bool
        Whether the search and the solver's resolution both settled.
    log_likelihood, aic, bic : float
        The maximum, and the two information criteria. They are NaN for a fit by moments.
    n, n_parameters : int
        The numbers of observations and of free parameters.
    name, scheme : str
        What was fitted.
    data : DwellTimes or Traces
        What it was fitted to.

    Examples
    --------
    >>> dwells = np.random.default_rng(1).exponential(0.1, size=10_000)
    >>> result = rf.fit(dwells, rf.Constant)
    >>> low, high = result.intervals["rate"]
    >>> low < 10 < high
    True
    """

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted
        problem = fitted.problem
        estimate = fitted.estimate
        self.data = problem.data
        self.name = fitted.name
        self.scheme = problem.request.scheme
        self.params = MappingProxyType(estimate.params)
        self.intervals = MappingProxyType(estimate.intervals)
        self.confidence = estimate.confidence
        self.model = fitted.model
        self.converged = bool(estimate.converged)
        self.n = problem.count
        self.n_parameters = fitted.n_parameters
        self.log_likelihood = fitted.log_likelihood
        self.aic = fitted.aic
        self.bic = fitted.bic

    @cached_property
    def goodness(self) -> float:
        """A p-value, which is small if the model does not describe the data."""
        return self._fitted.goodness

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Every reason for doubt."""
        return tuple(self._fitted.notes())

    @property
    def standard_errors(self) -> Mapping[str, float]:
        """The standard error of each parameter that is not fixed, in the parameter's own unit.

        It is inf where the likelihood is flat. It is NaN for a parameter on a bound, and where the likelihood is too
        far from a parabola for one number to describe it. A `FitWarning` then says which, and why.
        """
        self._warn_of_withheld_errors()
        return MappingProxyType(self._fitted.errors.standard_errors())

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the parameters that are not fixed, in their own units.

        A parameter without a finite standard error has NaN for its covariances with the others.
        """
        self._warn_of_withheld_errors()
        errors = self._fitted.errors
        return pd.DataFrame(errors.covariance, index=errors.names, columns=errors.names, copy=True)

    def table(self, errors: bool = False) -> pd.DataFrame:
        """Return the parameters as a table.

        Parameters
        ----------
        errors : bool, default False
            Whether to add each parameter's "standard_error", and a "remark" that says why it has none.

        Returns
        -------
        pandas.DataFrame
            A row per parameter: its "estimate", the "low" and "high" ends of its confidence interval, and its "unit".
        """
        rows = {}
        for name, estimate in self.params.items():
            low, high = self.intervals.get(name, (math.nan, math.nan))
            rows[name] = estimate, low, high, self._fitted.problem.unit(name)
        table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "low", "high", "unit"])
        if errors:
            found = self._fitted.errors
            table.insert(1, "standard_error", pd.Series(found.standard_errors(), dtype=float))
            remarks = dict.fromkeys(self.params, "fixed") | dict.fromkeys(found.names, "") | found.remarks
            table["remark"] = pd.Series(remarks, dtype=str)
        return table.rename_axis("parameter")

    def network(self, substrate: float | None = None) -> Network:
        """Return the fitted enzyme, to simulate or solve.

        Parameters
        ----------
        substrate : float, optional
            The substrate level, in the data's unit. The default is the highest in the data.

        Returns
        -------
        Network
            The network, with rates in 1/s.
        """
        return self._fitted.network(substrate)

    def with_intervals(self, confidence: float | None = None, *, progress: bool = True) -> Fit:
        """Return the same fit with its confidence intervals, if it was made without or at another level.

        Parameters
        ----------
        confidence : float, optional
            The level, between 0 and 1. The default is the fit's own, which is 0.95 unless another was chosen.
        progress : bool, default True
            Whether to show progress, if it takes more than two seconds.

        Returns
        -------
        Fit
            The fit. Its estimates may move a little, if a profile finds a higher maximum.
        """
        level = self.confidence if confidence is None else checks.probability("confidence", confidence)
        with analysing(progress):
            fitted = self._fitted.with_intervals(level)
        return self if fitted is self._fitted else Fit(fitted)

    def profile(self, name: str, values: ArrayLike | None = None) -> xr.DataArray:
        """Return the profile likelihood of one parameter.

        Parameters
        ----------
        name : str
            A free parameter.
        values : array_like, optional
            The values at which to hold it, in its own unit. The default is 15 values around its interval.

        Returns
        -------
        xarray.DataArray
            The greatest log-likelihood at each value, with the other parameters fitted again.
        """
        with one_blas_thread:
            return self._fitted.profile(name, values)

    def residuals(self, seed: int = 0) -> Floats:
        """Return each observation as a normal score, given those before it.

        The scores are independent and standard normal if the model holds.

        Parameters
        ----------
        seed : int, default 0
            The seed that places times within their frames.

        Returns
        -------
        numpy.ndarray
            The scores, by substrate level and then by trace.
        """
        with one_blas_thread:
            return self._fitted.residuals(seed)

    def path(self, trace: int | None = None) -> xr.Dataset:
        """Return what was hidden, at each frame or just after each event, given the whole trace.

        It needs the fit of a network, at one substrate level. The uncertainty of the parameters is left out.

        Parameters
        ----------
        trace : int, optional
            The trace, counted from 0. The default is all of them.

        Returns
        -------
        xarray.Dataset
            Each species has its expected count, which for one molecule is its probability. Each fluctuating rate c has
            its mean and its standard deviation ``c_sd``, in 1/s. ``state`` is the likeliest state, with its
            ``probability``. ``expected`` is the fitted signal. The coordinates are ``time``, in seconds, and ``trace``.
            A signal also has each frame's ``level``, which is −1 if a dye is out. A fit with ``allow_for`` adds the
            probabilities ``bleached`` and ``blinking``, and each molecule's ``own_levels`` and ``gain``.
        """
        with one_blas_thread:
            return self._fitted.path(trace)

    def dwell_times(self, level: int = 0) -> DwellTimes:
        """Return the dwell times in one level, along the path of the likeliest levels.

        It needs a fit to raw traces. A dwell that is cut short by a trace's start or end, bleaching or a blink is
        left out. Stays of under a frame go unseen, so take rates from the fit itself, and not from these.

        Parameters
        ----------
        level : int, default 0
            The level, counted from 0 as in ``levels``. For photons and counts, the levels of brightness are counted
            from the dimmest in the first channel.

        Returns
        -------
        DwellTimes
            The durations in seconds, with a trace for each molecule that has any.
        """
        with one_blas_thread:
            return self._fitted.dwell_times(level)

    def simulate(self, seed: Seed = None) -> DwellTimes | Traces:
        """Simulate data like those that were fitted, from the fitted model.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        DwellTimes or Traces
            Traces as long as the measured ones, recorded through the same instrument.
        """
        return self._fitted.simulate(seed)

    def plot(self) -> Figure:
        """Draw the data against the model, in four panels.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which a notebook shows. For one panel on axes of your own, use `rf.plot`.
        """
        from rfssa_core._figures.fits import overview  # This loads matplotlib.

        return overview(self._fitted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit and its data as JSON, for `load_fit`.

        Parameters
        ----------
        path : str or path-like
            The file. One that is there already is replaced only when the new one is complete.
        """
        saved_fits.write(self._fitted, path)

    def __reduce__(self) -> tuple[Callable[[Data, Request, Estimate], Fit], tuple[Data, Request, Estimate]]:
        return _rebuild, (self.data, self._fitted.problem.request, self._fitted.estimate)

    def __repr__(self) -> str:
        problem = self._fitted.problem
        noun = next(iter(problem.records.values())).noun
        heading = f"{self.name}, {problem.title()}: {self.n:,} {noun} in {len(self.data.traces):,} trace(s)"
        if math.isnan(self.log_likelihood):
            quality = f"fitted by moments, with bootstrap confidence intervals; goodness p = {self.goodness:.2g}"
        else:
            quality = f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}"
            quality += f", goodness p = {self.goodness:.2g}"
        lines = [heading, *self._table_lines()]
        weights = weights_in_words(problem.request, self._fitted.estimate.params)
        if weights:
            lines.append(weights)
        return "\n  ".join([*lines, quality, *(f"Note: {note}." for note in self.notes)])

    def _table_lines(self) -> list[str]:
        """Return the table in print. A fit without intervals shows no standard errors either, as they take time."""
        problem = self._fitted.problem
        errors = self._fitted.errors.standard_errors() if self.intervals else {}
        width = max(_NARROWEST_NAME_COLUMN, 1 + max(map(len, self.params), default=0))
        level = f"{100 * self.confidence:g}% confidence interval"
        lines = [f"{'parameter':<{width}}{'estimate':>11}  {'std. error':>10}  {level:<25}unit"]
        for name, estimate in self.params.items():
            if name in self.intervals:
                low, high = self.intervals[name]
                interval = f"{low:.4g} to {high:.4g}"
            else:
                interval = "-" if name in errors or name in problem.coordinates(including=name) else "fixed"
            error = f"{errors[name]:.2g}" if math.isfinite(errors.get(name, math.nan)) else "-"
            lines.append(f"{name:<{width}}{estimate:>11.5g}  {error:>10}  {interval:<25}{problem.unit(name)}".rstrip())
        return lines

    def _warn_of_withheld_errors(self) -> None:
        remarks = self._fitted.errors.remarks
        may_vanish = self._fitted.problem.may_vanish
        reasons = [f"{name} has no standard error: {why}" for name, why in remarks.items() if name not in may_vanish]
        if reasons:
            warnings.warn("; ".join(reasons), FitWarning, stacklevel=3)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one. Nothing is fitted again.

    Parameters
    ----------
    path : str or path-like
        The JSON file.

    Returns
    -------
    Fit
        The fit, with its data.

    Examples
    --------
    >>> result = rf.fit(np.random.default_rng(1).exponential(0.1, size=1000), rf.Constant)
    >>> result.save("fit.json")
    >>> rf.load_fit("fit.json").params == result.params
    True
    """
    return Fit(saved_fits.read(path))


def fitted_model(fit: Fit) -> FittedModel:
    """Return what the rest of the package needs to know of a fit, and users do not."""
    return fit._fitted  # noqa: SLF001


def _rebuild(data: Data, request: Request, estimate: Estimate) -> Fit:
    return Fit(FittedModel(problem_for(data, request), estimate))
