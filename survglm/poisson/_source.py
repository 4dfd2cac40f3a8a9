"""The values of a formula's factors, for any person in any interval."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from survglm._arrays import Array, Floats, Ints
from survglm.formula._conditioning import Conditioning
from survglm.formula._design import Design, summed_offsets
from survglm.formula._factor import Factor, Values
from survglm.formula._parse import Formula
from survglm.formula._sample import Sample
from survglm.inference._clusters import Clusters, read_clusters
from survglm.timeline._axis import Axis

_PROBE = 2000


class Where(NamedTuple):
    """Rows of the data, and an interval on each scale. A single interval applies to all."""

    row: Ints
    codes: Mapping[str, Ints]

    def take(self, which: Array | slice) -> "Where":
        """Select some of the positions."""
        codes = {k: v[which] if len(v) == len(self.row) else v for k, v in self.codes.items()}
        return Where(self.row[which], codes)


class Source(ABC):
    """Data and a formula's factors, from which any part of the expanded design can be built.

    Attributes
    ----------
    axes : the time scales whose limits are known, by name.
    dimensions : for each time scale and the cause, the columns that describe its levels.
    weights : frequency weights of the rows in use, or None.
    fixed_conditioning : for one chunk of the data, the conditioning that all chunks share.
    """

    sample: Sample
    axes: dict[str, Axis]
    dimensions: dict[str, pd.DataFrame]
    weights: Floats | None
    fixed_conditioning: Conditioning | None = None

    def __init__(self, formula: Formula) -> None:
        self.factors = {label: Factor(e) for label, e in formula.expressions.items()}
        self.formula, self.offsets = formula, formula.offsets

    @abstractmethod
    def for_formula(self, formula: Formula) -> "Source":
        """Evaluate another formula on the same rows."""

    @abstractmethod
    def values(self, labels: Iterable[str], where: Where) -> Values:
        """Evaluate some factors."""

    @abstractmethod
    def at_exit(self, rows: Ints) -> Where:
        """Return the cell in which each of some rows ends."""

    @abstractmethod
    def events(self) -> Floats:
        """Return each row's weighted number of events."""

    def clusters(self, cov_type: Any, groups: Any) -> Clusters | None:
        """Read the request for cluster-robust errors."""
        return read_clusters(self.sample, cov_type, groups)

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the distinct combinations of some columns, sorted."""
        return self.sample.distinct(names)

    def require_rows(self, purpose: str) -> None:  # noqa: B027
        """Refuse work that needs every row in memory, if they are not."""

    def matrix(self, design: Design, where: Where, columns: Ints | None = None) -> Floats:
        """Build some columns of the design, or all."""
        parts = design.parts if columns is None else [design.parts[j] for j in columns]
        labels = dict.fromkeys(part.factor for column in parts for part in column)
        return design.matrix(self.values(labels, where), len(where.row), columns)

    def offset(self, where: Where, labels: Sequence[str] | None = None) -> Floats:
        """Add up some offsets, or all."""
        labels = self.offsets if labels is None else labels
        return summed_offsets(self.values(labels, where), len(where.row))

    def offset_at_events(self) -> float:
        """Return the offsets' share of the log-likelihood's event term."""
        if not self.offsets:
            return 0.0
        events = self.events()
        rows = np.flatnonzero(events)
        return float(events[rows] @ self.offset(self.at_exit(rows)))

    def probe(self) -> Where:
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
        where = self.probe()
        return Conditioning.learn(design, self.values(labels, where), len(where.row), timed)

    def conditioned(
        self, conditioning: Conditioning, where: Where, columns: Ints | None = None
    ) -> Floats:
        """Build some of the solver's columns, or all."""
        columns = np.arange(len(conditioning.design.names)) if columns is None else columns
        values = self.values(conditioning.labels(columns), where)
        return conditioning.matrix(values, len(where.row), columns)
