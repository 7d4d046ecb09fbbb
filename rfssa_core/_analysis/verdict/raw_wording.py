"""The verdict on raw traces, in plain words."""

import math

from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._model.network import structure_of
from rfssa_core._model.rates.conformers import Conformers

from .order import SIGNIFICANCE
from .raw import RawAssessment
from .wording import LOOKS_THE_SAME, p_in_words, p_of_drift

_MOST_NAMED = 4  # The ranking has all the models.

_ALLOWANCES_IN_WORDS = {
    "bleaching": "bleaching",
    "gain": "each molecule's own brightness",
    "offset": "each molecule's own baseline",
    "blur": "blur within a frame",
}
_ALSO_LOOKS_THE_SAME = LOOKS_THE_SAME | {
    "memory": "Two states that share a level, or a temperature that fluctuates, would look the same.",
    "alternation": "A fluctuating rate does not do that. A cycle through states that share these levels would.",
    "drift": "Damage by the light, substrate running out, or memory about as long as a trace would look the same.",
    "no_memory": "Memory that is briefer than a dwell, or longer than a trace, would not show.",
}


def describe(assessment: RawAssessment) -> list[str]:
    """Return the finding, what else would look the same, the allowances, the models, and any notes on the fit."""
    outcome = assessment.evidence.outcome
    paragraphs = [
        f"{outcome.upper().replace('_', ' ')}. {_finding(assessment)}",
        _ALSO_LOOKS_THE_SAME.get(outcome, ""),
        _allowances(assessment),
        _models(assessment),
        *(f"Note: {note}." for note in _notes(assessment)),
    ]
    return [paragraph for paragraph in paragraphs if paragraph]


def _finding(assessment: RawAssessment) -> str:
    evidence = assessment.evidence
    p = evidence.p
    dwells = f"dwells in level {assessment.level}"
    neighbours = f"the rank correlation of neighbours is {evidence.correlation:.2g}"
    if evidence.outcome == "memory":
        significance = p_in_words(min(p["order"], p["beyond_a_trend"]))
        return f"{_fluctuation(assessment)} Long {dwells} follow long ones ({significance}; {neighbours})."
    if evidence.outcome == "molecules_differ":
        params = assessment.best.estimate.params
        return (
            f"Each molecule has its own constant rate '{assessment.rate}' ({p_in_words(p['molecules_differ'])}). Its "
            f"median is {params[f'{assessment.rate}.scale']:.3g} /s, and two thirds of the molecules lie within a "
            f"factor of {math.exp(params[f'{assessment.rate}.s']):.2f} of that."
        )
    if evidence.outcome == "drift":
        return (
            f"The speed follows a trend within the traces ({p_in_words(p_of_drift(evidence))}): {dwells} in their last "
            f"quarter are {evidence.slowing:.2g} times as long as in their first. No memory shows beyond that, and the "
            "fitted rates are averages."
        )
    if evidence.outcome == "alternation":
        return f"Long and short {dwells} take turns ({p_in_words(p['alternation'])}; {neighbours})."
    if evidence.outcome == "no_memory":
        return f"The {assessment.n_dwells:,} dwells rule out rank correlations above {evidence.bound:.2g} among them."
    return _why_inconclusive(assessment)


def _fluctuation(assessment: RawAssessment) -> str:
    rate = structure_of(assessment.best.network()).rates[str(assessment.rate)]
    assert isinstance(rate, Conformers) and isinstance(rate.rates, tuple)
    (slow, slow_share), (fast, _) = sorted(zip(rate.rates, rate.occupancy, strict=True))
    mean = slow * slow_share + fast * (1 - slow_share)
    variation = (fast - slow) * math.sqrt(slow_share * (1 - slow_share)) / mean
    text = (
        f"The rate '{assessment.rate}' fluctuates, by {variation:.0%} of its mean and with a correlation time of about "
        f"{assessment.time_scale:.2g} s. As two conformers, it is {slow:.2g} /s for {slow_share:.0%} of the time, and "
        f"otherwise {fast:.2g} /s."
    )
    for each in assessment.alternatives:
        is_another = each.level != assessment.level and assessment.by_level[each.level].outcome == "memory"
        if is_another and each.lead_of_memory(assessment.plain) > 0:
            text += f" The rate '{each.rate}' fluctuates too."
    return text


def _why_inconclusive(assessment: RawAssessment) -> str:
    evidence = assessment.by_level[assessment.level]
    dwells = f"dwells in level {assessment.level}"
    if evidence.outcome == "memory":
        return (
            f"The {dwells} are not independent ({p_in_words(min(evidence.p['order'], evidence.p['beyond_a_trend']))}), "
            "but no fluctuating rate improves on the scheme. Weak memory would look like this, and so would memory "
            "that the scheme already holds."
        )
    leads = {each.rate: each.lead_of_memory(assessment.plain) for each in assessment.alternatives}
    text = f"These {assessment.n_dwells:,} dwells are not enough to decide."
    if evidence.p.get("molecules_differ", 1) <= SIGNIFICANCE:
        text += f" The {dwells} differ between the traces ({p_in_words(evidence.p['molecules_differ'])})."
    if max(leads.values()) > 0:
        text += (
            f" A fluctuating rate '{max(leads, key=leads.__getitem__)}' fits best, but the order of the dwells does "
            "not "
            "confirm it. A state or a level that the scheme lacks would make it win too."
        )
    if evidence.bound < 1:
        text += f" The data allow rank correlations up to {evidence.bound:.2g}."
    return f"{text} It takes several hundred dwells in each level, with ten or more in each trace."


def _allowances(assessment: RawAssessment) -> str:
    text = "The models make no allowance for bleaching, differences in brightness or blur."
    if assessment.allowed_for:
        *others, last = (_ALLOWANCES_IN_WORDS[name] for name in assessment.allowed_for)
        listed = f"{', '.join(others)} and {last}" if others else last
        text = f"Every model allows for {listed}: allow_for={assessment.allowed_for}."
    start = assessment.plain.problem.request.start
    return text if start == "stationary" else f"{text} The traces start out of equilibrium: start={start!r}."


def _models(assessment: RawAssessment) -> str:
    plain = assessment.plain
    rates = ", ".join(f"{each.rate} = {plain.estimate.params[each.rate]:.3g}" for each in assessment.alternatives)
    others = [fit for fit in assessment.fits.values() if fit is not plain]
    comparisons = "; ".join(_against(plain, fit) for fit in sorted(others, key=lambda fit: fit.bic)[:_MOST_NAMED])
    return f"As constants, the rates are {rates}, in the scheme's own units. Against those, by BIC: {comparisons}."


def _against(plain: FittedModel, other: FittedModel) -> str:
    lead = plain.bic - other.bic
    return f"'{other.name}' {'wins' if lead > 0 else 'loses'} by {abs(lead):.0f}"


def _notes(assessment: RawAssessment) -> list[str]:
    diagnosis = assessment.plain.diagnosis
    notes = diagnosis.of_molecules(speeds=False) + diagnosis.noise.in_words()
    if diagnosis.noise.is_correlated():
        notes.append(
            "no model here describes such noise, so the order was tested only on the dwells that the noise cannot "
            "have caused"
        )
    if diagnosis.noise.in_words() and assessment.best is assessment.plain:
        notes += diagnosis.effect_on_rates()
    return notes + assessment.best.problem.notes + assessment.best.estimate.notes
