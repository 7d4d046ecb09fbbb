"""Random numbers for one run, drawn ahead in batches on the vector registers.

A run has eight streams for this on every processor, so its numbers do not depend on the registers' width. The array
``stream`` has five rows of eight words. The first starts with the run's own stream. In the others, column i is
stream i.
"""

from rfssa_core._base.arrays import Floats, Words

from . import jitable, random, vector_math
from .vectors import load, store

SIZE = 128  # A row of a batch holds this many numbers.
_WIDTH = 8
WORDS = 5 * _WIDTH


@jitable
def open_streams(stream: Words, rng: random.Stream) -> None:
    """Derive the eight streams from the run's own."""
    for lane in range(_WIDTH):
        for i, word in enumerate(random.open_stream(rng, lane)):
            stream[(i + 1) * _WIDTH + lane] = word


@jitable
def draw(stream: Words, state: Floats, first: int, exponentials: int, uniforms: int) -> None:
    """Fill so many rows of exponential numbers and then of uniform ones, from ``state[first]`` on."""
    rng = load(stream, 8, 8), load(stream, 16, 8), load(stream, 24, 8), load(stream, 32, 8)
    for place in range(first, first + (exponentials + uniforms) * SIZE, _WIDTH):
        u, rng = random.uniform(rng)
        store(state, place, u)
    for i in range(4):
        store(stream, (i + 1) * _WIDTH, rng[i])
    for place in range(first, first + exponentials * SIZE, _WIDTH):
        store(state, place, -1.0 * vector_math.log_positive(load(state, place, 8)))
