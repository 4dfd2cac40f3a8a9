"""Files and Dask frames, as chunks to map over and add up."""

from survglm._chunks.parts import MOST_CELLS, ChunkedData, open_parts, stacked
from survglm._chunks.stream import Stream, require_rows

__all__ = [
    "MOST_CELLS",
    "ChunkedData",
    "Stream",
    "open_parts",
    "require_rows",
    "stacked",
]
