"""The combinations of some factors that occur, and which of them any row has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, bad_rows, listed, patterns
from survglm._followup.sample import Sample
from survglm._formula import Categorical, Factor, sorted_codes
from survglm._storage import stored
from survglm.errors import DataError

_WHOLE = pd.DataFrame(index=pd.RangeIndex(1))
"""The one stratum of a model without any."""


@stored("strata")
@dataclass(frozen=True, eq=False)
class Strata:
    """The combinations of the ``strata(...)`` terms that occur.

    Attributes
    ----------
    levels : a row for each stratum, and a column for each of the ``factors``.
    examples : the same rows, with the columns of the data that those read.
    """

    factors: list[Factor]
    levels: pd.DataFrame
    examples: pd.DataFrame

    @classmethod
    def learn(cls, factors: list[Factor], sample: Sample) -> tuple["Strata", Ints]:
        """Find the strata, and that of each row."""
        if not factors:
            return cls(factors, _WHOLE.copy(), _WHOLE.copy()), np.zeros(len(sample), dtype=np.intp)
        frame = sample.frame(dict.fromkeys(name for f in factors for name in f.variables))
        values = [factor.teach(frame, sample.weights) for factor in factors]
        columns = _complete(factors, values, sample.labels)
        found = patterns([sorted_codes(column)[0] for column in columns], len(frame))
        levels = {f.label: c.array[found.examples] for f, c in zip(factors, columns, strict=True)}
        examples = frame.iloc[found.examples].reset_index(drop=True)
        return cls(factors, pd.DataFrame(levels, examples.index), examples), found.codes

    def __len__(self) -> int:
        return len(self.examples)

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.levels.astype(object))

    def of(self, people: pd.DataFrame) -> Ints:
        """Return the stratum of new people."""
        if not self.factors:
            return np.zeros(len(people), dtype=np.intp)
        frame, rows = people.reset_index(drop=True), people.index
        columns = _complete(self.factors, [f.recall(frame, rows) for f in self.factors], rows)
        codes = self._index.get_indexer(
            pd.MultiIndex.from_arrays([column.astype(object) for column in columns])
        )
        if (codes < 0).any():
            raise DataError(
                f"The fit has no such stratum of {listed(self.examples.columns)}: "
                f"{bad_rows(codes < 0, rows, *columns)}."
            )
        return codes


def _complete(
    factors: Sequence[Factor], values: Sequence[Categorical | Floats], rows: pd.Index
) -> list[pd.Series]:
    columns = [pd.Series(v.values if isinstance(v, Categorical) else v[:, 0]) for v in values]
    for factor, column in zip(factors, columns, strict=True):
        if column.hasnans:
            shown = bad_rows(column.isna().to_numpy(), rows)
            raise DataError(f"{factor.label!r} has no value for {shown}.")
    return columns
