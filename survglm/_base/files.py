"""Find a file, and write one so that a failure leaves whatever was there whole."""

import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import IO

from survglm.errors import ArgumentError


def as_path(path: object) -> Path:
    """Read the name of a file."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must be the name of a file, not {type(path).__name__}.")
    return Path(path).expanduser()


class NoFileError(FileNotFoundError, ArgumentError):
    """A path leads nowhere."""


def existing(path: object) -> Path:
    """Read the name of a file or folder that must be there."""
    found = as_path(path)
    if not found.exists():
        raise NoFileError(f"There is no file or folder {str(path)!r}.")
    return found


def write_whole(path: object, write: Callable[[IO[bytes]], object]) -> None:
    """Write beside the target, and move the file into place only once it is complete."""
    target = as_path(path).resolve()
    if target.is_dir() or not target.parent.is_dir():
        fault = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise ArgumentError(f"Cannot write {str(path)!r}: {fault}.")
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        with target.open("wb") as stream:
            write(stream)
        return
    if target.exists() and not os.access(target, os.W_OK):
        raise ArgumentError(f"Cannot write {str(path)!r}: it is read-only.")
    draft = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            write(file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
