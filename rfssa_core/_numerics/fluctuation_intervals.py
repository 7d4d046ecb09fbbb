"""The fluctuation intervals of the rejection method, which tune their own widths.

Each quantity that rate laws read has an interval, from ``lows[place]`` to ``highs[place]``. A wide interval is seldom
left, so the bounds that depend on it are seldom computed anew. But those bounds are loose, and cause rejections.
``blame[place]`` adds up the rejections that an interval has caused since it was last set.
"""

import numpy as np

from rfssa_core._base.arrays import TINY, Floats, Integers

from . import inlined, jitable, sum_trees

# A count's width is in molecules. A rate's width is in this many parts of its value.
_PARTS_OF_A_RATE = 32.0

# A count's interval starts at 5% of it, to each side. A rate's starts at about a tenth.
FIRST_SHARE_OF_COUNT = 0.05
FIRST_WIDTH_OF_COUNT = 0.3  # This is added, so that a small count's interval can grow from a single value.
FIRST_WIDTH_OF_RATE = 3.0
NARROWEST = 0.2  # Widths are rounded down, so this is a single value, which widens after some updates.
_WIDEST_FOR_RATE = 16.0

# An interval that caused no rejections grows by the first factor, and one that caused too many shrinks by the second.
_GROWTH = 1.3
_SHRINKAGE = 0.4

# These are the costs of setting an interval anew, and of bounding one rate law anew, measured in rejections.
_COST_OF_AN_UPDATE = 2.0
_COST_PER_READER = 0.2

# The window of time has no relative width, so it is blamed as an interval of this relative width would be.
_LOOSENESS_OF_TIME = 0.5


@inlined
def centre(place: int, x: float, lows: Floats, highs: Floats, widths: Floats, is_count: bool) -> None:
    """Set the interval of this place around its value x."""
    half = np.floor(widths[place]) if is_count else abs(x) * np.floor(widths[place]) / _PARTS_OF_A_RATE
    lows[place] = x - half
    highs[place] = x + half
    if is_count and x < half:
        lows[place] = 0.0


@inlined
def tuned_width(width: float, x: float, waste: float, is_count: bool) -> float:
    """Return the next width of an interval around x. ``waste`` is its blame over the cost of an update."""
    widest = 3.0 + x / 3.0 if is_count else _WIDEST_FOR_RATE  # A count may range over about a third of itself.
    factor = _SHRINKAGE if waste > 1.0 else _GROWTH - _SHRINKAGE * waste
    return max(min(width * factor, widest), NARROWEST)


@inlined
def update_cost(readers: Integers, place: int) -> float:
    """Return how many rejections cost as much as setting this place's interval anew."""
    return _COST_OF_AN_UPDATE + _COST_PER_READER * (readers[place + 1] - readers[place])


@jitable
def share_blame(
    places: Integers, lows: Floats, highs: Floats, blame: Floats, readers: Integers, stale: Integers, time_place: int
) -> None:
    """Share one rejection among the places that its rate law reads, by how loose each one's interval is.

    A place whose blame passes the cost of an update is added to the set ``stale``.
    """
    total = TINY
    for sweep in range(2):  # The first sweep adds up the looseness, and the second shares it out.
        for place in places:
            if place == time_place:
                looseness = _LOOSENESS_OF_TIME
            else:
                looseness = (highs[place] - lows[place]) / (abs(highs[place]) + TINY)
            if sweep == 0:
                total += looseness
            else:
                blame[place] += looseness / total
                if blame[place] > update_cost(readers, place):
                    sum_trees.add(stale, place)
