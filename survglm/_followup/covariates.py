"""A formula's factors, evaluated on rows whose covariates do not change with time."""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np
import pandas as pd

from survglm._base import Floats
from survglm._followup.sample import Sample
from survglm._followup.surfaces import peak_of_rows, scale_surfaces
from survglm._formula import Design, Expression, Factor

_CHUNK = 1 << 13


class Covariates:
    """Learns each factor from the rows in use, and builds model matrices from the values."""

    def __init__(self, expressions: Mapping[str, Expression], sample: Sample) -> None:
        self.rows = len(sample)
        names = dict.fromkeys(v for e in expressions.values() for v in e.variables)
        columns = {name: sample.column(name) for name in names}
        frame = cache(lambda: pd.DataFrame(columns, pd.RangeIndex(self.rows), copy=False))
        self.factors = {label: Factor(expression) for label, expression in expressions.items()}
        rows, weights = sample.labels, sample.weights
        self.values = {
            label: factor.learn_column(columns[factor.variables[0]], rows)
            if factor.expression.is_column
            else factor.learn(frame(), rows, weights)
            for label, factor in self.factors.items()
        }
        scale_surfaces(expressions, partial(peak_of_rows, sample))

    def matrix(self, design: Design) -> Floats:
        """Return the model matrix, with each row contiguous."""
        design.require_room(self.rows)
        matrix = np.empty((self.rows, len(design.names)))
        for start in range(0, self.rows, _CHUNK):
            rows = slice(start, start + _CHUNK)
            values = {label: self.values[label][rows] for label in design.factors}
            matrix[rows] = design.matrix(values, len(matrix[rows]))
        return matrix

    def offset(self, design: Design) -> Floats:
        """Return the sum of the offsets."""
        return design.offset(self.values, self.rows)
