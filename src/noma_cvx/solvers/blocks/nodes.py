"""The conic program of a node: the user's rows, and a piece for every block."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from noma_cvx.modelling.attempts import Attempt, attempts
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.pieces import Piece
from noma_cvx.modelling.region import Point
from noma_cvx.modelling.secants import Intervals
from noma_cvx.solvers.blocks.choices import Choice, Choices
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.order import Order

_WHOLE = 1e-6  # how near to a whole number an integer must be
_NOISE = 1e-9  # of its unit: what a rate may lack from a solver's last digits

Settled = tuple[Order, Point]
Pieces = Sequence[Piece | None]  # None for a member that is off


class Member(NamedTuple):
    """A block, and the columns of what the problem reads of it."""

    choices: Choices
    columns: Mapping[str, Ints]
    least_noise: Floats  # the unit of the noises among those
    switch: int | None = None  # the column of a pick's Boolean, without which it is off

    @property
    def read(self) -> Ints:
        """All those columns."""
        return np.concatenate([*self.columns.values()])

    def outputs(self, piece: Piece) -> Floats:
        """The map from a piece's variables to all the columns."""
        each = {name: piece.output(name) for name in self.columns}
        if "noise" in each:
            each["noise"] *= self.least_noise[:, None]
        return np.vstack([*each.values()])

    def expecting(self, share: float) -> "Member":
        """With this guess at a share that has no bound."""
        if self.choices.region.most_share < math.inf:
            return self
        region = replace(self.choices.region, usual_share=share)
        return self._replace(
            choices=Choices(region, self.choices.orders, self.choices.is_one_of_many)
        )


class Pick(NamedTuple):
    """The columns of some Booleans, of which just one is on. `marks` say whom each one serves."""

    columns: Ints
    marks: np.ndarray


class State(NamedTuple):
    """What a node has decided of one block."""

    choice: Choice
    box: Intervals | None = None  # once any is narrowed


@dataclass(frozen=True, eq=False)
class Node:
    """A part of the problem."""

    states: tuple[State, ...]
    low: Floats  # of the integers
    high: Floats
    failures: int = 0  # of the solvers, on it and on the nodes just above
    is_new: bool = True  # no local search has started from its orders and integers

    def keeping(self, pick: Ints, kept: np.ndarray) -> "Node":
        """With only these of a pick's Booleans left to choose from."""
        low, high = self.low.copy(), self.high.copy()
        high[pick] *= kept
        low[pick] = high[pick] * (high[pick].sum() == 1)
        return Node(self.states, low, high)


class Solved(NamedTuple):
    """A solver's answer, and for each block its variables, its duals and what it really carries."""

    attempt: Attempt
    point: Floats  # of the user's columns
    integers: Floats
    own: list[tuple[Floats, Floats]]
    claimed: list[Point]
    blocks: list[Settled]
    lacks: Floats  # the largest share of a rate that is not carried

    @property
    def is_whole(self) -> bool:
        """Whether the integers are, to a solver's precision."""
        return bool(np.all(np.abs(self.integers - self.integers.round()) <= _WHOLE))


class Programs:
    """Builds and solves them. `floors` are each block's least rates, for a unit of its share."""

    def __init__(
        self,
        program: ConeProgram,
        members: Sequence[Member],
        integers: tuple[Ints, Ints],
        picks: Sequence[Pick],
        solver: str,
        end: float,
    ) -> None:
        """`integers` are the columns of them all, and those of the Booleans, but for the picks'."""
        self.integers, booleans = (np.hstack([own, *(at for at, _ in picks)]) for own in integers)
        self._solver, self.end = solver, end
        self._place = {column: k for k, column in enumerate(self.integers.tolist())}
        self.picks = [(np.searchsorted(self.integers, at), marks) for at, marks in picks]
        self.floors = [member.choices.region.least_densities for member in members]
        boolean = np.isin(self.integers, booleans)
        states = tuple(State(member.choices.root) for member in members)
        self.root = Node(states, np.where(boolean, 0.0, -np.inf), np.where(boolean, 1.0, np.inf))
        for at, _ in self.picks:
            self.root = self.root.keeping(at, np.ones(len(at)))
        self.user = program
        self._last: dict[int, tuple[Choices, State, bytes, Piece]] = {}
        self._entries = WeakKeyDictionary[Piece, tuple[Ints, Ints, Floats]]()
        self.rescale(members, np.zeros(len(program.units)))

    def rescale(self, members: Sequence[Member], known: Floats, stretch: float = 1.0) -> None:
        """Infer the units of the user's columns from the blocks' and the `known` ones."""
        self.members, known = members, known.copy()
        for member, piece in zip(members, self.relaxed(self.root), strict=True):
            assert piece
            known[member.read] = np.abs(member.outputs(piece)) @ piece.units
        known[self.integers] = 1.0
        units = self.user.with_units(known).units
        self.user = replace(self.user, units=np.where(known > 0, units, stretch * units))

    def attempts(self, program: ConeProgram) -> Iterator[Attempt]:
        """Within the time limit."""
        return attempts(program, self._solver, self.end)

    def first(self, program: ConeProgram) -> Attempt | None:
        """An answer with a point, if one comes at once."""
        attempt = next((a for a in islice(self.attempts(program), 2) if a.bound < math.inf), None)
        return attempt if attempt and attempt.point is not None else None

    def is_on(self, member: Member, integers: Floats) -> bool:
        """Whether it is, at these values."""
        return member.switch is None or integers[self._place[member.switch]] > 0.5

    def relaxed(self, node: Node) -> list[Piece | None]:
        """Pieces that hold all the node's points."""
        each = enumerate(zip(self.members, node.states, strict=True))
        return [
            self._piece(k, state) if self.is_on(m, node.high) else None for k, (m, state) in each
        ]

    def _piece(self, k: int, state: State) -> Piece:
        """From one node to the next, most members keep theirs."""
        choices, floors, last = self.members[k].choices, self.floors[k], self._last.get(k)
        if not (last and last[0] is choices and last[1] is state and last[2] == floors.tobytes()):
            self._last[k] = choices, state, floors.tobytes(), choices.relaxed(*state, floors)
        return self._last[k][3]

    def joined(self, pieces: Pieces, low: Floats, high: Floats, margin: float = 0.0) -> ConeProgram:
        """Each piece's rows follow the user's, and then come those that tie it to the user's."""
        user, off = self.user, [np.zeros(0, int)]
        entries, cones, units = (
            [(user.rows, user.columns, user.values)],
            [*user.cones],
            [user.units],
        )
        top, left = len(user.rhs), len(user.units)

        def add(columns: Ints, signs: Floats | float, is_zero: bool) -> int:
            """Rows with one entry each."""
            entries.append((top + np.arange(len(columns)), columns, np.zeros(len(columns)) + signs))
            cones.extend([Linear(len(columns), is_zero)] * bool(len(columns)))
            return top + len(columns)

        for member, piece in zip(self.members, pieces, strict=True):
            if not piece:
                off.append(member.read)
                continue
            if piece not in self._entries:
                i, j = np.nonzero(matrix := np.vstack([piece.matrix, member.outputs(piece)]))
                self._entries[piece] = i, j, matrix[i, j]
            i, j, values = self._entries[piece]
            entries.append((top + i, left + j, values))
            cones += piece.cones
            units.append(piece.units)
            top, left = top + piece.height, left + len(piece.units)
            top = add(member.read, -1.0, True)
        fixed, sides = low == high, np.append(low, -high)
        kept = np.isfinite(sides) & ~np.tile(fixed, 2)
        top = add(np.hstack([*off, self.integers[fixed]]), 1.0, True)
        top = add(np.tile(self.integers, 2)[kept], np.repeat([1, -1], len(low))[kept], False)
        # Integers have no last digits for a margin to allow for.
        is_real = np.bincount(user.rows, ~np.isin(user.columns, self.integers), len(user.rhs)) > 0
        rhs, ends = (
            np.where(is_real, user.narrowed(margin).rhs, user.rhs),
            [*low[fixed], *sides[kept]],
        )
        rhs = np.hstack([rhs, np.zeros(top - len(rhs) - len(ends)), ends])
        i, j, values = map(np.concatenate, zip(*entries, strict=True))
        prices = np.pad(user.prices, (0, left - len(user.prices)))
        return ConeProgram(prices, user.offset, i, j, values, rhs, (*cones,), np.concatenate(units))

    def solved(self, attempt: Attempt, pieces: Pieces, chosen: Sequence[Choice]) -> Solved:
        """What the answer to a `joined` program means."""
        assert attempt.point is not None
        point, column, row = attempt.point, len(self.user.units), len(self.user.rhs)
        lacks = np.zeros(len(pieces))
        solved = Solved(attempt, point[:column], point[self.integers], [], [], [], lacks)
        # Until every pick is made, no member's point is worth settling.
        picked = solved.integers * all(solved.integers[at].max() > 0.999 for at, _ in self.picks)
        for k, (member, piece) in enumerate(zip(self.members, pieces, strict=True)):
            choices, width = member.choices, len(piece.units) if piece else 0
            at = slice(column, column := column + width)
            solved.own.append((point[at], attempt.duals[row:]))
            row += piece.height + len(member.read) if piece else 0
            if not (piece and self.is_on(member, picked)):
                solved.claimed.append(choices.idle[1])
                solved.blocks.append(choices.idle)
                continue
            solved.claimed.append(claimed := piece.point(point[at]))
            solved.blocks.append(settled := choices.settled(chosen[k], claimed))
            asked, got = claimed.time * claimed.rates, claimed.time * settled[1].rates
            short = asked - got - _NOISE * piece.output("rates") @ attempt.units[at]
            lacks[k] = np.max(short / np.maximum(asked, 1e-300), initial=0)
        return solved

    def looks_farther(self) -> bool:
        """A proof that there is no point reaches only so far. Take new units if one lies beyond."""
        members, user = self.members, self.user
        for stretch in (1e6, 1e12):
            self.rescale([m.expecting(stretch) for m in members], 0 * user.units, stretch)
            pieces = self.relaxed(self.root)
            program = self.joined(pieces, self.root.low, self.root.high)
            for count, attempt in enumerate(self.attempts(program)):
                if attempt.bound == -math.inf or count > 5:
                    break
                # A row is met to the digits of its own terms only once the units have settled.
                if attempt.point is not None and count > 2:
                    far = self.solved(attempt, pieces, [s.choice for s in self.root.states])
                    shares = (max(point.time * point.band, 1.0) for point in far.claimed)
                    known = np.abs(far.point) * (np.abs(far.point) > user.units)
                    self.rescale([*map(Member.expecting, members, shares)], known)
                    return True
        self.members, self.user = members, user
        return False
