"""The methods that treat a piecewise-exponential fit as a log-linear model."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from survglm._arguments import strict
from survglm._arrays import Floats
from survglm._messages import warn
from survglm.errors import InferenceWarning, SurvglmError
from survglm.formula._account import Account
from survglm.inference._predictor import Observed
from survglm.inference._results import Limits
from survglm.inference._terms import TermTests
from survglm.poisson._curves import RateCurves
from survglm.poisson._estimability import examine
from survglm.poisson._goodness import TableFit
from survglm.poisson._life_table import life_table
from survglm.poisson._rate_limits import rate_limits
from survglm.poisson._trend import trend_test
from survglm.poisson._u_terms import u_terms

if TYPE_CHECKING:
    from survglm.poisson._model import PiecewiseExponential


class LogLinearTools(TermTests):
    """Gives results their residuals, tests of fit and trend, u-terms, life table and profiles."""

    model: "PiecewiseExponential"
    _cells: TableFit | None
    _patterns: Observed
    _origin: Account | None
    _denominator, _is_time = "", True

    @property
    @abstractmethod
    def _curves(self) -> RateCurves:
        """The fitted rates over time."""

    @property
    @abstractmethod
    def _seen(self) -> tuple[float, float] | None:
        """The span of time that the data cover, if it is known."""

    def _require_cells(self, method: str) -> TableFit:
        if self._cells is None:
            raise SurvglmError(
                f"{method}() depends on the cells, so only a fit of a table has it. Tabulate "
                "with sg.exposure_table, and fit 'd ~ ...' to that table."
            )
        return self._cells

    def _require_time(self, as_ratio: bool = False) -> None:
        """Refuse curves unless the denominator is person-time. A fitted ratio has a meaning."""
        if self._is_time:
            tens = self._curves.shift / np.log(10)
            if self._origin is None and abs(tens - round(tens)) > 1e-6:  # as days / 365.25
                warn(
                    "Times and hazards are in the unit of the column, before the offset rescales "
                    f"it (denominator: {self._denominator}). For the other unit, rescale the "
                    "column itself.",
                    InferenceWarning,
                )
            return
        cause = f"The fit describes ratios, not rates (denominator: {self._denominator})."
        if not as_ratio:
            raise SurvglmError(
                f"{cause} Use hazard_ratios(). For curves, name the person-time with exposure=, "
                "and give reference rates as a multiplier: offset(log(exposure)) + "
                "offset(log(rate))."
            )
        warn(f"{cause} These are such ratios, and no hazards.", InferenceWarning)

    @strict
    def residuals(self) -> pd.DataFrame:
        """Return the observed and fitted events of each cell of a table, and its residuals.

        Returns
        -------
        DataFrame
            A row per cell used, on the table's index: the model's variables, ``d``, ``fitted``,
            ``pearson``, ``deviance`` and ``freeman_tukey``. A cell with events but no exposure
            has NaN residuals.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("d ~ 1", {"d": [2, 6], "exposure": [10, 10]}).fit().residuals().round(2)
             d  fitted  pearson  deviance  freeman_tukey
        0  2.0     4.0     -1.0     -1.11          -0.98
        1  6.0     4.0      1.0      0.93           0.97
        """
        cells, sample = self._require_cells("residuals"), self.model._source.sample
        columns: dict[str, Any] = {"d": cells.observed, "fitted": cells.fitted}
        for name, values in (
            ("pearson", cells.pearson()),
            ("deviance", cells.deviance_residuals()),
            ("freeman_tukey", cells.freeman_tukey()),
        ):
            columns[name] = np.where(cells.repeats > 0, values, np.nan)
        variables = {
            f"{name}_covariate" if name in columns else name: sample.raw(name).array
            for name in self._predictor.design.variables()
        }
        return pd.DataFrame({**variables, **columns}, index=sample.labels, copy=True)

    @strict
    def goodness_of_fit(self) -> pd.DataFrame:
        """Test the fit of a table against the saturated model.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` for ``"G2"``, ``"Pearson"`` and
            ``"Freeman-Tukey"``. Cells without exposure do not count.

        Warns
        -----
        InferenceWarning
            If more than a fifth of the cells expect fewer than 5 events, or the fit is clustered.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("d ~ 1", {"d": [20, 30], "exposure": 10}).fit().goodness_of_fit().round(3)
                       statistic  df  pvalue
        G2                 2.014   1   0.156
        Pearson            2.000   1   0.157
        Freeman-Tukey      1.981   1   0.159
        """
        cells = self._require_cells("goodness_of_fit")
        df = self._table_fit()["df_resid"]
        for note in cells.cautions:
            warn(note, InferenceWarning)
        if self._clusters is not None:
            warn("These tests take the cells as independent, not as clustered.", InferenceWarning)
        residuals = (cells.deviance_residuals(), cells.pearson(), cells.freeman_tukey())
        statistics = [cells.total(values**2) for values in residuals]
        pvalues = special.chdtrc(df, statistics) if df else np.nan
        return pd.DataFrame(
            {"statistic": statistics, "df": df, "pvalue": pvalues},
            index=["G2", "Pearson", "Freeman-Tukey"],
        )

    @strict
    def u_terms(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean log rate, and effects that sum to zero over each factor's levels.

        They do not depend on the fit's contrasts. A 0/1 or boolean covariate counts as a factor
        with two levels; any other numeric covariate is an error.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% Wald intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, by ``term`` and ``level``. An effect
            that the data do not determine is NaN, with a warning.

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"g": ["a", "b"], "d": [5, 20], "exposure": 100}
        >>> sg.pwe("d ~ g", table).fit().u_terms().round(2)
                      estimate    se  lower  upper
        term   level
        <mean>           -2.30  0.25  -2.79  -1.81
        g      a         -0.69  0.25  -1.18  -0.20
               b          0.69  0.25   0.20   1.18
        """
        return u_terms(self._predictor, alpha)

    @strict
    def life_table(self, newdata: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return the smoothed life table: the fitted curve of each group, by interval.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row of covariates per table; by default each distinct pattern in the data.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The covariates; ``interval``, with its ``start`` and ``stop`` cut to the span of
            follow-up; the mean ``hazard``; the ``probability`` of the event for someone free of
            it at ``start``; and ``survival`` from the first start to ``stop``, with ``lower`` and
            ``upper``. Competing causes get a row each, and survival is freedom from all.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [2, 3, 5, 10], "died": [1, 0, 1, 1]}
        >>> sg.pwe("Surv(time, died) ~ C(interval)", people, [5]).fit().life_table().round(2)
           interval  start  stop  hazard  probability  survival  lower  upper
        0    (0, 5]    0.0   5.0    0.13         0.49      0.51   0.07   0.85
        1  (5, inf)    5.0  10.0    0.20         0.63      0.19   0.00   0.63
        """
        self._require_time()
        return life_table(self._curves, self._patterns, self._seen, newdata, alpha)

    @strict
    def trend_test(
        self,
        variable: str,
        scores: Sequence[float] | Mapping[Any, float] | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Test an ordered factor for a linear trend in the log rate, and for departure from it.

        The tests are likelihood ratios; after a clustered fit, Wald tests with its errors.

        Parameters
        ----------
        variable : str
            A factor that is in no interaction, such as ``"interval"``.
        scores : dict or list, optional
            A number for each level. By default numeric levels are their own scores, and ordered
            categories, intervals among them, are one step apart. Plain text needs a dict.
        alpha : float
            0.05 gives a 95% Wald interval.

        Returns
        -------
        DataFrame
            ``df``, ``statistic`` and ``pvalue`` for ``"trend"`` and ``"departure"``, and the
            trend's ``hazard_ratio`` per unit of score, with ``lower`` and ``upper``.

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"dose": [0, 1, 2], "d": [5, 10, 20], "exposure": 100}
        >>> test = sg.pwe("d ~ C(dose)", table).fit().trend_test("dose")
        >>> print(test.loc["trend", "hazard_ratio"].round(3))
        2.0
        """
        source, clusters = self.model._source, None
        if self._clusters is not None:
            clusters = source.clusters("cluster", self._clusters[0])
        return trend_test(source, self._predictor, self._terms, variable, scores, clusters, alpha)

    def _profile_limits(self, rows: Floats, values: Floats, alpha: float) -> Limits:
        structure = examine(self._with_data()._source, self._predictor.design)
        return rate_limits(structure, self._coefficients, rows, values, alpha)
