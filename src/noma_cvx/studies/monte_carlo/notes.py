"""What a run tells its reader beside the figures."""

import math
from collections.abc import Sequence

from noma_cvx.objectives.table import Objective
from noma_cvx.studies.baselines.schemes import Contest
from noma_cvx.studies.monte_carlo.simulation import SweepPoint

_NO_MEAN = (
    "* The true mean does not exist: it is infinite under deep fades, or where a draw can be "
    "infeasible. The sample mean is shown, but it will not settle with more draws. "
    "Quote the median."
)
_NO_INTERVAL = "A mean without an interval has too few draws for the skew of its distribution."
_OWN_POWERS = (
    "The powers are optimised for each draw. For those in [powers], use `outage` or `ergodic`."
)


def curve_label(contest: Contest, scheme: str) -> str:
    """Papers often fix a baseline's powers or slots. Ours are not fixed, and must say so."""
    baseline = scheme not in ("best", "capacity")
    return contest.label(scheme) + (", optimised for each draw" if baseline else "")


def message_for(points: Sequence[SweepPoint], contest: Contest) -> str:
    """How to read the means."""
    objective, every = contest.objective, [s for point in points for s in point.schemes.values()]
    notes = [objective.demand(contest.system).message, _OWN_POWERS * bool(contest.system.powers)]
    if objective.is_delivery and not all(s.mean_exists for s in every):
        notes.append(_NO_MEAN)
    if any(s.mean_exists and math.isnan(s.mean_interval[0]) for s in every):
        notes.append(_NO_INTERVAL)
    return " ".join(filter(None, notes))


def troubles(points: Sequence[SweepPoint], draws: int, objective: Objective) -> list[str]:
    """The draws that have no optimal answer, and how they count."""
    notes, unmet = [], "endless" if objective.is_delivery else "infinite"
    unmet = unmet if objective.sense == "min" else "zero"
    for name in points[0].schemes:
        for kind, effect in (
            ("failed", "failed, and are left out"),
            ("stopped", "stopped short of the tolerance, and count with the best value found"),
            ("infeasible", f"cannot meet the minimum rates or constraints, and count as {unmet}"),
        ):
            if count := sum(getattr(point.schemes[name], kind) for point in points):
                notes.append(f"{name}: {count:,} of {draws * len(points):,} draws {effect}.")
    return notes
