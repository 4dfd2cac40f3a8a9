"""Covariates on the shape or spread of a baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, spans
from survglm._followup import FollowUp
from survglm._formula import Formula
from survglm._hazards.baseline import Analytic, Baseline, Values, WithGradient
from survglm._hazards.linear_part import LinearPart
from survglm._storage import stored
from survglm.errors import FormulaError


@stored("reshaped baseline")
@dataclass(frozen=True)
class Reshaped(Analytic):
    """A baseline whose last parameter is the linear predictor of its shape, or of the log of it."""

    inner: Baseline
    logged: bool

    @classmethod
    def of(cls, baseline: Baseline, proper: bool) -> "Reshaped":
        """Take logs of a shape that must be positive."""
        inner = baseline._for_shape()
        kept_positive = proper and inner._shape in inner._improper_below_zero
        return cls(inner, inner.parameters[inner._shape] == "positive" or kept_positive)

    @property
    def parameters(self) -> Mapping[str, str]:  # type: ignore[override]
        others = {n: kind for n, kind in self.inner.parameters.items() if n != self.inner._shape}
        return others | {f"{self.inner._shape}:Intercept": "real"}

    @property
    def covariates(self) -> str:  # type: ignore[override]
        return self.inner.covariates

    @property
    def _name(self) -> str:  # type: ignore[override]
        return self.inner._name

    @property
    def _whole_line(self) -> bool:  # type: ignore[override]
        return self.inner._whole_line

    @property
    def _accelerated(self) -> bool:  # type: ignore[override]
        return self.inner._accelerated and self.covariates == "location"

    @property
    def _place(self) -> int:
        return 1 + list(self.inner.parameters).index(self.inner._shape)

    def part(self, formula: Formula, follow: FollowUp, main: LinearPart) -> LinearPart:
        """Lay out the shape's formula on the rows of the ``main`` one."""
        if () not in formula.terms or formula.offsets:
            raise FormulaError("shape needs its intercept, and takes no offset. Write '~ group'.")
        name = self.inner._shape
        scale = f"log {name}" if self.logged else name
        part = LinearPart(formula, follow.sample, follow.weights, scale, f"{name}:")
        if name == self.inner._power and not spans(main.matrix, part.matrix):
            raise FormulaError(
                "With the spline baseline, the terms of shape must be in the main formula too. "
                "Otherwise the curves would have to cross at time 1, whatever its unit."
            )
        return part

    def start(self, mean: float, sd: float) -> Sequence[float]:
        values = list(self.inner.start(mean, sd))
        shape = values.pop(self._place)
        return [*values, np.log(shape) if self.logged else shape]

    def _negative_hazard(self, params: Sequence[float]) -> float | None:
        return self.inner._negative_hazard([float(value) for value in self._natural(params)])

    def _unsigned(self) -> Baseline | None:
        inner = self.inner._unsigned()
        return None if inner is None else Reshaped(inner, self.logged)

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        natural = self._natural(params)
        return self._chained(self.inner._cumulative(time, natural), natural)

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        natural = self._natural(params)
        return self._chained(self.inner._log_hazard(time, natural), natural)

    def _natural(self, params: Values) -> Values:
        *values, predictor = params
        values.insert(self._place, np.exp(predictor) if self.logged else predictor)
        return values

    def _chained(self, found: WithGradient, natural: Values) -> WithGradient:
        slopes = list(found[1])
        by_shape = slopes.pop(self._place)
        return found[0], [*slopes, by_shape * natural[self._place] if self.logged else by_shape]


def widened(metric: Floats, part: LinearPart) -> Floats:
    """Extend a metric whose last parameter is the shape's intercept to all its coefficients."""
    products, last = part.metric(), len(metric) - 1
    mean = products[0]  # as the first column is 1
    change = np.zeros((len(metric), last + len(mean)))
    change[:last, :last], change[last, last:] = np.eye(last), mean
    whole = change.T @ metric @ change
    whole[last:, last:] += metric[last, last] * (products - np.outer(mean, mean))
    return whole
