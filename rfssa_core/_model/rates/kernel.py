"""The user's own transition kernel, in either factorisation of f(τ, c₁ | c₀)."""

import math
import numbers
import warnings

import numpy as np

from rfssa_core._base import checks
from rfssa_core._base.immutable import Arguments
from rfssa_core._model.distributions import Distribution, ScipyDistribution
from rfssa_core._numerics import inversion
from rfssa_core._numerics.callbacks import Adapter, Callback, UserFunction

from .base import Rate, starting_from
from .code import Clock, Code, Move, UserFunctions

# For each signature, this is how the loop's (x, y, z, rng) reach the user's function.
_ADAPTERS: dict[str, Adapter] = {
    "sample(c0, tau, rng)": lambda f: lambda x, y, z, rng: f(x, y, rng),
    "mean(c0, tau)": lambda f: lambda x, y, z, rng: f(x, y),
    "sample(c0, rng)": lambda f: lambda x, y, z, rng: f(x, rng),
    "waiting_time(c0, c1, h, rng)": lambda f: lambda x, y, z, rng: f(x, y, z, rng),
}
_COMPLAINT = "one of the Kernel's functions failed, or returned a negative, infinite or NaN value"

# The user's mean is checked against this many draws. It may miss by so many standard errors, and by a share that
# leaves room for jumps too rare to appear among the draws.
_TRIAL_DRAWS = 1000
_ALLOWED_ERRORS = 6
_ALLOWED_SHARE = 0.01

_INVERT_HAZARD = """
if $h > 0.0:
    e, rng = random.exponential(rng)
    $covered, $fires, $panel = inversion.invert_panel($mean, $c, $h, tau, step, $panel, e, state, $workspace, generator)
    if not $covered >= step:
        step = $covered
        ended_by = $me if $fires else NOTHING
"""
_DRAW_AHEAD = """
$next = callbacks.call($sample, $c, 0.0, 0.0, generator)
$due = callbacks.call($waiting_time, $c, $next, $h, generator) if $h > 0.0 else math.inf
"""
_FIRE_WHEN_DUE = """
if not ($due >= 0.0 and 0.0 <= $next < math.inf):
    step = math.nan
elif $due - tau <= step:
    step = max($due - tau, 0.0)
    ended_by = $me
"""


class Kernel(Rate):
    """A transition kernel of your own, which moves the rate constant from c₀ to c₁ at every reaction event.

    The joint density of the waiting time τ and the new value can be given in either of the paper's two orders. For
    **τ first**, f(τ | c₀) · f(c₁ | τ, c₀), give `sample` and `mean`. The waiting time is then found by inverting
    ∫ h φ dτ = −log r numerically. For **c₁ first**, f(c₁ | c₀) · f(τ | c₁, c₀), give `sample` and `waiting_time`. If
    another reaction fires sooner, c still moves to c₁, and both are drawn again.

    ``rng`` is a `numpy.random.Generator`; use no other source of randomness. The functions are compiled by numba here,
    which fixes the values of the outside variables that they read.

    Parameters
    ----------
    initial : float or frozen scipy.stats distribution
        The first value of c, per unit time, or the distribution to draw it from.
    sample : callable
        ``sample(c0, tau, rng)`` for τ first, or ``sample(c0, rng)`` for c₁ first. It draws c₁.
    mean : callable, optional
        ``mean(c0, tau)`` is φ, the mean of what `sample` draws.
    waiting_time : callable, optional
        ``waiting_time(c0, c1, h, rng)`` draws the time to this rate's reaction, when h reactant combinations are
        present.
    compile : bool, default True
        Whether to compile the functions. If numba cannot, they run as Python, with a warning.

    Examples
    --------
    A rate that takes a small random step in its logarithm at every event:

    >>> def sample(c0, rng):
    ...     return c0**0.99 * np.exp(0.1 * rng.normal())
    >>> def waiting_time(c0, c1, h, rng):
    ...     return rng.exponential(1 / (h * c1))
    >>> rate = rf.Kernel(1.0, sample, waiting_time=waiting_time)
    """

    _why_not_per_molecule = "its hazard has no known bound. Use Metropolis, RandomJumps or Conformers."
    _initial: float | Distribution
    _functions: dict[str, UserFunction]
    _compile: bool
    _callbacks: dict[str, Callback]

    def __init__(
        self,
        initial: float | ScipyDistribution,
        sample: UserFunction,
        *,
        mean: UserFunction | None = None,
        waiting_time: UserFunction | None = None,
        compile: bool = True,
    ) -> None:
        if mean is not None and waiting_time is None:
            functions = {"sample(c0, tau, rng)": sample, "mean(c0, tau)": mean}
        elif waiting_time is not None and mean is None:
            functions = {"sample(c0, rng)": sample, "waiting_time(c0, c1, h, rng)": waiting_time}
        else:
            raise ValueError(
                "Kernel needs either sample(c0, tau, rng) with mean(c0, tau), "
                "or sample(c0, rng) with waiting_time(c0, c1, h, rng)"
            )
        if isinstance(initial, numbers.Real):
            initial = checks.non_negative("initial", initial)
            typical_c = initial
        else:
            initial = Distribution(initial, "initial")
            typical_c = float(initial.scipy.median())
        self._set(_initial=initial, _compile=bool(compile), _functions={}, _callbacks={})
        for signature, function in functions.items():
            _try_out(signature, function, typical_c)
            self._add(signature, function)
        if mean is not None:
            _check_mean(sample, mean, typical_c)

    def _add(self, signature: str, function: UserFunction) -> None:
        name = signature.partition("(")[0]
        callback = Callback(function, _ADAPTERS[signature], self._compile)
        self._functions[name] = function
        self._callbacks[name] = callback
        if callback.why_not_compiled:
            warnings.warn(
                f"numba cannot compile the Kernel's {signature}, so it runs as Python, far more slowly "
                f"({callback.why_not_compiled}). Pass compile=False to silence this.",
                stacklevel=3,
            )

    def _arguments(self) -> Arguments:
        return {"initial": self._initial, "compile": self._compile, **self._functions}

    def _code(self, linear: bool, t_end: float) -> Code:
        if isinstance(self._initial, Distribution):
            code = starting_from(self._initial)
        else:
            code = Code(start="$c = $initial", constants={"initial": self._initial})
        if "mean" in self._callbacks:
            code.start += "\n$panel = 1.0"
            code.variables = ("panel",)
            code.user = UserFunctions(self._callbacks, workspace=inversion.WORKSPACE, complaint=_COMPLAINT)
            code.clock = Clock(propose=_INVERT_HAZARD)
            code.move = Move("$c = callbacks.call($sample, $c, tau, 0.0, generator)")
        else:
            code.variables = ("next", "due")
            code.user = UserFunctions(self._callbacks, complaint=_COMPLAINT)
            code.clock = Clock(propose=_FIRE_WHEN_DUE, exclusive=True, after_event=_DRAW_AHEAD)
            code.move = Move("$c = $next")
        return code


def _try_out(signature: str, function: UserFunction, c0: float) -> None:
    """Call the function once as Python, where a mistake gives a readable error."""
    short_wait = 0.1 / (c0 or 1.0)
    second_argument = c0 if signature.startswith("waiting_time") else short_wait
    try:
        float(_ADAPTERS[signature](function)(c0, second_argument, 1.0, np.random.default_rng(0)))
    except Exception as error:
        raise ValueError(f"the Kernel's {signature} failed on a trial call with c0 = {c0:g}: {error!r}") from error


def _check_mean(sample: UserFunction, mean: UserFunction, c0: float) -> None:
    """Warn of a mean that is not the mean of the draws, since it gives plausible but wrong waiting times."""
    rng = np.random.default_rng(0)
    for tau in (0.1 / (c0 or 1.0), 1.0 / (c0 or 1.0)):
        draws = np.array([sample(c0, tau, rng) for _ in range(_TRIAL_DRAWS)], dtype=float)
        claimed = mean(c0, tau)
        allowed = _ALLOWED_ERRORS * draws.std() / math.sqrt(_TRIAL_DRAWS) + _ALLOWED_SHARE * abs(claimed)
        if abs(draws.mean() - claimed) > allowed:
            warnings.warn(
                f"the Kernel's mean({c0:g}, {tau:g}) is {claimed:g}, but {_TRIAL_DRAWS} draws of sample average "
                f"{draws.mean():g}. Waiting times are wrong unless mean is the mean of sample.",
                stacklevel=3,
            )
            return
