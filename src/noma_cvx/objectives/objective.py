"""What an objective is. It loads nothing heavy, because `--help` imports it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from noma_cvx.system.declaration.system import System
    from noma_cvx.system.rule.demands import Demand


@dataclass(frozen=True)
class Measure:
    """How to read an objective's values. A result carries it, and so needs no objective to open."""

    title: str
    unit: str
    sense: Literal["min", "max"]
    is_delivery: bool = False

    @property
    def heading(self) -> str:
        """For an axis or a column."""
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def scale(self) -> Literal["auto", "linear"]:
        """For an axis. A time or a power can span decades, and a rate is a logarithm already."""
        return "auto" if self.sense == "min" else "linear"


class Objective(ABC):
    """What to optimise. A subclass gives the first four attributes and `demand`."""

    name: str
    title: str
    unit: str
    sense: Literal["min", "max"]

    is_delivery = False  # its value is a duration, so it has an energy and can be late
    least = 0.0  # no value is below it, and statistics give it to an infeasible draw of a maximum
    suits_studies = True  # baselines and given powers can be scored by its demand
    # What states the demand, beside the sizes. Prices are weights that each part has in full.
    reads: Literal["min_rates", "weights", "prices"] | None = None

    usual_split = "sizes"  # how a file's rate divides among its cached parts
    takes_split = False  # whether `demand` follows `splits_freely`
    other_split: str | None = None  # where a user chose otherwise

    @abstractmethod
    def demand(self, system: "System") -> "Demand":
        """What to ask a search, on this system."""

    @property
    def splits_freely(self) -> bool:
        """Whether the search chooses how a rate divides, and not the sizes."""
        return (self.other_split or self.usual_split) == "free"

    @property
    def measure(self) -> Measure:
        """What a result keeps of it, beside its name."""
        return Measure(self.title, self.unit, self.sense, self.is_delivery)

    @property
    def worst(self) -> float:
        """What stands for the value of an infeasible problem."""
        return math.inf if self.sense == "min" else -math.inf
