"""How far the amplitudes of up to three links can reach together, whatever the phases are.

The direct path counts as one more element, so the first coefficient can be taken as real. A node
holds each other's phase within δ of some φ. For any prices λ ≥ 0, the sum Σ λ cos δ · amplitude is
then at most Σ_n |Σ_k λ_k exp(−jφ_k) a_kn|, which is the node's cut. Three links can have an element
that would rather reflect less than everything, so a node may hold such an element to an arc too.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.beams.algebra import squared
from noma_cvx.solvers.compiled.jit import helper, inner, kernel
from noma_cvx.support.frozen import Complexes, Floats, Ints

_NODES, _STEPS = 200_000, 70
_ROUNDING = 1e-12  # of amplitudes that are at most one
_LOCAL_STEPS = 3


class Tree(NamedTuple):
    """The nodes, each with the last cut that was found for it, and working memory."""

    paths: Complexes  # elements by links, whose sizes add up to one for each link
    middle: Floats  # nodes by links, and last for its `element`
    half: Floats  # the same for δ
    element: Ints  # or -1
    parent: Ints
    child: Ints  # the first of two, or 0
    prices: Floats  # λ cos δ
    level: Floats
    fitted: Floats  # the direction that the cut is for, and last the gap to which it is the best
    loose: Floats  # the share of the level that a split could save
    axis: Ints  # what to split: a link, or after those an element
    counts: Ints  # the nodes, and the one that reached furthest last
    stack: Ints
    arcs: Floats  # each element's middle and δ
    turns: Complexes  # two settings of the elements
    sums: Complexes  # rows for λ exp(−jφ), and for the coefficients
    corners: Floats  # two polygons of prices
    spare: Floats  # rows for prices, a slope and the best prices


def tree(paths: Complexes) -> Tree:
    """With only its root."""
    count, links = paths.shape
    element, parent, child, axis, stack = np.zeros((5, _NODES), np.int64)
    middle, half, prices, fitted = np.zeros((4, _NODES, links + 1))
    level, loose = np.zeros((2, _NODES))
    half[0, 1:], level[0], fitted[0], element[0], parent[0] = np.pi, np.inf, np.inf, -1, -1
    nodes = middle, half, element, parent, child, prices, level, fitted, loose, axis
    turns, sums = np.zeros((2, count), complex), np.zeros((2, links), complex)
    work = np.zeros((2, count)), turns, sums, np.zeros((2, _STEPS + 4, links)), np.zeros((3, links))
    return Tree(np.array(paths, complex, order="C"), *nodes, np.array([1, 0]), stack, *work)


@helper
def _set(t: Tree, node: int, prices: Floats, turns: Complexes) -> float:
    """Set each element for the largest priced sum, which is returned."""
    paths, aims, sums, links = t.paths, t.sums[0], t.sums[1], t.paths.shape[1]
    for k in range(links):
        aims[k], sums[k] = cmath.rect(prices[k], -t.middle[node, k]), 0.0
    for n in range(len(paths)):
        pull = 0j
        for k in range(links):
            pull += aims[k] * paths[n, k]
        if t.arcs[1, n] < math.pi:
            off = cmath.phase(pull.conjugate() * cmath.rect(1.0, -t.arcs[0, n]))
            turn = cmath.rect(1.0, t.arcs[0, n] + min(max(off, -t.arcs[1, n]), t.arcs[1, n]))
        else:
            size = math.sqrt(squared(pull))
            turn = pull.conjugate() * (1 / size) if size > 0 else 1 + 0j
        turns[n] = turn
        for k in range(links):
            sums[k] += paths[n, k] * turn
    total = _ROUNDING
    for k in range(links):
        total += (aims[k] * sums[k]).real
    return total


@inner
def _hold(t: Tree, leaf: int, width: float) -> None:
    """Take up the node's arcs, at this share of their widths."""
    for each in range(len(t.paths)):
        t.arcs[1, each] = math.pi
    node = np.int64(leaf)
    while node >= 0:
        n = t.element[node]
        if n >= 0 and t.arcs[1, n] == math.pi:
            t.arcs[0, n], t.arcs[1, n] = t.middle[node, -1], t.half[node, -1] * width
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


@helper
def _fit(t: Tree, node: int, aim: Floats, gap: float, enough: float) -> int:
    """Find the cut that lets least far along `aim`. Return the corners of the prices left open.

    Each trial rules out half of a polygon of prices. It ends early below `enough`.
    """
    links, prices, slope, best = len(aim), t.spare[0], t.spare[1], t.spare[2]
    count, least = links, np.inf
    for i in range(links):
        for k in range(links):
            t.corners[0, i, k] = i == k
    for _ in range(_STEPS):
        along = 1e-300
        for k in range(links):
            prices[k] = 0.0
            for i in range(count):
                prices[k] += t.corners[0, i, k] / count
            along += prices[k] * math.cos(t.half[node, k]) * aim[k]
        level = _set(t, node, prices, t.turns[0])
        if level / along < least:
            least, t.level[node] = level / along, level
            for k in range(links):
                best[k], t.prices[node, k] = prices[k], prices[k] * math.cos(t.half[node, k])
        if least <= enough:
            return 0
        for k in range(links):
            reached = (t.sums[1, k] * cmath.rect(1.0, -t.middle[node, k])).real
            slope[k] = reached - least * math.cos(t.half[node, k]) * aim[k]
        count, room = _clipped(t, count, slope), 0.0
        for i in range(count):
            lower = 0.0
            for k in range(links):
                lower -= slope[k] * t.corners[0, i, k]
            room = max(room, lower)
        if room <= gap * level or count > _STEPS:
            break
    return max(count, 1)


@helper
def _blame(t: Tree, node: int, aim: Floats, corners: int) -> None:
    """Choose the split. An element that flips among the open prices reflects only in part."""
    links, best, along = len(aim), t.spare[2], 1e-300
    for k in range(links):
        along += best[k] * aim[k]
    t.loose[node], worst = 0.0, -1.0
    for k in range(links):
        share = best[k] * aim[k] / along * (1 - math.cos(t.half[node, k]))
        t.loose[node] += share
        if share > worst:
            worst, t.axis[node] = share, k
    level = _set(t, node, best, t.turns[0])
    for i in range(corners if links > 2 else 0):
        _set(t, node, t.corners[0, i], t.turns[1])
        for n in range(len(t.paths)):
            size = 0.0
            for k in range(links):
                size += best[k] * math.sqrt(squared(t.paths[n, k]))
            lost = size * squared(t.turns[1, n] - t.turns[0, n]) / 4 / level
            if lost > worst:
                worst, t.axis[node] = lost, links + n
    t.loose[node] = max(t.loose[node], worst)


@inner
def _copy(t: Tree, node: int, new: int) -> None:
    for k in range(t.middle.shape[1]):
        t.middle[new, k], t.half[new, k] = t.middle[node, k], t.half[node, k]
        t.prices[new, k], t.fitted[new, k] = t.prices[node, k], np.inf
    t.element[new], t.parent[new], t.child[new], t.level[new] = -1, node, 0, t.level[node]


@helper
def _split(t: Tree, node: int) -> None:
    links, t.child[node] = t.paths.shape[1], t.counts[0]
    k = min(t.axis[node], links)
    _hold(t, node, 1.0)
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


@inner
def _reach(t: Tree, node: int, aim: Floats) -> float:
    along = 1e-300
    for k in range(len(aim)):
        along += t.prices[node, k] * aim[k]
    return t.level[node] / along


@inner
def _refresh(t: Tree, node: int, aim: Floats, gap: float, enough: float) -> None:
    """Fit the cut again, unless it was fitted finely, to nearly this direction."""
    moved = 0.0
    for k in range(len(aim)):
        moved += (aim[k] - t.fitted[node, k]) ** 2
        if t.half[node, k] > 1:  # too wide for any cut
            t.loose[node], t.axis[node] = np.inf, k
            return
    if moved > gap or t.fitted[node, -1] > 4 * gap:
        _hold(t, node, 1.0)
        corners = _fit(t, node, aim, gap / 4, enough)
        for k in range(len(aim)):
            t.fitted[node, k] = aim[k]
        t.fitted[node, -1] = gap if corners else np.inf
        if corners:
            _blame(t, node, aim, corners)


@kernel
def reaches(t: Tree, aims: Floats, gaps: Floats, scales: Floats, leaves: Ints) -> None:
    """For each direction, a scale that no phases pass, to about its gap, and the node that sets it."""
    for q in range(len(aims)):
        aim, top, depth = aims[q], 0.0, 2
        t.stack[0], t.stack[1] = 0, t.counts[1]  # the last winner will rule out most
        while depth:
            depth -= 1
            node = t.stack[depth]
            if _reach(t, node, aim) <= top:
                continue
            if not t.child[node]:
                _refresh(t, node, aim, gaps[q], top)
                scale = _reach(t, node, aim)
                if scale <= top:
                    continue
                if t.loose[node] <= gaps[q] or t.counts[0] + 3 > len(t.level):
                    top, t.counts[1] = scale, node
                    continue
                _split(t, node)
            t.stack[depth], t.stack[depth + 1] = t.child[node], t.child[node] + 1
            depth += 2
        scales[q], leaves[q] = top, t.counts[1]


@kernel
def settle(t: Tree, leaf: int, aim: Floats) -> None:
    """Leave in the first `turns` a setting that reaches far along `aim`, from the leaf's middle."""
    node = t.counts[0]
    _copy(t, leaf, node)
    _hold(t, node, 0.0)
    for k in range(len(aim)):
        t.half[node, k] = 0.0
    for _ in range(_LOCAL_STEPS):
        _fit(t, node, aim, 1e-13, -np.inf)
        _set(t, node, t.spare[2], t.turns[0])
        for k in range(len(aim)):
            t.middle[node, k] = cmath.phase(t.sums[1, k])
