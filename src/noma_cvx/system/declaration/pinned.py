"""An `snr` is the one at full power, so it pins a user's link whatever the budget is."""

import re
from collections.abc import Iterable

from noma_cvx.errors import InputError, brief
from noma_cvx.system.declaration.consistency import CHANNEL_KEYS
from noma_cvx.system.declaration.per_carrier import entries
from noma_cvx.system.declaration.schema import fold
from noma_cvx.system.declaration.system import System, budgets_of

_BUDGET = re.compile(r"power|transmitters\..+\.power")
_EVERY_CHANNEL = {"snr", "snr_db", "users"}


def refuse_pinned_budget(system: System, keys: Iterable[str]) -> None:
    """Refuse dotted keys that change a budget, and leave some user's `snr` as it is."""
    folded = {fold(key): key for key in keys}
    budget = next(filter(_BUDGET.fullmatch, folded), None)
    if budget is None or _EVERY_CHANNEL & folded.keys():
        return
    for name, user in system.users.items():
        sets = rf"users\.(\*|{re.escape(fold(name))})(\.({'|'.join(CHANNEL_KEYS)})(\..+)?)?"
        if user.snr and not any(re.fullmatch(sets, key) for key in folded):
            alpha = budgets_of(system)[0] / max(entries(user.snr))
            raise InputError(
                f"{brief(folded[budget])}: users.{name}.snr is the SNR at full power, so it would "
                "stay the same at every power. Vary the SNR instead, or give each user a channel "
                f"in place of its snr, such as alpha = {alpha:.6g} for {name}."
            )
