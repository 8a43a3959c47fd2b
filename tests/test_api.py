"""The names, arguments, result fields and flags that the manual documents. Programs rely on them.

After an addition, record it with `python tests/test_api.py`, which refuses to drop a line.
"""

import inspect
import json
import re
import typing
from pathlib import Path

import typer

import noma_cvx as nc
from noma_cvx.cli.main import app

ROOT = Path(__file__).parents[1]
PINNED = ROOT / "tests/data/api.json"
MANUAL = {ROOT / "README.md", *ROOT.glob("docs/**/*.md")} - {ROOT / "docs/architecture.md"}
EXPORTED = {name: getattr(nc, name) for name in nc.__all__}
EXPORTED |= {f"paper.{name}": getattr(nc.paper, name) for name in nc.paper.__all__}


def words_in_code(text):
    """Those of its code spans and blocks, and the names that head a docstring's entries."""
    code = re.findall(r"```.*?```|`[^`]+`|^\w+ : |^>>> [^\n]*", text, re.S | re.M)
    return set(re.findall(r"\w+", " ".join(code)))


def docstring(thing):
    return inspect.getdoc(thing) or ""


# The reference shows the docstrings, so they are part of the manual.
PAGES = [*(page.read_text("utf-8") for page in MANUAL), *map(docstring, EXPORTED.values())]
WORDS = set().union(*map(words_in_code, PAGES))
ENTRIES = set(re.findall(r"^\| `(?:nc\.)?(\w+)` \|", "\n".join(PAGES), re.M))


def ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("noma_cvx.")


def classes_in(hint):
    origin = typing.get_origin(hint) or hint
    return [origin] * ours(origin) + [c for arg in typing.get_args(hint) for c in classes_in(arg)]


def signature_lines(name, function):
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if p.kind == p.KEYWORD_ONLY else f"{p.kind.description} {position}"
        default = "" if p.default is p.empty else f" = {p.default!r}"
        if p.name != "self":
            yield f"{name}({p.name}{default}): {place}"


def python_lines(documented_only):
    waiting, seen = [thing for thing in EXPORTED.values() if ours(thing)], set()
    for name, thing in EXPORTED.items():
        yield name
        if inspect.isfunction(thing) or thing in (nc.System, nc.Order, nc.Probe):
            yield from signature_lines(name, thing)
        if inspect.isfunction(thing):
            waiting += classes_in(inspect.signature(thing).return_annotation)
    while waiting:
        if (kind := waiting.pop()) in seen or issubclass(kind, BaseException):
            continue
        seen.add(kind)
        fields = {} if hasattr(kind, "model_fields") else typing.get_type_hints(kind)
        public = [n for n in {*fields, *dir(kind)} if not n.startswith("_")]
        if hasattr(kind, "model_fields"):
            public = list(kind.model_fields)  # the keys of a problem file
        elif issubclass(kind, tuple):
            public = list(kind._fields)
        if documented_only:
            is_listed = kind.__name__ in ENTRIES or hasattr(kind, "model_fields")
            public = (WORDS | words_in_code(docstring(kind))) & set(public if is_listed else ())
        for name in public:
            yield f"{kind.__name__}.{name}"
            waiting += classes_in(fields.get(name))
            member = getattr(kind, name, None) if name not in fields else None
            if inspect.isfunction(member) and member.__module__.startswith("noma_cvx."):
                yield from signature_lines(f"{kind.__name__}.{name}", member)


def command_lines():
    for name, command in typer.main.get_command(app).commands.items():
        for position, p in enumerate(command.params):
            for flag in p.opts:
                what = flag if flag.startswith("-") else f"argument {position}"
                yield f"noma-cvx {name} {what}" + ("" if p.required else f" = {p.default!r}")


def current(*, documented_only):
    return {*python_lines(documented_only), *command_lines()}


def test_nothing_documented_has_changed_or_gone():
    now = current(documented_only=False)  # to drop a name from the manual does not release it
    now |= {re.sub(r" = .*\): ", "): ", line) for line in now}  # an argument may gain a default
    assert not set(json.loads(PINNED.read_text())) - now


def test_every_documented_addition_is_recorded():
    assert not current(documented_only=True) - set(json.loads(PINNED.read_text()))


def test_a_field_that_the_manual_does_not_show_may_change():
    internal = current(documented_only=False) - current(documented_only=True)
    assert "Order.get" in internal
    assert not {"Result.capacity_gap", "User.alpha", "Outage.oma_system", "Results.wins"} & internal


def test_every_export_has_a_docstring_and_the_versions_agree():
    from importlib.metadata import version

    assert all(inspect.getdoc(getattr(nc, name)) for name in nc.__all__)
    assert nc.__version__ == version("noma-cvx")


if __name__ == "__main__":
    test_nothing_documented_has_changed_or_gone()
    lines = sorted({*json.loads(PINNED.read_text()), *current(documented_only=True)})
    PINNED.write_text(json.dumps(lines, indent=0) + "\n")
