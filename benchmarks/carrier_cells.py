"""Seeded cells on several carriers, as arrays."""

import numpy as np

BUDGET = 10.0  # watts
NOISE = 10 ** ((-174 - 30) / 10) * 5e6  # watts in 5 MHz


def draw_cells(problems, users, carriers, seed=0):
    """Gains over the noise of the whole band, as problems by users by carriers, and weights.

    Users are uniform over the area from 35 m to 1 km. The path loss is 128.1 + 37.6 log10(km) dB,
    with 8 dB of shadowing, and Rayleigh fading that is independent between carriers.
    """
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.1, 1.0, users)
    km = np.sqrt(rng.uniform(0.035**2, 1.0, (problems, users, 1)))
    loss = 128.1 + 37.6 * np.log10(km) + rng.normal(0.0, 8.0, km.shape)
    return 10 ** (-loss / 10) * rng.exponential(size=(problems, users, carriers)) / NOISE, weights
