"""What a frame looks like in each component, given its trace's own *effects*, such as a gain and an offset.

Both distributions here are exponential families. So the passes need only the coefficients of some features of a frame,
and the slopes need only the sums of those features. Effects are [trace, effect], and are zero in a typical trace.
"""

import abc
import math
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.observations.gaussian import outlier_density
from rfssa_core._base.arrays import Floats, Integers
from rfssa_core._numerics import dual

GAIN = 0  # In both families, the first effect is the logarithm of the gain.

_FARTHEST = 1e5  # A frame that lies more spreads than this from the centre is an outlier by any measure.
_LEAST_OUTLIER_DENSITY = 1e-60
_LEAST_MEAN_COUNT = 1e-12


class Looks(NamedTuple):
    """The components, as they are in a typical trace."""

    means: Floats  # This is [component, channel]. The gain multiplies it.
    covariances: Floats | None = None  # This is [component, channel, channel], for a signal.
    bridging: Floats | float = 0.0  # Blur adds this to the covariances. The square of the gain multiplies it.
    background: Floats | float = 0.0  # This is the part of each channel's mean that the gain does not multiply.
    outlier_share: float = 0.0

    def plain(self) -> "Looks":
        return Looks(*map(dual.value_of, self))


class Score(NamedTuple):
    """The slopes of each trace's log-likelihood in its effects, and their information if the states were seen."""

    slopes: Floats
    information: Floats


class _Pulls(NamedTuple):
    """For each trace and component: its frames, and the slopes of their log-likelihood in its mean and covariance."""

    frames: Floats
    precisions: Floats
    on_means: Floats
    on_covariances: Floats


class Emission(abc.ABC):
    """``sums`` is [trace, component, feature]. The first feature is 1 for every frame that was recorded."""

    n_effects: int
    pairs: Integers  # These are the two columns whose product is each feature.
    log_scale = 0.0  # Each frame's density is this much higher in the data's own unit.

    @abc.abstractmethod
    def columns(self, frames: Floats) -> Floats:
        """Return them for recorded frames, [frame, channel], in the form that ``trace_lanes`` describes."""

    @abc.abstractmethod
    def coefficients(self, looks: Looks, effects: Floats) -> Floats:
        """Return those of the features, [trace, component, feature]."""

    @abc.abstractmethod
    def score(self, looks: Looks, effects: Floats, sums: Floats) -> Score: ...

    @abc.abstractmethod
    def slopes(self, looks: Looks, effects: Floats, sums: Floats) -> Floats | float:
        """Return those of the log-likelihood through the looks, which hold dual numbers."""

    @abc.abstractmethod
    def expected(self, looks: Looks, effects: Floats) -> Floats:
        """Return the means in the data's own unit, [trace, component, channel]."""

    @abc.abstractmethod
    def survivals(self, looks: Looks, effects: Floats, frames: Floats, uniforms: Floats) -> Floats:
        """Return each component's probability of a greater value than each frame of one trace."""

    @abc.abstractmethod
    def draw(self, looks: Looks, effects: Floats, rng: np.random.Generator) -> Floats:
        """Draw a frame from each component, for one trace."""

    def shifts(self, one: Floats, other: Floats) -> list[Floats]:
        """Return changes of the effects that would make the mean of one level look like another's."""
        ratio = other.sum() / one.sum() if one.sum() else 0.0
        return [math.log(ratio) * np.eye(self.n_effects)[GAIN]] if ratio > 0 else []


class GaussianEmission(Emission):
    """A frame is gain × mean + background + offset + own noise × a normal deviate, in units of the ``spread``.

    The effects are the logarithms of the gain and of the own noise, and then the offset of each channel.
    """

    NOISE = 1
    OFFSETS = slice(2, None)

    def __init__(self, centre: Floats, spread: Floats) -> None:
        self._centre = centre
        self._spread = spread
        self.n_effects = 2 + centre.size
        self._first, self._second = np.triu_indices(1 + centre.size)
        self.pairs = np.column_stack([self._first, self._second])
        self.log_scale = -float(np.log(spread).sum())

    def columns(self, frames: Floats) -> Floats:
        x = ((frames - self._centre) / self._spread).clip(-1e30, 1e30)
        return np.column_stack(
            [np.ones(len(x)), x.clip(-_FARTHEST, _FARTHEST), outlier_density(x).clip(_LEAST_OUTLIER_DENSITY)]
        )

    def coefficients(self, looks: Looks, effects: Floats) -> Floats:
        means = self._means(looks, effects)
        covariances = np.add(*self._covariances(looks, effects))
        precisions = np.linalg.inv(covariances)
        pulls = (precisions @ means[..., None])[..., 0]
        n_channels = self._centre.size
        log_widths = np.log(np.linalg.cholesky(covariances).diagonal(axis1=2, axis2=3)).sum(axis=2)
        peaks = np.log1p(-looks.outlier_share) - n_channels / 2 * math.log(2 * math.pi) - log_widths
        # The exponent is a quadratic form in the columns (1, x).
        form = np.empty((*means.shape[:2], 1 + n_channels, 1 + n_channels))
        form[..., 0, 0] = peaks - (pulls * means).sum(axis=2) / 2
        form[..., 0, 1:] = pulls / 2
        form[..., 1:, 1:] = -precisions / 2
        return form[..., self._first, self._second] * np.where(self._first == self._second, 1, 2)

    def score(self, looks: Looks, effects: Floats, sums: Floats) -> Score:
        found = self._pulls(looks, effects, sums)
        n_channels = self._centre.size
        # This holds the slope of each mean in each effect, [trace, component, channel, effect].
        moves = np.zeros((*found.on_means.shape, self.n_effects))
        moves[..., GAIN] = np.exp(effects[:, GAIN, None, None]) * looks.means
        moves[..., self.OFFSETS] = np.eye(n_channels)
        weighed = (found.frames[..., None, None] * found.precisions @ moves).reshape(len(effects), -1, self.n_effects)
        moves = moves.reshape(weighed.shape)
        slopes = (found.on_means.reshape(len(effects), 1, -1) @ moves)[:, 0]
        for effect, part in zip((self.NOISE, GAIN), self._covariances(looks, effects), strict=True):
            slopes[:, effect] += 2 * (found.on_covariances * part).sum(axis=(1, 2, 3))
        information = moves.mT @ weighed
        information[:, self.NOISE, self.NOISE] = 2 * n_channels * found.frames.sum(axis=1)
        return Score(slopes, information)

    def slopes(self, looks: Looks, effects: Floats, sums: Floats) -> Floats | float:
        plain = looks.plain()
        found = self._pulls(plain, effects, sums)
        gains = np.exp(effects[:, GAIN])
        noises = np.exp(effects[:, self.NOISE])
        slopes = dual.slopes_through(looks.means, np.tensordot(gains, found.on_means, 1))
        slopes += dual.slopes_through(looks.background, found.on_means.sum(axis=(0, 1)))
        slopes += dual.slopes_through(looks.covariances, np.tensordot(noises**2, found.on_covariances, 1))
        slopes += dual.slopes_through(looks.bridging, np.tensordot(gains**2, found.on_covariances, 1))
        return slopes + dual.slopes_through(looks.outlier_share, -found.frames.sum() / (1 - plain.outlier_share))

    def expected(self, looks: Looks, effects: Floats) -> Floats:
        return self._centre + self._spread * self._means(looks, effects)

    def survivals(self, looks: Looks, effects: Floats, frames: Floats, uniforms: Floats) -> Floats:
        """Return them along the line in which the first two components differ."""
        from scipy.special import ndtr

        line = looks.means[1] - looks.means[0] if len(looks.means) > 1 else np.ones(self._centre.size)
        line = line * np.sign(line[0])
        deviations = np.sqrt(np.add(*self._covariances(looks, effects[None])) @ line @ line)[0]
        x = (frames - self._centre) / self._spread
        return ndtr((self._means(looks, effects[None])[0] @ line - (x @ line)[:, None]) / deviations)

    def draw(self, looks: Looks, effects: Floats, rng: np.random.Generator) -> Floats:
        assert looks.covariances is not None
        shape = looks.means.shape
        noise = (np.linalg.cholesky(looks.covariances) @ rng.normal(size=(*shape, 1)))[..., 0]
        x = self._means(looks, effects[None])[0] + np.exp(effects[self.NOISE]) * noise
        is_outlier = rng.random((len(x), 1)) < looks.outlier_share
        return self._centre + self._spread * np.where(is_outlier, rng.standard_cauchy(shape), x)

    def shifts(self, one: Floats, other: Floats) -> list[Floats]:
        return [*super().shifts(one, other), np.concatenate([[0, 0], other - one])]

    def _means(self, looks: Looks, effects: Floats) -> Floats:
        offsets = effects[:, None, self.OFFSETS] + looks.background - self._centre / self._spread
        return np.exp(effects[:, GAIN, None, None]) * looks.means + offsets

    def _covariances(self, looks: Looks, effects: Floats) -> tuple[Floats, Floats]:
        """Return the part from the noise and the part from the blur, each [trace, component, channel, channel]."""
        squares = np.exp(2 * effects)[:, :, None, None, None]
        return squares[:, self.NOISE] * looks.covariances, squares[:, GAIN] * looks.bridging

    def _pulls(self, looks: Looks, effects: Floats, sums: Floats) -> _Pulls:
        size = 1 + self._centre.size
        raw = np.empty((*sums.shape[:2], size, size))
        raw[..., self._first, self._second] = raw[..., self._second, self._first] = sums
        means = self._means(looks, effects)
        frames = raw[..., 0, 0]
        residuals = raw[..., 0, 1:] - frames[..., None] * means
        scatter = raw[..., 1:, 1:] - raw[..., 1:, :1] * means[..., None, :] - means[..., None] * residuals[..., None, :]
        covariances = np.add(*self._covariances(looks, effects))
        precisions = np.linalg.inv(covariances)
        excess = scatter - frames[..., None, None] * covariances
        return _Pulls(
            frames, precisions, (precisions @ residuals[..., None])[..., 0], precisions @ excess @ precisions / 2
        )


class PoissonEmission(Emission):
    """Each channel's count is Poisson, with the mean gain × mean + own background.

    The effects are the logarithms of the gain, and of the own background over the typical one.
    """

    BACKGROUND = 1
    n_effects = 2

    def __init__(self, n_channels: int) -> None:
        self.pairs = np.column_stack([np.zeros(n_channels + 2, dtype=int), np.arange(n_channels + 2)])

    def columns(self, frames: Floats) -> Floats:
        from scipy.special import gammaln

        return np.column_stack([np.ones(len(frames)), frames, gammaln(frames + 1).sum(axis=1), np.zeros(len(frames))])

    def coefficients(self, looks: Looks, effects: Floats) -> Floats:
        means = self.expected(looks, effects)
        totals = means.sum(axis=2, keepdims=True)
        return np.concatenate([-totals, np.log(means), np.full_like(totals, -1)], axis=2)

    def score(self, looks: Looks, effects: Floats, sums: Floats) -> Score:
        moves = np.stack(np.broadcast_arrays(*self._parts(looks, effects)), axis=-1).reshape(len(effects), -1, 2)
        means = self.expected(looks, effects)
        slopes = (self._pulls(means, sums).reshape(len(effects), 1, -1) @ moves)[:, 0]
        return Score(slopes, (moves * (sums[..., :1] / means).reshape(len(effects), -1, 1)).mT @ moves)

    def slopes(self, looks: Looks, effects: Floats, sums: Floats) -> Floats | float:
        pulls = self._pulls(self.expected(looks.plain(), effects), sums)
        slopes = dual.slopes_through(looks.means, np.tensordot(np.exp(effects[:, GAIN]), pulls, 1))
        return slopes + dual.slopes_through(looks.background, np.exp(effects[:, self.BACKGROUND]) @ pulls.sum(axis=1))

    def expected(self, looks: Looks, effects: Floats) -> Floats:
        light, background = self._parts(looks, effects)
        return (light + background).clip(_LEAST_MEAN_COUNT)

    def survivals(self, looks: Looks, effects: Floats, frames: Floats, uniforms: Floats) -> Floats:
        """Return those of the first channel."""
        from scipy import stats

        counts, which = np.unique(frames[:, 0], return_inverse=True)
        distribution = stats.poisson(self.expected(looks, effects[None])[0, :, 0])
        return distribution.sf(counts[:, None])[which] + uniforms[:, None] * distribution.pmf(counts[:, None])[which]

    def draw(self, looks: Looks, effects: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(self.expected(looks, effects[None])[0]).astype(float)

    def _parts(self, looks: Looks, effects: Floats) -> tuple[Floats, Floats]:
        factors = np.exp(effects)[:, :, None, None]
        return factors[:, GAIN] * looks.means, factors[:, self.BACKGROUND] * looks.background

    @staticmethod
    def _pulls(means: Floats, sums: Floats) -> Floats:
        """Return the slopes of the log-likelihood in the means."""
        return sums[..., 1:-1] / means - sums[..., :1]
