"""Fit the paper's Metropolis kernels by matching the solver's statistics, with block-bootstrap intervals.

At each substrate level the statistics are the logarithms of the mean and of the mean square over the mean squared,
and the autocovariance, in units of the mean squared, averaged over bands of lags.

1. Measure the statistics, and resample them by blocks.
2. Match them by least squares, with weights from the resamples.
3. Test the remaining misfit against that of the resamples.
4. Refit each resample by one Gauss–Newton step from the estimate, which gives the intervals.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._analysis.observations.series import Series
from rfssa_core._analysis.progress import announce, count_step
from rfssa_core._analysis.statistics.errors import blocks, error_of_sum
from rfssa_core._base.arrays import TINY, Floats, Integers

from .built_in import BuiltIn
from .estimate import USUAL_CONFIDENCE, Estimate, bound_notes, sides_on_bound
from .standard_errors import Errors, propagated

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_BAND_EDGES = np.array([1, 3, 10, 30, 100, 300])
_BLOCKS = 64
_LAGS_PER_BLOCK = 3  # A block must be this many times as long as the longest lag.
_RESAMPLES = 2000
_BASIS_SIZE = 16

_SHRINKAGE = 0.1  # The weights are shrunk this far towards their diagonal, so that their own noise biases no fit.
_BAD_MISFIT = 1e6  # This stands in where the solver has no answer.
_DIFFERENCE = 0.005  # The slopes are taken over this distance to each side, which is well above the solver's noise.
_UNRESOLVED = 0.3  # The solver has not converged if a finer basis moves a statistic by this many standard errors.
_LONG_MEMORY = 1.5  # The blocks are too short if the true error of the mean is this many times what they show.
_FLAT_RATIO = 100  # An interval whose ends lie this far apart is beyond the one step that gave it.


def estimate(problem: BuiltIn, seed: int, confidence: float) -> Estimate:
    announce(f"fitting {problem.name}")
    if problem.instrument != Instrument() or np.any(problem.request.censored):
        raise ValueError(
            "Metropolis kernels are fitted by their moments, which cannot allow for frames, time limits, a dead time "
            "or censoring. Fit rf.GammaDiffusion, their relative in continuous time."
        )
    matching = _Matching(problem, np.random.default_rng(seed))
    if not problem.free:
        raise ValueError("every parameter is fixed, and a fit by moments has no likelihood to report")
    best = matching.search()
    values = problem.values(problem.free, best.x)
    found = Estimate(values, log_likelihood=None, size=_BASIS_SIZE, converged=best.status > 0, notes=matching.notes)
    found.seed = seed
    found.confidence = confidence
    if not found.converged:
        found.notes.append("the search did not converge")
    if np.abs(matching.misfit(best.x, 2 * _BASIS_SIZE) - best.fun).max() > _UNRESOLVED:
        found.converged = False
        found.notes.append("the solver did not converge at these values, where a moment may be infinite")
    found.notes += bound_notes(problem, best.x) + problem.doubts(values, _BASIS_SIZE)
    found.goodness = matching.goodness(best)
    matching.add_intervals(best, found)
    return found


def errors(problem: BuiltIn, found: Estimate) -> Errors:
    """Return the covariance of the same resamples that give the intervals."""
    matching = _Matching(problem, np.random.default_rng(found.seed))
    x = problem.point(found.params, problem.free)
    shifts = matching.shifts(matching.slopes(x), USUAL_CONFIDENCE)
    result = propagated(problem, x, shifts.T @ shifts / len(shifts))
    on_bound = sides_on_bound(problem, x)
    widest = math.log(_FLAT_RATIO) / 4  # A 95% interval is some four standard errors wide.
    for name, error in result.standard_errors().items():
        if name in on_bound or not error:
            result.withhold(name, f"it sits on its {on_bound.get(name, 'lower')} bound")
        elif error > widest * found.params[name] or matching.spare < 0:
            result.withhold(name, "the statistics are flat in it: the data do not determine it", math.inf)
    return result


class _Matching:
    """The measured statistics of all levels, and their misfit in units of their errors."""

    def __init__(self, problem: BuiltIn, rng: np.random.Generator) -> None:
        from scipy import linalg

        self._problem = problem
        self._bands = {level: _bands_for(series) for level, series in problem.series.items()}
        self.notes: list[str] = []
        observed = []
        resampled = []
        for level, series in problem.series.items():
            sums = _block_sums(series, self._bands[level])
            mean = series.times.mean()
            times_drawn = rng.multinomial(_BLOCKS, np.full(_BLOCKS, 1 / _BLOCKS), _RESAMPLES)
            observed.append(_statistics(sums.sum(axis=0), mean))
            resampled.append(_statistics(times_drawn @ sums, mean))
            if _outlasts_blocks(series, sums):
                self.notes = [
                    "the memory outlasts the bootstrap's blocks, so the confidence intervals are too narrow; use "
                    "longer traces"
                ]
        self._observed = np.concatenate(observed)
        self._most_per_level = max(map(len, observed))
        self._whitening = linalg.block_diag(*(_whitening(each) for each in resampled))
        self._noise = (np.hstack(resampled) - self._observed) @ self._whitening.T
        self.spare = self._observed.size - len(problem.free)

    def misfit(self, x: Floats, size: int = _BASIS_SIZE) -> Floats:
        count_step()
        values = self._problem.values(self._problem.free, x)
        expected = []
        for level, edges in self._bands.items():
            with np.errstate(all="ignore"):
                try:
                    chain = self._problem.chain(values, level, size)
                except (np.linalg.LinAlgError, ValueError):
                    return np.full(self._observed.size, _BAD_MISFIT)
                moments = chain.moments()
                mean, variance = moments.mean_and_variance()
                by_band = np.add.reduceat(moments.covariances(edges[-1] - 1), edges[:-1] - 1) / np.diff(edges)
                expected += [*np.log([mean, 1 + variance / mean**2]), *(by_band / mean**2)]
        misfit = self._whitening @ (np.array(expected) - self._observed)
        return np.nan_to_num(misfit, nan=_BAD_MISFIT, posinf=_BAD_MISFIT, neginf=-_BAD_MISFIT)

    def search(self) -> OptimizeResult:
        """Try the best start at each width in turn, until one matches. Very wide steps make a false minimum."""
        from scipy import optimize, stats

        problem = self._problem
        is_width = [name == problem.request.width for name in problem.free]
        best_by_width: dict[tuple[float, ...], Floats] = {}
        for x in sorted(problem.starts(), key=lambda x: np.square(self.misfit(x)).sum()):
            best_by_width.setdefault(tuple(x[is_width]), x)
        bounds = tuple(problem.bounds(problem.free))
        tried = []
        for start in best_by_width.values():
            found = optimize.least_squares(self.misfit, start, self.slopes, bounds, ftol=1e-4, xtol=1e-4, max_nfev=50)
            tried.append(found)
            if 2 * found.cost < stats.chi2.isf(0.05, max(self.spare, 1)):
                break
        return min(tried, key=lambda found: found.cost)

    def goodness(self, best: OptimizeResult) -> float | None:
        """Return the p-value of the misfit, allowing for the few blocks as Hotelling's test does."""
        from scipy import stats

        if self.spare <= 0:
            return None
        directions, _, _ = np.linalg.svd(best.jac)
        unfitted = directions[:, best.x.size :]
        scatter = np.atleast_2d(np.cov((self._noise @ unfitted).T))
        distance = (best.fun @ unfitted) @ np.linalg.solve(scatter, best.fun @ unfitted)
        freedom = _BLOCKS - min(self.spare, self._most_per_level)
        return float(stats.f.sf(distance * freedom / (_BLOCKS * self.spare), self.spare, freedom))

    def shifts(self, slopes: Floats, confidence: float) -> Floats:
        """Return how far each resample moves the estimate, [resample, free parameter]."""
        left, singular_values, right = np.linalg.svd(slopes, full_matrices=False)
        shifts = (self._noise @ left / np.maximum(singular_values, 1e-6)) @ right
        spare_per_level = min(max(self.spare, 0), self._most_per_level)  # Each level has weights of its own.
        return shifts * _widening(spare_per_level, confidence)

    def add_intervals(self, best: OptimizeResult, found: Estimate) -> None:
        problem = self._problem
        shifts = self.shifts(best.jac, found.confidence)
        tail = (1 - found.confidence) / 2

        def logarithms(x: Floats) -> Floats:
            return np.log(np.maximum(list(problem.values(problem.free, x).values()), TINY))

        # The shifts of the free parameters carry over, to first order, to those that follow from them.
        centre = logarithms(best.x)
        nudge = 1e-6
        changes = np.array([logarithms(best.x + step) for step in nudge * np.eye(best.x.size)]) - centre
        lows, highs = np.quantile(shifts @ changes / nudge, [tail, 1 - tail], axis=0)
        usual_lows, usual_highs = np.quantile(shifts @ changes / nudge, [0.025, 0.975], axis=0)
        for i, name in enumerate(found.params):
            if name not in problem.coordinates(including=name):
                continue
            if usual_highs[i] - usual_lows[i] > math.log(_FLAT_RATIO) or self.spare < 0:
                found.intervals[name] = 0.0, math.inf
                found.notes.append(f"the statistics are flat in {name}: the data do not determine it")
            else:
                found.intervals[name] = math.exp(centre[i] + lows[i]), math.exp(centre[i] + highs[i])

    def slopes(self, x: Floats) -> Floats:
        differences = [self.misfit(x + step) - self.misfit(x - step) for step in _DIFFERENCE * np.eye(x.size)]
        return np.transpose(differences) / (2 * _DIFFERENCE)


def _bands_for(series: Series) -> Integers:
    """Return the edges of the bands of lags that this series is long enough for."""
    longest_trace = max(trace.size for trace in series.traces)
    longest_lag = min(series.times.size / (_LAGS_PER_BLOCK * _BLOCKS), longest_trace / 2)
    edges = _BAND_EDGES[: np.searchsorted(_BAND_EDGES, longest_lag, side="right")]
    if edges.size < 2:
        raise ValueError("a Metropolis fit needs some 600 or more turnovers at each level, in traces of 6 or more")
    return edges


def _block_sums(series: Series, bands: Integers) -> Floats:
    """Return a row per block: its length, Στ, Στ², and for each band the number of pairs, Σ(τ + τ′) and Σττ′."""
    tau = series.times / series.times.mean()
    running_sum = np.append(0, np.cumsum(tau))
    position = np.arange(tau.size)
    end_of_trace = np.repeat(series.ends[1:], np.diff(series.ends))
    columns = [np.ones(tau.size), tau, tau**2]
    for nearest, beyond in itertools.pairwise(bands):
        first = np.minimum(position + nearest, end_of_trace)
        last = np.minimum(position + beyond, end_of_trace)
        pairs = last - first
        later = running_sum[last] - running_sum[first]
        columns += [pairs, pairs * tau + later, tau * later]
    block_starts = np.linspace(0, tau.size, _BLOCKS, endpoint=False).astype(int)
    return np.add.reduceat(np.transpose(columns), block_starts)


def _statistics(sums: Floats, unit: float) -> Floats:
    """Turn totals of those rows into the statistics. The times were in multiples of ``unit``."""
    count = sums[..., :1]
    mean = sums[..., 1:2] / count
    mean_square = sums[..., 2:3] / count
    pairs = np.maximum(sums[..., 3::3], 1)
    covariances = (sums[..., 5::3] - mean * sums[..., 4::3]) / pairs / mean**2 + 1
    return np.concatenate([np.log(mean * unit), np.log(mean_square / mean**2), covariances], axis=-1)


def _outlasts_blocks(series: Series, sums: Floats) -> bool:
    mean = series.times.mean()
    finer_sums = np.array([series.times[block].sum() / mean for block in blocks(series.times.size)])
    return bool(error_of_sum(finer_sums) > _LONG_MEMORY * sums[:, 1].std() * _BLOCKS**0.5)


def _whitening(resampled: Floats) -> Floats:
    covariance = np.cov(resampled.T)
    return np.linalg.inv(np.linalg.cholesky(covariance + _SHRINKAGE * np.diag(covariance.diagonal())))


def _widening(spare: int, confidence: float) -> float:
    """Return how far the resamples understate an interval, with this many more statistics than parameters.

    The weights come from the same few blocks. Their noise adds to the estimate's variance, while the resamples,
    to which they are tuned, show too little. The factor is the one for normal statistics.
    """
    from scipy import stats

    freedom = _BLOCKS - 1 - spare
    variance = _BLOCKS / freedom * (_BLOCKS - 2) / (freedom - 1)
    tail = (1 - confidence) / 2
    return float(math.sqrt(variance) * stats.t.isf(tail, freedom) / stats.norm.isf(tail))
