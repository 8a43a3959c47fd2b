"""What the search over the carriers of a plain downlink is told, and what it answers."""

from dataclasses import dataclass
from typing import NamedTuple

from noma_cvx.support.frozen import Floats


@dataclass(frozen=True)
class Cell:
    """One transmitter with one antenna, and users with no caches or residuals."""

    budget: float
    cap: float  # the most watts on one carrier
    users_per_carrier: int
    carriers_per_user: int
    wanted: Floats  # users by parts. Each part has one user, and each user some part


class Allocations(NamedTuple):
    """The outcome of each problem."""

    bound: Floats  # a merit that nothing passes: -inf if there is no point
    powers: Floats  # problems by users by carriers, in watts: NaN if no point was found
    rates: Floats  # problems by parts, in bit/s/Hz of the whole band
