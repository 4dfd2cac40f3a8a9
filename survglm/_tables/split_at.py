"""``split_at``: cut follow-up where each person's covariates change."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, bad_rows, listed, strict, suggestion, warn
from survglm._followup import (
    ROUNDING,
    ColumnValues,
    FollowUp,
    FollowUpOptions,
    Sample,
    calendar_years,
    refuse_text_dates,
    require_complete,
    require_numbers,
    time_kind,
    unanchored,
)
from survglm._formula import (
    Expression,
    Parser,
    Surv,
    as_frame,
    get_column,
    means_censored,
    normalised,
    one_per_row,
    read_causes,
    sorted_codes,
)
from survglm._tables.output import finished
from survglm.errors import ArgumentError, DataError, DataWarning, FormulaError

_ADDED = ("episode_entry", "episode_exit", "episode_event")


@strict
def split_at(
    formula: str,
    data: pd.DataFrame,
    at: Mapping[str, str] | None = None,
    *,
    changes: pd.DataFrame | None = None,
    id: str | None = None,
    time: str = "time",
    causes: Collection[Hashable] | None = None,
    year_length: float | str = 365.25,
    engine: str = "formulaic",
    missing: str = "drop",
) -> pd.DataFrame:
    """Cut follow-up at each person's own times, to make time-varying covariates.

    A change at time t holds just after t, so one at the exit has no effect.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event)"`` or ``"Surv(entry, exit, event)"``.
    data : DataFrame
        A row per person or per episode. It is not changed.
    at : dict of str to str, optional
        ``{"transplanted": "wait_time"}`` adds a 0/1 column that switches on after the time in
        that column, or expression. A missing time means never.
    changes : DataFrame, optional
        A row per person and time of change. Its other columns are new values, carried forward;
        a missing one changes nothing. Before the first, the value is that in ``data``, or
        missing if ``data`` has no such column.
    id : str, optional
        The column that identifies a person, in both frames. Needed with ``changes``.
    time : str
        The column of ``changes`` that holds the times, on the scale of the response.
    causes : sequence or dict, optional
        The status codes of competing causes. Needed only if no one is censored, since a status
        of just 1 and 2 is otherwise read as R's censored and dead.
    year_length, engine, missing
        As in `exposure_table`.

    Returns
    -------
    DataFrame
        A row per episode: the columns of ``data``, the covariates, ``episode_entry``,
        ``episode_exit`` and ``episode_event``, which is 0, or 1 or the code of the cause.

    Examples
    --------
    >>> import pandas as pd, survglm as sg
    >>> people = pd.DataFrame({"days": [50, 20], "died": [1, 1], "wait": [12, None]})
    >>> episodes = sg.split_at("Surv(days, died)", people, {"transplanted": "wait"})
    >>> episodes[["transplanted", "episode_entry", "episode_exit", "episode_event"]]
       transplanted  episode_entry  episode_exit  episode_event
    0             0            0.0          12.0              0
    1             1           12.0          50.0              1
    2             0            0.0          20.0              1
    """
    data = as_frame(data)
    at = _read_at(at, changes, id)
    parser = Parser(data.columns, engine)
    parsed = parser.formula(formula)
    response = parsed.response
    if not isinstance(response, Surv):
        raise FormulaError(
            f"split_at needs a response such as 'Surv(time, event)', not {formula!r}."
        )
    if causes is None and response.type == "right":
        causes = _causes_found(response, data)
    options = FollowUpOptions(causes=causes, id=id, missing=missing, year_length=year_length)
    follow = FollowUp(response, data, parsed.required, options, parser)
    history = None if changes is None or id is None else _Changes(changes, id, time, follow)
    varying = [] if history is None else history.columns
    _refuse_clashes(data, response, list(at), varying)
    switches = {name: _switch_times(parser.expression(text), follow) for name, text in at.items()}

    whole = follow.episodes
    low, high = whole.entry * (1 + ROUNDING), np.nextafter(whole.exit * (1 - ROUNDING), -np.inf)
    points = [(whole.row, whole.entry)]
    for times in switches.values():
        inside = (low < times) & (times <= high)
        points.append((whole.row[inside], times[inside]))
    if history is not None:
        points.append(history.within(low, high))
    rows, entry = _distinct(points)
    last = np.append(rows[1:] != rows[:-1], True)
    exit = np.where(last, whole.exit[rows], np.roll(entry, -1))
    until = np.minimum(entry * (1 + ROUNDING), high[rows])

    episodes = data.take(follow.sample.positions[rows]).reset_index(drop=True)
    for name, times in switches.items():
        episodes[name] = (times[rows] <= until).astype(np.int64)
    if history is not None:
        for name in varying:
            baseline = follow.sample.raw(name) if name in data.columns else None
            episodes[name] = history.values(name, rows, until, baseline)
    if follow.dates:
        entry, exit = follow.calendar.dates(entry), follow.calendar.dates(exit)
    event = _status_codes(causes)[np.where(last, whole.status[rows], 0)]
    episodes = episodes.assign(**dict(zip(_ADDED, (entry, exit, event), strict=True)))
    return finished(episodes, follow.account)


def _read_at(at: Mapping[str, str] | None, changes: object, id: str | None) -> dict[str, str]:
    if at is not None and not (
        isinstance(at, Mapping) and all(isinstance(part, str) for part in (*at, *at.values()))
    ):
        raise ArgumentError(
            'at must map new columns to columns of times, as in {"transplanted": "wait_time"}. '
            "Pass a frame of new values as changes=; to cut everyone alike, use sg.split."
        )
    if not at and changes is None:
        raise ArgumentError("Say where to cut, with at= or changes=.")
    if changes is not None and id is None:
        raise ArgumentError("changes= needs id=, the column that names the person in both frames.")
    return dict(at or {})


def _causes_found(response: Surv, data: pd.DataFrame) -> list[Hashable] | None:
    """Return the causes of a status that has 0 for censored and codes other than 1."""
    sample = Sample(data)
    sample.drop_gaps([response.event])
    found = sorted_codes(sample.values(response.event))[1]
    causes = [code for code in found if not means_censored(code)]
    return causes if len(causes) < len(found) and causes not in ([], [1]) else None


def _status_codes(causes: Collection[Hashable] | None) -> Array:
    codes = [1] if causes is None else list(read_causes(causes))
    if any(isinstance(code, str) for code in codes):
        return np.array(["censored", *codes], dtype=object)
    return np.array([0, *codes])


def _refuse_clashes(data: pd.DataFrame, response: Surv, new: list[str], varying: list[str]) -> None:
    again = response.label == f"Surv({', '.join(_ADDED)})"
    clashes = [name for name in new if name in (*data.columns, *varying)]
    clashes += [name for name in (*new, *varying, *([] if again else data)) if name in _ADDED]
    clashes += [name for name in varying if name in response.variables]
    if clashes:
        raise DataError(
            f"split_at would overwrite the column {listed(clashes)}. Rename it first: "
            f".rename(columns={{{clashes[0]!r}: ...}})."
        )


def _switch_times(expression: Expression, follow: FollowUp) -> Floats:
    """Return each row's time of switching on, or inf for never."""
    sample = follow.sample
    known = np.ones(len(sample), dtype=bool)
    for gap in expression.gaps(sample.frame(expression.variables)).values():
        known &= ~gap
    times = np.full(len(sample), np.inf)
    if known.any():
        columns = {name: normalised(sample.raw(name)[known]) for name in expression.variables}
        frame = pd.DataFrame(columns, index=range(known.sum()))
        values = one_per_row(expression, frame)
        times[known] = _change_times(values, expression.label, sample.labels[known], follow)
        if follow.calendar.exact:
            times[known] = calendar_years(expression, frame, values)
    if (times < 0).any():
        warn(
            f"The time of change {expression.label!r} is negative, so the switch is on from the "
            f"start: {bad_rows(times < 0, sample.labels, times)}. If these are codes for never, "
            "replace them with NaN.",
            DataWarning,
        )
    return times


def _distinct(points: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    """Sort rows and times, and keep one of those that differ only by rounding error."""
    rows, times = (np.concatenate(arrays) for arrays in zip(*points, strict=True))
    order = np.lexsort((times, rows))
    rows, times = rows[order], times[order]
    new = np.append(True, (rows[1:] != rows[:-1]) | (times[1:] > times[:-1] * (1 + ROUNDING)))
    return rows[new], times[new]


def _change_times(values: pd.Series, label: str, labels: pd.Index, follow: FollowUp) -> Floats:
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


class _Changes:
    """A long frame of new values, sorted by person and time."""

    def __init__(self, changes: object, id: str, time: str, follow: FollowUp) -> None:
        frame = as_frame(changes, "changes")
        for keyword, name in (("id", id), ("time", time)):
            if isinstance(name, str) and name not in frame.columns:
                raise DataError(
                    f"changes has no column {name!r}; name the right one with {keyword}=. "
                    f"{suggestion(name, frame.columns)}"
                )
            column = get_column(frame, name, f"{keyword} column")
            require_complete(column, f"In changes, {name!r}", "Fill them in, or remove those rows.")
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
        times = _change_times(normalised(frame[time]), time, frame.index, follow)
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

    def values(
        self, name: str, rows: Ints, until: Floats, baseline: pd.Series | None
    ) -> ColumnValues:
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


def _filled(column: pd.Series, positions: Ints) -> ColumnValues:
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
