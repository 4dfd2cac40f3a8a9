"""Files and Dask frames, as chunks to map over and add up."""

from survglm._chunks.groups import KEY, Spread, keys_of
from survglm._chunks.parts import MOST_CELLS, ChunkedData, open_parts, stacked
from survglm._chunks.stream import PeopleInChunks, Stream, require_rows

__all__ = [
    "KEY",
    "MOST_CELLS",
    "ChunkedData",
    "PeopleInChunks",
    "Spread",
    "Stream",
    "keys_of",
    "open_parts",
    "require_rows",
    "stacked",
]
