"""A margin whose hazard is constant within intervals, with the formula of ``pwe``."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Ints, Mask
from survglm._messages import listed
from survglm.errors import DataError
from survglm.formula._conditioning import Conditioning
from survglm.formula._design import Design
from survglm.formula._parse import Formula
from survglm.formula._patterns import patterns
from survglm.inference._coefficients import Coefficients
from survglm.inference._linear import along
from survglm.inference._predictor import Predictor
from survglm.likelihood._margin import Curves, Hazards, Margin, People, Pull
from survglm.likelihood._space import Parameter
from survglm.poisson._curves import RateCurves
from survglm.poisson._estimability import terms_along
from survglm.poisson._explain import explain
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._reading import formula_cautions
from survglm.poisson._route import add_by_group
from survglm.poisson._solver import log_likelihood, solve
from survglm.poisson._source import Where
from survglm.timeline._episodes import Episodes
from survglm.timeline._followup import FollowUp
from survglm.timeline._occupancy import Occupancy


class PiecewiseMargin(Margin):
    """As in ``pwe``, a small table in time is multiplied by a risk score for each person.

    The Poisson fit gives the starting values, and finds the aliased and infinite coefficients.
    """

    label = "piecewise"
    proportional = True

    def __init__(self, formula: Formula, follow: FollowUp, people: People, timed: Mask) -> None:
        super().__init__(follow, people)
        self.source = source = PeopleSource(formula, follow)
        self.design = design = Design(
            formula.engine, formula.terms, formula.offsets, source.factors
        )
        self.remarks = formula_cautions(source, design)
        self.parameters = [Parameter(name) for name in design.names]
        solution = solve(source, design, 100)
        self.notes = explain(solution.structure, solution.coefficients)
        if solution.structure.unbounded:
            raise DataError(self.notes[-1])
        self.structure = solution.coefficients
        self.held = np.setdiff1d(np.arange(len(design.names)), solution.structure.free)
        information = log_likelihood(solution.structure)(solution.maximum.point)[2]
        self._metric = information / source.events().sum()
        self._time = source.dimensions, source.axes, follow.calendar, follow.origins
        self._lay_out(timed, solution.structure.route.conditioning)

    def _lay_out(self, timed: Mask, conditioning: Conditioning) -> None:
        """Place each row's stretch, and each late entrant's time before entry, on the grid."""
        follow, source, design = self.follow, self.source, self.design
        rows, axis = follow.episodes, follow.axis
        size = len(rows)
        late = np.flatnonzero(self.people.is_first & (rows.entry > 0))
        self._truncated = bool(len(late))
        origin = np.append(rows.row, late)
        pieces = Episodes(
            np.arange(len(origin)),
            np.append(np.where(self.people.is_first, 0.0, rows.entry), np.zeros(len(late))),
            np.append(rows.exit, rows.entry[late]),
            np.append(timed, np.zeros(len(late))).astype(np.int8),
        )
        for scale, at_zero in follow.scales:
            pieces = pieces.cut(scale, at_zero[origin])
        self._row = origin[pieces.row]
        self._slot = self._row + size * (pieces.row >= size)
        self._events = np.flatnonzero(pieces.status)

        infinite = terms_along(design, self.structure.recession)
        terms = [t for t in design.terms if not t or t in infinite or source.scales_of(t)]
        timed_offsets = [label for label in design.offsets if source.scales_of([label])]
        made_from = conditioning.labels(design.columns(terms))
        labels = [
            *dict.fromkeys([*(f for term in terms for f in term), *made_from]),
            *timed_offsets,
        ]
        keys = [key[self._row] for key in source.pattern_keys(labels)]
        groups = patterns([*keys, *pieces.codes.values()], len(pieces))
        self._inner = design.columns(terms)
        self._outer = np.setdiff1d(np.arange(len(design.names)), self._inner)
        design.require_room(groups.size * len(axis), len(self._inner))
        self._occupancy = occupancy = Occupancy.of(pieces, axis, groups.codes, groups.size)

        reached = occupancy.exposure() > 0
        reached[occupancy.last[self._events]] = True
        used = np.flatnonzero(reached)
        group, interval = np.divmod(used, len(axis))
        examples = groups.examples[group]
        codes = {name: code[examples] for name, code in pieces.codes.items()}
        where = Where(self._row[examples], {**codes, axis.name: interval})
        self._require_observed(where, source.unobserved(where))
        if self._truncated and len(self.structure.aliased):
            free = along(source.conditioned(conditioning, where), self.structure.ridge).any(axis=1)
            self._require_observed(where, np.asarray(free))
        self._cells = np.zeros((occupancy.size, len(self._inner)))
        self._cells[used] = source.conditioned(conditioning, where, self._inner)
        empty = along(self._cells[used], self.structure.recession[self._inner]).any(axis=1)
        self._cell_offset = np.full(occupancy.size, -np.inf)
        self._cell_offset[used] = np.where(empty, -np.inf, source.offset(where, timed_offsets))
        where = Where(self._row, pieces.codes)
        self._matrix = source.conditioned(conditioning, where, self._outer)
        self._offset = source.offset(where, [f for f in design.offsets if f not in timed_offsets])

    def _require_observed(self, where: Where, unknown: Mask) -> None:
        if unknown.any():
            labels = self.follow.axis.frame["interval"].iloc[where.codes["interval"][unknown]]
            raise DataError(
                "To allow for late entry this model needs the hazard from time 0, but some cells "
                f"in {listed(labels.unique())} have no follow-up. Remove the earliest cuts, or "
                "the interactions with time, so that every rate rests on some data."
            )

    def _by_row(self, theta: Floats) -> Hazards:
        occupancy, events, size = self._occupancy, self._events, len(self.follow.episodes)
        theta = self.structure.for_solver(theta)
        logs = self._cells @ theta[self._inner] + self._cell_offset
        score = self._matrix @ theta[self._outer] + self._offset
        rates, risk = np.exp(logs), np.exp(score)
        cumulative = risk * occupancy.integrals(rates)
        sums = np.bincount(self._slot, cumulative, 2 * size)
        event_cells = occupancy.last[events]
        log_hazard = np.zeros(size)
        log_hazard[self._row[events]] = logs[event_cells] + score[events]

        def back(pull: Pull, by_row: bool) -> Floats:
            both = pull.total if pull.before is None else np.append(pull.total, pull.before)
            weight, on_events = both[self._slot], pull.log_hazard[self._row[events]]
            by_score = weight * cumulative
            by_score[events] += on_events
            if not by_row:
                by_cell = rates * occupancy.exposure(weight * risk)
                by_cell += np.bincount(event_cells, on_events, occupancy.size)
                gradient = np.empty(len(theta))
                gradient[self._inner] = by_cell @ self._cells
                gradient[self._outer] = by_score @ self._matrix
                return self.structure.slopes_for_user(gradient)
            inner = occupancy.integrals(self._cells * rates[:, None]) * (weight * risk)[:, None]
            inner[events] += self._cells[event_cells] * on_events[:, None]
            scores = np.zeros((size, len(theta)))
            add_by_group(scores, self._row, self._inner, inner)
            add_by_group(scores, self._row, self._outer, self._matrix * by_score[:, None])
            return self.structure.slopes_for_user(scores)

        return Hazards(sums[:size], sums[size:] if self._truncated else None, log_hazard, back)

    def starts(self, spread: float = 1.0) -> Floats:
        point, transform = self.structure.point, self.structure.transform
        return point.copy() if transform is None else transform @ point

    def metric(self) -> Floats:
        return self._metric

    def predictor(self, coefficients: Coefficients) -> Predictor:
        return Predictor(self.design, coefficients, self._time[0])

    def _rate_curves(self, coefficients: Coefficients) -> RateCurves:
        return RateCurves(self.predictor(coefficients), *self._time[1:])

    def probe(self, rows: Ints) -> tuple[Floats, Floats]:
        where = self.source.at_exit(rows)
        known = ~self.source.unobserved(where)
        matrix, offset = np.zeros((len(rows), len(self.design.names))), np.zeros(len(rows))
        where = where.take(np.flatnonzero(known))
        matrix[known], offset[known] = (
            self.source.matrix(self.design, where),
            self.source.offset(where),
        )
        return matrix, offset

    def further_columns(self, available: Sequence[str]) -> list[str]:
        return self._rate_curves(self.structure).scale_columns(available)

    def curves(
        self,
        theta: Floats,
        coefficients: Coefficients,
        people: pd.DataFrame,
        offsets: Sequence[str],
        times: Floats,
        cumulative: bool,
    ) -> Curves:
        curves = self._rate_curves(coefficients)
        which = "cumulative_hazard" if cumulative else "hazard"
        paths = curves.paths(people)
        with np.errstate(all="ignore"):
            value, gradient = curves.with_gradient(paths, times, 0.0, which, list(offsets))
        return Curves(value[:, 0], coefficients.slopes_for_user(np.nan_to_num(gradient[:, 0])))
