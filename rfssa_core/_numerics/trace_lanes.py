"""The forward and backward algorithms of a sparse hidden Markov chain, for eight traces side by side.

Each trace is a lane of the vectors, so every array but the chain's has a last axis of 8. In one frame the chain follows
a *link* from one phase to another, and emits from that link's *component*. A component's density is the exponential of
a weighted sum of *features*, each of which is the product of two columns of the data.

The functions share these arguments:

    columns        [frame, column, lane]       the data; the last column is the frame's density as an outlier
    pairs          [feature, 2]                the columns whose product is each feature
    outlier_share                              the probability that a frame is an outlier
    links          [link, 2]                   the phase at the other end of each link, and its component
    ends           [phase + 1]                 where each phase's links start in ``links``
    chances        [link]                      the probability of each link
    before         [frame, phase, lane]        the distribution at the start of each frame, given the frames before
    weights        [frame, component, lane]    each component's density, without the outliers
    densities      [frame, lane]               each frame's density, given the frames before
    work                                       room for a vector per feature, component and phase

A frame that is missing, or lies beyond a trace's end, has zeros in every column. It then has the density 1.
"""

from rfssa_core._base.arrays import Floats, Integers

from . import inlined, jitable, vector_math
from .vectors import absolute, full, load, multiply_add, select, store

LANES = 8

# Numbers are held above these, because arithmetic on subnormal numbers is slow. It also lets a trace recover from a
# frame that no state could have made.
_LOWEST_EXPONENT = -230.0
_LEAST_PROBABILITY = 1e-150


@inlined
def _features(columns: Floats, frame: int, pairs: Integers, work: Floats) -> None:
    at = frame * columns.shape[1]
    for f in range(len(pairs)):
        store(work, 8 * f, load(columns, 8 * (at + pairs[f, 0]), 8) * load(columns, 8 * (at + pairs[f, 1]), 8))


@jitable
def forward(
    columns: Floats,
    pairs: Integers,
    outlier_share: float,
    coefficients: Floats,
    links: Integers,
    ends: Integers,
    chances: Floats,
    before: Floats,
    weights: Floats,
    densities: Floats,
    work: Floats,
) -> None:
    """Fill in ``weights``, ``densities`` and ``before``, which has one more row than the frames and starts filled.

    The links are in the order of the phases that they lead to. ``coefficients`` is [component, feature, lane].
    """
    n_features = len(pairs)
    n_components = weights.shape[1]
    n_phases = before.shape[1]
    for t in range(len(columns)):
        _features(columns, t, pairs, work)
        as_outlier = load(columns, 8 * ((t + 1) * columns.shape[1] - 1), 8) * outlier_share
        for c in range(n_components):
            exponent = full(0.0, 8)
            for f in range(n_features):
                exponent = multiply_add(load(coefficients, 8 * (c * n_features + f), 8), load(work, 8 * f, 8), exponent)
            weight = vector_math.exp(select(exponent < _LOWEST_EXPONENT, _LOWEST_EXPONENT, exponent))
            store(weights, 8 * (t * n_components + c), weight)
            store(work, 8 * (n_features + c), weight + as_outlier)

        density = full(0.0, 8)
        for phase in range(n_phases):
            arriving = full(0.0, 8)
            for link in range(ends[phase], ends[phase + 1]):
                source = load(before, 8 * (t * n_phases + links[link, 0]), 8)
                arriving = multiply_add(
                    source * chances[link], load(work, 8 * (n_features + links[link, 1]), 8), arriving
                )
            store(before, 8 * ((t + 1) * n_phases + phase), arriving)
            density = density + arriving
        store(densities, 8 * t, density)
        scale = 1.0 / density
        for at in range((t + 1) * n_phases, (t + 2) * n_phases):
            share = load(before, 8 * at, 8) * scale
            store(before, 8 * at, select(absolute(share) < _LEAST_PROBABILITY, _LEAST_PROBABILITY, share))


@jitable
def backward(
    columns: Floats,
    pairs: Integers,
    outlier_share: float,
    links: Integers,
    ends: Integers,
    chances: Floats,
    before: Floats,
    weights: Floats,
    densities: Floats,
    work: Floats,
    later: Floats,
    by_link: Floats,
    sums: Floats,
    by_outlier_share: Floats,
) -> None:
    """Add up the slopes of the log-likelihood, and turn ``before`` and ``weights`` into posterior probabilities.

    The links are in the order of the phases that they leave. ``later`` [phase, lane] is the relative likelihood of all
    later frames, and is carried backwards. ``by_link`` [link, lane] gains the slopes in the chances. ``sums``
    [component, feature, lane] gains the features of the frames that each component made.
    """
    n_features = len(pairs)
    n_components = weights.shape[1]
    n_phases = before.shape[1]
    # These are the places in ``work`` of each component's whole density, of the slope in that, and of ``later``.
    whole = n_features
    slope = whole + n_components
    ahead = slope + n_components
    for t in range(len(columns) - 1, -1, -1):
        _features(columns, t, pairs, work)
        outlier_density = load(columns, 8 * ((t + 1) * columns.shape[1] - 1), 8)
        for c in range(n_components):
            weight = load(weights, 8 * (t * n_components + c), 8)
            store(work, 8 * (whole + c), multiply_add(outlier_density, outlier_share, weight))
            store(work, 8 * (slope + c), full(0.0, 8))
        scale = 1.0 / load(densities, 8 * t, 8)
        for phase in range(n_phases):
            store(work, 8 * (ahead + phase), load(later, 8 * phase, 8) * scale)

        for phase in range(n_phases):
            source = load(before, 8 * (t * n_phases + phase), 8)
            leaving = full(0.0, 8)
            for link in range(ends[phase], ends[phase + 1]):
                c = links[link, 1]
                target = load(work, 8 * (ahead + links[link, 0]), 8)
                weighed = target * load(work, 8 * (whole + c), 8)
                leaving = multiply_add(weighed, chances[link], leaving)
                store(by_link, 8 * link, multiply_add(source, weighed, load(by_link, 8 * link, 8)))
                store(
                    work, 8 * (slope + c), multiply_add(source * chances[link], target, load(work, 8 * (slope + c), 8))
                )
            store(later, 8 * phase, select(absolute(leaving) < _LEAST_PROBABILITY, 0.0, leaving))
            store(before, 8 * (t * n_phases + phase), source * leaving)

        for c in range(n_components):
            by_density = load(work, 8 * (slope + c), 8)
            made = by_density * load(weights, 8 * (t * n_components + c), 8)
            for f in range(n_features):
                at = 8 * (c * n_features + f)
                store(sums, at, multiply_add(made, load(work, 8 * f, 8), load(sums, at, 8)))
            store(by_outlier_share, 0, multiply_add(by_density, outlier_density, load(by_outlier_share, 0, 8)))
            store(weights, 8 * (t * n_components + c), by_density * load(work, 8 * (whole + c), 8))
