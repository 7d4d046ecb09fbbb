"""The register of the kinds of observation."""

from rfssa_core._analysis.request import Data, Request
from rfssa_core._analysis.solver.scheme import Scheme

from .base import Observation
from .bursts import BurstObservation
from .channel_counts import ChannelCountObservation
from .counts import CountObservation
from .dwells import DwellObservation
from .molecules.counts import MoleculeCounts
from .molecules.signal import MoleculeSignal
from .photons import PhotonObservation
from .signal import SignalObservation

# The first kind that accepts a request is used.
KINDS: list[type[Observation]] = [
    DwellObservation,
    BurstObservation,
    MoleculeSignal,
    MoleculeCounts,
    PhotonObservation,
    SignalObservation,
    CountObservation,
    ChannelCountObservation,
]


def kind_for(data: Data, request: Request, scheme: Scheme) -> type[Observation]:
    return next(kind for kind in KINDS if kind.accepts(data, request, scheme))


def may_be_negative(parameter: str) -> bool:
    """Return whether some kind has a parameter of this name that may be fixed at a negative value."""
    return any(kind.may_be_negative(parameter) for kind in KINDS)
