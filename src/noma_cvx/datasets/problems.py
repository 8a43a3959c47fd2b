"""The problems in some rows of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.datasets.cells import as_values
from noma_cvx.datasets.sheet import Cells
from noma_cvx.model.frozen import FrozenMap, Gains, Ints
from noma_cvx.model.names import unused
from noma_cvx.model.system import System


@dataclass(frozen=True)
class Problems:
    """Each row's channel, and which of the `systems` its keys make. A bad row has -1."""

    systems: Sequence[System]
    setting: Ints
    gains: Gains
    faults: Mapping[int, str]  # each begins with the row's place in the table
    header: Sequence[str]
    cells: Sequence[Cells]
    numbers: Mapping[int, NDArray[Any]]  # what the cells of the channel columns were read as
    powers: Mapping[str, int]  # codeword -> the column of its given power

    @classmethod
    def of(cls, system: System, gains: Gains) -> "Problems":
        """The one problem of a system on its own channel."""
        return cls([system], np.zeros(1, np.int64), gains[None], {}, (), (), {}, {})

    def __len__(self) -> int:
        return len(self.setting)

    def rows(self, start: int, stop: int) -> "Problems":
        """Some of them."""
        return replace(
            self,
            setting=self.setting[start:stop],
            gains=self.gains[start:stop],
            faults={k - start: why for k, why in self.faults.items() if start <= k < stop},
            cells=[cells[start:stop] for cells in self.cells],
            numbers={k: numbers[start:stop] for k, numbers in self.numbers.items()},
        )

    def groups(self) -> Iterator[tuple[int, Ints | slice]]:
        """Each system's place in `systems`, with its rows. They are a slice if it has them all."""
        if not self.setting.any():
            yield 0, slice(None)
            return
        ranked = np.argsort(self.setting, kind="stable")
        for rows in np.split(ranked, np.flatnonzero(np.diff(self.setting[ranked])) + 1):
            if (k := int(self.setting[rows[0]])) >= 0:
                yield k, rows

    def inputs(self, *, without: Sequence[int] = ()) -> Mapping[str, NDArray[Any]]:
        """Every column under a name of its own. A vector has a column for each antenna."""
        inputs: dict[str, NDArray[Any]] = {}
        for k, heading in enumerate(self.header):
            if k in without:
                continue
            values = as_values(self.numbers.get(k, self.cells[k]))
            if values.ndim == 1 or values.shape[1] == 1:
                inputs[unused(heading, inputs)] = values.ravel()
            else:
                for antenna, entries in enumerate(values.T, start=1):
                    inputs[unused(f"{heading}_{antenna}", inputs)] = entries
        return FrozenMap(inputs)
