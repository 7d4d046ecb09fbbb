"""What the fitter asks of recorded data: their likelihood under a chain, its slopes, and the means to test the fit."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from rfssa_core._base.arrays import Floats

Model = TypeVar("Model")


class Likelihood(abc.ABC, Generic[Model]):
    """Observations in traces. Each subclass has its own form of ``chain``, which stands for the model.

    ``ends`` holds where each trace starts, and where the last ends. ``parts`` are chunks of the observations, some of
    which can serve as a pilot sample.
    """

    noun: str  # This is what its observations are called, in the plural.
    most_tested = 20_000  # Testing the goodness of more would only find faults too small to matter.

    def __init__(self, lengths: Sequence[int]) -> None:
        self.ends = np.cumsum([0, *lengths])
        self.count = sum(lengths)
        self.parts = [slice(0, self.count)]

    # These methods serve the search.

    @abc.abstractmethod
    def log_likelihood(self, chain: Model, stride: int = 1) -> float:
        """Return it. With a ``stride``, only every so many chunks count."""

    @abc.abstractmethod
    def log_likelihood_and_slopes(self, chain: Model, stride: int = 1) -> tuple[float, Floats | float]:
        """Return it with its slopes, for a chain of dual numbers."""

    def share(self, stride: int) -> float:
        """Return the share of the observations that lie in every so many chunks."""
        return sum(part.stop - part.start for part in self.parts[::stride]) / self.count

    def information(self, chain: Model) -> Floats | None:
        """Return Fisher's information as it would be if the states were seen, where that is known without a pass.

        It bounds the curvature from above, so a step with it is much like one of EM. The chain holds dual numbers.
        """
        return None

    def shows_states(self, chain: Model) -> bool:
        """Return whether the states are as good as seen, so that this information is the curvature itself."""
        return False

    # Each trace may have parameters of its own, such as a gain, which every evaluation fits by iteration.

    is_iterated = False

    def recalibrate(self, chain: Model) -> None:
        """Search widely for the traces' own parameters. The likelihood may jump, so this is done between climbs."""
        raise NotImplementedError

    def own_parameters(self) -> list[list[float]]:
        """Return those of each trace, at the best point so far."""
        raise NotImplementedError

    def resume(self, own_parameters: list[list[float]]) -> None:
        """Take up those of a finished fit. The next chain must be that fit's."""
        raise ValueError("its traces have no parameters of their own")

    # These methods describe a finished fit. A sample has about ``count`` observations, or else ``most_tested``.

    @abc.abstractmethod
    def uniforms(self, chain: Model, rng: np.random.Generator, count: int | None = None) -> Floats:
        """Return the probability of a greater value than each in the sample, given those before it.

        They are independent and uniform if the model holds. A value that is known only to an interval is placed in it
        at random.
        """

    @abc.abstractmethod
    def log_densities(self, chain: Model, count: int | None = None) -> Floats:
        """Return that of each observation in the sample, given those before it."""

    def timing_terms(self, chain: Model) -> list[Floats]:
        """Return further terms for the test of goodness, of mean zero and unit variance if the model holds."""
        return []

    def imitation(self, chain: Model, rng: np.random.Generator, count: int) -> Likelihood[Model]:
        """Return some ``count`` observations that are typical of the chain, or else these themselves."""
        return self

    @abc.abstractmethod
    def smoothed(self, chain: Model, traces: range) -> Floats:
        """Return the phase's distribution at each observation of these traces, given the whole of its trace."""
