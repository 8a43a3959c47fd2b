"""The paper's set-up, and what has to be assumed where it is silent."""

from dataclasses import dataclass

from noma_cvx.system.declaration.system import System

READINGS = {"stated": 0, "gain_20db": 20}  # antenna gain in dB
READING_TITLES = {"stated": "Stated set-up", "gain_20db": "With 20 dB of antenna gain"}
WEAK_ALPHAS = {"3a": 1e-2, "3b": 1e-1}
CASES = {  # (c_iA, c_iB, c_jA, c_jB)
    "I": (0.2, 0.8, 0.8, 0.2),
    "II": (0.8, 0.8, 0.2, 0.2),
    "III": (0.2, 0.2, 0.8, 0.8),
    "IV": (0.8, 0.2, 0.2, 0.8),
}
ASSUMPTIONS = (
    "The paper gives no carrier frequency and no antenna gain. The stated reading takes 2 GHz "
    "and 0 dB. The second reading adds 20 dB, and changes nothing else.",
    "Users are uniform in their discs from 10 m outwards, with Rayleigh fading and no shadowing.",
    "The paper's text gives no axis ranges: R_i runs from 0.2 to 2 km, R_j from 1 to 3 km, "
    "and the power from 16 to 56 dBm.",
    "Under Rayleigh fading the mean time is infinite, so the figures show medians, with 95% "
    "confidence bands. A claim about averages is tested as the paper made it, on means of 100 "
    "draws: the table gives the median over many such experiments, and the range of 90% of them.",
    "The rate regions use the paper's power sets and leave each user's split among its parts free. "
    "The delivery times use the paper's orders under the rule on rates.",
)


@dataclass(frozen=True)
class Sweep:
    """One Monte Carlo experiment of the paper."""

    key: str
    values: tuple[float | str, ...]
    near: bool = False  # discs of 0.4 and 0.6 km


_SHARES = tuple(k / 10 for k in range(11))
SWEEPS = {
    "R_i": Sweep("users.i.disc", tuple(f"{r} km" for r in (0.2, 0.5, 0.75, 1, 1.25, 1.5, 2))),
    "R_j": Sweep("users.j.disc", tuple(f"{r} km" for r in (1, 1.5, 2, 2.5, 3))),
    "c_iA": Sweep("users.i.cache.A", _SHARES, near=True),
    "c_iB": Sweep("users.i.cache.B", _SHARES, near=True),
    "power": Sweep("power", tuple(f"{p} dBm" for p in range(16, 57, 5))),
}


def cell(gain: float, *, near: bool = False) -> System:
    """The random channels of the paper's Figs. 4 to 6."""
    inner, outer = (400, 600) if near else (1000, 2000)
    return _system("I", {"disc": inner}, {"disc": outer}).replace({"channel.gain": gain})


def fixed(case: str, weak_alpha: float) -> System:
    """The fixed channels of its Fig. 3."""
    return _system(case, {"alpha": 1e-3}, {"alpha": weak_alpha})


def _system(case: str, channel_i: dict[str, float], channel_j: dict[str, float]) -> System:
    i_a, i_b, j_a, j_b = CASES[case]
    return System(
        power="36 dBm",
        bandwidth="5 MHz",
        noise_density="-172.6 dBm/Hz",
        files={"A": "500 MB", "B": "500 MB"},
        users={
            "i": {"wants": "A", "cache": {"A": i_a, "B": i_b}, **channel_i},
            "j": {"wants": "B", "cache": {"A": j_a, "B": j_b}, **channel_j},
        },
    )
