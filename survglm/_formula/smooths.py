"""A smooth's place in a design: which products of its margins it has, and their penalties."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, plain
from survglm._formula.margins import Grouping, Margin, Slope, Spline
from survglm._formula.parser import Terms
from survglm._formula.term import Factor
from survglm.errors import DataError, FormulaError

_MARGIN = re.compile(r".*? in ((?:s|te|ti|pspline)\(.*|\(.* \| .*\))")


@dataclass(frozen=True, eq=False)
class Smooth:
    """Columns of a design that share penalties. A factor ``by`` makes one for each level.

    Attributes
    ----------
    term : its key in ``Design.spans``.
    penalties : scaled as in mgcv. A ``random`` effect has none here: its penalty is the identity.
    sp : for each penalty, the smoothing parameter that the formula fixes, or None.
    variables : the labels of its margins among the design's factors.
    by : the label of the factor that multiplies it; ``level`` is the code of that factor's level.
    k : the size of each margin's basis, or its number of groups.
    """

    label: str
    term: tuple[str, ...]
    columns: range
    penalties: tuple[Floats, ...]
    sp: tuple[float | None, ...]
    variables: tuple[str, ...]
    by: str | None
    level: int | None
    random: bool
    k: tuple[int, ...]


class Column(NamedTuple):
    """A column of a smooth: its name, and its column in each factor of the term."""

    name: str
    places: tuple[int, ...]


def smooth_name(label: str) -> str | None:
    """Return the smooth that a label such as ``x in te(x, z)`` belongs to."""
    found = _MARGIN.fullmatch(label)
    return found[1] if found else None


class SmoothTerm:
    """A term that is a smooth, once its factors have learned."""

    def __init__(self, term: tuple[str, ...], factors: Mapping[str, Factor]) -> None:
        self.term, self.factors = term, factors
        own = [(factors[label], factors[label].expression) for label in term]
        calls = [e.call for _, e in own if isinstance(e, Margin)]
        self.call = calls[0]
        self.margins = [f for f, e in own if isinstance(e, Spline | Grouping)]
        others = [f for f, _ in own if f not in self.margins]
        sloped = any(isinstance(e, Slope) for _, e in own)
        if len(set(calls)) > 1 or len(others) != (self.call.has_by or sloped):
            raise FormulaError(f"{self.call.label} cannot be part of an interaction.")
        self.by = others[0] if others else None

    def levels(self) -> Sequence[int | None]:
        """Return the levels of ``by`` that have a smooth. The first of an ordered one has none."""
        if self.by is None or self.by.levels is None:
            return [None]
        return range(self.by.ordered, len(self.by.levels))

    def label(self, level: int | None) -> str:
        """Name the smooth of one level."""
        if level is None or self.by is None or self.by.levels is None:
            return self.call.label
        return f"{self.call.label}[{plain(self.by.levels[level])}]"

    def size(self) -> int:
        """Return the number of columns before any is left out."""
        return math.prod(map(_width, self.margins)) * len(self.levels())

    def columns(self, simpler: Terms, absorbed: Terms) -> Iterator[Column]:
        """Yield the columns, less the unpenalised ones that other terms supply."""
        self._check()
        supplied = {line for term in simpler for line in self._lines(term)}
        for term in absorbed:  # a Cox baseline holds every function of a margin in time
            own = (self.factors[label].expression for label in term)
            supplied.add(frozenset(e.argument if isinstance(e, Spline) else e.label for e in own))
        grid = itertools.product(*(range(_width(margin)) for margin in self.margins))
        products = [places for places in grid if not self._is_constraint(places)]
        for level in self.levels():
            kept = [p for p in products if self._line(p, level) not in supplied]
            by = () if self.by is None else (level or 0,)
            for number, places in enumerate(kept, 1):
                groups = self.margins[0].levels if self.call.function == "re" else None
                suffix = plain(groups[places[0]]) if groups else number
                yield Column(f"{self.label(level)}[{suffix}]", (*places, *by))

    def _check(self) -> None:
        label, by = self.call.label, self.by
        for margin in self.margins:
            if margin.levels is not None and len(margin.levels) < 2:
                raise DataError(f"{label} needs several groups, and the rows used have one.")
        if by is None or isinstance(by.expression, Slope):
            return
        if by.levels is None and len(by.suffixes) > 1:
            raise FormulaError(f"The by= of {label} must be one column of numbers, or a factor.")
        if by.levels is not None and label.startswith("("):
            raise FormulaError(
                f"Random effects cannot be correlated here, as those of {label} would be. For "
                f"independent ones, write (1 | g:{by.label}), with g the groups."
            )
        if by.is_constant:
            raise DataError(
                f"{by.label} is constant in the rows used, so {label} cannot vary with it. "
                "Leave it out of the term."
            )

    def _is_constraint(self, places: tuple[int, ...]) -> bool:
        """A smooth has no constant, unless a number multiplies it."""
        numeric = self.by is not None and self.by.levels is None
        return not numeric and self._powers(places) == []

    def _powers(self, places: tuple[int, ...]) -> list[str] | None:
        """Return the variables whose product a column is, or None if it is no such product."""
        variables = []
        for margin, place in zip(self.margins, places, strict=True):
            spline = margin.expression
            if not isinstance(spline, Spline) or place >= spline.has_constant + spline.has_line:
                return None
            if place == spline.has_constant:
                variables.append(spline.argument)
        return variables

    def _line(self, places: tuple[int, ...], level: int | None) -> frozenset[str] | None:
        """Describe an unpenalised column by the plain term that spans it."""
        variables = self._powers(places)
        if variables is None or level is not None:
            return None
        return frozenset([*variables, *([self.by.label] if self.by else [])])

    def _lines(self, term: tuple[str, ...]) -> set[frozenset[str]]:
        """Return the plain terms that another term spans."""
        if not is_smooth(term, self.factors):
            return {frozenset(term)}
        other = SmoothTerm(term, self.factors)
        corner = itertools.product(*(range(min(2, _width(m))) for m in other.margins))
        lines = (other._line(p, other.levels()[0]) for p in corner if not other._is_constraint(p))
        return {line for line in lines if line is not None}

    def smooths(self, span: range, places: Sequence[tuple[int, ...]]) -> Iterator[Smooth]:
        """Describe the term's columns, given the ``places`` that `columns` chose for them."""
        random, start = self.call.function == "re", span.start
        penalised = [j for j, fixed in enumerate(self.call.fixed) if not fixed]
        for level in self.levels():
            own = np.array([p for p in places if level is None or p[-1] == level])
            yield Smooth(
                label=self.label(level),
                term=self.term,
                columns=range(start, start + len(own)),
                penalties=() if random else tuple(self._penalty(j, own.T) for j in penalised),
                sp=tuple(self.call.sp[j] for j in penalised),
                variables=tuple(margin.label for margin in self.margins),
                by=None if self.by is None else self.by.label,
                level=level,
                random=random,
                k=tuple(getattr(m.expression, "k", _width(m)) for m in self.margins),
            )
            start += len(own)

    def _penalty(self, along: int, places: Ints) -> Floats:
        """Return the Kronecker product of one margin's penalty and the others' identities.

        mgcv gives it the squared infinity-norm of the model matrix as its 1-norm.
        """
        splines = [m.expression for m in self.margins if isinstance(m.expression, Spline)]
        peak = splines[0].learned.get("joint_peak", math.prod(s.learned["peak"] for s in splines))
        penalty = np.full((places.shape[1],) * 2, peak**2)
        for j, (margin, own) in enumerate(zip(self.margins, places, strict=False)):
            if isinstance(spline := margin.expression, Spline):
                matrix = np.array(spline.learned["penalty" if j == along else "ridge"])
                penalty *= matrix[np.ix_(own, own)]
            else:
                penalty *= own[:, None] == own
        return penalty


def is_smooth(term: Sequence[str], factors: Mapping[str, Factor]) -> bool:
    """Say whether a term is a smooth or a random effect."""
    return any(isinstance(factors[label].expression, Margin) for label in term)


def complexity(term: Sequence[str], factors: Mapping[str, Factor]) -> tuple[int, int]:
    """Order terms by their number of margins, and then of factors."""
    return sum(isinstance(factors[label].expression, Margin) for label in term), len(term)


def _width(margin: Factor) -> int:
    return len(margin.levels or margin.suffixes)
