"""Flexible models without memory. Unless it beats them, a model with memory may only be fitting the histogram.

Each is a network whose cycle starts in A0, with values for a mean dwell of about 1. If there is substrate, binding
comes first, and ``level`` is a typical amount of it.
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from rfssa_core._analysis.request import Level, Request, Values
from rfssa_core._model.arguments import Value
from rfssa_core._model.network import Network
from rfssa_core._model.rates.gamma_diffusion import GammaDiffusion

Reactions = list[tuple[str, str]]

_PEAKED = 0.7  # Below this randomness, several equal steps are tried.
_MOST_EQUAL_STEPS = 12
_MOST_UNEQUAL_STEPS = 4
_MOST_EXPONENTIALS = 5
_MOST_STEPS_BEFORE_MIXTURE = 3


class Alternative(NamedTuple):
    name: str
    network: Network


def try_memoryless(bic_of: Callable[[Alternative], float], level: Level, randomness: float) -> None:
    """Let ``bic_of`` fit the alternatives. Components are added for as long as they lower the BIC."""

    def while_improving(alternatives: Iterable[Alternative], best: float = math.inf) -> float:
        for alternative in alternatives:
            bic = bic_of(alternative)
            if not bic < best:
                break
            best = bic
        return best

    if randomness < _PEAKED:
        likeliest = min(round(1 / randomness), _MOST_EQUAL_STEPS)  # n equal steps have the randomness 1/n.
        for count in range(max(likeliest - 1, 2), likeliest + 2):
            bic_of(equal_steps(count, level))
    while_improving(unequal_steps(count, level) for count in range(2, _MOST_UNEQUAL_STEPS + 1))
    most = _MOST_EXPONENTIALS if randomness > 1 else 2
    best = while_improving(mixture(count, 0, level) for count in range(2, most + 1))
    while_improving((mixture(2, before, level) for before in range(1, _MOST_STEPS_BEFORE_MIXTURE + 1)), best)


def equal_steps(count: int, level: Level) -> Alternative:
    reactions = _in_a_row(["k"] * count)
    return Alternative(f"{count} equal steps in a row", _cycle(reactions, {"k": count + 1.0}, level))


def unequal_steps(count: int, level: Level) -> Alternative:
    rates: dict[str, Value] = {f"k{i}": (count + 1.0) * 2**i for i in range(count)}
    return Alternative(f"{count} steps in a row", _cycle(_in_a_row(list(rates)), rates, level))


def mixture(count: int, steps_before: int, level: Level) -> Alternative:
    """Return a model in which, after some steps, one of ``count`` rates is drawn, with the odds 1 : w1 : w2 …."""
    odds = ["1", *(f"w{i}" for i in range(1, count))]
    parameters: dict[str, Value] = {f"rate{i}": 4.0 ** (i - count / 2 + 0.75) for i in range(count)}
    parameters |= dict.fromkeys(odds[1:], 1.0)

    def draw(reactants: str, propensity: str, also_made: str = "") -> Reactions:
        total = " + ".join(odds)
        return [(f"{reactants} -> B{i}{also_made}", f"{propensity} * {odds[i]} / ({total})") for i in range(count)]

    name = f"{count} exponentials{_after(steps_before)}"
    endings = [(f"B{i} -> P", f"rate{i}") for i in range(count)]
    if steps_before:  # The last of the steps makes the draw.
        *earlier, (_, last_propensity) = _lead_in(steps_before)
        reactions = earlier + draw(f"A{steps_before - 1}", last_propensity) + endings
        return Alternative(name, _cycle(reactions, {"k": 4.0 * steps_before, **parameters}, level))
    if level:  # Binding makes the draw.
        return Alternative(name, _cycle(draw("E + S", "k_on * E * S") + endings, parameters, level))
    # The end of the last dwell makes the draw.
    reactions = [reaction for i in range(count) for reaction in draw(f"B{i}", f"rate{i} * B{i}", also_made=" + P")]
    return Alternative(name, Network(reactions, {"B0": 1}, parameters))


def weights_in_words(request: Request, values: Values) -> str:
    """Turn the odds of a fitted ``mixture`` into weights that sum to 1. For any other model, return nothing."""
    match = re.fullmatch(r"(\d) exponentials( after \d steps?)?", request.model)
    names = [f"w{i}" for i in range(1, int(match[1]))] if match else []
    if not names or not all(name in values for name in names):
        return ""
    odds = [1.0, *(values[name] for name in names)]
    weights = ", ".join(f"{each / sum(odds):.4g} for rate{i}" for i, each in enumerate(odds))
    return f"the odds 1 : {' : '.join(names)} give the weights {weights}"


def diffusion_after(steps_before: int, level: Level) -> Alternative:
    """Return a model with memory, for dwells that are seldom short."""
    reactions = [*_lead_in(steps_before), (f"A{steps_before} -> P", "c")]
    parameters: dict[str, Value] = {"k": 3.0 * steps_before, "c": GammaDiffusion(4, 0.5, 0.05)}
    return Alternative(f"gamma diffusion{_after(steps_before)}", _cycle(reactions, parameters, level))


def _cycle(reactions: Reactions, parameters: dict[str, Value], level: Level) -> Network:
    """Close the cycle at each reaction that ends in "-> P", and add binding if there is substrate."""
    closing = "-> E + P" if level else "-> A0 + P"
    closed = [(equation.replace("-> P", closing), rate) for equation, rate in reactions]
    if not level:
        return Network(closed, {"A0": 1}, parameters)
    first_equation, _ = closed[0]
    if "E + S" not in first_equation:
        closed.insert(0, ("E + S -> A0", "k_on * E * S"))
    return Network(closed, {"E": 1, "S": level}, {"k_on": 3 / level, **parameters}, buffered=["S"])


def _in_a_row(rates: list[str]) -> Reactions:
    states = [*(f"A{i}" for i in range(len(rates))), "P"]
    return [(f"{states[i]} -> {states[i + 1]}", rate) for i, rate in enumerate(rates)]


def _lead_in(count: int) -> Reactions:
    """Return steps from A0 to A{count}. Their rates differ a little, which hardly shows and solves faster."""
    return [(f"A{i} -> A{i + 1}", f"k * {1 + i / 4} * A{i}") for i in range(count)]


def _after(count: int) -> str:
    if count == 0:
        return ""
    return " after 1 step" if count == 1 else f" after {count} steps"
