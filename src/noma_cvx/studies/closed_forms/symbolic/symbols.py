"""The rows of an order in symbols, and how LaTeX writes each symbol."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.modelling.inputs import InputNames, argument, require_distinct
from noma_cvx.modelling.notation import grouped, subscripted
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.law import THRESHOLD_CODE
from noma_cvx.system.rule.rows import Row, derive

Monomial = frozenset[tuple[str, int]]  # symbols and their exponents

# Rows hold shares as numbers, so each residual goes through the rule as a number that marks it.
_RESIDUALS = {0.25: "sic_residual", 0.5: "cic_residual"}


class Symbols(InputNames):
    """The inputs' names, a γ for each set of parts that a row needs, and any residual in use."""

    def __init__(self, system: System, orders: Sequence[Order]) -> None:
        super().__init__(system)
        self.layout = layout = layout_of(system)
        # A residual of one, as in SDMA, says that nothing is cancelled.
        marks: dict[str, Any] = {n: x for x, n in _RESIDUALS.items() if 0 < getattr(layout, n) < 1}
        self.residuals = tuple(marks)
        self._marked = replace(layout, **marks)
        self.sender = dict(zip(layout.codeword_names, layout.senders.tolist(), strict=True))
        place = {name: k for k, name in enumerate(layout.part_names)}
        rows = [row for order in orders for row in self.rows(order)]
        sets = {tuple(sorted(row.parts, key=place.__getitem__)) for row in rows}
        ranked = sorted(sets, key=lambda parts: (len(parts), [place[part] for part in parts]))
        self.gammas = {argument("gamma", *parts): parts for parts in ranked}
        self._gamma_of = {frozenset(parts): name for name, parts in self.gammas.items()}
        named = (self.links, self.sizes, self.rates, self.powers)
        require_distinct(
            [*self.budgets, *self.residuals, "bandwidth", "time", "Delta"]
            + [argument("gamma", *parts) for parts in ranked]
            + [name for names in named for name in names.values()]
        )
        for row in rows:
            for codeword in row.signal:
                if self.link(row.user, codeword) is None:
                    sender = layout.transmitters[self.sender[codeword]]
                    raise InputError(
                        f"users.{row.user}: it decodes {codeword} but does not hear {sender}. "
                        "Give that link a gain, or change the order."
                    )

    def rows(self, order: Order) -> list[Row]:
        """The rows of a bound order, with marks for the residuals."""
        return derive(order, self._marked)

    def gamma(self, row: Row) -> str:
        """The SINR that the row needs."""
        return self._gamma_of[frozenset(row.parts)]

    def link(self, user: str, codeword: str) -> str | None:
        """The link on which the user hears the codeword, if it does."""
        return self.links.get((user, self.sender[codeword]))

    def interferers(self, row: Row) -> list[tuple[str, tuple[str, ...]]]:
        """Each codeword that disturbs the row, with the residual that scales it, if any."""
        heard = ((name, share) for name, share in row.noise if self.link(row.user, name))
        return [(name, (_RESIDUALS[x],) if x in _RESIDUALS else ()) for name, x in heard]

    def disturbance(self, row: Row) -> dict[str | None, Monomial]:
        """What a single step's power must exceed γ times: a factor of each power, and the noise."""
        own = self.link(row.user, row.signal[0])
        assert own is not None
        terms: dict[str | None, Monomial] = {None: frozenset({(own, 1 if self.single else -1)})}
        for codeword, residual in self.interferers(row):
            other = self.link(row.user, codeword)
            ratio = [(str(other), 1), (own, -1)] * (other != own)
            terms[codeword] = frozenset([*ratio, *((name, 1) for name in residual)])
        return terms

    def latex(self) -> dict[str, str]:
        """Each symbol for a paper."""
        senders, single = self.layout.transmitters, self.single
        written = {
            "time": "T",
            "bandwidth": "W",
            "sic_residual": r"\varepsilon_{\mathrm{SIC}}",
            "cic_residual": r"\varepsilon_{\mathrm{CIC}}",
        }
        for budget, sender in zip(self.budgets, senders, strict=True):
            written[budget] = "P" if single else subscripted("P", sender)
        for (user, t), link in self.links.items():
            written[link] = (
                subscripted("alpha", user) if single else subscripted("g", user, senders[t])
            )
        for letter, names in (("L", self.sizes), ("r", self.rates), ("p", self.powers)):
            written |= {symbol: subscripted(letter, name) for name, symbol in names.items()}
        return written | {name: subscripted("gamma", *parts) for name, parts in self.gammas.items()}

    def definitions(self, *, by_time: bool = False) -> dict[str, str]:
        """Each γ from the rates, or from the sizes and the delivery time."""
        names = self.sizes if by_time else self.rates
        totals = {g: grouped([names[part] for part in parts]) for g, parts in self.gammas.items()}
        form = THRESHOLD_CODE.format("({}/(bandwidth*time))") if by_time else THRESHOLD_CODE
        return {gamma: form.format(total) for gamma, total in totals.items()}
