"""Compile generated source once, and keep it on disk.

numba caches only functions in real files, and does not notice edits to the functions they call. So each loop is
written to a folder of its own, named by a hash of its source and of everything that source can call.
"""

import atexit
import contextlib
import contextvars
import functools
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numba
import numpy as np
import platformdirs

from rfssa_core._base.collector import collector_paused
from rfssa_core._base.interrupts import interrupts_kept

Signature = tuple[numba.types.Type, ...]
Compiled = Callable[..., float]

_MOST_MEGABYTES = 500  # The cache may take this much of the disk, unless RFSSA_CACHE_MB says otherwise.
_PATIENCE = 4.0  # A compilation is mentioned after this many seconds.
_CALLABLE_FOLDERS = ("_numerics", "_model", "_engine")  # Generated source calls only what is in these.

_announce = contextvars.ContextVar("announce", default=False)
_lock = threading.Lock()
_loaded: dict[tuple[str, Signature], Compiled] = {}


def compiled(source: str, arguments: tuple[object, ...]) -> Compiled:
    """Return the function ``advance`` of this source, ready to be called with arguments of these types."""
    signature = tuple(map(numba.typeof, arguments))
    with _lock:
        if (source, signature) not in _loaded:
            folder = _folder_for(source)
            is_new = not folder.exists()
            with collector_paused(), _reporting_progress():
                _loaded[source, signature] = _load_or_repair(folder, source, signature)
            with contextlib.suppress(OSError):  # The cache is read-only, or another process is pruning it.
                os.utime(folder)
                if is_new:
                    _prune(folder)
        return _loaded[source, signature]


@contextlib.contextmanager
def announced(progress: bool) -> Iterator[None]:
    """Within this, a slow compilation says so if ``progress`` is on."""
    token = _announce.set(progress)
    try:
        yield
    finally:
        _announce.reset(token)


@contextlib.contextmanager
def _reporting_progress() -> Iterator[None]:
    if not _announce.get():
        yield
        return
    done = threading.Event()
    started = time.monotonic()

    def report() -> None:
        line = ""
        while not done.wait(1.0 if line else _PATIENCE):
            line = f"compiling this network's loop, which is done once: {time.monotonic() - started:.0f} s"
            print(f"\r{line}", end="", file=sys.stderr, flush=True)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        done.set()
        reporter.join()


def _folder_for(source: str) -> Path:
    digest = hashlib.sha256((_fingerprint() + source).encode()).hexdigest()
    return Path(os.environ.get("RFSSA_CACHE_DIR") or platformdirs.user_cache_dir("rfssa"), f"loop_{digest[:24]}")


def _prune(newest: Path) -> None:
    """Delete the entries that were used longest ago, until the rest are within the limit."""
    try:
        bytes_left = 1e6 * float(os.environ.get("RFSSA_CACHE_MB") or _MOST_MEGABYTES)
    except ValueError:
        raise ValueError(f"RFSSA_CACHE_MB must be a number, got {os.environ['RFSSA_CACHE_MB']!r}") from None
    entries = [folder for folder in newest.parent.iterdir() if re.fullmatch(r"loop_[0-9a-f]{24}", folder.name)]
    for folder in sorted(entries, key=lambda folder: folder.stat().st_mtime, reverse=True):
        for parent, _, names in os.walk(folder):
            bytes_left -= sum(Path(parent, name).stat().st_size for name in names)
        if bytes_left < 0 and folder != newest:
            shutil.rmtree(folder, ignore_errors=True)


def _load_or_repair(folder: Path, source: str, signature: Signature) -> Compiled:
    if folder.exists():
        try:
            return _load(folder, source, signature)
        except Exception:  # A damaged entry can fail to unpickle in any way. A real fault will come again below.
            shutil.rmtree(folder, ignore_errors=True)
    try:
        return _load(folder, source, signature)
    except Exception:  # The disk is read-only, or full.
        return _load(_temporary_folder() / folder.name, source, signature)


def _load(folder: Path, source: str, signature: Signature) -> Compiled:
    path = folder / f"{folder.name}.py"
    if not path.is_file() or path.read_bytes() != source.encode():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:  # Another process may be reading it.
            draft.write(source.encode())
        os.replace(draft.name, path)
    spec = importlib.util.spec_from_file_location(f"rfssa_{folder.name}", path)
    assert spec is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    exec(compile(source, path, "exec"), module.__dict__)
    if numba.config.DISABLE_JIT:  # The loops mean their overflows and their divisions by zero.
        return np.errstate(all="ignore")(module.advance)
    with interrupts_kept():
        return module.advance.compile(signature)


@functools.cache
def _fingerprint() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version}".encode())
    package = Path(__file__).parents[2]
    for folder in _CALLABLE_FOLDERS:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="rfssa-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
