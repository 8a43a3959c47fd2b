"""Whether a figure is exact or simulated, and the draws that simulate it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from noma_cvx.channels.draws import check_draws, draw_gains, require_fading
from noma_cvx.channels.estimates import estimated
from noma_cvx.channels.gains import edge_gains
from noma_cvx.errors import InputError, choose, whole_number
from noma_cvx.io.tables.dataset import Dataset
from noma_cvx.io.tables.sources import Channels
from noma_cvx.solvers.settings import Progress
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import System, link_of

_METHODS = ("auto", "exact", "simulated")
_DRAWS = 100_000


@dataclass(frozen=True)
class Route:
    """How the figures are found. Without draws nothing is simulated."""

    method: str
    draws: int
    seed: int
    message: str
    given: Gains | None = None  # a user's own channels, in place of the draws

    @classmethod
    def choose(
        cls,
        system: System,
        obstacle: str | None,
        method: str,
        draws: int | None,
        seed: int,
        channels: Channels | None,
    ) -> "Route":
        """The exact route, unless there is an `obstacle` to it or the user asks for the other."""
        method = choose("method", method, _METHODS)
        seed = whole_number("seed", seed, 0, limits.SEED)
        if channels is not None:
            if draws is not None or method == "exact":
                raise InputError("channels: they replace the draws. Leave out draws and method.")
            gains = _read(system, channels)
            return cls("simulated", len(gains), seed, "The draws are the given channels.", gains)
        if obstacle and method == "exact":
            raise InputError(f"method: there is no exact figure, as {obstacle}. Use 'simulated'.")
        exact = not obstacle and method != "simulated"
        if draws is not None:
            draws = whole_number("draws", draws, 1, limits.DRAWS)
        check_draws(system)
        require_fading(system)
        return cls(
            "exact" if exact else "simulated",
            draws or (0 if exact else _DRAWS),
            seed,
            f"It is simulated because {obstacle}." if obstacle else "",
        )

    def channels(self, system: System, progress: Progress | None) -> Iterator[Gains]:
        """The draws of `simulate` and `draw_channels`, a block at a time."""
        size = link_of(system).draws_per_stream
        for start in range(0, self.draws, size):
            count = min(size, self.draws - start)
            if self.given is None:
                yield draw_gains(system, self.seed, start, count)
            else:
                yield self.given[start : start + count]
            if progress:
                progress(start + count, self.draws)


def _read(system: System, channels: Channels) -> Gains:
    """Every row must count, as leaving some out would bias a mean."""
    with Dataset(system, channels, solved=False) as dataset:
        problems = dataset.whole()
        for key in "beams", "phases":
            dataset.refuse_unread(key)
        for fault in problems.faults or ["it has no rows. Add some."] * (not len(problems)):
            raise InputError(f"{dataset.label}: {fault}")
        if dataset.given_powers(problems)[1] or list(problems.systems) != [system]:
            raise InputError(
                f"{dataset.label}: here a column can set only a channel, or the error of a user "
                "with a csi_error. Leave out the others, or use `evaluate`."
            )
    return problems.gains


def unit_gains(system: System) -> Floats:
    """One problem in which every link has gain one, so that rows are in transmitted power.

    The errors of estimates do not fade, and keep their size.
    """
    means = edge_gains(system)
    if not link_of(system).is_scalar:
        return np.sign(means)[None]
    return estimated(system, np.sign(means), means)[None]
