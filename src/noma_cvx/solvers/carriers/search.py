"""Branch and bound on how many carriers each user gets, and on which."""

import math
import time

import numpy as np

from noma_cvx.solvers.branching import BestFirst, Children
from noma_cvx.solvers.carriers.layers import BARRED, FORCED, FREE
from noma_cvx.solvers.carriers.relaxation import Choices, Point, Relaxation, Solved
from noma_cvx.solvers.task import Effort
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.rate_program import Goal

_FINE, _EASY = 1e-7, 5000  # an easy problem's gap, and its relaxations times users and carriers
_LOOSE = 1e-3  # the gap of a relaxation that is far from the target
_POLISHED, _GRACE = 1e-10, 0.3  # the gap of the last point, and the seconds past the limit for it
_LOCAL = 100  # relaxations
_RELIABLE, _LOOKAHEAD = 4, 4  # trials of one split, and trials in a row that find no better one
_REST = 2  # relaxations of the tree for each of a dive


class Assignments(BestFirst[Choices]):
    """The search for one problem. It ends early once `halt` is raised."""

    def __init__(self, problem: Relaxation, tolerance: float, seconds: float, halt: Ints) -> None:
        super().__init__(seconds)
        carriers, users = problem.root.marks.shape
        self._problem, self._halt = problem, halt
        self._effort = Effort(_FINE, tolerance, _EASY / (carriers * users))
        self.best: Point | None = None
        self._solves, self._most_solves, self._next_dive = 0, math.inf, 0
        self._losses, self._trials = np.zeros((2, 2, carriers + 1, users))  # by side and split

    def search(self, *, local: bool) -> float:
        """Keep the `best` point, and return a merit that none passes."""
        if (is_any := self._problem.program.goal == Goal.ANY) or local:
            self._most_solves = 0 if is_any else _LOCAL
        root = self._solve(self._problem.root, -math.inf, grace=-min(self.left / 2, 1e9))
        self._round(root)
        self.add(root.bound, root.choices)
        bound = self.run()
        if bound > self.target:  # on hundreds of carriers even the root may not have settled
            self._keep(self._problem.in_turn())
        if self.best:
            self._keep(self._relax(self.best.fixed, -math.inf, _POLISHED, _POLISHED, 2 * _GRACE))
        return bound

    @property
    def left(self) -> float:
        is_over = self._halt[0] or (self.best and self._solves > self._most_solves)
        return 0.0 if is_over else super().left

    @property
    def _gap(self) -> float:
        return self._effort.gap(self._solves, found=False)

    @property
    def _merit(self) -> float:
        return self.best.merit if self.best else -math.inf

    @property
    def target(self) -> float:
        if not self.best:
            return -math.inf
        size = abs(self.best.merit) + self._problem.program.resolution
        return self.best.merit + 0.99 * self._gap * size

    def _relax(
        self,
        node: Choices,
        target: float,
        fine: float,
        loose: float,
        grace: float,
    ) -> Solved:
        def go_on() -> bool:
            return not self._halt[0] and time.monotonic() < self._deadline + grace

        self._solves += 1
        return self._problem.solve(node, target, fine, loose, go_on)

    def _solve(self, node: Choices, target: float, grace: float = 0.0) -> Solved:
        """Relax a node, and keep its point if that is allowed and the best."""
        fine = min(max(self._gap / 10, _POLISHED), _LOOSE)
        solved = self._relax(node, target, fine, _LOOSE, grace)
        if self._keep(solved) and self.best:
            self._keep(self._relax(self.best.fixed, -math.inf, fine, fine, grace))
        return solved

    def _keep(self, solved: Solved) -> bool:
        point = self._problem.point(solved)
        if point and point.merit > self._merit:
            self.best = point
        return point is not None and point is self.best

    def _round(self, solved: Solved) -> None:
        """Find first points: with those who rely most on each carrier, and then share by share."""
        problem = self._problem
        if problem.torn(solved).any():
            self._solve(problem.rounded(solved), -math.inf, _GRACE)
        while (torn := problem.torn(solved)).any() and self.left and solved.bound > self.target:
            node, marks = solved.choices, solved.choices.marks.copy()
            marks[(solved.shares > 1 - 1e-9) & (solved.nats > 0)] = FORCED
            shares = (solved.shares * (torn & (marks == FREE))).ravel()
            if not shares.any():
                return
            ranked = np.argsort(-shares)
            size = np.count_nonzero(shares) // 8 + 1
            while True:
                trial = marks.copy()
                trial.flat[ranked[: size or 1]] = FORCED if size else BARRED
                solved = self._solve(node._replace(marks=trial), -math.inf)
                if solved.bound > -math.inf or not size:
                    break
                size //= 2

    def branch(self, bound: float, node: Choices) -> Children[Choices]:
        solved = self._solve(node, self.target)
        if solved.bound > self.target and not self._problem.torn(solved).any():
            solved = self._solve(solved.choices, self.target)  # its point has moved the target
        solved = solved._replace(bound=min(bound, solved.bound))
        had_splits = self._problem.moves(solved).any()
        if had_splits and self.best and self.left:
            solved, closed = self._problem.narrowed(solved, self.target)
            yield min(solved.bound, closed), None
        pair = self._best_split(solved) if solved.bound > self.target else []
        if not pair:  # narrowing may have settled every split, or the time is up
            yield solved.bound, solved.choices if had_splits else None
        elif self._solves >= self._next_dive:
            self._dive(max(pair, key=lambda child: child.bound))
        for child in pair:
            yield min(solved.bound, child.bound), child.choices._replace(pool=None)

    def _expected(self, moves: Floats) -> Floats:
        """What each side of each split should lose, by the trials so far."""
        trials = self._trials
        mean = self._losses.sum() / trials.sum() if trials.any() else 1.0
        return np.where(trials > 0, self._losses / trials.clip(1), mean) * moves

    def _best_split(self, solved: Solved) -> list[Solved]:
        """The two children that lose the most."""
        moves, size = self._problem.moves(solved), abs(solved.bound) or 1.0
        scores, best, children, idle = self._expected(moves).prod(axis=0), -1.0, [], 0
        for at in np.argsort(-scores, axis=None)[: np.count_nonzero(scores)]:
            n, k = divmod(int(at), scores.shape[1])
            is_known = self._trials[0, n, k] >= _RELIABLE
            if idle >= _LOOKAHEAD or not self.left or (is_known and scores[n, k] <= best):
                break
            pair = [self._solve(child, self.target) for child in self._problem.split(solved, n, k)]
            bounds = np.array([child.bound for child in pair])
            losses = ((solved.bound - bounds.clip(self.target)) / size).clip(1e-9, 1.0)
            self._losses[:, n, k] += losses / moves[:, n, k].clip(0.01)
            self._trials[:, n, k] += 1
            if bounds.min() <= self.target:
                return pair
            idle += 1
            if losses.prod() > best:
                best, children, idle = losses.prod(), pair, _LOOKAHEAD * is_known
        return children

    def _dive(self, solved: Solved) -> None:
        """Look for a better point on the cheaper side of each split, where node and best differ."""
        start, node = self._solves, solved.choices
        if self.best:
            served = self.best.powers.T > 0
            marks = np.where(served & (solved.shares > 0.9), np.int8(FORCED), node.marks)
            counts = served.sum(axis=0)
            counts = np.where(abs(solved.shares.sum(axis=0) - counts) < 0.5, counts, node.counts)
            solved = self._solve(node._replace(marks=marks, counts=counts), self._merit)
        while solved.bound > self._merit and self.left:
            losses = self._expected(self._problem.moves(solved))
            if not losses.any():
                break
            n, k = divmod(int(losses.prod(axis=0).argmax()), losses.shape[2])
            side, pair = int(losses[:, n, k].argmin()), self._problem.split(solved, n, k)
            child = self._solve(pair[side], self._merit)
            if solved.bound - child.bound >= 0.2 * (solved.bound - self._merit):
                child = max(child, self._solve(pair[1 - side], self._merit), key=lambda c: c.bound)
            solved = child
        self._next_dive = self._solves + _REST * (self._solves - start)
