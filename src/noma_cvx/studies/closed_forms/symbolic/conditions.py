"""The formulas that need no solving: the limits on the powers, the time, and outage."""

from collections.abc import Sequence

from noma_cvx.errors import InputError
from noma_cvx.modelling.notation import grouped
from noma_cvx.studies.closed_forms.symbolic.symbols import Symbols
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.order import Order, label, linear_of
from noma_cvx.system.rule.rows import Row

Cap = tuple[str, str]  # what is used, and the most that is allowed


def budget_caps(symbols: Symbols) -> list[Cap]:
    """One for each transmitter that sends something."""
    spent = (
        (" + ".join(p for c, p in symbols.powers.items() if symbols.sender[c] == t), budget)
        for t, budget in enumerate(symbols.budgets)
    )
    return [cap for cap in spent if cap[0]]


def own_caps(symbols: Symbols, order: Order) -> list[Cap]:
    """The order's constraints. An upper limit leaves the least powers as they are.

    The powers stand alone on their side, where an alpha would swallow a small one in rounding.
    """
    names = {ALPHA + user: link for (user, _), link in symbols.links.items()} | symbols.powers

    def term(name: str, factor: float) -> str:
        if not name:
            return repr(factor)
        return names[name] if factor == 1 else f"{factor!r}*{names[name]}"

    def written(side: Sequence[tuple[str, float]]) -> str:
        return " + ".join(term(*each) for each in side) or "0"

    caps = []
    for constraint in linear_of(order):
        larger, smaller = constraint.sides()
        if any(name in symbols.powers for name, _ in larger):
            raise InputError(
                f"orders: {label(order)} has the constraint {constraint}, which can force a power "
                "above what the SINRs need. Closed forms take only upper limits on the powers. "
                "Remove it, or use 'paper' in place of 'regions'."
            )
        used = [each for each in smaller if each[0] in symbols.powers]
        taken = [term(*each) for each in smaller if each not in used] if used else []
        caps.append((written(used or smaller), " - ".join([written(larger), *taken])))
    return caps


def time_equation(caps: Sequence[Cap]) -> str:
    """The delivery is fastest where the first of the limits is reached."""
    if len(caps) == 1:
        return "{} == {}".format(*caps[0])
    gaps = (f"{used} - ({most})" if " " in most else f"{used} - {most}" for used, most in caps)
    return f"Max({', '.join(gaps)}) == 0"


def outage_formulas(symbols: Symbols, rows: Sequence[Row]) -> tuple[str | None, tuple[str, ...]]:
    """For one user's rows: the least SNR at full power, and what must hold besides.

    A user who hears several transmitters has no one threshold, so its rows are the conditions.
    """
    user = rows[0].user
    heard = {c for row in rows for c in (*row.signal, *dict(symbols.interferers(row)))}
    senders = {symbols.sender[codeword] for codeword in heard}

    def received(codeword: str, *residual: str) -> str:
        link = [str(symbols.link(user, codeword))] * (len(senders) > 1)
        return "*".join([*residual, *link, symbols.powers[codeword]])

    needs, conditions = [], []
    for row in rows:
        gamma, signal = symbols.gamma(row), [received(codeword) for codeword in row.signal]
        noise = [received(codeword, *residual) for codeword, residual in symbols.interferers(row)]
        total = " + ".join(signal)
        if len(senders) > 1:
            conditions.append(f"{total} >= {gamma}" + f"*{grouped(['1', *noise])}" * bool(noise))
        elif noise:
            needs.append(f"{gamma}/({total} - {gamma}*{grouped(noise)})")
            conditions.append(f"{total} > {gamma}*{grouped(noise)}")
        else:
            needs.append(f"{gamma}/{grouped(signal)}")
            conditions.append(f"{total} > 0")
    if not needs:
        return None, tuple(conditions)
    largest = needs[0] if len(needs) == 1 else f"Max({', '.join(needs)})"
    return f"{symbols.budgets[senders.pop()]}*{largest}", tuple(conditions)
