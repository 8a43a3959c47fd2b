"""The paper's results, cross-checked live against the solver."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from noma_cvx.errors import SolverError
from noma_cvx.io.files.records import Record
from noma_cvx.paper.formulas.power_tables import ROWS, row_order, row_powers
from noma_cvx.paper.printed_claims import PARTS, paper_claims
from noma_cvx.solvers.settings import Progress, Settings, check_agreement_tolerance
from noma_cvx.studies.closed_forms.closed_form import closed_form
from noma_cvx.studies.closed_forms.symbolic.formulas import as_sympy
from noma_cvx.studies.cross_checks.cross_check import run
from noma_cvx.studies.cross_checks.result import Counterexample, CrossCheck
from noma_cvx.studies.cross_checks.space import paper_system
from noma_cvx.studies.cross_checks.trials import Check
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.support.keywords import verb

_OWNERS = dict(zip(PARTS, "iijj", strict=True))


@dataclass(frozen=True)
class TableRow:
    """A row's powers by codeword, where the derived ones hold, and which of them differ."""

    row: str
    printed: Mapping[str, str]
    derived: Mapping[str, str]
    conditions: tuple[str, ...]
    differing: tuple[str, ...]

    def table(self) -> Table:
        """Each printed power above the derived one."""
        verdict = f"differs in {' and '.join(self.differing)}" if self.differing else "is equal"
        lines = []
        for name, printed in self.printed.items():
            lines += [(f"p_{name}", "printed", printed), ("", "derived", self.derived[name])]
        lines.append(("Holds", "if", " and ".join(self.conditions) or "alpha_i <= alpha_j"))
        return Table(f"Table II, row {self.row}: the derived case {verdict}", (), lines)


@dataclass(frozen=True)
class Finding:
    """One claim of the paper. A fault comes with a counterexample and a checked repair."""

    claim: str
    holds: bool
    evidence: str
    fault: int | None
    counterexample: Counterexample | None
    repair: str | None
    repair_holds: bool | None


@dataclass(frozen=True)
class Audit(Record):
    """What holds in the paper, and what does not. `table` has Table II beside the derived one."""

    _kind = "audit"

    findings: tuple[Finding, ...]
    seed: int
    tolerance: float
    table: tuple[TableRow, ...] = ()

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        rows = [(f.claim, f.holds, f.evidence, f.repair) for f in self.findings]
        return ("claim", "holds", "evidence", "repair"), rows

    def _tables(self) -> list[Table]:
        holding = [(f.claim, f.evidence) for f in self.findings if f.holds]
        tables = [Table(f"{len(holding)} claims hold", ("Claim", "Evidence"), holding)]
        for number, finding in enumerate((f for f in self.findings if not f.holds), start=1):
            rows = [
                ("Claim", finding.claim),
                ("Evidence", finding.evidence),
                ("Repair", finding.repair),
            ]
            tables.append(Table(f"Does not hold ({number})", (), rows))
        return [*tables, *(row.table() for row in self.table)]


@verb
def audit(
    *,
    draws: int = 150,
    seed: int = 0,
    tolerance: float = 1e-6,
    engine: str = "auto",
    solver: str | None = None,
    progress: Progress | None = None,
) -> Audit:
    """Cross-check every region, table row and claim of the paper, and derive its Table II anew.

    Parameters
    ----------
    draws : int, default 150
        The number of random problems for each claim.
    tolerance : float, default 1e-6
        The relative error up to which a claim counts as right.
    engine : str, default "auto"
        "cvxpy" or "compiled". "auto" screens the draws on the compiled engine, and confirms each
        counterexample in CVXPY.
    solver : str, optional
        "clarabel" (the default), "ecos", "scs" or "highs", wherever CVXPY is used.

    Returns
    -------
    Audit
        Its `findings` say whether each claim holds, with a counterexample and a checked repair if
        it does not. Its `table` sets each printed row of Table II beside the derived one.

    Examples
    --------
    The printed powers differ from the derived ones only for order 3.

    >>> import noma_cvx as nc
    >>> found = nc.audit(draws=1)
    >>> [row.row for row in found.table if row.differing]
    ['3.1', '3.2']
    """
    check_agreement_tolerance(tolerance)
    settings = Settings(engine="compiled" if engine == "auto" else engine, solver=solver)
    claims, findings = list(paper_claims(tolerance)), []
    reports: dict[int, CrossCheck] = {}

    def judged(check: Check) -> CrossCheck:
        if id(check) not in reports:  # several faults share one repair
            report, more = run(check, draws, seed, settings, None), draws
            while report.verdict == "untested" and more < 10_000:  # its power set is a small one
                report = run(check, more := more * 4, seed, settings, None)
            if report.verdict in ("untested", "error"):
                raise SolverError(f"A claim of the paper could not be judged.\n{report}")
            reports[id(check)] = report
        return reports[id(check)]

    for claim in claims:
        report = judged(claim.check)
        repair, repaired = claim.repair, None
        if claim.repaired:
            repaired = judged(claim.repaired)
            repair = f"{claim.repair} Repaired: {_evidence(repaired)}"
        findings.append(
            Finding(
                claim.text,
                report.agrees,
                _evidence(report),
                claim.fault,
                report.counterexample,
                repair,
                None if repaired is None else repaired.agrees,
            )
        )
        if progress:
            progress(len(findings), len(claims))
    return Audit(tuple(findings), seed, tolerance, tuple(_table_rows()))


def _evidence(report: CrossCheck) -> str:
    right = report.counts.get("agrees", 0)
    tried = right + sum(report.counts.get(kind, 0) for kind in ("unachievable", "suboptimal"))
    if report.counterexample is None:
        return f"agrees on all {tried} problems where it applies."
    found = report.counterexample
    count = f"It is off on {tried - right} of {tried} problems."
    return f"{found.verdict.capitalize()}. {found}. {count}"


def _table_rows() -> Iterator[TableRow]:
    """The paper takes each power from the user who wants the codeword, and so does this case."""
    from sympy import cancel

    form = closed_form(paper_system(), list(map(row_order, ROWS)), strengths="i > j")
    alphas = [as_sympy(f"alpha_{user}") for user in "ij"]
    gammas = [as_sympy(f"gamma_{part}") for part in PARTS]
    for row in ROWS:
        order = row_order(row)
        case = next(c for c in form.cases if c.order == order and c.decoders == _OWNERS)
        printed = dict(zip(PARTS, row_powers(row, gammas, alphas, as_printed=True), strict=True))
        yield TableRow(
            row,
            FrozenMap({name: str(power) for name, power in printed.items()}),
            case._powers,
            case._conditions,
            tuple(name for name in PARTS if cancel(printed[name] - case.powers[name]) != 0),
        )
