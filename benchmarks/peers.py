"""rfssa beside rebop, GillesPy2's C++ solver and libRoadRunner, on one core.

All first simulate each model from cold, and must give the same means. Then each is timed warm, and the leading peers
and rfssa take turns, so that all meet the same load on the machine. Load slows rebop more than it slows us, so a ratio
is the lower of two: the median over the rounds, and our fastest round against the peer's fastest.
"""

import importlib.metadata
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import tools
from measure import OUTPUT, Row, in_turns, timed
from models import DIMERS, ENZYME, EXTINCTION, VILAR, Model

import rfssa_core as rf
from rfssa_core import plots
from rfssa_core._numerics.vectors import register_width

RUNS = 1024
MODELS = {"enzyme": ENZYME, "dimers": DIMERS, "Vilar": VILAR, "extinction": EXTINCTION}
ENSEMBLE_TARGET = {8: 15, 4: 8}.get(register_width())
W = rf.gamma(4.2, 220)
DISORDER = {  # the rate, and its targets for one run and for an ensemble
    "fixed ε": (rf.Metropolis(W, epsilon=50), 1.5, 5),
    "time-dependent": (rf.Metropolis(W, epsilon_rate=5e5), 1.5, 5),
    "conformers": (rf.Conformers([348, 1500], [[0, 10], [10, 0]]), None, 5),
    "random jumps": (rf.RandomJumps(W, 10), None, 5),
    "gamma diffusion": (rf.GammaDiffusion(4.2, 220, 10), 0.5, None),
}


def fire(network: rf.Network, t_end: float, runs: int, workers: int = 1) -> int:
    times = np.linspace(0, t_end, tools.POINTS)
    return rf.simulate(network, times, runs, seed=1, workers=workers, progress=False).n_events


def start(name: str, model: Model, simulators: dict[str, tools.Simulator]) -> Iterator[Row]:
    """Make each tool's simulator, and check its means."""
    finals = {}
    for tool, make in ({"rfssa": tools.rfssa} | tools.PEERS).items():
        started = time.perf_counter()
        simulators[tool] = make(model)
        finals[tool] = simulators[tool](model.t_end, RUNS)
        yield Row(f"{name}, {RUNS} runs, cold, {tool}", time.perf_counter() - started, "s")
    ours = finals.pop("rfssa")
    for tool, theirs in finals.items():
        error = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / RUNS)
        gap = np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / np.maximum(error, 1e-9)  # a count may never change
        if not gap.max() < 4.5:
            raise SystemExit(f"the means of {name} differ from {tool}'s by {gap.max():.1f} standard errors")
        yield Row(f"{name}, largest gap to the means of {tool}", gap.max(), "standard errors", at_most=4.5)


def race(name: str, simulators: dict[str, tools.Simulator], t_end: float, runs: int) -> Iterator[Row]:
    case = f"{name}, {runs} run{'s' * (runs > 1)}"
    calls = {tool: partial(simulator, t_end, runs) for tool, simulator in simulators.items()}
    events = fire(MODELS[name].network(), t_end, runs)
    spent = {tool: timed(calls[tool]) for tool in tools.PEERS}
    leading = [tool for tool in spent if spent[tool] < 2 * min(spent.values())]
    ours = {"constant": (calls["rfssa"], events, ENSEMBLE_TARGET if runs > 1 else 3)}
    for kind, (rate, *targets) in DISORDER.items() if name == "enzyme" else ():
        if target := targets[runs > 1]:
            call = partial(fire, rf.Enzyme(rate), t_end, runs)
            ours[kind] = call, call(), target
    turns = {tool: calls[tool] for tool in leading} | {kind: call for kind, (call, _, _) in ours.items()}
    rounds = dict(zip(turns, in_turns(list(turns.values()), 7 if runs > 1 else 15), strict=True))
    spent |= {tool: rounds[tool].min() for tool in leading}
    best = min(spent, key=spent.get)
    for tool, seconds in (spent | {"rfssa": rounds["constant"].min()}).items():
        yield Row(f"{case}, warm, {tool}", events / seconds / 1e6, "M events/s")
    for kind, (_, fired, target) in ours.items():
        median = fired / events * np.median(rounds[best] / rounds[kind])
        fastest = fired / events * rounds[best].min() / rounds[kind].min()
        unit = f"× {best} (median {median:.3g}, fastest {fastest:.3g})"
        yield Row(f"{case}, {kind}", min(median, fastest), unit, at_least=target)


def plot(ratios: list[Row]) -> None:
    (ax,) = plots.panels("Events per second on one core, over the fastest peer's at constant rates")
    ax.figure.set_size_inches(8, 5.5)
    ax.set_position((0.36, 0.1, 0.6, 0.82))
    y = -np.arange(len(ratios))
    ax.barh(y, [row.measured for row in ratios], color="#56B4E9", label="measured")
    for height, row in zip(y, ratios, strict=True):
        ax.text(max(row.measured, row.at_least or 0), height, f"  {row.measured:.1f}", va="center")
    ax.plot([row.at_least or np.nan for row in ratios], y, "|", color="black", markersize=14, label="target")
    ax.set_yticks(y, [row.case for row in ratios])
    ax.set_xlabel("times as fast")
    ax.legend(frameon=False, loc="lower right")
    ax.title.set_x(0.25)
    ax.figure.savefig(OUTPUT / "peers.png", dpi=100)


def rows() -> Iterator[Row]:
    packages = dict.fromkeys(tool.split()[0] for tool in tools.PEERS)
    versions = ", ".join(f"{package} {importlib.metadata.version(package)}" for package in packages)
    yield Row(f"vector width ({versions})", 64 * register_width(), "bits")
    simulators = {name: {} for name in MODELS}
    for name, model in MODELS.items():
        yield from start(name, model, simulators[name])
    ratios = []
    for runs in (RUNS, 1):
        for name, model in MODELS.items():
            if t_end := model.t_end if runs > 1 else model.t_long:
                for row in race(name, simulators[name], t_end, runs):
                    ratios += [row] * row.unit.startswith("×")
                    yield row
    plot(ratios)
