"""The endings of output files."""

from pathlib import Path

from noma_cvx.errors import InputError
from noma_cvx.files.text import PathLike

PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
OWN_FORMATS = ("mat", "npz", "tex")  # that any result can be saved in, beside JSON


def ending_of(path: PathLike) -> str:
    """In lower case, without its dot."""
    return Path(path).suffix.lower().lstrip(".")


def picture_format(path: PathLike) -> str | None:
    """The picture format that the path's ending names, if any."""
    return ending if (ending := ending_of(path)) in PICTURES else None


def refuse_picture(path: PathLike, remedy: str) -> None:
    """Keep data out of a file whose name promises a picture."""
    if picture_format(path):
        raise InputError(f"{path}: this names a picture. Save data as .json or .csv, or {remedy}.")
