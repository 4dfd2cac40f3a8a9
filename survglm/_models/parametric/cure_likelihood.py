"""The likelihood of the mixture cure model, and Breitner's two-stage way to fit it."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from scipy import optimize

from survglm._base import Floats, Mask, bad_rows, plain, warn
from survglm._fitting import Feature, FitOptions, Run, Score, Search, Solution
from survglm._formula import normalised, read_events
from survglm._hazards import Brackets, Cohort, HazardScore
from survglm._inference import Held
from survglm._models.empirical import product_limit
from survglm._models.parametric.background import (
    FAINT,
    excess_start,
    find_zero_excess,
    require_excess,
    with_background,
)
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._models.parametric.susceptibility import (
    Susceptibility,
    check_identification,
    check_tail,
    log_unaffected,
)
from survglm.errors import ArgumentError, DataError, DataWarning


class CureLikelihood(HazardLikelihood):
    """A person gives p f(t) for a known onset, p (F(r) - F(l)) for an interval, or 1 - p F(t).

    With a population hazard b, a death gives b (1 - p F(t)) + p f(t).

    Attributes
    ----------
    log_background : log b at each person's exit, or None.
    tail : the cut by which the susceptible must have had their onset, or infinity.
    unknown_count : how many have an onset of unknown age, whose interval is all their follow-up.
    """

    divisible = True
    proper: ClassVar[bool] = True
    """Whether every susceptible person must have the event in time."""

    def __init__(self, cohort: Cohort, onset_unknown: str | None) -> None:
        super().__init__(cohort)
        cohort.require_single_events()
        episodes, last = cohort.follow.episodes, cohort.people.last
        unknown = _unknown_onsets(cohort, onset_unknown)
        if unknown.any():
            entered = cohort.people.spread(episodes.entry[cohort.people.first])
            cohort.follow.untimed = np.flatnonzero(unknown)
            cohort.follow.left_ends = entered[unknown]
        self.log_background: Floats | None = None
        if cohort.background is not None:
            _require_times(cohort)
            with np.errstate(divide="ignore"):
                self.log_background = np.log(cohort.background.at_exit[last])
        self._affected = episodes.status[last] > 0
        self._events = 1.0 * self._affected
        self.unknown_count = cohort.follow.total(unknown)
        self.tail = self._read_tail()
        self._beyond = (  # who leaves, and who enters, after the tail
            episodes.exit[last] > self.tail,
            episodes.entry[cohort.people.first] >= self.tail,
        )
        entry, exit = (np.minimum(time, self.tail) for time in (episodes.entry, episodes.exit))
        self.hazard = cohort.hazard(replace(episodes, entry=entry, exit=exit), proper=self.proper)
        self.brackets = Brackets(self.hazard)
        self.onset = self.add_hazard(self.hazard)
        self.susceptibility = self._add_susceptibility()

    def _add_susceptibility(self) -> Susceptibility:
        return Susceptibility(self)

    def _read_tail(self) -> float:
        """Return the cut by which the susceptible must have had their onset, or infinity."""
        follow = self.cohort.follow
        if self.cohort.baseline is not None or not follow.account.events:
            return np.inf
        ended = follow.episodes[follow.episodes.status > 0]
        tail = float(follow.axis.edges[ended.locate(follow.axis)[1].max() + 1])
        if tail < follow.span[1]:
            self.remarks.append(
                f"No onset comes after the cut at {plain(tail)}, so the susceptible are taken to "
                "have had theirs by then, and anyone unaffected beyond it counts as cured."
            )
            return tail
        self.remarks.append(
            "The last interval's hazard is taken to go on for ever. To make the susceptible have "
            "their onset within follow-up, add a cut after the last event."
        )
        return np.inf

    def contributions(self, theta: Floats, score: Score) -> Floats:
        return self._contributions(theta, score)[0]

    def _contributions(self, theta: Floats, score: Score) -> tuple[Floats, Floats]:
        """Also return the share of each person's event that is the model's own."""
        if self.log_background is None:
            hazards = self.brackets.evaluate(theta[self.onset])
        else:
            hazards, sign = self.brackets.signed(theta[self.onset])
        p, q = self.susceptibility.at(theta)
        total, before, affected = hazards.total, hazards.before, self._affected
        ended = self.tail < np.inf
        logs, by_p, still = log_unaffected(
            p, q, np.where(self._beyond[0], np.inf, total) if ended else total
        )
        onset, own = np.log(p) + hazards.log_hazard - total, self._events
        if self.log_background is None:
            logs = np.where(affected, onset, logs)
            by_p, by_total = np.where(affected, 1 / p, by_p), np.where(affected, -1.0, -still)
        else:  # the score is a mixture of those of an onset and of a censored time
            rate, own = with_background(self.log_background, affected, onset - logs, sign)
            logs, by_p, by_total = logs + rate, own / p + (1 - own) * by_p, (own - 1) * still - own
        by_before = None
        if before is not None:  # condition on being unaffected at entry, cured or not
            entered = log_unaffected(
                p, q, np.where(self._beyond[1], np.inf, before) if ended else before
            )
            logs, by_p, by_before = logs - entered[0], by_p - entered[1], entered[2]
        # In an interval, S(l) - S(r) = S(l) (1 - exp(-gain)) takes the place of h S.
        logs[self.brackets.people] += np.log(-np.expm1(-hazards.gain))
        by = HazardScore(by_total, by_before, own)
        self.brackets.add_score(score, self.onset, hazards, by, 1 / np.expm1(hazards.gain))
        self.susceptibility.add_score(score, by_p, p, q)
        return logs, own

    def own_events(self, theta: Floats) -> Floats:
        """Return each person's events, less the chance that the population's hazard caused them."""
        with np.errstate(all="ignore"):
            return self._contributions(theta, Score(len(theta), self.units, False))[1]

    def on(self, run: Run) -> Self:
        part, rows = super().on(run), run.people
        part.brackets, part.susceptibility = self.brackets.on(rows), self.susceptibility.on(rows)
        part._events, part._affected = self._events[rows], self._affected[rows]
        part._beyond = self._beyond[0][rows], self._beyond[1][rows]
        if self.log_background is not None:
            part.log_background = self.log_background[rows]
        return part

    def starts(self) -> list[Floats]:
        """Suppose onsets as observed, then later ones; each suggests a susceptible fraction."""
        starts: list[Floats] = []
        weights = self.units.weights
        for spread in (1.0, 1.5, 2.5):
            onset, own = self._guess(spread)
            if self.hazard.baseline is None:
                onset = self.hazard.rescaled(onset, (3.0, 1.5, 1.0)[len(starts)])
            with np.errstate(all="ignore"):
                hazards = self.hazard.evaluate(onset)
            passed = -np.expm1((0.0 if hazards.before is None else hazards.before) - hazards.total)
            passed = np.where(self._beyond[0], 1.0, own + (1 - own) * passed)
            share = np.average(own, weights=weights) / np.average(passed, weights=weights)
            chosen = self.susceptibility.everyone(float(np.clip(np.nan_to_num(share), 0.01, 0.95)))
            starts.append(np.append(onset, list(chosen.values())))
        return starts

    def _guess(self, spread: float) -> tuple[Floats, Floats]:
        """Return a start for the hazard, and a guess at `own_events`."""
        if self.log_background is None:
            return self.hazard.starts(spread), self._events
        return excess_start(self.hazard, self.log_background, spread)

    def _review_excess(self, search: Search) -> None:
        """Look for an excess of 0: in everyone, or in some groups or intervals."""
        if self.log_background is None:
            return
        logs, weights = self.log_background[self._affected], self.units.weights
        without = logs.sum() if weights is None else weights[self._affected] @ logs
        require_excess(search, float(without))
        faint = self._affected & (np.abs(self.own_events(search.optimum.point)) < FAINT)
        find_zero_excess(self.cohort, self.hazard, self.onset, search, faint, self.proper)

    def review(self, search: Search) -> None:
        cohort, part = self.cohort, self.susceptibility
        part.find_certainties(search, cohort.sample.labels[cohort.people.first])
        with np.errstate(all="ignore"):
            total = self.hazard.evaluate(search.optimum.point[self.onset]).total
        counts = np.ones(len(total)) if self.units.weights is None else self.units.weights
        if np.isinf(self.tail):
            check_identification(self, search, part, plateau=bool(counts @ (total > 3) >= 50))
        else:
            check_tail(self, search, part, total, counts * (self._beyond[0] & ~self._beyond[1]))
        self._review_excess(search)

    def features(self) -> dict[str, Feature]:
        return super().features() | self.susceptibility.features()

    def choices(self) -> dict[str, str]:
        return super().choices() | {"Susceptibility": self.susceptibility.text}

    def contains(self, other: HazardLikelihood, held: Held, held_there: Held) -> bool:
        return isinstance(other, CureLikelihood) and self.susceptibility.contains(
            other.susceptibility
        )

    def maximise(self, options: FitOptions) -> Solution:
        if options.method != "two-stage":
            return super().maximise(options)
        if self.log_background is not None:
            raise ArgumentError("The two-stage method takes no background=. Use method='ml'.")
        design = self.hazard.design
        plain = len(design.names) == 1 and not design.offsets and self.susceptibility.single
        untimed = len(self.brackets.people)
        if self.hazard.baseline is None or not plain or untimed or options.fixed:
            raise ArgumentError(
                "The two-stage method needs a parametric baseline and known onsets, and takes no "
                "covariates or fixed parameters. Fit each group on its own."
            )
        self.account.require_events()
        solution = super().maximise(replace(options, fixed={"susceptible": self.first_stage()}))
        solution.staged = list(solution.fixed)
        solution.remarks.append(
            "Two-stage fit: the susceptible fraction comes from least squares on the Kaplan-Meier "
            "risks. All errors take it as known, so they are too small. Use bootstrap()."
        )
        return solution

    def first_stage(self) -> float:
        """Return the p that puts p F(t) closest to the Kaplan-Meier risks at the ages of onset."""
        follow, baseline = self.cohort.follow, self.hazard.baseline
        assert baseline is not None
        by_row = (
            None if self.units.weights is None else self.cohort.people.spread(self.units.weights)
        )
        rows = follow.episodes
        if by_row is not None:
            rows, by_row = rows[by_row > 0], by_row[by_row > 0]
        curve = product_limit(rows.entry, rows.exit, rows.status, by_row)
        times, risks = curve.times, 1 - curve.survival
        if len(times) < len(self.names):
            raise DataError(
                f"The two-stage method needs at least {len(self.names)} distinct ages of onset."
            )

        def residuals(theta: Floats) -> Floats:
            with np.errstate(all="ignore"):
                onset = -np.expm1(-baseline.cumulative_hazard(times, *theta[:-1]))
            return theta[-1] * np.nan_to_num(onset) - risks

        space = self.space
        bounds, scale = (space.lower, space.upper), np.diag(space.metric) ** -0.5
        starts = [start for start in self.starts() if np.isfinite([start, scale]).all()]
        if not starts:
            raise DataError(
                "The two-stage method finds no starting values. Look for extreme times."
            )
        trials = [
            optimize.least_squares(
                residuals,
                start,
                "3-point",
                bounds,
                x_scale=scale,
                ftol=1e-14,
                xtol=1e-14,
                gtol=1e-14,
            )
            for start in starts
        ]
        share = float(min(trials, key=lambda trial: trial.cost).x[-1])
        return 1.0 if share > 1 - 1e-6 else share


def _require_times(cohort: Cohort) -> None:
    """The population's hazard is taken at the time of death, so that time must be known."""
    follow = cohort.follow
    if len(follow.untimed):
        untimed = np.isin(np.arange(len(follow.episodes)), follow.untimed)
        raise DataError(
            "background= needs the time of each death, and some are known only to lie in an "
            f"interval: {bad_rows(untimed, cohort.sample.labels)}. If the intervals are short, "
            "give their midpoints as the times."
        )


def _unknown_onsets(cohort: Cohort, name: str | None) -> Mask:
    """Mark the last rows of the affected whose onset is unknown. Others need no value."""
    episodes, sample = cohort.follow.episodes, cohort.sample
    unknown, affected = np.zeros(len(episodes), dtype=bool), episodes.status > 0
    if name is None:
        return unknown
    if cohort.follow.response.type != "right":
        raise ArgumentError(
            "With intervals in Surv, leave out onset_unknown: an unknown onset is an interval "
            "whose left end is missing."
        )
    given = sample.raw(name, "onset_unknown column")
    filled = given.notna().to_numpy()
    if (affected & ~filled).any():
        raise DataError(
            f"{name!r} is missing for affected people: "
            f"{bad_rows(affected & ~filled, sample.labels)}. "
            "Say for each whether the onset is unknown."
        )
    unknown[filled] = read_events(normalised(given[filled]), name)[0]
    ever = cohort.people.spread(affected[cohort.people.last])
    if (unknown & ~ever).any():
        advice = "Give them the event, at the age when last seen."
        if cohort.follow.options.id is None:
            advice += " If these are earlier rows of people who have it later, pass id= instead."
        if cohort.follow.windowed:
            advice += " If that age is after the window, end the window later."
        raise DataError(
            f"{name!r} marks an unknown onset for people who have no event in the time analysed: "
            f"{bad_rows(unknown & ~ever, sample.labels)}. {advice}"
        )
    stray = unknown & ~cohort.people.spread(unknown[cohort.people.last])
    if stray.any():
        raise DataError(
            f"{name!r} marks an unknown onset in {bad_rows(stray, sample.labels)}, but not in the "
            "same person's row with the event. Mark that row too, or none of theirs."
        )
    instant = unknown & affected & (episodes.entry == episodes.exit)
    if instant.any():
        raise DataError(
            f"An unknown onset needs some follow-up to lie in: {bad_rows(instant, sample.labels)}."
        )
    if cohort.looks_split and unknown.any():
        warn(
            "Without id=, an unknown onset lies in the marked row. With id=, it may lie in any of "
            "the person's rows. To say when people were last known to be well, give each one row "
            'and write Surv(last_well, first_ill, type="interval2", entry=entry), without '
            "onset_unknown=.",
            DataWarning,
        )
    return unknown & affected
