"""The piecewise-exponential model."""

from collections.abc import Mapping, Sequence
from typing import Any

from survglm._arguments import made_by, one_of, positive_integer, strict
from survglm._messages import warn
from survglm._threads import one_thread
from survglm.errors import EstimabilityWarning
from survglm.formula._design import Design
from survglm.inference._cautions import fit_cautions
from survglm.inference._clusters import requested
from survglm.poisson._explain import explain
from survglm.poisson._ipf import solve_by_ipf
from survglm.poisson._reading import read_model
from survglm.poisson._results import PiecewiseExponentialResults
from survglm.poisson._solver import clustered, solve
from survglm.poisson._source import Source
from survglm.timeline._followup import Options
from survglm.timeline._scale import Scale

_METHODS = {"newton": (solve, 100), "ipf": (solve_by_ipf, 10_000)}


class PiecewiseExponential:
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
    def __init__(self, formula: str, source: Source, design: Design, notes: list[str]) -> None:
        self.formula, self.exog_names = formula, list(design.names)
        self.endog_names = formula.split("~")[0].strip()
        self._source, self._design, self._notes = source, design, notes

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: Any,
        cuts: Sequence[Any] | None = None,
        exposure: str = "exposure",
        causes: Sequence[Any] | Mapping[Any, Any] | None = None,
        *,
        closed: str = "right",
        window: tuple[Any, Any] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "PiecewiseExponential":
        """Set up a piecewise-exponential model, from people or from an exposure table.

        Parameters
        ----------
        formula : str
            ``"Surv(age, ill) ~ C(interval)*x + z"`` for people, or ``"d ~ C(interval)*x + z"``
            for a table, whose log exposure is the implied offset. Writing that offset, as in
            ``offset(log(py/1000))`` or ``offset(log(expected))``, sets the denominator and does
            not count it twice. The right-hand side may use
            ``interval``, ``interval_start``, ``interval_stop`` and ``interval_mid``, the same
            for each further scale, and ``cause``.
        data : DataFrame, path or Dask DataFrame
            A row per person or per episode, or a table. It is not changed. A Parquet or CSV
            file, or a folder of them, is read in chunks.
        cuts, causes, closed, window, scales, freq_weights, id, year_length, engine
            As in `survglm.exposure_table`.
        exposure : str
            A table's column of person-time, or ``"expected"`` for a model of SMRs.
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
        options = Options(
            cuts, closed, window, scales, causes, freq_weights, id, missing, year_length
        )
        return cls(*read_model(formula, data, options, engine, exposure))

    @strict
    @one_thread()
    def fit(
        self,
        *,
        method: str = "newton",
        cov_type: str = "nonrobust",
        groups: str | None = None,
        maxiter: int | None = None,
    ) -> PiecewiseExponentialResults:
        """Fit by maximum likelihood.

        Parameters
        ----------
        method : {"newton", "ipf"}
            Newton's method, or iterative proportional fitting from the exposures. The latter
            needs a hierarchical model of factors.
        cov_type : {"nonrobust", "cluster"}
            ``"cluster"`` gives the plain sandwich, with no small-sample factor.
        groups : str, optional
            The column of families or other clusters.
        maxiter : int, optional
            The most iterations to take: by default 100 Newton steps, or 10,000 cycles of IPF.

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
        source = self._source
        clusters = source.clusters(*requested(source.formula, cov_type, groups))
        solver, most = _METHODS[one_of("method", method, _METHODS)]
        if method == "ipf":
            source.require_rows('method="ipf"')
        most = most if maxiter is None else positive_integer("maxiter", maxiter)
        solution = solver(source, self._design, most)
        if clusters is not None:
            solution = solution._replace(coefficients=clustered(solution, clusters))
        notes = explain(solution.structure, solution.coefficients)
        for note in notes:
            warn(note, EstimabilityWarning)
        notes += fit_cautions(solution.maximum, source.events(), clusters)
        return PiecewiseExponentialResults(self, solution, clusters, [*notes, *self._notes])

    def __repr__(self) -> str:
        return f"<PiecewiseExponential {self.formula!r}; call .fit()>"
