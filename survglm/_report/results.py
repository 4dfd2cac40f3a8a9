"""What the results of every model can do."""

import copy
import os
from collections.abc import Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults

from survglm._base import Floats, Lines, Summary, flag, strict
from survglm._curves import CurveModel, hazard_ratios, predict
from survglm._curves.quantiles import quantile
from survglm._curves.row_fit import RowFit
from survglm._inference import (
    Fitted,
    add_terms,
    compare,
    drop_terms,
    estimates_table,
    joint_test,
    rival_points,
    separate_tests,
)
from survglm._inference.term_wald import TermTests, wald_test_terms
from survglm._report.concordance import c_index
from survglm._report.residuals import residuals
from survglm._report.sections import summarise
from survglm._storage import PicklesAsSaved, save, stored
from survglm.errors import ArgumentError

Curves = TypeVar("Curves", bound=CurveModel, covariant=True)


@stored("results", "_fit", "_extras")
class Results(PicklesAsSaved, Generic[Curves]):
    """Estimates, their uncertainty and the account of the data behind them."""

    use_t = False

    def __init__(self, fit: Fitted[Curves]) -> None:
        self._fit = fit

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            stored(kind, "_fit", "_extras")(cls)

    @property
    def _extras(self) -> dict[str, object]:
        """The attributes that a user has added, which are saved too."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @_extras.setter
    def _extras(self, values: dict[str, object]) -> None:
        vars(self).update(values)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._fit.model

    @property
    def llf(self) -> float:
        """The survival log-likelihood; for a Cox model, the partial one."""
        return self._fit.llf

    @property
    def converged(self) -> bool:
        """Whether the fit reached a maximum."""
        return self._fit.converged

    @property
    def cov_type(self) -> str:
        """``"nonrobust"`` or ``"cluster"``."""
        return "nonrobust" if self._fit.clusters is None else "cluster"

    def _series(self, values: Floats) -> pd.Series:
        names = self._fit.estimates.coefficients.names
        return pd.Series(values[: len(names)], index=names, copy=True)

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

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.account.rows_used

    @property
    def aic(self) -> float:
        """Akaike's criterion, from the survival log-likelihood."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Its n is the number of events, which splitting cannot change."""
        return self._fit.bic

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
            coefficients are on the log scale; an infinite one is marked as a boundary.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit().estimates().round(3)
                   estimate   se  lower  upper  boundary
        Intercept    -3.219  0.5 -4.199 -2.239     False
        """
        return estimates_table(self._fit, alpha, method)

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

    @strict
    def hazard_ratios(
        self,
        variable: str | None = None,
        by: str | Sequence[str] | None = None,
        *,
        levels: object = None,
        reference: object = None,
        at: Mapping[str, object] | None = None,
        alpha: float = 0.05,
        method: str = "wald",
    ) -> pd.DataFrame:
        """Return hazard ratios with confidence intervals.

        Parameters
        ----------
        variable : str, optional
            A column of the model, or a factor such as ``"I(onset < 45)"``. Without it, the
            covariates' coefficients are exponentiated.
        by : str or list of str, optional
            Give the ratio within each interval, or each level of other covariates. Time and
            factors that modify the effect are added to it, since no single ratio exists then.
        levels, reference : value or list, optional
            Compare each of ``levels`` with each of ``reference``. The default is every level
            against the model's reference level, or one unit of a linear covariate.
        at : dict, optional
            Values, or lists of values, for covariates that modify the effect.
        alpha : float
            0.05 gives 95% intervals.
        method : {"wald", "profile"}
            Profile-likelihood limits suit few events, and give an infinite estimate its one
            finite limit.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by ``by`` and the comparison.
            A ratio that the data do not determine is NaN, with a warning.

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"g": ["a", "b", "c"], "d": [5, 20, 10], "exposure": [100, 100, 100]}
        >>> sg.pwe("d ~ g", table).fit().hazard_ratios("g", reference="c").round(2)
                    estimate  lower  upper
        comparison
        g: a vs c        0.5   0.17   1.46
        g: b vs c        2.0   0.94   4.27
        """
        return hazard_ratios(self._fit, variable, by, levels, reference, at, alpha, method)

    @strict
    def predict(
        self,
        newdata: object = None,
        times: object = None,
        which: str = "survival",
        *,
        given: object = None,
        se: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Predict curves over time, with pointwise intervals.

        In cure and frailty models they describe a person of unknown susceptibility and frailty.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            A row of covariates per curve; by default each distinct pattern in the data. For a
            further time scale, give its value at time 0.
        times : sequence, optional
            By default the cuts and the latest exit; without cuts, ten even steps. For a Cox
            model, the event times.
        which : {"survival", "risk", "hazard", "cumulative_hazard"}
            With competing causes, ``"risk"`` is each cause's cumulative incidence and
            ``"survival"`` is freedom from all of them. A Cox model has no ``"hazard"``.
        given : float, optional
            Start the curve here, for someone who is still event-free at this time.
        se : bool
            Add the column ``se``, on the scale of the estimate.
        alpha : float
            0.05 gives 95% intervals. They are Wald intervals for the log of the hazard or of
            the cumulative hazard.

        Returns
        -------
        DataFrame
            The covariates, ``time``, ``estimate``, ``lower`` and ``upper``. An estimate that
            the fit does not determine, such as one that needs the rate of a cell without
            follow-up, is NaN, with a warning.

        Examples
        --------
        >>> import survglm as sg
        >>> result = sg.pwe("d ~ 1", {"d": [2, 20], "exposure": [10, 100]}).fit()
        >>> result.predict(times=[1, 5]).round(4)
           time  estimate   lower   upper
        0   1.0    0.8187  0.7381  0.8766
        1   5.0    0.3679  0.2190  0.5177
        """
        return predict(self._fit, newdata, times, which, given, alpha, se=se)

    @strict
    def quantile(
        self, q: object = 0.5, newdata: object = None, *, given: object = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the time at which the risk reaches ``q``: by default, the median.

        Parameters
        ----------
        q : float or list of float
            Between 0 and 1. With competing causes, a level of each cause's incidence.
        newdata : DataFrame or dict, optional
            As in `predict`.
        given : float, optional
            For someone who is still event-free at this time. The answer is a time on the same
            scale, and not the time that remains.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The covariates, ``q``, ``estimate``, ``se``, ``lower`` and ``upper``. A time that is
            never reached is missing. A step curve's limits are where its pointwise limits cross
            ``q``, and its ``se`` is the width of that 95% interval over 3.92. A smooth curve's are
            by the delta method, on the log of the time.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("Surv(t, e) ~ 1", {"t": [1, 2, 3, 14], "e": 1}).fit().quantile().round(2)
             q  estimate    se  lower  upper
        0  0.5      3.47  1.73    1.3   9.23
        """
        return quantile(self._fit, q, newdata, given, alpha)

    @strict
    def residuals(
        self, kind: str = "martingale", *, collapse: object = None, weighted: bool | None = None
    ) -> pd.Series | pd.DataFrame:
        """Return residuals, indexed as the rows used.

        Parameters
        ----------
        kind : str
            ``"martingale"``, ``"deviance"`` and ``"cox-snell"`` give a Series, or with causes a
            column for each. ``"score"``, ``"dfbeta"`` and ``"dfbetas"`` give a column for each
            parameter. So do a Cox model's ``"schoenfeld"`` and ``"scaled-schoenfeld"``, which
            have a row for each event, indexed by its time and in that order.
        collapse : str or True, optional
            Add up within the groups of a column, such as each person's episodes. True means the
            ``id``, or else the clusters.
        weighted : bool, optional
            Whether to multiply by the rows' weights. As in R, the default does so only for
            ``"dfbeta"`` and ``"dfbetas"``.

        Returns
        -------
        Series or DataFrame
            A shared frailty's residuals are conditional on each family's estimated frailty. Those
            of cure and twin models are marginal, like their predictions.

        Examples
        --------
        >>> import survglm as sg
        >>> result = sg.cox("Surv(t, e) ~ 1", {"t": [1, 2, 3, 4], "e": [1, 1, 0, 1]}).fit()
        >>> result.residuals("martingale").round(2).tolist()
        [0.75, 0.42, -0.58, -0.58]
        """
        return residuals(self._row_fit(), kind, collapse, weighted)

    @strict
    def c_index(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Harrell's concordance: how often the higher risk has the earlier event.

        Parameters
        ----------
        alpha : float
            0.05 gives a 95% interval, which is formed on the logit scale.

        Returns
        -------
        DataFrame
            One row: ``estimate``, ``se``, ``lower`` and ``upper``. A model in which people's
            order changes over time has none, and says why.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"t": [1, 2, 3, 4], "e": 1, "x": [4, 2, 3, 1]}
        >>> print(sg.cox("Surv(t, e) ~ x", people).fit().c_index()["estimate"].round(3).item())
        0.833
        """
        return c_index(self._row_fit(), alpha)

    def anova(self) -> pd.DataFrame:
        """Add the terms one by one, as R's ``anova`` does for one model.

        Returns
        -------
        DataFrame
            A row for the null model and for each term, with the columns of `survglm.anova`.

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "d": [5, 9, 12, 30], "exposure": 50}
        >>> sg.pwe("d ~ a + b", table).fit().anova()[["deviance", "df", "statistic"]].round(2)
                deviance    df  statistic
        term
        <null>     23.78  <NA>        NaN
        a           9.13     1      14.65
        b           0.25     1       8.88
        """
        return add_terms(self._fit)

    def drop1(self) -> pd.DataFrame:
        """Leave out each term in turn, as R's ``drop1`` does.

        A term stays while an interaction contains it.

        Returns
        -------
        DataFrame
            A row for the full model and for the model without each term, with the columns of
            `survglm.anova`.

        Examples
        --------
        >>> import survglm as sg
        >>> table = {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1], "d": [5, 9, 12, 30], "exposure": 50}
        >>> sg.pwe("d ~ a + b", table).fit().drop1()[["deviance", "df", "statistic"]].round(2)
                 deviance    df  statistic
        dropped
        <none>       0.25  <NA>        NaN
        a           14.90     1      14.65
        b            9.13     1       8.88
        """
        return drop_terms(self._fit)

    @strict
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the account of the data, the fit and the estimates.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in a notebook; see its ``as_text()``,
            ``as_html()``, ``as_markdown()``, ``as_latex()`` and ``tables``.

        Examples
        --------
        >>> import survglm as sg
        >>> print(sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit().summary())
        Piecewise-exponential model
        ===========================
        <BLANKLINE>
        Data
          Rows read    1
          Rows used    1
          Events       4
          Person-time  100
        ...
        """
        return summarise(self._fit, self._fit_lines(), alpha)

    def _row_fit(self) -> RowFit:
        """Return what residuals and the concordance are made of."""
        return RowFit(self._fit)

    def _fit_lines(self) -> Lines:
        """Return what the summary says of the fit, between the formula and the likelihood."""
        return list(self._fit.description.choices.items())

    @strict
    def save(self, path: str | os.PathLike[str], remove_data: bool = False) -> None:
        """Write the results to a file that `survglm.load` reads, in this or any later release.

        Parameters
        ----------
        path : str or path
            If the write fails, an existing file is left whole.
        remove_data : bool
            By default the file holds the whole data frame. True saves the results as
            `remove_data` would leave them, without changing these.

        Examples
        --------
        >>> import pathlib, tempfile, survglm as sg
        >>> result = sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(pathlib.Path(folder, "fit.survglm"), remove_data=True)
        """
        save(self._for_saving(flag("remove_data", remove_data)), path)

    def remove_data(self) -> None:
        """Take every person's row out of these results, so that they can be shared.

        The summary, estimates, hazard ratios, Wald tests and predictions still work. What needs
        the rows, such as a refit or a profile at another level, says so. A Cox fit keeps its
        event times and the sums over their risk sets, which its curves need.

        Examples
        --------
        >>> import survglm as sg
        >>> result = sg.pwe("Surv(t, e) ~ 1", {"t": [2, 3, 5], "e": [1, 0, 1]}).fit()
        >>> result.remove_data()
        >>> print(result.predict(times=[5])["estimate"].round(3).item())
        0.368
        """
        self._fit = self._for_saving(remove_data=True)._fit

    def _for_saving(self, remove_data: bool = False) -> Self:
        if remove_data and self._fit.has_data:  # work out, and keep, what needs the rows
            self.summary()
            rival_points(self._fit, 0.05)
        saved = copy.copy(self)
        saved._fit = self._fit.for_saving(remove_data)
        return saved

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def fit_of(result: object, purpose: str = "This") -> Fitted[CurveModel]:
    """Return what the library's own functions read of a user's results."""
    if not isinstance(result, Results):
        hint = " Call .fit() first." if hasattr(type(result), "fit") else ""
        raise ArgumentError(f"{purpose} takes fitted models, not {type(result).__name__}.{hint}")
    return result._fit


@strict
def anova(*results: Results[CurveModel]) -> pd.DataFrame:
    """Compare nested fits of the same data by their likelihood ratios.

    Parameters
    ----------
    *results
        Two or more fitted models. Each is tested against the one before it. A single
        piecewise-exponential or Cox fit gives its own sequential table.

    Returns
    -------
    DataFrame
        A row per model: ``parameters``, ``llf``, ``aic``, and the test in ``df``,
        ``statistic`` (twice the difference in ``llf``, which is the change in deviance) and
        ``pvalue``. Fits of one table also have ``df_resid`` and ``deviance``. Models that are
        not nested get no p-value. If a smaller model puts a parameter on its boundary, as no
        frailty does, the p-value allows for that and a column ``boundary`` says so.

    Examples
    --------
    >>> import survglm as sg
    >>> table = {"g": ["a", "b"], "d": [5, 20], "exposure": [100, 100]}
    >>> fits = [sg.pwe(formula, table).fit() for formula in ("d ~ 1", "d ~ g")]
    >>> sg.anova(*fits)[["df_resid", "deviance", "df", "statistic", "pvalue"]].round(4)
           df_resid  deviance    df  statistic  pvalue
    model
    d ~ 1         1    9.6372  <NA>        NaN     NaN
    d ~ g         0    0.0000     1     9.6372  0.0019
    """
    fits = [fit_of(result, "anova") for result in results]
    if not fits:
        raise ArgumentError("anova needs at least two fitted models to compare.")
    return add_terms(fits[0]) if len(fits) == 1 else compare(fits)
