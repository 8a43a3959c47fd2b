"""What the headings of a user's table mean: channels, keys of the problem, powers, or nothing."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

from noma_cvx.errors import InputError, choose, quoted, suggest
from noma_cvx.io.tables.channel_table import ChannelTable
from noma_cvx.io.tables.columns import ERROR, KINDS, ChannelColumns, Column, fold, kind_of
from noma_cvx.links.carriers import KEYS
from noma_cvx.support.frozen import remembered
from noma_cvx.system.declaration import schema
from noma_cvx.system.declaration.names import find, listed, plain
from noma_cvx.system.declaration.system import System

UNIT = r"db[a-z/]{0,4}|[mµunpfk]?w(?:/hz)?|watts?|[kmg]?(?:hz|b|bit|bps|bit/s)(?:/hz)?|km|%|linear"
_WITH_UNIT = re.compile(
    rf"(?i)(.+?)(?:\s*[(\[（［](?:in )?({UNIT}|m)[)\]）］]|[-\s_,/]+(?:in[ _])?(?!b$)({UNIT}))\s*"
)
_NUMBERS = "power|bandwidth|noise_(density|figure)|[sc]ic_residual|mds_overhead|circuit_power"
_NUMBERS += "|csi_error|distortion"
_SECTIONS = "users|transmitters|channel|files|splits|min_rates|weights|coding"
_KEY = re.compile(rf"{_NUMBERS}|amplifier_efficiency|{'|'.join(KEYS)}|({_SECTIONS})\..+")
_ROLES = {  # in a table with one row for each user
    "user": "user|ue|userid|receiver",
    "transmitter": "transmitter|tx",
    "problem": "problem|id|draw|sample|reali[sz]ation|instance|trial|run|drop|snapshot|slot|frame"
    "|step|time|timestamp|t|pair",
}


class Heading(NamedTuple):
    """A column in the user's words, and what it holds. `name` is ours, or "" if we have none."""

    text: str
    name: str = ""
    unit: str = ""
    role: str = ""  # "channel", "kind", "key", "power", "ignored", or one of the roles above
    column: Column | None = None
    origin: str = ""  # the matrix or the column that it was made from


class Headings:
    """A system's names for columns, and what the user's options add to them."""

    def __init__(self, system: System, table: ChannelTable) -> None:
        self.system, (self.channels, self.meaning) = system, _vocabulary(system)
        self.kind = table.as_ and (kind_of(str(table.as_)) or choose("as", table.as_, KINDS))
        self.example = self.channels.column(self.channels.links[-1], self.kind).name
        if not isinstance(table.column or {}, Mapping):
            raise InputError('column: give a mapping, such as {"i_snr_db": "SNR"}.')
        self._own = [(self.meaning(str(n)), str(x)) for n, x in (table.column or {}).items()]
        for ours in (ours for ours, _ in self._own if not ours.role):
            raise InputError(
                f"column: {quoted(ours.text)} is no channel column or key of this problem. Write "
                f"our name first and yours second: {self.example}=SNR."
            )
        self._own += [(Heading("", role="ignored"), str(theirs)) for theirs in listed(table.ignore)]

    def read(self, header: Sequence[str], *, strict: bool = True) -> list[Heading]:
        """By their names and the options. With `strict`, each option must find its one column."""
        found, chosen = list(map(self.meaning, header)), {}
        for k, heading in enumerate(found if self.kind else ()):
            if (heading.column.kind if heading.column else kind_of(heading.name)) not in (
                None,
                ERROR,
                self.kind,
            ):
                found[k] = Heading(heading.text, role="ignored" * bool(heading.column))
        for ours, theirs in self._own:
            places = [
                k for k, text in enumerate(header) if theirs in (text.strip(), _apart(text)[0])
            ]
            places = places or [k for k, text in enumerate(header) if fold(text) == fold(theirs)]
            if strict and not places:
                raise InputError(f"there is no column {quoted(theirs)}. {suggest(theirs, header)}")
            if strict and (len(places) > 1 or places[0] in chosen):
                raise InputError(f"{quoted(theirs)} has two columns or two meanings. Keep one.")
            for k in places:
                chosen[k] = ours._replace(text=header[k], unit=ours.unit or _apart(header[k])[1])
                found = [Heading(h.text, role="ignored") if _rivals(ours, h) else h for h in found]
        found = [chosen.get(k, heading) for k, heading in enumerate(found)]
        # Users' names head their channels only if nothing else could, as i and j also count loops.
        others = [k for k, heading in enumerate(found) if heading.text.strip() and not heading.role]
        users = [find(plain(header[k]).strip(), self.system.users) for k in others]
        is_named = self.kind and all(users) and not any(h.role == "kind" for h in found)
        for k, user in zip(others, users, strict=True) if is_named else ():
            found[k] = self.meaning(f"{user}_{self.kind}")._replace(text=header[k])
        return found

    def made(self, name: str, source: Heading) -> Heading:
        """For one of the columns that we make from a matrix, or from the rows of several users."""
        text = name + f" ({source.unit})" * bool(source.unit)
        return self.meaning(name)._replace(text=text, unit=source.unit, origin=source.text.strip())

    def rank(self, cells: Sequence[str]) -> tuple[int, int]:
        """How surely a line is the header, and how many of its cells have a meaning."""
        roles = [heading.role for heading in self.read(cells, strict=False) if heading.role]
        by_user = "user" in roles and bool(self.kind or "kind" in roles)
        ranks = (3 * ("channel" in roles), 2 * by_user, "key" in roles or "ignored" in roles)
        return max(ranks), len(roles)

    def nothing_found(self, header: Sequence[str] = ()) -> InputError:
        """The error for a table with no channel in it."""
        return InputError(
            f"no column sets a channel{' among ' * bool(header)}{', '.join(header[:20])}. Name one "
            f"for each user, as in {self.example}, or name yours with --column {self.example}=NAME"
            '. For a bare matrix, say what it holds with --as gain or channels={"gain": matrix}. '
            f"The kinds are {', '.join(KINDS)}."
        )

    def refuse_lookalikes(self, header: Sequence[Heading], *, powers: bool) -> None:
        """A slip of the pen must not leave the problem's own value in place."""
        if not (unknown := [heading.text for heading in header if not heading.role]):
            return
        layout = self.channels.layout
        users, sent = ("|".join(map(re.escape, map(fold, n))) for n in (layout.users, layout.names))
        alike = r"(user|transmitter|file|split|orders|library)\.|(min_?rates?|weights?|users)[_.]"
        alike += rf"|((tx|transmit|total)_?power|blocklength|antennas|noise(_power)?|{_NUMBERS})"
        alike += r"(_?[(\[（［]|$)"
        alike += rf"|({users})_(cache|noise|weight|min_rate|csi|distortion)(_|$)"
        alike += rf"|(p|pow|power)_?({sent})$|({sent})_(p|pow|power)$" * powers
        for text in unknown:
            if re.match(alike, schema.fold(_apart(text)[0])):
                raise InputError(
                    f"column {quoted(text)} looks like a key of the problem, and is none that a "
                    "row can set. Spell it as in power, power_A or users.i.cache.A, or name it "
                    f"with --column. If it is only a note, pass --ignore {quoted(text)}."
                )


@remembered
def _vocabulary(system: System) -> tuple[ChannelColumns, Callable[[str], Heading]]:
    channels = ChannelColumns(system)
    return channels, lru_cache(maxsize=10_000)(partial(_meaning, channels))


def _meaning(channels: ChannelColumns, text: str) -> Heading:
    stem, unit = _apart(whole := plain(text).strip())
    if whole.partition("_")[2] in channels.layout.names:  # such as power_W
        stem, unit = whole, ""
    for name, stated in ((whole, ""), (stem, unit)):
        if (column := channels.find(name)) or kind_of(name):
            return Heading(text, name, stated, "channel" if column else "kind", column)
    if _KEY.fullmatch(schema.fold(stem)):
        return Heading(text, stem, unit, "key")
    if power := re.fullmatch(r"(?i)powers(?:\.(.+))?|power_(.+)", stem):
        return Heading(text, power[1] or power[2] or "", unit, "power")
    label = re.sub("_(id|index|no|number|s|ms|sec)$", "", fold(re.sub(r"[(\[].*", "", whole)))
    return Heading(text, role=next((r for r in _ROLES if re.fullmatch(_ROLES[r], label)), ""))


def _apart(text: str) -> tuple[str, str]:
    """The name and the unit in a heading such as "Power (dBm)"."""
    found = _WITH_UNIT.fullmatch(text)
    return (found[1], found[2] or found[3]) if found else (text, "")


def _rivals(ours: Heading, other: Heading) -> bool:
    """Whether a column that the user has named takes the place of another."""
    if (one := ours.column) and (two := other.column):
        is_entry = one.kind == two.kind and one[3:] != two[3:] and any(two[3:])
        return one.link == two.link and (one.kind == ERROR) == (two.kind == ERROR) and not is_entry
    if {ours.role, other.role} <= {"channel", "kind"}:
        return not any(h.column and h.column.kind == ERROR for h in (ours, other))
    return ours.role == other.role and fold(ours.name) == fold(other.name)
