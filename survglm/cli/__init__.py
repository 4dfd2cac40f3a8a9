"""The ``survglm`` command."""

from survglm.cli._command import main

__all__ = ["main"]
