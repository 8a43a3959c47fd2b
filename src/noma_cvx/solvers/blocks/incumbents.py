"""The best rechecked point so far, and the local search by tangents that finds it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from noma_cvx.modelling.attempts import Attempt, Unbounded
from noma_cvx.modelling.pieces import Piece
from noma_cvx.solvers.blocks.choices import Choice
from noma_cvx.solvers.blocks.nodes import Node, Pieces, Programs, Settled, Solved
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.order import Order

CARRIED = 1e-6  # the share of the rates that a point may lack and still be worth a recheck
RETRIES = 3  # in better units
_NOTHING = 1e-8  # of its unit, below which a variable may be meant as zero
_STEPS = 60  # of one local search
_MARGINS = (0.0, 1e-11, 1e-10, 1e-9, 1e-8)


class Rechecked(NamedTuple):
    """A point that has passed, with its merit and the size that a gap is relative to."""

    merit: float
    size: float
    point: Floats
    blocks: Sequence[Settled]
    error: float  # the most that the solver's last digits may have added to the merit

    @property
    def least(self) -> float:
        """A merit that some point surely has."""
        return self.merit - self.error


# It gives an infinite error to a point that needs any allowance, and zero to the others.
Recheck = Callable[[Floats, Sequence[Settled]], Rechecked | None]


class Incumbents:
    """`refusals` counts the points that their blocks carried, and that still failed the recheck."""

    def __init__(self, programs: Programs, recheck: Recheck, tolerance: float) -> None:
        self._programs, self._recheck, self.tolerance = programs, recheck, tolerance
        self.best: Rechecked | None = None
        self.solvers: dict[str, None] = {}
        self.refusals = 0

    def offer(self, solved: Solved, *, anyway: bool = False) -> bool:
        """Keep a better point that passes the recheck. False if the blocks do not carry it."""
        attempt, least = solved.attempt, self.best.least if self.best else -math.inf
        is_carried = solved.is_whole and bool(solved.lacks.max(initial=0) <= CARRIED)
        is_wanted = is_carried or (solved.is_whole and (anyway or not self.best))
        if not (is_wanted and attempt.merit - attempt.error > least):
            return is_carried
        point = solved.point.copy()
        point[self._programs.integers] = solved.integers.round()
        # A nanowatt can carry whole bits, so a limit of zero is met by a true zero alone.
        tidy = point * (np.abs(point) > _NOTHING * attempt.units[: len(point)])
        passed = False
        for each in [tidy] + [point] * (not np.array_equal(tidy, point)):
            if found := self._judged(solved, each):
                passed = True
                if found.least > least:
                    self.best, least, self.solvers[attempt.solver] = found, found.least, None
                if not self._is_rough(attempt):
                    break
        self.refusals += is_carried and not passed
        return is_carried

    def _judged(self, solved: Solved, point: Floats) -> Rechecked | None:
        attempt, found = solved.attempt, self._recheck(point, solved.blocks)
        if found and found.error:
            moved = attempt.leverage[: len(point)] @ np.abs(found.point - solved.point)
            found = found._replace(error=attempt.error + float(moved))
        # An atom that is evaluated at the edge of its domain can give any number.
        return found if found and found.least <= attempt.bound + 1e-6 * found.size else None

    def climb(self, node: Node, start: Solved, *, is_root: bool) -> None:
        """Local searches from a node's point, and at the root also under the usual orders."""
        starts = [[order for order, _ in start.blocks]]
        if is_root:
            pairs = zip(self._programs.members, start.claimed, starts[0], strict=True)
            usual = [
                (point.time and member.choices.likely(point)) or [order]
                for member, point, order in pairs
            ]
            starts += [[orders[k] for orders in usual] for k in (0, -1)]
        for orders in dict.fromkeys(map(tuple, starts)):
            with suppress(Unbounded):  # inside a bounded relaxation, that is the solver's error
                self._ascend(node, start, orders)

    def _ascend(self, node: Node, start: Solved, orders: Sequence[Order]) -> None:
        """A block whose relaxation was exact keeps that, and the others get tangents."""
        programs, whole = self._programs, start.integers.round()
        pieces, chosen, moving = programs.relaxed(node), [s.choice for s in node.states], []
        for k, member in enumerate(programs.members):
            if not programs.is_on(member, whole):
                pieces[k] = None
            elif not ((choices := member.choices).may_be_exact and start.lacks[k] <= CARRIED):
                chosen[k] = orders[k]
                moving.append((k, choices))
        last: Solved | None = None
        for _ in range(_STEPS):
            tried, points = pieces.copy(), (last or start).claimed
            for k, choices in moving:
                tried[k] = Piece.inside(choices.region, choices.table(orders[k]), points[k])
            if not (attempt := programs.first(programs.joined(tried, whole, whole))):
                break
            gain = attempt.merit - last.attempt.merit if last else math.inf
            last, pieces = programs.solved(attempt, tried, chosen), tried
            size = self.best.size if self.best else abs(attempt.merit)
            behind = self.best.merit - attempt.merit if self.best else 0.0
            if gain < 1e-3 * self.tolerance * size or behind > (10 * gain if node.is_new else 0):
                break
        if last and not (self.best and last.attempt.merit <= self.best.merit):
            self._finish(last, pieces, chosen)

    def _finish(self, last: Solved, pieces: Pieces, chosen: Sequence[Choice]) -> None:
        """A rough point needs better units. One that breaks a constraint needs a margin too."""
        programs, whole, refusals = self._programs, last.integers.round(), self.refusals
        self.offer(last, anyway=True)
        for margin in _MARGINS:
            if not self._is_rough(last.attempt) or (margin and self.refusals == refusals):
                break
            refusals, program = self.refusals, programs.joined(pieces, whole, whole, margin)
            for attempt in islice(programs.attempts(program), RETRIES):
                if attempt.point is not None and self._is_rough(attempt):
                    self.offer(programs.solved(attempt, pieces, chosen))

    def _is_rough(self, attempt: Attempt) -> bool:
        """Whether the incumbent falls short of an answer by more than a tenth of the tolerance."""
        best = self.best
        return not best or attempt.merit - best.least > self.tolerance * best.size / 10
