"""The columns that set a system's channels, and which of them a name means."""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

from noma_cvx.errors import InputError
from noma_cvx.io.files.tables import Cells
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import plain
from noma_cvx.system.declaration.system import System, layout_of

KINDS = {"alpha": units.POWER} | dict.fromkeys(("snr_linear", "gain"), units.RATIO)
KINDS |= dict.fromkeys(("snr_db", "gain_db", "path_loss"), units.DECIBELS)
KINDS["rx_dbm"] = replace(units.DECIBELS, noun="a level", example='"-70 dBm"', factors={"dBm": 1})
KINDS["h"] = replace(units.NUMBER, noun="an amplitude", factors={"linear": 1})
_SPELLINGS = {kind: kind for kind in KINDS} | {"gains": "gain", "gains_db": "gain_db"}
_SPELLINGS |= dict.fromkeys(("path_loss_db", "pathloss", "pathloss_db"), "path_loss")
_ENTRY = re.compile(r"_?(re|im)?(?:al|ag)?_?([0-9]{1,5})?_?(re|im)?(?:al|ag)?")

Link = tuple[int, int]  # the user and the transmitter


class Column(NamedTuple):
    """It sets a link by one of the `KINDS`. Of an `h`, it may hold one antenna or one part."""

    name: str
    link: Link
    kind: str
    antenna: int | None = None
    part: str | None = None  # "re" or "im"


def fold(heading: str) -> str:
    """A heading, whatever its letter case, spaces and brackets."""
    return re.sub(r"[\s_\-.()\[\]（）［］]+", "_", plain(heading).casefold()).strip("_'")


def kind_of(name: str) -> str | None:
    """The kind of channel that a name without a user stands for."""
    return _SPELLINGS.get(fold(name))


class ChannelColumns:
    """The channel columns that a system accepts."""

    def __init__(self, system: System) -> None:
        self.layout = layout = layout_of(system)
        self.widths = layout.link.widths(layout)
        self.links = list(itertools.product(range(len(layout.users)), range(len(self.widths))))
        self._named: dict[str, dict[str, Column]] = {}  # by folded name, and then by exact name
        for (u, t), (word, kind) in itertools.product(self.links, _SPELLINGS.items()):
            for ending in [""] * (len(self.widths) == 1) + [f"_{layout.transmitters[t]}"]:
                name = f"{layout.users[u]}_{word}{ending}"
                self._named.setdefault(fold(name), {})[name] = self.column((u, t), kind)

    def column(self, link: Link, kind: str | None = None) -> Column:
        """The column of this kind for a link, or one that serves as an example."""
        kind = kind or ("h" if self.widths[link[1]] > 1 else "snr_db")
        sender = f"_{self.layout.transmitters[link[1]]}" * (len(self.widths) > 1)
        return Column(f"{self.layout.users[link[0]]}_{kind}{sender}", link, kind)

    def find(self, name: str) -> Column | None:
        """The column that a name means. Users whose names are alike must be spelt exactly."""
        folded = fold(name)
        for end in range(len(folded), max(len(folded) - 13, 0), -1):
            for exact, column in (alike := self._named.get(folded[:end], {})).items():
                entry = _ENTRY.fullmatch(folded[end:])
                is_meant = len(alike) == 1 or name.startswith(exact)
                if is_meant and entry and (column.kind == "h" or not entry[0]):
                    antenna = int(entry[2]) if entry[2] else None
                    return column._replace(antenna=antenna, part=entry[1] or entry[3])
        return None

    def whole(self, columns: list[Column]) -> list[Column]:
        """The columns of one link, which must give it once. Antennas then count from 0."""
        one, name = columns[0], self.column(columns[0].link, "h").name
        antennas = self.widths[one.link[1]]
        first = min(1, *(column.antenna or 0 for column in columns))
        places = [None] if one.antenna is None else range(first, first + antennas)
        wanted = set(itertools.product(places, ["re", "im"] if one.part else [None]))
        if one.kind != "h" and antennas > 1:
            raise InputError(f"{one.name} gives no direction. Give the link's vector in {name}.")
        if len(columns) != len(wanted) or {(c.antenna, c.part) for c in columns} != wanted:
            raise InputError(
                f"the columns of {name} do not give each of its {antennas} antenna(s) once. Give "
                f"the vector in {name}, or its entries in {name}_1, or {name}_1_re, and so on."
            )
        return [
            column._replace(antenna=column.antenna and column.antenna - first) for column in columns
        ]

    def spread(self, kind: str, matrix: Cells) -> dict[str, Cells]:
        """By link, from problems by users by transmitters by antennas. Axes of 1 may be absent."""
        layout = self.layout
        sizes = {"users": len(layout.users), "transmitters": len(layout.transmitters)}
        sizes["antennas"] = max(self.widths) if kind == "h" else 1
        wanted, given = ([n for n in shape if n != 1] for shape in (sizes.values(), matrix.shape))
        if wanted not in (given, given[1:]):
            axes = " by ".join(["problems", *(f"{n} {word}" for word, n in sizes.items() if n > 1)])
            raise InputError(
                f"a matrix of shape {matrix.shape} does not fit. Give one of {axes}, and transpose "
                f"yours if need be. Or name each column, as in {self.column((0, 0), kind).name}."
            )
        matrix = matrix.reshape(-1, *sizes.values())
        names = {link: self.column(link, kind).name for link in self.links}
        return {name: matrix[:, u, t, : self.widths[t]] for (u, t), name in names.items()}
