"""What surrounds a long analysis: a line that shows its progress, and a limit on the threads of linear algebra."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from rfssa_core._engine.running import cache

_DELAY_SECONDS = 2  # A quicker call shows nothing.
_FORMAT = "{desc}: {n:,} steps, {elapsed}"

_line: contextvars.ContextVar[tqdm | None] = contextvars.ContextVar("line", default=None)


@contextlib.contextmanager
def analysing(progress: bool) -> Iterator[None]:
    """Surround a public call. One within another leaves the display to the outer one."""
    with one_blas_thread, contextlib.ExitStack() as stack:
        if progress and _line.get() is None:
            line = stack.enter_context(tqdm(desc="starting", delay=_DELAY_SECONDS, leave=False, bar_format=_FORMAT))
            stack.callback(_line.reset, _line.set(line))
            stack.enter_context(cache.announced(progress))
        yield


def announce(stage: str) -> None:
    """Say what is being done now. A search cannot know how long it will take, so there is no percentage."""
    line = _line.get()
    if line is not None:
        line.set_description_str(stage, refresh=False)


def count_step() -> None:
    line = _line.get()
    if line is not None:
        line.update()


class _OneBlasThread(contextlib.ContextDecorator):
    """Hold BLAS to one thread. The matrices of a fit are too small to gain from more, and idle threads spin.

    The setting belongs to the whole process, so the user's own returns only when the last thread has left.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entered = 0
        self._limits = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._entered:
                self._limits.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._entered += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entered -= 1
            if not self._entered:
                self._limits.close()


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which must be loaded to be found.)

    return ThreadpoolController()


one_blas_thread = _OneBlasThread()
