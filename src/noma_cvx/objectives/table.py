"""The objectives that are one question along one ray: time, power and profile."""

import numpy as np

from noma_cvx.engines.task import Goal, Ray
from noma_cvx.errors import InputError, choose
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import per_part
from noma_cvx.model.system import System, layout_of, min_rates_of
from noma_cvx.objectives.solving import Objective


def delivery_time(system: System) -> Objective:
    """The delivery of the system's own parts."""
    return delivery(layout_of(system).sizes, min_rates_of(system), system.bandwidth)


def delivery(sizes: Floats, floor: Floats, bandwidth: float) -> Objective:
    """Rates in proportion to the sizes, so that all parts end together.

    A minimum rate is a floor under a part's rate. Added on top, it would slow a delivery that
    meets it anyway.
    """
    total = sizes.sum(axis=-1)
    ray = Ray.above(floor, sizes / np.asarray(total)[..., None])
    return Objective("time", Goal.SCALE, ray, total / bandwidth)


def total_power(system: System) -> Objective:
    """The minimum rates themselves."""
    if not system.min_rates:
        raise InputError(
            "min_rates: the objective 'power' needs rates to meet. "
            f"Add a [min_rates] table, with a line such as {next(iter(system.files))} = 1."
        )
    return Objective("power", Goal.POWER, Ray.fixed(min_rates_of(system)))


def rate_profile(system: System) -> Objective:
    """The minimum rates, plus the scale times weights that sum to one."""
    weights, floor = part_weights(system, shared=True), min_rates_of(system)
    return Objective("profile", Goal.SCALE, Ray(floor, floor, weights / (weights.sum() or 1.0)))


def named(name: str, system: System) -> Objective:
    """The objective that the command line calls `name`."""
    builders = {"time": delivery_time, "power": total_power, "profile": rate_profile}
    return builders[choose("objective", name, builders)](system)


def part_weights(system: System, *, shared: bool) -> Floats:
    """Each part's weight. With none declared, every file has weight one."""
    layout = layout_of(system)
    figures = system.weights or dict.fromkeys(system.files, 1.0)
    weights = per_part("weights", figures, layout, shared=shared)
    if layout.parts and not weights.any():
        raise InputError(
            "weights: no part that is sent has a weight above zero. "
            f"Give one to any of: {', '.join(layout.part_names)}."
        )
    return weights
