"""The baselines that need no search: where each applies, and its value on many channels."""

import numpy as np

from noma_cvx.checks.converses import capacity_for
from noma_cvx.errors import InputError
from noma_cvx.links.fixed_beams import FixedBeams
from noma_cvx.links.receive_antennas import ReceiveAntennas
from noma_cvx.objectives.objective import Objective
from noma_cvx.studies.baselines.coded_multicast import CodedMulticast
from noma_cvx.studies.baselines.time_division import TimeDivision, require_any_length
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    layout_of,
    link_of,
    require_ideal,
)
from noma_cvx.system.orders.catalogue import require_two_user_form
from noma_cvx.system.rule.demands import AlongRay, Posed

Figures = tuple[Floats, Floats | None]  # the values, and the joules of a delivery


def require_capacity(system: System, objective: Objective) -> None:
    """Refuse a problem whose capacity is not known."""
    if system.surface or isinstance(link_of(system), FixedBeams | ReceiveAntennas):
        raise InputError(f"{link_of(system).key}: capacity is not known with this. Leave it out.")
    if not (region := capacity_for(layout_of(system), budgets_of(system))):
        require_ideal(system, "capacity", "Leave it out.")
        raise InputError(
            "The capacity bound applies to two users on one transmitter with one antenna. "
            "Dirty-paper capacity applies to one transmitter, with no caches or shared files. "
            "Here the orders 'joint' give the best that superposition achieves."
        )
    if not (isinstance(demand := objective.demand(system), Posed) or region.solves(demand)):
        raise InputError(
            f"Capacity has no closed form for {objective.name!r} with these caches, "
            "minimum rates and split. Leave it out."
        )


def capacity(system: System, objective: Objective, gains: Gains) -> Figures:
    """The best of any code."""
    demand, budgets = objective.demand(system), budgets_of(system)
    region = capacity_for(layout_of(system), budgets)
    assert region is not None
    met = ~region.rules_out(gains, demand.min_rates)
    value = np.full(len(gains), objective.worst)
    if met.any():
        value[met] = region.optimum(gains[met], demand)
    return value, value * budgets[0] if objective.is_delivery else None


def oma(system: System, objective: Objective, gains: Gains) -> Figures:
    """Time division."""
    slots = TimeDivision(system, gains)
    value, rates = _optimum(slots, system, objective)
    return value, None if rates is None else _joules(value, slots.times(rates) @ slots.budgets)


def require_oma_as_printed(system: System, objective: Objective) -> None:
    """Refuse a problem that the paper's formula does not cover."""
    require_delivery("oma_as_printed", objective)
    require_two_user_form(system, "The paper's OMA time", "Use 'oma'.")
    require_any_length(system, "the paper's OMA time")
    if any(system.min_rates.values()):
        raise InputError("The paper's OMA time has no minimum rates. Use 'oma'.")


def oma_as_printed(system: System, objective: Objective, gains: Gains) -> Figures:
    """The paper adds the two users' times, μ_i / τ + μ_j / (1 - τ), and minimises that sum."""
    slots = TimeDivision(system, gains)
    value, rates = _optimum(slots, system, objective)
    assert rates is not None
    shares = rates / slots.speeds
    stretch = np.sqrt(shares @ layout_of(system).wanted.T).sum(axis=1) ** 2
    value = value * np.where(np.isinf(value), 1, stretch)
    return value, _joules(value, shares @ slots.budgets)


def coded_multicast(system: System, objective: Objective, gains: Gains) -> Figures:
    """Time division, with an XOR of what each user holds for the other."""
    slots = CodedMulticast(system, gains)
    value, rates = _optimum(slots, system, objective)
    return value, None if rates is None else value * slots.busy(rates) * budgets_of(system)[0]


def require_delivery(scheme: str, objective: Objective) -> None:
    """Refuse a variant that depends on the files' sizes, and name the scheme that it varies."""
    if not objective.is_delivery:
        plain = scheme.partition("_")[0]
        raise InputError(f"The scheme {scheme!r} is for the delivery time alone. Use {plain!r}.")


def _joules(seconds: Floats, watts: Floats) -> Floats:
    """A delivery that never ends has no finite energy, even if it sends nothing."""
    return seconds * np.where(np.isinf(seconds), 1, watts)


def _optimum(
    slots: TimeDivision | CodedMulticast, system: System, objective: Objective
) -> tuple[Floats, Floats | None]:
    """The values, and the rates of a delivery."""
    demand = objective.demand(system)
    value = np.where(slots.meets(demand.min_rates), slots.optimum(demand), objective.worst)
    if not objective.is_delivery:
        return value, None
    assert isinstance(demand, AlongRay)
    return value, demand.rates(demand.raw(value))
