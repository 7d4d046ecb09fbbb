"""The verdict in plain words."""

import math
import textwrap

from rfssa_core._analysis.fitting.fitted import MISFIT

from .assessment import Assessment
from .order import SIGNIFICANCE, Evidence

_LINE_WIDTH = 110
_CLEAR_LEAD = 2  # A smaller lead in BIC is not worth a mention.

LOOKS_THE_SAME = {
    "memory": "A fluctuating background under a threshold, or a fluctuating temperature, would look the same.",
    "alternation": (
        "A fluctuating rate does not do that. Two kinds of dwell in one column, such as open and shut times, do: "
        "choose one with level=. Noise in the timestamps, or two sites that take turns, would look the same."
    ),
    "drift": "Substrate running out, bleaching, or memory about as long as a trace would all look the same.",
    "molecules_differ": "Memory that outlasts a trace, or conditions that differ between the recordings, would look "
    "the same.",
    "no_memory": "Memory that is briefer than a turnover, or longer than a trace, would not show.",
}


def describe(assessment: Assessment) -> list[str]:
    """Return the finding, what else would look the same, the models, and any notes on the data."""
    # The finding itself says if a trace is sorted.
    notes = [f"Note: {note}." for note in assessment.best.problem.notes if "sorted" not in note]
    paragraphs = [_finding(assessment), _other_explanations(assessment), _models(assessment), *notes]
    return [paragraph for paragraph in paragraphs if paragraph]


def wrapped(paragraphs: list[str]) -> str:
    return "\n".join(textwrap.fill(paragraph, _LINE_WIDTH) for paragraph in paragraphs)


def _finding(assessment: Assessment) -> str:
    evidence = assessment.evidence
    p = evidence.p
    neighbours = f"the rank correlation of neighbours is {evidence.correlation:.2g}"
    has_limit = evidence.bound < 1
    limit = f"{evidence.bound:.2g}"
    if evidence.outcome == "memory":
        significance = p_in_words(min(p["order"], p["beyond_a_trend"]))
        text = (
            f"MEMORY. Slow dwells follow slow ones more than chance or a trend explains ({significance}; {neighbours})."
        )
        turnovers = float(f"{assessment.time_scale / assessment.data.times.mean():.2g}")
        if math.isfinite(turnovers):
            text += f" It lasts about {assessment.time_scale:.2g} s, or {turnovers:g} turnovers."
        return text
    if evidence.outcome == "alternation":
        return f"ALTERNATION. Long and short dwells take turns ({p_in_words(p['alternation'])}; {neighbours})."
    if evidence.outcome == "drift":
        return (
            f"DRIFT. The speed follows a trend within the traces ({p_in_words(p_of_drift(evidence))}): dwells in "
            f"their last quarter are {evidence.slowing:.2g} times as long as in their first. A trend explains this "
            "far better than a fluctuating rate would, and no memory shows beyond it."
        )
    if evidence.outcome == "molecules_differ":
        text = f"MOLECULES DIFFER. The traces run at different speeds ({p_in_words(p['molecules_differ'])})."
        return f"{text} Within them, rank correlations above {limit} are ruled out." if has_limit else text
    if evidence.outcome == "no_memory":
        return f"NO MEMORY. The data rule out rank correlations above {limit} between nearby dwells."
    if evidence.is_sorted:
        return "INCONCLUSIVE. A trace is sorted by size, or holds timestamps. Memory shows only in measured order."
    if "within_blocks" in p:
        significance = p_in_words(min(p["order"], p["slope"], p["blocks"]))
        return (
            f"INCONCLUSIVE. The speed changes within the traces ({significance}; "
            f"{neighbours}), but these {len(assessment.data):,} dwells cannot tell weak memory from drift. Longer "
            "traces would."
        )
    text = f"INCONCLUSIVE. These {len(assessment.data):,} dwells are not enough to decide."
    if has_limit:
        text += f" They allow rank correlations up to {limit}."
    return f"{text} It takes 500 or more, in long traces."


def _other_explanations(assessment: Assessment) -> str:
    evidence = assessment.evidence
    text = LOOKS_THE_SAME.get(evidence.outcome, "")
    if evidence.outcome != "memory":
        return text
    if len(assessment.data.traces) == 1:
        text += " The data were taken as one molecule: several, pooled in one column, would look the same too."
    elif evidence.p["molecules_differ"] <= SIGNIFICANCE:
        text += " The traces also differ in speed, as slow memory or different molecules would make them."
    return text


def _models(assessment: Assessment) -> str:
    best = assessment.best
    text = f"The best model {'with' if best.problem.has_memory else 'without'} memory is '{best.name}'."
    if best.goodness < MISFIT:
        text += f" It does not describe the data (goodness {p_in_words(best.goodness)})."
    by_bic = sorted(assessment.fits.values(), key=lambda fit: fit.bic)
    with_memory = [fit for fit in by_bic if fit.problem.has_memory]
    without = [fit for fit in by_bic if not fit.problem.has_memory]
    if not with_memory:
        return text
    lead = without[0].bic - with_memory[0].bic
    if best.problem.has_memory:
        verb = "beats" if lead > 0 else "loses to"
        text += f" It {verb} the best without, '{without[0].name}', by {abs(lead):.0f} in BIC."
        if lead <= 0 or best.goodness < MISFIT:
            text += " So the memory is slight, or of a kind that these models lack, and its time scale is rough."
    elif lead > _CLEAR_LEAD:
        text += f" Models with memory lead by {lead:.0f} in BIC, but they can mimic much besides memory."
    return text


def p_of_drift(evidence: Evidence) -> float:
    return min(evidence.p["slope"], evidence.p["blocks"], evidence.p["common_trend"])


def p_in_words(value: float) -> str:
    return "p ≤ 0.001" if value <= 0.001 else f"p = {value:.2g}"
