"""The checks that span several keys of a problem. They also settle how names are spelt."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from noma_cvx.errors import InputError, at_key
from noma_cvx.links.carriers import KEYS, Carriers
from noma_cvx.links.kinds import link_for
from noma_cvx.links.link import Link
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.library import check_file_count
from noma_cvx.system.declaration.names import chain_name, resolve
from noma_cvx.system.declaration.per_carrier import (
    PerCarrier,
    entries,
    settled,
    settled_h,
    settled_matrix,
)
from noma_cvx.system.declaration.schema import FADING_KEYS, Declaration, Transmitter, User
from noma_cvx.system.declaration.surface import settled_reflection, settled_surface
from noma_cvx.system.orders.caches import within_file

CHANNEL_KEYS = ("alpha", "snr", "path_loss", "distance", "disc", "gain", "h", "nearest")
SOLE_TRANSMITTER = "transmitter"
_OF_ONE_DELIVERY = ("splits", "codewords", "orders", "powers")

T = TypeVar("T")


class Faults:
    """Collects errors, so that one run reports them all."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def attempt(self, check: Callable[..., T], *arguments: object) -> T | None:
        """The outcome of `check`, or None with its error noted."""
        try:
            return check(*arguments)
        except InputError as error:
            self.messages.append(str(error))
            return None

    def raise_any(self) -> None:
        """Raise what was noted."""
        if self.messages:
            raise InputError("\n".join(self.messages[:20]))


def reconcile(problem: Declaration) -> Declaration:
    """`problem` with every reference spelt as its target is, or an error."""
    if not 0 < len(problem.users) <= limits.USERS_IN_FILE:
        raise InputError(
            f"users: there are {len(problem.users)}. Declare 1 to {limits.USERS_IN_FILE:,}."
        )
    if problem.library:
        if problem.files:
            raise InputError("library: it stands in for [files]. Keep one of the two tables.")
        files = {f"F{k + 1}": problem.library.size for k in range(problem.library.files)}
        problem = problem.model_copy(update={"files": FrozenMap(files)})
    if not problem.files:
        problem = problem.model_copy(update={"files": _wanted_files(problem)})
    if (problem.power is None) == (not problem.transmitters):
        raise InputError(
            'power: give either power = "36 dBm" at the top, for one transmitter, '
            f"or [transmitters.NAME] tables{', but not both' * bool(problem.transmitters)}."
        )
    problem = problem.model_copy(update={"transmitters": _transmitters(problem)})
    problem = settled_surface(problem, antennas_of(problem))
    faults = Faults()
    faults.attempt(_channel, problem)
    faults.attempt(_noise_figure, problem)
    faults.attempt(_network, problem)
    if is_random := has_random_requests(problem):
        faults.attempt(_random_requests, problem)
    check = _undecided_user if is_random else _user
    users = {name: faults.attempt(check, name, problem) for name in problem.users}
    rates = {
        name: faults.attempt(units.per_hertz, f"min_rates.{name}", rate, problem.bandwidth)
        for name, rate in problem.min_rates.items()
    }
    faults.raise_any()
    return problem.model_copy(update={"users": FrozenMap(users), "min_rates": FrozenMap(rates)})


class _NoSize(float):
    """Stands for the size of a file that has none. Such files all count alike."""

    def __repr__(self) -> str:
        return "no size"


def _wanted_files(problem: Declaration) -> FrozenMap[float]:
    users = problem.users.values()
    with at_key("users"):
        wanted = [chain_name(file) for user in users for file in user.wants]
    if not wanted or any(u.cache or u.cache_size is not None or u.popularity for u in users):
        raise InputError(
            'files: there are none, and caches need them. Add [files], with A = "500 MB" or such.'
        )
    return FrozenMap(dict.fromkeys(wanted, _NoSize(1)))


def has_sizes(files: Mapping[str, float]) -> bool:
    """Whether these files were declared, and not only named by what the users want."""
    return not any(isinstance(size, _NoSize) for size in files.values())


def has_random_requests(problem: Declaration) -> bool:
    """Whether some request is random, or some cache is still to be filled."""
    return problem.library is not None or any(
        user.cache_size is not None or user.popularity is not None or user.activity < 1
        for user in problem.users.values()
    )


def asks_at_random(user: User, problem: Declaration) -> bool:
    """Whether it picks its file by a popularity, its own or the library's."""
    return not user.wants and bool(user.popularity or problem.library)


def transmitters_of(problem: Declaration) -> Mapping[str, Transmitter]:
    """The transmitters, with a bare `power` as one that sends every file.

    Those that send a file coherently follow as one more, which alone sends it.
    """
    if problem.power is None:
        return _with_coherent_sets(problem)
    sole = Transmitter.model_construct(power=problem.power, sends=tuple(problem.files))
    return FrozenMap({SOLE_TRANSMITTER: sole})


def _with_coherent_sets(problem: Declaration) -> Mapping[str, Transmitter]:
    if not (sets := problem.coherent_sets):
        return problem.transmitters
    own, senders = problem.transmitters, problem.senders
    if clash := sets.keys() & own.keys():
        raise InputError(f"transmitters.{min(clash)}: a coherent set has this name. Rename it.")
    return {
        name: Transmitter.model_construct(
            power=sum(own[t].power for t in members),
            sends=tuple(file for file in senders if senders[file] == members),
            antennas=sum(own[t].antennas or problem.antennas for t in members),
        )
        for name, members in ({name: (name,) for name in own} | sets).items()
    }


def declared_link(problem: Declaration) -> Link:
    """How what is sent is received."""
    budgets = [t.power for t in transmitters_of(problem).values()]
    link = link_for(problem, list(antennas_of(problem).values()), budgets)
    count, *caps = (getattr(problem, key) for key in KEYS)
    if count == 1 and not any(caps):
        return link
    return replace(Carriers(link, count, *caps), blocked=tuple(_blocked(problem)))


def _blocked(problem: Declaration) -> Iterator[tuple[int, int, int]]:
    """The user, the transmitter and the carrier of each zero in a list."""
    for u, user in enumerate(problem.users.values()):
        link = user.snr or user.gain or user.h
        for t, name in enumerate(transmitters_of(problem) if link else ()):
            if isinstance(own := link.get(name) if isinstance(link, Mapping) else link, PerCarrier):
                yield from ((u, t, n) for n, x in enumerate(own) if not (any(x) if user.h else x))


def antennas_of(problem: Declaration) -> dict[str, int]:
    """How many each transmitter has."""
    return {name: t.antennas or problem.antennas for name, t in transmitters_of(problem).items()}


def _rekey(key: str, kind: str, table: Mapping[str, T], names: Collection[str]) -> FrozenMap[T]:
    spelt = FrozenMap({resolve(key, kind, name, names): item for name, item in table.items()})
    if len(spelt) < len(table):
        raise InputError(f"{key}: one {kind} is named twice, in different letter case. Keep one.")
    return spelt


def _transmitters(problem: Declaration) -> FrozenMap[Transmitter]:
    checked = {}
    for name, transmitter in problem.transmitters.items():
        key = f"transmitters.{name}.sends"
        sends = tuple(_rekey(key, "file", dict.fromkeys(transmitter.sends), problem.files))
        checked[name] = transmitter.model_copy(update={"sends": sends})
    return FrozenMap(checked)


def _noise_figure(problem: Declaration) -> None:
    if problem.noise_figure < 0:
        raise InputError('noise_figure: a receiver can only add noise. Give one like "9 dB".')
    if problem.noise_figure and problem.noise_density is None:
        raise InputError(
            'noise_figure: it is added to the noise density. Add noise_density = "-174 dBm/Hz", '
            "or count it in the users' own noise."
        )


def _channel(problem: Declaration) -> None:
    channel = problem.channel
    if channel.shadowing < 0:
        raise InputError('channel.shadowing: a deviation cannot be negative. Give one like "6 dB".')
    for (law, key), example in zip(FADING_KEYS.items(), ('"6 dB"', "2"), strict=True):
        if (channel.fading == law) != (getattr(channel, key) is not None):
            raise InputError(
                f'channel.{key}: this key and fading = "{law}" go together. '
                f"Give both, as in {key} = {example}, or neither."
            )
    if channel.nakagami_m is not None and not 0.5 <= channel.nakagami_m <= 1e6:
        raise InputError("channel.nakagami_m: give one from 0.5 to a million. Rayleigh has 1.")
    if channel.ranked and len(problem.transmitters) > 1:
        raise InputError(
            "channel.ranked: with several transmitters, users have no one order of strength. "
            "Remove this key."
        )
    declared_link(problem).check(problem)
    if channel.model == "log-distance":
        if channel.exponent is None:
            raise InputError("channel.exponent: log-distance needs it. Add exponent = 3.5.")
        return
    for key in ("exponent", "reference_distance", "reference_loss"):
        if getattr(channel, key) is not None:
            raise InputError(f'channel.{key}: set model = "log-distance", or remove this key.')


def _user(name: str, problem: Declaration) -> User:
    user, key = problem.users[name], f"users.{name}"
    if name.casefold() == "constraints":
        raise InputError(f"{key}: orders use this word for their constraints. Rename the user.")
    wants = tuple(_rekey(f"{key}.wants", "file", dict.fromkeys(user.wants), problem.files))
    cache = _rekey(f"{key}.cache", "file", user.cache, problem.files)
    cache = FrozenMap(
        (file, within_file(f"{key}.cache.{file}", holding, problem.mds_overhead))
        for file, holding in cache.items()
    )
    user = user.model_copy(update={"wants": wants, "cache": cache})
    return user.model_copy(update=_link(key, user, problem))


def _network(problem: Declaration) -> None:
    for name, user in problem.users.items():
        if user.nearest and not problem.network:
            raise InputError(
                f'users.{name}.nearest: it needs stations. Add [network], with density = "5 /km2".'
            )
        if problem.network and not (user.nearest or user.distance or user.disc):
            raise InputError(
                f"network: user {name} needs a position among the stations. Give it a distance, a "
                "disc or nearest = true as its channel, on the one transmitter."
            )


def _random_requests(problem: Declaration) -> None:
    check_file_count(len(problem.files), "files: ")
    given = [key for key in _OF_ONE_DELIVERY if getattr(problem, key)]
    tables = [key for key in ("beams", "fixed_beams") if isinstance(getattr(problem, key), Mapping)]
    if given := given + tables:
        instead = " Name a set of orders, such as 'all'." * ("orders" in given)
        raise InputError(
            f"{', '.join(given)}: this is for known requests, and these are random. Remove it, or "
            f"add it to a pair of requests that you take from the result of `place`.{instead}"
        )
    for key in ("min_rates", "weights"):
        _rekey(key, "file", getattr(problem, key), problem.files)
    if problem.weights and sum(map(bool, problem.weights.values())) < len(problem.files):
        raise InputError("weights: a draw may ask for any one file. Give each a weight above zero.")


def _undecided_user(name: str, problem: Declaration) -> User:
    """A user of a problem with random requests."""
    user, key, files = problem.users[name], f"users.{name}", problem.files
    for fixed, instead in (("wants", "popularity"), ("cache", "cache_size")):
        if getattr(user, fixed) and getattr(user, instead) is not None:
            raise InputError(f"{key}.{fixed}: {instead} takes its place. Keep one of the two.")
    if str(user.cache_size).endswith("files") and len(set(files.values())) > 1:
        raise InputError(
            f'{key}.cache_size: the files differ in size. Give one such as "2 GB" or "20%".'
        )
    popularity, key = user.popularity, f"{key}.popularity"
    if popularity is None:
        if not user.wants and (not problem.library or problem.library.zipf is None):
            zipf = ", or zipf = 0.8 under [library]" * bool(problem.library)
            first = next(iter(files))
            raise InputError(
                f"{key}: random requests need it. Add popularity = {{ {first} = 0.7, ... }}{zipf}."
            )
        return _user(name, problem)
    if isinstance(popularity, Mapping):
        popularity = _rekey(key, "file", popularity, files)
    elif len(popularity) != len(files):
        raise InputError(
            f"{key}: it lists {len(popularity)} for {len(files)} files. Give one for each."
        )
    if not any(popularity.values() if isinstance(popularity, Mapping) else popularity):
        raise InputError(f"{key}: the user asks for nothing. Give some file a chance above zero.")
    return _user(name, problem).model_copy(update={"popularity": popularity})


def _link(key: str, user: User, problem: Declaration) -> dict[str, Any]:
    """Check the user's channel, and return its key."""
    transmitters = problem.transmitters or transmitters_of(problem)
    reflected = settled_reflection(key, user, problem)
    given = [name for name in CHANNEL_KEYS if getattr(user, name) is not None]
    if len(given) != 1:
        fault = f"{' and '.join(given)} each set the channel" if given else "the channel is missing"
        data = "" if given else " If your own data replaces it, any value serves: path_loss = 100."
        if "gain" in given:
            data = (
                " A user's gain is that of its whole link. Take its own antenna gain off its "
                "path_loss, or give one for all the users as gain under [channel]."
            )
        raise InputError(f"{key}: {fault}. Give exactly one of: {', '.join(CHANNEL_KEYS)}.{data}")
    if user.nearest and len(transmitters) > 1:
        raise InputError(f"{key}.nearest: the network takes one transmitter of ours. Keep one.")
    kind, link, first = given[0], getattr(user, given[0]), next(iter(transmitters))
    if len(transmitters) > 1 and not isinstance(link, Mapping):
        table = f"h = {{ {first} = [1, 0.5]" if kind == "h" else f"gain = {{ {first} = 0.5"
        raise InputError(
            f"{key}.{kind}: with several transmitters, give noise and {table}, ... }} instead."
        )
    if kind in ("alpha", "snr"):
        if user.noise is not None:
            raise InputError(f"{key}.noise: {kind} already includes the noise. Remove this key.")
    elif user.noise is None and problem.noise_density is None:
        raise InputError(
            f'{key}.{kind}: this needs the noise. Add noise_density = "-174 dBm/Hz" at the top, '
            'or noise = "-100 dBm" to the user.'
        )
    if kind in ("snr", "gain") and all(x == 0 for x in entries(link)) and not reflected:
        raise InputError(f'{key}.{kind}: nothing is received at zero. For decibels, write "0 dB".')
    if kind == "path_loss" and (least := min(entries(link))) < 0:
        raise InputError(f'{key}.path_loss: a loss is positive. Write "{-least:g} dB".')
    if user.disc is not None and user.disc <= problem.channel.min_distance:
        raise InputError(
            f"{key}.disc: {user.disc:g} m is within channel.min_distance. Lower that, "
            f'or for kilometres write "{user.disc:g} km".'
        )
    if isinstance(link, Mapping):
        if not problem.transmitters:
            one = "vector" if kind == "h" else "number"
            raise InputError(f"{key}.{kind}: there is one transmitter. Give a {one}, not a table.")
        link = _rekey(f"{key}.{kind}", "transmitter", link, transmitters)
    is_table, antennas = isinstance(link, Mapping), antennas_of(problem)
    carriers = problem.carriers if "carriers" in problem.model_fields_set else None
    values, heard = dict(link) if is_table else {first: link}, {}
    for name, value in values.items():
        if kind == "h":
            own = name * bool(problem.transmitters)
            where = f"{key}.h" + f".{name}" * bool(own)
            shape = (user.antennas, "receive antenna"), (antennas[name], "transmit antenna")
            values[name] = (
                settled_matrix(where, value, *shape)
                if user.antennas > 1
                else settled_h(where, value, carriers, antennas[name], own)
            )
            heard[name] = any(map(any, entries(values[name])))
        else:
            values[name] = settled(f"{key}.{kind}" + f".{name}" * is_table, value, carriers)
            heard[name] = any(entries(value))
    for file in user.wants:
        if not (senders := [name for name, t in transmitters.items() if file in t.sends]):
            raise InputError(f"{key}.wants: nobody sends {file}. Add it to a transmitter's sends.")
        if kind in ("gain", "h") and not (reflected or any(map(heard.get, senders))):
            source = senders[0] if problem.transmitters else "the transmitter"
            remedy = "a vector that is not zero" if kind == "h" else "a gain above zero"
            raise InputError(f"{key}.{kind}: {source} sends {file}. Give it {remedy}.")
    return {kind: FrozenMap(values) if is_table else values[first], "reflected": reflected}
