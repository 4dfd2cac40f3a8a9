"""The groups that a log-rank test compares, and their scores in a test for trend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, bad_rows, joined, listed, patterns, plain, warn
from survglm._followup import Sample
from survglm._formula import Categorical, Expression, labelled, sorted_codes
from survglm._tables import Grouping
from survglm.errors import DataError, DataWarning, FormulaError

_MOST_GROUPS, _MOST_NUMBERS = 1000, 10


class Groups(NamedTuple):
    """Each row's group, a row of ``keys`` for each group, and the levels that nobody has."""

    codes: Ints
    keys: pd.DataFrame
    empty: list[str]

    @classmethod
    def read(cls, expressions: Sequence[Expression], sample: Sample, trend: bool) -> "Groups":
        """Find the combinations that occur, and refuse what cannot be meant as groups."""
        grouping = Grouping(expressions, sample)
        columns, found = grouping.columns, grouping.patterns
        for expression in (e for e in expressions if not e.is_column):
            values = expression.evaluate(sample.frame(expression.variables), sample.weights)
            if isinstance(values, Categorical):  # factor() may give an order and labels
                name = expression.variables[0] if expression.wraps_column else expression.label
                column = labelled(values)
                if column.hasnans:
                    shown = bad_rows(column.isna().to_numpy(), sample.labels, columns[name])
                    raise DataError(f"{expression.label!r} has no level for {shown}.")
                columns[name] = column
                found = patterns([sorted_codes(c)[0] for c in columns.values()], len(sample))
        keys = pd.DataFrame(grouping.at(found.examples))
        _check_number(keys, trend)
        empty = [
            f"{name} = {plain(level)}"
            for name, column in keys.items()
            if isinstance(column.dtype, pd.CategoricalDtype)
            for level in column.cat.categories.difference(column, sort=False)
        ]
        return cls(found.codes, keys, empty)

    def named(self, which: Ints) -> str:
        """Name some groups for a message."""
        rows = self.keys.iloc[which].astype(object).to_dict("records")
        names = (", ".join(f"{k} = {plain(v)}" for k, v in row.items()) for row in rows)
        return joined(names, separator="; ")

    def scores(self) -> tuple[Floats, str]:
        """Return the scores of a test for trend, and where they come from."""
        if self.keys.shape[1] > 1:
            raise FormulaError(
                f"A trend runs along one variable, not {listed(self.keys.columns)}. "
                "Put the others in strata()."
            )
        name, column = next(iter(self.keys.items()))
        if column.dtype.kind in "iuf":
            if not np.isfinite(values := column.to_numpy(float)).all():
                raise DataError(f"{name!r} has infinite values, which cannot be scores of a trend.")
            return values, f"the values of {name}"
        if isinstance(column.dtype, pd.CategoricalDtype):
            return column.cat.codes.to_numpy() + 1.0, "1, 2, ... in the order of the levels"
        if len(column) > 2 and pd.api.types.is_string_dtype(column):
            warn(
                f"The trend follows the alphabetical order of {name!r}: {listed(column)}. "
                f"State the order with factor({name}, levels=c(...)), or give numbers.",
                DataWarning,
            )
        return np.arange(len(column)) + 1.0, f"1, 2, ... in the sorted order of {name}"


def _check_number(keys: pd.DataFrame, trend: bool) -> None:
    if len(keys) == 1:
        only = ", ".join(f"{name} = {plain(column.iloc[0])}" for name, column in keys.items())
        raise DataError(f"There is only one group to compare: every row used has {only}.")
    for name, column in keys.items():
        if column.dtype.kind not in "iuf" or (count := column.nunique()) <= _MOST_NUMBERS:
            continue
        looks = f"{name!r} has {count:,} values and looks continuous, but each would be a group."
        advice = f"Group it with cut({name}, c(...)), or use sg.cox for its effect as a number."
        if count > _MOST_GROUPS or (not trend and (column % 1).any()):
            raise DataError(f"{looks} {advice}")
        if not trend:
            warn(f"{looks} {advice} If they are groups, write factor({name}).", DataWarning)
    if len(keys) > _MOST_GROUPS:
        raise DataError(
            f"{listed(keys.columns)} makes {len(keys):,} groups, and a test compares at most "
            f"{_MOST_GROUPS:,}. For matched sets write strata(...), and for families cluster(...)."
        )
