"""What the layer contract cannot see: cycles within a layer."""

import ast
from graphlib import TopologicalSorter

from known import ROOT

SOURCE = ROOT / "src"
FILES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imports_of(path):
    module = ast.parse(path.read_text("utf-8"))
    module.body = [n for n in module.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    for node in ast.walk(module):
        for name in node.names if isinstance(node, ast.ImportFrom) else ():
            yield full if (full := f"{node.module}.{name.name}") in FILES else node.module


def test_no_module_imports_itself_by_any_route():
    graph = {name: set(imports_of(path)) & set(FILES) for name, path in FILES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)
