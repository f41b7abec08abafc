import ast
import graphlib

from helpers import ROOT

FILES = {
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts).removesuffix(".__init__"): path
    for top in ("framework", "plugins")
    for path in (ROOT / top).rglob("*.py")
}
ANNOTATIONS = {
    ("sojourn.components.contracts.kinds", "sojourn.components.running.scenario"),
    ("sojourn.components.contracts.kinds", "sojourn.components.running.study"),
}
"""A component is handed a scenario, which lists components."""


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for name in node.names:
                whole = f"{node.module}.{name.name}"
                yield whole if whole in FILES else node.module


def test_no_files_import_each_other_in_a_circle():
    graph = {
        name: {other for other in imported(path) if (name, other) not in ANNOTATIONS}
        for name, path in FILES.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(FILES)
