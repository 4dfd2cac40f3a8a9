"""The results of the pair models."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from survglm._arguments import strict
from survglm._arrays import Floats
from survglm._messages import plain
from survglm.errors import ArgumentError
from survglm.frailty._cell_limits import cell_limits
from survglm.frailty._correlated_gamma import CorrelatedGamma
from survglm.frailty._cotwins import Opposites, cotwins_of, opposites
from survglm.frailty._shared_results import SharedFrailtyResults, same_groups
from survglm.frailty._twin_curves import PAIR_POINTS, POINTS, Cotwin, TwinCurves
from survglm.inference._bands import read_start, read_times, warn_outside
from survglm.inference._clusters import Clusters
from survglm.inference._predictor import tidy
from survglm.inference._summary import Lines
from survglm.likelihood._fitting import Fit
from survglm.likelihood._outlook import Outlook, Stepped
from survglm.likelihood._results import LikelihoodResults

if TYPE_CHECKING:
    from survglm.frailty._pair_model import PairModel


class PairResults(LikelihoodResults):
    """A fitted model for pairs. `predict` describes one twin, with nothing known of the other.

    Attributes
    ----------
    model : CorrelatedFrailty or CompetingFrailty
    params, bse, tvalues, pvalues : Series
    llf, aic, bic : float
    converged : bool
    """

    model: "PairModel[Any]"
    _opposites: Sequence[Opposites] = ()

    def __init__(self, model: "PairModel[Any]", fit: Fit, clusters: Clusters | None) -> None:
        super().__init__(model, fit, clusters)
        if model._susceptibility:
            self._predictors += model._susceptibility.predictors(self)
        self._census = model._pairs.census(model._events)
        sample, names = model._cohort.sample, [n for p in self._predictors for n in p.covariates()]
        people = sample.frame([name for name in names if name in sample.data])
        self._opposites = opposites(model._pairs, people.iloc[model._cohort.people.first])

    def _read_cotwin(self, cotwin: object) -> Outlook | None:
        other = None if cotwin is None else Outlook.of(self, cotwin)
        if other is not None and len(other.people) != 1:
            raise ArgumentError("cotwin must hold one row of covariates.")
        return other

    def _cotwins(self, twins: Outlook, given: Outlook | None) -> list[Outlook]:
        """Return the co-twins of some people, for each kind of pair."""
        differing = self._opposites or [{}] * len(self.model._kinds)
        return [cotwins_of(twins, each) if given is None else given for each in differing]

    def _curve(self, outlook: Outlook, times: Floats, start: float | None, which: str) -> Stepped:
        return TwinCurves(self, outlook).curve(times, start or 0.0, which, Cotwin())

    def _by_kind(
        self,
        twins: Outlook,
        given: Outlook | None,
        times: Floats,
        curves: Sequence[Floats],
        **middle: Any,
    ) -> pd.DataFrame:
        """Lay out curves by kind of pair; only a person's own if zygosity is a covariate."""
        column, kinds, people = self.model._zygosity, self.model._kinds, twins.people
        keys = {**middle, **({"cause": self._causes} if self._causes else {}), "time": times}
        table = tidy(people, keys if column is None else {"zygosity": kinds, **keys}, curves)
        for name in people if given is None else ():
            if any(name in each for each in self._opposites):
                values = np.column_stack([o.people[name] for o in self._cotwins(twins, None)])
                shown = np.repeat(values, len(table) // values.size)
                table.insert(table.columns.get_loc("time"), f"cotwin_{name}", shown)
        if column in people:
            own = people[column].map(plain).map(self.model._kind_of_label).to_numpy(object)
            table = table[np.repeat(own, len(table) // len(people)) == table["zygosity"]]
        return table.reset_index(drop=True)

    @strict
    def cotwin_risk(
        self,
        cotwin_age: float,
        newdata: Any = None,
        times: Any = None,
        *,
        cotwin: Any = None,
        given: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return a twin's risk by age, for each zygosity and each history of the co-twin.

        Parameters
        ----------
        cotwin_age : float
            The age at which the co-twin had the event, or was last known to be free of it.
        newdata, times, given, alpha
            The twin's covariates and ages, as in `predict`.
        cotwin : DataFrame or dict, optional
            One row of covariates for the co-twin. By default they are the twin's own, except
            those in which all pairs of a zygosity differ, as opposite-sex pairs do in sex. The
            co-twin then has the other value, which a column such as ``cotwin_sex`` shows.

        Returns
        -------
        DataFrame
            The covariates, ``zygosity``, ``history``, ``time``, ``estimate``, ``lower`` and
            ``upper``. With two causes the risk is the cumulative incidence of each ``cause``.

        Examples
        --------
        >>> import survglm as sg
        >>> twins = sg.datasets.load("twins_cure_simulated")
        >>> formula = "Surv(entry, age, status) ~ 1"
        >>> result = sg.correlated_frailty(formula, twins, "pair", cure="independent").fit()
        >>> result.cotwin_risk(60, times=[80], given=60)["history"].tolist()
        ['unaffected at 60', 'event at 60']
        """
        ages = read_times(cotwin_age, self._calendar, False, None)
        if len(ages) != 1 or not ages[0]:
            raise ArgumentError(f"cotwin_age must be one age above 0, not {cotwin_age!r}.")
        other = self._read_cotwin(cotwin)
        outlook, start = Outlook.of(self, newdata), read_start(given, self._calendar, False)
        points = self._times(times, start)
        events = [f"cause {plain(cause)}" for cause in self._causes or []] or ["event"]
        causes = [None, *range(len(events))]

        def risks(chunk: Outlook) -> Stepped:
            cases = [
                Cotwin(ages[0], cause, kind, each)
                for kind, each in enumerate(self._cotwins(chunk, other))
                for cause in causes
            ]
            curves = [
                TwinCurves(self, chunk).curve(points, start or 0.0, "risk", case) for case in cases
            ]
            return lambda step: np.stack([curve(step) for curve in curves], axis=1)

        limits = outlook.band(risks, POINTS * len(self.model._kinds) * len(causes), "risk", alpha)
        warn_outside(self._span, np.append(points, ages), start or 0.0, None)
        histories = [f"{what} at {plain(ages[0])}" for what in ("unaffected", *events)]
        return self._by_kind(outlook, other, points, limits, history=histories)

    @strict
    def concordance(
        self, newdata: Any = None, times: Any = None, *, cotwin: object = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return the casewise concordance: the risk by an age, if the co-twin is affected by then.

        Parameters
        ----------
        newdata, times, alpha
            As in `predict`. Both twins are followed from time 0.
        cotwin : DataFrame or dict, optional
            The affected co-twin's covariates, as in `cotwin_risk`.

        Returns
        -------
        DataFrame
            The covariates, ``zygosity``, ``time``, ``estimate``, ``lower`` and ``upper``; with two
            causes, for each ``cause``. It is NaN while the risk is still about 0.

        Examples
        --------
        >>> import survglm as sg
        >>> twins = sg.datasets.load("twins_cure_simulated")
        >>> formula = "Surv(entry, age, status) ~ 1"
        >>> result = sg.correlated_frailty(formula, twins, "pair", "zyg", cure="independent").fit()
        >>> result.concordance(times=[80])["zygosity"].tolist()
        ['DZ', 'MZ']
        """
        outlook, points = Outlook.of(self, newdata), self._times(times, None)
        other = self._read_cotwin(cotwin)

        def shares(chunk: Outlook) -> Stepped:
            curves = [
                TwinCurves(self, chunk).concordance(points, kind, each)
                for kind, each in enumerate(self._cotwins(chunk, other))
            ]
            return lambda step: np.stack([curve(step) for curve in curves], axis=1)

        limits = outlook.band(shares, PAIR_POINTS if self._causes else POINTS, "risk", alpha)
        warn_outside((0.0, self._span[1]), points, None, None)
        return self._by_kind(outlook, other, points, limits)

    def _data_sections(self) -> list[tuple[str, Lines | pd.DataFrame]]:
        return [*super()._data_sections(), ("Pairs", self._census)]

    def _regression_sections(self) -> list[tuple[str, list[str]]]:
        part = self.model._susceptibility
        return [*super()._regression_sections(), *(part.sections(self) if part else [])]

    def _shares_form(self, smaller: LikelihoodResults) -> bool:
        own: Any = self.model
        part, inner = own._susceptibility, getattr(smaller.model, "_susceptibility", None)
        if part and inner and not part.contains(inner):
            return False
        if isinstance(smaller, SharedFrailtyResults):
            gamma = smaller.model._kind == "gamma" and isinstance(own._dependence, CorrelatedGamma)
            same = gamma and not own._dependence.marginal and same_groups(own, smaller.model)
            return same and self._reaches_one()
        if not isinstance(smaller, PairResults):
            return True
        other: Any = smaller.model
        forms = [(type(m._dependence), m._dependence.marginal) for m in (own, other)]
        if forms[0] != forms[1] or not same_groups(own, other):
            return False
        if getattr(other._form, "shared", False):
            return self._reaches_one()
        unmatched = {n: v for n, v in self._fixed_dependence().items() if n not in other.exog_names}
        if any(value != 0 or name not in ("a2", "c2", "d2") for name, value in unmatched.items()):
            return False
        labels = [m._cohort.sample.labels for m in (own, other)]
        return not labels[0].equals(labels[1]) or own._pairs.refines(other._pairs)

    def _fixed_dependence(self) -> dict[str, float]:
        names = self.model.exog_names
        return {names[j]: v for j, v in self._fixed.items() if names[j] in names[self.model._joint]}

    def _reaches_one(self) -> bool:
        """Say whether every correlation can be 1, as in the shared model."""
        own: Any = self.model
        fixed = self._fixed_dependence()
        return "C" in (own._form.genetics or "C") and all(
            value == (name not in ("a2", "d2")) for name, value in fixed.items() if name != "sigma"
        )

    def _interval(self, index: int, alpha: float) -> tuple[float, float]:
        estimates = self._estimates
        cell = index >= self.model.nparams and estimates.names[index].startswith("phi")
        if cell and estimates.words[index] == "boundary" and (index, alpha) not in self._profiles:
            self._profiles[index, alpha] = cell_limits(self, index, alpha)
        return super()._interval(index, alpha)
