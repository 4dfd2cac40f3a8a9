"""The results of the pair models."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Floats, plain, strict
from survglm._curves import (
    Band,
    Curve,
    NewPeople,
    Stepped,
    curve_band,
    curve_table,
    prediction_times,
    read_start,
    read_times,
    warn_outside,
)
from survglm._inference import BoundaryTest, boundary_test
from survglm._models.frailty import GroupRows
from survglm._models.parametric import LikelihoodResults
from survglm._models.twins.curves import PAIR_POINTS, POINTS, Cotwin, PairCurves, TwinCurves
from survglm.errors import ArgumentError, SurvglmError


class TwinRows(GroupRows):
    """Expects events of one twin, with nothing known of the other."""

    def expected(self) -> Floats:
        if self.follow.probands is not None:
            raise SurvglmError(
                "These residuals take each twin alone, but the co-twin of a proband is at higher "
                'risk. The residuals "score" and "dfbeta" of the pairs remain.'
            )
        if self.follow.episodes.entry.any():
            raise SurvglmError(
                "These residuals take each twin alone, but pairs who enter late were selected "
                'together. The residuals "score" and "dfbeta" of the pairs remain.'
            )
        return super().expected()


class PairResults(LikelihoodResults[PairCurves], kind="pair results"):
    """A fitted model for pairs. `predict` describes one twin, with nothing known of the other.

    Attributes
    ----------
    model : CorrelatedFrailty or CompetingFrailty
    params, bse, tvalues, pvalues : Series
    llf, aic, bic : float
    converged : bool
    """

    def _row_fit(self) -> TwinRows:
        return TwinRows(self._fit)

    def _read_cotwin(self, cotwin: object) -> NewPeople | None:
        other = None if cotwin is None else NewPeople.of(self._fit, cotwin)
        if other is not None and len(other) != 1:
            raise ArgumentError("cotwin must hold one row of covariates.")
        return other

    def _by_kind(
        self,
        twins: NewPeople,
        given: NewPeople | None,
        times: Floats,
        limits: Band,
        **middle: Iterable[object],
    ) -> pd.DataFrame:
        """Lay out curves by kind of pair; only a person's own if zygosity is a covariate."""
        curves, causes, rows = self._fit.curves, self._fit.timeline.causes, twins.rows
        column, keys = (
            curves.zygosity,
            {**middle, **({"cause": causes} if causes else {}), "time": times},
        )
        table = curve_table(
            rows, keys if column is None else {"zygosity": curves.kinds, **keys}, limits
        )
        for name in rows if given is None else ():
            if any(name in each for each in curves.opposites):
                values = np.column_stack([other.rows[name] for other in curves.cotwins(twins)])
                shown = np.repeat(values, len(table) // values.size)
                table.insert(table.columns.get_loc("time"), f"cotwin_{name}", shown)
        if column in rows:
            own = rows[column].map(plain).map(curves.kind_of_label).to_numpy(object)
            table = table[np.repeat(own, len(table) // len(rows)) == table["zygosity"]]
        return table.reset_index(drop=True)

    @strict
    def cotwin_risk(
        self,
        cotwin_age: float,
        newdata: object = None,
        times: object = None,
        *,
        cotwin: object = None,
        given: object = None,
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
        fit, curves, timeline = self._fit, self._fit.curves, self._fit.timeline
        ages = read_times(cotwin_age, timeline)
        if len(ages) != 1 or not ages[0]:
            raise ArgumentError(f"cotwin_age must be one age above 0, not {cotwin_age!r}.")
        other = self._read_cotwin(cotwin)
        people, start = NewPeople.of(fit, newdata), read_start(given, timeline)
        points = prediction_times(fit, times, start)
        events = [f"cause {plain(cause)}" for cause in timeline.causes or []] or ["event"]
        causes = [None, *range(len(events))]

        def risks(some: NewPeople) -> list[Stepped]:
            risk = partial(TwinCurves(curves, some).curve, points, start or 0.0, "risk")
            cotwins = enumerate(curves.cotwins(some, other))
            return [risk(Cotwin(ages[0], c, kind, each)) for kind, each in cotwins for c in causes]

        limits = _risk_band(people, risks, POINTS * len(curves.kinds) * len(causes), alpha)
        warn_outside(timeline, np.append(points, ages), start or 0.0)
        histories = [f"{what} at {plain(ages[0])}" for what in ("unaffected", *events)]
        return self._by_kind(people, other, points, limits, history=histories)

    @strict
    def concordance(
        self,
        newdata: object = None,
        times: object = None,
        *,
        cotwin: object = None,
        alpha: float = 0.05,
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
        fit, curves, timeline = self._fit, self._fit.curves, self._fit.timeline
        people, points = NewPeople.of(fit, newdata), prediction_times(fit, times, None)
        other = self._read_cotwin(cotwin)

        def shares(some: NewPeople) -> list[Stepped]:
            twins, cotwins = TwinCurves(curves, some), enumerate(curves.cotwins(some, other))
            return [twins.concordance(points, kind, each) for kind, each in cotwins]

        limits = _risk_band(people, shares, PAIR_POINTS if timeline.causes else POINTS, alpha)
        # It always starts at 0, so only times beyond the last exit are worth a warning.
        warn_outside(
            replace(timeline, span=timeline.span and (0.0, timeline.span[1])), points, None
        )
        return self._by_kind(people, other, points, limits)


class CompetingResults(PairResults, kind="competing frailty results"):
    """A fitted model for dependent competing risks in pairs.

    In `predict`, ``"risk"`` is each cause's cumulative incidence, ``"hazard"`` its cause-specific
    hazard, and ``"survival"`` freedom from both. `hazard_ratios` are by cause, and compare the
    causes' own (net) hazards: in the population if the model is ``marginal``, and otherwise
    between people of equal frailty.

    Examples
    --------
    >>> import survglm as sg
    >>> twins = sg.datasets.load("twins_competing_simulated")
    >>> result = sg.competing_frailty("Surv(entry, age, status) ~ zyg", twins, "pair").fit()
    >>> result.hazard_ratios("zyg").index.tolist()
    [(1, 'zyg: MZ vs DZ'), (2, 'zyg: MZ vs DZ')]
    """

    def independence_test(self) -> BoundaryTest:
        """Test that the two causes are independent: rho = 0, which is a boundary.

        Returns
        -------
        named tuple
            ``statistic``, and ``pvalue`` from an equal mixture of chi-squared laws on 0 and 1 df.

        Examples
        --------
        >>> import survglm as sg
        >>> twins = sg.datasets.load("twins_competing_simulated")
        >>> result = sg.competing_frailty("Surv(entry, age, status) ~ 1", twins, "pair").fit()
        >>> print(result.independence_test().statistic > 0)
        True
        """
        return boundary_test(self._fit, "rho")


def _risk_band(
    people: NewPeople, build: Callable[[NewPeople], list[Stepped]], entries: int, alpha: float
) -> Band:
    """Return risks and their limits, as people by the curves that ``build`` gives."""

    def stacked(some: NewPeople) -> Curve:
        curves = build(some)
        return some.differenced(lambda step: np.stack([curve(step) for curve in curves], axis=1))

    return curve_band(people, stacked, entries, "risk", alpha)
