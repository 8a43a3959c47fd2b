"""Resuming a run that version 0.1 began, unless its numbers mean something else than today's."""

import json
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.monte_carlo.store import MANIFEST
from noma_cvx.system.declaration.names import find, listed
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.access import uncancelled
from noma_cvx.system.orders.axes import tied_by_size
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import SETS, as_declared, order_set


def earlier_run(folder: Path) -> dict[str, Any]:
    """What the folder is a run of, if version 0.1 began it. Otherwise it is empty."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        saved = json.loads((folder / MANIFEST).read_text("utf-8"))
        if saved["versions"]["noma-cvx"].startswith("0.1."):
            return saved["run"] | {"schemes": tuple(map(str, saved["run"]["schemes"]))}
    return {}


def schemes_as_begun(begun: dict[str, Any], usual: tuple[str, ...]) -> tuple[str, ...]:
    """The run's own, as more of the usual schemes may apply now."""
    return begun["schemes"] if begun and {"best"} <= {*begun["schemes"]} <= {*usual} else usual


def sweep_as_begun(begun: dict[str, Any], points: list[Any], systems: list[System]) -> list[Any]:
    """The run's own spelling of the same points, as a doubtful one must be mended to resume."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        if all(
            old.keys() == new.keys()
            and each == each.replace({key: old[key] for key in old if old[key] != new[key]})
            for old, new, each in zip(begun["sweep"], points, systems, strict=True)
        ):
            return begun["sweep"]
    return points


def refuse_changed_meanings(
    folder: object, contests: Iterable[Schemes], schemes: Collection[str]
) -> None:
    """Refuse to add draws to those that were computed under another meaning."""
    if reasons := dict.fromkeys(why for each in contests for why in _changes(each, schemes)):
        raise InputError(
            f"{folder}: version 0.1 began this run, and its draws cannot be mixed with new ones: "
            f"{'; '.join(reasons)}. Choose another folder. `nc.load_result` still opens this one."
        )


def _changes(contest: Schemes, schemes: Collection[str]) -> list[str]:
    system, objective, layout = contest.system, contest.objective, layout_of(contest.plain)
    orders = [contest.orders] if isinstance(contest.orders, Order) else contest.orders
    given = [getattr(word, "name", word) for word in listed(orders, system.orders)]
    named = {word.strip().casefold() for word in (*given, *schemes) if isinstance(word, str)}
    declared = {name for name in named if find(name, system.orders)}
    ran, residual = named - declared, bool(system.sic_residual)
    joined = uncancelled(system.replace(sic_residual=0)).sic_residual == 1
    by_size = (objective.other_split or objective.usual_split) == "sizes"
    priced = by_size and objective.reads == "prices"
    audiences = len(tied_by_size(layout)) > len({part.file for part in layout.parts})
    fair = by_size and objective.name == "max-min" and objective.demand(system).program
    by_part = len(layout.parts) > len(tied_by_size(layout)) or "noma_no_cache" in schemes
    by_part &= any(rate and not find(name, system.files) for name, rate in system.min_rates.items())
    several = any(len(user.wants) > 1 for user in system.users.values()) or audiences
    noma = "noma" in schemes or "noma_no_cache" in schemes
    users, whole = len(layout.users), objective.is_delivery
    searched = order_set(*as_declared(system, contest.orders), most=0)
    applies = {
        "with a residual, the default search now covers conventional NOMA": searched.noma,
        "a declared order now wins over a set of its name": declared & {*SETS},
        "'rsma' now pays the residual": "rsma" in ran and residual and len(layout.transmitters) > 1,
        "'sc-sic' now pays the residual": "sc-sic" in ran and residual and joined and users > 1,
        "'sdma' no longer decodes several transmitters jointly": "sdma" in ran and joined,
        "the sizes no longer tie different files or audiences": fair or (priced and audiences),
        "NOMA now meets each part's minimum rate": noma and by_part and (whole or priced),
        "NOMA without caches now has the overhead": "noma_no_cache" in schemes
        and system.mds_overhead,
        "NOMA on beams now decodes files one by one": noma and layout.link.has_vectors and several,
    }
    return [reason for reason, holds in applies.items() if holds]
