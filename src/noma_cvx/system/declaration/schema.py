"""The keys of a problem, each with its type and units."""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from noma_cvx.errors import InputError, at_key, brief, quoted, suggest
from noma_cvx.links.link import Link, read_link
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration import coding, units
from noma_cvx.system.declaration.arrays import is_vector, unwrapped
from noma_cvx.system.declaration.library import (
    Popularity,
    read_cache_size,
    read_file_count,
    read_zipf,
)
from noma_cvx.system.declaration.names import chain_name, clean_name, plain
from noma_cvx.system.declaration.own_fading import Distribution, check_law, of_power_gain
from noma_cvx.system.declaration.per_carrier import PerCarrier, one_or_each, read_h
from noma_cvx.system.declaration.vectors import (
    Vector,
    beam_name,
    is_complex,
    read_beam,
    read_count,
    read_vector,
)
from noma_cvx.system.orders.caches import Holding, read_holding
from noma_cvx.system.orders.order import Order, linear_of, make_order
from noma_cvx.system.rule.codes import read_law

PATH_LOSS_MODELS = (
    "uma-nlos-36.814",
    "uma-los-38.901",
    "uma-nlos-38.901",
    "umi-los-38.901",
    "umi-nlos-38.901",
    "log-distance",
)
FADINGS = ("rayleigh", "rician", "nakagami", "none")
FADING_KEYS = {"rician": "rician_k", "nakagami": "nakagami_m"}  # each law's own parameter

T = TypeVar("T")
Quantities = float | PerCarrier
Vectors = Vector | PerCarrier


def _one_of(choices: tuple[str, ...], value: object) -> str:
    if isinstance(value, str) and plain(value).strip().casefold() in choices:
        return plain(value).strip().casefold()
    raise InputError(f"{quoted(value)} is not known. {suggest(value, choices)}")


def _names(value: object) -> tuple[str, ...]:
    names = tuple(map(clean_name, value if isinstance(value, list | tuple) else [value]))
    if len(set(names)) < len(names):
        raise InputError("a name is listed twice. List each once.")
    return names


def _table(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError("this must be a table of names and values, such as { A = 0.2 }.")
    table = {clean_name(name): unwrapped(item) for name, item in value.items()}
    if len(table) < len(value):
        raise InputError("two names differ only in spaces or in how an accent is stored. Keep one.")
    return table


def _residual(value: object) -> float:
    share = units.SHARE.read(value)
    if share > 1:
        raise InputError(
            f'{quoted(value)} is more than all of it. Give 0 to 1, such as 0.01 or "1%".'
        )
    return share


def _density(value: object) -> float:
    if not (density := units.STATIONS.written(value)).unit:
        number = f"{density.number:g}"
        raise InputError(f'{number} needs a unit. Write "{number} /km2" or "{number} /m2".')
    return density


def _csi_error(value: object) -> float:
    if (share := units.SHARE.read(value)) >= 1:
        raise InputError(
            f'{quoted(value)} leaves nothing known. Give less than 1, such as 0.01 or "-20 dB".'
        )
    return share


def _coding(value: object, as_table: ValidatorFunctionWrapHandler) -> object:
    is_table = isinstance(value, Mapping | Coding)
    return coding.check_coding(as_table(value)) if is_table else read_law(value)


def _outage(value: object) -> float:
    share = units.SHARE.read(value)
    if not 0 < share < 1:
        raise InputError(
            f'{quoted(value)} is no outage target. Give one between 0 and 1, such as 0.01 or "1%".'
        )
    return share


def _fading(value: object) -> str | Distribution:
    if isinstance(value, Mapping) and isinstance(law := value.get("power_gain"), Distribution):
        return check_law(of_power_gain(law))
    if isinstance(value, Distribution):
        return check_law(value)
    if not isinstance(value, str):
        raise InputError(
            f"{quoted(value)} is no fading law. Use one of: {', '.join(FADINGS)}; or a frozen "
            "SciPy distribution, such as scipy.stats.gamma(2, scale=0.5)."
        )
    return _one_of(FADINGS, value)


def _flag(value: object) -> bool:
    word = {"1": "true", "0": "false"}.get(brief(value), brief(value))  # as MATLAB stores them
    return _one_of(("true", "false"), word) == "true"


def given_power(value: object) -> float | str:
    """Watts; or a share of the budget, which stays text so that it follows a change of budget."""
    number, unit = units.split(value, units.GIVEN_POWER.example)
    if unit != "%":
        return units.GIVEN_POWER.written(value)
    if not 0 <= number <= 100:
        raise InputError(f'{quoted(value)} is no share of a budget. Give "0%" to "100%".')
    return f"{number!r}%".replace(".0%", "%")


def _given_powers(value: object, info: ValidationInfo) -> float | str | tuple[float | str, ...]:
    count = info.data.get("carriers", 1)
    if not isinstance(
        given := (one_or_each(given_power) if count > 1 else given_power)(value), tuple
    ):
        return given
    if len(given) != count:
        raise InputError(
            f"it lists {len(given)}, and carriers = {count}. Give one for each carrier, or the "
            "total without a list."
        )
    return tuple(given)


def _efficiency(value: object) -> float:
    share = units.SHARE.read(value)
    if not 0 < share <= 1:
        raise InputError(
            f'{quoted(value)} is no efficiency. Give one above 0 and up to 1, such as 0.4 or "40%".'
        )
    return share


def _pieces(value: object) -> tuple[str, ...] | Mapping[str, float]:
    """Names, whose shares the solver chooses; or a table that fixes the shares."""
    names = tuple(map(chain_name, _table(value) if isinstance(value, Mapping) else _names(value)))
    if not 2 <= len(names) <= limits.CODEWORDS:
        raise InputError(
            f'give 2 to {limits.CODEWORDS} pieces, as ["Ac", "Ap"], '
            "or with their shares, as { Ac = 0.3, Ap = 0.7 }."
        )
    if not isinstance(value, Mapping):
        return names
    shares = FrozenMap({name: units.PIECE.read(share) for name, share in _table(value).items()})
    if abs(sum(shares.values()) - 1) > 1e-9:
        raise InputError(
            f"the shares add up to {sum(shares.values()):.10g}. Make them add up to 1, as 0.3 and "
            '"70%" do. In a sweep, move them together: "splits.A.Ac=0:0.1:1; splits.A.Ap=1:-0.1:0".'
        )
    return shares


def _gain(value: object) -> Quantities | Mapping[str, Quantities]:
    read = _real(units.RATIO.written, "the power gain |h|²")
    return _each(read, value) if isinstance(value, Mapping) else read(value)


def _real(read: Callable[[object], float], meaning: str) -> Callable[[object], Quantities]:
    """`read` by carrier, for a key that may be mistaken for the channel coefficient."""

    def checked(value: object) -> float:
        if is_complex(value):
            raise InputError(
                f"{brief(value)} is complex, but this key is {meaning}, which is real. "
                "Give that, or give the complex channel coefficient under the key h instead."
            )
        return read(value)

    return one_or_each(checked)


def _shared(read: Callable[[object], float], reason: str) -> PlainValidator:
    """`read`, for a key of a user that cannot differ between carriers."""

    def checked(value: object) -> float:
        if isinstance(value, list | tuple | np.ndarray):
            raise InputError(
                f"this takes one number, and got an array of {len(value):,}. Pick one entry, "
                f"as {reason}. To solve for each of them, use `sweep`, or `channels=` for "
                "channels. For a channel on each carrier, give a list of gains or path losses."
            )
        return read(value)

    return PlainValidator(checked)


def _vectors(value: object) -> Vectors | Mapping[str, Vectors]:
    return _each(read_h, value) if isinstance(value, Mapping) else read_h(value)


def _beams(value: object) -> str | Mapping[str, str | Vector]:
    if isinstance(value, str):
        return beam_name(value)
    if not isinstance(value, Mapping):
        raise InputError(
            'give "mrt", "zf" or "rzf", or a table with a vector or a name for each codeword.'
        )
    return _each(read_beam, value)


def _phases(value: object) -> str | tuple[float, ...]:
    if isinstance(value, str) and re.match(r"\s*[^-+.\d\s\[]", value):  # a name
        return clean_name(value)
    if any(x.imag for x in read_vector(value)):
        raise InputError("these are complex. Give each element's angle, in radians.")
    return tuple(x.real for x in read_vector(value))


def _popularity(value: object) -> Popularity:
    listed: Any = unwrapped(value)
    if isinstance(listed, Mapping):
        return _each(units.POPULARITY.read, listed)
    listed = np.ravel(listed).tolist() if is_vector(value) else listed
    if not isinstance(listed, list | tuple):
        raise InputError(
            "give the chance of each file, as { A = 0.7, B = 0.3 } or [0.7, 0.3]. "
            "For Zipf's law, use zipf under [library]."
        )
    return tuple(map(units.POPULARITY.read, listed))


def _each(read: Callable[[object], T], table: object) -> Mapping[str, T]:
    found = {}
    for name, item in _table(table).items():
        with at_key(name):
            found[name] = read(item)
    return FrozenMap(found)


def _order(value: object) -> Order:
    if isinstance(value, Order):
        return value
    chains = _table(value)
    own = [key for key in chains if key.casefold() == "constraints"]
    constraints = chains.pop(own[0]) if own else ()
    return Order(chains, constraints=constraints)


def _named(orders: Mapping[str, Order]) -> Mapping[str, Order]:
    return FrozenMap({n: make_order(o.steps, n, linear_of(o)) for n, o in orders.items()})


Table = Annotated[Mapping[str, T], BeforeValidator(_table), AfterValidator(FrozenMap)]
ChainName = Annotated[str, PlainValidator(chain_name)]
Names = Annotated[tuple[str, ...], PlainValidator(_names)]
Power = Annotated[float, PlainValidator(units.POWER.written)]
Frequency = Annotated[float, PlainValidator(units.FREQUENCY.written)]
Length = Annotated[float, PlainValidator(units.LENGTH.written)]
Position = Annotated[float, _shared(units.LENGTH.written, "carriers share a position")]
Decibels = Annotated[float, PlainValidator(units.DECIBELS.written)]
Number = Annotated[float, PlainValidator(units.NUMBER.written)]
Antennas = Annotated[int, PlainValidator(lambda v: read_count(v, limits.ANTENNAS))]
CarrierCount = Annotated[int, PlainValidator(lambda v: read_count(v, limits.CARRIERS))]
Residual = Annotated[float, PlainValidator(_residual)]


def fold(key: object) -> str:
    """A key of the schema, however its letter case and separators were typed."""
    return plain(str(key)).strip().casefold().replace("-", "_").replace(" ", "_")


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: object) -> object:
        if isinstance(data, cls):
            return data
        if not isinstance(data := unwrapped(data), Mapping):
            raise InputError(
                f"this must be a table, with keys from: {', '.join(cls.model_fields)}."
            )
        folded: dict[str, object] = {}
        for key, value in data.items():
            name = key if isinstance(key, str) else brief(key)
            name = fold(name) if fold(name) in cls.model_fields else name
            if name in folded:
                raise InputError(f"{brief(name)} is given twice, in different spellings. Keep one.")
            if value is not None:
                # The popularity of a single file is still a list, and a table of one row a table.
                folded[name] = value if name in ("popularity", "table") else unwrapped(value)
        return folded | cls._implied(folded)

    @classmethod
    def _implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        """The required keys that others stand in for."""
        return {}


class Hop(_Section):
    """One of the two hops by way of a surface: its `h`, or else a mean gain for each element."""

    h: Annotated[Vectors | Mapping[str, Vectors] | None, PlainValidator(_vectors)] = None
    gain: Annotated[Quantities | Mapping[str, Quantities] | None, PlainValidator(_gain)] = None
    path_loss: Decibels | None = None
    distance: Length | None = None


class Surface(Hop):
    """So many reflecting `elements`, and the hop to them. `phases` go with given powers."""

    elements: Annotated[int, PlainValidator(lambda v: read_count(v, limits.ELEMENTS))]
    phases: Annotated[str | tuple[float, ...] | None, PlainValidator(_phases)] = None


class User(_Section):
    """A receiver: what it wants, what it holds, and its channel.

    With random requests, `popularity` and `cache_size` may stand in for the first two.
    """

    wants: Names
    cache: Table[Annotated[Holding, PlainValidator(read_holding)]] = FrozenMap()
    alpha: Annotated[
        Quantities | None, PlainValidator(_real(units.POWER.written, "noise / |h|²"))
    ] = None
    snr: Annotated[
        Quantities | None, PlainValidator(_real(units.RATIO.written, "power · |h|² / noise"))
    ] = None
    path_loss: Annotated[
        Quantities | None, PlainValidator(_real(units.DECIBELS.written, "-10 log10 |h|²"))
    ] = None
    distance: Position | None = None
    disc: Position | None = None
    noise: Annotated[float, _shared(units.POWER.written, "it is the whole band's")] | None = None
    gain: Annotated[Quantities | Mapping[str, Quantities] | None, PlainValidator(_gain)] = None
    outage: Annotated[float, PlainValidator(_outage)] | None = None
    h: Annotated[Vectors | Mapping[str, Vectors] | None, PlainValidator(_vectors)] = None
    cache_size: Annotated[float | str | None, PlainValidator(read_cache_size)] = None
    popularity: Annotated[Popularity | None, PlainValidator(_popularity)] = None
    antennas: Annotated[int, PlainValidator(lambda v: read_count(v, limits.RECEIVE_ANTENNAS))] = 1
    reflected: Hop | None = None
    csi_error: Annotated[float, PlainValidator(_csi_error)] | None = None
    nearest: Annotated[bool | None, PlainValidator(lambda v: _flag(v) or None)] = None
    activity: Residual = 1.0

    @classmethod
    def _implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        return {"wants": given.get("wants", ())} if {"cache_size", "popularity"} & {*given} else {}


class Library(_Section):
    """So many `files` of one `size`, called F1, F2 and so on, and asked for by Zipf's law."""

    files: Annotated[int, PlainValidator(read_file_count)]
    size: Annotated[float, PlainValidator(units.SIZE.written)]
    zipf: Annotated[float, PlainValidator(read_zipf)] | None = None


class Transmitter(_Section):
    """A budget, and the files that are sent from it. Its `antennas` default to the problem's."""

    power: Power
    sends: Names
    antennas: Antennas | None = None


class Channel(_Section):
    """Path loss, shadowing and fading. `gain`, `shadowing` and `reference_loss` are in dB."""

    model: Annotated[
        str | Callable[..., Any],
        PlainValidator(lambda v: v if callable(v) else _one_of(PATH_LOSS_MODELS, v)),
    ] = PATH_LOSS_MODELS[0]
    frequency: Frequency = 2e9
    gain: Decibels = 0.0
    min_distance: Length = 10.0
    shadowing: Decibels = 0.0
    fading: Annotated[str | Distribution, PlainValidator(_fading)] = FADINGS[0]
    rician_k: Annotated[float, PlainValidator(units.RATIO.written)] | None = None
    exponent: Number | None = None
    reference_distance: Length | None = None
    reference_loss: Decibels | None = None
    nakagami_m: Number | None = None
    ranked: Annotated[bool, PlainValidator(_flag)] = False


class Network(_Section):
    """Other base stations: their `density`, the chance that each transmits, and its `power`."""

    density: Annotated[float, PlainValidator(_density)]
    activity: Residual = 1.0
    power: Power | None = None


class Coding(_Section):
    """The rate law: a `gap` to capacity, a `blocklength` with its `error`, or a `table`."""

    gap: Annotated[float, PlainValidator(coding.read_gap)] | None = None
    blocklength: Annotated[float, PlainValidator(coding.read_blocklength)] | None = None
    error: Annotated[float, PlainValidator(coding.read_error)] | None = None
    table: Annotated[coding.Rows, PlainValidator(coding.read_table)] | None = None


def senders_by_file(transmitters: Mapping[str, Transmitter]) -> dict[str, tuple[str, ...]]:
    """The names of those that send each."""
    found: dict[str, tuple[str, ...]] = {}
    for name, transmitter in transmitters.items():
        found |= {file: (*found.get(file, ()), name) for file in transmitter.sends}
    return found


class Declaration(_Section):
    """A whole problem, before its names are checked against each other."""

    power: Power | None = None
    antennas: Antennas = 1
    bandwidth: Frequency = 1.0
    noise_density: Annotated[float, PlainValidator(units.DENSITY.written)] | None = None
    noise_figure: Decibels = 0.0
    sic_residual: Residual = 0.0
    cic_residual: Residual = 0.0
    mds_overhead: Number = 0.0
    circuit_power: Annotated[float, PlainValidator(units.CIRCUIT_POWER.written)] = 0.0
    amplifier_efficiency: Annotated[float, PlainValidator(_efficiency)] = 1.0
    files: Annotated[
        Mapping[ChainName, Annotated[float, PlainValidator(units.SIZE.written)]],
        BeforeValidator(_table),
        AfterValidator(FrozenMap),
    ]
    users: Table[User]
    transmitters: Table[Transmitter] = FrozenMap()
    channel: Channel = Channel()
    splits: Table[Annotated[tuple[str, ...] | Mapping[str, float], PlainValidator(_pieces)]] = (
        FrozenMap()
    )
    codewords: Annotated[
        Mapping[ChainName, Names], BeforeValidator(_table), AfterValidator(FrozenMap)
    ] = FrozenMap()
    orders: Annotated[
        Mapping[str, Annotated[Order, PlainValidator(_order)]],
        BeforeValidator(_table),
        AfterValidator(_named),
    ] = FrozenMap()
    min_rates: Table[Annotated[float, PlainValidator(units.read_rate)]] = FrozenMap()
    weights: Table[Number] = FrozenMap()
    carriers: CarrierCount = 1  # before `powers`, which reads it
    powers: Table[Annotated[Any, PlainValidator(_given_powers)]] = FrozenMap()
    beams: Annotated[str | Mapping[str, str | Vector] | None, PlainValidator(_beams)] = None
    fixed_beams: Annotated[str | Mapping[str, str | Vector] | None, PlainValidator(_beams)] = None
    library: Library | None = None
    link: Annotated[Link | None, PlainValidator(read_link)] = None
    coding: Annotated[Coding | None, WrapValidator(_coding)] = None  # or a RateLaw
    csi_error: Annotated[float, PlainValidator(_csi_error)] = 0.0
    distortion: Residual = 0.0
    users_per_carrier: CarrierCount | None = None
    carriers_per_user: CarrierCount | None = None
    carrier_power: Power | None = None
    coherent: Annotated[bool, PlainValidator(_flag)] = False
    surface: Surface | None = None
    network: Network | None = None

    @property
    def senders(self) -> dict[str, tuple[str, ...]]:
        """By file, the declared transmitters that send it."""
        return senders_by_file(self.transmitters)

    @property
    def is_estimated(self) -> bool:
        """Whether some user's channel has an error."""
        users = self.users.values()
        return any(self.csi_error if u.csi_error is None else u.csi_error for u in users)

    @property
    def coherent_sets(self) -> dict[str, tuple[str, ...]]:
        """The transmitters that act as one for some file, under a name such as T1+T2."""
        sets = self.senders.values() if self.coherent else ()
        return {"+".join(each): each for each in sets if len(each) > 1}

    @classmethod
    def _implied(cls, given: Mapping[str, object]) -> dict[str, object]:
        users = given.get("users")
        if "files" in given or not isinstance(users, Mapping):
            return {"files": given.get("files", {})}
        each = {n: _wanting([n] * ("library" not in given), user) for n, user in users.items()}
        return {"files": {}, "users": each}


def _wanting(wants: list[object], user: object) -> object:
    """Without [files], a user who asks for nothing has these `wants`."""
    if not isinstance(user, Mapping):
        return user
    given = {key: value for key, value in user.items() if value is not None}
    asks = {"wants", "cache_size", "popularity"} & {*map(fold, given)}
    return given if asks else given | {"wants": wants}


_SECTIONS: dict[str, type[_Section]] = {
    "": Declaration,
    "users": User,
    "transmitters": Transmitter,
    "channel": Channel,
    "library": Library,
    "coding": Coding,
    "network": Network,
    "surface": Surface,
    "reflected": Hop,
}
# What a key means in a table that takes it, for whoever has put it into another.
_MEANINGS = {
    "": "Above the first table, it holds for the whole problem.",
    "users": "Under [users.NAME], it holds for that user.",
    "transmitters": "Under [transmitters.NAME], it holds for that transmitter.",
    "channel": "Under [channel], it holds for the links of all the users.",
    "library": "Under [library], it describes the files that users ask for at random.",
    "coding": "Under [coding], it gives the rate law of all the codewords.",
    "network": "Under [network], it holds for the other base stations.",
    "surface": "Under [surface], it is of the surface and of the hop to it.",
    "reflected": "In a user's `reflected`, it is of the hop from the surface.",
    ".antennas": "Above the first table, it counts the antennas of each transmitter.",
    ".power": "Above the first table, it is the budget of the one transmitter. Users only receive: "
    "in an uplink, each sender is a transmitter. A given allocation goes under [powers].",
    ".noise_figure": "Above the first table, it is added to the noise_density of all the users. "
    "For one user, count it in that user's `noise`.",
    ".noise_density": "Above the first table, it holds for all the users. For one user, give "
    "`noise`, the power over the whole band.",
    ".carrier_power": "Above the first table, it limits every transmitter on every carrier.",
    ".carriers": "Above the first table, it counts the carriers that all the users share. To keep "
    "one user off a carrier, give it a list of gains with a zero there.",
    "users.gain": "Under [users.NAME], it is the power gain of that user's whole link.",
    "channel.gain": "Under [channel], it is an antenna gain in dB, for all the users who have a "
    "path_loss, a distance or a disc.",
}
_LISTED_FAULTS = 30
_MISSING = {
    "users": "Add a table such as [users.i], with alpha = 1e-3.",
    "wants": 'Add wants = "A", with the name of a file. For random requests, add popularity.',
    "library.files": "Add files = 10, the number of files.",
    "library.size": 'Add size = "500 MB", the size of each file.',
    "elements": "Add elements = 16, the number of reflecting elements.",
    "density": 'Add density = "5 /km2", the number of other base stations for an area.',
    "power": 'Add power = "23 dBm".',
    "sends": 'Add sends = ["A"], with the names of files.',
}


def validate(data: Mapping[str, object]) -> Declaration:
    """Read every key, and report all the faults at once."""
    try:
        return Declaration.model_validate(data)
    except ValidationError as failure:
        faults = failure.errors(include_url=False, include_input=False)
    lines = list(map(_describe, faults[:_LISTED_FAULTS]))
    if len(faults) > len(lines):
        lines.append(f"... and {len(faults) - len(lines):,} more faults.")
    raise InputError("\n".join(lines))


def _describe(error: Mapping[str, Any]) -> str:
    path = [brief(key) for key in error["loc"] if key != "[key]"]
    where = ".".join(path) or "problem"
    if error["type"] == "missing":
        return f"{where}: this key is missing. {_MISSING.get(where) or _MISSING[path[-1]]}"
    if error["type"] == "extra_forbidden":
        table, key = path[0] if len(path) > 1 else "", fold(path[-1])
        table = "reflected" if len(path) > 3 else table
        if (table, key) == ("", "split"):
            return (
                f"{where}: unknown key. Use the option --split, or for pieces the table [splits]."
            )
        homes = [home for home, section in _SECTIONS.items() if key in section.model_fields]
        if meanings := [_MEANINGS.get(f"{home}.{key}", _MEANINGS[home]) for home in homes]:
            return f"{where}: no such key here. {' '.join(meanings)} Move it only if you mean that."
        return f"{where}: unknown key. {suggest(key, _SECTIONS[table].model_fields)}"
    return f"{where}: {error.get('ctx', {}).get('error', error['msg'])}"
