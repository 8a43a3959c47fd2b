"""How caches and `[splits]` divide files into parts, and which codeword carries each part."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from noma_cvx.errors import InputError, at_key, suggest
from noma_cvx.links.carriers import Carriers
from noma_cvx.links.link import Link
from noma_cvx.links.surface import Surface
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats, FrozenMap, Gains, Ints, Signals
from noma_cvx.system.declaration.coding import law_for
from noma_cvx.system.declaration.consistency import antennas_of, declared_link, transmitters_of
from noma_cvx.system.declaration.names import find, resolve
from noma_cvx.system.declaration.schema import Declaration, User, senders_by_file
from noma_cvx.system.orders.caches import shares_by_holders
from noma_cvx.system.rule.law import Law

T = TypeVar("T")
Shares = tuple[str, ...] | Mapping[str, float]
UncachedShares = list[tuple[int, float]]  # for each part: the bits that mark its holders, a share
Slots = list[tuple[str, int | None]]  # its parts' names, each with those bits unless it is empty


@dataclass(frozen=True)
class Part:
    """All of a file that the same users hold, or a piece of that.

    A `free` piece has an equal share of the bits, but only the sum over its `whole` counts.
    """

    name: str
    whole: str  # the part itself, unless it is a piece of one
    file: str
    known_by: frozenset[str]
    wanted_by: frozenset[str]
    bits: float = field(compare=False)  # rows do not depend on it, so caches of rows ignore it
    free: bool = False


@dataclass(frozen=True)
class Codeword:
    """What a transmitter sends with one power."""

    name: str
    parts: tuple[Part, ...]
    transmitter: str
    joint: str = ""  # if this is one transmitter's copy of a codeword, the name of that

    @property
    def signal(self) -> str:
        """What an order calls it."""
        return self.joint or self.name

    @property
    def names(self) -> set[str]:
        """All that may stand for it in a table of beams."""
        return {self.name, self.signal, *(n for p in self.parts for n in (p.name, p.whole, p.file))}

    def known_by(self, user: str) -> bool:
        """Whether the user's cache cancels it."""
        return user in self._holders

    def wanted_by(self, user: str) -> bool:
        """Whether the user must decode it."""
        return user in self._audience

    @cached_property
    def _holders(self) -> frozenset[str]:
        return frozenset.intersection(*(part.known_by for part in self.parts))

    @cached_property
    def _audience(self) -> frozenset[str]:
        return frozenset.union(*(part.wanted_by for part in self.parts))


@dataclass(frozen=True)
class Layout:
    """All that the rows depend on, apart from the channel and the rates.

    `parts` and `codewords` hold only what is sent. `stretches` names each file's parts before any
    is split, and `pieces` their pieces, empty or not. `names` maps each name that an order may
    use to its codeword, or to None where nothing is sent.
    """

    users: tuple[str, ...]
    transmitters: tuple[str, ...]
    parts: tuple[Part, ...]
    codewords: tuple[Codeword, ...]
    stretches: Mapping[str, tuple[str, ...]]
    pieces: Mapping[str, tuple[str, ...]]
    names: Mapping[str, str | None]
    sic_residual: float
    cic_residual: float
    antennas: tuple[int, ...]  # of each transmitter
    link: Link
    law: Law
    distortion: float
    is_estimated: bool

    def __hash__(self) -> int:
        # Caches ask for it at every chain, so it leaves out the parts.
        return hash((self.users, self.codeword_names, self.sic_residual, self.cic_residual))

    @property
    def is_degraded(self) -> bool:
        """Whether each user has one gain for all that is sent, which ranks the users."""
        return self.link.is_scalar and len(self.transmitters) == 1

    @property
    def is_impaired(self) -> bool:
        """Whether all that is sent adds to the noise, decoded or not."""
        return self.is_estimated or self.distortion > 0

    @property
    def is_ideal(self) -> bool:
        """Whether Shannon's formula holds, and so its converses and closed forms."""
        return self.law.is_shannon and not self.is_impaired

    def gains(self, channel: Gains) -> Floats:
        """The link's, as the rows take them."""
        return self.with_errors(self.link.gains(self, channel), channel)

    def per_watt(self, channel: Gains, sent: Signals) -> tuple[Floats, Floats]:
        """Likewise."""
        gains, watts = self.link.per_watt(self, channel, sent)
        return self.with_errors(gains, channel), watts

    def with_errors(self, gains: Floats, channel: Gains) -> Floats:
        """If the channel is estimated, the gains end with a column of errors for each sender."""
        if not self.is_estimated or self.link.is_scalar:
            return gains
        errors = self.link.strengths(channel)[..., len(self.transmitters) :]
        errors = np.broadcast_to(errors, (*gains.shape[:-1], errors.shape[-1]))
        return np.concatenate([gains, errors], axis=-1)

    def errors(self, gains: Floats) -> Floats:
        """Users by codewords, from such gains: the power of a watt that is not known."""
        if not self.is_estimated:
            return np.zeros((*gains.shape[:-1], len(self.codewords)))
        return gains[..., self.senders - len(self.transmitters)]

    @cached_property
    def part_names(self) -> tuple[str, ...]:
        """The order of every vector of rates."""
        return tuple(part.name for part in self.parts)

    @cached_property
    def codeword_names(self) -> tuple[str, ...]:
        """The order of every vector of powers."""
        return tuple(codeword.name for codeword in self.codewords)

    @cached_property
    def signals(self) -> tuple[Codeword, ...]:
        """What orders are made of: the codewords, with the copies of each as one."""
        named = {c.signal: replace(c, name=c.joint) if c.joint else c for c in self.codewords}
        return tuple(named.values())

    @cached_property
    def copies(self) -> Mapping[str, tuple[str, ...]]:
        """The codewords whose levels add up to each of those."""
        groups = itertools.groupby(self.codewords, lambda c: c.signal)
        return {signal: tuple(c.name for c in group) for signal, group in groups}

    @cached_property
    def adding(self) -> Floats:
        """The same as a matrix of codewords by signals."""
        return marks_by([c.signal for c in self.codewords]).T

    @property
    def is_joint(self) -> bool:
        """Whether some codeword has several."""
        return len(self.signals) < len(self.codewords)

    @cached_property
    def carrying(self) -> Floats:
        """Parts by codewords: 1 at each copy of the part's own."""
        own = [set(c.parts) for c in self.codewords]
        marks = [[part in parts for parts in own] for part in self.parts]
        return np.array(marks, float).reshape(len(self.parts), len(own))

    @cached_property
    def sources(self) -> Floats:
        """Parts by transmitters: 1 at each that sends it."""
        return self.carrying @ np.eye(len(self.transmitters))[self.senders]

    def sent_by(self, sender: int) -> "Layout":
        """With one copy of each codeword, which is this transmitter's if it has one."""
        own = {c.signal: c for c in self.codewords if c.transmitter == self.transmitters[sender]}
        return replace(self, codewords=tuple(own.get(c.name, c) for c in self.signals))

    @cached_property
    def senders(self) -> Ints:
        """The index of each codeword's transmitter."""
        return np.array([self.transmitters.index(c.transmitter) for c in self.codewords], np.int64)

    @cached_property
    def columns(self) -> Ints:
        """Each codeword's column in the link's gains."""
        return self.link.columns(self)

    @cached_property
    def carriers(self) -> Ints:
        """The index of each part's codeword, or of its last copy."""
        carrier = {part: k for k, c in enumerate(self.codewords) for part in c.parts}
        return np.array([carrier[part] for part in self.parts], np.int64)

    @cached_property
    def part_senders(self) -> Ints:
        """The index of each part's transmitter."""
        return self.senders[self.carriers]

    @property
    def sizes(self) -> Floats:
        """The parts' sizes in bits."""
        return np.array([part.bits for part in self.parts], float)

    @cached_property
    def wanted(self) -> Floats:
        """Users by parts: 1 where the user is to receive the part."""
        marks = [[user in part.wanted_by for part in self.parts] for user in self.users]
        return np.array(marks, float)

    @cached_property
    def has_free_pieces(self) -> bool:
        """Whether the solver chooses some shares."""
        return any(part.free for part in self.parts)

    @cached_property
    def pools(self) -> Floats:
        """Rows that mark the parts whose rates only count together: free pieces, or one part."""
        return marks_by([part.whole if part.free else part.name for part in self.parts])

    @cached_property
    def wholes(self) -> Floats:
        """Rows that mark the pieces of each split part, or one part that is not split."""
        return marks_by([part.whole for part in self.parts])

    @cached_property
    def part_by_part(self) -> "Layout":
        """With each part on a codeword of its own."""
        senders = (self.transmitters[t] for t in self.part_senders)
        own = (Codeword(p.name, (p,), t) for p, t in zip(self.parts, senders, strict=True))
        return replace(self, codewords=tuple(own))

    def holds_any(self, user: str) -> bool:
        """Whether the user has cached something that is sent."""
        return any(user in part.known_by for part in self.parts)

    def wanted_codewords(self, user: str) -> tuple[str, ...]:
        """The names of those that carry something for the user."""
        return tuple(c.name for c in self.signals if c.wanted_by(user))

    def codeword(self, name: str) -> str | None:
        """The codeword that `name` means, or None for one that is empty."""
        found = find(name, self.names)
        if found is not None:
            return self.names[found]
        for codeword in self.codewords:
            if name in (part.name for part in codeword.parts):
                raise InputError(
                    f"{name} is sent on the codeword {codeword.name}. Name that instead."
                )
        if name in self.pieces:
            raise InputError(
                f"[splits] divides {name}. Name its pieces instead: {', '.join(self.pieces[name])}."
            )
        if (file := find(name, self.stretches)) and self.stretches[file] != (file,):
            sent = list(dict.fromkeys(part.whole for part in self.parts if part.file == file))
            if len(sent) > 1:
                raise InputError(
                    f"caches split file {file}. Name its parts instead: {', '.join(sent)}."
                )
            return self.codeword(sent[0]) if sent else None
        raise InputError(f"there is no codeword {name!r}. {suggest(name, self.codeword_names)}")


def marks_by(labels: Sequence[Hashable]) -> Floats:
    """A row for each distinct label, with 1 wherever it stands."""
    rows = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    return np.eye(len(rows)).take([rows[label] for label in labels], axis=1)


def lacked_shares(file: str, users: Sequence[User], overhead: float) -> UncachedShares:
    """What some user wants and lacks of the file, with the part that most users hold first."""
    asking = sum(1 << k for k, user in enumerate(users) if file in user.wants)
    if not asking:
        return []
    shares = shares_by_holders([user.cache.get(file, 0.0) for user in users], overhead)
    lacked = [part for part in shares.items() if asking & ~part[0]]
    return sorted(lacked, key=lambda part: (-part[0].bit_count(), part[0]))


def marked(holders: int, users: Sequence[T]) -> list[T]:
    """The users whose bits are set."""
    return [user for k, user in enumerate(users) if holders >> k & 1]


def lay_out(problem: Declaration) -> Layout:
    """Split the files and put the parts on codewords."""
    link = declared_link(problem)
    link = link.each if isinstance(link, Surface) else link
    most = limits.USERS_ON_CARRIERS if isinstance(link, Carriers) else limits.USERS
    if len(problem.users) > most:
        what = "carriers take" if isinstance(link, Carriers) else "one resource block takes"
        raise InputError(
            f"users: {len(problem.users)} are more than the {most} that {what}. "
            "Use pairing (`noma-cvx pair`), which puts two on each block."
        )
    users = list(problem.users.values())
    lacked = {file: lacked_shares(file, users, problem.mds_overhead) for file in problem.files}
    slots = _part_names(problem, lacked)
    stretches = {file: tuple(name for name, _ in each) for file, each in slots.items()}
    parts = tuple(part for f in problem.files for part in _cut(f, slots[f], lacked[f], problem))
    names: dict[str, str | None] = {name: None for each in stretches.values() for name in each}
    if not any(user.cache for user in problem.users.values()):
        # An order that was written for caches still reads: its last part is the whole file.
        for file in problem.files:
            *empty, last = (f"{file}{k + 1}" for k in range(len(problem.users)))
            for alias in empty:
                names.setdefault(alias, None)
            names.setdefault(last, file if any(p.file == file for p in parts) else None)
    shares = _shares(problem, parts, stretches, names)
    parts = tuple(piece for part in parts for piece in _pieces(part, shares.get(part.name)))
    names |= {name: None for each in shares.values() for name in each}
    codewords = _codewords(problem, parts, names)
    if len(codewords) > (most := most * limits.CODEWORDS // limits.USERS):
        raise InputError(
            f"files: the caches split them into {len(codewords)} codewords, and the limit is "
            f"{most}. Group parts under [codewords], or use pairing (`noma-cvx pair`)."
        )
    riders = {name for part in parts for name in (part.name, part.whole)}
    sent = {name for codeword in codewords for name in (codeword.name, codeword.signal)}
    names = {
        name: target
        for name, target in names.items()
        if name not in riders and (target is None or target in sent)
    }
    names |= dict.fromkeys(problem.codewords) | {name: name for name in sent}
    return Layout(
        users=tuple(problem.users),
        transmitters=tuple(transmitters_of(problem)),
        parts=parts,
        codewords=codewords,
        stretches=FrozenMap(stretches),
        pieces=FrozenMap({whole: tuple(each) for whole, each in shares.items()}),
        names=FrozenMap(names),
        sic_residual=problem.sic_residual,
        cic_residual=problem.cic_residual,
        antennas=tuple(antennas_of(problem).values()),
        link=link,
        law=law_for(problem.coding).over(1 / problem.carriers),
        distortion=problem.distortion,
        is_estimated=problem.is_estimated,
    )


def _part_names(problem: Declaration, lacked: Mapping[str, UncachedShares]) -> dict[str, Slots]:
    if not any(user.cache for user in problem.users.values()):
        return {file: [(file, 0)] for file in problem.files}
    endings, joint = {f: _endings(f, lacked[f], list(problem.users)) for f in problem.files}, ""
    while True:
        parts = {f: [(f + joint + end, who) for end, who in each] for f, each in endings.items()}
        names = [*parts, *(name for each in parts.values() for name, _ in each)]
        if len(set(names)) == len(names):
            return parts
        joint += "_"  # files F1 and F11 would otherwise both claim the name F11


def _endings(file: str, lacked: UncachedShares, users: Sequence[str]) -> Slots:
    """A part's number counts the users who lack it. Parts that share one add their holders.

    Prefixes nest, so theirs never do.
    """
    numbers = {holders: len(users) - holders.bit_count() for holders, _ in lacked}
    counts = Counter(numbers.values())
    tags = {h: "_".join(marked(h, users)) for h, number in numbers.items() if counts[number] > 1}
    room = limits.NAME_LENGTH - len(file) - 10
    if not all(map(str.isalnum, users)) or any(len(tag) > room for tag in tags.values()):
        tags = {holders: str(k + 1) for k, holders in enumerate(tags)}  # a chain must hold them
    slots: Slots = []
    for number in range(1, len(users) + 1):
        own = [holders for holders in numbers if numbers[holders] == number]
        slots += [(f"{number}_{tags[h]}" if h in tags else str(number), h) for h in own]
        slots += [(str(number), None)] * (not own)
    return slots


def _cut(file: str, slots: Slots, lacked: UncachedShares, problem: Declaration) -> Iterator[Part]:
    users, names = problem.users, {holders: name for name, holders in slots}
    for holders, share in lacked:
        if (bits := share * problem.files[file]) > 0:
            known = frozenset(marked(holders, list(users)))
            wanted = frozenset(u for u in users if file in users[u].wants) - known
            yield Part(names[holders], names[holders], file, known, wanted, bits)


def _shares(
    problem: Declaration,
    parts: tuple[Part, ...],
    stretches: Mapping[str, tuple[str, ...]],
    names: Mapping[str, str | None],
) -> dict[str, Shares]:
    """The entries of `[splits]`, each under the name of the part that it divides."""
    found: dict[str, Shares] = {}
    taken = {*problem.files, *(name for each in stretches.values() for name in each)}
    for name, pieces in problem.splits.items():
        key = f"splits.{name}"
        whole = resolve(key, "file or part", name, dict.fromkeys([*problem.files, *names]))
        sent = [part.name for part in parts if part.file == whole]
        if len(sent) > 1:
            raise InputError(
                f"{key}: caches cut this file into {', '.join(sent)}. Name the part to split. "
                f"The one that fewest users hold is {sent[-1]}."
            )
        whole = sent[0] if sent else names.get(whole) or whole
        if whole in found:
            raise InputError(f"{key}: {whole} is split twice. Keep one entry.")
        for piece in pieces:
            if piece in taken:
                raise InputError(
                    f"{key}: a file, part or piece is already called {piece}. Rename it."
                )
            taken.add(piece)
        found[whole] = pieces
    return found


def _pieces(part: Part, shares: Shares | None) -> list[Part]:
    if shares is None:
        return [part]
    if isinstance(shares, tuple):
        return [
            replace(part, name=name, bits=part.bits / len(shares), free=True) for name in shares
        ]
    total = sum(shares.values())
    return [replace(part, name=n, bits=part.bits * x / total) for n, x in shares.items() if x]


def _codewords(
    problem: Declaration, parts: tuple[Part, ...], names: Mapping[str, str | None]
) -> tuple[Codeword, ...]:
    sender = senders_by_file(transmitters_of(problem))
    carrier: dict[str, str] = {}
    for codeword, members in problem.codewords.items():
        key = f"codewords.{codeword}"
        for member in members:
            found = find(member, {*names, *problem.files})
            if found is None:
                raise InputError(f"{key}: there is no part {member!r}. {suggest(member, names)}")
            for part in parts:
                if found in (part.name, part.whole, part.file) or names.get(found) == part.whole:
                    if part.name in carrier:
                        raise InputError(
                            f"{key}: {part.name} is already on {carrier[part.name]}. List it once."
                        )
                    carrier[part.name] = codeword
    grouped: dict[str, list[Part]] = {}
    for part in parts:
        if part.name in problem.codewords and part.name not in carrier:
            raise InputError(f"codewords.{part.name}: a part has this name. Choose another.")
        grouped.setdefault(carrier.get(part.name, part.name), []).append(part)
    for name, group in grouped.items():
        if len({sender[part.file] for part in group}) > 1:
            raise InputError(
                f"codewords.{name}: its parts come from different transmitters. Split it."
            )
    codewords = tuple(
        Codeword(f"{name}_{t}", tuple(group), t, name)
        if senders[1:]
        else Codeword(name, tuple(group), t)
        for name, group in grouped.items()
        for senders in [sender[group[0].file]]
        for t in senders
    )
    taken = Counter([*(c.name for c in codewords if c.joint), *{*names, *grouped}])
    for name in (name for name in taken if taken[name] > 1):
        raise InputError(f"transmitters: {name} names a share of a codeword, and more. Rename one.")
    return codewords


def per_codeword(key: str, figures: Mapping[str, T], layout: Layout) -> dict[str, T]:
    """The figures under their codewords' own names. An empty codeword takes none."""
    found: dict[str, T] = {}
    for name, figure in figures.items():
        with at_key(f"{key}.{name}"):
            codeword = layout.codeword(name)
        if codeword in found:
            raise InputError(f"{key}.{name}: codeword {codeword} is named twice. Keep one.")
        if codeword is not None:
            found[codeword] = figure
    return found


def parts_named(key: str, name: str, layout: Layout, *, pieces: bool = False) -> list[int]:
    """The parts that a file's or a part's name means. Only with `pieces` may it name a piece."""
    if name in layout.stretches:  # hundreds of users have thousands of aliases
        return [k for k, part in enumerate(layout.parts) if name in (part.whole, part.file)]
    known = [*layout.stretches, *(n for each in layout.stretches.values() for n in each)]
    wholes = {piece: whole for whole, each in layout.pieces.items() for piece in each}
    found = find(name, dict.fromkeys([*known, *wholes, *layout.names]))
    if found in wholes and not pieces:
        raise InputError(
            f"{key}.{name}: this value applies to all the pieces together. "
            f"Give it for {wholes[found]}."
        )
    known += wholes if pieces else ()
    if found is None or (found not in known and found in layout.codeword_names):
        remedy = suggest(name, dict.fromkeys(known))
        raise InputError(f"{key}.{name}: there is no such file or part. {remedy}")
    meant = found if found in known else layout.names[found]
    return [k for k, part in enumerate(layout.parts) if meant in (part.name, part.whole, part.file)]


def per_part(
    key: str,
    figures: Mapping[str, float],
    layout: Layout,
    *,
    shared: bool = True,
    pieces: bool = False,
) -> Floats:
    """A vector over the parts, from figures by file or by part. An empty part takes none.

    A file's figure is shared among its parts by size, or else given to each of them.
    """
    vector = np.zeros(len(layout.parts))
    given: dict[int, str] = {}
    for name, figure in figures.items():
        chosen = parts_named(key, name, layout, pieces=pieces)
        total = sum(layout.parts[k].bits for k in chosen)
        for k in chosen:
            if given.setdefault(k, name) != name:
                raise InputError(f"{key}.{name}: {given[k]} covers the same part. Keep one.")
            vector[k] = figure * (layout.parts[k].bits / total if shared else 1.0)
    return vector
