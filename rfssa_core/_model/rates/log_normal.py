"""Rates whose logarithm is a Gaussian process.

Neither has an exact sampler. The process is drawn exactly at the multiples of ``step``, its *knots*, and is held in
between. The reactions are exact for that path. Holding keeps the distribution of c, and the error in its time
integral falls as step².
"""

import math
from typing import NoReturn

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._base.immutable import Arguments
from rfssa_core._model.distributions import ScipyDistribution
from rfssa_core._numerics import fractional_noise, quadrature

from .base import Modes, Rate, moves_continuously, with_start
from .code import Code, Path

_STEP_IN_CORRELATION_TIMES = 0.05  # This is the default step, unless log c has a variance above 1.
_LONGEST_PATH = 2**24  # A path with this many steps takes some gigabytes to draw.
_FIRST_STEPS = 4000  # A run with no set end starts with this many steps, and doubles them as needed.
_FARTHEST_NODE = 8  # Values beyond this many deviations carry no weight, and would swamp the others in rounding.

# $x is log c, less its mean. $origin is when the process began.
_HOLD = """
$c = math.exp($centre + $x)
$knot += 1.0
$due = $origin + $knot * $step
"""
_START_AUTOREGRESSION = """
$knot = 0.0
$origin = now
z, rng = random.normal(rng)
$x = $sigma * z"""
# From a given start the mean changes, so each knot is held from half a step before it, which keeps the error at step².
_START_GIVEN = """
$knot = 0.0
$origin = now - 0.5 * $step
$x = math.log($start) - $centre"""
_AUTOREGRESS = """
z, rng = random.normal(rng)
$x = $retention * $x + $innovation * z"""
_READ_PATH = """
$c = constants[int($path + $knot)]
$knot += 1.0
$due = $knot * $step
"""


class _LogNormal(Rate):
    """A rate for which log c has the mean ``_centre`` and the standard deviation ``_sigma``."""

    mean: float
    cv: float
    step: float
    _sigma: float
    _centre: float

    def __init__(self, mean: float, cv: float) -> None:
        self._set(mean=checks.positive("mean", mean), cv=checks.positive("cv", cv))
        variance = math.log1p(self.cv**2)
        self._set(_sigma=math.sqrt(variance), _centre=math.log(self.mean) - variance / 2)

    @property
    def w(self) -> ScipyDistribution:
        """The stationary distribution of the rate, as a frozen scipy.stats distribution."""
        from scipy import stats

        return stats.lognorm(self._sigma, scale=math.exp(self._centre))

    def _in_condition(self, name: str) -> NoReturn:
        """Refuse, since the process crosses a level many times between its knots, and sooner than they show."""
        raise moves_continuously(name)


class LogNormalOU(_LogNormal):
    """A log-normal rate constant, whose logarithm is an Ornstein–Uhlenbeck process.

    The process is drawn exactly at regular steps, and held in between.

    Parameters
    ----------
    mean : float
        The mean of c, per unit time.
    cv : float
        The coefficient of variation of c: its standard deviation over its mean.
    relaxation_rate : float
        The autocorrelation of log c is exp(−relaxation_rate × t). It is per unit time.
    step : float, optional
        The time for which c is held. The default is 0.05 / `relaxation_rate`, and less where log c has a variance
        above 1.
    start : float, optional
        The value of c at t = 0, from which it relaxes. The default is a draw from the stationary distribution. `solve`
        and `fit` describe stationary records, and refuse a rate with a start.

    Examples
    --------
    >>> rate = rf.LogNormalOU(mean=2, cv=0.3, relaxation_rate=0.1)
    >>> rate.step
    0.5
    """

    relaxation_rate: float
    start: float | None

    def __init__(
        self, mean: float, cv: float, relaxation_rate: float, *, step: float | None = None, start: float | None = None
    ) -> None:
        super().__init__(mean, cv)
        self._set(start=None if start is None else checks.positive("start", start))
        self._set(relaxation_rate=checks.positive("relaxation_rate", relaxation_rate))
        if step is None:
            self._set(step=_STEP_IN_CORRELATION_TIMES / (self.relaxation_rate * max(1, self._sigma**2)))
        else:
            self._set(step=checks.positive("step", step))

    def _arguments(self) -> Arguments:
        arguments = {"mean": self.mean, "cv": self.cv, "relaxation_rate": self.relaxation_rate, "step": self.step}
        return with_start(arguments, self.start)

    def _has_a_start(self) -> bool:
        return self.start is not None

    def _code(self, linear: bool, t_end: float) -> Code:
        decay = self.relaxation_rate * self.step
        constants = {
            "centre": self._centre,
            "sigma": self._sigma,
            "retention": math.exp(-decay),
            "innovation": self._sigma * math.sqrt(-math.expm1(-2 * decay)),
            "step": self.step,
        }
        return Code(
            start=(_START_AUTOREGRESSION if self.start is None else _START_GIVEN) + _HOLD,
            constants=with_start(constants, self.start),
            variables=("due", "knot", "x", "origin"),
            jump=_AUTOREGRESS + _HOLD,
        )

    def _modes(self, size: int, numbers: dict[str, float]) -> Modes:
        """Return the limit of a vanishing step, in Hermite polynomials. Degree k relaxes at k times the rate."""
        degrees = np.arange(size, dtype=float)
        nodes, vectors = quadrature.jacobi(np.zeros(size), np.sqrt(degrees[1:]))
        variance = np.log1p(numbers["cv"] ** 2)
        sigma = np.sqrt(variance)
        nodes = np.minimum(nodes.clip(-_FARTHEST_NODE), _FARTHEST_NODE + sigma)
        c = numbers["mean"] * np.exp(sigma * nodes - variance / 2)
        return Modes(c, -numbers["relaxation_rate"] * ((vectors.T * degrees) @ vectors), vectors[0])


class LogNormalLongMemory(_LogNormal):
    """A log-normal rate constant whose memory fades as a power of time.

    Its logarithm is fractional Gaussian noise: the change of a fractional Brownian motion over `correlation_time`.
    With x = t / `correlation_time` and H = `hurst`, the autocorrelation of log c is
    ``½(|x + 1|^2H − 2|x|^2H + |x − 1|^2H)``, which fades only as x^(2H − 2). The process is drawn exactly at regular
    steps, and held in between.

    Parameters
    ----------
    mean : float
        The mean of c, per unit time.
    cv : float
        The coefficient of variation of c: its standard deviation over its mean.
    hurst : float
        The Hurst exponent, from 0.5 to below 1. The nearer it is to 1, the longer the memory.
    correlation_time : float
        The time beyond which the power law holds, in the network's unit of time.
    step : float, optional
        The time for which c is held. It is shortened to divide `correlation_time`. The default is a twentieth of that,
        and less where log c has a variance above 1.

    Examples
    --------
    >>> rate = rf.LogNormalLongMemory(mean=924, cv=0.5, hurst=0.9, correlation_time=0.1)
    >>> rate.step
    0.005
    """

    _why_not_per_molecule = "each would need a whole path. Use LogNormalOU, or Conformers with many time scales."
    hurst: float
    correlation_time: float
    _window: int  # This is the number of steps in one correlation time.

    def __init__(
        self, mean: float, cv: float, hurst: float, correlation_time: float, *, step: float | None = None
    ) -> None:
        super().__init__(mean, cv)
        if not 0.5 <= checks.finite("hurst", hurst) < 1:
            raise ValueError(f"hurst must be at least 0.5 and below 1, got {hurst}")
        span = checks.positive("correlation_time", correlation_time)
        if step is None:
            steps = max(1, self._sigma**2) / _STEP_IN_CORRELATION_TIMES
        else:
            steps = span / checks.positive("step", step)
        window = math.ceil(steps * (1 - 1e-12))  # Rounding must not add a step.
        self._set(hurst=float(hurst), correlation_time=span, step=span / window, _window=window)

    def _code(self, linear: bool, t_end: float) -> Code:
        steps = t_end / self.step if t_end < math.inf else _FIRST_STEPS
        size = self._fast_size(self._window + 2 + steps)

        def for_run(run: int, rng: np.random.Generator) -> Code:
            return self._code_of_noise(fractional_noise.draw(self.hurst, size, rng), rng)

        return self._code_of_path(np.empty(0), Path(for_run=for_run))

    def _fast_size(self, size: float) -> int:
        """Return a length of at least ``size`` that suits the FFT, unless that is too long."""
        from scipy.fft import next_fast_len

        if size > _LONGEST_PATH:
            raise ValueError(
                f"a LogNormalLongMemory path may have {_LONGEST_PATH:,} steps, and this run needs {size:,.0f} steps of "
                f"{self.step:g}. Use a shorter run, or a longer step."
            )
        return next_fast_len(math.ceil(size), real=True)

    def _code_of_noise(self, noise: Floats, rng: np.random.Generator) -> Code:
        def extend() -> Code:
            self._fast_size(2 * noise.size)
            return self._code_of_noise(fractional_noise.doubled(self.hurst, noise, rng), rng)

        motion = np.concatenate([[0], np.cumsum(noise)])
        x = (motion[self._window :] - motion[: -self._window]) / self._window**self.hurst
        horizon = (x.size - 0.5) * self.step
        return self._code_of_path(np.exp(self._centre + self._sigma * x), Path(horizon, extend))

    def _code_of_path(self, values: Floats, path: Path) -> Code:
        return Code(
            start="$knot = 0.0" + _READ_PATH,
            constants={"step": self.step},
            tables={"path": values},
            variables=("due", "knot"),
            jump=_READ_PATH,
            path=path,
        )
