"""The base of the models that statsmodels sees as a ``GenericLikelihoodModel``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Generic, NoReturn, Self, TypeVar, cast

import numpy as np
from scipy import special
from statsmodels.base.model import GenericLikelihoodModel

from survglm._base import Floats, Section, listed, strict
from survglm._curves import CurveModel
from survglm._fitting import Coefficients, read_point
from survglm._followup import FollowUpOptions
from survglm._hazards import Cohort, ParametricHazard, Predictor, read_baseline, require_shape
from survglm._inference import Description, Fitted, Held, Model, fit_model, fit_options
from survglm._models.parametric.background import described
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._models.parametric.results import LikelihoodResults
from survglm._tables import Population
from survglm.errors import ArgumentError, SurvglmError

Likelihood = TypeVar("Likelihood", bound=HazardLikelihood, covariant=True)
R = TypeVar("R", covariant=True)


def onset_cohort(
    formula: str,
    data: object,
    options: FollowUpOptions,
    engine: str,
    baseline: object,
    df: int | None,
    shape: str | None,
    further: dict[str, str],
    background: Population | str | None,
) -> Cohort:
    """Read the people of a model that takes ``df`` and ``shape``, and ``further`` formulas."""
    chosen = read_baseline(baseline, df)
    if shape is not None:
        require_shape(chosen)
        if isinstance(shape, str) and _terms(shape) in map(_terms, further.values()):
            shape = f"~ 1 + {shape.split('~')[-1].strip()}"  # refits tell formulas apart by text
        further = further | {"shape": shape}
    options = replace(options, intervals=True)
    return Cohort(formula, data, options, engine, chosen or "piecewise", further, {}, background)


def _terms(formula: object) -> str:
    return "".join(str(formula).replace("~", "").split())


class LikelihoodModel(Model[CurveModel], GenericLikelihoodModel, Generic[Likelihood, R]):
    """A likelihood with analytic scores, whose parameters are on their natural scale.

    A subclass makes the likelihood in ``from_formula``, and defines ``_curve_model``.
    """

    _shown = (*Model._shown, "nparams")
    # Plain attributes, in place of statsmodels' properties.
    exog_names: list[str] = []  # noqa: RUF012
    endog_names = ""

    def __init__(self, likelihood: Likelihood) -> None:
        cohort = likelihood.cohort
        with np.errstate(all="ignore"):
            likelihood.require_distinct_names()
        Model.__init__(self, cohort.formula, cohort.follow, likelihood.names)
        GenericLikelihoodModel.__init__(self, cohort.follow.episodes.exit, None, missing="none")
        self.data.xnames, self.data.ynames = self.exog_names, self.endog_names
        self._likelihood, self.nparams = likelihood, len(self.exog_names)

    def _results(self, fit: Fitted[CurveModel]) -> R:
        """Wrap a fit in this model's results, if it has some of its own."""
        return cast(R, LikelihoodResults(fit))

    def _describe(self) -> Description:
        return self._described(f"{type(self).__name__} model")

    def _objective(self) -> Likelihood:
        return self._likelihood

    def _predictors(self, coefficients: Coefficients) -> list[Predictor]:
        return self._likelihood.predictors(coefficients)

    def _described(self, title: str, kind: str = "", data: Sequence[Section] = ()) -> Description:
        """Describe the model. ``kind`` is what sets its likelihood apart from the full one."""
        own, likelihood = self._likelihood, f"full likelihood{kind}"
        if own.cohort.probands is not None:
            likelihood = f"likelihood conditional on probands{kind}"
        return Description(
            title, likelihood, own.choices(), list(data), own.features(), described(own.cohort)
        )

    def _held(self, fixed: Held) -> dict[str, float]:
        """Without covariates, the intercept of susceptibility becomes the probability itself."""
        if (name := "susceptible:Intercept") in fixed and name not in self.exog_names:
            fixed = {**fixed, "susceptible": float(special.expit(fixed[name]))}
        return super()._held(fixed)

    def _remade(self, response: object = None, **changes: object) -> Self:
        """A spline's knots stay as they were learned, like those of a formula's terms."""
        own = self._likelihood
        only = own.hazards[0].hazard if len(own.hazards) == 1 else None
        if isinstance(only, ParametricHazard) and only.family is not own.cohort.baseline:
            changes = {"baseline": only.family} | changes
        return super()._remade(response, **changes)

    def _contains(self, smaller: Model[object], held: Held, held_there: Held) -> bool:
        own = self._likelihood
        if not isinstance(smaller, LikelihoodModel):  # constant rates, as from pwe
            return any(
                each.hazard.label == "piecewise" or each.hazard.contains("exponential")
                for each in own.hazards[:1]
            )
        other: HazardLikelihood = smaller._likelihood
        pairs = zip(own.hazards, other.hazards, strict=False)
        nested = all(large.hazard.nests(small.hazard) for large, small in pairs)
        general = any(each.hazard.label == "generalized-gamma" for each in own.hazards)
        if general and "Q" in held and "Q" not in smaller.exog_names:  # held at 0, or not nested
            nested &= other.hazards[0].hazard.label == "lognormal"
        return nested and own.contains(other, held, held_there)

    @strict
    def fit(
        self,
        start_params: object = None,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "nonrobust",
        groups: str | None = None,
        maxiter: int = 1000,
    ) -> R:
        """Fit by maximum likelihood, from starting values that the data suggest.

        Parameters
        ----------
        start_params : dict or array, optional
            A further start, for some parameters by name or for all in order.
        fixed : dict, optional
            Parameters to hold at given values, such as ``{"shape": 1}``.
        cov_type : {"nonrobust", "cluster"}
            ``"cluster"`` gives the plain sandwich, with no small-sample factor.
        groups : str, optional
            The column of families or other clusters.
        maxiter : int
            The most iterations to take from each start.

        Returns
        -------
        results
            ``converged`` is True only if the gradient and the curvature show a maximum.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people).fit(fixed={"shape": 1}).params.round(3)
        Intercept     -0.693
        shape          1.000
        susceptible    0.667
        dtype: float64
        """
        options = fit_options(
            self, cov_type, groups, maxiter, start_params=start_params, fixed=fixed
        )
        return self._results(fit_model(self, options))

    def _point(self, params: object) -> Floats:
        """Read values as ``params`` shows them, where NaN and infinity may stand for a limit."""
        likelihood = self._likelihood
        theta, names = read_point(params, self.exog_names), np.array(self.exog_names)
        limits = np.zeros(len(theta))
        for first, part in likelihood.parts.items():
            size = len(part.names)
            limits[first : first + size] = part.values(np.eye(size), drop_aliased=True)
        if (unreached := np.isinf(limits) & (theta != limits)).any():
            raise ArgumentError(
                f"These data send {listed(names[unreached])} to infinity, and the likelihood is "
                "known only in that limit. Give the values in params, or merge levels."
            )
        unused = np.isin(np.arange(len(theta)), likelihood.held) & ~np.isfinite(limits)
        unused = (unused | likelihood.vanishing(theta)) & ~np.isfinite(theta)
        if unused.any():
            theta = np.where(unused, likelihood.starts()[0], theta)
        if not np.isfinite(theta).all():
            raise ArgumentError(
                f"The likelihood cannot be evaluated, as {listed(names[~np.isfinite(theta)])} "
                "must be finite. A fit's own value is its llf."
            )
        return theta

    def loglike(self, params: object) -> float:
        """Return the log-likelihood at parameters on their natural scale, as in ``exog_names``.

        Their limits are not checked, so that differences can be taken across a boundary.
        """
        return self._likelihood.value(self._point(params))[0]

    def loglikeobs(self, params: object) -> Floats:
        """Return the weighted log-likelihood of each independent person, pair or family."""
        logs = self._likelihood.sums().by_unit(self._point(params), False)[0]
        weights = self._likelihood.units.weights
        return logs if weights is None else logs * weights

    def score(self, params: object) -> Floats:
        """Return the gradient of `loglike`."""
        return self._likelihood.sums().by_unit(self._point(params), False)[1]

    def score_obs(self, params: object, **kwargs: object) -> Floats:
        """Return the gradients of `loglikeobs`."""
        scores = self._likelihood.sums().by_unit(self._point(params))[1]
        weights = self._likelihood.units.weights
        return scores if weights is None else scores * weights[:, None]

    def hessian(self, params: object) -> Floats:
        """Return the second derivatives of `loglike`, by differences of the analytic score."""
        return -self.information(params)

    def information(self, params: object) -> Floats:
        """Return minus `hessian`."""
        return self._likelihood.information(self._point(params))

    def hessian_factor(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse, since the likelihood depends on more than one linear predictor."""
        raise SurvglmError(
            "The Hessian of this model is not a weighted product of one design matrix, so it has "
            "no such factor. Use hessian(params)."
        )

    def expandparams(self, params: object) -> NoReturn:
        """Refuse, since it is a fit that holds parameters fixed, and not the model."""
        raise SurvglmError(
            "This model always takes every parameter in exog_names, so there is nothing to expand "
            "or reduce. To hold some at given values, use fit(fixed=...)."
        )

    reduceparams = expandparams

    def predict(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse, since it is the results that predict."""
        raise SurvglmError(
            "Predict from the results: model.fit().predict(newdata, times). For parameters of "
            "your own, hold them with fit(fixed=...)."
        )
