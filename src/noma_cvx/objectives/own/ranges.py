"""How far a block's shares and noises can go, under the user's constraints alone."""

import math
from collections.abc import Mapping
from itertools import islice

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.modelling.attempts import Unbounded, attempts
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.constraints.rewriting import at_zero
from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.sharing import Sharing
from noma_cvx.solvers.blocks.nodes import Member
from noma_cvx.support.frozen import Ints


def member_for(
    block: Block, columns: Mapping[str, Ints], alone: ConeProgram, on: ConeProgram
) -> Member | Sharing:
    """A block as the search sees it. `on` is the program `alone` with no share below zero."""
    time, share = columns["shares"]
    _require_a_share("time", block._time, alone, time)
    _require_a_share("band", block._band, alone, share)
    most_time = float(block._time.value) if block._time.is_constant() else _most(on, time, 1)
    if block._band.is_constant():
        most_band = float(block._band.value)
    else:
        most_band = _most(on, share, 1) / (most_time or 1.0)
    least = np.array([-_most(on, column, -1) for column in columns.get("noise", ())])
    for u, noise in zip(block._noise, least, strict=True):
        if not noise > 0:
            raise InputError(
                f"noise.{block._layout.users[u]}: it can reach zero, where a rate has no end. "
                "Add a positive constant, or constrain its variables."
            )
    least = np.where(least < math.inf, least, 1.0)  # there is no point at all
    used = frozenset(columns) - {"shares", "noise"}
    region = block._region(used, max(most_time, 0), max(most_band, 0), least)
    if block._link:
        return Sharing(block, columns, region)
    return Member(block._choices(region), columns, least)


def at_least(
    program: ConeProgram, columns: list[Ints], least: float = 0.0, sign: float = 1.0
) -> ConeProgram:
    """With a floor under these variables times `sign`."""
    at = np.hstack([np.zeros(0, int), *columns])
    return program.joined(sign * np.eye(len(at)), least, [Linear(len(at))], at)


def _require_a_share(key: str, share: cp.Expression, program: ConeProgram, column: int) -> None:
    """What is left of a total, as 1 − t is, only has to stay at zero or above."""
    if share.is_nonneg() or at_zero(share) > 0:
        return
    if (share.value if share.is_constant() else -_most(program, column, -1)) < -1e-7:
        raise InputError(
            f"{key}: this share can be negative. Declare its variable with nonneg=True, or "
            "constrain it."
        )


def _most(program: ConeProgram, column: int, sign: float) -> float:
    """A bound on one variable times `sign`."""
    bound, seeking = math.inf, program.with_units(0 * program.units).seeking(column, sign)
    try:
        for attempt in islice(attempts(seeking, "clarabel"), 6):
            bound = min(bound, attempt.bound)
            if bound == -math.inf or attempt.error < 1e-7 * abs(attempt.merit):
                break
    except Unbounded:
        return math.inf
    return bound
