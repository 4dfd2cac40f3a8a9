"""The mixture cure model."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from survglm._arguments import made_by, one_of, strict
from survglm._arrays import Floats
from survglm._messages import plain
from survglm._threads import one_thread
from survglm.baselines._protocol import Baseline
from survglm.inference._clusters import Clusters
from survglm.likelihood._cohort import Cohort
from survglm.likelihood._fitting import Fit
from survglm.likelihood._margin import Pull
from survglm.likelihood._model import Feature, LikelihoodModel
from survglm.likelihood._objective import Batches, Score, Units
from survglm.likelihood._parametric import ParametricMargin, within
from survglm.mixture._identification import check_identification, check_tail
from survglm.mixture._results import CureResults
from survglm.mixture._susceptibility import Susceptibility
from survglm.mixture._terms import log_unaffected
from survglm.mixture._two_stage import first_stage, two_stage
from survglm.mixture._unknown import unknown_onsets
from survglm.timeline._followup import Options
from survglm.timeline._scale import Scale

_BATCH = 1 << 14


class Cure(LikelihoodModel[CureResults]):
    """Some people are susceptible and have an age at onset; the others never have the event.

    Make one with `from_formula`, or its alias ``survglm.cure``.
    """

    _title = "Mixture cure model"
    _form_attributes = ("_onset", "_tail", "_unknown_count")

    @made_by("cure")
    def __init__(self, cohort: Cohort, onset_unknown: str | None) -> None:
        super().__init__(cohort)
        cohort.require_single_events()
        episodes, last = cohort.follow.episodes, cohort.people.last
        unknown = unknown_onsets(cohort, onset_unknown)
        timed = (episodes.status > 0) & ~unknown
        self._known, self._unknown = timed[last] * 1.0, np.flatnonzero(unknown[last])
        self._affected = episodes.status[last] > 0
        self._unknown_count = cohort.follow.total(unknown)
        if unknown.any():
            self._likelihood_kind += f" with {plain(self._unknown_count)} unknown onsets"
        self._tail = self._read_tail()
        self._beyond = (
            episodes.exit[last] > self._tail,
            episodes.entry[cohort.people.first] >= self._tail,
        )
        entry, exit = (np.minimum(time, self._tail) for time in (episodes.entry, episodes.exit))
        self._margin = cohort.margin(replace(episodes, entry=entry, exit=exit), timed, proper=True)
        self._onset = self._add_margin(self._margin)
        self._susceptibility = Susceptibility(self)
        self._finish(Units("people", len(cohort.people), None, cohort.weights))

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        susceptible: str = "~ 1",
        baseline: str | Baseline = "weibull",
        onset_unknown: str | None = None,
        *,
        cuts: Sequence[Any] | None = None,
        closed: str = "right",
        window: tuple[Any, Any] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "Cure":
        """Set up a mixture cure model.

        Parameters
        ----------
        formula : str
            ``"Surv(age, ill) ~ x"``, for the onset of the susceptible. A first entry after 0 is
            left truncation. With the piecewise baseline it is the formula of `survglm.pwe`.
        data : DataFrame
            A row per person, or per episode with ``id``. It is not changed.
        susceptible : str
            A formula for the log odds of being susceptible. That probability is the lifetime risk.
        baseline : str or Baseline
            ``"exponential"``, ``"weibull"``, ``"gompertz"``, ``"gamma-gompertz"`` and
            ``"piecewise"`` take covariates as proportional hazards. ``"gamma"``,
            ``"integer-gamma"``, ``"lognormal"``, ``"log-logistic"``, ``"normal"`` and
            ``"logistic"`` take them on the location.
        onset_unknown : str, optional
            A column that is true for the affected whose onset is known only to lie before their
            time, which is then the age at last observation.
        cuts, closed, window, scales, freq_weights, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        Cure
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people, baseline="lognormal").fit().params.round(3)
        Intercept      0.621
        scale          0.395
        susceptible    0.667
        dtype: float64
        """
        options = Options(
            cuts, closed, window, scales, None, freq_weights, id, missing, year_length
        )
        further = {"susceptible": susceptible}
        return cls(Cohort(formula, data, options, engine, baseline, further, {}), onset_unknown)

    def _read_tail(self) -> float:
        """Return the cut by which the susceptible must have had their onset, or infinity."""
        follow = self._cohort.follow
        if self._cohort.baseline is not None or not follow.account.events:
            return np.inf
        ended = follow.episodes[follow.episodes.status > 0]
        tail = float(follow.axis.edges[ended.locate(follow.axis)[1].max() + 1])
        if tail < follow.span[1]:
            self._remarks.append(
                f"No onset comes after the cut at {plain(tail)}, so the susceptible are taken to "
                "have had theirs by then, and anyone unaffected beyond it counts as cured."
            )
            return tail
        self._remarks.append(
            "The last interval's hazard is taken to go on for ever. To make the susceptible have "
            "their onset within follow-up, add a cut after the last event."
        )
        return np.inf

    def _contributions(self, theta: Floats, score: Score) -> Floats:
        hazards = self._margin.evaluate(theta[self._onset])
        p, q = self._susceptibility.at(theta)
        total, before, affected = hazards.total, hazards.before, self._affected
        ended = self._tail < np.inf
        logs, by_p, still = log_unaffected(
            p, q, np.where(self._beyond[0], np.inf, total) if ended else total
        )
        logs = np.where(affected, np.log(p) + hazards.log_hazard - total, logs)
        by_p, by_total = np.where(affected, 1 / p, by_p), np.where(affected, -1.0, -still)
        by_before = None
        if before is not None:
            entered = log_unaffected(
                p, q, np.where(self._beyond[1], np.inf, before) if ended else before
            )
            logs, by_p, by_before = logs - entered[0], by_p - entered[1], entered[2]
        if len(unknown := self._unknown):  # S(entry) - S(exit) takes the place of h S(exit)
            gained = total[unknown] - (0.0 if before is None else before[unknown])
            logs[unknown] += gained + np.log(-np.expm1(-gained))
            slope = -1 / np.expm1(-gained)
            by_total[unknown] += slope
            if by_before is not None:
                by_before[unknown] -= slope
        score.add_margin(self._onset, self._margin, hazards, Pull(by_total, by_before, self._known))
        self._susceptibility.add_score(score, by_p, p, q)
        return logs

    def _batches(self) -> Batches:
        margin, size = self._margin, self._units.size
        if (
            size <= _BATCH
            or not isinstance(margin, ParametricMargin)
            or margin.people.of_row is not None
        ):
            return super()._batches()
        batches = []
        for rows in (slice(first, first + _BATCH) for first in range(0, size, _BATCH)):
            part = copy.copy(self)
            part._margin, part._susceptibility = margin.on(rows), self._susceptibility.on(rows)
            part._known, part._affected = self._known[rows], self._affected[rows]
            part._unknown = within(self._unknown, rows)
            batches.append((rows, part._contributions))
        return batches

    def _starts(self) -> list[Floats]:
        """Suppose onsets as observed, then later ones; each suggests a susceptible fraction."""
        starts: list[Floats] = []
        weights = self._units.weights
        for spread in (1.0, 1.5, 2.5):
            onset = self._margin.starts(spread)
            if self._margin.baseline is None:
                onset = self._margin.rescaled(onset, (3.0, 1.5, 1.0)[len(starts)])
            with np.errstate(all="ignore"):
                hazards = self._margin.evaluate(onset)
            passed = -np.expm1((0.0 if hazards.before is None else hazards.before) - hazards.total)
            passed = np.where(self._affected | self._beyond[0], 1.0, passed)
            share = np.average(self._affected, weights=weights) / np.average(
                passed, weights=weights
            )
            chosen = self._susceptibility.everyone(float(np.clip(np.nan_to_num(share), 0.01, 0.95)))
            starts.append(np.append(onset, list(chosen.values())))
        return starts

    def _review(self, fit: Fit) -> None:
        cohort, part = self._cohort, self._susceptibility
        part.find_certainties(fit, cohort.sample.labels[cohort.people.first])
        with np.errstate(all="ignore"):
            total = self._margin.evaluate(fit.optimum.point[self._onset]).total
        counts = np.ones(len(total)) if self._units.weights is None else self._units.weights
        if np.isinf(self._tail):
            check_identification(self, fit, part, plateau=bool(counts @ (total > 3) >= 50))
        else:
            check_tail(self, fit, part, total, counts * (self._beyond[0] & ~self._beyond[1]))

    def _first_stage(self, weights: Floats | None = None) -> dict[int, float]:
        return {self._susceptibility.columns.start: first_stage(self, weights)}

    def _without_data(self) -> Self:
        bare = super()._without_data()
        bare._margin = bare._margins[0][1]
        bare._susceptibility = self._susceptibility.without_data()
        return bare

    def _features(self) -> dict[str, Feature]:
        return super()._features() | self._susceptibility.features()

    def _choices(self) -> dict[str, str]:
        return super()._choices() | {"Susceptibility": self._susceptibility.text}

    def _results(self, fit: Fit, clusters: Clusters | None) -> CureResults:
        return CureResults(self, fit, clusters)

    @strict
    @one_thread()
    def fit(
        self,
        start_params: Any = None,
        *,
        method: str = "ml",
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "nonrobust",
        groups: str | None = None,
        maxiter: int = 1000,
    ) -> CureResults:
        """Fit the model, from starting values that the data suggest.

        Parameters
        ----------
        start_params : dict or array, optional
            A further start, for some parameters by name or for all in order.
        method : {"ml", "two-stage"}
            Maximum likelihood; or Breitner's method, which takes the susceptible fraction from
            a least-squares fit to the Kaplan-Meier risks and maximises over the rest.
        fixed : dict, optional
            Parameters to hold at given values, such as ``{"susceptible": 1}``.
        cov_type : {"nonrobust", "cluster"}
            ``"cluster"`` gives the plain sandwich, with no small-sample factor.
        groups : str, optional
            The column of families or other clusters.
        maxiter : int
            The most iterations to take from each start.

        Returns
        -------
        CureResults

        Warns
        -----
        EstimabilityWarning
            If follow-up is too short to identify the susceptible fraction.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> print(round(sg.cure("Surv(age, ill) ~ 1", people).fit().params["susceptible"], 3))
        0.667
        """
        clusters = self._clusters(cov_type, groups)
        if one_of("method", method, ("ml", "two-stage")) == "ml":
            return self._results(self._maximised(start_params, fixed, maxiter), clusters)
        return self._results(two_stage(self, start_params, fixed, maxiter), clusters)
