"""Replace columns that are far from 0, or nearly collinear, by better ones with the same span."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from survglm._base import Floats, Ints
from survglm._formula.design import Design, Part
from survglm._formula.term import Values

_DISTANT = 0.05
"""A column is changed if that leaves less than this share of its size."""
_ALIASED = 1e-7
"""R's tolerance, for columns from different variables, which may have been rounded."""
_ROUNDING = 1e-14
_PROBE, _CHUNK = 2000, 1 << 13

Cell = frozenset[Part]
"""The part of a column that comes from factors and indicators: ``g[b]`` in ``g[b]:year``."""


@dataclass(frozen=True, eq=False)
class Conditioning:
    """The columns that a solver works on: the user's, times ``transform``.

    Within its cell, a column loses its mean and its regression on earlier columns. So each
    new column adds to the earlier ones just what the user's does, and the same ones are aliased.
    Any such change is exact; the rows that it is learned from decide only how much it helps.

    Attributes
    ----------
    centres : by column, the multiple of its cell that is subtracted.
    mixes : by column, the earlier centred columns that are then subtracted, and their weights.
    transform : takes the solver's coefficients to the user's. None if they are the same.
    """

    design: Design
    centres: dict[int, float] = field(default_factory=dict)
    mixes: dict[int, tuple[Ints, Floats]] = field(default_factory=dict)
    transform: Floats | None = None

    @classmethod
    def learn(
        cls, design: Design, values: Values, rows: int, timed: Collection[str] = ()
    ) -> "Conditioning":
        """Learn from the factors' values on a few rows. The ``timed`` factors vary with time."""
        families: dict[Cell, list[int]] = defaultdict(list)
        # A penalty belongs to the columns as they are, and those of smooths come last.
        fixed = design.smooths[0].columns.start if design.smooths else None
        for j, parts in enumerate(design.parts[:fixed]):
            if len(cell := _cell(design, j)) < len(parts):
                families[cell].append(j)
        found, anchors = cls(design), _Anchors(design)
        for cell, columns in families.items():
            level = _product(design, cell, values, rows)
            if level.any():
                probe = design.matrix(values, rows, np.array(columns))[level != 0]
                probe = np.asfortranarray(probe)  # all that follows works down the columns
                found._learn_family(columns, probe, level[level != 0], anchors, timed)
        if not found.centres and not found.mixes:
            return found
        transform = np.eye(len(design.names))
        for j, centre in found.centres.items():
            transform[:, j] -= centre * anchors.of(j)
        for j in sorted(found.mixes, reverse=True):
            earlier, weights = found.mixes[j]
            transform[:, j] -= transform[:, earlier] @ weights
        same = np.count_nonzero(transform) == len(transform)
        return cls(design, found.centres, found.mixes, None if same else transform)

    @classmethod
    def of(
        cls, design: Design, values: Values, rows: int, timed: Collection[str] = ()
    ) -> "Conditioning":
        """Learn from a spread of the rows."""
        step = max(1, rows // _PROBE)
        probe = {label: values[label][::step] for label in design.factors}
        return cls.learn(design, probe, len(range(0, rows, step)), timed)

    def _learn_family(
        self,
        columns: list[int],
        probe: Floats,
        level: Floats,
        anchors: "_Anchors",
        timed: Collection[str],
    ) -> None:
        """Learn the changes to the numeric columns of one cell."""
        design, sizes = self.design, np.linalg.norm(probe, axis=0)
        ratios = probe / level[:, None]
        constant = (ratios == ratios[0]).all(axis=0)
        means = np.where(constant, ratios[0], level @ probe / (level @ level))
        centred = probe - level[:, None] * means
        spreads = np.linalg.norm(centred, axis=0)
        mixing = _nearly_collinear(centred)
        for k in np.flatnonzero((spreads < _DISTANT * sizes) | mixing).tolist():
            if np.isfinite(anchors.of(columns[k])).all():
                self.centres[columns[k]], probe[:, k] = float(means[k]), centred[:, k]
        if not mixing:
            return
        labels = [{part.factor for part in design.parts[j]} for j in columns]
        with_time = {f for term in design.terms if set(term) & set(timed) for f in term}
        usable: list[int] = []
        for k, j in enumerate(columns):
            # A person's column must not come to vary with time, nor a table in time to grow.
            in_time = not labels[k].isdisjoint(timed)
            earlier = [
                i
                for i in usable
                if (labels[i] <= with_time if in_time else labels[i].isdisjoint(timed))
            ]
            weights, left = _regression(probe[:, earlier], probe[:, k])
            size = np.linalg.norm(probe[:, k])
            read = design.variables(f for i in earlier for f in labels[i])
            exact = set(design.variables(labels[k])) <= set(read)
            noise = _ROUNDING * (sizes[k] + sizes[earlier] @ np.abs(weights))
            if left <= max(noise, 0.0 if exact else _ALIASED * size):
                continue  # left as it is, to be found aliased; its residual would be mere noise
            usable.append(k)
            if left < _DISTANT * size:
                self.mixes[j] = np.array(columns)[earlier], weights

    def needed(self, columns: Ints) -> Ints:
        """Return the user's columns from which some of the solver's are made."""
        own = columns.tolist()
        earlier = [i for j in own if j in self.mixes for i in self.mixes[j][0].tolist()]
        return np.array(list(dict.fromkeys(own + earlier))) if earlier else columns

    def labels(self, columns: Ints) -> list[str]:
        """Return the factors from which some of the solver's columns are made."""
        parts = (part for j in self.needed(columns).tolist() for part in self.design.parts[j])
        return list(dict.fromkeys(part.factor for part in parts))

    def matrix(self, values: Values, rows: int, columns: Ints | None = None) -> Floats:
        """Build some of the solver's columns, or all."""
        design = self.design
        columns = np.arange(len(design.names)) if columns is None else columns
        needed = self.needed(columns)
        matrix = design.matrix(values, rows, needed)
        place = {j: k for k, j in enumerate(needed.tolist())}
        for j in self.centres.keys() & place:
            cell = _cell(design, j)
            level = _product(design, cell, values, 1) if cell else 1.0
            matrix[:, place[j]] -= self.centres[j] * level
        for j in sorted(self.mixes.keys() & set(columns.tolist()), reverse=True):
            for i, weight in zip(*self.mixes[j], strict=True):  # equal rows stay exactly equal
                matrix[:, place[j]] -= weight * matrix[:, place[i]]
        return matrix[:, : len(columns)]

    def whole_matrix(self, values: Values, rows: int, order: Literal["C", "F"]) -> Floats:
        """Build all the solver's columns for many rows, in pieces that stay in the cache."""
        self.design.require_room(rows)
        matrix = np.empty((rows, len(self.design.names)), order=order)
        for start in range(0, rows, _CHUNK):
            piece = slice(start, start + _CHUNK)
            some = {label: values[label][piece] for label in self.design.factors}
            matrix[piece] = self.matrix(some, len(matrix[piece]))
        return matrix


def _cell(design: Design, column: int) -> Cell:
    return frozenset(part for part in design.parts[column] if design.factors[part.factor].discrete)


def _product(design: Design, parts: Cell, values: Values, rows: int) -> Floats:
    product = np.ones(rows)
    for part in sorted(parts):
        product = product * design.part_values(part, values)
    return product


def _nearly_collinear(matrix: Floats) -> bool:
    """Say whether some column that is not 0 is close to a combination of those before it."""
    sizes = np.linalg.norm(matrix, axis=0)
    if np.count_nonzero(sizes) < 2:
        return False
    triangle = lapack.dgeqrf(matrix[:, sizes > 0] / sizes[sizes > 0])[0]  # R of a QR
    return bool(np.abs(triangle.diagonal()).min() < _DISTANT)


def _regression(earlier: Floats, column: Floats) -> tuple[Floats, float]:
    """Return least-squares weights, and the size of the residual."""
    sizes = np.linalg.norm(earlier, axis=0)
    weights = np.linalg.lstsq(earlier / sizes, column, rcond=1e-15)[0] / sizes
    return weights, float(np.linalg.norm(column - earlier @ weights))


class _Anchors:
    """Finds the coefficients that give a column's cell, without which it cannot be centred."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._places = {frozenset(parts): j for j, parts in enumerate(design.parts)}
        self._solvers: dict[tuple[str, ...], Callable[[Cell], Floats]] = {}

    def of(self, column: int) -> Floats:
        """Return them, or NaN if the earlier columns have none. What strata absorb needs none."""
        design, cell = self.design, _cell(self.design, column)
        if self._places.get(cell, column) < column:
            return np.eye(1, len(design.names), self._places[cell])[0]
        term = next(term for term, span in design.spans.items() if column in span)
        if term not in self._solvers:
            self._solvers[term] = self._solver([p.factor for p in sorted(cell)], term)
        return self._solvers[term](cell)

    def _solver(self, labels: Sequence[str], term: tuple[str, ...]) -> Callable[[Cell], Floats]:
        """Regress on the constant and the earlier columns, over all combinations of levels."""
        design = self.design
        shape = [len(design.factors[label].discrete) for label in labels]
        rows = int(np.prod(shape))
        grid = {
            label: codes if design.factors[label].levels else codes[:, None] * 1.0
            for label, codes in zip(labels, np.indices(shape).reshape(-1, rows), strict=True)
        }
        before = design.parts[: design.spans[term].start]
        own = [
            j
            for j, parts in enumerate(before)
            if parts and {p.factor for p in parts} <= set(labels)
        ]
        free = [np.full((rows, 1), float(design.constant.any() or bool(design.absorbed)))]
        free += [
            np.eye(len(design.factors[f].discrete))[grid[f].ravel().astype(int)]
            for f in labels
            if (f,) in design.absorbed
        ]
        span = np.hstack([*free, design.matrix(grid, rows, np.array(own, dtype=np.intp))])
        inverse = np.linalg.pinv(span)

        def solve(cell: Cell) -> Floats:
            target = _product(design, cell, grid, rows)
            weights = inverse @ target
            weights = np.where(np.abs(weights - weights.round()) < 1e-9, weights.round(), weights)
            anchor = design.constant * weights[0]
            anchor[own] += weights[len(weights) - len(own) :]
            anchor[np.abs(anchor) < 1e-9] = 0.0
            return anchor if np.allclose(span @ weights, target) else anchor * np.nan

        return solve
