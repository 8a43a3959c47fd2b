"""What an engine is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol, get_args

import numpy as np

from noma_cvx.links.link import Link
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals
from noma_cvx.system.orders.carriers import Spread
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.rate_program import RateProgram

Status = Literal["optimal", "feasible", "infeasible", "failed"]
STATUSES: tuple[Status, ...] = get_args(Status)
OPTIMAL, FEASIBLE, INFEASIBLE, FAILED = range(4)
LOCAL = ", local optimum"  # follows the title of what a local search gave
NO_SCALE = 1e-140  # of its ceiling: far below what interference can leave, so it counts as zero
PRECISION = 2e-10  # a margin nearer to zero than this has no sign that a solver could tell


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether one order meets given rates, with the evidence. None is unknown.

    `powers`, or the beams, have passed the SINR recheck, and `duals` weigh the rows into a
    contradiction. They follow the SINR rows, the order's own, a user's linear ones, the budgets,
    and then any cuts from a user's others. Where those allow no check, the log's `unproven` says
    so.
    `margin` is the share by which the rates could grow or must shrink, and proves nothing.
    """

    feasible: bool | None
    margin: float | None = None
    powers: Signals | None = None
    duals: Floats | None = None

    def __post_init__(self) -> None:
        assert self.feasible is not True or self.powers is not None
        assert self.feasible is not False or self.duals is not None


class OrderEngine(Protocol):
    """An engine that takes one order of a table at a time, at fixed rates."""

    def stop_at(self, deadline: float) -> None:
        """From this time on the monotonic clock, leave unknown what needs a solver."""

    def least_share(self, order: int, gains: Gains, rates: Floats) -> float:
        """A quick, proven lower bound on the share of a budget that the rates need."""

    def rough_point(
        self, order: int, gains: Gains, rates: Floats, *, full_power: bool
    ) -> Signals | None:
        """Allowed powers or beams that suit these rates, if any are found without a solver."""

    def probe(self, order: int, gains: Gains, rates: Floats) -> Verdict:
        """Whether the rates can be met."""

    def least_power(
        self, order: int, gains: Gains, rates: Floats, tolerance: float | None
    ) -> tuple[Signals | None, float]:
        """Rechecked powers of least total, and a proven lower bound: infinite if none exist."""


@dataclass(frozen=True, eq=False)
class Answer:
    """One problem's outcome. `value` is achieved, and nothing passes `bound`."""

    status: int
    value: float = np.nan
    bound: float = np.nan
    order: Order | None = None
    powers: Floats | None = None
    rates: Floats | None = None  # where the search chose them
    beams: Complexes | None = None
    spread: Spread | None = None
    phases: Floats | None = None

    @property
    def sent(self) -> Signals | None:
        """The beams, or for single antennas the powers."""
        return self.powers if self.beams is None else self.beams

    def sending(self, link: Link, sent: Signals) -> "Answer":
        """With these powers or beams."""
        powers = link.watts(sent)
        return replace(self, powers=powers, beams=None if sent.shape == powers.shape else sent)


@dataclass(frozen=True, eq=False)
class Answers:
    """The same for many problems. `order` indexes `orders`, and is -1 where there is none."""

    status: Ints
    value: Floats
    bound: Floats
    order: Ints
    powers: Floats
    orders: list[Order]
    rates: Floats  # with no columns unless the search chooses them
    beams: dict[int, Complexes] = field(default_factory=dict)  # by problem
    spreads: dict[int, Spread] = field(default_factory=dict)
    phases: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def blank(cls, count: int, codewords: int, orders: list[Order], parts: int = 0) -> "Answers":
        """Room for `count` outcomes, all failed so far."""
        return cls(
            np.full(count, FAILED),
            np.full(count, np.nan),
            np.full(count, np.nan),
            np.full(count, -1),
            np.full((count, codewords), np.nan),
            orders,
            np.full((count, parts), np.nan),
        )

    def __setitem__(self, k: int, answer: Answer) -> None:
        self.status[k], self.value[k], self.bound[k] = answer.status, answer.value, answer.bound
        if answer.order is None:
            self.order[k], self.powers[k], self.rates[k] = -1, np.nan, np.nan
            return
        if answer.beams is not None:
            self.beams[k] = answer.beams
        if answer.spread is not None:
            self.spreads[k] = answer.spread
        if answer.phases is not None:
            self.phases[k] = answer.phases
        if answer.rates is not None and self.rates.size:
            self.rates[k] = answer.rates
        self.order[k], self.powers[k] = self._place(answer.order), answer.powers

    def _place(self, order: Order) -> int:
        if order not in self.orders:
            self.orders.append(order)
        return self.orders.index(order)

    def take(self, problems: Ints, other: "Answers") -> None:
        """Take the points that `other` has for these problems, where they have a larger value."""
        won = (other.order >= 0) & ~(other.value <= self.value[problems])
        places = np.full(len(other.orders), -1)
        for k in np.unique(other.order[won]):
            places[k] = self._place(other.orders[k])
        at = problems[won]
        self.value[at], self.order[at] = other.value[won], places[other.order[won]]
        self.powers[at], self.rates[at] = other.powers[won], other.rates[won]
        self.beams.update({int(problems[k]): b for k, b in other.beams.items() if won[k]})

    def __getitem__(self, k: int) -> Answer:
        found = self.order[k] >= 0
        return Answer(
            int(self.status[k]),
            float(self.value[k]),
            float(self.bound[k]),
            self.orders[self.order[k]] if found else None,
            self.powers[k] if found else None,
            self.rates[k] if found and self.rates.size else None,
            self.beams.get(k) if found else None,
            self.spreads.get(k) if found else None,
            self.phases.get(k) if found else None,
        )


class Effort(NamedTuple):
    """The relative gap that a search over free rates proves."""

    fine: float  # at first
    enough: float  # at worst, which it eases towards once it has run out of
    node_budget: float
    loose: float = 0.0  # if not zero: the gap once it has any point that passes `reached`

    def gap(self, nodes: float, found: bool) -> float:
        """The gap to prove after so many nodes. The kernel follows the same rule."""
        if self.loose and found:
            return self.loose
        return min(self.fine * max(nodes / self.node_budget, 1.0) ** 3, self.enough)


@dataclass(frozen=True, eq=False)
class FreeTask:
    """One program on many channels. The arrays have an entry for each channel."""

    program: RateProgram
    gains: Gains
    reached: Floats  # a merit to pass; -inf if none is known
    ceiling: Floats  # one that nothing passes
    effort: Effort
    seeds: Floats  # rows of rates, whose directions are tried first

    def __getitem__(self, k: int) -> "FreeTask":
        one = slice(k, k + 1)
        return replace(
            self, gains=self.gains[one], reached=self.reached[one], ceiling=self.ceiling[one]
        )

    def target(self, value: float, gap: float) -> float:
        """The bound that proves `value` within a gap."""
        slack = gap * (abs(value) + self.program.resolution)
        return value + 0.999 * slack if value > -np.inf else value


class FreeEngine(Protocol):
    """What searches the rates of one set of orders."""

    def warm_up(self, task: FreeTask) -> None:
        """Compile what has to be."""

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        """Each problem's bound, and a point if one passes `reached`. `seconds` is for each."""


@dataclass
class SolverLog:
    """Which solvers gave answers, and why any other was passed over, and what was not checked."""

    used: dict[str, None] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    unproven: str = ""  # why some verdict only steered, and no bound may rest on it
    too_large: bool = False  # whether some program was left out for its memory
    cut_short: bool = False  # whether some local search did not run to its end
    local_phases: bool = False  # whether one was all that some surface could have

    def for_proposals(self) -> "SolverLog":
        """One whose failures stay with it. A proposal that fails costs a search nothing."""
        return SolverLog(self.used)
