"""Problems around blocks whose optima come from closed forms or separate programs."""

from functools import partial

import cvxpy as cp
import numpy as np

import noma_cvx as nc


def downlink(power, alphas, **keys):
    users = {
        name: {"alpha": alpha} for name, alpha in zip("ABCDEFGHIJKLMNOP", alphas, strict=False)
    }
    return nc.System(power=power, users=users, **keys)


def uplink(**gains):
    devices = {name: {"power": 100, "sends": name} for name in gains}
    return nc.System(
        transmitters=devices, users={"bs": {"wants": [*gains], "noise": 1, "gain": gains}}
    )


def links(**keys):
    gains = (100, 10, 5), (20, 80, 10), (3, 15, 120)
    users = {
        u: {"noise": 1, "gain": dict(zip("abc", g, strict=True))}
        for u, g in zip("ABC", gains, strict=True)
    }
    senders = {name: {"power": 1, "sends": name.upper()} for name in "abc"}
    return nc.System(transmitters=senders, users=users, **keys)


def rates(block):
    return cp.hstack([*block.rate.values()])


def fairness(system, orders=None):
    block = nc.Block(system, orders)
    return nc.Problem(cp.Maximize(cp.sum(cp.log(rates(block)))), [block])


def offloading():
    extra = cp.Variable(nonneg=True)
    both, alone = (
        nc.Block(uplink(M=2, N=1), nc.Order(bs="N -> M")),
        nc.Block(uplink(N=1), time=extra),
    )
    needs = [both.rate["M"] >= 2, both.rate["N"] + alone.rate["N"] >= 3, extra <= 0.5]
    return nc.Problem(cp.Minimize(both.total_power + alone.total_power), [both, alone, *needs])


def relay():
    t, cell = cp.Variable(nonneg=True), {"near": {"wants": ["N", "F"], "alpha": 1 / 100}}
    first = nc.Block(nc.System(power=1, users=cell), time=t)
    second = nc.Block(downlink(1, [1 / 30]), time=1 - t)
    return nc.Problem(
        cp.Maximize(cp.min(cp.hstack([rates(first), rates(second)]))), [first, second]
    )


def wireless_power(merit):
    t = cp.Variable(nonneg=True)
    block = nc.Block(uplink(A=20, B=4), nc.Order(bs="A -> B"), time=t)
    harvested = [block.power["A"] <= 0.5 * (1 - t), block.power["B"] <= 0.25 * (1 - t)]
    return nc.Problem(cp.Maximize(merit(rates(block))), [block, *harvested])


def two_bands():
    b = cp.Variable(nonneg=True)
    one, other = nc.Block(downlink(12, [1]), band=b), nc.Block(downlink(12, [3]), band=1 - b)
    worst = cp.minimum(one.rate["A"], other.rate["A"])
    return nc.Problem(cp.Maximize(worst), [one, other, one.total_power + other.total_power <= 12])


def power_splitting():
    rho = cp.Variable(nonneg=True)
    block = nc.Block(downlink(20, [1, 5]), noise={"A": 0.1 + 0.4 * cp.inv_pos(rho)})
    harvests = 0.6 * block.received["A"] >= 6 * cp.inv_pos(1 - rho)
    return nc.Problem(cp.Maximize(cp.min(rates(block))), [block, harvests])


def drone(objective, floors=(0, 0, 0)):
    q, places = cp.Variable(2), np.array([(0, 0), (4, 0), (1, 3)])
    noise = {name: 1 + cp.sum_squares(q - at) for name, at in zip("ABC", places, strict=True)}
    cell = downlink(100, [1, 1, 1], min_rates=dict(zip("ABC", floors, strict=True)))
    return nc.Problem(objective(block := nc.Block(cell, noise=noise)), [block])


def admission():
    block, served = nc.Block(downlink(20, (0.5, 1, 2, 4, 8))), cp.Variable(5, boolean=True)
    profit = np.array([3, 2, 2, 2, 1]) @ served - 0.01 * block.total_power
    needs = cp.multiply(served, [2, 1.5, 1, 1, 0.5])
    return nc.Problem(cp.Maximize(profit), [block, rates(block) >= needs])


KNOWN = {
    "fairness": (lambda: fairness(downlink(100, (1, 4, 20))), 1.836464),
    "fairness on three links": (lambda: fairness(links(), "sdma"), 2.718104),
    "offloading": (offloading, 12.119053),
    "relay": (relay, 1.991119),
    "wireless power, sum rate": (partial(wireless_power, cp.sum), 1.835909),
    "wireless power, max-min": (partial(wireless_power, cp.min), 0.530738),
    "two bands": (two_bands, 1.435420),
    "power splitting": (power_splitting, 1.792368),
    "drone, max-min": (partial(drone, lambda b: cp.Maximize(cp.min(rates(b)))), 1.596400),
    "drone, sum rate": (
        partial(drone, lambda b: cp.Maximize(cp.sum(rates(b))), (1, 1, 1)),
        6.046707,
    ),
    "drone, least power": (
        partial(drone, lambda b: cp.Minimize(b.total_power), (2, 1, 1.5)),
        65.92032,
    ),
    "admission": (admission, 6.86),
}
