"""One model against one set of data: the parameters as coordinates, and the chain that they give."""

import abc
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfssa_core._analysis.observations.dwells import prepare
from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._base.checks import Floats
from rfssa_core._model.network import Network

from .families import Family, Values


@dataclass(frozen=True)
class Request:
    """The arguments of a fit, in a form that JSON can hold."""

    model: str
    scheme: str
    fixed: Values
    conformers: int
    width: str
    instrument: dict[str, Any]
    censored: bool | list[bool]
    network: Any = None  # encoded; it and the rest are for the user's own scheme
    observe: str | list[str] | None = None
    free: list[str] | None = None
    substrate: str | None = None
    levels: list[list[str]] | None = None


class Problem(abc.ABC):
    """``names`` are all the parameters, and ``free`` the independent ones among those that are not fixed."""

    family: Family
    names: list[str]
    free: list[str]
    incidental: Collection[str] = ()  # parameters that may well be zero, with no note

    def __init__(self, data: Any, request: Request, by_level: bool) -> None:
        self.data, self.request, self.instrument = data, request, Instrument(**request.instrument)
        self.series, self.notes = self._prepare(by_level)
        self.count = sum(each.count for each in self.series.values())

    def _prepare(self, by_level: bool) -> tuple[dict[float | None, Any], list[str]]:
        """A record per substrate level, and notes on the data."""
        return prepare(self.data, self.instrument, self.request.censored, by_level)

    @abc.abstractmethod
    def coordinates(self, including: str | None = None) -> list[str]:
        """Independent free parameters, with this one among them if it can be."""

    @abc.abstractmethod
    def values(self, names: list[str], x: Floats) -> Values:
        """Every parameter, from the places of some on their axes."""

    @np.errstate(divide="ignore")
    def point(self, values: Values, names: list[str]) -> Floats:
        """The reverse of ``values``."""
        return np.array([self.to_axis(name, values[name]) for name in names])

    def to_axis(self, name: str, value: Any) -> Any:
        """The scale on which a parameter is searched."""
        return np.log(value)

    def from_axis(self, name: str, place: Any) -> Any:
        return np.exp(place)

    def doubts(self, values: Values, size: int) -> list[str]:
        """Notes on a finished fit."""
        return []

    @abc.abstractmethod
    def bounds(self, names: list[str]) -> Floats:
        """The ends of the axes."""

    @abc.abstractmethod
    def starts(self) -> list[Floats]: ...

    def first_choice(self) -> list[Floats]:
        """Starts that are tried however poor they are, and whose maximum wins a tie."""
        return []

    @abc.abstractmethod
    def chain(self, values: Values, level: float | None, size: int) -> Any: ...

    @abc.abstractmethod
    def model(self, values: Values) -> Any: ...

    @abc.abstractmethod
    def network(self, values: Values, level: float | None) -> Network: ...

    @abc.abstractmethod
    def unit(self, name: str) -> str: ...

    @abc.abstractmethod
    def title(self) -> str: ...

    def spectra(self, values: Values, size: int) -> dict[float | None, Any]:
        """For each level, the chain as the instrument sees it."""
        chains: dict[float | None, Any] = {level: self.chain(values, level, size) for level in self.series}
        return {level: self.instrument.observe(chain) for level, chain in chains.items()}

    def cost(self, names: list[str], size: int, x: Floats) -> float:
        """Minus the log-likelihood; infinite where it cannot be computed."""
        values = self.values(names, x)
        with np.errstate(all="ignore"):
            try:
                spectra = self.spectra(values, size)
            except (np.linalg.LinAlgError, ValueError):
                return math.inf
            total = sum(self.series[level].log_likelihood(spectrum) for level, spectrum in spectra.items())
        return -float(total) if math.isfinite(total) else math.inf
