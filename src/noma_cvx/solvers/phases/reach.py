"""How far the amplitudes of up to three links can reach together, whatever the phases are.

The direct path counts as one more element, so the first coefficient can be taken as real. A node
holds each other's phase within δ of some φ. For any prices λ ≥ 0, the sum Σ λ cos δ · amplitude is
then at most Σ_n |Σ_k λ_k exp(−jφ_k) a_kn|, which is the node's cut. Three links can have an element
that would rather reflect less than everything, so a node may hold such an element to an arc too.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from noma_cvx.solvers.beams.algebra import squared
from noma_cvx.solvers.compiled.jit import helper, inner, kernel, summing
from noma_cvx.support.frozen import Complexes, Floats, Ints

_NODES, _STEPS = 200_000, 70
_ROUNDING = 1e-12  # of amplitudes that are at most one
_LOCAL_STEPS, _LEAST_BEND = 3, 0.3


class Tree(NamedTuple):
    """The nodes, each with the last cut that was found for it, and working memory."""

    paths: Complexes  # elements by three links, of which one may be idle
    sizes: Floats  # of those, which add up to one for each link
    planes: Floats  # each link's real and imaginary parts, by the elements that have no arc
    middle: Floats  # nodes by links, and last for its `element`
    half: Floats  # the same for δ
    element: Ints  # or -1
    parent: Ints
    prices: Floats  # λ cos δ
    level: Floats  # minus infinity once the node is split
    fitted: Floats  # the direction that the cut is for, and last the gap to which it is the best
    bend: Floats  # the share by which the cut has lost, for a squared step of that direction
    loose: Floats  # the share of the level that a split could save
    axis: Ints  # what to split: a link, or after those an element
    counts: Ints  # the nodes, the one that reached furthest last, and the elements with arcs
    stack: Ints
    arcs: Floats  # each element's middle and δ
    held: Ints  # those that have one
    sums: Complexes  # two rows for λ exp(−jφ), and one for the coefficients
    corners: Floats  # two polygons of prices
    spare: Floats  # rows for prices, a slope and the best prices


def tree(paths: Complexes) -> Tree:
    """With only its root."""
    count, links = paths.shape
    element, parent, axis, stack = np.zeros((4, _NODES), np.int64)
    middle, half, prices, fitted = np.zeros((4, _NODES, links + 1))
    level, bend, loose = np.zeros((3, _NODES))
    half[0, 1:], level[0], fitted[0], element[0], parent[0] = np.pi, np.inf, np.inf, -1, -1
    nodes = middle, half, element, parent, prices, level, fitted, bend, loose, axis
    padded = np.ascontiguousarray(np.pad(paths, [(0, 0), (0, 3 - links)]), complex)
    given = padded, np.abs(padded), padded.view(float).T.copy()
    arcs = np.outer([0, np.pi], np.ones(count)), np.zeros(count, np.int64)
    work = np.zeros((3, 3), complex), np.zeros((2, _STEPS + 4, links)), np.zeros((3, links))
    arrays: list[Any] = [*given, *nodes, np.array([1, 0, 0]), stack, *arcs, *work]
    return Tree._make(arrays)


@summing
def _free(planes: Floats, aims: Complexes, sums: Complexes) -> None:
    """The coefficients if every element cancels the phase of its pull. This takes all the time."""
    a, b, c = aims[0], aims[1], aims[2]
    ax = ay = bx = by = cx = cy = 0.0
    for n in range(planes.shape[1]):
        x0, y0, x1, y1, x2, y2 = (
            planes[0, n],
            planes[1, n],
            planes[2, n],
            planes[3, n],
            planes[4, n],
            planes[5, n],
        )
        x = a.real * x0 - a.imag * y0 + b.real * x1 - b.imag * y1 + c.real * x2 - c.imag * y2
        y = a.real * y0 + a.imag * x0 + b.real * y1 + b.imag * x1 + c.real * y2 + c.imag * x2
        unit = 1 / math.sqrt(x * x + y * y + 1e-300)
        x, y = x * unit, y * unit
        ax, ay = ax + x0 * x + y0 * y, ay + y0 * x - x0 * y
        bx, by = bx + x1 * x + y1 * y, by + y1 * x - x1 * y
        cx, cy = cx + x2 * x + y2 * y, cy + y2 * x - x2 * y
    sums[0], sums[1], sums[2] = complex(ax, ay), complex(bx, by), complex(cx, cy)


@inner
def _turn(t: Tree, n: int, aims: Complexes) -> complex:
    """The best setting of one element, within its arc."""
    pull = aims[0] * t.paths[n, 0] + aims[1] * t.paths[n, 1] + aims[2] * t.paths[n, 2]
    if t.arcs[1, n] < math.pi:
        off = cmath.phase(pull.conjugate() * cmath.rect(1.0, -t.arcs[0, n]))
        return cmath.rect(1.0, t.arcs[0, n] + min(max(off, -t.arcs[1, n]), t.arcs[1, n]))
    return pull.conjugate() * (1 / math.sqrt(squared(pull))) if squared(pull) > 0 else 1 + 0j


@inner
def _aim(t: Tree, node: int, prices: Floats, aims: Complexes) -> None:
    for k in range(len(prices)):
        aims[k] = cmath.rect(prices[k], -t.middle[node, k])


@helper
def _level(t: Tree, node: int, prices: Floats) -> float:
    """The largest priced sum. Its coefficients are left in the last of `sums`."""
    aims, sums, total = t.sums[0], t.sums[2], _ROUNDING
    _aim(t, node, prices, aims)
    _free(t.planes, aims, sums)
    for i in range(t.counts[2]):
        n = t.held[i]
        turn = _turn(t, n, aims)
        for k in range(3):
            sums[k] += t.paths[n, k] * turn
    for k in range(3):
        total += (aims[k] * sums[k]).real
    return total


@helper
def _hold(t: Tree, leaf: int) -> None:
    """Take up the arcs of a node and of those above it. Their elements leave the planes."""
    for i in range(t.counts[2]):
        free = t.held[i]
        t.arcs[0, free], t.arcs[1, free] = 0.0, math.pi
        for k in range(3):
            t.planes[2 * k, free] = t.paths[free, k].real
            t.planes[2 * k + 1, free] = t.paths[free, k].imag
    node, t.counts[2] = np.int64(leaf), 0
    while node >= 0:
        n = t.element[node]
        if n >= 0 and t.arcs[1, n] == math.pi:
            t.arcs[0, n], t.arcs[1, n] = t.middle[node, -1], t.half[node, -1]
            t.held[t.counts[2]] = n
            t.counts[2] += 1
            for row in range(6):
                t.planes[row, n] = 0.0
        node = t.parent[node]


@inner
def _clipped(t: Tree, count: int, slope: Floats) -> int:
    """Keep the prices at which `slope` is not above zero. Return how many corners are left."""
    old, new, left = t.corners[0], t.corners[1], 0
    for i in range(count):
        here, there, j = 0.0, 0.0, (i + 1) % count
        for k in range(len(slope)):
            here, there = here + slope[k] * old[i, k], there + slope[k] * old[j, k]
        if here <= 0:
            for k in range(len(slope)):
                new[left, k] = old[i, k]
            left += 1
        if here * there < 0 and (j or count > 2):  # two corners have only one edge
            for k in range(len(slope)):
                new[left, k] = (here * old[j, k] - there * old[i, k]) / (here - there)
            left += 1
    for i in range(left):
        for k in range(len(slope)):
            old[i, k] = new[i, k]
    return left


@inner
def _centre(corners: Floats, count: int, centre: Floats) -> None:
    """Of gravity, over a fan of triangles. Without an area it is that of the first and last."""
    total = 1e-200
    for k in range(len(centre)):
        centre[k] = total * (corners[0, k] + corners[count - 1, k]) / 2
    for i in range(2, count):
        x, y = corners[i - 1, 0] - corners[0, 0], corners[i - 1, 1] - corners[0, 1]
        area = abs(x * (corners[i, 1] - corners[0, 1]) - y * (corners[i, 0] - corners[0, 0]))
        total += area
        for k in range(len(centre)):
            centre[k] += area * (corners[0, k] + corners[i - 1, k] + corners[i, k]) / 3
    for k in range(len(centre)):
        centre[k] /= total


@helper
def _fit(t: Tree, node: int, aim: Floats, gap: float, enough: float) -> tuple[int, float]:
    """Find the cut that lets least far along `aim`. Return the prices' corners, and how far.

    Each trial rules out half of a polygon of prices. It ends early below `enough`.
    """
    links, prices, slope, best = len(aim), t.spare[0], t.spare[1], t.spare[2]
    count, least = links, np.inf
    for i in range(links):
        for k in range(links):
            t.corners[0, i, k] = i == k
    for _ in range(_STEPS):
        _centre(t.corners[0], count, prices)
        along = 1e-300
        for k in range(links):
            along += prices[k] * math.cos(t.half[node, k]) * aim[k]
        level = _level(t, node, prices)
        if level / along < least:
            least, t.level[node] = level / along, level
            for k in range(links):
                best[k], t.prices[node, k] = prices[k], prices[k] * math.cos(t.half[node, k])
        if least <= enough:
            return 0, least
        for k in range(links):
            reached = (t.sums[2, k] * cmath.rect(1.0, -t.middle[node, k])).real
            slope[k] = reached - least * math.cos(t.half[node, k]) * aim[k]
        count, room = _clipped(t, count, slope), 0.0
        for i in range(count):
            lower = 0.0
            for k in range(links):
                lower -= slope[k] * t.corners[0, i, k]
            room = max(room, lower)
        if room <= gap * level or count > _STEPS:
            break
    return max(count, 1), least


@helper
def _blame(t: Tree, node: int, aim: Floats, gap: float, corners: int) -> None:
    """Choose the split. An element that flips among the open prices reflects only in part."""
    links, best, along = len(aim), t.spare[2], 1e-300
    for k in range(links):
        along += best[k] * aim[k]
    t.loose[node], worst, scale = 0.0, -1.0, _level(t, node, best) / along
    for k in range(links):
        # A link may have no price only because its δ is so wide, and then falls short.
        is_short = squared(t.sums[2, k]) < (scale * aim[k]) ** 2
        share = max(best[k] * aim[k] / along, is_short / 4) * (1 - math.cos(t.half[node, k]))
        t.loose[node] += share
        if share > worst:
            worst, t.axis[node] = share, k
    for n in range(len(t.paths) if links > 2 else 0):
        size = (
            best[0] * t.sizes[n, 0] + best[1] * t.sizes[n, 1] + best[2] * t.sizes[n, 2]
        ) / t.level[node]
        if 2 * size**2 > max(worst, gap):
            for i in range(corners):
                _aim(t, node, t.corners[0, i], t.sums[1])
                # The others make up for it, to first order.
                lost = size**2 * squared(_turn(t, n, t.sums[1]) - _turn(t, n, t.sums[0])) / 2
                if lost > worst:
                    worst, t.axis[node] = lost, links + n
    t.loose[node] = max(t.loose[node], worst)


@inner
def _copy(t: Tree, node: int, new: int) -> None:
    for k in range(t.middle.shape[1]):
        t.middle[new, k], t.half[new, k] = t.middle[node, k], t.half[node, k]
        t.prices[new, k], t.fitted[new, k] = t.prices[node, k], np.inf
    t.element[new], t.parent[new], t.level[new] = -1, node, t.level[node]
    t.bend[new] = max(t.bend[node], _LEAST_BEND)


@helper
def _split(t: Tree, node: int) -> None:
    links = t.spare.shape[1]
    k = min(t.axis[node], links)
    _hold(t, node)
    for side in (-1.0, 1.0):
        new = t.counts[0]
        _copy(t, node, new)
        if k == links:
            n = t.axis[node] - links
            t.element[new] = n
            t.middle[new, k], t.half[new, k] = t.arcs[0, n], t.arcs[1, n]
        t.half[new, k] /= 2
        t.middle[new, k] += side * t.half[new, k]
        t.counts[0] += 1
    t.level[node] = -np.inf


@inner
def _refresh(t: Tree, node: int, aim: Floats, gap: float, enough: float) -> None:
    """Fit the cut again, unless it was fitted finely, to nearly this direction."""
    moved, along = 0.0, 1e-300
    for k in range(len(aim)):
        moved, along = moved + (aim[k] - t.fitted[node, k]) ** 2, along + t.prices[node, k] * aim[k]
        if t.half[node, k] > 1:  # too wide for any cut
            t.loose[node], t.axis[node] = np.inf, k
            return
    is_fine, before = t.fitted[node, -1] <= 4 * gap, t.level[node] / along
    if moved * t.bend[node] > gap or not is_fine:
        _hold(t, node)
        corners, scale = _fit(t, node, aim, gap / 4, enough)
        if is_fine:
            t.bend[node] = max((before / scale - 1) / moved, t.bend[node] / 2, _LEAST_BEND)
        for k in range(len(aim)):
            t.fitted[node, k] = aim[k]
        t.fitted[node, -1] = gap if corners else np.inf
        if corners:
            _blame(t, node, aim, gap, corners)


@inner
def _passes(t: Tree, node: int, low: Floats, high: Floats, corner: Floats, raises: bool) -> bool:
    """Whether the node's cut lets some amplitude pass the corner, which it then `raises`."""
    along, passes = 1e-300, False
    for k in range(len(low)):
        along += t.prices[node, k] * low[k]
    for k in range(len(low)):
        most = t.level[node] * high[k] / (along + t.prices[node, k] * (high[k] - low[k]))
        if min(most, 1.0) > corner[k]:
            passes, corner[k] = True, min(most, 1.0) if raises else corner[k]
    return passes


@helper
def _visit(
    t: Tree, leaf: int, low: Floats, high: Floats, gap: float, corner: Floats, least: float
) -> float:
    """Split the leaf or raise the corner, if need be. Return the scale that the corner covers."""
    t.stack[0], depth = leaf, 1
    while depth:
        depth -= 1
        node = t.stack[depth]
        if _passes(t, node, low, high, corner, False):
            _refresh(t, node, low, gap, least)
        is_final = t.loose[node] <= gap or t.counts[0] + 3 > len(t.level)
        if not _passes(t, node, low, high, corner, is_final):
            continue
        if is_final:
            least, t.counts[1] = np.inf, node
            for k in range(len(low)):
                least = min(least, corner[k] / high[k]) if corner[k] < 1 else least
        else:
            t.stack[depth], t.stack[depth + 1] = t.counts[0], t.counts[0] + 1
            depth += 2
            _split(t, node)
    return least


@inner
def _along(t: Tree, node: int, aim: Floats) -> float:
    """The priced sum of two or three amplitudes. The third price of two is zero."""
    return t.prices[node, 0] * aim[0] + t.prices[node, 1] * aim[1] + t.prices[node, 2] * aim[-1]


@kernel
def reaches(
    t: Tree, lows: Floats, highs: Floats, gaps: Floats, corners: Floats, leaves: Ints
) -> None:
    """For each box of directions, amplitudes that no phases pass there, to about its gap.

    The `corners` start at zero. `leaves` gets the node that last raised each.
    """
    for q in range(len(lows)):
        low, high, corner = lows[q], highs[q], corners[q]
        least = _visit(t, t.counts[1], low, high, gaps[q], corner, 0.0)  # it rules out most
        for node in range(t.counts[0]):
            may_pass = t.level[node] > least * _along(t, node, low)
            if may_pass and _passes(t, node, low, high, corner, False):
                least = _visit(t, node, low, high, gaps[q], corner, least)
        leaves[q] = t.counts[1]


@kernel
def settle(t: Tree, leaf: int, aim: Floats, turns: Complexes) -> None:
    """Find a setting that reaches far along `aim`, from the leaf's middle."""
    node = t.counts[0]
    _copy(t, leaf, node)
    _hold(t, node)
    for k in range(len(aim)):
        t.half[node, k] = 0.0
    for _ in range(_LOCAL_STEPS):
        _fit(t, node, aim, 1e-13, -np.inf)
        _level(t, node, t.spare[2])
        for n in range(len(t.paths)):
            turns[n] = _turn(t, n, t.sums[0])
            if t.arcs[1, n] < math.pi:  # it must not flip between the ends of its arc
                t.arcs[0, n], t.arcs[1, n] = cmath.phase(turns[n]), 0.0
        for k in range(len(aim)):
            t.middle[node, k] = cmath.phase(t.sums[2, k])
