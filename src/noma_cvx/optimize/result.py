"""The result of one problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from noma_cvx.engines.task import Status
from noma_cvx.files.records import Record
from noma_cvx.model.display import Table
from noma_cvx.model.frozen import FrozenMap
from noma_cvx.model.order import Order

OBJECTIVES = {
    "time": ("Delivery time", "s"),
    "power": ("Total power", "W"),
    "profile": ("Scale of the rate profile", "bit/s/Hz"),
    "sum-rate": ("Weighted sum rate", "bit/s/Hz"),
    "utility": ("Utility", ""),
}


@dataclass(frozen=True)
class Result(Record):
    """The best that a set of orders achieves. Its powers have passed the SINR recheck.

    `status` is "optimal"; "feasible" if the search stopped before `bounds` met the tolerance;
    "infeasible", with the reason in `message`; or "failed". In the last two, `value` is NaN.
    """

    _kind = "solve"

    objective: str
    status: Status
    value: float = math.nan
    bounds: tuple[float, float] = (math.nan, math.nan)
    order: Order | None = None
    powers: Mapping[str, float] = FrozenMap()  # codeword -> watts
    rates: Mapping[str, float] = FrozenMap()  # part -> bit/s/Hz
    binding: tuple[str, ...] = ()
    energy: float | None = None  # joules, for a delivery
    capacity: float | None = None  # the value that no code can beat, for two users
    capacity_gap: float | None = None  # |value - capacity| / capacity
    required_power: float | None = None  # watts, where the minimum rates exceed the budget
    engine: str = ""
    solver: str | None = None
    message: str = ""
    warnings: tuple[str, ...] = ()

    def _tables(self) -> list[Table]:
        name, unit = OBJECTIVES[self.objective]
        facts: list[tuple[str, object]] = [("Status", self.status)]
        if self.order is not None:
            facts.append((name, f"{self.value:.6g} {unit}"))
            facts.append(("Bounds", f"{self.bounds[0]:.9g} to {self.bounds[1]:.9g} {unit}"))
            if self.capacity is not None:
                gap = f"{self.capacity_gap:.2%}" if self.capacity_gap is not None else "none"
                facts.append(("At capacity", f"{self.capacity:.6g} {unit} (gap {gap})"))
            if self.energy is not None:
                facts.append(("Energy", f"{self.energy:.6g} J"))
            facts.append(("Order", self.order.name))
            facts += [(f"User {user}", chain or "nothing") for user, chain in self.order.items()]
            facts.append(("Binding", "\n".join(self.binding)))
        facts.append(("Engine", self.engine + (f" ({self.solver})" if self.solver else "")))
        facts += [("Note", note) for note in (self.message, *self.warnings)]
        lines = [
            (key if k == 0 else "", line)
            for key, text in facts
            if text
            for k, line in enumerate(str(text).split("\n"))
        ]
        names = dict.fromkeys([*self.powers, *self.rates])
        rows = [(n, self.powers.get(n), self.rates.get(n)) for n in names]
        header = ("Codeword or part", "Power (W)", "Rate (bit/s/Hz)")
        return [Table("", (), lines), *([Table("", header, rows)] if rows else [])]
