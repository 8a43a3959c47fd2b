"""Systems of separate links, for the benchmarks and the tests."""

import numpy as np

import noma_cvx as nc


def links(gains, noise, weights):
    """Separate links of 1 W each. `gains[k][j]` runs from transmitter j to receiver k."""
    names = [f"L{k}" for k in range(len(gains))]
    return nc.System(
        files=dict.fromkeys(names, 1),
        transmitters={name: {"power": 1, "sends": name} for name in names},
        users={
            name: {"wants": name, "noise": noise, "gain": dict(zip(names, row, strict=True))}
            for name, row in zip(names, gains, strict=True)
        },
        weights=dict(zip(names, weights, strict=True)),
    )


def fresh(family, count, seed):
    """Rayleigh gains. In the weak family those across are a tenth as large, and weights differ."""
    random = np.random.default_rng([count, seed])
    gains = random.exponential(size=(count, count))
    if family == "iid":
        return links(gains, 0.01, np.ones(count))
    return links(gains * np.where(np.eye(count), 1, 0.1), 0.01, random.uniform(0.5, 1.5, count))
