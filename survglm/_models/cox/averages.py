"""Averages and areas of Cox curves, with the baseline's noise that people and times share."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from survglm._base import Floats, Ints, warn
from survglm._curves import Averages, Mixtures, NewPeople
from survglm._models.cox.influence import RowInfluence
from survglm._models.cox.risk_nodes import interpolation
from survglm._models.cox.steps import Steps, StratumDesign
from survglm._models.cox.stratum_sums import ENTRIES, Proportional, Request, StratumSum, Varying
from survglm.errors import InferenceWarning

Designer = Callable[[NewPeople, Floats, float | None], StratumDesign]
Sums = dict[int, StratumSum]
"""One average's parts, by stratum."""
_MOST_NODES = 1500


class Averager:
    """Works out one request. Without ``influence``, the jumps' variances say all that is needed."""

    def __init__(
        self,
        steps: Steps,
        influence: RowInfluence | None,
        people: NewPeople,
        stratum: Ints,
        designer: Designer,
        ask: Request,
    ) -> None:
        self._steps, self._influence, self._people = steps, influence, people
        self._stratum, self._designer, self._ask = stratum, designer, ask
        self._proportional = steps.proportional
        kind = Proportional if self._proportional else Varying
        coefficients = people.fit.estimates.coefficients
        self._strata = {c: kind(steps, coefficients, c, ask) for c in np.unique(stratum).tolist()}
        small = len(people) * len(people.point) <= 4 * ENTRIES
        self._design = designer(people, ask.times, ask.start) if small else None

    def averages(self, mix: Mixtures) -> Averages:
        """Return the averages."""
        if len(mix.group) == len(mix.against) > 100 and (found := self._by_nodes(mix)):
            return found
        shape = len(mix.against), len(self._ask.times)
        value, variance, covariance = np.zeros((3, *shape))
        jacobian = np.zeros((*shape, len(self._people.point)))
        order = np.lexsort((self._stratum, mix.group))
        members = np.split(order, np.bincount(mix.group, minlength=shape[0]).cumsum()[:-1])
        known = self._has_errors(shape[0] * shape[1])
        held, reference = -1, Sums()
        for group in np.argsort(mix.against, kind="stable").tolist():
            if mix.against[group] != held:
                held = mix.against[group]
                reference = self._sums(members[held], mix.weight)
            own = reference if group == held else self._sums(members[group], mix.weight)
            value[group] = sum(part.value for part in own.values())
            jacobian[group] = sum(part.jacobian for part in own.values())
            if known:
                variance[group], covariance[group], shift = self._noise(own, reference)
                jacobian[group] += shift
        return Averages(value, jacobian, variance if known else variance * np.nan, covariance)

    def _has_errors(self, points: int) -> bool:
        if not self._people.slopes:
            return False
        if self._influence is not None and (reason := self._influence.obstacle(points)):
            warn(
                "With weights= or in Fine and Gray's model, these results have no standard errors "
                f"or limits: {reason}. The estimates stand.",
                InferenceWarning,
            )
            return False
        return True

    def _rows(self, some: Ints, code: int) -> tuple[Floats, Floats]:
        if self._design is not None:
            return self._design(some, code)
        few = replace(self._people, rows=self._people.rows.iloc[some])
        return self._designer(few, self._ask.times, self._ask.start)(np.arange(len(some)), code)

    def _blocks(
        self, some: Ints, code: int, weight: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        entries = max(len(self._people.point), 1)
        if self._proportional:
            entries = max(entries, 8)
        else:
            entries *= len(self._strata[code].sets) + len(self._ask.times)
        for run in np.array_split(some, min(len(some), 1 + len(some) * entries // ENTRIES)):
            yield *self._rows(run, code), weight[run]

    def _sums(self, members: Ints, weight: Floats) -> Sums:
        """Add up some people, who are in order of stratum."""
        codes, firsts = np.unique(self._stratum[members], return_index=True)
        return {
            code: self._strata[code].sum(self._blocks(some, code, weight))
            for code, some in zip(codes.tolist(), np.split(members, firsts[1:]), strict=True)
        }

    def _noise(self, own: Sums, reference: Sums) -> tuple[Floats, Floats, Floats]:
        """Return an average's variance, its covariance with another, and any more slopes."""
        size = len(self._ask.times)
        variance, covariance = np.zeros((2, size))
        shift = np.zeros((size, len(self._people.point)))
        if self._influence is None and self._proportional:
            for code, part in own.items():
                stratum, one = self._strata[code], part.response
                other = reference[code].response if code in reference else None
                assert one is not None
                variances = self._steps.variances[stratum.sets]
                variance += stratum.grid.covariance(one, one, variances)
                if other is not None:
                    covariance += stratum.grid.covariance(one, other, variances)
            return variance, covariance, shift
        step = max(1, 4 * ENTRIES // max(self._people.fit.account.rows_used, 1))
        for some in (slice(first, first + step) for first in range(0, size, step)):
            root, shift[some] = self._root(self._added(own, some))
            paired = root if own is reference else self._root(self._added(reference, some))[0]
            variance[some], covariance[some] = (root**2).sum(axis=0), (root * paired).sum(axis=0)
        return variance, covariance, shift

    def _added(self, sums: Sums, some: slice) -> Floats:
        added = np.zeros((len(self._steps.times), len(self._ask.times[some])))
        for code, part in sums.items():
            added[self._strata[code].sets] = part.terms(some)
        return added

    def _root(self, added: Floats) -> tuple[Floats, Floats]:
        """Return independent sources by sums of the noise, and what the sums' slopes gain."""
        if self._influence is not None:
            return self._influence.split(added)
        steps = self._steps
        root = added * (np.sqrt(steps.variances) / steps.jumps)[:, None]
        return root, np.zeros((added.shape[1], len(self._people.point)))

    def _by_nodes(self, mix: Mixtures) -> Averages | None:
        """Interpolate many single people between nodes, if that is less work than each alone."""
        people, size = self._people, len(self._ask.times)
        if not self._proportional or not (self._ask.area or self._influence):
            return None
        gaps = np.empty((len(people), len(people.point)))
        order, nodes, spreads = [], {}, []
        for code, stratum in self._strata.items():
            assert isinstance(stratum, Proportional)
            some = np.flatnonzero(self._stratum == code)
            scores, gaps[mix.group[some]] = stratum.scores(*self._rows(some, code))
            nodes[code], spread = interpolation(scores)
            order.append(mix.group[some])
            spreads.append(spread)
        count = sum(map(len, nodes.values()))
        if count > _MOST_NODES or count * size > 5 * len(people):
            return None
        spread = sparse.csr_array(sparse.block_diag(spreads))[np.argsort(np.concatenate(order))]
        value, own, drift, moments = self._at_nodes(nodes)
        jacobian = (spread @ drift.reshape(count, -1)).reshape(len(people), size, -1)
        jacobian += (spread @ own)[..., None] * gaps[:, None]
        variance, covariance = np.empty((2, len(people), size))
        for time, matrix in enumerate(moments):
            for run in np.array_split(np.arange(len(people)), 1 + len(people) * count // ENTRIES):
                half = spread[run] @ matrix
                variance[run, time] = spread[run].multiply(half).sum(axis=1)
                covariance[run, time] = spread[mix.against[run]].multiply(half).sum(axis=1)
        return Averages(spread @ value, jacobian, np.maximum(variance, 0.0), covariance)

    def _at_nodes(self, nodes: dict[int, Floats]) -> tuple[Floats, Floats, Floats, Floats]:
        """Return `Proportional.each` as nodes by times, and at each time the nodes' covariance."""
        strata = [s for s in self._strata.values() if isinstance(s, Proportional)]
        found = [stratum.each(nodes[code]) for code, stratum in zip(nodes, strata, strict=True)]
        value, own, drift = (
            np.concatenate([part[k].swapaxes(0, 1) for part in found]) for k in range(3)
        )
        count, size = value.shape
        moments = np.full((size, count, count), np.nan)
        ends = np.cumsum([len(points) for points in nodes.values()])
        for time in range(size if self._has_errors(count * size) else 0):
            added = np.zeros((len(self._steps.times), count))
            for stratum, end, (*_, response) in zip(strata, ends, found, strict=True):
                terms = stratum.terms(response, slice(time, time + 1))[:, 0]
                added[stratum.sets, end - terms.shape[1] : end] = terms
            root, shift = self._root(added)
            moments[time], drift[:, time] = root.T @ root, drift[:, time] + shift
        return value, own, drift, moments
