"""The columns that set a system's channels, and which of them a name means."""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.io.files.tables import Cells
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import plain
from noma_cvx.system.declaration.system import System, layout_of, link_of

KINDS = {"alpha": units.POWER} | dict.fromkeys(("snr_linear", "gain"), units.RATIO)
KINDS |= dict.fromkeys(("snr_db", "gain_db", "path_loss"), units.DECIBELS)
KINDS["rx_dbm"] = replace(units.DECIBELS, noun="a level", example='"-70 dBm"', factors={"dBm": 1})
KINDS["h"] = replace(units.NUMBER, noun="an amplitude", factors={"linear": 1})
ERROR = "csi_error"  # a column that goes with the channel, and is no kind of it
UNITS = KINDS | {ERROR: units.SHARE}
_SPELLINGS = {kind: kind for kind in KINDS} | {"gains": "gain", "gains_db": "gain_db"}
_SPELLINGS |= dict.fromkeys(("path_loss_db", "pathloss", "pathloss_db"), "path_loss")
_ENTRY = re.compile(
    r"_?(re|im)?(?:al|ag)?_?(?:([0-9]{1,4})_(?=[0-9]))?([0-9]{1,5})?_?(re|im)?(?:al|ag)?"
)

Link = tuple[int, int]  # the user and the transmitter. An error may have -1 for all of those


class Column(NamedTuple):
    """It sets a link by one of the `KINDS`. It may hold one carrier, antenna or part."""

    name: str
    link: Link
    kind: str
    antenna: int | None = None
    part: str | None = None  # "re" or "im"
    carrier: int | None = None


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
        self.widths, self.carriers = link_of(system).widths(layout), system.carriers
        self.links: list[Link] = [(u, t) for u, t in np.argwhere(self.widths).tolist()]
        self._named: dict[str, dict[str, Column]] = {}  # by folded name, and then by exact name
        for (u, t), (word, kind) in itertools.product(self.links, _SPELLINGS.items()):
            for ending in [""] * (len(layout.transmitters) == 1) + [f"_{layout.transmitters[t]}"]:
                name = f"{layout.users[u]}_{word}{ending}"
                self._named.setdefault(fold(name), {})[name] = self.column((u, t), kind)
        senders = {-1: ""} | {t: f"_{name}" for t, name in enumerate(layout.transmitters)}
        for (u, user), (t, ending) in itertools.product(enumerate(layout.users), senders.items()):
            name = f"{user}_{ERROR}{ending}"
            self._named.setdefault(fold(name), {})[name] = Column(name, (u, t), ERROR)

    def column(self, link: Link, kind: str | None = None) -> Column:
        """The column of this kind for a link, or one that serves as an example."""
        kind = kind or ("h" if self.widths[link] > 1 else "snr_db")
        sender = f"_{self.layout.transmitters[link[1]]}" * (len(self.widths.T) > 1)
        return Column(f"{self.layout.users[link[0]]}_{kind}{sender}", link, kind)

    def find(self, name: str) -> Column | None:
        """The column that a name means. Users whose names are alike must be spelt exactly."""
        folded = fold(name)
        for end in range(len(folded), max(len(folded) - 18, 0), -1):
            for exact, column in (alike := self._named.get(folded[:end], {})).items():
                entry = _ENTRY.fullmatch(folded[end:])
                is_meant = len(alike) == 1 or name.startswith(exact)
                if not (is_meant and entry):
                    continue
                carrier, antenna = (int(x) if x else None for x in (entry[2], entry[3]))
                is_one = column.kind == ERROR or self.widths[column.link] == 1
                if self.carriers > 1 and is_one and carrier is None:
                    carrier, antenna = antenna, None
                part = entry[1] or entry[4]
                is_whole = part is antenna is None and (carrier is not None or not entry[0])
                if (column.kind == "h" or is_whole) and (carrier is None or self.carriers > 1):
                    return column._replace(antenna=antenna, part=part, carrier=carrier)
        return None

    def whole(self, columns: list[Column]) -> list[Column]:
        """The columns of one link, which must give it once. Their numbers then count from 0."""
        one, name = columns[0], self.column(columns[0].link, "h").name
        antennas = 1 if one.kind == ERROR else int(self.widths[one.link])
        if one.kind != "h" and antennas > 1:
            raise InputError(f"{one.name} gives no direction. Give the link's vector in {name}.")
        if columns == [Column(one.name, one.link, one.kind)]:
            return columns
        first = min(1, *(column.antenna or 0 for column in columns))
        start = min(1, *(column.carrier or 0 for column in columns))
        columns = [
            c._replace(
                antenna=c.antenna and c.antenna - first, carrier=c.carrier and c.carrier - start
            )
            for c in columns
        ]
        is_numbered = self.carriers > 1 and (one.carrier, one.antenna) != (None, None)
        places = [None] if one.antenna is None else range(antennas)
        bands = range(self.carriers) if is_numbered else [None]
        wanted = {
            *itertools.product([one.kind], places, ["re", "im"] if one.part else [None], bands)
        }
        if len(columns) == len(wanted) and {column[2:] for column in columns} == wanted:
            return columns
        if self.carriers > 1:
            entry = f", where {one.name}_2_1 is carrier 2 and antenna 1" * (antennas > 1)
            last = f"{one.name}_{self.carriers}" + f"_{antennas}" * (antennas > 1)
            raise InputError(
                f"the columns of {one.name} do not give each of the {self.carriers} carriers once. "
                f"Give one column {one.name}, or all from {one.name}{'_1' * (1 + bool(entry))} to "
                f"{last}{entry}." + " Parts need both _re and _im." * bool(one.part)
            )
        raise InputError(
            f"the columns of {name} do not give each of its {antennas} antenna(s) once. Give "
            f"the vector in {name}, or its entries in {name}_1, or {name}_1_re, and so on."
        )

    def by_carrier(self, column: Column, array: Cells, *, has_rows: bool) -> Cells:
        """Problems by any carriers by any antennas. An array may not show which are its rows."""
        width = int(self.widths[column.link]) if column.kind == "h" else 1
        vector = (width,) * (width > 1)
        whole, is_text = (self.carriers, *vector), array.dtype == object and array.ndim == 1
        if array.shape == whole and not (has_rows or (is_text and "[" in "".join(array))):
            raise InputError(
                f"{column.name} has the shape {whole}, which could run over problems or carriers. "
                f"Give {(1, *whole)} for one problem, or {(whole[0], 1, *vector)} for flat ones."
            )
        if is_text:
            return array
        array = array[None] if array.shape == vector else array
        if array.ndim and array.shape[1:] in (vector, (1, *vector)):
            flat = array.reshape(-1, 1, *vector)
            return np.broadcast_to(flat, (len(flat), *whole)) if vector else flat[:, 0]
        if array.shape[1:] != whole:
            raise InputError(
                f"{column.name} has the shape {array.shape}. Give problems by {self.carriers} "
                f"carriers{f' by {width} antennas' * (width > 1)}, and transpose yours if need be."
            )
        return array

    def spread(self, kind: str, matrix: Cells) -> dict[str, Cells]:
        """By link, from problems by the axes of a channel. Axes of 1 may be absent."""
        layout = self.layout
        sizes = {"users": len(layout.users), "transmitters": int(np.count_nonzero(self.widths[0]))}
        sizes["carriers"] = self.carriers
        sizes["antennas"] = int(self.widths.max()) if kind == "h" else 1
        wanted, given = ([n for n in shape if n != 1] for shape in (sizes.values(), matrix.shape))
        if wanted not in (given, given[1:]):
            axes = " by ".join(["problems", *(f"{n} {word}" for word, n in sizes.items() if n > 1)])
            raise InputError(
                f"a matrix of shape {matrix.shape} does not fit. Give one of {axes}, and transpose "
                f"yours if need be. Or name each column, as in {self.column((0, 0), kind).name}"
                + "_1" * (self.carriers > 1) * (1 + (sizes["antennas"] > 1))
                + "."
            )
        matrix = matrix.reshape(-1, *sizes.values())
        names = {link: self.column(link, kind).name for link in self.links}
        # Each link keeps its carriers, and its antennas unless those have only one.
        on = slice(None) if self.carriers > 1 else 0
        own = {
            at: 0 if on and 1 in (n, sizes["antennas"]) else slice(n)
            for at, n in np.ndenumerate(self.widths)
        }
        return {name: matrix[:, u, t, on, own[u, t]] for (u, t), name in names.items()}
