"""The manual's lists of warnings, names and files match the source."""

import ast
import functools
import importlib
import inspect
import re
from pathlib import Path

import pytest

import survglm as sg
from survglm._report.results import Results

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
TEXTS = {path.name: path.read_text(encoding="utf-8") for path in sorted(DOCS.glob("*.md"))}


@functools.cache
def source_nodes():
    return [
        (path.relative_to(ROOT).as_posix(), node)
        for path in sorted((ROOT / "survglm").rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    ]


def wording(node):
    """Return the fixed words of an expression that builds a message."""
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    if isinstance(node, ast.JoinedStr | ast.BinOp):
        return "".join(wording(child) or "{}" for child in ast.iter_child_nodes(node))
    return ""


def quoted_warnings():
    """Yield each row of the page of warnings: its section, and a pattern for its message."""
    for section in TEXTS["warnings.md"].split("\n## ")[1:]:
        for quote in re.findall(r"^\| (?!Message )(.*?) \|", section, re.MULTILINE):
            pieces = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", quote).split(" … ")
            yield section.partition("\n")[0], ".*".join(map(re.escape, pieces))


def test_quoted_warnings_are_in_the_source():
    messages = "\n".join({wording(node) for _, node in source_nodes()})
    assert not [pattern for _, pattern in quoted_warnings() if not re.search(pattern, messages)]


def test_every_warning_is_explained_under_its_class():
    quotes, found, missing = list(quoted_warnings()), 0, []
    only_printed = ("survglm/plots/", "survglm/cli", "survglm/_models/empirical/morbid_table")
    for path, node in source_nodes():
        if not (isinstance(node, ast.Call) and node.args):
            continue
        message, called = wording(node.args[0]), ast.unparse(node.func)
        stored = called.endswith(("warnings.append", "notes.append"))
        if called == "warn" or (stored and not path.startswith(only_printed)):
            if not re.search("[a-z]", message):
                continue
            found += 1
            sections = {section for section, pattern in quotes if re.search(pattern, message)}
            if not (sections if stored else ast.unparse(node.args[1]) in sections):
                missing.append(f"{path}: {message}")
    assert found
    assert not missing, "Add these to docs/warnings.md"


def api_entries():
    """Map each object in the API reference to its directive's options."""
    entries = {}
    for path in DOCS.glob("api/*.rst"):
        for part in path.read_text(encoding="utf-8").split(".. currentmodule:: ")[1:]:
            module = importlib.import_module(part.partition("\n")[0])
            for name, options in re.findall(r"\.\. auto\w+:: (\w+).*\n((?:   :.*\n)*)", part):
                entries[getattr(module, name)] = options
    return entries


def final_classes(base):
    """Yield the subclasses that have none of their own, the records of old pickles aside."""
    own = [kind for kind in base.__subclasses__() if kind.__module__.startswith("survglm._models")]
    for kind in own:
        yield from list(final_classes(kind)) or [kind]


def test_every_public_name_is_in_the_api_reference():
    modules = sg, sg.plots, sg.simulate, sg.datasets
    public = {getattr(module, name) for module in modules for name in module.__all__}
    assert not {*public, *final_classes(Results)} - {*api_entries(), *modules}


def test_every_public_method_is_in_the_api_reference():
    missing = [
        f"{kind.__name__}.{name}"
        for kind, options in api_entries().items()
        if inspect.isclass(kind) and ":inherited-members:" not in options
        for base in kind.__mro__
        if base.__module__.startswith("survglm.")
        for name, member in vars(base).items()
        if inspect.isfunction(member) or isinstance(member, property | functools.cached_property)
        if not name.startswith("_") and name not in re.findall(r"\w+", options)
    ]
    assert not missing


@pytest.mark.parametrize(
    ("page", "folders"),
    [("validation.md", ["tests"]), ("architecture.md", ["survglm"])],
)
def test_named_files_exist(page, folders):
    names = re.findall(r"`([\w/]+(?:\.py|/))`", TEXTS[page])
    assert names
    assert not [n for n in names if not any((ROOT / f / n).exists() for f in [".", *folders])]
