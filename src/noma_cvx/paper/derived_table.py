"""Table II as it is printed, beside what `closed_form` derives for the same orders."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from noma_cvx.paper.formulas.power_tables import ROWS, row_order, row_powers
from noma_cvx.paper.printed_claims import PARTS
from noma_cvx.studies.closed_forms.closed_form import closed_form
from noma_cvx.studies.closed_forms.symbolic.formulas import as_sympy
from noma_cvx.studies.cross_checks.space import paper_system
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import FrozenMap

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


def table_rows() -> Iterator[TableRow]:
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
