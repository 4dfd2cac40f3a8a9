"""The covariate patterns by which a table is grouped."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Ints
from survglm._messages import bad_rows
from survglm.errors import DataError, FormulaError
from survglm.formula._columns import sorted_codes
from survglm.formula._expression import Expression
from survglm.formula._functions import Categorical
from survglm.formula._patterns import patterns
from survglm.formula._sample import Sample


class Grouping:
    """Groups rows by the values of a formula's right-hand side.

    A bare column, ``C(column)`` and ``factor(column)`` keep the column's name and values.
    Any other expression becomes a column named after it.
    """

    def __init__(self, expressions: Iterable[Expression], sample: Sample) -> None:
        self.columns: dict[str, pd.Series] = {}
        for expression in expressions:
            frame = sample.frame(expression.variables)
            result = expression.evaluate(frame, sample.weights)
            values = result.values if isinstance(result, Categorical) else result
            if np.shape(values) != (len(frame),):
                raise FormulaError(
                    f"{expression.label!r} must give one value for each row to group a table by. "
                    "Splines and the like belong in the model's formula."
                )
            name = expression.variables[0] if expression.wraps_column else None
            column = pd.Series(values) if name is None else sample.raw(name)
            if column.hasnans:
                shown = bad_rows(column.isna().to_numpy(), sample.labels, *dict(frame).values())
                raise DataError(f"{expression.label!r} has no value for {shown}.")
            self.columns[name or expression.label] = column
        codes = [sorted_codes(column)[0] for column in self.columns.values()]
        self.patterns = patterns(codes, len(sample))

    def at(self, rows: Ints) -> dict[str, Any]:
        """Return the grouping columns at some rows."""
        return {name: column.array[rows] for name, column in self.columns.items()}
