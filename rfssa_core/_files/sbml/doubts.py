"""The reader's one warning for a model. Each line is one of these texts, and then the cases that it applies to."""

Doubts = dict[str, list[str]]  # For each of the texts below, these are the cases.

_REST = "to set it to zero there, simulate network.with_guards()"

ASSUMED = "assumed"
ROUNDED = "the system is too small for some amounts"
TOO_FEW = "a rate law is set to zero where its reaction lacks molecules"
AS_WRITTEN = (
    "used as written, since the rate law cannot go negative, though it could be a net rate (to split it, pass "
    "split={name: True})"
)
SPLIT = "split into two directions, though it could be one reaction (to keep it whole, pass split={name: False})"
RESTS = (
    "used as written, and zero where it is negative, since its negative part is no reverse reaction (to run it "
    "backward there, pass split={name: True})"
)
OVERDRAWS = f"a run may stop, since a rate law stays positive without its reactant ({_REST})"
NEGATIVE = f"a run may stop, since a rate law can go negative (if it is a net rate, pass split={{name: True}}; {_REST})"
UNDEFINED = (
    f"a run may stop, since a rate law is 0/0 or infinite at the start (use a larger system; or for 0/0, {_REST})"
)
DIVIDES = "a run may stop, since a rate law divides by a small count (use a larger system, with largest_count=)"
NO_NUMBER = "these parameters are NaN, and need values from network.with_parameters"

_READINGS = (SPLIT, RESTS, AS_WRITTEN, NEGATIVE)  # These name every reaction, however many there are.
_MOST_NAMED = 40


def in_words(found: Doubts) -> str:
    lines = []
    for doubt, cases in found.items():
        named = cases if doubt in _READINGS else cases[:_MOST_NAMED]
        line = f"{doubt}: {', '.join(named)}"
        if len(named) < len(cases):
            line += f", and {len(cases) - len(named):,} more"
        lines.append(line)
    return "\n".join(lines)
