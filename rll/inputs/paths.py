"""Files that results are saved to: checked before the work, and whole at every moment."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from pathlib import Path


def check_writable(path: Path, refusal: str) -> None:
    """Refuse a path that ``write_whole`` would fail on. The message starts with ``refusal``."""
    if not path.parent.is_dir():
        raise ValueError(f"{refusal}: there is no folder {path.parent}")
    if not all(os.access(each, os.W_OK) for each in (path, path.parent) if each.exists()):
        raise ValueError(f"{refusal}: it or its folder is not writable")


def write_whole(path: Path, data: bytes) -> None:
    """Write beside the file and then rename, so that a failure leaves the old one as it was."""
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
