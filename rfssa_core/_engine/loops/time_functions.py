"""The parts of the propensities that follow time alone. Lanes bound each over a window, and seldom evaluate it."""

from rfssa_core._engine.plan import Plan
from rfssa_core._engine.slots import Source, slots_in
from rfssa_core._model import algebra, expressions
from rfssa_core._model.expressions import Call, Node, reads_time

_MOST_PER_REACTION = 2  # Each further function doubles the corners that every step must evaluate.


class TimeFunctions:
    """The largest subtrees that follow time, and read no count and no random rate.

    ``names`` gives each a name: "function0" and so on. ``propensities[j]`` is the base propensity of reaction j with
    those names in it, for the reactions that have any.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.names: dict[Node, str] = {}
        self.propensities: dict[int, Node] = {}
        for j, reaction in enumerate(plan.reactions):
            if reaction.base and self._follows_time(reaction.base):
                self.propensities[j] = self._take_out(reaction.base)

    def bounded_by_corners(self) -> bool:
        """Return whether each propensity is linear in each of its functions, and has few."""
        for j, propensity in self.propensities.items():
            functions = self._functions_in(j)
            if len(functions) > _MOST_PER_REACTION:
                return False
            if any(algebra.split_linear(propensity, function) is None for function in functions):
                return False
        return True

    def corners(self, j: int) -> list[Node]:
        """Return the propensity at every combination of its functions' bounds, "function0_low" and so on."""
        corners = [self.propensities[j]]
        for function in self._functions_in(j):
            ends = [Source(f"{function.name}_low"), Source(f"{function.name}_high")]
            corners = [_replaced(corner, function, end) for corner in corners for end in ends]
        return corners

    def _functions_in(self, j: int) -> list[Source]:
        functions = [Source(name) for name in self.names.values()]
        return [function for function in functions if function in expressions.leaves(self.propensities[j])]

    def _follows_time(self, tree: Node) -> bool:
        return reads_time(tree) or self._plan.any_rate(tree, lambda code: not code.is_random)

    def _take_out(self, tree: Node) -> Node:
        if not self._follows_time(tree):
            return tree
        reads_more = slots_in(tree, "state") or self._plan.any_rate(tree, lambda code: code.is_random)
        if isinstance(tree, Call) and reads_more:
            return Call(tree.operation, tuple(map(self._take_out, tree.arguments)))
        return Source(self.names.setdefault(tree, f"function{len(self.names)}"))


def _replaced(tree: Node, old: Node, new: Node) -> Node:
    return expressions.map_leaves(tree, lambda leaf: new if leaf == old else leaf)
