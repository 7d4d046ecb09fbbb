"""A class of model in the one-step or the Michaelis–Menten scheme: its parameters, and where the search starts."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.observations.dwells import recorded_series, simulate_dwells
from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._analysis.request import Level, Request, Values
from rfssa_core._analysis.solver.chain import Moments, Spectrum, of_mixture
from rfssa_core._analysis.solver.kernels import PaperKernel, kernel_chain
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._model.enzyme import Binding, Enzyme, as_enzyme
from rfssa_core._model.network import Network
from rfssa_core._model.rates.base import Rate
from rfssa_core._model.rates.constant import Constant
from rfssa_core._numerics import dual, quadrature

from .families import CLASSES, family_of, rate_power
from .problem import Problem

# Any two of these fix the third, by K = (k₋₁ + ⟨c⟩)/k₁. Data fix K best, so it comes first.
BINDING = ("michaelis_constant", "k_minus1", "k1")

# The penalty for a mean rate above its cap is this steep, per dwell. The cap is then passed by well under 0.1%.
_STEEPNESS = 300

# The searches start with k₋₁ at these multiples of the catalytic rate: for tight binding, and for rapid equilibrium.
_UNBINDING_RATIOS = (0.5, 20.0)


class _Typical(NamedTuple):
    """Rough values, from the mean dwells."""

    rate: float
    michaelis_constant: float


class BuiltIn(Problem):
    data: DwellTimes

    def __init__(self, data: DwellTimes, request: Request) -> None:
        self.data = data
        self.request = request
        self._family = family_of(CLASSES[request.model], request.conformers, request.width)
        self._binds = request.scheme == "michaelis_menten"
        self.name = self._family.name
        self.has_memory = self._family.has_memory
        self.sizes = self._family.sizes
        self.by_moments = self._family.by_moments

        if self._binds and not data.levels:
            raise ValueError("the Michaelis–Menten scheme needs substrate levels: pass {level: times}, or substrate=")
        self.names = [*self._family.bounds, *BINDING] if self._binds else list(self._family.bounds)
        for name in request.fixed:
            if name not in self.names:
                raise ValueError(f"cannot fix unknown parameter {name!r}. {checks.choices(name, self.names)}")
        if request.fixed.keys() >= set(BINDING):
            raise ValueError("fix at most two of k1, k_minus1 and michaelis_constant, since they fix the third")
        self.free = self.coordinates()

        self.instrument = Instrument.of(request.instrument)
        self.records, self.notes = recorded_series(data, self.instrument, request.censored, by_level=self._binds)
        if len(data.levels) > 1 and not self._binds:
            self.notes.append("the one-step scheme ignores the substrate levels")

    def coordinates(self, including: str | None = None) -> list[str]:
        fixed = self.request.fixed
        names = [name for name in self._family.bounds if name not in fixed]
        if not self._binds:
            return names
        # Beside k₁, a free K could ask for a negative k₋₁, so k₋₁ is then preferred.
        preference = BINDING[::-1] if "k1" in fixed or including == "k1" else BINDING
        binding = [name for name in preference if name not in fixed]
        binding.sort(key=lambda name: name != including)
        return names + binding[:-1]  # The last follows from the others.

    def values(self, names: list[str], x: Floats) -> Values:
        values = self.request.fixed | dict(zip(names, dual.as_list(np.exp(x)), strict=True))
        if self._binds:
            mean_rate = self._family.mean_rate(values)
            if "k_minus1" not in values:
                values["k_minus1"] = max(values["michaelis_constant"] * values["k1"] - mean_rate, 0.0)
            elif "k1" not in values:
                values["k1"] = (values["k_minus1"] + mean_rate) / values["michaelis_constant"]
            else:
                values["michaelis_constant"] = (values["k_minus1"] + mean_rate) / values["k1"]
        return {name: values[name] if dual.is_dual(x) else float(values[name]) for name in self.names}

    def bounds(self, names: list[str]) -> Floats:
        rate, michaelis = self._typical
        limits = {name: np.multiply(pair, rate ** rate_power(name)) for name, pair in self._family.bounds.items()}
        limits["k_minus1"] = rate * np.array([1e-4, 1e4])
        limits["k1"] = rate / michaelis * np.array([1e-4, 1e4])
        limits["michaelis_constant"] = michaelis * np.array([1e-5, 1e4])
        return np.log([limits[name] for name in names]).reshape(-1, 2).T

    def unit(self, name: str) -> str:
        if name == "k1":
            return "1/s per unit of substrate"
        if name == "michaelis_constant":
            return "substrate"
        return ["", "1/s", "1/s²"][rate_power(name)]

    def standard_form(self, values: Values) -> Values:
        if self.request.fixed.keys() & self._family.bounds.keys():  # The user has said which conformer is which.
            return values
        return self._family.standard_form(values)

    def starts(self) -> list[Floats]:
        points = []
        for start in self._family.starts:
            for ratio in _UNBINDING_RATIOS:
                values = self._scaled_start(start, ratio)
                points.append(tuple(values[name] for name in self.free))
        bounds = self.bounds(self.free)
        return [np.log(np.array(point)).clip(*bounds) for point in dict.fromkeys(points)]

    def chain(self, values: Values, level: Level, size: int) -> Spectrum | Moments:
        """Return the chain as a perfect instrument would see it."""
        binding = Binding() if level is None else Binding(values["k1"] * level, values["k_minus1"])
        if self.by_moments:
            kernel = self.model(values)
            assert isinstance(kernel, PaperKernel)
            return kernel_chain(kernel, binding, size)
        if self.request.model == "QuasiStatic":  # Values of c far below one over the longest dwell all look alike.
            rule = quadrature.condensed_gamma(values["a"], values["b"], size, floor=1 / self._longest[level])
            return of_mixture(*rule, binding)
        setting = {f"c.{name}": value for name, value in values.items()}
        setting |= values | {"c": values.get("rate", 0.0), "S": level or 0.0}
        return self._scheme.matrices(setting, size).spectrum()

    def chains(self, values: Values, size: int) -> dict[Level, Spectrum]:
        found = {}
        for level in self.records:
            chain = self.chain(values, level, size)
            assert isinstance(chain, Spectrum)  # The others are fitted by their moments.
            found[level] = self.instrument.observe(chain)
        return found

    def penalty(self, values: Values) -> float:
        """Return one where K and k₁ are both held, and ⟨c⟩ passes K·k₁. A search can follow that, but not a wall."""
        if not self._binds or values["k_minus1"] > 0:
            return 0.0
        excess = np.log(self._family.mean_rate(values) / (values["michaelis_constant"] * values["k1"]))
        return _STEEPNESS * self.count * excess * excess

    def has_wall(self, names: list[str]) -> bool:
        return self._binds and "k_minus1" not in (*names, *self.request.fixed)

    def title(self) -> str:
        return "Michaelis–Menten scheme" if self._binds else "one-step scheme"

    def doubts(self, values: Values, size: int) -> list[str]:
        if values.get("k_minus1") == 0 and "k_minus1" not in self.request.fixed:
            return ["k_minus1 is 0: the data need a mean rate above the fixed k1 × michaelis_constant"]
        return []

    def model(self, values: Values) -> Rate | Constant:
        return self._family.build(values)

    def network(self, values: Values, level: Level) -> Network:
        if not self._binds:
            if level is not None:
                raise ValueError("the one-step scheme has no substrate")
            return as_enzyme(self.model(values))
        if level is None:
            level = self.data.levels[-1]
        if float(level).is_integer():
            return Enzyme(self.model(values), values["k1"], values["k_minus1"], substrate=int(level))
        # An Enzyme counts its substrate, so any other level goes into k₁.
        return Enzyme(self.model(values), values["k1"] * level, values["k_minus1"], substrate=1)

    def simulate(self, values: Values, size: int, rng: np.random.Generator) -> DwellTimes:
        return simulate_dwells(self.series, lambda level: self.network(values, level), "P", rng)

    @cached_property
    def _scheme(self) -> Scheme:
        rate = self.model(self.values(self.free, self.starts()[0]))
        return Scheme(Enzyme(rate) if self._binds else as_enzyme(rate), "P")

    @cached_property
    def _longest(self) -> dict[Level, float]:
        return {level: series.times.max() for level, series in self.series.items()}

    @cached_property
    def _typical(self) -> _Typical:
        means = np.array([series.mean for series in self.series.values()])
        shortest_recorded, _ = self.instrument.window
        means = np.maximum(means - shortest_recorded, 1e-3 * means)
        if not self._binds:
            return _Typical(1 / means[0], 1.0)
        levels = np.array(list(self.records), dtype=float)
        michaelis = levels[-1]
        if levels.size > 1:
            slope, intercept = np.polyfit(1 / levels, means, 1, w=1 / means)  # This is the Lineweaver–Burk line.
            if intercept > 0:
                michaelis = np.clip(slope / intercept, 0.1 * levels[0], 10 * levels[-1])
        return _Typical(float(np.mean((1 + michaelis / levels) / means)), float(michaelis))

    def _scaled_start(self, start: Values, unbinding_ratio: float) -> Values:
        """Suit one of the family's starts to the data, and to the values that are fixed."""
        rate, michaelis = self._typical
        fixed = self.request.fixed
        values = {name: value * rate ** rate_power(name) for name, value in start.items()}
        values["michaelis_constant"] = michaelis
        values["k_minus1"] = unbinding_ratio * rate
        if "a" in values and "a" in fixed:
            values["b"] = rate / fixed["a"]
        if "k1" in fixed:
            values["k_minus1"] = max(michaelis * fixed["k1"] - rate, 0.1 * rate)
        return values
