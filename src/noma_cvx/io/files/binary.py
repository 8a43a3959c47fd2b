"""Arrays from MATLAB and NumPy files. Nothing in them is ever unpickled."""

import io
import shutil
import struct
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.io.files.text import PathLike, unreadable
from noma_cvx.support import limits

_COMPRESSED = 15  # the type of such an element in a MAT-file


def open_bytes(path: PathLike) -> Any:
    """A buffered file that can be read twice. A pipe is copied to one."""
    try:
        if (raw := open(path, "rb")).seekable():  # noqa: SIM115
            return raw
        with raw:
            shutil.copyfileobj(raw, copy := tempfile.TemporaryFile())  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    copy.seek(0)
    return copy


@contextmanager
def damage_named() -> Iterator[None]:
    """Libraries raise errors of any type on a damaged file, and warn of parts that they skip."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is damaged or cut short ({error}). Save it again.") from None


def check_size(cells: float = 0, size: float = 0) -> None:
    """For channels that are kept in memory."""
    if cells > limits.TABLE_CELLS or size > limits.TABLE_BYTES:
        raise InputError(
            f"it is past the limit of {limits.TABLE_CELLS:,} cells, or of "
            f"{limits.TABLE_BYTES / 1e6:g} MB unpacked. Split it, or let `batch` solve from CSV to "
            "CSV, with a row for each problem and no key of the problem among the columns."
        )


def members(raw: io.BufferedReader) -> dict[str, int]:
    """The unpacked size of each file in a ZIP archive, and none for another file."""
    listed = zipfile.ZipFile(raw).infolist() if zipfile.is_zipfile(raw) else []
    raw.seek(0)
    return {member.filename: member.file_size for member in listed}


def holds_arrays(raw: io.BufferedReader) -> bool:
    """Whether `read_arrays` is the reader for it, by its content and not its name."""
    is_archive = {name[-4:] for name in members(raw)} == {".npy"}
    # MATLAB's version 4 has no mark, and begins with a small number.
    is_old = str(raw.name).lower().endswith(".mat") and b"\0\0" in raw.peek()[:4]
    return is_archive or is_old or raw.peek().startswith((b"\x93NUMPY", b"MATLAB 5", b"MATLAB 7"))


def unpacked_size(raw: io.BufferedReader) -> int:
    """By the file's headers alone."""
    size, header = sum(members(raw).values()), raw.read(128)
    tag = struct.Struct(("<" if header[-2:] == b"IM" else ">") + "II")
    while header.startswith(b"MATLAB 5") and len(head := raw.read(tag.size)) == tag.size:
        (kind, length), start = tag.unpack(head), raw.tell()
        if kind == _COMPRESSED:
            size += tag.unpack(zlib.decompressobj().decompress(raw.read(4096), tag.size))[1]
        raw.seek(start + length)
    if header.startswith(b"MATLAB 7"):
        import h5py

        with h5py.File(raw) as file:
            file.visit((names := list[str]()).append)
            size = sum(getattr(file[name], "nbytes", 0) for name in names)
    return max(size, raw.seek(0, io.SEEK_END), raw.seek(0))


@damage_named()
def read_arrays(raw: io.BufferedReader) -> Any:
    """The variables by name, or the one array of a .npy file."""
    if unpacked_size(raw) > limits.ARRAY_BYTES:
        raise InputError(f"it is past the limit of {limits.ARRAY_BYTES / 1e6:,.0f} MB unpacked.")
    if raw.peek().startswith(b"MATLAB 7"):
        from pymatreader import read_mat

        return read_mat(raw.name, ignore_fields=["#subsystem#"])
    if not raw.peek().startswith((b"\x93NUMPY", b"PK")):
        from scipy.io import loadmat

        return loadmat(raw)
    try:
        return dict(arrays) if hasattr(arrays := np.load(raw), "keys") else arrays
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError("it holds pickled objects, which can run code. Save numbers.") from None
