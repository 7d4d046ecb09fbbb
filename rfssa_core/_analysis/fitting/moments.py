"""Fit the paper's Metropolis kernels by matching the solver's statistics, with block-bootstrap intervals.

At each substrate level the statistics are the logarithms of the mean and of the mean square over the mean squared,
and the autocovariance, in units of the mean squared, averaged over bands of lags.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rfssa_core._analysis.observations.dwells import Series
from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._analysis.solver.chain import Spectrum
from rfssa_core._analysis.statistics.errors import blocks, error_of_sum
from rfssa_core._base.checks import Floats

from .maximum_likelihood import Estimate, bound_notes
from .problem import Problem

_BANDS = np.array([1, 3, 10, 30, 100, 300])
_BLOCKS = 64
_RESAMPLES = 2000
_SIZE = 16


def _block_sums(series: Series, bands: Floats) -> Floats:
    """A row per block: its length, Στ, Στ², and per band the number of pairs, Σ(τ + τ′) and Σττ′."""
    tau = series.times / series.times.mean()
    running, place = np.append(0, np.cumsum(tau)), np.arange(tau.size)
    ends = np.append(np.flatnonzero(series.first)[1:], tau.size)[np.cumsum(series.first) - 1]
    columns = [np.ones(tau.size), tau, tau**2]
    for near, far in itertools.pairwise(bands):
        first, last = np.minimum(place + near, ends), np.minimum(place + far, ends)
        pairs, later = last - first, running[last] - running[first]
        columns += [pairs, pairs * tau + later, tau * later]
    return np.add.reduceat(np.transpose(columns), np.linspace(0, tau.size, _BLOCKS, endpoint=False).astype(int))


def _statistics(sums: Floats, unit: float) -> Floats:
    count, first, second = sums[..., :1], sums[..., 1:2], sums[..., 2:3]
    mean, pairs = first / count, np.maximum(sums[..., 3::3], 1)
    covariances = (sums[..., 5::3] - mean * sums[..., 4::3]) / pairs / mean**2 + 1
    return np.concatenate([np.log(mean * unit), np.log(second / count / mean**2), covariances], axis=-1)


def _search(problem: Problem, misfit: Callable[[Floats], Floats], slopes: Callable[[Floats], Floats]) -> Any:
    """Least squares from the best start at each width, until one matches. Very wide steps make a false minimum."""
    from scipy import optimize, stats

    bounds, width = tuple(problem.bounds(problem.free)), [name == problem.request.width for name in problem.free]
    starts: dict[tuple[float, ...], Floats] = {}
    for x in sorted(problem.starts(), key=lambda x: np.square(misfit(x)).sum()):
        starts.setdefault(tuple(x[width]), x)
    tried = []
    for start in starts.values():
        tried.append(found := optimize.least_squares(misfit, start, slopes, bounds, ftol=1e-4, xtol=1e-4, max_nfev=50))
        if 2 * found.cost < stats.chi2.isf(0.05, max(found.fun.size - start.size, 1)):
            break
    return min(tried, key=lambda each: each.cost)


def _widening(spare: int) -> float:
    """How far the resamples understate a 95% interval, with this many more statistics than parameters.

    The weights come from the same few blocks. Their noise adds to the estimate's variance, while the resamples,
    to which they are tuned, show too little. The factor is the one for normal statistics.
    """
    from scipy import stats

    freedom = _BLOCKS - 1 - spare
    variance = _BLOCKS / freedom * (_BLOCKS - 2) / (freedom - 1)
    return float(math.sqrt(variance) * stats.t.isf(0.025, freedom) / stats.norm.isf(0.025))


def estimate(problem: Problem, seed: int) -> Estimate:
    from scipy import linalg, stats

    if problem.instrument != Instrument() or np.any(problem.request.censored):
        raise ValueError(
            "Metropolis kernels are fitted by their moments, which cannot allow for frames, time limits, a dead time "
            "or censoring. Fit rf.GammaDiffusion, their relative in continuous time."
        )
    rng, observed, resampled, bands, notes = np.random.default_rng(seed), [], [], {}, []
    for level, series in problem.series.items():
        longest = max(trace.size for trace in series.traces)
        bands[level] = _BANDS[min(series.times.size / (3 * _BLOCKS), longest / 2) >= _BANDS]
        if bands[level].size < 2:
            raise ValueError("a Metropolis fit needs some 600 or more turnovers at each level, in traces of 6 or more")
        sums, unit = _block_sums(series, bands[level]), series.times.mean()
        observed.append(_statistics(sums.sum(axis=0), unit))
        resampled.append(_statistics(rng.multinomial(_BLOCKS, np.full(_BLOCKS, 1 / _BLOCKS), _RESAMPLES) @ sums, unit))
        fine = np.array([series.times[block].sum() / unit for block in blocks(series.times.size)])
        if error_of_sum(fine) > 1.5 * sums[:, 1].std() * _BLOCKS**0.5:
            notes = ["the memory outlasts the bootstrap's blocks, so the intervals are too narrow; use longer traces"]
    # Weights from the bootstrap, shrunk towards their diagonal, which keeps their own noise from biasing the fit.
    covariances = [np.cov(each.T) for each in resampled]
    weigh = linalg.block_diag(
        *(np.linalg.inv(np.linalg.cholesky(c + 0.1 * np.diag(c.diagonal()))) for c in covariances)
    )
    target, noise = np.concatenate(observed), np.hstack(resampled) - np.concatenate(observed)

    def misfit(x: Floats, size: int = _SIZE) -> Floats:
        values, expected = problem.values(problem.free, x), []
        for level, edges in bands.items():
            with np.errstate(all="ignore"):
                try:
                    chain = problem.chain(values, level, size)
                except (np.linalg.LinAlgError, ValueError):
                    return np.full(target.size, 1e6)
                moments = chain.moments() if isinstance(chain, Spectrum) else chain
                mean, variance = moments.mean_and_variance()
                lagged = np.add.reduceat(moments.covariances(edges[-1] - 1), edges[:-1] - 1) / np.diff(edges)
                expected += [*np.log([mean, 1 + variance / mean**2]), *(lagged / mean**2)]
        return np.nan_to_num(weigh @ (np.array(expected) - target), nan=1e6, posinf=1e6, neginf=-1e6)

    def slopes(x: Floats) -> Floats:
        return np.transpose([misfit(x + step) - misfit(x - step) for step in 0.005 * np.eye(x.size)]) / 0.01

    if not problem.free:
        raise ValueError("every parameter is fixed, and a fit by moments has no likelihood to report")
    found, spare = _search(problem, misfit, slopes), target.size - len(problem.free)
    result = Estimate(problem.values(problem.free, found.x), None, _SIZE, found.status > 0, notes=notes)
    if found.status <= 0:
        notes.append("the search did not converge")
    if np.abs(misfit(found.x, 2 * _SIZE) - found.fun).max() > 0.3:
        result.converged = False
        notes.append("the solver did not converge at these values, where a moment may be infinite")

    notes += bound_notes(problem, found.x) + problem.doubts(result.params, _SIZE)

    # Each resample is refitted by one Gauss–Newton step from the estimate.
    left, strengths, right = np.linalg.svd(found.jac, full_matrices=False)
    if spare > 0:  # the misfit against that of the resamples, allowing for their few blocks as Hotelling's test does
        rest = np.linalg.svd(found.jac)[0][:, found.x.size :]
        scatter, freedom = (
            np.atleast_2d(np.cov((noise @ weigh.T @ rest).T)),
            _BLOCKS - min(spare, max(map(len, observed))),
        )
        distance = (found.fun @ rest) @ np.linalg.solve(scatter, found.fun @ rest)
        result.goodness = float(stats.f.sf(distance * freedom / (_BLOCKS * spare), spare, freedom))
    shifts = (noise @ weigh.T @ left / np.maximum(strengths, 1e-6)) @ right
    shifts *= _widening(min(max(spare, 0), max(map(len, observed))))  # each level has weights of its own
    centre = np.log(np.maximum(list(result.params.values()), 1e-300))
    nudged = [list(problem.values(problem.free, found.x + step).values()) for step in 1e-6 * np.eye(found.x.size)]
    ends = np.quantile(shifts @ (np.log(np.maximum(nudged, 1e-300)) - centre) / 1e-6, [0.025, 0.975], axis=0)
    for name, middle, (low, high) in zip(result.params, centre, ends.T, strict=True):
        if name in problem.coordinates(name):
            flat = high - low > math.log(100) or found.x.size > target.size
            result.intervals[name] = (0.0, math.inf) if flat else (math.exp(middle + low), math.exp(middle + high))
            if flat:
                notes.append(f"the statistics are flat in {name}: the data do not fix it")
    return result
