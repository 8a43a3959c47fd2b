"""The names by which a formula, ours or a user's, refers to the numbers of a system."""

import re
from collections import Counter
from collections.abc import Iterable

from noma_cvx.channels.gains import edge_gains
from noma_cvx.errors import InputError
from noma_cvx.system.declaration.system import System, layout_of


def argument(*words: str) -> str:
    """The name of a formula's argument, with what Python forbids in one replaced."""
    return re.sub(r"\W|^(?=\d)", "_", "_".join(words))


def require_distinct(names: Iterable[str]) -> None:
    """Names that differ only in punctuation become one argument."""
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"system: two of its numbers would share the name {name} in a formula. "
                "Rename the user, file or transmitter."
            )


class InputNames:
    """With one transmitter a link is an alpha. With several it is gain over noise, if not zero."""

    def __init__(self, system: System) -> None:
        layout, strength = layout_of(system), edge_gains(system)
        if not layout.parts:
            raise InputError(
                "system: its users hold all that they want. Give one that sends a part."
            )
        self.single = single = len(layout.transmitters) == 1
        self.budgets = ["power"] if single else [argument("power", t) for t in layout.transmitters]
        self.links = {
            (user, t): argument("alpha", user) if single else argument("gain", user, sender)
            for u, user in enumerate(layout.users)
            for t, sender in enumerate(layout.transmitters)
            if single or strength[u, t]
        }
        self.sizes = {name: argument(name) for name in layout.part_names}
        self.rates = {name: argument("r", name) for name in layout.part_names}
        self.powers = {name: argument("p", name) for name in layout.codeword_names}
