"""Laws written for rate equations, read as their authors meant them."""

import lzma
import tarfile
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import TOLERANCE, assert_mean, assert_moments, mean_distance, outside_data
from test_sbml import as_sbml, libsbml, propensities, read  # noqa: F401

import rfssa_core as rf
from rfssa_core._model import operations
from rfssa_core._model.network import structure_of


def quietly(text, **options):
    with warnings.catch_warnings(action="ignore", category=rf.ReadWarning):
        return rf.read_antimony(text, **options)


def final(network, name, t=20, runs=20_000):
    return rf.simulate(network, [t], runs, seed=1)[name].values.ravel()


GENE = "on: -> G; kon*(1 - G); off: G -> ; koff*G; G = 0; kon = 1; koff = 1"


def test_one_gene_stays_one_gene_unless_the_user_says_otherwise():
    with pytest.warns(rf.ReadWarning, match="used as written.*split=.*reaction 'on'$"):
        network = rf.read_antimony(GENE)
    assert len(network.reactions) == 2 and "split" not in str(network)
    g = final(network, "G")
    assert g.max() == 1
    assert_mean(g, 0.5)
    with warnings.catch_warnings(action="error"):
        assert rf.read_antimony(GENE, split={"on": False}) == rf.read_antimony(GENE, split=False) == network
        split = rf.read_antimony(GENE, split={"on": True})
    assert_moments(final(split, "G"), 0.5, 0.5)
    assert "split: the backward part of the net rate law of on" in str(split.with_parameters(kon=2))


def test_a_gain_less_a_loss_that_is_marked_irreversible_and_never_turns_is_kept_with_a_warning():
    text = "r: => X; 2 * (10 - X) - 3 * X; X = 0"
    with pytest.warns(rf.ReadWarning, match="used as written.*reaction 'r'$"):
        assert propensities(rf.read_antimony(text), X=3) == [5]
    assert propensities(rf.read_antimony(text, split=True), X=3) == [14, 9]
    with warnings.catch_warnings(action="error"):
        rf.read_antimony("r: => X; 2 * (10 - X); X = 0")


BINDS = "on: S -> G; kon*S*(N - G); G => S; koff*G; S = 20; G = 0; kon = 1; koff = 1;"


@pytest.mark.parametrize("capacity", ["N = 1; at time >= 50: N = 2", "N := piecewise(1, time < 50, 2)"])
def test_a_capacity_that_changes_later_invents_no_reverse_reaction(capacity):
    with pytest.warns(rf.ReadWarning, match="zero where it is negative.*reaction 'on'"):
        g = final(rf.read_antimony(BINDS + capacity), "G", t=5)
    assert g.max() == 1
    assert_mean(g, 20 / 21)


@pytest.mark.parametrize("arrow", ["->", "=>"])
@pytest.mark.parametrize("law", ["X*(1 - (X/K)^2)", "X - X^3/K^2", "X*(1 - X/K); at time > 3: X = 9"])
def test_growth_that_slows_is_zero_once_full(arrow, law):
    with pytest.warns(rf.ReadWarning, match="zero where it is negative"):
        network = rf.read_antimony(f"X {arrow} 2 X; {law}; X = 1; K = 4")
    assert propensities(network, X=9) == [0] and propensities(network, X=2) == [1 if "at" in law else 1.5]


@pytest.mark.parametrize("law", ["k*(A - B/K)", "k*A - k*B/K", "k*A*(1 - B/A/K)"])
def test_each_spelling_of_a_net_rate_that_is_marked_irreversible_is_split_with_a_warning(law):
    with pytest.warns(rf.ReadWarning, match="split into two directions"):
        network = rf.read_antimony(f"A => B; {law}; A = 100; B = 0; k = 1; K = 1")
    assert propensities(network, A=30, B=70) == pytest.approx([30, 70])


def test_only_a_plain_reverse_reaction_is_split_in_silence():
    with warnings.catch_warnings(action="error"):
        rf.read_antimony("A + E -> B + E; E * (2 * A - 3 * B) / (1 + A + B); A = 5; B = 1; E = 1")
    with pytest.warns(rf.ReadWarning, match="split into two directions"):
        rf.read_antimony("A + C -> B; 2 * A * C - 3 * B * C; A = 5; B = 1; C = 4")


def test_a_falling_factorial_is_no_reverse_reaction():
    x = final(quietly("2 X -> 3 X; k*X*(X - 1)/2; 3 X => 2 X; g*X*(X - 1)*(X - 2)/6; X = 2; k = 1; g = 1"), "X")
    assert x.min() == 2
    assert_mean(x, 3 * (1 - np.exp(-3)) / (1 - 4 * np.exp(-3)))  # Poisson with mean 3, given at least 2


@pytest.mark.parametrize(
    ("text", "reactions"),
    [
        ("I -> 2 I; 4*I*(20 - I)/20; I -> ; I; I = 15", 2),
        ("-> X; 5 * (1 - X / (3 + X)); X -> ; X; X = 0", 2),
        ("-> X; 2 * free; X -> ; X; free := total - X; X = 0; total = 9", 2),
        ("-> Y; 2 * (9 - X); Y -> ; Y; X -> Z; X; Z -> X; Z; X = 4; Z = 5; Y = 0", 4),  # bounded by conservation
        ("-> X; 2 * (1 - X) / (1.1 - X) - X / (0.1 + X); X = 0", 2),  # a pool inside a net law
        ("A -> B; k*A*(1 - (B/A)/2); A = 6; B = 4; k = 1", 2),
        ("A -> B; k*(A - B); A = 6; B = 4; k = 1", 2),
        ("$S -> X; k*(S - X); S = 6; X = 4; k = 1", 2),
        ("A -> B; A - k * B; A = 6; B = 0; k = 0", 2),  # k may be changed later
        ("-> X; 2 * (1 - X); => X; 1; X => ; X; X = 0", 4),  # another source overfills the pool
        ("-> X; 2 * (5 - X); X = 0; at time > 1: X = 9", 2),  # or an event does
        ("A + B => C; A * B - 2 * C; A = 5; B = 5; C = 0", 2),  # marked irreversible
        ("=> X; 2 * Y - 3 * X; Y => ; Y; X = 0; Y = 9", 3),  # so is this gain less a loss
        ("=> X; 2 * X * (1 - X / Y); Y => ; Y; X = 1; Y = 9", 2),  # but this only slows down
    ],
)
def test_only_a_law_that_can_go_negative_is_split(text, reactions):
    network = quietly(text)
    assert len(network.reactions) == reactions
    if "I" in network.species:
        assert network == quietly(text.replace("->", "=>"))


def test_a_net_law_is_split_though_a_wide_pool_stills_its_reverse_in_most_states():
    others = [f"X{i}" for i in range(20)]
    text = f"A -> B; A - 2 * B * (120 - B - {' - '.join(others)}); A = 5; B = 5;"
    network = quietly(text + "".join(f"{x} => {others[i - 1]}; {x}; {x} = 5;" for i, x in enumerate(others)))
    assert propensities(network)[:2] == [5, 150]


def test_a_difference_that_rounds_below_zero_at_the_start_is_zero():
    network = rf.read_antimony("=> X; made; X = 0; made := 0.3 - (0.1 + 0.2) * exp(-time)")
    made = final(network, "X", 5)
    assert_mean(made, 0.3 * (4 + np.exp(-5)))
    assert mean_distance(made, 0.3 * 5) > TOLERANCE  # as if the loss had been dropped


def test_a_split_law_is_defined_when_its_reactant_has_run_out():
    assert propensities(quietly("A -> B; k*A*(1 - (B/A)/2); A = 6; B = 4; k = 1"), A=0, B=10) == [0, 5]
    assert propensities(quietly("=> X; X * ln(100 / X); X => ; X; X = 5"), X=0) == [0, 0]


def test_a_pool_whose_size_is_not_whole_rests_when_it_is_full():
    network = quietly("-> X; k * (total - X); X -> ; X; X = 0.1; total = 0.255; k = 9", molecules_per_unit=10)
    assert [propensities(network, X=x)[0] for x in (2, 3)] == pytest.approx([9 * 0.55, 0])


def test_a_law_with_no_two_parts_is_refused_with_two_choices_that_work():
    text = "flip: A -> B; ln((A + 1) / (B + 1)); A = 6; B = 2"
    with pytest.raises(ValueError, match=r"split=\{'flip': True\}.*split=\{'flip': False\}"):
        rf.read_antimony(text)
    assert propensities(quietly(text, split={"flip": True}), A=0, B=8) == pytest.approx([0, np.log(9)])
    assert propensities(quietly(text, split={"flip": False})) == pytest.approx([np.log(7 / 3)])
    with pytest.raises(ValueError, match="Did you mean 'flip'"):
        rf.read_antimony(text, split={"flop": True})


def test_an_input_is_real_whatever_it_starts_at():
    for start in (0, 0.3, 2):
        network = rf.read_antimony(f"J: => X; 100*S; X = 0; species $S = {start}; at time >= 1: S = 0.4")
        assert network.buffered == ("S",) and network.initial["S"] == network.parameters["S"] == start
        result = rf.simulate(network, [0, 11], 4000, seed=1)
        assert (result["S"] == [start, 0.4]).all()
        assert_mean(result["X"][:, 1], 100 * start + 400)
    tiny = rf.read_antimony("compartment c = 1e-15; species $S in c = 20; substanceOnly species X in c = 0; S => X; S")
    assert propensities(tiny) == pytest.approx([20]) and propensities(tiny.with_initial(S=1e-15)) == pytest.approx([1])
    assert tiny.with_parameters(S=rf.GammaDiffusion(1, 1, 1)).species == ("X",)


def test_an_amount_is_a_count_however_small_it_is():
    with pytest.raises(ValueError, match="starts at 2e-14 molecules.*largest_count=1000"):
        rf.read_antimony("compartment c = 1e-15; species A in c = 20; A => ; A")
    assert dict(rf.read_antimony("A => B; A; A = 0.8; B = -1e-23", largest_count=50).initial) == {"A": 50, "B": 0}
    with pytest.raises(ValueError, match="'B' starts at -0.1"):
        rf.read_antimony("A => B; A; A = 0.8; B = -0.1", largest_count=50)


def test_the_largest_count_sizes_the_system_and_the_refusal_suggests_one():
    text = "$W + A => B; W * A^2; A = 0.25; B = 0.0004; W = 55"
    with pytest.raises(ValueError, match="largest_count=10000 "):
        rf.read_antimony(text)
    assert rf.read_antimony(text, largest_count=10_000) == rf.read_antimony(text, molecules_per_unit=40_000)
    with pytest.raises(ValueError, match="not both"):
        rf.read_antimony(text, largest_count=10, molecules_per_unit=1)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_comparison_with_nan_is_false(order):
    trigger = " && ".join(["X + Y > 0", "Y / (X + Y) > 0.5"][order])
    network = rf.read_antimony(f"=> Y; 1; X => ; X; X = 0; Y = 0; seen = 0; at ({trigger}): seen = 1")
    result = rf.simulate(network, [0.7], 300, seed=1)
    assert 0 < result["seen"].mean() < 1 and (result["seen"] == (result["Y"] > 0)).all()


def test_a_local_parameter_hides_a_species_reference(read):  # noqa: F811
    document = libsbml.readSBMLFromString(as_sbml("r: => 2 X; n; X = 0; n = 1"))
    reaction = document.getModel().getReaction(0)
    document.getModel().removeParameter("n")
    reaction.getProduct(0).setId("n")
    assert propensities(read(libsbml.writeSBMLToString(document))) == [2]
    local = reaction.getKineticLaw().createLocalParameter()
    local.setId("n"), local.setValue(7)
    assert propensities(read(libsbml.writeSBMLToString(document))) == [7]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "warning", "name", "last"),
    [
        ("r: A => B; k; A = 3; B = 0; k = 1", "stays positive.*'r' without A", "B", 3),
        ("r: => X; k*X*(1 - X/3); i: S => X; S; X = 1; S = 5; k = 1e-9", "can go negative.*'r'", "X", 6),
        ("r: => X; (S + Y) / (S + 2 * Y); S => ; S; Y => ; Y; X = 0; S = 0; Y = 0", "0/0.*'r'", "X", 0),
    ],
)
def test_a_model_that_may_stop_says_so_and_the_remedy_works(text, warning, name, last):
    with pytest.warns(rf.ReadWarning, match=f"a run may stop.*{warning}"):
        network = rf.read_antimony(text)
    with pytest.raises(rf.SimulationError, match=r"'r: .*network.with_guards\(\)"):
        final(network, name, 100, 20)
    assert set(final(network.with_guards(), name, 100, 20)) == {last}


@pytest.mark.slow
def test_a_law_that_divides_by_a_small_count_says_so_and_a_larger_system_runs():
    text = "=> X; 1; X => ; X; r: => Y; 1 / X; X = 1; Y = 0"
    with pytest.warns(rf.ReadWarning, match="may stop.*divides by a small count.*largest_count=.*'r' by X"):
        network = rf.read_antimony(text)
    with pytest.raises(rf.SimulationError, match="infinite.*largest_count="):
        final(network, "Y", 20, 20)
    assert final(rf.read_antimony(text, largest_count=100), "Y", 20, 20).min() > 0


def test_guards_reach_a_nan_behind_a_name_and_the_error_names_a_parameter_that_is_nan():
    with pytest.warns(rf.ReadWarning) as doubts:
        network = rf.read_antimony("r: => X; 2 * k; => Y; share; X = 0; Y = 0; k = NaN; share := (Y / X)^2")
    assert any("are NaN" in str(each.message) and "'k'" in str(each.message) for each in doubts)
    with pytest.raises(rf.SimulationError, match="'k', which is NaN.*with_parameters"):
        final(network, "X", 1, 20)
    assert propensities(network.with_guards()) == [0, 0]


def test_one_reader_tells_the_two_languages_apart_by_what_a_file_holds(tmp_path):
    text = "r: A => B; 2 * A; A = 0.5; B = 0"
    for content in (text, as_sbml(text)):
        (tmp_path / "model.txt").write_text(content)
        assert rf.read_model(tmp_path / "model.txt", largest_count=8) == rf.read_antimony(text, largest_count=8)


def test_guards_leave_a_law_linear_in_its_rate():
    network = quietly("r: A => B; k * (1 + B - A) / 2; A = 1; B = 0; k = 1").with_guards()
    assert rf.simulate(network.with_parameters(k=rf.GammaDiffusion(1, 1, 1)), [9], seed=1)["B"].item() == 0


def test_a_long_sum_and_an_unused_package_are_no_obstacle(read):  # noqa: F811
    names = [f"X{i}" for i in range(900)]
    xml = as_sbml(f"=> Y; total; Y = 0; total := {' + '.join(names)};" + "".join(f"{x} = 2;" for x in names))
    comp = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" '
    assert propensities(read(xml.replace("<sbml ", f"<sbml {comp}"))) == [1800]


@pytest.mark.slow
def test_published_files_that_are_valid_enough(tmp_path):
    with tarfile.open(outside_data("biomodels") / "curated.tar.xz") as archive:
        wanted = [member for member in archive if member.name[-8:-4] in "0535 0574 0596 0613 0794 0967".split()]  # noqa: SIM905
        texts = [archive.extractfile(member).read() for member in wanted]
    texts.append(lzma.decompress((outside_data("networks") / "egfr_net.xml.xz").read_bytes()))
    assert len(texts) == 7
    for text in texts:
        (tmp_path / "model.xml").write_bytes(text)
        with warnings.catch_warnings(action="ignore"):
            assert rf.read_sbml(tmp_path / "model.xml", largest_count=1000).reactions


SIDES = st.dictionaries(st.sampled_from("ABC"), st.integers(1, 3), max_size=2)
RATES = st.sampled_from([0.25, 1, 3.5])


@st.composite
def models(draw):
    """Antimony text, and the same process as a Network."""
    text, reactions = [], []

    def side(terms):
        return " + ".join(f"{n} {x}" for x, n in terms.items())

    def law(k, terms):
        return " * ".join([str(k), *(f"({x} - {i}) / {i + 1}" if i else x for x, n in terms.items() for i in range(n))])

    for left, right, k in draw(st.lists(st.tuples(SIDES, SIDES, RATES).filter(lambda r: r[0] != r[1]), max_size=3)):
        reactions.append((f"{side(left)} -> {side(right)}", k))
        if left and right and not left.keys() & right.keys() and draw(st.booleans()):
            reactions.append((f"{side(right)} -> {side(left)}", back := draw(RATES)))
            text.append(f"{side(left)} -> {side(right)}; {law(k, left)} - {law(back, right)}")
        else:
            text.append(f"{side(left)} {draw(st.sampled_from(['->', '=>']))} {side(right)}; {law(k, left)}")
    size, arrow = draw(st.integers(1, 6)), draw(st.sampled_from(["->", "=>"]))
    free = draw(st.sampled_from(["(N - G)", "N * (1 - G / N)", "(N - G - H)"]))
    pool = [("-> G", f"2 * {free}"), ("G -> H", "1 * G"), ("H ->", "1 * H")]
    text += [f"{equation.replace('->', arrow)}; {rate}" for equation, rate in pool]
    start = {x: draw(st.integers(0, 5)) for x in "ABC" if any(x in equation for equation, _ in reactions)}
    start |= {"G": draw(st.integers(0, size)), "H": 0}
    text += [f"{x} = {n}" for x, n in (start | {"N": size}).items()]
    return "\n".join(text), rf.Network(reactions + pool, start, {"N": size})


def jumps(network, counts):
    """The rate of each change of the state."""
    rates, values = {}, {**network.parameters, **counts}
    for channel in structure_of(network).channels:
        rate = operations.enclose(channel.propensity, lambda x: (float(values[x.name]),) * 2)[0]
        key = frozenset(channel.changes.items())
        rates[key] = rates.get(key, 0) + rate
    return {key: rate for key, rate in rates.items() if rate}


@settings(max_examples=60)
@given(models(), st.sampled_from([None, 2, 3]), st.randoms())
def test_a_random_network_comes_back_as_the_same_process(read, model, level, random):  # noqa: F811
    text, truth = model
    with warnings.catch_warnings(action="ignore"):
        found = rf.read_antimony(text) if level is None else read(as_sbml(text, level), molecules_per_unit=1)
    assert dict(found.initial) == dict(truth.initial)
    counts = dict(truth.initial)
    for _ in range(25):  # a walk through the states that it can reach
        expected = jumps(truth, counts)
        assert jumps(found, counts) == pytest.approx(expected)
        for name, change in random.choice(sorted(map(sorted, expected))):
            counts[name] += change
