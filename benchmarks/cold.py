"""From a new process and an empty cache to a first result, for networks with many of one thing."""

from collections.abc import Iterator

from measure import Row, empty_cache, in_new_process

SCRIPT = """
import rfssa_core as rf
rates, events = {rates}, {events}
reactions = [(f"-> X{{i}}", rate) for i, rate in enumerate(rates)] + [(f"X{{i}} ->", 1) for i in range(len(rates))]
rf.simulate(rf.Network(reactions, events=events), range(11), {runs}, seed=1)
"""
PER_MOLECULE = """
import rfssa_core as rf
kinds = [f"E{{i}}" for i in range({count})]
reactions = [(f"{{e}} -> {{e}} + X", rf.PerMolecule(rf.GammaDiffusion(4, 1, 1), [e])) for e in kinds]
rf.simulate(rf.Network(reactions, dict.fromkeys(kinds, 5)), range(11), seed=1)
"""
DIFFUSION, KERNEL = "rf.GammaDiffusion(4, 1, 1)", "rf.Metropolis(rf.gamma(4, 1), epsilon=0.5)"
CASES = {
    "6 diffusing rates, the most that are written out": (f"[{DIFFUSION} for _ in range(6)]", "[]"),
    "20 rates that jump, the most that are written out": (
        "[rf.RandomJumps(rf.gamma(4, 1), 1) for _ in range(20)]",
        "[]",
    ),
    "100 diffusing rates": (f"[{DIFFUSION} for _ in range(100)]", "[]"),
    "20 diffusing rates": (f"[{DIFFUSION} for _ in range(20)]", "[]"),
    "100 Metropolis rates": (f"[{KERNEL} for _ in range(100)]", "[]"),
    "1,000 timed events": ("[5]", "[rf.Event(i / 100, {'X0': f'X0 + {i % 3}'}) for i in range(1000)]"),
    "300 state events": ("[5]", "[rf.Event(f'X0 == {i + 9}', {'X0': i % 5}) for i in range(300)]"),
    "a rate law of 5,000 terms": ("[' + '.join(f'exp(-{i} * X0)' for i in range(850))]", "[]"),
}


def rows() -> Iterator[Row]:
    for name, (rates, events) in CASES.items():
        for runs in (1, 100):
            with empty_cache():
                seconds = in_new_process(SCRIPT.format(rates=rates, events=events, runs=runs))[0]
            yield Row(f"{name}, {runs} run{'s' * (runs > 1)}", seconds, "s", at_most=15)
    for count in (1, 10):
        with empty_cache():
            seconds = in_new_process(PER_MOLECULE.format(count=count))[0]
        yield Row(f"{count} per-molecule diffusing rate{'s' * (count > 1)}", seconds, "s", at_most=15)
