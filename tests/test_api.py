"""The public names, signatures, result fields and flags. Programs rely on every one.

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

PINNED = Path(__file__).parent / "data" / "api.json"


def ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("noma_cvx.")


def classes_in(hint):
    origin = typing.get_origin(hint) or hint
    return [origin] * ours(origin) + [c for arg in typing.get_args(hint) for c in classes_in(arg)]


def signature_lines(name, function):
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if p.kind == p.KEYWORD_ONLY else f"{p.kind.description} {position}"
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name}({p.name}{default}): {place}"


def python_lines():
    exported = {name: getattr(nc, name) for name in nc.__all__}
    exported |= {f"paper.{name}": getattr(nc.paper, name) for name in nc.paper.__all__}
    waiting, seen = [thing for thing in exported.values() if ours(thing)], set()
    for name, thing in exported.items():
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


def current():
    return sorted({*python_lines(), *command_lines()})


def test_nothing_public_has_changed_or_gone():
    now = set(current())
    now |= {re.sub(r" = .*\): ", "): ", line) for line in now}  # an argument may gain a default
    assert not set(json.loads(PINNED.read_text())) - now


def test_every_addition_is_recorded():
    assert not set(current()) - set(json.loads(PINNED.read_text()))


def test_every_export_has_a_docstring_and_the_versions_agree():
    from importlib.metadata import version

    assert all(inspect.getdoc(getattr(nc, name)) for name in nc.__all__)
    assert nc.__version__ == version("noma-cvx")


if __name__ == "__main__":
    test_nothing_public_has_changed_or_gone()
    lines = sorted({*json.loads(PINNED.read_text()), *current()})  # a released line stays
    PINNED.write_text(json.dumps(lines, indent=0) + "\n")
