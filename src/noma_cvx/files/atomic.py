"""Writing that leaves the whole new file or the old one, never half of either."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from noma_cvx.errors import InputError
from noma_cvx.files.text import PathLike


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
        yield draft
        if not stream:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        if not stream:
            with suppress(OSError):
                draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def _is_stream(target: Path) -> bool:
    """A device or a pipe must be written to, not replaced."""
    return target.exists() and not target.is_file() and not target.is_dir()


def _draft(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
