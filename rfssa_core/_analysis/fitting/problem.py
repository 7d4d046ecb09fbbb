"""One model against one set of data: the parameters as coordinates, and the chains that they give."""

import abc
import math
from collections.abc import Collection, Mapping

import numpy as np

from rfssa_core._analysis.observations.base import LOG_AXIS, Axis, Chain
from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._analysis.observations.record import Record
from rfssa_core._analysis.observations.series import Series
from rfssa_core._analysis.request import Data, Level, Request, Values
from rfssa_core._base.arrays import Floats
from rfssa_core._model.network import Network
from rfssa_core._model.rates.base import Rate
from rfssa_core._model.rates.constant import Constant


class Problem(abc.ABC):
    """What a search needs to know. A *point* holds the positions of some parameters on their axes.

    The constructor of a subclass sets these attributes.
    """

    data: Data
    request: Request
    instrument: Instrument
    records: Mapping[Level, Record[Chain]]
    notes: list[str]  # These concern the data, whatever the fit turns out to be.

    name: str
    has_memory: bool
    sizes: tuple[
        int, ...
    ]  # These sizes of basis are tried in turn. There is one if the model has finitely many states.
    by_moments: bool = False

    names: list[str]  # These are all the parameters.
    free: list[str]  # These are the independent ones among those that are not fixed.
    may_vanish: Collection[str] = ()  # These get no note when they sit on a bound.

    @property
    def count(self) -> int:
        """The number of observations."""
        return sum(record.count for record in self.records.values())

    @property
    def series(self) -> dict[Level, Series]:
        """The records that are times between events."""
        return {level: record for level, record in self.records.items() if isinstance(record, Series)}

    # These methods describe the parameters.

    def coordinates(self, including: str | None = None) -> list[str]:
        """Return independent free parameters, with this one among them if it can be."""
        return self.free

    def axis(self, name: str) -> Axis:
        return LOG_AXIS

    @np.errstate(divide="ignore")
    def point(self, values: Values, names: list[str]) -> Floats:
        return np.array([self.axis(name).position(values[name]) for name in names])

    @abc.abstractmethod
    def values(self, names: list[str], x: Floats) -> Values:
        """Return every parameter, given the point of these."""

    @abc.abstractmethod
    def bounds(self, names: list[str]) -> Floats:
        """Return the lower ends of their axes, and the upper ends, as two rows."""

    @abc.abstractmethod
    def unit(self, name: str) -> str: ...

    def standard_form(self, values: Values) -> Values:
        """Return the standard one among the sets of values that give the same model."""
        return values

    # These methods guide the search.

    @abc.abstractmethod
    def starts(self) -> list[Floats]:
        """Return points from which a search may start."""

    def preferred_starts(self) -> list[Floats]:
        """Return the starts that are tried however poor they are, and whose maximum wins a tie."""
        return []

    @abc.abstractmethod
    def chains(self, values: Values, size: int) -> dict[Level, Chain]:
        """Return the model at each level, as the instrument sees it."""

    def cost(self, names: list[str], size: int, x: Floats) -> float:
        """Return what the search minimises."""
        return self.cost_of(self.values(names, x), size)

    def cost_of(self, values: Values, size: int) -> float:
        """Return minus the log-likelihood, or infinity where it cannot be computed."""
        with np.errstate(all="ignore"):
            try:
                chains = self.chains(values, size)
            except (np.linalg.LinAlgError, ValueError):
                return math.inf
            total = sum(record.log_likelihood(chains[level]) for level, record in self.records.items())
        return -float(total) if math.isfinite(total) else math.inf

    # These methods describe a finished fit.

    @abc.abstractmethod
    def title(self) -> str: ...

    @abc.abstractmethod
    def doubts(self, values: Values, size: int) -> list[str]: ...

    @abc.abstractmethod
    def model(self, values: Values) -> Rate | Constant | Network:
        """Return the fitted thing of the kind that the user passed."""

    @abc.abstractmethod
    def network(self, values: Values, level: Level) -> Network: ...

    @abc.abstractmethod
    def simulate(self, values: Values, size: int, rng: np.random.Generator) -> Data:
        """Return data like the user's, simulated exactly from the fitted network."""
