"""Trees of sums, which pick a leaf in proportion to its weight; and the sets that say what is out of date.

The trees are made of blocks with 16 branches each, and lie together in flat arrays. Slot 16b + j is branch j of
block b. ``weights`` holds each slot's weight, and ``before`` the sum of the earlier weights in its block. The total
of tree g has slot g behind the last block. Sums are made afresh, so rounding never builds up.
"""

from typing import NamedTuple

from numpy import uint32

from rfssa_core._base.arrays import Floats, Integers

from . import inlined, jitable
from .vectors import bits, load, ones

BRANCHES = 16


class Layout(NamedTuple):
    """How some trees lie in the arrays."""

    slot_of_leaf: dict[int, int]
    roots: list[int]  # This is the top block of each tree.
    child: list[int]  # For each slot, this is a block, or −1 − i for leaf i.
    parent: list[int]  # For each block, this is the slot that takes its total.


def lay_out(groups: list[list[int]]) -> Layout:
    """Make a tree for each group of leaves."""
    child: list[int] = []
    roots = []
    slot_of: dict[int, int] = {}
    for group in groups:
        if not group:
            roots.append(len(child) // BRANCHES)
            child += [-1] * BRANCHES
            continue
        level = [-1 - leaf for leaf in group]
        while True:
            first_block = len(child) // BRANCHES
            for slot, item in enumerate(level, len(child)):
                slot_of[item] = slot
            # The spare slots of the last block repeat its last child, and never get a weight.
            child += level + [level[-1]] * (-len(level) % BRANCHES)
            level = list(range(first_block, len(child) // BRANCHES))
            if len(level) == 1:
                break
        roots.append(level[0])
    for slot, root in enumerate(roots, len(child)):
        slot_of[root] = slot
    slot_of_leaf = {-1 - item: slot for item, slot in slot_of.items() if item < 0}
    parent = [slot_of[block] for block in range(len(child) // BRANCHES)]
    return Layout(slot_of_leaf, roots, child, parent)


def empty_set(size: int) -> list[int]:
    """Return an array that holds a set of numbers below ``size``.

    It starts with how many members there are, and goes on with those in order of arrival. Counted from its end, it
    has a flag for each number.
    """
    return [0] * (2 * size + 1)


@inlined
def add(members: Integers, item: int) -> None:
    """Add a number to a set."""
    flag = uint32(len(members) - 1 - item)
    if not members[flag]:
        members[flag] = 1
        members[0] += 1
        members[uint32(members[0])] = item


@inlined
def pop(members: Integers) -> int:
    """Take the newest number out of a set."""
    item = members[uint32(members[0])]
    members[0] -= 1
    members[uint32(len(members) - 1 - item)] = 0
    return item


@jitable
def refresh(weights: Floats, before: Floats, parent: Integers, dirty: Integers, changed_trees: Integers) -> None:
    """Sum the blocks in the set ``dirty``, and in turn those above them.

    If the total of tree g changes, and it is not the first tree, g − 1 is added to the set ``changed_trees``.
    """
    done = 0
    while done < dirty[0]:
        done += 1
        block = dirty[uint32(done)]
        dirty[uint32(len(dirty) - 1 - block)] = 0
        total = 0.0
        for j in range(BRANCHES):
            before[uint32(BRANCHES * block + j)] = total
            total += weights[uint32(BRANCHES * block + j)]
        slot = parent[uint32(block)]
        weights[uint32(slot)] = total
        if slot < len(before):
            add(dirty, slot // BRANCHES)
        elif slot > len(before):
            add(changed_trees, slot - len(before) - 1)
    dirty[0] = 0


@inlined
def pick(before: Floats, child: Integers, block: int, level: float) -> tuple[int, float]:
    """Return the leaf below ``block`` in which ``level`` falls, and how far into that leaf it falls."""
    while block >= 0:
        branches_reached = ones(bits(load(before, BRANCHES * block, 16) <= level))
        slot = uint32(BRANCHES * block - 1 + branches_reached)
        level -= before[slot]
        block = child[slot]
    return -1 - block, level
