"""The endings of output files."""

from pathlib import Path

from noma_cvx.errors import InputError
from noma_cvx.files.text import PathLike

PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


def refuse_picture(path: PathLike, remedy: str) -> None:
    """Keep data out of a file whose name promises a picture."""
    if Path(path).suffix.lower().lstrip(".") in PICTURES:
        raise InputError(f"{path}: this names a picture. Save data as .json or .csv, or {remedy}.")
