"""The user's own network as a problem: which of its numbers are parameters, and where the search starts.

A number of a fluctuating rate c is named "c.a" and so on. What is observed is left to an ``Observation``.
"""

import math
from functools import cached_property

import numpy as np

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.observations.base import LOG_AXIS, Axis, Candidate, Chain
from rfssa_core._analysis.observations.kinds import kind_for
from rfssa_core._analysis.request import Data, Level, Request, Values
from rfssa_core._analysis.solver.scheme import Scheme
from rfssa_core._base import checks
from rfssa_core._base.arrays import Floats
from rfssa_core._base.immutable import rebuild
from rfssa_core._model import algebra, expressions
from rfssa_core._model.expressions import Name
from rfssa_core._model.network import Network, structure_of
from rfssa_core._model.rates import joint
from rfssa_core._model.rates.base import Rate, with_numbers
from rfssa_core._model.rates.per_molecule import PerMolecule
from rfssa_core._model.record import decode
from rfssa_core._numerics import dual

from .families import SHAPE_BOUNDS
from .problem import Problem

_FINEST_BASIS = 128

# These numbers of a rate have no unit, and bounds of their own. Any other may move this far in its logarithm, which is
# a factor of about a million.
_UNITLESS_BOUNDS = {"a": SHAPE_BOUNDS, "cv": (1e-3, 10), "s": (1e-2, 3)}
_SEARCH_RANGE = 14

# Equal values are a saddle of the likelihood, so even the first start is moved a little, in its logarithms. There are
# several more starts for each parameter, which are moved further.
_FIRST_SCATTER = 0.05
_LATER_SCATTER = 1.0
_STARTS_PER_PARAMETER = 4


class OwnScheme(Problem):
    """``substrate`` is the buffered species that takes each trace's level, if there is one."""

    def __init__(self, data: Data, request: Request) -> None:
        self.data = data
        self.request = request
        self.name = request.model
        self._given: Network = decode(request.network)
        self._levels = data.levels if isinstance(data, DwellTimes) else []
        self.substrate = self._find_substrate()
        self.scheme = self._make_scheme()
        self.observation = kind_for(data, request, self.scheme)(data, request, self.scheme, self.substrate)
        self.instrument = self.observation.instrument
        self.records = self.observation.records
        self.notes = list(self.observation.notes)
        self._choose_parameters()
        if request.fixed:
            self._setting(self.given_values)  # This refuses a value that a fluctuating rate cannot have.
        self.has_memory = self.observation.has_memory()
        self.sizes = self.scheme.resolutions(_FINEST_BASIS)
        if len(self._levels) > 1 and not self.substrate:
            self.notes.append("the substrate levels are ignored")

    def axis(self, name: str) -> Axis:
        own = self.observation.parameters.get(name)
        return LOG_AXIS if own is None else own.axis

    def values(self, names: list[str], x: Floats) -> Values:
        values = dict(self.given_values)
        for name, position, exponential in zip(names, dual.as_list(x), dual.as_list(np.exp(x)), strict=True):
            axis = self.axis(name)
            value = exponential if axis is LOG_AXIS else axis.value(position)
            values[name] = value if dual.is_dual(value) else float(value)
        return values

    def bounds(self, names: list[str]) -> Floats:
        return np.reshape([self._limits(name) for name in names], (-1, 2)).T

    def unit(self, name: str) -> str:
        if name in self.observation.parameters:
            return self.observation.parameters[name].unit
        if not self._scales_with_time(name):
            return ""
        partners: set[str] = set()
        for channel in self.scheme.channels:
            reactants = channel.equation.reactants
            if name in expressions.names(channel.propensity) and sum(reactants.values()) > 1:
                partners.update(species for species in reactants if species in self._given.buffered)
        return f"1/s per unit of {min(partners)}" if partners else "1/s"

    def starts(self) -> list[Floats]:
        """Return the network's own values first, and then others around them."""
        return self._starts

    @cached_property
    def _starts(self) -> list[Floats]:
        scatter = [_FIRST_SCATTER] + [_LATER_SCATTER] * (_STARTS_PER_PARAMETER * len(self._kinetic))
        widths = np.outer(scatter, np.isin(self.free, self._kinetic))
        points = list(self._centre.values()) + widths * np.random.default_rng(0).normal(size=widths.shape)
        return list(points.clip(*self.bounds(self.free)))

    def preferred_starts(self) -> list[Floats]:
        return self.starts()[:1]

    def chains(self, values: Values, size: int) -> dict[Level, Chain]:
        model = Candidate(values, size)
        return {level: self.observation.chain(model, level) for level in self.records}

    def title(self) -> str:
        return self.observation.title()

    def doubts(self, values: Values, size: int) -> list[str]:
        return self.observation.doubts(Candidate(values, size))

    def model(self, values: Values) -> Network:
        given = structure_of(self._given)
        setting = self._setting(values)
        for name, original in given.carriers.rates.items():
            fitted = setting.get(name)
            if isinstance(fitted, Rate):
                setting[name] = PerMolecule(fitted, original.species)
        arguments = given.arguments()
        for j, channel in enumerate(given.channels):  # A model may be written directly as a reaction's rate.
            name = channel.constant.name if isinstance(channel.constant, Name) else ""
            if name in setting and name not in given.parameters:
                equation, _ = given.reactions[j]
                arguments["reactions"][j] = equation, setting.pop(name)
        arguments["parameters"] |= setting
        return rebuild(Network, arguments)

    def network(self, values: Values, level: Level) -> Network:
        if not self.substrate:
            if level is not None:
                raise ValueError("this fit has no substrate levels")
            return self.model(values)
        if level is None:
            level = self._levels[-1]
        try:
            return self.model(values).with_initial(**{self.substrate: level})
        except ValueError:
            raise ValueError(
                f"a mass-action reaction takes {self.substrate}, so its level must be whole, not {level:g}; write that "
                f"reaction's propensity as an expression, or give the levels in a smaller unit"
            ) from None

    def simulate(self, values: Values, size: int, rng: np.random.Generator) -> Data:
        return self.observation.simulate(Candidate(values, size), lambda level: self.network(values, level), rng)

    # These methods are the steps of the constructor.

    def _find_substrate(self) -> str | None:
        name = self.request.substrate
        buffered = self._given.buffered
        if name is None and len(self._levels) > 1:
            if len(buffered) != 1:
                raise ValueError("the data have several substrate levels: name the buffered species with substrate=")
            return buffered[0]
        if name and name not in buffered:
            raise ValueError(
                f"substrate must be a buffered species, and {name!r} is not. {checks.choices(name, buffered)}"
            )
        if name and not self._levels:
            raise ValueError("substrate= needs dwell times with substrate levels: pass {level: times}")
        return name or None

    def _make_scheme(self) -> Scheme:
        """Find the states with the fixed values in place, and with substrate present."""
        fixed = {name: value for name, value in self.request.fixed.items() if name in self._given.parameters}
        network = self._given.with_parameters(**fixed)
        if self.substrate:
            network = network.with_initial(**{self.substrate: math.ceil(self._levels[-1])})
        watched = [name for level in self.request.levels or () for name in level]
        is_stationary = self.request.start == "stationary"
        return Scheme(network, self.request.observe or (), watched, in_traces=True, is_stationary=is_stationary)

    def _choose_parameters(self) -> None:
        """Set the names and the starting values. ``_kinetic`` names the network's parameters that are free."""
        fixed = self.request.fixed
        asked = self.request.free
        of_network = self._network_numbers()
        of_observation = {name: parameter.start for name, parameter in self.observation.parameters.items()}
        clashes = of_network.keys() & of_observation.keys()
        if clashes:
            raise ValueError(
                f"the fit has a parameter {min(clashes)!r} of its own, so give the network's rate another name"
            )
        known = of_network | of_observation
        for name in (*fixed, *(asked or ())):
            if name not in known:
                raise ValueError(f"{name!r} is no parameter that the data depend on. {checks.choices(name, known)}")
        for name in asked or ():
            if name in fixed:
                raise ValueError(f"the free parameter {name!r} is fixed too")
            if name in of_network and not of_network[name] > 0:
                raise ValueError(f"the free parameter {name!r} must start from a positive value in the network")

        self.given_values = known | fixed
        self.names = list(self.given_values)
        self._kinetic = []
        for name in of_network:
            if name in fixed or (asked is not None and name not in asked):
                continue
            if of_network[name] > 0:
                self._kinetic.append(name)
            else:
                self.notes.append(f"{name} is not positive in the network, so it stays there")
        if not of_network:
            self.notes.append("no rate is fitted, as none is named under the network's parameters")
        self.free = self._kinetic + [name for name in of_observation if name not in fixed]
        self.may_vanish = [name for name, parameter in self.observation.parameters.items() if parameter.may_vanish]

    def _network_numbers(self) -> Values:
        """Return those that the data depend on. One that sets a starting count is part of the structure instead."""
        structure = self.scheme.structure
        structural = set().union(
            *(expressions.names(structure.read(text)) for text in structure.initial_formulas.values())
        )
        numbers = {name: structure.number(name) for name in self.scheme.parameters if name not in structural}
        return numbers | self.scheme.rate_numbers

    def _setting(self, values: Values) -> dict[str, float | Rate]:
        """Return the network's parameters, with the models of c that these values give."""
        setting: dict[str, float | Rate] = {name: x for name, x in values.items() if name in self._given.parameters}
        numbers = {name: self.scheme.numbers_of(name, values) for name in self.scheme.rates}
        structure = self.scheme.structure
        for group in structure.joint_rates:
            fitted = {name: numbers.pop(name) for name in group if name in numbers}
            if fitted:  # Even a rate that the data do not depend on must go on following the others.
                setting |= joint.refitted({name: structure.rates[name] for name in group}, fitted)
        for name, own in numbers.items():
            setting[name] = with_numbers(self.scheme.rates[name], own)
        return setting

    # These methods serve the search.

    def _scales_with_time(self, name: str) -> bool:
        """Return whether this is a rate: whether each propensity is proportional to it, or does not read it."""
        if "." in name:
            return name.partition(".")[2] not in _UNITLESS_BOUNDS
        for channel in self.scheme.channels:
            line = algebra.split_linear(channel.propensity, Name(name))
            if line is None or (line.offset is not None and line.slope is not None):
                return False
        return True

    @cached_property
    def _centre(self) -> Values:
        """The starting point. If the network is over e times too slow or too fast for the data, time is rescaled."""
        slowness = self.observation.slowness(Candidate(self.given_values, self.sizes[0]))
        shift = float(np.log(np.clip(slowness, 1e-30, 1e30)))
        centre = {name: self.axis(name).position(self.given_values[name]) for name in self.free}
        if abs(shift) > 1:
            for name in filter(self._scales_with_time, self._kinetic):
                centre[name] += shift
        return centre

    def _limits(self, name: str) -> tuple[float, float]:
        if name in self.observation.parameters:
            return self.observation.parameters[name].limits
        key = name.partition(".")[2]
        if key in _UNITLESS_BOUNDS:
            low, high = np.log(_UNITLESS_BOUNDS[key])
            return low, high
        return self._centre[name] - _SEARCH_RANGE, self._centre[name] + _SEARCH_RANGE
