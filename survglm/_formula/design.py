"""The stored design: which product of factors makes each column of a model matrix."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, listed, plain
from survglm._formula.engines import code_terms
from survglm._formula.parser import Terms
from survglm._formula.smooths import Smooth, SmoothTerm, complexity, is_smooth, smooth_name
from survglm._formula.term import Factor, Term, Values
from survglm._formula.transforms import MAX_COLUMNS, MAX_ENTRIES
from survglm._storage import stored
from survglm.errors import DataError, TooLargeError


@stored("column part")
class Part(NamedTuple):
    """One column of one factor: a contrast if ``reduced``, else a dummy or a number."""

    factor: str
    column: int
    reduced: bool


@stored(
    "design",
    "engine",
    "terms",
    "offsets",
    "absorbed",
    "factors",
    "names",
    "parts",
    "spans",
    "_constant",
    "apart",
)
class Design:
    """Terms, columns and offsets of a linear predictor. It holds no data.

    ``absorbed`` terms decide the others' coding but get no columns, as strata in a Cox model.
    ``apart`` are the factors of random effects that get no columns, as the model keeps them itself.
    """

    apart: tuple[str, ...] = ()

    def __init__(
        self,
        engine: str,
        terms: Terms,
        offsets: Sequence[str],
        factors: Mapping[str, Factor],
        absorbed: Terms = (),
        apart: Sequence[str] = (),
    ) -> None:
        self.engine, self.terms, self.offsets = engine, terms, tuple(offsets)
        self.absorbed, self.apart = absorbed, tuple(label for label in apart if (label,) in terms)
        every = (*absorbed, *terms)
        self.factors = {label: factors[label] for label in itertools.chain(*every, offsets)}
        self.names: list[str] = []
        self.parts: list[tuple[Part, ...]] = []
        self.spans: dict[tuple[str, ...], range] = {}
        self._constant: range | None = None
        labels = list(self.factors)
        # As in mgcv, smooths have no say in the coding of other terms, and their columns come last.
        every = tuple(term for term in every if not is_smooth(term, factors))
        fixed = [term for term in terms if not is_smooth(term, factors)]
        numbered = tuple(tuple(labels.index(label) for label in term) for term in every)
        categorical = frozenset(i for i, f in enumerate(self.factors.values()) if f.levels)
        coded = code_terms(engine, numbered, categorical)[len(every) - len(fixed) :]
        for term, blocks in zip(fixed, coded, strict=True):
            start = len(self.names)
            for block in blocks:
                self._add_block([(self.factors[labels[i]], reduced) for i, reduced in block])
            self.spans[term] = range(start, len(self.names))
        for term in terms:
            if set(term) & set(self.apart):
                self.spans[term] = range(len(self.names), len(self.names))
            elif term not in self.spans:
                self._add_smooth(SmoothTerm(term, self.factors))

    def _add_smooth(self, smooth: SmoothTerm) -> None:
        start = len(self.names)
        if smooth.call.function != "re" and start + smooth.size() > MAX_COLUMNS:
            raise TooLargeError(
                f"With {smooth.call.label} the model has {start + smooth.size():,} columns, and "
                f"the limit is {MAX_COLUMNS:,}. Use a smaller k, or fewer levels."
            )
        # A line that several terms contain goes to a plain term, else to the simplest smooth.
        ranked = sorted(self.terms, key=lambda term: complexity(term, self.factors))
        simpler = tuple(ranked[: ranked.index(smooth.term)])
        for name, places in smooth.columns(simpler, self.absorbed):
            self.names.append(name)
            pairs = zip(smooth.term, places, strict=True)
            self.parts.append(tuple(Part(label, place, False) for label, place in pairs))
        self.spans[smooth.term] = range(start, len(self.names))

    @cached_property
    def smooths(self) -> list[Smooth]:
        """The smooths and random effects, in the order of their columns."""
        found: list[Smooth] = []
        for term, span in self.spans.items():
            if span and is_smooth(term, self.factors):
                places = [tuple(part.column for part in self.parts[j]) for j in span]
                found += SmoothTerm(term, self.factors).smooths(span, places)
        return found

    @property
    def groupings(self) -> list[str]:
        """The columns that only random effects read as groups, which new data may lack."""
        needed = self.variables(k for k, factor in self.factors.items() if not factor.is_random)
        return [name for name in self.variables() if name not in needed]

    def _add_block(self, block: Sequence[tuple[Term, bool]]) -> None:
        choices = []
        for factor, reduced in block:
            full = factor.levels is not None and not reduced
            suffixes = [f"[{plain(v)}]" for v in factor.levels or ()] if full else factor.suffixes
            choices.append(
                [(Part(factor.label, j, reduced), factor.label + s) for j, s in enumerate(suffixes)]
            )
        start = len(self.names)
        total = start + math.prod(map(len, choices))
        if total > MAX_COLUMNS:
            raise TooLargeError(
                f"With {':'.join(f.label for f, _ in block)} the model has {total:,} columns, and "
                f"the limit is {MAX_COLUMNS:,}. Use fewer levels or cuts, or a spline."
            )
        for combination in itertools.product(*reversed(choices)):
            self.parts.append(tuple(part for part, _ in reversed(combination)))
            self.names.append(":".join(name for _, name in reversed(combination)) or "Intercept")
        if (
            self._constant is None
            and not self.absorbed
            and all(f.levels and not reduced for f, reduced in block)
        ):
            self._constant = range(start, total)

    @property
    def constant(self) -> Floats:
        """Coefficients that give 1 in every row, or zeros if the model has no such baseline."""
        coefficients = np.zeros(len(self.names))
        coefficients[list(self._constant or ())] = 1.0
        return coefficients

    @property
    def full_terms(self) -> Terms:
        """The terms, with the intercept that a formula such as ``0 + C(interval)`` implies.

        A refit without it would fix a rate at 1, and its test would depend on the unit of time.
        """
        return ((), *self.terms) if () not in self.terms and self.constant.any() else self.terms

    def with_terms(self, terms: Terms) -> "Design":
        """Return the design of a model with other terms over the same factors."""
        return Design(self.engine, terms, self.offsets, self.factors, self.absorbed, self.apart)

    def require_room(self, rows: int, columns: int | None = None) -> None:
        """Refuse a model matrix of more than 4 GB."""
        columns = len(self.names) if columns is None else columns
        if rows * columns > MAX_ENTRIES:
            raise TooLargeError(
                f"The model matrix would have {rows:,} rows and {columns:,} columns, and the limit "
                f"is {MAX_ENTRIES:,} entries. Tabulate first with sg.exposure_table, or use "
                "fewer levels."
            )

    def columns(self, terms: Iterable[tuple[str, ...]]) -> Ints:
        """Return the positions of some terms' columns."""
        return np.array([j for term in terms for j in self.spans[term]], dtype=np.intp)

    def variables(self, labels: Iterable[str] | None = None) -> list[str]:
        """Return the data columns that some factors read; by default all of them."""
        chosen = self.factors if labels is None else labels
        return list(dict.fromkeys(v for label in chosen for v in self.factors[label].variables))

    def matrix(self, values: Values, rows: int, columns: Ints | None = None) -> Floats:
        """Build some columns, or all. A factor with a single value applies to every row."""
        chosen = range(len(self.names)) if columns is None else columns
        matrix = np.ones((rows, len(chosen)), order="F")
        for out, j in zip(matrix.T, chosen, strict=True):
            for part in self.parts[j]:
                out *= self.part_values(part, values)
        return matrix

    def part_values(self, part: Part, values: Values) -> Floats:
        """Return one column of one factor."""
        factor, value = self.factors[part.factor], values[part.factor]
        if factor.levels is None:
            return value[:, part.column]
        return factor.coding[:, part.column][value] if part.reduced else value == part.column

    def offset(self, values: Values, rows: int, labels: Iterable[str] | None = None) -> Floats:
        """Add up some offsets; by default all of them."""
        labels = self.offsets if labels is None else labels
        return summed_offsets({label: values[label] for label in labels}, rows)

    def rows_for(self, people: pd.DataFrame, supplied: Sequence[str]) -> tuple[Floats, Floats]:
        """Return new people's model matrix, and the sum of those offsets that they supply."""
        offsets = [label for label in self.offsets if label in supplied]
        labels = [f for f in self.factors if f in offsets or f not in self.offsets]
        values = self.evaluate(people, labels)
        return self.matrix(values, len(people)), self.offset(values, len(people), offsets)

    def evaluate(self, frame: pd.DataFrame, labels: Iterable[str]) -> Values:
        """Evaluate some factors on new rows."""
        rows = frame.index
        frame = frame.reset_index(drop=True)
        return {label: self.factors[label].evaluate(frame, rows) for label in labels}


def require_memory(entries: int, purpose: str, advice: str) -> None:
    """Refuse at once work for which the system will not grant so many numbers."""
    try:
        np.empty(entries)  # reserves addresses, and touches no memory
    except MemoryError:
        raise TooLargeError(
            f"{purpose} needs about {entries * 8e-9:,.1f} GB, which is more memory than is "
            f"available. {advice}"
        ) from None


def term_name(term: Sequence[str]) -> str:
    """Write a term as it stands in a formula."""
    return (smooth_name(term[0]) or ":".join(term)) if term else "Intercept"


def summed_offsets(values: Values, rows: int) -> Floats:
    """Add up evaluated offsets."""
    total = np.zeros(rows)
    for label, offset in values.items():
        if offset.ndim != 2 or offset.shape[1] != 1:
            raise DataError(f"An offset must be one column of numbers: {label!r}.")
        total += offset[:, 0]
    if np.abs(total).max(initial=0.0) > 300:
        raise DataError(
            f"The offset {listed(values)} reaches {np.abs(total).max():.4g}. "
            "An offset is added to the log rate; did you mean offset(log(...))?"
        )
    return total
