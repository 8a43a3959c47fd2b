"""Arrays from MATLAB and NumPy files. Nothing in them is ever unpickled."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, warn
from noma_cvx.files.text import PathLike, format_of, unreadable
from noma_cvx.model import limits

_RESAVE = "Load it in MATLAB or Octave, and save it again with save('channels.mat', '-v7')."
_COMPRESSED = 15  # the type of such an element in a MAT-file


def open_bytes(path: PathLike) -> io.BufferedReader:
    """A file, or a pipe, whose first bytes can be looked at."""
    try:
        return Path(path).open("rb", buffering=1 << 16)  # type: ignore[return-value]
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def members(raw: io.BufferedReader) -> list[str]:
    """The names in a ZIP archive that is within the limit on size, and none for another file."""
    if not (raw.peek().startswith(b"PK\x03\x04") and raw.seekable()):
        return []
    try:
        with zipfile.ZipFile(raw) as archive:
            listed = archive.infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return []
    finally:
        raw.seek(0)
    _check_size(sum(member.file_size for member in listed))
    return [member.filename for member in listed]


def holds_arrays(raw: io.BufferedReader) -> bool:
    """Whether `read_arrays` is the reader for it, by its content and not its name."""
    head = raw.peek()
    if head.startswith(b"MATLAB 7.3"):
        raise InputError(f"it is in MATLAB's 7.3 format (HDF5), which is not read. {_RESAVE}")
    if head.startswith((b"# Created by Octave", b"Octave-1-")):
        raise InputError(f"it is in Octave's own format, which is not read. {_RESAVE}")
    names = members(raw)
    is_archive = bool(names) and all(name.endswith(".npy") for name in names)
    return is_archive or head.startswith(b"\x93NUMPY") or _is_mat(raw)


def refuse_binary(head: bytes) -> None:
    """Name a format that no reader of tables takes."""
    if kind := format_of(head):
        raise InputError(
            f"it is {kind}, and not a text file. If it is whole, save its table as .csv, .xlsx, "
            ".mat, .npy or .npz."
        )


def read_arrays(raw: io.BufferedReader) -> Any:
    """The variables by name, or the one array of a .npy file."""
    if not raw.seekable():
        raise InputError("arrays cannot be read from a pipe. Save them in a file.")
    _check_size(raw.seek(0, io.SEEK_END))
    raw.seek(0)
    with damage_named():
        if _is_mat(raw):
            return _matlab(raw)
        if raw.peek().startswith(b"\x93NUMPY"):
            return _numpy(raw, "it")
        with zipfile.ZipFile(raw) as archive:
            return {n[:-4]: _numpy(archive.open(n), n[:-4]) for n in archive.namelist()}


@contextmanager
def damage_named() -> Iterator[None]:
    """Libraries raise errors of any type on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it is damaged or cut short ({type(error).__name__}: {error}). Save it again."
        ) from None


def _check_size(size: int) -> None:
    if size > limits.ARRAY_BYTES:
        raise InputError(
            f"it holds {size / 1e6:,.0f} MB, and the limit is {limits.ARRAY_BYTES / 1e6:,.0f} MB. "
            "Save the channels alone, or split them among several files."
        )


def _is_mat(raw: io.BufferedReader) -> bool:
    """Version 4 has no mark, and begins with a small number."""
    head = raw.peek()
    is_old = str(raw.name).lower().endswith(".mat") and head[:4].count(0) >= 3
    return head.startswith(b"MATLAB 5.0") or is_old


def _numpy(file: Any, name: str) -> Any:
    version = np.lib.format.read_magic(file)
    read = (
        np.lib.format.read_array_header_1_0
        if version < (2, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(
            f"{name} holds Python objects. Those are pickled, and a pickle can run code, so it is "
            "not read. Save plain arrays, as in np.savez(path, i_gain=..., j_gain=...)."
        )
    _check_size(int(np.prod(shape, dtype=object)) * max(dtype.itemsize, 1))
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _matlab(raw: io.BufferedReader) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque

    _check_size(_unpacked_size(raw))
    raw.seek(0)
    with warnings.catch_warnings(action="ignore"):  # of objects, which are named below
        variables = loadmat(raw)
    arrays = {n: v for n, v in variables.items() if isinstance(v, np.ndarray) and n[:2] != "__"}
    if unread := [n for n, v in arrays.items() if isinstance(v, MatlabOpaque)]:
        objects = (
            "it holds a MATLAB table, string or other object, which only MATLAB can read. Use "
            "writetable for a CSV, or table2array for a matrix."
        )
        if len(unread) == len(arrays):
            raise InputError(objects)
        warn(objects)
    if sparse := [n for n, v in variables.items() if hasattr(v, "toarray")]:
        warn(f"{', '.join(sparse)} is sparse and is not read. To use it, save full({sparse[0]}).")
    return {name: array for name, array in arrays.items() if name not in unread}


def _unpacked_size(raw: io.BufferedReader) -> int:
    """Each compressed variable states its size in its first bytes."""
    header, size = raw.read(128), 0
    tag = struct.Struct(("<" if header[-2:] == b"IM" else ">") + "II")
    while header.startswith(b"MATLAB") and len(head := raw.read(tag.size)) == tag.size:
        (kind, length), start = tag.unpack(head), raw.tell()
        if kind == _COMPRESSED:
            size += tag.unpack(zlib.decompressobj().decompress(raw.read(4096), tag.size))[1]
        raw.seek(start + length)
    return size
