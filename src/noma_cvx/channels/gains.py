"""The one channel of a system that verbs solve for: gain over noise, users by transmitters."""

from collections.abc import Iterable

import numpy as np

from noma_cvx.channels.estimates import estimated
from noma_cvx.channels.hops import as_given, from_the_surface, to_the_surface
from noma_cvx.channels.mean_gain import declared_gain, mean_gain, own_vectors
from noma_cvx.errors import InputError
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import (
    System,
    antenna_counts,
    budgets_of,
    carriers_of,
    link_of,
    surface_of,
)

SNR_RANGE = (1e-30, 1e30)


def fixed_gains(system: System) -> Gains:
    """The channel without shadowing or fading, or at a user's outage target."""
    if system.network:
        raise InputError(
            "network: random stations leave no one channel to solve for. Use `simulate`, `outage` "
            "or `ergodic`, or pass the draws of `draw_channels` as channels."
        )
    for name, user in system.users.items():
        if user.disc is not None and user.outage is None:
            raise InputError(
                f"users.{name}.disc: a disc has no one channel to solve for. "
                "Use `noma-cvx simulate`, or give a distance or an outage target instead."
            )
    gains = design_gains(system)
    for name, lacking in zip(system.users, np.isnan(gains), strict=True):
        if lacking.any() and system.surface:
            raise InputError(
                f"users.{name}: with a surface, one channel to solve for needs the phase of every "
                "path. Give h for the direct path and both hops, or draw them with "
                "`noma-cvx simulate`."
            )
        if lacking.any():
            example = '[1, "0.3+0.2j", ...]'
            reason = "coherent = true" if system.coherent else "antennas"
            example = (
                f"{{ {next(iter(system.transmitters))} = {example}, ... }}"
                if system.transmitters
                else example
            )
            raise InputError(
                f"users.{name}: with {reason}, one channel to solve for needs its direction. Give "
                f"h = {example} and the noise in place of its gain, or draw the vectors with "
                "`noma-cvx simulate`."
            )
    check_snrs(system, snrs_of(system, gains))
    return gains


def snrs_of(system: System, channel: Gains) -> Floats:
    """At full power: users by transmitters by carriers, even if there is only one."""
    if carriers := carriers_of(system):
        strengths = np.moveaxis(carriers.each.strengths(carriers.apart(channel)), 0, -1)
    else:
        strengths = link_of(system).strengths(channel)[..., None]
    budgets = budgets_of(system)
    return strengths[..., : len(budgets), :] * budgets[:, None]


def check_snrs(system: System, snrs: Floats) -> None:
    """Refuse a channel that can only come from a wrong unit."""
    for name, own in zip(system.users, snrs.max(axis=1), strict=True):
        for snr in own[(own != 0) & ~((SNR_RANGE[0] <= own) & (own <= SNR_RANGE[1]))]:
            raise InputError(
                f"users.{name}: its SNR comes to {10 * np.log10(snr):.0f} dB, outside the limits "
                "of ±300 dB. Check the units of its channel and of the power."
            )


def edge_gains(system: System) -> Floats:
    """The mean channel on the best carrier, with each user who has a disc at its edge."""
    return np.array([mean_gain(system, user) for user in system.users.values()])


def design_gains(system: System) -> Gains:
    """The mean channel, with each user who has an outage target at that quantile of its gain.

    A row that holds there holds at every higher gain, so the user's outage meets its target.
    It is NaN where the keys leave the link's channel open, as a gain does a vector.
    """
    gains = np.array([declared_gain(system, user) for user in system.users.values()])
    means = gains.copy()
    targets = {k: u.outage for k, u in enumerate(system.users.values()) if u.outage is not None}
    if targets:
        from noma_cvx.channels.joint_law import JointLaw, why_no_law

        if reason := why_no_law(system):
            raise InputError(
                f"users.{list(system.users)[min(targets)]}.outage: {reason}, so no quantile meets "
                "this target. Remove it, and check given powers with `noma-cvx outage`."
            )
        law = JointLaw(system)
        for k, target in targets.items():
            gains[k, gains[k].argmax()] = law.quantile(k, target)
    rays = [own_vectors(system, u) if u.h else None for u in system.users.values()]
    channel = link_of(system).fixed(gains, rays, np.array(antenna_counts(system)))
    if not (surface := surface_of(system)):
        return estimated(system, channel, means)
    seconds = np.array([from_the_surface(system, u, as_given) for u in system.users.values()])
    return surface.cascaded(channel, to_the_surface(system, as_given), seconds)


def refuse_outage_targets(system: System, users: Iterable[str], feature: str) -> None:
    """A design from the fading law alone cannot also know the channel."""
    for name in users:
        if system.users[name].outage is not None:
            raise InputError(
                f"users.{name}.outage: this designs for an unknown channel, and {feature} solves "
                "for each known one. Remove the target; or `solve`, and check the powers with "
                "`outage`."
            )
