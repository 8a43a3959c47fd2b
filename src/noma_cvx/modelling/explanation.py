"""What a problem's orders are, and the inequalities that each stands for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import compress

import tomli_w

from noma_cvx.channels.gains import design_gains
from noma_cvx.errors import InputError
from noma_cvx.io.files.records import Record
from noma_cvx.modelling.notation import Notation
from noma_cvx.support import limits
from noma_cvx.support.display import Table, latex_order, latex_text
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.consistency import has_sizes
from noma_cvx.system.declaration.system import System, carriers_of, layout_of, require_one_carrier
from noma_cvx.system.orders.carriers import one_carrier
from noma_cvx.system.orders.catalogue import admits, cache_case, has_two_user_form
from noma_cvx.system.orders.order import Order, label, linear_of
from noma_cvx.system.orders.sets import Orders, as_declared, order_set
from noma_cvx.system.rule.law import SHANNON
from noma_cvx.system.rule.rows import budget_labels, derive

_MOST_EXPLAINED = 200
_ON_CARRIERS = (
    "Each of the N carriers takes its own order, among the codewords that have power on it.\n"
    "Below is one, with each user's best channel. Its noise is 1/N of the band's, and it adds 1/N "
    "of its rates to the totals.\nThe carriers share the budgets, and keep to their limits."
)


@dataclass(frozen=True)
class Inequality:
    """One constraint of an order: as a bound on a rate, and as linear in the powers."""

    name: str
    text: str
    linear: str
    latex: str


@dataclass(frozen=True)
class ExplainedOrder:
    """An order with its constraints."""

    order: Order
    inequalities: tuple[Inequality, ...]


@dataclass(frozen=True)
class ExplainedPart:
    """A part that is sent."""

    bits: float | None  # None where the files have no sizes
    wanted_by: tuple[str, ...]
    known_by: tuple[str, ...]
    codeword: str


@dataclass(frozen=True)
class Explanation(Record):
    """The parts, the cache case and each order's inequalities. `print` it, or call `latex()`."""

    _kind = "explain"

    parts: Mapping[str, ExplainedPart]
    cache_case: str | None
    orders: tuple[ExplainedOrder, ...]
    message: str
    _law: str = SHANNON.formula(latex=True)

    def latex(self) -> str:
        """The inequalities as `align` environments, which need amsmath."""
        blocks = [f"With $C(x) = {self._law}$:"]
        for each in self.orders:
            title = latex_order(label(each.order))
            lines = (rf"  {q.latex} && \text{{{latex_text(q.name)}}}" for q in each.inequalities)
            body = " \\\\\n".join(lines)
            blocks.append(f"\\noindent Order {title}\n\\begin{{align}}\n{body}\n\\end{{align}}")
        return "\n\n".join(blocks) + "\n"

    def _latex(self) -> str:
        return self.latex()

    def _tables(self) -> list[Table]:
        parts = [
            (name, p.bits, ", ".join(p.wanted_by), ", ".join(p.known_by) or "nobody", p.codeword)
            for name, p in self.parts.items()
        ]
        tables = [Table("", ("Part", "Bits", "Wanted by", "Cached by", "Codeword"), parts)]
        tables.append(Table("", (), [(line,) for line in self.message.split("\n")]))
        for each in self.orders:
            rows = []
            for q in each.inequalities:
                rows += [(q.name, q.text), *([("", q.linear)] if q.linear != q.text else [])]
            tables.append(Table(f"Order {label(each.order)}", (), rows))
        return tables


@verb
def list_orders(system: System, orders: Orders = None) -> tuple[Order, ...]:
    """List the decoding orders in a set.

    A set of more than 20,000 orders is refused, though the solving functions can still search it.

    Returns
    -------
    tuple of Order
        The orders, in the system's own names and without steps for parts that are empty.

    Examples
    --------
    Each of two users may or may not decode the other's codeword first, which makes four orders.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> orders = nc.list_orders(system, "all")
    >>> len(orders), nc.Order(near="B -> A", far="B") in orders
    (4, True)
    """
    require_one_carrier(system, "`list_orders`", "Use `explain`, which shows those of one.")
    system, orders = as_declared(system, orders)
    chosen = order_set(system, orders)
    if chosen.listed is None:
        raise InputError(
            f"orders: {chosen.name!r} has {Decimal(chosen.count):.3g} members here, and at most "
            f"{limits.LISTED_ORDERS:,} are listed. It can be searched without a list."
        )
    rankings = [candidate.ranking for candidate in chosen.listed]
    if all(strong == weak for strong, weak in rankings):
        return tuple(candidate.order for candidate in chosen.listed)
    admitted = (c.order for c in compress(chosen.listed, admits(rankings, design_gains(system))))
    return tuple(sorted(dict.fromkeys(admitted), key=lambda order: order.name or ""))


@verb
def explain(system: System, orders: Orders = None) -> Explanation:
    """Derive the inequalities that each decoding order stands for.

    Where "all" or "joint" has more than 200 orders, they are only counted.

    Returns
    -------
    Explanation
        The `parts` that are sent, the paper's `cache_case`, and the `orders` with their
        inequalities. Print it to read them, or call its `latex()` for a paper.

    Examples
    --------
    There is one inequality for each decoding step, and one for the power budget.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> explanation = nc.explain(system, nc.Order(near="B -> A", far="B"))
    >>> [each.name for each in explanation.orders[0].inequalities[:3]]
    ['user near, step 1: B', 'user near, step 2: A', 'user far, step 1: B']
    >>> len(explanation.orders[0].inequalities)
    4
    """
    if carriers_of(system):
        if len(system.users) > limits.USERS:
            require_one_carrier(system, "`explain` with so many users", "Show a few of them.")
        one = explain(one_carrier(system), orders)
        return replace(one, cache_case=None, message=f"{_ON_CARRIERS}\n{one.message}")
    declared, (system, orders) = system, as_declared(system, orders)
    layout, notes, case = layout_of(system), [], None
    if has_two_user_form(system):
        strong = layout.users[int(design_gains(system)[:, 0].argmax())]
        case = cache_case(system, strong)
        notes.append(f"Cache case: Case {case} of the paper, with user {strong} as the stronger.")
    if system.splits and system.splits is not declared.splits:
        notes.append(f"'rsma' is short for these tables of a problem file:\n{_tables_of(system)}")
    if system.sic_residual > declared.sic_residual:
        notes.append("'sdma' cancels nothing, so it is written with sic_residual = 1.")
    if layout.is_estimated:
        notes.append(
            "Each channel is its estimate. A user's e is the gain of its error, in the unit in "
            "which it hears a watt."
        )
    if system.surface:
        notes.append("Each user's channel is the one that the surface's phases give it.")
    if layout.has_free_pieces:
        notes.append("The solver chooses the shares of free pieces. The table shows equal ones.")
    chosen = order_set(system, orders, _MOST_EXPLAINED)
    listed = () if chosen.listed is None else list_orders(system, orders)
    if chosen.listed is None:
        notes.append(
            f"The set {chosen.name!r} has {Decimal(chosen.count):.3g} "
            "orders, too many to print. Declare the one that you want to see."
        )
    else:
        notes.append(f"C(x) = {layout.law.formula(latex=False)}{layout.link.legend(layout)}")
    parts = {
        part.name: ExplainedPart(
            part.bits if has_sizes(system.files) else None,
            tuple(user for user in layout.users if user in part.wanted_by),
            tuple(user for user in layout.users if user in part.known_by),
            codeword.name,
        )
        for codeword in layout.signals
        for part in codeword.parts
    }
    explained = tuple(ExplainedOrder(order, _inequalities(order, system)) for order in listed)
    return Explanation(
        FrozenMap(parts), case, explained, "\n".join(notes), layout.law.formula(latex=True)
    )


def _tables_of(system: System) -> str:
    data, lines = system.to_dict(), []
    tables = {key: data.get(key, {}) for key in ("splits", "codewords")}
    tables["orders.rsma"] = data.get("orders", {}).get("rsma", {})
    for title, table in tables.items():
        lines += [f"[{title}]"] * bool(table)
        lines += [
            " ".join(tomli_w.dumps({k: v}).split()).replace(", ]", " ]") for k, v in table.items()
        ]
    return "\n".join(lines)


def _inequalities(order: Order, system: System) -> tuple[Inequality, ...]:
    layout = layout_of(system)
    text, latex = Notation(layout, latex=False), Notation(layout, latex=True)
    found = [
        Inequality(row.label, text.bound(row), text.linear(row), latex.bound(row))
        for row in derive(order, layout)
    ]
    for user in (user for user in layout.users if layout.is_impaired and order.steps[user]):
        added = text.impairment(user)
        found.append(Inequality(f"added noise of {user}", added, added, latex.impairment(user)))
    found += [
        Inequality("own constraint", text.own(own), text.own(own), latex.own(own))
        for own in linear_of(order)
    ]
    found += [
        Inequality(name, text.budget(sender), text.budget(sender), latex.budget(sender))
        for name, sender in zip(budget_labels(system), layout.transmitters, strict=True)
    ]
    found += [Inequality(name, q, q, latex.cones()[name]) for name, q in text.cones().items()]
    found += [
        Inequality(
            f"pieces of {whole}", text.pieces(whole), text.pieces(whole), latex.pieces(whole)
        )
        for whole in dict.fromkeys(part.whole for part in layout.parts if part.name != part.whole)
    ]
    return tuple(found)
