"""The problems in some rows of a table."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.io.files.spreadsheet import as_values
from noma_cvx.io.files.tables import Cells
from noma_cvx.support.frozen import FrozenMap, Gains, Ints
from noma_cvx.system.declaration.system import System


@dataclass(frozen=True)
class Problems:
    """Each row's channel, and which of the `systems` its keys make. A bad row has -1."""

    systems: Sequence[System]
    setting: Ints
    gains: Gains
    messages: Cells  # why a row is bad, or ""
    cells: Mapping[str, Cells]  # the table's columns, with channels as the numbers that were read

    @classmethod
    def of(cls, system: System, gains: Gains) -> "Problems":
        """The one problem of a system on its own channel."""
        return cls([system], np.zeros(1, np.int64), gains[None], np.full(1, "", object), {})

    def __len__(self) -> int:
        return len(self.setting)

    @property
    def faults(self) -> list[str]:
        """The messages of the bad rows."""
        return self.messages[self.setting < 0].tolist()

    @property
    def message(self) -> Cells | None:
        """As a result holds them."""
        return self.messages if self.faults else None

    def rows(self, start: int, stop: int) -> "Problems":
        """Some of them."""
        some = {name: getattr(self, name)[start:stop] for name in ("setting", "gains", "messages")}
        return replace(
            self, **some, cells={n: cells[start:stop] for n, cells in self.cells.items()}
        )

    def groups(self) -> Iterator[tuple[int, Ints | slice]]:
        """Each system's place in `systems`, with its rows. They are a slice if it has them all."""
        if not np.count_nonzero(self.setting):
            yield 0, slice(None)
            return
        ranked = np.argsort(self.setting, kind="stable")
        for rows in np.split(ranked, np.flatnonzero(np.diff(self.setting[ranked])) + 1):
            if (k := int(self.setting[rows[0]])) >= 0:
                yield k, rows

    def inputs(self, *, without: Collection[str] = ()) -> Mapping[str, Cells]:
        """A copy of the columns for a result."""
        return FrozenMap(
            {n: as_values(cells) for n, cells in self.cells.items() if n not in without}
        )
