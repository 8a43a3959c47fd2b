"""Given beams: a user's own, or the usual ones, which follow each channel."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError, brief
from noma_cvx.links.antennas import directions, energy
from noma_cvx.links.link import Aims
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    carriers_of,
    layout_of,
    surface_of,
)
from noma_cvx.system.declaration.vectors import (
    Beams,
    beam_name,
    check_length,
    is_beam_name,
    read_vector,
)
from noma_cvx.system.orders.layout import Layout, per_codeword
from noma_cvx.system.rule.allocation import ALLOWANCE, Powers, watts_from

GivenBeams = str | Mapping[str, str | ArrayLike]
GivenPhases = str | ArrayLike


class Steering:
    """An allocation: `watts` by codeword, under a leading axis if there are many, and its beams.

    A beam gives only a direction, unless no powers are given. `problems` is how many channels
    there will be, which tells a square array of beams from one matrix.
    """

    def __init__(
        self,
        system: System,
        powers: Powers | None,
        beams: GivenBeams | None,
        problems: int = 1,
        phases: GivenPhases | None = None,
    ) -> None:
        self._layout = layout = layout_of(system)
        if link := carriers_of(system):
            layout = replace(layout, link=link.each)
        if beams is None and system.beams != system.fixed_beams:
            beams = system.beams
        budgets = budgets_of(system)[layout.senders].tolist()
        self._beams: Aims = [
            budget if isinstance(beam, str) and beam == "rzf" else beam
            for beam, budget in zip(_read(layout, beams, problems), budgets, strict=False)
        ]
        own = [energy(b, (-2, -1)) for b in self._beams if isinstance(b, np.ndarray)]
        if link and not all(isinstance(beam, str) for beam in self._beams):
            raise InputError('beams: with carriers, they follow each one. Give "mrt" or "zf".')
        if len({len(each) for each in own if each.ndim} - {1}) > 1:
            raise InputError("beams: the codewords have them for different numbers of problems.")
        lengths = np.stack(np.broadcast_arrays(*own), axis=-1) if own else np.zeros(0)
        complete = bool(own) and len(own) == len(self._beams)
        self.watts = lengths
        if not complete or powers is not None or system.powers:
            self.watts = watts_from(system, powers, problems)
        self._surface, self._phases = surface_of(system), _read_phases(system, phases)
        if np.ndim(self._phases) > 1:
            if len(np.atleast_2d(self.watts)) not in (1, count := np.shape(self._phases)[0]):
                raise InputError(f"phases: there are {count:,} rows. Give as many as of powers.")
            self.watts = np.broadcast_to(self.watts, (count, self.watts.shape[-1]))
        if lengths.ndim > self.watts.ndim:
            self.watts = np.broadcast_to(self.watts, (len(lengths), len(self.watts)))
        if lengths.ndim > 1 and len(lengths) not in (1, len(self.watts)):
            raise InputError(
                f"beams: there are {len(lengths):,} for {len(self.watts):,} rows of powers. "
                "Give as many of each, or one for all."
            )
        overruled = complete and beams is not None and powers is None and system.powers
        if overruled and not (np.allclose(lengths, 1) or np.allclose(lengths, self.watts, atol=0)):
            raise InputError(
                "beams: their lengths and the problem's [powers] give different powers. For the "
                "lengths, pass system.replace(powers=None). For [powers], add powers=system.powers."
            )
        for k, beam in enumerate(self._beams):
            sent = np.broadcast_to(self.watts[..., k] > 0, self.watts.shape[:-1])
            if isinstance(beam, np.ndarray) and np.any(sent & (energy(beam, (-2, -1)) == 0)):
                raise InputError(
                    f"beams.{layout.codeword_names[k]}: it is zero, and the codeword has power. "
                    "Give it a direction."
                )
        if layout.link.has_limits:
            spent = (
                (self.watts[..., None] * self.shares)
                .sum(axis=-2)
                .reshape(-1, len(layout.antennas))
                .max(axis=0)
            )
            for t in np.flatnonzero(spent > budgets_of(system) * (1 + ALLOWANCE)):
                raise InputError(
                    f"powers: on these beams {layout.transmitters[t]} spends {spent[t]:.7g} W, and "
                    f"its budget is {budgets_of(system)[t]:.7g} W. Lower them."
                )

    @property
    def shares(self) -> Floats:
        """Codewords by transmitters: what each spends for a watt, which no channel changes."""
        layout = self._layout
        eye = np.eye(len(layout.codewords))
        if layout.link.is_linear:
            return layout.link.spent(layout, eye)
        level = np.ones((1, len(layout.users), len(layout.antennas), max(layout.antennas)), complex)
        aims = [beam if isinstance(beam, np.ndarray) else "mrt" for beam in self._beams]
        sent = directions(layout, level, aims)[:, None] * eye[..., None, None]
        return layout.link.spent(layout, sent)[slice(None) if self.watts.ndim > 1 else 0]

    def phases(self, channels: Gains) -> Floats | None:
        """For each channel, or for all."""
        if self._surface and isinstance(user := self._phases, int):
            return self._surface.aligned(channels, self._surface.mode(channels, user))
        return np.atleast_2d(self._phases) if self._surface else None

    def through(self, channels: Gains) -> Gains:
        """With the phases set."""
        if not self._surface or (phases := self.phases(channels)) is None:
            return channels
        return self._surface.through(channels, phases)

    def at(self, rows: Ints | slice) -> "Steering":
        """For some of the problems."""
        some = copy.copy(self)
        if self.watts.ndim > 1 and len(self.watts) > 1:
            some.watts = self.watts[rows]
        some._beams = [
            beam[rows] if isinstance(beam, np.ndarray) and beam.ndim > 2 and len(beam) > 1 else beam
            for beam in self._beams
        ]
        if isinstance(self._phases, np.ndarray) and len(np.atleast_2d(self._phases)) > 1:
            some._phases = self._phases[rows]
        return some

    def gains(self, gains: Gains) -> Floats:
        """For each channel, the gains in the columns that `layout.columns` names."""
        layout, channel = self._layout, self.through(gains)
        return layout.with_errors(layout.link.steered_gains(layout, channel, self._beams), channel)

    def sent_on(self, own: Layout, channel: Gains, watts: Floats) -> Signals:
        """What a carrier sends that has only the codewords of `own`, with these watts."""
        if own.link.is_linear:
            return watts
        beams = [self._beams[self._layout.codeword_names.index(n)] for n in own.codeword_names]
        return directions(own, channel, beams) * np.sqrt(watts)[:, None, None]

    def sent(self, gains: Gains) -> Signals:
        """For one allocation on the first channel."""
        return self.sent_on(self._layout, self.through(gains)[0], self.watts)

    def beams(self, gains: Gains) -> Beams:
        """The same as beams, if there are antennas."""
        layout, channel = self._layout, self.through(gains)[0]
        return Beams(
            () if layout.link.is_scalar else layout.link.aimed(layout, channel, self.sent(gains))
        )


def _read_phases(system: System, given: Any) -> Floats | int:
    """Angles, under a leading axis if there are many; or the user to whom they are aligned."""
    if not (surface := surface_of(system)):
        if given is not None:
            raise InputError("phases: the problem has no [surface]. Leave them out.")
        return np.zeros(0)
    assert system.surface
    given = system.surface.phases if given is None else given
    if isinstance(given, str) and (user := find(given, system.users)):
        return list(system.users).index(user)
    if isinstance(given, str) and given.strip().casefold() == "random":
        return surface.random_phases()
    with suppress(TypeError, ValueError):
        angles = np.array(read_vector(given) if isinstance(given, str) else given)
        is_real = angles.dtype.kind in "fiu" or (isinstance(given, str) and not angles.imag.any())
        if (
            is_real
            and angles.ndim < 3
            and angles.shape[-1:] == (surface.elements,)
            and np.isfinite(angles).all()
        ):
            return angles.real.astype(float)
    raise InputError(
        f"phases: with a surface, given powers need them. Give {surface.elements} angles in "
        'radians, the name of the user to align to, or "random", as phases under [surface].'
    )


def _read(layout: Layout, given: Any, problems: int) -> list[str | Complexes]:
    names = layout.codeword_names
    if given is None:
        if names and not layout.link.is_linear:
            raise InputError(
                'beams: with antennas, given powers need beams. Add beams = "mrt" or "zf" at the '
                f'top, or a [beams] table with a line such as {names[0]} = [1, "0.3+0.2j"].'
            )
        return []
    if layout.link.has_own_gains:
        raise InputError(f"beams: the problem's {layout.link.key} sets the gains. Leave them out.")
    if isinstance(given, str):
        given = dict.fromkeys(names, given)
    if not hasattr(given, "keys"):
        raise InputError(
            f'beams: give "mrt" or "zf", or a mapping with a vector for each of {", ".join(names)}.'
        )
    table = per_codeword("beams", {brief(key): given[key] for key in given.keys()}, layout)  # noqa: SIM118
    if missing := [name for name in names if name not in table]:
        raise InputError(f'beams: none is given for {", ".join(missing)}. Give a vector, or "mrt".')
    return [_beam(layout, k, table[name], problems) for k, name in enumerate(names)]


def _beam(layout: Layout, codeword: int, given: Any, problems: int) -> str | Complexes:
    """A name, or antennas by columns, under a leading axis if there are many."""
    key, antennas = (
        f"beams.{layout.codeword_names[codeword]}",
        layout.antennas[layout.senders[codeword]],
    )
    try:
        if is_beam_name(given):
            return beam_name(given)
        array = np.asarray(given)
        array = np.array(read_vector(given)) if array.dtype.kind in "OSU" else array
        # Real lists of pairs are [real, imaginary], as in a problem file or a result's JSON.
        listed = isinstance(given, list | tuple) and array.dtype.kind != "c" and array.ndim > 1
        pairs = listed and len(array) == antennas and array.shape[-1] == 2
        array = array.astype(complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {error}") from None
    if problems > 1 and (len(array) == problems if pairs else array.shape == (antennas, problems)):
        raise InputError(
            f"{key}: it could be one beam matrix, or a beam for each problem. Give an array with "
            "the shape (problems, antennas, columns), where `problems` may be 1."
        )
    if pairs:
        array = array @ [1, 1j]
    elif array.ndim == 2 and array.shape[1] == antennas != array.shape[0]:
        array = array[:, :, None]
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    if array.ndim > 3 or not (array.size and np.isfinite(array).all()):
        raise InputError(f"{key}: give finite numbers, with a row for each antenna.")
    sender = layout.transmitters[layout.senders[codeword]] * (len(layout.transmitters) > 1)
    check_length(key, range(array.shape[-2]), antennas, sender)
    return array
