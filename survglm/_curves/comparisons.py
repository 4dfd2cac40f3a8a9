"""Averaged curves, and their differences and ratios, with errors, limits and tests."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from survglm._base import Floats, Ints, Mask, listed, normal_quantile, warn
from survglm._curves.averages import averages
from survglm._curves.curve_model import CurveModel, Mixtures, NewPeople
from survglm._curves.question import Question
from survglm._inference import Fitted, rival_points
from survglm.errors import EstimabilityWarning, InferenceWarning


class Batch(NamedTuple):
    """Some averages to work out together, and those among them that are reported."""

    people: NewPeople
    mix: Mixtures
    shown: Ints


Batches = Callable[[], Iterable[Batch]]


class Answer(NamedTuple):
    """Rows by curves by times. ``unknown`` marks where the fit does not determine a curve."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats
    unknown: Mask


def one_by_one(question: Question, people: NewPeople) -> Iterator[Batch]:
    """Take each person's curve by itself."""
    for some in people.blocks(question.entries):
        distinct, codes = some.distinct()
        own = np.arange(len(distinct))
        yield Batch(distinct, Mixtures(own, np.ones(len(own)), own), codes)


def answer(
    fit: Fitted[CurveModel], question: Question, batches: Batches, scale: str | None, alpha: float
) -> Answer:
    """Work out the curves, or with a ``scale`` compare each with its reference."""
    value, error, unknown = _gathered(question, batches(), scale)
    pvalue = np.full(value.shape, np.nan)
    null = float(scale == "ratio")
    if scale is None:
        lower, upper = question.limits(value, error, alpha)
    else:
        lower, upper, pvalue = _wald(question, value, error, scale, alpha)
    for point in rival_points(fit, alpha):
        moved = (batch._replace(people=replace(batch.people, point=point)) for batch in batches())
        rival = _gathered(question, moved, scale)[0]
        if scale is not None:  # rivals alone say too little of how two curves differ
            rival[np.isnan(error)] = np.nan
        lower, upper = np.fmin(lower, rival), np.fmax(upper, rival)
        pvalue[(lower <= null) & (null <= upper) & (pvalue < alpha)] = np.nan
    _warn_of_infinities(fit)
    if (no_ratio := (np.isnan(value) | (value == 0)) & ~unknown).any() and scale == "ratio":
        warn(
            f"A curve is 0 at the times "
            f"{listed(question.timeline.shown(question.times)[no_ratio.any(axis=(0, 1))])}. A "
            'ratio to 0 is NaN, and a ratio of 0 has no interval. Try scale="difference".',
            EstimabilityWarning,
        )
    return Answer(value, error, lower, upper, pvalue, unknown)


def _gathered(
    question: Question, batches: Iterable[Batch], scale: str | None
) -> tuple[Floats, Floats, Mask]:
    parts = zip(*map(partial(_estimates, question, scale=scale), batches), strict=True)
    value, error, unknown = map(np.concatenate, parts)
    return value, error, unknown


def _estimates(question: Question, batch: Batch, scale: str | None) -> tuple[Floats, Floats, Mask]:
    """Return estimates, their errors by the delta method, and where a curve is undetermined."""
    people, mix, shown = batch
    value, jacobian, *noise = averages(question, people, mix)
    variance, covariance = map(np.asarray, noise)
    value = np.minimum(value, question.ceiling)  # which a sum can pass by rounding
    estimates, other = people.fit.estimates, mix.against
    error, unknown = estimates.delta_errors(jacobian, variance), np.isnan(value)
    # A curve that an infinite coefficient holds at its limit seems to have no error at all.
    stuck = (error == 0) & (question.times > question.origin) & bool(_infinite(people.fit))
    if scale is not None:
        with np.errstate(all="ignore"):
            base, one = value[other], np.ones(value.shape)
            if scale == "difference":
                value, by_own, by_base = value - base, one, -one
            else:
                value = np.where(base == 0, np.nan, value / base)
                by_own, by_base = 1 / base, -value / base
            slopes = by_own[..., None] * jacobian + by_base[..., None] * jacobian[other]
            rest = by_own**2 * variance + by_base**2 * variance[other]
            rest = np.maximum(rest + 2 * by_own * by_base * covariance, 0.0)
        error = estimates.delta_errors(slopes, rest)
        error[other == np.arange(len(other))] = 0.0
        stuck, unknown = stuck | stuck[other], unknown | unknown[other]
        stuck |= (value == 0) & (scale == "ratio")
    error[stuck | ~np.isfinite(value)] = np.nan
    return value[shown], error[shown], unknown[shown]


def _wald(
    question: Question, value: Floats, error: Floats, scale: str, alpha: float
) -> tuple[Floats, Floats, Floats]:
    """Return limits and p-values; for a ratio, by way of its logarithm."""
    with np.errstate(all="ignore"):
        centre, spread = (np.log(value), error / value) if scale == "ratio" else (value, error)
        pvalue = np.where(spread > 0, 2 * special.ndtr(-np.abs(centre / spread)), np.nan)
        margin = normal_quantile(alpha) * spread
        limits, top = np.array([centre - margin, centre + margin]), question.ceiling
        lower, upper = np.exp(limits) if scale == "ratio" else np.clip(limits, -top, top)
    return lower, upper, pvalue


def _infinite(fit: Fitted[CurveModel]) -> list[str]:
    estimates = fit.estimates
    return [estimates.names[j] for j in np.flatnonzero(np.isinf(estimates.params))]


def _warn_of_infinities(fit: Fitted[CurveModel]) -> None:
    if names := _infinite(fit):
        warn(
            f"The estimate of {listed(names)} is infinite. Curves are taken at that limit, and "
            "their errors leave out the doubt about it; one that rests on it alone has no error.",
            InferenceWarning,
        )
