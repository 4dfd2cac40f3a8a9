"""Read Parquet files in chunks, with their text and dates finished as in a whole file."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from survglm._messages import listed
from survglm._read.cells import Column, tidy
from survglm._read.columns import labels
from survglm._read.libraries import library, reading
from survglm._read.options import Options
from survglm._read.spellings import column_of, surveyed, typed_like
from survglm.errors import DataError


class ParquetChunks:
    """One table, in one or more files. Folders named like ``region=north`` give a column."""

    def __init__(self, files: Sequence[Path], root: Path) -> None:
        arrow = library("pyarrow", "Parquet")
        self._known: dict[str, tuple[Column, pd.Series]] = {}
        with reading(root, "parquet"):
            self._dataset = library("pyarrow.dataset", "Parquet").dataset(
                list(map(str, files)),
                format="parquet",
                partitioning="hive",
                partition_base_dir=str(root if root.is_dir() else root.parent),
            )
            schema, self.rows = self._dataset.schema, int(self._dataset.count_rows())
        self._stored = {tidy(n): n for n in schema.names if not n.startswith("__index_level_")}
        self.columns = list(self._stored)
        texts = (arrow.string(), arrow.large_string())
        self._texts = {tidy(field.name) for field in schema if field.type in texts}
        kept = (schema.metadata or {}) if len(files) == 1 else {}
        self.attrs = json.loads(kept.get(b"PANDAS_ATTRS", "{}"))
        """pandas keeps a table's account here."""

    def chunks(self, names: Sequence[str], rows: int) -> Iterator[pd.DataFrame]:
        """Read some columns, so many rows at a time."""
        texts = [name for name in names if name in self._texts]
        if new := [name for name in texts if name not in self._known]:
            found = surveyed([column_of(n, b[n]) for n in new] for b in self._batches(new, rows))
            self._known |= {column.name: (column, _labels(column)) for column in found}
        for batch in self._batches(names, rows):
            for name in texts:
                batch[name] = typed_like(*self._known[name], column_of(name, batch[name]), _labels)
            yield batch

    def _batches(self, names: Sequence[str], rows: int) -> Iterator[pd.DataFrame]:
        from pyarrow import Table, dataset, parquet

        done, columns = 0, {self._stored[name]: name for name in names}
        for fragment in self._dataset.get_fragments():
            keys = dataset.get_partition_keys(fragment.partition_expression)
            with (
                reading(Path(fragment.path), "parquet"),
                parquet.ParquetFile(fragment.path, pre_buffer=False, buffer_size=1 << 20) as file,
            ):
                stored = [name for name in columns if name not in keys]
                if absent := set(stored).difference(file.schema_arrow.names):
                    raise DataError(f"{Path(fragment.path).name} has no column {listed(absent)}.")
                for batch in file.iter_batches(rows, columns=stored):
                    frame = Table.from_batches([batch]).to_pandas(date_as_object=False)
                    frame = frame if set(stored) <= set(frame) else frame.reset_index()
                    frame = frame.reset_index(drop=True).reindex(pd.RangeIndex(len(batch)))
                    frame = frame.assign(**{name: keys[name] for name in columns if name in keys})
                    yield frame.rename(columns=columns).set_axis(frame.index + done + 1)
                    done += len(batch)


def _labels(column: Column) -> pd.Series:
    return pd.Series(labels(column, Options()))
