"""Each built-in objective as a user would write it, on random systems that mix the features."""

import cvxpy as cp
import numpy as np
from test_mixed_properties import mixed

import noma_cvx as nc
from noma_cvx.system.declaration.system import layout_of, min_rates_of

OBJECTIVES = ("time", "power", "profile", "max-min", "sum-rate", "efficiency")


def with_beams(random, decibels):
    vectors = random.normal(size=(2, random.integers(2, 4), 2)) @ [1, 1j]
    users = {
        name: {"h": h.tolist(), "wants": name.upper(), "noise": 1}
        for name, h in zip("ab", vectors, strict=True)
    }
    users["b"]["cache"] = {"A": 0.4 * (random.random() < 0.2)}
    return nc.System(
        power=10 ** (decibels / 10),
        antennas=vectors.shape[1],
        files={"A": 1, "B": random.uniform(0.5, 2)},
        users=users,
        min_rates={"A": 0.3 * np.log2(1 + 10 ** (decibels / 10))},
        circuit_power=1,
        sic_residual=random.choice([0, 0, 0.02]),
    )


def case(seed):
    """A system, its orders and an objective. One in five has antennas."""
    random, objective = np.random.default_rng([seed, 1]), OBJECTIVES[seed % 6]
    if seed % 5 == 0:
        system = with_beams(random, random.uniform(0, 20))
        orders = ["sdma", "sc-sic", "rsma"][random.integers(2 if len(system.parts) > 2 else 3)]
        return system, orders, objective
    systems = (mixed(seed + 1000 * k)[0] for k in range(100))
    return next(s for s in systems if len(layout_of(s).codewords) <= 4), None, objective


def built_in(system, orders, objective):
    free = {"split": "free"} if objective in ("max-min", "efficiency") else {}
    return nc.solve(system, orders, objective=objective, time_limit=2, **free)


def as_a_problem(system, orders, objective):
    """The problem, and the function from its value to the built-in objective's."""
    layout, scale = layout_of(system), cp.Variable(nonneg=True)
    wholes = {p.whole: p for p in layout.parts}
    bits, least = (
        dict(zip(wholes, layout.wholes @ x, strict=True))
        for x in (layout.sizes, min_rates_of(system))
    )
    block = nc.Block(system, orders, time=scale if objective == "efficiency" else 1)
    if objective == "power":
        return nc.Problem(cp.Minimize(block.total_power), [block]), float
    rate = {name: block.rate[name] for name in wholes}
    if objective == "time":
        fast = [rate[name] >= scale * bits[name] for name in wholes]
        return nc.Problem(cp.Maximize(scale), [block, *fast]), lambda value: 1 / value
    if objective == "profile":
        files = {p.file for p in layout.parts}
        of_file = {f: sum(bits[n] for n, p in wholes.items() if p.file == f) for f in files}
        shares = {name: bits[name] / of_file[p.file] / len(files) for name, p in wholes.items()}
        more = [rate[name] >= least[name] + scale * shares[name] for name in wholes]
        return nc.Problem(cp.Maximize(scale), [block, *more]), float
    if objective == "max-min":
        own = ([rate[n] for n, p in wholes.items() if user in p.wanted_by] for user in system.users)
        fair = [sum(rates) >= scale for rates in own if rates]
        return nc.Problem(cp.Maximize(scale), [block, *fair]), float
    # The efficiency is the bits of one joule, which lasts for `scale` seconds.
    joule = block.total_power + system.circuit_power * scale == 1
    limits = [joule] if objective == "efficiency" else []
    return nc.Problem(cp.Maximize(sum(rate.values())), [block, *limits]), float
