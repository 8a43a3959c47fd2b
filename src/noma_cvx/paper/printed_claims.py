"""The paper's claims, each as a formula that `cross_check` can judge, with its repair."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from noma_cvx import paper
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.objectives.table import named
from noma_cvx.paper.formulas.optima import rows_of
from noma_cvx.paper.formulas.rate_regions import Vector, capacity, case_of, delta
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.cross_checks.claims import Formula
from noma_cvx.studies.cross_checks.space import Inputs, Ranges, paper_system
from noma_cvx.studies.cross_checks.trials import Check
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.catalogue import PAPER_ORDERS
from noma_cvx.system.orders.sets import Orders

PARTS = ("A1", "A2", "B1", "B2")
_CASES: dict[str, Ranges] = {"II": {"A1": 0}, "III": {"B1": 0}, "IV": {"A1": 0, "B1": 0}}


@dataclass(frozen=True)
class PaperClaim:
    """A claim as printed. A known fault also has its number, its repair and the repair's check."""

    text: str
    check: Check
    fault: int | None = None
    repair: str | None = None
    repaired: Check | None = None


def paper_claims(tolerance: float) -> Iterator[PaperClaim]:
    """The ten known faults, and then every other region, row and corollary."""

    def check(
        formula: Formula, orders: Orders, *examples: Inputs, ranges: Ranges | None = None
    ) -> Check:
        return Check(formula, paper_system(), orders, "time", ranges or {}, tolerance, examples)

    yield from _faults(check)
    for n in (1, 2, 3, 4, 5, 6, 8):
        text = f"The rate bounds of region {n} are achieved within its power set"
        yield PaperClaim(text, check(_corner(n, printed=True), PAPER_ORDERS[str(n)]))
    for row in paper.ROWS:
        text = f"Table I, row {row}: the interference terms give the rates of its order"
        yield PaperClaim(text, check(_table_1(row), paper.row_order(row)))
    for row in (row for row in paper.ROWS if row[0] != "3"):
        # Row 7's formulas are judged apart from its Δ, which is the first fault.
        text = f"Table II, row {row}: the powers are optimal for its order, within its power set"
        yield PaperClaim(text, check(_table_2(row, printed=row[0] != "7"), paper.row_order(row)))
    text = (
        "Table II, row 3.2, with the same repair as row 3.1: the powers are optimal for its order"
    )
    yield PaperClaim(text, check(_table_2("3.2", printed=False), paper.row_order("3.2")))
    for case, ranges in _CASES.items():
        text = f"Corollary 1: the regions of Case {case} are achievable"
        yield PaperClaim(text, check(_case_corner(case), "regions", ranges=ranges))
    case_4 = _timed(partial(paper.corollary_2, as_printed=True))
    yield PaperClaim(
        "Corollary 2 gives the least time in Case IV", check(case_4, "all", ranges=_CASES["IV"])
    )


def _faults(check: Callable[..., Check]) -> Iterator[PaperClaim]:
    seven = [paper.row_order("7a"), paper.row_order("7b")]
    yield PaperClaim(
        "Proposition 3: user i cancels B2 in region 7 where Δ = 0",
        check(
            _corner(7, printed=True, only_cancelling=True), seven[0], _at(10, (1, 2), (5, 0, 0, 5))
        ),
        1,
        "Invert Δ: user i can cancel B2 exactly where the print has Δ = 1.",
        check(_corner(7, printed=False), seven),
    )
    yield PaperClaim(
        "Proposition 1 and Table I: user j reaches region 2 by A2 -> B2 -> B1",
        check(
            _corner(2, printed=True),
            paper.row_order("2", as_printed=True),
            _at(10, (1, 2), (1, 2, 1, 6)),
        ),
        2,
        "User j decodes B2 -> A2 -> B1, as the paper's own appendix has it.",
        check(_corner(2, printed=True), paper.row_order("2")),
    )
    printed = [paper.row_order(row, as_printed=True) for row in ("7a", "7b")]
    yield PaperClaim(
        "Proposition 3 and Table I: user j reaches region 7 by B2 -> B1",
        check(_corner(7, printed=False), printed, _at(10, (1, 2), (4, 3, 1, 2))),
        3,
        "User j decodes B2 -> A2 -> B1.",
        check(_corner(7, printed=False), seven),
    )
    yield PaperClaim(
        "Table II, n = 3: the powers are optimal for order 3, within its power set",
        check(
            _table_2("3.1", printed=True),
            paper.row_order("3.1"),
            _problem(10, (1, 10), (1, 1, 1, 1)),
        ),
        4,
        "Give B2 the power that user j needs, (γ^β − 1)(p_A2 + α_j), in both rows.",
        check(_table_2("3.1", printed=False), paper.row_order("3.1")),
    )
    uneven = _problem(100, (1, 5), (3, 1, 1, 1))
    repaired = check(_timed(_optimum), "paper")
    yield PaperClaim(
        "Proposition 4 and Corollary 2: the best row of Table II is the least time",
        # With row 3 repaired, so that this fault shows apart from the fourth.
        check(_timed(_best_row_unchecked), "paper", uneven),
        5,
        "A row counts only inside its power set. To need none, give each codeword the larger "
        "of the powers that its two receivers need.",
        repaired,
    )
    yield PaperClaim(
        "Lemma 1: every rate bound is tight at the optimum, so the tables contain it",
        check(_timed(partial(paper.lemma_1, as_printed=True)), "regions", uneven),
        6,
        "It holds where the best row lies inside its power set. Otherwise an edge may be best.",
        check(_timed(paper.lemma_1), "regions"),
    )
    yield PaperClaim(
        "The power sets, which compare SINRs, exclude nothing that the orders achieve",
        check(_solved("regions"), "paper", _problem(100, (1, 5), (1, 0.1, 0, 1))),
        7,
        "Require that each receiver supports the codeword's rate, not that its SINR is the larger.",
        repaired,
    )
    yield PaperClaim(
        "The best decoding order is one of the eight",
        check(_timed(_optimum), "all", _problem(10, (1, 1.25), (7, 6, 5, 3))),
        8,
        "Search all 36 orders of single steps. Joint steps added nothing to them here.",
        check(_solved("all"), "joint"),
    )
    oma = replace(
        check(_oma(printed=True), "all", _problem(10, (1, 1), (1, 1, 1, 1))), truth=_in_turn
    )
    yield PaperClaim(
        "OMA delivers both files in (√μ_i + √μ_j)² at best",
        oma,
        9,
        "Charge OMA the later finish, as every other scheme is: the optimum is μ_i + μ_j.",
        replace(oma, formula=_oma(printed=False)),
    )
    yield PaperClaim(
        "The search for γ may be confined to [0, P]",
        check(
            _timed(_gamma_below_power),
            "paper",
            _problem(10**0.6, (1e-3, 1e-2), (0.6, 0.2, 0.6, 0.2)),
        ),
        10,
        "Search log2 γ from 0 to C(P / α_i) over the largest part's size.",
        repaired,
    )


def _problem(power: float, alphas: Vector, sizes: Vector) -> Inputs:
    return {
        "power": power,
        "alpha_i": alphas[0],
        "alpha_j": alphas[1],
        **dict(zip(PARTS, sizes, strict=True)),
    }


def _at(power: float, alphas: Vector, powers: Vector) -> Inputs:
    return _problem(power, alphas, (1, 1, 1, 1)) | {
        f"p_{n}": p for n, p in zip(PARTS, powers, strict=True)
    }


def _timed(closed_form: Callable[[float, Vector, Vector], Any]) -> Formula:
    def formula(power: float, alpha_i: float, alpha_j: float, **sizes: float) -> Any:
        return closed_form(power, (alpha_i, alpha_j), [sizes[part] for part in PARTS])

    return formula


def _rated(closed_form: Callable[[Vector, Vector], Sequence[float] | None]) -> Formula:
    def formula(
        alpha_i: float, alpha_j: float, p_A1: float, p_A2: float, p_B1: float, p_B2: float
    ) -> Any:
        rates = closed_form((p_A1, p_A2, p_B1, p_B2), (alpha_i, alpha_j))
        return None if rates is None else {"rates": rates}

    return formula


def _corner_rates(region: int, powers: Vector, alphas: Vector, printed: bool) -> list[float]:
    """A corner of the region's dominant face: of two joint parts, the stronger takes the rest."""
    rates = paper.region_rates(region, powers, alphas, as_printed=printed)
    for key in (key for key in ("A1 + A2", "B1 + B2") if key in rates):
        weak, strong = sorted(key.split(" + "), key=rates.__getitem__)
        rates[strong] = rates[key] - rates[weak]
    return [rates[part] for part in PARTS]


def _corner(region: int, *, printed: bool, only_cancelling: bool = False) -> Formula:
    def rates(powers: Vector, alphas: Vector) -> list[float] | None:
        if not paper.in_power_set(region, powers, alphas):
            return None
        if only_cancelling and delta(powers, alphas, as_printed=printed):
            return None
        return _corner_rates(region, powers, alphas, printed)

    return _rated(rates)


def _case_corner(case: str) -> Formula:
    def rates(powers: Vector, alphas: Vector) -> list[float]:
        inside = (
            n
            for n in paper.corollary_1(case, as_printed=True)
            if paper.in_power_set(n, powers, alphas)
        )
        return max((_corner_rates(n, powers, alphas, True) for n in inside), key=math.fsum)

    return _rated(rates)


def _table_1(row: str) -> Formula:
    def rates(powers: Vector, alphas: Vector) -> list[float] | None:
        if not paper.in_power_set(int(row[0]), powers, alphas) or (
            row == "7a" and delta(powers, alphas)
        ):
            return None
        noise = paper.table_1(row, powers, alphas, as_printed=True)
        return [capacity(p / n) for p, n in zip(powers, noise, strict=True)]

    return _rated(rates)


def _table_2(row: str, *, printed: bool) -> Formula:
    def claim(power: float, alphas: Vector, sizes: Vector) -> dict[str, object] | None:
        solution = paper.table_solution(row, power, alphas, sizes, as_printed=printed)
        return {"value": solution.time, "powers": solution.powers} if solution.valid else None

    return _timed(claim)


def _optimum(power: float, alphas: Vector, sizes: Vector) -> float:
    return (paper.proposition_4 if case_of(sizes) == "I" else paper.corollary_2)(
        power, alphas, sizes
    )


def _best_row_unchecked(power: float, alphas: Vector, sizes: Vector) -> float:
    rows = rows_of(case_of(sizes))
    return min(paper.table_solution(row, power, alphas, sizes).time for row in rows)


def _gamma_below_power(power: float, alphas: Vector, sizes: Vector) -> float:
    return max(_optimum(power, alphas, sizes), 1 / math.log2(power)) if power > 1 else math.inf


def _oma(*, printed: bool) -> Formula:
    def time(power: float, alphas: Vector, sizes: Vector) -> float:
        i, j = (sum(sizes[2 * k : 2 * k + 2]) / capacity(power / alphas[k]) for k in range(2))
        return (math.sqrt(i) + math.sqrt(j)) ** 2 if printed else i + j

    return _timed(time)


def _time(system: System, orders: Orders, settings: Settings) -> float:
    contest = Schemes(system, orders, named("time"))
    return float(contest.run("best", fixed_gains(system)[None], settings, many=False).value[0])


def _solved(orders: str) -> Formula:
    return lambda system: _time(system, orders, Settings(engine="compiled"))


def _in_turn(system: System, settings: Settings) -> float:
    """The solver's time for file A alone, and then for file B alone."""
    return sum(_time(system.replace({f"files.{file}": 0}), "all", settings) for file in "BA")
