"""What the headings of a user's table mean: channels, keys of the problem, powers, or nothing."""

import re
from collections.abc import Iterable, Mapping, Sequence

from noma_cvx.datasets.columns import KINDS, SPELLINGS, ChannelColumns, fold
from noma_cvx.errors import InputError, choose, quoted, suggest, warn
from noma_cvx.model import schema
from noma_cvx.model.consistency import CHANNEL_KEYS
from noma_cvx.model.names import find, plain
from noma_cvx.model.system import System

ROLES = {  # in a table with one row for each user
    "user": ("user", "ue", "user_id", "ue_id", "userid", "user_index", "receiver"),
    "transmitter": ("transmitter", "tx", "tx_id"),
    "problem": (
        *("problem", "id", "draw", "sample", "realisation", "realization", "instance", "trial"),
        *("run", "drop", "snapshot", "slot", "frame", "step", "time", "timestamp", "t", "pair"),
    ),
}
_NUMBERS = (
    *("power", "bandwidth", "noise_density", "noise_figure", "sic_residual", "cic_residual"),
    *("mds_overhead", "circuit_power", "amplifier_efficiency"),
)
_SECTIONS = ("users", "transmitters", "channel", "files", "splits", "min_rates", "weights")
_LIKE_A_CHANNEL = re.compile(
    r"(^|_)(snr|sinr|cnr|gain|alpha|path_?loss|pl|rssi|rsrp|rx_?(dbm|power)|csi|dist(ance)?)"
    r"s?(dbm?)?[0-9]*(_|$)|^h[0-9]*(_|$)"
)
_LIKE_A_KEY = re.compile(
    rf"({'|'.join(s for s in _SECTIONS if s != 'channel')})_"
    r"|(tx_|transmit_)?power(_(dbm|dbw|m?w))?$|antennas$|(library|min_?rates?)_"
    r"|orders_(?!order)"  # a saved result has orders.order
    rf"|({'|'.join(_NUMBERS[1:])}|noise)(_|$)"
)
_DOTTED = re.compile(r"(?i)\s*(channel|user|transmitter|file|split|weight)\.")
_UNIT_AT_END = re.compile(
    r"(?i)[\s_(\[](db[mw]?(/hz)?|[mu]w|[kmg]hz|km|[kmg](b|bit)|%|linear)[\s)\]]*$"
)
# What results write beside their inputs, so that their own table can come back in.
_ANSWERS = re.compile(
    r"(status|value|order|message|optimum|gap|energy)$|(power|rate|beam|bound)_|powers\."
)
_CHANNELS, _BY_USER, _KEYS = 3, 2, 1  # how sure it is that a line is the header


class Headings:
    """A system's names for columns, with a user's `own` names for some and the `kind` of others."""

    def __init__(
        self, system: System, own: Mapping[str, str] | None, kind: str | None, *, takes_powers: bool
    ) -> None:
        self.system, self.channels, self.takes_powers = system, ChannelColumns(system), takes_powers
        self.kind = None if kind is None else kind_of(str(kind)) or choose("as", kind, KINDS)
        if own is not None and not isinstance(own, Mapping):
            raise InputError('column: give a mapping, such as {"i_snr_db": "SNR"}.')
        self.own = {str(ours): str(theirs) for ours, theirs in (own or {}).items()}
        for ours in self.own:
            if not (self.is_known(ours) or kind_of(ours) or fold(ours) in (*ROLES, "powers")):
                raise InputError(
                    f"column: {quoted(ours)} is no channel column or key of this problem. Write "
                    f"our name first and yours second: {self.channels.usual[-1].name}=SNR."
                )

    def is_known(self, name: str) -> bool:
        """Whether a column of this name sets something."""
        return bool(self.channels.find(name) or self.is_key(name) or self.power_of(name))

    def names(self, header: Sequence[str]) -> list[str]:
        """Our name for each of the user's. It is empty for one that another column displaces."""
        names = list(map(self._meaning, header))
        for ours, theirs in self.own.items():
            exact = [k for k, h in enumerate(header) if h.strip() == theirs.strip()]
            places = exact or [k for k, h in enumerate(header) if fold(h) == fold(theirs)]
            if not places:
                raise InputError(f"there is no column {quoted(theirs)}. {suggest(theirs, header)}")
            if len(places) > 1:
                raise InputError(f"{len(places)} columns are called {quoted(theirs)}. Rename one.")
            if len([t for t in self.own.values() if fold(t) == fold(theirs) and t == theirs]) > 1:
                raise InputError(f"column {quoted(theirs)} is given two meanings. Keep one.")
            names = ["" if self._rivals(ours, name) else name for name in names]
            names[places[0]] = ours
        return names

    def units(self, header: Sequence[str], names: Sequence[str]) -> dict[int, str]:
        """Those that the user's own headings state, as in "Tx power (dBm)"."""
        units = {}
        for k, (heading, name) in enumerate(zip(header, names, strict=True)):
            if name in self.own and (found := _UNIT_AT_END.search(heading)):
                column = self.channels.find(name)
                kind = column.kind if column else kind_of(name)
                # People write dB and dBm for each other, and our name has said which it is.
                if not (kind and KINDS[kind].signed and found[1].casefold().startswith("db")):
                    units[k] = found[1]
        return units

    def score(self, cells: Sequence[str]) -> tuple[int, int]:
        """How much a line looks like the header, and how many of its cells are known."""
        theirs = {fold(name): ours for ours, name in self.own.items()}
        # Beside numbers, a user's name labels a line and not a column.
        has_numbers = any(_is_number(cell) and self._meaning(cell) == cell for cell in cells)
        names = [theirs.get(fold(c)) or (c if has_numbers else self._meaning(c)) for c in cells]
        keys = sum(map(self.is_key, names))
        if channels := sum(bool(self.channels.find(name)) for name in names):
            return _CHANNELS, channels + keys
        if self.is_by_user(names):
            return _BY_USER, keys + sum(bool(kind_of(name) or role_of(name)) for name in names)
        mentioned = sum(fold(cell) in theirs for cell in cells)
        return (_KEYS, keys + mentioned) if keys or mentioned else (0, 0)

    def is_by_user(self, names: Sequence[str]) -> bool:
        """Whether these head a table with one row for each user."""
        wide = any(map(self.channels.find, names))
        return not wide and "user" in map(role_of, names) and any(map(kind_of, names))

    def is_key(self, name: str) -> bool:
        """Whether it is a key that a row can set."""
        first, _, rest = plain(name).strip().partition(".")
        first, system = schema.fold(first), self.system
        if not rest:
            return first in _NUMBERS
        if first == "channel":
            return schema.fold(rest) in schema.Channel.model_fields
        if first == "users":
            return any(f in schema.User.model_fields for _, f in _owned(rest, system.users))
        if first == "transmitters":
            return any(field == "power" for _, field in _owned(rest, system.transmitters))
        if first == "files":
            return rest == "*" or find(rest, system.files) is not None
        return first in _SECTIONS

    def users_set_by(self, key: str) -> list[str]:
        """The users whose channel a key sets."""
        first, _, rest = plain(key).strip().partition(".")
        pairs = _owned(rest, self.system.users) if schema.fold(first) == "users" else []
        return [user for user, field in pairs if field in CHANNEL_KEYS]

    def links_set_by(self, key: str) -> list[tuple[int, int]]:
        """Those of the transmitter that ends the key, or else all of its users'."""
        layout = self.channels.layout
        named = find(plain(key).strip().rpartition(".")[2], layout.transmitters)
        senders = [t for t, name in enumerate(layout.transmitters) if named in (None, name)]
        return [(layout.users.index(user), t) for user in self.users_set_by(key) for t in senders]

    @staticmethod
    def power_of(name: str) -> str | None:
        """The codeword, if it has the form powers.A or power_A."""
        found = re.fullmatch(r"(?i:powers\.|power_)(.+)", plain(name).strip())
        return found[1] if found else None

    def warn_of_unused(self, unused: Sequence[str], *, every: bool) -> None:
        """Say which of the columns that set nothing seem meant to, or name `every` one."""
        if every:
            if odd := [h for h in unused if not (_ANSWERS.match(h) or role_of(h))]:
                warn(
                    f"{', '.join(map(quoted, odd))} set no channel and no key, and are not used. "
                    "A key is written as in users.i.cache.A."
                )
            return
        fields = "|".join([*schema.User.model_fields, "power", "min_rate", "weight"])
        users = "|".join(re.escape(fold(user)) for user in self.system.users)
        of_a_user = re.compile(rf"({users})_({fields})(_|$)")
        channels, keys = [], []
        for name in unused:
            folded = fold(name)
            if _LIKE_A_CHANNEL.search(folded):
                channels.append(quoted(name))
            elif _LIKE_A_KEY.match(folded) or of_a_user.match(folded) or _DOTTED.match(name):
                keys.append(quoted(name))
        if channels:
            warn(
                f"{_columns(channels, 'a channel')} If one is meant, give it a name such as "
                f"{self.channels.usual[-1].name}, or name it with --column. A distance goes in "
                f"users.{self.channels.layout.users[-1]}.distance."
            )
        if keys:
            warn(
                f"{_columns(keys, 'a key of the problem')} If one is meant, spell it as in "
                f"users.{self.channels.layout.users[0]}.cache.{next(iter(self.system.files))} or "
                'power, and give each cell its unit, as in "36 dBm".'
            )

    def warn_of_allocation(self, unused: Sequence[str]) -> None:
        """Say which columns seem to give powers or beams, while others are graded."""
        codewords = "|".join(re.escape(fold(c)) for c in self.channels.layout.codeword_names)
        word = "(p|pow|powers?|w|beams?)"
        alike = re.compile(rf"powers$|{word}_?({codewords})(_|$)|({codewords})_{word}(_|$)")
        if names := [quoted(h) for h in unused if not self.power_of(h) and alike.match(fold(h))]:
            warn(
                f"{_columns(names, 'a power or a beam')} Powers go in columns named like "
                "power_A, and beams in the problem or in beams=."
            )

    def _meaning(self, heading: str) -> str:
        """With a `kind`, a column that bears a user's name holds that user's channel."""
        user = self.kind and find(plain(heading).strip(), self.system.users)
        return f"{user}_{self.kind}" if user else heading

    def _rivals(self, ours: str, name: str) -> bool:
        if fold(name) == fold(ours):
            return True
        if name in self.own:
            return False
        column, other = self.channels.find(ours), self.channels.find(name)
        if column and other:
            return column.link == other.link and not (column.entry and other.entry)
        return bool(kind_of(ours) and kind_of(name)) or role_of(name) == fold(ours)


def kind_of(name: str) -> str | None:
    """The kind of channel that a name without a user stands for."""
    folded = fold(name)
    return SPELLINGS.get(folded) or {"gains": "gain", "gains_db": "gain_db"}.get(folded)


def role_of(name: str) -> str | None:
    """Which of the `ROLES` a column has."""
    folded = fold(name)
    stem = re.sub(r"_(id|index|no|number)$", "", folded)
    return next((role for role, words in ROLES.items() if {folded, stem} & {*words}), None)


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-−+(\s]*[.,]?[0-9][-+0-9.,eEij)\s]*", cell))


def _owned(rest: str, owners: Iterable[str]) -> list[tuple[str, str]]:
    """Each owner that "i.cache.A" or "*.cache.A" could mean, with the field that follows."""
    return [
        (owner, schema.fold(rest[len(start) :].partition(".")[0]))
        for owner in owners
        for start in (f"{owner}.", "*.")
        if rest.casefold().startswith(start.casefold())
    ]


def _columns(names: Sequence[str], what: str) -> str:
    listed = ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)
    if len(names) == 1:
        return f"column {listed} looks like {what}, and is not used."
    return f"columns {listed} each look like {what}, and are not used."
