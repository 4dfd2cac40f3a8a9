"""What results say of their parameters: values, intervals and Wald tests."""

import functools

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from survglm._base import Floats, flag, strict
from survglm._curves import CurveModel
from survglm._inference import (
    Fitted,
    TermTests,
    estimates_table,
    joint_test,
    separate_tests,
    wald_test_terms,
)
from survglm._report.smooths import reported_estimates


@functools.lru_cache(maxsize=16)
def _index(*names: str) -> pd.Index:
    """Return labels to copy, as pandas takes ten times as long to make them from strings."""
    return pd.Index(list(names))


class ParameterAnswers:
    """The parameters of a fit, as statsmodels shows them."""

    _fit: Fitted[CurveModel]

    def _series(self, values: Floats) -> pd.Series:
        names = self._fit.estimates.coefficients.names
        return pd.Series(values[: len(names)], index=_index(*names).copy(deep=True), copy=True)

    @property
    def params(self) -> pd.Series:
        """The coefficients. An aliased one is NaN, and an infinite one is ``inf`` or ``-inf``."""
        return self._series(self._fit.estimates.values)

    @property
    def bse(self) -> pd.Series:
        """Standard errors. NaN where a Wald error has no meaning."""
        return self._series(self._fit.estimates.errors)

    @property
    def tvalues(self) -> pd.Series:
        """Wald z statistics."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values."""
        return self._series(2 * special.ndtr(-np.abs(self.tvalues.to_numpy())))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of ``params``.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit().cov_params()
                   Intercept
        Intercept       0.25
        """
        names = self._fit.estimates.coefficients.names
        return pd.DataFrame(self._fit.estimates.cov, index=names, columns=names)

    @strict
    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return intervals for ``params``, in the columns 0 and 1 as statsmodels does.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"wald", "profile"}
            Profile-likelihood limits suit few events, and give an infinite estimate its one
            finite limit.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("d ~ 1", {"d": [4], "exposure": [4]}).fit().conf_int().round(2)
                      0     1
        Intercept -0.98  0.98
        """
        table = estimates_table(self._fit, alpha, method, self._fit.estimates.coefficients.names)
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)

    @strict
    def estimates(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return each parameter with its error and interval.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"wald", "profile"}
            Profile-likelihood limits suit few events, and give an infinite estimate its one
            finite limit.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``boundary``, by name. Regression
            coefficients are on the log scale; an infinite one is marked as a boundary. A smooth's
            coefficients are left to ``params``, and a random effect shows its variance.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit().estimates().round(3)
                   estimate   se  lower  upper  boundary
        Intercept    -3.219  0.5 -4.199 -2.239     False
        """
        return reported_estimates(self._fit, alpha, method)

    @strict
    def t_test(self, r_matrix: object) -> ContrastResults:
        """Test linear hypotheses one by one, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, list of str, array or (array, array)
            Such as ``"g[T.b] - g[T.c] = 0"``. Names are written as ``params`` shows them.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
        >>> test = sg.pwe("d ~ g", table).fit().t_test("g[T.b] = g[T.c]")
        >>> print(test.effect.round(3), test.sd.round(3))
        [0.693] [0.387]
        """
        estimates = self._fit.estimates
        return separate_tests(estimates.coefficients, estimates.params, r_matrix)

    @strict
    def wald_test(self, r_matrix: object, scalar: bool = True) -> ContrastResults:
        """Test linear hypotheses jointly, by a chi-squared statistic.

        Parameters
        ----------
        r_matrix : str, list of str, array or (array, array)
            As in `t_test`.
        scalar : bool
            As in statsmodels: False returns the statistic as a 1 x 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
        >>> test = sg.pwe("d ~ g", table).fit().wald_test("g[T.b] = 0, g[T.c] = 0")
        >>> print(f"{test.statistic:.2f} on {test.df_denom} df")
        8.92 on 2 df
        """
        estimates = self._fit.estimates
        return joint_test(estimates.coefficients, estimates.params, r_matrix, scalar)

    @strict
    def wald_test_terms(
        self, skip_single: bool = False, *, combine_terms: object = None, scalar: bool = True
    ) -> TermTests:
        """Test each term's coefficients jointly, with robust errors if the fit has them.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        combine_terms : str or list of str, optional
            For each of these variables, add a test of all the terms that hold it.
        scalar : bool
            Accepted as in statsmodels. The statistics are always plain numbers.

        Returns
        -------
        DataFrame
            ``df``, ``statistic`` and ``pvalue`` by term; ``.table`` and ``.summary_frame()`` give
            statsmodels' layouts. Aliased and fixed coefficients are left out. A term with an
            infinite one has no test.

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
        >>> sg.pwe("d ~ g", table).fit().wald_test_terms(skip_single=True).round(3)
              df  statistic  pvalue
        term
        g      2      8.923   0.012
        """
        return wald_test_terms(self._fit, flag("skip_single", skip_single), combine_terms)
