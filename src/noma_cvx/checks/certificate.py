"""A certificate as a result that can be saved, and the checker's word on one."""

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
