"""The frailty model for whole pedigrees."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self, cast

import numpy as np
import pandas as pd

from survglm._base import Lines, amount, made_by
from survglm._curves import CurveModel
from survglm._fitting import Solution
from survglm._followup import FollowUpOptions, Scale, read_probands, read_window
from survglm._formula import Parser, Surv, Terms, as_frame
from survglm._hazards import Baseline, Cohort, read_baseline
from survglm._inference import Description, Fitted, recorded
from survglm._models.frailty import FrailtyCurves
from survglm._models.parametric import LikelihoodModel
from survglm._models.pedigree.components import Components
from survglm._models.pedigree.histories import Reading
from survglm._models.pedigree.kinship import Pedigree
from survglm._models.pedigree.likelihood import PedigreeLikelihood
from survglm._models.pedigree.results import PedigreeCurves, PedigreeFrailtyResults

_COMPLETE = "<the larger model's covariates>"
"""A column that a refit with fewer terms adds, so that it leaves out the same rows."""


class PedigreeFrailty(
    LikelihoodModel[PedigreeLikelihood, PedigreeFrailtyResults], kind="pedigree frailty model"
):
    """Each person has a lognormal frailty, which is correlated with those of their relatives.

    Make one with `from_formula`, or its alias ``survglm.pedigree_frailty``.
    """

    @made_by("pedigree_frailty")
    def __init__(self, likelihood: PedigreeLikelihood, reading: Reading) -> None:
        super().__init__(likelihood)
        self._reading = reading

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        id: str = "id",
        father: str = "father",
        mother: str = "mother",
        components: str | Sequence[str] = ("genetic",),
        baseline: str | Baseline = "piecewise",
        cuts: Sequence[object] | None = None,
        *,
        probands: str | None = None,
        twins: str | None = None,
        df: int | None = None,
        closed: str = "right",
        window: tuple[object, object] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> Self:
        """Set up a model in which relatives have correlated random effects on the log hazard.

        The likelihood is approximated by expectation propagation.

        Parameters
        ----------
        formula : str
            With the piecewise baseline, the formula of `survglm.pwe` for people, such as
            ``"Surv(age, ill) ~ C(interval) + x"``. With another, only the covariates. A first
            entry after 0 is left truncation, and the likelihood is conditioned on it.
        data : DataFrame
            A row per member of the pedigrees. Keep those without follow-up or covariates, who
            still link their relatives. With ``Surv(start, stop, event)`` a person may have a row
            for each episode.
        id, father, mother : str
            The columns of people and of their parents. A parent of 0 or missing is unknown.
        components : list of str
            Each adds a variance: ``"genetic"``, with twice the kinship as correlation, or one
            that is shared within each ``"family"``, ``"sibship"``, or group of some column.
        baseline : str or Baseline
            ``"piecewise"``, or a baseline whose covariates multiply the hazard, such as
            ``"weibull"``, ``"gompertz"`` or ``"spline"``. It is the hazard at frailty 1.
        probands : str, optional
            A column that is True for those through whom a family was found. Each family is
            conditioned on their data.
        twins : str, optional
            A column in which identical twins share a value, and others have none.
        df : int, optional
            The degrees of freedom of the spline baseline.
        freq_weights : str, optional
            How many families like its own a row stands for.
        cuts, closed, window, scales, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        PedigreeFrailty
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"id": [1, 2, 3, 4, 5, 6], "mother": [0, 1, 0, 3, 0, 5], "father": 0}
        >>> people |= {"t": [1, 2, 30, 40, 5, 7], "e": 1}
        >>> model = sg.pedigree_frailty("Surv(t, e) ~ 1", people, "id", "father", "mother")
        >>> list(model.fit().params.index)
        ['Intercept', 'variance[genetic]']
        """
        frame, chosen = as_frame(data), read_baseline(baseline, df) or "piecewise"
        options = FollowUpOptions(
            cuts, closed, window, scales, None, freq_weights, id, missing, year_length
        )
        parser = Parser(frame.columns, engine, options.added_columns)
        response = parser.formula(formula, model=True).response
        episodes = isinstance(response, Surv) and response.entry is not None
        pedigree = Pedigree.read(frame, id, father, mother, twins, episodes=episodes)
        parts = Components.read(frame, pedigree, components)
        # In messages a family goes by the id of its first member.
        first = np.unique(parts.family, return_index=True)[1]
        labels = frame[id].iloc[first[parts.family]]
        marks = read_probands(frame, probands, labels, id, loners=True)
        options = replace(options, probands=marks)
        needed = {"covariates": _COMPLETE} if _COMPLETE in frame else {}
        cohort = Cohort(formula, frame, options, engine, chosen, {}, needed)
        cohort.require_hazards()
        follow = cohort.follow
        last = np.inf if window is None else read_window(window, follow.calendar, False)[1]
        reading = Reading(follow.response, id, father, mother, twins, parts.names, last)
        return cls(PedigreeLikelihood(cohort, parts), reading)

    def _with_terms(self, terms: Mapping[str, Terms]) -> Self:
        """The rows that are not in use must stay, because they link the pedigree."""
        cohort = self._likelihood.cohort
        data = cohort.sample.data
        needed = [name for name in (*cohort.formula.required, _COMPLETE) if name in data]
        complete = np.where(data[needed].notna().all(axis=1), 1.0, np.nan)
        return self._with_terms_on(terms, data.assign(**{_COMPLETE: complete}))

    def _results(self, fit: Fitted[CurveModel]) -> PedigreeFrailtyResults:
        return PedigreeFrailtyResults(cast(Fitted[FrailtyCurves], fit))

    def _curve_model(self, solution: Solution) -> PedigreeCurves:
        own = self._likelihood
        return PedigreeCurves(
            own.hazard_curves()[0], "lognormal", own.variances, reading=self._reading
        )

    def _describe(self) -> Description:
        sections = [("Data", self._likelihood.account.lines()), ("Pedigree", self._lines())]
        return replace(self._described("Pedigree frailty model", data=sections), approximate=True)

    def _lines(self) -> Lines:
        own, pedigree = self._likelihood, self._likelihood.components.pedigree
        counts = {
            "People in the pedigrees": pedigree.n_people,
            "  not analysed, but kept as links": pedigree.n_people - len(own.rows),
            "  founders": pedigree.n_founders,
            "Parents without a row, taken as founders": pedigree.n_absent,
            "Families analysed": len(own.families),
            "  with one member analysed": sum(len(f.members) == 1 for f in own.families),
            "  most members analysed": max(len(f.members) for f in own.families),
        }
        return [(label, amount(count)) for label, count in counts.items()]
