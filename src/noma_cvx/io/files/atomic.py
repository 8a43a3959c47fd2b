"""Writing that leaves the whole new file or the old one, never half of either."""

import itertools
import os
import platform
import shutil
import stat
import tempfile
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from noma_cvx.errors import InputError
from noma_cvx.io.files.text import PathLike

_NAME_BYTES = 255
# Locks need not reach across a network, so each machine clears up only after itself.
_PREFIX = f".noma-cvx-{zlib.crc32(os.fsencode(platform.node())):08x}-"
_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def writing_to(path: PathLike) -> Iterator[None]:
    """Turn the system's errors in the block into one that names the output."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path}: cannot write there ({reason}). Choose another path.") from None


def is_same_file(one: PathLike, other: PathLike) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    if os.path.exists(one) and os.path.exists(other):
        return os.path.isfile(one) and os.path.samefile(one, other)
    return Path(os.path.realpath(one)) == Path(os.path.realpath(other))


def refuse_input(output: PathLike, source: PathLike, what: str) -> None:
    """Keep an output from replacing the file that the work reads."""
    if os.path.isfile(source) and is_same_file(output, source):
        raise InputError(f"{output}: this is the {what}. Choose another output.")


def check_writable(path: PathLike) -> None:
    """Fail before the work, not after it. Also clear away the drafts of runs that were killed."""
    with writing_to(path):
        if Path(path).is_dir():
            raise IsADirectoryError("it is a folder")
        if not is_stream(Path(path)):
            target = Path(os.path.realpath(path))
            remove_abandoned(target.parent)
            with drafting(target):
                pass


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """An empty file of the target's name, in a scratch folder beside it."""
    with writing_to(target), scratch_in(target.parent) as folder:
        draft = folder / target.name  # an EPS file takes its title from this
        # A file that is there may be private, so its draft is until it is whole.
        draft.touch(0o600 if target.exists() else 0o666)
        yield draft


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` if the block ends well."""
    check_writable(path)
    if is_stream(Path(path)):
        with writing_to(path):
            yield Path(path)
        return
    target = Path(os.path.realpath(path) if os.path.islink(path) else path)
    with drafting(target) as draft:
        yield draft
        put_in_place(draft, target)


def put_in_place(draft: Path, target: Path) -> None:
    """Let a finished draft replace `target`. If it cannot, the draft is kept under another name."""
    _finish(draft, target)
    try:
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"{target}: cannot replace it ({error.strerror or error}), perhaps as another program "
            f"has it open. The finished file is kept as {keep_beside(draft, target, 'new')}."
        ) from None


def keep_beside(draft: Path, target: Path, word: str) -> Path:
    """Move a draft to a free name such as z.word.csv or z.word-2.csv, as private as `target`."""
    _finish(draft, target)
    for count in itertools.count(1):
        ending = f".{word}{f'-{count}' * (count > 1)}{target.suffix}"
        stem = os.fsencode(target.stem)[: _NAME_BYTES - len(os.fsencode(ending))]
        if not os.path.lexists(free := target.with_name(stem.decode(errors="ignore") + ending)):
            break
    try:
        return draft.rename(free)
    except OSError:  # the folder itself no longer takes files
        return Path(shutil.copy(draft, tempfile.mkdtemp(prefix="noma-cvx-kept-")))


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def create_text(path: PathLike, text: str) -> bool:
    """As `write_text`, but False if the file exists. Of several who try at once, one succeeds."""
    if os.path.lexists(path):
        return False
    check_writable(path)
    target = Path(path)
    with drafting(target) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
        _sync(draft)
        try:
            try:
                os.link(draft, target)  # claims the name and fills it in one step
            except OSError:
                # Some file systems have no links. There the file is empty for a moment.
                target.touch(exist_ok=False)
                draft.replace(target)
        except FileExistsError:
            return False
    return True


def _finish(draft: Path, target: Path) -> None:
    """Get the draft onto the disk, for those who may read and write `target`."""
    with suppress(PermissionError):  # it is finished already, and read-only like its target
        _sync(draft)
    if target.is_file():
        _copy_permissions(target, draft)


def _sync(draft: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())


def is_stream(target: Path) -> bool:
    """A device or a pipe must be written to, not replaced."""
    return target.exists() and not target.is_file() and not target.is_dir()


@contextmanager
def scratch_in(parent: Path, mode: int = 0o777) -> Iterator[Path]:
    """A hidden folder for the block. One that a killed run leaves is removed by the next."""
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


def _copy_permissions(source: Path, draft: Path) -> None:
    """Copy the owner, group, access list and mode, as far as the system allows.

    `shutil.copystat` would give the old group's rights to whichever group the new file has.
    """
    old = source.stat()
    mode = old.st_mode & 0o777
    if hasattr(os, "chown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, *owner)
    same_group = draft.stat().st_gid == old.st_gid
    if not same_group:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # another group gets what anyone does
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.removexattr(draft, _ACCESS_LIST)  # inherited from the folder
        with suppress(OSError):
            if same_group:
                os.setxattr(draft, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):
        draft.chmod(mode)
