"""The columns that set a system's channels, and which of them a header names."""

import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from noma_cvx.datasets.vector_columns import Entry, entry_of, from_zero
from noma_cvx.errors import InputError, warn
from noma_cvx.model import units
from noma_cvx.model.names import plain
from noma_cvx.model.system import System, layout_of

KINDS = {
    "alpha": units.POWER,
    "snr_db": units.DECIBELS,
    "gain": units.RATIO,
    "gain_db": units.DECIBELS,
    "path_loss": units.DECIBELS,
    "rx_dbm": replace(units.DECIBELS, noun="a level", example='"-70 dBm"', factors={"dBm": 1}),
    "h": units.NUMBER,
}
SPELLINGS = {kind: kind for kind in KINDS} | dict.fromkeys(
    ("path_loss_db", "pathloss", "pathloss_db"), "path_loss"
)


@dataclass(frozen=True)
class Column:
    """A column that sets one link by one of the `KINDS`.

    A `preferred` one wins over another for its link, so that a table which was solved with other
    figures standing beside its channels keeps its answers.
    """

    name: str
    user: int
    transmitter: int
    kind: str
    antennas: int
    preferred: bool
    entry: Entry | None  # of an `h`

    @property
    def link(self) -> tuple[int, int]:
        """The user and the transmitter."""
        return self.user, self.transmitter


def fold(header: str) -> str:
    """A header, whatever its letter case, spaces and brackets."""
    return re.sub(r"[\s_\-.()\[\]]+", "_", plain(header).casefold()).strip("_'")


class ChannelColumns:
    """The channel columns that a system accepts."""

    def __init__(self, system: System) -> None:
        self.layout = layout = layout_of(system)
        self._single = len(layout.transmitters) == 1
        self._exact: dict[str, Column] = {}
        self._folded: dict[str, list[Column]] = {}
        named = []
        for u, user in enumerate(layout.users):
            for t, sender in enumerate(layout.transmitters):
                endings = [""] * self._single + [f"_{sender}"] * bool(system.transmitters)
                for word, kind in SPELLINGS.items():
                    column = self.column(u, t, kind)
                    for k, ending in enumerate(endings):
                        own = replace(column, preferred=False) if k else column
                        named.append((f"{user}_{word}{ending}", own))
        for name, column in sorted(named, key=lambda pair: not pair[1].preferred):
            self._exact.setdefault(name, column)
            alike = self._folded.setdefault(fold(name), [])
            if not alike or alike[0].preferred == column.preferred:
                alike.append(column)

    def column(self, user: int, transmitter: int, kind: str) -> Column:
        """The column of this kind for a link."""
        layout, antennas = self.layout, self.layout.antennas[transmitter]
        sender = "" if self._single else f"_{layout.transmitters[transmitter]}"
        usual = ("h",) if antennas > 1 else ("alpha" if self._single else "gain", "snr_db")
        name, entry = f"{layout.users[user]}_{kind}{sender}", Entry(None, None)
        return Column(
            name, user, transmitter, kind, antennas, kind in usual, entry if kind == "h" else None
        )

    @property
    def usual(self) -> list[Column]:
        """The preferred columns, link by link."""
        return [column for column in self._exact.values() if column.preferred]

    def find(self, header: str) -> Column | None:
        """The column that a header names, if any."""
        name = plain(header).strip()
        if name in self._exact:
            return self._exact[name]
        alike = self._folded.get(fold(name), [])
        if len(alike) > 1:
            names = " or ".join(column.name for column in alike)
            raise InputError(f"column {header!r} could be {names}. Spell it exactly.")
        return alike[0] if alike else self._entry(fold(name))

    def match(self, names: Sequence[str], header: Sequence[str]) -> dict[int, Column]:
        """The channel columns by position. `header` has the user's own words for the `names`."""
        found = {k: column for k, name in enumerate(names) if (column := self.find(name))}
        winners = {column.link: k for k, column in found.items() if column.preferred}
        for k, column in list(found.items()):
            if not column.preferred and column.link in winners:
                del found[k]
                warn(
                    f"column {header[k]!r} is not used, as {header[winners[column.link]]!r} sets "
                    "the same channel. To use it, remove the other."
                )
        links: dict[tuple[int, int], int] = {}
        for k, column in found.items():
            first = links.setdefault(column.link, k)
            if first != k and not (column.entry and found[first].entry):
                raise InputError(
                    f"columns {header[first]!r} and {header[k]!r} set the same channel. Keep one, "
                    f"or choose with --column {column.name}={header[k]}."
                )
        return self._whole_vectors(found)

    def refuse_near_misses(self, links: Collection[tuple[int, int]], others: Sequence[str]) -> None:
        """A link that has no column must not keep its channel because of a slip of the pen."""
        folded = {fold(header): header for header in others}
        for column in self.usual:
            if column.link not in links:
                for near in difflib.get_close_matches(fold(column.name), folded, 1, cutoff=0.76):
                    raise InputError(
                        f"column {folded[near]!r} is not known. If it is {column.name}, name it "
                        "so; if not, give it a name that is less alike."
                    )

    def nothing_found(self) -> InputError:
        """The error for a table with no channel in it."""
        names = [column.name for column in self.usual[:8]]
        return InputError(
            f"no column sets a channel. Name the columns like: {', '.join(names)}. Or say which of "
            f"your own holds one, as in --column {names[-1]}=NAME. For a bare matrix, say what it "
            f"holds with --as, or with channels={{KIND: matrix}}: {', '.join(KINDS)}."
        )

    def _entry(self, header: str) -> Column | None:
        """A column such as i_h_2, which holds some of a vector."""
        for end in range(len(header) - 1, max(len(header) - 13, 0), -1):
            for column in self._folded.get(header[:end], ()):
                if column.entry and (entry := entry_of(header[end:])):
                    return replace(column, entry=entry)
        return None

    def _whole_vectors(self, found: dict[int, Column]) -> dict[int, Column]:
        """The columns, with their antennas counted from zero."""
        by_name: dict[str, list[int]] = {}
        for k, column in found.items():
            if column.entry:
                by_name.setdefault(column.name, []).append(k)
            elif column.antennas > 1:
                raise InputError(
                    f"{column.name} gives no direction, and this link has {column.antennas} "
                    f"antennas. Give its vector in {self.column(*column.link, 'h').name}."
                )
        for name, places in by_name.items():
            entries = [found[k].entry or Entry(None, None) for k in places]
            entries = from_zero(name, entries, found[places[0]].antennas)
            found |= {k: replace(found[k], entry=e) for k, e in zip(places, entries, strict=True)}
        return found
