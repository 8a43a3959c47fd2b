"""The lowest and highest SNRs that a system's random channels reach in practice."""

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.mean_gain import mean_gain
from noma_cvx.system.declaration.system import System, budgets_of, layout_of

_RARE = 1e-12  # a run takes at most 1e8 draws


def wanted_links(system: System) -> NDArray[np.bool_]:
    """Users by transmitters: whether the link carries something that the user wants."""
    layout = layout_of(system)
    return layout.wanted @ np.eye(len(layout.transmitters))[layout.part_senders] > 0


def extreme_snrs(system: System) -> tuple[float, float]:
    """In dB at full power. The lowest is that of the links which carry something wanted."""
    from scipy.special import ndtr, ndtri

    from noma_cvx.links.fading import fading_law

    channel, law = system.channel, fading_law(system.channel)
    # A rare gain is some deviations of shadowing, and a fade that is as rare as still needed.
    scores = np.linspace(0, -ndtri(2 * _RARE), 15)
    chances, shadows = _RARE / ndtr(-scores), 10 ** (channel.shadowing * scores / 10)
    deepest = np.min((law.ppf(chances) if law else 1) / shadows)
    highest = np.max((law.ppf(1 - chances) if law else 1) * shadows)
    means = [
        [
            mean_gain(system, user, np.array(d) if user.disc else None)
            for d in (user.disc, channel.min_distance)
        ]
        for user in system.users.values()
    ]
    far, near = np.moveaxis(np.array(means), 1, 0) * budgets_of(system)
    weakest = far.min(initial=np.inf, where=(wanted_links(system) | channel.ranked) & (far > 0))
    with np.errstate(divide="ignore"):
        low, high = 10 * np.log10(
            [weakest * deepest, (near * layout_of(system).antennas).max() * highest]
        )
    return float(low), float(high)
