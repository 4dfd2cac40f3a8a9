"""A formula's factors, evaluated on rows whose covariates do not change with time."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from survglm._base import Floats
from survglm._followup.sample import Sample
from survglm._followup.surfaces import peak_of_rows, scale_surfaces
from survglm._formula import Design, Expression, Factor

_CHUNK = 1 << 13


class Covariates:
    """Learns each factor from the rows in use, and builds model matrices from the values."""

    def __init__(self, expressions: Mapping[str, Expression], sample: Sample) -> None:
        self.rows = len(sample)
        frame = sample.frame(dict.fromkeys(v for e in expressions.values() for v in e.variables))
        self.factors = {label: Factor(expression) for label, expression in expressions.items()}
        rows, weights = sample.labels, sample.weights
        self.values = {label: f.learn(frame, rows, weights) for label, f in self.factors.items()}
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
