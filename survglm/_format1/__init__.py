"""Reads what release 0.1.0 pickled, by answering to the names of its private modules.

Nothing depends on this folder. `records` gives an inert class for each old name, and the other
modules convert those, one way, into the parts of format 2. They are imported at the first use,
as `import survglm` runs this file and must stay quick.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_OLD = {f"survglm.{name}" for name in ("_text", "baselines", "empirical", "formula", "frailty")}
_OLD |= {
    f"survglm.{name}" for name in ("inference", "likelihood", "mixture", "poisson", "timeline")
}
_OLD |= {"survglm.simulate._bootstrap_test", "survglm.simulate._study_results"}


class _OldModules:
    """A finder and loader. It is asked last, so it never hides a module that exists."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        parts = name.split(".")
        private = all(part.startswith("_") and not part.startswith("__") for part in parts[2:])
        if name in _OLD or (private and ".".join(parts[:2]) in _OLD):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> object:
            if name.startswith("__"):
                raise AttributeError(name)
            names = importlib.import_module("survglm._format1.names")
            return names.find(module.__name__.removeprefix("survglm."), name)

        vars(module)["__getattr__"] = find


sys.meta_path.append(_OldModules())
