"""Algebraically equal rate laws get one reading, also in models with events and rules."""

import itertools
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_published_models import jumps

import rfssa_core as rf

# Each family has an equation, and one law in several spellings.
FAMILIES = [
    ("S -> X", ["k*S*(N - X)", "k*S*N - k*S*X", "k*N*S*(1 - X/N)", "-k*(X - N)*S", "S*(N*k - X*k)", "k*S*free"]),
    ("-> X", ["k*(N - X)", "k*N - k*X", "k*N*(1 - X/N)", "-(X*k - N*k)", "k*free", "(2*N - 2*X)*k/2"]),
    ("-> X", ["k*(1 - X)", "k - k*X", "-k*X + k"]),
    ("-> X", ["2*(4 - X)", "8 - 2*X", "8*(1 - X/4)"]),
    ("-> X", ["v - k*X", "k*(v/k - X)", "v*(1 - k*X/v)"]),
    ("-> X", ["k*(N - X) - v*X", "k*N - k*X - v*X", "k*N - (k + v)*X", "k*free - X*v"]),
    ("-> X", ["k*(S - X)", "k*S - k*X", "k*S*(1 - X/S)"]),
    ("-> X", ["k*X*(1 - X/N)", "k*X - k*X^2/N", "k*X*(N - X)/N"]),
    ("X -> 2 X", ["k*X*(1 - X/N)", "k*X - k*X^2/N", "k*X*(N - X)/N", "k*X*free/N"]),
    ("X -> 2 X", ["k*X*(1 - (X/N)^2)", "k*X - k*X^3/N^2", "k*X*(N^2 - X*X)/N^2"]),
    ("S -> X", ["k*(S - X/N)", "k*S - k*X/N", "k*S*(1 - X/S/N)", "k/N*(N*S - X)"]),
    ("S -> X", ["k*S - v*X", "k*(S - v/k*X)", "-(v*X - S*k)"]),
    ("S -> X", ["(k*S - v*X)/(1 + S + X)", "k*S/(1 + S + X) - v*X/(1 + S + X)"]),
    ("S -> X", ["k*S*(N - X) - v*X", "k*S*N - k*S*X - v*X", "k*S*N - X*(k*S + v)"]),
]
CAPACITIES = ["N = 4", "N = 4; at time >= 50: N = 6", "N = 4; at time >= 50: N = 2", "N := piecewise(4, time < 50, 6)"]
OTHERS = ["X => S; g*X", "X => ; g*X", "=> X; g", "=> S; g", "at time > 3: X = 9", "at X < 1: X = 2"]


def reading(equation, law, rest):
    """Return the rate of each change in some states, and the warning. A refusal is a reading too."""
    text = f"r: {equation}; {law}; species S = 5; X = 1; k = 2; v = 3; g = 1; free := N - X; {rest}"
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            network = rf.read_antimony(text)
        except ValueError:
            return "refused"
    assert len(caught) <= 1
    network = network.with_parameters(N=4)
    rates = [jumps(network, {"S": s, "X": x}) for s, x in itertools.product([1, 5], [0, 1])]
    rates = [{change: round(rate, 9) for change, rate in each.items()} for each in rates]
    return rates, [str(each.message) for each in caught]


@settings(max_examples=150)
@given(
    st.sampled_from(FAMILIES),
    st.sampled_from(["->", "=>"]),
    st.sampled_from(CAPACITIES),
    st.lists(st.sampled_from(OTHERS), unique=True, max_size=3),
)
def test_every_spelling_gets_the_same_reading_and_the_same_warning(family, arrow, capacity, others):
    equation, laws = family
    first, *rest = (reading(equation.replace("->", arrow), law, "; ".join([capacity, *others])) for law in laws)
    assert rest == [first] * len(rest)


def test_a_factored_square_is_the_same_process_though_it_needs_no_warning():
    factored = reading("X => 2 X", "k*X*(N - X)*(N + X)/N^2", "N = 4")
    assert factored[0] == reading("X => 2 X", "k*X*(1 - (X/N)^2)", "N = 4")[0]


def test_a_gene_that_is_multiplied_out_stays_one_gene():
    with pytest.warns(rf.ReadWarning, match="reaction 'r'"):
        network = rf.read_antimony("r: -> G; kon - kon*G - koff*G; G = 0; kon = 2; koff = 3")
    assert list(jumps(network, {"G": 1}).values()) == [3]


def test_one_warning_names_every_doubtful_reaction():
    nets = "".join(f"net{i}: A{i} => B{i}; A{i} - B{i}; A{i} = 5; B{i} = 0;" for i in range(50))
    with pytest.warns(rf.ReadWarning) as caught:
        rf.read_antimony(nets + "grow: X -> 2 X; X*(1 - (X/4)^2); X = 1; plain: C -> D; 2*C - 3*D; C = 1; D = 0")
    (message,) = (str(each.message) for each in caught)
    assert all(f"'net{i}'" in message for i in range(50)) and "'grow'" in message and "'plain'" not in message
