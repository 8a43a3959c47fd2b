"""A problem for `place` in numbers, with the stronger user first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.errors import InputError
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.library import cache_bits, request_weights
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    require_ideal,
    require_one_carrier,
    require_scalar_link,
    require_system,
)
from noma_cvx.system.rule.law import capacity

FITS = 1e-15  # whole files fit a cache that they pass by this share, as 0.1 + 0.2 passes 0.3


@dataclass(frozen=True, eq=False)
class Setting:
    """Times here are in seconds at 1 Hz. Files that nobody asks for are left out."""

    system: System
    users: tuple[str, ...]
    files: tuple[str, ...]
    snrs: Floats
    cache_sizes: Floats  # in bits
    popularity: Floats  # users by files

    @cached_property
    def sizes(self) -> Floats:
        """The bits that a user needs of each file, with the overhead of an MDS code."""
        return np.array([self.system.files[f] for f in self.files]) * (1 + self.system.mds_overhead)

    @cached_property
    def capacities(self) -> Floats:
        """Each user's rate alone."""
        return capacity(self.snrs)


def setting_of(system: System) -> Setting:
    """Refuse what the convex problem does not cover."""
    _require_covered(system)
    snrs = fixed_gains(system)[:, 0] * budgets_of(system)[0]
    names, sizes = list(system.users), list(system.files.values())
    ranked = np.argsort(-snrs, kind="stable")
    users = [system.users[names[k]] for k in ranked]
    zipf = (system.library and system.library.zipf) or 0.0
    weights = np.array([request_weights(u.popularity, zipf, list(system.files)) for u in users])
    popularity = weights / weights.sum(axis=1, keepdims=True)
    asked = popularity.any(axis=0)
    files = tuple(file for file, yes in zip(system.files, asked, strict=True) if yes)
    _require_heard(system, files, snrs)
    return Setting(
        system,
        tuple(names[k] for k in ranked),
        files,
        snrs[ranked],
        np.array([cache_bits(user.cache_size or 0.0, sizes) for user in users]),
        popularity[:, asked],
    )


def _require_covered(system: System) -> None:
    require_system(system)
    covers = "`place` covers two users on one transmitter with one antenna"
    instead = "Give each user wants and cache, and try your own placement with `solve`"
    require_one_carrier(system, "`place`", f"{instead}.")
    if (count := len(system.users)) != 2:
        pairs = ", or place two users at a time" * (count > 2)
        raise InputError(f"users: {covers}, and this problem has {count}. {instead}{pairs}.")
    if (count := len(system.transmitters)) > 1:
        raise InputError(f"transmitters: {covers}, and this problem has {count}. {instead}.")
    require_scalar_link(system, "`place`", f"{instead}.")
    require_ideal(system, "`place`", f"{instead}.")
    for name, user in system.users.items():
        if user.cache_size is None or user.wants:
            raise InputError(
                f"users.{name}.cache_size: `place` fills the caches for random requests. In place "
                'of wants and cache, give each user cache_size = "2 GB" and '
                f"popularity = {{ {next(iter(system.files))} = 0.7, ... }}."
            )
        if user.activity < 1:
            raise InputError(f"users.{name}.activity: in `place`, every user asks. Remove it.")
    if given := [key for key in ("min_rates", "weights") if getattr(system, key)]:
        raise InputError(
            f"{', '.join(given)}: `place` finds the least mean time. Remove it, or add it to a "
            "pair of requests that you take from the result."
        )


def _require_heard(system: System, files: tuple[str, ...], snrs: Floats) -> None:
    for name, sender in system.transmitters.items():
        for file in files:
            if file not in sender.sends:
                raise InputError(f"transmitters.{name}.sends: a user may ask for {file}. Add it.")
    for user, snr in zip(system.users, snrs, strict=True):
        if not snr:
            raise InputError(f"users.{user}: it hears nothing. Give it a gain above zero.")
