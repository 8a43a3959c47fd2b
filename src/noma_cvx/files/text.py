"""Text files as people save them."""

import codecs
import os
from pathlib import Path

from noma_cvx.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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


def format_of(head: bytes) -> str | None:
    """The binary format that a file's first bytes show, in words."""
    return next((kind for start, kind in _FORMATS.items() if head.startswith(start)), None)


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: every other byte of ASCII is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # what Windows calls ANSI
    return "utf-8"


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
    if kind := format_of(raw):
        raise InputError(f"{path}: it is {kind}, and not a text file. {wanted}")
    if len(raw) > most_bytes:
        raise InputError(
            f"{path}: it is larger than the limit of {most_bytes / 1e6:g} MB. "
            "Check that this is the file that you meant."
        )
    try:
        text = raw.decode(encoding_of(raw))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: it is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
