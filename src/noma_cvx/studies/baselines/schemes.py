"""The schemes that the best order is measured against, on any number of channels."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize.elementwise import find_root

from noma_cvx.engines.task import Ray
from noma_cvx.errors import InputError, choose
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.orders.catalogue import require_two_user_form
from noma_cvx.model.orders.sets import Orders, order_set
from noma_cvx.model.system import System, budgets_of, layout_of
from noma_cvx.objectives.results import Results
from noma_cvx.objectives.solving import solve_many
from noma_cvx.objectives.table import delivery_time
from noma_cvx.proofs.converses import converse_power, is_two_user_capacity
from noma_cvx.search.planning import Plan
from noma_cvx.search.settings import Settings
from noma_cvx.studies.baselines.conventional import plain_noma

SCHEMES = {
    "best": "Best order",
    "paper": "Paper's orders",
    "capacity": "Capacity",
    "noma": "NOMA",
    "noma_no_cache": "NOMA, no cache",
    "oma": "OMA",
    "oma_as_printed": "OMA as printed",
}


@dataclass(frozen=True, eq=False)
class Deliveries:
    """Seconds and joules for each channel: infinite where infeasible, NaN where it failed."""

    time: Floats
    energy: Floats
    results: Results | None = None  # None for a closed form


def declaration(scheme: str, system: System, orders: Orders) -> tuple[System, Orders] | None:
    """The system and orders of a scheme that the solver runs, or None for a closed form."""
    if scheme in ("noma", "noma_no_cache"):
        return plain_noma(system, cache=scheme == "noma"), None
    return {"best": (system, orders), "paper": (system, "paper")}.get(scheme)


def require_applicable(scheme: str, system: System, orders: Orders) -> None:
    """Refuse a scheme where it has no meaning, and name one that has."""
    if declared := declaration(scheme, system, orders):
        order_set(*declared, most=0)
    elif scheme == "capacity" and not is_two_user_capacity(layout_of(system)):
        raise InputError(
            "The capacity bound applies to two users on one transmitter. "
            "Here the orders 'joint' give the best that superposition achieves."
        )
    elif scheme == "oma_as_printed":
        require_two_user_form(system, "The paper's OMA time", "Use 'oma'.")
        if any(system.min_rates.values()):
            raise InputError("The paper's OMA time has no minimum rates. Use 'oma'.")


def applicable(
    system: System, orders: Orders, schemes: Iterable[str] | None = None
) -> tuple[list[str], dict[str, str]]:
    """The schemes to run, "best" first, and why each other does not apply.

    One that was asked for by name must apply.
    """
    asked = [schemes] if isinstance(schemes, str) else schemes
    names = SCHEMES if asked is None else {"best", *(choose("schemes", s, SCHEMES) for s in asked)}
    reasons = {}
    for scheme in (scheme for scheme in SCHEMES if scheme in names):
        try:
            require_applicable(scheme, system, orders)
        except InputError as error:
            if asked is not None or scheme == "best":
                raise
            reasons[scheme] = str(error)
    return [scheme for scheme in SCHEMES if scheme in names and scheme not in reasons], reasons


def deliver(
    scheme: str, system: System, orders: Orders, gains: Floats, settings: Settings, *, many: bool
) -> Deliveries:
    """One scheme on each channel of `gains`, problems by users by transmitters."""
    if declared := declaration(scheme, system, orders):
        plan = Plan.make(*declared, settings, many=many)
        results = solve_many(plan, delivery_time(declared[0]), gains)
        assert results.energy is not None
        never = results.status == "infeasible"
        time, energy = np.where(never, np.inf, [results.value, results.energy])
        return Deliveries(time, energy, results)
    if not layout_of(system).parts:
        return Deliveries(np.zeros(len(gains)), np.zeros(len(gains)))
    objective, budgets = delivery_time(system), budgets_of(system)
    if scheme == "capacity":
        time = objective.value(capacity_scale(system, gains, objective.ray))
        return Deliveries(time, time * budgets[0])
    scale, shares = time_division(system, gains, objective.ray)
    time = objective.value(scale)
    watts = shares @ budgets[_sender_of_part(system)]
    like_for_like = Deliveries(time, time * watts)
    if scheme == "oma":
        return like_for_like
    # The paper adds the two users' times, μ_i / τ + μ_j / (1 - τ), and minimises that sum.
    printed = np.sqrt(time[:, None] * shares @ layout_of(system).wanted.T).sum(axis=1) ** 2
    return replace(like_for_like, time=printed, energy=printed * watts)


def capacity_scale(system: System, gains: Floats, ray: Ray) -> Floats:
    """How far along the ray the two-user capacity region reaches. Zero if it misses the floor."""
    layout, budget = layout_of(system), budgets_of(system)[0]
    alone = np.log1p(gains[:, :, 0] * budget) / np.log(2)
    most = 1 / (np.atleast_2d(ray.direction) @ layout.wanted.T / alone).max(axis=1)
    alphas = np.broadcast_to(1 / gains[:, :, 0], (len(most), 2))

    def excess(scale: Floats, rows: Ints) -> Floats:
        power = converse_power(layout, alphas[rows], ray[rows].at(scale))
        quiet = alphas[rows].max(axis=1)  # on this scale the power is nearly linear in the rate
        return np.log1p(np.minimum(power, 1e200) / quiet) / np.log1p(budget / quiet) - 1

    return _root(excess, most)


def time_division(system: System, gains: Floats, ray: Ray) -> tuple[Floats, Floats]:
    """OMA: one part at a time, at its transmitter's full power, to all who want it.

    Return how far along the ray it reaches, and each part's share of the time.
    """
    speed = speeds_alone(system, gains)
    scale = 1 / (ray.direction / speed).sum(axis=-1)
    if ray.floor.any():
        speeds = np.broadcast_to(speed, (len(scale), speed.shape[1]))

        def excess(scale: Floats, rows: Ints) -> Floats:
            return (ray[rows].at(scale) / speeds[rows]).sum(axis=-1) - 1

        scale = _root(excess, scale)
    return scale, ray.at(scale) / speed


def speeds_alone(system: System, gains: Floats) -> Floats:
    """Problems by parts: the rate at which a part, sent alone, reaches all who want it."""
    snr = (gains * budgets_of(system))[:, :, _sender_of_part(system)]
    return np.log1p(np.where(layout_of(system).wanted > 0, snr, np.inf).min(axis=1)) / np.log(2)


def _sender_of_part(system: System) -> list[int]:
    layout = layout_of(system)
    sender = {
        p.name: int(layout.senders[k]) for k, c in enumerate(layout.codewords) for p in c.parts
    }
    return [sender[name] for name in layout.part_names]


def _root(excess: Callable[[Floats, Ints], Floats], most: Floats) -> Floats:
    """Where each rising `excess` crosses zero, below `most`: zero if it starts above."""
    start, rows = np.zeros(len(most)), np.arange(len(most))
    found = find_root(
        lambda scale, at: excess(scale, at.astype(np.int64)),  # it passes those still unsolved
        (start, most * (1 + 1e-9)),
        args=(rows,),
        tolerances={"xrtol": 1e-14},
    )
    return np.where(excess(start, rows) > 0, 0.0, np.where(found.success, found.x, np.nan))
