"""What a maximum says about each parameter and derived quantity."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survglm._arrays import Floats, Mask
from survglm._messages import joined
from survglm.inference._clusters import Clusters
from survglm.likelihood._estimability import combined
from survglm.likelihood._fitting import Fit
from survglm.likelihood._model import LikelihoodModel
from survglm.likelihood._objective import summed
from survglm.likelihood._profile import Quantity
from survglm.likelihood._space import Parameter, jacobian

_STEP = 1e-4


class Estimates:
    """The parameters, then the derived quantities, each with its error or the reason for none.

    Attributes
    ----------
    root : the covariance is ``root @ root.T``; the sandwich, if there are clusters.
    words : by quantity, "fixed", "boundary", "undefined", "not identified" or "".
    """

    def __init__(self, model: LikelihoodModel[Any], fit: Fit, clusters: Clusters | None) -> None:
        self._model, optimum = model, fit.optimum
        self.point, self.root, self._flat = optimum.point, optimum.root, optimum.flat
        if clusters is not None:
            scores, weights = fit.objective.by_unit(self.point)[1], fit.objective.units.weights
            scores = scores if weights is None else scores * weights[:, None]
            totals = summed(scores @ self.root, clusters.codes, clusters.size)
            self.root = self.root @ np.asarray(np.linalg.qr(totals, mode="r")).T
        derived, size = model._derived(self.point), len(self.point)
        self.quantities = [*model._parameters, *derived]
        self.names = [quantity.name for quantity in self.quantities]
        self.values = np.array([*self.point, *derived.values()])
        slopes = np.vstack([np.eye(size), self._derived_slopes(self.point)])
        self.errors = np.linalg.norm(slopes @ self.root, axis=1)
        structure = combined(model.exog_names, list(fit.parts.items()))
        structure = structure.at(self.point, self.root)
        limits = structure.values(slopes, drop_aliased=True)
        unbounded = ~np.isfinite(limits)
        self.values[:size][unbounded[:size]] = limits[:size][unbounded[:size]]
        self.values[size:][unbounded[size:]] = np.nan
        self.words = self._judge(fit, slopes != 0, self.unsure(slopes @ self._flat, self.errors))
        self.words[unbounded] = ""
        self.values[self.words == "undefined"] = np.nan
        self.errors[unbounded | (self.words != "") | (self.errors == 0)] = np.nan
        no_error = np.flatnonzero(~unbounded[:size] & np.isnan(self.errors[:size]))
        self.coefficients = replace(structure, no_error=no_error)

    def _derived_slopes(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(jacobian(self._derived_values, theta))

    def _derived_values(self, theta: Floats) -> Floats:
        return np.array(list(self._model._derived(theta).values()), dtype=float)

    def _judge(self, fit: Fit, depends: Mask, unsure: Mask) -> Any:
        space, theta = fit.objective.space, self.point
        held = np.isin(np.arange(len(theta)), list(fit.fixed))
        words = np.where(unsure, "not identified", "").astype(object)
        pressed = [
            name for name, on in zip(space.constrained, fit.optimum.active, strict=True) if on
        ]
        for j, quantity in enumerate(self.quantities):
            on_limit = [
                limit
                for limit in (quantity.lower, quantity.upper)
                if np.isfinite(limit)
                and abs(self.values[j] - limit) <= (1e-9 if quantity.profiled else 0.0)
            ]
            if (depends[j] & fit.vanishing(theta) & ~held).any():
                words[j] = "undefined"
            elif depends[j].any() and held[depends[j]].all():
                words[j] = "fixed"
            elif on_limit or quantity.name in pressed:
                words[j], self.values[j] = "boundary", [*on_limit, self.values[j]][0]
        return words

    @staticmethod
    def unsure(along_flat: Floats, errors: Floats) -> Mask:
        """Mark the values that the flat directions move by more than their standard errors."""
        return 30 * np.linalg.norm(along_flat, axis=-1) > np.maximum(errors, 1e-12)

    def delta(self, function: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        """Return the value and standard error of a function of a step from the maximum."""
        with np.errstate(all="ignore"):
            value = function(np.zeros(len(self.point)))

            def slopes(steps: Floats) -> Floats:
                changes = [function(_STEP * e) - function(-_STEP * e) for e in steps.T]
                return np.stack([0 * value, *changes], axis=-1) / (2 * _STEP)

            error = np.linalg.norm(slopes(self.root), axis=-1)
            return value, np.where(self.unsure(slopes(self._flat), error), np.nan, error)

    def quantity(self, index: int) -> Quantity:
        """Return one quantity as a function that can be profiled."""
        size = len(self.point)
        if index < size:
            return partial(linear, np.eye(size)[index])
        return lambda theta: (
            float(self._derived_values(theta)[index - size]),
            self._derived_slopes(theta)[index - size],
        )

    def named(self, word: str) -> list[str]:
        """Return the names of the quantities that carry a word."""
        return [name for name, found in zip(self.names, self.words, strict=True) if found == word]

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
        return warnings, remarks

    def wald(self, z: float) -> pd.DataFrame:
        """Tabulate, with intervals on the log or logit scale for quantities that have limits."""
        limits = [
            wald_limits(*each, z)
            for each in zip(self.quantities, self.values, self.errors, strict=True)
        ]
        table = pd.DataFrame({"estimate": self.values, "se": self.errors}, index=self.names)
        table[["lower", "upper"]] = np.array(limits)
        boundary = (self.words == "boundary") | (~np.isfinite(self.values) & (self.words == ""))
        boundary[self.coefficients.aliased] = False
        return table.assign(boundary=boundary)


def linear(row: Floats, theta: Floats) -> tuple[float, Floats]:
    """Return a contrast and its gradient."""
    return float(row @ theta), row


def wald_limits(quantity: Parameter, value: Any, error: Any, z: float) -> tuple[Any, Any]:
    """Return limits that stay within the quantity's own."""
    low, width = quantity.lower, quantity.upper - quantity.lower
    with np.errstate(all="ignore"):
        if np.isinf(low):
            return value - z * error, value + z * error
        if np.isinf(width):
            factor = np.exp(z * error / (value - low))
            return low + (value - low) / factor, low + (value - low) * factor
        share = (value - low) / width
        centre, margin = special.logit(share), z * error / width / (share * (1 - share))
        return low + width * special.expit(centre - margin), low + width * special.expit(
            centre + margin
        )
