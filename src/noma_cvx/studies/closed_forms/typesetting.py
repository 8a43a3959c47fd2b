"""A closed form as text, and as LaTeX tables."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING

from noma_cvx.studies.closed_forms.cases import Case
from noma_cvx.studies.closed_forms.symbolic.conditions import budget_caps, time_equation
from noma_cvx.studies.closed_forms.symbolic.formulas import as_latex, pieces_of, width_of
from noma_cvx.support.display import Table, facts_table, latex_order, latex_text
from noma_cvx.system.orders.order import label

if TYPE_CHECKING:
    from noma_cvx.studies.closed_forms.result import ClosedForm

_ALWAYS = "at all rates"
_OWN_LIMIT = " or an order's own limit is reached, whichever time is longer"
_CASES = ("Case", "Powers", "Conditions")
_DELTAS = {"Delta": r"\Delta"} | {f"Delta_{k}": rf"\Delta_{k}" for k in range(1, 10)}
_LINES = 40  # that one table may take of a page
_POINTS = 300  # that formulas fill of a line in the article class, which has a narrow page
_CASE_SHARES, _REST_SHARES = (0.1, 0.55, 0.32), (0.28, 0.64)  # of the text's width


@dataclass(frozen=True)
class _Row:
    """Of a LaTeX table: its source, and about how many lines it takes."""

    source: str
    lines: float
    title: str = ""  # stands above each run of rows that share it


class Page:
    """All that a closed form shows."""

    def __init__(self, form: "ClosedForm") -> None:
        self.form = form
        self.symbols = symbols = form._symbols
        self._by_rate, self._by_time = (
            [f"{gamma} == {text}" for gamma, text in symbols.definitions(by_time=timed).items()]
            for timed in (False, True)
        )
        self._equation = time_equation(budget_caps(symbols))
        limited = any(order.constraints for order in form.orders)
        self._or_own_limit = _OWN_LIMIT * limited
        links = symbols.links
        self._assumed = [f"{links[s, 0]} <= {links[w, 0]}" for s, w in form.strengths]

    def tables(self) -> list[Table]:
        """For a terminal or a notebook."""
        tables = []
        for number, case in enumerate(self.form.cases, start=1):
            equations, total, conditions = self._shortened(case)
            facts = [
                ("Order", label(case.order)),
                ("Tight at", self._tight(case)),
                ("Holds", "if " + "\nand ".join(conditions) if conditions else _ALWAYS),
                *((name, f"= {text}") for name, text in (*equations.items(), ("Total", total))),
            ]
            tables.append(Table(f"Case {number}", (), facts_table(facts).rows))
        root = f"the time at which {self._equation}{self._or_own_limit}, with"
        facts = [
            ("Where", "\n".join(self._by_rate)),
            ("Assuming", " and ".join(self._assumed)),
            ("Delivery time", "\n".join([root, *self._by_time])),
        ]
        facts = [(key, text.replace("==", "=")) for key, text in facts]
        return [
            *tables,
            facts_table(facts),
            Table("No outage at given powers", (), facts_table(self._outages()).rows),
            Table("", (), [(line,) for line in self.form.message.split("\n")]),
        ]

    def latex(self) -> str:
        """Floats of at most a page each, as wide as the text."""
        names = self.symbols.latex() | _DELTAS

        def lines(texts: Sequence[str], joint: str = r"\newline ") -> str:
            return joint.join(f"${as_latex(text, names)}$" for text in texts)

        rows = []
        for number, case in enumerate(self.form.cases, start=1):
            equations, total, conditions = self._shortened(case)
            left = [lines([f"{name} == {text}"]) for name, text in equations.items()]
            left.append(f"Total: {lines([total])}")
            title = f"Order {latex_order(label(case.order))}"
            right = lines(conditions, r"\newline and ") or _ALWAYS.capitalize()
            cells = (str(number), r"\newline ".join(left), right)
            if (row := _row(cells, _CASE_SHARES, title)).lines < _LINES - _height(title, 0.93):
                rows.append(row)
                continue
            # A row cannot run over the end of a page, so each formula gets one or more.
            for cell in (*left, *(f"If {lines([text])}" for text in conditions)):
                pieces = pieces_of(cell, _LINES / 2 * _CASE_SHARES[1] * _POINTS)
                for k, piece in enumerate(pieces, start=1):
                    text = "(continued) ${}" * (k > 1) + piece + "{}$" * (k < len(pieces))
                    rows.append(_row((str(number), text, ""), _CASE_SHARES, title))
        assumed = f", for {lines(self._assumed, ' and ')}" * bool(self.form.strengths)
        caption = f"The least powers that carry given rates{assumed}."
        chains = (chain for order in self.form.orders for chain in order.steps.values())
        if any(len(step) > 1 for chain in chains for step in chain):
            caption += " A joint step is shown as its corners, which can need more power."
        floats = [*_floats(caption, "l" + _columns(*_CASE_SHARES[1:]), _CASES, rows)]
        root = f"The $T$ at which {lines([self._equation])}{self._or_own_limit}"
        root += f", with {lines(self._by_time, ', ')}"
        root += ". This leaves out the minimum rates" * bool(self.form.system.min_rates)
        rest = [
            _row(("Required SINRs", lines(self._by_rate, ", ")), _REST_SHARES),
            _row(("Delivery time", root), _REST_SHARES),
        ]
        for each in self.form.outage:
            snr = [rf"$\mathrm{{SNR}} \ge {as_latex(each._snr, names)}$"] if each._snr else []
            user = rf"\raggedright No outage at {latex_text(each.user)}"
            user += rf"\newline ({latex_order(each.chain)})"
            cell = r"\newline and ".join([*snr, *(lines([c]) for c in each._conditions)])
            rest.append(_row((user, cell), _REST_SHARES))
        caption = "The required SINRs, the delivery time, and outage at given powers."
        floats += _floats(caption, _columns(*_REST_SHARES), (), rest)
        # LaTeX can hold back only so many floats.
        return "\n".join(text + "\\clearpage\n" * (k % 8 == 7) for k, text in enumerate(floats))

    def _shortened(self, case: Case) -> tuple[dict[str, str], str, list[str]]:
        """The powers, the total and the conditions, with a name for each long denominator."""
        names = ["Delta"] if len(case._denominators) == 1 else list(_DELTAS)[1:]
        named = dict(zip(names, case._denominators, strict=False))

        def short(text: str) -> str:
            for name in sorted(named, key=lambda each: -len(named[each])):
                text = text.replace(named[name], name)
            return text

        equations = {self.symbols.powers[c]: short(text) for c, text in case._powers.items()}
        equations |= {name: text[1:-1] for name, text in named.items()}
        return equations, short(case._total), list(map(short, case._conditions))

    def _tight(self, case: Case) -> str:
        """Who sets the power of each codeword that several users decode."""
        decoded = Counter(step[0] for chain in case.order.steps.values() for step in chain)
        return ", ".join(f"user {u} for {c}" for c, u in case.decoders.items() if decoded[c] > 1)

    def _outages(self) -> Iterator[tuple[str, str]]:
        for each in self.form.outage:
            needs = [*[f"SNR >= {each._snr}"] * bool(each._snr), *each._conditions]
            yield f"{each.user}: {each.chain}", "\nand ".join(needs)


def _columns(*shares: float) -> str:
    return "".join(rf"p{{{share}\textwidth}}" for share in shares)


def _row(cells: Sequence[str], shares: Sequence[float], title: str = "") -> _Row:
    # Tall fractions need room between lines, and formulas cannot stretch to fill one.
    set_out = [rf"\raggedright\lineskip=3pt\lineskiplimit=3pt {cell}" for cell in cells[1:]]
    source = " &\n  ".join([cells[0], *set_out])
    source += " \\tabularnewline[3pt]\n\\hline\\noalign{\\vskip2pt}\n"
    return _Row(source, 0.8 + max(map(_height, cells, shares)), title)


def _height(cell: str, share: float) -> float:
    """In lines. A fraction counts at the width of both its halves, since it is twice as tall."""
    return sum(
        math.ceil(width_of(line) / (_POINTS * share)) + 0.8 * (r"\dfrac" in line)
        for line in cell.split(r"\newline")
    )


def _floats(
    caption: str, columns: str, header: Sequence[str], rows: Sequence[_Row]
) -> Iterator[str]:
    pages: list[list[_Row]] = [[]]
    for row in rows:
        longer = (*pages[-1], row)
        titles = sum(_height(title, 0.93) for title in {each.title for each in longer})
        if pages[-1] and titles + sum(each.lines for each in longer) > _LINES:
            pages.append([])
        pages[-1].append(row)
    head = f"{' & '.join(header)} \\tabularnewline\n\\hline\n" * bool(header)
    for k, page in enumerate(pages):
        body = ""
        for title, run in groupby(page, lambda row: row.title):
            if title:
                body += f"\\multicolumn{{3}}{{@{{}}{_columns(0.93)}}}{{{title}}} \\tabularnewline\n"
            body += "".join(row.source for row in run)
        yield (
            f"\\begin{{table*}}\n\\caption{{{caption}{' (Continued.)' * (k > 0)}}}\n"
            "\\centering\\footnotesize\\renewcommand{\\arraystretch}{1.4}\n"
            f"\\begin{{tabular}}{{@{{}}{columns}@{{}}}}\n\\hline\n{head}"
            f"{body}\\end{{tabular}}\n\\end{{table*}}\n"
        )
