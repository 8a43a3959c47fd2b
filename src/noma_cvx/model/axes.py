"""Whose rate a part counts towards: a user's, a file's or its own."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout, marks_by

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


def can_split(layout: Layout, counts: Floats) -> bool:
    """Whether some row of `counts` has several parts. The pieces of one do not count as such."""
    return any(len({part.whole for part in compress(layout.parts, own)}) > 1 for own in counts)


def tied_by_size(layout: Layout, counts: Floats) -> Floats:
    """Groups by parts: rates in proportion to sizes, at which a group's least axis has rate one.

    An axis ties its parts together, and a part that counts on several axes ties those too.
    """
    tied = counts[counts.any(axis=1)]
    for _ in range(len(tied).bit_length()):
        tied = (tied @ tied.T @ tied > 0).astype(float)
    bits = tied[np.sort(np.unique(tied, axis=0, return_index=True)[1])] * layout.sizes
    totals = bits @ counts.T
    return bits / np.where(totals > 0, totals, np.inf).min(axis=1, keepdims=True, initial=np.inf)
