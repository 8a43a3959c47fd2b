"""The checks of a surface and of the hops that lead by way of it."""

from collections.abc import Mapping
from typing import TypeVar

from noma_cvx.errors import InputError
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.names import resolve
from noma_cvx.system.declaration.per_carrier import settled_matrix
from noma_cvx.system.declaration.schema import Declaration, Hop, User

HOP_KEYS = ("h", "gain", "path_loss", "distance")
H = TypeVar("H", bound=Hop)


def settled_surface(problem: Declaration, antennas: Mapping[str, int]) -> Declaration:
    """With the surface's own hop checked."""
    if not (surface := problem.surface):
        return problem
    if not any(user.reflected for user in problem.users.values()):
        raise InputError(
            "surface: no user hears it. Give one a hop, such as reflected = { gain = 0.01 }."
        )
    if isinstance(phases := surface.phases, tuple) and len(phases) != surface.elements:
        raise InputError(
            f"surface.phases: it lists {len(phases)}. Give one for each of {surface.elements}."
        )
    if isinstance(phases, str):
        resolve("surface.phases", "user", phases, [*problem.users, "random"])
    surface = _hop("surface", surface, surface.elements, antennas, bool(problem.transmitters))
    return problem.model_copy(update={"surface": surface})


def settled_reflection(key: str, user: User, problem: Declaration) -> Hop | None:
    """A user's hop from the surface."""
    if not (hop := user.reflected):
        return None
    if not problem.surface:
        raise InputError(f"{key}.reflected: there is no surface. Add a [surface] table.")
    if user.alpha or user.snr is not None:
        raise InputError(
            f"{key}.reflected: this needs the noise, which an alpha or an snr hides. Give the "
            "direct path as h, gain, path_loss or distance, beside the noise."
        )
    return _hop(f"{key}.reflected", hop, problem.surface.elements, {"": 1}, False)


def _hop(key: str, hop: H, elements: int, antennas: Mapping[str, int], by_name: bool) -> H:
    if len(given := [name for name in HOP_KEYS if getattr(hop, name) is not None]) != 1:
        raise InputError(f"{key}: give exactly one of: {', '.join(HOP_KEYS)}.")
    own, key, first = getattr(hop, kind := given[0]), f"{key}.{given[0]}", next(iter(antennas))
    if (is_table := isinstance(own, Mapping)) and not by_name:
        raise InputError(f"{key}: this hop has one source. Give no table.")
    if len(antennas) > 1 and not is_table:
        raise InputError(f"{key}: give a table by transmitter, such as gain = {{ {first} = 0.5 }}.")
    values = {}
    if kind == "gain" and any(isinstance(x, tuple) for x in (own.values() if is_table else [own])):
        raise InputError(f"{key}: give one number for all the elements. For one each, give h.")
    for name, value in (own if is_table else {first: own}).items():
        where, name = key + f".{name}" * is_table, resolve(key, "transmitter", name, antennas)
        shape = (elements, "element"), (antennas[name], "transmit antenna")
        values[name] = settled_matrix(where, value, *shape) if kind == "h" else value
    if kind == "path_loss" and values[first] < 0:
        raise InputError(f'{key}: a loss is positive. Write "{-values[first]:g} dB".')
    return hop.model_copy(update={kind: FrozenMap(values) if is_table else values[first]})
