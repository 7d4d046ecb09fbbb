"""Compare this checkout with an earlier commit: are the seeded numbers the same, and is it as fast?

Usage: ``python benchmarks/release.py COMMIT``. Each tree has a process and a cache of its own, and the two take turns,
so that both meet the same load. A ratio is our fastest time over the earlier commit's, so under 1 is faster. The
numbers are compared bit for bit, so any change to the search or the solver makes their rows differ.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import cold
from measure import OUTPUT, empty_cache, in_new_process

ROOT = Path(__file__).parents[1]
WARM_ROUNDS = 7
COLD_ROUNDS = 2


def use_tree(tree: Path, cache: Path) -> None:
    """Make a new worker import the package from this tree."""
    os.environ["RFSSA_CACHE_DIR"] = str(cache)
    sys.path.insert(0, str(tree))
    import rfssa_core

    if not Path(rfssa_core.__file__).is_relative_to(tree):
        raise ImportError(f"rfssa_core was imported from {rfssa_core.__file__}, and not from {tree}")


def job_names() -> list[str]:
    import release_jobs

    return list(release_jobs.JOBS)


def run_job(name: str) -> tuple[float, str]:
    """Return the job's seconds, and a digest of its numbers."""
    import release_jobs

    job = release_jobs.prepared(name)
    started = time.perf_counter()
    result = job()
    return time.perf_counter() - started, release_jobs.digest(result)


def fastest_in_turns(measure: Callable[[int], float], rounds: int) -> list[float]:
    """Return the least time of tree 0 and of tree 1. They swap places in every round."""
    times: list[list[float]] = [[], []]
    for i in range(rounds):
        for tree in (i % 2, 1 - i % 2):
            times[tree].append(measure(tree))
    return [min(each) for each in times]


def row(name: str, seconds: list[float], numbers: str = "") -> str:
    earlier, ours = seconds
    return f"| {name} | {earlier:.3g} | {ours:.3g} | {ours / earlier:.2f} | {numbers} |"


def trees_beside(commit: str, scratch: Path) -> list[Path]:
    """Unpack an earlier commit. Return its tree and ours."""
    archive = subprocess.check_output(["git", "archive", commit, "rfssa_core"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
    for tree in (scratch, ROOT):  # An installed package has its bytecode.
        subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "rfssa_core"], check=True)
    return [scratch, ROOT]


@contextlib.contextmanager
def workers_for(trees: list[Path], scratch: Path) -> Iterator[list[Executor]]:
    spawn = get_context("spawn")
    with (
        ProcessPoolExecutor(1, spawn, use_tree, (trees[0], scratch / "earlier-cache")) as earlier,
        ProcessPoolExecutor(1, spawn, use_tree, (trees[1], scratch / "our-cache")) as ours,
    ):
        yield [earlier, ours]


def warm_rows(trees: list[Path], scratch: Path) -> Iterator[str]:
    with workers_for(trees, scratch) as workers:
        for name in workers[1].submit(job_names).result():
            first_calls = [worker.submit(run_job, name) for worker in workers]
            digests = {call.result()[1] for call in first_calls}

            def measure(tree: int, name: str = name) -> float:
                return workers[tree].submit(run_job, name).result()[0]

            yield row(name, fastest_in_turns(measure, WARM_ROUNDS), "same" if len(digests) == 1 else "DIFFERENT")


def cold_rows(trees: list[Path]) -> Iterator[str]:
    scripts = {
        "import alone": "import rfssa_core",
        "a small network, 1 run": cold.SCRIPT.format(rates="[5]", events="[]", runs=1),
        "a small network, 100 runs": cold.SCRIPT.format(rates="[5]", events="[]", runs=100),
        "a first fit": "import rfssa_core as rf\nrf.fit(rf.turnover_times(rf.GammaDiffusion(4, 1, 0.2), 999, seed=1))",
    }
    for name, (rates, events) in cold.CASES.items():
        for runs in (1, 100):
            scripts[f"{name}, runs={runs}"] = cold.SCRIPT.format(rates=rates, events=events, runs=runs)
    for name, script in scripts.items():

        def measure(tree: int, script: str = script) -> float:
            with empty_cache():
                return in_new_process(f"import sys\nsys.path.insert(0, {str(trees[tree])!r})\n{script}")[0]

        yield row(f"cold: {name}", fastest_in_turns(measure, COLD_ROUNDS))


def main(commit: str) -> None:
    lines = [f"| case | {commit} (s) | this checkout (s) | ratio | numbers |", "|---|---|---|---|---|"]
    print(*lines, sep="\n")
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
        scratch = Path(folder)
        trees = trees_beside(commit, scratch)
        for rows in (warm_rows(trees, scratch), cold_rows(trees)):
            for line in rows:
                lines.append(line)
                print(line, flush=True)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    (OUTPUT / "release.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    if any("DIFFERENT" in line for line in lines):
        sys.exit(f"some seeded numbers differ from those of {commit}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
