"""The results of `outage` and `ergodic_rates`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from noma_cvx.io.files.readings import Reading, Scale, Series
from noma_cvx.io.files.records import Record
from noma_cvx.studies.fading.sampling import Route
from noma_cvx.studies.monte_carlo.statistics import NO_INTERVAL, Interval
from noma_cvx.support.display import Table, facts_table, with_interval
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import Orders


def scheme_of(orders: Orders) -> str:
    """What to call the user's own side of a comparison with OMA."""
    word = orders.name if isinstance(orders, Order) else orders
    name = word.strip().upper() if isinstance(word, str) else ""
    return name if name in ("SDMA", "RSMA") else "NOMA"


def files_apart(layout: Layout) -> tuple[str, ...]:
    """The files that get figures of their own: all, if some user wants several, as in an uplink."""
    several = any(
        len({part.file for part in layout.parts if user in part.wanted_by}) > 1
        for user in layout.users
    )
    return tuple(dict.fromkeys(part.file for part in layout.parts if several))


@dataclass(frozen=True, kw_only=True)
class _OverFading(Record):
    """A figure's key is its field, and its name within that: "users.near", or "system"."""

    _title: ClassVar[str]
    _scale: ClassVar[Scale]
    # For each kind of row, its fields under `_schemes`. The last is one figure for all the users.
    _rows: ClassVar[Mapping[str, tuple[str, ...]]]

    users: Mapping[str, float]
    oma: Mapping[str, float]
    files: Mapping[str, float] = FrozenMap()
    oma_files: Mapping[str, float] = FrozenMap()
    method: str
    order: Order | None
    draws: int
    seed: int
    simulated: Mapping[str, float]  # by key
    intervals: Mapping[str, Interval]  # by key, at 95%, of the simulated figures
    message: str
    warnings: tuple[str, ...]
    scheme: str = "NOMA"  # as tables and legends call it

    @property
    def _schemes(self) -> tuple[str, ...]:
        return self.scheme, "fixed-slot OMA", f"{self.scheme}, own link"

    @classmethod
    def _make(
        cls,
        figures: Mapping[str, float],
        route: Route,
        simulated: Mapping[str, float],
        intervals: Mapping[str, Interval],
        notes: Sequence[str],
        **fields: Any,
    ) -> Self:
        tables: dict[str, dict[str, float]] = {}
        for key, value in figures.items():
            field, _, name = key.partition(".")
            (tables.setdefault(field, {}) if name else fields)[name or field] = value
        fields |= {field: FrozenMap(table) for field, table in tables.items()}
        return cls(
            method=route.method,
            draws=route.draws,
            seed=route.seed,
            simulated=FrozenMap(simulated),
            intervals=FrozenMap(intervals),
            message=" ".join(filter(None, [route.message, *notes])),
            warnings=(),
            **fields,
        )

    def _series(self, kind: str) -> list[list[Series]]:
        """For each user or file, its figure under each scheme."""
        fields = self._rows[kind]
        names = list(first) if isinstance(first := getattr(self, fields[0]), Mapping) else [""]
        return [
            [
                Series(
                    key := f"{field}.{name}" if name else field,
                    f"{name or kind}, {self._schemes[scheme]}",
                    getattr(self, field)[name] if name else getattr(self, field),
                    subject,
                    scheme,
                    self.intervals.get(key, NO_INTERVAL),
                    self.simulated.get(key, math.nan) if self.method == "exact" else math.nan,
                )
                for scheme, field in enumerate(fields)
            ]
            for subject, name in enumerate(names)
        ]

    def _readings(self) -> dict[str, Reading]:
        readings = {
            fields[0]: Reading(self._title, series, self._scale)
            for kind, fields in self._rows.items()
            if (series := [each for row in self._series(kind) for each in row])
        }
        # One receiver's own figure says little of an uplink.
        return (
            {"files": readings["files"]} | readings
            if len(self.users) == 1 < len(self.files)
            else readings
        )

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        every = (each for kind in self._rows for row in self._series(kind) for each in row)
        rows = [(s.key, s.value, self.simulated.get(s.key), *s.interval) for s in every]
        return ("figure", "value", "simulated", "simulated_low", "simulated_high"), rows

    def _tables(self) -> list[Table]:
        schemes = [s[0].upper() + s[1:] for s in self._schemes[: len(self._rows["User"])]]
        rows = [
            (f"{kind} {row[0].key.partition('.')[2]}".strip(), [*row, None][: len(schemes)])
            for kind in self._rows
            for row in self._series(kind)
        ]

        def estimate(s: Series) -> str:
            return with_interval(self.simulated[s.key], s.interval)

        shows = {"exact": lambda s: s.value} if self.method == "exact" else {}
        shows |= {f"{self.draws:,} draws with 95% intervals": estimate} if self.draws else {}
        tables = [
            Table(
                f"{self._title}, {how}",
                ("", *schemes),
                [(name, *(s and show(s) for s in row)) for name, row in rows],
            )
            for how, show in shows.items()
        ]
        notes = [("Order", self.order), *(("Note", n) for n in (self.message, *self.warnings))]
        return [*tables, facts_table(notes)]


@dataclass(frozen=True, kw_only=True)
class Outage(_OverFading):
    """Outage probabilities: by user, and as `system` that any user is in outage.

    `method` is "exact" or "simulated". Where there were draws, `simulated` and `intervals` hold
    their estimates under keys such as "users.near" and "system".
    """

    _kind = "outage"
    _title = "Outage probability"
    _scale = "log"
    _rows: ClassVar = {
        "User": ("users", "oma"),
        "File": ("files", "oma_files"),
        "Any user": ("system", "oma_system"),
    }

    system: float
    oma_system: float
    thresholds: Mapping[str, float]  # the full-power SNR that each user needs; NaN if none will do


@dataclass(frozen=True, kw_only=True)
class Ergodic(_OverFading):
    """Mean rates in bit/s/Hz. `method`, `simulated` and `intervals` are as in `Outage`."""

    _kind = "ergodic"
    _title = "Ergodic rate (bit/s/Hz)"
    _scale = "linear"
    _rows: ClassVar = {
        "User": ("users", "oma", "own_link"),
        "File": ("files", "oma_files"),
        "Sum": ("sum_rate", "oma_sum_rate"),
    }

    own_link: Mapping[str, float]
    sum_rate: float
    oma_sum_rate: float
