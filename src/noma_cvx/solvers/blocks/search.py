"""Branch and bound over the integers, the blocks' orders and the intervals of their interference.

A node's relaxation has secants in place of the terms' logarithms. Tangents in their place give a
local search, which finds the incumbents. A convex problem ends at the root.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from noma_cvx.modelling.attempts import Attempt, Unbounded, attempts, rises_without_end
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.region import Piece, Point
from noma_cvx.modelling.secants import Relaxed
from noma_cvx.solvers.blocks.choices import Choice, Choices
from noma_cvx.solvers.branching import BestFirst, Children
from noma_cvx.solvers.clock import GRACE
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.order import Order

_WHOLE = 1e-6  # how near to a whole number an integer must be
_CARRIED = 1e-6  # the share of the rates that a point may lack and still be worth a recheck
_STEPS = 60  # of one local search
_RETRIES, _MARGINS = 3, (0.0, 1e-11, 1e-10, 1e-9, 1e-8)
_FAILURES = 3  # of the solvers on a node and its ancestors, after which it keeps its bound

Settled = tuple[Order, Point]


class Member(NamedTuple):
    """A block, and the columns of what the problem reads of it."""

    choices: Choices
    columns: Mapping[str, Ints]
    least_noise: Floats  # the unit of the noises among those

    def output(self, piece: Piece, name: str) -> Floats:
        """The map from a piece's variables to some of the columns."""
        return piece.output(name) * (self.least_noise[:, None] if name == "noise" else 1.0)


class Rechecked(NamedTuple):
    """A point that has passed, with its merit and the size that a gap is relative to."""

    merit: float
    size: float
    point: Floats
    blocks: Sequence[Settled]
    error: float  # by which a solver's rounding may have raised the merit


Recheck = Callable[[Floats, Floats, Sequence[Settled]], Rechecked | None]  # of a point, in units


class State(NamedTuple):
    choice: Choice
    box: tuple[Floats, Floats] | None = None  # of its interference terms, once any is narrowed


@dataclass(frozen=True, eq=False)
class Node:
    states: tuple[State, ...]
    low: Floats  # of the integers
    high: Floats
    failures: int = 0
    is_new: bool = True  # no local search has started from its orders and integers


class Solved(NamedTuple):
    """A solver's answer, and for each block its variables, its duals and what it really carries."""

    attempt: Attempt
    point: Floats
    own: list[tuple[Floats, Floats]]
    claimed: list[Point]
    blocks: list[Settled]
    lacks: Floats


class Search(BestFirst[Node]):
    """`program` is the user's part, to which each node joins a piece for every block."""

    newest_first = True

    def __init__(
        self,
        program: ConeProgram,
        members: Sequence[Member],
        integers: tuple[Ints, Floats, Floats],
        recheck: Recheck,
        solver: str,
        tolerance: float,
        seconds: float,
    ) -> None:
        super().__init__(max(seconds, GRACE))
        self._members, self._recheck, self._integers = members, recheck, integers[0]
        self._solver, self._tolerance, self._end = solver, tolerance, time.monotonic() + self.left
        self.best: Rechecked | None = None
        self._refusals = 0  # of the recheck
        self.solvers: dict[str, None] = {}
        self._floors = [self._declared_floors(member.choices) for member in members]
        self._tightened: float | None = None  # the gap at which the floors were last raised
        states = tuple(State(m.choices.root) for m in members)
        self._root, known = Node(states, *integers[1:]), np.zeros(len(program.units))
        for member, piece in zip(members, self._relaxed(self._root), strict=True):
            for name, columns in member.columns.items():
                known[columns] = np.abs(member.output(piece, name)) @ piece.units
        known[self._integers] = 1.0
        self._program = program.with_units(known)
        # Where the optimum is zero, no relative gap can close.
        self._resolution = 1e-15 * min(float(np.abs(program.prices) @ self._program.units), 1e3)
        self.add(math.inf if program.prices.any() else program.offset, self._root)

    @property
    def target(self) -> float:
        if (best := self.best) is None:
            return -math.inf
        return best.merit - best.error + 0.999 * self._tolerance * best.size + self._resolution

    def branch(self, bound: float, node: Node) -> Children[Node]:
        pieces, chosen = self._relaxed(node), [state.choice for state in node.states]
        solved, answers, refusals = None, 0, self._refusals
        for attempt in self._attempts(program := self._joined(pieces, node.low, node.high)):
            if (bound := min(bound, attempt.bound)) > self.target and attempt.point is not None:
                found, answers = self._solved(attempt, pieces, chosen), answers + 1
                solved = solved if solved and solved.attempt.error < attempt.error else found
                # More digits serve a point that the blocks carry, or a bound that is near enough.
                margin = attempt.merit - self.target if self.best else abs(attempt.merit) / 1e4
                if (
                    not self._offer(found)
                    and attempt.error + attempt.bound - attempt.merit < margin / 10
                ):
                    break
            if bound <= self.target or answers > (_RETRIES if self.nodes > 1 else 3 * _RETRIES):
                self.solvers[attempt.solver] = None
                break
        if self.nodes == 1 and bound == math.inf and rises_without_end(program, self._end):
            raise Unbounded
        falls_short = solved and (solved.lacks.any() or not self._is_whole(solved))
        if solved and bound > self.target and (falls_short or self._refusals > refusals):
            if not falls_short or node.is_new or not self.best or self.nodes % 4 == 0:
                self._climb(node, solved)
            if bound > self.target and self._tighten(bound):
                return [(bound, replace(node, is_new=False))]
        node = replace(node, failures=0 if solved else node.failures + 1)
        is_open = bound > self.target and node.failures < _FAILURES
        children = self._children(node, pieces, solved) if is_open else None
        return [(bound, None)] if children is None else [(bound, child) for child in children]

    # Programs.

    def _attempts(self, program: ConeProgram) -> Iterator[Attempt]:
        return attempts(program, self._solver, self._end)

    @staticmethod
    def _declared_floors(choices: Choices) -> Floats:
        region = choices.region
        per_share = 1 / region.band if region.band else region.most_time / region.most_share
        return region.demand.part_floors * np.nan_to_num(per_share, posinf=0.0)

    def _relaxed(self, node: Node) -> list[Piece]:
        pieces = []
        for (choices, *_), state, floors in zip(
            self._members, node.states, self._floors, strict=True
        ):
            piece = Piece.relaxed(choices.region, choices.table(state.choice), state.box, floors)
            pieces.append(piece.with_converse() if choices.region.has_converse else piece)
        return pieces

    def _joined(
        self, pieces: Sequence[Piece], low: Floats, high: Floats, margin: float = 0.0
    ) -> ConeProgram:
        """Each piece's rows follow the user's, and then come those that tie it to the user's."""
        program = self._program.narrowed(margin)
        for member, piece in zip(self._members, pieces, strict=True):
            own = len(program.units) + np.arange(len(piece.units))
            program = program.widened(piece.units).joined(piece.matrix, 0.0, piece.cones, own)
            read = np.hstack([*member.columns.values()])
            ties = np.hstack(
                [
                    np.vstack([member.output(piece, name) for name in member.columns]),
                    -np.eye(len(read)),
                ]
            )
            program = program.joined(ties, 0.0, [Linear(len(read), True)], np.append(own, read))
        if len(low):
            each, fixed = np.eye(len(low)), low == high
            program = program.joined(
                each[fixed], low[fixed], [Linear(sum(fixed), True)], self._integers
            )
            sides = np.append(low, -high)
            kept = np.isfinite(sides) & ~np.tile(fixed, 2)
            rows = np.vstack([each, -each])[kept]
            program = program.joined(rows, sides[kept], [Linear(len(rows))], self._integers)
        return program

    def _solved(
        self, attempt: Attempt, pieces: Sequence[Piece], chosen: Sequence[Choice]
    ) -> Solved:
        assert attempt.point is not None
        column, row = len(self._program.units), len(self._program.rhs)
        solved = Solved(attempt, attempt.point[:column], [], [], [], np.zeros(len(pieces)))
        for k, ((choices, columns, _), piece) in enumerate(zip(self._members, pieces, strict=True)):
            at = slice(column, column := column + len(piece.units))
            solved.own.append((attempt.point[at], attempt.duals[row:]))
            row += piece.height + sum(map(len, columns.values()))
            solved.claimed.append(claimed := piece.point(attempt.point[at]))
            solved.blocks.append(settled := choices.settled(chosen[k], claimed))
            rates = piece.output("rates") @ attempt.units[at]
            lacks = claimed.time * (claimed.rates - settled[1].rates) - 1e-9 * rates
            solved.lacks[k] = np.max(
                lacks / np.maximum(claimed.time * claimed.rates, 1e-300), initial=0
            )
        return solved

    # Incumbents.

    def _is_whole(self, solved: Solved) -> bool:
        values = solved.point[self._integers]
        return bool(np.all(np.abs(values - values.round()) <= _WHOLE))

    def _offer(self, solved: Solved, *, anyway: bool = False) -> bool:
        """Keep a better point that passes the recheck. False if the blocks do not carry it."""
        attempt, point = solved.attempt, solved.point.copy()
        is_carried = bool(solved.lacks.max(initial=0) <= _CARRIED)
        if not (self._is_whole(solved) and (is_carried or anyway or not self.best)):
            return False
        least = self.best.merit - self.best.error if self.best else -math.inf
        point[self._integers] = point[self._integers].round()
        if attempt.merit - attempt.error <= least:
            return is_carried
        found = self._recheck(point, attempt.units[: len(point)], solved.blocks)
        self._refusals += found is None and is_carried
        if found and found.error:  # it leans on what a constraint is forgiven
            moved = attempt.leverage[: len(point)] @ np.abs(found.point - solved.point)
            found = found._replace(error=attempt.error + float(moved))
        if found and found.merit - found.error > least:
            self.best, self.solvers[attempt.solver] = found, None
        return is_carried

    def _climb(self, node: Node, start: Solved) -> None:
        """Local searches from a node's point, and at the root also under the usual orders."""
        starts = [[order for order, _ in start.blocks]]
        if self.nodes == 1:
            usual = [m.choices.likely(p) for m, p in zip(self._members, start.claimed, strict=True)]
            for k in (0, -1):
                starts.append([u[k] if u else o for u, o in zip(usual, starts[0], strict=True)])
        for orders in dict.fromkeys(map(tuple, starts)):
            self._ascend(node, start, orders)

    def _ascend(self, node: Node, start: Solved, orders: Sequence[Order]) -> None:
        """A block whose relaxation was exact keeps that, and the others get tangents."""
        whole, relaxed = start.point[self._integers].round(), self._relaxed(node)
        convex = [
            lack <= _CARRIED
            and m.choices.region.has_converse
            and m.choices.region.only_total_counts
            for m, lack in zip(self._members, start.lacks, strict=True)
        ]
        chosen = [s.choice if c else o for s, c, o in zip(node.states, convex, orders, strict=True)]
        points, pieces = start.claimed, relaxed
        last: Solved | None = None
        for _ in range(_STEPS):
            tried = [
                relaxed[k] if convex[k] else Piece.inside(m.region, m.table(chosen[k]), points[k])
                for k, (m, *_) in enumerate(self._members)
            ]
            each = self._attempts(self._joined(tried, whole, whole))
            attempt = next((a for a in islice(each, 2) if a.bound < math.inf), None)
            if attempt is None or attempt.point is None:
                break
            gain = attempt.merit - last.attempt.merit if last else math.inf
            last, pieces = self._solved(attempt, tried, chosen), tried
            points = last.claimed
            size = self.best.size if self.best else abs(attempt.merit)
            behind = self.best.merit - attempt.merit if self.best else 0.0
            if gain < 1e-3 * self._tolerance * size or behind > (10 * gain if node.is_new else 0):
                break
        if last is None or (self.best and last.attempt.merit <= self.best.merit):
            return
        refusals = self._refusals
        self._offer(last, anyway=True)
        # A rough point needs better units. One that breaks a constraint needs a margin too.
        for margin in _MARGINS:
            if not self._is_rough(last.attempt) or (margin and self._refusals == refusals):
                break
            refusals, program = self._refusals, self._joined(pieces, whole, whole, margin)
            for attempt in islice(self._attempts(program), _RETRIES):
                if attempt.point is not None and self._is_rough(attempt):
                    self._offer(self._solved(attempt, pieces, chosen))

    def _is_rough(self, attempt: Attempt) -> bool:
        """Whether the incumbent falls short of an answer by more than a tenth of the tolerance."""
        best = self.best
        return (
            not best or attempt.merit - best.merit + best.error > self._tolerance * best.size / 10
        )

    # Branching.

    def _tighten(self, bound: float) -> bool:
        """Raise each floor to the least rate that could still pass the target. True if any rose."""
        gap = bound - self.target
        if self._tightened is not None and not self.target - self._tightened > gap / 20:
            return False
        self._tightened, rose = self.target, False
        program = self._joined(self._relaxed(self._root), self._root.low, self._root.high)
        if self.best:
            every, cutoff = np.arange(len(program.prices)), self.target - program.offset
            program = program.joined(program.prices[None], cutoff, [Linear(1)], every)
            self.add(self.target, None)  # nothing is known of what lies below it
        for (choices, columns, _), floors in zip(self._members, self._floors, strict=True):
            for k, column in enumerate(columns.get("rates", ())):
                for attempt in islice(self._attempts(program.seeking(column, -1)), 1):
                    least = -attempt.bound / choices.region.most_share
                    if (
                        1.000001 * floors[k] + 1e-9 * attempt.units[column:][:1].sum()
                        < least
                        < math.inf
                    ):
                        floors[k], rose = least, True
        return rose

    def _children(
        self, node: Node, pieces: Sequence[Piece], solved: Solved | None
    ) -> list[Node] | None:
        """Integers go first, then the orders of a block that falls short, then its intervals."""
        if solved and not self._is_whole(solved):
            values = solved.point[self._integers]
            at = np.arange(len(values)) == np.abs(values - values.round()).argmax()
            below, above = (
                np.where(at, np.floor(values), node.high),
                np.where(at, np.ceil(values), node.low),
            )
            return [replace(node, high=below, is_new=True), replace(node, low=above, is_new=True)]
        lacks = solved.lacks if solved else np.ones(len(pieces))
        blamed = [
            p.blamed(*solved.own[k]) if solved else Relaxed(math.nan) for k, p in enumerate(pieces)
        ]

        def urgency(k: int) -> tuple[bool, float]:
            blame = blamed[k].blame
            is_open = not isinstance(node.states[k].choice, Order)
            return is_open, lacks[k] if is_open or blame is None else np.max(blame, initial=0.0)

        for k in sorted(np.flatnonzero(lacks > 0).tolist(), key=urgency, reverse=True):
            choices, choice = self._members[k].choices, node.states[k].choice
            if is_new := not isinstance(choice, Order):
                children = choices.children(choice, solved.claimed[k] if solved else None)
                states = [*map(State, reversed(children))]
            elif choices.region.has_fixed_rates:
                continue
            else:
                states = [
                    State(choice, half)
                    for half in pieces[k].terms.halves(*pieces[k].box, blamed[k])
                ]
            if states or is_new:
                each = ((*node.states[:k], state, *node.states[k + 1 :]) for state in states)
                return [replace(node, states=own, is_new=is_new) for own in each]
        return None
