"""The contrasts of coefficients that compare levels of a covariate."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, as_list, joined, listed, plain, quoted, suggestion, warn
from survglm._curves.extrapolation import check_range
from survglm._curves.seen import splines
from survglm._formula import Factor, is_numeric, normalised
from survglm._hazards import Observed, Predictor
from survglm.errors import ArgumentError, DataError, EstimabilityWarning

Level = Hashable
"""A value of a covariate: a number, or a label."""
_FEW = 10


class Logs(NamedTuple):
    """Log hazard ratios, and the contrasts that give them."""

    rows: Floats
    values: Floats
    labels: pd.Index


class Contrast:
    """Differences of the linear predictor when one variable, or one factor, changes."""

    def __init__(self, predictor: Predictor, observed: Observed, variable: str) -> None:
        self.predictor, self.observed, self.design = predictor, observed, predictor.design
        self.owners, self.keys = predictor.owners, predictor.keys
        labels = list(dict.fromkeys(label for term in self.design.terms for label in term))
        factors = {label: self.design.factors[label] for label in labels}
        known = [*self.design.variables(labels), *labels]
        known += [self.keys[name] for name in known if name in self.owners]
        name = next(
            (k for k in known if k.replace(" ", "") == str(variable).replace(" ", "")), None
        )
        name = variable if variable in known else name
        if name is None:
            hint = suggestion(variable, dict.fromkeys(known))
            raise ArgumentError(f"The model has no variable {variable!r}. {hint}")
        self.whole: Factor | None = None
        self.splines = splines(self.design)
        if name in self.splines and len(factors[name].variables) == 1:
            name = factors[name].variables[0]
        elif name in factors and not factors[name].expression.wraps_column:
            self.whole = factors[name]
        elif name in factors:
            name = factors[name].variables[0]
        self.name = name
        self.moved = {name} if self.whole is None else set()
        if self.keys.get(name) == name:
            self.moved = set(predictor.dimensions[self.owners[name]].columns)
        self.changing = [
            f for f in factors.values() if f is self.whole or self.moved.intersection(f.variables)
        ]
        self.terms = [t for t in self.design.terms if any(f.label in t for f in self.changing)]
        self.labels = list(dict.fromkeys(label for term in self.terms for label in term))

    @property
    def is_smooth(self) -> bool:
        """Say whether the variable is a number along which some smooth bends."""
        bends = self.whole is None and any(f.label in self.splines for f in self.changing)
        return (
            bends and self.name not in self.predictor.dimensions and not self._is_factor(self.name)
        )

    def _is_free(self, name: str) -> bool:
        """Say whether a column of a time scale may take any value, as only smooths read it."""
        scale = set(self.predictor.dimensions[self.owners[name]])
        timed = [label for label in self.labels if scale & set(self.design.variables([label]))]
        alone = scale.intersection(self.design.variables(timed)) == {name}
        return alone and all(label in self.splines for label in timed)

    def logs(
        self, by: list[str], levels: list[Level], references: list[Level], at: Mapping[str, object]
    ) -> Logs:
        only = self.changing[0]
        grouped = len(self.changing) == 1 and len(only.variables) == 1 and bool(only.discrete)
        grouped = grouped and self.name not in self.predictor.dimensions
        if grouped and not (levels or references or only.expression.wraps_column or self.whole):
            whole = Contrast(self.predictor, self.observed, only.label)
            return whole.logs(by, levels, references, at)
        grid, shown = self._grid(by, at)
        comparisons = self._comparisons(grid, levels, references)
        check_range(self.design, grid[[name for name in at if name in grid]])
        rows = np.stack([rows for _, rows in comparisons], axis=1).reshape(
            -1, len(self.design.names)
        )
        unknown = np.isnan(rows).any(axis=1)
        rows[unknown] = 0.0
        logs = np.where(unknown, np.nan, self.predictor.coefficients.values(rows))
        names = [f"{self.name}: {text}" for text, _ in comparisons]
        keys = grid[shown].iloc[np.repeat(np.arange(len(grid)), len(names))]
        keys.insert(len(shown), "comparison", np.tile(names, len(grid)), allow_duplicates=True)
        index = pd.MultiIndex.from_frame(keys) if shown else pd.Index(names, name="comparison")
        if np.isnan(logs).any():
            which = [", ".join(map(plain, row)) for row in keys[np.isnan(logs)].to_numpy()]
            warn(
                f"The data do not determine these hazard ratios: {joined(which, 5, '; ')}. "
                "They rest on empty cells or aliased terms; see the notes in summary().",
                EstimabilityWarning,
            )
        return Logs(rows, logs, index)

    def _choices(self, name: str) -> pd.DataFrame:
        """Return the values that a covariate, or all columns of a dimension, had in the data."""
        if name in self.owners:
            return self.predictor.dimensions[self.owners[name]].dropna()
        return self.observed([name])

    def _is_factor(self, name: str) -> bool:
        values = self._choices(name)[name]
        wrapped = (f for f in self.design.factors.values() if f.expression.wraps_column)
        coded = any(f.levels is not None and f.variables == (name,) for f in wrapped)
        return coded or not is_numeric(values) or values.nunique() <= 2

    def _select(self, name: str, wanted: list[Level]) -> pd.DataFrame:
        """Return settings of ``name``. Levels must have occurred; numbers need not."""
        if not wanted:
            raise ArgumentError(f"at gives no value for {name!r}.")
        choices = self._choices(name)
        if not self._is_factor(name) and (name not in self.owners or self._is_free(name)):
            return pd.DataFrame({name: normalised(pd.Series(wanted))})
        rows = [_position(choices[name].tolist(), value, name) for value in wanted]
        return pd.concat([choices[choices[name] == choices[name].iloc[row]] for row in rows])

    def _grid(self, by: list[str], at: Mapping[str, object]) -> tuple[pd.DataFrame, list[str]]:
        """Cross the settings of all that modifies the effect. Returns it, and what to show."""
        if not isinstance(at, Mapping):
            raise ArgumentError('at must be a dict, such as {"age": 60}.')
        known = dict.fromkeys([*self.predictor.covariates(), *self.owners])
        for name in [*by, *at]:
            if name not in known:
                raise ArgumentError(
                    f"The model has no variable {name!r}. {suggestion(name, known)}"
                )
            if name in self.moved:
                raise ArgumentError(f"{name!r} is what is compared, so it cannot be in by or at.")
        settings = {name: self._choices(name) for name in by}
        settings.update({name: self._select(name, as_list(value)) for name, value in at.items()})
        others = [label for label in self.labels if self.design.factors[label] is not self.whole]
        for name in self.design.variables(others):
            if name in self.moved or any(name in frame for frame in settings.values()):
                continue
            if name not in self.owners and not self._is_factor(name):
                raise ArgumentError(
                    f"The hazard ratio for {self.name!r} depends on {name!r}. "
                    f"Say where to evaluate it, with at={{{name!r}: [...]}}."
                )
            settings[self.keys.get(name, name)] = self._choices(name)
        grid = pd.DataFrame(index=[0])
        for frame in settings.values():
            if not grid.columns.intersection(frame.columns).empty:
                raise ArgumentError("Name each time scale once in by and at.")
            grid = grid.merge(frame, how="cross")
        shown = list(settings)
        for name in settings:
            key = self.keys.get(name)
            if key in grid and not self._choices(name)[name].is_unique:
                shown.append(self.keys[name])
        return grid, shown

    def _rows(self, grid: pd.DataFrame, value: Level) -> Floats:
        """Return the design rows of the terms at stake, with the variable set to ``value``."""
        frame = grid.copy()
        if self.whole is None:
            setting = pd.DataFrame({self.name: [value]})
            if self._is_factor(self.name):
                setting = self._select(self.name, [value])
            for name in self.moved:
                frame[name] = setting[name].array[np.zeros(len(grid), dtype=np.intp)]
        labels = [label for label in self.labels if self.design.factors[label] is not self.whole]
        values, unknown = self.predictor.values(frame, labels)
        if self.whole is not None and self.whole.levels is None:
            values[self.name] = np.array([[value]], dtype=float)
        elif self.whole is not None and self.whole.levels is not None:
            values[self.name] = np.array([_position(self.whole.levels, value, self.name)])
        rows = np.zeros((len(grid), len(self.design.names)))
        columns = self.design.columns(self.terms)
        rows[:, columns] = self.design.matrix(values, len(grid), columns)
        rows[unknown] = np.nan
        return rows

    def _comparisons(
        self, grid: pd.DataFrame, levels: list[Level], references: list[Level]
    ) -> list[tuple[str, Floats]]:
        if self.whole is not None:
            if self.whole.levels is None and len(self.whole.suffixes) > 1:
                raise ArgumentError(
                    f"{self.name!r} has several columns. Name its variable instead, "
                    "with levels= and reference=."
                )
            if self.whole.levels is None and not (self.whole.discrete or levels or references):
                return [("per unit", self._rows(grid, 1) - self._rows(grid, 0))]
            every = self.whole.levels or self.whole.discrete
        else:
            every = self._choices(self.name)[self.name].drop_duplicates().tolist()
            if not self._is_factor(self.name) and not (levels and references):
                slope = None if levels or references else self._slope(grid, every)
                if slope is not None:
                    return [("per unit", slope)]
                if len(every) > _FEW:
                    raise ArgumentError(
                        f"Say which values of {self.name!r} to compare, as in levels=[70, 80], "
                        "reference=60. Only a linear effect has one ratio per unit."
                    )
        references = references or [self._reference(every)]
        pairs = [(a, b) for b in references for a in levels or every if plain(a) != plain(b)]
        if not pairs:
            raise ArgumentError(f"There are no two different levels of {self.name!r} to compare.")
        values = dict.fromkeys(value for pair in pairs for value in pair)
        rows = {value: self._rows(grid, value) for value in values}
        if self.is_smooth:
            check_range(self.design, pd.DataFrame({self.name: list(values)}))
        return [(f"{plain(a)} vs {plain(b)}", rows[a] - rows[b]) for a, b in pairs]

    def _reference(self, every: list[Level]) -> Level:
        for factor in self.changing:
            if factor.levels is not None and (
                factor is self.whole or factor.expression.wraps_column
            ):
                level = factor.reference(as_stored=factor is not self.whole)
                return level if level in every else every[0]
        return every[0]

    def _slope(self, grid: pd.DataFrame, every: list[float]) -> Floats | None:
        """Return the change per unit, if it is the same over the range of the data."""
        if not all(self._is_straight(factor, grid, every) for factor in self.changing):
            return None
        picks = np.unique(np.linspace(0, len(every) - 1, 7).round().astype(int))
        points = [every[i] for i in picks]
        first, *others = (self._rows(grid, point) for point in points)
        slopes = [
            (rows - first) / (x - points[0]) for rows, x in zip(others, points[1:], strict=True)
        ]
        straight = np.allclose(slopes, slopes[-1], rtol=1e-7, atol=0, equal_nan=True)
        return slopes[-1] if straight else None

    def _is_straight(self, factor: Factor, grid: pd.DataFrame, every: list[float]) -> bool:
        """Say whether a factor is linear in the variable at every value that the data hold."""
        if factor.expression.is_column:
            return True
        if factor.levels is not None:
            return False
        others = [name for name in factor.variables if name != self.name]
        settings = grid[others].drop_duplicates() if others else pd.DataFrame(index=[0])
        frame = settings.merge(pd.DataFrame({self.name: every}), how="cross")
        values = self.predictor.values(frame, [factor.label])[0][factor.label]
        curves = values.reshape(len(settings), len(every), -1)
        share = (np.array(every, dtype=float) - every[0]) / (every[-1] - every[0])
        line = curves[:, :1] + share[:, None] * (curves[:, -1:] - curves[:, :1])
        return bool((np.abs(curves - line) <= 1e-9 * np.abs(curves).max()).all())


def _position(levels: list[Level], value: Level, name: str) -> int:
    for same in (lambda level: level == value, lambda level: plain(level) == plain(value)):
        for position, level in enumerate(levels):
            if same(level):
                return position
    raise DataError(f"{name!r} has no level {quoted(value)}. Its levels are {listed(levels)}.")
