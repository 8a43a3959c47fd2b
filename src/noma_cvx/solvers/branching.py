"""Best-first branch and bound, for the largest value of anything that can be split and bounded."""

import heapq
import itertools
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Generic, TypeVar

N = TypeVar("N")
Children = Iterable[tuple[float, N | None]]


class BestFirst(ABC, Generic[N]):
    """Keeps the open nodes, the bound, the count and the deadline. A subclass keeps the incumbent.

    `add` the roots, and then `run`.
    """

    newest_first = False  # among nodes of equal bounds

    def __init__(self, seconds: float) -> None:
        self.nodes = 0  # that were branched on
        self._deadline, self._closed = time.monotonic() + seconds, -math.inf
        self._open: list[tuple[float, int, N]] = []
        self._tickets = itertools.count(step=-1 if self.newest_first else 1)

    @property
    @abstractmethod
    def target(self) -> float:
        """The bound that would prove the incumbent. A node that does not pass it is closed."""

    @abstractmethod
    def branch(self, bound: float, node: N) -> Children[N]:
        """Bounds and nodes that cover this one. None stands for what is to be split no further."""

    @property
    def left(self) -> float:
        """The seconds to go, or zero."""
        return max(self._deadline - time.monotonic(), 0.0)

    @property
    def first(self) -> N | None:
        """The open node with the largest bound."""
        return self._open[0][2] if self._open else None

    def add(self, bound: float, node: N | None) -> None:
        """Open a node, or keep only its bound. A bound of NaN counts as none."""
        bound = math.inf if math.isnan(bound) else bound
        if node is None or bound <= self.target:
            self._closed = max(self._closed, bound)
        else:
            heapq.heappush(self._open, (-bound, next(self._tickets), node))

    def step(self) -> bool:
        """Branch on the first node. False if none passes the target."""
        if not (self._open and -self._open[0][0] > self.target):
            return False
        key, _, node = heapq.heappop(self._open)
        self.nodes += 1
        for child in self.branch(-key, node):
            self.add(*child)
        return True

    def run(self, *, local: bool = False) -> float:
        """Branch until the target or the deadline is reached. Return a value that none passes.

        A `local` search ends as soon as it has an incumbent.
        """
        while self.left and not (local and self.target > -math.inf) and self.step():
            pass
        return max(self._closed, -self._open[0][0] if self._open else -math.inf)
