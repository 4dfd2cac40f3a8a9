"""The saved format: a zip of JSON and plain arrays that names no class or module."""

from survglm._storage.archive import (
    READERS,
    PicklesAsSaved,
    from_bytes,
    load,
    require_readable,
    save,
)
from survglm._storage.frames import BUILDERS
from survglm._storage.registry import BY_KIND, rebuilt, register_all, stored

__all__ = [
    "BUILDERS",
    "BY_KIND",
    "READERS",
    "PicklesAsSaved",
    "from_bytes",
    "load",
    "rebuilt",
    "register_all",
    "require_readable",
    "save",
    "stored",
]
