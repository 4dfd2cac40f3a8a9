"""The Poisson likelihood with random effects of many groups, which have no columns."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from survglm._base import Floats, Ints
from survglm._fitting import (
    ApartEffects,
    Derivatives,
    FitOptions,
    GroupEffects,
    Information,
    Maximum,
    Solution,
    given_sp,
    maximise_grouped,
)
from survglm._followup import Clusters
from survglm._formula import Design, Smooth, all_smooths
from survglm._poisson.chunked import ChunkedTable
from survglm._poisson.intervals import CellIndex, IntervalTable
from survglm._poisson.likelihood import PoissonLikelihood
from survglm._poisson.sums import CellSums, Moments
from survglm.errors import ArgumentError

Spans = Mapping[str, range]
_SETTLED = 1e-14


class _Sums(NamedTuple):
    """The moments; by effect, the sums of mu and mu z; and by pair of effects, that of mu."""

    moments: Moments
    totals: Floats
    cross: Floats
    pairs: sparse.csr_array


class GroupedLikelihood(PoissonLikelihood):
    """The groups' effects enter the sums as an offset, and their information is summed by group.

    In a solution it is a profile: the effects are maximised out, at the variances that were fitted.
    """

    _effects: ApartEffects
    _precision: Floats
    _centre: Floats
    _bias: dict[str, Floats]

    @cached_property
    def spans(self) -> dict[str, range]:
        """Each grouping's place among the effects. The largest comes last."""
        sizes = {label: len(self.design.factors[label].levels or ()) for label in self.design.apart}
        spans, start = {}, 0
        for label in sorted(sizes, key=sizes.__getitem__):
            spans[label] = range(start, start := start + sizes[label])
        return spans

    @cached_property
    def _events(self) -> Floats:
        return np.sum(self.structure.sums.gather(partial(_events, self.spans)), axis=0)

    def _joint(self, leading: Floats, last: Floats) -> tuple[float, Floats, Information]:
        """Differentiate by the coefficients and the smaller groupings' effects, then the rest."""
        structure, size = self.structure, len(self.design.names)
        theta, effects = leading[:size], np.append(leading[size:], last)
        parts = structure.sums.gather(partial(_expected, self.spans, theta, effects))
        total, first, second = map(sum, zip(*(part.moments for part in parts), strict=True))
        totals = np.sum([part.totals for part in parts], axis=0)
        cross = np.sum([part.cross for part in parts], axis=0)
        pairs = sum((part.pairs for part in parts[1:]), start=parts[0].pairs)
        llf = structure.event_sum @ theta + self._events @ effects + self._offsets - total
        score = np.append(structure.event_sum - first, self._events - totals)
        few = len(leading) - size
        below = np.hstack([cross, pairs.toarray()])
        among = below[:few, size:] + below[:few, size:].T + np.diag(totals[:few])
        dense = np.block([[second, cross[:few].T], [cross[:few], among]])
        return float(llf), score, Information(dense, below[few:], totals[few:])

    def penalised(self, start: Floats, options: FitOptions) -> Solution:
        size, free = len(start), self.structure.free
        every = all_smooths(self.design)
        names = {s.variables[0]: s.label for s in every if s.random}
        *smaller, (label, largest) = self.spans.items()
        searched, terms = list(self.design.smooths), {smooth.label: smooth for smooth in every}
        for f, span in smaller:  # the search takes the smaller groupings as further coefficients
            searched.append(replace(terms[f], columns=range(size + span.start, size + span.stop)))
        maximum, smoothing, last = maximise_grouped(
            self._joint,
            searched,
            np.append(start, np.zeros(largest.start)),
            np.append(free, size + np.arange(largest.start)),
            by_label(every, options),
            names[label],
            len(largest),
            concave=self.concave,
        )
        maximum, effects = _set_apart(maximum, last, free, size, self.spans)
        fitted = copy.copy(self)
        fitted._effects, fitted._centre = effects, maximum.point
        fitted._precision = np.repeat(
            [smoothing[names[f]].sp[0] for f in self.spans], [len(s) for s in self.spans.values()]
        )
        fitted.structure = self.structure._replace(sums=fitted._shifted(self.structure.sums))
        smooths = [smoothing[smooth.label] for smooth in every]
        smooths = [replace(s, columns=s.columns[s.columns < size]) for s in smooths]
        bias = np.sqrt(fitted._precision)[:, None] * (effects.slopes @ maximum.root)
        fitted._bias = {f: np.asarray(np.linalg.qr(bias[s], "r")) for f, s in self.spans.items()}
        smoothing = replace(smoothing, smooths=smooths, apart=effects)
        return fitted.solution(maximum, smoothing)

    def _shifted(self, sums: CellSums) -> CellSums:
        if isinstance(sums.table, ChunkedTable):
            return sums
        return sums.shifted(
            _by_row(self.spans, _codes(self.spans, sums.table), self._effects.values)
        )

    def _by_row(self) -> CellSums:
        return self._shifted(super()._by_row())

    def derivatives(self, theta: Floats) -> Derivatives:
        """Leave out the effects' penalty at the fit, as its log-likelihood does."""
        known, precision, size = self._effects, self._precision, len(theta)
        few = known.shared.shape[1]
        effects, best = known.values, -np.inf
        step = known.slopes @ (theta - self._centre)
        for _ in range(100):
            trial = effects + step
            llf, score, whole = self._joint(np.append(theta, trial[:few]), trial[few:])
            llf -= precision @ (trial**2 - known.values**2) / 2
            own = Information(whole.dense[size:, size:], whole.cross[:, size:], whole.groups)
            if not np.isfinite(llf) or (inverse := own.inverse(precision)) is None:
                if best == -np.inf:
                    break
                step = step / 2
                continue
            if llf < best - 1e-11 * (1 + abs(best)):
                step = step / 2
                continue
            effects, best, rest = trial, llf, score[size:] - precision * trial
            if (step := inverse.times(rest)) @ rest < _SETTLED:
                cross = np.vstack([whole.dense[size:, :size], whole.cross[:, :size]])
                information = whole.dense[:size, :size] - cross.T @ inverse.times(cross)
                return float(llf), score[:size] - cross.T @ step, information
        return -np.inf, np.full(size, np.nan), np.full((size, size), np.nan)

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        """A cluster also moves the coefficients through the groups that it shares with others."""
        sums = self._by_row_in_memory()
        scores = sums.group_scores(theta, clusters.codes, clusters.size)
        residuals = sums.table.events() - self.row_expected(theta).sum(axis=1)
        for label, codes in self._spread(clusters).items():
            span = self.spans[label]
            shape = clusters.size, len(span)
            shared = sparse.csr_array((residuals, (clusters.codes, codes)), shape)
            scores += shared @ self._effects.slopes[span.start : span.stop]
        return scores

    def prior_scores(self, clusters: Clusters) -> list[Floats]:
        return [self._bias[label] for label in self._spread(clusters)]

    def _by_row_in_memory(self) -> CellSums:
        if isinstance(self.table, ChunkedTable):
            raise ArgumentError(
                "With a random effect of so many groups, robust errors need the data in memory. "
                "Pass a data frame."
            )
        return self._by_row()

    def _spread(self, clusters: Clusters) -> dict[str, Ints]:
        """Return each row's group, for the groupings that do not lie within the clusters."""
        spread = {}
        for label, codes in _codes(self.spans, self.table).items():
            home = np.zeros(len(self.spans[label]), dtype=np.intp)
            home[codes] = clusters.codes
            if (home[codes] != clusters.codes).any():
                spread[label] = codes
        return spread


def by_label(smooths: Sequence[Smooth], options: FitOptions) -> FitOptions:
    """Name each smoothing parameter given, since ``sp=`` follows the order of the formula."""
    held = zip(smooths, given_sp(smooths, options), strict=True)
    sp = {s.label: tuple(None if np.isnan(v) else v for v in own) for s, own in held}
    return replace(options, sp=None, carried_sp=sp)


def likelihood_of(
    table: IntervalTable, design: Design, notes: Sequence[str] = ()
) -> PoissonLikelihood:
    """Return the likelihood that a design needs."""
    return (GroupedLikelihood if design.apart else PoissonLikelihood)(table, design, notes)


def _set_apart(
    maximum: Maximum, last: GroupEffects, free: Ints, size: int, spans: Spans
) -> tuple[Maximum, ApartEffects]:
    """Split a maximum into that of the first ``size`` coefficients, and the effects."""
    few, rank = len(maximum.point) - size, len(free)
    turn, triangle = np.linalg.qr(maximum.root[free].T, mode="complete")
    roots = np.vstack([maximum.root[size:], last.root]) @ turn
    slopes = np.zeros((len(roots), size))
    slopes[:, free] = linalg.solve_triangular(triangle[:rank], roots[:, :rank].T).T
    own = np.maximum(last.variances - np.sum(last.root**2, axis=1), 0.0)
    effects = ApartEffects(
        dict(spans),
        np.append(maximum.point[size:], last.values),
        slopes,
        roots[:, rank:],
        np.append(np.zeros(few), own),
    )
    maximum = maximum._replace(
        point=maximum.point[:size],
        root=maximum.root[:size] @ turn[:, :rank],
        flat=maximum.flat[:size],
        on_limit=maximum.on_limit[:size],
    )
    return maximum, effects


def _codes(spans: Spans, table: IntervalTable) -> dict[str, Ints]:
    values = table.values(spans, CellIndex(np.arange(len(table.sample)), {}))
    return {label: values[label].astype(np.intp) for label in spans}


def _by_row(spans: Spans, codes: Mapping[str, Ints], effects: Floats) -> Floats:
    return np.sum([effects[span.start + codes[label]] for label, span in spans.items()], axis=0)


def _events(spans: Spans, sums: CellSums) -> Floats:
    events, codes = sums.table.events(), _codes(spans, sums.table)
    return np.concatenate([np.bincount(codes[f], events, len(span)) for f, span in spans.items()])


def _expected(spans: Spans, theta: Floats, effects: Floats, sums: CellSums) -> _Sums:
    codes = _codes(spans, sums.table)
    sums = sums.shifted(_by_row(spans, codes, effects))
    *smaller, largest = spans
    pairs = sparse.csr_array((len(effects), spans[largest].start))
    with np.errstate(all="ignore"):
        groups = [sums.group_expected(theta, codes[f], len(span)) for f, span in spans.items()]
        if smaller:
            by_row = np.zeros(len(sums.table.sample))
            for place, expected in sums.expected_at(theta):
                np.add.at(by_row, place.row, expected)
            for first, second in itertools.combinations(spans, 2):
                places = spans[second].start + codes[second], spans[first].start + codes[first]
                pairs += sparse.csr_array((by_row, places), pairs.shape)
        totals, cross = map(np.concatenate, zip(*groups, strict=True))
        return _Sums(sums.expected(theta), totals, cross, pairs)
