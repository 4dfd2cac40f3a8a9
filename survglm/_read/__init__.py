"""The one reader of data files: for ``read``, for a path given to a model, and for the command.

A text file or a sheet becomes a grid of cells (``text``, ``excel``), in which ``layout`` finds the
table and ``columns`` decides the types. Other formats store their types, and ``stored`` finishes
them. ``chunks`` takes the same steps in bounded memory.
"""

from survglm._read.cells import SUM_WORDS
from survglm._read.chunks import ParquetChunks, TextChunks
from survglm._read.dates import written
from survglm._read.file import chunked_kind, read, read_file
from survglm._read.numbers import whole_if_possible
from survglm._read.options import ReadOptions

__all__ = [
    "SUM_WORDS",
    "ParquetChunks",
    "ReadOptions",
    "TextChunks",
    "chunked_kind",
    "read",
    "read_file",
    "whole_if_possible",
    "written",
]
