import os
import re

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel already

import pytest
from hypothesis import HealthCheck, settings

import rfssa_core as rf
from rfssa_core._engine.loops import methods

LOOPS = ["direct", "lanes", "next_reaction", "rejection"]

# Each network costs seconds to compile. To keep `make test` short, these run only in `make test-slow`.
SLOW_VARIANTS = [
    # The methods on tables, but for a few tests.
    r"^(?!.*(00028|on_tables.*rejection|master_equation.*next_reaction|timed_events_fall.*rejection|too_short.*next_reaction"
    r"|birth_and_death.*rejection-diffusion)).*\[.*(next_reaction|rejection)",
    # The direct method, where the lanes have the same test.
    r"(test_dsmts|touches_zero|come_and_go|quick_diffusion|test_laws_in_t|test_an_ensemble_of_enzymes|erlang|too_short"
    r"|test_hundreds|test_a_large_formula).*\[direct(?!-00028)",
    # More models, where some stay.
    r"test_dsmts.*\[lanes-(?!000(01|07|19|2[0389]|3[02]))",
    r"test_processes.*\[lanes-(jumps|conformers)|test_an_unrelated_fast.*(jumps|conformers)",
    r"test_every_simulation_agrees.*(-one step|another law|discrete|log-normal)",
    r"test_a_bad_propensity.*(infinite|NaN)|test_a_rate_that_starts_at_zero.*\[direct-(expression|samples)",
    r"test_workers_do_not_change.*(direct-network1|network2)|test_an_ensemble_of_enzymes.*(wide steps|linearised)",
    r"test_a_passage_agrees.*(Metropolis|Diffusion)|test_decaying_molecules.*rate1|test_counts_converge.*long",
    r"test_intervals_cover.*(Metropolis|random jumps|conformers)|test_the_batch_ends.*monsters",
    r"test_a_bad_event_is_explained.*events[4-7]|test_a_model_that_may_stop.*(0/0|negative)|test_any_positive_law.*shifted",
    r"test_both_ends_of_every_slider.*\[(0[13-9]|10)",
    # Whole tests.
    r"test_every_process_runs|compete_for_substrate|test_simultaneous|test_tabulated_laws|test_several_kinds",
    r"test_plain_python|test_a_cache_folder|test_cluster.*(test_an_error|test_cases_and|summary)",
    r"test_reproduce_writes|test_the_summary_keeps|test_an_interrupted_sweep|test_plain_papermill",
    r"test_the_time_dependent_kernel_is_fitted|test_the_corrected_fit|test_with_buffered_substrate|test_processes_mix",
    r"test_the_cache_serves|test_nothing_is_lost_when|test_local_parameters_can|test_a_law_that_divides",
]

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--loop", choices=LOOPS, help="use this loop wherever it can run the network")
    parser.addoption("--runs", type=int, help="raise every ensemble of 10,000 runs or more to this many")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if any(re.search(pattern, item.nodeid) for pattern in SLOW_VARIANTS):
            item.add_marker(pytest.mark.slow)


def force(loop, monkeypatch):
    if loop != "lanes":
        monkeypatch.setattr(methods, "_FEWEST_FOR_LANES", float("inf"))
    if refusal := methods._REFUSALS.get(loop):
        monkeypatch.setattr(methods, "_automatic", lambda plan: "direct" if refusal(plan) else loop)


@pytest.fixture(params=LOOPS)
def loop(request, monkeypatch):
    """Run the test on each of the engine's loops."""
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
