"""Tables for people to read, and users' names made safe for LaTeX."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
# pdfLaTeX stops at these characters, and has each as a symbol.
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)) | dict(
    zip("≤≥≈≠±×·∞", ("le", "ge", "approx", "ne", "pm", "times", "cdot", "infty"), strict=True)
)
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "²": "$^2$",
        "√": r"$\surd$",
        "−": "$-$",
    }
    | {mark: f"$\\{name}$" for mark, name in _SYMBOLS.items()}
)


def cell(value: object) -> str:
    """A value as a table shows it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def short(value: float) -> str:
    """An estimate, to four digits."""
    return cell(float(f"{value:.4g}")) or "-"


def with_interval(value: float, interval: Iterable[float]) -> str:
    """An estimate, and the ends of its interval."""
    return f"{short(value)} [{', '.join(map(short, interval))}]"


@dataclass(frozen=True)
class Table:
    """What a terminal, `print` and a notebook all show."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def text(self) -> str:
        """As aligned plain text."""
        lines = [[cell(c) for c in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join(filter(None, [self.title, *body]))

    def markdown(self) -> str:
        """As a Markdown table, or as a list if it has no header."""
        rows = [" | ".join(map(cell, row)) for row in self.rows]
        if not self.header:
            return f"## {self.title}\n\n" + "".join(f"- {row}\n" for row in rows)
        lines = [" | ".join(self.header), " | ".join("---" for _ in self.header), *rows]
        return f"## {self.title}\n\n" + "".join(f"| {line} |\n" for line in lines)

    def html(self) -> str:
        """As HTML. Its classes keep MathJax off users' dollar signs."""

        def line(tag: str, cells: Sequence[object]) -> str:
            left = 'style="text-align:left"'
            return "".join(f"<{tag} {left}>{html.escape(cell(c))}</{tag}>" for c in cells)

        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.rows)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(self.title)}</b><table>'
            f"<thead><tr>{line('th', self.header)}</tr></thead><tbody>{body}</tbody></table></div>"
        )


def facts_table(facts: Iterable[tuple[str, object]]) -> Table:
    """Keys and their texts. An empty text is left out, and further lines go under the first."""
    lines = [
        (key if k == 0 else "", line)
        for key, text in facts
        if text
        for k, line in enumerate(str(text).split("\n"))
    ]
    return Table("", (), lines)


class Displayed:
    """Something that shows itself as tables."""

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())


def latex_text(text: str) -> str:
    """`text` as LaTeX that prints it letter for letter."""
    return text.translate(_LATEX)


def latex_number(value: float, digits: int) -> str:
    """A finite number for mathematics mode."""
    return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{value:.{digits}g}")


def latex_order(text: str) -> str:
    """A chain or an order, with arrows."""
    return latex_text(text.replace("->", "→")).replace("→", r"$\to$")
