"""The time that one problem has left."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

GRACE = 0.8  # seconds past the limit, so that a small problem is solved under any limit


@dataclass
class Clock:
    """When all the work on one problem must end."""

    _deadline: float = math.inf
    _paused: float = 0.0  # the seconds so far that did not count

    @property
    def _now(self) -> float:
        return time.monotonic() - self._paused

    def start(self, seconds: float) -> None:
        """Allow this long from now."""
        self._deadline = self._now + seconds

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """Allow a block at most this long."""
        before, self._deadline = self._deadline, min(self._deadline, self._now + seconds)
        try:
            yield
        finally:
            self._deadline = before

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave out a block that loads or compiles code."""
        began = self._now
        yield
        self._paused += self._now - began

    @property
    def left(self) -> float:
        """The seconds to go, or zero."""
        return max(self._deadline - self._now, 0.0)

    def allowance(self, seconds: float = math.inf, grace: float = GRACE) -> float:
        """For a step that would like `seconds`. All the late steps of a problem share one grace."""
        left = self._deadline - self._now
        return max(min(seconds, left), min(grace, left + grace), 0.0)

    @property
    def is_over(self) -> bool:
        """Whether even the grace has passed."""
        return not self.allowance()
