"""What the order of the dwells shows, by tests that assume no shape for their distribution.

Each explanation needs evidence of its own. Molecules that differ show between traces, and not within. Memory is order
that no trend explains. Drift is a trend that memory explains far less well. Order that shows neither is inconclusive.

The p-values are named by what a small one shows:

    molecules_differ    the traces at one substrate level differ in speed
    alternation         neighbouring dwells correlate negatively
    order               nearby dwells correlate positively
    slope, blocks       the means of blocks of dwells rise or fall; they differ
    beyond_a_trend      those means differ by more than a cubic or a monotone trend explains
    common_trend        many traces speed up or slow down alike
    within_blocks       nearby dwells correlate even within the blocks
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.dwell_times import is_sorted
from rfssa_core._analysis.statistics.shuffles import (
    AT_LAG_1,
    OVER_LAGS,
    Shuffler,
    centred_ranks,
    has_an_order,
    normal_p_value,
    p_value,
)
from rfssa_core._base.arrays import TINY, Floats

from . import drift

SIGNIFICANCE = 0.005  # This is the level of each test. There are several, and together they must seldom err.
DECODED_SIGNIFICANCE = 0.01  # The order of decoded dwells may have this one, since a model must confirm it too.
_LARGEST_RULED_OUT = 0.1  # "No memory" must exclude correlations from here up.
_FEWEST_FOR_DRIFT = 200  # In a shorter record, one slow stretch looks just like a trend.
_DRIFT_FACTOR = 20  # On the scale of Kass and Raftery, a Bayes factor from here up is strong evidence.
_FEWEST_FOR_COMMON_TREND = 8  # Fewer traces do not show how their slopes scatter.
_SHUFFLES = 999
_LAGS = 10

# A quick judgement of many dwells makes a few shuffles, and more only if the p-value then lies in the doubtful range.
_FEWEST_FOR_QUICK = 1000
_FIRST_SHUFFLES = 20
_FURTHER_SHUFFLES = 180
_DOUBTFUL = (1e-5, 0.2)

# A trace is cut into blocks of at least so many dwells, and into at most so many blocks.
_SHORTEST_BLOCK = 25
_MOST_BLOCKS = 16

# A report quotes this.
METHOD = (
    f"Memory was tested by the rank autocorrelation of the dwell times at lags 1 to {_LAGS}, against {_SHUFFLES} "
    "shuffles within each trace, and was told from a trend by further shuffles within short blocks and by the blocks' "
    f"means. Traces were compared by the Kruskal–Wallis test. Each test had the level {SIGNIFICANCE}. Drift required a "
    f"Bayes factor above {_DRIFT_FACTOR} for a trend over stationary memory, or a slope that "
    f"{_FEWEST_FOR_COMMON_TREND} or more traces share, by Student's t-test."
)


@dataclass(frozen=True)
class Evidence:
    outcome: str
    p: dict[str, float]
    correlation: float = math.nan  # This is that of neighbouring ranks.
    bound: float = math.nan  # Larger correlations than this are ruled out.
    slowing: float = math.nan  # This is the mean dwell in the traces' last quarters, over that in their first.
    is_sorted: bool = False


class _Trends(NamedTuple):
    p_slope: float
    p_blocks: float
    p_beyond_a_trend: float
    inflation: float  # This is the variance of the blocks' means, over what it would be by chance.


def judge(groups: Sequence[Sequence[Floats]], seed: int, quick: bool = False, is_decoded: bool = False) -> Evidence:
    """Decide the outcome. ``groups`` holds the traces at each substrate level.

    ``quick`` serves studies of many simulated experiments. It gives the same shares of outcomes from fewer shuffles.
    Dwells that were decoded from recordings are known to be in their measured order. They come in short traces, where
    ranks have little power, so their order is tested by ``_pooled_scores``, at the level ``DECODED_SIGNIFICANCE``.
    """
    traces = [trace for group in groups for trace in group if has_an_order(trace)]
    if not is_decoded and any(map(is_sorted, traces)):
        return Evidence("inconclusive", {}, is_sorted=True)
    p = {"molecules_differ": _p_traces_alike(groups)}
    if not traces:
        return Evidence("molecules_differ" if p["molecules_differ"] <= SIGNIFICANCE else "inconclusive", p)

    rng = np.random.default_rng(seed)
    p["common_trend"] = _p_common_trend([_rank_scores(trace) for trace in traces])
    has_common_trend = p["common_trend"] <= SIGNIFICANCE
    # In traces that are too short to be cut into blocks, such a trend would pass for memory.
    steady = _without_common_trend(traces) if has_common_trend else traces
    scores = [_rank_scores(trace) for trace in steady]
    telling = _pooled_scores(steady) if is_decoded else scores
    blocks = [min(max(trace.size // _SHORTEST_BLOCK, 1), _MOST_BLOCKS) for trace in traces]
    shuffler = Shuffler(scores, _LAGS)
    observed = np.array(shuffler.correlations())
    quick = quick and sum(map(len, traces)) >= _FEWEST_FOR_QUICK
    p_value_of = normal_p_value if quick else p_value
    null = _shuffle(shuffler, observed, rng, quick)
    trends = _test_trends(scores, blocks)
    p["alternation"] = p_value_of(-observed[AT_LAG_1], -null[:, AT_LAG_1])
    p["order"] = p_value_of(observed[OVER_LAGS], null[:, OVER_LAGS])
    if is_decoded:
        p["order"] = _p_order(telling, None, rng, quick)
    p["slope"] = trends.p_slope
    p["blocks"] = trends.p_blocks
    p["beyond_a_trend"] = trends.p_beyond_a_trend
    has_order = p["order"] <= (DECODED_SIGNIFICANCE if is_decoded else SIGNIFICANCE)
    excess = observed - null.mean(axis=0)
    bound = float(np.max(excess.clip(0) + 1.96 * null.std(axis=0)))

    if p["alternation"] <= SIGNIFICANCE:
        outcome = "alternation"
    elif has_order or min(p["slope"], p["blocks"]) <= SIGNIFICANCE:
        p["within_blocks"] = _p_order(telling, blocks, rng, quick)
        outcome = _memory_or_drift(p, has_order, scores, blocks)
        if outcome == "memory":  # Memory makes the traces' means scatter more.
            p["molecules_differ"] = _p_traces_alike(groups, inflation=max(trends.inflation, 1))
    elif p["molecules_differ"] <= SIGNIFICANCE:
        outcome = "molecules_differ"
    elif bound <= _LARGEST_RULED_OUT:
        outcome = "no_memory"
    else:
        outcome = "inconclusive"
    if has_common_trend and outcome not in ("memory", "alternation"):
        outcome = "drift"
    return Evidence(outcome, p, correlation=float(excess[AT_LAG_1]), bound=bound, slowing=_slowing(traces))


def _shuffle(shuffler: Shuffler, observed: Floats, rng: np.random.Generator, quick: bool) -> Floats:
    if not quick:
        return shuffler.shuffled(rng, _SHUFFLES)
    null = shuffler.shuffled(rng, _FIRST_SHUFFLES)
    if _DOUBTFUL[0] < normal_p_value(observed[OVER_LAGS], null[:, OVER_LAGS]) < _DOUBTFUL[1]:
        return np.vstack([null, shuffler.shuffled(rng, _FURTHER_SHUFFLES)])
    return null


def _p_order(scores: Sequence[Floats], blocks: Sequence[int] | None, rng: np.random.Generator, quick: bool) -> float:
    shuffler = Shuffler(scores, _LAGS, blocks)
    observed = np.array(shuffler.correlations())
    null = _shuffle(shuffler, observed, rng, quick)
    return (normal_p_value if quick else p_value)(observed[OVER_LAGS], null[:, OVER_LAGS])


def _memory_or_drift(p: dict[str, float], has_order: bool, scores: Sequence[Floats], blocks: Sequence[int]) -> str:
    is_more_than_a_trend = min(p["within_blocks"], p["beyond_a_trend"]) <= SIGNIFICANCE
    shows_no_trend = min(p["slope"], p["blocks"]) > 2 * SIGNIFICANCE
    if is_more_than_a_trend or (has_order and shows_no_trend):
        return "memory"
    is_long_enough = sum(map(len, scores)) >= _FEWEST_FOR_DRIFT
    if is_long_enough and drift.log_bayes_factor(scores, blocks) > math.log(_DRIFT_FACTOR):
        return "drift"
    return "inconclusive"


def _rank_scores(times: Floats) -> Floats:
    ranks = centred_ranks(times)
    return ranks / ranks.std()


def _pooled_scores(traces: Sequence[Floats]) -> list[Floats]:
    """Rank the dwells of all traces together, and score each by the cube of its rank.

    The long dwells then count most, as they do in the likelihood of a rate that varies, but no single one dominates.
    """
    pooled = np.concatenate(traces)
    scores = (0.5 + centred_ranks(pooled) / pooled.size) ** 3
    return [own - own.mean() for own in np.split(scores, np.cumsum([trace.size for trace in traces])[:-1])]


def _p_common_trend(scores: Sequence[Floats]) -> float:
    """Test the traces' slopes against their own scatter. Memory widens that, but favours neither sign."""
    from scipy import stats

    if len(scores) < _FEWEST_FOR_COMMON_TREND:
        return 1.0
    slopes = np.array([trace @ np.linspace(-1, 1, trace.size) for trace in scores])
    t = slopes.mean() / (slopes.std(ddof=1) + TINY) * math.sqrt(slopes.size)
    return float(2 * stats.t.sf(abs(t), slopes.size - 1))


def _without_common_trend(traces: Sequence[Floats]) -> list[Floats]:
    """Divide the dwells by their trend, whose logarithm is a parabola in the time since the trace began."""
    shortest = min(trace[trace > 0].min() for trace in traces)
    padded = [trace + shortest / 2 for trace in traces]  # A dwell of zero frames has no logarithm.
    longest = max(trace.sum() for trace in padded)
    powers = [np.power.outer((trace.cumsum() - trace) / longest, [1, 2]) for trace in padded]
    # The traces may differ in speed, so only the changes within each one count.
    centred = np.concatenate([each - each.mean(axis=0) for each in powers])
    coefficients = np.linalg.lstsq(centred, np.log(np.concatenate(padded)))[0]
    return [trace / np.exp(each @ coefficients) for trace, each in zip(padded, powers, strict=True)]


def _test_trends(traces: Sequence[Floats], blocks: Sequence[int]) -> _Trends:
    """Analyse the variance of the blocks' means. Each variable below is a sum of squares."""
    from scipy import optimize, stats

    within_blocks = between_blocks = along_slope = off_cubic = off_monotone = 0.0
    for trace, count in zip(traces, blocks, strict=True):
        parts = np.array_split(trace, count)
        means = np.array([part.mean() for part in parts])
        sizes = np.array([part.size for part in parts])
        within_blocks += sum(part.size * part.var() for part in parts)
        between_blocks += sizes @ means**2
        if count == 1:
            continue
        x = np.linspace(-1, 1, count)
        along_slope += (sizes @ (x * means)) ** 2 / (sizes @ x**2)
        cubic = np.polyval(np.polyfit(x, means, min(3, count - 1), w=np.sqrt(sizes)), x)
        off_cubic += sizes @ (means - cubic) ** 2
        rising = optimize.isotonic_regression(means, weights=sizes, increasing=True).x
        falling = optimize.isotonic_regression(means, weights=sizes, increasing=False).x
        off_monotone += min(sizes @ (means - rising) ** 2, sizes @ (means - falling) ** 2)

    counts = np.array(blocks)
    freedom_within = sum(map(len, traces)) - counts.sum()

    def f_test(squares: float, freedom: int) -> float:
        if not freedom:
            return 1.0
        return float(stats.f.sf(squares / freedom / (within_blocks / freedom_within + TINY), freedom, freedom_within))

    freedom_between = np.sum(counts - 1)
    p_cubic = f_test(off_cubic, np.sum((counts - 4).clip(0)))
    p_monotone = f_test(off_monotone, np.sum((counts - 2).clip(0)))
    return _Trends(
        p_slope=f_test(along_slope, int(np.count_nonzero(counts > 1))),
        p_blocks=f_test(between_blocks, freedom_between),
        p_beyond_a_trend=max(p_cubic, p_monotone),
        inflation=between_blocks / max(freedom_between, 1),
    )


def _p_traces_alike(groups: Sequence[Sequence[Floats]], inflation: float = 1.0) -> float:
    """Apply Kruskal and Wallis's test that the traces at each substrate level are alike."""
    from scipy import stats

    comparable = [group for group in groups if len(group) > 1 and np.ptp(np.concatenate(group)) > 0]
    if not comparable:
        return 1.0
    statistic = sum(stats.kruskal(*group).statistic for group in comparable)
    return float(stats.chi2.sf(statistic / inflation, sum(len(group) - 1 for group in comparable)))


def _slowing(traces: Sequence[Floats]) -> float:
    quarters = [np.array_split(trace, 4) for trace in traces if trace.size >= 4]
    if not quarters:
        return 1.0
    first = np.sum([each[0].mean() for each in quarters])
    last = np.sum([each[-1].mean() for each in quarters])
    return float(last / (first or math.nan))
