"""What the order of the dwells shows, by tests that assume no shape for their distribution.

Each explanation predicts something of its own. Molecules that differ show between traces, and not within. Drift is a
smooth or monotone trend, which survives a shuffle within short blocks. Memory is what is left.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfssa_core._analysis.dwell_times import is_sorted
from rfssa_core._analysis.statistics.shuffles import Shuffler, centred_ranks, chance_of, has_an_order
from rfssa_core._base.checks import Floats

LEVEL = 0.005  # of each test
LARGEST_RULED_OUT = 0.1  # "no memory" must exclude correlations from here up
_SHUFFLES, _LAGS = 999, 10


@dataclass(frozen=True)
class Evidence:
    """``p`` holds the p-values. ``correlation`` is that of neighbouring ranks, and ``bound`` its upper limit."""

    outcome: str
    p: dict[str, float]
    correlation: float = math.nan
    bound: float = math.nan
    slowing: float = math.nan  # the last quarter of the traces over the first
    is_sorted: bool = False


def _scores(times: Floats) -> Floats:
    ranks = centred_ranks(times)
    return ranks / ranks.std()


def _trends(traces: Sequence[Floats], blocks: Sequence[int]) -> tuple[float, float, float, float]:
    """The p-values of: no slope in the blocks' means; no differences; none beyond a cubic or monotone trend.

    Last comes the variance of those means, over what it would be by chance.
    """
    from scipy import optimize, stats

    slope = spread = cubic = monotone = within = 0.0
    for trace, count in zip(traces, blocks, strict=True):
        parts = np.array_split(trace, count)
        means, sizes = np.array([part.mean() for part in parts]), np.array([part.size for part in parts])
        within += sum(part.size * part.var() for part in parts)
        spread += sizes @ means**2
        if count > 1:
            x = np.linspace(-1, 1, count)
            slope += (sizes @ (x * means)) ** 2 / (sizes @ x**2)
            fitted = np.polyval(np.polyfit(x, means, min(3, count - 1), w=np.sqrt(sizes)), x)
            cubic += sizes @ (means - fitted) ** 2
            fits = (optimize.isotonic_regression(means, weights=sizes, increasing=up).x for up in (True, False))
            monotone += min(sizes @ (means - fit) ** 2 for fit in fits)
    counts, dwells = np.array(blocks), sum(map(len, traces))

    def chance(squares: float, freedom: Any) -> float:
        spare = dwells - counts.sum()
        return float(stats.f.sf(squares / freedom / (within / spare + 1e-300), freedom, spare)) if freedom else 1.0

    rough = max(chance(cubic, np.sum((counts - 4).clip(0))), chance(monotone, np.sum((counts - 2).clip(0))))
    freedom = np.sum(counts - 1)
    return chance(slope, np.sum(counts > 1)), chance(spread, freedom), rough, spread / max(freedom, 1)


def _between(groups: Sequence[Sequence[Floats]], inflation: float = 1.0) -> float:
    """Kruskal and Wallis's test that the traces at each substrate level are alike."""
    from scipy import stats

    groups = [group for group in groups if len(group) > 1 and np.ptp(np.concatenate(group)) > 0]
    total = sum(stats.kruskal(*group).statistic for group in groups)
    return float(stats.chi2.sf(total / inflation, sum(len(group) - 1 for group in groups))) if groups else 1.0


def judge(groups: Sequence[Sequence[Floats]], seed: int) -> Evidence:
    """``groups`` holds the traces at each substrate level."""
    raw = [trace for group in groups for trace in group if has_an_order(trace)]
    if any(map(is_sorted, raw)):
        return Evidence("inconclusive", {}, is_sorted=True)
    p = {"molecules_differ": _between(groups)}
    if not raw:
        return Evidence("molecules_differ" if p["molecules_differ"] <= LEVEL else "inconclusive", p)
    traces, rng = [_scores(trace) for trace in raw], np.random.default_rng(seed)
    blocks = [min(max(trace.size // 25, 1), 16) for trace in traces]
    whole = Shuffler(traces, _LAGS)
    observed, null = np.array(whole.statistics()), whole.null(rng, _SHUFFLES)
    excess = observed - null.mean(axis=0)
    p |= {"alternation": chance_of(-observed[0], -null[:, 0]), "order": chance_of(observed[1], null[:, 1])}
    p["slope"], p["blocks"], p["beyond_a_trend"], inflation = _trends(traces, blocks)
    bound = float(np.max(excess.clip(0) + 1.96 * null.std(axis=0)))
    if p["alternation"] <= LEVEL:
        outcome = "alternation"
    elif min(p["order"], p["slope"], p["blocks"]) <= LEVEL:
        p["within_blocks"] = chance_of(observed[1], Shuffler(traces, _LAGS, blocks).null(rng, _SHUFFLES)[:, 1])
        trend, remembers = min(p["slope"], p["blocks"]), min(p["within_blocks"], p["beyond_a_trend"])
        if remembers <= LEVEL or (p["order"] <= LEVEL and trend > 2 * LEVEL):
            outcome, p["molecules_differ"] = "memory", _between(groups, max(inflation, 1))
        else:  # in a short record, one slow spell looks just like a trend
            outcome = "drift" if sum(map(len, traces)) >= 200 else "inconclusive"
    elif p["molecules_differ"] <= LEVEL:
        outcome = "molecules_differ"
    else:
        outcome = "no_memory" if bound <= LARGEST_RULED_OUT else "inconclusive"
    quarters = np.array([[part.mean() for part in np.array_split(t, 4)[::3]] for t in raw if t.size > 3] or [[1, 1]])
    return Evidence(
        outcome, p, float(excess[0]), bound, float(quarters[:, 1].sum() / (quarters[:, 0].sum() or math.nan))
    )
