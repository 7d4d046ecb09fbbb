"""One model against one set of data: the parameters as coordinates, and the chains that they give."""

import abc
from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from rfssa_core._analysis.observations.base import LOG_AXIS, Axis, Chain
from rfssa_core._analysis.observations.instrument import Instrument
from rfssa_core._analysis.observations.likelihood import Likelihood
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
    records: Mapping[Level, Likelihood[Chain]]
    notes: list[str]  # These concern the data, whatever the fit turns out to be.

    name: str
    has_memory: bool
    # These sizes of basis are tried in turn. There is one if the model has finitely many states.
    sizes: tuple[int, ...]
    by_moments: bool = False

    names: list[str]  # These are all the parameters.
    free: list[str]  # These are the independent ones among those that are not fixed.
    may_vanish: Collection[str] = ()  # These get no note when they sit on a bound.

    @property
    def count(self) -> int:
        """The number of observations."""
        return sum(record.count for record in self.records.values())

    @property
    def is_iterated(self) -> bool:
        """Whether each evaluation fits the traces' own parameters, as ``Likelihood`` explains."""
        return any(record.is_iterated for record in self.records.values())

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

    def point(self, values: Values, names: list[str]) -> Floats:
        return np.array([self.point_of(name, values[name]) for name in names])

    @np.errstate(divide="ignore", invalid="ignore")
    def point_of(self, name: str, values: ArrayLike) -> Floats:
        """Return where these values of one parameter lie on its axis."""
        return self.axis(name).position(np.asarray(values, dtype=float))

    @abc.abstractmethod
    def values(self, names: list[str], x: Floats) -> Values:
        """Return every parameter, given the point of these. If the point is a dual number, so is all that follows."""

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

    def penalty(self, values: Values) -> float:
        """Return what the search must add to minus the log-likelihood, to keep to the models that can be."""
        return 0.0

    def has_wall(self, names: list[str]) -> bool:
        """Return whether a search in these coordinates can meet that penalty."""
        return False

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
