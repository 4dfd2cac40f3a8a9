"""People who are read chunk by chunk, with one set of levels, knots and intervals for all."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from survglm._messages import amount, warn
from survglm.errors import ArgumentError, DataError, DataWarning, FormulaError
from survglm.formula._account import Account
from survglm.formula._expression import Expression
from survglm.formula._parse import Formula, Parser
from survglm.formula._response import Surv
from survglm.formula._rowwise import has_learned, is_rowwise
from survglm.timeline._chunk_reader import Census, ChunkReader, evenly
from survglm.timeline._doubts import warn_of_doubts
from survglm.timeline._followup import FollowUp, Options
from survglm.timeline._learning import teach
from survglm.timeline._parts import Parts
from survglm.timeline._scale import read_scales
from survglm.timeline._stacking import stacked

T = TypeVar("T")

LEARNING_ROWS = 1_000_000
"""Transforms learn from every row up to this many, and else from sums or an even sample."""
_SPREAD_ROWS = 2000


class Stream:
    """Makes a first pass over the chunks, and runs later ones.

    Attributes
    ----------
    follow : a few example rows, which carry the axes and the account of the whole.
    reached : the cells that have follow-up, as codes by scale.
    """

    def __init__(
        self,
        parts: Parts,
        formula: Formula,
        variables: Sequence[str],
        options: Options,
        parser: Parser,
        for_model: bool = True,
    ) -> None:
        if options.id is not None:
            raise ArgumentError(
                "id= checks that a person's episodes do not overlap, which cannot be done chunk by "
                "chunk. Leave it out: it does not change the table or the estimates."
            )
        assert isinstance(formula.response, Surv)
        texts = [scale.origin for scale in read_scales(options.scales).values()]
        origins = {text: parser.expression(text) for text in texts}
        self.parts, self.notes = parts, list[str]()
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
        follow.account = follow.sample.account = self._warned(self._total(found))
        warn_of_doubts(follow)
        self._reader = replace(self._reader, axes=follow.axes, types=dict(examples.dtypes))
        self.left_out = sum(census.left_out for census in found)
        if for_model:
            ends = np.unique(np.vstack([c.reached for c in found if c.reached is not None]), axis=0)
            self.reached = {
                a.name: np.searchsorted(a.edges, e) - 1
                for a, e in zip(follow.axes, ends.T, strict=True)
            }

    def _census(self, expressions: Sequence[Expression], for_model: bool) -> list[Census]:
        """Look at every chunk; again if their codings of the event differ, or transforms learn."""

        def look(taught: bool) -> list[Census]:
            work = partial(self._reader.census, expressions, for_model, self._spread, taught)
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
    def _spread(self) -> int:
        return max(2, _SPREAD_ROWS // self.parts.pieces)

    def _total(self, found: Sequence[Census]) -> Account:
        """Add up the accounts, and list the reasons for dropping in the order of the checks."""
        total = Account(0)
        for census in found:
            total.add(census.account)
        order = [f"missing {name}" for name in self._reader.columns]
        order += ["zero weight", "no follow-up", *total.dropped]
        total.dropped = {why: total.dropped[why] for why in order if why in total.dropped}
        return total

    def read(self, rows: pd.DataFrame) -> FollowUp:
        """Read any rows as a chunk would be read."""
        return self._reader.read(rows)

    def examples(self, further: Sequence[str]) -> pd.DataFrame:
        """Return a few rows with further columns, as far as the data have them."""
        known = self.follow.sample.data
        new = [name for name in further if name in self.parts.columns and name not in known]
        if not new:
            return known
        return stacked(list(self.map(partial(_spaced, self._spread), "Comparing", new)))

    @staticmethod
    def _warned(total: Account) -> Account:
        if total.events_at_entry:
            warn(
                f"Events at the moment of entry: {amount(total.events_at_entry)}. They count as "
                "events but bring no exposure. If they are prevalent cases, remove them.",
                DataWarning,
            )
        return total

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
