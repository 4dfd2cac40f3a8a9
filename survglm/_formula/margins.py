"""The factors from which a smooth is made: a spline of one variable, or a grouping."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.interpolate import PPoly

from survglm._base import Floats, counted, plain
from survglm._formula.bases import combined, make_basis, place_knots
from survglm._formula.categorical import Categorical, labelled
from survglm._formula.dates import Column, days
from survglm._formula.expression import Expression
from survglm._formula.frames import as_series, sorted_codes
from survglm._formula.learning import State
from survglm._storage import stored
from survglm.errors import DataError, FormulaError

_OWN = -1
"""The key of a spline's own state, beside those of the calls in its argument."""
_BLOCK = 1 << 14
_FIELDS = ("label", "code", "engine", "variables", "is_column", "state", "captured", "counts_days")


@stored("smooth call")
@dataclass(frozen=True)
class SmoothCall:
    """What was asked of a smooth as a whole. ``function`` is s, te, ti or re.

    ``sp`` and ``fixed`` (``fx=``) have an entry for each margin.
    """

    label: str
    function: str
    sp: tuple[float | None, ...]
    fixed: tuple[bool, ...]
    has_by: bool = False


class Margin(Expression):
    """An expression that is one factor of a smooth. ``argument`` is its label as written."""

    call: SmoothCall
    argument: str

    @classmethod
    def of(cls, expression: Expression, call: SmoothCall, alone: bool) -> Self:
        """Make a margin of an expression. If ``alone``, it is the whole term."""
        margin = object.__new__(cls)
        vars(margin).update(vars(expression))
        margin.call, margin.argument, margin.is_column = call, expression.label, False
        margin.label = call.label if alone else f"{expression.label} in {call.label}"
        return margin


@stored("spline margin", *_FIELDS, "call", "argument", "bs", "k", "degree", "order", "given")
class Spline(Margin):
    """A penalised basis of one variable. Its columns are, in turn:

    - the constant, if ``has_constant``;
    - the standardised variable, if ``has_line``;
    - the rest, which are orthogonal to those two over the data.

    So what the penalty leaves free has columns of its own, which another term may supply instead.
    The span and the penalty are mgcv's, but the coefficients are not.
    """

    bs: str
    k: int
    degree: int
    order: int
    given: list[float]

    @property
    def has_constant(self) -> bool:
        """Say whether the first column is 1, as a product with another factor may need."""
        return self.call.function == "te" or (self.call.function == "s" and self.call.has_by)

    @property
    def has_line(self) -> bool:
        """Say whether a straight line is free of the penalty."""
        return self.bs == "cr" or (self.bs == "ps" and self.order > 1)

    @property
    def inner(self) -> Expression:
        """The argument alone. What it learns, as in ``s(scale(x))``, this learns too."""
        expression = object.__new__(Expression)
        vars(expression).update({name: vars(self)[name] for name in _FIELDS}, label=self.argument)
        return expression

    @property
    def learned(self) -> State:
        """What it has learned: see `learn`."""
        return self.state[_OWN]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest `position` in the fit."""
        low, high = self.learned["limits"]
        return low, high

    def position(self, frame: Mapping[str, Column], weights: Floats | None = None) -> Floats:
        """Return the variable that is smoothed, with dates and durations in days."""
        value = self.inner.evaluate(frame, weights)
        if np.ndim(value) == 2 and np.shape(value)[1] == 1:
            value = np.asarray(value)[:, 0]
        if _is_categorical(value):
            raise DataError(
                f"{self.call.label} needs numbers, and {self.argument!r} is categorical. For a "
                f"curve in each level, write s(x, by={self.argument}); for a random effect, "
                f"(1 | {self.argument}); for an interval's time, its _mid column."
            )
        if np.ndim(value) != 1:
            raise FormulaError(
                f"{self.call.label} makes its own basis, so {self.argument!r} must be one column."
            )
        return as_series(days(value)).to_numpy(np.float64, na_value=np.nan)

    def evaluate(self, frame: Mapping[str, Column], weights: Floats | None = None) -> Floats:
        """Return the columns. It learns from the first frame that it sees."""
        x = self.position(frame, weights)
        if _OWN not in self.state:
            if not np.isfinite(x).all():  # the factor names these rows in its error
                return x[:, None]
            self.learn(x, weights)
        return self.columns(x)

    def columns(self, x: Floats) -> Floats:
        """Return the columns at some values of the variable."""
        functions = self._functions("pieces")
        columns = np.empty((len(x), functions.c.shape[2]))
        for start in range(0, len(x), _BLOCK):
            columns[start : start + _BLOCK] = functions(x[start : start + _BLOCK])
        if self.has_constant:
            columns[:, 0] = 1.0
        return columns

    def sizes(self, x: Floats) -> Floats:
        """Return the sum of the absolute values in each row of mgcv's basis."""
        return np.abs(self._functions("reference")(x)).sum(axis=1)

    def _functions(self, key: str) -> PPoly:
        beyond = "periodic" if self.bs == "cc" else True
        return PPoly(np.array(self.learned[key]), np.array(self.learned["breaks"]), beyond)

    def learn(self, x: Floats, weights: Floats | None) -> None:
        """Place the knots, and centre the columns. Distinct values and their weights suffice.

        ``penalty`` and ``ridge`` are mgcv's penalty, over its 1-norm, and its identity matrix,
        both in these columns. With ``peak``, the largest of the `sizes`, they give its scaling.
        """
        distinct, counts = tally(x, weights)
        self._require_room(distinct)
        knots = place_knots(self.bs, distinct, self.k, self.degree, np.array(self.given))
        functions, penalty, line = make_basis(self.bs, knots, self.degree, self.order)
        shares = counts / counts.sum()
        mean = shares @ distinct
        spread = math.sqrt(shares @ (distinct - mean) ** 2)
        loads = np.column_stack([shares, shares * (distinct - mean) / spread])
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(distinct), _BLOCK))
        moments = np.sum([functions(distinct[b]).T @ loads[b] for b in blocks], axis=0)

        free = [np.ones(len(penalty)), *([] if line is None else [(line - mean) / spread])]
        ours = np.column_stack([*free, _complement(moments[:, : len(free)])])
        theirs = _complement(moments[:, :1]) if self.call.function == "ti" else np.eye(len(penalty))
        if (
            self.bs == "ps" and self.call.function != "s"
        ):  # a coefficient becomes a value of the curve
            grid = np.linspace(distinct[0], distinct[-1], theirs.shape[1])
            theirs = theirs @ np.linalg.pinv(functions(grid) @ theirs)
        own = ours.T @ penalty @ ours / np.linalg.norm(theirs.T @ penalty @ theirs, 1)
        own[: len(free)] = own[:, : len(free)] = 0.0
        kept = slice(0 if self.has_constant else 1, None)
        change = np.linalg.lstsq(theirs, ours[:, kept], rcond=None)[0]
        self.state[_OWN] = {
            "knots": knots.tolist(),
            "limits": distinct[[0, -1]].tolist(),
            "breaks": functions.x.tolist(),
            "pieces": combined(functions, ours[:, kept]).c.tolist(),
            "reference": combined(functions, theirs).c.tolist(),
            "penalty": ((own + own.T) / 2)[kept, kept].tolist(),
            "ridge": (change.T @ change).tolist(),
        }
        some = np.linspace(0, len(distinct) - 1, min(len(distinct), _BLOCK)).round().astype(np.intp)
        self.learned["peak"] = float(self.sizes(distinct[some]).max())

    def _require_room(self, distinct: Floats) -> None:
        found, name, label = len(distinct), self.argument, self.call.label
        placed = len(self.given) > 2
        if found < (3 if placed else self.k):
            least = {"cr": 3, "cc": 4}.get(self.bs, max(self.degree, self.order) + 1)
            advice = f"Write k={found} or less" if found >= least else "Write it as a plain term"
            if any(v.endswith(("_mid", "_start", "_stop")) for v in self.variables):
                advice += ", or cut time more finely"
            raise DataError(
                f"{label} has k={self.k}, but {name} has only "
                f"{counted(found, 'distinct value')} in the rows used. {advice}."
            )
        ends = self.given[:: len(self.given) - 1] if self.given else distinct[[0, -1]]
        if not placed and (distinct[0] < ends[0] or distinct[-1] > ends[1]):
            raise DataError(
                f"The end knots of {label} must enclose {name}, which runs from "
                f"{plain(distinct[0])} to {plain(distinct[-1])}."
            )


@stored("grouping margin", *_FIELDS, "call", "argument", "mixed")
class Grouping(Margin):
    """The groups of a random effect: the values of one variable, or the combinations of several.

    If ``mixed``, as in ``s(g, x, bs="re")``, numbers are left to a `Slope`. Else they are labels.
    """

    mixed = False

    @property
    def wraps_column(self) -> bool:
        """Say whether the groups are the values of a column."""
        return self.code == "_c0_" or super().wraps_column

    def evaluate(self, frame: Mapping[str, Column], weights: Floats | None = None) -> Categorical:
        """Return each row's group."""
        value = super().evaluate(frame, weights)
        if not isinstance(value, tuple):
            return value if isinstance(value, Categorical) else Categorical(value)
        parts = [part for part in value if not self.mixed or _is_categorical(part)]
        if not parts:
            raise FormulaError(
                f"It is unclear which variable of {self.call.label} holds the groups, as all are "
                "numbers. Mark it with factor(), or write (0 + x | g)."
            )
        if len(parts) == 1:
            return Categorical(labelled(parts[0]))
        codes, names = np.zeros(len(frame[self.variables[0]]), np.intp), [tuple[str, ...]()]
        for part in parts:
            own, levels = sorted_codes(as_series(labelled(part)))
            known = (codes >= 0) & (own >= 0)
            codes, pairs = sorted_codes(pd.Series(codes * len(levels) + own).where(known))
            places = (divmod(int(pair), len(levels)) for pair in pairs)
            names = [(*names[before], plain(levels[last])) for before, last in places]
        return Categorical(pd.Categorical.from_codes(codes, [":".join(name) for name in names]))


@stored("slope margin", *_FIELDS, "call", "argument")
class Slope(Margin):
    """The product of the numeric variables in ``s(g, x, bs="re")``, or 1 if there are none."""

    def evaluate(self, frame: Mapping[str, Column], weights: Floats | None = None) -> Floats:
        """Return what each row's random effect is multiplied by."""
        parts = [p for p in super().evaluate(frame, weights) if not _is_categorical(p)]
        if parts and self.call.sp != (None,):  # mgcv would scale it by the largest number
            raise FormulaError(
                f'To fix sp in {self.call.label}, give the slope as by=: s(g, by=x, bs="re", sp=).'
            )
        ones = np.ones(len(frame[self.variables[0]]))
        return math.prod((np.asarray(days(part), np.float64) for part in parts), start=ones)


def _is_categorical(value: Column) -> bool:
    if isinstance(value, Categorical):
        return True
    return np.ndim(value) == 1 and as_series(value).infer_objects().dtype.kind not in "biufmM"


def tally(x: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Return the distinct values, in order, and how often each occurs."""
    if weights is None:
        distinct, repeats = np.unique(x, return_counts=True)
        return distinct, repeats * 1.0
    distinct, codes = np.unique(x, return_inverse=True)
    counts = np.bincount(codes, weights)
    return distinct[counts > 0], counts[counts > 0]


def _complement(columns: Floats) -> Floats:
    """Return an orthonormal basis of all that is orthogonal to some columns."""
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]
