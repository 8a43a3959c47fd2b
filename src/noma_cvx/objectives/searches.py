"""Which search a system takes: the plain one, or one that also chooses carriers or phases."""

from noma_cvx.objectives.carriers.search import CarrierSearch
from noma_cvx.objectives.surface import SurfaceRates, SurfaceRays
from noma_cvx.solvers.free_rates.rate_search import RateSearch, search_of
from noma_cvx.solvers.orders.base import Search
from noma_cvx.solvers.orders.pooled import PooledSearch
from noma_cvx.solvers.planning import Plan
from noma_cvx.system.declaration.system import carriers_of


def rate_search(plan: Plan) -> RateSearch | CarrierSearch | SurfaceRates:
    """What searches a program of rates."""
    if plan.system.surface:
        return SurfaceRates(plan)
    return CarrierSearch(plan) if carriers_of(plan.system) else RateSearch(plan)


def ray_search(plan: Plan) -> Search:
    """What searches along rays. On carriers, each part's rate is a sum that the search divides."""
    if carriers_of(plan.system):
        return PooledSearch(plan.context(), plan.layout.pools, CarrierSearch(plan))
    return SurfaceRays(plan) if plan.system.surface else search_of(plan)
