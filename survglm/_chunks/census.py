"""Read one chunk of people as follow-up, and say in a few rows what it holds."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, patterns
from survglm._chunks.parts import conformed
from survglm._followup import Account, Axis, FollowUp, FollowUpOptions, NoRowsLeft, tabulate
from survglm._formula import (
    MAX_COLUMNS,
    Categorical,
    Expression,
    Factor,
    Grouping,
    Spline,
    Surv,
    has_learned,
    is_numeric,
    sorted_codes,
)
from survglm.errors import FormulaError, TooLargeError

T = TypeVar("T")

MANY_VALUES = 64


class ChunkSummary(NamedTuple):
    """What a first pass learns from a chunk.

    Attributes
    ----------
    examples : rows that show every level, and the extremes of every time and number.
    reached : the cells with follow-up, by the end of their interval on each scale.
    learners : the expressions whose transforms learn from the data.
    """

    account: Account
    left_out: int = 0
    examples: pd.DataFrame | None = None
    reached: Floats | None = None
    learners: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class ChunkReader:
    """All that a worker needs to read a chunk as the whole would be read. It holds no data."""

    response: Surv
    variables: Sequence[str]
    options: FollowUpOptions
    origins: Mapping[str, Expression]
    axes: Sequence[Axis] | None = None
    types: Mapping[str, object] = field(default_factory=dict)
    optional: tuple[str, ...] = ()  # variables whose missing values drop no row

    def expression(self, text: str) -> Expression:
        """Stand in for the parser, which holds the caller's scope and cannot travel."""
        return self.origins[text]

    @property
    def columns(self) -> list[str]:
        """The columns to read."""
        origins = [name for origin in self.origins.values() for name in origin.variables]
        named = filter(None, [self.options.freq_weights, self.options.id, self.options.weights])
        return [*self.response.variables, *self.variables, *origins, *named]

    def read(self, chunk: pd.DataFrame) -> FollowUp:
        """Check the rows."""
        chunk = conformed(self._without_id_levels(chunk), self.types)
        required = [name for name in self.variables if name not in self.optional]
        follow = FollowUp(self.response, chunk, required, self.options, self)
        if self.axes is not None:
            follow.use_axes(self.axes)
        return follow

    def _without_id_levels(self, chunk: pd.DataFrame) -> pd.DataFrame:
        """Make ids plain values: as categories, all of them would travel with any one row."""
        name = self.options.id
        if name is None or name in self.variables or chunk[name].dtype != "category":
            return chunk
        return chunk.assign(**{name: np.asarray(chunk[name])})

    def apply(self, work: Callable[[FollowUp], T], chunk: pd.DataFrame) -> T | None:
        """Do some work on a chunk's usable rows, if it has any."""
        try:
            follow = self.read(chunk) if len(chunk) else None
        except NoRowsLeft:
            follow = None
        return None if follow is None else work(follow)

    def census(
        self,
        expressions: Sequence[Expression],
        for_model: bool,
        spread: int,
        taught: bool,
        chunk: pd.DataFrame,
    ) -> ChunkSummary:
        """Take the first look at a chunk. A table needs no levels or cells in advance."""
        chunk = self._without_id_levels(chunk)
        try:
            if not len(chunk):
                return ChunkSummary(Account(0))
            follow = self.read(chunk)
        except NoRowsLeft as error:
            return ChunkSummary(
                error.sample.account, error.sample.left_out(), chunk.iloc[:0].copy()
            )
        sample = follow.sample
        rows = [evenly(len(sample), spread), _extremes(follow)]
        frame, learners, coded = sample.frame(dict.fromkeys(self.variables)), set(), set[str]()
        for expression in copy.deepcopy(list(expressions)):
            if expression.is_column and not for_model:
                continue
            if isinstance(expression, Spline):  # one chunk may have too few values for its knots
                learners.add(expression.label)
                expression = expression.inner
                if expression.code == "_c0_":
                    continue
            try:
                result = Factor(expression).result(frame)
            except FormulaError:
                if taught or not expression.variables:
                    raise
                learners.add(expression.label)  # this chunk may be too uniform to place knots in
                continue
            if has_learned(expression):
                learners.add(expression.label)
            if isinstance(result, Categorical):
                most = MAX_COLUMNS if for_model else None
                most = len(frame) if isinstance(expression, Grouping) else most
                rows.append(_one_of_each(pd.Series(result.values), expression.label, most))
                coded.update(expression.variables if expression.wraps_column else ())
            elif not expression.is_column:
                rows.append(_telling(result[:, 0]))
        for name, column in frame.drop(columns=list(coded)).items():
            rows.append(
                _telling(column.to_numpy())
                if is_numeric(column)
                else _one_of_each(column, name, None)
            )
        reached = _reached(follow) if for_model else None
        examples = sample.data.iloc[sample.positions[np.unique(np.hstack(rows))]]
        return ChunkSummary(
            sample.account, sample.left_out(), examples, reached, frozenset(learners)
        )


def evenly(rows: int, count: int) -> Ints:
    """Return at most ``count`` evenly spaced positions."""
    return np.linspace(0, rows - 1, min(rows, count)).astype(np.intp)


def _extremes(follow: FollowUp) -> Ints:
    """Find the rows at the ends of each time scale, and one with an event."""
    entry, exit, status = follow.episodes.entry, follow.episodes.exit, follow.episodes.status
    rows = [entry.argmin(), exit.argmax(), status.argmax()]
    if follow.weights is not None:  # a fit warns of events that are not whole numbers
        rows.append((np.abs(follow.weights - follow.weights.round()) * (status > 0)).argmax())
    for _, origin in follow.scales:
        rows += [(entry + origin).argmin(), (exit + origin).argmax(), np.abs(origin).argmax()]
    return np.array(rows)


def _reached(follow: FollowUp) -> Floats:
    """Name the cells with follow-up by their ends, which mean the same in every chunk."""
    codes = tabulate(follow, patterns([], len(follow.sample))).codes
    ends = [axis.edges[codes[axis.name] + 1] for axis in follow.axes]
    return np.unique(np.column_stack(ends), axis=0)


def _one_of_each(column: pd.Series, label: str, most: int | None) -> Ints:
    """Find a row for each level. Without ``most``, a few will do."""
    codes, levels = sorted_codes(column)
    if most is not None:
        refuse_levels(label, len(levels), most)
    return patterns([codes + 1], len(codes)).examples[: None if most else MANY_VALUES + 1]


def refuse_levels(label: str, levels: int, most: int) -> None:
    """Stop at the first sign of a factor with too many levels."""
    if levels > most:
        raise TooLargeError(
            f"{label!r} has at least {levels:,} levels, and the limit is {most:,}. "
            "Group its levels, or allow for it with fit(cov_type='cluster', groups=...)."
        )


def _telling(values: Array) -> Ints:
    """Find the extremes, and a row for each value unless they are many."""
    known = np.flatnonzero(values == values)
    ends = known[[values[known].argmin(), values[known].argmax()]] if len(known) else known
    first = np.flatnonzero(~pd.Series(values[:4096]).duplicated())
    if len(first) <= MANY_VALUES:
        first = patterns([pd.factorize(values)[0] + 1], len(values)).examples
    return np.append(ends, first[: MANY_VALUES + 1])
