"""A class of model in the one-step or the Michaelis–Menten scheme: its parameters, and where the search starts."""

from functools import cached_property
from typing import Any

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.solver.chain import Moments, Spectrum
from rfssa_core._analysis.solver.models import KERNELS, kernel_chain
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._base import checks
from rfssa_core._base.checks import Floats
from rfssa_core._model.enzyme import Binding, Enzyme, as_enzyme
from rfssa_core._model.network import Network
from rfssa_core._model.rates.constant import Constant

from .families import CLASSES, Values, family_of, power
from .problem import Problem, Request

# Any two fix the third, by K = (k₋₁ + ⟨c⟩)/k₁. Data fix K best, so it comes first.
BINDING = ("michaelis_constant", "k_minus1", "k1")
_STEEPNESS = 300  # per dwell; the mean rate then passes its cap by well under 0.1%


class BuiltIn(Problem):
    def __init__(self, data: DwellTimes, request: Request) -> None:
        self.family = family_of(CLASSES[request.model], request.conformers, request.width)
        self.enzyme = request.scheme == "michaelis_menten"
        if self.enzyme and not data.levels:
            raise ValueError("the Michaelis–Menten scheme needs substrate levels: pass {level: times}, or substrate=")
        self.names = [*self.family.bounds, *BINDING * self.enzyme]
        for name in request.fixed:
            if name not in self.names:
                raise ValueError(f"cannot fix unknown parameter {name!r}. {checks.choices(name, self.names)}")
        if request.fixed.keys() >= set(BINDING):
            raise ValueError("fix at most two of k1, k_minus1 and michaelis_constant, since they fix the third")
        super().__init__(data, request, by_level=self.enzyme)
        if len(data.levels) > 1 and not self.enzyme:
            self.notes.append("the one-step scheme ignores the substrate levels")
        self.free = self.coordinates()

    def coordinates(self, including: str | None = None) -> list[str]:
        fixed = self.request.fixed
        order = BINDING[::-1] if "k1" in (*fixed, including) else BINDING  # beside k₁, K could ask for a negative k₋₁
        binding = sorted((name for name in order if name not in fixed), key=lambda name: name != including)
        return [name for name in self.family.bounds if name not in fixed] + binding[:-1] * self.enzyme

    def values(self, names: list[str], x: Floats) -> Values:
        values = self.request.fixed | dict(zip(names, np.exp(x).tolist(), strict=True))
        if self.enzyme:
            mean = self.family.mean_rate(values)
            if "k_minus1" not in values:
                values["k_minus1"] = max(values["michaelis_constant"] * values["k1"] - mean, 0.0)
            values.setdefault("k1", (values["k_minus1"] + mean) / values.get("michaelis_constant", 1))
            values.setdefault("michaelis_constant", (values["k_minus1"] + mean) / values["k1"])
        return {name: values[name] for name in self.names}

    def cost(self, names: list[str], size: int, x: Floats) -> float:
        """If K and k₁ are both held, ⟨c⟩ cannot pass K·k₁. A search can follow a steep slope there, but not a wall."""
        cost = super().cost(names, size, x)
        if self.enzyme and (values := self.values(names, x))["k_minus1"] == 0:
            excess = np.log(self.family.mean_rate(values) / (values["michaelis_constant"] * values["k1"]))
            return cost + _STEEPNESS * self.count * float(excess) ** 2
        return cost

    def doubts(self, values: Values, size: int) -> list[str]:
        capped = values.get("k_minus1") == 0 and "k_minus1" not in self.request.fixed
        return ["k_minus1 is 0: the data ask for a mean rate above the fixed k1 × michaelis_constant"] * capped

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """Rough values of the catalytic rate and the Michaelis constant."""
        means = np.array([each.mean for each in self.series.values()])
        means = np.maximum(means - self.instrument.window[0], 1e-3 * means)
        if not self.enzyme:
            return 1 / means[0], 1.0
        levels = np.array(list(self.series), dtype=float)
        slope, intercept = np.polyfit(1 / levels, means, 1, w=1 / means) if levels.size > 1 else (0, 0)
        michaelis = np.clip(slope / intercept, 0.1 * levels[0], 10 * levels[-1]) if intercept > 0 else levels[-1]
        return float(np.mean((1 + michaelis / levels) / means)), float(michaelis)

    def bounds(self, names: list[str]) -> Floats:
        rate, michaelis = self._typical
        limits = {name: np.multiply(pair, rate ** power(name)) for name, pair in self.family.bounds.items()}
        limits["k_minus1"], limits["k1"] = rate * np.array([1e-4, 1e4]), rate / michaelis * np.array([1e-4, 1e4])
        limits["michaelis_constant"] = michaelis * np.array([1e-5, 1e4])
        return np.log([limits[name] for name in names]).reshape(-1, 2).T

    def starts(self) -> list[Floats]:
        rate, michaelis = self._typical
        found: dict[tuple[float, ...], None] = {}
        for start in self.family.starts:
            for ratio in (0.5, 20.0) if self.enzyme else (0.0,):
                values = {name: value * rate ** power(name) for name, value in start.items()}
                values |= {"michaelis_constant": michaelis, "k_minus1": ratio * rate}
                if "a" in values and "a" in self.request.fixed:
                    values["b"] = rate / self.request.fixed["a"]
                if "k1" in self.request.fixed:
                    values["k_minus1"] = max(michaelis * self.request.fixed["k1"] - rate, 0.1 * rate)
                found[tuple(values[name] for name in self.free)] = None
        return [np.log(np.array(point)).clip(*self.bounds(self.free)) for point in found]

    def model(self, values: Values) -> Any:
        return self.family.build(values)

    @cached_property
    def _scheme(self) -> Scheme:
        rate = self.model(self.values(self.free, self.starts()[0]))
        return Scheme(Enzyme(rate) if self.enzyme else as_enzyme(rate), "P")

    def chain(self, values: Values, level: float | None, size: int) -> Spectrum | Moments:
        rate = self.model(values)
        if isinstance(rate, KERNELS):
            binding = Binding() if level is None else Binding(values["k1"] * level, values["k_minus1"])
            return kernel_chain(rate, binding, size, self.series[level].times.max())
        setting = {"c": float(rate) if isinstance(rate, Constant) else rate, "S": level or 0.0}
        return self._scheme.spectrum(values | setting, size)

    def network(self, values: Values, level: float | None) -> Network:
        if not self.enzyme:
            if level is not None:
                raise ValueError("the one-step scheme has no substrate")
            return as_enzyme(self.model(values))
        level = self.data.levels[-1] if level is None else level
        k1, count = (values["k1"], int(level)) if float(level).is_integer() else (values["k1"] * level, 1)
        return Enzyme(self.model(values), k1, values["k_minus1"], count)

    def unit(self, name: str) -> str:
        units = {"k1": "1/s per unit of substrate", "michaelis_constant": "substrate"}
        return units.get(name, ["", "1/s", "1/s²"][power(name)])

    def title(self) -> str:
        return "Michaelis–Menten scheme" if self.enzyme else "one-step scheme"
