"""The factors of a Cox formula that read the current time, and their values at any time."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, listed, warn
from survglm._followup import Axis, Covariates, FollowUp, axis_columns, event_ranges
from survglm._formula import Expression, Factor, Formula, Parser, is_numeric, sorted_codes
from survglm._models.cox.risk_sets import unit_occupancy
from survglm.errors import ArgumentError, DataError, FormulaError, InferenceWarning

TIME_COLUMNS = axis_columns("interval")


def admit_time_columns(parser: Parser, has_cuts: bool) -> None:
    """Let formulas name the time. Without cuts, a variable of the user's keeps its meaning."""
    parser.columns |= dict.fromkeys(n for n in TIME_COLUMNS if has_cuts or n not in parser.scope)


def smooths_intervals(formula: Formula, columns: Collection[str]) -> bool:
    """Say whether a smooth reads a time that exists only with cuts, as in ``s(interval_mid)``."""
    read = {name for label in formula.smoothed for name in formula.expressions[label].variables}
    return any(name not in columns for name in read & {"interval_start", "interval_mid"})


def time_columns_of(formula: Formula, columns: Collection[str], has_cuts: bool) -> list[str]:
    """Return the variables of a formula that stand for the time, and not for a column of data."""
    named = [name for name in formula.variables if name in TIME_COLUMNS]
    own = [name for name in named if name in columns]
    if own and (has_cuts or len(own) < len(named)):
        raise DataError(
            f"{listed(own)} in the formula could mean the data's column or the current time. "
            "Rename the column; or, if the data are split already, leave out cuts and use only "
            "their own columns."
        )
    if own:
        return []
    if not has_cuts and set(named) - {"interval_stop"}:
        raise ArgumentError(
            "The formula uses the intervals, so give cuts, as in cuts=[40, 50, 60]. Without cuts, "
            "interval_stop is the current time, as in x + x:log(interval_stop)."
        )
    layers = (e for label, e in formula.expressions.items() if label.startswith("strata("))
    if layered := [e.label for e in layers if set(e.variables) & set(named)]:
        raise ArgumentError(
            f"{listed(layered)} would stratify by time, but the baseline is already free to change "
            "with time. For an effect in each interval, write x:C(interval)."
        )
    return named


def event_time_frame(times: Floats) -> pd.DataFrame:
    """Describe moments as intervals, each of which is named by its time."""
    return pd.DataFrame({"interval": times, "interval_stop": times})


@dataclass(frozen=True, eq=False)
class TimeTerms:
    """Factors in time. Without cuts, the ``axis`` has an interval for each event time.

    Attributes
    ----------
    by_interval : the values of the factors of time alone, in each interval.
    mixed : the factors that read a person too, as ``log(age + interval_stop)`` does.
    people, labels : the columns that those read, and the names of the rows.
    """

    axis: Axis
    by_interval: dict[str, Array]
    mixed: dict[str, Factor]
    people: pd.DataFrame
    labels: pd.Index

    @classmethod
    def learn(
        cls, expressions: Mapping[str, Expression], follow: FollowUp, covariates: Covariates
    ) -> "TimeTerms":
        """Learn the factors, and add them to ``covariates`` as they are at each row's last set."""
        episodes, sample = follow.episodes, follow.sample
        ended = episodes.status > 0
        times, first, end = event_ranges(episodes.entry, episodes.exit, ended)
        if follow.options.cuts is None:
            shown = follow.calendar.to_years(times) if follow.dates else times
            edges = np.concatenate([follow.axis.edges[:1], times[:-1], [np.inf]])
            frame = event_time_frame(shown)
            follow.use_axes([Axis("interval", edges, "right", frame, follow.axis.calendar)])
        axis, place = follow.axis, follow.axis.holding(times)
        first, last, present = (
            np.minimum(first, len(times) - 1),
            np.maximum(end - 1, 0),
            first < end,
        )

        factors = {label: Factor(expression) for label, expression in expressions.items()}
        mixed = {k: f for k, f in factors.items() if not set(f.variables) <= set(TIME_COLUMNS)}
        read = (v for f in mixed.values() for v in f.variables if v not in TIME_COLUMNS)
        pure = {label: factor for label, factor in factors.items() if label not in mixed}
        by_interval = _learn_by_interval(pure, follow, place[last])
        terms = cls(axis, by_interval, mixed, sample.frame(dict.fromkeys(read)), sample.labels)

        covariates.factors.update(factors)
        covariates.values.update({k: values[place[last]] for k, values in by_interval.items()})
        # A mixed factor learns from each row at the first and last event time that it sees.
        rows = np.tile(np.flatnonzero(present), 2)
        intervals = place[np.append(last[present], first[present])]
        weights = None if sample.weights is None else sample.weights[rows]
        for label, factor in mixed.items():
            frame = terms._frame(factor, rows, intervals)
            values = factor.learn(frame, sample.labels[rows], weights)
            covariates.values[label] = values[np.maximum(np.cumsum(present) - 1, 0)]
        return terms

    def __contains__(self, label: str) -> bool:
        return label in self.by_interval or label in self.mixed

    def _frame(self, factor: Factor, rows: Ints, intervals: Ints) -> pd.DataFrame:
        time, people = self.axis.frame, self.people
        return pd.DataFrame(
            {
                name: time[name].array[intervals] if name in time else people[name].array[rows]
                for name in factor.variables
            }
        )

    def values(self, label: str, rows: Ints, intervals: Ints) -> Array:
        """Return a factor for some rows, each in its own interval."""
        if label in self.by_interval:
            return self.by_interval[label][intervals]
        factor = self.mixed[label]
        return factor.evaluate(self._frame(factor, rows, intervals), self.labels[rows])

    def pattern_keys(self, labels: Iterable[str], covariates: Covariates) -> list[Array]:
        """Return arrays such that rows equal in all of them share these factors at every time."""
        keys = []
        for label in labels:
            if label in self.mixed:
                for name in self.people.columns.intersection(self.mixed[label].variables):
                    column = self.people[name]
                    numeric = is_numeric(column)
                    keys.append(column.to_numpy(np.float64) if numeric else sorted_codes(column)[0])
            elif label not in self.by_interval:
                keys.append(covariates.values[label])
        return keys


def _learn_by_interval(
    factors: Mapping[str, Factor], follow: FollowUp, last: Ints
) -> dict[str, Array]:
    """Learn from the time of every event; with cuts, once from each interval that is reached."""
    axis, episodes, sample = follow.axis, follow.episodes, follow.sample
    ended, example = episodes.status > 0, np.zeros(len(axis), dtype=np.intp)
    if follow.options.cuts is None:
        reached, repeats = np.ones(len(axis), dtype=bool), sample.weights
        weights = np.bincount(last[ended], None if repeats is None else repeats[ended]) * 1.0
    else:
        first, last = episodes.locate(axis)
        reached, weights = unit_occupancy(len(axis), first, last).exposure() > 0, None
        example[last] = np.arange(len(last))
    example[last[ended]] = np.flatnonzero(ended)  # for messages
    frame, labels = axis.frame[reached].reset_index(drop=True), sample.labels[example[reached]]
    place = np.maximum(np.cumsum(reached) - 1, 0)
    values = {}
    for label, factor in factors.items():
        try:
            values[label] = factor.learn(frame, labels, weights)[place]
        except (DataError, FormulaError) as error:
            stops, advice = frame["interval_stop"], ""
            if "interval_stop" in factor.variables and stops.max() == np.inf:
                advice = (
                    " With cuts, interval_stop is infinite in the last interval: write "
                    "interval_mid, or leave out cuts to use the event times."
                )
            elif stops.min() == 0:
                advice = " There are events at time 0; for a log, write log(interval_stop + 1)."
            raise type(error)(f"{error}{advice}") from error
    return values


def time_notes(absorbed: Collection[str], varies: bool, has_cuts: bool) -> list[str]:
    """Say which terms the baseline absorbs. Warn if that leaves time no part in the model."""
    notes = []
    if absorbed:
        notes.append(
            f"The baseline absorbs {listed(absorbed)}: a term in time alone has no coefficient "
            "in a Cox model. To estimate the hazard itself, use sg.pwe."
        )
    if not varies and (absorbed or has_cuts):
        notes.append(
            "No covariate interacts with time, so the hazards are proportional. To let an effect "
            f"change, write {'x:C(interval)' if has_cuts else 'x + x:log(interval_stop)'}, or "
            f"s(interval_{'mid' if has_cuts else 'stop'}, by=x)."
        )
        warn(" ".join(notes), InferenceWarning)
    return notes
