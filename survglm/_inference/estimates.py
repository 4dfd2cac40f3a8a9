"""What a maximum says about each parameter and derived quantity, with robust errors if asked."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Array, Floats, Mask, joined
from survglm._fitting import Coefficients, Objective, Parameter, Solution, jacobian
from survglm._followup import Clusters
from survglm._inference.random_sandwich import Homes, penalised_scores
from survglm._storage import stored

Limits = tuple[Floats, Floats]
"""Lower and upper confidence limits."""
_STEP = 1e-4
_VAGUE = 1.75
"""With this error of its logarithm, a quantity's 95% Wald limits are a thousandfold apart."""


@stored("estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    """The parameters, then the derived quantities, each with its error or the reason for none.

    Attributes
    ----------
    values : NaN if aliased or undetermined; they may be infinite.
    words : by quantity, "fixed", "boundary", "undefined", "not identified" or "".
    point : the parameters at one finite solution, in the user's terms as all here is.
    root : the covariance is ``root @ root.T``; the sandwich, if there are clusters.
    flat : the directions along which the likelihood hardly changes.
    free : the parameters that were searched over.
    """

    quantities: list[Parameter]
    values: Floats
    errors: Floats
    words: list[str]
    point: Floats
    root: Floats
    flat: Floats
    free: Mask
    coefficients: Coefficients

    @classmethod
    def of(
        cls, solution: Solution, clusters: Clusters | None = None, homes: Homes | None = None
    ) -> "Estimates":
        """Read a solution; with ``clusters``, for robust errors."""
        objective, maximum = solution.objective, solution.maximum
        root = maximum.root if clusters is None else sandwich_root(solution, clusters, homes)
        point, root, flat = map(objective.for_user, (maximum.point, root, maximum.flat))
        coefficients = solution.coefficients
        coefficients = coefficients if clusters is None else coefficients.with_root(root)
        derived, size = objective.derived(point), len(point)
        quantities = [*objective.space.parameters, *derived]
        slopes = np.vstack([np.eye(size), _derived_slopes(objective, point)])
        values = coefficients.values(slopes, drop_aliased=True)
        unbounded = ~np.isfinite(values)
        finite = np.array([*point, *derived.values()])
        values = np.where(unbounded, np.append(values[:size], finite[size:] * np.nan), finite)
        errors = np.linalg.norm(np.vstack([root, slopes[size:] @ root]), axis=1)
        words = np.where(_unsure(slopes @ flat, errors), "not identified", "").astype(object)
        _judge(solution, quantities, slopes != 0, values, words)
        words[unbounded] = ""
        values[words == "undefined"] = np.nan
        # Constraints can leave a parameter no room at all, and then it has no error either.
        pinned = (errors == 0) & (not maximum.ordinary)
        pinned[:size] |= (errors[:size] == 0) & ~solution.free  # such as a whole number
        errors[unbounded | (words != "") | pinned] = np.nan
        no_error = np.flatnonzero(~unbounded[:size] & np.isnan(errors[:size]))
        coefficients = replace(coefficients, no_error=no_error)
        return cls(
            quantities, values, errors, list(words), point, root, flat, solution.free, coefficients
        )

    @property
    def names(self) -> list[str]:
        """The names of the parameters, then of the derived quantities."""
        return [quantity.name for quantity in self.quantities]

    @property
    def params(self) -> Floats:
        """The values of the parameters alone."""
        return self.values[: len(self.point)]

    @property
    def cov(self) -> Floats:
        """The covariance of the parameters, with NaN for those that have no error."""
        known = ~np.isnan(self.errors[: len(self.point)])
        return np.where(np.outer(known, known), self.root @ self.root.T, np.nan)

    @property
    def vague(self) -> list[str]:
        """The exponentiated parameters whose Wald intervals would be absurdly wide."""
        errors = dict(zip(self.names, self.errors, strict=True))
        return [q.name for q in self.quantities if q.exp_of and errors[q.exp_of] > _VAGUE]

    def named(self, word: str) -> list[str]:
        """Return the names of the quantities that carry a word."""
        return [name for name, found in zip(self.names, self.words, strict=True) if found == word]

    def delta_errors(self, jacobian: Floats, variance: Floats | float = 0.0) -> Floats:
        """Return errors by the delta method, NaN where a flat direction moves the value too.

        The last axis of ``jacobian`` is the parameters'. ``variance`` is from any other source.
        """
        with np.errstate(all="ignore"):
            shape, size = jacobian.shape[:-1], jacobian.shape[-1]
            spread = jacobian.reshape(math.prod(shape), size) @ self.root  # faster than a stack
            errors = np.sqrt(np.einsum("ij,ij->i", spread, spread).reshape(shape) + variance)
            if not self.flat.size:
                return errors
            return np.where(_unsure(jacobian @ self.flat, errors), np.nan, errors)

    def differenced(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return the value and Jacobian of a function of a step from the maximum.

        The steps follow the covariance's own axes, so that they respect the limits reached and
        suit any unit. The Jacobian is right along those, which is all that an error needs.
        """
        axes = np.hstack([self.root, self.flat])
        scale = np.linalg.norm(axes, axis=1)
        scale[scale == 0] = 1.0
        with np.errstate(all="ignore"):
            value = function(np.zeros(len(self.point)))
            changes = [function(_STEP * e) - function(-_STEP * e) for e in axes.T]
            slopes = np.stack([0 * value, *changes], axis=-1)[..., 1:] / (2 * _STEP)
            inverse = np.linalg.pinv(np.nan_to_num(axes / scale[:, None]), rcond=1e-13) / scale
            return value, slopes @ inverse + 0 * value[..., None]

    def notes(self) -> tuple[list[str], list[str]]:
        """Return what must be warned of, and what only needs saying."""
        warnings, remarks = [], []
        if flat := self.named("not identified"):
            warnings.append(
                "The likelihood is flat: these data cannot "
                f"{'separate' if flat[1:] else 'determine'} "
                f"{joined(flat, 12)}. Other values fit as well as those shown, which have no "
                "standard errors. Simplify the model, or hold a parameter with fit(fixed=...)."
            )
        if edge := self.named("boundary"):
            remarks.append(
                f"On a boundary, with no standard error: {joined(edge, 12)}. The errors of the "
                "other estimates take that as known."
            )
        if undefined := self.named("undefined"):
            remarks.append(
                f"At this maximum {joined(undefined, 12)} can have no effect and no estimate."
            )
        remarks += [
            f"{name} is the hazard at time 0 with every covariate at 0, which these data hardly "
            "determine. Centre the covariates, or report predict(which='hazard') at observed times."
            for name in self.vague
        ]
        return warnings, remarks

    def wald(self, z: float) -> pd.DataFrame:
        """Tabulate, with intervals on the log or logit scale for quantities that have limits."""
        limits = np.array([self.values - z * self.errors, self.values + z * self.errors])
        for j, quantity in enumerate(self.quantities):
            if np.isfinite(quantity.lower):
                limits[:, j] = wald_limits(quantity, self.values[j], self.errors[j], z)
        words = np.array(self.words, dtype=object)
        boundary = (words == "boundary") | (~np.isfinite(self.values) & (words == ""))
        boundary[self.coefficients.aliased] = False
        columns = {"estimate": self.values, "se": self.errors}
        columns |= {"lower": limits[0], "upper": limits[1], "boundary": boundary}
        return pd.DataFrame(columns, index=self.names)


def _derived_values(objective: Objective, theta: Floats) -> Floats:
    return np.array(list(objective.derived(theta).values()), dtype=float)


def _derived_slopes(objective: Objective, theta: Floats) -> Floats:
    if not objective.derived(theta):
        return np.zeros((0, len(theta)))
    with np.errstate(all="ignore"):
        return np.nan_to_num(jacobian(partial(_derived_values, objective), theta))


def derived_quantity(objective: Objective, index: int, theta: Floats) -> tuple[float, Floats]:
    """Return one derived quantity and its gradient, as a profile takes them."""
    value = float(_derived_values(objective, theta)[index])
    return value, _derived_slopes(objective, theta)[index]


def _unsure(along_flat: Floats, errors: Floats) -> Mask:
    """Mark the values that the flat directions move by more than their standard errors."""
    return 30 * np.linalg.norm(along_flat, axis=-1) > np.maximum(errors, 1e-12)


def _judge(
    solution: Solution, quantities: list[Parameter], depends: Mask, values: Floats, words: Array
) -> None:
    """Fill in the ``words``, and put ``values`` that are on a limit exactly there."""
    objective, maximum = solution.objective, solution.maximum
    held = np.zeros(len(maximum.point), dtype=bool)
    held[list(solution.fixed)] = True
    vanished = objective.vanishing(maximum.point) & ~held
    undefined = np.any(depends & vanished, axis=1)
    fixed = np.any(depends, axis=1) & ~np.any(depends & ~held, axis=1)
    constrained = zip(objective.space.constrained, maximum.active, strict=True)
    pressed = [name for name, on in constrained if on]
    for j, quantity in enumerate(quantities):
        on_limit = [
            limit
            for limit in (quantity.lower, quantity.upper)
            if math.isfinite(limit) and abs(values[j] - limit) <= 1e-9 * bool(quantity.profiled)
        ]
        if undefined[j]:
            words[j] = "undefined"
        elif fixed[j]:
            words[j] = "fixed"
        elif on_limit or quantity.name in pressed:
            words[j], values[j] = "boundary", [*on_limit, values[j]][0]


def wald_limits(quantity: Parameter, value: Floats, error: Floats, z: float) -> Limits:
    """Return limits that stay within the quantity's own, by way of its log or logit."""
    low, width = quantity.lower, quantity.upper - quantity.lower
    with np.errstate(all="ignore"):
        if np.isinf(low):
            return value - z * error, value + z * error
        if np.isinf(width):
            factor = np.exp(z * error / (value - low))
            return low + (value - low) / factor, low + (value - low) * factor
        share = (value - low) / width
        centre, margin = special.logit(share), z * error / width / (share * (1 - share))
        lower, upper = special.expit(centre - margin), special.expit(centre + margin)
        return low + width * lower, low + width * upper


def sandwich_root(solution: Solution, clusters: Clusters, homes: Homes | None = None) -> Floats:
    """Return a root of the sandwich V (sum of u u') V, with u each cluster's score.

    There is no small-sample factor, as in R's ``coxph``. With V = R R' and U R = Q T, the root is
    R T'; going through it keeps the covariance positive and loses half as many digits.
    """
    maximum = solution.maximum
    totals = solution.objective.cluster_scores(maximum.point, clusters)
    scores = clusters.independent(totals) @ maximum.root
    if not scores.size or not np.isfinite(scores).all():
        return maximum.root
    if solution.smoothing is not None:
        scores = penalised_scores(solution, clusters, totals, homes or {})
    return maximum.root @ np.asarray(np.linalg.qr(scores, mode="r")).T
