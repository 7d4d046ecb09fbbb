"""SBML and Antimony, on small models written here."""

import math
import socket
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_mean, assert_moments

import rfssa_core as rf
from rfssa_core._model import operations
from rfssa_core._model.network import structure_of

libsbml, antimony = pytest.importorskip("libsbml"), pytest.importorskip("antimony")


def as_sbml(text, level=3):
    assert antimony.loadAntimonyString(text) >= 0, antimony.getLastError()
    document = libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))
    assert level == 3 or document.setLevelAndVersion(2, 4, False)
    return libsbml.writeSBMLToString(document)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)

    def read(xml, encoding="utf-8", **options):
        (tmp_path / "model.xml").write_bytes(xml.encode(encoding))
        return rf.read_sbml(tmp_path / "model.xml", **options)

    return read


def propensities(network, t=0.0, **counts):
    values = {**network.initial, **network.parameters, **counts}
    return [
        float(operations.evaluate(c.propensity, lambda x: values[x.name] if hasattr(x, "name") else t))
        for c in structure_of(network).channels
    ]


RICH = """
function hill(x, half) x^2 / (half^2 + x^2) end
compartment cell = 2; species A in cell, $S in cell; substanceOnly species B in cell; species total in cell
make: S => A; cell * v * hill(S, 3) * (1 + sin(time))
turn: A => 2 B; k * A * cell
A = 5; S = 3; B = 2 * n; n = 4; v = 7; k = half / 2; half = 3
total := A + B / cell
"""


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_compartments_functions_rules_assignments_and_time(level, encoding, read):
    network = read(as_sbml(RICH, level), encoding, molecules_per_unit=1)
    assert dict(network.initial) == {"S": 6, "A": 10, "B": 8} and network.buffered == ("S",)
    assert propensities(network, t=1) == pytest.approx([7 * (1 + np.sin(1)), 15])
    changed = network.with_parameters(n=1, half=1, cell=4)
    assert dict(changed.initial) == {"S": 12, "A": 20, "B": 2} and propensities(changed) == pytest.approx([14, 10])


def test_an_imported_model_simulates_and_records_its_rules():
    result = rf.simulate(rf.read_antimony(RICH), [0, 1], 10_000, seed=1)
    assert (result["S"] == 6).all() and np.allclose(result["total"], result["A"] + result["B"])
    assert_mean(result["A"] + result["B"] / 2, [14, 14 + 7 * (2 - np.cos(1))])


@pytest.mark.parametrize(
    "formula",
    [
        "log10(x) + ln(x) + log(2, x) + root(3, x) + sqrt(x) + x^-2",
        "piecewise(1, x < 2, 2, x >= 3 && x != 4, 3) + piecewise(5, !(x > 9) || x == 1, 0)",
        "cosh(x) - sinh(x) + tanh(x) + abs(-x) + ceil(x / 2) + floor(x / 2) + exponentiale + pi",
        "min(x, 2, 7) + max(x, 5) + rem(-7, x) + quotient(-7, x) + xor(x > 1, x > 2) + 9",
        "x - (x - 1) - -x / (x / 2) + (-x)^2 + 2^x^0.5",
    ],
)
def test_math_means_what_libsbml_says(formula, read):
    xml = as_sbml(f"=> Y; {formula}; Y = 0; x = 3")
    document = libsbml.readSBMLFromString(xml)
    # libSBML cannot evaluate the first, and before version 5.22 it gets the logarithm to base 2 wrong.
    logarithms = math.log10(3) + math.log(3) + math.log2(3) + 3 ** (1 / 3) + math.sqrt(3) + 1 / 9
    by_hand = {"min(": 2 + 5 - 1 - 2 + 0 + 9, "log1": logarithms}.get(formula[:4])
    model = document.getModel()
    libsbml.SBMLTransforms.clearComponentValues(model)
    expected = by_hand or libsbml.SBMLTransforms.evaluateASTNode(model.getReaction(0).getKineticLaw().getMath(), model)
    assert propensities(read(xml)) == pytest.approx([expected])


@pytest.mark.slow
def test_local_parameters_can_be_made_to_fluctuate(read):
    document = libsbml.readSBMLFromString(as_sbml("birth: => X; k * v; death: X => ; k * X; X = 0; k = 99; v = 99"))
    for reaction, name, value in [("birth", "k", 1), ("birth", "v", 20), ("death", "k", 2)]:
        local = document.getModel().getReaction(reaction).getKineticLaw().createLocalParameter()
        local.setId(name)
        local.setValue(value)
    document.getModel().removeParameter("v")
    network = read(libsbml.writeSBMLToString(document))
    assert dict(network.parameters) == {"default_compartment": 1, "k": 99, "birth_k": 1, "v": 20, "death_k": 2}
    x = rf.simulate(network.with_parameters(v=rf.GammaDiffusion(4, 5, 0.5)), [12], 20_000, seed=1)["X"]
    assert_moments(x, 10, 30)


def test_a_net_law_is_split_so_that_equilibrium_has_noise():
    network = rf.read_antimony("flip: A -> B; k * A - k * B; A = 50; B = 50; k = 1")
    assert [equation for equation, _ in network.reactions] == ["flip: A -> B", "flip_reverse: B -> A"]
    assert_moments(rf.simulate(network, [5], 10_000, seed=1)["A"], 50, 25)


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ("A -> B; k * (A - B / 2) / (1 + A + B)", [12 / 11, 4 / 11]),
        ("A -> B; -k * B + A", [6, 8]),
        ("A -> B; v; v := k * A - B", [12, 4]),
        ("A -> B; piecewise(A - B, time < 5, 0)", [6, 4]),
        ("2 A -> B; k * A * (A - 1) / 2", [30]),
        ("2 A -> B; k * A * (A - 1) / 2 - B", [30, 4]),
        ("A -> B; (3 - k) * A", [6]),
        ("-> A; 20 - k * A; species B", [20, 12]),
        ("A => B; k * A - B", [12, 4]),
    ],
)
@pytest.mark.filterwarnings("ignore::rfssa_core.ReadWarning")
def test_each_direction_gets_its_part_of_the_law(reaction, expected):
    assert propensities(rf.read_antimony(f"{reaction}; A = 6; B = 4; k = 2")) == pytest.approx(expected)


@pytest.mark.parametrize("law", ["ln(A / B)", "k * A - 3", "k * A * (1 - A / 5)", "(A - B)^3"])
def test_a_net_law_that_cannot_be_split_is_refused(law):
    with pytest.raises(ValueError, match="reaction 'flip' is reversible, but its rate law cannot be split"):
        rf.read_antimony(f"flip: A -> B; {law}; A = 6; B = 4; k = 2")


def test_a_deterministic_law_cannot_take_molecules_that_are_not_there():
    with pytest.warns(rf.ReadWarning, match="takes 2 A"):
        network = rf.read_antimony("2 A => B; k * A^2; A = 5; B = 0; k = 1")
    assert [propensities(network, A=n)[0] for n in (1, 2)] == [0, 4]


MOLAR = """
unit substance = 1e-9 mole; unit extent = 1e-9 mole
compartment cell = 1e-15; species A in cell, B in cell, $W in cell
A + B + W => ; cell * k * A * B * W; A = 100; B = 1; W = 0.5; k = 2
"""


@pytest.mark.parametrize("level", [2, 3])
def test_moles_and_concentrations_become_counts(level, read):
    with pytest.warns(rf.ReadWarning, match="'B' starts at 0.602 molecules, rounded to 1"):
        network = read(as_sbml(MOLAR, level))
    assert dict(network.initial) == {"A": 60, "B": 1, "W": pytest.approx(0.5 * 0.602214076)}
    assert propensities(network) == pytest.approx([60 / 0.602214076])


def test_amounts_that_cannot_be_counts_are_refused_until_told(read):
    for text, level in [("A => ; A; A = 0.25", 3), ("A => ; A; A = 100", 2), ("=> A; 1; A = 0", 2)]:
        with pytest.raises(ValueError, match="pass largest_count=1000 .* molecules_per_unit="):
            read(as_sbml(text, level))
    network = read(as_sbml("A => ; A^2; A = 0.25"), molecules_per_unit=100)
    assert network.initial["A"] == 25 and propensities(network) == pytest.approx([6.25])


def test_events_by_time_and_by_state():
    text = """compartment c = 2; species X in c; => X; k; X = 0; k = 50
    full: at (X > 2): X = 1; at (time >= 3): k = 0, X = 2; never: at (time >= 0): k = 1"""
    result = rf.simulate(rf.read_antimony(text), [2, 3, 9], 200, seed=1)
    assert set(result["X"][:, 0].values) == {2, 3, 4} and (result["X"][:, 1:] == 4).all()
    assert (result["k"] == [50, 0, 0]).all()


def test_names_that_clash_with_ours(read):
    xml = as_sbml("t => run; k * t * time; t = 4; run = 0; k = 2")
    with pytest.warns(rf.ReadWarning, match="'run' is renamed 'run_'"):
        network = read(xml)
    assert network.species == ("t", "run_") and propensities(network, 3) == [24]


BASE = "r: A => ; k * A; A = 5; k = 1; "
PLAIN = as_sbml(BASE)


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        (as_sbml(BASE + "k' = 1"), "rate rule for 'k'"),
        (as_sbml(BASE + "late: at 2 after (time > 1): k = 0"), "delay of event 'late'"),
        (as_sbml(BASE + "first: at (time > 1), priority = 2: k = 0"), "priority of event 'first'"),
        (as_sbml(BASE + "s: A => ; delay(A, 1)"), "reaction 's': the function 'delay'"),
        (as_sbml(BASE + "s: A => ; factorial(A)"), "reaction 's': the function 'factorial'"),
        (as_sbml(BASE + "s: 1.5 A => ; A"), "stoichiometry of 'A' in reaction 's'"),
        (as_sbml(BASE + "constraint low: A < 9"), "the constraint 1"),
        (as_sbml(BASE + "s: A => ; q * A"), "'q' is used, but has no value"),
        (as_sbml(BASE + "s: A => ;"), "kinetic law of reaction 's'"),
        (as_sbml(BASE + "maximize r"), "package 'fbc'"),
        (as_sbml(BASE + "z = normal(0, 1)"), "package 'distrib'"),
        (PLAIN.replace("<model ", '<model conversionFactor="k" '), "conversionFactor"),
        (PLAIN.replace("</listOfSpecies>", ""), r"model.xml: line \d+: .*tag"),
        (PLAIN.replace("<sbml", '<!DOCTYPE sbml SYSTEM "more.dtd">\n<sbml'), "DOCTYPE"),
        ("A => ; k", "line 1"),
        ("", "line"),
    ],
    ids=lambda value: value[:30] if not value.startswith("<") else "",
)
def test_what_is_unsupported_or_malformed_is_refused_by_name(xml, message, read):
    with pytest.raises(ValueError, match=message):
        read(xml)


@given(st.data())
def test_a_file_with_a_line_missing_is_read_or_refused_cleanly(read, data):
    lines = as_sbml(RICH + "at (A > 9): B = 0").splitlines()
    del lines[data.draw(st.integers(0, len(lines) - 1))]
    try:
        assert read("\n".join(lines)).reactions
    except ValueError as error:
        assert str(error).startswith("model.xml: ")


def test_antimony_errors_files_and_imports(tmp_path):
    with pytest.raises(ValueError, match="line 2"):
        rf.read_antimony("A => ; k\nA = = 3")
    with pytest.raises(ValueError, match="'import' is not supported"):
        rf.read_antimony('import "other.ant"\nA => ; k')
    with pytest.raises(ValueError, match="cannot read 'absent.ant'"):
        rf.read_antimony("absent.ant")
    (tmp_path / "m.ant").write_text(
        "model part()\n A => ; 2 * A; A = 3\nend\nmodel *whole()\n p: part()\nend", "utf-16"
    )
    assert propensities(rf.read_antimony(tmp_path / "m.ant")) == [6]


def test_a_missing_extra_is_named(monkeypatch, read):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ImportError, match="'sbml' extra"):
        read(PLAIN)
