"""Dependent competing risks in pairs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from survglm._arguments import flag, made_by, spelt, strict
from survglm._messages import listed, plain
from survglm.baselines._protocol import Baseline
from survglm.errors import ArgumentError, DataError
from survglm.formula._response import read_causes
from survglm.frailty._competing_results import CompetingResults
from survglm.frailty._correlated_gamma import CorrelatedGamma
from survglm.frailty._correlations import GENETICS, Correlations
from survglm.frailty._pair_model import PairModel
from survglm.frailty._pairs import Pairs
from survglm.inference._clusters import Clusters
from survglm.likelihood._cohort import Cohort
from survglm.likelihood._fitting import Fit
from survglm.timeline._followup import Options
from survglm.timeline._scale import Scale


class _Form(NamedTuple):
    pairs: str
    zygosity: str | None
    marginal: bool
    genetics: str | None


class CompetingFrailty(PairModel[CompetingResults]):
    """Each twin has a frailty for each of two causes, and all four are correlated.

    Make one with `from_formula`, or its alias ``survglm.competing_frailty``.
    """

    _title = "Correlated frailty model for competing risks"

    @made_by("competing_frailty")
    def __init__(self, cohort: Cohort, form: _Form) -> None:
        cohort.require_hazards()
        self._form, self._zygosity, self._causes = form, form.zygosity, cohort.follow.causes or []
        pairs = Pairs(cohort, form.pairs, form.zygosity, form.genetics is not None)
        episodes, margins = cohort.follow.episodes, []
        for number, cause in enumerate(self._causes, start=1):
            status = (episodes.status == number).astype(np.int8)
            if not status.any():
                raise DataError(f"There are no events of cause {plain(cause)}. Check causes=.")
            formula = cohort.further.get(f"covariates of cause{number}")
            margins.append(cohort.margin(replace(episodes, status=status), formula=formula))
        correlations = [
            Correlations(pairs.kinds, form.genetics, "rho1"),
            Correlations(pairs.kinds, None, "rho2"),
        ]
        super().__init__(cohort, pairs, margins, CorrelatedGamma(correlations, form.marginal))
        self._own_formulas = {name.capitalize(): each.text for name, each in cohort.further.items()}
        self._likelihood_kind += " for 2 causes"
        self._remarks.append(
            "No one is seen to have both events, so the dependence between the causes, rho, is "
            "identified only through the form of this model."
        )

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        pairs: str,
        zygosity: str | None = None,
        causes: Sequence[Any] | Mapping[Any, Any] = (1, 2),
        baseline: str | Baseline = "gamma-gompertz",
        marginal: bool = True,
        genetics: str | None = None,
        *,
        covariates: Mapping[Any, str] | None = None,
        cuts: Sequence[Any] | None = None,
        closed: str = "right",
        window: tuple[Any, Any] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "CompetingFrailty":
        """Set up the four-dimensional correlated frailty model for two causes in pairs.

        Parameters
        ----------
        formula : str
            ``"Surv(entry, age, status) ~ x"``. Each cause has its own baseline and coefficients.
        data, pairs, zygosity, baseline, marginal
            As in `survglm.correlated_frailty`.
        causes : sequence or dict
            The two status codes, such as ``[1, -1]``, or a dict from the codes to names. 0 is
            censored. Parameters are numbered in this order: ``sigma1``, ``cause2:beta``.
        genetics : {None, "ACE", "ADE", "AE", "DE", "CE"}
            A genetic model for the first cause. The second keeps a correlation per zygosity.
        covariates : dict, optional
            For a cause, a right-hand side that replaces the formula's: ``{2: "~ sex"}``.
        cuts, closed, window, scales, freq_weights, id, year_length, engine, missing
            As in `survglm.correlated_frailty`.

        Returns
        -------
        CompetingFrailty
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> twins = sg.datasets.load("twins_competing_simulated")
        >>> model = sg.competing_frailty("Surv(entry, age, status) ~ 1", twins, "pair", "zyg")
        >>> model.fit().params[["rho1[MZ]", "rho1[DZ]", "rho"]].round(2).tolist()
        [0.36, 0.17, 0.61]
        """
        named = read_causes(causes)
        if len(named) != 2:
            raise ArgumentError(
                f"This model has two causes, not {len(named)}. Merge all but the cause of interest."
            )
        genetics = None if genetics is None else spelt("genetics", genetics, GENETICS)
        options = Options(
            cuts, closed, window, scales, named, freq_weights, id, missing, year_length
        )
        columns = {"pairs": pairs, "zygosity": zygosity}
        cohort = Cohort(
            formula, data, options, engine, baseline, _by_cause(covariates, named), columns
        )
        return cls(cohort, _Form(pairs, zygosity, flag("marginal", marginal), genetics))

    def _with_genetics(self, genetics: str) -> Self:
        return type(self)(self._cohort, self._form._replace(genetics=genetics))

    def _choices(self) -> dict[str, str]:
        found = super()._choices()
        found["Causes"] = ", ".join(
            f"cause{j + 1} = {plain(c)}" for j, c in enumerate(self._causes)
        )
        found |= self._own_formulas
        return found | ({"Genetics": self._form.genetics} if self._form.genetics else {})

    def _results(self, fit: Fit, clusters: Clusters | None) -> CompetingResults:
        return CompetingResults(self, fit, clusters)


def _by_cause(covariates: Any, causes: Mapping[Any, Any]) -> dict[str, str]:
    """Name each cause's own formula. A cause is known by its name, or else by its code."""
    numbers = {key: j for keys in (causes, causes.values()) for j, key in enumerate(keys, start=1)}
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping) or not set(covariates) <= set(numbers):
        raise ArgumentError(
            f"covariates must be a dict from the causes {listed(causes.values())} to formulas such "
            f"as '~ sex', not {covariates!r}."
        )
    return {f"covariates of cause{numbers[cause]}": text for cause, text in covariates.items()}
