"""The cache of compiled loops."""

import os
import subprocess
import sys

import pytest

import rfssa_core as rf
from rfssa_core._engine.running import cache

SCRIPT = """
import rfssa_core as rf
print(int(rf.simulate(rf.Network([("-> X", {})]), [10], seed=1)["X"].sum()))
"""


def start(folder, rate=100):
    environment = os.environ | {"RFSSA_CACHE_DIR": str(folder), "NUMBA_DEBUG_CACHE": "1"}
    return subprocess.Popen([sys.executable, "-c", SCRIPT.format(rate)], env=environment, stdout=subprocess.PIPE)


def finish(process):
    """Whether it compiled, and its result."""
    output = process.communicate()[0].decode()
    assert process.returncode == 0
    return "data saved" in output, output.split()[-1]


@pytest.mark.slow
def test_the_cache_serves_other_processes_and_values_and_survives_races_and_damage(tmp_path):
    first, second = map(finish, [start(tmp_path), start(tmp_path)])
    assert first[1] == second[1] and (first[0] or second[0])
    compiled, result = finish(start(tmp_path, rate=7))
    assert not compiled and result != first[1]
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert finish(start(tmp_path)) == (True, first[1])
    assert finish(start(tmp_path)) == (False, first[1])


@pytest.mark.slow
def test_a_cache_folder_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    assert int(finish(start(tmp_path / "file" / "cache"))[1]) > 800


def test_new_values_and_names_never_recompile():
    def run(a, epsilon, substrate, name, number):
        rate = rf.Metropolis(rf.gamma(a, 220), epsilon=epsilon)
        rf.turnover_times(rf.Enzyme(rate, substrate=substrate), 10, seed=1)
        rf.simulate(rf.Network([(f"-> {name}", f"{number} / (1 + {name})")]), [1, 2], substrate, seed=1)

    run(4.2, 50, 600, "X", 2)
    before = set(cache._loaded)
    run(1, 7, 200, "secret", 3.5)
    assert set(cache._loaded) == before
    assert not any("secret" in source for source, _ in cache._loaded)


def test_the_cache_drops_its_oldest_entries_and_nothing_else(tmp_path, monkeypatch):
    names = [f"loop_{i:024}" for i in range(4)] + ["loop_mine"]
    for age, name in enumerate(names):
        (tmp_path / name).mkdir()
        (tmp_path / name / "code").write_bytes(bytes(400_000))
        os.utime(tmp_path / name, (0, 1e9 - age))
    monkeypatch.setenv("RFSSA_CACHE_MB", "1")
    cache._prune(tmp_path / names[0])
    assert sorted(path.name for path in tmp_path.iterdir()) == [*names[:2], "loop_mine"]


def test_a_slow_compilation_says_so_unless_progress_is_off(monkeypatch, capsys):
    monkeypatch.setattr(cache, "_PATIENCE", 0.0)
    monkeypatch.setattr(cache, "_loaded", {})
    rf.simulate(rf.Network([("-> X", 1)]), [1], progress=False)
    assert not capsys.readouterr().err
    cache._loaded.clear()
    rf.simulate(rf.Network([("-> X", 1)]), [1])
    assert "compiling" in capsys.readouterr().err
