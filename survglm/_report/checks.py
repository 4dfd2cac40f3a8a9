"""What results say of their own rows: residuals and the concordance."""

import pandas as pd

from survglm._base import strict
from survglm._curves import CurveModel, RowFit
from survglm._inference import (
    Fitted,
)
from survglm._report.concordance import c_index
from survglm._report.residuals import residuals


class RowAnswers:
    """The checks of a fit against its data."""

    _fit: Fitted[CurveModel]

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
            of cure and twin models are marginal, like their predictions. Probands have none of
            the first three kinds: theirs are NaN, and are left out of a ``collapse``.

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

    def _row_fit(self) -> RowFit:
        """Return what residuals and the concordance are made of."""
        return RowFit(self._fit)
