"""What the results of every model can do."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from survglm._arguments import check_alpha, flag, one_of, strict
from survglm._arrays import Floats
from survglm._messages import amount
from survglm.errors import ArgumentError, SurvglmError
from survglm.formula._account import Account
from survglm.inference._captured import refuse_captured_rows
from survglm.inference._clusters import Clusters
from survglm.inference._coefficients import Coefficients
from survglm.inference._hypotheses import joint_test, separate_tests
from survglm.inference._removal import REMOVED, without_labels
from survglm.inference._storage import FORMAT_VERSION, require_readable, save
from survglm.inference._summary import Lines, Summary, figure, p_value

Limits = tuple[Floats, Floats]
"""Lower and upper confidence limits."""


def normal_quantile(alpha: float) -> float:
    """Return the multiple of a standard error that gives a two-sided interval."""
    return float(-special.ndtri(check_alpha(alpha) / 2))


@dataclass(frozen=True)
class Rows:
    """Identifies the data behind a likelihood, so that unlike fits are not compared."""

    likelihood: str
    """The kind of likelihood. Only those of one kind compare."""
    outcomes: int | None
    """A hash of the times of the events. None for a table."""
    left_out: int
    """A hash of the labels of the rows that were dropped."""


class Results(ABC):
    """Estimates, their uncertainty and the account of the data behind them.

    Attributes
    ----------
    llf : float
        The survival log-likelihood. It does not change with splitting or aggregation.
    converged : bool
        Whether the fit reached a maximum.
    cov_type : str
        ``"nonrobust"`` or ``"cluster"``.
    """

    model: Any
    _title: str
    _removed = False
    use_t = False

    def __init__(
        self,
        *,
        formula: str,
        coefficients: Coefficients,
        llf: float,
        rank: int,
        converged: bool,
        account: Account,
        clusters: Clusters | None,
        notes: Sequence[str],
    ) -> None:
        self.llf, self.converged = float(llf), bool(converged)
        self.cov_type = "nonrobust" if clusters is None else "cluster"
        self._formula, self._coefficients, self._rank = formula, coefficients, rank
        self._account = account
        self._clusters = None if clusters is None else (clusters.name, clusters.size)
        self._notes = [*notes, *([] if clusters is None else clusters.notes)]
        identity = np.eye(len(coefficients.names))
        self._params = coefficients.values(identity, drop_aliased=True)
        self._cov = coefficients.covariance(identity, self._params)

    def _with_data(self) -> Any:
        """Return the model, for work that needs its rows."""
        return REMOVED() if self._removed else self.model

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._coefficients.names, copy=True)

    @property
    def params(self) -> pd.Series:
        """The coefficients. An aliased one is NaN, and an infinite one is ``inf`` or ``-inf``."""
        return self._series(self._params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors. NaN where a Wald error has no meaning."""
        return self._series(np.sqrt(np.maximum(np.diag(self._cov), 0.0)))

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
        return self._account.rows_used

    @property
    def aic(self) -> float:
        """Akaike's criterion, from the survival log-likelihood."""
        return -2 * self.llf + 2 * self._rank

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Its n is the number of events, which splitting cannot change."""
        return -2 * self.llf + float(np.log(self._account.events)) * self._rank

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of ``params``.

        Examples
        --------
        >>> import survglm as sg
        >>> sg.pwe("d ~ 1", {"d": [4], "exposure": [100]}).fit().cov_params()
                   Intercept
        Intercept       0.25
        """
        names = self._coefficients.names
        return pd.DataFrame(self._cov, index=names, columns=names, copy=True)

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
        lower, upper = self._limits(np.eye(len(self._params)), self._params, alpha, method)
        return pd.DataFrame({0: self._series(lower), 1: self._series(upper)})

    def _limits(self, rows: Floats, values: Floats, alpha: float, method: str) -> Limits:
        """Return limits for the contrasts ``rows``, whose estimates are ``values``."""
        if one_of("method", method, ("wald", "profile")) == "wald":
            margin = normal_quantile(alpha) * self._coefficients.errors(rows, values)
            return values - margin, values + margin
        self._require_profile()
        return self._profile_limits(rows, values, check_alpha(alpha))

    def _require_profile(self) -> None:
        if self._clusters is not None:
            raise ArgumentError(
                "A profile likelihood takes the rows as independent, but this fit is clustered "
                f'on {self._clusters[0]!r}. Use method="wald", which has the clustered errors.'
            )
        if not self.converged:
            raise SurvglmError(
                "The fit did not converge, so there is no maximum to profile from. The notes in "
                "summary() say why. More iterations do not help if the likelihood is unbounded."
            )

    def _profile_limits(self, rows: Floats, values: Floats, alpha: float) -> Limits:
        """Return profile-likelihood limits. ``rows`` are in the user's terms, not centred."""
        raise ArgumentError(
            f'These results ({self._title}) have no profile intervals. Use method="wald".'
        )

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
        limits = self.conf_int(alpha, method)
        boundary = ~np.isfinite(self._params)
        boundary[self._coefficients.aliased] = False
        columns = {"estimate": self.params, "se": self.bse, "lower": limits[0], "upper": limits[1]}
        return pd.DataFrame({**columns, "boundary": boundary})

    @strict
    def t_test(self, r_matrix: Any) -> Any:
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
        return separate_tests(self._coefficients, self._params, r_matrix)

    @strict
    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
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
        return joint_test(self._coefficients, self._params, r_matrix, scalar)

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
        errors = "from the observed information"
        if self._clusters is not None:
            errors = f"clustered on {self._clusters[0]} ({amount(self._clusters[1])} groups)"
        fit = [
            ("Formula", self._formula),
            *self._fit_lines(),
            ("Parameters", str(self._rank)),
            ("Log-likelihood", f"{self.llf:.4f}"),
            ("AIC, BIC", f"{self.aic:.2f}, {self.bic:.2f}"),
            ("Standard errors", errors),
            ("Converged", "yes" if self.converged else "NO: do not use these estimates"),
        ]
        sections = [*self._data_sections(), ("Fit", fit), *self._estimate_sections(alpha)]
        return Summary(self._title, sections, list(self._notes))

    @strict
    def save(self, path: Any, remove_data: bool = False) -> None:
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
        saved = copy.copy(self)
        if flag("remove_data", remove_data):
            saved.remove_data()
        save(saved, path)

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
        if not self._removed:
            self.summary()  # works out, and keeps, the figures that need the rows
            self._rows  # noqa: B018
            bare = copy.copy(self)
            bare._drop_rows()
            bare._notes, bare._removed = without_labels(self._notes), True
            refuse_captured_rows(bare, self.nobs)
            self.__dict__ = vars(bare)

    @abstractmethod
    def _drop_rows(self) -> None:
        """Replace whatever holds rows. Objects that others may share must not be changed."""

    @property
    def _regression_names(self) -> list[str]:
        """The parameters for which a Wald test against 0 has a meaning."""
        return list(self._coefficients.names)

    @property
    @abstractmethod
    def _hazard_names(self) -> tuple[list[str], list[str]]:
        """The coefficients that are log hazard ratios of covariates, and those of the baseline."""

    @property
    @abstractmethod
    def _rows(self) -> Rows:
        """What identifies the data behind the fit."""

    def _data_sections(self) -> list[tuple[str, Lines | pd.DataFrame]]:
        return [("Data", self._account.lines())]

    def _fit_lines(self) -> Lines:
        return []

    @abstractmethod
    def _estimate_sections(self, alpha: float) -> list[tuple[str, Lines | pd.DataFrame]]:
        """Return the summary's tables of estimates."""

    def _coefficient_table(self, alpha: float, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Format regression coefficients, with a word beside each that has no Wald error."""
        estimates = self.estimates(alpha, "wald").iloc[: len(self._params)]
        level = f"{100 * (1 - alpha):.4g}%"
        table = pd.DataFrame(
            {
                "coef": estimates["estimate"].map(figure),
                "std err": estimates["se"].map(figure),
                "z": self.tvalues.map(lambda z: "" if np.isnan(z) else f"{z:.2f}"),
                "P>|z|": self.pvalues.map(p_value),
                f"lower {level}": estimates["lower"].map(figure),
                f"upper {level}": estimates["upper"].map(figure),
            }
        )
        table["note"] = self._words()[: len(table)]
        table = table if names is None else table.loc[list(names)]
        return table if any(table["note"]) else table.drop(columns="note")

    def _words(self) -> list[str]:
        """Say, for each parameter that has no ordinary estimate, why not."""
        words = np.where(np.isinf(self._params), "infinite", "undetermined").astype(object)
        words[self._coefficients.aliased] = "aliased"
        words[np.isfinite(self._params)] = ""
        return list(words)

    def _contains(self, smaller: "Results") -> bool:
        """Say whether ``smaller`` may be a special case of this model. False only if sure."""
        return True

    @property
    def _label(self) -> str:
        """The formula and the choices, for a message."""
        return f"{self._formula} [{', '.join(self._traits)}]" if self._traits else self._formula

    @property
    def _offsets(self) -> list[set[str]]:
        """The offsets in each of the model's linear predictors."""
        predictors = getattr(self, "_predictors", None) or [vars(self)["_predictor"]]
        return [set(predictor.design.offsets) for predictor in predictors]

    @property
    def _traits(self) -> list[str]:
        """The choices, beyond the formula, that tell this model from others."""
        return []

    def _pins(self, smaller: "Results") -> int:
        """Count this model's parameters that ``smaller`` holds on a boundary."""
        return 0

    def _null_distribution(self, smaller: "Results", statistic: float, df: int) -> float:
        """Return the p-value of a likelihood ratio against a model nested in this one."""
        return float(special.chdtrc(df, statistic))

    def _table_fit(self) -> dict[str, float]:
        """Return the columns that an analysis of deviance adds for a fit of a table."""
        return {}

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "state": vars(self)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        require_readable(stored["format_version"])
        vars(self).update(stored["state"])
