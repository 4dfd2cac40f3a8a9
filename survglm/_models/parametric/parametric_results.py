"""The curves and the results of a parametric model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survglm._base import (
    NOT_ESTIMABLE,
    Floats,
    Lines,
    Section,
    Summary,
    figure,
    normal_quantile,
    strict,
)
from survglm._curves import Curve, NewPeople
from survglm._hazards import HazardCurves
from survglm._models.parametric.ratios import OnsetCurves, OnsetResults, log_time_ratios
from survglm._report import ratio_columns
from survglm._storage import stored


@stored("parametric curves")
@dataclass(frozen=True, eq=False)
class ParametricCurves(OnsetCurves):
    """Survival is exp(-H)."""

    hazard: HazardCurves

    @property
    def proportional(self) -> bool:
        return self.hazard.proportional and self.hazard.shape is None

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        if which == "hazard" or start is None:
            return people.differenced(people.hazard(self.hazard, times, which != "hazard"))
        total = people.hazard(self.hazard, np.append(times, start))

        def since_start(step: Floats) -> Floats:
            values = total(step)
            return values[:, :-1] - values[:, -1:]

        return people.differenced(since_start)


class ParametricResults(OnsetResults[ParametricCurves], kind="parametric results"):
    """A fitted parametric model.

    Attributes
    ----------
    model : Parametric
    params, bse, tvalues, pvalues : Series
        On the log hazard for a baseline with proportional hazards, such as the Weibull. R's
        ``survreg`` reports log times instead: see `time_ratios`.
    llf, aic, bic : float
    converged : bool
    """

    def _fit_lines(self) -> Lines:
        hazard = self._fit.curves.hazard
        effect = "multiplies time by exp(coef)" if hazard.accelerated else "adds to the time"
        if hazard.proportional:
            effect = "raises the hazard" + " (survreg has the opposite sign)" * hazard.accelerated
        return [*super()._fit_lines(), ("A positive coef", effect)]

    @strict
    def summary(self, alpha: float = 0.05) -> Summary:
        summary = super().summary(alpha)
        hazard = self._fit.curves.hazard
        if not (hazard.accelerated and hazard.proportional):
            return summary
        return replace(summary, sections=[*summary.sections, *self._in_time(alpha)])

    summary.__doc__ = OnsetResults.summary.__doc__

    def _in_time(self, alpha: float) -> list[Section]:
        """Tabulate time ratios and survreg's coefficients, for a fit on the log hazard."""
        fit, hazard = self._fit, self._fit.curves.hazard
        coefficients = fit.predictors[0].coefficients
        names, rows = coefficients.names, np.eye(len(coefficients.names))
        logs, errors = log_time_ratios(fit, rows, coefficients.values(rows, drop_aliased=True))
        margin, level = normal_quantile(alpha) * errors, f"{100 * (1 - alpha):.4g}%"
        with np.errstate(invalid="ignore"):
            limits = {"estimate": logs, "lower": logs - margin, "upper": logs + margin}
        named = dict.fromkeys(names, "Time ratio")
        ratios = ratio_columns(pd.DataFrame(limits, names), fit, named, level)
        sections: list[Section] = [("Time ratios (above 1: a later event)", ratios)][: len(ratios)]
        table = pd.DataFrame({"coef": logs, "std err": errors}, names)
        if power := hazard.power:  # the scale is 1 / shape
            shape = self.params[power]
            table.loc["Log(scale)"] = -np.log(shape), self.bse[power] / shape
        as_in_r = ", as survreg gives it" * (fit.description.excess is None)
        text = table.map(figure)
        text.loc[table["coef"].isna(), "coef"] = NOT_ESTIMABLE
        return [*sections, (f"The same fit in log time{as_in_r}", text)]
