"""People's follow-up, sorted once by the groups that a formula names and by time."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, listed, quietly
from survglm._followup import (
    ROUNDING,
    Clusters,
    Episodes,
    FollowUp,
    FollowUpOptions,
    Strata,
    event_ranges,
)
from survglm._formula import Categorical, Factor, Formula, Parser, Surv, as_frame
from survglm._models.empirical.jackknife import Spells
from survglm._models.empirical.life_counts import successions
from survglm._models.empirical.product_limit import counted_by, spanning
from survglm.errors import FormulaError


@dataclass(eq=False)
class GroupData:
    """Follow-up in groups.

    Attributes
    ----------
    labels : a row for each group, and a column for each term.
    group : the group of each episode.
    censored : marks the rows that end without an event, unless the person stays in the group.
    recurrent : whether anyone is followed after an event.
    """

    formula: Formula
    follow: FollowUp
    strata: Strata
    labels: pd.DataFrame
    group: Ints
    censored: Mask
    recurrent: bool
    _units: dict[str | None, Clusters] = field(default_factory=dict)

    @classmethod
    def read(
        cls,
        text: str,
        data: object,
        options: FollowUpOptions,
        engine: str,
        further: Sequence[str] = (),
    ) -> "GroupData":
        """Evaluate a formula on data, whose ``further`` columns must be complete too."""
        frame = as_frame(data)
        parser = Parser(frame.columns, engine)
        formula = parser.formula(text, model=True)
        if not isinstance(formula.response, Surv):
            raise FormulaError(f"{text!r} needs a response such as 'Surv(time, event)'.")
        if formula.offsets:
            raise FormulaError(f"The right of {text!r} names groups, so it cannot have an offset.")
        follow = FollowUp(formula.response, frame, [*formula.required, *further], options, parser)
        factors = [Factor(expression) for expression in formula.expressions.values()]
        strata, group = Strata.learn(factors, follow.sample)
        censored, recurrent = follow.episodes.status == 0, False
        if options.id is not None:
            with nullcontext() if follow.states is None else quietly():  # states go on by design
                order, goes_on, recurrent = successions(follow, options.id)
            censored[order[:-1][goes_on & (np.diff(group[order]) == 0)]] = False
        return cls(formula, follow, strata, _labels(strata), group, censored, recurrent)

    @cached_property
    def members(self) -> list[Episodes]:
        """Each group's episodes, in the order of their exits."""
        return _members(self.follow.episodes, self.group, len(self.strata))

    def within(self, state: int) -> "GroupData":
        """Return the same groups, with only the rows that are in one state."""
        present, part = self.follow.present, replace(self)
        part.members = [rows[present[rows.row] == state] for rows in self.members]
        return part

    def weights(self, rows: Episodes) -> Floats | None:
        """Return the weights of some rows."""
        return None if self.follow.weights is None else self.follow.weights[rows.row]

    def people(self, group: int) -> float:
        """Count those who are ever in a group; without ids, its rows."""
        follow, rows = self.follow, self.members[group].row
        if follow.options.id is not None:
            rows = rows[~follow.sample.raw(follow.options.id).iloc[rows].duplicated().to_numpy()]
        return float(len(rows) if follow.repeats is None else follow.repeats[rows].sum())

    def exits(self, group: int) -> Floats:
        """Return the times at which someone in a group has an event or is censored."""
        rows = self.members[group]
        return event_ranges(rows.entry, rows.exit, (rows.status > 0) | self.censored[rows.row])[0]

    def censored_by(self, group: int, times: Floats) -> Floats:
        """Count those censored since the time before, up to and including each sorted time."""
        rows = self.members[group]
        rows = rows[np.flatnonzero(self.censored[rows.row])]
        return counted_by(times, rows.exit, self.weights(rows))

    def at_risk(self, group: int, times: Floats) -> Floats:
        """Count those at risk at some sorted times, by the rules that hold at event times."""
        rows = self.members[group]
        return count_at_risk(rows, self.weights(rows), times)

    def units(self, cluster: str | None) -> Clusters:
        """Return the independent units: the groups of a column, or else the people."""
        if cluster not in self._units:
            follow = self.follow
            self._units[cluster] = follow.people() if cluster is None else follow.clusters(cluster)
        return self._units[cluster]

    def spells(self, group: int, last: int, cluster: str | None) -> Spells:
        """Return the rows at risk at a group's ``last`` event times, for the jackknife."""
        rows, follow = self.members[group], self.follow
        times, start, stop = event_ranges(rows.entry, rows.exit, rows.status > 0)
        start, stop = np.maximum(start - len(times) + last, 0), stop - len(times) + last
        kept = np.flatnonzero(stop > start)
        row, units = rows.row[kept], self.units(cluster)
        weight = np.ones(len(row)) if follow.weights is None else follow.weights[row]
        if units.repeats is not None:  # f independent copies bring f squares, not f^2
            weight = weight / np.sqrt(units.repeats[units.codes[row]])
        unit = None if units.name is None else units.codes[row]
        return Spells(start[kept], stop[kept], rows.status[kept], weight, unit)

    def empty_levels(self) -> list[str]:
        """Say which levels of the grouping columns have no row in use."""
        sample, notes = self.follow.sample, []
        for name in self.labels.columns.intersection(self.strata.examples.columns):
            column = sample.data[name]
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels = column.cat.categories
            elif sample.account.dropped:
                levels = pd.Index(column.dropna().unique())
            else:
                continue
            if len(empty := levels.difference(sample.raw(name).unique(), sort=False)):
                notes.append(f"No row in use has {name} = {listed(empty)}, so there is no curve.")
        return notes


def count_at_risk(rows: Episodes, weights: Floats | None, times: Floats) -> Floats:
    """Add up the weights of the rows that are at risk at each of some sorted times."""
    stop = np.searchsorted(times * (1 - ROUNDING), rows.exit, side="right")
    start = np.searchsorted(times * (1 - ROUNDING), rows.entry, side="right") * (rows.entry > 0)
    own = (rows.status > 0) & (times[stop - 1] * (1 + ROUNDING) >= rows.exit) & (stop > 0)
    start[own] = np.minimum(start, stop - 1)[own]
    return spanning(start, stop, weights, len(times))


def _members(episodes: Episodes, group: Ints, size: int) -> list[Episodes]:
    by_group = np.argsort(group.astype(np.min_scalar_type(size)), kind="stable")  # a radix sort
    parts = np.split(by_group, np.bincount(group).cumsum()[:-1])
    return [episodes[rows[np.argsort(episodes.exit[rows])]] for rows in parts]


def _labels(strata: Strata) -> pd.DataFrame:
    """Name the groups. A term that only wraps a column keeps that column's name and values."""
    columns: dict[str, object] = {}
    for factor in strata.factors:
        expression, examples = factor.expression, strata.examples
        if expression.wraps_column or factor.label == f"strata({', '.join(factor.variables)})":
            columns |= {name: examples[name] for name in factor.variables}
            continue
        result = expression.evaluate(examples)
        values = result.values if isinstance(result, Categorical) else result
        if np.ndim(values) != 1:
            raise FormulaError(
                f"{factor.label!r} must give one value for each row to group by. Cut a number "
                "into bands with cut(), or model it with sg.cox."
            )
        columns[factor.label] = pd.Series(values) if factor.rowwise else strata.levels[factor.label]
    return pd.DataFrame(columns, strata.examples.index)
