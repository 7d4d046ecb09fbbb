"""A scheme at given values, as the matrices of a Markov chain. In a fit, their entries are dual numbers."""

from typing import NamedTuple

import numpy as np

from rfssa_core._base.arrays import Floats, Integers, Numbers
from rfssa_core._numerics import dual, linear_algebra

from . import chain
from .chain import Moments, Spectrum

_TAYLOR_TERMS = 20  # These are exact to rounding, over a time in which the generator's norm is at most 1.
_MOST_DOUBLINGS = 80  # After so many doublings of that time, every dwell has ended.


class Matrices(NamedTuple):
    """The chain over the states that a trace can visit, each with every combination of the rates' values."""

    hidden: Floats  # This is D₀.
    seen: Floats  # This is D₁, in a part for each observed species.
    one: Floats  # This is the function that is 1 everywhere.
    state: Integers  # This is the number of each row's state in the scheme.
    rates: dict[str, Floats]  # This is the value of each fluctuating rate in the rows of one state.
    group: Integers | None = None  # This numbers the values of the static rates in each row, if there are any.
    initial: Floats | None = None  # This is the distribution at the start of a trace, unless that is stationary.

    def generator(self) -> Floats:
        return self.hidden + self.seen.sum(axis=0) if len(self.seen) else self.hidden

    def after(self, time: float) -> Floats:
        """Return the transition matrix over this time, whatever is observed in it."""
        return linear_algebra.expm(self.generator() * time)

    def stationary(self) -> Floats:
        generator = self.generator()
        return chain.stationary(generator / (np.abs(dual.value_of(generator)).max() or 1), self.one, self.group)

    def start(self) -> Floats:
        """Return the distribution at the start of a trace."""
        return self.stationary() if self.initial is None else self.initial

    def typical(self, duration: float) -> Floats:
        """Return roughly the mean distribution over a trace of this length."""
        if self.initial is None:
            return self.stationary()
        return linear_algebra.solve(np.eye(self.one.size) - self.generator().mT * (duration / 2), self.initial)

    def phases(self) -> Integers:
        """Return the rows in which the chain can be just after an observed event, or at the start."""
        is_phase = dual.value_of(self.seen).any(axis=(0, 1))
        if self.initial is not None:
            is_phase |= dual.value_of(self.initial) != 0
        return is_phase.nonzero()[0]

    def spectrum(self) -> Spectrum:
        """Return the chain from one observed event to the next, as a sum of exponentials."""
        phases = self.phases()
        exits = self.seen[:, :, phases]
        one = self.one[phases]
        group = None if self.group is None else self.group[phases]
        values, vectors, inverse = chain.diagonal_form(self.hidden)
        leaves = inverse @ exits
        start = self._start(phases)

        def enter_after(time: float) -> Numbers:
            """Work in the states, since the modes of nearly equal steps would lose too many digits here."""
            return linear_algebra.expm((self.hidden + self.seen.sum(axis=0)) * time)[phases] @ vectors

        if len(leaves) == 1:
            return Spectrum(start, vectors[phases], -values, leaves[0], one, None, enter_after, group)
        return Spectrum(start, vectors[phases], -values, leaves.sum(axis=0), one, leaves, enter_after, group)

    # These two methods need no eigenvectors, which a long row of equal steps lacks.

    def moments(self) -> Moments:
        """Return the moments of the time between events. Each kernel is n! (−D₀)^−(n + 1) D₁."""
        from scipy import linalg

        phases = self.phases()
        factors = linalg.lu_factor(-self.hidden)
        untimed = linalg.lu_solve(factors, self.seen.sum(axis=0)[:, phases])
        first = linalg.lu_solve(factors, untimed)
        second = 2 * linalg.lu_solve(factors, first)
        return Moments(self._start(phases), (untimed[phases], first[phases], second[phases]), self.one[phases])

    def waiting(self, times: Floats) -> Floats:
        """Return the chance of being in each row, with no event yet, at these times after an event: [time, row].

        A time is a whole number of short steps, which are taken by repeated squaring, and a remainder.
        """
        step = 1 / np.abs(self.hidden).sum(axis=1).max()
        whole_steps, remainders = np.divmod(np.minimum(times / step, 2.0**_MOST_DOUBLINGS), 1)
        phases = self.phases()
        term = np.zeros(self.one.size)
        term[phases] = self._start(phases)
        rows = np.zeros((times.size, term.size))
        for order in range(_TAYLOR_TERMS):
            rows += np.outer(remainders**order, term)
            term = term @ self.hidden * (step / (order + 1))
        transition = linear_algebra.expm(self.hidden * step)
        while whole_steps.any():
            whole_steps, is_odd = np.divmod(whole_steps, 2)
            rows[is_odd > 0] = rows[is_odd > 0] @ transition
            transition = transition @ transition
        return rows

    def _start(self, phases: Integers) -> Floats:
        """Return the distribution of the phase before a trace's first dwell."""
        if self.initial is not None:
            return self.initial[phases]
        if phases.size == 1:
            return 1 / self.one[phases]
        step = linear_algebra.solve(-self.hidden, self.seen[:, :, phases].sum(axis=0))[phases]
        group = None if self.group is None else self.group[phases]
        return chain.stationary(step - np.eye(phases.size), self.one[phases], group)
