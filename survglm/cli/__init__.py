"""The ``survglm`` command."""

from survglm.cli._main import main

__all__ = ["main"]
