"""The optional libraries behind ``read``, and their errors."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from survglm.errors import DataError, SurvglmError


class MissingLibraryError(SurvglmError, ImportError):
    """The library that reads a format is not installed."""


@contextmanager
def reading(file: Path, kind: str) -> Iterator[None]:
    """Give one message for a damaged file, for which each library has errors of its own."""
    try:
        yield
    except (SurvglmError, MemoryError, Warning, PermissionError):
        raise
    except Exception as error:
        hint = " If its text is in another code page, pass encoding=." * ("cod" in str(error))
        raise DataError(
            f"{file.name!r} cannot be read in the format {kind!r} ({error}). It may be damaged, "
            f"locked by a password, or of another format, which format= sets.{hint}"
        ) from error


def library(name: str, files: str) -> ModuleType:
    """Import an optional reader, or say what to install."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise MissingLibraryError(
            f"Reading {files} files needs the package {package}: pip install {package}"
        ) from error
