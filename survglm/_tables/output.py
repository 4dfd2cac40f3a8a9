"""The groups, the columns and the account that every returned table has."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, amount, bad_rows, listed, patterns, warn
from survglm._followup import Account, ColumnValues, FollowUp, Sample, cells_frame, stacked_frame
from survglm._formula import Categorical, Expression, sorted_codes
from survglm._read import whole_if_possible
from survglm.errors import DataError, DataWarning, FormulaError


def refuse_clashes(kept: Iterable[Hashable], added: Sequence[str]) -> None:
    """Refuse to overwrite a user's column with one of the table's own."""
    clashes = [name for name in kept if name in (*added, "d", "exposure")]
    if clashes:
        raise DataError(
            f"The table would overwrite your column {listed(clashes)} with one of its own. "
            f"Rename it first: data.rename(columns={{{clashes[0]!r}: ...}})."
        )


def cell_columns(
    follow: FollowUp, codes: dict[str, Ints], events: Floats, exposure: Floats
) -> dict[str, ColumnValues]:
    """Return the columns for the time scales, the cause, the events and the exposure."""
    columns = cells_frame(follow.axes, codes)
    if follow.causes is not None:
        described = stacked_frame(follow.causes, follow.states)
        columns.update({name: described[name].array[codes["cause"]] for name in described})
    return {**columns, "d": whole_if_possible(events), "exposure": exposure}


def finished(table: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Attach the account. A table prints no summary, so warn of rows lost unasked."""
    table.attrs = {"account": asdict(account)}
    if any(why.startswith("missing") or why == "no follow-up" for why in account.dropped):
        warn(
            f"The table uses {amount(account.rows_used)} of {amount(account.rows_read)} rows "
            f"({account.reasons()}). table.attrs['account'] holds these counts.",
            DataWarning,
        )
    return table


class Grouping:
    """Groups rows by the values of a formula's right-hand side.

    A bare column, ``C(column)`` and ``factor(column)`` keep the column's name and values.
    Any other expression becomes a column named after it.
    """

    def __init__(self, expressions: Iterable[Expression], sample: Sample) -> None:
        self.columns: dict[str, pd.Series] = {}
        self.made_from: dict[str, tuple[str, ...]] = {}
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
            self.made_from[name or expression.label] = tuple(expression.variables)
        codes = [sorted_codes(column)[0] for column in self.columns.values()]
        self.patterns = patterns(codes, len(sample))

    def at(self, rows: Ints) -> dict[str, ColumnValues]:
        """Return the grouping columns at some rows."""
        return {name: column.array[rows] for name, column in self.columns.items()}
