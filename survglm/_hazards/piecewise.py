"""A hazard that is constant within intervals, with the formula of ``pwe``."""

import copy
from typing import Self

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, along, listed, patterns
from survglm._fitting import FitOptions, Parameter, summed
from survglm._followup import Episodes, FollowUp, Occupancy
from survglm._formula import Design, Formula
from survglm._hazards.hazard_model import HazardModel, Hazards, HazardScore, People
from survglm._poisson import (
    CellIndex,
    ImpliedTable,
    PoissonLikelihood,
    formula_cautions,
    terms_along,
)
from survglm.errors import DataError


class PiecewiseHazard(HazardModel):
    """As in ``pwe``, a small table in time is multiplied by a risk score for each person.

    The Poisson fit gives the starting values, and finds the aliased and infinite coefficients.
    """

    label = "piecewise"
    proportional = True

    def __init__(self, formula: Formula, follow: FollowUp, people: People, timed: Mask) -> None:
        super().__init__(formula, follow, people)
        self.table = table = ImpliedTable(formula, follow)
        self.design = design = Design(formula.engine, formula.terms, formula.offsets, table.factors)
        self.remarks = formula_cautions(table, design)
        self.parameters = [Parameter(name) for name in design.names]
        known = follow.relatives()
        known = known.shared_out() if len(known.untimed) else known
        guess = table if known is follow else table.on(known)
        likelihood = PoissonLikelihood(guess, design)
        structure, solution = likelihood.structure, likelihood.maximise(FitOptions())
        self.structure, self.notes = solution.coefficients, solution.warnings
        if structure.unbounded:
            raise DataError(self.notes[-1])
        self.held = np.flatnonzero(~solution.free)
        information = likelihood.information(solution.maximum.point)
        self._metric = information / guess.events().sum()
        self.dimensions = table.dimensions
        self._timed, self._conditioning = timed, structure.sums.conditioning
        self.lay_out()

    def lay_out(self) -> None:
        """Place each row's stretch, and each late entrant's time before entry, on the grid."""
        follow, table, design = self.follow, self.table, self.design
        rows, axis = follow.episodes, follow.axis
        timed, conditioning = self._timed, self._conditioning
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
        # Row i has the pieces _by_owner[_ends[i] : _ends[i + 1]].
        self._by_owner = np.argsort(self._row, kind="stable")
        self._ends = np.append(0, np.cumsum(np.bincount(self._row, minlength=size)))

        infinite = terms_along(design, self.structure.recession)
        terms = [t for t in design.terms if not t or t in infinite or table.scales_of(t)]
        timed_offsets = [label for label in design.offsets if table.scales_of([label])]
        made_from = conditioning.labels(design.columns(terms))
        labels = [
            *dict.fromkeys([*(f for term in terms for f in term), *made_from]),
            *timed_offsets,
        ]
        keys = [key[self._row] for key in table.pattern_keys(labels)]
        if follow.probands is not None:
            keys.append(follow.probands[self._row].astype(np.intp))
        groups = patterns([*keys, *pieces.codes.values()], len(pieces))
        self._inner = design.columns(terms)
        self._outer = np.setdiff1d(np.arange(len(design.names)), self._inner)
        design.require_room(groups.size * len(axis), len(self._inner))
        self._pieces, self._group = pieces, groups.codes
        self._occupancy = occupancy = Occupancy.of(pieces, axis, groups.codes, groups.size)

        reached = occupancy.exposure() > 0
        reached[occupancy.last[self._events]] = True
        used = np.flatnonzero(reached)
        group, interval = np.divmod(used, len(axis))
        examples = groups.examples[group]
        codes = {name: code[examples] for name, code in pieces.codes.items()}
        index = CellIndex(self._row[examples], {**codes, axis.name: interval})
        self._require_observed(index, table.unobserved(index))
        if self._truncated and len(self.structure.aliased):
            free = along(table.conditioned(conditioning, index), self.structure.ridge).any(axis=1)
            if follow.probands is not None:  # for them, what is aliased counts as 0
                free &= ~follow.probands[index.row]
            self._require_observed(index, np.asarray(free))
        if follow.probands is not None:
            self._require_proband_rates(index)
        self._cells = np.zeros((occupancy.size, len(self._inner)))
        self._cells[used] = table.conditioned(conditioning, index, self._inner)
        empty = along(self._cells[used], self.structure.recession[self._inner]).any(axis=1)
        self._cell_offset = np.full(occupancy.size, -np.inf)
        self._cell_offset[used] = np.where(empty, -np.inf, table.offset(index, timed_offsets))
        index = CellIndex(self._row, pieces.codes)
        self._matrix = table.conditioned(conditioning, index, self._outer)
        self._offset = table.offset(index, [f for f in design.offsets if f not in timed_offsets])

    def _require_proband_rates(self, index: CellIndex) -> None:
        """An aliased contrast can count as 0 for probands, but a log rate of 0 is a rate of 1."""
        aliased, names = self.structure.aliased, np.array(self.design.names)
        if (rates := self.design.constant[aliased] != 0).any():
            cells = self.table.conditioned(self._conditioning, index)
            if (needed := along(cells, self.structure.ridge[:, rates]).any(axis=0)).any():
                raise DataError(
                    f"Only probands have follow-up in {listed(names[aliased[rates][needed]])}, so "
                    "that rate is not estimable, and yet their families' likelihoods need it. "
                    "Merge the interval or level with another."
                )

    def _require_observed(self, index: CellIndex, unknown: Mask) -> None:
        if unknown.any():
            labels = self.follow.axis.frame["interval"].iloc[index.codes["interval"][unknown]]
            whose = "" if self.follow.probands is None else " of relatives"
            raise DataError(
                "To allow for late entry this model needs the hazard from time 0, but some cells "
                f"in {listed(labels.unique())} have no follow-up{whose}. Remove the earliest cuts, "
                "or the interactions with time, so that every rate rests on some data."
            )

    def on(self, rows: Ints | slice) -> Self:
        """The view keeps only the groups of cells that its rows are in."""
        part, axis = copy.copy(self), self.follow.axis
        part.follow = copy.copy(self.follow)
        part.follow.episodes = self.follow.episodes[rows]
        first, counts = self._ends[:-1][rows], self._ends[1:][rows] - self._ends[:-1][rows]
        part._row = row = np.repeat(np.arange(len(counts)), counts)
        some = self._by_owner[np.arange(len(row)) + (first - np.cumsum(counts) + counts)[row]]
        part._slot = row + len(counts) * (self._slot[some] >= len(self.follow.episodes))
        pieces, (group, present) = self._pieces[some], pd.factorize(self._group[some])
        part._events = np.flatnonzero(pieces.status)
        part._occupancy = Occupancy.of(pieces, axis, group, len(present))
        cells = (present[:, None] * len(axis) + np.arange(len(axis))).ravel()
        part._cells, part._cell_offset = self._cells[cells], self._cell_offset[cells]
        part._matrix = self._matrix[some]
        part._offset = self._offset[some] if np.ndim(self._offset) else self._offset
        return part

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

        def back(by: HazardScore, by_row: bool) -> Floats:
            both = by.total if by.before is None else np.append(by.total, by.before)
            weight, on_events = both[self._slot], by.log_hazard[self._row[events]]
            by_score = weight * cumulative
            by_score[events] += on_events
            if not by_row:
                by_cell = rates * occupancy.exposure(weight * risk)
                by_cell += np.bincount(event_cells, on_events, occupancy.size)
                gradient = np.empty(len(theta))
                gradient[self._inner] = by_cell @ self._cells
                gradient[self._outer] = by_score @ self._matrix
                return self.structure.slopes_for_user(gradient)
            cells = np.zeros((occupancy.size, len(theta)))
            cells[:, self._inner] = self._cells
            scores = occupancy.integrals(cells * rates[:, None])
            scores *= (weight * risk)[:, None]
            scores[events] += cells.take(event_cells, axis=0) * on_events[:, None]
            for j, column in zip(self._outer, self._matrix.T, strict=True):
                scores[:, j] = column * by_score
            whole = len(scores) == size  # each row is one piece
            return self.structure.slopes_for_user(
                summed(scores, None if whole else self._row, size)
            )

        return Hazards(sums[:size], sums[size:] if self._truncated else None, log_hazard, back)

    def starts(self, spread: float = 1.0) -> Floats:
        point, transform = self.structure.point, self.structure.transform
        return point.copy() if transform is None else transform @ point

    def metric(self) -> Floats:
        return self._metric
