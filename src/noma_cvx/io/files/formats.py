"""The endings of output files, and what each can hold."""

from collections.abc import Mapping
from pathlib import Path

from noma_cvx.errors import InputError
from noma_cvx.io.files.text import PathLike

OWN_FORMATS = ("mat", "npz", "tex")  # that any result can be saved in, beside JSON
FORMATS: Mapping[str, tuple[str, ...]] = {
    "problem": ("toml", "json"),
    "result": ("json", *OWN_FORMATS),
    "table": ("json", "csv", "xlsx", *OWN_FORMATS),  # a result that is one table
    "certificate": ("json",),
    "picture": ("png", "pdf", "svg", "eps", "jpg", "jpeg"),
}


def ending_of(path: PathLike) -> str:
    """In lower case, without its dot."""
    return Path(path).suffix.lower().lstrip(".")


def format_of(path: PathLike, kind: str) -> str:
    """The format that the path names. Data without an ending, as for a pipe, take the first."""
    ending, formats = ending_of(path), FORMATS[kind]
    if ending in formats or not (ending or kind == "picture"):
        return ending or formats[0]
    if kind == "picture":
        fault = "its ending names no picture format"
    elif ending in FORMATS["picture"]:
        fault = "this names a picture, which is drawn with --plot or .plot()"
    elif kind == "result" and ending in FORMATS["table"]:
        fault = "this result is not one table"
    else:
        fault = f"a {kind} cannot be saved as .{ending}"
    raise InputError(f"{path}: {fault}. Use .{', .'.join(formats)}.")
