"""One order at fixed rates through CVXPY, with no solver taken at its word.

"Feasible" needs something to send that passes the SINR recheck, and "infeasible" needs duals that
prove it. Anything else is retried with new scaling, then on another solver, and is at last unknown.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from noma_cvx.checks.recheck import achieves
from noma_cvx.modelling.builder import Aim, AtRates, Claim
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.kinds import space_for
from noma_cvx.modelling.program import LOCK
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.task import SolverLog, Verdict
from noma_cvx.support.frozen import Floats, Gains, Signals
from noma_cvx.system.rule.rows import RowTable

Offer = tuple[Signals | None, float]  # something rechecked to send, and a proven least power


@dataclass(frozen=True, eq=False)
class Question:
    """One order on one channel, at given rates."""

    order: int
    channel: Gains
    rates: Floats
    rows: Inequalities

    @property
    def subject(self) -> tuple[int, bytes]:
        """What stays the same while a search moves the rates."""
        return self.order, self.channel.tobytes()


class Attempt(NamedTuple):
    """One call of a solver. If it failed, there is no claim."""

    solver: str
    program: AtRates
    claim: Claim | None
    earlier: int  # how many claims the question has had before


class Engine(ABC):
    """The `OrderEngine` for the orders of one table. A subclass checks what the solvers claim."""

    _rescalings: ClassVar[int]  # on each solver
    _shrinkage: ClassVar[float]  # the least factor by which one changes a level
    _most_claims: ClassVar[float] = math.inf  # after which a least power keeps the gap that it has

    def __init__(self, context: Context, table: RowTable) -> None:
        settings, self._log, self._deadline = context.settings, context.log, math.inf
        self._space = space_for(table, context.layout, context.budgets, settings.constraints)
        self._routes = self._space.routes(settings.first_solver)
        self.fits = self._space.fits(table.height)

    def stop_at(self, deadline: float) -> None:
        self._deadline = deadline

    def least_share(self, order: int, gains: Gains, rates: Floats) -> float:
        return self._space.least_share(order, gains, rates)

    def rough_point(
        self, order: int, gains: Gains, rates: Floats, *, full_power: bool
    ) -> Signals | None:
        with np.errstate(all="ignore"):
            sent = self._space.rows(order, gains, rates).rough_point(full_power=full_power)
        return self._space.user.turned_down(sent) if self._space.user else sent

    def probe(self, order: int, gains: Gains, rates: Floats) -> Verdict:
        """Maximise the margin by which the rates are met.

        Unlike a search for the least power, this has a solution on both sides of the boundary,
        and stays well conditioned where interference, not noise, sets the limit.
        """
        asked = Question(order, gains, rates, self._space.rows(order, gains, rates))
        with LOCK, np.errstate(all="ignore"):
            if (duals := asked.rows.out_of_reach()) is not None:
                return Verdict(False, duals=duals)  # it would upset the scaling
            if verdict := self._quick_verdict(asked):
                return verdict
            near = self._start(asked, Aim.MARGIN, tidying=False)
            for attempt in self._attempts(asked, near, Aim.MARGIN, self._log):
                if verdict := self._judge(asked, attempt):
                    self._log.used[attempt.solver] = None
                    return verdict
        return Verdict(None)

    def least_power(
        self, order: int, gains: Gains, rates: Floats, tolerance: float | None
    ) -> Offer:
        """With no `tolerance` this only tidies an answer that already stands, and soon ends."""
        asked = Question(order, gains, rates, self._space.rows(order, gains, rates))
        best, total, bound, tidying = None, math.inf, 0.0, tolerance is None
        with LOCK, np.errstate(all="ignore"):
            if tidying and (offer := self._quick_tidying(asked)):
                return offer
            near = self._start(asked, Aim.COST, tidying=tidying)
            log = self._log.for_proposals() if tidying else self._log
            for attempt in self._attempts(asked, near, Aim.COST, log):
                for sent, least in self._offers(asked, attempt, total, tolerance):
                    if sent is not None and (watts := self._total(sent)) < total:
                        best, total = sent, watts
                    bound = max(bound, least)
                    close = best is not None and total - bound <= (tolerance or 1.0) * total
                    if close or bound == math.inf:
                        log.used[attempt.solver] = None
                        return best, min(bound, total)
                if best is not None and attempt.earlier + 1 >= self._most_claims:
                    log.used[attempt.solver] = None
                    break
                if tidying and attempt.claim and attempt.earlier:
                    break
        return best, min(bound, total)

    def _total(self, sent: Signals) -> float:
        return float(self._space.layout.link.watts(sent).sum())

    def _carries(self, asked: Question, sent: Signals) -> bool:
        """The SINR recheck."""
        space, order = self._space, self._space.table.orders[asked.order]
        return achieves(order, space.layout, asked.channel, space.budgets, sent, asked.rates)

    def _bound(self, asked: Question, claim: Claim, price: float, total: float = math.inf) -> float:
        """What the duals prove: see `Inequalities.lower_bound`."""
        return asked.rows.lower_bound(price, claim.duals, total, self._space.cut(claim.conic_duals))

    def _attempts(
        self, asked: Question, first: Floats, aim: Aim, log: SolverLog
    ) -> Iterator[Attempt]:
        """Each route in turn, for as long as the caller is not satisfied."""
        claims = 0
        for solver in self._routes:
            near, asking, reason = first, aim, None
            for turn in range(self._rescalings):
                if (seconds := self._deadline - time.monotonic()) <= 0:
                    return
                rows = self._posed(asked, near, asking, turn)
                program = AtRates(self._space, asked.channel, rows, near, asking)
                claim = program.solve(solver, seconds)
                if isinstance(claim, Claim):
                    yield Attempt(solver, program, claim, claims)
                    claims += 1
                    if solver == "scs" and turn:
                        break  # it has used up its iterations, and would again
                    if asking is aim or not program.shape.blocks:
                        near = np.clip(claim.levels, self._shrinkage * near, asked.rows.ceilings)
                    asking = aim
                    continue
                yield Attempt(solver, program, None, claims)
                reason = reason or claim
                # Perhaps nothing can be sent at all. A solver says so reliably only of a plain LP.
                plain = not (len(self._space.form.rhs) or program.shape.blocks)
                if asking is Aim.ELASTIC or (plain and not claim.startswith("infeasible")):
                    break
                asking = Aim.ELASTIC
            if time.monotonic() < self._deadline:
                log.failures.setdefault(solver, reason or "its answer did not pass the recheck")

    def _start(self, asked: Question, aim: Aim, *, tidying: bool) -> Floats:
        """The levels for which the first program is scaled."""
        return asked.rows.estimate(full_power=aim is Aim.MARGIN)

    @abstractmethod
    def _posed(self, asked: Question, near: Floats, aim: Aim, turn: int) -> Inequalities:
        """The rows that a solver gets, which allow for its errors. No proof rests on them."""

    @abstractmethod
    def _quick_verdict(self, asked: Question) -> Verdict | None:
        """One that needs no solver, if there is one."""

    @abstractmethod
    def _quick_tidying(self, asked: Question) -> Offer | None:
        """And the same for tidying an answer."""

    @abstractmethod
    def _judge(self, asked: Question, attempt: Attempt) -> Verdict | None:
        """What an attempt proves. None asks for another."""

    @abstractmethod
    def _offers(
        self, asked: Question, attempt: Attempt, total: float, tolerance: float | None
    ) -> Iterable[Offer]:
        """What comes of an attempt, the cheapest to find first. `total` is the best so far."""
