"""What the results of every model can do."""

import copy
import os
from typing import Any, Generic, Self, TypeVar

import pandas as pd

from survglm._base import Lines, Summary, flag, strict
from survglm._curves import CurveModel, check_basis_sizes, remember_centres
from survglm._inference import (
    Fitted,
    add_terms,
    compare,
    drop_terms,
    rival_points,
)
from survglm._report.checks import RowAnswers
from survglm._report.parameters import ParameterAnswers
from survglm._report.predictions import CurveAnswers
from survglm._report.ratio_columns import ratio_names
from survglm._report.sections import summarise
from survglm._report.smooths import TermAnswers
from survglm._storage import PicklesAsSaved, save, stored
from survglm.errors import ArgumentError, SurvglmError

Curves = TypeVar("Curves", bound=CurveModel, covariant=True)


class NoStates(SurvglmError, AttributeError):
    """As an AttributeError, it lets ``hasattr`` and completion pass over the attribute."""


@stored("results", "_fit", "_extras")
class Results(
    ParameterAnswers, CurveAnswers, RowAnswers, TermAnswers, PicklesAsSaved, Generic[Curves]
):
    """Estimates, their uncertainty and the account of the data behind them."""

    use_t = False
    _fit: Fitted[Curves]

    def __init__(self, fit: Fitted[Curves]) -> None:
        self._fit = fit
        if fit.smoothing is not None:
            check_basis_sizes(fit, self._row_fit)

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

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.account.rows_used

    @property
    def transitions(self) -> pd.DataFrame:
        """For a multi-state fit, the stays in each state by how they end."""
        if not self._fit.account.transitions:
            raise NoStates("Only a multi-state fit has transitions: see state=.")
        return self._fit.account.transition_table()

    @property
    def aic(self) -> float:
        """Akaike's criterion, from the survival log-likelihood."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion. Its n is the number of events, less those of any probands."""
        return self._fit.bic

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
                deviance df statistic
        term
        <null>     23.78
        a           9.13  1     14.65
        b           0.25  1      8.88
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
                 deviance df statistic
        dropped
        <none>       0.25
        a           14.90  1     14.65
        b            9.13  1      8.88
        """
        return drop_terms(self._fit)

    @strict
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the account of the data, the fit and the estimates.

        Beside each coefficient that compares people is its ratio, with a Wald interval. Except in
        plain text, a table too wide for the page then omits the coefficients' own limits.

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
        return summarise(self._fit, self._fit_lines(), self._ratio_names(), alpha)

    def _ratio_names(self) -> dict[str, str]:
        """Say what exp(coefficient) is, for the coefficients on a scale of log ratios."""
        return ratio_names(self._fit)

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
            remember_centres(self._fit)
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
           df_resid  deviance df statistic  pvalue
    model
    d ~ 1         1    9.6372
    d ~ g         0    0.0000  1    9.6372  0.0019
    """
    fits = [fit_of(result, "anova") for result in results]
    if not fits:
        raise ArgumentError("anova needs at least two fitted models to compare.")
    return add_terms(fits[0]) if len(fits) == 1 else compare(fits)
