"""Writing that leaves the whole new file or the old one, never half of either."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from noma_cvx.errors import InputError
from noma_cvx.files.text import PathLike

_ACCESS_LIST = "system.posix_acl_access"


def unwritable(path: PathLike, error: OSError) -> InputError:
    """The error for an output that cannot be written."""
    reason = error.strerror or error
    return InputError(f"{path}: cannot write there ({reason}). Choose another path.")


def refuse_input(output: PathLike, source: PathLike, what: str) -> None:
    """Keep an output from replacing the file that the work reads."""
    if Path(output).is_file() and Path(source).is_file() and Path(output).samefile(source):
        raise InputError(f"{output}: this is the {what}. Choose another output.")


def check_writable(path: PathLike) -> None:
    """Fail before the work, not after it."""
    target = Path(path)
    try:
        if target.is_dir():
            raise IsADirectoryError("it is a folder")
        if not _is_stream(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            probe = _draft(target)
            probe.touch()
            probe.unlink()
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` if the block ends well."""
    check_writable(path)
    stream = _is_stream(Path(path))
    target = Path(path) if stream else Path(os.path.realpath(path))
    draft = target if stream else _draft(target)
    try:
        if not stream:
            # A file that is there may be private, so its draft is until it is whole.
            draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield draft
        if not stream:
            put_in_place(draft, target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if not stream:
            with suppress(OSError):
                draft.unlink()


def put_in_place(draft: Path, target: Path) -> None:
    """Let a finished draft replace `target`, and keep who may read and write that."""
    _sync(draft)
    if target.exists():
        _copy_access(target, draft)
    draft.replace(target)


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
    draft = _draft(target)
    try:
        draft.write_text(text, encoding="utf-8", newline="")
        _sync(draft)
        try:
            os.link(draft, target)  # claims the name and fills it in one step
        except OSError:
            # Some file systems have no links. There the file is empty for a moment.
            target.touch(exist_ok=False)
            draft.replace(target)
    except FileExistsError:
        return False
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return True


def _sync(draft: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())


def _copy_access(source: Path, draft: Path) -> None:
    """Copy the owner, group, access list and mode, as far as the system allows."""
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


def _is_stream(target: Path) -> bool:
    """A device or a pipe must be written to, not replaced."""
    return target.exists() and not target.is_file() and not target.is_dir()


def _draft(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
