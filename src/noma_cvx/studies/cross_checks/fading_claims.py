"""Whether a claimed outage or ergodic rate is better than the truth, worse, or right."""

import math
from collections.abc import Mapping
from typing import Any

from noma_cvx.errors import brief, suggest
from noma_cvx.studies.cross_checks.claims import BrokenFormula, number_in
from noma_cvx.studies.cross_checks.judging import UNDECIDED, Judgement
from noma_cvx.studies.fading.margins import Margins
from noma_cvx.studies.fading.result import Ergodic, Outage
from noma_cvx.studies.fading.sampling import unit_gains
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.allocation import one_allocation

_ROUNDING = 1e-14  # what a formula's 1 - exp(-x) loses, in absolute terms
_WIDER = 3.0  # times a 95% interval: about six deviations, as one run judges hundreds of figures


def judge_figures(
    said: Any, truth: Outage | Ergodic, system: System, orders: Orders, tolerance: float
) -> Judgement:
    """The gravest verdict on any of the figures that a formula returned."""
    series = {s.key: s for reading in truth._readings().values() for s in reading.series}
    found = []
    for key, claimed in _figures(said, list(system.users), series).items():
        true = series[key].value
        low, high = (true, true) if truth.method == "exact" else truth.intervals[key]
        low, high = true - _WIDER * (true - low), true + _WIDER * (high - true)
        room = tolerance * true + _ROUNDING * isinstance(truth, Outage)
        error = abs(claimed / true - 1) if true else abs(claimed)
        if max(claimed - low, high - claimed) <= room:
            found.append(Judgement("agrees", "", min(error, tolerance)))
        elif not (claimed < low - room or claimed > high + room):
            found.append(UNDECIDED)
        else:
            better = (claimed < true) == isinstance(truth, Outage)
            reason = (
                f"it claims {claimed:.6g} for {key}, and the {truth.method} figure is {true:.6g} "
                f"({error:.3%} apart){_cause(key, claimed, truth, system, orders, tolerance)}"
            )
            verdict = "unachievable" if better else "suboptimal"
            found.append(Judgement(verdict, reason, error, claimed, true))
    ranks = ("agrees", "undecided", "suboptimal", "unachievable")
    return max(
        found, key=lambda j: (ranks.index(j.verdict), j.error), default=Judgement("not claimed")
    )


def _figures(said: Any, users: list[str], known: Mapping[str, object]) -> dict[str, float]:
    """The claims under the result's own keys. A bare name is a user's."""
    if not isinstance(said, Mapping):
        said = list(said) if getattr(said, "ndim", isinstance(said, list | tuple)) else [said]
        if len(said) != len(users):
            raise BrokenFormula(
                f"the formula returned {len(said)} number(s) for {len(users)} users. Say whose "
                f"they are, as in {{{users[0]!r}: ...}}"
            )
        said = dict(zip(users, said, strict=True))
    figures: dict[str, Any] = {}
    for field, given in said.items():
        if isinstance(given, Mapping):
            figures |= {f"{field}.{name}": figure for name, figure in given.items()}
        else:
            figures[f"users.{field}" if field in users else brief(field)] = given
    for key in figures.keys() - known.keys():
        raise BrokenFormula(f"the formula returned {key!r}. {suggest(key, [*users, *known])}")
    shape = "Return a number for each figure."
    return {key: number_in(key, x, shape) for key, x in figures.items() if x is not None}


def _cause(
    key: str,
    claimed: float,
    truth: Outage | Ergodic,
    system: System,
    orders: Orders,
    tolerance: float,
) -> str:
    field, _, user = key.partition(".")
    if field != "users" or truth.method != "exact":
        return ""
    if isinstance(truth, Ergodic):
        own = math.isclose(claimed, truth.own_link[user], rel_tol=tolerance)
        return "; that is the rate of its own link, which another decoder cannot follow" * own
    if not truth.order or not truth.order[user]:
        return ""
    margins = Margins(system, orders, one_allocation(system, None))
    _, row, never = margins.bottleneck(list(system.users).index(user), unit_gains(system))
    return f"; {never}" if never else f"; the step that sets it is {row.label}"
