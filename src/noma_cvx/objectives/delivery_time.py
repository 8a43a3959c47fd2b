"""The least delivery time."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.objectives.objective import Objective
from noma_cvx.support.frozen import Floats, remembered
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of, require_sizes
from noma_cvx.system.rule.demands import AlongRay, Ray
from noma_cvx.system.rule.rate_program import Goal


@dataclass(frozen=True, eq=False, kw_only=True)
class _Delivery(AlongRay):
    work: Floats  # seconds at a scale of one

    def value(self, raw: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self.work / raw

    def raw(self, value: Floats) -> Floats:
        return self.value(value)


def delivery(sizes: Floats, min_rates: Floats, bandwidth: float) -> AlongRay:
    """Rates in proportion to the sizes, so that all parts end together.

    A minimum rate is a floor under a part's rate. Added on top, it would slow a delivery that
    meets it anyway.
    """
    total = sizes.sum(axis=-1)
    ray = Ray.above(min_rates, sizes / np.asarray(total)[..., None])
    return _Delivery(Goal.SCALE, ray, work=total / bandwidth)


class DeliveryTime(Objective):
    """The time until every user has its files."""

    name, title, unit, sense = "time", "Delivery time", "s", "min"
    is_delivery = True

    def demand(self, system: System) -> AlongRay:
        """The delivery of the system's own parts."""
        return _own_delivery(system)


@remembered
def _own_delivery(system: System) -> AlongRay:
    require_sizes(system)
    return delivery(layout_of(system).sizes, min_rates_of(system), system.bandwidth)
