"""Imports point only towards the start of LAYERS."""

import ast
from pathlib import Path

import survglm
from survglm import _read

LAYERS = [
    *("errors", "_arrays", "_special", "_threads", "_messages", "_arguments", "_atomic"),
    *("_text", "_read"),
    *("formula", "timeline", "baselines", "inference", "empirical", "poisson", "likelihood"),
    *("mixture", "frailty", "simulate", "plots", "io", "datasets"),
    *("_cli", "cli", "__main__", "__init__"),
]
ROOT = Path(survglm.__file__).parent


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for package, layer, *_ in (f"{name}.__init__".split(".") for name in names):
            if package == "survglm":
                yield layer if layer in LAYERS else "__init__"


def test_imports_follow_the_layers():
    wrong = [
        f"{path.relative_to(ROOT)} imports {layer}"
        for path in ROOT.rglob("*.py")
        for layer in imported_layers(path)
        if LAYERS.index(layer) > LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
    ]
    assert not wrong


def test_the_reader_is_used_through_its_listed_names():
    used = {
        f"{node.module}.{alias.name}"
        for path in ROOT.rglob("*.py")
        if path.parent.name != "_read"
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("survglm._read")
        for alias in node.names
    }
    assert used == {f"survglm._read.{name}" for name in _read.__all__}
