"""Ensembles of a seven-reaction gene with one feature each, against rebop on the same gene without it."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import tools
from measure import Row, in_turns
from models import GENE

import rfssa_core as rf
from rfssa_core._numerics.vectors import register_width

RUNS = 256
SHARE = {8: 1.0, 4: 0.55}.get(register_width(), 0.0)  # of the targets
TIMES = np.linspace(0, GENE.t_end, tools.POINTS)
NAMES = ["on", "off", "transcribe", "translate", "decay", "dilute", "bind"]
PARAMETERS = {name: k for name, (_, _, k) in zip(NAMES, GENE.reactions, strict=True)}
REACTIONS = [(text, name) for name, (text, _) in zip(NAMES, GENE.network().reactions, strict=True)]
PLAIN = rf.Network(REACTIONS, GENE.initial, PARAMETERS)
K, B = PARAMETERS["transcribe"], PARAMETERS["translate"]


def with_events(*events: rf.Event) -> rf.Network:
    return rf.Network(REACTIONS, GENE.initial, PARAMETERS, events=events)


def fire(network, runs: int = RUNS) -> int:
    return rf.simulate(network, TIMES, runs, seed=1, progress=False).n_events


def scan() -> int:
    """Copies, since a network that has been run keeps its plan."""
    return fire(SCANS.pop(), 1)


SAMPLES = np.linspace(0, GENE.t_end, 1001)
SCANS = [[PLAIN.with_parameters(transcribe=k) for k in K * np.linspace(0.5, 1.5, 256)] for _ in range(6)]
NETWORKS = {
    "constant rates": (PLAIN, 15),
    "ten timed events": (with_events(*(rf.Event(t, {"P": "P + 20"}) for t in TIMES[5::10])), 12),
    "a state event": (with_events(rf.Event("P > 500", {"P": "floor(P / 2)"})), 12),
    "a rate law in t": (PLAIN.with_parameters(transcribe=f"{K} * (1 + 0.8 * sin(t / 10))"), 8),
    "a sampled path": (
        PLAIN.with_parameters(transcribe=rf.TimeVarying.from_samples(SAMPLES, K * (1 + 0.8 * np.sin(SAMPLES / 10)))),
        8,
    ),
    "switching on diffusing": (PLAIN.with_parameters(on=rf.GammaDiffusion(4, PARAMETERS["on"] / 4, 0.05)), 6),
    "transcription diffusing": (PLAIN.with_parameters(transcribe=rf.GammaDiffusion(4, K / 4, 0.05)), 6),
    "translation diffusing": (PLAIN.with_parameters(translate=rf.GammaDiffusion(4, B / 4, 0.05)), 4),
    "a division every 180 events": (
        with_events(rf.Event(5, {"M": "binomial(M, 0.5)", "P": "binomial(P, 0.5)"}, every=5)),
        10,
    ),
}
CALLS = {name: (partial(fire, network), target) for name, (network, target) in NETWORKS.items()}
CALLS["a scan of 256 cases"] = scan, 10
CALLS["first passages"] = (
    lambda: rf.first_passage(PLAIN, "P >= 700", GENE.t_end, RUNS, seed=1, progress=False).n_events,
    10,
)


def rows() -> Iterator[Row]:
    events = [call() for call, _ in CALLS.values()]
    peers = [partial(tools.rebop(GENE, sparse), GENE.t_end, RUNS // 8) for sparse in (False, True)]
    spent = in_turns([*(call for call, _ in CALLS.values()), *peers], 5)
    theirs = events[0] / 8 / spent[-2:].min(axis=0)
    yield Row.of(f"rebop, with {events[0] // RUNS:,} events in a run", theirs / 1e6, "M events/s")
    for (name, (_, target)), fired, ours in zip(CALLS.items(), events, spent, strict=False):
        yield Row.of(name, fired / ours / theirs, "× rebop", at_least=SHARE * target)
