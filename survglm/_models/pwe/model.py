"""The piecewise-exponential model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from survglm._base import Floats, Section, made_by, one_of, strict
from survglm._chunks import require_rows
from survglm._fitting import Coefficients, Solution
from survglm._followup import FollowUp, FollowUpOptions, Scale
from survglm._formula import Design, Terms, term_name
from survglm._hazards import Predictor
from survglm._inference import Description, Excess, Model, fit_model, fit_options, recorded
from survglm._models.pwe.curves import PiecewiseCurves
from survglm._models.pwe.loglinear import refuse_smooths
from survglm._models.pwe.results import PiecewiseExponentialResults
from survglm._poisson import (
    IntervalTable,
    PoissonLikelihood,
    background_of,
    likelihood_over,
    read_model,
)
from survglm._tables import Background, Population, Table
from survglm.errors import ArgumentError


class PiecewiseExponential(Model[PiecewiseCurves], kind="piecewise-exponential model"):
    """A log-linear model for a hazard that is constant within intervals.

    Make one with `from_formula`, or its alias ``survglm.pwe``.

    Attributes
    ----------
    formula : str
    exog_names : list of str
        The names of the coefficients.
    endog_names : str
        The response.
    """

    @made_by("pwe")
    def __init__(
        self,
        table: IntervalTable,
        design: Design,
        notes: Sequence[str] = (),
        background: Background | None = None,
    ) -> None:
        super().__init__(table.formula, table.observations, design.names)
        self._table, self._design, self._notes = table, design, notes
        self._background = background

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: object,
        cuts: Sequence[object] | None = None,
        exposure: str = "exposure",
        causes: Sequence[object] | Mapping[Any, object] | None = None,
        *,
        closed: str = "right",
        window: tuple[object, object] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        weights: str | None = None,
        id: str | None = None,
        state: str | None = None,
        background: Population | str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> Self:
        """Set up a piecewise-exponential model, from people or from an exposure table.

        Parameters
        ----------
        formula : str
            ``"Surv(age, ill) ~ C(interval)*x + z"`` for people, or ``"d ~ C(interval)*x + z"``
            for a table, whose log exposure is the implied offset. Writing that offset, as in
            ``offset(log(py/1000))`` or ``offset(log(expected))``, sets the denominator and does
            not count it twice. The right-hand side may use
            ``interval``, ``interval_start``, ``interval_stop`` and ``interval_mid``, the same
            for each further scale, and ``cause``. ``s()``, ``te()`` and ``ti()`` are penalised
            smooths, as in ``s(interval_mid) + s(age)``.
        data : DataFrame, path or Dask DataFrame
            A row per person or per episode, or a table. It is not changed. A Parquet or CSV
            file, or a folder of them, is read in chunks.
        cuts, causes, closed, window, scales, freq_weights, id, year_length, engine
            As in `survglm.exposure_table`. A time scale that is smoothed needs no cuts: it
            then gets a fine grid from the event times.
        state : str, optional
            For a multi-state model, the column of present states. The response is then
            ``Surv(start, stop, to)``, ``id`` is needed, and the formula may use ``transition``,
            ``from_state`` and ``to_state``.
        weights : str, optional
            The column of sampling or inverse-probability weights. The errors are then robust, by
            ``id`` or else by row, and there are no likelihood-ratio tests.
        exposure : str
            A table's column of person-time, or ``"expected"`` for a model of SMRs.
        background : Population or str, optional
            The population's death rates, or the column of its hazard at each exit or in each
            cell. A table's column ``"expected"`` holds expected deaths instead. The model is then
            of the excess hazard, and predicts net survival.
        missing : {"drop", "raise"}
            Incomplete rows are dropped and counted in the summary, or refused.

        Returns
        -------
        PiecewiseExponential
            Call its `fit`.

        Examples
        --------
        >>> import pandas as pd, survglm as sg
        >>> people = pd.DataFrame(
        ...     {"age": [4, 12, 30, 8, 6, 14], "ill": [1, 0, 1, 1, 1, 1], "x": [0, 0, 0, 1, 1, 1]}
        ... )
        >>> sg.pwe("Surv(age, ill) ~ C(interval) + x", people, cuts=[10]).fit().params.round(3)
        Intercept                  -3.498
        C(interval)[T.(10, inf)]    0.650
        x                           1.142
        dtype: float64
        """
        options = FollowUpOptions(
            cuts, closed, window, scales, causes, freq_weights, id, missing, year_length, weights
        )
        options = replace(options, state=state)
        table, design, notes = read_model(formula, data, options, engine, exposure, background)
        known = None if background is None else background_of(background, table)
        model = cls(table, design, notes, known)
        used = model._table.observations.options
        if isinstance(used, FollowUpOptions) and used is not options:  # it chose a default grid
            model._settled = {"cuts": used.cuts, "scales": used.scales}
        return model

    @strict
    def fit(
        self,
        *,
        method: str = "newton",
        cov_type: str = "nonrobust",
        groups: str | None = None,
        maxiter: int | None = None,
        sp: object = None,
    ) -> PiecewiseExponentialResults:
        """Fit by maximum likelihood, penalised if the formula has smooths.

        Parameters
        ----------
        method : {"newton", "ipf"}
            Newton's method, or iterative proportional fitting from the exposures. The latter
            needs a hierarchical model of factors. ``"REML"`` is the same as ``"newton"``.
        cov_type : {"nonrobust", "cluster"}
            ``"cluster"`` gives the plain sandwich, with no small-sample factor.
        groups : str, optional
            The column of families or other clusters.
        maxiter : int, optional
            The most iterations to take: by default 100 Newton steps, or 10,000 cycles of IPF.
        sp : list or dict, optional
            Smoothing parameters to hold, on mgcv's scale: in the order of the smooths, or by
            their labels. REML chooses the others, and those given as None or -1.

        Returns
        -------
        PiecewiseExponentialResults

        Warns
        -----
        EstimabilityWarning
            If a coefficient is aliased or infinite. The rest of the fit is usable.

        Examples
        --------
        >>> import survglm as sg
        >>> result = sg.pwe("d ~ 1", {"d": [2, 20], "exposure": [10, 100]}).fit()
        >>> print(result.converged, round(result.deviance, 6))
        True 0.0
        """
        if isinstance(method, str) and method in ("REML", "fREML"):  # as mgcv's users type
            method = "newton"
        if one_of("method", method, ("newton", "ipf")) == "ipf":
            require_rows(self._observations, 'method="ipf"')
            refuse_smooths(self._design, 'method="ipf"', 'Use method="newton".')
            if self._background is not None:
                raise ArgumentError('method="ipf" cannot fit an excess. Use method="newton".')
        options = fit_options(self, cov_type, groups, maxiter, method=method, sp=sp)
        return PiecewiseExponentialResults(fit_model(self, options))

    def _objective(self) -> PoissonLikelihood:
        return likelihood_over(self._background, self._table, self._design, self._notes)

    def _predictors(self, coefficients: Coefficients) -> list[Predictor]:
        rows = self._observations
        predictor = Predictor(self._design, coefficients, self._table.dimensions, self.formula)
        if isinstance(rows, Table):
            scale = "log hazard" if rows.is_time else "log ratio"
            predictor = replace(predictor, scale=scale, shift=rows.shift)
        return [predictor]

    def _curve_model(self, solution: Solution) -> PiecewiseCurves:
        rows = self._observations
        if not isinstance(rows, Table):
            return PiecewiseCurves()
        tens = rows.shift / np.log(10)  # per 1,000 keeps the unit, but days / 365.25 does not
        rescaled = rows.origin is None and abs(tens - round(tens)) > 1e-6
        return PiecewiseCurves(rows.denominator, bool(rescaled))

    def _counts(self) -> Floats:
        return self._table.events()

    def _describe(self) -> Description:
        rows, causes = self._observations, len(self._table.dimensions.get("cause", [0]))
        noun = "causes" if rows.timeline().states is None else "transitions"
        kind = "full likelihood" + (f" for {causes} {noun}" if causes > 1 else "")
        data: list[Section] = []
        if isinstance(rows, Table) and rows.origin is not None:
            data = [("Data", rows.origin.lines()), ("Table", rows.account.lines())]
        return Description("Piecewise-exponential model", kind, data=data, excess=self._excess())

    def _excess(self) -> Excess | None:
        rows, known = self._observations, self._background
        if known is None:
            return None
        deaths, weights = self._table.events(), 1.0 if rows.weights is None else rows.weights
        times = rows.episodes.exit if isinstance(rows, FollowUp) else np.zeros(len(deaths))
        expected = None if known.expected is None else float(np.sum(weights * known.expected))
        return Excess.of(known.label, deaths, known.at_exit, times, expected)

    def _with_terms(self, terms: Mapping[str, Terms]) -> Self:
        """Share the table, whose factors are learned and whose people are tabulated already."""
        kept = terms.get(self.formula, self._design.terms)
        model = type(self)(self._table, self._design.with_terms(kept), (), self._background)
        model.formula = f"{self.endog_names} ~ {' + '.join(map(term_name, kept))}"
        return model
