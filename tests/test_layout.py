"""What the layer contract cannot see: cycles within a layer, and names that collide."""

import ast
from collections import Counter
from graphlib import TopologicalSorter

from known import ROOT

import noma_cvx as nc

SOURCE = ROOT / "src"
FILES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        for name in node.names if isinstance(node, ast.ImportFrom) else ():
            yield full if (full := f"{node.module}.{name.name}") in FILES else node.module


def test_no_module_imports_itself_by_any_route():
    graph = {name: set(imports_of(path)) & set(FILES) for name, path in FILES.items()}
    graph["noma_cvx"] = set()  # its imports are for type checkers, and its names load lazily
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_every_module_has_a_name_of_its_own():
    names = Counter(path.stem for path in FILES.values())
    assert [name for name, count in names.items() if count > 1] == ["__init__"]
    # Importing such a module would replace the function.
    assert {name.rpartition(".")[2] for name in FILES} & set(nc.__all__) == {"paper"}
