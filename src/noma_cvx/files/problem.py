"""Problem files: reading, writing, and the one that `new` starts from."""

import re
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w

from noma_cvx.errors import InputError
from noma_cvx.files.atomic import check_writable, unwritable, write_text
from noma_cvx.files.text import PathLike, read_text
from noma_cvx.model import limits
from noma_cvx.model.names import plain
from noma_cvx.model.system import System

_CURLY_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
# TOML's bare keys are ASCII, but people write [users.Zoë]. Strings and comments are skipped.
_BARE_KEY = re.compile(
    r'''("""[\s\S]*?"""|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)|((?<![\w-])[\w-]+(?=[ \t]*[=.\]]))'''
)


def load(path: PathLike) -> System:
    """Read a problem file."""
    text = plain(read_text(path, limits.PROBLEM_FILE_BYTES))
    try:
        return System.from_dict(_parse(text))
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def _parse(text: str) -> dict[str, Any]:
    failure: Exception | None = None
    for mend in (str, _quote_keys, lambda t: _quote_keys(t.translate(_CURLY_QUOTES))):
        try:
            return tomllib.loads(mend(text))
        except (ValueError, RecursionError) as error:
            failure = error
    place = re.search(r"line (\d+)", str(failure))
    lines = text.rstrip().split("\n")
    number = min(int(place[1]), len(lines)) if place else len(lines)
    if re.search("overwrite|twice", str(failure)):
        remedy = "Give each key and each table once."
    else:
        remedy = (
            'Write key = value, with a decimal point, and put units and text in quotes: "36 dBm".'
        )
    raise InputError(
        f"line {number} is not valid TOML: {lines[number - 1].strip()[:80]!r}: {failure}. {remedy}"
    )


def _quote_keys(text: str) -> str:
    return _BARE_KEY.sub(lambda m: m[0] if m[1] or m[0].isascii() else f'"{m[0]}"', text)


def problem_text(system: System) -> str:
    """The system as the text of a problem file."""
    if callable(system.channel.model):
        raise InputError(
            "channel.model: a Python function cannot go into a problem file. Name a built-in model."
        )
    return tomli_w.dumps(system.to_dict())


def new(path: PathLike) -> None:
    """Write a commented problem to start from. An existing file is never overwritten."""
    check_writable(path)
    try:
        Path(path).touch(exist_ok=False)  # claims the name, even against another process
    except FileExistsError:
        raise InputError(f"{path}: it already exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise unwritable(path, error) from None
    try:
        write_text(path, resources.files(__package__).joinpath("starter.toml").read_text("utf-8"))
    except BaseException:
        Path(path).unlink(missing_ok=True)
        raise
