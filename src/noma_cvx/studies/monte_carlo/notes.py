"""What a run tells its reader beside the figures."""

import math
from collections.abc import Sequence

from noma_cvx.objectives.table import Objective
from noma_cvx.solvers.task import LOCAL
from noma_cvx.studies.monte_carlo.result import SweepPoint
from noma_cvx.studies.monte_carlo.run import Run

_NO_MEAN = (
    "* The true mean does not exist: it is infinite under deep fades, or where a draw can be "
    "infeasible. The sample mean is shown, but it will not settle with more draws. "
    "Quote the median."
)
_NO_INTERVAL = (
    "Where a mean has no confidence interval, its distribution is too skewed for this number of "
    "draws. Use more draws, or quote the median."
)
_OWN_MEAN = (
    "If your objective grows like one over a rate or a gain, as a delay does, then its true mean "
    "is infinite under Rayleigh fading. Quote the median in that case."
)
_REQUESTS = "Each draw has its own requests, whose files the orders call A, B and so on."
_STEADY = "It minimises a mean time, and 'most_popular' can have a shorter median."
_OWN_POWERS = (
    "The powers are optimised for each draw, so [powers] is not used. To keep those powers fixed "
    "over the fading, use `outage` or `ergodic`."
)


def curve_label(run: Run, scheme: str) -> str:
    """Papers often fix a baseline's powers or slots. Ours are not fixed, and must say so."""
    baseline = scheme not in ("best", "capacity")
    each = (study.label(scheme, local=run.settings.local) for study in run.studies)
    label = " or ".join(dict.fromkeys(each))  # a sweep of the carriers turns OMA into OFDMA
    if scheme == "random_phases":
        return label  # its powers are optimised, but those words would seem to be of the phases
    return (
        label
        + (" for each draw" if label.endswith(LOCAL) else ", optimised for each draw") * baseline
    )


def message_for(points: Sequence[SweepPoint], run: Run) -> str:
    """How to read the means."""
    study = run.studies[0]
    objective, every = study.objective, [s for point in points for s in point.schemes.values()]
    notes = [objective.demand(study.system).message, _OWN_POWERS * bool(study.system.powers)]
    for requests in run.requests[:1]:
        placement = requests.filled.placement
        idle = "is left out" if requests.skips_idle else "has the value zero"
        notes += [_REQUESTS, f"A draw with nothing to send {idle}."]
        notes += [f"The caches have the placement {placement!r}." * bool(placement)]
        notes += [_STEADY * (placement == "best")]
    if objective.is_delivery and not all(s.mean_exists for s in every):
        notes.append(_NO_MEAN)
    if objective.name == "problem" and objective.sense == "min":
        notes.append(_OWN_MEAN)
    if any(s.mean_exists and math.isnan(s.mean_interval[0]) for s in every):
        notes.append(_NO_INTERVAL)
    return " ".join(filter(None, notes))


def troubles(points: Sequence[SweepPoint], draws: int, objective: Objective) -> list[str]:
    """The draws that have no optimal answer, and how they count."""
    notes = []
    unmet = "an infinite " + {"s": "delivery time", "W": "power"}.get(objective.unit, "value")
    if objective.sense == "max":
        unmet = "minus infinity" if objective.least else "a value of zero"
    effects = {
        "failed": "failed to solve, so they are left out for every scheme, and the intervals allow "
        "for any value there",
        "stopped": "stopped short of the tolerance, so the statistics use the best value found, "
        "and the intervals reach to the proven bounds",
        "infeasible": "cannot meet the minimum rates or constraints, so the statistics give them "
        + unmet,
    }
    for name in points[0].schemes:
        for kind, effect in effects.items():
            if count := sum(getattr(point.schemes[name], kind) for point in points):
                notes.append(f"{name}: {count:,} of {draws * len(points):,} draws {effect}.")
    return notes
