"""Hold back the garbage collector during work that makes many objects.

Objects that survive a collection count as old, and old objects bring on full collections of up to 0.3 s.
"""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Turn the garbage collector off, and afterwards on again if it was on."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
