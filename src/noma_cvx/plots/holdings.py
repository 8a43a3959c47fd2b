"""Who holds what: a bar for each file, from its start to its end."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from noma_cvx.plots.fonts import with_fonts
from noma_cvx.plots.style import BLUE, GREEN, ORANGE, add_legend, as_text

Cache = Mapping[str, Sequence[Sequence[float]]]  # file -> stretches

_MOST_LABELS = 20
# By whether the first and the second user hold it. Hatches set them apart in grey.
_LOOKS = {
    (True, False): (BLUE, ""),
    (False, True): (ORANGE, "///"),
    (True, True): (GREEN, "xxx"),
    (False, False): ("0.92", ""),
}


def draw_holdings(ax: Axes, caches: Mapping[str, Cache], whole: float) -> Axes:
    """The caches of two users. Each file ends at `whole`."""
    (first, second), files = caches, list(next(iter(caches.values())))
    labels = (f"User {first} alone", f"User {second} alone", "Both", "Nobody")
    bars: dict[tuple[bool, ...], list[tuple[int, float, float]]] = {who: [] for who in _LOOKS}
    for k, file in enumerate(files):
        cached = [cache[file] for cache in caches.values()]
        edges = {0.0, whole, *(edge for own in cached for stretch in own for edge in stretch)}
        for start, end in pairwise(sorted(edges)):
            if end - start > 1e-12:
                who = tuple(any(a <= start < b for a, b in own) for own in cached)
                bars[who].append((k, end - start, start))
    for (who, (colour, hatch)), label in zip(_LOOKS.items(), labels, strict=True):
        if bars[who]:
            places, lengths, starts = zip(*bars[who], strict=True)
            ax.bar(
                places,
                lengths,
                0.85 if len(files) <= 2 * _MOST_LABELS else 1.0,
                starts,
                color=colour,
                hatch=hatch,
                edgecolor="white",
                linewidth=0,
                label=as_text(label),
            )
    ticks = range(0, len(files), math.ceil(len(files) / _MOST_LABELS))
    names = [files[k] if len(files[k]) <= 20 else files[k][:19] + "…" for k in ticks]
    crowded = len(names) * (max(map(len, names)) + 1) > 40
    ax.set_xticks(ticks, list(map(as_text, names)), rotation=90 if crowded else 0)
    ax.set(xlim=(-0.6, len(files) - 0.4), ylim=(0, whole), ylabel="Position in the file")
    add_legend(ax, below=True)
    if legend := ax.get_legend():  # upright names reach further down than an axis label does
        with with_fonts(ax):
            tallest = max(name.get_window_extent().height for name in ax.get_xticklabels())
        drop = ScaledTranslation(0, -tallest / ax.figure.dpi - 0.15, ax.figure.dpi_scale_trans)
        legend.set_bbox_to_anchor((0.5, 0), ax.transAxes + drop)
    return ax
