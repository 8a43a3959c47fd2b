"""Which kind of link a problem has."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

from noma_cvx.errors import InputError
from noma_cvx.links.antennas import Covariances
from noma_cvx.links.carriers import KEYS
from noma_cvx.links.coherent import Coherent
from noma_cvx.links.fixed_beams import FixedBeams, follows_the_noise
from noma_cvx.links.link import Link
from noma_cvx.links.receive_antennas import ReceiveAntennas
from noma_cvx.links.scalar import OneAntenna, Scalar
from noma_cvx.links.surface import Surface

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Declaration

SCALAR, ONE_ANTENNA, COVARIANCES = Scalar(), OneAntenna(), Covariances()


# What works beside each kind. Any other pair is refused.
_TOGETHER = {
    ("fixed_beams", "users.*.antennas"),
    ("fixed_beams", "surface"),
    ("fixed_beams", "a file that several transmitters send"),
    ("link", "a file that several transmitters send"),
    ("link", "carriers"),
}
# The links on which these terms have no one meaning.
_APART = [("csi_error", key) for key in ("link", "users.*.antennas", "surface", "coherent")]
_APART += [(key, "users.*.antennas") for key in ("distortion", "network")]
_APART += [("network", "surface")]


def link_for(problem: Declaration, antennas: Sequence[int], budgets: Sequence[float]) -> Link:
    """A user's own, or the one that the keys imply. The sequences run over all transmitters."""
    _refuse_mixtures(problem)
    link = _without_a_surface(problem, antennas, tuple(map(float, budgets)))
    surface = problem.surface
    return Surface(link, surface.elements, bool(surface.h)) if surface else link


def _without_a_surface(
    problem: Declaration, antennas: Sequence[int], budgets: tuple[float, ...]
) -> Link:
    several, given, users = max(antennas) > 1, problem.fixed_beams, problem.users.values()
    if problem.link:
        if several and not problem.link.has_vectors:
            raise InputError("link: it knows nothing of antennas. Derive it from VectorLink.")
        return problem.link
    if sets := problem.coherent_sets:
        names = list(problem.transmitters)
        members = (
            tuple(map(names.index, each)) for each in (*([n] for n in names), *sets.values())
        )
        return Coherent(tuple(members), tuple(antennas), budgets)
    beams = FixedBeams(given, budgets * follows_the_noise(given)) if several and given else None
    if max(counts := tuple(user.antennas for user in users)) > 1:
        if given and not several:
            raise InputError(
                "fixed_beams: these are the transmitters' beams, and each has one antenna. Leave "
                "them out. A user with antennas always has the MMSE receiver."
            )
        return ReceiveAntennas(counts, beams)
    has_h = any(user.h for user in users) and not problem.surface
    return beams or (COVARIANCES if several else ONE_ANTENNA if has_h else SCALAR)


def _refuse_mixtures(problem: Declaration) -> None:
    is_joint = any(len(senders) > 1 for senders in problem.senders.values())
    given = {
        "link": problem.link,
        "fixed_beams": problem.fixed_beams,
        "users.*.antennas": any(user.antennas > 1 for user in problem.users.values()),
        "surface": problem.surface,
        "coherent": is_joint and problem.coherent,
        "carriers": problem.carriers > 1 or any(getattr(problem, key) for key in KEYS[1:]),
        "a file that several transmitters send": is_joint and not problem.coherent,
    }
    pairs = {*itertools.combinations((key for key in given if given[key]), 2)} - _TOGETHER
    added = {"csi_error": problem.is_estimated, "distortion": problem.distortion}
    added["network"] = bool(problem.network)
    pairs |= {(one, other) for one, other in _APART if added[one] and given[other]}
    for one, other in sorted(pairs):
        raise InputError(f"{one}: this does not work together with {other}. Keep one of them.")
