"""The results of a likelihood model, such as the cure and frailty models."""

from collections.abc import Sequence
from typing import TypeVar, cast

import pandas as pd

from survglm._base import Floats, Seed, check_alpha, generator, positive_integer, strict
from survglm._curves import CurveModel, RowFit
from survglm._inference import bootstrap, estimates_table
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._report import Results
from survglm.errors import SurvglmError

Curves = TypeVar("Curves", bound=CurveModel, covariant=True)


class HazardRows(RowFit):
    """Reads expected events from the likelihood's own hazard, unless the curves average over it."""

    def gathered(self) -> Floats:
        """Return the first hazard's integral over each row."""
        columns, hazard, _ = cast(HazardLikelihood, self.solution.objective).hazards[0]
        return hazard.gathered(self.solution.maximum.point[columns])

    def expected(self) -> Floats:
        likelihood = cast(HazardLikelihood, self.solution.objective)
        direct = len(likelihood.hazards) == 1 and not self.fit.curves.averaged_over
        own = self.gathered() if direct else super().expected()
        if (background := likelihood.cohort.background) is None:
            return own
        if background.expected is None:
            raise SurvglmError(
                "This needs the population's hazard throughout follow-up, and a column gives it "
                'only at exit. Pass a Population as background=, or use "score" or "dfbeta".'
            )
        return own + background.expected


class LikelihoodResults(Results[Curves], kind="likelihood results"):
    """Results whose intervals respect the parameters' limits, and which can be bootstrapped."""

    @strict
    def estimates(
        self, alpha: float = 0.05, method: str = "auto", *, names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Return the parameters, and quantities derived from them, on their natural scale.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        method : {"auto", "wald", "profile"}
            ``"auto"`` profiles the likelihood for probabilities, variances and correlations,
            and for a poorly determined Gompertz ``alpha``, unless the fit is clustered. Wald
            intervals are on the log or logit scale where a quantity has limits.
        names : list of str, optional
            Return only these, which saves profiling the others.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``boundary``, by name. An estimate on a
            boundary has no standard error, and its profile interval is one-sided.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people).fit().estimates().loc[["susceptible"]].round(3)
                     estimate     se  lower  upper  boundary
        susceptible     0.667  0.192  0.281  0.935     False
        """
        return estimates_table(self._fit, alpha, method, names)

    @strict
    def conf_int(self, alpha: float = 0.05, method: str = "auto") -> pd.DataFrame:
        """Return the intervals of `estimates` for ``params``, in the columns 0 and 1.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people).fit().conf_int().shape
        (3, 2)
        """
        return super().conf_int(alpha, method)

    @strict
    def bootstrap(
        self, nrep: int = 200, *, groups: str | None = None, seed: Seed = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return `estimates` with bootstrap errors and percentile intervals.

        Parameters
        ----------
        nrep : int
            The number of resampled data sets.
        groups : str, optional
            A column of families to draw whole. By default the model's own independent units
            are drawn: people, pairs or families.
        seed : int or Generator, optional
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            As `estimates`, and ``replicates``: the number of fits behind each row.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 3, 40, 50], "ill": [1, 1, 1, 0, 0], "n": [9, 12, 9, 10, 10]}
        >>> result = sg.cure("Surv(age, ill) ~ 1", people, freq_weights="n").fit()
        >>> print(result.bootstrap(20, seed=1).loc["susceptible", "replicates"])
        20
        """
        nrep, alpha = positive_integer("nrep", nrep), check_alpha(alpha)
        return bootstrap(self._fit, nrep, groups, generator(seed), alpha)

    def _row_fit(self) -> RowFit:
        return HazardRows(self._fit)
