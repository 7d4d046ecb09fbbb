"""A whole fit of a signal on one core, from an uninformed start, beside hmmlearn's EM.

hmmlearn is timed from its own start by k-means, and from evenly spread quantiles, which suit these data and are
quicker. Its first frame has a free distribution, so its maximum may be higher by a unit or so.
"""

import functools
from collections.abc import Iterator

import fit_jobs
import numpy as np
from measure import Row, in_turns
from threadpoolctl import threadpool_limits

ROUNDS = 5
SAME_MAXIMUM = 3  # This is in units of the log-likelihood.
CASES = {  # Each has its levels, frames, noise in units of the levels' distance, and target.
    "2 levels, 10⁵ frames": (2, 10**5, 0.15, 1),
    "4 levels, 10⁴ frames": (4, 10**4, 0.15, None),
    "4 levels, 10⁵ frames": (4, 10**5, 0.15, 1),
    "2 overlapping levels, 10⁵ frames": (2, 10**5, 1.0, None),
    "4 overlapping levels, 10⁵ frames": (4, 10**5, 0.6, None),
}


def by_em(values: np.ndarray, n_levels: int, from_quantiles: bool) -> float:
    from hmmlearn.hmm import GaussianHMM

    model = GaussianHMM(n_levels, n_iter=5000, implementation="scaling", random_state=0)
    if from_quantiles:
        model.init_params = ""
        model.startprob_ = np.full(n_levels, 1 / n_levels)
        model.transmat_ = 0.9 * np.eye(n_levels) + 0.1 / n_levels
        model.means_ = np.quantile(values, (np.arange(n_levels) + 0.5) / n_levels)[:, None]
        model.covars_ = np.full((n_levels, 1), values.var() / n_levels**2)
    return model.fit(values[:, None]).monitor_.history[-1]


def by_rfssa(values: np.ndarray, n_levels: int) -> float:
    return fit_jobs.fit_signal(values, n_levels, intervals=False).log_likelihood


def rows() -> Iterator[Row]:
    import hmmlearn.hmm  # noqa: F401 (Its libraries must be loaded to be limited.)

    with threadpool_limits(1):
        for name, (n_levels, frames, noise, target) in CASES.items():
            values = fit_jobs.signal(n_levels, frames, noise)
            ours = functools.partial(by_rfssa, values, n_levels)
            peers = [functools.partial(by_em, values, n_levels, start) for start in (False, True)]
            maxima = np.array([peer() for peer in peers])
            found = ours()
            seconds = in_turns([ours, *peers], ROUNDS)
            yield Row.of(f"{name}: rfssa", seconds[0], "s")
            for start, theirs, maximum in zip(("its own start", "quantiles"), seconds[1:], maxima, strict=True):
                case = f"{name}: against hmmlearn from {start}"
                yield Row.of(case, theirs / seconds[0], "× as fast", at_least=target)
                yield Row(f"{case}, maximum above its", found - maximum, "", at_least=-SAME_MAXIMUM)
