"""A certificate: the plain numbers that state its problem, and the checker's word on it."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from noma_cvx.checks import checker
from noma_cvx.errors import InputError
from noma_cvx.io.files.records import Record
from noma_cvx.io.files.text import PathLike, read_text
from noma_cvx.support import limits
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, budgets_of, layout_of, min_rates_of
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.catalogue import admits
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, linear_of
from noma_cvx.system.orders.sets import OrderSet
from noma_cvx.system.rule.demands import part_weights


@dataclass(frozen=True, repr=False)
class Certificate(Record):
    """A claim about an optimum and its evidence, as `certify` returns them.

    It is plain data, so only `verify` says whether the claim holds.

    Attributes
    ----------
    problem : mapping
        The problem that the claim is about, with its objective and its orders.
    bounds : tuple of float
        The lower and the upper bound on the optimum. Both are NaN if the problem is infeasible.
    winner : mapping or None
        The order that achieves one of the bounds, or None if the problem is infeasible.
    powers : mapping
        The watts by codeword at which it does so. An exact fraction is a text such as "1/3".
    duals : tuple of mapping
        For each order, the dual variables that prove that it cannot beat the other bound.

    Examples
    --------
    At an SNR of 15, 8 bits take 8 / log2(16) = 2 s at 1 Hz.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> certificate = nc.certify(system)
    >>> [round(bound, 4) for bound in certificate.bounds]
    [2.0, 2.0]
    """

    _kind = "certificate"

    problem: Mapping[str, Any]
    bounds: tuple[float, float]
    winner: Mapping[str, Any] | None
    powers: Mapping[str, float | str]  # codeword -> watts, as "p/q" where no double will do
    duals: tuple[Mapping[str, Any], ...]

    def __repr__(self) -> str:
        return f"<Certificate of bounds {self.bounds} over {len(self.duals):,} orders>"

    def _tables(self) -> list[Table]:
        low, high = self.bounds
        facts = [
            ("Objective", self.problem.get("objective")),
            ("Claim", "infeasible" if math.isnan(low) else f"from {low!r} to {high!r}"),
            ("Orders", f"{len(self.duals):,}"),
        ]
        return [Table("Certificate", (), facts)]


@dataclass(frozen=True)
class Verification(Record):
    """True only if the claim is proved. The message says what was proved, or what failed."""

    _kind = "verify"

    proved: bool
    message: str

    def __bool__(self) -> bool:
        return self.proved

    def _tables(self) -> list[Table]:
        return [Table("", (), [(line,) for line in self.message.split("\n")])]


def verify(certificate: Certificate | PathLike) -> Verification:
    """Check a certificate in exact arithmetic, without any solver.

    A wrong or malformed certificate gives a result that is false. A file that cannot be read as a
    certificate at all raises `InputError`.

    Parameters
    ----------
    certificate : Certificate, str or path
        What `certify` returned, or the JSON file in which it was saved.

    Returns
    -------
    Verification
        It is true only if the claim is `proved`. Its `message` says what was proved, or what
        failed.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> nc.save(nc.certify(system), "proof.json")
    >>> nc.verify("proof.json").proved
    True
    """
    if isinstance(certificate, Certificate):
        return Verification(*checker.verdict(certificate.to_dict()))
    if not isinstance(certificate, str | os.PathLike):
        raise InputError(
            f"certificate: got {type(certificate).__name__}. "
            "Pass what `certify` returns, or the path of a saved one."
        )
    text = read_text(certificate, limits.RESULT_FILE_BYTES)
    try:
        data = checker.read(text)
    except (ValueError, RecursionError) as error:
        reason = f"it is not JSON: {error}" if isinstance(error, json.JSONDecodeError) else error
        raise InputError(
            f"{certificate}: {reason}. Write one with `noma-cvx solve FILE --certificate F.json`."
        ) from None
    return Verification(*checker.verdict(data))


def state_problem(
    system: System, objective: str, gains: Floats, orders: str | list[dict[str, Any]]
) -> dict[str, Any]:
    """A certificate's `problem`. It holds only what this objective reads."""
    layout, (more, by_part) = layout_of(system), checker.GOALS[objective][2:]
    carrier = {part.name: c.name for c in layout.codewords for part in c.parts}
    columns: dict[str, list[Any]] = {
        "bits": layout.sizes.tolist(),
        "file": [part.file for part in layout.parts],
        "weight": part_weights(system, shared=True).tolist() if "weight" in by_part else [],
        "min_rate": min_rates_of(system).tolist(),
    }
    by_codeword = not layout.link.is_scalar
    heard = layout.codeword_names if by_codeword else layout.transmitters
    return {
        "objective": objective,
        **{key: getattr(system, key) for key in (*more, "sic_residual", "cic_residual")},
        "budgets": dict(zip(layout.transmitters, budgets_of(system).tolist(), strict=True)),
        "gains": {
            user: dict(zip(heard, row, strict=True))
            for user, row in zip(layout.users, gains.tolist(), strict=True)
        },
        **({"gains_by": "codeword"} if by_codeword else {}),
        "codewords": {c.name: c.transmitter for c in layout.codewords},
        "parts": {
            part.name: {
                "codeword": carrier[part.name],
                "wanted_by": [user for user in layout.users if user in part.wanted_by],
                "held_by": [user for user in layout.users if user in part.known_by],
                **{key: columns[key][k] for key in (*by_part, "min_rate")},
            }
            for k, part in enumerate(layout.parts)
        },
        "orders": orders,
    }


def state_order(order: Order, layout: Layout) -> dict[str, Any]:
    """A bound order's chains and own constraints."""
    sent = layout.codeword_names
    constraints = [
        {
            "powers": {name: factor for name, factor in own.terms if name in sent},
            "alphas": {n.removeprefix(ALPHA): factor for n, factor in own.terms if n not in sent},
            "at_least": 0.0 - own.constant,
        }
        for own in linear_of(order)
    ]
    return {"chains": dict(order), "constraints": constraints}


def members_of(orders: OrderSet, gains: Floats) -> list[Order]:
    """The orders of a listed set that belong to it on this channel, each once."""
    assert orders.listed
    admitted = admits([candidate.ranking for candidate in orders.listed], gains)
    return list(
        dict.fromkeys(c.order for c, yes in zip(orders.listed, admitted, strict=True) if yes)
    )
