"""The keys that a function does not read, so that a sweep over them could change nothing.

Only keys that are certain to be unused are listed. A curve that happens to be flat is an answer.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.objectives.table import OBJECTIVES, named
from noma_cvx.studies.sweeps.grid import Grid, where
from noma_cvx.system.declaration.pinned import refuse_pinned_budget
from noma_cvx.system.declaration.schema import fold
from noma_cvx.system.declaration.system import (
    System,
    antenna_counts,
    is_undecided,
    layout_of,
)

# Each function's objective, unless it is given another. An outage reads what `power` reads.
_OBJECTIVES = {
    **dict.fromkeys(("solve", "compare", "evaluate", "simulate", "certify"), "time"),
    **dict.fromkeys(("min_delivery_time", "pair", "place", "explain"), "time"),
    "min_power": "power",
    "max_rate_profile": "profile",
    "max_min_rate": "max-min",
    "max_sum_rate": "sum-rate",
    "max_energy_efficiency": "efficiency",
    "max_proportional_fair": "proportional-fair",
    "ergodic_rates": "sum-rate",
    "outage": "power",
    "pareto": "max-min",
}
_AT_GIVEN_POWERS = ("evaluate", "outage", "ergodic_rates")
_OVER_FADING = ("simulate", "outage", "ergodic_rates")


def refuse_unused(
    verb: str, options: Mapping[str, Any], system: System, grid: Grid, systems: Sequence[System]
) -> None:
    """Refuse an axis that the function called `verb` cannot feel at any of the `systems`."""
    refuse_pinned_budget(system, grid.points[0])
    rescaled = bool({"snr", "snr_db"} & {*map(fold, grid.points[0])})
    rules = list(_unused(verb, options, systems, rescaled)) if verb in _OBJECTIVES else []
    for keys in grid.keys:
        reasons = [
            next((why for pattern, why in rules if re.fullmatch(pattern, fold(key))), None)
            for key in keys
        ]
        varies = len({where({key: at[key] for key in keys}) for at in grid.points}) > 1
        if varies and all(reasons):
            raise InputError(f"sweep: {', '.join(keys)} can change nothing, as {reasons[0]}")


def _unused(
    verb: str, options: Mapping[str, Any], systems: Sequence[System], rescaled: bool
) -> Iterator[tuple[str, str]]:
    """Patterns of keys, each with its reason and remedy. `rescaled` noise follows the budget."""
    given = options.get("objective")
    given = None if verb == "pair" and given in ("latest", "total", "time") else given
    if options.get("beams") is not None and verb not in _AT_GIVEN_POWERS:
        yield r"fixed_beams(\..+)?", "the option `beams` takes its place. Leave that out."
    if callable(given) or (verb == "pair" and given):  # a problem, or a block, may read any key
        return
    objective = named(given or _OBJECTIVES[verb])
    users = [user for system in systems for user in system.users.values()]
    cached = any(user.cache or user.cache_size is not None for user in users)
    thermal = not all(user.alpha or user.snr or user.noise for user in users)

    if verb not in _AT_GIVEN_POWERS:
        yield (
            r"(powers|beams)(\..+)?",
            "the powers and beams are optimised here. Use `evaluate`, `outage` or `ergodic`."
            + " Or sweep fixed_beams." * any(max(antenna_counts(each)) > 1 for each in systems),
        )
    else:
        for key in ("powers", "beams"):
            if options.get(key) is not None:
                yield rf"{key}(\..+)?", f"the option `{key}` takes its place. Leave that out."
        powers = options.get("powers")
        powers = [dict(s.powers) for s in systems] if powers is None else [powers]
        values = [v for p in powers for v in (p.values() if isinstance(p, Mapping) else [p])]
        watts = values and not any("%" in str(value) for value in values)
        optimum = verb == "evaluate" and options.get("gap", True)
        if watts and not (optimum or rescaled or any(user.snr for user in users)):
            yield (
                r"(transmitters\..+\.)?power",
                'the given powers are in watts. Write them as shares of the budget, such as "20%", '
                'or sweep "snr".',
            )
    if verb in _OVER_FADING:
        yield r"users\..+\.outage", "only a design reads an outage target. Sweep it in `solve`."
    elif not any(user.outage for user in users):
        yield (
            r"channel\.(fading|shadowing|rician_k|nakagami_m|ranked)",
            "this uses the mean channel. Use `simulate`, `outage` or `ergodic`, or give the users "
            "outage targets.",
        )
    if verb == "ergodic_rates":
        yield r"min_rates(\..+)?", "an ergodic rate has no target. Use `outage` or `simulate`."
    if not cached:
        yield "cic_residual", "no user has a cache. Give one a cache."
    if not thermal:
        yield (
            "noise_density|noise_figure",
            'every user has its own alpha, snr or noise. Sweep those, or "snr".',
        )
    if not any(user.distance or user.disc or user.nearest for user in users):
        yield (
            r"channel\.(model|frequency|min_distance|exponent|reference_distance|reference_loss)",
            "no user has a distance or a disc. Give the users one of those as their channel.",
        )
        if all(user.path_loss is None for user in users):
            yield r"channel\.gain", 'no user has a path loss to add it to. Sweep "snr".'
    if objective.name not in OBJECTIVES:  # a user's own may read any of the other keys
        return
    if objective.name != "efficiency" or verb == "ergodic_rates":
        yield (
            "circuit_power|amplifier_efficiency",
            "only the energy efficiency reads it. Solve for the objective 'efficiency'.",
        )
    if objective.reads not in ("weights", "prices"):
        yield (
            r"weights(\..+)?",
            "only the objectives 'profile', 'sum-rate', 'efficiency' and 'proportional-fair' read "
            "weights. Use one.",
        )
    in_bits = objective.name in ("time", "efficiency") and verb != "ergodic_rates"
    if not (in_bits or thermal) and _same_min_rates(systems):
        yield (
            "bandwidth",
            "the rates are per hertz, and the noise is fixed. Give the users a gain, a path loss "
            "or a distance, and a noise_density.",
        )
    if not (objective.is_delivery or cached) and _files_are_apart(systems):
        yield (
            r"files\..+|mds_overhead",
            "without caches only a delivery time reads the sizes. Sweep min_rates or weights.",
        )


def _same_min_rates(systems: Sequence[System]) -> bool:
    """In bit/s/Hz."""
    return len({system.min_rates for system in systems}) == 1


def _files_are_apart(systems: Sequence[System]) -> bool:
    """Whether every file is sent on a codeword of its own, and no user wants two."""
    return all(
        not is_undecided(system)
        and len(layout_of(system).parts) == len(system.files)
        and not system.codewords
        and all(len(user.wants) <= 1 for user in system.users.values())
        for system in systems
    )
