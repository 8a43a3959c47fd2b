"""The objectives that a name selects. Each is loaded when it is asked for, and not by `--help`."""

import copy
import re
from collections.abc import Callable
from functools import cache
from pkgutil import resolve_name
from typing import Any

from noma_cvx.errors import InputError, choose
from noma_cvx.objectives.objective import Objective as Objective

SPLITS = ("free", "sizes")
OBJECTIVES = {
    "time": "delivery_time:DeliveryTime",
    "power": "total_power:TotalPower",
    "profile": "rate_profile:RateProfile",
    "sum-rate": "sum_rate:SumRate",
    "max-min": "max_min:MaxMin",
    "efficiency": "efficiency:Efficiency",
    "proportional-fair": "proportional_fair:ProportionalFair",
}


# A name, an object of the user's own, or a function from a block to a problem.
Asked = str | Objective | Callable[[Any], Any]


def named(
    objective: Asked,
    split: str | None = None,
    *,
    for_study: bool = True,
    on: tuple[Any, Any] | None = None,
) -> Objective:
    """The objective that a user means. A function is first tried `on` a system and its orders."""
    if isinstance(objective, Objective):
        _check(objective)
    elif callable(objective):
        if on is None:
            raise InputError(
                "objective: a problem of your own is for `solve`, `compare`, `simulate`, `batch`, "
                "`sweep` and `pair`. Name a built-in objective here."
            )
        objective = resolve_name(f"{__package__}.own.objective:OwnProblem")(objective, *on)
    else:
        objective = _built_in(choose("objective", objective, OBJECTIVES))()
    assert isinstance(objective, Objective)
    if for_study and not objective.suits_studies:
        raise InputError(f"objective: only `solve` takes {objective.name!r}. Use another here.")
    if split is None or (choose("split", split, SPLITS) == "free") == objective.splits_freely:
        return objective
    if not objective.takes_split:
        reason = (
            "a delivery ends when its last part does, so the sizes are the best split"
            if objective.is_delivery
            else f"the objective {objective.name!r} has no choice of split"
        )
        raise InputError(f"split: {reason}. Leave it out.")
    other = copy.copy(objective)
    vars(other)["other_split"] = choose("split", split, SPLITS)  # it may be frozen
    return other


@cache
def _built_in(name: str) -> type[Objective]:
    return resolve_name(f"{__package__}.{OBJECTIVES[name]}")


def _check(objective: Objective) -> None:
    kind = type(objective)
    for key in ("name", "title", "unit", "sense"):
        if not isinstance(getattr(objective, key, None), str):
            raise InputError(f"objective: {kind.__name__} has no `{key}`. Set it to a string.")
    if objective.sense not in ("min", "max"):
        raise InputError(f"objective: the sense {objective.sense!r} is not 'min' or 'max'.")
    # A name goes into the names of files, and tells a certificate which claim to check.
    name = objective.name
    if not re.fullmatch(r"[\w-]+", name) or (name in OBJECTIVES and kind is not _built_in(name)):
        raise InputError(
            f"objective: {kind.__name__} cannot have the name {name!r}. "
            "Give it one of its own, of letters, digits and hyphens."
        )
