"""The shared frailty model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._arguments import made_by, spelt, strict
from survglm._arrays import Floats
from survglm._messages import amount, bad_rows, listed
from survglm.baselines._protocol import Baseline
from survglm.errors import DataError
from survglm.frailty._distributions import FRAILTIES
from survglm.frailty._shared_results import SharedFrailtyResults
from survglm.frailty._starts import matched_start
from survglm.inference._clusters import Clusters
from survglm.likelihood._cohort import Cohort
from survglm.likelihood._fitting import Fit
from survglm.likelihood._margin import Pull
from survglm.likelihood._model import Feature, LikelihoodModel
from survglm.likelihood._objective import Score, Units
from survglm.likelihood._space import Parameter, share
from survglm.timeline._followup import Options
from survglm.timeline._scale import Scale


class SharedFrailty(LikelihoodModel[SharedFrailtyResults]):
    """The hazards of a family's members are all multiplied by one random factor.

    Make one with `from_formula`, or its alias ``survglm.shared_frailty``.
    """

    _title = "Shared frailty model"
    _form_attributes = ("_kind", "_frailty", "_groups", "_onset", "_index")

    @made_by("shared_frailty")
    def __init__(self, cohort: Cohort, groups: str, frailty: str) -> None:
        super().__init__(cohort)
        cohort.require_hazards()
        self._kind = spelt("frailty", frailty, FRAILTIES)
        self._frailty, self._groups = FRAILTIES[self._kind], groups
        codes, self._group_names = cohort.sample.groups(groups, "groups column")
        family = cohort.by_person(codes, f"The groups column {groups!r}")
        units = Units("families", len(self._group_names), family, None)
        self._repeats = self._read_repeats()
        self._own_events = self._repeated(
            cohort.people.total(1.0 * (cohort.follow.episodes.status > 0))
        )
        self._events = np.rint(units.total(self._own_events)).astype(np.intp)
        self._margin = cohort.margin()
        self._onset = self._add_margin(self._margin)
        self._index = self._add([self._frailty.parameter]).start
        self._finish(units)
        self._check_families()

    @classmethod
    @strict
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        groups: str,
        frailty: str = "gamma",
        baseline: str | Baseline = "piecewise",
        cuts: Sequence[Any] | None = None,
        *,
        closed: str = "right",
        window: tuple[Any, Any] | None = None,
        scales: Mapping[str, Scale] | None = None,
        freq_weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "SharedFrailty":
        """Set up a model with a random effect for each family.

        Parameters
        ----------
        formula : str
            With the piecewise baseline, the formula of `survglm.pwe` for people, such as
            ``"Surv(age, ill) ~ C(interval)*x"``. With a parametric one, only the covariates.
        data : DataFrame
            A row per person, or per episode with ``id``. A first entry after 0 is left
            truncation, and the likelihood is conditioned on it.
        groups : str
            The column of families, which may have any size.
        frailty : {"gamma", "lognormal", "inverse-gaussian", "positive-stable"}
        baseline : str or Baseline
            ``"piecewise"``, ``"exponential"``, ``"weibull"``, ``"gompertz"`` or
            ``"gamma-gompertz"``. It is the hazard at frailty 1.
        freq_weights : str, optional
            How many members of its family a row stands for.
        cuts, closed, window, scales, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        SharedFrailty
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"family": [1, 1, 2, 2, 3, 3], "t": [1, 2, 30, 40, 5, 7], "e": [1] * 6}
        >>> sg.shared_frailty("Surv(t, e) ~ 1", people, "family").fit().params.round(2)
        Intercept   -1.69
        variance     0.85
        dtype: float64
        """
        options = Options(
            cuts, closed, window, scales, None, freq_weights, id, missing, year_length
        )
        cohort = Cohort(formula, data, options, engine, baseline, {}, {"groups": groups})
        return cls(cohort, groups, frailty)

    def _read_repeats(self) -> Floats | None:
        weights = self._cohort.follow.weights
        if weights is not None and (broken := weights != np.round(weights)).any():
            raise DataError(
                "Here a frequency weight counts members of a family, so it must be a whole "
                f"number: {bad_rows(broken, self._cohort.sample.labels, weights)}."
            )
        return self._cohort.weights

    def _repeated(self, by_person: Floats) -> Floats:
        return by_person if self._repeats is None else by_person * self._repeats

    def _check_families(self) -> None:
        units, cohort = self._units, self._cohort
        if self._kind == "positive-stable":
            unexposed = units.total(cohort.people.total(cohort.follow.episodes.exit)) == 0
            if unexposed.any():
                raise DataError(
                    "A positive stable frailty has an infinite likelihood for a family whose only "
                    f"follow-up is an event at time 0: {listed(self._group_names[unexposed])}."
                )
        sizes = units.total(self._repeated(np.ones(len(cohort.people))))
        if sizes.max() == 1 and self._events.max() <= 1:
            self._warnings.append(
                f"Every group of {self._groups!r} has one member, so the frailty says nothing "
                "about families. It is identified, if at all, only by the form of the hazard."
            )
        if cohort.follow.options.id is None:
            self._check_recurrences()

    def _check_recurrences(self) -> None:
        """Notice late entries that mostly follow on from an event in the same group."""
        rows, family = self._cohort.follow.episodes, self._units.of_person
        late, ended = rows.entry > rows.entry.min(), rows.status > 0
        if family is None or not late.any():
            return
        entries = pd.MultiIndex.from_arrays([family[late], rows.entry[late]])
        count = entries.isin(pd.MultiIndex.from_arrays([family[ended], rows.exit[ended]])).sum()
        if count >= max(3, 0.5 * late.sum()):
            self._warnings.append(
                f"{amount(count)} rows begin at the time of an event in their own group. They are "
                "taken as people who enter late; if they are recurrences in one person, pass id=."
            )

    def _contributions(self, theta: Floats, score: Score) -> Floats:
        units, value = self._units, theta[self._index]
        hazards = self._margin.evaluate(theta[self._onset])
        total = units.total(self._repeated(hazards.total))
        logs, by_total, by_value = self._frailty.moment(self._events, total, value)
        by_before = None
        if hazards.before is not None:
            before = units.total(self._repeated(hazards.before))
            entered = self._frailty.moment(0 * self._events, before, value)
            logs, by_value = logs - entered[0], by_value - entered[2]
            by_before = self._repeated(units.spread(-entered[1]))
        by_log_hazard = self._repeated(np.ones(len(hazards.total)))
        pull = Pull(self._repeated(units.spread(by_total)), by_before, by_log_hazard)
        score.add_margin(self._onset, self._margin, hazards, pull)
        score.add(self._index, by_value)
        return logs + units.total(self._repeated(hazards.log_hazard))

    def _starts(self) -> list[Floats]:
        onset = matched_start(self._margin, 1.0)
        return [np.append(onset, value) for value in self._frailty.starts]

    def _derived(self, theta: Floats) -> dict[Parameter, float]:
        derived = super()._derived(theta)
        if self._frailty.parameter.name != "tau":
            derived[share("tau")] = self._frailty.tau(theta[self._index])
        return derived

    def _features(self) -> dict[str, Feature]:
        return super()._features() | {"frailty": Feature([self._frailty.parameter.name])}

    def _choices(self) -> dict[str, str]:
        return super()._choices() | {"Frailty": self._kind}

    def _results(self, fit: Fit, clusters: Clusters | None) -> SharedFrailtyResults:
        if self._units.size == 1 and self._index not in fit.fixed:
            raise DataError(
                f"The groups column {self._groups!r} has one value, and a frailty needs many."
            )
        return SharedFrailtyResults(self, fit, clusters)
