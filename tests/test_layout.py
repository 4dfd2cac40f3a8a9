"""The structure that docs/architecture.md describes: imports, circles, privacy and types."""

import ast
import collections
import graphlib
import importlib
import re
from inspect import ismodule
from pathlib import Path

import pytest

import survglm

LAYERS = [
    *("errors", "_base", "_storage", "_read", "_formula", "_followup", "_chunks", "_tables"),
    *("_fitting", "_poisson", "_hazards", "_inference", "_curves", "_report"),
    *(f"_models.{name}" for name in ("empirical", "pwe", "cox", "parametric", "frailty")),
    *("_models.twins", "_models.pedigree"),
    *("_models", "simulate", "plots", "datasets", "cli", "_format1", "_public", "__main__", ""),
]
ROOT = Path(survglm.__file__).parent
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}
TUPLE_METHODS = {"_replace", "_make", "_asdict", "_fields"}


def folder(module):
    """Return the layer of a module, which is named from the package's root."""
    if module in ("", "__init__"):
        return ""
    return next(layer for layer in LAYERS if f"{module}.".startswith(f"{layer}."))


def imports(module):
    """Yield the module and the name of each import from the package, wherever it stands."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            found = [(node.module, alias.name) for alias in node.names]
        else:
            found = [(a.name, "") for a in node.names] if isinstance(node, ast.Import) else []
        for source, name in found:
            if source.split(".")[0] == "survglm":
                source = source.removeprefix("survglm").lstrip(".")
                inner = f"{source}.{name}".strip(".")
                is_module = source == folder(module) and bool(
                    {inner, f"{inner}.__init__"} & TREES.keys()
                )
                yield (inner, "") if is_module else (source, name)


def test_imports_point_upward():
    wrong = [
        f"{module} imports {source or 'the package'}"
        for module in TREES
        for source, _ in imports(module)
        if LAYERS.index(folder(source)) > LAYERS.index(folder(module))
    ]
    assert not wrong


def test_only_the_package_itself_knows_the_reader_of_old_files():
    users = {m for m in TREES for source, _ in imports(m) if folder(source) == "_format1"}
    assert {folder(module) for module in users} <= {"", "_public", "_format1"}


def test_no_folder_imports_in_a_circle():
    graph = {m: {s if s in TREES else f"{s}.__init__" for s, _ in imports(m)} for m in TREES}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_other_folders_are_used_through_what_they_list():
    wrong = [
        f"{module} imports {name or 'all'} of {source}"
        for module in TREES
        for source, name in imports(module)
        if folder(source) not in (folder(module), "errors")
        # simulate lists only what is public, and old pickles hold its private classes of results.
        if (folder(module), folder(source)) != ("_format1", "simulate")
        if folder(source) not in ("_public", "_format1")  # they serve the package alone
        if source != folder(source)
        or (name and name not in importlib.import_module(f"survglm.{source}").__all__)
    ]
    assert not wrong


def test_no_file_hides_a_name_that_its_folder_lists():
    for layer in (layer for layer in LAYERS if layer[:1] == "_" and f"{layer}.__init__" in TREES):
        package = importlib.import_module(f"survglm.{layer}")
        assert not [n for n in getattr(package, "__all__", []) if ismodule(getattr(package, n))]


def test_no_folder_reads_the_private_attributes_of_another():
    """A subclass may use its own, through ``self``, wherever they were defined."""
    defined = collections.defaultdict(set)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[folder(module)].add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                defined[folder(module)].add(getattr(node, "attr", getattr(node, "id", "")))
    wrong = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr)
        if node.attr not in TUPLE_METHODS | defined[folder(module)]
        if ast.unparse(node.value) not in ("self", "cls", "super()")
        if folder(module) != "_format1"  # its records have the attributes of the old classes
    ]
    assert not wrong


def test_any_is_rare():
    nodes = [node for tree in TREES.values() for node in ast.walk(tree)]
    uses = sum(isinstance(node, ast.Name) and node.id == "Any" for node in nodes)
    lines = sum(tree.body[-1].end_lineno for tree in TREES.values())
    assert uses < lines / 100


def test_every_file_says_its_job():
    assert not [module for module, tree in TREES.items() if not ast.get_docstring(tree)]
