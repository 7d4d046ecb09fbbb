"""The intrinsic and extrinsic parts of the variation between cells, from two reporters."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rfssa_core._base import checks

_FEWEST_CELLS = 3


def split_noise(first: ArrayLike, second: ArrayLike) -> pd.DataFrame:
    """Split the variation between cells into its intrinsic and extrinsic parts, from two reporters in each cell.

    Each reporter is divided by its mean. The extrinsic noise is then their covariance, and the intrinsic noise is half
    their mean squared difference (Swain, Elowitz and Siggia, PNAS 99, 12795, 2002). This assumes that the reporters are
    alike and do not affect each other: competition for a shared resource can make the extrinsic part negative.

    Parameters
    ----------
    first, second : array_like
        The amount of each reporter, in any unit, with one entry per cell. The cells must be independent.

    Returns
    -------
    pandas.DataFrame
        The rows "intrinsic", "extrinsic" and "total". The column "noise" is η², a variance over a squared mean, and
        "standard_error" is its error for many cells.

    Examples
    --------
    Poisson counts of mean 50 have an intrinsic noise of 1/50. Here that mean varies by 30% between cells:

    >>> rng = np.random.default_rng(1)
    >>> first, second = rng.poisson(rf.gamma(mean=50, cv=0.3).rvs(100_000, random_state=rng), size=(2, 100_000))
    >>> rf.split_noise(first, second)["noise"].round(2).to_dict()
    {'intrinsic': 0.02, 'extrinsic': 0.09, 'total': 0.11}
    """
    x = checks.vector("first", first)
    y = checks.vector("second", second)
    if x.size != y.size or x.size < _FEWEST_CELLS:
        raise ValueError(f"both reporters need one value per cell, for 3 or more cells; got {x.size} and {y.size}")
    if not min(x.mean(), y.mean()) > 0:
        raise ValueError(f"both reporters need a positive mean, got {x.mean():g} and {y.mean():g}")
    x = x / x.mean()
    y = y / y.mean()

    # Each cell's influence on an estimate includes what it adds to the two means.
    intrinsic = (x - y) ** 2 / 2
    intrinsic -= np.mean((x - y) * x) * (x - 1) + np.mean((y - x) * y) * (y - 1)
    extrinsic = (x - 1) * (y - 1)
    extrinsic -= extrinsic.mean() * (x + y - 2)
    by_cell = pd.DataFrame({"intrinsic": intrinsic, "extrinsic": extrinsic, "total": intrinsic + extrinsic})
    return pd.DataFrame({"noise": by_cell.mean() * x.size / (x.size - 1), "standard_error": by_cell.sem()})
