"""The declaration of a whole problem."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, brief, suggest
from noma_cvx.links.carriers import KEYS, Carriers
from noma_cvx.links.link import Link
from noma_cvx.links.surface import Surface
from noma_cvx.support import limits
from noma_cvx.support.display import Displayed, Table
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.system.declaration import schema
from noma_cvx.system.declaration.coding import law_for
from noma_cvx.system.declaration.consistency import (
    CHANNEL_KEYS,
    Faults,
    antennas_of,
    declared_link,
    has_random_requests,
    has_sizes,
    reconcile,
    transmitters_of,
)
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.plain_data import as_written, assign, in_base_units, spelt
from noma_cvx.system.declaration.plausibility import Implausible, Key, implausible_values
from noma_cvx.system.declaration.schema import (
    Channel,
    Declaration,
    Library,
    Transmitter,
    User,
    validate,
)
from noma_cvx.system.declaration.units import Written
from noma_cvx.system.declaration.vectors import Vector, check_length
from noma_cvx.system.orders.binding import bind
from noma_cvx.system.orders.layout import Layout, lay_out, per_codeword, per_part
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.law import RateLaw

Quantity = float | str


class Saved(FrozenMap[Any]):
    """The keys of a problem as a result holds them. Their bare numbers are exact."""


class System(Displayed):
    """A whole problem: the transmitters, the files, and the users who want them.

    It takes the keys of a problem file. A quantity is a number in watts, hertz, bits or metres, or
    a string with its unit, such as "36 dBm". Each key is also an attribute, in those base units. A
    system cannot be changed, but `replace` makes a changed copy. Values may be NumPy scalars or
    arrays of one entry, as `scipy.io.loadmat` gives them.

    A value that looks like a slip of unit or sign, such as an `snr` without a unit, is kept. But
    every function refuses the system until that value is written in a way that leaves no doubt.

    Caches cut a file into parts, each of which the same users hold. Every part is sent on a
    codeword of its own name, unless `codewords` groups some.

    Parameters
    ----------
    files : mapping
        The size of each file, such as ``{"A": "500 MB"}``. It is needed unless `library` is given.
    users : mapping
        For each user, the files that it `wants`, its `cache` if any, and its channel as one of
        `alpha` (noise power over power gain), `snr`, `path_loss`, `distance`, `disc`, `gain` or
        `h`, or with a `network` as `nearest`. A user may have several `antennas`. For `simulate`,
        it may have a `popularity` in place of `wants`, and an `activity`.
    power : float or str
        The power budget of the one transmitter. It is needed unless `transmitters` is given.
    transmitters : mapping, optional
        For each of several transmitters, its `power`, the files that it `sends`, and optionally its
        `antennas`. Several may send one file.
    bandwidth : float or str, optional
        The bandwidth, 1 Hz by default.
    noise_density : float or str, optional
        The noise density, such as "-174 dBm/Hz". A user whose channel is neither an `alpha` nor an
        `snr` needs this, or a `noise` power of its own.
    channel : mapping, optional
        The path-loss `model`, the `shadowing`, the `fading` law and their parameters. The default
        is Rayleigh fading without shadowing.
    codewords : mapping, optional
        The parts or files that share a codeword, such as ``{"M": ["A1", "B1"]}``.
    orders : mapping, optional
        Your own decoding orders by name, each an `Order` or a mapping from users to chains.
    min_rates : mapping, optional
        The minimum rates by file or by part, in bit/s/Hz or with a unit such as "500 kbit/s". The
        default is none.
    weights : mapping, optional
        The weights of a rate profile, a sum rate or an efficiency, by file or by part. The default
        is one for each file, but once any is given the others are zero.
    sic_residual : float or str, optional
        The share of a decoded codeword's power that stays as interference, 0 by default.
    cic_residual : float or str, optional
        The share of a cached codeword's power that stays as interference, 0 by default.
    mds_overhead : float, optional
        The overhead ε of MDS-coded caching, 0 by default. A user needs 1 + ε times a file's size.
    noise_figure : float or str, optional
        The noise figure in dB that is added to `noise_density`, 0 by default.
    powers : mapping, optional
        The power of each codeword, in watts or as a share of the budget such as "20%". It is for
        `evaluate`, `outage` and `ergodic_rates`, and the functions that optimise ignore it.
    splits : mapping, optional
        The pieces of a file or part, for rate splitting. ``{"A": ["Ac", "Ap"]}`` leaves their
        shares to the solver, and ``{"A": {"Ac": 0.3, "Ap": 0.7}}`` fixes them.
    circuit_power : float or str, optional
        The power that is drawn whatever is sent, for the energy efficiency, 0 W by default.
    amplifier_efficiency : float or str, optional
        The share of the amplifier's power that is radiated, for the energy efficiency, 1 by
        default.
    antennas : int, optional
        The number of antennas at each transmitter, 1 by default.
    beams : str or mapping, optional
        With antennas, the beams that go with `powers`: "mrt", "zf", or one of those or a vector for
        each codeword.
    fixed_beams : str or mapping, optional
        Beams in the same form, to which every function keeps. Only the powers are then optimised.
    library : mapping, optional
        For random requests, the number of `files`, the `size` of each, and the `zipf` exponent of
        their popularity. Users then need no `wants`, and may have a `cache_size` to be filled.
    link : Link, optional
        Your own kind of link, which gives each user's gain for each codeword.
    coding : mapping or RateLaw, optional
        The rate law: a `gap` to capacity, a `blocklength` with its `error`, a `table` of SINRs and
        rates, or one of your own. The default is Shannon's.
    carriers : int, optional
        The number of equal carriers in `bandwidth`, 1 by default. A user's channel is then one
        value for all of them or a list, and still refers to the noise of the whole band.
    users_per_carrier : int, optional
        The most users that are served on one carrier, or in an uplink the most transmitters.
    carriers_per_user : int, optional
        The most carriers that one of those gets.
    carrier_power : float or str, optional
        The most that a transmitter puts on one carrier. The default is its budget.
    coherent : bool, optional
        Whether transmitters that send the same file share one beam. By default their levels add.
    surface : mapping, optional
        A reflecting surface: its number of `elements`, and the `h`, `gain`, `path_loss` or
        `distance` of the hop to it. A user who hears it has the same keys under `reflected`.
    csi_error : float or str, optional
        The share of each link's mean gain that is unknown, 0 by default. A user may have its own.
    distortion : float or str, optional
        The share of all the received power that the hardware adds to the noise, 0 by default.
    network : mapping, optional
        Other base stations at random positions: their `density`, such as "5 /km2", the `activity`
        with which each transmits, and their `power`. The defaults are 1 and our own power.

    Examples
    --------
    User j has cached a quarter of file A, which becomes the part A1. Nobody holds A2 or B2.

    >>> import noma_cvx as nc
    >>> system = nc.System(
    ...     power="30 dBm",
    ...     files={"A": "1 kB", "B": "1 kB"},
    ...     users={
    ...         "i": {"wants": "A", "snr": "20 dB"},
    ...         "j": {"wants": "B", "snr": "10 dB", "cache": {"A": 0.25}},
    ...     },
    ... )
    >>> system.power, dict(system.parts)
    (1.0, {'A1': 2000.0, 'A2': 6000.0, 'B2': 8000.0})
    """

    __slots__ = ("_antennas", "_budgets", "_declaration", "_implausible", "_layout", "_link")
    _antennas: tuple[int, ...]
    _budgets: Floats
    _declaration: Declaration
    _implausible: tuple[Implausible, ...]  # those that are not settled
    _layout: Layout | None
    _link: Link

    power: float | None
    antennas: int
    bandwidth: float
    noise_density: float | None
    noise_figure: float
    sic_residual: float
    cic_residual: float
    mds_overhead: float
    circuit_power: float
    amplifier_efficiency: float
    files: Mapping[str, float]
    users: Mapping[str, User]
    transmitters: Mapping[str, Transmitter]
    channel: Channel
    splits: Mapping[str, tuple[str, ...] | Mapping[str, float]]
    codewords: Mapping[str, tuple[str, ...]]
    orders: Mapping[str, Order]
    min_rates: Mapping[str, float]
    weights: Mapping[str, float]
    powers: Mapping[str, float | str]
    beams: str | Mapping[str, str | Vector] | None
    fixed_beams: str | Mapping[str, str | Vector] | None
    library: Library | None
    link: Link | None
    coding: schema.Coding | RateLaw | None
    csi_error: float
    distortion: float
    carriers: int
    users_per_carrier: int | None
    carriers_per_user: int | None
    carrier_power: float | None
    coherent: bool
    surface: schema.Surface | None
    network: schema.Network | None

    def __init__(
        self,
        *,
        files: Mapping[str, Quantity] | None = None,
        users: Mapping[str, Mapping[str, Any] | User],
        power: Quantity | None = None,
        transmitters: Mapping[str, Mapping[str, Any] | Transmitter] | None = None,
        bandwidth: Quantity | None = None,
        noise_density: Quantity | None = None,
        channel: Mapping[str, Any] | Channel | None = None,
        codewords: Mapping[str, Sequence[str]] | None = None,
        orders: Mapping[str, Order | Mapping[str, Any]] | None = None,
        min_rates: Mapping[str, Quantity] | None = None,
        weights: Mapping[str, Quantity] | None = None,
        sic_residual: Quantity | None = None,
        cic_residual: Quantity | None = None,
        mds_overhead: Quantity | None = None,
        noise_figure: Quantity | None = None,
        powers: Mapping[str, Quantity] | None = None,
        splits: Mapping[str, Sequence[str] | Mapping[str, Quantity]] | None = None,
        circuit_power: Quantity | None = None,
        amplifier_efficiency: Quantity | None = None,
        antennas: int | None = None,
        beams: str | Mapping[str, Any] | None = None,
        library: Mapping[str, Any] | Library | None = None,
        link: Link | None = None,
        coding: Mapping[str, Any] | RateLaw | None = None,
        carriers: int | None = None,
        users_per_carrier: int | None = None,
        carriers_per_user: int | None = None,
        carrier_power: Quantity | None = None,
        fixed_beams: str | Mapping[str, Any] | None = None,
        coherent: bool | None = None,
        surface: Mapping[str, Any] | None = None,
        csi_error: Quantity | None = None,
        distortion: Quantity | None = None,
        network: Mapping[str, Any] | None = None,
    ) -> None:
        self.__setstate__({key: value for key, value in locals().items() if key != "self"})

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "System":
        """Build a system from plain data.

        Parameters
        ----------
        data : mapping
            The keys of a problem file, as `to_dict` or a TOML parser gives them.

        Returns
        -------
        System
            The problem that the data describe.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> data = {"power": "1 W", "files": {"A": 8}, "users": {"i": {"wants": "A", "alpha": 1}}}
        >>> nc.System.from_dict(data).power
        1.0
        """
        if isinstance(data, Saved):
            return derived({**data, "channel": {"fading": "rayleigh", **data.get("channel", {})}})
        system = cls.__new__(cls)
        system.__setstate__(data)
        return system

    def to_dict(self) -> dict[str, Any]:
        """Give the system as plain data, which `from_dict` takes.

        Returns
        -------
        dict
            The keys that differ from their defaults, with quantities in base units. A quantity is
            text with its unit where a bare number would be misread or refused.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
        >>> system.replace(bandwidth="5 MHz").to_dict()["bandwidth"]
        5000000.0
        """
        if self._implausible:
            return spelt(self._declaration, as_written)
        unusual = {value.key for value in implausible_values(self._declaration)}

        def spell(key: Key, x: Written) -> float | str:
            plain = in_base_units(key, x)
            return x.text if key in unusual and isinstance(plain, float) else plain

        kept = ["bandwidth"] * (("bandwidth",) in unusual) + [*self._link.explicit_keys]
        return spelt(self._declaration, spell, kept)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **keys: Any) -> "System":
        """Make a copy of the system with some keys changed.

        A value of None removes its key. A user's new channel, such as an `snr`, takes the place of
        its old one, and a new fading law drops the parameter of the old law.

        Parameters
        ----------
        changes : mapping, optional
            New values by dotted key, such as ``{"users.j.alpha": 0.1}``. A star stands for every
            user, transmitter or file, as in ``{"users.*.distance": "100 m"}``.
        **keys
            New values for any parameters of `System`, such as ``power="30 dBm"``. A mapping that is
            given here replaces the whole of the old one.

        Returns
        -------
        System
            The changed copy. The original stays as it is.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
        >>> other = system.replace({"users.i.alpha": 0.1}, power="30 dBm")
        >>> other.users["i"].alpha, other.power, system.power
        (0.1, 1.0, 15.0)
        """
        # The entries of a list stay as they are, which saves reading them again.
        data = spelt(self._declaration, lambda k, x: x if type(k[-1]) is int else as_written(k, x))
        for key, value in {**(changes or {}), **keys}.items():
            assign(data, key, value)
        return System.from_dict(data)

    @property
    def parts(self) -> Mapping[str, float]:
        """The size in bits of each part that is sent, by the part's name."""
        return FrozenMap({part.name: part.bits for part in _laid_out(self).parts})

    def __setstate__(self, data: Mapping[str, Any]) -> None:
        declaration = reconcile(validate(data))
        object.__setattr__(self, "_declaration", declaration)
        object.__setattr__(self, "_layout", None)
        object.__setattr__(self, "_antennas", tuple(antennas_of(declaration).values()))
        budgets = np.array([t.power for t in transmitters_of(declaration).values()])
        object.__setattr__(self, "_budgets", budgets)
        object.__setattr__(self, "_link", declared_link(declaration))
        implausible = tuple(value for value in implausible_values(declaration) if not value.settled)
        object.__setattr__(self, "_implausible", implausible)
        vars(self).update(declaration)
        by_part = any(find(name, self.files) is None for name in (*self.min_rates, *self.weights))
        # A cell that is declared for pairing may be too large to lay out as one block.
        by_codeword = self.powers or any(
            isinstance(b, Mapping) for b in (self.beams, self.fixed_beams)
        )
        if self.orders or self.codewords or self.splits or by_codeword or by_part:
            layout, faults = _laid_out(self), Faults()
            faults.attempt(per_part, "min_rates", self.min_rates, layout)
            faults.attempt(per_part, "weights", self.weights, layout)
            faults.attempt(per_codeword, "powers", self.powers, layout)
            faults.attempt(_check_beams, self)
            for order in self.orders.values():
                faults.attempt(bind, order, layout)
            faults.raise_any()

    def __getstate__(self) -> dict[str, Any]:
        return spelt(self._declaration, as_written, as_read=True)

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError(f"A System is immutable. Use system.replace({key}=...).")

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, System) and vars(self) == vars(other)):
            return False
        if has_sizes(self.files) != has_sizes(other.files):
            return False
        return not self.channel.ranked or list(self.users) == list(other.users)

    def __hash__(self) -> int:
        return hash((self.files, self.users))

    def __repr__(self) -> str:
        return f"System({', '.join(f'{k}={v!r}' for k, v in self._shown().items())})"

    def _shown(self) -> dict[str, Any]:
        data = self.to_dict()
        for user in data["users"].values() if self.carriers > 1 else ():
            user.update({key: _cut_short(user[key]) for key in CHANNEL_KEYS if key in user})
        return data

    def _tables(self) -> list[Table]:
        budgets = ", ".join(
            f"{budget:.4g} W" + f" on {count} antennas" * (count > 1)
            for budget, count, _ in zip(
                budgets_of(self), antenna_counts(self), self.transmitters or [0], strict=False
            )
        )
        users = list(self._shown()["users"].items())[: limits.USERS]
        if is_undecided(self):
            header, zipf = ("Popularity", "Cache size"), self.library and self.library.zipf
            rows = [
                (
                    name,
                    brief(u.pop("popularity", u.pop("wants", f"Zipf {zipf}"))),
                    u.pop("cache_size", _words(u.pop("cache", {}))),
                    _words(u),
                )
                for name, u in users
            ]
        else:
            header = ("Wants", "Cache")
            rows = [
                (name, ", ".join(u.pop("wants")), _words(u.pop("cache", {})), _words(u))
                for name, u in users
            ]
        title = f"{len(self.users)} users, {budgets}, {self.bandwidth:.4g} Hz"
        title += f" in {self.carriers:,} carriers" * (self.carriers > 1)
        title += f", a surface of {self.surface.elements:,} elements" if self.surface else ""
        keys = (*KEYS[1:], "csi_error", "distortion")
        for key in ("coding", "network"):
            title += f", {key} {brief(self.to_dict()[key])}" if getattr(self, key) else ""
        title += "".join(f", {key} = {x:.4g}" for key in keys if (x := getattr(self, key)))
        files = Table("", ("File", "Bits"), list(self.files.items())[: limits.USERS])
        return [Table(title, ("User", *header, "Channel"), rows), *[files] * has_sizes(self.files)]


def derived(data: Mapping[str, Any]) -> System:
    """A system from data that we computed or saved, all of whose values are meant."""
    system = System.from_dict(data)
    if not system._implausible:
        return system
    data = system.__getstate__()
    for value in system._implausible:
        reduce(dict.__getitem__, value.key[:-1], data)[value.key[-1]] = value.literal
    return System.from_dict(data)


def numbers_of(system: System) -> dict[str, Any]:
    """What results hold, and what identifies a run. It is the same however it was written."""
    return spelt(system._declaration, in_base_units, answers=())


def with_units(system: System) -> dict[str, Any]:
    """What a problem file holds. A unit that we add must not settle a doubt for the user."""
    if system._implausible:
        return system.to_dict()
    return spelt(system._declaration, lambda key, x: x.text if x.base else as_written(key, x))


def require_type(system: object) -> None:
    """Catch a path or a dict that was passed in place of a system."""
    if not isinstance(system, System):
        raise InputError(
            f"system: got {type(system).__name__}. Pass nc.load(path) or nc.System(...)."
        )


def require_system(system: System) -> None:
    """The gate to all computing, which no doubtful value passes."""
    require_type(system)
    if system._implausible:
        lists: dict[Key, list[Implausible]] = {}  # the entries of one share a line
        for value in system._implausible:
            lists.setdefault(tuple(k for k in value.key if isinstance(k, str)), []).append(value)
        raise InputError(
            "\n".join(
                f"{first}" + f" The list has {len(more):,} more such." * bool(more)
                for first, *more in lists.values()
            )
        )


def require_plain(system: System) -> None:
    """Refuse a system that a file could not bring back."""
    for key in ("link", "coding"):
        if isinstance(getattr(system, key), Link | RateLaw):
            raise InputError(f"{key}: a Python object cannot go into a problem file. Remove it.")
    if callable(system.channel.model):
        raise InputError(
            "channel.model: a Python function cannot go into a problem file. Name a built-in model."
        )
    if not isinstance(system.channel.fading, str):
        raise InputError(
            "channel.fading: a SciPy distribution cannot go into a problem file. "
            "Name a built-in law."
        )


def layout_of(system: System) -> Layout:
    """The system's parts and codewords."""
    require_system(system)
    return _laid_out(system)


def _laid_out(system: System) -> Layout:
    if (layout := system._layout) is None:
        require_requests(system)
        object.__setattr__(system, "_layout", layout := lay_out(system._declaration))
    return layout


def is_undecided(system: System) -> bool:
    """Whether its requests are random, or its caches still to be filled."""
    return has_random_requests(system._declaration)


def require_sizes(system: System) -> None:
    """Refuse to time the delivery of files that have no sizes."""
    if not has_sizes(system.files):
        raise InputError(
            "files: the objective 'time' needs their sizes. Add [files] and each user's wants, or "
            "choose another objective, such as 'max-min'."
        )


def require_requests(system: System) -> None:
    """Refuse random requests, as there is nothing to send yet."""
    if is_undecided(system):
        keys = ("cache_size", None), ("popularity", None), ("activity", 1)
        users = system.users.items()
        given = (f"users.{n}.{key}" for key, x in keys for n, u in users if getattr(u, key) != x)
        raise InputError(
            f"{next(given, 'library')}: this problem is for `place` or `simulate`, as its requests "
            "are random or its caches are not filled. Run one of those, or give each user wants "
            "and cache."
        )


def budgets_of(system: System) -> Floats:
    """Each transmitter's budget in watts."""
    return system._budgets.copy()


def antenna_counts(system: System, user: User | None = None) -> tuple[int, ...]:
    """Each transmitter's antennas, or the entries of a `user`'s h from it."""
    return tuple(n * user.antennas for n in system._antennas) if user else system._antennas


def transmitter_names(system: System) -> tuple[str, ...]:
    """In the order of the budgets."""
    return tuple(transmitters_of(system._declaration))


def link_of(system: System) -> Link:
    """The kind of link. Unlike the layout, it is there for a system of any size."""
    return system._link


def require_scalar_link(system: System, feature: str, instead: str) -> None:
    """Refuse what is written for one gain from each transmitter, and name what does apply."""
    require_system(system)
    if not (link := link_of(system)).is_scalar:
        raise InputError(f"{link.key}: {feature} is for {link.lacks}. {instead}")
    _require_one_sender(system, feature, instead)


def _require_one_sender(system: System, feature: str, instead: str) -> None:
    if any(len(each) > 1 for each in system._declaration.senders.values()):
        raise InputError(f"transmitters: {feature} is for files that have one sender. {instead}")


def require_plain_rows(system: System, feature: str, instead: str) -> None:
    """Refuse what is written for one gain and one power for each codeword."""
    if not link_of(system).has_plain_rows:
        require_scalar_link(system, feature, instead)
    _require_one_sender(system, feature, instead)


def surface_of(system: System) -> Surface | None:
    """Its surface, if it declares one."""
    return link if isinstance(link := link_of(system), Surface) else None


def carriers_of(system: System) -> Carriers | None:
    """Its carriers and their limits, if it declares any."""
    return link if isinstance(link := link_of(system), Carriers) else None


def require_one_carrier(system: System, feature: str, instead: str) -> None:
    """Refuse what has no meaning over several, and name what does apply."""
    require_system(system)
    if carriers_of(system):
        raise InputError(f"carriers: {feature} is for one carrier, with no limits on it. {instead}")


def require_ideal(system: System, feature: str, instead: str) -> None:
    """Refuse what holds for an ideal radio alone, and name what does apply."""
    require_system(system)
    departures = {
        "coding": (not law_for(system.coding).is_shannon, "Shannon's law"),
        "csi_error": (is_estimated(system), "a channel that is known"),
        "distortion": (system.distortion, "ideal hardware"),
    }
    for key, (departs, ideal) in departures.items():
        if departs:
            raise InputError(f"{key}: {feature} is for {ideal}. {instead}")


def is_estimated(system: System) -> bool:
    """Whether its channels hold errors beside the estimates."""
    return system._declaration.is_estimated


def on_a_share(system: System, share: float) -> System:
    """With the blocklength that this share of the time and the band has."""
    if share == 1 or not (law := law_for(system.coding)).has_length:
        return system
    return system.replace(coding=law.over(share))


def _check_beams(system: System) -> None:
    layout, given = _laid_out(system), system.beams if isinstance(system.beams, Mapping) else {}
    senders = dict(zip(layout.codeword_names, layout.senders, strict=True))
    for name, beam in per_codeword("beams", given, layout).items():
        sender = layout.transmitters[senders[name]] * bool(system.transmitters)
        if not isinstance(beam, str):
            check_length(f"beams.{name}", beam, layout.antennas[senders[name]], sender)
    fixed = system.fixed_beams if isinstance(system.fixed_beams, Mapping) else {}
    for name in fixed.keys() - {*system.files, *layout.names}.union(
        *(c.names for c in layout.codewords)
    ):
        raise InputError(
            f"fixed_beams.{name}: there is no such codeword. {suggest(name, layout.codeword_names)}"
        )
    for c, t in zip(layout.codewords, layout.senders, strict=True):
        for name in fixed.keys() & c.names:
            if not isinstance(beam := fixed[name], str):
                sender = c.transmitter * bool(system.transmitters)
                check_length(f"fixed_beams.{name}", beam, layout.antennas[t], sender)
                if not any(beam):
                    raise InputError(f"fixed_beams.{name}: it is zero. Give it a direction.")


def on_beams(system: System, beams: Any) -> System:
    """With the `beams` of an optimiser as its fixed ones. A list has one for each codeword."""
    require_type(system)
    if isinstance(beams, list | tuple | np.ndarray):
        names = layout_of(system).codeword_names
        if len(beams) != len(names) or getattr(beams, "shape", ()) == (len(names),) * 2:
            raise InputError(
                f"beams: give a list with a vector for each of {', '.join(names)}, or a mapping. "
                "An array could hold them as rows or as columns."
            )
        beams = dict(zip(names, beams, strict=True))
    if isinstance(beams, Mapping) and not beams:
        raise InputError(
            "beams: the table is empty. Give a beam for each codeword, or leave it out."
        )
    return system if beams is None else system.replace(fixed_beams=beams)


def unallocated(system: System) -> dict[str, Any]:
    """The changes that drop what is given by codeword, for a scheme with codewords of its own."""
    return {"powers": None, "beams": system.beams if isinstance(system.beams, str) else None}


def min_rates_of(system: System) -> Floats:
    """Each part's minimum rate."""
    return per_part("min_rates", system.min_rates, layout_of(system))


def require_fixed_shares(system: System, why: str) -> None:
    """Refuse pieces whose shares are left to the solver."""
    if free := [part for part in layout_of(system).parts if part.free]:
        names = [part.name for part in free if part.whole == free[0].whole]
        shares = ", ".join(f"{name} = {1 / len(names):.10g}" for name in names)
        raise InputError(
            f"splits.{free[0].whole}: {why}. Fix the shares under [splits], "
            f"as in {free[0].whole} = {{ {shares} }}. For 'rsma', copy what `explain` prints."
        )


def require_min_rates(system: System, why: str) -> None:
    """Refuse a system that declares none."""
    if not system.min_rates:
        raise InputError(
            f"min_rates: {why}. "
            f"Add a [min_rates] table, with a line such as {next(iter(system.files))} = 1."
        )


def _cut_short(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _cut_short(item) for name, item in value.items()}
    return (
        [*value[:3], f"{len(value) - 3:,} more"]
        if isinstance(value, list) and len(value) > 4
        else value
    )


def _words(table: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{key} = {brief(value) if key in ('h', 'reflected') else value}"
        for key, value in table.items()
    )
