"""People who are read chunk by chunk, with one set of levels, knots and intervals for all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from survglm._base import Floats, listed
from survglm._chunks.census import MANY_VALUES, ChunkReader, ChunkSummary, evenly
from survglm._chunks.groups import Spread, require_whole_people, spread_of
from survglm._chunks.learning import teach
from survglm._chunks.parts import ChunkedData, stacked
from survglm._followup import (
    Account,
    Clusters,
    FollowUp,
    FollowUpOptions,
    Observations,
    Probe,
    Sample,
    Timeline,
    read_scales,
    several_groups,
    warn_of_doubts,
    warn_of_events_at_entry,
)
from survglm._formula import Expression, Formula, Parser, Surv, has_learned, is_numeric, is_rowwise
from survglm.errors import ArgumentError, DataError, FormulaError, TooLargeError

T = TypeVar("T")

LEARNING_ROWS = 1_000_000
"""Transforms learn from every row up to this many, and else from sums or an even sample."""
_SPREAD_ROWS = 2000
_MOST_PATTERNS = 100_000


class PeopleInChunks(Clusters):
    """People, whose scores each chunk scales for itself. ``repeats`` holds only their total."""

    def independent(self, totals: Floats) -> Floats:
        return totals


class Stream(Observations):
    """Makes a first pass over the chunks, and runs later ones.

    Attributes
    ----------
    follow : a few example rows, which carry the axes and the account of the whole.
    reached : the cells that have follow-up, as codes by scale.
    coded : the columns that are factors, of which the examples show every level.
    """

    in_memory = False

    def __init__(
        self,
        parts: ChunkedData,
        formula: Formula,
        variables: Sequence[str],
        options: FollowUpOptions,
        parser: Parser,
        for_model: bool = True,
    ) -> None:
        if options.state is not None:
            raise ArgumentError(
                "state= learns the states and transitions from all paths, which cannot be done "
                "chunk by chunk. Read the data into memory first, with sg.read(path) or .compute()."
            )
        if options.id is not None:
            [parts.person] = parts.require([options.id])
            require_whole_people(parts, options.id)
        assert isinstance(formula.response, Surv)
        texts = [scale.origin for scale in read_scales(options.scales).values()]
        origins = {text: parser.expression(text) for text in texts}
        self.parts, self.options, self.notes = parts, options, list[str]()
        optional = tuple(set(formula.variables).difference(formula.required))
        self._reader = ChunkReader(
            formula.response, variables, replace(options, chunk=True), origins, optional=optional
        )
        personal = [e for e in formula.expressions.values() if set(e.variables) <= set(variables)]
        found = self._census(personal, for_model)
        examples = stacked([c.examples for c in found if c.examples is not None])
        self.follow = follow = self._reader.read(examples)
        timing = [*origins.values(), *filter(None, vars(formula.response).values())]
        for expression in (*personal, *timing):
            _require_rowwise(expression, follow, may_learn=expression not in timing)
        follow.account = follow.sample.account = self._total(found)
        warn_of_events_at_entry(follow.account)
        self.sample, self.account, self.weights = follow.sample, follow.account, None
        self.coded = set[str]()
        self._patterns: dict[tuple[str, ...], pd.DataFrame] = {}
        self._spreads: dict[str, Spread] = {}
        warn_of_doubts(follow)
        self._reader = replace(self._reader, axes=follow.axes, types=dict(examples.dtypes))
        self._left_out = sum(census.left_out for census in found)
        if for_model:
            ends = np.unique(np.vstack([c.reached for c in found if c.reached is not None]), axis=0)
            self.reached = {
                a.name: np.searchsorted(a.edges, e) - 1
                for a, e in zip(follow.axes, ends.T, strict=True)
            }

    def _census(self, expressions: Sequence[Expression], for_model: bool) -> list[ChunkSummary]:
        """Look at every chunk; again if their codings of the event differ, or transforms learn."""

        def look(taught: bool) -> list[ChunkSummary]:
            work = partial(self._reader.census, expressions, for_model, self._examples, taught)
            return list(self.parts.map(work, self._reader.columns, "Checking"))

        found = look(False)
        rules = {census.account.event_rule for census in found if census.account.rows_read}
        if any(rules):
            self._reader = replace(self._reader, options=replace(self._reader.options, twos=True))
        if len(rules) > 1:
            found = look(False)
        total = self._total(found)
        if not total.rows_used:
            raise DataError(
                f"No rows are left to analyse ({total.reasons()})."
                if total.rows_read
                else "The data have no rows."
            )
        learners = [e for e in expressions if any(e.label in census.learners for census in found)]
        if not learners:
            return found
        stride = -(-total.rows_used // LEARNING_ROWS)
        self.notes += teach(learners, stride, partial(self.map, task="Placing knots"))
        return look(True)

    @property
    def _examples(self) -> int:
        return max(2, _SPREAD_ROWS // self.parts.pieces)

    def _total(self, found: Sequence[ChunkSummary]) -> Account:
        """Add up the accounts, and list the reasons for dropping in the order of the checks."""
        total = Account(0)
        for census in found:
            total.add(census.account)
        order = [f"missing {name}" for name in self._reader.columns]
        order += ["zero weight", "no follow-up", *total.dropped]
        total.dropped = {why: total.dropped[why] for why in order if why in total.dropped}
        return total

    @property
    def origin_of_rows(self) -> Path | None:
        return self.parts.path

    def timeline(self) -> Timeline:
        return self.follow.timeline()

    def counts(self) -> Floats | None:
        return self.follow.counts()

    def fingerprint(self) -> tuple[None, int]:
        return None, self._left_out

    def people(self) -> Clusters:
        name, size, repeats = self.options.id, self.account.rows_used, None
        if name is not None:
            size = self.clusters(name).size
        if self.options.freq_weights is not None:
            repeats = np.array([self.account.people])
        return PeopleInChunks(name, np.zeros(0, np.intp), size, repeats)

    def clusters(self, name: str) -> Clusters:
        """Count the groups. Their codes are by chunk, so there are none here."""
        return Clusters(name, np.zeros(0, np.intp), several_groups(name, self.spread(name).size))

    def spread(self, name: str) -> Spread:
        """Find how the groups of a column lie in the chunks."""
        self.parts.require([name])
        if name == self.options.id and self.options.freq_weights is None:
            return Spread(round(self.account.people or 0))
        if name not in self._spreads:
            labels = partial(self._reader.apply, partial(_labels, name))
            self._spreads[name] = spread_of(self.parts, name, labels, [*self._reader.columns, name])
        return self._spreads[name]

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        key = tuple(names)
        if not key or (len(key) == 1 and self._all_shown(key[0])):
            return self.sample.distinct(names)
        if key not in self._patterns:
            found: list[pd.DataFrame] = []
            for part in self.map(partial(_patterns, names), "Listing patterns"):
                found = [_few(Sample(stacked([*found, part])).distinct(names))]
            self._patterns[key] = found[0]
        return self._patterns[key].copy()

    def choices(self, names: Sequence[str]) -> pd.DataFrame:
        """Return patterns; for a number with many values, just some and the extremes.

        That is enough to tell a slope from a factor, and needs no pass over the data.
        """
        if len(names) == 1 and tuple(names) not in self._patterns:
            shown = self.sample.distinct(names)
            if is_numeric(shown[names[0]]):
                return shown
        return self.patterns(names)

    def _all_shown(self, name: str) -> bool:
        """Say whether the example rows hold every value of a column."""
        return name in self.coded or self.sample.raw(name).nunique() <= MANY_VALUES

    def probe(self, names: Sequence[str]) -> Probe:
        new = [
            name for name in names if name in self.parts.columns and name not in self.sample.data
        ]
        if not new:
            return self.follow.probe(names)
        rows = stacked(list(self.map(partial(_spaced, self._examples), "Comparing", new)))
        return self._reader.read(rows).probe(names)

    def map(
        self, work: Callable[[FollowUp], T], task: str, further: Sequence[str] = ()
    ) -> Iterator[T]:
        """Do some work on the follow-up of each chunk that has any."""
        columns = [*self._reader.columns, *further]
        return (
            r
            for r in self.parts.map(partial(self._reader.apply, work), columns, task)
            if r is not None
        )

    def shuffle(
        self,
        work: Callable[[FollowUp], pd.DataFrame],
        finish: Callable[[pd.DataFrame], T],
        empty: pd.DataFrame,
        task: str,
        further: Sequence[str] = (),
    ) -> Iterator[T]:
        """As `ChunkedData.shuffle`, with rows made from the follow-up of each chunk."""
        columns = [*self._reader.columns, *further]
        return self.parts.shuffle(partial(self._reader.apply, work), finish, empty, columns, task)


def require_rows(observations: Observations, purpose: str) -> None:
    """Refuse work that needs every row in memory, if they are not."""
    if not observations.in_memory:
        raise ArgumentError(
            f"{purpose} needs the rows in memory, and this model reads them in chunks. "
            "Tabulate with sg.exposure_table, and fit 'd ~ ...' to that table."
        )


def _labels(name: str, follow: FollowUp) -> pd.Index:
    return follow.sample.groups(name, "groups column")[1]


def _patterns(names: Sequence[str], follow: FollowUp) -> pd.DataFrame:
    return _few(follow.sample.distinct(names))


def _few(found: pd.DataFrame) -> pd.DataFrame:
    if len(found) > _MOST_PATTERNS:
        raise TooLargeError(
            f"The data hold more than {_MOST_PATTERNS:,} patterns of {listed(found)}. Choose "
            "some, with newdata= or at=."
        )
    return found


def _spaced(count: int, follow: FollowUp) -> pd.DataFrame:
    sample = follow.sample
    return sample.data.iloc[sample.positions[evenly(len(sample), count)]]


def _require_rowwise(expression: Expression, follow: FollowUp, may_learn: bool) -> None:
    """Refuse code such as ``rank(x)``, which would differ from chunk to chunk."""
    if expression.is_column or not expression.variables:
        return
    if has_learned(expression) and not may_learn:
        raise FormulaError(
            f"The time {expression.label!r} learns from the data, which cannot be done in chunks. "
            "Use fixed numbers, or make it a column."
        )
    frame = follow.sample.frame(expression.variables)
    if not is_rowwise(expression, frame, expression.evaluate(frame)):
        raise FormulaError(
            f"{expression.label!r} depends on the other rows of the data, so it would differ from "
            "chunk to chunk. Write it with mean(), quantile() and the like, or make it a column."
        )
