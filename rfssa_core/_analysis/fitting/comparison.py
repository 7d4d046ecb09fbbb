"""Several models against one set of data."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from rfssa_core._analysis.dwell_times import as_dwell_times
from rfssa_core._analysis.request import Data, Level

from . import alternatives, maximum_likelihood
from .fitted import FittedModel
from .problem import Problem
from .requests import ModelChoice, Recording, pose


class Comparison:
    """``fits`` holds the models that have been fitted so far, by name. None has confidence intervals."""

    def __init__(self, data: Data, recording: Recording) -> None:
        self.data = data
        self.fits: dict[str, FittedModel] = {}
        self._recording = recording

    @cached_property
    def level(self) -> Level:
        """The highest substrate level of the dwell times, if there are several."""
        levels = as_dwell_times(self.data).levels
        return levels[-1] if len(levels) > 1 else None

    @cached_property
    def randomness(self) -> float:
        """The randomness of the dwell times at that level."""
        dwells = as_dwell_times(self.data)
        traces = list(dwells.traces)
        if self.level is not None and dwells.substrates:
            traces = [trace for trace, level in zip(traces, dwells.substrates, strict=True) if level == self.level]
        times = np.concatenate(traces)
        return float(times.var() / times.mean() ** 2) if times.any() else math.nan

    def problem(self, choice: ModelChoice) -> Problem:
        return pose(self.data, choice, self._recording)

    def add(self, choice: ModelChoice, quick_if_memoryless: bool = False) -> FittedModel:
        problem = self.problem(choice)
        if problem.by_moments:
            raise ValueError("Metropolis kernels are fitted by moments, so they have no AIC to compare")
        quick = quick_if_memoryless and not problem.has_memory
        fit = FittedModel(problem, maximum_likelihood.estimate(problem, confidence=None, quick=quick))
        self.fits[fit.name] = fit
        return fit

    def try_to_add(self, choice: ModelChoice, quick_if_memoryless: bool = False) -> float:
        """Add a model of our own choice, and return its BIC. One that gives the data no likelihood just stays out."""
        try:
            return self.add(choice, quick_if_memoryless).bic
        except (ValueError, np.linalg.LinAlgError):
            return math.inf

    def try_alternative(self, alternative: alternatives.Alternative) -> float:
        choice = ModelChoice(alternative.network, name=alternative.name, observe="P")
        return self.try_to_add(choice, quick_if_memoryless=True)

    def add_memoryless(self) -> None:
        alternatives.try_memoryless(self.try_alternative, self.level, self.randomness)

    def flaws_of_the_record(self) -> list[str]:
        """Say what raw traces show that the simplest model leaves out, and that the others can mistake for memory."""
        simplest = min(self.fits.values(), key=lambda fit: (fit.problem.has_memory, fit.bic))
        notes = simplest.diagnosis.of_molecules() + simplest.diagnosis.of_correlated_noise()
        if notes and any(fit.problem.has_memory for fit in self.fits.values()):
            notes.append("a fluctuating rate can imitate this, so the ranking does not show memory: use rf.verdict")
        return notes

    def best(self, memory: bool) -> FittedModel:
        """Return the best by BIC, among those with or without memory if there are any."""
        suitable = [fit for fit in self.fits.values() if fit.problem.has_memory == memory]
        return min(suitable or self.fits.values(), key=lambda fit: fit.bic)


def ranking(fits: Mapping[str, FittedModel], by: str) -> pd.DataFrame:
    """Return a row per model, sorted by "aic" or "bic"."""
    rows = {}
    least_aic = min(fit.aic for fit in fits.values())
    least_bic = min(fit.bic for fit in fits.values())
    for name, fit in fits.items():
        estimates = ", ".join(f"{key} = {value:.4g}" for key, value in fit.estimate.params.items())
        weights = alternatives.weights_in_words(fit.problem.request, fit.estimate.params)
        rows[name] = {
            "memory": fit.problem.has_memory,
            "n_parameters": fit.n_parameters,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "bic": fit.bic,
            "delta_aic": fit.aic - least_aic,
            "delta_bic": fit.bic - least_bic,
            "converged": bool(fit.estimate.converged),
            "estimates": f"{estimates}; {weights}" if weights else estimates,
            "notes": "; ".join(fit.diagnosis.of_molecules() + fit.estimate.notes + fit.misfit_notes()),
            "goodness": fit.goodness,
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("model").sort_values(by)
