"""The classes of model that can be fitted: their parameters, bounds and starting values."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfssa_core._analysis.request import Values
from rfssa_core._analysis.solver.chain import stationary
from rfssa_core._base import checks
from rfssa_core._model.distributions import gamma
from rfssa_core._model.rates.base import Rate
from rfssa_core._model.rates.conformers import Conformers, as_arrays, from_numbers
from rfssa_core._model.rates.constant import Constant
from rfssa_core._model.rates.gamma_diffusion import GammaDiffusion
from rfssa_core._model.rates.metropolis import Metropolis
from rfssa_core._model.rates.quasi_static import QuasiStatic
from rfssa_core._model.rates.random_jumps import RandomJumps
from rfssa_core._numerics import dual

CLASSES = {kind.__name__: kind for kind in (Constant, QuasiStatic, GammaDiffusion, RandomJumps, Conformers, Metropolis)}

SHAPE_BOUNDS = (0.03, 1e4)  # Beyond these, a gamma distribution is too skewed to resolve, or as good as constant.
_MOST_CONFORMERS = 5  # Their parameters grow as the square of their number.
_BASIS_SIZES = (16, 24, 32, 48, 64, 96, 128)

# The starts cover strong to weak disorder, and memory from a thousand turnovers down to a tenth of one.
_SHAPES = (0.7, 2.0, 6.0, 30.0)
_SPEEDS = (1e-3, 1e-2, 0.1, 1.0, 10.0)
# For conformers, they cover these ratios of the fastest to the slowest, with even and uneven occupancies.
_RATIOS = (2, 6, 30)
_TILTS = (1, 2)


@dataclass(frozen=True)
class Family:
    """A class of model. Bounds and starts are for a typical rate of 1, and ``rate_power`` says how they scale."""

    name: str
    bounds: dict[str, tuple[float, float]]
    build: Callable[[Values], Rate | Constant]
    starts: list[Values]
    has_memory: bool = True
    sizes: tuple[int, ...] = (1,)
    by_moments: bool = False
    standard_form: Callable[[Values], Values] = dict

    def mean_rate(self, values: Values) -> float:
        if "a" in values:
            return values["a"] * values["b"]
        if "rate" in values:
            return values["rate"]
        rates, switching = as_arrays(values, math.isqrt(len(self.bounds)))
        generator = switching - switching.sum(axis=1) * np.eye(rates.size)
        return stationary(generator / dual.value_of(switching).max(), np.ones(rates.size)) @ rates  # type: ignore[return-value]


def rate_power(name: str) -> int:
    """Return the power of 1/s in a parameter's unit."""
    return {"a": 0, "epsilon_rate": 2}.get(name, 1)


def family_of(model: object, conformers: int, width: str) -> Family:
    """Return the family of a class of model, or refuse it."""
    if model is Constant:
        return Family("constant", {"rate": (1e-6, 1e6)}, lambda v: Constant(v["rate"]), [{"rate": 1}], has_memory=False)
    if model is QuasiStatic:
        return _gamma_family("quasi-static gamma", None, lambda v: QuasiStatic(gamma(v["a"], v["b"])))
    if model is GammaDiffusion:
        return _gamma_family(
            "gamma diffusion", "relaxation_rate", lambda v: GammaDiffusion(v["a"], v["b"], v["relaxation_rate"])
        )
    if model is RandomJumps:
        return _gamma_family("random jumps", "jump_rate", lambda v: RandomJumps(gamma(v["a"], v["b"]), v["jump_rate"]))
    if model is Conformers:
        count = checks.count("conformers", conformers, 2)
        if count > _MOST_CONFORMERS:
            raise ValueError(f"at most {_MOST_CONFORMERS} conformers can be fitted, got {conformers}")
        return _conformer_family(count)
    if model is Metropolis:
        if width not in ("epsilon", "epsilon_rate"):
            raise ValueError(f"width must be 'epsilon' or 'epsilon_rate', got {width!r}")
        name = "Metropolis, fixed ε" if width == "epsilon" else "Metropolis, time-dependent"
        return _gamma_family(name, width, _build_metropolis, by_moments=True)
    raise ValueError(f"model must be one of the classes {', '.join(f'rf.{name}' for name in CLASSES)}; got {model!r}")


def _build_metropolis(values: Values) -> Metropolis:
    return Metropolis(gamma(values["a"], values["b"]), values.get("epsilon"), epsilon_rate=values.get("epsilon_rate"))


def _gamma_family(name: str, speed: str | None, build: Callable[[Values], Rate], by_moments: bool = False) -> Family:
    """Return a family with a gamma distribution. ``speed`` names the parameter that says how fast c changes."""
    bounds = {"a": SHAPE_BOUNDS, "b": (1e-7, 1e6)}
    starts = [{"a": a, "b": 1 / a} for a in _SHAPES]
    if speed is not None:
        bounds[speed] = (1e-6, 1e5)
        # Like the white squares of a chessboard, half of the grid still lies next to every point of it.
        starts = [start | {speed: value} for i, start in enumerate(starts) for value in _SPEEDS[i % 2 :: 2]]
    return Family(name, bounds, build, starts, has_memory=speed is not None, sizes=_BASIS_SIZES, by_moments=by_moments)


def _conformer_family(count: int) -> Family:
    states = range(count)
    pairs = list(itertools.permutations(states, 2))

    def slowest_first(values: Values) -> Values:
        old = sorted(states, key=lambda i: values[f"rate_{i}"])
        rates = {f"rate_{i}": values[f"rate_{old[i]}"] for i in states}
        transitions = {f"transition_{i}_{j}": values[f"transition_{old[i]}_{old[j]}"] for i, j in pairs}
        return values | rates | transitions

    starts = []
    for (i_ratio, ratio), (i_speed, speed) in itertools.product(enumerate(_RATIOS), enumerate(_SPEEDS[:-1])):
        tilt = _TILTS[(i_ratio + i_speed) % 2]
        # The typical rate lies a little above the middle, since slow conformers weigh more in the mean dwell.
        rates = {f"rate_{i}": ratio ** (i / (count - 1) - 0.6) for i in states}
        transitions = {f"transition_{i}_{j}": speed / count * tilt ** (j - i) for i, j in pairs}
        starts.append(rates | transitions)
    bounds = {f"rate_{i}": (1e-6, 1e5) for i in states} | {f"transition_{i}_{j}": (1e-7, 1e5) for i, j in pairs}
    return Family(f"{count} conformers", bounds, lambda v: from_numbers(v, count), starts, standard_form=slowest_first)
