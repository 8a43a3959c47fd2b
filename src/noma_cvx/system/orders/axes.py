"""Whose rate a part counts towards: a user's, a file's or its own."""

from typing import NamedTuple

import numpy as np

from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.layout import Layout, marks_by

PERS = ("user", "file", "part")


class Axes(NamedTuple):
    """The names, and axes by parts: 1 where the part's rate counts."""

    names: tuple[str, ...]
    counts: Floats


def usual_per(layout: Layout) -> str:
    """An uplink has one receiver, and its rates are those of the files."""
    return "user" if len(layout.users) > 1 else "file"


def axes_of(layout: Layout, per: str) -> Axes:
    """One axis for each user, file or part. Pieces count towards their part."""
    if per == "user":
        return Axes(layout.users, layout.wanted)
    owners = [part.whole if per == "part" else part.file for part in layout.parts]
    return Axes(tuple(dict.fromkeys(owners)), marks_by(owners))


def can_split(layout: Layout, counts: Floats, groups: Floats | None = None) -> bool:
    """Whether some row of `counts` spans several `groups`, by default several whole parts."""
    groups = layout.wholes if groups is None else groups
    return bool((np.count_nonzero(counts @ groups.T, axis=1) > 1).any())


def tied_by_size(layout: Layout, *, free: bool = False) -> Floats:
    """Groups by parts: each part's share of its group's rate. This is all that `split` means.

    The sizes tie the parts of one file that go to the same users. Under a `free` split, only the
    pieces of a part stay together.
    """
    labels = [part.whole if free else (part.file, part.wanted_by) for part in layout.parts]
    bits = marks_by(labels) * layout.sizes
    return bits / bits.sum(axis=1, keepdims=True)
