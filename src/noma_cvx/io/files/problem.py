"""Problem files: reading, writing, and the one that `new` starts from."""

import json
import re
import shutil
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w

from noma_cvx.errors import InputError, brief, quoted
from noma_cvx.io.files.atomic import create_text
from noma_cvx.io.files.formats import ending_of
from noma_cvx.io.files.text import PathLike, read_text
from noma_cvx.support import limits
from noma_cvx.system.declaration.names import plain
from noma_cvx.system.declaration.system import System, require_plain, with_units

_CURLY_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
# A string that is never closed matches too, or each of its quotes would start another search.
_STRING_OR_COMMENT = "|".join(
    (
        r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}',
        r"'''(?:[^']++|'(?!''))*+'{0,5}",
        r'"(?:[^"\\\n]++|\\.)*+"?',
        r"'[^'\n]*+'?",
        r"#.*",
    )
)
# TOML's bare keys are ASCII, but people write [users.Zoë].
_BARE_KEY = re.compile(rf"({_STRING_OR_COMMENT})|(?<![\w-])[\w-]++(?=[ \t]*+[=.\]])")
_DEEP_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{limits.KEY_PARTS - 1}}}")
_LONG_INTEGER = re.compile(r"(?<![\w.])[1-9][0-9_]{640,}+(?![\w.])")  # Python reads 640 at least
_JSON_START = re.compile(r"\s*(//.*\s*)*+\{")  # no TOML starts so
_YAML_LINE = re.compile(r"^[ \t]*+[\w-]++:(?: |$)", re.MULTILINE)
_TOML_LINE = re.compile(r"^[ \t]*+[\w-]++[ \t]*+=", re.MULTILINE)
_WANTED = (
    "A problem file is plain text in TOML or JSON, and `noma-cvx new` writes one to start from. "
    "A table of channels goes to `batch`, after the problem file."
)
_FROM_YAML = (
    "it looks like YAML, and a problem file is TOML or JSON. Write the same keys in one of those, "
    "or in Python use nc.System.from_dict(yaml.safe_load(text))."
)


def load(path: PathLike) -> System:
    """Read a problem file.

    A fault in the file raises `InputError`, with the key or the line and how to mend it. A value
    that looks like a mistake of unit or sign is loaded, and refused when it is used.

    Parameters
    ----------
    path : str or path
        The TOML or JSON file to read. Its keys are the parameters of `System`.

    Returns
    -------
    System
        The problem that the file describes.

    Examples
    --------
    The file that `new` writes has a budget of 36 dBm, which is 3.981 W.

    >>> import noma_cvx as nc
    >>> nc.new("problem.toml")
    >>> system = nc.load("problem.toml")
    >>> round(system.power, 3), list(system.users)
    (3.981, ['i', 'j'])
    """
    text = plain(read_text(path, limits.PROBLEM_FILE_BYTES, _WANTED))
    try:
        return System.from_dict(_parse(text, Path(path).suffix.lower()))
    except InputError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in str(error).split("\n"))) from None


def _parse(text: str, suffix: str) -> dict[str, Any]:
    """The content decides the format, as earlier releases saved TOML under any name."""
    parse, quote = (_parse_json, str) if _JSON_START.match(text) else (_parse_toml, _quote_keys)
    mends = (str, quote, lambda t: quote(t.translate(_CURLY_QUOTES)))
    for mend in mends[: 1 if text.isascii() else None]:
        try:
            return parse(mend(text))
        except _Fault as fault:
            line, what, why = fault.args
    if suffix in (".yaml", ".yml") or (_YAML_LINE.search(text) and not _TOML_LINE.search(text)):
        raise InputError(_FROM_YAML)
    if suffix in (".csv", ".tsv"):
        raise InputError(f"it looks like a table. {_WANTED}")
    if suffix == ".json" and re.match(r"\s*\[\s*\{", text):
        raise InputError("it holds a JSON list. Give one problem, as an object in { }.")
    lines = text.rstrip().split("\n")
    line = min(line or len(lines), len(lines))
    raise InputError(f"line {line} {what}: {quoted(lines[line - 1].strip())}{why}")


class _Fault(Exception):
    """A line's number if it is known, what is wrong with it, and the words that follow it."""


def _parse_json(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats, parse_int=_json_integer)
    except json.JSONDecodeError as error:
        raise _Fault(
            error.lineno,
            "is not valid JSON",
            f": {error.msg} (column {error.colno}). Put keys, units and text in double quotes, "
            "with commas only between entries, and leave out comments.",
        ) from None
    except RecursionError:
        raise InputError("its brackets nest too deeply. Close each before the next.") from None
    if {"kind", "format_version"} <= data.keys():
        raise InputError("it is a saved result, and not a problem. Open it with nc.load_result.")
    return data


def _json_integer(digits: str) -> float:
    """One of thousands of digits becomes infinite, and is then refused at its key."""
    return int(digits) if len(digits) < 20 else float(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON parsers keep the last of two equal keys, which would drop a copied user in silence."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{quoted(key)} is given twice in one table. Give each key once.")
        table[key] = value
    return table


def _parse_toml(text: str) -> dict[str, Any]:
    # Only the structure: strings and comments shrink to a letter, and lines keep their numbers.
    bare = re.sub(_STRING_OR_COMMENT, lambda m: "s" + "\n" * m[0].count("\n"), text)

    def line_of(match: re.Match[str] | None) -> int | None:
        return bare.count("\n", 0, match.start()) + 1 if match else None

    # The parser's time and memory grow as the square of a key's parts.
    if deep := _DEEP_KEY.search(bare):
        raise _Fault(
            line_of(deep),
            f"has a key of more than {limits.KEY_PARTS} parts",
            ". Write one such as users.i.cache.A, and put text that holds dots in quotes.",
        )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+), column \d+\)$", str(error))
        remedy = (
            "Give each key and each table once."
            if re.search("overwrite|twice", str(error))
            else "Write key = value, with a decimal point, and put units and text in quotes: "
            '"36 dBm".'
        )
        raise _Fault(
            place and int(place[1]), "is not valid TOML", f": {brief(str(error))}. {remedy}"
        ) from None
    except RecursionError:
        raise _Fault(
            line_of(_deep_bracket(bare)),
            "nests its brackets too deeply",
            ". Close each list and table before the next.",
        ) from None
    except ValueError:
        raise _Fault(
            line_of(_LONG_INTEGER.search(bare)),
            "has a number with too many digits",
            ". Write a large number with an exponent, such as 4e9.",
        ) from None


def _deep_bracket(bare: str) -> re.Match[str] | None:
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > limits.KEY_PARTS:
            return bracket
    return None


def _quote_keys(text: str) -> str:
    return _BARE_KEY.sub(lambda m: m[0] if m[1] or m[0].isascii() else f'"{m[0]}"', text)


def problem_text(system: System) -> str:
    """The system as the text of a problem file."""
    require_plain(system)
    return tomli_w.dumps(with_units(system))


def new(path: PathLike, *, examples: bool = False) -> None:
    """Write a problem file for two users, with comments, as a start for your own.

    Parameters
    ----------
    path : str or path
        The TOML file to write. If it exists, it is left alone and `InputError` is raised.
    examples : bool, default False
        Whether to make `path` a folder with the manual's example problems instead.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> nc.new("problem.toml")
    >>> list(nc.load("problem.toml").files)
    ['A', 'B']
    """
    if examples:
        folder = resources.files("noma_cvx_examples") / "problems"
        try:
            shutil.copytree(str(folder), path, copy_function=shutil.copyfile)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror or error}. Name a new folder.") from None
        return
    if ending_of(path) not in ("", "toml"):
        raise InputError(f"{path}: the new problem file is TOML. Give it the ending .toml.")
    if not create_text(
        path, resources.files(__package__).joinpath("starter.toml").read_text("utf-8")
    ):
        raise InputError(f"{path}: it already exists. Choose another name, or remove it.")
