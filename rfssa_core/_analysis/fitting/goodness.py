"""Does the fitted model describe the data? This is Neyman's smooth test, allowing for the fitted parameters.

If the model holds, each value's probability of being exceeded, given those before it, is uniform and independent. The
test sums some polynomials of those probabilities, for the shape, and products with earlier ones, for memory. Fitting
has already set some directions to zero, so each term's regression on the scores of the parameters is first taken out.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rfssa_core._analysis.observations.base import Chain
from rfssa_core._analysis.observations.likelihood import Likelihood
from rfssa_core._analysis.request import Level, Values
from rfssa_core._base.arrays import Floats

from .problem import Problem

# With fewer observations than this, their own covariances would be too noisy, and the test too severe. They then come
# from so many that are drawn from the model.
_ENOUGH_FOR_COVARIANCES = 4000

# The quick screen reads about this many observations, and suspects a model whose p-value is below this.
_SCREENED = 8000
_SUSPECT = 0.02

_LAG_BANDS = [(1, 1), (2, 8), (9, 64)]
_NUDGE = 1e-5  # The scores are differences over this distance on each parameter's axis.
_LEAST_VARIANCE = 0.02  # In a direction with less variance left than this, the fit has used up the information.


class Goodness(NamedTuple):
    """The p-values."""

    overall: float
    timing: float | None  # This is for the timing of a signal's switches alone, if it has any.


class _Sample(NamedTuple):
    """Each has a row per observation."""

    terms: Floats
    scores: Floats


@np.errstate(all="ignore")
def test(problem: Problem, values: Values, size: int) -> Goodness:
    x = problem.point(values, problem.free)
    fitted = problem.chains(values, size)
    nudged = [problem.chains(problem.values(problem.free, x + step), size) for step in _NUDGE * np.eye(x.size)]
    degree = _degree(problem.count)
    measured = _sample(problem.records, fitted, nudged, degree)
    typical = measured
    if problem.count < _ENOUGH_FOR_COVARIANCES:
        typical = _sample(_imitations(problem, fitted), fitted, nudged, degree)

    spreads = typical.scores.std(axis=0)
    spreads[spreads < 1e-9] = math.inf  # Such a score is only rounding.
    standardised = (typical.scores - typical.scores.mean(axis=0)) / spreads
    slopes = np.linalg.pinv(standardised.T @ standardised, rtol=1e-6, hermitian=True) @ (standardised.T @ typical.terms)
    covariance = np.cov((typical.terms - standardised @ slopes).T)
    if not np.isfinite(covariance).all():
        return Goodness(math.nan, None)
    excess = measured.terms.mean(axis=0) - measured.scores.mean(axis=0) / spreads @ slopes

    count = len(measured.terms)
    overall = _p_value(excess, covariance, count)
    first_timing = degree + degree // 2
    if first_timing == excess.size:
        return Goodness(overall, None)
    return Goodness(overall, _p_value(excess[first_timing:], covariance[first_timing:, first_timing:], count))


@np.errstate(all="ignore")
def is_suspect(problem: Problem, values: Values, size: int) -> bool:
    """Screen the model in a small part of the test's time. It uses a sample, and ignores that the model was fitted."""
    chains = problem.chains(values, size)
    terms = _terms(_survivals(problem.records, chains, _SCREENED // len(chains)), _degree(problem.count))
    return not _p_value(terms.mean(axis=0), np.eye(terms.shape[1]), len(terms)) > _SUSPECT


def _survivals(
    records: Mapping[Level, Likelihood[Chain]], chains: dict[Level, Chain], count: int | None = None
) -> Floats:
    rng = np.random.default_rng(0)
    found = []
    for level, record in records.items():
        found.append(record.uniforms(chains[level], rng, count))
    return np.concatenate(found).clip(0, 1)


def _degree(count: int) -> int:
    """Use fewer terms for few observations, whose sums would be far from normal."""
    if count < 100:
        return 2
    return 4 if count < 1000 else 6


def _imitations(problem: Problem, chains: dict[Level, Chain]) -> dict[Level, Likelihood[Chain]]:
    rng = np.random.default_rng(0)
    factor = _ENOUGH_FOR_COVARIANCES / problem.count
    records = problem.records.items()
    return {level: record.imitation(chains[level], rng, round(factor * record.count)) for level, record in records}


def _sample(
    records: Mapping[Level, Likelihood[Chain]],
    fitted: dict[Level, Chain],
    nudged: list[dict[Level, Chain]],
    degree: int,
) -> _Sample:
    """Return the terms and the scores. Each of the ``nudged`` models has one parameter moved."""

    def log_densities(chains: dict[Level, Chain]) -> Floats:
        return np.concatenate([record.log_densities(chains[level]) for level, record in records.items()])

    timing = [term for level, record in records.items() for term in record.timing_terms(fitted[level])]
    densities = np.array([log_densities(chains) for chains in (fitted, *nudged)])
    scores = np.nan_to_num(densities[1:] - densities[0], posinf=0, neginf=0).T
    return _Sample(np.column_stack([_terms(_survivals(records, fitted), degree), *timing]), scores)


def _terms(u: Floats, degree: int) -> Floats:
    """Return ``degree`` terms for the shape, and half as many for memory, each of unit variance."""
    shape = legendre.legvander(2 * u - 1, degree)[:, 1:] * np.sqrt(2 * np.arange(1, degree + 1) + 1)
    earlier = []
    for nearest, farthest in _LAG_BANDS[: degree // 2]:
        in_band = np.arange(farthest + 1) >= nearest
        earlier.append(np.convolve(shape[:, 0], in_band)[: u.size] / math.sqrt(farthest - nearest + 1))
    return np.column_stack([shape, shape[:, :1] * np.transpose(earlier)])


def _p_value(excess: Floats, covariance: Floats, count: int) -> float:
    from scipy.special import chdtrc

    variances, directions = np.linalg.eigh(covariance)
    informative = variances > _LEAST_VARIANCE
    squares = (excess @ directions[:, informative]) ** 2 / variances[informative]
    return float(chdtrc(informative.sum(), count * squares.sum())) if informative.any() else math.nan
