"""Tables as LaTeX that needs no package."""

import math
from collections.abc import Iterator, Sequence

from noma_cvx.support.display import Table, cell, latex_number, latex_order

_ROWS = 40  # lines of one float
_COLUMN, _PAGE = 46, 82  # the characters that fit across a journal's column, and across any page
_LONG = 32  # characters from which a cell is a paragraph
_GAP = 3  # characters' worth of space between columns
_FLOATS = 12  # that LaTeX can hold back


def latex_tables(tables: Sequence[Table]) -> str:
    """A float for each table, or several where it is too long or too wide for a page."""
    floats = [each for table in tables if table.rows for each in _floats(table)]
    return "\n".join(
        each + "\\clearpage\n" * (k % _FLOATS == 0) for k, each in enumerate(floats, start=1)
    )


def _floats(table: Table) -> Iterator[str]:
    lines = [row for row in (table.header, *table.rows) if row]
    lengths = [max(len(cell(c)) for c in column) for column in zip(*lines, strict=True)]
    bands = _bands([min(length, _LONG) + _GAP for length in lengths])
    numbered = len(bands) > 1  # or a reader could not join the bands again
    for b, band in enumerate(bands):
        widths = _widths([lengths[k] for k in band], _PAGE - 6 * numbered)
        header = ["Row"] * numbered + [table.header[k] for k in band] if table.header else []
        pages: list[list[list[object]]] = [[]]
        height = 0
        for number, row in enumerate(table.rows, start=1):
            tall = max(
                math.ceil(len(cell(row[k])) / w) or 1 for k, w in zip(band, widths, strict=True)
            )
            if (height := height + tall) > _ROWS and pages[-1]:
                pages.append([])
                height = tall
            pages[-1].append([number] * numbered + [row[k] for k in band])
        columns = "r" * numbered + "".join(
            _column([row[k] for row in table.rows], lengths[k], width)
            for k, width in zip(band, widths, strict=True)
        )
        name = "table*" if sum(widths) + _GAP * len(widths) > _COLUMN else "table"
        for p, page in enumerate(pages):
            title = latex_order(table.title) + " (continued)" * bool(b or p)
            yield (
                f"\\begin{{{name}}}\n"
                + f"\\caption{{{title}}}\n" * bool(table.title)
                + f"\\centering\\footnotesize\n\\begin{{tabular}}{{{columns}}}\n\\hline\n"
                + f"{_line(header)}\\hline\n" * bool(header)
                + "".join(map(_line, page))
                + f"\\hline\n\\end{{tabular}}\n\\end{{{name}}}\n"
            )


def _bands(widths: Sequence[int]) -> list[list[int]]:
    """Runs of columns that each fit across the page."""
    bands: list[list[int]] = [[]]
    for k, width in enumerate(widths):
        if bands[-1] and sum(widths[n] for n in bands[-1]) + width > _PAGE - 6:
            bands.append([])
        bands[-1].append(k)
    return bands


def _widths(lengths: Sequence[int], page: int) -> list[int]:
    """The paragraphs share what the other columns leave."""
    long = sum(length > _LONG for length in lengths)
    spare = page - _GAP * len(lengths) - sum(n for n in lengths if n <= _LONG)
    return [max(min(n, spare // long) if n > _LONG else n, 1) for n in lengths]


def _column(cells: Sequence[object], length: int, width: int) -> str:
    if width < length:
        return f"p{{{0.97 * width / _PAGE:.2f}\\textwidth}}"
    return "r" if all(isinstance(c, int | float | None) for c in cells) else "l"


def _line(cells: Sequence[object]) -> str:
    # The braces keep a first cell such as [0, 1] from being read as an option of the line above.
    return (
        " & ".join(f"{{{t}}}" if t[:1] in ("[", "*") else t for t in map(_cell, cells)) + " \\\\\n"
    )


def _cell(value: object) -> str:
    if isinstance(value, float) and not math.isnan(value):
        infinite = "-" * (value < 0) + r"\infty"
        return f"${latex_number(value, 6) if math.isfinite(value) else infinite}$"
    return latex_order(" ".join(cell(value).split()))
