"""The results of ``kaplan_meier``: its summary by group, and its table of counts and estimates."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from survglm._base import (
    Floats,
    Summary,
    amount,
    as_list,
    check_alpha,
    flag,
    joined,
    quietly,
    strict,
    warn,
)
from survglm._curves import Question, admitted, band, read_times
from survglm._followup import ROUNDING
from survglm._models.empirical.grouped_curves import when
from survglm._models.empirical.step_curves import StepCurves, rows_of, share_units
from survglm._read import whole_if_possible
from survglm._report import TABLE_COLUMNS, CurveResults, errors_line
from survglm.errors import ArgumentError, EstimabilityWarning


class KaplanMeierResults(CurveResults[StepCurves], kind="kaplan-meier results"):
    """Curves by group. They answer `predict` and `quantile`, but have no coefficients."""

    @strict
    def table(
        self,
        times: object = None,
        which: str | None = None,
        *,
        censored: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the counts and the estimates over time, as R's ``summary(survfit(...))`` does.

        Parameters
        ----------
        times : sequence, optional
            By default each group's event times.
        which : {"survival", "risk", "cumulative_hazard", "restricted_mean"}, optional
            By default survival; with competing causes, each one's risk. A restricted mean is the
            event-free time up to each time, or the time lost to each cause.
        censored : bool
            Without ``times``, True adds a row for each time at which someone is censored.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The groups, any ``cause``, ``time``, ``at_risk``, ``events``, ``censored``,
            ``estimate``, ``se``, ``lower`` and ``upper``. Events and censorings are those since
            the row before. Counts are weighted.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "died": [1, 0, 1, 0]}
        >>> sg.kaplan_meier("Surv(time, died) ~ 1", people).fit().table().round(3)
           time  at_risk  events  censored  estimate     se  lower  upper
        0   1.0        4       1         0     0.750  0.217  0.128  0.961
        1   3.0        2       1         1     0.375  0.286  0.011  0.808
        """
        fit, curves, timeline = self._fit, self._fit.curves, self._fit.timeline
        which = ("risk" if timeline.causes else "survival") if which is None else which
        if which == "occupancy":
            raise ArgumentError('For each state, ask predict(which="occupancy").')
        which = admitted(fit, curves, None, which, which)
        alpha, censored = check_alpha(alpha), flag("censored", censored)
        chosen = None if times is None else np.unique(read_times(times, timeline))
        parts = [
            self._columns(group, chosen, censored, which, alpha)
            for group in range(len(curves.groups))
        ]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        group = np.repeat(np.arange(len(parts)), [len(part["time"]) for part in parts])
        if len(beyond := np.unique(group[np.isnan(columns["estimate"])])):
            warn(
                f"The fit does not determine {curves.ended(timeline, beyond)}", EstimabilityWarning
            )

        table = pd.DataFrame(columns | {"time": timeline.shown(columns["time"])})
        for name in ("at_risk", "events", "censored"):
            table[name] = whole_if_possible(columns[name])
        cause = table.pop("cause").astype(int)
        if timeline.causes and which != "survival":
            table.insert(0, "cause", pd.Index(timeline.causes)[cause])
        labels = curves.labels.rename(columns={name: f"{name}_covariate" for name in TABLE_COLUMNS})
        return pd.concat([labels.iloc[group].reset_index(drop=True), table], axis=1)

    def _columns(
        self, group: int, times: Floats | None, censored: bool, which: str, alpha: float
    ) -> dict[str, Floats]:
        """Return one group's part of the table."""
        fit, curve = self._fit, self._fit.curves.groups[group]
        estimate = curve.estimate
        if times is None and not censored:
            times, at_risk, lost = estimate.times, estimate.at_risk, curve.censored
        else:
            rows = rows_of(fit)
            times = rows.exits(group) if times is None else times
            at_risk, lost = rows.at_risk(group, times), rows.censored_by(group, times)
        events = estimate.events.T if which != "survival" else estimate.events.sum(axis=1)[None]
        place = np.searchsorted(times * (1 + ROUNDING), estimate.times)
        events = np.array([np.bincount(place, row, len(times) + 1)[:-1] for row in events])
        shown, se, lower, upper = self._estimates(group, times, which, alpha)
        cause = np.arange(len(shown))[:, None]
        columns = cause, times, at_risk, events, lost, shown, se, lower, upper
        return {
            name: np.broadcast_to(column, shown.shape).astype(np.float64).ravel()
            for name, column in zip(TABLE_COLUMNS, columns, strict=True)
        }

    def _estimates(self, group: int, times: Floats, which: str, alpha: float) -> Sequence[Floats]:
        """Return curves by times of a group's estimates, errors and limits."""
        fit = self._fit
        if which == "restricted_mean" and len(times):
            value, variance = fit.curves.natural(fit, group, times, None, which)
            question = Question(fit.curves, fit.timeline, which, times, None)
            error = np.sqrt(variance)
            return value, error, *question.limits(value, error, alpha)
        curve = "risk" if which == "restricted_mean" else which  # with no times, for its shape
        value, variance = fit.curves.at(fit, group, times, None, curve)
        error = np.sqrt(variance)
        shown, lower, upper = band(which, value, error, alpha, fit.curves.log_limits)
        return (
            shown,
            error if which == "cumulative_hazard" else error * np.exp(-value),
            lower,
            upper,
        )

    def _medians(self, alpha: float) -> pd.DataFrame:
        names, causes = self._fit.curves.names(), self._fit.timeline.causes
        if causes is not None:
            names = [f"{name}, cause = {cause}" for name in names for cause in causes]
        with quietly():
            medians = self.quantile(0.5, alpha=alpha)
        return medians[["estimate", "lower", "upper"]].set_axis(names)

    @strict
    def summary(self, alpha: float = 0.05, *, rmean: object = None) -> Summary:
        """Return the account of the data, and each group's numbers, events and median.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        rmean : float, optional
            Add the restricted means up to this time, as in R. For their numbers, pass
            ``which="restricted_mean"`` to `predict`; to compare them, pass it to `contrast`.

        Returns
        -------
        Summary
            It prints as text and shows as HTML in a notebook. For the curves, see `table`.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"time": [1, 2, 3, 4], "died": [1, 0, 1, 0]}
        >>> sg.kaplan_meier("Surv(time, died) ~ 1", people).fit().summary().tables[-1]
                  n events median lower 95%    upper 95%
        everyone  4      2      3         1  not reached
        """
        fit, level = self._fit, f"{100 * (1 - check_alpha(alpha)):.4g}%"
        groups, medians = fit.curves.groups, self._medians(alpha)
        counts = {
            "n": np.array([group.people for group in groups for _ in group.events]),
            "events": np.concatenate([group.events for group in groups]),
        }
        weighted = np.concatenate([group.estimate.events.sum(axis=0) for group in groups])
        if not np.allclose(weighted, counts["events"]):
            counts["weighted events"] = weighted
        table = pd.DataFrame(counts, medians.index).map(amount)
        for name, heading in zip(
            medians, ("median", f"lower {level}", f"upper {level}"), strict=True
        ):
            table[heading] = [_time_text(time) for time in medians[name]]
        about = [
            ("Formula", fit.model.formula),
            *self._fit_lines(),
            ("Standard errors", self._errors()),
            ("Limits", "log-log" if fit.curves.log_limits else "log"),
        ]
        sections = [("Data", fit.account.lines()), ("Fit", about), ("Groups", table)]
        if fit.description.excess is not None:
            sections.insert(1, ("Population", fit.description.excess.lines()))
        if rmean is not None:
            sections.append(self._means(rmean, table.index, level, alpha))
        return Summary(fit.description.title, sections, [*fit.notes, *self._late_starts()])

    def _means(
        self, until: object, names: pd.Index, level: str, alpha: float
    ) -> tuple[str, pd.DataFrame]:
        """Return the summary's section of restricted means."""
        curves, timeline = self._fit.curves, self._fit.timeline
        words = isinstance(until, str) and until in ("common", "individual", "none")
        if words or isinstance(until, bool) or len(as_list(until)) != 1:
            shared = when(timeline, min(group.last for group in curves.groups))
            raise ArgumentError(
                f"rmean= takes the one time up to which the means run. Every group is followed "
                f"until {shared}."
            )
        found = self.table(until, "restricted_mean", alpha=alpha)
        table = found[["estimate", "se", "lower", "upper"]].map("{:.6g}".format).set_axis(names)
        table.columns = pd.Index(["mean", "se", f"lower {level}", f"upper {level}"])
        kind = "time lost" if timeline.causes else "event-free time"
        kind = kind if self._fit.description.excess is None else "net survival time"
        end = when(timeline, read_times(until, timeline)[0])
        return f"Restricted mean {kind} up to {end}", table.replace("nan", "not estimated")

    def _errors(self) -> str:
        fit = self._fit
        plain = "Greenwood" if fit.description.excess is None else "Pohar Perme"
        method = "infinitesimal jackknife" if fit.curves.robust else plain
        return method if fit.clusters is None else f"{method}, {errors_line(fit)}"

    def _late_starts(self) -> list[str]:
        """Say from when the curves run, if that is not time 0."""
        curves, timeline = self._fit.curves, self._fit.timeline
        first, *others = (group.first for group in curves.groups)
        if first > 0 and set(others) == {first}:
            return [f"The curves are for those event-free at {when(timeline, first)}."]
        starts = [
            f"{when(timeline, group.first)} for {name}"
            for group, name in zip(curves.groups, curves.names(), strict=True)
            if group.first > 0
        ]
        note = (
            f"A curve is for those event-free at its first entry: {joined(starts, separator='; ')}"
            ". Choose a common start with window= or given=."
        )
        return [note] if starts else []

    def _for_saving(self, remove_data: bool = False) -> Self:
        if remove_data and self._fit.has_data:  # the jackknife needs the rows
            for which in StepCurves.quantities:
                self.table(which=which)
            if self._fit.curves.robust:
                share_units(self._fit)
        return super()._for_saving(remove_data)


def _time_text(time: float | pd.Timestamp) -> str:
    if pd.isna(time):
        return "not reached"
    return (
        str(time.round("s")).removesuffix(" 00:00:00")
        if isinstance(time, pd.Timestamp)
        else f"{time:.6g}"
    )
