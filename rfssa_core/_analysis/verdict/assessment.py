"""The verdict's outcome, with the models that describe it."""

import math
from typing import NamedTuple

from rfssa_core._analysis.dwell_times import DwellTimes
from rfssa_core._analysis.fitting import alternatives
from rfssa_core._analysis.fitting.comparison import Comparison
from rfssa_core._analysis.fitting.diagnosis import relaxation_time
from rfssa_core._analysis.fitting.fitted import FittedModel
from rfssa_core._analysis.fitting.requests import ModelChoice, Recording
from rfssa_core._analysis.progress import announce
from rfssa_core._base import checks
from rfssa_core._model.rates.conformers import Conformers
from rfssa_core._model.rates.constant import Constant
from rfssa_core._model.rates.gamma_diffusion import GammaDiffusion
from rfssa_core._model.rates.quasi_static import QuasiStatic
from rfssa_core._model.rates.random_jumps import RandomJumps

from . import order

FEWEST_DWELLS = 10

# One step at a varying rate gives a randomness of at least 1. So those models are tried only above the first of these.
# Below the second, a fluctuating step is given two steps before it, and not one.
_LEAST_FOR_ONE_STEP = 0.8
_NEEDS_TWO_STEPS = 0.6
_POOR_GOODNESS = 0.01  # Below this, a third conformer is tried.


class Assessment(NamedTuple):
    data: DwellTimes
    evidence: order.Evidence
    fits: dict[str, FittedModel]
    best: FittedModel
    time_scale: float


def assess(data: DwellTimes, recording: Recording, seed: int) -> Assessment:
    if len(data) < FEWEST_DWELLS:
        raise ValueError(
            f"a verdict needs {FEWEST_DWELLS} or more dwells, and hundreds to be conclusive; there are {len(data)}"
        )
    comparison = Comparison(data, recording)
    constant = comparison.add(ModelChoice(Constant))
    recorded = [series.traces for series in constant.problem.series.values()]
    announce("shuffling the dwells")
    evidence = order.judge(recorded, checks.count("seed", seed))
    has_memory = evidence.outcome == "memory"
    _add_models(comparison, has_memory)

    best = comparison.best(memory=has_memory)
    time_scale = relaxation_time(best.network()) if has_memory else math.nan
    return Assessment(data, evidence, comparison.fits, best, time_scale)


def _add_models(comparison: Comparison, has_memory: bool) -> None:
    comparison.add_memoryless()
    is_peaked = "step" in comparison.best(memory=False).name
    if comparison.level or comparison.randomness > _LEAST_FOR_ONE_STEP:
        for model in (QuasiStatic, GammaDiffusion, RandomJumps):
            comparison.try_to_add(ModelChoice(model))
    comparison.try_to_add(ModelChoice(Conformers, conformers=2))
    if has_memory and is_peaked:
        steps = 2 if comparison.randomness < _NEEDS_TWO_STEPS else 1
        comparison.try_alternative(alternatives.diffusion_after(steps, comparison.level))
    elif has_memory and comparison.best(memory=True).goodness < _POOR_GOODNESS:
        comparison.try_to_add(ModelChoice(Conformers, conformers=3))
