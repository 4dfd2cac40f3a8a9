"""Cox's proportional-hazards model."""

from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from survglm._base import Ints, amount, joined, listed, made_by, strict
from survglm._fitting import Coefficients, Solution
from survglm._followup import FollowUpOptions
from survglm._formula import Terms
from survglm._hazards import Predictor
from survglm._inference import Description, Model, fit_model, fit_options, recorded
from survglm._models.cox.curves import CoxCurves
from survglm._models.cox.data import CoxData
from survglm._models.cox.exact import read_ties
from survglm._models.cox.grouped_curves import GroupedSteps
from survglm._models.cox.likelihood import PartialLikelihood, partial_likelihood
from survglm._models.cox.results import CoxResults
from survglm._models.cox.sampling import SampledCurves
from survglm._models.cox.state_curves import CoxStateCurves
from survglm._models.cox.time_curves import CurvesInTime, StepsInTime
from survglm._models.cox.time_likelihood import LikelihoodInTime
from survglm._models.cox.time_results import CoxTimeResults
from survglm.errors import ArgumentError


class Cox(Model[CoxCurves | CoxStateCurves], kind="cox model"):
    """Proportional hazards over a baseline of any shape, fitted by partial likelihood.

    Make one with `from_formula`, or its alias ``survglm.cox``.

    Attributes
    ----------
    formula, endog_names, ties : str
    exog_names : list of str
    """

    _shown = (*Model._shown, "ties")

    @made_by("cox")
    def __init__(self, data: CoxData, ties: str) -> None:
        super().__init__(data.formula, data.people, data.design.names)
        self.endog_names, self.ties, self._data = data.follow.response.label, ties, data

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        ties: str = "efron",
        *,
        cuts: Sequence[object] | None = None,
        causes: Collection[object] | None = None,
        state: str | None = None,
        closed: str = "right",
        window: tuple[object, object] | None = None,
        freq_weights: str | None = None,
        weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "Cox":
        """Set up a Cox model.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(entry, exit, event) ~ age + strata(sex)"``. Each stratum has its own
            baseline, and ``strata(sex):age`` gives each its own coefficient.
            ``cluster(family)`` asks for cluster-robust errors. In ``x + x:log(interval_stop)``
            the effect changes with time: ``interval_stop`` is the time of each risk set.
            ``s(age)``, ``te(x, z)``, ``s(interval_stop, by=x)`` and ``(1 | centre)`` are
            penalised, and the data choose how much.
        data : DataFrame
            A row per person or per episode. It is not changed.
        ties : {"efron", "breslow", "exact"}
            The rule for events at the same time. ``"exact"`` is the exact partial likelihood, and
            with ``"Surv(1, case) ~ x + strata(set)"`` conditional logistic regression.
        cuts, closed
            Intervals for terms in time, as in `survglm.pwe`: ``x:C(interval)`` has an effect in
            each. ``interval_stop`` is then the end of the interval. The baseline is not cut.
        causes, state
            Competing causes, or the column of present states, as in `survglm.pwe`. Each cause or
            transition has its own baseline. ``x:C(cause)`` or ``x:C(transition)`` gives each its
            own coefficient, as R does; a plain ``x`` has one that they share.
        window, freq_weights, weights, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        Cox
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3], "died": [1, 1, 1], "x": [1, 0, 1]}
        >>> sg.cox("Surv(time, died) ~ x", people).fit().params.round(4)
        x   -0.3466
        dtype: float64
        """
        options = FollowUpOptions(
            cuts=cuts,
            causes=causes,
            state=state,
            closed=closed,
            window=window,
            freq_weights=freq_weights,
            weights=weights,
            id=id,
            missing=missing,
            year_length=year_length,
            keep_instants=True,
        )
        read = CoxData.read(formula, data, options, engine)
        ties = read_ties(ties, read.follow)
        if ties == "exact" and read.time is not None:
            raise ArgumentError(
                'ties="exact" is not available with terms in time. Use ties="efron"; or cut '
                "follow-up with sg.split, and use the columns of the split data."
            )
        model = cls(read, ties)
        if read.follow.options is not options:  # a default grid was chosen
            model._settled = {"cuts": read.follow.options.cuts}
        return model

    @strict
    def fit(
        self,
        *,
        cov_type: str = "nonrobust",
        groups: str | None = None,
        maxiter: int = 100,
        sp: object = None,
    ) -> CoxResults:
        """Fit by maximum partial likelihood.

        Parameters
        ----------
        cov_type, groups, maxiter, sp
            As in `PiecewiseExponential.fit`.

        Returns
        -------
        CoxResults

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3], "died": [1, 1, 1], "x": [1, 0, 1]}
        >>> round(sg.cox("Surv(time, died) ~ x", people).fit().llf, 4)
        -1.7627
        """
        fit = fit_model(self, fit_options(self, cov_type, groups, maxiter, sp=sp))
        if fit.timeline.states is not None and fit.clusters is None and fit.rank:
            fit.notes.append(
                "The standard errors take a person's transitions as independent, given the model. "
                f"For the robust errors of R's coxph, add cluster({self._data.follow.options.id})."
            )
        results = CoxResults(fit) if self._data.time is None else CoxTimeResults(fit)
        partial_likelihood(fit.solution).release()  # too large to keep with every result
        return results

    def _objective(self) -> PartialLikelihood:
        data = self._data
        varies = len(data.timed_columns) or set(data.timed_labels) & set(data.design.offsets)
        return (LikelihoodInTime if varies else PartialLikelihood)(data, self.ties)

    def _predictors(self, coefficients: Coefficients) -> list[Predictor]:
        design, strata = self._data.design, self._data.strata.factors
        strata = strata if self._data.stack is None else self._data.stack.strata
        dimensions, scale = self._data.dimensions, "log hazard ratio"
        return [Predictor(design, coefficients, dimensions, self.formula, scale, strata=strata)]

    def _curve_model(self, solution: Solution) -> CoxCurves | CoxStateCurves:
        sampled = self._data.follow.options.weights is not None
        if partial_likelihood(solution).sparse is not None:
            curves = CoxCurves.of(solution, GroupedSteps)
        elif self._data.time is None:
            curves = (SampledCurves if sampled else CoxCurves).of(solution)
        else:
            curves = CurvesInTime.of(solution, StepsInTime)
        partial_likelihood(solution).release()
        return curves if self._data.stack is None else CoxStateCurves(curves)

    def _describe(self) -> Description:
        strata, kind = self._data.strata, f"partial likelihood ({self.ties})"
        rule = "exact" if self.ties == "exact" else f"with {self.ties.title()}'s rule"
        choices = {"Likelihood": f"partial, {rule} for ties"}
        if len(strata) > 1:
            kind += f" within strata of {listed(sorted(strata.examples.columns))}"
            choices["Strata"] = amount(len(strata))
        if (stack := self._data.stack) is not None:
            choices["Baselines"] = f"one for each {stack.key}"
            choices.pop("Strata" if len(strata) == len(stack.frame) else "", None)
        if (time := self._data.time) is not None:
            choices["Terms in time"] = "at each event time"
            if self._data.follow.options.cuts is not None:
                choices["Terms in time"] = f"in {joined(time.axis.frame['interval'].tolist(), 6)}"
        return Description("Cox model", kind, choices)

    def _strata(self, rows: Ints) -> Ints:
        if (stack := self._data.stack) is not None:  # that of each row's first cause
            rows = np.unique(stack.source, return_index=True)[1][rows]
        return self._data.stratum[rows]

    def _with_terms(self, terms: Mapping[str, Terms]) -> Self:
        return type(self)(self._data.with_terms(terms[self.formula]), self.ties)
