"""The probability of being susceptible: one number, or a logistic regression."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

from survglm._arrays import Floats
from survglm._messages import bad_rows, joined
from survglm.errors import FormulaError
from survglm.formula._conditioning import Conditioning
from survglm.formula._covariates import Covariates
from survglm.formula._design import Design
from survglm.inference._cautions import single_levels
from survglm.inference._linear import along, multiply, spans
from survglm.inference._meaning import meaning_cautions
from survglm.inference._predictor import Predictor
from survglm.inference._removal import keeping
from survglm.likelihood._estimability import examined, runaway
from survglm.likelihood._fitting import Fit
from survglm.likelihood._margin import mean_products
from survglm.likelihood._model import Feature, LikelihoodModel
from survglm.likelihood._objective import Score
from survglm.likelihood._outlook import Outlook
from survglm.likelihood._space import Parameter

SUSCEPTIBLE = Parameter("susceptible", 0.0, 1.0, "open", profiled=True)
_SATURATED, _CERTAIN = 6.0, 45.0


class Susceptibility:
    """Adds its parameters to a model.

    Without covariates the parameter is the probability itself, so that 1 is an exact boundary.
    ``matrix`` is conditioned, and ``_inverse`` takes the user's coefficients to its terms.
    """

    _inverse: Floats | None = None

    def __init__(self, model: LikelihoodModel[Any]) -> None:
        cohort = model._cohort
        formula = cohort.further["susceptible"]
        self.text, self.single = formula.text, formula.terms == ((),) and not formula.offsets
        if not formula.terms:
            raise FormulaError("susceptible has no terms. Write '~ 1' for one probability.")
        if self.single:
            self.columns = model._add([SUSCEPTIBLE])
            return
        covariates = Covariates(formula.expressions, cohort.sample)
        self.design = Design(formula.engine, formula.terms, formula.offsets, covariates.factors)
        subject = "A covariate of susceptibility"
        conditioning = Conditioning.of(self.design, covariates.values, covariates.rows)
        matrix = conditioning.whole_matrix(covariates.values, covariates.rows, "F")
        self.matrix = np.asfortranarray(cohort.by_person(matrix, subject))
        self.offset = cohort.by_person(covariates.offset(self.design), subject)
        structure, notes = examined(conditioning, self.matrix, "susceptible:")
        self._inverse = structure.inverse
        metric = mean_products(self.matrix, cohort.weights)
        self.columns = model._add([Parameter(name) for name in structure.names], metric)
        model._parts[self.columns.start] = structure
        model._held += list(self.columns.start + structure.aliased)
        model._warnings += notes
        model._remarks += single_levels(self.design)
        model._remarks += meaning_cautions(formula, self.design, cohort.sample)

    def _logits(self, theta: Floats) -> Floats:
        own = theta[self.columns]
        return self.matrix @ (own if self._inverse is None else self._inverse @ own) + self.offset

    def for_user(self, slopes: Floats) -> Floats:
        """Turn sums of the rows of ``matrix`` into derivatives by the user's coefficients."""
        return slopes if self._inverse is None else slopes @ self._inverse

    def at(self, theta: Floats) -> tuple[Any, Any]:
        """Return the probabilities of being susceptible, and of not being so."""
        if self.single:
            return theta[self.columns.start], 1 - theta[self.columns.start]
        odds = np.exp(np.clip(self._logits(theta), -300, 300))
        cured = 1 / (1 + odds)
        return odds * cured, cured

    def on(self, people: slice) -> "Susceptibility":
        """Return a view of a run of people."""
        part = copy.copy(self)
        if not self.single:
            part.matrix, part.offset = self.matrix[people], self.offset[people]
        return part

    def add_score(self, score: Score, by_p: Floats, p: Any, q: Any) -> None:
        """Hand over each person's derivative by their probability."""
        if self.single:
            score.add(self.columns.start, score.units.total(by_p))
        else:
            score.add_linear(self.columns, self.matrix, by_p * p * q)
            if self._inverse is not None:
                multiply(score.value[..., self.columns], self._inverse)

    def everyone(self, p: float) -> dict[int, float]:
        """Return parameters that give everyone about this probability."""
        first = self.columns.start
        if self.single:
            return {first: p}
        logit = min(special.logit(p), _CERTAIN) - self.offset.mean()
        return dict(enumerate(self.design.constant * logit, first))

    def features(self) -> dict[str, Feature]:
        """Describe what a model without cure switches off."""
        return {
            "cure": Feature(
                ["susceptible"], irregular=not self.single and len(self.design.names) > 1
            )
        }

    def contains(self, other: "Susceptibility") -> bool:
        """Say whether another model of susceptibility may be a special case of this one."""
        if self.single:
            return other.single
        size = len(self.matrix)
        inner, offset = (np.ones(size), 0.0) if other.single else (other.matrix, other.offset)
        return len(inner) != size or spans(
            self.matrix, np.column_stack([inner, self.offset - offset])
        )

    def find_certainties(self, fit: Fit, labels: Any) -> None:
        """Recognise coefficients that are running off to infinity, and take them there."""
        columns, optimum = self.columns, fit.optimum
        if self.single or any(columns.start <= j < columns.stop for j in fit.fixed):
            return
        logits = self._logits(optimum.point)
        heading = np.sign(logits) * (np.abs(logits) > _SATURATED)
        escape = (
            runaway(self.design, fit.parts[columns.start], self.matrix, heading)
            if heading.any()
            else None
        )
        if escape is None:
            return
        recession = escape.structure.recession
        rows = np.unique(
            -heading[escape.rows, None] * along(self.matrix[escape.rows], recession), axis=0
        )
        if not rows.size or not np.isfinite(rows).all():
            return
        onward = optimize.linprog(
            -rows.sum(axis=0), rows, np.full(len(rows), -_CERTAIN), bounds=(None, None)
        )
        if not onward.success:
            return
        theta = optimum.point.copy()
        theta[columns] += escape.structure.for_user(recession) @ onward.x
        held = columns.start + escape.held
        limit = fit.settled(theta, dict(zip(held, theta[held], strict=True)))
        if limit.llf < optimum.llf - 1e-6:
            return
        fit.optimum, fit.parts[columns.start], fit.free[held] = limit, escape.structure, False
        reached = " or ".join(str(int(sign > 0)) for sign in np.unique(heading[escape.rows]))
        fit.warnings.append(
            f"Infinite or undetermined coefficients: {joined(escape.structure.unbounded, 12)}. The "
            f"probability of being susceptible is on its boundary {reached} for "
            f"{bad_rows(escape.rows, labels)}. The other estimates stand."
        )

    def without_data(self) -> "Susceptibility":
        """Return a copy that can predict, and holds no row."""
        return keeping(self, ("text", "single", "columns", "design"))

    def predictors(self, result: Any) -> list[Predictor]:
        """Return the fitted linear predictor, if there is one."""
        if self.single:
            return []
        return [Predictor(self.design, result._estimates.coefficients.block(self.columns))]

    def sections(self, result: Any) -> list[tuple[str, list[str]]]:
        """Return the summary's heading and names for the coefficients, if there are any."""
        names = result.model.exog_names[self.columns]
        return [] if self.single else [("Coefficients (log odds of being susceptible)", names)]

    def predicted(self, outlook: Outlook) -> Callable[[Floats], tuple[Floats, Floats]]:
        """Return both probabilities of `at` for new people, as columns."""
        size, design = len(outlook.people), None if self.single else self.design
        if design is None:
            value = outlook.parameter(self.columns.start)
            return lambda step: (
                np.full((size, 1), value(step)),
                np.full((size, 1), 1 - value(step)),
            )
        rows, offset = design.rows_for(outlook.people, outlook.offsets)
        logits = self.predictors(outlook.result)[0].coefficients.values(rows) + offset

        def both(step: Floats) -> tuple[Floats, Floats]:
            moved = (logits + rows @ step[self.columns])[:, None]
            return special.expit(moved), special.expit(-moved)

        return both
