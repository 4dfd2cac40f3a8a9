"""A fitted linear predictor that can be evaluated for new people and times."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Array, Floats, Mask
from survglm._messages import bad_rows, listed, warn
from survglm.errors import DataError, FormulaError, InferenceWarning, TooLargeError
from survglm.formula._columns import as_frame, get_column, normalised
from survglm.formula._design import Design, require_memory
from survglm.formula._factor import Factor
from survglm.formula._patterns import patterns
from survglm.inference._coefficients import Coefficients
from survglm.timeline._axis import axis_columns

_MOST_ENTRIES = 100_000_000

Observed = Callable[[Sequence[str]], pd.DataFrame]
"""Returns the distinct combinations, sorted, that some covariates had in the data."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """A design and its coefficients.

    ``dimensions`` describes what varies within a person: for each time scale, and for the
    cause, a frame with a row per interval and the columns that a formula may use.
    """

    design: Design
    coefficients: Coefficients
    dimensions: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def owners(self) -> dict[str, str]:
        """The dimension that each of their columns belongs to."""
        return {column: name for name, frame in self.dimensions.items() for column in frame}

    def covariates(self, labels: Iterable[str] | None = None) -> list[str]:
        """Return the columns that describe a person, for some factors or for all."""
        owners = self.owners
        return [name for name in self.design.variables(labels) if name not in owners]

    def supplied(self, newdata: Any) -> tuple[list[str], list[str]]:
        """Return the factors to evaluate on ``newdata``, and the offsets among them.

        An offset that it lacks is taken as 0.
        """
        design, absent = self.design, []
        if newdata is not None:
            available = set(new_frame(newdata).columns)
            absent = [f for f in design.offsets if not set(self.covariates([f])) <= available]
            self._warn_of_times(available)
        if absent:
            warn(f"newdata does not give {listed(absent)}, so it is taken as 0.", InferenceWarning)
        labels = [label for label in design.factors if label not in absent]
        return labels, [label for label in design.offsets if label not in absent]

    def _warn_of_times(self, available: set[str]) -> None:
        """Say that ``newdata`` cannot set ``interval_mid`` and the like, which follow the time."""
        used = {self.owners.get(name, "cause") for name in self.design.variables()} - {"cause"}
        columns = {column for scale in used for column in axis_columns(scale)}
        if ignored := sorted(available & (columns - used)):
            warn(
                f"The prediction follows each person over time, and ignores {listed(ignored)} in "
                "newdata. Choose the times with times=, as in predict(newdata, times=[50, 70]).",
                InferenceWarning,
            )

    def values(self, frame: pd.DataFrame, labels: Iterable[str]) -> tuple[dict[str, Array], Mask]:
        """Evaluate factors, and mark the rows at times for which the fit has no value."""
        owners = self.owners
        values: dict[str, Array] = {}
        unknown = np.zeros(len(frame), dtype=bool)
        for label in labels:
            factor = self.design.factors[label]
            timed = [name for name in factor.variables if name in owners]
            if not timed:
                values.update(self.design.evaluate(frame, [label]))
                continue
            values[label] = _by_interval(factor, frame.reset_index(drop=True), timed)
            undefined = factor.undefined(values[label])
            values[label][undefined] = 0
            unknown |= undefined
        return values, unknown


def _by_interval(factor: Factor, frame: pd.DataFrame, timed: Sequence[str]) -> Array:
    """Evaluate a factor in time, which may fail on intervals that had no follow-up."""
    known = frame[timed].notna().all(axis=1).to_numpy()
    if factor.levels is None:
        values: Array = np.full((len(frame), len(factor.suffixes)), np.nan)
    else:
        values = np.full(len(frame), -1)

    def fill(rows: Mask) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("error", InferenceWarning)  # bs() beyond the intervals seen
            if rows.any():
                values[rows] = factor.attempt(frame[rows].reset_index(drop=True))

    try:
        fill(known)
    except (FormulaError, InferenceWarning):
        cells = patterns([pd.factorize(frame[name])[0] + 1 for name in timed], len(frame))
        for cell in range(cells.size):
            try:
                fill(known & (cells.codes == cell))
            except (FormulaError, InferenceWarning):
                if not factor.rowwise:
                    raise
        if factor.undefined(values).all() and len(timed) < len(factor.variables):
            raise
    return values


def new_frame(newdata: Any) -> pd.DataFrame:
    """Return ``newdata`` as a frame. A Series is one row."""
    return as_frame(newdata.to_frame().T if isinstance(newdata, pd.Series) else newdata, "newdata")


def new_rows(newdata: Any, names: Sequence[str], factors: Iterable[Factor] = ()) -> pd.DataFrame:
    """Return the normalised columns of ``newdata``, with its index.

    They must be complete, unless all the ``factors`` that read one provide for its gaps.
    """
    expressions = [factor.expression for factor in factors]
    optional = {name for e in expressions for name in e.variables}
    optional -= {name for e in expressions for name in e.required}
    data = new_frame(newdata)
    if not len(data):
        raise DataError("newdata has no rows.")
    absent = [name for name in names if name not in data.columns]
    if absent:
        raise DataError(f"newdata needs the column {listed(absent)}, which the model uses.")
    columns = {}
    for name in names:
        column = get_column(data, name)
        if column.hasnans and name not in optional:
            shown = bad_rows(column.isna().to_numpy(), data.index)
            raise DataError(f"newdata has missing values in {name!r}: {shown}.")
        columns[name] = normalised(column)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(data))).set_axis(data.index)


def require_room(people: pd.DataFrame, points: int) -> None:
    """Refuse, before any work, a table of predictions that is over 800 MB or will not fit."""
    rows, columns = len(people) * points, people.shape[1] + 4
    purpose = f"A prediction for {len(people):,} people at {points:,} times"
    advice = "Ask for fewer with times=, or pass newdata= in parts."
    if rows * columns > _MOST_ENTRIES:
        raise TooLargeError(
            f"{purpose} would have {rows:,} rows, and the limit is "
            f"{_MOST_ENTRIES // columns:,}. {advice}"
        )
    require_memory(3 * rows * columns, purpose, advice)  # the table, and copies on the way


def tidy(people: pd.DataFrame, keys: Mapping[str, Any], band: Sequence[Floats]) -> pd.DataFrame:
    """Lay out curves with a row per person and combination of ``keys``, the last fastest."""
    grid = pd.MultiIndex.from_product([range(len(people)), *keys.values()], names=["row", *keys])
    table = grid.to_frame(index=False)
    for name, values in zip(("estimate", "lower", "upper"), band, strict=True):
        table[name] = values.ravel()
    described = people.iloc[table.pop("row")].reset_index(drop=True)
    clashes = {name: f"{name}_covariate" for name in described if name in table.columns}
    return pd.concat([described.rename(columns=clashes), table], axis=1)
