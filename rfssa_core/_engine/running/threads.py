"""Run jobs in threads, with a progress bar. The calling thread only waits, so Ctrl-C always finds it listening."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

from tqdm import tqdm

Job = Generator[None, None, None]  # A job yields wherever it may be stopped.

_BAR_FORMAT = "simulating {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_BAR_STEPS = 1000
_BAR_DELAY_SECONDS = 2  # A quicker call shows no bar.
_REFRESH_SECONDS = 0.1


def drive(jobs: list[Job], fraction_done: Callable[[], float], progress: bool) -> None:
    """Run the jobs to their ends. If one fails, or the user interrupts, stop them all."""
    cancelled = threading.Event()

    def finish(job: Job) -> None:
        try:
            for _ in job:
                if cancelled.is_set():
                    return
        finally:
            job.close()

    bar = tqdm(total=_BAR_STEPS, delay=_BAR_DELAY_SECONDS, leave=False, bar_format=_BAR_FORMAT, disable=not progress)
    with bar, ThreadPoolExecutor(len(jobs)) as executor:
        try:
            pending = {executor.submit(finish, job) for job in jobs}
            while pending:
                finished, pending = wait(pending, timeout=_REFRESH_SECONDS, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                if pending:
                    position = min(int(_BAR_STEPS * fraction_done()), _BAR_STEPS)
                    bar.update(max(position - bar.n, 0))
        finally:
            cancelled.set()
