"""NUMBA_DISABLE_JIT=1 runs the loops as Python, which must give what the compiled ones give."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import json
import rfssa_core as rf

w = rf.gamma(4.2, 220)
own = rf.Kernel(900, lambda c, rng: rng.gamma(4, 250), waiting_time=lambda c0, c1, h, rng: rng.exponential(1 / c1))
steps = [("-> P", "900 / (1 + P^1.5)"), ("P ->", rf.GammaDiffusion(4, 25, 9))]
gene = rf.Network(steps, events=[rf.Event(0.01, {"P": 9})])
results = [
    rf.simulate(rf.Enzyme(rf.Metropolis(w, epsilon_rate=5e5)), [0.002, 0.004], 70, seed=1)["P"],
    rf.simulate(gene, [0.02, 0.05], 3, seed=1)["P"],
    rf.simulate(gene, [0.02, 0.05], 3, seed=1, method="next_reaction")["P"],
    rf.simulate(gene, [0.02, 0.05], 3, seed=1, method="rejection")["P"],
    rf.simulate(gene, [0.02, 0.05], 16, seed=1)["P"],
    rf.turnover_times(own, 20, seed=1),
]
print(json.dumps([float(x) for result in results for x in result.values.ravel()]))
"""


@pytest.mark.slow
def test_every_loop_gives_the_same_numbers_without_the_compiler():
    def run(switch):
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT]
        return json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": switch}))

    compiled = run("0")
    assert len(set(compiled)) > 25
    assert run("1") == pytest.approx(compiled, rel=1e-12)
