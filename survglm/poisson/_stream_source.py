"""A formula on people who are read chunk by chunk."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import one_of
from survglm._arrays import Floats, Ints
from survglm._messages import listed
from survglm.errors import ArgumentError, DataError, FormulaError, TooLargeError
from survglm.formula._columns import is_numeric
from survglm.formula._factor import Values
from survglm.formula._parse import Formula
from survglm.formula._rowwise import has_learned
from survglm.formula._sample import Sample
from survglm.inference._clusters import Clusters
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._source import Source, Where
from survglm.timeline._chunk_reader import MANY_VALUES
from survglm.timeline._followup import FollowUp
from survglm.timeline._stacking import stacked
from survglm.timeline._stream import Stream

_MOST_PATTERNS = 100_000


class StreamSource(Source):
    """The factors learn from the stream's example rows, and every chunk then uses them as learned.

    Attributes
    ----------
    local : the source of those few rows. It describes the design, and is no sample of the data.
    """

    def __init__(self, formula: Formula, stream: Stream) -> None:
        super().__init__(formula)
        self.stream, self.follow, self.weights = stream, stream.follow, None
        self._patterns: dict[tuple[str, ...], pd.DataFrame] = {}
        codes = dict(stream.reached)
        size, causes = len(codes["interval"]), len(self.follow.causes or [0])
        codes = {name: np.tile(code, causes) for name, code in codes.items()}
        codes["cause"] = np.repeat(np.arange(causes), size)
        self.local = local = PeopleSource(
            formula, self.follow, Where(np.zeros(size * causes, np.intp), codes)
        )
        self.sample, self.factors = local.sample, local.factors
        self.axes, self.dimensions = local.axes, local.dimensions
        for label, factor in self.factors.items():
            mixed = local.scales_of([label]) and local.is_personal(label)
            if mixed and (factor.levels or has_learned(factor.expression) or not factor.rowwise):
                raise FormulaError(
                    f"{label!r} mixes time with covariates and learns levels or knots from "
                    "them, which cannot be done in chunks. Write it as an interaction, as in "
                    "C(interval):ns(x, 3)."
                )

    def for_formula(self, formula: Formula) -> "StreamSource":
        return StreamSource(formula, self.stream)

    def values(self, labels: Iterable[str], where: Where) -> Values:
        return self.local.values(labels, where)

    def at_exit(self, rows: Ints) -> Where:
        return self.local.at_exit(rows)

    def events(self) -> Floats:
        return self.local.events()

    def offset_at_events(self) -> float:
        return self._offsets

    @cached_property
    def _offsets(self) -> float:
        return (
            sum(self.stream.map(partial(_offsets, self.local), "Adding offsets"))
            if self.offsets
            else 0.0
        )

    def clusters(self, cov_type: Any, groups: Any) -> Clusters | None:
        """Count the groups. Their codes are by chunk, so there are none here."""
        if one_of("cov_type", cov_type, ("nonrobust", "cluster")) == "nonrobust" or groups is None:
            return super().clusters(cov_type, groups)
        labels = self.stream.map(partial(_labels, groups), "Counting groups", [groups])
        size = stacked(list(labels))[groups].nunique()
        if size < 2:
            raise DataError(
                f"The groups column {groups!r} has one value, and clustering needs many."
            )
        return Clusters(groups, np.zeros(0, np.intp), size)

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        key = tuple(names)
        if not key or (len(key) == 1 and self._all_shown(key[0])):
            return self.sample.distinct(names)
        if key not in self._patterns:
            found: list[pd.DataFrame] = []
            for part in self.stream.map(partial(_patterns, names), "Listing patterns"):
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
        coded = any(
            factor.levels and factor.expression.wraps_column and factor.variables == (name,)
            for factor in self.factors.values()
        )
        return coded or self.sample.raw(name).nunique() <= MANY_VALUES

    def require_rows(self, purpose: str) -> None:
        raise ArgumentError(
            f"{purpose} needs the rows in memory, and this model reads them in chunks. "
            "Tabulate with sg.exposure_table, and fit 'd ~ ...' to that table."
        )


def _offsets(source: PeopleSource, follow: FollowUp) -> float:
    return source.on(follow).offset_at_events()


def _labels(name: str, follow: FollowUp) -> pd.DataFrame:
    return pd.DataFrame({name: follow.sample.groups(name, "groups column")[1]})


def _patterns(names: Sequence[str], follow: FollowUp) -> pd.DataFrame:
    return _few(follow.sample.distinct(names))


def _few(found: pd.DataFrame) -> pd.DataFrame:
    if len(found) > _MOST_PATTERNS:
        raise TooLargeError(
            f"The data hold more than {_MOST_PATTERNS:,} patterns of {listed(found)}. Choose "
            "some, with newdata= or at=."
        )
    return found
