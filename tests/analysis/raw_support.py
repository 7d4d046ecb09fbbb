"""The scheme that the tests of photons, counts and signals share."""

import rfssa_core as rf

# A cycle, whose middle step switches between two rates: six states, with the rate's value changing fastest.
STEPS = [("A -> B", 9), ("B -> C", "c"), ("C -> A", 14)]
LIGHT = {"red": [1.0, 30, 4], "green": [8.0, 2, 3]}
CYCLE = rf.Network(
    STEPS + [(f"{x} -> {x} + {colour}", k) for colour in LIGHT for x, k in zip("ABC", LIGHT[colour], strict=True)],
    {"A": 1},
    {"c": rf.Conformers([3, 20], [[0, 1], [2, 0]])},
)
