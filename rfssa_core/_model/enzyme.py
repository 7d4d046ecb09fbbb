"""The paper's single enzyme, as an ordinary network."""

from __future__ import annotations

import numbers
from typing import NamedTuple

from rfssa_core._base import checks
from rfssa_core._base.immutable import Arguments

from .arguments import Value
from .expressions import Name
from .network import Network, structure_of
from .rates.base import Rate
from .rates.constant import Constant
from .rates.per_molecule import PerMolecule
from .reactions import Channel
from .structure import Structure


class Enzyme(Network):
    """One enzyme molecule in a buffered solution of substrate: E + S ⇌ ES → E + P.

    It is a `Network` with the parameters ``c``, ``k1`` and ``k_minus1``. The defaults are the paper's.

    Parameters
    ----------
    rate : float or model of c
        The catalytic rate constant c of ES → E + P, in 1/s.
    k1 : float or model of c, default 50
        The binding rate constant, in 1/s per substrate molecule.
    k_minus1 : float or model of c, default 18300
        The unbinding rate constant, in 1/s.
    substrate : int, default 600
        The number of substrate molecules, which never changes.

    Examples
    --------
    >>> enzyme = rf.Enzyme(rf.GammaDiffusion(a=4.2, b=220, relaxation_rate=10), substrate=600)
    >>> round(1 / rf.solve(enzyme).mean)  # These are the turnovers per second.
    561
    """

    def __init__(self, rate: Value, k1: Value = 50, k_minus1: Value = 18300, substrate: int = 600) -> None:
        super().__init__(
            [("E + S -> ES", "k1"), ("ES -> E + S", "k_minus1"), ("ES -> E + P", "c")],
            initial={"E": 1, "S": checks.count("substrate (the count of species 'S')", substrate)},
            parameters={"c": rate, "k1": k1, "k_minus1": k_minus1},
            buffered=["S"],
        )

    @property
    def rate(self) -> Value:
        """The catalytic rate constant c, in 1/s, or its model."""
        return self.parameters["c"]

    @property
    def k1(self) -> Value:
        """The binding rate constant, in 1/s per substrate molecule."""
        return self.parameters["k1"]

    @property
    def k_minus1(self) -> Value:
        """The unbinding rate constant, in 1/s."""
        return self.parameters["k_minus1"]

    @property
    def substrate(self) -> int:
        """The number of substrate molecules."""
        return int(self.initial["S"])

    def with_parameters(self, /, **values: Value) -> Enzyme:
        """Return a copy with new rate constants.

        Parameters
        ----------
        **values : float or model of c
            New values for any of ``c``, ``k1`` and ``k_minus1``, in the units of `Enzyme`.

        Returns
        -------
        Enzyme
            The copy.
        """
        new = self._updated_parameters(values)
        return Enzyme(new["c"], new["k1"], new["k_minus1"], self.substrate)

    def with_initial(self, /, **counts: float | str) -> Network:
        """Return a copy with other starting counts.

        Parameters
        ----------
        **counts : int or str
            New numbers of molecules for any of ``E``, ``S``, ``ES`` and ``P``.

        Returns
        -------
        Network
            The copy. It is still an `Enzyme` if only ``S`` changes.
        """
        network = super().with_initial(**counts)
        if any(network.initial[name] != self.initial[name] for name in ("E", "ES", "P")):
            return network
        return Enzyme(self.rate, self.k1, self.k_minus1, int(network.initial["S"]))

    def _arguments(self) -> Arguments:
        return {"rate": self.rate, "k1": self.k1, "k_minus1": self.k_minus1, "substrate": self.substrate}


class Binding(NamedTuple):
    """An enzyme's fixed rates: k₁·#S and k₋₁. In the one-step scheme, E → E + P, there is no ``on``."""

    on: float | None = None
    off: float = 0.0


def as_enzyme(model: Network | Value) -> Network:
    """Return an Enzyme or a one-step network, whose last reaction is the turnover. A bare rate means the latter."""
    if isinstance(model, Rate | Constant | numbers.Real):
        return Network([("E -> E + P", "c")], {"E": 1}, {"c": model})
    if isinstance(model, Enzyme):
        return model
    if isinstance(model, Network) and _is_one_step(structure_of(model)):
        return model
    raise ValueError(
        f"this needs an rf.Enzyme, or the one-step scheme E -> E + P with one E (a bare rate stands for it); got "
        f"{type(model).__name__}. For any other network, see rf.waiting_times, or rf.solve with observe=."
    )


def _is_one_step(structure: Structure) -> bool:
    """Return whether there is one mass-action reaction, whose propensity is always its rate constant."""
    if len(structure.channels) != 1 or structure.events:
        return False
    channel = structure.channels[0]
    for name, needed in channel.equation.reactants.items():
        if structure.initial[name] != needed or name in channel.changes:
            return False
    return channel.constant is not None


def take_apart(model: Network | Value) -> tuple[Rate | float, Binding]:
    """Return the catalytic rate and the binding rates of anything that ``as_enzyme`` accepts."""
    structure = structure_of(as_enzyme(model))
    *binding_rates, catalytic = (_rate_constant(structure, channel) for channel in structure.channels)
    if not binding_rates:
        return catalytic, Binding()
    k1, k_minus1 = binding_rates
    if isinstance(k1, Rate) or isinstance(k_minus1, Rate):
        raise ValueError("only the catalytic rate may fluctuate here, not k1 or k_minus1; use rf.turnover_times")
    return catalytic, Binding(k1 * structure.initial["S"], k_minus1)


def _rate_constant(structure: Structure, channel: Channel) -> Rate | float:
    constant = channel.constant
    if constant is None:
        raise ValueError("a rate given as a formula cannot be solved; use rf.turnover_times")
    if not isinstance(constant, Name):
        return constant
    if constant.name not in structure.rates:
        return structure.number(constant.name)
    rate = structure.rates[constant.name]
    return rate.model if isinstance(rate, PerMolecule) else rate  # There is only one molecule.
