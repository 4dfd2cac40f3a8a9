"""The values of a formula's factors in any cell, and on the rows of an exposure table."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, patterns
from survglm._followup import (
    TRANSITION_COLUMNS,
    Axis,
    Observations,
    Sample,
    axis_columns,
    peak_of_rows,
    stacked_frame,
)
from survglm._formula import (
    Conditioning,
    Design,
    Factor,
    Formula,
    Spline,
    Values,
    sorted_codes,
    summed_offsets,
)
from survglm._tables import Table
from survglm.errors import ArgumentError

_PROBE = 2000


class CellIndex(NamedTuple):
    """Rows of the data, and an interval on each scale. A single interval applies to all."""

    row: Ints
    codes: Mapping[str, Ints]

    def take(self, which: Array | slice) -> "CellIndex":
        """Select some of the positions."""
        codes = {k: v[which] if len(v) == len(self.row) else v for k, v in self.codes.items()}
        return CellIndex(self.row[which], codes)


class IntervalTable(ABC):
    """Data and a formula's factors, from which any part of the expanded design can be built.

    Attributes
    ----------
    axes : the time scales whose limits are known, by name.
    dimensions : for each time scale and the cause, the columns that describe its levels.
        Transitions stand under ``"cause"`` too.
    weights : frequency weights of the rows in use, or None.
    fixed_conditioning : for one chunk of the data, the conditioning that all chunks share.
    """

    observations: Observations
    sample: Sample
    axes: dict[str, Axis]
    dimensions: dict[str, pd.DataFrame]
    weights: Floats | None
    fixed_conditioning: Conditioning | None = None

    def __init__(self, formula: Formula) -> None:
        self.factors = {label: Factor(e) for label, e in formula.expressions.items()}
        self.formula, self.offsets = formula, formula.offsets

    @abstractmethod
    def for_formula(self, formula: Formula) -> "IntervalTable":
        """Evaluate another formula on the same rows."""

    @abstractmethod
    def values(self, labels: Iterable[str], index: CellIndex) -> Values:
        """Evaluate some factors."""

    @abstractmethod
    def at_exit(self, rows: Ints) -> CellIndex:
        """Return the cell in which each of some rows ends."""

    @abstractmethod
    def events(self) -> Floats:
        """Return each row's weighted number of events."""

    @abstractmethod
    def peak(self, splines: Sequence[Spline]) -> float:
        """Return the largest row of a product of splines, which scales its penalties."""

    def reweighted(self, weights: Floats) -> "IntervalTable":
        """Return the same rows and factors with other frequency weights, which may be 0."""
        raise ArgumentError("Only people who are held in memory can be given other weights.")

    def matrix(self, design: Design, index: CellIndex, columns: Ints | None = None) -> Floats:
        """Build some columns of the design, or all."""
        parts = design.parts if columns is None else [design.parts[j] for j in columns]
        labels = dict.fromkeys(part.factor for column in parts for part in column)
        return design.matrix(self.values(labels, index), len(index.row), columns)

    def offset(self, index: CellIndex, labels: Sequence[str] | None = None) -> Floats:
        """Add up some offsets, or all."""
        labels = self.offsets if labels is None else labels
        return summed_offsets(self.values(labels, index), len(index.row))

    def offset_at_events(self) -> float:
        """Return the offsets' share of the log-likelihood's event term."""
        if not self.offsets:
            return 0.0
        events = self.events()
        rows = np.flatnonzero(events)
        return float(events[rows] @ self.offset(self.at_exit(rows)))

    def probe(self) -> CellIndex:
        """Return a few cells spread through the data."""
        rows = len(self.sample)
        return self.at_exit(np.arange(0, rows, max(1, rows // _PROBE)))

    def conditioning(self, design: Design) -> Conditioning:
        """Choose the solver's columns, so that calendar years and the like fit well."""
        if self.fixed_conditioning is not None:
            return self.fixed_conditioning
        labels = dict.fromkeys(label for term in design.terms for label in term)
        if all(design.factors[label].discrete for label in labels):
            return Conditioning(design)
        clocks = {column for frame in self.dimensions.values() for column in frame}
        timed = [label for label in labels if clocks & set(design.factors[label].variables)]
        index = self.probe()
        return Conditioning.learn(design, self.values(labels, index), len(index.row), timed)

    def conditioned(
        self, conditioning: Conditioning, index: CellIndex, columns: Ints | None = None
    ) -> Floats:
        """Build some of the solver's columns, or all."""
        columns = np.arange(len(conditioning.design.names)) if columns is None else columns
        values = self.values(conditioning.labels(columns), index)
        return conditioning.matrix(values, len(index.row), columns)


class GivenTable(IntervalTable):
    """Each row is a cell already, so its factors are simply stored."""

    observations: Table

    def __init__(self, formula: Formula, observations: Table) -> None:
        super().__init__(formula)
        self.observations, self.sample, self.weights = (
            observations,
            observations.sample,
            observations.weights,
        )
        frame = self.sample.frame(formula.variables)
        self.axes, self.dimensions = {}, {}
        for axis, codes in observations.scales.values():
            self._add_scale(axis, codes, frame)
        if observations.causes is not None:
            self.dimensions["cause"] = stacked_frame(observations.causes, observations.states)
        timed = {column for name in observations.scale_names for column in axis_columns(name)}
        self._stored: dict[str, Array] = {}
        for label, factor in self.factors.items():
            if factor.variables and timed.issuperset(factor.variables):
                keys = [sorted_codes(frame[name])[0] for name in factor.variables]
                cells = patterns(keys, len(frame))
                distinct = frame.iloc[cells.examples].reset_index(drop=True)
                smooth = label in formula.smoothed  # it sums to zero over the table's rows
                rows = np.bincount(cells.codes, self.weights).astype(np.float64) if smooth else None
                learned = factor.learn(distinct, self.sample.labels[cells.examples], rows)
                self._stored[label] = learned[cells.codes]
            else:
                self._stored[label] = factor.learn(frame, self.sample.labels, self.weights)

    def _add_scale(self, axis: Axis, codes: Ints, frame: pd.DataFrame) -> None:
        """Describe a scale's intervals, with any column that the user derived from them."""
        name = axis.name
        self.axes[name], self.dimensions[name] = axis, axis.frame.copy()
        cells = patterns([codes], len(codes))
        if cells.size < 2:
            return
        taken = {
            "cause",
            *(TRANSITION_COLUMNS if self.observations.states else ()),
            *(c for scale in self.observations.scale_names for c in axis_columns(scale)),
        }
        taken.update(column for described in self.dimensions.values() for column in described)
        for column in frame.columns.difference(list(taken)):
            values = pd.factorize(frame[column])[0]
            if values.any() and (values == values[cells.examples][cells.codes]).all():
                by_interval = frame[column].iloc[cells.examples].set_axis(codes[cells.examples])
                self.dimensions[name][column] = by_interval

    def for_formula(self, formula: Formula) -> "GivenTable":
        return GivenTable(formula, self.observations)

    def values(self, labels: Iterable[str], index: CellIndex) -> Values:
        return {label: self._stored[label][index.row] for label in labels}

    def offset(self, index: CellIndex, labels: Sequence[str] | None = None) -> Floats:
        """Add up some offsets, or all of them and the constant that sets the rates' unit."""
        return super().offset(index, labels) + (self.observations.shift if labels is None else 0.0)

    def offset_at_events(self) -> float:
        return float(self.events() @ self.offset(self.rows()))

    def at_exit(self, rows: Ints) -> CellIndex:
        return CellIndex(rows, {})

    def events(self) -> Floats:
        return self.observations.counts()

    def peak(self, splines: Sequence[Spline]) -> float:
        return peak_of_rows(self.sample, splines)

    def rows(self) -> CellIndex:
        """Return every cell."""
        return CellIndex(np.arange(len(self.sample)), {})
