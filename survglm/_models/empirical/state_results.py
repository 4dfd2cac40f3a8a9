"""The results of ``kaplan_meier`` with states: occupancy over time, and time in each state."""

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
    one_of,
    strict,
    warn,
)
from survglm._curves import Question, read_times
from survglm._followup import ROUNDING, States
from survglm._models.empirical.grouped_curves import when
from survglm._models.empirical.state_curves import StateCurves
from survglm._models.empirical.step_curves import rows_of, share_units
from survglm._read import whole_if_possible
from survglm._report import TABLE_COLUMNS, CurveResults, errors_line
from survglm.errors import ArgumentError, EstimabilityWarning


class StateResults(CurveResults[StateCurves], kind="kaplan-meier results with states"):
    """The probability of being in each state, by group. It has no coefficients."""

    @property
    def _states(self) -> States:
        assert self._fit.timeline.states is not None
        return self._fit.timeline.states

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
            By default the times of each group's transitions.
        which : {"occupancy", "restricted_mean", "cumulative_hazard"}, optional
            By default occupancy. A restricted mean is the time in each state up to each time.
            For another starting state or time, use `predict`.
        censored : bool
            Without ``times``, True adds a row for each time at which someone is censored.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The groups, ``state`` or ``transition``, ``time``, ``at_risk``, ``events``,
            ``censored``, ``estimate``, ``se``, ``lower`` and ``upper``. A state's events are the
            entries into it since the row before. Counts are weighted.

        Examples
        --------
        >>> import survglm as sg
        >>> stays = {"id": [1, 1, 2], "start": [0, 1, 0], "stop": [1, 3, 4]}
        >>> stays |= {"now": ["well", "ill", "well"], "to": ["ill", "dead", "censored"]}
        >>> fit = sg.kaplan_meier("Surv(start, stop, to) ~ 1", stays, state="now", id="id").fit()
        >>> fit.table(times=2)[["state", "at_risk", "events", "estimate"]]
          state  at_risk  events  estimate
        0  well        1       0       0.5
        1   ill        1       1       0.5
        2  dead        0       0       0.0
        """
        fit, curves, timeline = self._fit, self._fit.curves, self._fit.timeline
        which = "occupancy" if which is None else which
        curves.admit(fit, None, which)
        one_of("which", which, ("occupancy", "restricted_mean", "cumulative_hazard"))
        alpha, censored = check_alpha(alpha), flag("censored", censored)
        chosen = None if times is None else np.unique(read_times(times, timeline))
        groups = range(len(curves.groups))
        parts = [self._part(group, chosen, censored, which, alpha) for group in groups]
        table = pd.concat(parts, ignore_index=True)
        group = np.repeat(groups, [len(part) for part in parts])
        if len(beyond := np.unique(group[table["estimate"].isna()])):
            warn(
                f"The fit does not determine {curves.ended(timeline, beyond)}", EstimabilityWarning
            )
        table["time"] = timeline.shown(table["time"].to_numpy())
        for name in ("at_risk", "events", "censored"):
            table[name] = whole_if_possible(table[name].to_numpy())
        labels = curves.labels.rename(columns={name: f"{name}_covariate" for name in table})
        return pd.concat([labels.iloc[group].reset_index(drop=True), table], axis=1)

    def _part(
        self, group: int, times: Floats | None, censored: bool, which: str, alpha: float
    ) -> pd.DataFrame:
        """Return one group's part of the table."""
        fit, states, counts = self._fit, self._states, self._fit.curves.groups[group]
        if times is None and not censored:
            times, at_risk, lost = counts.times, counts.at_risk.T, counts.censored.T
        else:
            times = rows_of(fit).exits(group) if times is None else times
            within = [rows_of(fit).within(state) for state in range(len(states.names))]
            at_risk = np.array([rows.at_risk(group, times) for rows in within])
            lost = np.array([rows.censored_by(group, times) for rows in within])
        place = np.searchsorted(times * (1 + ROUNDING), counts.times)
        events = np.array([np.bincount(place, row, len(times) + 1)[:-1] for row in counts.events.T])
        if which == "cumulative_hazard":
            key, names = "transition", states.labels
            at_risk, lost = at_risk[states.sources], lost[states.sources]
        else:
            key, names = "state", states.names
            events = np.eye(len(names))[states.targets].T @ events
        value, *others = self._estimates(group, times, which, alpha)
        columns = times, at_risk, events, lost, value, *others
        cells = {
            name: np.broadcast_to(column, value.shape).astype(np.float64).ravel()
            for name, column in zip(TABLE_COLUMNS[1:], columns, strict=True)
        }
        return pd.DataFrame({key: pd.Index(names).repeat(len(times)), **cells})

    def _estimates(self, group: int, times: Floats, which: str, alpha: float) -> list[Floats]:
        """Return curves by times of a group's estimates, errors and limits."""
        fit = self._fit
        value, variance = fit.curves.at(fit, group, times, which)
        error, question = np.sqrt(variance), Question(fit.curves, fit.timeline, which, times, None)
        return [value, error, *question.limits(value, error, alpha)]

    def _medians(self, alpha: float) -> pd.DataFrame:
        """Occupancy rises and falls, so it has no median."""
        return pd.DataFrame(columns=["estimate", "lower", "upper"])

    @strict
    def summary(self, alpha: float = 0.05, *, rmean: object = None) -> Summary:
        """Return the account of the data, and each group's entries into and time in each state.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        rmean : float, optional
            The time up to which the means run; by default the last to which every group is
            followed.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import survglm as sg
        >>> stays = {"id": [1, 1, 2], "start": [0, 1, 0], "stop": [1, 3, 4]}
        >>> stays |= {"now": ["well", "ill", "well"], "to": ["ill", "dead", "censored"]}
        >>> fit = sg.kaplan_meier("Surv(start, stop, to) ~ 1", stays, state="now", id="id").fit()
        >>> fit.summary().tables[-1]["mean time"].tolist()
        ['2.5', '1', '0.5']
        """
        fit, curves, states = self._fit, self._fit.curves, self._states
        level, end = f"{100 * (1 - check_alpha(alpha)):.4g}%", min(g.last for g in curves.groups)
        if rmean is not None and rmean != "common":
            if isinstance(rmean, bool) or len(as_list(rmean)) != 1:
                raise ArgumentError("rmean= takes the one time up to which the means run.")
            end = float(read_times(rmean, fit.timeline)[0])
        rows, starts = {}, []
        for group, (name, counts) in enumerate(zip(curves.names(), curves.groups, strict=True)):
            means = self._estimates(group, np.array([end]), "restricted_mean", alpha)
            shares = counts.mixture() / counts.mixture().sum()
            entries = np.bincount(states.targets, counts.made, len(shares))
            for s, state in enumerate(states.names):
                figures = (f"{column[s, 0]:.5g}" for column in means)
                counted = amount(counts.people), f"{shares[s]:.4g}", amount(entries[s])
                rows[f"{name}: {state}" if len(curves.groups) > 1 else str(state)] = (
                    *counted,
                    *figures,
                )
            if counts.first > fit.timeline.start(None):
                starts.append(f"{when(fit.timeline, counts.first)} for {name}")
        headings = ["n", "at start", "entries", "mean time", "std err"]
        headings += [f"lower {level}", f"upper {level}"]
        table = pd.DataFrame.from_dict(rows, "index", columns=headings)
        errors = "infinitesimal jackknife, "
        errors += "by person" if fit.clusters is None else errors_line(fit)
        about = [("Formula", fit.model.formula), *self._fit_lines(), ("Standard errors", errors)]
        title = f"Time in each state up to {when(fit.timeline, end)}"
        late = (
            f"No one changes state before a curve's first entry: {joined(starts, separator='; ')}"
            ". Choose a common start with window= or given=."
        )
        sections = [("Data", fit.account.lines()), ("Fit", about), (title, table)]
        return Summary(fit.description.title, sections, [*fit.notes, *[late] * bool(starts)])

    def _for_saving(self, remove_data: bool = False) -> Self:
        fit = self._fit
        if remove_data and fit.has_data:  # the jackknife needs the rows
            share_units(fit)
            for group in range(len(fit.curves.groups)):
                for which in (*StateCurves.quantities, "restricted_mean"):
                    fit.curves.at(fit, group, np.zeros(1), which)
        return super()._for_saving(remove_data)
