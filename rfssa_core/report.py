"""What a notebook shows and, given a folder, saves: figures, tables, headline numbers and checked claims."""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from IPython.display import Image, display
from numpy.typing import ArrayLike

from . import paper, plots
from ._analysis.statistics import series
from ._api.fit_result import Fit
from ._base import notebook_parameters
from ._base.saving import replacing
from ._figures.style import Drawing, figure_of
from ._files import spreadsheets

__all__ = ["Report", "parameters"]

_TOLERANCE = 5  # At this many standard errors, a true claim fails by chance about once in a million tries.
_HEAVY_TAIL = 3  # From this randomness on, the error bars are themselves too noisy to test with.
_DIGITS = 5
_ERROR_DIGITS = 2


def parameters(**values: Any) -> dict[str, Any]:
    """Check a notebook's optional parameters, and leave out those that are None.

    Parameters
    ----------
    **values : object
        The parameters, by name. Numbers may arrive as text.

    Returns
    -------
    dict
        The checked values, ready to pass on as keyword arguments.

    Examples
    --------
    >>> report.parameters(frame="1/50", min_time=None)
    {'frame': 0.02}
    """
    checked = {name: notebook_parameters.read(name, value) for name, value in values.items()}
    return {name: value for name, value in checked.items() if value is not None}


class Report:
    """Shows a notebook's results, and saves them in a folder if it is given one.

    Each result is saved under a name, which may hold letters, digits, _ and -.

    Parameters
    ----------
    output_dir : str or path-like, optional
        The folder. Without one, everything is shown and nothing is written.

    Examples
    --------
    >>> report.Report().check("the mean is 1", measured=1.02, expected=1, error=0.01)
    ✓ the mean is 1 (1.02 ± 0.01, expected 1)
    """

    def __init__(self, output_dir: str | os.PathLike[str] | None = None) -> None:
        self._folder = None if output_dir in (None, "") else Path(str(output_dir))
        self._values: dict[str, float | None] = {}
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)

    def save(self, axes: Drawing, name: str) -> None:
        """Save a figure as name.png and name.pdf.

        Parameters
        ----------
        axes : Axes, list of Axes, or Figure
            The figure, or any of its axes.
        name : str
            The files' name.
        """
        for suffix in (".png", ".pdf"):
            path = self._path(name, suffix)
            if path:
                figure_of(axes).savefig(path, dpi=150)

    def figure(self, axes: Drawing, name: str) -> None:
        """Save a figure, and show it now.

        Parameters
        ----------
        axes : Axes, list of Axes, or Figure
            The figure, or any of its axes.
        name : str
            The files' name.
        """
        self.save(axes, name)
        display(Image(plots.png(axes), alt=name.replace("_", " ")))

    def table(self, table: pd.DataFrame, name: str) -> None:
        """Show a table, with two digits in any column of errors, and save it at full precision as name.csv.

        Parameters
        ----------
        table : pandas.DataFrame
            The table.
        name : str
            The file's name.
        """
        path = self._path(name, ".csv")
        if path:
            spreadsheets.write_csv(table.reset_index(), path)
        with pd.option_context("display.max_colwidth", 200):
            display(table.apply(_rounded_column))

    def text(self, text: object, name: str) -> None:
        """Print something, and save it as name.txt.

        Parameters
        ----------
        text : object
            What to print.
        name : str
            The file's name.
        """
        path = self._path(name, ".txt")
        if path:
            path.write_text(f"{text}\n", encoding="utf-8")
        print(text)

    def fit(self, fit: Fit, name: str) -> None:
        """Show a fit's table and figure, and save them with the fit itself, as name.json.

        Parameters
        ----------
        fit : Fit
            The fit.
        name : str
            The files' name.
        """
        self.text(fit, name)
        self.figure(fit.plot(), name)
        path = self._path(name, ".json")
        if path:
            fit.save(path)

    def record(self, **values: float) -> None:
        """Keep headline numbers in summary.json, from which a sweep builds its summary.

        Parameters
        ----------
        **values : float
            The numbers, by name.
        """
        self._values |= {name: float(value) if math.isfinite(value) else None for name, value in values.items()}
        path = self._path("summary", ".json")
        if path:
            with replacing(path) as draft:
                draft.write_text(json.dumps({"format_version": 1, "values": self._values}, indent=1))

    def check_solver(self, runs: Mapping[Any, xr.DataArray], *, testable: bool = True) -> None:
        """Assert that simulated turnover times have the means and the lag-1 autocorrelations that the solver gives.

        Parameters
        ----------
        runs : dict
            What `turnover_times` returned, under any keys.
        testable : bool, default True
            Pass False where the error bars cannot be trusted, as for `check`.
        """
        means = []
        correlations = []
        for tau in runs.values():
            exact = paper.solution(tau)
            measured = series.autocorrelation(tau, 1)[1]
            with warnings.catch_warnings(record=True, action="always") as doubts:
                means.append((tau.mean(), exact.mean, series.standard_error(tau)))
                correlations.append((measured, exact.autocorrelation(1)[1], measured["standard_error"]))
            if doubts or not exact.converged or not exact.randomness < _HEAVY_TAIL:
                testable = False
        for what, rows in (("mean turnover time", means), ("autocorrelation at lag 1", correlations)):
            simulated, solved, errors = np.array(rows, dtype=float).T
            self.check(f"the {what} is the solver's", simulated, solved, errors, testable=testable)

    def check(
        self, claim: str, measured: ArrayLike, expected: ArrayLike, error: ArrayLike, *, testable: bool = True
    ) -> None:
        """Assert that a measured value is within five standard errors of the expected one, and print the claim.

        Parameters
        ----------
        claim : str
            What this shows, in words.
        measured, expected, error : float or array_like
            The two values and the standard error, in one unit. Arrays must agree everywhere.
        testable : bool, default True
            Pass False where the error bars cannot be trusted. The numbers are then shown as untested.
        """
        found, wanted, errors = (np.ravel(x).astype(float) for x in np.broadcast_arrays(measured, expected, error))
        with warnings.catch_warnings(action="ignore"):
            distances = np.where(found == wanted, 0, np.abs(found - wanted) / errors)
        worst = int(np.argmax(distances))
        numbers = f"{found[worst]:.5g} ± {errors[worst]:.2g}, expected {wanted[worst]:.5g}"
        if distances.size > 1:
            numbers = f"worst of {distances.size}: {numbers}"
        if testable and not distances[worst] <= _TOLERANCE:
            raise AssertionError(f"{claim}: {numbers}, which is {distances[worst]:.1f} standard errors away")
        mark = "✓" if testable else "not tested, as the error bars are unreliable at these settings:"
        sys.stdout.write(f"{mark} {claim} ({numbers})\n")  # One write keeps the line whole in a notebook's output.

    def _path(self, name: str, suffix: str) -> Path | None:
        if not re.fullmatch(r"\w[\w-]*", name):
            raise ValueError(f"a figure's or table's name may hold only letters, digits, _ and -, got {name!r}")
        return None if self._folder is None else self._folder / (name + suffix)


def _rounded_column(column: pd.Series) -> pd.Series:
    digits = _ERROR_DIGITS if "error" in str(column.name) else _DIGITS
    return column.map(lambda cell: _rounded(cell, digits))


def _rounded(cell: object, digits: int) -> object:
    if pd.isna(cell) is True:
        return ""
    if not isinstance(cell, float):
        return cell
    if digits == _DIGITS and 1e4 <= abs(cell) < 1e8:  # Log-likelihoods differ only in their last digits.
        return f"{cell:.1f}"
    rounded = float(f"{cell:.{digits}g}")
    return f"{rounded:g}"
