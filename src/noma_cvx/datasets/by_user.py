"""From a table with one row for each user to one with a row for each problem."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from noma_cvx.datasets.headings import Headings, kind_of, role_of
from noma_cvx.datasets.sheet import Block, Cells, Sheet, taken
from noma_cvx.errors import InputError, quoted, warn
from noma_cvx.model.names import find, plain

Link = tuple[int, int]


def by_problem(sheet: Sheet, headings: Headings) -> Sheet:
    """Each of the user's other columns is kept: once if a problem has one value, else by link."""
    block, layout = sheet.whole(), headings.channels.layout
    roles: dict[str | None, list[int]] = {}
    for k, name in enumerate(sheet.names):
        roles.setdefault(role_of(name), []).append(k)
    if len(layout.transmitters) > 1 and "transmitter" not in roles:
        raise InputError(
            "with several transmitters, each row must name one. Add a column called transmitter."
        )
    if len(roles["user"]) > 1:
        first, second = (sheet.header[k] for k in roles["user"][:2])
        raise InputError(
            f"either {first!r} or {second!r} could name the user. "
            f"Choose with --column user={first}."
        )
    naming = roles["user"] + roles.get("transmitter", [])[:1] * (len(layout.transmitters) > 1)
    users = _indices("user", _labels(block.columns[naming[0]]), layout.users)
    senders = [0] * block.count
    if len(naming) > 1:
        senders = _indices("transmitter", _labels(block.columns[naming[1]]), layout.transmitters)
    links = {
        row: link for row, link in enumerate(zip(users, senders, strict=True)) if min(link) >= 0
    }
    ids = [_filled_down(_labels(block.columns[k])) for k in roles.get("problem", ())]
    problems, faults = _problems(block, links, ids, layout.users)
    rows = {link: [p.get(link, -1) for p in problems] for link in sorted(set(links.values()))}
    firsts = [min(problem.values()) for problem in problems]
    if not block.count:  # the header alone must still be understood
        rows = {
            (u, t): [] for u in range(len(layout.users)) for t in range(len(layout.transmitters))
        }
    header: list[str] = []
    names, columns, units = [], [], dict[int, str]()
    for k, (heading, name) in enumerate(zip(sheet.header, sheet.names, strict=True)):
        kind, cells = kind_of(name), block.columns[k]
        if k in naming:
            continue
        labels = [] if kind else _labels(cells)
        if not kind and _is_shared(labels, problems):
            filled = [max(p.values(), key=lambda row: bool(labels[row])) for p in problems]
            spread = [(heading, name, filled)]
        else:
            spread = []
            if headings.is_key(name) or headings.power_of(name):
                warn(
                    f"column {heading!r} is not used, as it differs among the rows of one problem."
                    " To set it, give it the same value in each."
                )
            elif not kind and _could_tell_apart(labels, links):
                warn(
                    f"rows with different values of {heading!r} are solved together. If that "
                    f"column tells the problems apart, say so with --column problem={heading}."
                )
            for link, chosen in rows.items():
                user, sender = layout.users[link[0]], layout.transmitters[link[1]]
                own = f"{user}_{heading.strip()}" + f"_{sender}" * (len(naming) > 1)
                ours = headings.channels.column(*link, kind).name if kind else ""
                spread.append((ours or own, ours, chosen))
        for own, ours, chosen in spread:
            units |= {len(header): sheet.units[k]} if k in sheet.units else {}
            header.append(own)
            names.append(ours)
            columns.append(taken(cells, chosen))
    lines = block.lines and [block.lines[row] for row in firsts]
    wide = Block(len(problems), columns, lines, faults)
    return Sheet(header, names, [wide], sheet.delimiter, units)


def _labels(cells: Cells) -> list[str]:
    if not isinstance(cells, np.ndarray):
        return [plain(cell).strip() for cell in cells]
    return ["" if x != x else str(x).removesuffix(".0") for x in cells.tolist()]


def _filled_down(labels: list[str]) -> list[str]:
    """A merged cell has its label in its first row alone."""
    for k in range(1, len(labels)):
        labels[k] = labels[k] or labels[k - 1]
    return labels


def _is_shared(labels: Sequence[str], problems: Sequence[dict[Link, int]]) -> bool:
    return all(len({labels[row] for row in p.values()} - {""}) <= 1 for p in problems)


def _could_tell_apart(labels: Sequence[str], links: dict[int, Link]) -> bool:
    """Whether no link has a label twice, and the links share most of their labels."""
    is_once = len({(labels[row], link) for row, link in links.items()}) == len(links)
    return is_once and len({labels[row] for row in links}) < 0.75 * len(links)


def _indices(role: str, labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """Whom each row is about, or -1. Numbers count the problem's names from 0 or from 1."""
    distinct = dict.fromkeys(labels)
    places = {label: names.index(n) for label in distinct if (n := find(label, names))}
    if not places:
        numbers = {label.removesuffix(".0") for label in distinct if label[:1].isdigit()}
        for first in (0, 1):
            counted = {str(first + k): k for k in range(len(names))}
            if numbers == set(counted):
                places = {x: counted[x.removesuffix(".0")] for x in distinct if x[:1].isdigit()}
    others = ", ".join(map(quoted, [label for label in distinct if label not in places][:8]))
    if others and (not places or any(label.isdigit() for label in distinct.keys() - places)):
        raise InputError(
            f"the {role} column has {others}, and the problem has {', '.join(names[:20])}. Use "
            f"those names, or number them from 1 to {len(names)}."
        )
    if others:
        warn(f"the problem has no {role} {others}, so those rows are left out.")
    return [places.get(label, -1) for label in labels]


def _problems(
    block: Block, links: dict[int, Link], ids: list[list[str]], users: Sequence[str]
) -> tuple[list[dict[Link, int]], dict[int, str]]:
    """The row of each link in each problem, and the problems that are not whole."""
    counts = Counter(links.values())
    # A column that tells problems apart has labels that several users share.
    ids = [
        labels
        for labels in ids
        if len(distinct := {labels[row] for row in links}) > 1
        and len(distinct) < len({(labels[row], link) for row, link in links.items()})
    ]
    if not ids and len(set(counts.values())) > 1:
        sizes = ", ".join(f"{users[link[0]]} has {n:,}" for link, n in list(counts.items())[:8])
        raise InputError(
            f"the users have different numbers of rows ({sizes}), so it is not clear which belong "
            "together. Add a column called problem, or name yours with --column problem=NAME."
        )
    problems: dict[object, dict[Link, int]] = {}
    faults: dict[object, str] = {}
    seen: Counter[Link] = Counter()
    for row, link in links.items():
        key: object = tuple(labels[row] for labels in ids) or seen[link]
        seen[link] += 1
        if (first := problems.setdefault(key, {}).setdefault(link, row)) != row:
            faults[key] = (
                f"user {users[link[0]]} is in {block.place(first)} and in {block.place(row)} of "
                "one problem. Give each problem a label of its own"
            )
        if row in block.faults:
            faults[key] = f"in {block.place(row)}, {block.faults[row]}"
    for key, problem in problems.items():
        for link in counts.keys() - problem.keys():
            faults.setdefault(key, f"this problem has no row for user {users[link[0]]}. Add one")
    return list(problems.values()), {
        k: faults[key] for k, key in enumerate(problems) if key in faults
    }
