"""Survival, risk and cumulative hazard by group, without a model."""

from collections.abc import Collection, Iterator, Sequence
from typing import NoReturn, cast

import numpy as np
import pandas as pd

from survglm._base import amount, joined, made_by, strict, warn
from survglm._fitting import Coefficients, FitOptions, Solution
from survglm._followup import ROUNDING, Clusters, FollowUpOptions, Timeline
from survglm._formula import Design, as_frame
from survglm._hazards import Predictor
from survglm._inference import (
    Description,
    Estimates,
    Fitted,
    KnownValues,
    Model,
    cluster_cautions,
    episode_cautions,
    fit_options,
    recorded,
)
from survglm._models.empirical.exits import Exits, Tally, exits_by_group, tally
from survglm._models.empirical.group_data import GroupData
from survglm._models.empirical.grouped_curves import when
from survglm._models.empirical.kaplan_meier_results import KaplanMeierResults
from survglm._models.empirical.net_data import NetData, require_net_options
from survglm._models.empirical.product_limit import (
    ProductLimit,
    counted_by,
    product_limit,
    unwatched,
)
from survglm._models.empirical.state_chain import StateCounts
from survglm._models.empirical.state_curves import StateCurves
from survglm._models.empirical.state_results import StateResults
from survglm._models.empirical.step_curves import GroupCurve, StepCurves
from survglm._report import refuse_without_likelihood
from survglm._storage import stored
from survglm._tables import Population, background_columns
from survglm.errors import EstimabilityWarning, InferenceWarning

Curves = StepCurves | StateCurves


@stored("fit of curves")
class CurveFit(Fitted[Curves]):
    """A fit without parameters, whose default people are its groups."""

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        """Return a row for each group, however many values a term such as ``cut(age)`` joins."""
        return self.curves.labels

    def require_likelihood(self, purpose: str, instead: str) -> NoReturn:
        """Refuse, since not even a Wald test can stand in."""
        refuse_without_likelihood(purpose)


class KaplanMeier(Model[Curves], kind="kaplan-meier model"):
    """The product-limit estimate in each group; with competing causes, Aalen and Johansen's.

    Make one with `from_formula`, or its alias ``survglm.kaplan_meier``.

    Attributes
    ----------
    formula, endog_names : str
    """

    @made_by("kaplan_meier")
    def __init__(self, data: GroupData, net: NetData | None = None) -> None:
        super().__init__(data.formula, data.follow, [])
        self.endog_names, self._data = data.follow.response.label, data
        self._net, self._net_rows = net, [] if net is None else net.groups

    @classmethod
    @recorded
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        causes: Collection[object] | None = None,
        state: str | None = None,
        background: Population | None = None,
        window: tuple[object, object] | None = None,
        freq_weights: str | None = None,
        weights: str | None = None,
        id: str | None = None,
        year_length: float | str = 365.25,
        engine: str = "formulaic",
        missing: str = "drop",
    ) -> "KaplanMeier":
        """Set up Kaplan-Meier curves, as R's ``survfit`` does.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(time, event) ~ 1"`` or ``"Surv(entry, exit, event) ~ sex + arm"``.
            Each combination of the terms' values has a curve, whether or not a term is in
            ``strata()``. ``cluster(family)`` asks for cluster-robust errors.
        data : DataFrame
            A row per person or per episode. It is not changed.
        causes : list or dict, optional
            The codes of competing causes, as in `survglm.pwe`. Risks are then Aalen-Johansen's.
        state : str, optional
            The column of present states, as in `survglm.pwe`. The curves are then the probability
            of being in each state, from the observed starting distribution.
        background : Population, optional
            The curves are then Pohar Perme's net survival, with limits on the log scale. The event
            is death from any cause, and time runs from diagnosis, in years.
        window, freq_weights, weights, id, year_length, engine, missing
            As in `survglm.pwe`.

        Returns
        -------
        KaplanMeier
            Call its `fit`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "died": [1, 0, 1, 0]}
        >>> sg.kaplan_meier("Surv(time, died) ~ 1", people).fit().predict().round(3)
           time  estimate  lower  upper
        0   1.0     0.750  0.128  0.961
        1   3.0     0.375  0.011  0.808
        """
        options = FollowUpOptions(
            causes=causes,
            state=state,
            window=window,
            freq_weights=freq_weights,
            weights=weights,
            id=id,
            missing=missing,
            year_length=year_length,
            keep_instants=True,
        )
        if background is None:
            return cls(GroupData.read(formula, data, options, engine))
        require_net_options(background, options)
        data = as_frame(data)
        groups = GroupData.read(
            formula, data, options, engine, background_columns(background, data)
        )
        return cls(groups, NetData.read(groups, background))

    @strict
    def fit(
        self, *, cov_type: str = "nonrobust", groups: str | None = None
    ) -> KaplanMeierResults | StateResults:
        """Estimate the curves.

        Errors are Greenwood's. With ``weights``, clusters, ``causes``, ``state`` or repeated
        events they are the infinitesimal jackknife's.

        Parameters
        ----------
        cov_type, groups
            As in `PiecewiseExponential.fit`.

        Returns
        -------
        KaplanMeierResults

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "died": [1, 0, 1, 0]}
        >>> sg.kaplan_meier("Surv(time, died) ~ 1", people).fit().table()["at_risk"].tolist()
        [4, 2]
        """
        data, follow = self._data, self._data.follow
        options = FitOptions(groups=fit_options(self, cov_type, groups, None).groups)
        clusters = None if options.groups is None else data.units(options.groups)
        robust = data.recurrent or any([clusters, follow.options.weights, follow.causes])
        each, timeline = range(len(data.labels)), follow.timeline()
        curves: Curves
        if follow.states is None:
            curves = StepCurves(data.strata, data.labels, self._estimates(), robust)
            doubts = list(self._doubts(curves, timeline))
        else:
            counts = [StateCounts.of(data, group, follow.states) for group in each]
            curves = StateCurves(data.strata, data.labels, counts)
            doubts = curves.doubts(timeline)
        for note in doubts:
            warn(note, EstimabilityWarning)
        if self._net is not None and isinstance(curves, StepCurves):
            curves = self._net.curves(curves)
            doubts += self._net.notes(curves, timeline)
        none, empty = Coefficients.unfitted([]), np.zeros(0)
        fit = CurveFit(
            self,
            options,
            self._describe(),
            follow.account,
            timeline,
            self._predictors(none),
            Estimates([], empty, empty, [], empty, none.cov, none.cov, empty > 0, none),
            llf=np.nan,
            rank=0,
            converged=True,
            clusters=None if clusters is None else clusters.size,
            notes=[*doubts, *self._cautions(curves, clusters), *data.empty_levels()],
            known=KnownValues({}, {}, None),
            worked_out={"curves": curves},
            weights=follow.options.weights,
        )
        if follow.states is None:
            return KaplanMeierResults(cast("Fitted[StepCurves]", fit))
        return StateResults(cast("Fitted[StateCurves]", fit))

    def _estimates(self) -> list[GroupCurve]:
        data, follow, rows = self._data, self._data.follow, self._data.follow.episodes
        if follow.weights is not None or follow.options.id is not None or rows.entry.any():
            return [self._estimate(group) for group in range(len(data.labels))]
        causes = len(follow.causes or [0])
        if counted := tally(rows, data.group):
            return list(_from_tally(counted, causes))
        return [_from_exits(e, causes) for e in exits_by_group(rows.exit, rows.status, data.group)]

    def _estimate(self, group: int) -> GroupCurve:
        data, follow = self._data, self._data.follow
        rows, causes = data.members[group], len(follow.causes or [0])
        estimate = product_limit(rows.entry, rows.exit, rows.status, data.weights(rows), causes)
        repeats = None if follow.repeats is None else follow.repeats[rows.row]
        return GroupCurve(
            estimate,
            data.censored_by(group, estimate.times),
            first=float(rows.entry.min()),
            last=float(rows.exit[-1]),
            people=data.people(group),
            events=np.bincount(rows.status, repeats, causes + 1)[1:].astype(np.float64),
        )

    def _doubts(self, curves: StepCurves, timeline: Timeline) -> Iterator[str]:
        """Point out no events, and the two ways in which a thin risk set spoils a curve."""
        if not self._data.follow.account.events:
            yield "There are no events, so survival is 1 throughout. Check how the event is coded."
        if not self._data.follow.episodes.entry.any():
            return
        spent, gaps = [], []
        for number, (rows, group) in enumerate(zip(self._data.members, curves.groups, strict=True)):
            if rows.entry.max() == group.first:
                continue
            zero = group.estimate.times[group.estimate.survival == 0]
            if len(zero) and zero[0] * (1 + ROUNDING) < group.last:
                spent.append(f"{when(timeline, zero[0])} for {curves.names([number])[0]}")
            elif len(late := rows.entry[unwatched(rows.entry, rows.exit)]):
                gaps.append(f"{when(timeline, late[0])} for {curves.names([number])[0]}")
        if spent:
            yield (
                f"Survival reaches 0 at {joined(spent, separator='; ')}, although people are "
                "followed later, so their data are ignored. Too few were at risk there: start "
                "later with window= or given=."
            )
        if gaps:
            yield (
                f"Nobody is at risk for a time before {joined(gaps, separator='; ')}. The risk "
                "leaves out whatever happens while nobody is observed. Start later with window=."
            )

    def _cautions(self, curves: Curves, clusters: Clusters | None) -> list[str]:
        """Point out what makes the errors doubtful."""
        follow, notes = self._data.follow, []
        if clusters is not None:
            codes = (clusters.codes[rows.row] for rows in self._data.members)
            if lone := [group for group, found in enumerate(codes) if not np.ptp(found)]:
                notes.append(
                    f"All rows are in one cluster for {joined(curves.names(lone), separator='; ')}"
                    ", so that curve has no standard errors."
                )
        elif follow.repeats is not None and not np.allclose(follow.repeats, follow.repeats.round()):
            notes.append(
                f"The weights {follow.options.freq_weights!r} are not whole numbers, but are taken "
                f"as counts: the errors and limits are those for {amount(follow.repeats.sum())} "
                "people. For sampling weights, use weights=."
            )
        for note in notes:
            warn(note, InferenceWarning)
        if clusters is not None:
            return notes + cluster_cautions(clusters)
        by_row = isinstance(curves, StepCurves) and curves.robust and follow.options.id is None
        return notes + episode_cautions(follow) if by_row else notes

    def _objective(self) -> NoReturn:
        refuse_without_likelihood()

    def _curve_model(self, solution: Solution) -> NoReturn:
        refuse_without_likelihood()

    def _predictors(self, coefficients: Coefficients) -> list[Predictor]:
        design, strata = Design(self._data.formula.engine, (), (), {}), self._data.strata.factors
        return [Predictor(design, coefficients, formula=self.formula, strata=strata)]

    def _describe(self) -> Description:
        name = "Kaplan-Meier" if self._data.follow.causes is None else "Aalen-Johansen"
        options = self._data.follow.options
        choices = {} if options.weights is None else {"Sampling weights": options.weights}
        if self._net is not None:
            title = "Pohar Perme estimate of net survival"
            return Description(title, "no likelihood", choices, excess=self._net.excess)
        return Description(f"{name} estimate", "no likelihood", choices)


def _from_exits(exits: Exits, causes: int) -> GroupCurve:
    people, events = float(len(exits.exit)), exits.events(causes)
    estimate = ProductLimit.of(exits.times, people - exits.gone(), events)
    last = float(exits.exit[-1])
    return GroupCurve(estimate, exits.censored(), 0.0, last, people, events.sum(axis=0))


def _from_tally(counted: Tally, causes: int) -> Iterator[GroupCurve]:
    for own in np.split(counted.rows.row, np.bincount(counted.group).cumsum()[:-1]):
        rows, counts = counted.rows[own], counted.counts[own]
        estimate = product_limit(rows.entry, rows.exit, rows.status, counts, causes)
        lost = counted_by(estimate.times, rows.exit, counts * (rows.status == 0))
        last, events = float(rows.exit[-1]), estimate.events.sum(axis=0)
        yield GroupCurve(estimate, lost, 0.0, last, float(counts.sum()), events)
