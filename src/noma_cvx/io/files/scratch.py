"""Folders for unfinished work. One that a killed run leaves is removed by the next."""

import os
import platform
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

# Locks need not reach across a network, so each machine clears up only after itself.
_PREFIX = f".noma-cvx-{zlib.crc32(os.fsencode(platform.node())):08x}-"


@contextmanager
def scratch_in(parent: Path, mode: int = 0o777) -> Iterator[Path]:
    """A hidden folder that lasts as long as the block."""
    # Not `mkdtemp`: on Windows its files would stay private after they are moved out.
    folder = parent / f"{_PREFIX}{uuid.uuid4().hex[:8]}"
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        folder.mkdir(mode, parents=True)
        with suppress(OSError, NotImplementedError):  # not every file system has locks
            stack.enter_context(FileLock(folder / "lock", timeout=0))
            (folder / "locked").touch()  # from now on, a free lock means that its owner has died
        (folder / "work").mkdir()
        yield folder / "work"


def remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders whose process has died."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # such as the timeout of a lock that is in use
            if (folder / "locked").exists() and not folder.is_symlink():
                with FileLock(folder / "lock", timeout=0):
                    pass
                shutil.rmtree(folder)
