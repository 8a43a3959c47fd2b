"""The result of a sweep."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from noma_cvx.io.files.readings import Series, follow
from noma_cvx.io.files.records import FORMAT_VERSION, Record, encode
from noma_cvx.studies.sweeps.grid import where
from noma_cvx.support.display import Table, facts_table, short, with_interval
from noma_cvx.support.frozen import FrozenMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTES = 6


@dataclass(frozen=True)
class SweptPoint:
    """The keys' values, and the function's result there, whose fields can be read directly."""

    at: Mapping[str, Any]
    result: Record

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "result":  # as while it is being unpickled
            raise AttributeError(name)
        return getattr(self.result, name)


@dataclass(frozen=True)
class Sweep(Record):
    """A sequence of points. `axes` has the keys of each axis, and the last runs fastest."""

    _kind = "sweep"

    axes: tuple[tuple[str, ...], ...]
    sweep: tuple[SweptPoint, ...]
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.sweep)

    def __getitem__(self, point: int) -> SweptPoint:
        return self.sweep[point]

    def __iter__(self) -> Iterator[SweptPoint]:
        return iter(self.sweep)

    def columns(self) -> dict[str, NDArray[Any]]:
        """The keys' values and every figure, as `pandas.DataFrame` takes them."""
        columns = {key: _column(p.at[key] for p in self) for key in self[0].at}
        for name, words in self._words().items():
            columns[name] = _column(words)
        for reading in follow([point.result._readings() for point in self]).values():
            for track in reading.series:
                # A swept key, such as powers.A, can have a figure's name.
                name = f"result.{track.key}" if track.key in self[0].at else track.key
                columns[name] = track.value
                if np.isfinite(track.simulated).any():
                    columns[f"{name}_simulated"] = track.simulated
                if np.isfinite(track.interval).any():
                    columns[f"{name}_low"], columns[f"{name}_high"] = track.interval.T
        return columns

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        quantity: str | None = None,
        curves: bool = False,
        label: str | None = None,
    ) -> "Axes":
        """Draw curves along one axis, or a map over two.

        quantity: a field of the result, such as "rates"; some figures, such as "*.far" or
            "users.*, system"; or "order" for the winning order.
        curves: draw a set of curves for each value of the later axes, in place of a map.
        label: what sets these curves apart from others on `ax`.
        """
        from noma_cvx.plots.style import axes_or_new, grow_for_legend
        from noma_cvx.studies.sweeps.drawing import Drawing

        drawing = Drawing(self.axes, [p.at for p in self], [p.result for p in self])
        return grow_for_legend(drawing.draw(lambda: axes_or_new(ax), quantity, curves, label))

    def _data(self) -> dict[str, Any]:
        """Each point has `at`, beside the keys of its result."""
        return {
            "format_version": FORMAT_VERSION,
            "kind": self._kind,
            "axes": encode(self.axes),
            "sweep": [{"at": None, **p.result.to_dict()} | {"at": dict(p.at)} for p in self],
            "warnings": list(self.warnings),
        }

    @classmethod
    def _from_dict(cls, data: Any, reopen: Callable[[Any], Record]) -> Self:
        # The result of `simulate` has an `at` of its own, which is empty.
        points = [SweptPoint(FrozenMap(p["at"]), reopen(p | {"at": {}})) for p in data["sweep"]]
        if not points:
            raise ValueError("it has no points")
        return cls(tuple(map(tuple, data["axes"])), tuple(points), tuple(data["warnings"]))

    def _words(self) -> dict[str, list[str]]:
        """The columns that are not numbers."""
        fields = (name for name in ("status", "method", "order") if hasattr(self[0].result, name))
        return {name: [str(getattr(point, name) or "") for point in self] for name in fields}

    def _notes(self) -> list[str]:
        """What the points say, each once, and where if it does not hold for all."""
        said: dict[str, list[SweptPoint]] = {}
        for point in self:
            for note in (getattr(point, "message", ""), *getattr(point, "warnings", ())):
                said.setdefault(note, []).append(point)
        said.pop("", None)
        notes = []
        for note, (first, *others) in said.items():
            more = f" and {len(others):,} more" if others else ""
            everywhere = len(others) + 1 >= len(self)
            notes.append(note if everywhere else f"At {where(first.at)}{more}: {note}")
        if len(notes) > _NOTES + 1:
            notes[_NOTES:] = [f"The points have {len(notes) - _NOTES:,} more notes."]
        return [*self.warnings, *notes]

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        columns = self.columns()
        return list(columns), zip(*(column.tolist() for column in columns.values()), strict=True)

    def _tables(self) -> list[Table]:
        reading = next(iter(follow([point.result._readings() for point in self]).values()), None)
        tracks = reading.series if reading else []
        words = self._words()
        same = {name: words.pop(name)[0] for name in list(words) if len(set(words[name])) == 1}

        def table(title: str, show: Callable[[Series, int], object]) -> Table:
            header = [*self[0].at, *(t.label or "Value" for t in tracks), *map(str.title, words)]
            rows = [
                [*p.at.values(), *(show(t, k) for t in tracks), *(w[k] for w in words.values())]
                for k, p in enumerate(self)
            ]
            return Table(title, header, rows)

        def estimate(track: Series, k: int) -> str:
            value = track.value[k] if math.isnan(track.simulated[k]) else track.simulated[k]
            exact = getattr(self[k], "draws", None) == 0
            return f"{short(value)} (exact)" if exact else with_interval(value, track.interval[k])

        tables = [table(reading.heading if reading else "", lambda t, k: float(t.value[k]))]
        if any(np.isfinite(track.interval).any() for track in tracks):
            beside = any(np.isfinite(track.simulated).any() for track in tracks)
            title = f"{tables[0].title}, simulated, with 95% intervals"
            tables = [*tables[:beside], table(title, estimate)]
        facts = [
            *((name.title(), text) for name, text in same.items()),
            *(("Note", n) for n in self._notes()),
        ]
        return [*tables, facts_table(facts)]


def _column(values: Iterable[Any]) -> NDArray[Any]:
    listed = list(values)
    numeric = all(type(value) in (int, float) for value in listed)
    return np.array(listed) if numeric else np.fromiter(listed, object)
