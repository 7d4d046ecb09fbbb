"""Published BioNetGen networks, beside other simulators. RFSSA_TEST_DATA names the folder that holds ``networks``."""

import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tools
from measure import Row, in_turns, seconds
from models import Model

import rfssa_core as rf

FOLDER = Path(os.environ.get("RFSSA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"), "networks")
CASES = {"multistate": (1e4, None), "multisite2": (30, 10), "egfr_net": (8, 10), "fceri_gamma2": (200, 5)}


def read(name: str) -> tuple[Model, list[tuple[float, str]], dict[str, float]]:
    """The model; each reaction's rate as a factor and a parameter; and the parameters."""
    blocks = re.findall(r"(?s)begin (\w+)\n(.*?)\nend", (FOLDER / f"{name}.net").read_text())
    rows = {block: [line.partition("#")[0].split() for line in text.splitlines()] for block, text in blocks}
    values = {key: float(x) for _, key, x in rows["parameters"]}
    initial = {f"s{i}": round(values[x] if x in values else float(x)) for i, _, x in rows["species"]}
    reactions, rates = [], []
    for _, left, right, rate in rows["reactions"]:
        sides = [[f"s{i}" for i in side.split(",") if i != "0"] for side in (left, right)]
        factor, _, key = rate.rpartition("*")
        rates.append((float(factor or 1) * (1 + len(sides[0]) - len(set(sides[0]))), key))  # the file has no ½ for 2 X
        reactions.append((*map(" ".join, sides), rates[-1][0] * values[key]))
    return Model(reactions, initial, CASES[name][0]), rates, values


def with_a_diffusion(name: str) -> tuple[str, rf.Network]:
    """The parameter that the most reactions read fluctuates."""
    model, rates, values = read(name)
    keys = [key for _, key in rates]
    chosen, reactions = max(values, key=keys.count), list(model.network().reactions)
    for j, ((left, _, _), (factor, key)) in enumerate(zip(model.reactions, rates, strict=True)):
        if key == chosen:
            names = left.split()
            ways = " * ".join(names) if len(set(names)) == len(names) else f"{names[0]} * ({names[0]} - 1) / 2"
            reactions[j] = reactions[j][0], f"{factor} * c * {ways}"
    return chosen, rf.Network(
        reactions, model.initial, {"c": rf.GammaDiffusion(10, values[chosen] / 10, 10 / model.t_end)}
    )


def fire(network: rf.Network, t_end: float, method: str = "auto") -> int:
    return rf.simulate(network, np.linspace(0, t_end, tools.POINTS), seed=1, method=method, progress=False).n_events


def bngsim(name: str):
    import bngsim

    model = bngsim.Model.from_net(str(FOLDER / f"{name}.net"))
    simulator = bngsim.Simulator(model, method="ssa")

    def run(t_end: float, runs: int) -> np.ndarray:
        model.reset()
        return np.asarray(simulator.run(t_span=(0, t_end), n_points=tools.POINTS, seed=1).species)[-1:]

    return run


def rows() -> Iterator[Row]:
    for name, (t_end, target) in CASES.items():
        model = read(name)[0]
        network, peers = model.network(), {"bngsim": bngsim(name)}
        if len(model.reactions) < 1000:  # beyond, its cost grows with the reactions, and it is far behind bngsim
            peers |= {f"rebop {form}": tools.rebop(model, form == "sparse") for form in ("dense", "sparse")}
            peers |= {f"COPASI {method}": tools.copasi(model, method) for method in ("directMethod", "stochastic")}
        chosen, noisy = with_a_diffusion(name)
        ours = [partial(fire, each, t_end) for each in (network, noisy)]
        events = [call() for call in ours]
        result = rf.simulate(network, [t_end], seed=1, progress=False)
        counts, theirs = np.array([result[x].item() for x in model.initial]), peers["bngsim"](t_end, 1)[0]
        gap = np.abs(counts - theirs) / np.sqrt(counts + theirs + 4)
        yield Row(f"{name}, largest gap to the counts of bngsim", gap.max(), "× √count", at_most=6)
        spent = in_turns([*ours, *(partial(peer, t_end, 1) for peer in peers.values())], 3)
        for tool, each in zip([f"rfssa, {result.method}", *peers], np.delete(spent, 1, axis=0), strict=True):
            yield Row.of(f"{name}, {tool}", events[0] / each / 1e6, "M events/s")
        yield Row.of(name, spent[2:].min(axis=0) / spent[0], "× the faster peer", at_least=target)
        share = events[1] / events[0] * spent[0] / spent[1]
        yield Row.of(f"{name}, with {chosen} diffusing", share, "× that speed", at_least=target and 0.5)
    yield Row(f"{name}, a repeated call up to its first event", seconds(partial(fire, network, 1e-9)), "s", at_most=0.3)
