import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel already

import pytest
from hypothesis import HealthCheck, settings
from support import LOOPS, slow

import rfssa_core as rf
from rfssa_core._engine.loops import methods

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--loop", choices=LOOPS, help="use this loop wherever it can run the network")
    parser.addoption("--runs", type=int, help="raise every ensemble of 10,000 runs or more to this many")


def force(loop, monkeypatch):
    if loop != "lanes":
        monkeypatch.setattr(methods, "_FEWEST_FOR_LANES", float("inf"))
    if refusal := methods._REFUSALS.get(loop):
        monkeypatch.setattr(methods, "_automatic", lambda plan: "direct" if refusal(plan) else loop)


@pytest.fixture(params=["direct", "lanes", *slow("next_reaction", "rejection")])
def loop(request, monkeypatch):
    """Run the test on each of the engine's loops. Each network takes seconds to compile, so two of them are slow."""
    if request.config.getoption("loop") not in (None, request.param):
        pytest.skip("another loop was asked for")
    force(request.param, monkeypatch)
    return request.param


@pytest.fixture(autouse=True)
def command_line_options(request, monkeypatch):
    if request.config.getoption("loop"):
        force(request.config.getoption("loop"), monkeypatch)
    if least := request.config.getoption("runs"):
        simulate = rf.simulate

        def larger(network, times, runs=1, **options):
            return simulate(network, times, max(runs, least) if runs >= 10_000 else runs, **options)

        monkeypatch.setattr(rf, "simulate", larger)
