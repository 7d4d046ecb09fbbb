"""The seeded jobs that ``release.py`` gives to two versions of the package. They use only the public API.

They are the other benchmarks' models, on every loop, and a fit of every kind. Each entry of ``JOBS`` prepares the data,
and returns the call that is timed.
"""

import atexit
import hashlib
import shutil
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import features
import fitting
import models
import molecules
import networks
import numpy as np
import peers
import solver
import xarray as xr

import rfssa_core as rf

Job = Callable[[], object]
JOBS: dict[str, Callable[[], Job]] = {}
DIFFUSION = rf.GammaDiffusion(4.2, 220, 10)
TWO_STATES = [("A -> B", "k1"), ("B -> A", "k2")]
LIGHT = [("A -> A + red", "bright"), ("B -> B + red", "dim")]
EMITTER = rf.Network(TWO_STATES + LIGHT, {"A": 1}, {"k1": 2, "k2": 3, "bright": 500, "dim": 100})
FRAME = 0.02


def simulation(network: rf.Network, t_end: float, runs: int, method: str = "auto") -> Job:
    return partial(rf.simulate, network, np.linspace(0, t_end, 101), runs, seed=1, method=method, progress=False)


def published(name: str) -> Job:
    return simulation(networks.read(name)[0].network(), networks.CASES[name][0], 1)


def scan() -> Job:
    """The networks are new in every call, since one that has been run keeps its plan."""
    rates = features.K * np.linspace(0.5, 1.5, 256)
    return lambda: simulation([features.PLAIN.with_parameters(transcribe=k) for k in rates], models.GENE.t_end, 1)()


def dwell_fit(model: type, n: int, **options: object) -> Job:
    return partial(rf.fit, rf.turnover_times(DIFFUSION, n, seed=1), model, **options)


def framed_fit() -> Job:
    frames = np.round(rf.turnover_times(DIFFUSION, 10**4, seed=1).values / 2e-4)
    return partial(rf.fit, 2e-4 * frames[frames > 0], rf.GammaDiffusion, frame=2e-4, min_time=2e-4)


def substrate_fit() -> Job:
    dwells = {level: rf.turnover_times(rf.Enzyme(DIFFUSION, level), 3000, seed=level) for level in (100, 600, 3000)}
    return partial(rf.fit, dwells, rf.GammaDiffusion, intervals=False)


def scheme_fit(network: rf.Network) -> Job:
    return partial(rf.fit, fitting.arrivals(network)[: 2 * 10**4], network, observe="P")


def raw_fit(kind: str) -> Job:
    if kind == "photons":
        log = rf.events(EMITTER, 300, seed=1, progress=False)
        times = log["time"].values[np.diff(log["red"], prepend=0) > 0]
        return partial(rf.fit, rf.Traces([times]), EMITTER, observe="red")
    run = rf.simulate(EMITTER, FRAME * np.arange(50_000), seed=1, progress=False)
    if kind == "counts":
        return partial(rf.fit, rf.Traces([np.diff(run["red"].values[0])], FRAME), EMITTER, observe="red")
    signal = run["B"].values[0] + np.random.default_rng(1).normal(0, 0.3, 50_000)
    scheme = rf.Network(TWO_STATES, {"A": 1}, {"k1": 1, "k2": 1})
    return partial(rf.fit, rf.Traces([signal], FRAME), scheme, levels=["A", "B"])


def solution(make: Callable[..., object]) -> Job:
    return lambda: rf.solve(rf.Enzyme(make(peers.W), substrate=120)).autocorrelation(100)


def reading() -> Job:
    path = Path(tempfile.mkdtemp(), "dwells.csv")
    atexit.register(shutil.rmtree, path.parent)
    table = np.column_stack([np.arange(300_000) // 1000, np.random.default_rng(1).exponential(size=300_000)])
    np.savetxt(path, table, ["%d", "%.6f"], ",", header="trace,dwell (ms)", comments="")
    return lambda: rf.read_dwell_times(path).times


for name, model in peers.MODELS.items():
    JOBS[f"lanes: {name}"] = partial(simulation, model.network(), model.t_end, 256)
    if model.t_long:
        JOBS[f"direct: {name}"] = partial(simulation, model.network(), model.t_long, 1)
for name, (rate, *_) in peers.DISORDER.items():
    JOBS[f"lanes: enzyme, {name}"] = partial(simulation, rf.Enzyme(rate), 4, 128)
    JOBS[f"direct: enzyme, {name}"] = partial(simulation, rf.Enzyme(rate), 200, 1)
for name, (network, _) in features.NETWORKS.items():
    JOBS[f"lanes: gene, {name}"] = partial(simulation, network, models.GENE.t_end, 256)
JOBS["lanes: a scan"] = scan
JOBS["lanes: first passages"] = lambda: partial(rf.first_passage, features.PLAIN, "P >= 700", 2000, 2048, seed=1)
for name, rate in molecules.RATES.items():
    JOBS[f"single molecules: {name}"] = partial(simulation, molecules.tube(rate, 1000), 0.1, 1)
for method in ("next_reaction", "rejection"):
    JOBS[f"{method}: 1,000 sparse reactions"] = partial(simulation, models.sparse(1000).network(), 100, 1, method)
    for name in ("a state event", "a law in t", "transcription diffusing"):
        JOBS[f"{method}: gene, {name}"] = partial(simulation, features.NETWORKS[name][0], 2000, 16, method)
if networks.FOLDER.is_dir():
    for name in networks.CASES:
        JOBS[f"published: {name}"] = partial(published, name)
JOBS["turnover times"] = lambda: partial(rf.turnover_times, rf.Enzyme(DIFFUSION), 10**5, seed=1)
for name, (make, _) in solver.MODELS.items():
    JOBS[f"solve: {name}"] = partial(solution, make)
for family in (rf.Constant, rf.QuasiStatic, rf.GammaDiffusion, rf.RandomJumps, rf.Conformers):
    JOBS[f"fit: {family.__name__}"] = partial(dwell_fit, family, 10**5)
JOBS["fit: Metropolis"] = partial(dwell_fit, rf.Metropolis, 3000, intervals=False)
JOBS["fit: Metropolis, by moments"] = partial(dwell_fit, rf.Metropolis, 10**5, width="epsilon_rate", intervals=False)
JOBS["fit: dwells in frames"] = framed_fit
JOBS["fit: three substrate levels"] = substrate_fit
for name, network in fitting.FIVE_RATES.items():
    JOBS[f"fit: five rates, {name}"] = partial(scheme_fit, network)
for kind in ("photons", "counts", "signal"):
    JOBS[f"fit: {kind}"] = partial(raw_fit, kind)
JOBS["verdict"] = lambda: partial(rf.verdict, rf.turnover_times(rf.GammaDiffusion(4, 250, 30), 10**4, seed=1))
JOBS["reading 300,000 rows"] = reading


@cache
def prepared(name: str) -> Job:
    warnings.simplefilter("ignore", rf.FitWarning)  # Most of these models are not the data's.
    return JOBS[name]()


def digest(result: object) -> str:
    """Return a hash of every bit of the result's numbers."""
    if isinstance(result, xr.Dataset):
        arrays = [variable.values for variable in result.values()]
    elif isinstance(result, rf.Fit):
        arrays = [list(result.params.values()), list(result.intervals.values()), result.log_likelihood, result.goodness]
    elif isinstance(result, rf.Verdict):
        arrays = [list(result.p_values.values()), result.ranking.select_dtypes("number")]
    else:
        arrays = [result]
    return hashlib.sha256(b"".join(np.asarray(array, dtype=float).tobytes() for array in arrays)).hexdigest()
