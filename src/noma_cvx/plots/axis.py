"""A swept key as an axis: its plain name, its unit, and where its values lie."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axis import Axis as Ruler
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError
from noma_cvx.plots.style import as_text
from noma_cvx.support.display import cell
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration import units

_RATE = "bit/s/Hz"
_NAMED = "names"  # the unit of values that are no numbers
# A key, with * for each of the user's own names -> its name, its kind of quantity, and the unit of
# a bare number.
_NAMES: dict[str, tuple[str, units.Kind | None, str]] = {
    "power": ("Transmit power", units.POWER, "W"),
    "snr": ("Mean SNR", units.RATIO, ""),
    "snr_db": ("Mean SNR", units.DECIBELS, "dB"),
    "antennas": ("Number of antennas", units.NUMBER, ""),
    "transmitters.*.antennas": ("Number of antennas at transmitter {}", units.NUMBER, ""),
    "bandwidth": ("Bandwidth", units.FREQUENCY, "Hz"),
    "noise_density": ("Noise density", units.DENSITY, "W/Hz"),
    "noise_figure": ("Noise figure", units.DECIBELS, "dB"),
    "sic_residual": ("SIC residual", units.SHARE, ""),
    "cic_residual": ("Cache cancellation residual", units.SHARE, ""),
    "csi_error": ("Channel estimation error", units.SHARE, ""),
    "users.*.csi_error": ("Channel estimation error of user {}", units.SHARE, ""),
    "distortion": ("Hardware distortion", units.SHARE, ""),
    "coding.gap": ("Gap to capacity", units.RATIO, ""),
    "coding.blocklength": ("Blocklength", units.NUMBER, "channel uses"),
    "coding.error": ("Block error probability", units.SHARE, ""),
    "mds_overhead": ("MDS overhead", units.NUMBER, ""),
    "circuit_power": ("Circuit power", units.CIRCUIT_POWER, "W"),
    "amplifier_efficiency": ("Amplifier efficiency", units.SHARE, ""),
    "splits.*.*": ("Share of piece {1} in {0}", units.PIECE, ""),
    "files.*": ("Size of file {}", units.SIZE, "bits"),
    "min_rates.*": ("Minimum rate of file {}", units.RATE, _RATE),
    "weights.*": ("Weight of file {}", units.NUMBER, ""),
    "powers.*": ("Power of codeword {}", units.GIVEN_POWER, "W"),
    "transmitters.*.power": ("Power of transmitter {}", units.POWER, "W"),
    "users.*.cache.*": ("Cached share of file {1} at user {0}", units.CACHE, ""),
    "users.*.cache_size": ("Cache size of user {}", units.CACHE_SIZE, "bits"),
    "users.*.popularity.*": ("Popularity of file {1} at user {0}", units.POPULARITY, ""),
    "users.*.popularity": ("Popularity at user {}", None, ""),
    "users.*.activity": ("Activity of user {}", units.SHARE, ""),
    "network.density": ("Density of base stations", units.STATIONS, "/km²"),
    "network.activity": ("Activity of the other stations", units.SHARE, ""),
    "network.power": ("Power of the other stations", units.POWER, "W"),
    "library.files": ("Number of files", units.NUMBER, ""),
    "library.size": ("Size of each file", units.SIZE, "bits"),
    "library.zipf": ("Zipf exponent", units.NUMBER, ""),
    "users.*.gain.*": ("Gain from transmitter {1} to user {0}", units.RATIO, ""),
    "users.*.alpha": ("Noise-to-gain ratio of user {}", units.POWER, "W"),
    "users.*.snr": ("SNR of user {}", units.RATIO, ""),
    "users.*.path_loss": ("Path loss of user {}", units.DECIBELS, "dB"),
    "users.*.distance": ("Distance of user {}", units.LENGTH, "m"),
    "users.*.disc": ("Disc radius of user {}", units.LENGTH, "m"),
    "users.*.noise": ("Noise power of user {}", units.POWER, "W"),
    "users.*.gain": ("Channel gain of user {}", units.RATIO, ""),
    "users.*.outage": ("Outage target of user {}", units.SHARE, ""),
    "users.*.wants": ("Request of user {}", None, ""),
    "channel.model": ("Path-loss model", None, ""),
    "channel.frequency": ("Carrier frequency", units.FREQUENCY, "Hz"),
    "channel.gain": ("Antenna gain", units.DECIBELS, "dB"),
    "channel.min_distance": ("Least distance", units.LENGTH, "m"),
    "channel.shadowing": ("Shadowing deviation", units.DECIBELS, "dB"),
    "channel.rician_k": ("Rician K-factor", units.RATIO, ""),
    "channel.nakagami_m": ("Nakagami m", units.NUMBER, ""),
    "channel.exponent": ("Path-loss exponent", units.NUMBER, ""),
    "channel.reference_distance": ("Reference distance", units.LENGTH, "m"),
    "channel.reference_loss": ("Reference loss", units.DECIBELS, "dB"),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """Each point's position. Values that are no numbers stand at 0, 1, ..., under their `names`."""

    label: str
    positions: Floats
    unit: str = ""
    names: Sequence[str] = ()

    @property
    def is_log(self) -> bool:
        """Whether the values span decades, and are more evenly spread on that scale."""
        values = np.unique(self.positions)
        if len(values) < 3 or not values[-1] > 20 * values[0] > 0:
            return False
        plain, logs = (np.diff(each) for each in (values, np.log(values)))
        return bool(logs.max() / logs.sum() < plain.max() / plain.sum())

    def place(self, ruler: Ruler, positions: ArrayLike) -> Floats:
        """Positions on Matplotlib's axis, where names join those that it already shows."""
        if not self.names:
            return np.asarray(positions, float)
        width = max(48 // len(self.names), 6)
        names = [as_text(textwrap.fill(name, width, break_long_words=False)) for name in self.names]
        ruler.update_units(names)
        return np.asarray(ruler.convert_units(names))[np.asarray(positions, int)]

    def mark(self, ruler: Ruler) -> None:
        """Give Matplotlib's axis its scale, its ticks and its label."""
        ruler.set_label_text(as_text(self.label))
        if self.names:
            self.place(ruler, self.positions)
        elif self.is_log:
            ruler.axes.set(**{f"{ruler.axis_name}scale": "log"})  # type: ignore[attr-defined]
            if np.ptp(np.log10(self.positions)) < 3:  # 0.1, 1 and 10 read better than powers
                ruler.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
            else:
                ruler.set_minor_locator(NullLocator())
        elif not self.unit and np.ptp(self.positions) > 1 and not (self.positions % 1).any():
            ruler.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def axis_for(keys: Sequence[str], points: Sequence[Mapping[str, Any]]) -> Axis:
    """The axis of keys that move together. It shows the first's values, as they were written."""
    values = [point[keys[0]] for point in points]
    name, kind, base = _named(keys[0])
    name = _shared_name([key for key in keys if [point[key] for point in points] == values]) or name
    try:
        numbers, written = zip(*(units.split(value, "") for value in values), strict=True)
        written = tuple(unit.removesuffix(units.EXACTLY) for unit in written)
        unit = written[0].replace("linear", "") or base
        if len(set(written)) > 1:
            if kind is None:
                raise InputError("the values have no common unit")
            # The first unit that is a plain multiple, so that 100 MB and 1 GB do not become bits.
            plain = next((u for u in written if not u.casefold().startswith("db")), "")
            numbers = tuple(kind.read(value) / kind.convert(1.0, plain) for value in values)
            unit = plain.replace("linear", "") or base
        unit = "% of budget" if unit == "%" and kind is units.GIVEN_POWER else unit
        return Axis(f"{name} ({unit})" if unit else name, np.array(numbers), unit)
    except InputError:
        texts = list(map(cell, values))
        names = list(dict.fromkeys(texts))
        return Axis(name, np.array([names.index(text) for text in texts], float), _NAMED, names)


def varies(keys: Sequence[str], points: Sequence[Mapping[str, Any]]) -> bool:
    """Whether any of the keys takes more than one value."""
    return any(point[key] != points[0][key] for point in points for key in keys)


def families_of(
    axes: Sequence[Sequence[str]], points: Sequence[Mapping[str, Any]]
) -> dict[str, list[int]]:
    """The points that share their values on these axes, under a legend's words for those values."""
    families: dict[str, list[int]] = {}
    varied = [key for keys in axes for key in keys if varies([key], points)]
    for k, point in enumerate(points):
        words = (_setting(key, point[key]) for key in varied if point[key] is not None)
        families.setdefault(", ".join(words), []).append(k)
    return families


def _setting(key: str, value: Any) -> str:
    name, _, base = _named(key)
    name = (
        name
        if name.startswith(("SNR", "SIC", "MDS", "Nakagami", "Rician", "Zipf"))
        else name[0].lower() + name[1:]
    )
    return f"{name} = {cell(value)} {base if isinstance(value, int | float) else ''}".strip()


def _named(key: str) -> tuple[str, units.Kind | None, str]:
    for pattern, (name, kind, base) in _NAMES.items():
        spelt = re.escape(pattern).replace(r"\*", "(.+)").replace("_", "[-_ ]")
        if found := re.fullmatch(spelt, key.strip(), re.IGNORECASE):
            return re.sub(r"(\w+) \*", r"each \1", name.format(*found.groups())), kind, base
    words = " ".join(re.split(r"[._]", key.removeprefix("channel.")))
    return words[:1].upper() + words[1:], None, ""


def _shared_name(keys: Sequence[str]) -> str:
    """One name for keys that take the same values: "SNR of user i and j"."""
    names = [_named(key)[0].split(" ") for key in keys]
    if len({tuple(words[:-1]) for words in names}) == 1:
        return " ".join([*names[0][:-1], " and ".join(words[-1] for words in names)])
    return " = ".join(map(" ".join, names))
