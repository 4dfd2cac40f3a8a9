"""What statsmodels expects of a model: its likelihood and derivatives at a user's values."""

from typing import Any, NoReturn

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from survglm._arrays import Floats, Mask
from survglm._messages import listed
from survglm.errors import ArgumentError, SurvglmError
from survglm.inference._coefficients import Coefficients
from survglm.likelihood._given import read_point
from survglm.likelihood._objective import Objective, Units
from survglm.likelihood._space import Space


class Evaluable(GenericLikelihoodModel):
    """Takes parameters on their natural scale, in the order of ``exog_names``."""

    _units: Units
    _space: Space
    _parts: dict[int, Coefficients]
    _held: list[int]

    def _objective(self, weights: Floats | None = None) -> Objective:
        raise NotImplementedError

    def _starts(self) -> list[Floats]:
        """Return starting values from the data, the most promising first."""
        raise NotImplementedError

    def _vanishing(self, theta: Floats) -> Mask:
        """Mark the parameters that have no meaning at a point."""
        return np.zeros(len(theta), dtype=bool)

    def _point(self, params: Any) -> Floats:
        """Read values as ``params`` shows them, where NaN and infinity may stand for a limit."""
        theta, names = read_point(params, self.exog_names), np.array(self.exog_names)
        limits = np.zeros(len(theta))
        for first, part in self._parts.items():
            size = len(part.names)
            limits[first : first + size] = part.values(np.eye(size), drop_aliased=True)
        if (unreached := np.isinf(limits) & (theta != limits)).any():
            raise ArgumentError(
                f"These data send {listed(names[unreached])} to infinity, and the likelihood is "
                "known only in that limit. Give the values in params, or merge levels."
            )
        unused = np.isin(np.arange(len(theta)), self._held) & ~np.isfinite(limits)
        unused = (unused | self._vanishing(theta)) & ~np.isfinite(theta)
        if unused.any():
            theta = np.where(unused, self._starts()[0], theta)
        if not np.isfinite(theta).all():
            raise ArgumentError(
                f"The likelihood cannot be evaluated, as {listed(names[~np.isfinite(theta)])} "
                "must be finite. A fit's own value is its llf."
            )
        return theta

    def loglike(self, params: Any) -> float:
        """Return the log-likelihood at parameters on their natural scale, as in ``exog_names``.

        Their limits are not checked, so that differences can be taken across a boundary.
        """
        return self._objective().value(self._point(params))[0]

    def loglikeobs(self, params: Any) -> Floats:
        """Return the weighted log-likelihood of each independent person, pair or family."""
        weights = 1.0 if self._units.weights is None else self._units.weights
        return self._objective().by_unit(self._point(params), False)[0] * weights

    def score(self, params: Any) -> Floats:
        """Return the gradient of `loglike`."""
        return self._objective().by_unit(self._point(params), False)[1]

    def score_obs(self, params: Any, **kwargs: Any) -> Floats:
        """Return the gradients of `loglikeobs`."""
        weights = 1.0 if self._units.weights is None else self._units.weights[:, None]
        return self._objective().by_unit(self._point(params))[1] * weights

    def hessian(self, params: Any) -> Floats:
        """Return the second derivatives of `loglike`, by differences of the analytic score."""
        theta = self._point(params)
        sizes = np.diag(self._objective().outer(theta) + self._space.metric)
        steps = np.diag(1e-4 / np.sqrt(np.where(sizes > 0, sizes, 1.0)))
        slopes = np.array(
            [(self.score(theta + e) - self.score(theta - e)) / e.sum() for e in steps]
        )
        return (slopes + slopes.T) / 4

    def information(self, params: Any) -> Floats:
        """Return minus `hessian`."""
        return -self.hessian(params)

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

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse, since it is the results that predict."""
        raise SurvglmError(
            "Predict from the results: model.fit().predict(newdata, times). For parameters of "
            "your own, hold them with fit(fixed=...)."
        )
