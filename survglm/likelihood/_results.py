"""What the results of the cure and frailty models share."""

import copy
from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import check_alpha, one_of, positive_integer, strict
from survglm._arrays import Floats
from survglm._messages import listed, warn
from survglm._threads import one_thread
from survglm.errors import ArgumentError, EstimabilityWarning
from survglm.inference._bands import QUANTITIES, read_start, read_times, warn_outside
from survglm.inference._cautions import fit_cautions
from survglm.inference._clusters import Clusters
from survglm.inference._predictor import Observed, tidy
from survglm.inference._ratios import Logs, hazard_names
from survglm.inference._removal import KnownValues
from survglm.inference._results import Results, Rows
from survglm.inference._summary import Lines, figure
from survglm.likelihood._bootstrap import bootstrap
from survglm.likelihood._estimates import Estimates
from survglm.likelihood._fitting import Fit
from survglm.likelihood._intervals import HasIntervals
from survglm.likelihood._model import LikelihoodModel
from survglm.likelihood._nesting import boundary_p_value, contains, switched_off
from survglm.likelihood._outlook import Outlook, Stepped

_VAGUE = 1.75
"""With this error of its logarithm, a quantity's 95% Wald limits are a thousandfold apart."""


class LikelihoodResults(HasIntervals):
    """A checked maximum of a likelihood: what it predicts, prints and is nested in."""

    def __init__(self, model: LikelihoodModel[Any], fit: Fit, clusters: Clusters | None) -> None:
        self.model, self._title = model, model._title
        self._estimates = estimates = Estimates(model, fit, clusters)
        self._optimum, self._free, self._fixed = fit.optimum, fit.free, fit.fixed
        self._weak, self._staged = fit.weak, fit.staged
        self._profiles, self._extremes = {}, {}
        follow = model._cohort.follow
        self._span, self._calendar = follow.span, follow.calendar
        self._observed = follow.sample.distinct
        self._patterns: Observed = self._observed
        self._cuts, self._causes = follow.axis.cuts, follow.causes
        self._held_llf: dict[int, float] = {}
        self._identity = Rows(model._likelihood_kind, follow.outcomes(), follow.sample.left_out())
        self._predictors = [
            margin.predictor(
                estimates.coefficients.block(slice(at.start, at.start + len(margin.design.names)))
            )
            for at, margin, _ in model._margins
        ]
        self._predictor, self._first = self._predictors[0], 0
        warnings, remarks = estimates.notes()
        warnings = [*fit.warnings, *warnings]
        self._vague = [n for n, j in model._exponentials().items() if estimates.errors[j] > _VAGUE]
        remarks += [
            f"{name} is the hazard at time 0 with every covariate at 0, which these data hardly "
            "determine. Centre the covariates, or report predict(which='hazard') at observed times."
            for name in self._vague
        ]
        for note in warnings:
            warn(note, EstimabilityWarning)
        warnings += fit_cautions(fit.optimum, follow.weights, clusters, advice=fit.advice)
        aliased = len(estimates.coefficients.aliased)
        super().__init__(
            formula=model.formula,
            coefficients=estimates.coefficients,
            llf=fit.optimum.llf,
            rank=model.nparams - aliased - len(fit.fixed) + len(fit.staged),
            converged=fit.optimum.converged,
            account=follow.account,
            clusters=clusters,
            notes=[*warnings, *remarks, *fit.remarks],
        )
        self._params = estimates.values[: model.nparams].copy()

    @property
    def _rows(self) -> Rows:
        return self._identity

    @strict
    @one_thread()
    def bootstrap(
        self, nrep: int = 200, *, groups: str | None = None, seed: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return `estimates` with bootstrap errors and percentile intervals.

        Parameters
        ----------
        nrep : int
            The number of resampled data sets.
        groups : str, optional
            A column of families to draw whole. By default the model's own independent units
            are drawn: people, pairs or families.
        seed : int or Generator, optional
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            As `estimates`, and ``replicates``: the number of fits behind each row.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 3, 40, 50], "ill": [1, 1, 1, 0, 0], "n": [9, 12, 9, 10, 10]}
        >>> result = sg.cure("Surv(age, ill) ~ 1", people, freq_weights="n").fit()
        >>> print(result.bootstrap(20, seed=1).loc["susceptible", "replicates"])
        20
        """
        return bootstrap(self, positive_integer("nrep", nrep), groups, seed, check_alpha(alpha))

    def _ratios(self, logs: Logs, alpha: float, method: str) -> pd.DataFrame:
        margin = self.model._margins[0][1]
        if not margin.proportional:
            raise ArgumentError(
                f"With the {margin.label} baseline covariates shift the location of onset, so "
                "there are no constant hazard ratios. "
                "See estimates(), or predict(which='hazard')."
            )
        after = len(self._params) - self._first - logs.rows.shape[1]
        rows = np.pad(logs.rows, ((0, 0), (self._first, after)))
        return super()._ratios(logs._replace(rows=rows), alpha, method)

    @abstractmethod
    def _curve(self, outlook: Outlook, times: Floats, start: float | None, which: str) -> Stepped:
        """Return people by times of the population's hazard, or else of minus its log survival."""

    @strict
    def predict(
        self,
        newdata: Any = None,
        times: Any = None,
        which: str = "survival",
        *,
        given: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict curves for a person of unknown susceptibility and frailty.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row of covariates per curve; by default each distinct pattern in the data.
        times : sequence, optional
            By default the cuts, or ten even steps, up to the latest exit.
        which : {"survival", "risk", "hazard", "cumulative_hazard"}
        given : float, optional
            Start the curve here, for someone who is still event-free at this time.
        alpha : float
            0.05 gives 95% pointwise intervals, by the delta method on the log cumulative hazard.

        Returns
        -------
        DataFrame
            The covariates, ``time``, ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people).fit().predict(times=[30], which="risk").round(2)
           time  estimate  lower  upper
        0  30.0      0.67    0.32   0.95
        """
        return self._predicted(Outlook.of(self, newdata), self._curve, times, which, given, alpha)

    def _times(self, times: Any, start: float | None) -> Floats:
        first, last = max(start or 0.0, self._span[0]), self._span[1]
        if times is None:
            inner = self._cuts[(first < self._cuts) & (self._cuts < last)]
            times = np.append(inner, last) if len(inner) else np.linspace(first, last, 11)[1:]
        return read_times(times, self._calendar, False, start)

    def _predicted(
        self, outlook: Outlook, curve: Any, times: Any, which: str, given: Any, alpha: float
    ) -> pd.DataFrame:
        one_of("which", which, QUANTITIES)
        start = read_start(given, self._calendar, False)
        points = self._times(times, None if which == "hazard" else start)
        build = partial(curve, times=points, start=start, which=which)
        value, lower, upper = outlook.band(build, 800 + len(points), which, alpha)
        unknown = np.isnan(value).reshape(-1, len(points)).any(axis=0)
        if unknown.any():
            warn(
                f"The fit does not determine the {which.replace('_', ' ')} at the times "
                f"{listed(points[unknown])}, so it is NaN. See the notes in summary().",
                EstimabilityWarning,
            )
        else:
            warn_outside(self._span, points, None if which == "hazard" else start or 0.0, None)
        keys: dict[str, Any] = {"time": points}
        if value.ndim == 3:
            keys = {"cause": self._causes, **keys}
        return tidy(outlook.people, keys, [value, lower, upper])

    def _drop_rows(self) -> None:
        self._extreme_points(0.05)
        known = KnownValues(self._observed, self._predictors, self.nobs)
        self._observed, self._patterns = known, known.patterns
        self.model, self._estimates = self.model._without_data(), copy.copy(self._estimates)
        self._estimates._model = self.model

    @property
    def _regression_names(self) -> list[str]:
        return [name for predictor in self._predictors for name in predictor.coefficients.names]

    @property
    def _hazard_names(self) -> tuple[list[str], list[str]]:
        margins = [margin for _, margin, _ in self.model._margins]
        return hazard_names(self._predictors[: len(margins)] if margins[0].proportional else [])

    @property
    def _traits(self) -> list[str]:
        fixed = [f"{self.model.exog_names[j]} = {value:g}" for j, value in self._fixed.items()]
        return [
            *(f"{name.lower()} {choice}" for name, choice in self.model._choices().items()),
            *fixed,
        ]

    def _fit_lines(self) -> Lines:
        return list(self.model._choices().items())

    def _words(self) -> list[str]:
        weak = ["weakly identified" * (name in self._weak) for name in self._estimates.names]
        first = [*super()._words(), *[""] * len(weak)]
        words = [own or general for own, general in zip(self._estimates.words, first, strict=False)]
        return [", ".join(filter(None, both)) for both in zip(words, weak, strict=True)]

    def _regression_sections(self) -> list[tuple[str, list[str]]]:
        """Return a heading and the coefficients' names for each linear predictor."""
        margin = self.model._margins[0][1]
        names = [
            name
            for p in self._predictors[: len(self.model._margins)]
            for name in p.coefficients.names
        ]
        return [
            (
                f"Coefficients ({'log hazard' if margin.proportional else 'location of onset'})",
                names,
            )
        ]

    def _estimate_sections(self, alpha: float) -> list[tuple[str, Lines | pd.DataFrame]]:
        groups, level = self._regression_sections(), f"{100 * (1 - alpha):.4g}%"
        sections: list[tuple[str, Lines | pd.DataFrame]] = []
        sections += [(heading, self._coefficient_table(alpha, names)) for heading, names in groups]
        table = self.estimates(alpha).drop(columns="boundary").map(figure)
        table = table.set_axis(["estimate", "std err", f"lower {level}", f"upper {level}"], axis=1)
        table = table.assign(note=self._words()).drop(
            [name for _, names in groups for name in names]
        )
        profiled = self._clusters is None and self.converged
        chosen = [q.name for q in self._estimates.quantities if self._is_profiled(q) and profiled]
        heading = "Other parameters" + (" (* profile-likelihood interval)" if chosen else "")
        table = table.rename({name: f"{name} *" for name in chosen})
        if len(table):
            sections.append((heading, table if any(table["note"]) else table.drop(columns="note")))
        return sections

    def _shares_form(self, smaller: "LikelihoodResults") -> bool:
        """Say whether the parts of two models beyond their margins can be nested."""
        return True

    def _contains(self, smaller: Results) -> bool:
        return contains(self, smaller)

    def _pins(self, smaller: Results) -> int:
        features = switched_off(self, smaller) if smaller._rank < self._rank else []
        return sum(len(feature.names) for feature in features)

    def _null_distribution(self, smaller: Results, statistic: float, df: int) -> float:
        return boundary_p_value(switched_off(self, smaller), statistic, df)
