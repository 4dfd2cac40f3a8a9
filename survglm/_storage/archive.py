"""The file: a zip with a description in JSON, its large arrays, and any code of the user's."""

import copy
import functools
import io
import json
import os
import pickle
import zipfile
import zlib
from collections.abc import Callable
from importlib import metadata
from typing import IO, Any, Self, SupportsIndex

import cloudpickle
import numpy as np

from survglm._base import Array, existing, strict, write_whole
from survglm._storage.registry import BY_TYPE, register_all
from survglm._storage.values import Writer, restored
from survglm.errors import ArgumentError, DataError, SurvglmError

FORMAT_VERSION = 2
_HEADER, _CONTENT, _CODE = "survglm.json", "content.json", "code.pickle"
_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_UNPACKING = (zipfile.BadZipFile, zlib.error, pickle.UnpicklingError, EOFError)
_DAMAGE = (*_UNPACKING, OSError, LookupError, TypeError, ValueError, RuntimeError)


def _write(content: object, file: IO[bytes], compression: int = zipfile.ZIP_DEFLATED) -> None:
    writer = Writer()
    header = {"format_version": FORMAT_VERSION, "survglm": metadata.version("survglm")}
    try:
        described = {_HEADER: header, _CONTENT: writer.described(content)}
        members = {name: json.dumps(d, allow_nan=False).encode() for name, d in described.items()}
        if writer.code:
            members[_CODE] = cloudpickle.dumps(writer.code, protocol=4)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
        raise SurvglmError(f"These results hold something that cannot be saved: {error}") from error
    with zipfile.ZipFile(file, "w", compression, compresslevel=1) as archive:
        for name, body in members.items():
            with archive.open(name, "w", force_zip64=True) as member:
                member.write(body)
        for position, array in enumerate(writer.arrays):
            with archive.open(f"arrays/{position}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _read(file: IO[bytes]) -> object:
    def array(position: int) -> Array:
        # Reading the member whole checks its CRC, which NumPy's own reading may stop short of.
        found: Array = np.load(io.BytesIO(archive.read(f"arrays/{position}.npy")))
        return found

    code = functools.cache(lambda: pickle.loads(archive.read(_CODE)))
    with zipfile.ZipFile(file) as archive:
        if any(member.compress_type not in _COMPRESSIONS for member in archive.infolist()):
            raise zipfile.BadZipFile("a member has an unknown compression")
        require_readable(json.loads(archive.read(_HEADER)))
        hook = functools.partial(restored, array=array, code=lambda at: code()[at])
        return json.loads(archive.read(_CONTENT), object_hook=hook)


def require_readable(header: dict[str, int]) -> None:
    """Refuse a format from a later release."""
    if (version := int(header["format_version"])) > FORMAT_VERSION:
        raise SurvglmError(
            f"These results were saved in format {version}, and this version of survglm reads "
            f"formats up to {FORMAT_VERSION}. Upgrade survglm."
        )


READERS: dict[bytes, Callable[[IO[bytes]], object]] = {b"PK": _read}
"""How to read a file, by its first bytes. The reader of an older format adds itself."""


def _opened(file: IO[bytes], name: str) -> object:
    register_all()
    opening = file.read(64)
    reader = next((read for start, read in READERS.items() if opening.startswith(start)), None)
    try:
        # A spreadsheet is a zip too. Ours names its header at once, even if it is cut short.
        if reader is _read and _HEADER.encode() not in opening:
            reader = _read if _HEADER in zipfile.ZipFile(file).namelist() else None
        if reader is None:
            raise DataError(
                f"{name} does not hold results saved by survglm. For data, use sg.read."
            )
        file.seek(0)
        return reader(file)
    except SurvglmError:
        raise
    except (ImportError, AttributeError) as error:
        raise SurvglmError(f"{name} needs code that is not available here: {error}") from error
    except _DAMAGE as error:
        raise DataError(f"{name} is damaged or incomplete: {error}") from error


def save(content: object, path: str | os.PathLike[str]) -> None:
    """Write a file, which takes the place of an older one only once it is complete."""
    write_whole(path, functools.partial(_write, content))


@strict
def load(path: str | os.PathLike[str]) -> Any:
    """Read results that ``save`` wrote, with this release of survglm or an earlier one.

    Saved results hold a formula, which is code. Load only files that you trust.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    results

    Examples
    --------
    >>> import pathlib, tempfile, survglm as sg
    >>> result = sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder, "fit.survglm"))
    ...     print(sg.load(pathlib.Path(folder, "fit.survglm")).llf == result.llf)
    True
    """
    name = repr(str(path))
    if not existing(path).is_file():
        raise ArgumentError(f"{name} is not a file.")
    with existing(path).open("rb") as file:
        return _opened(file, name)


def from_bytes(body: bytes) -> object:
    """Read what a pickle holds. Pickles name this function, so it keeps its name and place."""
    return _opened(io.BytesIO(body), "This pickle")


from_bytes.__module__ = "survglm._storage"


class PicklesAsSaved:
    """Makes a stored class pickle as the bytes of its saved file, which name no class."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        if type(self) not in BY_TYPE:
            return super().__reduce_ex__(protocol)
        _write(self._for_saving(), file := io.BytesIO(), zipfile.ZIP_STORED)
        return from_bytes, (file.getvalue(),)

    def _for_saving(self) -> Self:
        return self

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin
