"""Where a user is not in outage, at given powers: its rows, solved for the channel."""

from collections.abc import Sequence

from noma_cvx.modelling.notation import grouped
from noma_cvx.studies.closed_forms.symbolic.symbols import Symbols
from noma_cvx.system.rule.rows import Row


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
