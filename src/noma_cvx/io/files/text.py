"""Text files as people save them."""

import json
import math
import os
from pathlib import Path

from noma_cvx.errors import InputError

PathLike = str | os.PathLike[str]

_FORMATS = {  # by their first bytes
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"PK\x03\x04": "a ZIP archive, such as an Excel workbook, a Word document or a NumPy .npz file",
    b"\xd0\xcf\x11\xe0": "an old Excel or Word file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"PAR1\x15": "a Parquet table",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a Rich Text document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


def binary_format(head: bytes) -> str | None:
    """The binary format that a file's first bytes show, in words."""
    return next((kind for start, kind in _FORMATS.items() if head.startswith(start)), None)


def decoded(raw: bytes) -> str:
    """Unicode, or else Windows-1252. Bytes that are neither give a NUL, which no text holds."""
    from charset_normalizer import from_bytes

    encodings = [json.detect_encoding(raw).removesuffix("-sig"), "cp1252"]
    matches = from_bytes(raw, cp_isolation=encodings, threshold=math.inf)
    # Its own ranking takes short UTF-8 with one accent for Windows text.
    return str(min(matches, key=lambda match: match.encoding == "cp1252", default="\0"))


def unreadable(path: PathLike, error: OSError | ValueError) -> InputError:
    """The error for a file that cannot be opened."""
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot read it ({reason}). Check the path and its permissions.")


def read_text(
    path: PathLike, most_bytes: int, wanted: str = "Check that this is the file that you meant."
) -> str:
    """The whole of a file, with plain line ends. For another format, say what is `wanted`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: got {type(path).__name__}. Pass the path of a file.")
    try:
        with Path(path).open("rb") as file:
            raw = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if kind := binary_format(raw):
        raise InputError(f"{path}: it is {kind}, and not a text file. {wanted}")
    if len(raw) > most_bytes:
        raise InputError(
            f"{path}: it is larger than the limit of {most_bytes / 1e6:g} MB. "
            "Check that this is the file that you meant."
        )
    if "\0" in (text := decoded(raw)):
        raise InputError(f"{path}: it is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
