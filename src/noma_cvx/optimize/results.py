"""The results of one problem on many channels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.engines.task import STATUSES
from noma_cvx.model.display import Displayed, Table
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.order import Order


@dataclass(frozen=True, eq=False, repr=False)
class Results(Displayed):
    """As `Result`, with a read-only array in place of each number. Each has its own status."""

    objective: str
    value: Floats
    bounds: tuple[Floats, Floats]
    powers: Mapping[str, Floats]
    rates: Mapping[str, Floats]
    energy: Floats | None
    engine: str
    warnings: tuple[str, ...]
    _status: Ints
    _order: Ints
    _orders: tuple[Order, ...]

    def __post_init__(self) -> None:
        for array in (
            self.value,
            *self.bounds,
            *self.powers.values(),
            *self.rates.values(),
            self.energy,
        ):
            if array is not None:
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.value)

    @property
    def status(self) -> NDArray[np.object_]:
        """Each problem's status."""
        return np.array(STATUSES, object)[self._status]

    @property
    def order(self) -> NDArray[np.object_]:
        """Each problem's best `Order`, or None."""
        return np.fromiter([*self._orders, None], object)[self._order]

    def wins(self) -> list[tuple[Order, int]]:
        """Each order that won somewhere, and how often. Of equally good orders, the first wins."""
        counts = np.bincount(self._order + 1, minlength=len(self._orders) + 1)[1:].tolist()
        return [(order, count) for order, count in zip(self._orders, counts, strict=True) if count]

    def columns(self) -> dict[str, NDArray[Any]]:
        """The status, value, order and powers, as `pandas.DataFrame` takes them."""
        return {
            "status": self.status,
            "value": self.value,
            "order": np.array([*map(str, self._orders), ""], object)[self._order],
            **{f"power_{name}": column for name, column in self.powers.items()},
        }

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        columns = self.columns()
        return list(columns), zip(*(column.tolist() for column in columns.values()), strict=True)

    def __repr__(self) -> str:
        return f"<Results of {len(self):,} problems, objective {self.objective!r}>"

    def _tables(self) -> list[Table]:
        columns = self.columns()
        rows = list(zip(*(column[:10].tolist() for column in columns.values()), strict=True))
        return [Table(f"The first {len(rows)} of {len(self):,} problems", list(columns), rows)]
