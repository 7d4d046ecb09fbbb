"""Single molecules, in four arrays.

``rows[i]`` describes the molecule in slot i. ``members[form, :sizes[form]]`` lists the slots of each form, and the last
form lists the free slots. Each of the ``trees`` has a leaf per slot, the root at 1, and the children of node n from 8n
on. Tree 0 holds the earliest time below each node. The others hold sums, which are made afresh, so that rounding never
builds up. No result depends on how many slots there are.
"""

import math

import numpy as np
from numpy import uint64

from rfssa_core._base.arrays import Floats, Integers

from . import inlined, jitable

# These are the first columns of a row. The columns of the molecule's rates follow.
FORM = 0
POSITION = 1  # This is its place among the members of its form.
NUMBER = 2  # Molecules are numbered in the order in which they are made.
LAST_EVENT = 3  # This is the time at which it last reacted.
FIRST_RATE_COLUMN = 4

# These are rows, members, sizes and trees. A plain tuple is the quickest thing to hand to compiled code.
Arrays = tuple[Floats, Integers, Integers, Floats]


def allocate(count: int, columns: int, forms: int, sum_trees: int, old: Arrays | None = None) -> Arrays:
    """Return arrays for more than ``count`` molecules, with what ``old`` holds. Untouched memory costs nothing."""
    slots = 8
    while slots <= count:
        slots *= 8
    rows = np.zeros((slots, columns))
    members = np.zeros((forms + 1, slots), np.int32)
    sizes = np.zeros(forms + 1, np.int64)
    trees = np.zeros((sum_trees + 1, 2 * slots))
    level = slots
    while level:
        trees[0, level : 2 * level] = math.inf
        level //= 8
    if old is not None:
        old_rows, old_members, old_sizes, old_trees = old
        rows[: len(old_rows)] = old_rows
        members[:, : len(old_rows)] = old_members
        sizes[:] = old_sizes
        _copy_trees(old_trees, trees)
    return rows, members, sizes, trees


def _copy_trees(old: Floats, new: Floats) -> None:
    """Make each old level the start of a new one, and the old root the start of every level above those."""
    old_level = old.shape[1] // 2
    level = new.shape[1] // 2
    while level:
        new[:, level : level + old_level] = old[:, old_level : 2 * old_level]
        old_level = max(old_level // 8, 1)
        level //= 8


@jitable
def clear(sizes: Integers, trees: Floats, used: int) -> None:
    """Forget all the molecules of a run, which has used this many slots."""
    for form in range(len(sizes)):
        sizes[form] = 0
    level = trees.shape[1] // 2
    while level:
        for tree in range(len(trees)):
            for node in range(level, level + used):
                trees[tree, node] = 0.0 if tree else math.inf
        level //= 8
        used = (used + 7) // 8


@inlined
def join(rows: Floats, members: Integers, sizes: Integers, form: int, i: int) -> None:
    """Add the molecule in slot i to a form."""
    size = sizes[form]
    rows[uint64(i), FORM] = form
    rows[uint64(i), POSITION] = size
    members[form, uint64(size)] = i
    sizes[form] = size + 1


@inlined
def leave(rows: Floats, members: Integers, sizes: Integers, form: int, i: int) -> None:
    """Take the molecule in slot i out of its form. The form's last member fills the gap."""
    sizes[form] -= 1
    position = rows[uint64(i), POSITION]
    last = members[form, uint64(sizes[form])]
    members[form, uint64(position)] = last
    rows[uint64(last), POSITION] = position


@inlined
def any_of(members: Integers, sizes: Integers, form: int, u: float) -> int:
    """Return the slot of the member that a uniform number picks, or −1 if the form has none."""
    return members[form, uint64(u * sizes[form])] if sizes[form] else -1


@jitable
def weigh(tree: Floats, i: int, weight: float) -> float:
    """Set the weight of slot i, and return the sum of all."""
    node = uint64(len(tree) // 2 + i)
    tree[node] = weight
    while node > uint64(1):
        node >>= uint64(3)
        x = tree[node << uint64(3) :]
        tree[node] = ((x[0] + x[1]) + (x[2] + x[3])) + ((x[4] + x[5]) + (x[6] + x[7]))
    return tree[1]


@jitable
def by_weight(tree: Floats, u: float) -> int:
    """Return the slot that a uniform number picks, in proportion to the weights."""
    node = 1
    level = u * tree[1]
    while node < len(tree) // 2:
        weights = tree[8 * node :]
        below = 0.0
        passed = 0.0
        child = 0
        for j in range(8):  # Find the last child that has a weight, and that starts at or below the level.
            if (weights[j] > 0.0) & (below <= level):
                child = j
                passed = below
            below += weights[j]
        node = 8 * node + child
        level -= passed
    return node - len(tree) // 2


@jitable
def schedule(tree: Floats, i: int, time: float) -> None:
    """Set the time at which the molecule in slot i is next due."""
    node = uint64(len(tree) // 2 + i)
    tree[node] = time
    while node > uint64(1):
        node >>= uint64(3)
        x = tree[node << uint64(3) :]
        time = min(min(min(x[0], x[1]), min(x[2], x[3])), min(min(x[4], x[5]), min(x[6], x[7])))
        if tree[node] == time:
            break
        tree[node] = time


@jitable
def earliest(tree: Floats) -> int:
    """Return the slot of the molecule that is due first."""
    node = 1
    while node < len(tree) // 2:
        node *= 8
        while tree[node] != tree[1]:
            node += 1
    return node - len(tree) // 2
