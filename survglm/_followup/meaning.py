"""Warnings for formulas that, on these data, do not mean what their writer is likely to think."""

import copy
import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from survglm._base import Floats, counted, joined, listed, warn
from survglm._followup.episodes import Episodes
from survglm._followup.sample import Sample
from survglm._formula import (
    TERM_IN_TIME,
    Design,
    Factor,
    Formula,
    Margin,
    Surv,
    is_smooth,
    smooth_cautions,
)
from survglm.errors import EstimabilityWarning, InferenceWarning, SurvglmError

Dimensions = Mapping[str, pd.DataFrame]
_PROBE, _MOST_COLUMNS = 2000, 200


def meaning_cautions(
    formula: Formula,
    design: Design,
    sample: Sample,
    dimensions: Dimensions | None = None,
    episodes: Episodes | None = None,
) -> list[str]:
    """Warn of each likely misreading, and return the warnings as notes for the summary.

    ``dimensions`` describes the intervals of a piecewise model, and ``episodes`` are a Cox model's.
    """
    smooth_warnings, smooth_remarks = smooth_cautions(formula, design)
    notes = [
        *smooth_warnings,
        *_logicals(design, sample, dimensions or {}),
        *_strata(formula, design, dimensions),
        *_exit_time(formula, episodes),
        *_removed(formula, sample),
        *_missing_among(formula, sample),
    ]
    regrouped, remarks = _learned_late(design, sample)
    for note in (*notes, *regrouped):
        warn(note, InferenceWarning)
    return [*notes, *regrouped, *remarks, *smooth_remarks]


def _logicals(design: Design, sample: Sample, dimensions: Dimensions) -> Iterator[str]:
    """R makes a factor of a logical. That is another model if swapping True and False matters."""
    factors = {label for label, factor in design.factors.items() if factor.levels is not None}
    every = (*design.absorbed, *design.terms)
    spanned = {part for term in every for part in _margins(term, factors)}
    for label, factor in design.factors.items():
        if label in factors or not factor.discrete:
            continue
        holding = [t for t in design.terms if label in t and not is_smooth(t, design.factors)]
        lacking = [term for term in holding if frozenset(term) - {label} not in spanned]
        if not lacking:
            continue
        probe = _probe(design, sample, dimensions)
        if _is_logical(design, label, probe) and _swap_matters(design, label, probe):
            inner = label[2:-1] if label.startswith("I(") else label
            terms = [":".join(term) for term in lacking]
            fixed = [":".join(f"factor({inner})" if f == label else f for f in t) for t in lacking]
            yield (
                f"{label} is True/False and counts as 1/0, so {joined(terms)} has no effect where "
                f"it is False. R fits one for each value: for that, write {' + '.join(fixed)}. "
                f"To keep this model without the warning, write as.numeric({inner})."
            )


def _margins(term: tuple[str, ...], factors: Collection[str]) -> Iterator[frozenset[str]]:
    """Yield the terms that a term spans: itself, less any of its categorical factors."""
    optional = [label for label in term if label in factors]
    for size in range(len(optional) + 1):
        for dropped in itertools.combinations(optional, size):
            yield frozenset(term).difference(dropped)


def _probe(design: Design, sample: Sample, dimensions: Dimensions) -> pd.DataFrame:
    """Return rows spread over the data, each in an arbitrary interval unless it has its own."""
    names = [name for name in design.variables() if name in sample.data]
    rows = np.linspace(0, len(sample) - 1, _PROBE).round().astype(int)
    probe, rng = sample.frame(names).iloc[rows].reset_index(drop=True), np.random.default_rng(0)
    for frame in dimensions.values():
        cells = frame.iloc[rng.integers(len(frame), size=_PROBE)].reset_index(drop=True)
        probe = probe.join(cells.drop(columns=names, errors="ignore"))
    return probe


def _is_logical(design: Design, label: str, probe: pd.DataFrame) -> bool:
    try:
        return np.asarray(design.factors[label].expression.evaluate(probe)).dtype == bool
    except SurvglmError:  # undefined in an interval that nobody reaches
        return False


def _swap_matters(design: Design, label: str, probe: pd.DataFrame) -> bool:
    """Check on data, where other terms may stand in, as C(interval) does for a step in time."""
    try:
        whole = Design(design.engine, (*design.absorbed, *design.terms), (), design.factors)
        values = {name: factor.attempt(probe) for name, factor in whole.factors.items()}
    except SurvglmError:
        return True
    if len(whole.names) > _MOST_COLUMNS:
        return True
    defined = ~np.any([whole.factors[k].undefined(v) for k, v in values.items()], axis=0)
    ours = whole.matrix(values, len(probe))[defined]
    swapped = whole.matrix({**values, label: 1 - values[label]}, len(probe))[defined]
    return not defined.any() or _rank(np.hstack([ours, swapped])) > _rank(ours)


def _rank(matrix: Floats) -> int:
    lengths = np.linalg.norm(matrix, axis=0)
    return int(np.linalg.matrix_rank(matrix / np.where(lengths > 0, lengths, 1), tol=1e-9))


def _strata(formula: Formula, design: Design, dimensions: Dimensions | None) -> Iterator[str]:
    """Outside a Cox model, strata have their own baselines only if they are crossed with time."""
    if design.absorbed or formula.response is None:
        return
    scales = {k: v for k, v in (dimensions or {}).items() if k != "cause" and len(v) > 1}
    if dimensions is not None and not scales:
        return
    timed = {column for frame in scales.values() for column in frame}
    for label in design.factors:
        crossed = design.variables(f for term in design.terms if label in term for f in term)
        if label.startswith("strata(") and not timed.intersection(crossed):
            how = "" if scales else ', with baseline="piecewise" and cuts'
            yield (
                f"In this model {label} is an ordinary factor, so the strata share the shape of "
                f"the baseline. For a baseline in each, write C({next(iter(scales), 'interval')})*"
                f"{label}{how}; for proportional hazards, write C() in place of strata()."
            )


def _exit_time(formula: Formula, episodes: Episodes | None) -> Iterator[str]:
    """The time of exit is the outcome. Columns that only place the origin are not."""
    response = formula.response
    if not isinstance(response, Surv):
        return
    exit, known = response.exit, response.entry.variables if response.entry else ()
    names = [name for name in exit.variables if name not in known]
    if len(names) > 1 and "-" not in exit.code and "difftime" not in exit.code:
        return
    labels = [k for k, e in formula.expressions.items() if set(names[:1]) & set(e.variables)]
    if not labels:
        return
    if episodes is not None and response.entry is not None:
        # Once follow-up is split at every event, an episode's exit is the current time.
        times = np.unique(episodes.exit[episodes.status > 0])
        passed = np.searchsorted(times, episodes.exit, "right") - np.isin(episodes.exit, times)
        if (passed <= np.searchsorted(times, episodes.entry, "right")).all():
            return
    offsets = set(labels) <= set(formula.offsets)
    advice = "Surv() already gives the person-time: remove the offset." if offsets else TERM_IN_TIME
    yield (
        f"{names[0]!r} is the time of exit, which is the outcome and not a covariate, so "
        f"{joined(labels)} gives a spurious effect. {advice}"
    )


def _removed(formula: Formula, sample: Sample) -> Iterator[str]:
    """R drops the rows that lack a column even when ``-`` takes it out of the model."""
    names = [name for name in dict.fromkeys(formula.removed) if name in sample.data]
    gaps = {name: gap for name in names if (gap := sample.gaps(name)).any()}
    if gaps:
        rows = counted(np.any(list(gaps.values()), axis=0).sum(), "row")
        yield (
            f"The fit keeps {rows} without {listed(gaps)}, which the formula takes out. R would "
            f"drop them: for its result, use data.dropna(subset={list(gaps)!r})."
        )


def _missing_among(formula: Formula, sample: Sample) -> Iterator[str]:
    """R's ``%in%`` is False for a missing value, so R keeps rows that are dropped here."""
    for label, expression in formula.expressions.items():
        gaps = [v for v in expression.variables if f"missing {v}" in sample.account.dropped]
        if gaps and "%in%" in label and "is.na" not in label:
            yield (
                f"Rows without {listed(gaps)} are dropped. R would keep them, as %in% is False for "
                f"a missing value: for its result, write !is.na({gaps[0]}) & before the test."
            )


def _learned_late(design: Design, sample: Sample) -> tuple[list[str], list[str]]:
    """R takes medians and knots before it drops incomplete rows. Returns warnings, and remarks.

    Only a change in who is in which group earns a warning: other knots serve as well as R's.
    """
    regrouped: list[str] = []
    remarks: list[str] = []
    gaps = {why for why in sample.account.dropped if why.startswith("missing ")}
    for label, factor in design.factors.items():
        if isinstance(factor.expression, Margin):  # mgcv drops incomplete rows first
            continue
        names = factor.variables
        learned = any(factor.expression.state.values()) and all(n in sample.data for n in names)
        if not learned or gaps <= {f"missing {name}" for name in names}:
            continue
        note = (
            f"{label} is worked out from the rows used. R would include the incomplete rows: "
            "for its result, write the centre, cuts or knots as numbers."
        )
        if not factor.discrete:
            remarks.append(note)
        elif _regroups(factor, sample):
            regrouped.append(note)
    return regrouped, remarks


def _regroups(factor: Factor, sample: Sample) -> bool:
    """Say whether the rows in use fall into other groups if a factor learns from all rows."""
    every, frame = sample.restored(), sample.frame(factor.variables)
    every.drop_missing(factor.variables)
    other = Factor(copy.copy(factor.expression))
    other.expression.state = {}
    try:
        other.learn(every.frame(factor.variables), every.labels)
        ours, theirs = (pd.factorize(f.attempt(frame).ravel())[0] for f in (factor, other))
        return not np.array_equal(ours, theirs)
    except SurvglmError:  # the rows left out hold values that the term cannot take
        return False


def single_levels(design: Design, timed: Collection[str] = ()) -> list[str]:
    """Point out factors that have one level, unless they are in the ``timed`` columns."""
    notes = []
    for label, factor in design.factors.items():
        if len(factor.levels or []) == 1 and not set(timed).intersection(factor.variables):
            notes.append(
                f"{label} has the single level {listed(factor.levels or [])} in the rows used, "
                "so it has no effect to estimate."
            )
            warn(notes[-1], EstimabilityWarning)
    return notes
