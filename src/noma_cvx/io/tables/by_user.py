"""From a table with one row for each user to one with a row for each problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, quoted
from noma_cvx.io.files.tables import EMPTY, Block, Cells
from noma_cvx.io.tables.columns import kind_of
from noma_cvx.io.tables.headings import Heading, Headings
from noma_cvx.system.declaration.names import find, plain


def by_problem(
    header: list[Heading], block: Block, headings: Headings
) -> tuple[list[Heading], Block]:
    """The problem's labels and keys stand once, and every other column once for each link."""
    import pandas as pd

    layout, roles = headings.channels.layout, [heading.role for heading in header]
    for role in ["kind", "user"] + ["transmitter"] * (len(layout.transmitters) > 1):
        if roles.count(role) != 1:
            name = (headings.kind or "snr_db") if role == "kind" else role
            raise InputError(
                f"it has a row for each user, and needs just one column such as {name}. "
                f"Choose it with --column {name}=NAME."
            )
    if not len((block := block.take(block.faults != EMPTY)).places):  # such a row is nobody's
        raise InputError("it has a header and no rows. Check that this is the file that you meant.")
    texts = {k: _labels(cells) for k, cells in enumerate(block.columns) if roles[k] != "kind"}
    labels, links = pd.DataFrame(texts), headings.channels.links
    link = _indices("user", labels[roles.index("user")], layout.users) * len(layout.transmitters)
    if len(layout.transmitters) > 1:
        link += _indices("transmitter", labels[roles.index("transmitter")], layout.transmitters)
    # A merged cell has its label in its first row alone.
    ids = [labels[k].ffill() for k, role in enumerate(roles) if role == "problem"]
    turn = link.groupby(link).cumcount()
    problem = labels.groupby(ids or turn, sort=False, dropna=False).ngroup()
    grouped = pd.Series(range(len(link))).groupby([problem, link])
    counts, rows = (x.unstack(fill_value=0) for x in (grouped.size(), grouped.first()))
    unread = ["", *["transmitter"] * (len(layout.transmitters) == 1)]
    notes = [quoted(h.text) for h in header if h.text.strip() and h.role in unread]
    if not ids and len(rows) > 1 and (notes or (counts != 1).any(axis=None)):
        why = f"{notes[0]} could say so" if notes else "the users have different numbers of rows"
        raise InputError(
            f"it is not clear which rows belong together, as {why}. Name the column that does "
            "with --column problem=NAME, or set a note aside with --ignore NAME."
        )
    firsts = np.unique(problem, return_index=True)[1]
    wide = Block([], block.places[firsts], np.full(len(rows), "", object))
    for row in np.flatnonzero(block.faults):
        wide.blame([problem[row]], block.faults[row])
    for each, count in counts.items():
        user = layout.users[links[each][0]]
        wide.blame(count == 0, f"this problem has no row for user {user}. Add one")
        wide.blame(count > 1, f"user {user} is in this problem twice. Label each problem anew")
    names = []
    for k, (heading, cells) in enumerate(zip(header, block.columns, strict=True)):
        if heading.role in ("problem", "key", "power"):
            differs = labels[k].groupby(problem).nunique() > 1
            wide.blame(differs, f"{heading.text} differs within this problem. Give one value")
            names.append(heading)
            wide.columns.append(cells[labels[k].notna().groupby(problem).idxmax()])
        for each in rows if heading.role in ("kind", "ignored", *unread) else ():
            kind = kind_of(heading.name)
            name = headings.channels.column(links[each], kind or heading.text).name
            names.append(headings.made(name, heading) if kind else Heading(name))
            gap = "" if cells.dtype == object else np.nan
            wide.columns.append(np.where(counts[each], cells[rows[each]].T, gap).T)
    return names, wide


def _labels(cells: Cells) -> list[str | None]:
    texts = (plain(str(x)).strip().removesuffix(".0") if x == x else "" for x in cells.tolist())
    return [text or None for text in texts]


def _indices(role: str, labels: Any, names: Sequence[str]) -> Any:
    """Whom each row is about. Numbers count all the problem's names, from 0 or from 1."""
    distinct = set(labels := labels.fillna(""))
    places = {label: names.index(name) for label in distinct if (name := find(label, names))}
    for first in (0, 1):
        counted = {str(first + k): k for k in range(len(names))}
        places = counted if not places and distinct == set(counted) else places
    if others := sorted(distinct - set(places)):
        raise InputError(
            f"the {role} column has {', '.join(map(quoted, others[:8]))}, and the problem has "
            f"{', '.join(names[:20])}. Use those names, or number them from 1 to {len(names)}. "
            "If it is only a note or a loop counter, set it aside with --ignore NAME."
        )
    return labels.map(places).astype(int)
