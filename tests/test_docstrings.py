"""Every public name describes its arguments and its result, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import noma_cvx as nc


def public():
    """The exported functions and classes, and the methods and properties that we gave those."""
    for prefix, module in (("", nc), ("paper.", nc.paper)):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing) or inspect.isclass(thing):
                yield prefix + name, thing
            for key, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                home = getattr(getattr(member, "fget", member), "__module__", None) or ""
                is_code = inspect.isroutine(member) or isinstance(member, property)
                if is_code and not key.startswith("_") and home.startswith("noma_cvx."):
                    yield f"{prefix}{name}.{key}", member


PUBLIC = dict(public())


def examples_of(thing):
    return doctest.DocTestParser().get_examples(inspect.getdoc(thing) or "")


def sections_of(thing):
    _, *rest = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(thing) or "", flags=re.M)
    return dict(zip(rest[::2], rest[1::2], strict=True))


def described(section):
    """The names that have a line of their own, with indented words below it."""
    heads = re.findall(r"^(\S[^:\n]*?)(?: :.*)?\n +\S", section, flags=re.M)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def faults(thing):
    """What its docstring lacks."""
    if not inspect.getdoc(thing):
        return ["no docstring"]
    if isinstance(thing, property):
        return []
    sections = sections_of(thing)
    found = [] if examples_of(thing) else ["no example"]
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return found
    signature = inspect.signature(thing)
    arguments = {name for name in signature.parameters if name != "self" and name[0] != "_"}
    entries = described(sections.get("Parameters", ""))
    found += [f"{name} is no argument" for name in sorted(entries - arguments)]
    if inspect.isclass(thing):  # the arguments of a result are its fields
        entries |= described(sections.get("Attributes", ""))
    elif signature.return_annotation not in (None, "None") and not sections.get("Returns"):
        found.append("no Returns section")
    return found + [f"{name} is not described" for name in sorted(arguments - entries)]


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_complete(name):
    assert not faults(PUBLIC[name])


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples_of(PUBLIC[name])])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "reproduce":  # drawing takes most of its time, and test_reproduce.py covers that
        for drawing in ("save_regions", "save_sweep"):
            monkeypatch.setattr(f"noma_cvx.paper.evaluation.figures.{drawing}", lambda *_: [])
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
    assert not any(example.options.get(doctest.SKIP) for example in test.examples)


def test_each_kind_of_gap_is_found():
    def verb(system, draws=1, *, seed=0, **options) -> float:
        """A summary that mentions `draws`.

        Parameters
        ----------
        system : System
            The problem.
        seed : int
        jobs : int
            An argument that has gone.
        """

    assert faults(verb) == [
        "no example",
        "jobs is no argument",
        "no Returns section",
        "draws is not described",
        "options is not described",
        "seed is not described",
    ]
    assert {"min_power", "paper.table_1", "System.replace", "Results.wins"} <= set(PUBLIC)
