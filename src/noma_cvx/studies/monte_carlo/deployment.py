"""A picture of one drawn network."""

from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.channels.draws import block_size, distances
from noma_cvx.channels.network import Deployment
from noma_cvx.channels.streams import Stream
from noma_cvx.errors import InputError, whole_number
from noma_cvx.support import limits
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System, require_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@verb
def plot_network(system: System, ax: "Axes | None" = None, *, seed: int = 0) -> "Axes":
    """Draw the base stations and the users, as they stand in the first draw of a simulation.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with a line from each user to the station that serves it.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> users = {"i": {"nearest": True, "noise": "-100 dBm"}}
    >>> system = nc.System(power=1, users=users, network={"density": "5 /km2"})
    >>> nc.plot_network(system).get_xlabel()
    'x (m)'
    """
    from noma_cvx.plots.networks import draw_network
    from noma_cvx.plots.style import axes_or_new

    require_system(system)
    if not system.network:
        raise InputError('network: there is none to draw. Add [network], with density = "5 /km2".')
    stream = Stream(whole_number("seed", seed, 0, limits.SEED), 0, range(1), block_size(system))
    drawn, links = Deployment(system, stream), {}
    farthest = max(user.disc or user.distance or 0.0 for user in system.users.values())
    radius = 1.2 * farthest + 2 / np.sqrt(system.network.density)
    others = [(r * np.exp(1j * angle))[0] for r, angle in drawn.stations(1.5 * radius)]
    idle = (drawn.idle * np.exp(1j * drawn.bearing))[0] if system.network.activity < 1 else np.inf
    for rank, name in enumerate(sorted(system.users)):
        if (user := system.users[name]).nearest:
            links[name] = 0j, min([idle, *others], key=abs)
        else:
            own = user.distance or distances(system, user, stream, rank)
            links[name] = (own * np.exp(1j * drawn.bearing_of(rank)))[0], 0j
    return draw_network(
        axes_or_new(ax), np.array(others), {n: links[n] for n in system.users}, radius
    )
