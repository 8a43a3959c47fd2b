"""The one door for channels: a file, named columns or an array becomes a sheet."""

import itertools
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from noma_cvx.datasets.by_user import by_problem
from noma_cvx.datasets.headings import Headings, kind_of
from noma_cvx.datasets.matrices import by_names, warn_of_order
from noma_cvx.datasets.sheet import Sheet
from noma_cvx.datasets.texts import text_sheet
from noma_cvx.datasets.variables import array_sheet, is_named
from noma_cvx.errors import InputError, warn
from noma_cvx.files.binary import holds_arrays, open_bytes, read_arrays
from noma_cvx.files.tables import TableReader, as_text_stream
from noma_cvx.files.text import PathLike
from noma_cvx.files.workbooks import is_workbook, sheets_of


@dataclass(frozen=True)
class Source:
    """Channels, with the user's names for their `column`s and the `kind` of a bare matrix."""

    data: Any
    column: Mapping[str, str] | None = None
    kind: str | None = None

    @classmethod
    def of(cls, channels: "Channels") -> "Source":
        """With the kind of {"gain": path} or {"gain": data_frame} taken out."""
        source = channels if isinstance(channels, cls) else cls(channels)
        if isinstance(source.data, Mapping) and len(source.data) == 1:
            ((name, data),) = source.data.items()
            nested = isinstance(data, str | os.PathLike) or is_named(data)
            if nested and (kind := kind_of(str(name))):
                return replace(source, data=data, kind=kind)
        return source

    @property
    def path(self) -> PathLike | None:
        """The file, if it is one."""
        return self.data if isinstance(self.data, str | os.PathLike) else None

    @property
    def is_saved(self) -> bool:
        """Whether it comes from a file, where other data may stand beside the channels."""
        return self.path is not None or (isinstance(self.data, dict) and "__header__" in self.data)


Channels = Source | PathLike | Mapping[str, Any] | ArrayLike


def open_sheet(source: Source, headings: Headings, stack: ExitStack) -> Sheet:
    """The table with a row for each problem. A file stays open until `stack` closes."""
    if source.path is not None:
        sheet = _from_file(source.path, headings, stack)
    else:
        is_labelled = headings.kind and hasattr(source.data, "to_numpy")
        data = _by_labels(source.data, headings) if is_labelled else source.data
        sheet = array_sheet(data, headings, saved=source.is_saved)
    sheet = replace(sheet, units={**headings.units(sheet.header, sheet.names), **sheet.units})
    return by_problem(sheet, headings) if headings.is_by_user(sheet.names) else sheet


def _by_labels(data: Any, headings: Headings) -> Any:
    """A data frame or a series of one kind. Labels that name the users outrank positions."""
    columns = list(getattr(data, "columns", ()))
    if headings.score(list(map(str, columns)))[0]:
        return data
    matrix, layout = data.to_numpy(), headings.channels.layout
    if (named := by_names(headings, matrix, getattr(data, "index", ()), columns)) is not None:
        return named
    links = itertools.product(range(len(layout.users)), range(len(layout.transmitters)))
    ours = [headings.channels.column(*link, headings.kind or "").name for link in links]
    if len(columns) == len(ours) > 1 and all(isinstance(c, str) for c in columns):
        warn_of_order(columns, ours)
    return matrix


def _from_file(path: PathLike, headings: Headings, stack: ExitStack) -> Sheet:
    raw = stack.enter_context(open_bytes(path))
    if is_workbook(raw):
        readers = {name: TableReader(text, headings.score) for name, text in sheets_of(raw)}
        usable = [name for name, reader in readers.items() if reader.header] or list(readers)
        if not usable:
            raise InputError("its sheets are empty. Check that this is the file that you meant.")
        if len(usable) > 1:
            warn(
                f"only the sheet {usable[0]!r} is read, and not {', '.join(map(repr, usable[1:]))}."
                " To solve another, save it as a file of its own."
            )
        return text_sheet(readers[usable[0]], headings)
    if holds_arrays(raw):
        return array_sheet(read_arrays(raw), headings, saved=True)
    return text_sheet(TableReader(as_text_stream(raw), headings.score), headings)
