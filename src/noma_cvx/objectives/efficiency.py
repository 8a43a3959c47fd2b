"""The most bits for each joule."""

from dataclasses import replace

from noma_cvx.errors import InputError
from noma_cvx.objectives.objective import Objective
from noma_cvx.system.declaration.system import System
from noma_cvx.system.rule.demands import FreeRates, part_weights, priced
from noma_cvx.system.rule.rate_program import Goal


class Efficiency(Objective):
    """The weighted sum rate over all the power that is drawn."""

    name, title, unit, sense = "efficiency", "Energy efficiency", "bit/J", "max"
    reads, takes_split = "prices", True

    def demand(self, system: System) -> FreeRates:
        """Both sides of the ratio are scaled by the amplifier's efficiency, so a watt costs one."""
        prices = part_weights(system, shared=False) * system.bandwidth * system.amplifier_efficiency
        rates = priced(system, Goal.RATIO, prices, free=self.splits_freely)
        if len(prices) and not (system.circuit_power or rates.min_rates.any()):
            raise InputError(
                "circuit_power: with none, and no minimum rate, the efficiency only rises as the "
                "power falls. Its supremum lies at zero power, or at the least that a constraint "
                'allows. Add circuit_power = "100 mW", or a [min_rates] table.'
            )
        circuit = system.circuit_power * system.amplifier_efficiency
        return replace(rates, program=replace(rates.program, circuit=circuit))
