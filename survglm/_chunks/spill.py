"""Bring together rows with equal keys in one process, by way of temporary files if need be."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import pandas as pd

MOST_HELD = 20_000_000
"""Up to so many numbers, nothing is written."""


def regrouped(frames: Iterable[pd.DataFrame], shares: int) -> Iterator[pd.DataFrame]:
    """Deal the rows into at most so many ``shares``, by their column ``key``."""
    frames, held, size = iter(frames), [], 0
    for frame in frames:
        held.append(frame)
        size += frame.size
        if size > MOST_HELD:
            yield from _through_files(chain(held, frames), shares)
            return
    if held:
        yield pd.concat(held, ignore_index=True)


def _through_files(frames: Iterable[pd.DataFrame], shares: int) -> Iterator[pd.DataFrame]:
    with tempfile.TemporaryDirectory(prefix="survglm-") as folder:
        for frame in frames:
            for share, rows in frame.groupby(pd.util.hash_array(frame["key"].to_numpy()) % shares):
                with Path(folder, str(share)).open("ab") as file:
                    pickle.dump(rows, file)
        for path in sorted(Path(folder).iterdir()):
            found = []
            with path.open("rb") as file:
                while file.peek(1):
                    found.append(pickle.load(file))
            yield pd.concat(found, ignore_index=True)
