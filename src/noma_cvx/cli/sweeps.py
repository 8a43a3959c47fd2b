"""Reading the text of `--sweep`."""

import re
import tomllib
from typing import Any

from noma_cvx.errors import InputError, quoted

_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_UNIT = r" ?[^\W\d]*[^\W\dij]"  # i and j end a complex number


def read_sweep(options: list[str] | None) -> dict[Any, list[Any]]:
    """What `nc.sweep` takes, from each `--sweep KEY=V1,V2; KEY=V1,V2`."""
    if not options:  # a plain solve should not wait for the fading laws to load
        return {}
    from noma_cvx.studies.sweeps.grid import BEFORE_A_KEY, split_keys, together

    sweep: dict[Any, list[Any]] = {}
    for option in options:
        pieces = re.split(";" + BEFORE_A_KEY, option.strip().removesuffix(";"))
        # Within a piece, a second key is one that is misspelt or lacks its semicolon. A name may
        # hold an equals sign too, as in "users.d = 100 m.alpha=1,2".
        if any(re.search(r"=.*[;,].*=|=[^.]*\s[^.]*=", piece) for piece in pieces):
            raise InputError(
                f"--sweep: cannot tell the keys of {quoted(option)} apart. Check their spelling, "
                'and write "KEY=V1,V2; KEY=V1,V2".'
            )
        columns = list(map(_column, pieces))
        key: Any = columns[0][0]
        values: list[Any] = columns[0][1]
        if len(columns) > 1:
            key, lists = zip(
                *((k, v) for keys, v in columns for k in split_keys(keys)), strict=True
            )
            values = together(key, lists)
        if key in sweep:
            raise InputError(f"--sweep: cannot use {quoted(option)}. Give each key once.")
        sweep[key] = values
    return sweep


def _outside_brackets(text: str) -> list[str]:
    """The values of a list. One such as [[0, 0.2], [0.5, 1]] has commas of its own."""
    words: list[str] = []
    depth = 0
    for piece in text.split(","):
        if depth > 0:
            words[-1] += "," + piece
        else:
            words.append(piece)
        depth = depth + piece.count("[") - piece.count("]") if words[-1].strip()[:1] == "[" else 0
    return words


def _value(word: str) -> Any:
    if word.startswith("[") and word.endswith("]"):
        items = [item.strip(" \"'") for item in word[1:-1].split(",")]
        if len(items) > 1 and all(re.fullmatch(_NUMBER + _UNIT, item) for item in items):
            return items  # one for each carrier, whose units need no quotes
    if word.startswith("[") and re.search(r"\d\W*,|\d.*[\"']\s*,", word):
        try:
            return tomllib.loads(f"value = {word}")["value"]
        except (ValueError, RecursionError):
            if word.count("[") == 1 and re.search(r"[0-9][ij]\b", word):
                return word  # a vector, whose complex entries need no quotes
            raise InputError(
                f"cannot read the list {quoted(word)}. Write it as in a problem file: [[0.5, 1]]."
            ) from None
    return float(word) if re.fullmatch(_NUMBER, word) else word


def _column(option: str) -> tuple[str, list[Any]]:
    from noma_cvx.studies.sweeps.ranges import expand, is_range

    key, _, text = (piece.strip() for piece in option.rpartition("="))
    words = [word.strip().strip("\"'") for word in _outside_brackets(text)]
    if not key or not all(words):
        raise InputError(f'--sweep: cannot use {quoted(option)}. Write it like "power=1,2,4".')
    try:
        groups = [expand(word) if is_range(word) else [_value(word)] for word in words]
    except InputError as error:
        raise InputError(f"--sweep: {error}") from None
    bare = [isinstance(group[0], float) for group in groups]
    if len(words) > 1 and all(bare[:-1]) and not bare[-1] and re.match(_NUMBER, words[-1]):
        raise InputError(
            f"--sweep: in {quoted(option)} only the last value has a unit, and the others would be "
            "read without it. Give each value its unit."
        )
    return key, [value for group in groups for value in group]
