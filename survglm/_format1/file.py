"""A file of format 1: a line that names it, a line of JSON, and a compressed pickle."""

import datetime
import gzip
import io
import json
import pickle
import zoneinfo
from collections.abc import Callable
from typing import IO

from survglm._storage import READERS, require_readable

OPENING = b"survglm results\n"
_PYTZ: dict[str, Callable[..., datetime.tzinfo]] = {
    "pytz._p": lambda name, *offsets: zoneinfo.ZoneInfo(name),
    "pytz._UTC": lambda: datetime.UTC,
    "pytz.FixedOffset": lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes)),
}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> object:
        """Stand in for pytz, whose zones pandas 2 wrote and which pandas 3 does not install."""
        return _PYTZ.get(f"{module}.{name}") or super().find_class(module, name)


def read(file: IO[bytes]) -> object:
    """Read the results in a file."""
    file.readline()
    require_readable(json.loads(file.readline()))
    return _Unpickler(io.BytesIO(gzip.decompress(file.read()))).load()


READERS[OPENING] = read
