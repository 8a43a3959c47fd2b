"""The conic program of a node: the user's rows, and a piece for every block."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from noma_cvx.modelling.attempts import Attempt, attempts
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.pieces import Piece
from noma_cvx.modelling.region import Point
from noma_cvx.solvers.blocks.choices import Choice, Choices
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.order import Order

_WHOLE = 1e-6  # how near to a whole number an integer must be
_NOISE = 1e-9  # of its unit: what a rate may lack from a solver's last digits

Settled = tuple[Order, Point]


class Member(NamedTuple):
    """A block, and the columns of what the problem reads of it."""

    choices: Choices
    columns: Mapping[str, Ints]
    least_noise: Floats  # the unit of the noises among those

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
        return self._replace(choices=Choices(region, self.choices.orders))


class State(NamedTuple):
    """What a node has decided of one block."""

    choice: Choice
    box: tuple[Floats, Floats] | None = None  # of its interference terms, once any is narrowed


@dataclass(frozen=True, eq=False)
class Node:
    """A part of the problem."""

    states: tuple[State, ...]
    low: Floats  # of the integers
    high: Floats
    failures: int = 0  # of the solvers, on it and on the nodes just above
    is_new: bool = True  # no local search has started from its orders and integers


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
        solver: str,
        end: float,
    ) -> None:
        """`integers` are the columns of them all, and those of the Booleans."""
        self.integers, self._solver, self.end = integers[0], solver, end
        self.floors = [member.choices.region.least_densities for member in members]
        boolean, states = np.isin(*integers), tuple(State(m.choices.root) for m in members)
        self.root = Node(states, np.where(boolean, 0.0, -np.inf), np.where(boolean, 1.0, np.inf))
        self.user = program
        self.rescale(members, np.zeros(len(program.units)))

    def rescale(self, members: Sequence[Member], known: Floats, stretch: float = 1.0) -> None:
        """Infer the units of the user's columns from the blocks' and the `known` ones."""
        self.members, known = members, known.copy()
        for member, piece in zip(members, self.relaxed(self.root), strict=True):
            known[np.hstack([*member.columns.values()])] = (
                np.abs(member.outputs(piece)) @ piece.units
            )
        known[self.integers] = 1.0
        units = self.user.with_units(known).units
        self.user = replace(self.user, units=np.where(known > 0, units, stretch * units))

    def attempts(self, program: ConeProgram) -> Iterator[Attempt]:
        """Within the time limit."""
        return attempts(program, self._solver, self.end)

    def relaxed(self, node: Node) -> list[Piece]:
        """Pieces that hold all the node's points."""
        each = zip(self.members, node.states, self.floors, strict=True)
        return [member.choices.relaxed(*state, floors) for member, state, floors in each]

    def joined(
        self, pieces: Sequence[Piece], low: Floats, high: Floats, margin: float = 0.0
    ) -> ConeProgram:
        """Each piece's rows follow the user's, and then come those that tie it to the user's."""
        program = self.user.narrowed(margin)
        for member, piece in zip(self.members, pieces, strict=True):
            own = len(program.units) + np.arange(len(piece.units))
            program = program.widened(piece.units).joined(piece.matrix, 0.0, piece.cones, own)
            read = np.hstack([*member.columns.values()])
            ties = np.hstack([member.outputs(piece), -np.eye(len(read))])
            program = program.joined(ties, 0.0, [Linear(len(read), True)], np.append(own, read))
        if not len(low):
            return program
        each, fixed, sides = np.eye(len(low)), low == high, np.append(low, -high)
        kept = np.isfinite(sides) & ~np.tile(fixed, 2)
        rows = np.vstack([each[fixed], np.vstack([each, -each])[kept]])
        cones = Linear(int(fixed.sum()), True), Linear(int(kept.sum()))
        return program.joined(rows, np.append(low[fixed], sides[kept]), cones, self.integers)

    def solved(self, attempt: Attempt, pieces: Sequence[Piece], chosen: Sequence[Choice]) -> Solved:
        """What the answer to a `joined` program means."""
        assert attempt.point is not None
        point, column, row = attempt.point, len(self.user.units), len(self.user.rhs)
        lacks = np.zeros(len(pieces))
        solved = Solved(attempt, point[:column], point[self.integers], [], [], [], lacks)
        for k, ((choices, columns, _), piece) in enumerate(zip(self.members, pieces, strict=True)):
            at = slice(column, column := column + len(piece.units))
            solved.own.append((point[at], attempt.duals[row:]))
            row += piece.height + sum(map(len, columns.values()))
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
