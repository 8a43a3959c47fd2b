"""A stated order of the users' strengths, such as "near > middle > far"."""

import re
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from noma_cvx.errors import InputError, quoted
from noma_cvx.support import limits
from noma_cvx.system.declaration.names import plain, resolve
from noma_cvx.system.orders.layout import Layout

Strengths = str | Sequence[str] | None
Pairs = tuple[tuple[str, str], ...]  # a stronger user, and a weaker one


def read_strengths(strengths: Strengths, layout: Layout) -> Pairs:
    """Chains with commas between them, or a list of users from the strongest down."""
    if strengths is None:
        return ()
    if len(layout.transmitters) > 1:
        raise InputError(
            "strengths: with several transmitters a user has no one strength. Leave it out."
        )
    example = " > ".join(layout.users[:3])
    wrong = InputError(
        f'strengths: got {quoted(strengths)}. Name two or more users, as in "{example}", '
        "where the stronger user has the smaller alpha."
    )
    if isinstance(strengths, str) and len(strengths) <= limits.TEXT_LENGTH:
        chains = []
        for text in plain(strengths).split(","):
            falling, rising = re.split(">=?|≥", text), re.split("<=?|≤", text)
            if (len(falling) > 1) == (len(rising) > 1):
                raise wrong
            chains.append(falling if len(falling) > 1 else rising[::-1])
    elif isinstance(strengths, list | tuple) and all(isinstance(u, str) for u in strengths):
        chains = [list(strengths)]
    else:
        raise wrong
    if min(map(len, chains)) < 2:
        raise wrong
    users = ([resolve("strengths", "user", u.strip(), layout.users) for u in c] for c in chains)
    return consistent(pair for chain in users for pair in pairwise(chain))


def consistent(given: Iterable[tuple[str, str]]) -> Pairs:
    """The pairs without repeats, if some channels can meet them all."""
    pairs, sorter = tuple(dict.fromkeys(given)), TopologicalSorter[str]()
    for strong, weak in pairs:
        sorter.add(weak, strong)
    try:
        sorter.prepare()
    except CycleError as error:
        raise InputError(
            f"strengths: {' > '.join(error.args[1])} goes round in a circle. Remove one of these."
        ) from None
    return pairs
