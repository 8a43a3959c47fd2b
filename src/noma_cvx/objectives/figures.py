"""What the answers to one problem and to many have in common: their fields and their table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from noma_cvx.io.files.records import Record
from noma_cvx.objectives.objective import Measure
from noma_cvx.support.frozen import Complexes, Floats, FrozenMap, Signals
from noma_cvx.system.declaration.vectors import vector_text
from noma_cvx.system.orders.layout import Layout

N = TypeVar("N", float, Floats)  # a number, or an array with an entry for each problem


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Figures(Record, Generic[N]):
    """An objective's value, and the powers and rates that give it."""

    objective: str
    value: N
    bounds: tuple[N, N]  # of the optimum
    powers: Mapping[str, N] = FrozenMap()  # codeword -> watts
    rates: Mapping[str, N] = FrozenMap()  # part -> bit/s/Hz
    warnings: tuple[str, ...] = ()
    _measure: Measure

    def _answers(self, status: Any, order: Any, message: Any) -> dict[str, Any]:
        """The one layout of a table of answers."""
        beams = getattr(self, "beams", {})  # many evaluations keep none
        phases = getattr(self, "phases", None)
        return {
            "status": status,
            "value": self.value,
            "order": order,
            **{f"power_{name}": watts for name, watts in self.powers.items()},
            **{f"beam_{name}": _beam_text(matrix) for name, matrix in beams.items()},
            **{f"share_{name}": watts for name, watts in getattr(self, "shares", {}).items()},
            **({} if phases is None else {"phases": _phases_text(np.asarray(phases))}),
            "message": message,
            **{f"rate_{name}": rate for name, rate in self.rates.items()},
            "bound_low": self.bounds[0],
            "bound_high": self.bounds[1],
            **self._last_columns(),
        }

    def _last_columns(self) -> dict[str, N]:
        raise NotImplementedError


def shares_of(layout: Layout, sent: Signals) -> FrozenMap[Floats]:
    """The watts that each transmitter adds to a joint codeword, under a name such as E_T1."""
    each = layout.link.shares(layout, sent)
    return FrozenMap({f"{name}_{layout.transmitters[t]}": watts for name, t, watts in each})


def plain_shares(layout: Layout, sent: Signals) -> FrozenMap[float]:
    """The same for one problem."""
    return FrozenMap({name: float(watts) for name, watts in shares_of(layout, sent).items()})


def _phases_text(phases: Floats) -> Any:
    if phases.ndim > 1:
        return np.array([*map(_phases_text, phases)], object)
    return "" if np.isnan(phases).any() else f"[{' '.join(map(repr, phases.tolist()))}]"


def _beam_text(beams: Complexes) -> Any:
    """Each beam in brackets. Many problems give an array of such texts."""
    if beams.ndim > 2:
        return np.array([*map(_beam_text, beams)], object)
    used = (beam for k, beam in enumerate(beams.T.tolist()) if not k or any(beam))
    return "" if np.isnan(beams).any() else " ".join(map(vector_text, used))
