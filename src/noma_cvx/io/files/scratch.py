"""Folders for unfinished work. One that a killed run leaves is removed by the next."""

import os
import platform
import shutil
import sys
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Locks need not reach across a network, so each machine clears up only after itself.
_PREFIX = f".noma-cvx-{zlib.crc32(os.fsencode(platform.node())):08x}-"
_LOCK = ".noma-cvx-lock"


@contextmanager
def scratch_in(parent: Path, mode: int = 0o777) -> Iterator[Path]:
    """A hidden folder that lasts as long as the block."""
    folder = parent / f"{_PREFIX}{uuid.uuid4().hex[:8]}"
    try:
        folder.mkdir(mode, parents=True)
        with (folder / _LOCK).open("wb", buffering=0) as lock:
            with suppress(OSError):
                _hold(lock.fileno())
                lock.truncate(1)  # from now on, a free lock means that its owner has died
            (folder / "work").mkdir()
            yield folder / "work"
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders whose process has died."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if (folder / _LOCK).lstat().st_size == 1 and not folder.is_symlink():
                with (folder / _LOCK).open("rb+") as lock:
                    _hold(lock.fileno())
                shutil.rmtree(folder)


def _hold(descriptor: int) -> None:
    """Take a lock that ends with the process, or raise OSError."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
