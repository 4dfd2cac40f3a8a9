"""The one reader of data files: for ``read``, for a path given to a model, and for the command.

A text file or a sheet becomes a grid of cells (``text``, ``excel``), in which ``layout`` finds the
table and ``columns`` decides the types. Other formats store their types, and ``stored`` finishes
them. ``chunks`` and ``parquet`` take the same steps in bounded memory.
"""

from survglm._read.chunks import TextChunks
from survglm._read.file import chunked_kind, read, read_file
from survglm._read.options import Options
from survglm._read.parquet import ParquetChunks

__all__ = ["Options", "ParquetChunks", "TextChunks", "chunked_kind", "read", "read_file"]
