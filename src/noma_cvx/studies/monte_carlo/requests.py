"""Random requests. Draws whose parts are wanted and held alike share one system, and one solve."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from string import ascii_uppercase

import numpy as np

from noma_cvx.channels.streams import streams
from noma_cvx.errors import InputError
from noma_cvx.objectives.delivery_time import DeliveryTime, delivery
from noma_cvx.objectives.objective import Objective
from noma_cvx.studies.baselines.schemes import Declared, Schemes
from noma_cvx.studies.placement.filling import Filled, chances_of
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.consistency import has_sizes
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import System, derived, layout_of, link_of
from noma_cvx.system.orders.caches import Holding, shares_by_holders
from noma_cvx.system.orders.catalogue import has_two_user_form
from noma_cvx.system.orders.layout import marked
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import AlongRay

_REQUESTS = 9  # the stream, after those of the channel
_BLOCK = 20_000  # draws in one stream. Saved runs depend on it
_OWN, _NOTHING = -1, -2  # in place of a file: what the user `wants`, and no request

Asked = dict[str, int]  # by file, the bits that mark who asks for it


class Case(Schemes):
    """Known requests. The paper has orders only for two files, so any others take `all`."""

    def require(self, scheme: str) -> None:
        if scheme in ("multiplexed", "oma_as_printed"):
            raise InputError(f"schemes: {scheme!r} is for two known requests. Leave it out.")
        super().require(scheme)

    def declaration(self, scheme: str) -> Declared | None:
        declared = super().declaration(scheme)
        if declared and declared[1] in ("paper", "regions") and not has_two_user_form(self.system):
            counts = [len(user.wants) for user in self.system.users.values()]
            is_pair = len(counts) == 2 > max(counts) and layout_of(self.system).is_degraded
            return (declared[0], "all") if is_pair else declared
        return declared


class _Deliveries(DeliveryTime):
    """One for each draw, with its own `bits`: by file, or by a part's file and holders."""

    def __init__(self, bits: Mapping[Hashable, Floats]) -> None:
        self._bits = bits

    def demand(self, system: System) -> AlongRay:
        is_cached = any(user.cache for user in system.users.values())
        layout = layout_of(system)
        keys = [(p.file, p.known_by) if is_cached else p.file for p in layout.parts]
        if not keys:
            return super().demand(system)
        shares = layout.sizes / [layout.sizes[[x == key for x in keys]].sum() for key in keys]
        sizes = np.column_stack([self._bits[key] for key in keys]) * shares  # a split has pieces
        return delivery(sizes, np.zeros(len(keys)), system.bandwidth)


@dataclass(frozen=True, eq=False)
class Requests:
    """A system whose users ask at random, with its caches filled."""

    system: System
    orders: Orders
    objective: Objective
    filled: Filled
    _parts: dict[tuple[str, int], tuple[Hashable, list[float]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        named = self.orders if isinstance(self.orders, list) else [self.orders or ""]
        if not all(isinstance(each, str) for each in named):
            raise InputError(
                "orders: an order of your own is for known requests, and these are random. Name a "
                "set of orders, such as 'all'."
            )

    @property
    def skips_idle(self) -> bool:
        """Whether a draw with nothing to send has no value: no rates have no least or mean."""
        return self.objective.name in ("max-min", "profile", "proportional-fair")

    @cached_property
    def _chances(self) -> Floats:
        return chances_of(self.system)

    def drawn(self, seed: int, start: int, count: int) -> Ints:
        """Draws by users: the place of each one's file. A sweep keeps the underlying numbers."""
        columns, names = [], sorted(self.system.users)
        for (name, user), chances in zip(self.system.users.items(), self._chances, strict=True):
            each = []
            for stream in streams(seed, start, count, _BLOCK):
                lanes = stream.lanes(names.index(name), _REQUESTS)
                each.append([next(lanes), next(lanes)])
            (asks, which), ends = np.hstack(each), np.cumsum(chances)
            files = _OWN if user.wants else np.searchsorted(ends / ends[-1], which, side="right")
            columns.append(np.where(asks < user.activity, files, _NOTHING))
        return np.column_stack(columns)

    def cases(self, seed: int, start: int, count: int) -> Iterator[tuple[Ints, Schemes]]:
        """The draws that share a system, and the study of that."""
        distinct, index = np.unique(self.drawn(seed, start, count), axis=0, return_inverse=True)
        asked = list(map(self._asked, distinct.tolist()))
        # Only a delivery on plain gains and without minimum rates takes other sizes on each draw.
        is_batched = type(self.objective) is DeliveryTime and not self.system.min_rates
        is_batched &= link_of(self.system).is_scalar and self.system.carriers == 1
        alike: dict[Hashable, list[int]] = defaultdict(list)
        sizes = []
        for k, each in enumerate(asked):
            parts = [self._parts_of(file, who) for file, who in each.items()]
            sizes.append([bits for _, own in parts for bits in own])
            alike[*(shape for shape, _ in parts), *sizes[-1] * (not is_batched)].append(k)
        for members in alike.values():
            rows, system = (
                np.flatnonzero(np.isin(index.ravel(), members)),
                self._known(asked[members[0]]),
            )
            objective = self.objective
            if is_batched and asked[members[0]]:
                bits = np.array([sizes[k] for k in members])
                bits = bits[np.searchsorted(members, index.ravel()[rows])]
                objective = _Deliveries(
                    dict(zip(self._keys(asked[members[0]]), bits.T, strict=True))
                )
            yield rows, Case(system, self.orders, objective)

    @cached_property
    def samples(self) -> list[Schemes]:
        """Where each user asks for its likeliest file that is left, and then for its likeliest."""
        apart: list[int] = []
        for chances in self._chances:
            apart.append(
                int(np.argmax(chances * np.where(np.isin(range(len(chances)), apart), 1e-300, 1)))
            )
        common = self._chances.prod(axis=0)
        together = (
            [int(common.argmax())] * len(apart) if common.any() else self._chances.argmax(axis=1)
        )
        fixed = [bool(user.wants) for user in self.system.users.values()]
        each = (np.where(fixed, _OWN, files).tolist() for files in (apart, together))
        return [
            Case(self._known(self._asked(x), bare=True), self.orders, self.objective) for x in each
        ]

    def _asked(self, files: Sequence[int]) -> Asked:
        asked: Asked = {}
        for k, (user, file) in enumerate(zip(self.system.users.values(), files, strict=True)):
            for name in [self._files[file]] if file >= 0 else user.wants * (file == _OWN):
                asked[name] = asked.get(name, 0) | 1 << k
        return asked

    @cached_property
    def _files(self) -> list[str]:
        return list(self.system.files)

    def _lacked(self, file: str, who: int) -> dict[int, float]:
        """By the bits that mark its holders, the size of each part that is sent."""
        holdings = [cache.get(file, 0.0) for cache in self.filled.caches.values()]
        shares, size = (
            shares_by_holders(holdings, self.system.mds_overhead),
            self.system.files[file],
        )
        return {held: x * size for held, x in sorted(shares.items()) if who & ~held and x * size}

    def _parts_of(self, file: str, who: int) -> tuple[Hashable, list[float]]:
        """All that its rows and its demand depend on but the sizes, and then those."""
        if (file, who) not in self._parts:
            system, lacked = self.system, self._lacked(file, who)
            whole = system.files[file] * (1 + system.mds_overhead)
            senders = tuple(file in each.sends for each in system.transmitters.values())
            figures = (self._figure(key, file) for key in ("min_rates", "weights"))
            shape = who, tuple(lacked), bool(whole), senders, *figures
            self._parts[file, who] = shape, [whole, *lacked.values()]
        return self._parts[file, who]

    def _keys(self, asked: Asked) -> Iterator[Hashable]:
        """Those of `_Deliveries`, for the sizes of `_parts_of`."""
        for file, name in _names(asked).items():
            yield name
            for held in self._lacked(file, asked[file]):
                yield name, frozenset(marked(held, list(self.system.users)))

    def _figure(self, key: str, file: str) -> float:
        given = getattr(self.system, key)
        return next((float(x) for name, x in given.items() if find(name, [file])), 0.0)

    def _known(self, asked: Asked, *, bare: bool = False) -> System:
        """The problem of one draw. In a `bare` one, any caches hold half of the others' files."""
        system, data, names = (
            self.system,
            self.system.to_dict(),
            _names(asked or {self._files[0]: 0}),
        )
        is_cached = any(map(any, (cache.values() for cache in self.filled.caches.values())))
        for k, (user, cache) in enumerate(
            zip(data["users"].values(), self.filled.caches.values(), strict=True)
        ):
            held: dict[str, Holding] = {names[f]: cache.get(f) or 0.0 for f in names if is_cached}
            user |= dict.fromkeys(("popularity", "cache_size", "activity"))
            user["wants"] = [names[file] for file, who in asked.items() if who >> k & 1]
            user["cache"] = {n: 0.5 * (n not in user["wants"]) for n in held} if bare else held
        for sender in data.get("transmitters", {}).values():
            sender["sends"] = [names[file] for file in names if file in sender["sends"]]
        for key in ("min_rates", "weights"):
            data[key] = {names[f]: self._figure(key, f) for f in names if getattr(system, key)}
        files = {names[f]: system.files[f] for f in names} if has_sizes(system.files) else None
        files = files or (None if asked else {"A": 1})  # there must be one
        return derived(data | {"library": None, "files": files})


def _names(asked: Asked) -> dict[str, str]:
    """A draw's files are called A, B and so on, so that its orders read alike in every draw."""
    return {file: ascii_uppercase[k % 26] * (1 + k // 26) for k, file in enumerate(asked)}
