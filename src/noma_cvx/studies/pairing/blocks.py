"""The optimum of every pair of users, each on a resource block of its own."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.channels.mean_gain import noise_watts
from noma_cvx.errors import InputError
from noma_cvx.objectives.delivery_time import delivery
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.solving import require_engine, solve_many, solve_one
from noma_cvx.objectives.table import Asked, named
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.consistency import has_sizes
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.schema import User
from noma_cvx.system.declaration.system import System, budgets_of, derived, require_requests
from noma_cvx.system.orders.layout import lacked_shares

BLOCK_ORDERS = ("all", "joint", "paper", "regions", "sdma", "sc-sic")
_TIME = named("time")
# These keys name or draw the whole cell's users and files. A block keeps all the others.
_OF_THE_CELL = (
    "transmitters",
    "channel",
    "noise_density",
    "noise_figure",
    "orders",
    "weights",
    "powers",
    "beams",
    "library",
)


class Blocks:
    """The two-user problems within a cell. Users are numbered as the system lists them.

    `stand_ins` take the users' place, each under the name, and on the channel, of one of them.
    """

    def __init__(
        self,
        system: System,
        orders: str | None,
        settings: Settings,
        stand_ins: Sequence[tuple[str, User]] = (),
        problem: Asked | None = None,
    ) -> None:
        if not stand_ins:
            require_requests(system)
        self._system, self._orders, self._settings = system, orders, settings
        self._problem, self._solved = problem, dict[tuple[int, ...], Result]()
        self._noises = noise_watts(system) if problem else np.zeros(0)
        self._shared = system.to_dict() | dict.fromkeys(_OF_THE_CELL)
        members = stand_ins or system.users.items()
        self.names, self._users = [name for name, _ in members], [user for _, user in members]
        rows = {name: k for k, name in enumerate(system.users)}
        self.gains = fixed_gains(system)[[rows[name] for name in self.names]]
        self._cached = any(user.cache for user in self._users)
        self._pairs = max(len(self.names) * (len(self.names) - 1) // 2, 1)
        self._min_rates: dict[str, float] = {}
        for name, rate in system.min_rates.items():
            if (file := find(name, system.files)) is None:
                raise InputError(
                    f"min_rates.{name}: each pair has its own parts. Give rates by file."
                )
            self._min_rates[file] = rate
        self.notes: list[str] = []
        self.exact = True

    def solve(self, members: Sequence[int]) -> Result:
        """One block, in full."""
        if (key := tuple(members)) not in self._solved:
            plan = self._plan(members)
            objective = named(self._problem or _TIME, on=(plan.system, plan.asked))
            require_engine(plan.system, demand := objective.demand(plan.system), self._settings)
            self._solved[key] = solve_one(plan, objective, demand, self.gains[list(members)])
        return self._solved[key]

    def _costs_of(self, blocks: Sequence[Sequence[int]], progress: Progress | None) -> Floats:
        """As `times_of`, for a user's problem. What it maximises has its sign turned."""
        costs = np.empty(len(blocks))
        for k, result in enumerate(map(self.solve, blocks)):
            costs[k] = result.value * (1 if result._measure.sense == "min" else -1)
            self.exact &= result.status in ("optimal", "infeasible")
            if progress:
                progress(k + 1, len(blocks))
        return np.where(np.isnan(costs), np.inf, costs)

    def times(self, progress: Progress | None) -> Floats:
        """Every pair's time, infinite where infeasible. An odd count adds a column: alone."""
        count = len(self.names)
        odd = count % 2
        blocks: list[tuple[int, ...]] = list(itertools.combinations(range(count), 2))
        blocks += [(k,) for k in range(count) if odd]
        times = np.full((count + odd, count + odd), np.inf)
        first, second = np.array([(*members, count)[:2] for members in blocks]).T
        times[first, second] = times[second, first] = (
            self._costs_of if self._problem else self.times_of
        )(blocks, progress)
        return times

    def times_of(self, blocks: Sequence[Sequence[int]], progress: Progress | None = None) -> Floats:
        """The time of each of these blocks, infinite where it has none."""
        # Pairs whose parts are wanted and cached alike share their rows, and are solved together.
        groups: dict[Hashable, list[tuple[int, list[float], list[float]]]] = defaultdict(list)
        for k, members in enumerate(blocks):
            shape, sizes, least = self._describe(members)
            groups[shape].append((k, sizes, least))
        times, done = np.empty(len(blocks)), 0
        for group in groups.values():
            places, sizes_of, least_of = (np.array(column) for column in zip(*group, strict=True))
            index = np.array([blocks[k] for k, _, _ in group])
            plan = self._plan(blocks[places[0]])
            results = solve_many(
                plan, _TIME, delivery(sizes_of, least_of, self._system.bandwidth), self.gains[index]
            )
            self.notes += results.warnings
            self.exact &= set(results.status) <= {"optimal", "infeasible"}
            times[places] = np.where(np.isnan(results.value), np.inf, results.value)
            done += len(group)
            if progress:
                progress(done, len(blocks))
        return times

    def _files(self, members: Sequence[int]) -> list[str]:
        return list(dict.fromkeys(file for k in members for file in self._users[k].wants))

    def _describe(self, members: Sequence[int]) -> tuple[Hashable, list[float], list[float]]:
        """What the block's rows depend on, and its parts' sizes and minimum rates."""
        users = [self._users[k] for k in members]
        shape: list[Hashable] = [len(users)]
        sizes: list[float] = []
        least: list[float] = []
        for file in self._files(members):
            size = self._system.files[file]
            parts = lacked_shares(file, users, self._system.mds_overhead) if size else []
            bits = [share * size for _, share in parts]
            shape.append((*(file in u.wants for u in users), None, *(who for who, _ in parts)))
            sizes += bits
            least += [self._min_rates.get(file, 0.0) * b / sum(bits) for b in bits]
        return tuple(shape), sizes, least

    def _channel(self, k: int) -> dict[str, float]:
        """A problem may read the received watts, so it needs the gain apart from the noise."""
        if not self._problem:
            return {"alpha": 1 / float(self.gains[k, 0])}
        return {"gain": float(self.gains[k, 0] * self._noises[k]), "noise": float(self._noises[k])}

    def _plan(self, members: Sequence[int]) -> Plan:
        system, files = self._system, self._files(members)
        users = {
            self.names[k]: {
                "wants": self._users[k].wants,
                "cache": {f: self._users[k].cache.get(f, 0) for f in files if self._cached},
                **self._channel(k),
            }
            for k in members
        }
        own = {
            "power": float(budgets_of(system)[0]),
            "files": {f: system.files[f] for f in files} if has_sizes(system.files) else None,
            "users": users,
            "min_rates": {f: self._min_rates[f] for f in files if f in self._min_rates},
        }
        block = derived(self._shared | own)
        try:
            return Plan.make(
                block, self._orders if len(members) == 2 else "all", self._settings, self._pairs
            )
        except InputError as error:
            raise InputError(f"users {' and '.join(users)}: {error}") from None
