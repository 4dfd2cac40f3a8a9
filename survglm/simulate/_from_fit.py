"""New outcomes for the people of a fitted model."""

from collections.abc import Hashable, Sequence
from typing import cast

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, Seed, generator, listed, strict
from survglm._curves import CurveModel
from survglm._followup import FollowUp
from survglm._formula import read_causes
from survglm._hazards import People
from survglm._inference import Fitted
from survglm._models.empirical import product_limit
from survglm._models.frailty import FrailtyLikelihood, SharedLikelihood
from survglm._models.parametric import CureLikelihood, HazardLikelihood
from survglm._models.pedigree import PedigreeLikelihood
from survglm._models.twins import PairLikelihood
from survglm._poisson import PoissonLikelihood
from survglm._report import AnyResults, Results, fit_of
from survglm.errors import ArgumentError, DataError
from survglm.simulate._fitted import HazardTable, covariates, last_onset
from survglm.simulate._thresholds import Given, fitted_thresholds

OUTCOME = ["sim_entry", "sim_exit", "sim_status"]
_KNOWN = (PoissonLikelihood, CureLikelihood, SharedLikelihood, PairLikelihood, PedigreeLikelihood)
"""The models whose latent variables `fitted_thresholds` can draw. The first has none."""


def simulable(result: object) -> Fitted[CurveModel]:
    """Return the fit of some results, and refuse any that cannot be simulated from."""
    if isinstance(result, Results):
        fit = fit_of(result)
        if fit.description.excess is not None:
            raise ArgumentError(
                "A fit with background= describes only the excess deaths, so it cannot be "
                "simulated. Fit deaths from all causes, without background=, and simulate those."
            )
        follow, full = fit.observations, fit.description.likelihood.startswith("full")
        if isinstance(follow, FollowUp) and not follow.dates and (full or fit.account.probands):
            if not isinstance(fit.solution.objective, _KNOWN):
                name = type(fit.model).__name__
                raise ArgumentError(f"There is no way to simulate from a {name} model.")
            if follow.response.type != "right":
                raise ArgumentError(
                    "A fit to left- or interval-censored times does not say when people would "
                    "have been examined, so it cannot be simulated. bootstrap() resamples instead."
                )
            if follow.states is not None:
                raise ArgumentError("There is no way to simulate from a multi-state fit.")
            if len(follow.untimed):
                raise ArgumentError(
                    "A fit with unknown onsets does not say which onsets go unrecorded, so it "
                    "cannot be simulated."
                )
            if (
                isinstance(fit.solution.objective, PedigreeLikelihood)
                and follow.options.freq_weights
            ):
                raise ArgumentError(
                    "A pedigree fit with freq_weights= cannot be simulated. Repeat the families' "
                    "rows under new ids, or use bootstrap(), which resamples instead."
                )
            return fit
    raise ArgumentError(
        "Simulation needs the results of a piecewise-exponential, cure or frailty model that was "
        "fitted to people, on a time scale that is not the calendar."
    )


class Simulator:
    """Keeps each person's covariates and entry, and draws the outcome again.

    Probands keep their outcome too. A row with a frequency weight becomes that many rows.
    The rows must also serve the fit ``other``, with its labels and the links of its pedigrees.
    """

    def __init__(self, fit: Fitted[CurveModel], other: Fitted[CurveModel] | None = None) -> None:
        self._follow = follow = cast(FollowUp, fit.observations)
        self._model, self._point = fit.solution.objective, fit.estimates.point
        people = People(follow)
        self._row, copy, original = _copies(follow, people)
        begins = (np.diff(original, prepend=-1) != 0) | (np.diff(copy, prepend=-1) != 0)
        self._first, self._person = np.flatnonzero(begins), np.cumsum(begins) - 1
        self._original = original[self._first]
        self._unit = self._units(copy[self._first])
        self._hazards = HazardTable(fit, follow)
        labels = [*_copied_labels(fit), *_copied_labels(other or fit)]
        self._frame = _copied_frame(follow, self._row, copy, labels)
        self._links = _links(follow, [fit, other or fit])
        marked = (
            np.zeros(len(follow.episodes), bool) if follow.probands is None else follow.probands
        )
        self._kept = marked[self._row]
        self._censoring = _censoring(follow, people, ~marked)
        self._last = people.last[self._original]

    def _units(self, copy: Ints) -> Ints:
        """Number each person's family or pair. A weight repeats a pair, but enlarges a family."""
        model = self._model
        if not isinstance(model, FrailtyLikelihood) or model.units.of_person is None:
            return np.arange(len(copy))
        unit = model.units.of_person[self._original]
        if isinstance(model, PairLikelihood):
            return pd.factorize(unit + model.units.size * copy)[0]
        return unit

    def _censored_at(self, rng: np.random.Generator, exit: Floats) -> Floats:
        """Draw when follow-up would have ended, given that it lasted until ``exit``."""
        times, cumulative = self._censoring
        level = np.append(0.0, cumulative)[np.searchsorted(times, exit)]
        level = level + rng.exponential(size=len(exit))
        drawn = np.append(times, self._follow.span[1])[np.searchsorted(cumulative, level)]
        return np.maximum(drawn, exit)

    def _given(self, start: Floats, stop: Floats) -> Given:
        """Gather what is held fixed, from the rows' cumulative hazards at both ends."""
        first, model = self._first, self._model
        probands, before = self._kept[first], start[:, first]
        reach, events = before + np.add.reduceat(stop - start, first, axis=1), 0.0 * before
        if isinstance(model, HazardLikelihood) and probands.any():
            # The likelihood's own hazards, which exist even where no relative was at risk.
            for cause, (columns, hazard, _) in enumerate(model.hazards):
                total = hazard.evaluate(self._point[columns]).total[self._original]
                before[cause] = np.where(probands, total, before[cause])
                events[cause] = probands & (hazard.follow.episodes.status[self._last] > 0)
        return Given(self._original, self._unit, probands, before, events, reach)

    def _event_times(self, rng: np.random.Generator, entry: Floats, exit: Floats) -> Floats:
        """Return causes by rows of the time of the event, if it falls within the row."""
        row, first, person = self._row, self._first, self._person
        start, stop = self._hazards.at(row, entry), self._hazards.at(row, exit)
        levels = fitted_thresholds(rng, self._model, self._point, self._given(start, stop))
        levels = np.where(self._kept, np.inf, levels[:, person])
        if len(first) < len(row):  # the hazard in a gap between episodes does not count
            gaps = start - np.roll(stop, 1, axis=1)
            gaps[:, first] = 0.0
            levels = levels + pd.DataFrame(gaps.T).groupby(person).cumsum().to_numpy().T
        times = np.full(levels.shape, np.inf)
        for cause, reached in enumerate((start < levels) & (levels <= stop)):
            times[cause, reached] = self._hazards.when(cause, row[reached], levels[cause, reached])
        tail = last_onset(self._model)
        outlasts = np.maximum.reduceat(exit, first)[person] > tail
        due = np.isinf(times) & np.isfinite(levels) & outlasts & (entry < tail) & (tail <= exit)
        times[due] = tail * (1 - 1e-6 * (self._follow.closed == "left"))
        return times

    def _with_outcome(self, entry: Floats, exit: Floats, cause: Ints) -> pd.DataFrame:
        causes = self._follow.options.causes
        codes: list[Hashable] = [1] if causes is None else list(read_causes(causes))
        codes.insert(0, "censored" if isinstance(codes[0], str) else 0)
        status = pd.Series(np.array(codes, dtype=object)[cause]).infer_objects()
        return self._frame.assign(**dict(zip(OUTCOME, (entry, exit, status), strict=True)))

    def observed(self) -> pd.DataFrame:
        """Return the rows with their real outcome in the columns of ``OUTCOME``."""
        episodes, row = self._follow.episodes, self._row
        outcome = episodes.entry[row], episodes.exit[row], episodes.status[row]
        return self._linked(self._with_outcome(*outcome))

    def _linked(self, frame: pd.DataFrame) -> pd.DataFrame:
        parts = [frame, self._links] if len(self._links) else [frame]
        return pd.concat(parts, ignore_index=True)

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        """Return the rows with a new outcome in the columns of ``OUTCOME``."""
        episodes, row = self._follow.episodes, self._row
        entry, exit, status = episodes.entry[row], episodes.exit[row], episodes.status[row]
        had_event = (status > 0) & ~self._kept
        exit[had_event] = self._censored_at(rng, exit[had_event])
        times = self._event_times(rng, entry, exit)
        ended = np.isfinite(times).any(axis=0)
        exit, cause = np.clip(times.min(axis=0), entry, exit), ended * (1 + times.argmin(axis=0))
        earlier: Ints = np.cumsum(ended) - ended
        at_risk = earlier == earlier[self._first][self._person]
        cause = np.where(self._kept, status, cause)
        return self._linked(self._with_outcome(entry, exit, cause)[at_risk])


def _copies(follow: FollowUp, people: People) -> tuple[Ints, Ints, Ints]:
    """Repeat rows by their weights. Return each one's row, copy and person, in order of time."""
    episodes = follow.episodes
    if np.count_nonzero(episodes.status) > np.count_nonzero(episodes.status[people.last]):
        raise ArgumentError(
            "Simulation from a fit is for first events, and here follow-up goes on after one."
        )
    weights = np.ones(len(episodes)) if follow.weights is None else follow.weights
    if (weights != np.round(weights)).any() or (
        weights != people.spread(weights[people.first])
    ).any():
        raise DataError(
            "Simulation makes a person for each unit of frequency weight, so weights must be "
            "whole, and the same in all episodes of a person."
        )
    row = np.repeat(np.arange(len(episodes)), weights.astype(np.intp))
    copy = np.arange(len(row)) - np.searchsorted(row, row)
    person = row if people.of_row is None else people.of_row[row]
    order = np.lexsort((episodes.entry[row], copy, person))
    return row[order], copy[order], person[order]


def _copied_frame(follow: FollowUp, row: Ints, copy: Ints, labels: Sequence[str]) -> pd.DataFrame:
    frame = follow.sample.data.iloc[follow.sample.positions[row]].reset_index(drop=True)
    if clashes := [c for c in OUTCOME if c in frame and c not in follow.response.variables]:
        raise DataError(
            f"The data have a column {listed(clashes)}, which simulation would overwrite."
        )
    if follow.options.freq_weights is not None:
        frame[follow.options.freq_weights] = 1
        for name in frame.columns.intersection(labels):
            frame[name] = frame[name].astype(str) + "#" + pd.Series(copy + 1).astype(str)
    return frame


def _links(follow: FollowUp, fits: Sequence[Fitted[CurveModel]]) -> pd.DataFrame:
    """Return a row for each member of the fits' pedigrees who was not analysed."""
    data = follow.sample.data
    for fit in fits:
        name = cast(FollowUp, fit.observations).options.id
        if isinstance(fit.solution.objective, PedigreeLikelihood) and name in data:
            unused = data[~data[name].isin(data[name].iloc[follow.sample.positions])]
            return unused.drop_duplicates(name).drop(columns=OUTCOME, errors="ignore")
    return data.iloc[:0]


def _censoring(follow: FollowUp, people: People, rows: Mask) -> tuple[Floats, Floats]:
    """Return the times of censoring in some rows, and minus the log of its Kaplan-Meier curve.

    Each step is finite, so that those who enter after the curve has reached 0 still have one.
    """
    episodes = follow.episodes
    ended = np.isin(np.arange(len(episodes)), people.last) & (episodes.status == 0)
    weights = None if follow.weights is None else follow.weights[rows]
    curve = product_limit(episodes.entry[rows], episodes.exit[rows], 1 * ended[rows], weights)
    staying = np.maximum(1 - curve.events[:, 0] / curve.at_risk, 1e-20)
    return curve.times, -np.cumsum(np.log(staying))


def _copied_labels(fit: Fitted[object]) -> list[str]:
    """Return the columns whose labels must differ between copies of a weighted row."""
    person, model = cast(FollowUp, fit.observations).options.id, fit.solution.objective
    pairs = model.pairs.name if isinstance(model, PairLikelihood) else None
    return [name for name in (person, pairs) if name is not None]


@strict
def from_fit(result: AnyResults, seed: Seed = None) -> pd.DataFrame:
    """Simulate new outcomes for the people of a fitted model.

    Everyone keeps their covariates, family and entry. The censored keep their time of censoring;
    for the others one is drawn from the Kaplan-Meier estimate of censoring beyond their event.
    Probands keep their outcome, and their relatives' are drawn given it.

    Parameters
    ----------
    result
        A piecewise-exponential, cure or frailty model, fitted to people.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        The rows that were used, a frequency weight becoming that many rows. If ``Surv`` names
        plain columns, they hold the new outcome, so the same formula fits. Otherwise the outcome
        is ``Surv(sim_entry, sim_exit, sim_status)``, and the old event's columns are removed.
        The members of pedigrees who were not analysed come last, with a missing outcome.

    Examples
    --------
    >>> import survglm as sg
    >>> people = sg.simulate.cohort(300, censoring=50, seed=1)
    >>> again = sg.simulate.from_fit(sg.pwe("Surv(age, status) ~ 1", people).fit(), seed=2)
    >>> print(len(again), again["age"].max())
    300 50.0
    """
    fit = simulable(result)
    frame, follow = Simulator(fit)(generator(seed)), cast(FollowUp, fit.observations)
    response = follow.response
    parts = dict(zip(OUTCOME, (response.entry, response.exit, response.event), strict=True))
    needed = set(covariates(fit))
    written = {name: part.variables[0] for name, part in parts.items() if part and part.is_column}
    if follow.options.window is None:
        written.pop("sim_entry", None)  # it is as it was
    plain = (
        all(part is None or part.is_column for part in parts.values())
        and follow.kind == "number"
        and needed.isdisjoint(written.values())
        and (response.entry is not None or not frame["sim_entry"].any())
    )
    if not plain:
        stale = set(response.event.variables).difference(needed, OUTCOME)
        return frame.drop(columns=list(stale))
    new = frame.assign(**{column: frame[name] for name, column in written.items()})
    return new.drop(columns=[name for name in OUTCOME if name not in response.variables])
