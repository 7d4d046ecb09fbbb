"""The next-reaction method's binary trees, in flat arrays. The root is at 1, and node i has children 2i and 2i + 1."""

import math

from numpy import int64, uint64

from rfssa_core._base.arrays import Floats, Integers

from . import inlined, jitable
from .vectors import reinterpret


@inlined
def schedule(times: Floats, winners: Integers, leaf: int, time: float) -> None:
    """Set a leaf of a tournament, in which each node holds the earliest time below it and the leaf that has it."""
    node = uint64(leaf)
    winner = leaf
    earliest = reinterpret(abs(time))  # The bits of times sort as the times do.
    times[node] = time
    while node > uint64(1):  # Stopping early, or any other branch here, costs more than it saves.
        sibling = node ^ uint64(1)
        other = reinterpret(times[sibling])
        # The mask is all ones if the sibling is earlier, and the sibling's winner then replaces ours.
        winner ^= (winner ^ winners[sibling]) & -int64(other < earliest)
        earliest = min(other, earliest)
        node >>= uint64(1)
        times[node] = reinterpret(earliest)
        winners[node] = winner


@jitable
def set_weight(sums: Floats, base: int, leaf: int, weight: float) -> None:
    """Set a leaf of the tree of sums at ``base``. The sums are made afresh, so rounding never builds up."""
    sums[base + leaf] = weight
    while leaf > 1:
        leaf >>= 1
        sums[base + leaf] = sums[base + 2 * leaf] + sums[base + 2 * leaf + 1]


@jitable
def pick(sums: Floats, base: int, leaves: int, u: float) -> int:
    """Return the position among the leaves that a uniform number picks, in proportion to their weights."""
    node = 1
    level = u * sums[base + 1]
    while node < leaves:
        node *= 2
        if level >= sums[base + node] and sums[base + node + 1] > 0.0:
            level -= sums[base + node]
            node += 1
    return node - leaves


@jitable
def pick_among_fast(hazards: Floats, due: Floats, least: float, u: float) -> int:
    """Pick one of the finite hazards above ``least`` that have a time, in proportion to its size."""
    least *= 1.0 - 1e-12  # Rounding must not leave out the hazard that called for this choice.
    total = 0.0
    for i in range(len(hazards)):
        if least < hazards[i] < math.inf and due[i] < math.inf:
            total += hazards[i]
    level = u * total
    chosen = 0
    for i in range(len(hazards)):
        if least < hazards[i] < math.inf and due[i] < math.inf and level >= 0.0:
            level -= hazards[i]
            chosen = i
    return chosen
