"""Draw a diffusion's next candidates for the lanes that have just had one. This is step 6 of ``lanes``.

That draw is costly, and few lanes need it in any one step. So those lanes are gathered into a whole vector, the draw
is made there, and the results are scattered back. Bit i of ``candidates0`` says that rate 0 had a candidate in lane i.
"""

from typing import NamedTuple

from .lane_scalar import ScalarLaneWriter
from .scope import Scope, draw_uniform
from .source import fill, lines

PACK = 8  # This many lanes are gathered at a time, which is about as many as have a candidate in one step.

_DRAW = """\
while candidates{k}:
    waiting = candidates{k}
    for i in range(PACK):
        lane = vectors.lowest(waiting)
        {gather}
        others = waiting & (waiting - 1)  # This clears the lowest bit.
        waiting = others if others else waiting  # The last lane fills the rest of the vector.
    {load}
    rngs = word0, word1, word2, word3
    {draw}
    word0, word1, word2, word3 = rngs
    {store}
    for i in range(min(vectors.ones(candidates{k}), PACK)):
        lane = vectors.lowest(candidates{k})
        {scatter}
        candidates{k} &= candidates{k} - 1"""


class _Gathered(NamedTuple):
    """A variable, its array, and where it starts there: in the lanes, and when it is gathered."""

    name: str
    array: str
    home: str
    packed: str

    @property
    def in_lane(self) -> str:
        return f"{self.array}[np.uint64({self.home} + lane)]"

    @property
    def in_pack(self) -> str:
        return f"{self.array}[np.uint64({self.packed} + i)]"


def draw_next(writer: ScalarLaneWriter, vector_scope: Scope, k: int) -> str:
    """Return the code for rate k. The gathered vectors lie in the row PACKED, and behind the lanes' streams."""
    rate = writer.plan.rates[k]
    writer.define("pack", PACK)
    constants = {key: vector_scope.constant(index) for key, index in rate.slots.items()}

    names = [writer.plan.state_names[place] for place in rate.places.values()]
    if writer.cases:  # Each lane has constants of its own.
        names += constants.values()
    rows = []
    for i, name in enumerate(names):
        rows.append(_Gathered(name, "state", f"FIRST + {writer.row(name)}", f"FIRST + PACKED + {i} * PACK"))
    words = [_Gathered(f"word{i}", "stream", f"{i} * LANES", f"4 * LANES + {i} * PACK") for i in range(4)]
    read = rows + words
    changed = rows[: len(rate.places)] + words

    as_vectors = {key: f"vectors.full({source}, PACK)" for key, source in constants.items()}
    return fill(
        _DRAW,
        k=k,
        gather=lines(f"{each.in_pack} = {each.in_lane}" for each in read),
        load=lines(f"{each.name} = vectors.load({each.array}, {each.packed}, PACK)" for each in read),
        draw=vector_scope.fragment(k, rate.code.clock.candidates_on_vectors, draw_uniform, **as_vectors),
        store=lines(f"vectors.store({each.array}, {each.packed}, {each.name})" for each in changed),
        scatter=lines(f"{each.in_lane} = {each.in_pack}" for each in changed),
    )
