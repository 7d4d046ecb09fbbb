"""Read and run the curated BioModels, and compare them with libRoadRunner: ``make corpus``.

Each model's outcome is kept in results/corpus/, and a second call does only what is missing. Numbers, such as 12,
choose models and do them again.
"""

import json
import multiprocessing
import os
import re
import signal
import sys
import tarfile
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import rfssa_core as rf
from rfssa_core._files.sbml import read, translate
from rfssa_core._model import expressions, operations
from rfssa_core._model.network import structure_of

DATA = Path(os.environ.get("RFSSA_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
OUTPUT = Path("results/corpus")
SIZE, EVENTS, T_END, RUNS, SECONDS = 1000, 10**5, 100, 300, 600
CAUSES = {
    "rate rule": "rate rules",
    "stoichiometry": "stoichiometry that varies or is not whole",
    "cannot be split": "a net law with no two parts, which needs `split=`",
    "package": "the packages fbc and qual",
    "delay": "delays",
    "fast reaction": "fast reactions",
    "has no value": "a missing value",
    "cannot be an amount": "a negative amount",
    "at least one reaction": "no reactions",
}


def run(network):
    """Its first events. At the limit, the error says by what time they came."""
    try:
        return rf.events(network, T_END, seed=1, max_events=EVENTS, progress=False)
    except rf.SimulationError as error:
        if not (limit := re.search(r"events came by t = (\S+),", str(error))):
            raise
        return rf.events(network, 0.02 * float(limit[1]), seed=1, max_events=2 * EVENTS, progress=False)


def drift_gap(network, runner, factor, counts):
    """The largest gap between a reaction's net rate here and in libRoadRunner, relative to its two directions."""
    ids, values = runner.model.getFloatingSpeciesIds(), network.initial | counts
    for name in counts:
        runner.model[name if name in ids else name.removesuffix("_")] = counts[name] / factor
    ours = {}
    for channel in structure_of(network).channels:
        ours[channel.name] = operations.evaluate(
            channel.propensity,
            lambda x: 0.0 if x == expressions.Time() else values.get(x.name, network.parameters.get(x.name)),
        )
    gaps = [0.0]
    for name, theirs in zip(runner.model.getReactionIds(), factor * runner.model.getReactionRates(), strict=True):
        forward, backward = (
            ours.get(name, np.nan),
            ours.get(f"{name}_reverse", 0) * (f"{name}_reverse" in network.notes),
        )
        resting = (forward == 0 or (backward == 0 and name in network.notes)) and any(
            re.search(r"positive\(|where\(| < ", law) for text, law in network.reactions if text.startswith(name)
        )  # for want of a molecule, where rate equations go on
        if np.isfinite(forward - backward - theirs) and not resting:
            gaps.append(abs(forward - backward - theirs) / (abs(forward) + abs(backward) + abs(theirs) + 1e-9))
    return float(max(gaps))


def ensemble_gap(network, runner, t):
    """The largest gap in a mean or a variance, in standard errors."""
    names = [name for name in structure_of(network).counted if name in runner.model.getFloatingSpeciesIds()]
    result = rf.simulate(network, [t], RUNS, seed=2, progress=False)
    ours, theirs = np.column_stack([result[name][:, 0] for name in names]).astype(float), []
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size, runner.integrator.seed, runner.integrator.nonnegative = False, 1, True
    for _ in range(RUNS):
        runner.resetAll()
        runner.simulate(0, t, 2)
        theirs.append([round(runner.model[name]) for name in names])
    gaps = []
    for x, y in [(ours, np.array(theirs)), [(z - np.mean(z, axis=0)) ** 2 for z in (ours, np.array(theirs))]]:
        gaps.append(
            np.abs(x.mean(axis=0) - y.mean(axis=0)) / np.sqrt((x.var(axis=0) + y.var(axis=0) + 1 / RUNS) / RUNS)
        )
    return float(np.max(gaps))


def load(path, size):
    """The network, and the warnings on reading it."""
    with warnings.catch_warnings(record=True, action="always") as doubts:
        return rf.read_sbml(path, largest_count=size), [str(doubt.message) for doubt in doubts]


def remedies(path, network, error):
    """Do as each error says, until the model runs. Returns what it took, and whether it ran."""
    taken = []
    while len(taken) < 5:
        taken.append("size" if "larger system" in error else "value" if "with_parameters" in error else "guards")
        if taken[-1] == "size":
            network, _ = load(path, SIZE * 100 ** taken.count("size"))
        if "value" in taken:
            network = network.with_parameters(**dict.fromkeys(structure_of(network).nan_parameters(), 0))
        try:
            run(network.with_guards() if "guards" in taken else network)
            return taken, True
        except rf.SimulationError as again:
            error = str(again)
    return taken, False


def examine(path, found):
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    for size in (None, SIZE):
        try:
            network, doubts = load(path, size)
            break
        except ValueError as error:
            if size or "largest_count" not in str(error):
                found["refused"] = str(error)
                return
    found |= {"read": "sized" if size else "as it is", "split": bool(network.notes)}
    found["warned"] = any("may stop" in doubt for doubt in doubts)
    log = None
    try:
        log = run(network)
    except rf.SimulationError as error:
        found["stop"] = str(error)
        found["remedies"], found["mended"] = remedies(path, network, str(error))
    document = read.parse(read.read_text(path))
    translation = translate.Translation(document.getModel(), translate.Options(largest_count=size))
    factor = translation.counts.per_extent
    try:
        runner = roadrunner.RoadRunner(str(path))
    except RuntimeError as error:
        found["no peer"] = str(error)[:200]
        return
    states = [{name: network.initial[name] for name in structure_of(network).counted}]
    if log is not None and log.sizes["event"]:
        states.append({name: log[name].values[-1].item() for name in structure_of(network).counted})
    found["drift"] = max(drift_gap(network, runner, factor, counts) for counts in states)
    timed = any(expressions.reads_time(channel.propensity) for channel in structure_of(network).channels)
    if factor == 1 and len(states) > 1 and not (found["split"] or "stop" in found or timed or network.events):
        found["ensemble"] = ensemble_gap(network, runner, log["time"].values[:500][-1])


class GaveUp(BaseException):
    """No handler in the package may take it for a fault of its own."""


def outcome(path):
    def give_up(*_):
        raise GaveUp

    found = {}
    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
    try:
        with warnings.catch_warnings(action="ignore"):
            examine(path, found)
    except (Exception, GaveUp) as error:
        found["crash"] = repr(error)[:500]
    (OUTPUT / f"{path.stem}.json").write_text(json.dumps(found, indent=1))


def report(found):
    def count(test):
        return sum(bool(test(each)) for each in found.values())

    def which(test):
        return " ".join(name[-4:] for name, each in found.items() if test(each))

    rows = {
        "models": len(found),
        "read": count(lambda x: "read" in x),
        "read with no size given": count(lambda x: x.get("read") == "as it is"),
        "with a split law": count(lambda x: x.get("split")),
        "run": count(lambda x: "read" in x and "stop" not in x and "crash" not in x),
        "stop, having warned": count(lambda x: "stop" in x and x["warned"]),
        "stop, unwarned": which(lambda x: "stop" in x and not x["warned"]),
        "need another remedy than guards": which(lambda x: x.get("remedies", ["guards"]) != ["guards"]),
        "stop despite the remedies named": which(lambda x: "stop" in x and not x.get("mended")),
        "warned, and run": count(lambda x: x.get("warned") and "stop" not in x),
        "crash or hang": which(lambda x: "crash" in x),
        "drift compared": count(lambda x: "drift" in x),
        "drift differs by over 1e-6": which(lambda x: x.get("drift", 0) > 1e-6),
        "ensembles compared": count(lambda x: "ensemble" in x),
        "ensembles differ by over 4.5 standard errors": which(lambda x: x.get("ensemble", 0) > 4.5),
    }
    refusals = (x["refused"] for x in found.values() if "refused" in x)
    causes = Counter(next((cause for word, cause in CAUSES.items() if word in text), text) for text in refusals)
    for name, value in (rows | {f"refused: {cause}": n for cause, n in causes.most_common()}).items():
        print(f"| {name} | {value or 'none'} |")


def main(numbers):
    OUTPUT.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(DATA / "biomodels" / "curated.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)
        os.environ["RFSSA_CACHE_DIR"] = folder
        paths = sorted(Path(folder).rglob("*.xml"))
        missing = [path for path in paths if not (OUTPUT / f"{path.stem}.json").exists()]
        chosen = [path for path in paths if int(path.stem[-4:]) in map(int, numbers)] if numbers else missing
        for first in range(0, len(chosen), 100):  # new processes let go of the compiled loops
            with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
                list(pool.map(outcome, chosen[first : first + 100]))
    report({path.stem: json.loads(path.read_text()) for path in sorted(OUTPUT.glob("*.json"))})


if __name__ == "__main__":
    main(sys.argv[1:])
