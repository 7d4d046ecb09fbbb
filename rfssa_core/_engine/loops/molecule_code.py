"""Write the code that makes, moves, weighs and counts single molecules. ``single_molecules`` builds its loop from this.

The arrays are those of ``_numerics.molecules``. Each fragment of a per-molecule rate k becomes a function of a slot,
such as ``start{k}`` or ``move{k}``, which later rates of the same model share. A *kind* is the tuple of the rates that
one molecule carries, and the forms of one kind have neighbouring numbers.
"""

from collections.abc import Hashable

from rfssa_core._engine.plan import Plan
from rfssa_core._model.rates.code import Code
from rfssa_core._numerics import molecules

from . import routines
from .direct import DirectWriter
from .scope import draw_uniform
from .source import block, fill, lines, only_if

Kind = tuple[int, ...]

ARRAYS = "rows, members, sizes, trees"
ARGUMENTS = f"cursor, state, constants, {ARRAYS}, now, rng"

# This is one fragment of a rate's own code, for the molecule in slot i. Only a kernel counts time from its last event.
_FRAGMENT = """\
@{decorator}
def {name}(cursor, rows, constants, rate_constants, i, now, h, rng):
    t = {last_event}
    tau = now - t
    at = now
    ended_by = 0
    {body}
    return {result}, rng
"""

# This makes and takes molecules until there are as many as the counts say: at the start, and after an event.
_MATCH_COUNTS = """\
@jitable
def match_counts({arguments}):
    {take}
    {make}
    return rng
"""

# This finds a rate's mean and standard deviation over the molecules, by Welford's method.
_SUMMARISE = """\
count = 0.0
mean = 0.0
squares = 0.0
for form in range({first}, {last}):
    for molecule in members[form, : sizes[form]]:
        {observe}
        gap = {c} - mean
        count += 1.0
        mean += gap / count
        squares += gap * ({c} - mean)
{mean} = mean if count else math.nan
{spread} = math.sqrt(squares / count) if count else math.nan"""

_RAISE_BOUNDS = """\
@jitable
def raise_bounds{k}({arguments}):
    for form in range({first}, {last}):
        for molecule in members[form, : sizes[form]]:
            {propose}
            {schedule}
    return rng"""

# A kernel's window is as long as its wait so far, so that a long wait needs few of them.
_OPEN_WINDOW = """\
tau_end = tau + max(tau, {first_window}, intervals.CLOCK_RESOLUTION * now)
$due = t + tau_end"""


class MoleculeWriter(DirectWriter):
    """The pieces of code that act on the slot ``molecule``, at the time ``now``.

    Attributes
    ----------
    own
        The code of one molecule, for each per-molecule rate.
    diffusing
        Those among these rates that have a clock of their own.
    columns
        For each of these rates, the column of each of its variables in a molecule's row.
    trees
        For a rate and a form, the number of the tree that sums their weights.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.own = {k: rate.code.per_molecule for k, rate in enumerate(plan.rates) if rate.code.per_molecule}
        self.fates = {j: reaction.fate for j, reaction in self.reactions.items() if reaction.fate}
        self.diffusing = [k for k, code in self.own.items() if code.has_clock]
        if self.diffusing:
            self.reuses_level = False
        self.trees = {key: tree for tree, key in enumerate(plan.weights, 1)}

        self.columns: dict[int, dict[str, str]] = {}
        self.n_columns = 0
        for kind in dict.fromkeys(form.rates for form in plan.forms):
            self._assign_columns(kind)
        self._shares_with = self._find_examples()
        for name in ("FORM", "NUMBER", "LAST_EVENT"):
            self.define(name, getattr(molecules, name))
        self.define("free", len(plan.forms))
        self.use(routines.new_molecule)

    def _assign_columns(self, kind: Kind) -> None:
        column = molecules.FIRST_RATE_COLUMN
        for k in kind:
            self.columns[k] = {}
            for name in _variables_of_one_molecule(self.own[k]):
                self.columns[k][name] = self.define(f"own{k}_{name}", column)
                column += 1
        self.n_columns = max(self.n_columns, column)

    def _find_examples(self) -> dict[int, int]:
        """Return for each rate the first whose functions can serve it, since each function takes long to compile."""
        examples: dict[Hashable, int] = {}
        found = {}
        for k, code in self.own.items():
            carried = self.kind_with(k)
            first_column = sum(len(self.columns[other]) for other in carried[: carried.index(k)])
            key = code.source_key(), first_column, tuple(self.plan.rates[k].slots)
            found[k] = examples.setdefault(key, k)
        return found

    # These methods refer to things.

    def of_molecule(self, k: int, name: str = "c", slot: str = "molecule") -> str:
        return f"rows[{slot}, {self.columns[k][name]}]"

    def of_all_molecules(self, k: int, name: str) -> str:
        return self.in_state(self.plan.rates[k].places[name])

    def weight(self, k: int) -> str:
        """Refer to the molecule's c or, for a kernel, to the bound on its hazard."""
        return self.of_molecule(k, "weight" if self.own[k].moves else "c")

    def forms_with(self, k: int) -> list[int]:
        return [f for f, form in enumerate(self.plan.forms) if k in form.rates]

    def kind_with(self, k: int) -> Kind:
        return self.plan.forms[self.forms_with(k)[0]].rates

    # These methods change one molecule.

    def call(self, fragment: str, k: int, h: str = "0.0", into: str = "unused") -> str:
        function = f"{fragment}{self._shares_with[k]}"
        rate_constants = min(self.plan.rates[k].slots.values(), default=0)
        return f"{into}, rng = {function}(cursor, rows, constants, {rate_constants}, molecule, now, {h}, rng)"

    def bound_kernels(self, kind: Kind) -> str:
        return lines(self.call("bound", k) for k in kind if self.own[k].moves)

    def weigh(self, f: int, present: bool = True) -> str:
        """Set the molecule's weights in the trees of one form."""
        parts = []
        for (k, form), place in self.plan.weights.items():
            if form == f:
                weight = self.weight(k) if present else "0.0"
                parts.append(f"{self.in_state(place)} = molecules.weigh(trees[{self.trees[k, f]}], molecule, {weight})")
        return lines(parts)

    def weigh_in_its_form(self, k: int) -> str:
        return lines(block(f"if rows[molecule, FORM] == {f}:", self.weigh(f)) for f in self.forms_with(k))

    def schedule(self, kind: Kind, present: bool = True) -> str:
        """Enter the earliest time at which one of the molecule's rates is due."""
        due_times = [self.of_molecule(k, "due") for k in kind if "due" in self.columns[k]]
        if not due_times:
            return ""
        earliest = due_times[0] if len(due_times) == 1 else f"min({', '.join(due_times)})"
        return f"molecules.schedule(trees[0], molecule, {earliest if present else 'math.inf'})"

    def join(self, f: int) -> str:
        return lines(f"molecules.join(rows, members, sizes, {f}, molecule)", self.weigh(f))

    def leave(self, f: int) -> str:
        return lines(f"molecules.leave(rows, members, sizes, {f}, molecule)", self.weigh(f, present=False))

    def make(self, f: int) -> str:
        kind = self.plan.forms[f].rates
        return lines(
            "molecule = new_molecule(cursor, rows, members, sizes, now)",
            [self.call("start", k) for k in kind],
            [self._propose(k) for k in kind if k in self.diffusing],
            self.bound_kernels(kind),
            self.join(f),
            self.schedule(kind),
        )

    def destroy(self, f: int) -> str:
        return lines(
            self.leave(f),
            "molecules.join(rows, members, sizes, FREE, molecule)",
            self.schedule(self.plan.forms[f].rates, present=False),
            "cursor.followed_is_gone |= rows[molecule, NUMBER] == cursor.followed",
        )

    def observe_molecule(self, k: int, may_be_gone: bool = False) -> str:
        """Bring a diffusing c up to now, which redraws the molecule's future."""
        if not self.own[k].clock.observe:
            return ""
        schedule = self.schedule(self.kind_with(k))
        if may_be_gone:
            schedule = block("if rows[molecule, FORM] != FREE:", schedule)
        return lines(self.call("observe", k), schedule)

    def _propose(self, k: int) -> str:
        return self.call("propose", k, h=self.of_all_molecules(k, "ceiling"))

    # These methods write the functions that stand before the loop.

    def functions(self) -> str:
        parts = [self._fragment_functions(k) for k in self.own if self._shares_with[k] == k]
        parts.append(self._match_counts())
        parts += [self._raise_bounds(k) for k in self.diffusing]
        summaries = [self._summarise(k) for k in self.own]
        parts.append(block(f"@jitable\ndef summarise_rates({ARGUMENTS}):", summaries, "return rng"))
        return "\n\n".join([*parts, super().functions()])

    def _fragment_functions(self, k: int) -> str:
        code = self.own[k]
        fragments = {
            "start": code.start,
            "propose": code.clock.propose,
            "when_due": code.when_due,
            "observe": code.clock.observe,
            "move": code.move.source,
            "probe": code.thinning.probe,
            "after_firing": code.after_firing,
            "bound": only_if(code.moves, _bound_on_hazard(code)),
        }
        symbols = {name: self.of_molecule(k, name, slot="i") for name in self.columns[k]}
        symbols |= {name: f"constants[rate_constants + {i}]" for i, name in enumerate(self.plan.rates[k].slots)}
        functions = []
        for name, fragment in fragments.items():
            if not fragment:
                continue
            function = fill(
                _FRAGMENT,
                decorator="inlined" if name in ("move", "bound") else "jitable",
                name=f"{name}{k}",
                last_event="rows[i, LAST_EVENT]" if code.moves else "now",
                body=self.scope.fragment(k, fragment, draw_uniform, **symbols, h="h"),
                result=f"rate{k}_probe" if name == "probe" else "ended_by",
            )
            functions.append(function)
        return "\n\n".join(functions)

    def _match_counts(self) -> str:
        take = []
        make = []
        for f, form in enumerate(self.plan.forms):
            count = self.in_state(form.place)
            if self.plan.events:  # Only an event lowers a count without choosing the molecule.
                any_molecule = lines(draw_uniform("u"), f"molecule = molecules.any_of(members, sizes, {f}, u)")
                take.append(block(f"while sizes[{f}] > {count}:", any_molecule, self.destroy(f)))
            make.append(block(f"while sizes[{f}] < {count}:", self.make(f)))
        return fill(_MATCH_COUNTS, arguments=ARGUMENTS, take=lines(take), make=lines(make))

    def _raise_bounds(self, k: int) -> str:
        forms = self.forms_with(k)
        return fill(
            _RAISE_BOUNDS,
            k=k,
            arguments=ARGUMENTS,
            first=forms[0],
            last=forms[-1] + 1,
            propose=self._propose(k),
            schedule=self.schedule(self.kind_with(k)),
        )

    def _summarise(self, k: int) -> str:
        forms = self.forms_with(k)
        return fill(
            _SUMMARISE,
            first=forms[0],
            last=forms[-1] + 1,
            observe=self.observe_molecule(k),
            c=self.of_molecule(k),
            mean=self.of_all_molecules(k, "c"),
            spread=self.of_all_molecules(k, "spread"),
        )


def _variables_of_one_molecule(code: Code) -> list[str]:
    """Return its columns. A kernel also keeps the bound on its hazard, and the time until which that holds."""
    names = ["c", *code.variables]
    if code.moves:
        names.append("weight")
    if code.thinning.needs_window:
        names.append("due")
    return names


def _bound_on_hazard(code: Code) -> str:
    """Return the fragment that sets a kernel's $weight."""
    return lines(
        only_if(code.thinning.needs_window, _OPEN_WINDOW.format(first_window=code.thinning.first_window)),
        code.thinning.bounds,
        f"$weight = {'$range[1]' if code.is_thinned else code.move.mean}",
    )
