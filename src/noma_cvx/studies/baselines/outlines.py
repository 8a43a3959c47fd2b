"""OMA and capacity for an objective that is a `Problem`: their regions stand in for the orders."""

from functools import partial

from noma_cvx.errors import InputError
from noma_cvx.modelling.pieces import Piece
from noma_cvx.modelling.region import Point, Region
from noma_cvx.modelling.secants import Intervals
from noma_cvx.objectives.own.objective import solved
from noma_cvx.objectives.results import Result
from noma_cvx.solvers.blocks.choices import Choice, Choices
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.time_division import TimeDivision
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import System, layout_of, require_ideal
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import OrderSet, layered_order
from noma_cvx.system.rule.demands import Posed
from noma_cvx.system.rule.law import threshold


class _Outline(Choices):
    """A convex region, which is taken as it is. Without `snrs` for slots, it is capacity."""

    root, may_be_exact = None, True

    def __init__(self, region: Region, orders: OrderSet, snrs: Floats | None = None) -> None:
        super().__init__(region, orders)
        self._snrs = snrs

    def relaxed(self, choice: Choice, box: Intervals | None, floors: Floats) -> Piece:
        if self._snrs is None:
            return super().relaxed(None, None, floors)
        return Piece(self.region, self.table(None)).with_slots(self._snrs)

    def settled(self, choice: Choice, point: Point) -> tuple[Order, Point]:
        return self._listed[0], point

    def achieves(self, order: Order, point: Point) -> bool:
        return True

    def is_within(self, order: Order, point: Point) -> bool:
        return False

    def children(self, choice: Choice, point: Point | None) -> list[Choice]:
        return []


class Outlined:
    """A problem whose block has the region of the scheme "oma" or "capacity"."""

    def __init__(self, scheme: str, system: System, demand: Posed) -> None:
        require_ideal(system, f"{scheme!r} for this objective", "Leave it out.")
        if system.surface:
            raise InputError(
                f"surface: {scheme!r} is not computed for this objective. Leave it out."
            )
        layout, self._has_slots = layout_of(system), scheme == "oma"
        if not (self._has_slots or layout.is_degraded):
            raise InputError(
                "Dirty-paper capacity is not computed for this objective. Leave it out."
            )
        any_order = layered_order(layout, tuple(range(len(layout.signals))))
        self._block, self._problem = demand.pose(system, any_order)
        self._system, self._demand = system, demand
        # A slot's beam is not kept, and capacity has no codewords.
        has = {"watts": self._has_slots, "received": layout.is_degraded, "entries": False}
        for variable in self._problem._read:
            if variable.block is self._block and not has.get(variable.kind, True):
                raise InputError(
                    f"This baseline has no block.{variable.name()}, which the problem reads. "
                    "Leave it out."
                )

    def results(self, gains: Gains, settings: Settings) -> list[Result]:
        """On each channel."""
        block, results = self._block, []
        snrs = threshold(TimeDivision(self._system, gains).speeds) if self._has_slots else None
        for k, block._channel in enumerate(gains):
            block._chooser = partial(_Outline, snrs=None if snrs is None else snrs[k])
            results.append(solved(self._problem, settings, self._demand, self._system, gains[k]))
        return results
