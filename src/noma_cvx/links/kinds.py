"""Which kind of link a problem has."""

from collections.abc import Iterable

from noma_cvx.errors import InputError
from noma_cvx.links.antennas import Covariances
from noma_cvx.links.link import Link
from noma_cvx.links.scalar import OneAntenna, Scalar

SCALAR, ONE_ANTENNA, COVARIANCES = Scalar(), OneAntenna(), Covariances()


def link_for(own: Link | None, antennas: Iterable[int], *, has_h: bool) -> Link:
    """A user's `own`, or the one that the keys imply."""
    several = max(antennas) > 1
    if own is None:
        return COVARIANCES if several else ONE_ANTENNA if has_h else SCALAR
    if several and not own.has_vectors:
        raise InputError("link: it knows nothing of antennas. Derive it from VectorLink.")
    return own
