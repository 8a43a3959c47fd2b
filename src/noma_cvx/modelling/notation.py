"""The constraint rows as formulas for people."""

from collections.abc import Sequence

from noma_cvx.support.display import latex_number, latex_text
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.linear import Linear
from noma_cvx.system.rule.rows import Row

_LETTERS = {
    "alpha": r"\alpha",
    "gamma": r"\gamma",
    "sigma2": r"\sigma^2",
    "h": r"\mathbf{h}",
    "Q": r"\mathbf{Q}",
}


def subscripted(letter: str, *names: str) -> str:
    """A symbol in LaTeX, with users' names as its index."""
    index = ",".join(rf"\text{{{latex_text(name)}}}" for name in names)
    return _LETTERS.get(letter, letter) + f"_{{{index}}}"


class Notation:
    """The same formulas, as plain text or as LaTeX."""

    def __init__(self, layout: Layout, *, latex: bool) -> None:
        self._layout, self._latex = layout, latex
        self._sender = {codeword.name: codeword.transmitter for codeword in layout.codewords}
        self._single = len(layout.transmitters) == 1
        self._vectors = layout.has_antennas
        self._at_most = r" &\le " if latex else " <= "

    def _symbol(self, letter: str, *names: str) -> str:
        if not self._latex:
            return f"{letter}[{', '.join(names)}]" if len(names) > 1 else f"{letter}_{names[0]}"
        return subscripted(letter, *names)

    def _number(self, value: float) -> str:
        return latex_number(value, 12) if self._latex else f"{value:.12g}"

    def _times(self, factor: float, symbol: str) -> str:
        return symbol if factor == 1 else f"{self._number(factor)} {symbol}"

    def _heard(self, user: str, codeword: str, share: float = 1.0) -> str:
        if self._vectors:
            h = self._symbol("h", user, *[self._sender[codeword]] * (not self._single))
            adjoint = r"^{\mathsf{H}}" if self._latex else "^H"
            return self._times(share, f"{h}{adjoint} {self._symbol('Q', codeword)} {h}")
        gain = "" if self._single else self._symbol("g", user, self._sender[codeword]) + " "
        return self._times(share, gain + self._symbol("p", codeword))

    def _power(self, codeword: str) -> str:
        if not self._vectors:
            return self._symbol("p", codeword)
        return (r"\operatorname{tr}" if self._latex else "tr") + f"({self._symbol('Q', codeword)})"

    def _noise(self, user: str) -> str:
        if self._vectors:
            return self._symbol("sigma2", user)
        return self._symbol("alpha", user) if self._single else "1"

    def _terms(self, row: Row) -> tuple[list[str], list[str], str, str]:
        return (
            [self._heard(row.user, name) for name in row.signal],
            [self._heard(row.user, name, share) for name, share in row.noise],
            self._noise(row.user),
            " + ".join(self._symbol("r", part) for part in row.parts),
        )

    def bound(self, row: Row) -> str:
        signal, noise, quiet, rate = self._terms(row)
        if self._latex:
            sinr = rf"\frac{{{' + '.join(signal)}}}{{{' + '.join([*noise, quiet])}}}"
            return rf"{rate}{self._at_most}C\left({sinr}\right)"
        return f"{rate}{self._at_most}C({grouped(signal)} / {grouped([*noise, quiet])})"

    def linear(self, row: Row) -> str:
        signal, noise, quiet, rate = self._terms(row)
        threshold = f"(2^{grouped(rate.split(' + '))} - 1)"
        harm = f" - {threshold} {grouped(noise)}" if noise else ""
        return f"{' + '.join(signal)}{harm} >= {threshold}" + ("" if quiet == "1" else f" {quiet}")

    def own(self, constraint: Linear) -> str:
        def term(name: str, factor: float) -> str:
            if not name:
                return self._number(factor)
            if name in self._sender:
                return self._times(factor, self._power(name))
            return self._times(factor, self._symbol("alpha", name[len(ALPHA) :]))

        sides = (" + ".join(term(*each) for each in side) or "0" for side in constraint.sides())
        return self._at_most.join(reversed(list(sides)))

    def pieces(self, whole: str) -> str:
        """That a part's rate is the sum of its pieces', or each piece's fixed share of it."""
        own = [part for part in self._layout.parts if part.whole == whole]
        rate, equals = self._symbol("r", whole), " &= " if self._latex else " = "
        if own[0].free:
            return rate + equals + " + ".join(self._symbol("r", part.name) for part in own)
        total = sum(part.bits for part in own)
        shares = ", ".join(self._times(part.bits / total, rate) for part in own)
        return f"({', '.join(self._symbol('r', part.name) for part in own)}){equals}({shares})"

    def cone(self) -> str:
        """That every covariance is positive semidefinite."""
        every = ", ".join(self._symbol("Q", codeword) for codeword in self._sender)
        return every + (r" &\succeq 0" if self._latex else " are positive semidefinite")

    def budget(self, transmitter: str) -> str:
        sent = (self._power(c) for c, sender in self._sender.items() if sender == transmitter)
        budget = "P" if self._single else self._symbol("P", transmitter)
        return f"{' + '.join(sent) or '0'}{self._at_most}{budget}"


def grouped(terms: Sequence[str]) -> str:
    """A sum that can stand in a product."""
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"
