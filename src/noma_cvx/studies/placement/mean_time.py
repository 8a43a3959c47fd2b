"""The mean delivery time of given caches. It shares nothing with the convex program."""

import math
from functools import cache

import numpy as np

from noma_cvx.checks.converses import capacity_for
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.studies.pairing.blocks import Blocks
from noma_cvx.studies.placement.caches import Caches
from noma_cvx.studies.placement.setting import Setting
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.caches import shares_by_holders
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Ray

_NOBODY, _STRONG, _WEAK = range(3)  # who alone holds a stretch, as `shares_by_holders` marks it


def at_capacity(setting: Setting, caches: Caches) -> float:
    """In seconds at 1 Hz, when every pair of requests is served as fast as any code can."""
    system, cached = setting.system, np.zeros((4, len(setting.files)))
    for k, file in enumerate(setting.files):
        holdings = [caches[user][file] for user in setting.users]
        for holders, share in shares_by_holders(holdings, system.mds_overhead).items():
            cached[holders, k] = share * system.files[file]
    first, second = np.indices((len(setting.files),) * 2).reshape(2, -1)
    parts = [*cached[[_WEAK, _NOBODY]][:, first], *cached[[_STRONG, _NOBODY]][:, second]]
    times = _least_times(setting, "B", np.column_stack(parts))
    times[first == second] = _least_times(setting, "A", cached[[_STRONG, _WEAK, _NOBODY]].T)
    return math.fsum(np.outer(*setting.popularity).ravel() * times)


def _least_times(setting: Setting, second: str, sizes: Floats) -> Floats:
    """For requests of file A and the `second`, with a row of the parts' sizes for each problem."""
    times, totals = np.zeros(len(sizes)), sizes.sum(axis=1)
    if (sent := totals > 0).any():
        ray = Ray.above(np.zeros(sizes.shape[1]), sizes[sent] / totals[sent, None])
        region = capacity_for(_layout(second), np.ones(1))
        assert region is not None
        times[sent] = totals[sent] / region.scale(setting.snrs[None, :, None], ray)
    return times


@cache
def _layout(second: str) -> Layout:
    """The parts for requests of file A and the `second`, of which each user caches some."""
    users = {
        "i": {"wants": "A", "cache": {"A": 0.25, "B": 0.25}, "alpha": 1},
        "j": {"wants": second, "cache": {"A": [0.75, 1], "B": [0.75, 1]}, "alpha": 1},
    }
    return layout_of(System(power=1, files={"A": 1, "B": 1}, users=users))


def under_orders(
    setting: Setting, caches: Caches, orders: str, settings: Settings, progress: Progress | None
) -> tuple[float, list[str]]:
    """In seconds, with the best of a set of orders for each pair of requests; and what to warn of.

    It is infinite if some pair has no answer.
    """
    system, count = setting.system, len(setting.files)
    requests = [
        (name, system.users[name].model_copy(update={"wants": (f,), "cache": FrozenMap(cached)}))
        for name, cached in caches.items()
        for f in setting.files
    ]
    weights = np.outer(*(setting.popularity[setting.users.index(name)] for name in caches))
    pairs = np.argwhere(weights > 0)
    # The paper has no orders for one file that both users want.
    shared = (pairs[:, 0] == pairs[:, 1]) & (orders in ("paper", "regions"))
    mean, notes = 0.0, []
    for chosen, some in ((orders, pairs[~shared]), ("all", pairs[shared])):
        blocks = Blocks(system, chosen, settings, requests)
        times = blocks.times_of((some + np.array([0, count])).tolist(), progress)
        mean += math.fsum(weights[*some.T] * times)
        notes += blocks.notes
    return mean, list(dict.fromkeys(notes))
