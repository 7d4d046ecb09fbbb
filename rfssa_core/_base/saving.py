"""Write a file so that a failure leaves the old one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft file, which takes the place of ``path`` only once it is complete."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def destination(path: str | os.PathLike[str]) -> Path:
    """Return the path to which a user wants to save, if a file can stand there."""
    target = Path(path)
    if not target.parent.is_dir() or target.is_dir():
        raise ValueError(f"cannot save to {str(path)!r}: it must be a file in a folder that exists")
    return target
