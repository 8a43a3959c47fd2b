"""The optimum of each group of users, on a resource block of its own."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.channels.mean_gain import noise_watts
from noma_cvx.errors import InputError
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.solving import require_engine, solve_many, solve_one
from noma_cvx.objectives.table import OBJECTIVES, Asked, Objective, named
from noma_cvx.solvers.at_powers.groups import by_label
from noma_cvx.solvers.planning import MANY, Plan
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.studies.pairing.batches import POWER, Batch, Question, along_rays, in_layers
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.consistency import has_sizes
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.schema import User
from noma_cvx.system.declaration.system import System, budgets_of, derived, require_requests
from noma_cvx.system.orders.layout import lacked_shares
from noma_cvx.system.orders.sets import as_declared

BLOCK_ORDERS = ("all", "joint", "paper", "regions", "sdma", "sc-sic")
TIME, SUM_RATE = named("time"), named("sum-rate")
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


Members = Sequence[int]


class Outcomes(NamedTuple):
    """Of many blocks. A value is NaN without an answer, and a bound is the worst if infeasible."""

    value: Floats
    bound: Floats


class Blocks:
    """The problems of a few users within a cell. Users are numbered as the system lists them.

    `stand_ins` take the users' place, each under the name, and on the channel, of one of them.
    """

    def __init__(
        self,
        system: System,
        orders: str | None,
        settings: Settings,
        stand_ins: Sequence[tuple[str, User]] = (),
        objective: Asked = TIME,
        size: int = 2,
    ) -> None:
        if not stand_ins:
            require_requests(system)
        self.system, self._orders, self.settings = system, orders, settings
        self._objective, self._solved = objective, dict[tuple[int, ...], Result]()
        self._name, self._reads = (getattr(objective, key, None) for key in ("name", "reads"))
        self._is_own = not (isinstance(objective, Objective) and self._name in OBJECTIVES)
        self._noises = noise_watts(system) if self._is_own else None
        self._shared = system.to_dict() | dict.fromkeys(_OF_THE_CELL)
        members = stand_ins or system.users.items()
        self.names, self._users = [name for name, _ in members], [user for _, user in members]
        rows = {name: k for k, name in enumerate(system.users)}
        self.gains = fixed_gains(system)[[rows[name] for name in self.names]]
        self._cached = any(user.cache for user in self._users)
        self._questions: float = max(math.comb(len(self.names), size), 1)
        self._min_rates, self._weights = self._by_file("min_rates"), {}
        if isinstance(objective, Objective):
            if objective.reads == "prices" or objective.splits_freely:
                self._questions = MANY
            if objective.reads in ("prices", "weights") or self._is_own:
                self._weights = self._by_file("weights") or dict.fromkeys(system.files, 1.0)
        self._lacked = [self._lacked_by(user) for user in self._users]
        self.notes: list[str] = []
        self.exact = True

    def _by_file(self, key: str) -> dict[str, float]:
        figures = {}
        for name, figure in getattr(self.system, key).items():
            if (file := find(name, self.system.files)) is None:
                what = key.removeprefix("min_")
                raise InputError(f"{key}.{name}: each pair has its own parts. Give {what} by file.")
            figures[file] = figure
        return figures

    def _lacked_by(self, user: User) -> dict[str, float]:
        """The bits of each file that it has yet to receive."""
        files, overhead = self.system.files, self.system.mds_overhead
        lacked = ((f, lacked_shares(f, [user], overhead)) for f in user.wants if files[f])
        return {file: parts[0][1] * files[file] for file, parts in lacked if parts}

    def weight(self, members: Members) -> float:
        """That of the files they lack, or for fairness their own. With none, they do not count."""
        lacked, weights = [self._lacked[k] for k in members if self._lacked[k]], self._weights
        if self._reads not in ("prices", "weights"):
            return len(lacked)
        if self._name == "proportional-fair":
            return sum(sum(weights.get(f, 0) * b[f] for f in b) / sum(b.values()) for b in lacked)
        return math.fsum(weights.get(file, 0) for file in set().union(*lacked))

    def question(self, members: Members, other: Objective | None = None) -> Question:
        """For one block, under the cell's objective or another."""
        asked = self._standing_for(members, other)
        block, orders = self._system(members, asked), self._orders if len(members) > 1 else "all"
        try:
            plan = Plan.make(block, orders, self.settings, self._questions)
        except InputError as error:
            users = " and ".join(self.names[k] for k in members)
            raise InputError(f"users {users}: {error}") from None
        objective = named(asked, on=(plan.system, plan.asked))
        require_engine(plan.system, demand := objective.demand(plan.system), self.settings)
        return Question(plan, objective, demand)

    def _standing_for(self, members: Members, other: Objective | None) -> Asked:
        """The objective that serves the cell's on this block."""
        objective = other or self._objective
        if not isinstance(objective, Objective) or objective.sense == "min":
            return objective
        if not self.weight(members):
            return POWER  # it has only to meet its minimum rates
        return SUM_RATE if self._is_summed(members) else objective

    def _is_summed(self, members: Members) -> bool:
        """A block of one user would be fair among its files, and the cell counts their sum."""
        is_fair = self._name in ("max-min", "proportional-fair")
        return is_fair and len(members) == 1 < len(self.names) and len(self._lacked[members[0]]) > 1

    def solve(self, members: Members, question: Question | None = None) -> Result:
        """One block, in full."""
        if question or tuple(members) not in self._solved:
            gains = self.gains[list(members)]
            self._solved[tuple(members)] = solve_one(*(question or self.question(members)), gains)
        return self._solved[tuple(members)]

    def times_of(self, blocks: Sequence[Members], progress: Progress | None = None) -> Floats:
        """The time of each of these blocks, infinite where it has none."""
        times = self.outcomes(blocks, progress).value
        return np.where(np.isnan(times), np.inf, times)

    def outcomes(
        self, blocks: Sequence[Members], progress: Progress | None, other: Objective | None = None
    ) -> Outcomes:
        """Under the cell's objective, or another."""
        found, done = np.empty((2, len(blocks))), 0
        for places, answers in self._answers(blocks, other):
            found[0, places], found[1, places] = answers
            done += len(places)
            if progress:
                progress(done, len(blocks))
        return Outcomes(*found)

    def _answers(
        self, blocks: Sequence[Members], other: Objective | None
    ) -> Iterator[tuple[Ints, Outcomes | tuple[float, ...]]]:
        if self._is_own:  # it may read anything, so no work is shared
            for k, result in enumerate(map(self.solve, blocks)):
                self.exact &= result.status in ("optimal", "infeasible")
                worst = np.inf if result._measure.sense == "min" else -np.inf
                bound = worst if result.status == "infeasible" else result.bounds[worst < 0]
                yield np.array([k]), (result.value, bound)
            return
        for batch in self.batches(blocks, other):
            if rays := along_rays(batch):
                yield batch.places, self._answer(rays, batch.gains)
                continue
            settled, *figures = in_layers(batch)
            yield batch.places[settled], Outcomes(*(each[settled] for each in figures))
            for rows, question in self.programs(batch, np.flatnonzero(~settled)):
                yield batch.places[rows], self._answer(question, batch.gains[rows])

    def batches(self, blocks: Sequence[Members], other: Objective | None) -> Iterator[Batch]:
        """Blocks whose parts are wanted and cached alike share their rows, and so one plan."""
        alike: dict[Hashable, list[tuple[Any, ...]]] = defaultdict(list)
        for k, members in enumerate(blocks):
            shape, figures = self._describe(members)
            alike[shape, id(self._standing_for(members, other))].append((k, members, figures))
        for batch in alike.values():
            places, index, by_part = (np.array(column) for column in zip(*batch, strict=True))
            sizes, least, prices, weights = by_part.reshape(len(batch), -1, 4).transpose(2, 0, 1)
            first, gains = self.question(index[0], other), self.gains[index]
            yield Batch(first, places, index, gains, *map(np.copy, (sizes, least, prices, weights)))

    def programs(self, batch: Batch, rows: Ints) -> Iterator[tuple[Ints, Question]]:
        """Some rows of a batch, by the question that they have in common."""
        plan, objective, _ = batch.first
        sizes = batch.sizes * (not (objective.name == "sum-rate" and objective.splits_freely))
        figures = np.hstack([sizes, batch.least, batch.prices])[rows]
        for _, some in by_label(np.unique(figures, axis=0, return_inverse=True)[1].ravel()):
            own = self._system(batch.members[rows[some[0]]], objective)
            own = as_declared(own, plan.asked)[0]
            yield rows[some], Question(replace(plan, system=own), objective, objective.demand(own))

    def _answer(self, question: Question, gains: Floats) -> Outcomes:
        """To one question on many channels."""
        results, objective = solve_many(*question, gains), question.objective
        self.notes += [note for note in results.warnings if note not in self.notes]
        self.exact &= set(status := results.status) <= {"optimal", "infeasible"}
        bound = results.bounds[objective.sense == "max"]
        return Outcomes(results.value, np.where(status == "infeasible", objective.worst, bound))

    def _files(self, members: Members) -> list[str]:
        return list(dict.fromkeys(file for k in members for file in self._users[k].wants))

    def _describe(self, members: Members) -> tuple[Hashable, list[float]]:
        """What the block's rows depend on, and for each part the four figures of a `Batch`."""
        users = [self._users[k] for k in members]
        shape: list[Hashable] = [len(users)]
        figures: list[float] = []
        for file in self._files(members):
            size = self.system.files[file]
            parts = lacked_shares(file, users, self.system.mds_overhead) if size else []
            bits = [share * size for _, share in parts]
            shape.append((*(file in u.wants for u in users), None, *(who for who, _ in parts)))
            least, weight = self._min_rates.get(file, 0.0), self._weights.get(file, 0.0)
            for b in bits:
                figures += b, least * b / sum(bits), weight, weight * b / sum(bits)
        return tuple(shape), figures

    def _channel(self, k: int) -> dict[str, float]:
        """A problem may read the received watts, so it needs the gain apart from the noise."""
        gain, errors = float(self.gains[k].sum()), self.gains[k, 1:]
        # Every block of an estimated cell has errors, so that they all share their rows.
        own = {"csi_error": max(float(errors[0] / gain), 1e-100)} if len(errors) else {}
        if self._noises is None:
            return own | {"alpha": 1 / gain}
        return own | {"gain": gain * float(self._noises[k]), "noise": float(self._noises[k])}

    def _system(self, members: Members, objective: Asked) -> System:
        system, files = self.system, self._files(members)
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
        if getattr(objective, "name", None) == "power":  # a block may have none to meet
            own["min_rates"] = {f: self._min_rates.get(f, 0.0) for f in files}
        elif self._weights and not self._is_summed(members):
            weights = {f: self._weights.get(f, 0.0) for f in files}
            own["weights"] = weights if any(weights.values()) else None
        return derived(self._shared | own)
