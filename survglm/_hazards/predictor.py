"""A fitted linear predictor that can be evaluated for new people and times."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from survglm._base import Array, Mask, bad_rows, listed, patterns, warn
from survglm._fitting import Coefficients
from survglm._followup import axis_columns
from survglm._formula import Design, Factor, as_frame, get_column, normalised
from survglm._storage import stored
from survglm.errors import DataError, FormulaError, InferenceWarning

LOG_HAZARD = ("log hazard", "log hazard ratio", "log ratio", "log subdistribution hazard ratio")
"""The scales on which covariates multiply the hazard."""

Observed = Callable[[Sequence[str]], pd.DataFrame]
"""Returns the distinct combinations, sorted, that some covariates had in the data."""


@stored("predictor")
@dataclass(frozen=True, eq=False)
class Predictor:
    """A design and its coefficients.

    Attributes
    ----------
    dimensions : what varies within a person: for each time scale, and for the cause, a frame
        with a row per interval and the columns that a formula may use.
    formula : the text of its formula.
    scale : what it is, in the summary's words.
    first, prefix : the place of its first coefficient among the model's, and that of their names.
    cause : the cause that it is for, if each has its own.
    strata : the factors whose levels each have a baseline, and so no coefficient.
    shift : added to every log rate, where the coefficients are per 1,000 or the like.
    """

    design: Design
    coefficients: Coefficients
    dimensions: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    formula: str = ""
    scale: str = "log hazard"
    first: int = 0
    prefix: str = ""
    cause: Hashable = None
    strata: Sequence[Factor] = ()
    shift: float = 0.0

    @property
    def owners(self) -> dict[str, str]:
        """The dimension that each of their columns belongs to."""
        return {column: name for name, frame in self.dimensions.items() for column in frame}

    @property
    def keys(self) -> dict[str, str]:
        """For each of those columns, the one that labels its dimension, such as "transition"."""
        return {column: frame.columns[0] for frame in self.dimensions.values() for column in frame}

    def covariates(self, labels: Iterable[str] | None = None) -> list[str]:
        """Return the columns that describe a person, for some factors or for all."""
        owners = self.owners
        return [name for name in self.design.variables(labels) if name not in owners]

    def supplied(self, newdata: object) -> tuple[list[str], list[str]]:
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


def new_frame(newdata: object) -> pd.DataFrame:
    """Return ``newdata`` as a frame. A Series is one row."""
    return as_frame(newdata.to_frame().T if isinstance(newdata, pd.Series) else newdata, "newdata")


def new_rows(newdata: object, names: Sequence[str], factors: Iterable[Factor] = ()) -> pd.DataFrame:
    """Return the normalised columns of ``newdata``, with its index.

    They must be complete, unless all the ``factors`` that read one provide for its gaps.
    A random effect does: without a group, it is 0.
    """
    factors = list(factors)
    optional = {name for f in factors for name in f.variables}
    optional -= {name for f in factors if not f.is_random for name in f.expression.required}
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
