"""The times at which people's covariates change, and their values from then on."""

from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Array, Floats, Ints
from survglm._messages import bad_rows, suggestion
from survglm.errors import DataError
from survglm.formula._columns import as_frame, get_column, normalised
from survglm.formula._sample import require_numbers
from survglm.timeline._axis import ROUNDING
from survglm.timeline._dates import refuse_text_dates, time_kind
from survglm.timeline._followup import FollowUp
from survglm.timeline._times import unanchored


def change_times(values: pd.Series, label: str, labels: pd.Index, follow: FollowUp) -> Floats:
    """Put normalised times on the response's time scale."""
    if not len(values):
        return np.empty(0)
    kind = time_kind(values)
    if kind == "number":
        refuse_text_dates(values, label)
        require_numbers(values, f"The time of change {label!r}", labels)
    if kind != follow.kind or values.dtype == bool:
        found = "True/False" if values.dtype == bool else f"a {kind}"
        raise DataError(
            f"The time of change {label!r} is {found}, but the exit in {follow.response.label} is "
            f"a {follow.kind}. Measure both in the same way and from the same origin."
        )
    return follow.calendar.times(values)


class Changes:
    """A long frame of new values, sorted by person and time."""

    def __init__(self, changes: Any, id: str, time: str, follow: FollowUp) -> None:
        frame = as_frame(changes, "changes")
        for keyword, name in (("id", id), ("time", time)):
            if isinstance(name, str) and name not in frame.columns:
                raise DataError(
                    f"changes has no column {name!r}; name the right one with {keyword}=. "
                    f"{suggestion(name, frame.columns)}"
                )
            gaps = get_column(frame, name, f"{keyword} column").isna().to_numpy()
            if gaps.any():
                raise DataError(
                    f"In changes, {name!r} has missing values: {bad_rows(gaps, frame.index)}. "
                    "Fill them in, or remove those rows."
                )
        self.columns = [name for name in frame.columns if name not in (id, time)]
        if not self.columns:
            raise DataError(f"changes needs a column of new values beside {id!r} and {time!r}.")
        ids = pd.Index(follow.sample.data[id].dropna().unique())
        person = ids.get_indexer(frame[id])
        if (person < 0).any():
            raise DataError(
                f"changes has values of {id!r} that are not in the data: "
                f"{bad_rows(person < 0, frame.index, frame[id])}. Remove those rows, or check "
                "that the column has the same type in both frames."
            )
        times = change_times(normalised(frame[time]), time, frame.index, follow)
        if follow.calendar.exact and follow.kind == "duration":
            raise unanchored(time)
        if np.isinf(times).any():
            shown = bad_rows(np.isinf(times), frame.index, times)
            raise DataError(f"In changes, {time!r} must be finite: {shown}. Remove those rows.")
        order = np.lexsort((times, person))
        self.frame, self.person, self.times = frame.iloc[order], person[order], times[order]
        self._refuse_repeats(id, time)
        self.owner = ids.get_indexer(follow.sample.raw(id))

    def within(self, low: Floats, high: Floats) -> tuple[Ints, Floats]:
        """Return the changes in (low, high] of each row of data, as rows and times."""
        keys = _keys(self.person, self.times)
        first, end = (keys.searchsorted(_keys(self.owner, t), "right") for t in (low, high))
        counts = np.maximum(end - first, 0)
        rows = np.repeat(np.arange(len(counts)), counts)
        return rows, self.times[np.arange(len(rows)) + (first - np.cumsum(counts) + counts)[rows]]

    def values(self, name: str, rows: Ints, until: Floats, baseline: pd.Series | None) -> Any:
        """Return the last value recorded by ``until``, or else the baseline, for some rows."""
        column = get_column(self.frame, name)
        known = column.notna().to_numpy()
        column, person, owner = column[known], self.person[known], self.owner[rows]
        last = _keys(person, self.times[known]).searchsorted(_keys(owner, until), "right") - 1
        found = np.append(person, -1)[last] == owner
        if baseline is None:
            return _filled(column, np.where(found, last, -1))
        if not len(column):
            return baseline.array[rows]
        return _joined(baseline, column).array[np.where(found, len(baseline) + last, rows)]

    def _refuse_repeats(self, id: str, time: str) -> None:
        same = np.isclose(self.times[1:], self.times[:-1], rtol=ROUNDING, atol=0)
        same &= np.diff(self.person) == 0
        if same.any():
            frame, both = self.frame, np.append(same, False) | np.append(False, same)
            raise DataError(
                f"changes has several rows for one person and time. With ({id}, {time}): "
                f"{bad_rows(both, frame.index, frame[id], frame[time])}. Merge them into one."
            )


def _keys(person: Ints, times: Floats) -> Array:
    """NumPy orders complex numbers by real part first, so these sort by person, then time."""
    return person + 1j * times


def _filled(column: pd.Series, positions: Ints) -> Any:
    if column.dtype == bool and (positions < 0).any():
        column = column.astype("boolean")
    return column.array.take(positions, allow_fill=True)


def _joined(baseline: pd.Series, new: pd.Series) -> pd.Series:
    """Stack baseline and new values, keeping the order of categories."""
    for column in (baseline, new):
        if isinstance(column.dtype, pd.CategoricalDtype):
            both = pd.concat([baseline.astype(object), new.astype(object)])
            levels = list(dict.fromkeys([*column.cat.categories, *both.dropna().unique()]))
            return both.astype(pd.CategoricalDtype(levels, column.cat.ordered))
    if baseline.isna().all():
        return pd.Series(_filled(new, np.append(np.full(len(baseline), -1), np.arange(len(new)))))
    kinds = [normalised(column.dropna()).dtype.kind for column in (baseline, new)]
    if (kinds[0] in "biuf") != (kinds[1] in "biuf"):
        raise DataError(
            f"The column {new.name!r} is {baseline.dtype} in the data but {new.dtype} in changes. "
            "Give it the same type in both."
        )
    if kinds.count("b") == 1:
        baseline, new = baseline.astype(float), new.astype(float)
    return pd.concat([baseline, new])
