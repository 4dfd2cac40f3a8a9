"""The correlated frailty model, with or without a cure fraction."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import pandas as pd

from survglm._arguments import flag, made_by, one_of, spelt, strict
from survglm._messages import bad_rows
from survglm.baselines._protocol import Baseline
from survglm.errors import ArgumentError, DataError
from survglm.frailty._copulas import Frank, PositiveStable
from survglm.frailty._correlated_gamma import CorrelatedGamma
from survglm.frailty._correlations import GENETICS, Correlations
from survglm.frailty._dependence import Dependence
from survglm.frailty._pair_model import PairModel
from survglm.frailty._pair_results import PairResults
from survglm.frailty._pairs import Pairs
from survglm.inference._clusters import Clusters
from survglm.likelihood._cohort import Cohort
from survglm.likelihood._fitting import Fit
from survglm.timeline._followup import Options
from survglm.timeline._scale import Scale

_COPULAS: dict[str, type[Frank | PositiveStable]] = {
    "frank": Frank,
    "positive-stable": PositiveStable,
}


class _Form(NamedTuple):
    pairs: str
    zygosity: str | None
    marginal: bool
    cure: str | None
    genetics: str | None
    copula: str
    shared: bool


class CorrelatedFrailty(PairModel[PairResults]):
    """Each twin has a gamma frailty, and the two are correlated.

    Make one with `from_formula`, or its alias ``survglm.correlated_frailty``.
    """

    _title = "Correlated frailty model"

    @made_by("correlated_frailty")
    def __init__(self, cohort: Cohort, form: _Form) -> None:
        if form.copula != "gamma" and (form.genetics or form.shared):
            raise ArgumentError(
                'genetics and shared describe gamma frailties, so they need copula="gamma".'
            )
        if form.shared and form.zygosity is not None:
            raise ArgumentError("shared=True makes every correlation 1, so leave out zygosity.")
        if form.copula == "gamma":
            cohort.require_hazards()
        self._form, self._zygosity = form, form.zygosity
        pairs = Pairs(cohort, form.pairs, form.zygosity, form.genetics is not None)
        dependence: Dependence
        if form.copula == "gamma":
            correlations = Correlations(pairs.kinds, form.genetics, shared=form.shared)
            dependence = CorrelatedGamma([correlations], form.marginal)
        else:
            dependence = _COPULAS[form.copula](pairs.kinds)
        instant = (cohort.follow.episodes.exit == 0) & (cohort.follow.episodes.status > 0)
        if form.copula == "positive-stable" and instant.any():
            raise DataError(
                "The positive stable copula has no density for an event at time 0: "
                f"{bad_rows(instant, cohort.sample.labels)}. Give these events a positive time."
            )
        super().__init__(
            cohort, pairs, [cohort.margin(proper=bool(form.cure))], dependence, form.cure
        )

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        pairs: str,
        zygosity: str | None = None,
        baseline: str | Baseline = "gompertz",
        marginal: bool = False,
        cure: str | None = None,
        genetics: str | None = None,
        *,
        susceptible: str | None = None,
        copula: str = "gamma",
        shared: bool = False,
        cuts: Sequence[Any] | None = None,
        closed: str = "right",
        window: tuple[Any, Any] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "CorrelatedFrailty":
        """Set up a correlated frailty model for twins or other pairs.

        Parameters
        ----------
        formula : str
            ``"Surv(entry, age, ill) ~ x"``. With the piecewise baseline it is the formula of
            `survglm.pwe`. The likelihood is conditioned on both twins' being event-free at entry.
        data : DataFrame
            A row per twin, or per episode with ``id``. Lone twins are used too.
        pairs : str
            The column that identifies the pairs.
        zygosity : str, optional
            A column of zygosities, or other kinds of relative. Each gets its own correlation.
        baseline : str or Baseline
            ``"gompertz"``, ``"exponential"``, ``"weibull"``, ``"gamma-gompertz"`` or
            ``"piecewise"``.
        marginal : bool
            Whether the baseline and the hazard ratios describe the population, or else people
            of equal frailty.
        cure : {None, "independent", "dependent"}
            Whether only some are susceptible, and whether twins are alike in that.
        genetics : {None, "ACE", "ADE", "AE", "DE", "CE"}
            Derive the MZ and DZ correlations from shares of the frailty's variance.
        susceptible : str, optional
            With ``cure``, a formula for the log odds of being susceptible.
        copula : {"gamma", "frank", "positive-stable"}
            The other two replace the frailties, and always have a marginal baseline.
        shared : bool
            Set the correlation to 1, which gives the shared gamma (Clayton) model.
        freq_weights : str, optional
            How many pairs a pair stands for.
        cuts, closed, window, scales, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        CorrelatedFrailty
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> twins = sg.datasets.load("twins_cure_simulated")
        >>> formula = "Surv(entry, age, status) ~ 1"
        >>> model = sg.correlated_frailty(formula, twins, "pair", "zyg", cure="independent")
        >>> model.fit().params[["sigma", "rho[MZ]", "rho[DZ]"]].round(2).tolist()
        [2.03, 0.77, 0.33]
        """
        if cure is None and susceptible is not None:
            raise ArgumentError('susceptible needs cure="independent" or cure="dependent".')
        form = _Form(
            pairs,
            zygosity,
            flag("marginal", marginal),
            None if cure is None else one_of("cure", cure, ("independent", "dependent")),
            None if genetics is None else spelt("genetics", genetics, GENETICS),
            spelt("copula", copula, ["gamma", *_COPULAS]),
            flag("shared", shared),
        )
        options = Options(
            cuts, closed, window, scales, None, freq_weights, id, missing, year_length
        )
        further = {"susceptible": susceptible or "~ 1"} if cure else {}
        columns = {"pairs": pairs, "zygosity": zygosity}
        return cls(Cohort(formula, data, options, engine, baseline, further, columns), form)

    def _with_genetics(self, genetics: str) -> Self:
        return type(self)(self._cohort, self._form._replace(genetics=genetics))

    def _choices(self) -> dict[str, str]:
        found, form = super()._choices(), self._form
        if form.shared:
            found["Dependence"] = "shared gamma"
        return found | ({"Genetics": form.genetics} if form.genetics else {})

    def _results(self, fit: Fit, clusters: Clusters | None) -> PairResults:
        return PairResults(self, fit, clusters)
