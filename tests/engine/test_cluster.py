"""A real Dask cluster of two processes, on loopback."""

import threading
import time
from functools import partial

import numpy as np
import psutil
import pytest
import xarray as xr

import rfssa_core as rf

distributed = pytest.importorskip("distributed")

NETWORK = rf.Network([("-> X", rf.RandomJumps(rf.gamma(4, 250), 1)), ("X ->", "1 * X")])


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.mark.parametrize("options", [{}, {"summary": True}, {"method": "next_reaction"}], ids=str)
def test_a_cluster_gives_the_same_numbers(client, options):
    here, there = (rf.simulate(NETWORK, [0, 0.1], 2001, seed=1, client=c, **options) for c in (None, client))
    xr.testing.assert_identical(here, there)


@pytest.mark.slow
def test_cases_and_first_passages_too(client):
    cases = [NETWORK, NETWORK.with_initial(X=50)]
    cases.append(rf.Network([("-> X", 900), ("X ->", rf.PerMolecule(rf.Static(rf.gamma(2, 1)), "X"))]))
    for call in (partial(rf.simulate, cases, [0.1]), partial(rf.first_passage, cases, "X > 80", 0.1)):
        xr.testing.assert_identical(call(runs=301, seed=1), call(runs=301, seed=1, client=client))


@pytest.mark.slow
def test_nothing_is_lost_when_a_worker_is_killed_midway(client):
    killed = []

    def kill():
        while not killed and not finished.is_set():
            busy = [worker for worker, tasks in client.processing().items() if len(tasks) > 1]
            if busy and len(client.who_has()) > 2:
                pid = next(n.pid for n in client.cluster.workers.values() if n.worker_address == busy[0])
                psutil.Process(pid).kill()
                killed.append(busy[0])
            time.sleep(0.01)

    finished, times = threading.Event(), np.linspace(0, 20, 5)
    killer = threading.Thread(target=kill)
    killer.start()
    try:
        result = rf.simulate(NETWORK, times, 8000, seed=1, client=client, progress=False)
    finally:
        finished.set()
        killer.join()
    assert killed and killed[0] not in client.nthreads()
    xr.testing.assert_identical(result, rf.simulate(NETWORK, times, 8000, seed=1, workers=2, progress=False))


@pytest.mark.slow
def test_an_error_on_a_worker_comes_back_and_the_cluster_goes_on(client):
    with pytest.raises(rf.SimulationError, match="reaction 'X ->' would make the count"):
        rf.simulate(rf.Network([("X ->", "1 + X")]), [100], 100, client=client)
    assert rf.simulate(NETWORK, [0], 2, client=client).sizes["run"] == 2
    with pytest.raises(ValueError, match="must be a dask.distributed.Client"):
        rf.simulate(NETWORK, [0], client="tcp://scheduler")
