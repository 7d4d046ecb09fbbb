"""Standard errors of averages over a correlated series.

The series is cut into at most 256 blocks, and the autocovariances of the block sums are added up by Geyer's
initial monotone sequence (Statistical Science 7, 1992). Blocking comes first because dynamic disorder gives a low,
long tail of correlation, which is lost in the noise lag by lag.
"""

import itertools
import warnings

import numpy as np

from rfssa_core._base.arrays import Floats

_BLOCKS = 256
_FEWEST_INDEPENDENT = 25  # With fewer independent stretches than this, an error bar is itself too uncertain.


class ShortSeriesWarning(UserWarning):
    """A series is too short, for its memory, to give reliable error bars.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     error = rf.standard_error(np.linspace(1, 2, 100))
    >>> caught[0].category is rf.ShortSeriesWarning
    True
    """


def blocks(n: int) -> list[slice]:
    """Cut a series of length n into blocks of nearly equal length."""
    edges = np.linspace(0, n, min(n, _BLOCKS) + 1).round().astype(np.int64)
    return [slice(start, stop) for start, stop in itertools.pairwise(edges.tolist())]


def error_of_sum(sums: Floats, *, warn: bool = False) -> Floats:
    """Return the standard error of the total of ``sums[block, ...]``, which are sums of terms whose mean is zero."""
    count = len(sums)
    spectrum = np.fft.rfft(sums - sums.mean(axis=0), 2 * count, axis=0)
    lagged_products = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: count - count % 2]
    if_independent = lagged_products[0]
    # For a reversible chain, the sums of neighbouring lags are positive and fall. What does not is noise.
    pairs = lagged_products[0::2] + lagged_products[1::2]
    falling = np.minimum.accumulate(pairs, axis=0).clip(0)
    variance = np.maximum(2 * falling.sum(axis=0) - if_independent, if_independent)
    with np.errstate(invalid="ignore"):
        memory_in_blocks = np.nan_to_num(variance / if_independent, nan=1.0)
    independent_stretches = count / memory_in_blocks.max()
    if warn and independent_stretches < _FEWEST_INDEPENDENT:
        warnings.warn(
            f"the series holds only about {independent_stretches:.0f} independent stretches, so its error bars are "
            "unreliable and probably too small; use a longer one",
            ShortSeriesWarning,
            stacklevel=3,
        )
    # Subtracting the sample mean hides about one memory's worth of the variance.
    return np.sqrt(variance / np.maximum(1 - memory_in_blocks / count, 0.5))
