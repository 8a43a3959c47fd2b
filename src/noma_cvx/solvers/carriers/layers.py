"""The best users and powers for one carrier, where rates and power have prices.

Power is laid down in layers. The layer at depth z is worth weight / (noise + z) to a user, and goes
to the member who values it most, until that falls to the price. Two users' values cross only once,
so the members form a chain, which a dynamic program over its last two links finds.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.solvers.compiled.jit import helper, inner
from noma_cvx.solvers.compiled.rule import SAFE, carried_nats
from noma_cvx.support.frozen import Floats, Ints

Marks = NDArray[np.int8]
BARRED, FREE, FORCED = -1, 0, 1  # a forced user takes up a place, with or without power
_MOST_LINKS = 2_000_000
_USER, _PARENT, _PLACES, _START, _WORTH = range(5)  # of a link
_LISTED, _RANK, _PREPAID, _FIRST, _KEPT = range(5)  # the rows of `lists`


class Layers(NamedTuple):
    """The prices that `best_set` reads, the members that it writes, and its memory."""

    weights: Floats  # of each user's nats
    bonuses: Floats  # for having each user as a member
    members: Ints  # any that were paid in advance, and then the rest from the top layer down
    nats: Floats  # of each member
    tops: Floats  # the depth at which each user's value falls to the price
    lists: Ints
    links: Floats


def layers_for(users: int, most: int) -> Layers:
    """Its memory is only touched once it is needed."""
    links = min((most + 1 if most < users else 1) * users * (users + 1) // 2, _MOST_LINKS)
    weights, bonuses, nats, tops = np.zeros((4, users))
    lists = np.zeros((6, users + 1), np.int64)
    return Layers(weights, bonuses, lists[5], nats, tops, lists[:5], np.empty((links + 1, 5)))


@inner
def _nats(sinr: float) -> float:
    return math.log(1 + sinr) if sinr > 0.25 else carried_nats(sinr)  # log is faster


@inner
def _covers(room: Layers, noise: Floats, marks: Marks, i: int, j: int) -> bool:
    """Whether i is worth at least as much as j in every layer, and as a member."""
    w, bonuses, top = room.weights, room.bonuses, room.tops[j]
    return (
        (w[i] * noise[j] >= w[j] * noise[i])
        & (w[i] * (noise[j] + top) >= w[j] * (noise[i] + top))
        & ((marks[i] == FORCED) | ((marks[j] == FREE) & (bonuses[i] >= bonuses[j])))
    )


@inner
def _shortlist(room: Layers, noise: Floats, marks: Marks, price: float, cap: float) -> int:
    """List those whom no other covers, by their value of the lowest layer. Return how many."""
    w, listed, count, level = room.weights, room.lists[_LISTED], 0, 1 / price
    for k in range(len(noise)):
        if marks[k] == BARRED or not w[k] > price * noise[k]:
            continue
        room.tops[k], at = max(min(w[k] * level - noise[k], cap), 0.0), 0
        while at < count and not _covers(room, noise, marks, listed[at], k):
            at += 1
        if at < count:
            continue
        at = 0
        for i in range(count):
            listed[at] = listed[i]
            at += not _covers(room, noise, marks, k, listed[i])
        count = at + 1
        while at and w[listed[at - 1]] * noise[k] < w[k] * noise[listed[at - 1]]:
            listed[at], at = listed[at - 1], at - 1
        listed[at] = k
    return count


@inner
def _best_chain(
    room: Layers, noise: Floats, price: float, count: int, prepaid: int, places: int
) -> tuple[float, int, float]:
    """Its worth, its last link, and the largest term. The first `prepaid` ranks need no place.

    A link's worth is that of the chain, less what its own user would be worth alone.
    """
    w, links, lists = room.weights, room.links, room.lists
    first, kept = lists[_FIRST], lists[_KEPT]
    best, last, largest, end = 0.0, -1, 0.0, 0
    for j in range(count):
        k, first[j] = lists[_LISTED, j], end
        pays = lists[_RANK, k] >= prepaid
        place, bonus, top = int(pays and places < count), room.bonuses[k] * pays, room.tops[k]
        if place > places:
            continue
        if end + (j + 1) * (places + 1 if places < count else 1) > len(links):
            return np.inf, -1, 0.0
        links[end, _USER], links[end, _PARENT], links[end, _PLACES] = k, -1, place
        links[end, _START], links[end, _WORTH], end = 0.0, bonus, end + 1
        for i in range(j):
            below, fresh, step = lists[_LISTED, i], end, 0.0
            z = max(w[below] * (noise[k] - noise[below]) / (w[k] - w[below]) - noise[below], 0.0)
            for link in range(first[i], first[i + 1] if w[k] > w[below] and z < top else 0):
                used = int(links[link, _PLACES]) + place
                if used > places or links[link, _START] > z:
                    continue
                if end == fresh:
                    step = w[below] * _nats(z / noise[below]) + bonus
                    step -= w[k] * _nats(z / noise[k])
                at, worth = kept[used], links[link, _WORTH] + step
                if not (fresh <= at < end and links[at, _PLACES] == used):
                    at, kept[used], end = end, end, end + 1
                elif links[at, _WORTH] >= worth:
                    continue
                links[at, _USER], links[at, _PARENT], links[at, _PLACES] = k, link, used
                links[at, _START], links[at, _WORTH] = z, worth
        alone = w[k] * _nats(top / noise[k])
        largest = max(largest, alone + abs(bonus))
        for link in range(first[j], end):
            worth = links[link, _WORTH] + alone - price * top
            if worth > best:
                best, last = worth, link
    return best, last, largest


@helper
def best_set(
    room: Layers, noise: Floats, marks: Marks, price: float, cap: float, most: int
) -> tuple[float, int, float]:
    """A worth that no set passes, the size of the best, and its power.

    A member without power is there for its bonus, so all with larger bonuses are members too. Each
    number of the largest bonuses is therefore paid in advance, in turn.
    """
    rank, prepaid, links = room.lists[_RANK], room.lists[_PREPAID], room.links
    bonuses, users, paid, base, sizes = room.bonuses, len(noise), 0, 0.0, 0.0
    count = _shortlist(room, noise, marks, price, cap)
    for k in range(users):
        rank[k] = users
        if marks[k] == FORCED or (most >= users and marks[k] == FREE and bonuses[k] > 0):
            rank[k], prepaid[paid], paid = paid, k, paid + 1
            base, sizes = base + bonuses[k], sizes + abs(bonuses[k])
    best, size, power, largest = -np.inf, 0, 0.0, 0.0
    while paid <= most:
        places = most - paid if most < users else users
        worth, last, term = _best_chain(room, noise, price, count, paid, places)
        largest = max(largest, term)
        if base + worth > best:
            best, size = base + worth, paid
            for at in range(paid):
                room.members[at], room.nats[at] = prepaid[at], 0.0
            top = power = room.tops[int(links[last, _USER])] if last >= 0 else 0.0
            while last >= 0:
                k, z = int(links[last, _USER]), links[last, _START]
                at, size = (rank[k], size) if rank[k] < paid else (size, size + 1)
                room.members[at], room.nats[at] = k, carried_nats((top - z) / (noise[k] + z))
                top, last = z, int(links[last, _PARENT])
        following, bonus = -1, 0.0
        for k in range(users):
            if bonuses[k] > bonus and rank[k] == users and marks[k] == FREE:
                following, bonus = k, bonuses[k]
        if following < 0:
            break
        rank[following], prepaid[paid], paid = paid, following, paid + 1
        base, sizes = base + bonus, sizes + bonus
    return best + SAFE * (sizes + largest * min(count, most)), size, power
