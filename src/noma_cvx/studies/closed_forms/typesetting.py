"""A closed form as text, and as LaTeX tables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from noma_cvx.algebra.symbolic.caps import budget_caps, time_equation
from noma_cvx.algebra.symbolic.formulas import as_latex, size_of
from noma_cvx.algebra.symbolic.symbols import Symbols
from noma_cvx.model.display import Table, facts_table, latex_order, latex_text
from noma_cvx.model.orders.order import Order, label
from noma_cvx.studies.closed_forms.cases import Case, OutageThreshold

_ALWAYS = "at all rates"
_LINES = 44  # that one table may take of a page
_SYMBOLS = 16  # that a line of the wider column holds, at the least


@dataclass(frozen=True)
class _Row:
    """Of a LaTeX table: its source, and about how many lines it takes."""

    source: str
    lines: float


@dataclass(frozen=True)
class Page:
    """All that a closed form shows."""

    symbols: Symbols
    orders: Sequence[Order]
    cases: Sequence[Case]
    outage: Sequence[OutageThreshold]
    strengths: Sequence[Sequence[str]]
    message: str

    def tables(self) -> list[Table]:
        """For a terminal or a notebook."""
        tables = []
        for number, case in enumerate(self.cases, start=1):
            conditions = "\nand ".join(case._conditions)
            facts = [
                ("Order", label(case.order)),
                ("Tight at", self._tight(case)),
                ("Holds", f"if {conditions}" if conditions else _ALWAYS),
                *((self.symbols.powers[name], f"= {text}") for name, text in case._powers.items()),
                ("Total", f"= {case._total}"),
            ]
            tables.append(Table(f"Case {number}", (), facts_table(facts).rows))
        by_rate, by_time = (self._defined(by_time=x) for x in (False, True))
        root = f"the time at which {self._equation}, with"
        facts = [
            ("Where", "\n".join(by_rate)),
            ("Assuming", " and ".join(self._assumed)),
            ("Delivery time", "\n".join([root, *by_time])),
        ]
        facts = [(key, text.replace("==", "=")) for key, text in facts]
        return [
            *tables,
            facts_table(facts),
            Table("No outage at given powers", (), facts_table(self._outages()).rows),
            Table("", (), [(line,) for line in self.message.split("\n")]),
        ]

    def latex(self) -> str:
        """Floats of at most a page each, as wide as the text."""
        names = self.symbols.latex()

        def lines(texts: Sequence[str], joint: str = r"\newline ") -> str:
            return joint.join(f"${as_latex(text, names)}$" for text in texts)

        rows, number = [], 0
        for _, group in groupby(self.cases, lambda case: label(case.order)):
            for k, case in enumerate(group):
                powers = [f"{self.symbols.powers[c]} == {text}" for c, text in case._powers.items()]
                title = f"Order {latex_order(label(case.order))}"
                source = rf"\multicolumn{{3}}{{{_column(0.93)}}}{{{title}}} \tabularnewline" "\n"
                cells = (
                    str(number := number + 1),
                    lines(powers) + rf"\newline Total: {lines([case._total])}",
                    lines(case._conditions, r"\newline and ") or _ALWAYS.capitalize(),
                )
                height = max(_height([*powers, case._total], 1), _height(case._conditions, 0.55))
                rows.append(_Row(source * (k == 0) + _row(cells), height + 1.5 * (k == 0)))
        assumed = f", for {lines(self._assumed, ' and ')}" * bool(self.strengths)
        caption = f"The least powers that carry given rates{assumed}."
        if any(len(step) > 1 for o in self.orders for chain in o.steps.values() for step in chain):
            caption += " A joint step is shown as its corners, which can need more power."
        floats = [*_floats(caption, "l" + _column(0.55) + _column(0.32), _CASES, rows)]
        by_rate, by_time = self._defined(by_time=False), self._defined(by_time=True)
        root = f"The $T$ at which {lines([self._equation])}, with {lines(by_time, ', ')}"
        rest = [
            _Row(_row(("Required SINRs", lines(by_rate, ", "))), _height(by_rate, 1) / 2),
            _Row(_row(("Delivery time", root)), _height(by_time, 1)),
        ]
        for each in self.outage:
            texts = [*filter(None, [each._snr]), *each._conditions]
            snr = [rf"$\mathrm{{SNR}} \ge {as_latex(each._snr, names)}$"] if each._snr else []
            user = rf"No outage at {latex_text(each.user)}\newline ({latex_order(each.chain)})"
            cell = r"\newline and ".join([*snr, *(lines([c]) for c in each._conditions)])
            rest.append(_Row(_row((user, cell)), 2 + _height(texts, 1)))
        caption = "The required SINRs, the delivery time, and outage at given powers."
        floats += _floats(caption, _column(0.22) + _column(0.7), (), rest)
        # LaTeX can hold back only so many floats.
        return "\n".join(text + "\\clearpage\n" * (k % 8 == 7) for k, text in enumerate(floats))

    def _tight(self, case: Case) -> str:
        """Who sets the power of each codeword that several users decode."""
        decoded = Counter(step[0] for chain in case.order.steps.values() for step in chain)
        return ", ".join(f"user {u} for {c}" for c, u in case.decoders.items() if decoded[c] > 1)

    def _outages(self) -> Iterator[tuple[str, str]]:
        for each in self.outage:
            needs = [*[f"SNR >= {each._snr}"] * bool(each._snr), *each._conditions]
            yield f"{each.user}: {each.chain}", "\nand ".join(needs)

    def _defined(self, *, by_time: bool) -> list[str]:
        return [f"{g} == {x}" for g, x in self.symbols.definitions(by_time=by_time).items()]

    @property
    def _equation(self) -> str:
        return time_equation(budget_caps(self.symbols))

    @property
    def _assumed(self) -> list[str]:
        links = self.symbols.links
        return [f"{links[strong, 0]} <= {links[weak, 0]}" for strong, weak in self.strengths]


_CASES = ("Case", "Powers", "Conditions")


def _column(share: float) -> str:
    return rf"p{{{share}\textwidth}}"


def _row(cells: Sequence[str]) -> str:
    # Tall fractions need room between lines, and formulas cannot stretch to fill one.
    set_out = [rf"\raggedright\lineskip=3pt\lineskiplimit=3pt {cell}" for cell in cells[1:]]
    return " &\n  ".join([cells[0], *set_out]) + " \\tabularnewline[3pt]\n\\hline\n"


def _height(texts: Sequence[str], width: float) -> float:
    tall = (1.9 if "/" in text else 1.1 for text in texts)
    lines = (-(-size_of(text) // (_SYMBOLS * width)) for text in texts)
    return sum(map(float.__mul__, tall, map(float, lines)))


def _floats(
    caption: str, columns: str, header: Sequence[str], rows: Sequence[_Row]
) -> Iterator[str]:
    pages: list[list[_Row]] = [[]]
    for row in rows:
        if pages[-1] and sum(each.lines for each in (*pages[-1], row)) > _LINES:
            pages.append([])
        pages[-1].append(row)
    head = f"{' & '.join(header)} \\tabularnewline\n\\hline\n" * bool(header)
    for k, page in enumerate(pages):
        yield (
            f"\\begin{{table*}}\n\\caption{{{caption}{' (Continued.)' * (k > 0)}}}\n"
            "\\centering\\footnotesize\\renewcommand{\\arraystretch}{1.4}\n"
            f"\\begin{{tabular}}{{@{{}}{columns}@{{}}}}\n\\hline\n{head}"
            f"{''.join(row.source for row in page)}\\end{{tabular}}\n\\end{{table*}}\n"
        )
