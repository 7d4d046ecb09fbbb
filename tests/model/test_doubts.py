"""Models that could be read in two ways, or that cannot have been meant, get a warning or an error."""

import warnings

import numpy as np
import pytest

import rfssa_core as rf


def test_a_formula_that_is_multiplied_by_its_own_reactant():
    parameters = {"v": "Vm * S / (Km + S)", "Vm": 2, "Km": 5}
    with pytest.warns(UserWarning, match="multiplied by S again.*in brackets"):
        rf.Network([("S -> P", "v")], {"S": 10}, parameters)
    plain = rf.Network([("S -> P", "v")], {"S": 10}, parameters | {"v": 1})
    with pytest.warns(UserWarning, match="multiplied by S again"):
        plain.with_parameters(v=parameters["v"])


def test_a_network_with_no_molecules():
    with pytest.warns(UserWarning, match="can ever fire.*initial="):
        assert not rf.simulate(rf.Network([("A -> B", 1)]), [1], seed=1)["B"].any()
    with warnings.catch_warnings(action="error"):
        rf.simulate(rf.Network([("A -> B", 1)], parameters={"c": rf.Static(rf.gamma(4, 1))}), [1], seed=1)


def test_a_bare_distribution_as_a_rate():
    with pytest.raises(ValueError, match=r"rf\.Static\(w\)"):
        rf.Enzyme(rf.gamma(4, 250))


def test_the_crossings_of_a_log_normal_process_cannot_be_timed():
    with pytest.raises(ValueError, match="moves continuously"):
        rf.first_passage(rf.Network([("-> P", "c")], parameters={"c": rf.LogNormalOU(1, 0.5, 1)}), "c > 2", 100)


@pytest.mark.slow
def test_cases_in_which_a_formula_reads_a_shared_and_a_per_molecule_rate():
    rate = rf.RandomJumps(rf.gamma(4, 1), 1)
    shared = rf.Network([("E -> E + P", "twice")], {"E": 3}, {"c": rate, "twice": "2 * c"})
    result = rf.simulate({"shared": shared, "own": shared.with_parameters(c=rf.PerMolecule(rate, "E"))}, [1], 2, seed=1)
    assert np.array_equal(result["twice"].sel(case="shared"), 2 * result["c"].sel(case="shared"))
    assert result["twice"].sel(case="own").isnull().all()
