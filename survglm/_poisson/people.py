"""A formula that describes the person-interval table, evaluated without building it."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import (
    Array,
    Floats,
    Ints,
    Mask,
    Patterns,
    few_patterns,
    over_blocks,
    patterns,
    slices,
)
from survglm._followup import (
    MAX_ROWS,
    Cells,
    Episodes,
    FollowUp,
    peak_when_split,
    rows_per_cell,
    rows_per_person,
    stacked_frame,
    tabulate,
)
from survglm._formula import Factor, Formula, Spline, Values, has_learned, is_numeric, sorted_codes
from survglm._poisson.intervals import CellIndex, IntervalTable
from survglm._poisson.shares import SHARE

_MOST_CELLS = 200_000

SplitRows = Callable[[Sequence[str]], Floats]


class ImpliedTable(IntervalTable):
    """Factors of a person are stored by row, and factors of time by interval.

    A mixed factor, such as ``I(x * (interval_start == 12))``, is evaluated when it is needed.

    Attributes
    ----------
    cells : the exposure table over all covariates, if they have few patterns; else None.
    """

    def __init__(
        self,
        formula: Formula,
        follow: FollowUp,
        reached: CellIndex | None = None,
        split_rows: SplitRows | None = None,
    ) -> None:
        """Factors of time learn from the cells ``reached``; by default, those of these rows.

        Smooths of time also ask for the number of ``split_rows`` in each cell of their scales.
        """
        super().__init__(formula)
        split_rows = split_rows or partial(rows_per_cell, follow)
        self._attach(follow)
        timed = [label for label in self.factors if self.scales_of([label])]
        # A smooth sums to zero over the rows of the split data, as it does in mgcv.
        split = rows_per_person(follow) if set(formula.smoothed).difference(timed) else None
        for label, factor in self.factors.items():
            if label not in timed:
                weights = self.weights
                if isinstance(factor.expression, Spline):
                    # The median in s(pmin(x, median(x))) is still that of the people.
                    factor.expression.position(self._people, weights)
                    weights = split
                self._stored[label] = factor.learn(self._people, self.sample.labels, weights)
        self.cells = self._tabulate_if_few()
        if reached is None:
            reached = self._reached([label for label in timed if not self.is_personal(label)])
        self._by_interval: dict[str, tuple[Ints, Array]] = {}
        for label in timed:
            if self.is_personal(label):
                self._learn_mixed(self.factors[label])
            else:
                self._learn_by_interval(self.factors[label], reached, split_rows)

    def _reached(self, labels: Sequence[str]) -> CellIndex:
        """Return cells that show every place at which these factors of time are needed."""
        follow, episodes = self.follow, self.follow.episodes
        joint = self.causes is not None or any(len(self.scales_of([f])) > 1 for f in labels)
        if self.cells or joint or not follow.scales or self.weights is not None:
            cells = self.cells or tabulate(follow, patterns([], len(self.sample)))
            return CellIndex(cells.row, cells.codes)
        scales = [(follow.axis, None), *follow.scales]

        def along_each(rows: slice) -> list[Mask]:
            some = episodes[rows]
            counted = (some.exit > some.entry) | (some.status > 0)
            seen = []
            for axis, origin in scales:
                first, last = some.locate(axis, origin)
                size = len(axis) + 1
                net = np.bincount(first, counted, size) - np.bincount(last + 1, counted, size)
                seen.append(np.cumsum(net) > 0)
            return seen

        blocks = over_blocks(along_each, slices(len(episodes), 2 * SHARE))
        found = [np.flatnonzero(np.any(seen, axis=0)) for seen in zip(*blocks, strict=True)]
        most = max(map(len, found))
        codes = {a.name: np.resize(k, most) for (a, _), k in zip(scales, found, strict=True)}
        return CellIndex(np.full(most, len(self.sample) - 1), codes)

    def _attach(self, follow: FollowUp) -> None:
        self.follow, self.sample, self.weights = follow, follow.sample, follow.weights
        self.observations, self.causes = follow, follow.causes
        self.axes = {axis.name: axis for axis in follow.axes}
        self.dimensions = {name: axis.frame for name, axis in self.axes.items()}
        if self.causes is not None:
            self.dimensions["cause"] = stacked_frame(self.causes, follow.states)
        self._owners = {c: name for name, frame in self.dimensions.items() for c in frame}
        self._people = self.sample.frame(v for v in self.formula.variables if v not in self._owners)
        self._stored: dict[str, Array] = {}

    def on(self, follow: FollowUp) -> "ImpliedTable":
        """Return the factors as they were learned here, on other rows with the same axes."""
        table = copy.copy(self)
        table._attach(follow)
        for label in self._stored:
            table._stored[label] = self.factors[label].evaluate(table._people, follow.sample.labels)
        table.cells = table._tabulate_if_few()
        return table

    def for_formula(self, formula: Formula) -> "ImpliedTable":
        return ImpliedTable(formula, self.follow)

    def reweighted(self, weights: Floats) -> "ImpliedTable":
        table = copy.copy(self)
        table.follow = copy.copy(self.follow)
        table.weights = table.follow.weights = weights
        table.cells = table._tabulate_if_few()
        return table

    def scales_of(self, labels: Iterable[str]) -> list[str]:
        """Return the dimensions that some factors vary along."""
        variables = [name for label in labels for name in self.factors[label].variables]
        return list(dict.fromkeys(self._owners[v] for v in variables if v in self._owners))

    def is_personal(self, label: str) -> bool:
        """Say whether a factor reads any column of the people."""
        variables = self.factors[label].variables
        return not variables or any(name not in self._owners for name in variables)

    def pattern_keys(self, labels: Iterable[str]) -> list[Array]:
        """Return arrays by row such that rows equal in all of them share these factors."""
        keys = []
        for label in labels:
            if label in self._stored:
                keys.append(self._stored[label])
                continue
            for name in self.factors[label].variables:
                if name not in self._owners:
                    column = self._people[name]
                    numeric = is_numeric(column)
                    keys.append(column.to_numpy(np.float64) if numeric else sorted_codes(column)[0])
        return keys

    def few_patterns(self, keys: Sequence[Array], rows: int, most: int) -> Patterns | None:
        """Find patterns if a table over them is small, beside the rows or in itself."""
        return few_patterns(keys, rows, max(1, min(most, rows // 2)))

    def _tabulate_if_few(self) -> Cells | None:
        rows = len(self.sample)
        personal = [label for label in self.offsets if label in self._stored]
        labels = [label for label in self.factors if label not in personal]
        size = int(np.prod([len(frame) for frame in self.dimensions.values()], dtype=float))
        cells = min(max(rows // 4, 5000), _MOST_CELLS)
        if self.follow.scales:  # other ways of summing have to hold the pieces along further scales
            cells = max(cells, min(rows, 10 * _MOST_CELLS))
        groups = self.few_patterns(self.pattern_keys(labels), rows, cells // size)
        if groups is None:
            return None
        risk = np.exp(self.offset(CellIndex(np.arange(rows), {}), personal)) if personal else None
        return tabulate(self.follow, groups, risk)

    def _frame(self, factor: Factor, index: CellIndex) -> pd.DataFrame:
        columns = {}
        for name in factor.variables:
            if name in self._owners:
                codes = np.broadcast_to(index.codes[self._owners[name]], len(index.row))
                columns[name] = self.dimensions[self._owners[name]][name].array[codes]
            else:
                columns[name] = self._people[name].array[index.row]
        return pd.DataFrame(columns, copy=False)

    def _cell_numbers(self, label: str, index: CellIndex) -> Ints:
        scales = self.scales_of([label])
        shape = [len(self.dimensions[name]) for name in scales]
        return np.ravel_multi_index([index.codes[name] for name in scales], shape)

    def _learn_by_interval(self, factor: Factor, index: CellIndex, split_rows: SplitRows) -> None:
        numbers, first = np.unique(self._cell_numbers(factor.label, index), return_index=True)
        index = index.take(first)
        weights, scales = None, [s for s in self.scales_of([factor.label]) if s in self.axes]
        if scales and factor.label in self.formula.smoothed:
            weights = split_rows(scales)[tuple(index.codes[name] for name in scales)]
        values = factor.learn(self._frame(factor, index), self.sample.labels[index.row], weights)
        self._by_interval[factor.label] = (numbers, values)

    def _learn_mixed(self, factor: Factor) -> None:
        """Learn from all person-intervals only if there are knots, centres or levels to learn."""
        index = self.at_exit(np.arange(len(self.sample)))
        taught = has_learned(factor.expression)  # a model that is made again keeps its knots
        result = factor.expression.evaluate(self._frame(factor, index))
        if has_learned(factor.expression) or not (hasattr(result, "dtype") and is_numeric(result)):
            if not taught:
                factor.expression.state.clear()
            pieces = self.expanded()
            index = CellIndex(pieces.row, pieces.codes)
        weights = None if self.weights is None else self.weights[index.row]
        factor.learn(self._frame(factor, index), self.sample.labels[index.row], weights)

    def values(self, labels: Iterable[str], index: CellIndex) -> Values:
        values = {}
        for label in labels:
            if label in self._stored:
                stored = self._stored[label]
                quick = stored.flags.c_contiguous  # else take would first copy the whole array
                values[label] = stored.take(index.row, axis=0) if quick else stored[index.row]
            elif label in self._by_interval:
                numbers, known = self._by_interval[label]
                values[label] = known[np.searchsorted(numbers, self._cell_numbers(label, index))]
            else:
                factor = self.factors[label]
                frame = self._frame(factor, index)
                values[label] = factor.evaluate(frame, self.sample.labels[index.row])
        return values

    def unobserved(self, index: CellIndex) -> Mask:
        """Mark the places at which a factor of time has no value, as no one was followed there."""
        unknown = np.zeros(len(index.row), dtype=bool)
        for label, (numbers, _) in self._by_interval.items():
            unknown |= ~np.isin(self._cell_numbers(label, index), numbers)
        return unknown

    def at_exit(self, rows: Ints) -> CellIndex:
        episodes = self.follow.episodes[rows]
        scales = [(self.follow.axis, None), *self.follow.scales]
        codes = {axis.name: episodes.locate(axis, origin)[1] for axis, origin in scales}
        if self.causes is not None:
            possible = self.follow.at_risk(rows).argmax(axis=1)
            codes["cause"] = np.where(episodes.status > 0, episodes.status - 1, possible)
        return CellIndex(rows, codes)

    def events(self) -> Floats:
        had_event = self.follow.episodes.status > 0
        return had_event * (1.0 if self.weights is None else self.weights)

    def peak(self, splines: Sequence[Spline]) -> float:
        return peak_when_split(splines, self.follow)

    def episodes(self) -> Episodes:
        """Return follow-up cut along everything but the main scale, with a 0/1 status."""
        follow = self.follow
        rows, most = len(follow.episodes), 1 + sum(len(axis) - 1 for axis, _ in follow.scales)
        if most == 1 or rows * most > MAX_ROWS:  # cutting all at once checks that there is room
            return follow.stacked(follow.across_scales())
        pieces = over_blocks(follow.across_scales, slices(rows, SHARE))
        return follow.stacked(Episodes.joined(pieces))

    def expanded(self) -> Episodes:
        """Return the person-interval table's rows."""
        return self.episodes().cut(self.follow.axis)
