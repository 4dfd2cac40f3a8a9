"""Each term's share of a linear predictor, along its own variables and with its error."""

import contextlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from survglm._base import (
    Array,
    Floats,
    as_list,
    listed,
    normal_quantile,
    plain,
    quietly,
    suggestion,
)
from survglm._curves.extrapolation import warn_beyond
from survglm._curves.seen import column_means, smoothed_variables, splines, spread, values_seen
from survglm._formula import Smooth, Spline, all_smooths, days, is_numeric, normalised, term_name
from survglm._hazards import Predictor
from survglm._inference import Fitted
from survglm.errors import ArgumentError, SurvglmError

Shape = Literal["curve", "levels", "surface", "random", "interaction"]
_POINTS = {1: 100, 2: 40}
"""The length of a default grid along each variable, by the number of variables."""


@dataclass(frozen=True, eq=False)
class Effect:
    """A term, or one smooth of a term that has a smooth for each level."""

    fit: Fitted[object]
    predictor: Predictor
    term: tuple[str, ...]
    smooth: Smooth | None = None

    @property
    def label(self) -> str:
        """Its name in the summary."""
        return self.predictor.prefix + (self.smooth.label if self.smooth else term_name(self.term))

    @property
    def whole(self) -> str:
        """The label, without the level of ``by``."""
        return self.label if self.level is None else self.label[: -len(plain(self.level)) - 2]

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors that it runs along: all but the ``by`` of a smooth."""
        return tuple(self.smooth.variables) if self.smooth else self.term

    @property
    def splines(self) -> dict[str, Spline]:
        """The smooth's margins that bend, by the labels of their factors."""
        every = splines(self.predictor.design)
        return {label: every[label] for label in self.factors if label in every}

    @property
    def axes(self) -> list[str]:
        """What it is drawn against: a smooth's arguments as written, or the columns read."""
        arguments = [spline.argument for spline in self.splines.values()]
        return arguments or self.predictor.design.variables(self.factors)

    def is_dated(self, axis: str) -> bool:
        """Say whether one of its axes is a column of dates, which it counts in days from 1970."""
        types = (self.predictor.design.factors[label].types for label in self.factors)
        return any(each.get(axis, {}).get("kind") == "date" for each in types)

    @property
    def level(self) -> Hashable:
        """The level of ``by`` that the smooth is for, if there is one."""
        smooth = self.smooth
        if smooth is None or smooth.by is None or smooth.level is None:
            return None
        return (self.predictor.design.factors[smooth.by].levels or [])[smooth.level]

    @property
    def is_slope(self) -> bool:
        """Whether a number multiplies the smooth, which is then not centred."""
        return self.smooth is not None and self.smooth.by is not None and self.level is None

    @property
    def columns(self) -> range:
        """Its columns in the design."""
        return self.smooth.columns if self.smooth else self.predictor.design.spans[self.term]

    @property
    def shape(self) -> Shape:
        """How it can be drawn."""
        fit, predictor, design = self.fit, self.predictor, self.predictor.design
        if self.smooth and self.smooth.random:
            return "random"
        if self.smooth:
            simple = len(self.splines) == len(self.factors)
        elif len(self.term) == 1 and design.factors[self.term[0]].discrete:
            return "levels"
        else:
            numbers = (
                self.is_dated(name) or is_numeric(values_seen(fit, predictor, name))
                for name in self.axes
            )
            simple = len(self.term) == 1 and all(numbers)
        if not simple or len(self.axes) not in (1, 2):
            return "interaction"
        return "curve" if len(self.axes) == 1 else "surface"

    def table(self, at: Mapping[str, object] | None, alpha: float) -> pd.DataFrame:
        """Tabulate the effect on a grid, with pointwise limits."""
        z, coefficients = normal_quantile(alpha), self.predictor.coefficients
        grid, rows = self._by_level(at) if self.shape == "levels" else self._along(at or {})
        unknown = np.isnan(rows).any(axis=1)
        rows[unknown] = 0.0
        values = np.where(
            unknown, np.nan, coefficients.values(rows, drop_aliased=bool(self.smooth))
        )
        errors = self._errors(rows, values)
        found = {"estimate": values, "se": errors}
        found |= {"lower": values - z * errors, "upper": values + z * errors}
        clashes = {name: f"{name}_covariate" for name in grid if name in found}
        return grid.rename(columns=clashes).assign(**found)

    def _rows(self, values: Mapping[str, Array], size: int) -> Floats:
        design, columns = self.predictor.design, np.array(self.columns)
        rows = np.zeros((size, len(design.names)))
        rows[:, columns] = design.matrix(values, size, columns)
        return rows

    def _by_level(self, at: Mapping[str, object] | None) -> tuple[pd.DataFrame, Floats]:
        """Compare each level with the reference, whatever the contrasts."""
        if at:
            raise ArgumentError(f"{self.label!r} is shown at each of its levels, so leave out at=.")
        factor = self.predictor.design.factors[self.term[0]]
        codes = np.arange(len(factor.discrete))
        rows = self._rows(
            {factor.label: codes if factor.levels else 1.0 * codes[:, None]}, len(codes)
        )
        reference = factor.levels.index(factor.reference(as_stored=False)) if factor.levels else 0
        name = factor.variables[0] if factor.expression.wraps_column else factor.label
        return pd.DataFrame({name: factor.discrete}), rows - rows[reference]

    def _along(self, at: Mapping[str, object]) -> tuple[pd.DataFrame, Floats]:
        """Evaluate an unpenalised term, less its mean over the data."""
        if self.smooth:
            return self._smooth_along(self.smooth, at)
        fit, predictor = self.fit, self.predictor
        spans = {name: self._span(name) for name in self.axes}
        grid = self._grid(spans, at)
        values, unknown = predictor.values(self._with_dates(grid), self.factors)
        rows, means = self._rows(values, len(grid)), column_means(fit, predictor, self.term)
        if means is None:  # the rows are out of reach, so an even grid stands in for them
            even = self._with_dates(self._grid(spans, {}))
            whole = self._rows(predictor.values(even, self.factors)[0], len(even))
            means = whole[:, self.columns].mean(axis=0)
        rows[:, self.columns] -= means
        rows[unknown] = np.nan
        return grid, rows

    def _span(self, name: str) -> tuple[float, float]:
        if not self.is_dated(name):
            return spread(self.fit, self.predictor, name)[::2]
        counted = np.asarray(days(values_seen(self.fit, self.predictor, name)), float)
        return float(counted.min()), float(counted.max())

    def _with_dates(self, grid: pd.DataFrame) -> pd.DataFrame:
        dated = filter(self.is_dated, grid)
        return grid.assign(
            **{n: pd.to_datetime((grid[n] * 86400).round(), unit="s") for n in dated}
        )

    def _smooth_along(
        self, smooth: Smooth, at: Mapping[str, object]
    ) -> tuple[pd.DataFrame, Floats]:
        grid = self._grid({s.argument: s.limits for s in self.splines.values()}, at)
        values: dict[str, Array] = {}
        for label, spline in self.splines.items():
            points = grid[spline.argument].to_numpy(float)
            warn_beyond(spline, points)
            values[label] = spline.columns(points)
        if smooth.by is not None:
            values[smooth.by] = np.array([[1.0]] if self.is_slope else [smooth.level])
        rows = self._rows(values, len(grid))
        rows[:, [*self.predictor.coefficients.aliased, *self._absorbed()]] = 0.0
        return grid, rows

    @property
    def is_tilted(self) -> bool:
        """Whether other terms share a smooth's straight line, so that its tilt is arbitrary."""
        coefficients = self.predictor.coefficients
        if not self.splines or not len(coefficients.aliased):
            return False
        own = np.setdiff1d(self.columns, self._absorbed())
        rows = np.equal.outer(own, np.arange(len(coefficients.names))) * 1.0
        return bool(np.isnan(coefficients.values(rows)).any())

    def _absorbed(self) -> list[int]:
        """Return a surface's columns in time alone, if a Cox baseline takes their place."""
        design = self.predictor.design
        personal = [label for label in self.term if self.predictor.covariates([label])]
        flat = [label for label, spline in self.splines.items() if spline.has_constant]
        if not design.absorbed or not set(personal) <= set(flat):
            return []
        parts = {j: [p for p in design.parts[j] if p.factor in personal] for j in self.columns}
        return [j for j, own in parts.items() if not any(part.column for part in own)]

    def _grid(
        self, spans: Mapping[str, tuple[float, float]], at: Mapping[str, object]
    ) -> pd.DataFrame:
        if not isinstance(at, Mapping) or not set(at) <= set(spans):
            raise ArgumentError(
                f"at must be a dict of values for {listed(spans)}, which {self.label!r} runs along."
            )
        grid = pd.DataFrame(index=[0])
        for name, (low, high) in spans.items():
            points = pd.Series(np.linspace(low, high, _POINTS[len(spans)]))
            if name in at:
                points = normalised(pd.Series(as_list(at[name])))
                if not len(points) or not is_numeric(points) or not np.isfinite(points).all():
                    raise ArgumentError(f"at needs finite numbers for {name!r}, not {at[name]!r}.")
            grid = grid.merge(points.to_frame(name), how="cross")
        return grid

    def _errors(self, rows: Floats, values: Floats) -> Floats:
        """Add the error of the mean level to a centred smooth's.

        Without it, the band of a nearly straight smooth shrinks to nothing where it crosses 0,
        and covers too seldom (Marra and Wood, 2012).
        """
        design, coefficients = self.predictor.design, self.predictor.coefficients
        if self.smooth is None or self.is_slope:
            return coefficients.errors(rows, values)
        # A Cox model has no level among its columns, and groups set apart hold some of it.
        levelled = design.constant.any() and not design.apart
        means = column_means(self.fit, self.predictor) if levelled else None
        if means is None or not np.isfinite(coefficients.values(means[None])).all():
            # The best determined level is the log of the count of events, whose variance this is.
            return np.sqrt(coefficients.errors(rows, values) ** 2 + 1 / self.fit.account.events)
        others = means.copy()
        others[self.columns] = 0.0
        return coefficients.errors(rows + others, values)


def effects(fit: Fitted[object], wanted: object = None) -> list[Effect]:
    """Return a fit's effects in the formula's order, or those with some labels or variables."""
    found = []
    for predictor in fit.predictors:
        every = all_smooths(predictor.design)
        for term in filter(None, predictor.design.terms):
            smooths = [smooth for smooth in every if smooth.term == term]
            own = [Effect(fit, predictor, term, smooth) for smooth in smooths]
            found += own or [Effect(fit, predictor, term)]
    if wanted is None:
        return found
    return list(dict.fromkeys(e for name in as_list(wanted) for e in _named(found, name)))


def _named(every: list[Effect], name: object) -> list[Effect]:
    """Look among the labels, then the terms as typed, and last among the variables."""

    def spellings(effect: Effect) -> tuple[list[str], ...]:
        typed = effect.predictor.prefix + term_name(effect.term)
        variables = [*effect.axes, *effect.predictor.design.variables(effect.factors)]
        drawn = variables if effect.shape != "interaction" else []
        return [effect.label], [typed, effect.whole, effect.whole.rpartition("):")[0] + ")"], drawn

    wanted, known = str(name).replace(" ", ""), [spellings(effect) for effect in every]
    for rank in range(3):
        matches = [any(s.replace(" ", "") == wanted for s in names[rank]) for names in known]
        if any(matches):
            return [effect for effect, match in zip(every, matches, strict=True) if match]
    hint = suggestion(name, [effect.label for effect in every])
    raise ArgumentError(f"The model has no term {name!r}. {hint}")


def refuse_interaction(effect: Effect) -> None:
    """Say where to turn for a term that has no curve of its own."""
    if effect.shape == "interaction":
        names = effect.predictor.covariates(effect.term) or effect.axes
        raise ArgumentError(
            f"{effect.label!r} has no curve of its own. Use hazard_ratios({names[0]!r}) or "
            "sg.plots.hazard_ratio, which add up the terms of a variable."
        )


def term_effects(
    fit: Fitted[object], term: str, at: Mapping[str, object] | None, alpha: float
) -> pd.DataFrame:
    """Tabulate one term; a smooth for each level gives each level's rows in turn."""
    if not isinstance(term, str):
        raise ArgumentError(f'Name one term, such as "s(age)", not {term!r}.')
    chosen = effects(fit, term)
    if len({(effect.predictor.first, effect.term) for effect in chosen}) > 1:
        raise ArgumentError(f"{term!r} is in {listed(e.label for e in chosen)}. Name one of them.")
    tables = []
    for effect in chosen:
        refuse_interaction(effect)
        if effect.shape == "random":
            raise ArgumentError(f"{effect.label!r} is a random effect. Use random_effects().")
        tables.append(effect.table(at, alpha))
        if effect.smooth and effect.level is not None:
            tables[-1].insert(0, effect.smooth.by, effect.level)
    return pd.concat(tables, ignore_index=True)


def remember_centres(fit: Fitted[object]) -> None:
    """Work out what effects and default grids need of the rows, before those are removed."""
    for effect in effects(fit):
        with quietly(), contextlib.suppress(SurvglmError):  # such a term cannot be drawn anyway
            if effect.shape in ("curve", "surface"):
                effect.table(None, 0.05)
    for predictor in fit.predictors:
        for name in smoothed_variables(predictor):
            if is_numeric(values_seen(fit, predictor, name)):
                spread(fit, predictor, name)
