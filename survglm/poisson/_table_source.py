"""A formula evaluated on the rows of an exposure table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._arrays import Array, Floats, Ints
from survglm.formula._columns import sorted_codes
from survglm.formula._factor import Values
from survglm.formula._parse import Formula
from survglm.formula._patterns import patterns
from survglm.poisson._source import Source, Where
from survglm.timeline._axis import Axis, axis_columns
from survglm.timeline._dates import Calendar
from survglm.timeline._table import Table
from survglm.timeline._table_scales import names_date

_MOST_LEVELS = 50


class TableSource(Source):
    """Each row is a cell already, so its factors are simply stored."""

    def __init__(self, formula: Formula, table: Table) -> None:
        super().__init__(formula)
        self.table, self.sample, self.weights = table, table.sample, table.weights
        self.causes = table.causes
        frame = self.sample.frame(formula.variables)
        self.axes, self.dimensions = {}, {}
        for name in table.scale_names:
            self._add_scale(name, frame)
        if table.causes is not None:
            self.dimensions["cause"] = pd.DataFrame(
                {"cause": pd.Categorical(table.causes, table.causes)}
            )
        timed = {column for name in table.scale_names for column in axis_columns(name)}
        self._stored: dict[str, Array] = {}
        for label, factor in self.factors.items():
            if factor.variables and timed.issuperset(factor.variables):
                codes = [sorted_codes(frame[name])[0] for name in factor.variables]
                cells = patterns(codes, len(frame))
                distinct = frame.iloc[cells.examples].reset_index(drop=True)
                learned = factor.learn(distinct, self.sample.labels[cells.examples])
                self._stored[label] = learned[cells.codes]
            else:
                self._stored[label] = factor.learn(frame, self.sample.labels, self.weights)

    def _add_scale(self, name: str, frame: pd.DataFrame) -> None:
        """Describe a scale's intervals, with any column that the user derived from them."""
        found = self.table.axis(name)
        if found is None:
            return
        axis, codes = found
        self.axes[name], self.dimensions[name] = self._with_dates(axis), axis.frame.copy()
        cells = patterns([codes], len(codes))
        if cells.size < 2:
            return
        taken = {"cause", *(c for scale in self.table.scale_names for c in axis_columns(scale))}
        taken.update(column for described in self.dimensions.values() for column in described)
        for column in frame.columns.difference(list(taken)):
            values = pd.factorize(frame[column])[0]
            if values.any() and (values == values[cells.examples][cells.codes]).all():
                by_interval = frame[column].iloc[cells.examples].set_axis(codes[cells.examples])
                self.dimensions[name][column] = by_interval

    def _with_dates(self, axis: Axis) -> Axis:
        """Put a scale labelled with dates, whose limits are years, back in the exposure's unit."""
        labels = [str(label) for label in axis.frame[axis.name]]
        uncut_dates = axis.name == "interval" and labels == ["(-inf, inf)"]
        if not uncut_dates and not any(map(names_date, labels)):
            return axis
        calendar = self.table.calendar or Calendar()
        edges = np.concatenate([[-np.inf], calendar.from_years(axis.cuts), [np.inf]])
        return replace(axis, edges=edges, calendar=calendar)

    def span(self) -> tuple[float, float] | None:
        """Return the time that the table covers, as closely as it is known."""
        origin = self.table.origin
        if origin is not None and origin.first_entry is not None and origin.last_exit is not None:
            return origin.first_entry, origin.last_exit
        found = self.table.axis("interval")
        if found is None:
            return None
        axis, codes = found
        exposed = axis.frame.iloc[np.unique(codes[self.table.exposure > 0])]
        start, stop, mid = (exposed[name].to_numpy() for name in axis_columns("interval")[1:])
        calendar = self.axes["interval"].calendar
        if calendar is None:
            return float(start.min()), float(stop.max())
        if len(axis) == 1:
            return None
        # An open interval's midpoint lies halfway to the furthest date observed.
        first = start[0] if np.isfinite(start[0]) else 2 * mid[0] - stop[0]
        last = stop[-1] if np.isfinite(stop[-1]) else 2 * mid[-1] - start[-1]
        years = np.array([first, last])
        if not np.isfinite(years).all():
            return None
        ends = calendar.times(pd.Series(calendar.dates(calendar.from_years(years))))
        return float(ends[0]), float(ends[1])

    def stored_interactions(self, covariates: Sequence[str]) -> dict[str, list[str]]:
        """Find the covariates that follow from the interval and some factors, and those factors."""
        found = self.table.axis("interval")
        if found is None:
            return {}
        codes = {name: sorted_codes(self.sample.column(name))[0] for name in covariates}
        factors = [name for name in codes if codes[name].max() < _MOST_LEVELS]

        def follows(name: str, parents: Iterable[str], *time: Ints) -> bool:
            cells = patterns([*time, *(codes[parent] for parent in parents)], len(self.sample))
            return bool((codes[name] == codes[name][cells.examples][cells.codes]).all())

        interactions = {}
        for name in covariates:
            parents = [other for other in factors if other != name]
            if parents and follows(name, parents, found[1]) and not follows(name, parents):
                for parent in list(parents):
                    if follows(name, (p for p in parents if p != parent), found[1]):
                        parents.remove(parent)
                if parents:
                    interactions[name] = parents
        return interactions

    def for_formula(self, formula: Formula) -> "TableSource":
        return TableSource(formula, self.table)

    def values(self, labels: Iterable[str], where: Where) -> Values:
        return {label: self._stored[label][where.row] for label in labels}

    def offset(self, where: Where, labels: Sequence[str] | None = None) -> Floats:
        """Add up some offsets, or all of them and the constant that sets the rates' unit."""
        return super().offset(where, labels) + (self.table.shift if labels is None else 0.0)

    def offset_at_events(self) -> float:
        return float(self.events() @ self.offset(self.rows()))

    def at_exit(self, rows: Ints) -> Where:
        return Where(rows, {})

    def events(self) -> Floats:
        return self.table.weighted(self.table.events)

    def rows(self) -> Where:
        """Return every cell."""
        return Where(np.arange(len(self.sample)), {})
