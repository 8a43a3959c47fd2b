"""The caches that a simulation of random requests starts from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from noma_cvx.channels.draws import draw_gains
from noma_cvx.channels.gains import edge_gains
from noma_cvx.errors import InputError, choose
from noma_cvx.studies.placement.caches import as_stretches, most_popular, uniform
from noma_cvx.studies.placement.place import place
from noma_cvx.studies.placement.setting import Setting
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.library import cache_bits, request_weights
from noma_cvx.system.declaration.system import System, budgets_of, derived, link_of

PLACEMENTS = ("best", "most_popular", "uniform", "none")


class Filled(NamedTuple):
    """Each user's holdings by file, and the placement that chose them, if any did."""

    placement: str | None
    caches: Mapping[str, Mapping[str, Any]]


def chances_of(system: System) -> Floats:
    """Users by files. One who `wants` files has a chance for each of those."""
    zipf, files = (system.library and system.library.zipf) or 0.0, list(system.files)
    each = (dict.fromkeys(u.wants, 1.0) or u.popularity for u in system.users.values())
    weights = np.array([request_weights(own, zipf, files) for own in each])
    return weights / weights.sum(axis=1, keepdims=True)


def fill(system: System, placement: str | None) -> Filled:
    """A user with a `cache_size` gets the placement, and any other keeps its `cache`."""
    users, sizes = system.users, list(system.files.values())
    if all(user.cache_size is None for user in users.values()):
        if placement is not None:
            raise InputError("placement: no user has a cache_size to fill. Leave it out.")
        return Filled(None, {name: user.cache for name, user in users.items()})
    placement = choose(
        "placement", "best" if placement is None else str(placement).replace("-", "_"), PLACEMENTS
    )
    room = np.array([cache_bits(user.cache_size or 0.0, sizes) for user in users.values()])
    setting = Setting(system, (*users,), (*system.files,), 0 * room, room, chances_of(system))
    if placement == "best":
        placed = place(_on_the_mean_channel(setting)).caches
    else:
        shares = most_popular(setting) if placement == "most_popular" else uniform(setting)
        placed = as_stretches(setting, shares * (placement != "none"), apart=False)
    return Filled(placement, {n: u.cache or placed[n] for n, u in users.items()})


def _on_the_mean_channel(setting: Setting) -> System:
    """What `place` takes. Where users move or other cells interfere, it has the median channel."""
    system, users = setting.system, setting.system.users.values()
    if len(users) != 2 or len(budgets_of(system)) > 1 or any(u.cache or u.wants[1:] for u in users):
        raise InputError(
            "placement: 'best' is for two users on one transmitter, who each ask for one file and "
            "have no cache of their own. Choose most_popular, uniform or none."
        )
    gains = edge_gains(system)[:, 0]
    if system.network or any(user.disc for user in users):
        steady = system.replace({"channel.fading": "none"})
        gains = np.median(link_of(steady).strengths(draw_gains(steady, 0, 0, 499))[..., 0], axis=0)
    each = zip(setting.users, gains, setting.cache_sizes, setting.popularity, strict=True)
    own = {n: {"alpha": 1 / g, "cache_size": size, "popularity": p} for n, g, size, p in each}
    keys = {"power": budgets_of(system)[0], "mds_overhead": system.mds_overhead}
    return derived(keys | {"files": system.files, "users": own})
