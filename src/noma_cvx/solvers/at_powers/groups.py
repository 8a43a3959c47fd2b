"""Groups of rows, and of problems, as arrays."""

import numpy as np

from noma_cvx.support.frozen import Floats, Ints


def padded(groups: list[Ints]) -> Ints:
    """Groups of rows as a matrix. A short one repeats its rows, which changes no minimum."""
    lengths = np.array(list(map(len, groups)))[:, None]
    places = lengths.cumsum(axis=0) - lengths + np.arange(lengths.max()) % lengths
    return np.concatenate(groups)[places]


def least_of(values: Floats, groups: Ints) -> Floats:
    """The least of each padded group of rows."""
    least = values[groups[..., 0]]
    for k in range(1, groups.shape[-1]):
        np.minimum(least, values[groups[..., k]], out=least)
    return least


def by_label(labels: Ints) -> list[tuple[int, Ints]]:
    """Each label that occurs, from zero up, with the problems that have it."""
    ranked = np.argsort(labels, kind="stable")
    found, starts = np.unique(labels[ranked], return_index=True)
    groups = zip(found.tolist(), np.split(ranked, starts[1:]), strict=False)
    return [(label, problems) for label, problems in groups if label >= 0]
