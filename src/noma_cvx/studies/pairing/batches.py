"""Blocks that share their rows, and the two cases in which one call solves them all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noma_cvx.checks.converses import converse_for
from noma_cvx.checks.layering import Layers, weakest_first
from noma_cvx.objectives.delivery_time import delivery
from noma_cvx.objectives.solving import solve_many
from noma_cvx.objectives.table import Objective, named
from noma_cvx.solvers.planning import Plan
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.system import budgets_of
from noma_cvx.system.orders.axes import tied_by_size
from noma_cvx.system.rule.demands import AlongRay, Demand, Ray
from noma_cvx.system.rule.rate_program import Goal

POWER = named("power")


class Question(NamedTuple):
    """What a block is asked. Its plan may have the orders of another block with the same rows."""

    plan: Plan
    objective: Objective
    demand: Demand


class Batch(NamedTuple):
    """Its arrays have a row for each block, and the last four a column for each part."""

    first: Question
    places: Ints
    members: Ints
    gains: Floats
    sizes: Floats
    least: Floats
    prices: Floats  # its file's weight
    weights: Floats  # its share of that


def along_rays(batch: Batch) -> Question | None:
    """One question with a ray for each block, unless the search chooses the rates."""
    plan, objective, demand = batch.first
    if demand.program or not isinstance(demand, AlongRay):
        return None
    sizes, least, weights = batch.sizes, batch.least, batch.weights
    if objective.name == "time":
        return Question(plan, objective, delivery(sizes, least, plan.system.bandwidth))
    ray = Ray.fixed(least)
    if objective.name == "profile":
        ray = Ray(least, least, weights / weights.sum(axis=1, keepdims=True))
    elif objective.name == "max-min":
        tied = np.sign(tied_by_size(plan.layout, free=objective.splits_freely))
        ray = Ray.above(least, sizes / (sizes @ tied.T @ tied))
    return Question(plan, objective, replace(demand, ray=ray))


def in_layers(batch: Batch) -> tuple[np.ndarray, Floats, Floats]:
    """Where the converse's best sum rate is reached, and the values and bounds.

    A search takes one program, and so one set of prices. The converse takes any number.
    """
    plan, objective, demand = batch.first
    budgets, nothing = budgets_of(plan.system), np.zeros(len(batch.places))
    converse = converse_for(plan.layout, budgets)
    if not (objective.name == "sum-rate" and demand.program and converse and converse.is_layered):
        return nothing > 0, nothing, nothing
    ranking, alphas = weakest_first(plan.layout, batch.gains)
    ranked = (np.take_along_axis(each, ranking, axis=1) for each in (batch.prices, batch.least))
    with np.errstate(all="ignore"):
        layers = Layers(alphas, *ranked)
        rates = layers.best(budgets[0], demand.program)
        bound = layers.bound(rates, budgets[0], demand.program)
    rates = np.take_along_axis(rates, ranking.argsort(axis=1), axis=1)
    rates = np.fmax(rates * (1 - plan.engine.inside), batch.least)
    found = solve_many(plan, POWER, AlongRay(Goal.POWER, Ray.fixed(rates)), batch.gains)
    value = np.where(np.isnan(found.value), np.nan, (rates * batch.prices).sum(axis=1))
    gap = min(plan.settings.tolerance or 1.0, 1e-7)
    return (bound <= value * (1 + gap)) | (bound == -np.inf), value, bound
