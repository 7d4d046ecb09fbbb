"""Fractional Gaussian noise of unit variance, drawn exactly, and extended exactly."""

import functools

import numpy as np

from rfssa_core._base.arrays import TINY, Floats

_FAR_LAG = 1e4  # Beyond this lag, two terms of the covariance's series are more exact than its formula.


def covariance(hurst: float, n: int) -> Floats:
    """Return ½(|k + 1|^2H − 2|k|^2H + |k − 1|^2H) at lags 0 to n, in a form that keeps its digits at long lags."""
    power = 2 * hurst
    k = np.arange(2.0, n + 1)
    from_lag_2 = 0.5 * k**power * (np.expm1(power * np.log1p(1 / k)) + np.expm1(power * np.log1p(-1 / k)))
    far = k > _FAR_LAG
    correction = 1 + (power - 2) * (power - 3) / (12 * k[far] ** 2)
    from_lag_2[far] = hurst * (power - 1) * k[far] ** (power - 2) * correction
    return np.concatenate([[1, 2 ** (power - 1) - 1], from_lag_2])


@functools.lru_cache(maxsize=2)
def _spectrum(hurst: float, n: int) -> Floats:
    """Return the eigenvalues of the circulant matrix of size 2n that holds the covariance. They are positive."""
    row = covariance(hurst, n)
    return np.fft.rfft(np.concatenate([row, row[-2:0:-1]])).real.clip(TINY)


def _filter(x: Floats, gain: Floats) -> Floats:
    """Multiply x by the circulant matrix with these eigenvalues, and keep the first half."""
    n = gain.size - 1
    return np.fft.irfft(np.fft.rfft(x, 2 * n) * gain)[:n]


def draw(hurst: float, n: int, rng: np.random.Generator) -> Floats:
    """Draw n values, by circulant embedding (Davies and Harte, 1987)."""
    return _filter(rng.standard_normal(2 * n), np.sqrt(_spectrum(hurst, n)))


def doubled(hurst: float, past: Floats, rng: np.random.Generator) -> Floats:
    """Return ``past`` and as many values again, drawn given it.

    A free draw of the whole length is corrected by regression on how far its first half misses ``past``.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    n = past.size
    spectrum = _spectrum(hurst, n)
    free = draw(hurst, 2 * n, rng)
    matrix = LinearOperator((n, n), functools.partial(_filter, gain=spectrum))
    preconditioner = LinearOperator((n, n), functools.partial(_filter, gain=1 / spectrum))
    weights, failed = cg(matrix, past - free[:n], rtol=1e-10, M=preconditioner, maxiter=500)
    if failed:
        raise ValueError(f"cannot extend a long-memory path with hurst = {hurst}, which is too close to 1")
    corrected = free + _filter(weights, _spectrum(hurst, 2 * n))
    return np.concatenate([past, corrected[n:]])
