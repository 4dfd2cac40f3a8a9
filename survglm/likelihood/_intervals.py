"""The intervals of a cure or frailty fit: by profile likelihood where Wald's would mislead."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import as_list, one_of, strict
from survglm._arrays import Floats, Mask
from survglm._messages import suggestion, warn
from survglm._threads import one_thread
from survglm.errors import ArgumentError, InferenceWarning
from survglm.inference._ratios import HasHazardRatios
from survglm.inference._results import Limits, normal_quantile
from survglm.likelihood._coordinates import profile_limit
from survglm.likelihood._estimates import Estimates, linear
from survglm.likelihood._model import LikelihoodModel
from survglm.likelihood._optimum import Optimum
from survglm.likelihood._profile import Quantity
from survglm.likelihood._space import Parameter


class HasIntervals(HasHazardRatios):
    """Results whose intervals respect the parameters' limits."""

    model: LikelihoodModel[Any]
    _estimates: Estimates
    _optimum: Optimum
    _free: Mask
    _fixed: dict[int, float]
    _weak: list[str]
    _profiles: dict[tuple[int, float], tuple[float, float]]
    _extremes: dict[float, list[Floats]]
    _vague: Sequence[str] = ()
    """Quantities that are profiled because here their Wald intervals would be absurdly wide."""

    def _is_profiled(self, quantity: Parameter) -> bool:
        return quantity.profiled or quantity.name in self._vague

    @strict
    def estimates(
        self, alpha: float = 0.05, method: str = "auto", *, names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Return the parameters, and quantities derived from them, on their natural scale.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"auto", "wald", "profile"}
            ``"auto"`` profiles the likelihood for probabilities, variances and correlations,
            and for a poorly determined Gompertz ``alpha``, unless the fit is clustered. Wald
            intervals are on the log or logit scale where a quantity has limits.
        names : list of str, optional
            Return only these, which saves profiling the others.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``boundary``, by name. An estimate on a
            boundary has no standard error, and its profile interval is one-sided.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people).fit().estimates().loc[["susceptible"]].round(3)
                     estimate     se  lower  upper  boundary
        susceptible     0.667  0.192  0.281  0.935     False
        """
        known = self._estimates.names
        names = known if names is None else as_list(names)
        for name in names:
            if name not in known:
                raise ArgumentError(f"There is no estimate {name!r}. {suggestion(name, known)}")
        one_of("method", method, ("auto", "wald", "profile"))
        estimates = self._estimates
        table = estimates.wald(normal_quantile(alpha))
        if method == "profile":
            self._require_profile()
        elif method == "wald" or self._clusters is not None or not self.converged:
            return table.loc[names]
        for j, quantity in enumerate(estimates.quantities):
            moves = estimates.words[j] != "fixed" and np.isfinite(estimates.values[j])
            moves = moves and quantity.name in names
            moves = moves and (j >= len(self._free) or self._free[j])
            if moves and (
                method == "profile"
                or self._is_profiled(quantity)
                or estimates.words[j] == "boundary"
            ):
                table.loc[quantity.name, ["lower", "upper"]] = self._interval(j, alpha)
        return table.loc[names]

    def _interval(self, index: int, alpha: float) -> tuple[float, float]:
        """Return one quantity's profile limits, which are worked out once."""
        if (index, alpha) not in self._profiles:
            quantity, function = self._estimates.quantities[index], self._estimates.quantity(index)
            intercept = self.model._exponentials().get(quantity.name)
            if intercept is None:
                low, high = self._profile(function, quantity.lower, quantity.upper, alpha)
            else:  # a search on its own scale could not cross orders of magnitude
                with np.errstate(over="ignore"):
                    low, high = np.exp(self._interval(intercept, alpha))
            self._profiles[index, alpha] = low, high
        return self._profiles[index, alpha]

    @one_thread()
    def _profile(
        self, quantity: Quantity, low: float, high: float, alpha: float
    ) -> tuple[float, float]:
        objective, optimum, z = self.model._objective(), self._optimum, normal_quantile(alpha)
        # A search cannot leave a level edge, and a weak fit may have more ridges than one.
        level = (optimum.on_limit & objective.space.edges("level")).any()
        doubtful = level or (self._weak and not objective.is_large)
        restarts = self.model._starts() if doubtful else []
        search = partial(profile_limit, objective, optimum, self._free, quantity)
        limits = search(-1.0, low, z, restarts), search(1.0, high, z, restarts)
        if np.isnan(limits).any():
            warn(
                "The search for a profile limit did not settle, so that limit is NaN.",
                InferenceWarning,
            )
        return limits

    def _profile_limits(self, rows: Floats, values: Floats, alpha: float) -> Limits:
        limits = np.full((len(rows), 2), np.nan)
        for j in np.flatnonzero(np.isfinite(values) & rows[:, self._free].any(axis=1)):
            limits[j] = self._profile(partial(linear, rows[j]), -np.inf, np.inf, alpha)
        return limits[:, 0], limits[:, 1]

    @strict
    def conf_int(self, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """Return the intervals of `estimates` for ``params``, in the columns 0 and 1.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people).fit().conf_int().shape
        (3, 2)
        """
        limits = self.estimates(alpha, method, names=self._coefficients.names)
        return limits[["lower", "upper"]].set_axis([0, 1], axis=1)

    @one_thread()
    def _extreme_points(self, alpha: float) -> list[Floats]:
        """Return the best parameters at each profile limit of a doubtful susceptible fraction.

        If it is weakly identified or on its boundary, the delta method sees too little of its
        uncertainty. A band must then also hold the curves of these points, which fit as well.
        """
        doubtful = "susceptible" in [*self._weak, *self._estimates.named("boundary")]
        if not (doubtful and self.converged and self._clusters is None):
            return []
        if alpha not in self._extremes:
            model, index = self._with_data(), self._estimates.names.index("susceptible")
            fit = model._new_fit(self._fixed, 1000)
            fit.free &= self._free
            floor = self.llf - normal_quantile(alpha) ** 2 / 2 - 0.01
            starts, points = (self._optimum.point, model._starts()[-1]), []
            for limit in self._interval(index, alpha):
                if limit > 0:
                    trials = [fit.rough(start, {index: limit}) for start in starts]
                    point, llf = max(trials, key=lambda trial: trial[1])
                    points += [point] if llf > floor else []
            self._extremes[alpha] = points
        return self._extremes[alpha]
