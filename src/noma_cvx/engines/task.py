"""What an engine is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.layout import Layout
from noma_cvx.model.orders.order import Order

Constraints = Callable[[Mapping[str, Any]], Any]
Status = Literal["optimal", "feasible", "infeasible", "failed"]
STATUSES: tuple[Status, ...] = ("optimal", "feasible", "infeasible", "failed")
OPTIMAL, FEASIBLE, INFEASIBLE, FAILED = range(4)
NO_SCALE = 1e-140  # of its ceiling: far below what interference can leave, so it counts as zero
PRECISION = 2e-10  # a margin nearer to zero than this has no sign that a solver could tell


@dataclass(frozen=True, eq=False)
class Needs:
    """What a request needs of an engine. Each engine's `refusal` says what it cannot give."""

    layout: Layout
    listed: bool  # whether the orders are
    user_constraints: bool


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether one order meets given rates, with the evidence. None is unknown.

    `powers` have passed the SINR recheck, and `duals` weigh the rows into a contradiction.
    They follow the SINR rows, the order's own, a user's linear ones, the budgets, and then any
    cuts from a user's others. Where those allow no check, the log's `unproven` says so.
    `margin` is the share by which the rates could grow or must shrink, and proves nothing.
    """

    feasible: bool | None
    margin: float | None = None
    powers: Floats | None = None
    duals: Floats | None = None

    def __post_init__(self) -> None:
        assert self.feasible is not True or self.powers is not None
        assert self.feasible is not False or self.duals is not None


class OrderEngine(Protocol):
    """An engine that takes one order of a table at a time, at fixed rates."""

    def stop_at(self, deadline: float) -> None:
        """From this time on the monotonic clock, leave unknown what needs a solver."""

    def least_share(self, order: int, gains: Floats, rates: Floats) -> float:
        """A quick, proven lower bound on the share of a budget that the rates need."""

    def probe(self, order: int, gains: Floats, rates: Floats) -> Verdict:
        """Whether the rates can be met."""

    def least_power(
        self, order: int, gains: Floats, rates: Floats, tolerance: float | None
    ) -> tuple[Floats | None, float]:
        """Rechecked powers of least total, and a proven lower bound: infinite if none exist."""


@dataclass(frozen=True, eq=False)
class Answer:
    """One problem's outcome. `value` is achieved, and nothing passes `bound`."""

    status: int
    value: float = np.nan
    bound: float = np.nan
    order: Order | None = None
    powers: Floats | None = None


@dataclass(frozen=True, eq=False)
class Answers:
    """The same for many problems. `order` indexes `orders`, and is -1 where there is none."""

    status: Ints
    value: Floats
    bound: Floats
    order: Ints
    powers: Floats
    orders: list[Order]

    @classmethod
    def blank(cls, count: int, codewords: int, orders: list[Order]) -> "Answers":
        """Room for `count` outcomes, all failed so far."""
        return cls(
            np.full(count, FAILED),
            np.full(count, np.nan),
            np.full(count, np.nan),
            np.full(count, -1),
            np.full((count, codewords), np.nan),
            orders,
        )

    def __setitem__(self, k: int, answer: Answer) -> None:
        self.status[k], self.value[k], self.bound[k] = answer.status, answer.value, answer.bound
        if answer.order is None:
            self.order[k], self.powers[k] = -1, np.nan
            return
        if answer.order not in self.orders:
            self.orders.append(answer.order)
        self.order[k], self.powers[k] = self.orders.index(answer.order), answer.powers

    def __getitem__(self, k: int) -> Answer:
        found = self.order[k] >= 0
        return Answer(
            int(self.status[k]),
            float(self.value[k]),
            float(self.bound[k]),
            self.orders[self.order[k]] if found else None,
            self.powers[k] if found else None,
        )


@dataclass
class SolverLog:
    """Which solvers gave answers, and why any other was passed over, and what was not checked."""

    used: dict[str, None] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    unproven: str = ""  # why some verdict only steered, and no bound may rest on it
