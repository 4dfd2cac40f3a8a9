"""The pair models: correlated frailty with or without a cure, and dependent competing risks."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar, cast

import numpy as np
import pandas as pd

from survglm._base import Section, bad_rows, flag, listed, made_by, one_of, plain, spelt
from survglm._curves import CurveModel
from survglm._fitting import Solution
from survglm._followup import FollowUpOptions, Probands, Scale, read_probands
from survglm._formula import as_frame, get_column, read_causes
from survglm._hazards import Baseline, Cohort, read_baseline
from survglm._inference import Description, Fitted, recorded
from survglm._models.parametric import LikelihoodModel
from survglm._models.twins.copulas import Frank, PositiveStable
from survglm._models.twins.correlated_gamma import CorrelatedGamma, Correlations
from survglm._models.twins.curves import PairCurves
from survglm._models.twins.dependence import Dependence
from survglm._models.twins.likelihood import PairLikelihood
from survglm._models.twins.pairs import Pairs
from survglm._models.twins.relatedness import (
    TWINS,
    Label,
    Relatedness,
    read_genetics,
    require_identified,
)
from survglm._models.twins.results import CompetingResults, PairResults
from survglm.errors import ArgumentError, DataError

R = TypeVar("R", bound=PairResults, covariant=True)


class PairModel(LikelihoodModel[PairLikelihood, R]):
    """A `PairLikelihood`, with its curves and the census of its pairs."""

    _title: str

    def _with_genetics(self, genetics: str, relatedness: object = None) -> Self:
        """Return the same model with another genetic structure."""
        changes = {} if relatedness is None else {"relatedness": relatedness}
        return self._remade(genetics=genetics, **changes)

    def _curve_model(self, solution: Solution) -> PairCurves:
        own = self._likelihood
        pairs, sample = own.pairs, own.cohort.sample
        names = [name for p in own.predictors(solution.coefficients) for name in p.covariates()]
        rows = sample.frame([name for name in names if name in sample.data])
        opposites = pairs.opposites(rows.iloc[own.cohort.people.first])
        return PairCurves(
            own.hazard_curves(),
            own.joint,
            pairs.zygosity,
            pairs.kinds,
            pairs.kind_of_label,
            opposites,
        )

    def _describe(self) -> Description:
        own = self._likelihood
        data: list[Section] = [
            ("Data", own.account.lines()),
            ("Pairs", own.pairs.census(own.events)),
        ]
        return self._described(self._title, " for 2 causes" * (len(own.hazards) > 1), data)


_COPULAS: dict[str, type[Frank | PositiveStable]] = {
    "frank": Frank,
    "positive-stable": PositiveStable,
}


class CorrelatedFrailty(PairModel[PairResults], kind="correlated frailty model"):
    """Each twin has a gamma frailty, and the two are correlated.

    Make one with `from_formula`, or its alias ``survglm.correlated_frailty``.
    """

    _title = "Correlated frailty model"

    @made_by("correlated_frailty")
    def __init__(self, likelihood: PairLikelihood) -> None:
        super().__init__(likelihood)

    @classmethod
    @recorded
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
        relatedness: Relatedness[Label] | None = None,
        probands: str | None = None,
        susceptible: str | None = None,
        copula: str = "gamma",
        shared: bool = False,
        df: int | None = None,
        cuts: Sequence[object] | None = None,
        closed: str = "right",
        window: tuple[object, object] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> Self:
        """Set up a correlated frailty model for twins or other pairs.

        Parameters
        ----------
        formula : str
            ``"Surv(entry, age, ill) ~ x"``. With the piecewise baseline it is the formula of
            `survglm.pwe`. The likelihood is conditioned on both twins' being event-free at entry.
            Onsets between two times are ``Surv(left, right, type="interval2")``.
        data : DataFrame
            A row per twin, or per episode with ``id``. Lone twins are used too.
        pairs : str
            The column that identifies the pairs.
        zygosity : str, optional
            A column of zygosities, or other kinds of relative. Each gets its own correlation.
        baseline : str or Baseline
            ``"gompertz"``, ``"exponential"``, ``"weibull"``, ``"gamma-gompertz"``,
            ``"spline"`` or ``"piecewise"``.
        df : int, optional
            The degrees of freedom of ``baseline="spline"``, by default 3.
        marginal : bool
            Whether the baseline and the hazard ratios describe the population, or else people
            of equal frailty.
        cure : {None, "independent", "dependent"}
            Whether only some are susceptible, and whether twins are alike in that.
        genetics : {None, "ACE", "ADE", "AE", "DE", "CE", "ACDE"}
            Derive the correlations from shares of the frailty's variance. The pairs are MZ and DZ
            twins, unless ``relatedness`` says otherwise. ACDE needs a third kind.
        relatedness : dict, optional
            For ``genetics``, what each label of ``zygosity`` shares: (additive, dominance, shared
            environment), or the first alone, as in ``{"MZ": 1, "DZ": 0.5, "half": 0.25}``. A bare
            number means reared together, with a dominance of 1 at 1, of 0.25 at 0.5, and of 0 at
            0.25 or less. So parent and child need all three: ``(0.5, 0, 0)``.
        probands : str, optional
            A column that is true for the twin through whom a pair was found. The pair is then
            conditioned on that twin's data, so a pair of two probands adds nothing.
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
        marginal, shared = flag("marginal", marginal), flag("shared", shared)
        cure = None if cure is None else one_of("cure", cure, ("independent", "dependent"))
        genetics, shares = read_genetics(genetics, relatedness)
        copula = spelt("copula", copula, ["gamma", *_COPULAS])
        if copula != "gamma" and (genetics or shared):
            raise ArgumentError(
                'genetics and shared describe gamma frailties, so they need copula="gamma".'
            )
        if shared and zygosity is not None:
            raise ArgumentError("shared=True makes every correlation 1, so leave out zygosity.")
        options = FollowUpOptions(
            cuts,
            closed,
            window,
            scales,
            None,
            freq_weights,
            id,
            missing,
            year_length,
            intervals=True,
            probands=_marks(data, probands, pairs, id),
        )
        further = {"susceptible": susceptible or "~ 1"} if cure else {}
        columns = {"pairs": pairs, "zygosity": zygosity}
        chosen = read_baseline(baseline, df) or "piecewise"
        cohort = Cohort(formula, data, options, engine, chosen, further, columns)
        twins = Pairs(cohort, pairs, zygosity, genetics is not None, shares)
        dependence: Dependence
        if copula == "gamma":
            cohort.require_hazards()
            dependence = CorrelatedGamma([_correlations(twins, genetics, "rho", shared)], marginal)
        else:
            dependence = _COPULAS[copula](twins.kinds)
        instant = (cohort.follow.episodes.exit == 0) & (cohort.follow.episodes.status > 0)
        if copula == "positive-stable" and instant.any():
            raise DataError(
                "The positive stable copula has no density for an event at time 0: "
                f"{bad_rows(instant, cohort.sample.labels)}. Give these events a positive time."
            )
        hazard = cohort.hazard(proper=bool(cure))
        return cls(PairLikelihood(cohort, twins, [hazard], dependence, cure))

    def _results(self, fit: Fitted[CurveModel]) -> PairResults:
        return PairResults(cast(Fitted[PairCurves], fit))


class CompetingFrailty(PairModel[CompetingResults], kind="competing frailty model"):
    """Each twin has a frailty for each of two causes, and all four are correlated.

    Make one with `from_formula`, or its alias ``survglm.competing_frailty``.
    """

    _title = "Correlated frailty model for competing risks"

    @made_by("competing_frailty")
    def __init__(self, likelihood: PairLikelihood) -> None:
        super().__init__(likelihood)

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        pairs: str,
        zygosity: str | None = None,
        causes: Sequence[Hashable] | Mapping[Any, Hashable] = (1, 2),
        baseline: str | Baseline = "gamma-gompertz",
        marginal: bool = True,
        genetics: str | None = None,
        *,
        relatedness: Relatedness[Label] | None = None,
        probands: str | None = None,
        covariates: Mapping[Any, str] | None = None,
        df: int | None = None,
        cuts: Sequence[object] | None = None,
        closed: str = "right",
        window: tuple[object, object] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> Self:
        """Set up the four-dimensional correlated frailty model for two causes in pairs.

        Parameters
        ----------
        formula : str
            ``"Surv(entry, age, status) ~ x"``. Each cause has its own baseline and coefficients.
        data, pairs, zygosity, baseline, df, marginal, relatedness, probands
            As in `survglm.correlated_frailty`.
        causes : sequence or dict
            The two status codes, such as ``[1, -1]``, or a dict from the codes to names. 0 is
            censored. Parameters are numbered in this order: ``sigma1``, ``cause2:beta``.
        genetics : {None, "ACE", "ADE", "AE", "DE", "CE", "ACDE"}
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
        genetics, shares = read_genetics(genetics, relatedness)
        options = FollowUpOptions(
            cuts, closed, window, scales, named, freq_weights, id, missing, year_length
        )
        options = replace(options, probands=_marks(data, probands, pairs, id))
        columns = {"pairs": pairs, "zygosity": zygosity}
        chosen = read_baseline(baseline, df) or "piecewise"
        further = _by_cause(covariates, named)
        cohort = Cohort(formula, data, options, engine, chosen, further, columns)
        cohort.require_hazards()
        twins = Pairs(cohort, pairs, zygosity, genetics is not None, shares)
        episodes, hazards = cohort.follow.episodes, []
        for number, cause in enumerate(cohort.follow.causes or [], start=1):
            status = (episodes.status == number).astype(np.int8)
            if not status.any():
                raise DataError(f"There are no events of cause {plain(cause)}. Check causes=.")
            if (marked := cohort.follow.probands) is not None and not status[~marked].any():
                raise DataError(
                    f"Only probands have events of cause {plain(cause)}. Their data are "
                    "conditioned on, so its rate cannot be estimated."
                )
            own = cohort.further.get(f"covariates of cause{number}")
            hazards.append(cohort.hazard(replace(episodes, status=status), formula=own))
        rhos = [_correlations(twins, genetics, "rho1"), _correlations(twins, None, "rho2")]
        dependence = CorrelatedGamma(rhos, flag("marginal", marginal))
        return cls(PairLikelihood(cohort, twins, hazards, dependence))

    def _results(self, fit: Fitted[CurveModel]) -> CompetingResults:
        return CompetingResults(cast(Fitted[PairCurves], fit))


def _marks(data: object, probands: str | None, pairs: str, id: str | None) -> Probands | None:
    if probands is None:
        return None
    return read_probands(data, probands, get_column(as_frame(data), pairs, "pairs column"), id)


def _correlations(
    pairs: Pairs, genetics: str | None, name: str, shared: bool = False
) -> Correlations:
    if genetics is None:
        return Correlations(pairs.kinds, None, name, shared)
    require_identified(genetics, pairs.relatedness or TWINS, pairs.informative_kinds())
    return Correlations(pairs.kinds, genetics, name, shared, pairs.relatedness)


def _by_cause(covariates: object, causes: Mapping[Any, Hashable]) -> dict[str, str]:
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
