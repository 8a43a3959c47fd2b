"""Branch and bound over the integers, the blocks' orders and the intervals of their interference.

A relaxation has secants in place of the terms' logarithms. A convex problem ends at the root.
"""

import math
import time
from dataclasses import replace
from functools import reduce
from itertools import islice

import numpy as np

from noma_cvx.modelling.attempts import Unbounded, rises_without_end
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.pieces import Piece
from noma_cvx.modelling.secants import Relaxed
from noma_cvx.solvers.blocks.choices import Choice
from noma_cvx.solvers.blocks.incumbents import RETRIES, Incumbents
from noma_cvx.solvers.blocks.nodes import Node, Pieces, Programs, Solved, State
from noma_cvx.solvers.branching import BestFirst, Children
from noma_cvx.solvers.task import Effort
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.order import Order

_FAILURES = 3  # of the solvers on a node and those just above, after which it keeps its bound
_TO_BLAME = 0.02  # the least share of what a block lacks that is worth a branch of its own
_EASY = 300  # nodes times members, after which the gap eases to the tolerance


class Search(BestFirst[Node]):
    """`run` gives the bound, and leaves the best point with the `incumbents`."""

    newest_first = True

    def __init__(
        self,
        programs: Programs,
        incumbents: Incumbents,
        ceiling: float,
        tolerance: float,
        cutoff: float,
    ) -> None:
        super().__init__(programs.end - time.monotonic())
        self._effort = Effort(incumbents.tolerance, tolerance, _EASY / (len(programs.members) or 1))
        self._cutoff, self._clearest_first = cutoff, False
        self._programs, self._incumbents, user = programs, incumbents, programs.user
        self._stuck: list[tuple[float, Node]] = []
        self._tightened: float | None = None  # the target at which the floors were last raised
        # Where the optimum is zero, no relative gap can close.
        self._resolution = 1e-15 * min(float(np.abs(user.prices) @ user.units), 1e3)
        self.add(ceiling if user.prices.any() else user.offset, programs.root)

    @property
    def target(self) -> float:
        if (best := self._incumbents.best) is None or best.least <= self._cutoff:
            return self._cutoff
        gap = self._effort.gap(self.nodes, True)
        return best.least + 0.999 * gap * best.size + self._resolution

    def branch(self, bound: float, node: Node) -> Children[Node]:
        incumbents, is_root, refusals = self._incumbents, self.nodes == 1, self._incumbents.refusals
        pieces = self._programs.relaxed(node)
        try:
            own, solved = self._bounded(bound, node, pieces)
        except Unbounded:
            self._require_an_end(node, pieces)
            children = self._children(node, pieces, None)
            return [(bound, child) for child in children] or [(bound, None)]
        if is_root and own == -math.inf and self._programs.looks_farther():
            return [(bound, node)]
        is_refused = incumbents.refusals > refusals
        if (
            solved
            and own > self.target
            and (is_refused or solved.lacks.any() or not solved.is_whole)
        ):
            if self._programs.picks and not is_refused:
                self._dive(node, solved)
            elif is_refused or node.is_new or not incumbents.best or self.nodes % 4 == 0:
                incumbents.climb(node, solved, is_root=is_root)
            if own > self.target and self._tighten(own):
                return [(own, replace(node, is_new=False))]
        has_failed = solved is None or self._is_rounding(own, solved)
        node = replace(node, failures=node.failures + 1 if has_failed else 0)
        if own <= self.target:
            return [(own, None)]
        is_open = node.failures < _FAILURES
        children = self._children(node, pieces, solved, is_refused=is_refused) if is_open else []
        if not children and any(p and p.box and not p.terms.law.is_shannon for p in pieces):
            self._stuck.append((own, replace(node, failures=0)))
            return []
        return [(own, child) for child in children] or [(own, None)]

    def run(self, *, local: bool = False) -> float:
        """A rate that is held at zero may leave no duals. Higher floors can still rule it out."""
        bound = super().run(local=local)
        stuck, self._stuck, self._tightened = self._stuck, [], None
        if stuck and not local:
            self._tighten(math.inf)
        for each in stuck:
            self.add(*each)
        bound = super().run(local=local) if stuck else bound
        return max([bound, *(own for own, _ in self._stuck)])

    def _dive(self, node: Node, solved: Solved) -> None:
        """Now and then, round the picks and climb. The clearest go first and last, by turns."""
        programs, count = self._programs, self.nodes
        every = 64 if self._incumbents.best and not solved.is_whole else 8
        if count.bit_count() > 1 and count % every:
            return
        self._clearest_first = not self._clearest_first
        while not solved.is_whole:
            values = np.where(node.high > 0, solved.integers, -1)
            left = [at for at, _ in programs.picks if not node.low[at].any()]
            left.sort(key=lambda at: values[at].max(), reverse=self._clearest_first)
            if not (kept := [(at, at == at[values[at].argmax()]) for at in left]):
                break
            some, other = kept[: 1 + len(left) // 6], [(left[0], ~kept[0][1])]
            for picks in [some, kept[:1], other][len(some) == 1 :]:
                child = reduce(lambda parent, pick: parent.keeping(*pick), picks, node)
                pieces = programs.relaxed(child)
                if attempt := programs.first(programs.joined(pieces, child.low, child.high)):
                    break
            if not attempt or attempt.bound <= self.target:
                return
            node, solved = child, programs.solved(attempt, pieces, [s.choice for s in node.states])
        self._incumbents.climb(node, solved, is_root=count == 1)

    def _bounded(self, bound: float, node: Node, pieces: Pieces) -> tuple[float, Solved | None]:
        """The node's bound and its most accurate point, with as many digits as are of use."""
        programs, incumbents = self._programs, self._incumbents
        program, answers = programs.joined(pieces, node.low, node.high), list[Solved]()
        for attempt in programs.attempts(program):
            if (bound := min(bound, attempt.bound)) > self.target and attempt.point is not None:
                answers.append(programs.solved(attempt, pieces, [s.choice for s in node.states]))
                room = attempt.merit - self.target if incumbents.best else abs(attempt.merit) / 1e4
                is_clear = attempt.error + attempt.bound - attempt.merit < room / 10
                if not incumbents.offer(answers[-1]) and is_clear:
                    break
            if bound <= self.target or len(answers) > RETRIES * (3 if self.nodes == 1 else 1):
                incumbents.solvers[attempt.solver] = None
                break
        if self.nodes == 1 and bound == math.inf and rises_without_end(program, programs.end):
            raise Unbounded
        return bound, min(answers, key=lambda each: each.attempt.error, default=None)

    def _is_rounding(self, bound: float, solved: Solved) -> bool:
        """Whether a node is open only by the solver's error, which branching may never mend."""
        if not (solved.is_whole and (best := self._incumbents.best)):
            return False
        is_near = bound - best.merit < 1e-3 * best.size
        return is_near and solved.attempt.merit - best.merit < 2 * solved.attempt.error + best.error

    def _require_an_end(self, node: Node, pieces: Pieces) -> None:
        """A relaxation has none. Where a share can grow, that may be the fault of the secants."""
        programs, inside = self._programs, list(pieces)
        for k, (choices, *_) in enumerate(programs.members):
            if (piece := pieces[k]) and choices.region.most_share == math.inf:
                order, point = choices.settled(node.states[k].choice, piece.point(piece.units))
                inside[k] = Piece.inside(choices.region, choices.table(order), point)
        program = programs.joined(inside, node.low, node.high)
        some = islice(programs.attempts(replace(program, prices=0 * program.prices)), 2)
        if any(attempt.point is not None for attempt in some):
            first = next(programs.attempts(program), None)  # which raises where there is a ray
            if first and first.bound == math.inf and rises_without_end(program, programs.end):
                raise Unbounded

    def _tighten(self, bound: float) -> bool:
        """Raise each floor to the least rate that could still pass the target. True if any rose."""
        programs, target, rose = self._programs, self.target, False
        if self._tightened is not None and not target - self._tightened > (bound - target) / 20:
            return False
        self._tightened, root = target, programs.root
        program = programs.joined(programs.relaxed(root), root.low, root.high)
        if self._incumbents.best:
            every = np.arange(len(program.prices))
            program = program.joined(
                program.prices[None], target - program.offset, [Linear(1)], every
            )
            self.add(target, None)  # nothing is known of what lies below it
        for member, floors in zip(programs.members, programs.floors, strict=True):
            share = member.choices.region.most_share if programs.is_on(member, root.low) else 0
            rates = member.columns.get("rates", ()) if 0 < share < math.inf else ()
            for k, column in enumerate(rates):
                found = next(programs.attempts(program.seeking(column, -1)), None)
                least = -found.bound if found else 0.0
                if (1 + 1e-6) * floors[k] * share + 1e-9 * program.units[column] < least < math.inf:
                    floors[k], rose = least / share, True
        return rose

    def _children(
        self,
        node: Node,
        pieces: Pieces,
        solved: Solved | None,
        *,
        is_refused: bool = False,
    ) -> list[Node]:
        """Integers go first, then the orders of a block that falls short, then its intervals."""
        if (
            solved
            and (is_refused or not solved.is_whole)
            and (children := self._by_integer(node, solved))
        ):
            return children
        lacks, members = solved.lacks if solved else np.ones(len(pieces)), self._programs.members
        short = {k: piece for k, piece in enumerate(pieces) if piece and lacks[k] > 0}
        blamed = {
            k: piece.blamed(*solved.own[k]) if solved else Relaxed(math.nan)
            for k, piece in short.items()
        }

        def missing(k: int) -> Floats:
            return solved.claimed[k].rates - solved.blocks[k][1].rates if solved else np.ones(1)

        def urgency(k: int) -> tuple[bool, float]:
            if members[k].choices.is_one_of_many:  # or all the carriers' orders would multiply
                return False, missing(k).sum()
            is_open, blame = not isinstance(node.states[k].choice, Order), blamed[k].blame
            return is_open, lacks[k] if is_open or blame is None else np.max(blame, initial=0.0)

        for k in sorted(short, key=urgency, reverse=True):
            choices, (choice, box), piece = members[k].choices, node.states[k], short[k]
            is_wide, orders, states = isinstance(choice, Order), list[Choice](), []
            if solved and choices.is_one_of_many and not is_wide:
                # An interval that is to blame is cut once, for all the orders that are still open.
                point, least = solved.claimed[k], _TO_BLAME * missing(k).max()
                torn, orders = choices.dilemma(choice, point, least)
                is_wide = blamed[k].lacking * point.band > torn
            if is_wide and piece.box:
                states = [State(choice, half) for half in piece.terms.halves(piece.box, blamed[k])]
            if is_new := not (states or isinstance(choice, Order)):
                orders = orders or choices.children(choice, solved.claimed[k] if solved else None)
                states = [
                    State(c, box and choices.within(choice, box, c)) for c in reversed(orders)
                ]
            if states:
                is_new |= blamed[k].cut is not None  # on other steps of a law
                each = ((*node.states[:k], state, *node.states[k + 1 :]) for state in states)
                return [replace(node, states=own, is_new=is_new) for own in each]
        return self._by_integer(node, solved) if solved else []

    def _by_integer(self, node: Node, solved: Solved) -> list[Node]:
        """A pick goes first, by whether it serves the one about whom it is most in doubt."""
        splits = []
        for at, marks in self._programs.picks:
            sides = marks.T * node.high[at], ~marks.T * node.high[at]
            doubts = np.minimum(*(side @ solved.integers[at] for side in sides))
            for k in np.flatnonzero(sides[0].any(axis=1) & sides[1].any(axis=1)):
                splits.append((doubts[k], at, marks[:, k]))
        if not splits:
            return _by_integer(node, solved)
        _, at, serves = max(splits, key=lambda split: split[0])
        return [node.keeping(at, ~serves), node.keeping(at, serves)]


def _by_integer(node: Node, solved: Solved) -> list[Node]:
    """Split the one that is least whole. Times a large constant, even 1e-7 can count."""
    values = np.clip(solved.integers, node.low, node.high)
    if not (node.low < node.high).any():
        return []
    k = np.where(node.low < node.high, np.abs(values - values.round()), -1).argmax()
    near = values[k].round()
    cuts = [near - 1, near] if solved.is_whole else [np.floor(values[k])]
    children = []
    for low, high in zip([node.low[k], *np.add(cuts, 1)], [*cuts, node.high[k]], strict=True):
        if low <= high:
            at = np.arange(len(values)) == k
            ends = np.where(at, low, node.low), np.where(at, high, node.high)
            children.append(Node(node.states, *ends))
    return children
