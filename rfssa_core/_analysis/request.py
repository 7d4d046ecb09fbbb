"""The arguments of a fit, as they are kept and stored."""

from dataclasses import dataclass, field

from rfssa_core._model.record import Json

from .dwell_times import DwellTimes
from .traces import Traces

Data = DwellTimes | Traces
Values = dict[str, float]  # These are the parameters of a fit, by name.
Level = float | None  # This is a substrate level, or None if the fit has none.

ALLOWANCES = ("bleaching", "gain", "offset", "blur")
STARTS = ("stationary", "initial", "free")


@dataclass(frozen=True)
class Request:
    """The checked arguments of ``rf.fit``, in a form that JSON can hold. The fields' names are a stored format."""

    model: str  # This is the name of a class of model, or the label of the user's network.
    scheme: str
    fixed: Values
    conformers: int
    width: str
    instrument: dict[str, float]
    censored: bool | list[bool]
    network: Json = None  # This is encoded. It and the rest are for the user's own scheme.
    observe: str | list[str] | None = None
    free: list[str] | None = None
    substrate: str | None = None
    levels: list[list[str]] | None = None
    allow_for: list[str] = field(default_factory=list)  # These are some of ALLOWANCES, in its order.
    start: str = "stationary"
