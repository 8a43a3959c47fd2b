"""Seeded random problems for the differential benchmark. A family and a seed fix each one."""

import math
import random
from typing import NamedTuple

import noma_cvx as nc
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.objectives.table import named
from noma_cvx.system.declaration.system import budgets_of, derived, layout_of
from noma_cvx.system.orders.catalogue import has_two_user_form
from noma_cvx.system.orders.order import show_step
from noma_cvx.system.orders.sets import count_orders

FAMILIES = {
    "general": "any declaration, from -300 to 300 dB",
    "joint": "joint steps on two transmitters, from 0 to 290 dB",
    "sets": "as general, but always over `all` or `joint`",
}
OBJECTIVES = ("time", "profile", "power", "max-min")
MOST_ORDERS = {"general": 40, "joint": 40, "sets": 1000}  # in a built-in set


class Drawn(NamedTuple):
    system: nc.System
    orders: str | list[nc.Order]
    objective: str


def draw(family, seed):
    rng = random.Random(f"{family} {seed}")
    while True:
        keys = links(rng, family)
        system = derived(keys)  # the extremes are meant
        objective = rng.choice(OBJECTIVES)
        if more := demands(rng, system, objective) | grouping(rng, layout_of(system)):
            system = derived(keys | more)
        if objective == "max-min" and named(objective).demand(system).program:
            objective = "time"  # free rates have no certificate
        if orders := some_orders(rng, family, system):
            return Drawn(system, orders, objective)


def decades(rng, low, high):
    return 10 ** rng.uniform(low, high)


def links(rng, family):
    """Transmitters, files, users and their channels."""
    senders = "stu"[: 2 if family == "joint" else rng.choice([1, 1, 1, 2, 2, 3])]
    names = "ijk"[: rng.choice([1, 2, 2, 2, 3, 3])]
    count = max(len(senders), len(names) if rng.random() < 0.7 else rng.randint(1, 3))
    sender = {file: senders[k % len(senders)] for k, file in enumerate("ABC"[:count])}
    files, size = list(sender), decades(rng, 0, 9)
    budgets = {t: decades(rng, -3, 3) if rng.random() < 0.7 else 1.0 for t in senders}
    snr, cached = snr_law(rng, family), rng.random() < 0.4
    shares = [rng.random()]
    users = {}
    for k, name in enumerate(names):
        wants = set(files[k :: len(names)])
        if not wants or rng.random() < 0.15:
            wants.add(rng.choice(files))
        heard = [t for t in senders if t in map(sender.get, wants) or rng.random() < 0.93]
        noise = decades(rng, -15, 0)
        gain = {t: snr() * noise / budgets[t] for t in heard}
        users[name] = {"wants": sorted(wants), "noise": noise, "gain": gain}
        if cached:
            users[name]["cache"] = {f: cache_share(rng, shares) for f in files}
    return {
        "transmitters": {
            t: {"power": budgets[t], "sends": [f for f in files if sender[f] == t]} for t in senders
        },
        "files": {f: size * decades(rng, -12 if rng.random() < 0.2 else -1, 0) for f in files},
        "users": users,
        "bandwidth": decades(rng, 0, 8),
        "sic_residual": residual(rng),
        "cic_residual": residual(rng) if cached else 0.0,
    }


def snr_law(rng, family):
    """Draws one problem's links: equal, nearly equal, near each other, or unrelated."""
    low, high = (0, 290) if family == "joint" else (-299.99, 299.99)
    everyday = family != "joint" and rng.random() < 0.35
    centre = rng.uniform(-20, 60) if everyday else rng.uniform(low, high)
    spread = rng.choice([0, decades(rng, -14, -2), decades(rng, -14, -2), 10, 10, 30, 30, 100])
    unrelated = rng.random() < (0.5 if family == "joint" else 0.1)

    def snr():
        db = rng.uniform(low, high) if unrelated else centre + rng.uniform(-spread, spread)
        return 10 ** (min(max(db, low), high) / 10)

    return snr


def cache_share(rng, earlier):
    """A share at or beside an earlier one, or beside an end, leaves no part or a sliver."""
    sliver = decades(rng, -14, -3)
    beside = min(rng.choice(earlier) + rng.choice([0, sliver]), 1.0)
    share = rng.choices([0.0, rng.random(), 1.0, sliver, 1 - sliver, beside], [8, 8, 1, 1, 1, 2])[0]
    earlier.append(share)
    return share


def residual(rng):
    kinds = [0.0, decades(rng, -4, -0.5), decades(rng, -30, -4), 1.0]
    return rng.choices(kinds, [60, 27, 12, 1])[0]


def demands(rng, system, objective):
    """Minimum rates, from negligible to out of reach, and weights."""
    layout, keys = layout_of(system), {}
    snrs = fixed_gains(system) * budgets_of(system)
    if objective == "power" or rng.random() < 0.35:
        keys["min_rates"] = {} if layout.parts else {"A": 1.0}
        for codeword, t in zip(layout.codewords, layout.senders, strict=True):
            (part,) = codeword.parts
            weakest = min(snrs[layout.users.index(user), t] for user in part.wanted_by)
            alone = math.log1p(weakest) / math.log(2)
            if not keys["min_rates"] or rng.random() < 0.6:
                share = decades(rng, -9 if rng.random() < 0.15 else -2, 0.1) / len(layout.parts)
                keys["min_rates"][part.name] = share * (
                    alone if rng.random() < 0.6 else min(alone, 2)
                )
    if objective == "profile" and layout.parts and rng.random() < 0.7:
        least = -9 if rng.random() < 0.2 else -1
        chosen = [n for n in layout.part_names if rng.random() < 0.85] or layout.part_names
        keys["weights"] = {name: decades(rng, least, 1) for name in chosen}
    return keys


def grouping(rng, layout):
    """Sometimes, one codeword for several parts of one transmitter."""
    sender = rng.choice(layout.transmitters)
    parts = [c.name for c in layout.codewords if c.transmitter == sender]
    if len(parts) < 2 or rng.random() < 0.7:
        return {}
    return {"codewords": {"M": rng.sample(parts, rng.randint(2, min(len(parts), 4)))}}


def some_orders(rng, family, system):
    """A few orders, or the name of a set. None if the problem does not suit its family."""
    layout = layout_of(system)
    if family == "sets" or rng.random() < 0.08:
        name = "joint" if family == "joint" else rng.choice(["all", "joint"])
        fits = count_orders(layout, name == "joint") <= MOST_ORDERS[family]
        if fits and (family != "joint" or count_orders(layout, True) > count_orders(layout, False)):
            return name
        if family == "sets":
            return None
    if has_two_user_form(system) and not system.codewords and rng.random() < 0.1:
        return rng.choice(["paper", "regions"])
    joining = 0.6 if family == "joint" else rng.choice([0, 0.3, 0.6])
    orders = [an_order(rng, system, joining) for _ in range(rng.choice([1, 1, 1, 2, 2, 3]))]
    has_joint = any("(" in chain for order in orders for chain in order.values())
    return orders if has_joint or family != "joint" else None


def an_order(rng, system, joining):
    layout, chains = layout_of(system), {}
    cancelling = rng.choice([0.2, 0.6, 0.9])
    for user in layout.users:
        wanted = [c.name for c in layout.codewords if c.wanted_by(user)]
        others = [c.name for c in layout.codewords if not (c.wanted_by(user) or c.known_by(user))]
        decoded = wanted + [name for name in others if rng.random() < cancelling]
        rng.shuffle(decoded)
        steps = []
        for name in decoded:
            if steps and len(steps[-1]) < 4 and rng.random() < joining:
                steps[-1].append(name)
            else:
                steps.append([name])
        # A declared chain may go on past what its user wants, but few do.
        while steps and not set(steps[-1]) & set(wanted) and rng.random() < 0.95:
            steps.pop()
        chains[user] = " -> ".join(map(show_step, steps))
    count = rng.choice([1, 1, 2]) if layout.parts and rng.random() < 0.15 else 0
    return nc.Order(chains, constraints=[t for _ in range(count) for t in constraint(rng, system)])


def constraint(rng, system):
    """A cap, a floor, a ratio, an equation or a gap of alphas."""
    layout = layout_of(system)
    k = rng.randrange(len(layout.codewords))
    x, y = layout.codeword_names[k], rng.choice(layout.codeword_names)
    watts = float(budgets_of(system)[layout.senders[k]]) * decades(rng, rng.choice([-1, -8]), 0)
    ratio = decades(rng, -2, 2)
    kinds = [
        [f"{x} <= {watts!r}"],
        [f"{x} + {y} <= {watts!r}"],
        [f"{x} >= {watts / 2!r}"],
        [f"{x} >= {ratio!r} * {y}"],
        [f"{x} >= {ratio!r} * {y}", f"{x} <= {ratio!r} * {y}"],
    ]
    if len(layout.transmitters) == 1:
        first, second = rng.choice(layout.users), rng.choice(layout.users)
        kinds.append([f"{x} - {y} {rng.choice(['<=', '>='])} alpha_{first} - alpha_{second}"])
    return rng.choice(kinds)
