"""Residuals of every kind, from what a `RowFit` gives."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Floats, Ints, bad_rows, flag, inverted, one_of
from survglm._curves import RowFit
from survglm._fitting import summed
from survglm.errors import ArgumentError, DataError, SurvglmError

_COUNTS = ("martingale", "deviance", "cox-snell")
_SCORES = ("score", "dfbeta", "dfbetas")
_EVENTS = ("schoenfeld", "scaled-schoenfeld")
_SPELLINGS = {"scaledsch": "scaled-schoenfeld", "coxsnell": "cox-snell"}


class _Groups(NamedTuple):
    """Each row's group, and the labels of the groups. Without codes, each row is its own."""

    codes: Ints | None
    labels: pd.Index

    def total(self, by_row: Floats) -> Floats:
        if not by_row.size:
            return np.zeros((len(self.labels), 0))
        return summed(by_row, self.codes, len(self.labels))


def residuals(
    rows: RowFit, kind: object, collapse: object, weighted: bool | None
) -> pd.Series | pd.DataFrame:
    """Return one kind of residual. As in R, only the dfbetas are weighted unless asked."""
    if isinstance(kind, str):
        kind = _SPELLINGS.get(kind, kind.lower().replace("_", "-"))
    kind = one_of("kind", kind, (*_COUNTS, *_SCORES, *_EVENTS))
    weighted = kind.startswith("dfbeta") if weighted is None else flag("weighted", weighted)
    groups = _read_groups(rows, collapse)
    if kind in _EVENTS:
        if groups.codes is not None:
            raise ArgumentError("Schoenfeld residuals belong to events, so they do not collapse.")
        return _by_event(rows, kind, weighted)
    return (_from_counts if kind in _COUNTS else _from_scores)(rows, kind, groups, weighted)


def _read_groups(rows: RowFit, collapse: object) -> _Groups:
    sample = rows.sample
    if collapse is None or collapse is False:
        return _Groups(None, sample.labels)
    if collapse is True:
        collapse = rows.follow.options.id or rows.fit.options.groups
    if isinstance(collapse, str):
        column = sample.raw(collapse, "collapse column")
    elif isinstance(collapse, pd.Series) and collapse.index.equals(sample.data.index):
        column = collapse.iloc[sample.positions]
    else:
        raise ArgumentError('collapse must name a column of the data, as in collapse="id".')
    codes, labels = pd.factorize(column, sort=True)
    if (codes < 0).any():
        shown = bad_rows(codes < 0, sample.labels)
        raise DataError(f"The collapse column {column.name!r} has missing values: {shown}.")
    return _Groups(codes, pd.Index(labels, name=column.name))


def _from_counts(
    rows: RowFit, kind: str, groups: _Groups, weighted: bool
) -> pd.Series | pd.DataFrame:
    counts, weights = (rows.observed(), rows.expected()), rows.fit.observations.weights
    if weighted and weights is not None:
        counts = (counts[0].T * weights).T, (counts[1].T * weights).T
    probands = getattr(rows.fit.observations, "probands", None)
    if probands is not None:  # their outcomes are taken as given, so they have no residual
        counts = np.where(probands, 0.0, counts[0].T).T, np.where(probands, 0.0, counts[1].T).T
    observed, expected = map(groups.total, counts)
    if probands is not None:
        expected[groups.total(1.0 * ~probands) == 0] = np.nan
    values = expected if kind == "cox-snell" else observed - expected
    if kind == "deviance":
        values = np.sign(values) * np.sqrt(np.maximum(2 * special.kl_div(observed, expected), 0.0))
    if values.ndim == 1:
        return pd.Series(values, groups.labels, name=kind)
    timeline = rows.fit.timeline
    name = "cause" if timeline.states is None else "transition"
    return pd.DataFrame(values, groups.labels, pd.Index(timeline.causes, name=name))


def _from_scores(rows: RowFit, kind: str, groups: _Groups, weighted: bool) -> pd.DataFrame:
    _require_whole_units(rows, groups)
    scores = rows.scores() * (rows.score_weights()[:, None] if weighted else 1.0)
    scores = groups.total(scores)
    if kind == "score":
        return _by_parameter(rows, _slopes(rows, scores), groups.labels)
    changes = _newton_steps(rows, scores)
    if kind == "dfbetas":
        errors = np.linalg.norm(
            rows.solution.objective.for_user(rows.solution.maximum.root), axis=1
        )
        changes /= np.where(errors > 0, errors, np.nan)
    return _by_parameter(rows, changes, groups.labels, estimated=True)


def _require_whole_units(rows: RowFit, groups: _Groups) -> None:
    """Refuse to share out a score that belongs to a whole person, pair or family."""
    units = rows.units()
    codes = np.arange(len(units)) if groups.codes is None else groups.codes
    of_unit = np.zeros(units.max() + 1, dtype=np.intp)
    of_unit[units] = codes
    if (of_unit[units] != codes).any():
        noun, column = rows.unit_names()
        raise SurvglmError(
            f"In this model a score belongs to each of the {noun} as a whole, and not to their "
            f'rows. Ask for it with collapse="{column}".'
        )


def _by_event(rows: RowFit, kind: str, weighted: bool) -> pd.DataFrame:
    events, values = rows.schoenfeld()
    follow, estimates = rows.follow, rows.fit.estimates
    order = np.lexsort((events, follow.episodes.exit[events]))
    events, values = events[order], values[order]
    if weighted and follow.weights is not None:
        values = values * follow.weights[events, None]
    times = pd.Index(rows.fit.timeline.shown(follow.episodes.exit[events]), name="time")
    if kind == "schoenfeld":
        return _by_parameter(rows, _slopes(rows, values), times)
    # Grambsch and Therneau (1994): each event's estimate of the coefficient at its time.
    count = len(events) if follow.repeats is None else follow.repeats[events].sum()
    values = estimates.point + count * _newton_steps(rows, values)
    return _by_parameter(rows, values, times, estimated=True)


def _slopes(rows: RowFit, scores: Floats) -> Floats:
    """Express scores in the user's terms."""
    transform = rows.solution.objective.transform
    return scores if transform is None else scores @ inverted(transform)


def _newton_steps(rows: RowFit, scores: Floats) -> Floats:
    """Multiply scores by the inverse information, which is never the robust covariance."""
    root = rows.solution.maximum.root
    return scores @ root @ rows.solution.objective.for_user(root).T


def _by_parameter(
    rows: RowFit, values: Floats, index: pd.Index, estimated: bool = False
) -> pd.DataFrame:
    """Blank the parameters without a finite value, and if ``estimated`` those without an error."""
    estimates = rows.fit.estimates
    known = np.isfinite(estimates.errors[: len(estimates.point)] if estimated else estimates.params)
    return pd.DataFrame(np.where(known, values, np.nan), index, estimates.coefficients.names)
