"""What a method tells the rest of the package. A new one is a subclass and a row in `table.py`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from noma_cvx.links.link import Link
from noma_cvx.solvers.free_rates.coordinates import MakeCoordinates, PowerCoordinates
from noma_cvx.solvers.orders.base import ENOUGH, Context, Search
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import Answers, FreeEngine
from noma_cvx.support.frozen import Gains
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.rate_program import RateProgram
from noma_cvx.system.rule.rows import RowTable

QUICK_IN_CVXPY = 2000  # questions times orders that take no longer than a first compile


@dataclass(frozen=True, eq=False)
class Request:
    """The layout has the link and the rate law, and the settings the constraints and the solver."""

    layout: Layout
    settings: Settings
    listed: bool = True  # whether the orders are
    free_rates: bool = False
    only: Order | None = None  # the order, if the set has no other
    name: str = ""  # of the set


class Method(ABC):
    """What it accepts, how it searches, and the traits that the generic searches ask for.

    It imports its engine only when that is used, as each takes a second or so to load.
    """

    name = "cvxpy"  # the `engine` that a user asks for
    module = "noma_cvx.solvers.convex.lp"  # to load before the clock runs
    compiled = False  # slow to start, and then microseconds for each problem
    repaid_from = math.inf  # the work past which it goes before the methods that are listed first
    enough = ENOUGH  # the gap that counts as optimal where rounding hides a finer one
    inside = 1e-11  # the share by which proposed rates are lowered, so that it can confirm them
    has_local_search = False  # so that its free rates need no polish
    coordinates: MakeCoordinates = PowerCoordinates  # what a local search moves

    @abstractmethod
    def covers(self, link: Link) -> bool:
        """Whether it is for this kind of link."""

    def refusal(self, request: Request) -> str | None:
        """Why it cannot take a request on such a link, as an error that begins with the key."""
        return None

    @abstractmethod
    def search(self, context: Context, table: RowTable) -> Search:
        """Of some listed orders, along rays of rates."""

    def search_unlisted(self, context: Context, *, joint: bool) -> Search:
        """Of `all` or `joint`. A method that has none refuses orders that are not listed."""
        raise NotImplementedError

    @abstractmethod
    def free_engine(self, context: Context, table: RowTable) -> FreeEngine:
        """Of some listed orders, with the rates free."""

    def local_optima(
        self, context: Context, order: Order | None, program: RateProgram, gains: Gains
    ) -> Answers | None:
        """From a local search of its own, if it has one for this program and a set's only order."""
        return None

    def is_fast(self, layout: Layout) -> bool:
        """Whether a question about listed orders takes microseconds."""
        return self.compiled

    def in_kernels(self, layout: Layout, settings: Settings, program: RateProgram | None) -> bool:
        """Whether hundreds of draws need no solver, and little memory."""
        return self.compiled and (layout.law.is_shannon or not program)

    def count_unknowns(self, layout: Layout) -> int:
        """The real numbers that describe what is sent."""
        return len(layout.codewords)

    def setup_seconds(self, layout: Layout) -> float:
        """Roughly what a solver needs to set up a large program. Searches stop that much sooner."""
        return max(self.count_unknowns(layout) - 1000, 0) / 1500
