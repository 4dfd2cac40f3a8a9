"""A formula on people, as a linear predictor within a likelihood."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, along, bad_rows, pinned
from survglm._fitting import (
    Coefficients,
    Parameter,
    Score,
    aliased_note,
    find_aliased,
    find_infinite,
    infinite_note,
)
from survglm._followup import Covariates, Sample, single_levels
from survglm._formula import Conditioning, Design, Formula
from survglm._hazards.predictor import Predictor


class Runaway(NamedTuple):
    """The ``rows`` whose predictor goes to infinity, and the columns to hold while it does."""

    rows: Mask
    held: Ints
    structure: Coefficients


class LinearPart:
    """Parameters come and go in the user's terms; ``matrix`` and `metric` are conditioned.

    Attributes
    ----------
    scale, prefix : as in `Predictor`.
    columns : the place of its coefficients among the parameters that it is given.
    structure : the conditioning, and the aliased and infinite coefficients.
    held : the coefficients that are left out of the search, as aliased or infinite.
    spared : the rows whose hazard is fitted as 0, if `spare` has found any.
    notes, remarks : what a fit must warn of, and what has been warned of already.
    """

    def __init__(
        self,
        formula: Formula,
        sample: Sample,
        weights: Floats | None,
        scale: str,
        prefix: str = "",
        by_person: Callable[[Floats], Floats] = np.asarray,
        probands: Mask | None = None,
    ) -> None:
        """``by_person`` takes a row for each person from those of the sample.

        The rows of ``probands`` are conditioned on, so they make nothing estimable.
        """
        self.formula, self.weights, self.scale, self.prefix = formula.text, weights, scale, prefix
        self.covariates = found = Covariates(formula.expressions, sample)
        self.design = design = Design(formula.engine, formula.terms, formula.offsets, found.factors)
        self.conditioning = Conditioning.of(design, found.values, found.rows)
        matrix = self.conditioning.whole_matrix(found.values, found.rows, "F")
        self.matrix = np.asfortranarray(by_person(matrix))
        self.offset: Floats | float = by_person(found.offset(design)) if design.offsets else 0.0
        names = [prefix + name for name in design.names]
        self.parameters, self.columns = [Parameter(name) for name in names], slice(0, len(names))
        self._informative = slice(None) if probands is None else ~probands
        informative = self.matrix[self._informative]
        self._gram = informative.T @ informative
        aliasing = find_aliased(self._gram, design)
        self.structure = replace(
            Coefficients.unfitted(names),
            aliased=aliasing.dropped,
            ridge=aliasing.basis,
            transform=pinned(self.conditioning.transform, aliasing),
        )
        self._kept, self.held = aliasing.kept, aliasing.dropped
        self.spared: Mask | None = None
        self.notes = [aliased_note(self.structure)] if len(self.held) else []
        self.remarks = single_levels(design)

    def at(self, theta: Floats) -> Floats:
        """Return each row's predictor."""
        values = self.matrix @ self.structure.for_solver(theta[self.columns]) + self.offset
        return values if self.spared is None else np.where(self.spared, -np.inf, values)

    def add_score(self, score: Score, by_value: Floats) -> None:
        """Hand over the derivative of each row's log-likelihood by its predictor."""
        score.add_linear(self.columns, self.matrix, by_value)
        self.structure.slopes_for_user(score.value[..., self.columns])  # in place

    def constant(self, value: float) -> Floats:
        """Return coefficients that give everyone about this value, if the formula can."""
        return self.design.constant * (value - np.mean(self.offset))

    def metric(self) -> Floats:
        """Measure a step by the mean squared change in the predictor."""
        if self.weights is None:
            return self.matrix.T @ self.matrix / len(self.matrix)
        return (self.matrix.T * self.weights) @ self.matrix / self.weights.sum()

    def on(self, rows: Ints | slice) -> Self:
        """Return a view of some rows."""
        part = copy.copy(self)
        part.matrix = (
            self.matrix[rows] if isinstance(rows, slice) else self.matrix.T.take(rows, 1).T
        )
        part.offset = self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset
        part.spared = None if self.spared is None else self.spared[rows]
        return part

    def runaway(self, heading: Floats) -> Runaway | None:
        """Find the rows that can go without limit towards their ``heading``: 1, -1 or 0 to stay."""
        matrix, heading = self.matrix[self._informative], heading[self._informative]
        still = matrix[heading == 0]
        basis, cone, held = find_infinite(
            self._gram,
            still.T @ still,
            self._kept,
            lambda basis: -heading[:, None] * along(matrix, basis),
        )
        if not len(held):
            return None
        structure = replace(self.structure, recession=basis, cone=cone)
        rows = np.asarray(along(self.matrix, basis).any(axis=1))
        return Runaway(rows, np.union1d(structure.aliased, held), structure)

    def spare(self, ended: Mask, labels: pd.Index, safer: float = -1.0) -> None:
        """Find the rows whose hazard the fit would send to 0, and hold the coefficients that do.

        ``safer`` is the sign of a change in the predictor that lowers the hazard.
        """
        if ended[self._informative].any() and (found := self.runaway(np.where(ended, 0.0, safer))):
            self.spared, self.held, self.structure = found
            shown = np.zeros(len(ended), dtype=bool)
            shown[self._informative] = found.rows[self._informative]
            self.notes.append(
                f"{infinite_note(found.structure)} They set apart rows with no events "
                f"({bad_rows(shown, labels)}), whose fitted hazard is 0. The other estimates "
                "stand. To avoid this, merge levels."
            )

    def predictor(self, every: Coefficients) -> Predictor:
        """Return the fitted predictor, from all of a model's coefficients."""
        own, first = every.block(self.columns), self.columns.start
        return Predictor(self.design, own, {}, self.formula, self.scale, first, self.prefix)
