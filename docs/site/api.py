"""What the API reference describes, and the directives that have mkdocstrings render it."""

import dataclasses
import inspect
import json
import re
import typing
from collections.abc import Mapping

import noma_cvx as nc

ENTRY = re.compile(r"^\| `([\w.]+)` \|", re.M)  # a row of a table under docs/reference/api


def public_names():
    """Everything public, by the name that the reference gives it."""
    names = {f"nc.{name}": getattr(nc, name) for name in nc.__all__}
    names |= {f"nc.paper.{name}": getattr(nc.paper, name) for name in nc.paper.__all__}
    # The classes of results are found through the annotations, so that no page names a module.
    functions = filter(inspect.isfunction, names.values())
    hints = [inspect.signature(function).return_annotation for function in functions]
    # The problem file describes the fields of a system, and the base of the results is internal.
    seen = {nc.System, *nc.Result.__mro__[1:]}
    while hints:
        hint = hints.pop()
        hints += typing.get_args(hint)
        kind = typing.get_origin(hint) or hint
        if inspect.isclass(kind) and is_ours(kind) and kind not in seen:
            seen.add(kind)
            if kind not in names.values() and not issubclass(kind, Mapping):
                names[kind.__name__] = kind
            if dataclasses.is_dataclass(kind):
                hints += [t for key, t in typing.get_type_hints(kind).items() if key[0] != "_"]
    return names


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("noma_cvx.")


def import_path(name, thing):
    """Where mkdocstrings finds it."""
    if name.startswith("nc."):
        return "noma_cvx" + name.removeprefix("nc")
    return f"{thing.__module__}.{name}"


def methods(kind):
    """Its methods and properties, less those that every result has, which only `Result` shows."""
    found = []
    for key, member in inspect.getmembers(kind):
        code = getattr(member, "fget", member)
        is_public = key == "__call__" or key[0] != "_"
        is_shared = kind is not nc.Result and member is getattr(nc.Result, key, None)
        if is_public and inspect.isroutine(code) and is_ours(code) and not is_shared:
            found.append(key)
    return found


def directive(name, thing):
    """The Markdown that shows its docstring."""
    members = methods(thing) if inspect.isclass(thing) else []
    options = {
        # Inspection gives a constant or a field's default the docstring of its type, such as str.
        "members": members,
        "inherited_members": members,
        "show_docstring_description": callable(thing) or inspect.ismodule(thing),
        # For most classes that are only returned, the signature is the only list of their fields.
        "show_signature_annotations": not name.startswith("nc."),
    }
    return f"\n::: {import_path(name, thing)}\n    options: {json.dumps(options)}\n"
