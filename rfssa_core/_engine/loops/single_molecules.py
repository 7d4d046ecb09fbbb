"""The direct method with single molecules, for rates that belong to each. Its source does not depend on their number.

It adds this to the five steps of ``direct``:

1. A reaction at such a rate has the propensity slope × Σ weight, which a tree sums over the molecules of its form. The
   weight is a molecule's c or, for a kernel, a bound on its hazard.
2. A diffusion has no weight. Each molecule's own clock gives candidates at the rate h_bound × c(t). That bound is at
   least the rate's *ceiling*, which no form's slopes exceed. A tree finds the molecule that is due first.
3. The record holds each rate's mean and standard deviation over the molecules.
4. A molecule's jump changes its weight. Its candidate fires a reaction with probability slopes / h_bound.
5. After the reaction, choose the molecule. Thin and move its kernels, and then change its form.

The trees of sums follow Gibson and Bruck's variant of the direct method (J. Phys. Chem. A 104, 1876, 2000).
"""

from rfssa_core._engine.plan import PlannedFate

from .direct import STOP_WHEN_DUE, Values, any_fired
from .molecule_code import ARGUMENTS, ARRAYS, MoleculeWriter
from .one_run import stop_if
from .scope import draw_uniform
from .source import block, fill, joined, lines, only_if, switch
from .writer import Loop, MoleculeLayout

# Raising the ceiling visits every molecule. So it is doubled when it is passed, and lowered only after as many
# candidates have been wasted as there are molecules, and this many more.
_SPARE_CANDIDATES = 64

_RAISE_CEILING = """\
needed{k} = {needed}
if needed{k} > {ceiling}:
    rarely()
    {ceiling} = 2.0 * needed{k} if {ceiling} else needed{k}
    rng = raise_bounds{k}(cursor, state, constants, rows, members, sizes, trees, t + tau, rng)"""

_DECIDE_CANDIDATE = """\
{h_peak} = {ceiling}
{decide}
{schedule}
if outcome == NOTHING:
    {wasted} += 1.0
    if {wasted} > cursor.slots_used + {spare}:
        {ceiling} = needed{k}
        {wasted} = 0.0
    continue
candidate_rate = {k}"""

_FIND_DUE_MOLECULE = """\
molecule = molecules.earliest(trees[0])
form = int(rows[molecule, FORM])"""

# The part of a hazard that does not depend on c takes any molecule alike.
_CHOOSE_PART = """\
without_c = {without_c}
with_c = {with_c}
{require_signs}
u, rng = random.uniform(rng)
if u * (without_c + with_c) < without_c:
    {any_molecule}
else:
    {by_weight}"""


class SingleMoleculeWriter(MoleculeWriter):
    """The direct loop's steps, with the molecules' share of each.

    In the loop, ``molecule`` is the slot of the one that reacts, or −1, and ``kind`` is the first form of its kind.
    """

    def write(self) -> Loop:
        loop = super().write()
        loop.molecules = MoleculeLayout(self.n_columns, forms=len(self.plan.forms), sum_trees=len(self.trees))
        return loop

    # These methods keep the molecules in step with the counts.

    def resume(self) -> str:
        return f"{ARRAYS} = room"

    def start_run(self) -> str:
        totals = [self.in_state(place) for place in self.plan.weights.values()]
        for k in self.diffusing:
            totals += [self.of_all_molecules(k, "ceiling"), self.of_all_molecules(k, "wasted")]
        return lines(
            super().start_run(),
            "molecules.clear(sizes, trees, cursor.slots_used)",
            "cursor.slots_used = 0",
            "cursor.born = 0",
            [f"{total} = 0.0" for total in totals],
            f"rng = match_counts({ARGUMENTS})",
        )

    def before_step(self) -> str:
        has_births = any(fate.after is not None and not self._keeps_molecule(fate) for fate in self.fates.values())
        return only_if(has_births, self._require_room())

    def after_event(self) -> str:
        return lines(
            self._require_room("cursor.event_awaits_room = 1"),
            "now = cursor.events_now",
            "molecule = -1",
            "kind = -1",
            f"rng = match_counts({ARGUMENTS})",
        )

    def _require_room(self, *before_leaving: str) -> str:
        total = joined(self.in_state(form.place) for form in self.plan.forms)
        return stop_if(f"{total} >= len(rows)", "NEEDS_ROOM", *before_leaving)

    # Step 2 keeps the ceilings above the slopes, and finds the molecule that is due first.

    def run_clocks(self) -> str:
        parts = [super().run_clocks(), "molecule = -1", "kind = -1", "candidate_rate = -1"]
        for k in self.diffusing:
            needed = ["0.0"]
            for f in self.forms_with(k):
                slopes = self._own_slopes(k, f)
                for j, name in slopes.items():
                    parts.append(f"{name} = {self.scope.value(self.fates[j].slope)} if sizes[{f}] else 0.0")
                parts.append(f"h{k}_{f} = {joined(slopes.values())}")
                parts.append(self.require_valid(slopes, f"h{k}_{f}"))
                needed.append(f"h{k}_{f}")
            ceiling = self.of_all_molecules(k, "ceiling")
            parts.append(fill(_RAISE_CEILING, k=k, needed=f"max({', '.join(needed)})", ceiling=ceiling))
        return lines(parts)

    def _own_slopes(self, k: int, f: int) -> Values:
        return {j: f"own_slope{j}" for j, fate in self.fates.items() if fate.rate == k and fate.before == f}

    def due_times(self) -> str:
        molecules_due = STOP_WHEN_DUE.format(due="trees[0, 1]", cause="MOLECULES")
        return lines(super().due_times(), only_if(self._rates_with_due(), molecules_due))

    def _rates_with_due(self) -> list[int]:
        return [k for k, columns in self.columns.items() if "due" in columns]

    # Step 3 records.

    def recording_redraws(self) -> bool:
        return super().recording_redraws() or bool(self.diffusing)

    def record_on_grid(self, run: str = "cursor.run", point: str = "cursor.point") -> str:
        spreads = []
        for row, k in enumerate(self.own, len(self.plan.rates)):
            spreads.append(f"out_rates[{row}, column] = {self.of_all_molecules(k, 'spread')}")
        summarise = f"rng = summarise_rates(cursor, state, constants, {ARRAYS}, at, rng)"
        return lines(summarise, super().record_on_grid(run, point), spreads)

    def log_molecule(self) -> str:
        """Log the rates of the molecule that reacted, and after all the rates its number."""
        number = f"out_rates[{len(self.plan.rates)}, column]"
        absent = [f"out_rates[{k}, column] = math.nan" for k in self.own]
        present = [f"{number} = rows[molecule, NUMBER]"]
        for k in self.own:
            value = f"out_rates[{k}, column] = {self.of_molecule(k)}"
            present.append(block(f"if kind == {self.forms_with(k)[0]}:", self.observe_molecule(k, True), value))
        return lines(absent, f"{number} = -1.0", block("if molecule >= 0:", present))

    def is_awaited(self) -> str:
        is_followed = "molecule >= 0 and rows[molecule, NUMBER] == cursor.followed"
        return f"(fired == target and (cursor.followed < 0 or ({is_followed})))"

    # Step 4 handles the molecule that is due.

    def handle_due(self) -> str:
        cases: list[str] = []
        for k in self._rates_with_due():
            forms = self.forms_with(k)
            is_due = f"{forms[0]} <= form <= {forms[-1]} and {self.of_molecule(k, 'due')} <= now"
            handle = self._decide_candidate(k) if k in self.diffusing else self._renew_weight(k)
            cases.append(block(f"{'elif' if cases else 'if'} {is_due}:", handle))
        return lines(
            super().handle_due(), only_if(cases, block("if ended_by == MOLECULES:", _FIND_DUE_MOLECULE, cases))
        )

    def _decide_candidate(self, k: int) -> str:
        h_of_its_form = joined(f"h{k}_{f} * (form == {f})" for f in self.forms_with(k))  # This needs no branch.
        return fill(
            _DECIDE_CANDIDATE,
            k=k,
            h_peak=self.of_molecule(k, "h_peak"),
            decide=self.call("when_due", k, h=h_of_its_form, into="outcome"),
            schedule=self.schedule(self.kind_with(k)),
            ceiling=self.of_all_molecules(k, "ceiling"),
            wasted=self.of_all_molecules(k, "wasted"),
            spare=_SPARE_CANDIDATES,
        )

    def _renew_weight(self, k: int) -> str:
        """Let a process jump, or give a kernel a new window."""
        renew = self.call("bound" if self.own[k].moves else "when_due", k)
        return lines(renew, self.weigh_in_its_form(k), self.schedule(self.kind_with(k)), "continue")

    # Step 5 chooses the reaction and the molecule.

    def other_weights(self) -> str:
        """Let an accepted candidate fire one of that molecule's reactions at that rate."""
        diffusing = {j: fate for j, fate in self.fates.items() if fate.rate in self.diffusing}
        weights = []
        for j in self.reactions:
            if j in diffusing:
                applies = f"candidate_rate == {diffusing[j].rate} and rows[molecule, FORM] == {diffusing[j].before}"
                weights.append(f"a{j} = own_slope{j} if {applies} else 0.0")
            else:
                weights.append(f"a{j} = 0.0")
        return only_if(diffusing, block("if ended_by == MOLECULES:", weights))

    def choose_and_fire(self) -> str:
        return lines(
            self.take_uniform("which"),
            switch("pick < sum{}", [self._choose_molecule(j) for j in self.reactions]),
            [self._move_kernels(f) for f in range(len(self.plan.forms))],
            switch("fired <= {}", [self.fire(j) for j in self.reactions]),
        )

    def _choose_molecule(self, j: int) -> str:
        fate = self.fates.get(j)
        if fate is None or fate.before is None:
            return f"fired = {j}"
        any_molecule = f"molecule = molecules.any_of(members, sizes, {fate.before}, which)"
        if fate.rate is None:
            choose = any_molecule
        elif fate.rate in self.diffusing:  # A candidate has chosen its molecule already.
            choose = block("if ended_by != MOLECULES:", any_molecule)
        elif fate.offset is None:
            choose = self._choose_by_weight(fate.rate, fate.before)
        else:
            total_weight = self.in_state(self.plan.weights[fate.rate, fate.before])
            lesser = "min(without_c, with_c)"
            choose = fill(
                _CHOOSE_PART,
                without_c=f"{self.scope.value(fate.offset)} * sizes[{fate.before}]",
                with_c=f"{self.scope.value(fate.slope)} * {total_weight}",
                require_signs=self.fault(f"{lesser} < 0.0", "BAD_PROPENSITY", {j: lesser}),
                any_molecule=any_molecule,
                by_weight=self._choose_by_weight(fate.rate, fate.before),
            )
        return lines(choose, f"fired = {j}", self._note_kind(fate.before))

    def _choose_by_weight(self, k: int, f: int) -> str:
        choose = f"molecule = molecules.by_weight(trees[{self.trees[k, f]}], which)"
        if not self.own[k].is_thinned:
            return choose
        reject = block(f"if u * {self.weight(k)} >= probe:", "continue")
        return lines(choose, self.call("probe", k, into="probe"), draw_uniform("u"), reject)

    def _note_kind(self, f: int) -> str:
        return f"kind = {self.forms_with(self.plan.forms[f].rates[0])[0]}"

    def _move_kernels(self, f: int) -> str:
        """Take the paper's step for one molecule: move its c, and choose again among its reactions."""
        kind = self.plan.forms[f].rates
        moves = [self.call("move", k) for k in kind if self.own[k].moves]
        reactions = [j for j, fate in self.fates.items() if fate.before == f]
        if not moves or not reactions:
            return ""
        sums = ["own_total = 0.0"]
        for i, j in enumerate(reactions):
            sums.append(f"own_total += {self._hazard_of_molecule(j, f)}")
            sums.append(f"own_sum{i} = own_total")
        return block(
            f"if molecule >= 0 and rows[molecule, FORM] == {f}:",
            moves,
            "rows[molecule, LAST_EVENT] = now",
            self.bound_kernels(kind),
            self.schedule(kind),
            sums,
            block("if own_total == 0.0:", self.weigh(f), "continue"),
            only_if(len(reactions) > 1, draw_uniform("u")),
            switch("u * own_total < own_sum{}", [f"fired = {j}" for j in reactions]),
        )

    def _hazard_of_molecule(self, j: int, f: int) -> str:
        fate = self.fates[j]
        if fate.rate is None:
            return f"a{j} / sizes[{f}]"
        return f"{self.scope.value(fate.offset)} + {self.scope.value(fate.slope)} * {self.of_molecule(fate.rate)}"

    def fire(self, j: int) -> str:
        parts = [super().fire(j)]
        if j not in self.fates:
            return lines(parts)
        before = self.fates[j].before
        after = self.fates[j].after
        if before is not None and after is not None and self._keeps_molecule(self.fates[j]):
            if before != after:
                parts += [self.leave(before), self.join(after)]
            elif any(self.own[k].moves for k in self.plan.forms[before].rates):
                parts.append(block("if molecule >= 0:", self.weigh(before)))
            return lines(parts)
        if before is not None:
            parts.append(self.destroy(before))
        if after is not None:
            parts += [self.make(after), self._note_kind(after)]
        return lines(parts)

    def after_firing(self) -> str:
        parts = [super().after_firing()]
        for k, code in self.own.items():
            users = [j for j, fate in self.fates.items() if fate.rate == k and self._keeps_molecule(fate)]
            if code.after_firing and users:
                parts.append(block(f"if {any_fired(users)}:", self.call("after_firing", k), self.weigh_in_its_form(k)))
        return lines(parts)

    def _keeps_molecule(self, fate: PlannedFate) -> bool:
        """Return whether the molecule after the reaction is the molecule before it."""
        if fate.before is None or fate.after is None:
            return False
        return self.plan.forms[fate.before].rates == self.plan.forms[fate.after].rates
