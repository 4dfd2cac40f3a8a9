"""List the public interface: names, members, parameters and command-line flags."""

import contextlib
import inspect
import io
import re

import pandas as pd

import survglm as sg
from survglm.cli import main
from tests.io.questions import opened

_HELD = """pwe-factors table cox cure shared-gamma twins-plain competing-plain model-table model-cox
model-cure model-shared-gamma model-twins-frank summary study bootstrap-test frailty-test
morbid-risk scale goodness trend-test curve-schulz"""


def parameters(function):
    """Return each parameter's name, kind and default."""
    found = inspect.signature(function).parameters.values()
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in found
        if p.name != "self"
    ]


def _members(prefix, thing):
    hasattr(thing, "endog")  # a loaded model gets most attributes when first asked for one
    inherited = dir(pd.DataFrame) if isinstance(thing, pd.DataFrame) else []
    for name in dir(thing):
        if not name.startswith("_") and name not in inherited:
            static = inspect.getattr_static(thing, name, None)
            is_method = inspect.isfunction(getattr(static, "__func__", static))
            yield f"{prefix}.{name}", parameters(getattr(thing, name)) if is_method else []


def _flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    listed = re.findall(r"^  (-.*?)(?:  |$)", text.getvalue(), re.MULTILINE)
    return re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(listed))


def describe(samples):
    """Map each name to its parameters. Objects of private classes come from the samples."""
    found = {}
    for module in (sg, sg.datasets, sg.plots, sg.simulate):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(thing) if inspect.isroutine(thing) else []
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                found.update(_members(path, thing))
    found["survglm.Scale"] = parameters(sg.Scale)
    for name in _HELD.split():
        saved = samples / f"{name}.survglm"
        found.update(
            _members(name, opened(saved if saved.exists() else saved.with_suffix(".pickle")))
        )
    for command in ([], ["fit"], ["table"]):
        found.update({" ".join(["survglm", *command, flag]): [] for flag in _flags(command)})
    return found
