"""From the arguments of ``contrast`` and ``standardize`` to their tables, for any model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._base import Ints, Mask, Table, check_alpha, listed, one_of, plain, quietly, warn
from survglm._curves.comparisons import Answer, Batch, answer
from survglm._curves.curve_model import CurveModel, Mixtures, NewPeople
from survglm._curves.extrapolation import check_people
from survglm._curves.predict import (
    admitted,
    curve_keys,
    curve_start,
    curve_table,
    prediction_times,
    read_state,
    refuse_early,
    require_table_room,
    warn_of_gaps,
)
from survglm._curves.question import Question
from survglm._curves.standard_people import called, read_settings, standard_people
from survglm._hazards import new_frame
from survglm._inference import Fitted
from survglm.errors import ArgumentError, DataError, InferenceWarning

_SCALES = ("difference", "ratio")
_TOGETHER = 200_000
"""The most rows to hold at once for several settings of a population."""


def contrast(
    fit: Fitted[CurveModel],
    newdata: object,
    reference: object,
    times: object,
    which: str | None,
    scale: str,
    given: object,
    start: object,
    alpha: float,
) -> pd.DataFrame:
    """Compare each row of ``newdata`` with one reference, or with its own."""
    scale, alpha = one_of("scale", scale, _SCALES), check_alpha(alpha)
    if newdata is None or reference is None:
        raise ArgumentError('Say whom to compare, as in contrast({"trt": 1}, {"trt": 0}, times).')
    question = _question(fit, newdata, times, which, given)
    people, own, base = _pairs(fit, newdata, reference)
    people = replace(people, state=read_state(start, fit.timeline))
    _check(question, people, len(own), chosen=times is not None)

    def batches() -> Iterator[Batch]:
        done = 0
        for some in replace(people, rows=people.rows.iloc[own]).blocks(2 * question.entries):
            run = slice(done, done := done + len(some))
            both = replace(people, rows=people.rows.iloc[np.append(own[run], base[run])])
            distinct, codes = both.distinct()
            pairs, shown = np.unique(codes.reshape(2, -1), axis=1, return_inverse=True)
            # Each reference is a group, then each pair; a pair of equals is its reference's.
            bases, against = np.unique(pairs[1], return_inverse=True)
            against = np.append(np.arange(len(bases)), against)
            places = np.where(pairs[0] == pairs[1], against[len(bases) :], -1)
            places = np.where(places < 0, len(bases) + np.arange(len(places)), places)
            rows = distinct.rows.iloc[np.append(bases, pairs[0])]
            mix = Mixtures(np.arange(len(rows)), np.ones(len(rows)), against)
            yield Batch(replace(people, rows=rows), mix, places[shown.ravel()])

    found = answer(fit, question, batches, scale, alpha)
    rows, references = people.rows.iloc[own], people.rows.iloc[base]
    gaps = np.zeros((len(people), len(question.times)), dtype=bool)
    for side in (own, base):
        np.logical_or.at(gaps, side, found.unknown.any(axis=1))
    _warn_of_gaps(question, people, gaps)
    varied = [name for name in references if references[name].nunique(dropna=False) > 1]
    described = rows.assign(**{f"{name}_reference": references[name].array for name in varied})
    return _table(fit, question, described, found, scale, references.drop(columns=varied))


def standardize(
    fit: Fitted[CurveModel],
    at: object,
    times: object,
    which: str | None,
    population: object,
    scale: str | None,
    weights: str | None,
    given: object,
    start: object,
    alpha: float,
) -> pd.DataFrame:
    """Average the curve over a population, with each row of ``at`` set for everyone."""
    scale, alpha = None if scale is None else one_of("scale", scale, _SCALES), check_alpha(alpha)
    settings = read_settings(fit, at)
    if scale is not None and len(settings) < 2:
        raise ArgumentError(
            'scale= compares each row of at with the first, so give two, as in {"trt": [0, 1]}.'
        )
    rows, shares = standard_people(fit, population, weights, settings)
    first = rows.assign(**{name: settings[name].array[[0] * len(rows)] for name in settings})
    question = _question(fit, first, times, which, given)
    with called("population"):
        people = replace(NewPeople.of(fit, first), state=read_state(start, fit.timeline))
    people, codes = people.distinct()
    shares = np.bincount(codes, shares) / shares.sum()
    if question.which == "hazard" and len(people) > 1:  # it is weighted by survival
        refuse_early(question)
        with quietly():
            fit.curves.admit(fit, first, "occupancy" if fit.timeline.states else "survival")
    examples = people.rows.iloc[[0] * len(settings)].set_axis(settings.index)
    with quietly():
        examples = NewPeople.of(fit, examples.assign(**dict(settings.items()))).rows
    _try_settings(replace(people, rows=examples), list(settings))
    kinds, kind = replace(people, rows=examples[list(settings)]).distinct()

    def under(chosen: list[int]) -> NewPeople:
        """Return everyone under each of some distinct settings in turn."""
        every = people.rows.iloc[np.tile(np.arange(len(people)), len(chosen))]
        places = np.repeat(chosen, len(people))
        values = {name: column.array[places] for name, column in kinds.rows.items()}
        return replace(people, rows=every.assign(**{str(n): v for n, v in values.items()}))

    wanted, base = (kind.tolist(), []) if scale is None else (kind[1:].tolist(), [int(kind[0])])
    size = max(1, _TOGETHER // len(people))

    def batches() -> Iterator[Batch]:
        for run in (wanted[j : j + size] for j in range(0, len(wanted), size)):
            chosen = list(dict.fromkeys([*base, *run]))
            groups = np.arange(len(chosen))
            against = np.zeros_like(groups) if base else groups
            mix = Mixtures(np.repeat(groups, len(people)), np.tile(shares, len(chosen)), against)
            yield Batch(under(chosen), mix, np.array([chosen.index(j) for j in run]))

    probes = replace(people, rows=pd.concat([people.rows, examples]))
    _check(question, probes, len(settings), chosen=times is not None)
    found = answer(fit, question, batches, scale, alpha)
    gaps = np.asarray(found.unknown.any(axis=1))
    gaps = np.vstack([gaps.any(axis=0), gaps]) if base else gaps
    _warn_of_gaps(question, replace(people, rows=examples), gaps)
    shown = examples[list(settings)]
    return _table(fit, question, shown.iloc[len(base) :], found, scale, shown)


def _question(
    fit: Fitted[CurveModel], newdata: object, times: object, which: str | None, given: object
) -> Question:
    which = admitted(fit, fit.curves, newdata, which, "risk")
    start = curve_start(given, fit.timeline, which)
    question = Question(
        fit.curves, fit.timeline, which, prediction_times(fit, times, start, which), start
    )
    if which == "restricted_mean":
        refuse_early(question)
    return question


def _try_settings(people: NewPeople, names: list[str]) -> None:
    """Refuse an unknown level now, while a message can name its row of ``at``."""
    with quietly():
        for predictor in people.fit.predictors:
            design = predictor.design
            own = [f for f in design.factors if set(design.factors[f].variables) <= set(names)]
            design.evaluate(people.rows.rename(lambda row: f"{row} of at"), own)


def _warn_of_gaps(question: Question, people: NewPeople, unknown: Mask) -> None:
    """Warn as `predict` does, with the further reasons that a comparison or an average has."""
    estimates, hints = people.fit.estimates, []
    if len(aliased := estimates.coefficients.aliased):
        names = listed(estimates.names[j] for j in aliased)
        hints.append(f"It may also be that these values would need the aliased {names}.")
    if question.which == "hazard" and question.timeline.states is not None:
        hints.append("Nor has a transition an average hazard while no one can be in its state.")
    warn_of_gaps(question, people, unknown, hints=hints)


def _check(question: Question, people: NewPeople, rows: int, chosen: bool) -> None:
    """Warn of people and ``chosen`` times beyond the data, and refuse a table that is too large."""
    check_people(people, question.times)
    if chosen:
        question.curves.check(people, question.times, question.which)
    points = len(question.times) * len(question.timeline.causes or [0])
    require_table_room(people.rows.iloc[np.zeros(rows, dtype=np.intp)], points)


def _pairs(
    fit: Fitted[CurveModel], newdata: object, reference: object
) -> tuple[NewPeople, Ints, Ints]:
    """Return the people of both sides, and the two places of each pair among them."""
    ours = NewPeople.of(fit, newdata).rows
    with called("reference"):
        theirs = NewPeople.of(fit, reference).rows
    if lone := list(ours.columns.symmetric_difference(theirs.columns)):
        raise DataError(f"Give {listed(lone)} in both newdata and reference, or in neither.")
    if len(ours) != len(theirs) and 1 not in (len(ours), len(theirs)):
        raise ArgumentError(
            f"newdata has {len(ours):,} rows and reference has {len(theirs):,}. Give one "
            "reference, or one for each row."
        )
    own, base = np.broadcast_arrays(np.arange(len(ours)), len(ours) + np.arange(len(theirs)))
    theirs = theirs.rename(lambda label: f"{label} of reference")
    with quietly():
        people = NewPeople.of(fit, pd.concat([ours, theirs]))
    codes = people.distinct()[1]
    extra = {*new_frame(newdata).columns} & {*new_frame(reference).columns} - {*ours.columns}
    if extra and (codes[own] == codes[base]).all():
        warn(
            f"The model does not use {listed(sorted(extra, key=str))}, and in all that it does use "
            "newdata and reference are the same.",
            InferenceWarning,
        )
    return people, own, base


def _table(
    fit: Fitted[CurveModel],
    question: Question,
    rows: pd.DataFrame,
    found: Answer,
    scale: str | None,
    reference: pd.DataFrame,
) -> pd.DataFrame:
    """Lay out an answer. Its ``attrs`` tell a plot what it holds, and the first ``reference``."""
    limits = found.estimate, found.lower, found.upper
    rows = rows.rename(columns={"pvalue": "pvalue_covariate"})
    table = curve_table(rows, curve_keys(fit, question), limits, found.se)
    table["pvalue"] = found.pvalue.ravel()
    which = question.which
    if which == "restricted_mean" and question.integrand != "survival":
        which = "time_lost" if question.integrand == "risk" else "time_in_state"
    steps = question.curves.steps and question.which != "restricted_mean"
    table = Table(table)
    table.attrs = {"which": which, "scale": scale, "steps": steps}
    if scale is not None:
        table.attrs["reference"] = {str(n): plain(v.iloc[0]) for n, v in reference.items()}
    return table
