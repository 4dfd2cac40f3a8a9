"""The results of Fine and Gray's model."""

from collections.abc import Mapping, Sequence

import pandas as pd

from survglm._base import Floats, one_of, strict
from survglm._curves import refuse_ranking
from survglm._models.cox.fine_gray_curves import IncidenceCurves
from survglm._models.cox.residuals import CoxRowFit
from survglm._models.cox.results import BaselineResults


class _SubdistributionRowFit(CoxRowFit):
    """A row's expected events include those of the time that it lingers in the risk sets."""

    def observed(self) -> Floats:
        return 1.0 * (self.follow.episodes.status == 1)

    def risk_scores(self) -> Floats:
        refuse_ranking("Harrell's statistic does not allow for competing events.")


class FineGrayResults(BaselineResults, kind="fine-gray results"):
    """A fitted Fine-Gray model. Coefficients are log subdistribution hazard ratios.

    ``llf`` is a pseudo-likelihood, so there are no likelihood-ratio tests or profiles.
    """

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
        """Return subdistribution hazard ratios with confidence intervals.

        Parameters
        ----------
        variable, by, levels, reference, at, alpha, method
            As in `CoxResults.hazard_ratios`. The only ``method`` is ``"wald"``.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, under a heading that names the kind of ratio.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "status": [2, 1, 1, 0], "x": [0, 1, 0, 1]}
        >>> sg.fine_gray("Surv(time, status) ~ x", people).fit().hazard_ratios()[["estimate"]]
        subdistribution hazard ratio  estimate
        term
        x                             1.414214
        """
        table = super().hazard_ratios(
            variable, by, levels=levels, reference=reference, at=at, alpha=alpha, method=method
        )
        return table.rename_axis(columns="subdistribution hazard ratio")

    @strict
    def predict(
        self,
        newdata: object = None,
        times: object = None,
        which: str | None = "risk",
        *,
        given: object = None,
        start: object = None,
        alpha: float = 0.05,
        se: bool = False,
    ) -> pd.DataFrame:
        """Predict the cause's cumulative incidence, with pointwise intervals.

        Parameters
        ----------
        newdata, times, start, alpha, se
            As in `CoxResults.predict`.
        which : {"risk", "cumulative_hazard", "restricted_mean"}
            The incidence F; the cumulative subdistribution hazard, -log(1 - F); or the area
            under F, which is the time lost to the cause.
        given : float, optional
            With late entry, the start of the curve. It must come before the first event.

        Returns
        -------
        DataFrame
            The covariates, ``time``, ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "status": [2, 1, 1, 0], "x": [0, 1, 0, 1]}
        >>> result = sg.fine_gray("Surv(time, status) ~ x", people).fit()
        >>> result.predict({"x": 0}, times=[2, 3]).estimate.round(3).tolist()
        [0.187, 0.393]
        """
        which = which or "risk"
        return super().predict(newdata, times, which, given=given, start=start, alpha=alpha, se=se)

    @strict
    def baseline(self, which: str = "cumulative_hazard", *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each stratum's curve at its event times, with all model columns at 0.

        Parameters
        ----------
        which : {"cumulative_hazard", "risk"}
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            As from `CoxResults.baseline`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "status": [2, 1, 1, 0]}
        >>> sg.fine_gray("Surv(time, status) ~ 1", people).fit().baseline().estimate.round(3)
        0    0.250
        1    0.583
        Name: estimate, dtype: float64
        """
        return super().baseline(one_of("which", which, IncidenceCurves.quantities), alpha=alpha)

    def _row_fit(self) -> CoxRowFit:
        return _SubdistributionRowFit(self._fit)
