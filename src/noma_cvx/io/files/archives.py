"""A result as the variables of a .mat or .npz file, with a record from which it opens again."""

import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError, at_key
from noma_cvx.io.files.atomic import replacing
from noma_cvx.io.files.binary import holds_arrays, open_bytes, read_arrays
from noma_cvx.io.files.records import encode
from noma_cvx.io.files.text import PathLike, read_text
from noma_cvx.support import limits
from noma_cvx.system.declaration.names import unused

RECORD = "noma_cvx_record"  # JSON, in which each array of numbers is a pointer to its variable
_POINTER = {"variable", "shape", "dtype"}
_NAME_LENGTH = 63  # in MATLAB

Place = tuple[str, ...]


def write_npz(path: PathLike, data: Mapping[str, Any]) -> None:
    """Each field is an array, and a nested one has a dotted name."""
    arrays: dict[str, NDArray[Any]] = {}
    places: dict[Place, Place] = {}
    for place, array in _leaves(data, ()):
        name = unused(".".join(place), arrays)
        places[place] = (name,)
        arrays |= _unpickled(name, array)
    arrays[RECORD] = np.array(_record(data, places).encode())
    with (
        replacing(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def write_mat(path: PathLike, data: Mapping[str, Any]) -> None:
    """Each field is a variable, and a nested one is in a struct."""
    from scipy.io import savemat

    variables: dict[str, Any] = {}
    places: dict[Place, Place] = {(): ()}
    leaves = list(_leaves(data, ()))
    # A name that MATLAB allows keeps its field, so no other may be respelt as it.
    own: dict[Place, set[str]] = {}
    for place, _ in leaves:
        for depth, key in enumerate(place):
            own.setdefault(place[:depth], set()).add(key)
    for place, array in leaves:
        struct = variables
        for depth, key in enumerate(place, start=1):
            if place[:depth] not in places:
                parent = place[: depth - 1]
                places[place[:depth]] = (*places[parent], _identifier(key, struct, own[parent]))
            struct = struct.setdefault(
                places[place[:depth]][-1], {} if depth < len(place) else _for_matlab(array)
            )
    variables[RECORD] = np.frombuffer(_record(data, places).encode(), np.uint8)
    with replacing(path) as draft, draft.open("wb") as file:
        savemat(file, variables, long_field_names=True, do_compression=True, oned_as="column")


def read_record(path: PathLike) -> Any:
    """The data of a saved result, by the file's content and whatever its name."""
    with open_bytes(path) as raw, at_key(path):
        variables = read_arrays(raw) if holds_arrays(raw) else None
    if variables is None:
        wanted = "Open a .json, .mat or .npz file that `save` wrote."
        return json.loads(read_text(path, limits.RESULT_FILE_BYTES, wanted))
    if not isinstance(variables, dict) or RECORD not in variables:
        raise InputError(
            f"{path}: `save` did not write it. If it holds channels, give it to `batch`, or pass "
            "it as channels=."
        )

    def resolved(item: dict[str, Any]) -> Any:
        if item.keys() != _POINTER:
            return item
        array = variables[item["variable"][0]]
        for field in item["variable"][1:]:
            array = array[field][0, 0]
        return array.astype(item["dtype"]).reshape(item["shape"])

    return json.loads(variables[RECORD].tobytes(), object_hook=resolved)


def _record(data: Mapping[str, Any], places: Mapping[Place, Place]) -> str:
    def pointed(item: Any, place: Place) -> Any:
        if isinstance(item, Mapping):
            return {key: pointed(each, (*place, key)) for key, each in item.items()}
        if isinstance(item, np.ndarray) and item.dtype != object:
            return {"variable": places[place], "shape": item.shape, "dtype": item.dtype.name}
        return encode(item)

    return json.dumps(pointed(data, ()), allow_nan=False)


def _leaves(item: Any, place: Place) -> Iterator[tuple[Place, NDArray[Any]]]:
    """A list of records becomes an array for each of their fields, as points.rates.i."""
    keys = _keys(item)
    for key in keys:
        yield from _leaves(_field(item, key), (*place, key))
    if not keys:
        yield place, _array(item, paired=place[-2:-1] == ("beams",))


def _keys(item: Any) -> dict[str, None]:
    if isinstance(item, Mapping):
        return dict.fromkeys(item)
    listed = item if isinstance(item, list | tuple) else ()
    return {key: None for each in listed for key in _keys(each)}


def _field(item: Any, key: str) -> Any:
    if isinstance(item, list | tuple):
        return [_field(each, key) for each in item]
    return item.get(key) if isinstance(item, Mapping) else None


def _array(item: Any, *, paired: bool) -> NDArray[Any]:
    """Numbers, with NaN for None; or objects that are texts, or arrays of unlike shapes."""
    if isinstance(item, np.ndarray):
        return item
    if isinstance(item, Mapping):
        return np.zeros(0)
    if not isinstance(item, list | tuple):
        return np.array(np.nan if item is None else item, object if isinstance(item, str) else None)
    texts = any(isinstance(each, str) for each in item)
    entries = [_array("" if texts and each is None else each, paired=paired) for each in item]
    if len({(e.shape, e.dtype == object) for e in entries}) > 1:
        return np.fromiter(entries, object, len(entries))
    array = np.stack(entries) if entries else np.zeros(0)
    return array @ [1, 1j] if paired and array.shape == (2,) and array.dtype.kind == "f" else array


def _unpickled(name: str, array: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """NumPy would pickle an array of objects."""
    if array.dtype != object:
        return {name: array}
    if all(isinstance(each, str) for each in array.flat):
        return {name: array.astype(str)}
    entries = (_unpickled(f"{name}.{k}", np.asarray(each)) for k, each in enumerate(array))
    return {key: each for entry in entries for key, each in entry.items()}


def _for_matlab(array: NDArray[Any]) -> Any:
    """A text as a row of characters, and whole numbers as doubles, which MATLAB's sums expect."""
    if array.dtype.kind in "iu" and np.abs(array).max(initial=0) < 2**53:
        return array.astype(float)
    if array.dtype != object:
        return array
    if not array.ndim:
        return array.item()
    cells = (_for_matlab(each) if isinstance(each, np.ndarray) else each for each in array.flat)
    return np.fromiter(cells, object, array.size).reshape(array.shape)


def _identifier(key: str, taken: Mapping[str, Any], siblings: set[str]) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", lambda c: "_" if c[0].isascii() else f"u{ord(c[0]):04x}", key)
    name = (name if name[:1].isalpha() else f"x{name}")[:_NAME_LENGTH]
    stem, count = name[: _NAME_LENGTH - 6], 1
    while name in taken or (name != key and name in siblings):
        name = f"{stem}_{(count := count + 1)}"
    return name
