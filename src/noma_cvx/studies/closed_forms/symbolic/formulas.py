"""A formula is kept as text in Python's syntax. This reads it as numbers, SymPy or LaTeX.

Nothing goes to `eval`, so a saved result cannot run code, and a part may be called `S` or `in`.
"""

import ast
import itertools
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial, reduce
from typing import Any, TypeAlias

import numpy as np

from noma_cvx.support.display import latex_number

# A number, a symbol, or an operator followed by its operands.
Tree: TypeAlias = "float | str | tuple[Any, ...]"

_WORD = re.compile(r"(?P<kept>\d[\d.]*(?:e[-+]?\d+)?|Max\()|\w+")
_MARKS: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**",
    ast.Eq: "==", ast.GtE: ">=", ast.LtE: "<=", ast.Gt: ">", ast.Lt: "<",
}  # fmt: skip
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "**": operator.pow, "neg": operator.neg, ">": operator.gt, "<": operator.lt,
}  # fmt: skip
_TIE = 1e-13  # where two cases meet, rounding must not rule out both
_ON_ARRAYS = _ARITHMETIC | {
    "Max": lambda *terms: reduce(np.maximum, terms),
    ">=": lambda left, right: left >= right - _TIE * abs(right),
    "<=": lambda left, right: left <= right + _TIE * abs(right),
    "==": operator.sub,  # an equation's value is its residual
}
_RELATIONS = {"==": "=", ">=": r"\ge", "<=": r"\le", ">": ">", "<": "<"}
_WIDEST_FRACTION = 170  # points; a line can break at a slash, but not inside a fraction
_WIDEST_PRODUCT = 70  # points
_TOKEN = re.compile(r"\\[a-zA-Z]+|\\.|[^{}_^ $]")
_UNSEEN = (r"\*", r"\allowbreak", r"\big", r"\bigl", r"\bigr", r"\dfrac", r"\mathrm", r"\text")
_POINTS = dict.fromkeys(_UNSEEN, 0.0) | dict.fromkeys(["+", "-", *_RELATIONS.values()], 10.0)


@lru_cache(maxsize=8192)
def parse(text: str) -> Tree:
    """The formula's tree. It raises `ValueError` for anything but arithmetic."""
    names: list[str] = []

    def hide(word: re.Match[str]) -> str:
        names.append(word[0])
        return word["kept"] or f"v{len(names) - 1}"

    def read(node: ast.expr) -> Tree:
        match node:
            case ast.Constant(value=int(number) | float(number)):
                return number
            case ast.Name(id=hidden):
                return names[int(hidden[1:])]
            case ast.UnaryOp(op=ast.USub(), operand=inner):
                return "neg", read(inner)
            case ast.BinOp(left, mark, right) | ast.Compare(left, [mark], [right]):
                return _MARKS[type(mark)], read(left), read(right)
            case ast.Call(func=ast.Name(id="Max"), args=terms):
                return "Max", *map(read, terms)
        raise KeyError

    try:
        return read(ast.parse(_WORD.sub(hide, text), mode="eval").body)
    except (SyntaxError, KeyError):
        raise ValueError(f"{text[:60]!r} is not a formula") from None


def substitute(text: str, texts: Mapping[str, str]) -> str:
    """The formula with other formulas, in brackets, in place of some symbols."""
    return _WORD.sub(lambda word: f"({texts[word[0]]})" if word[0] in texts else word[0], text)


def value_of(text: str, values: Mapping[str, Any]) -> Any:
    """The formula at these NumPy numbers or arrays."""
    with np.errstate(all="ignore"):
        return _fold(parse(text), values.__getitem__, float, _ON_ARRAYS)


def as_sympy(text: str) -> Any:
    """Its symbols carry no assumptions, so that `subs` finds them by name."""
    import sympy

    def relation(mark: str, left: Any, right: Any) -> Any:
        return sympy.Rel(left, right, mark, evaluate=left.is_number and right.is_number)

    marks = _ARITHMETIC | {
        # To compare terms with symbols is slow, and settles nothing.
        "Max": lambda *terms: sympy.Max(*terms, evaluate=False),
        "==": lambda left, right: sympy.Eq(left, right, evaluate=False),
    }
    marks |= {mark: partial(relation, mark) for mark in (">=", "<=", ">", "<")}
    return _fold(parse(text), sympy.Symbol, sympy.sympify, marks)


def _fold(
    tree: Tree,
    symbol: Callable[[str], Any],
    number: Callable[[float], Any],
    marks: Mapping[str, Callable[..., Any]],
) -> Any:
    if isinstance(tree, tuple):
        return marks[tree[0]](*[_fold(each, symbol, number, marks) for each in tree[1:]])
    return symbol(tree) if isinstance(tree, str) else number(tree)


def as_latex(text: str, symbols: Mapping[str, str]) -> str:
    """The formula for inline mathematics, which may break across lines."""

    def write(tree: Tree, small: bool = False) -> str:
        if isinstance(tree, str):
            return symbols[tree]
        if not isinstance(tree, tuple):
            return latex_number(tree, 12)
        mark, first, last = tree[0], tree[1], tree[-1]
        if mark == "Max":
            terms = r",\allowbreak ".join(write(each) for each in tree[1:])
            return rf"\max\Bigl\{{{terms}\Bigr\}}"
        if mark == "neg":
            return "-" + bracketed(first, small, "+", "-")
        if mark == "**":
            return f"{bracketed(first, small, *_ARITHMETIC)}^{{{write(last, small=True)}}}"
        if mark == "*":
            left, right = (bracketed(each, small, "+", "-") for each in (first, last))
            breaks = left.endswith(")") or width_of(left + right.split("(")[0]) > _WIDEST_PRODUCT
            return left + r"\*" * (breaks and not small) + right  # prints × if the line ends there
        if mark == "/" and not small:
            top, bottom = write(first), write(last)
            if max(width_of(top), width_of(bottom)) <= _WIDEST_FRACTION:
                return rf"\dfrac{{{top}}}{{{bottom}}}"
        if mark == "/":
            # A break after the slash would make the whole next line look like the denominator.
            slash = "/" if small else r"\allowbreak\big/"
            return bracketed(first, small, "+", "-") + slash + bracketed(last, small, *"+-*/")
        right = bracketed(last, small, "+", "-") if mark == "-" else write(last, small)
        return f"{write(first, small)} {_RELATIONS.get(mark, mark)} {right}"

    def bracketed(tree: Tree, small: bool, *marks: str) -> str:
        inner = write(tree, small)
        if not (isinstance(tree, tuple) and tree[0] in marks):
            return inner
        return rf"\bigl({inner}\bigr)" if "(" in inner and not small else f"({inner})"

    return write(parse(text))


def width_of(latex: str) -> float:
    """About how many points it takes on one line of a table."""
    return sum(map(_POINTS.get, _TOKEN.findall(latex), itertools.repeat(4.4)))


def pieces_of(latex: str, width: float) -> list[str]:
    """A formula from `as_latex`, cut after a sign into pieces of about this width."""
    pieces, depth = [""], 0
    for word in re.split("(?<= [-+] )", latex):
        if not depth and width_of(pieces[-1]) > width:
            pieces.append("")
        pieces[-1] += word
        depth += len(re.findall(r"(?<!\\)\{", word)) - len(re.findall(r"(?<!\\)\}", word))
    return pieces
