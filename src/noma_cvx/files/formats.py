"""The endings of output files."""

from pathlib import Path

from noma_cvx.errors import InputError
from noma_cvx.files.text import PathLike

PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


def picture_format(path: PathLike) -> str | None:
    """The picture format that the path's ending names, if any."""
    ending = Path(path).suffix.lower().lstrip(".")
    return ending if ending in PICTURES else None


def refuse_picture(path: PathLike, remedy: str) -> None:
    """Keep data out of a file whose name promises a picture."""
    if picture_format(path):
        raise InputError(f"{path}: this names a picture. Save data as .json or .csv, or {remedy}.")
