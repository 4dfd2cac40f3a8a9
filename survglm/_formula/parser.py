"""Read a formula into its response, terms and offsets, by R's rules."""

import contextlib
import copy
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from types import FrameType

import pandas as pd

from survglm._base import caller, one_of
from survglm._formula.engines import ENGINE_ERRORS, ENGINES, expand_terms
from survglm._formula.expression import Expression
from survglm._formula.margins import Spline
from survglm._formula.pieces import FRAILTY, Piece, pieces
from survglm._formula.response import Surv
from survglm._formula.smooth_terms import SmoothTerms
from survglm._formula.tokens import (
    Token,
    call_arguments,
    split_at,
    stripped,
    tokenise,
    written,
)
from survglm._storage import stored
from survglm.errors import ArgumentError, FormulaError

TERM_IN_TIME = (
    "For an effect that changes with time, write x + x:log(interval_stop) in sg.cox, where "
    "interval_stop is the current time, or s(interval_stop, by=x), or x:C(interval) with "
    "cuts=[...]; in sg.pwe, write C(interval) + x + x:log(interval_mid). fit.ph_test() tests "
    "for one."
)
ELSEWHERE = {
    "tt": TERM_IN_TIME,
    **dict.fromkeys(("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t"), FRAILTY),
    "t2": "Write te() for a surface, or ti() for an interaction without its main effects.",
    "lo": "Write s({}) in sg.pwe or sg.cox.",
    "rcs": "Write ns({}, df=4) for a restricted cubic spline; 5 knots are 4 df.",
    "strat": "Write strata({}).",
    "ridge": "Write {0} as a plain term; or, to shrink the levels of a factor, (1 | {0}).",
}
"""Terms of R's packages that have no counterpart, and what to do about their first argument."""


def clustering_column(arguments: Sequence[Sequence[Token]]) -> Token:
    """Return the column in ``cluster(id)`` or ``cluster(factor(id))``."""
    if len(arguments) == 1:
        if inner := call_arguments(arguments[0], "factor", "as.factor", "C"):
            return clustering_column(inner)
        if len(arguments[0]) == 1:
            return arguments[0][0]
    raise FormulaError("cluster() takes the name of one column, as in cluster(family).")


Terms = tuple[tuple[str, ...], ...]
"""Terms, each as the labels of its factors. The intercept is the empty tuple."""
_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)|(?<=\s)#.*(?=\n)""")
"""Quoted text, which stays, or a comment at the end of one line of several."""


@stored("formula")
@dataclass(frozen=True)
class Formula:
    """A parsed formula. ``expressions`` holds the factors and offsets, by label.

    ``text`` names it within its model: a second formula with the same words gains a space.
    ``cluster`` is the column in ``cluster()``; ``removed`` lists those named outside any term.
    """

    text: str
    engine: str
    response: Surv | Expression | None
    terms: Terms
    offsets: tuple[str, ...]
    expressions: Mapping[str, Expression]
    cluster: str | None = None
    removed: tuple[str, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the right-hand side reads."""
        names = [v for e in self.expressions.values() for v in e.variables]
        return tuple(dict.fromkeys(names if self.cluster is None else [*names, self.cluster]))

    @property
    def required(self) -> tuple[str, ...]:
        """Those of the ``variables`` whose missing values drop a row: not one in ``is.na()``."""
        names = {self.cluster, *(v for e in self.expressions.values() for v in e.required)}
        return tuple(name for name in self.variables if name in names)

    @property
    def smoothed(self) -> list[str]:
        """The labels of the factors that are splines in a smooth."""
        return [label for label, e in self.expressions.items() if isinstance(e, Spline)]

    def with_terms(self, terms: Terms) -> "Formula":
        """Return the formula with some of its terms. It keeps its text, by which it is known."""
        used = {*self.offsets, *(label for term in terms for label in term)}
        expressions = {label: e for label, e in self.expressions.items() if label in used}
        return replace(self, terms=terms, expressions=expressions)


Parsed = dict[str, Formula | Expression]
"""Formulas and expressions, by their text."""


@dataclass
class _Memory:
    """What one model has parsed, and the user's frame from which it was asked for."""

    parsed: Parsed
    frame: FrameType | None = None


_MEMORY: ContextVar[_Memory | None] = ContextVar("memory", default=None)


def _memory() -> _Memory:
    """Return the open memory, or a new one if the user's code has called survglm from within."""
    memory = _MEMORY.get()
    return memory if memory and memory.frame in (None, caller()[0]) else _Memory({})


@contextlib.contextmanager
def remembering(parsed: Parsed | None = None) -> Iterator[Parsed]:
    """Collect what is parsed within, and take from a copy of ``parsed`` instead of parsing again.

    That is how a model is made again far from the user's call, whose variables its terms captured.
    Without ``parsed``, it goes on with the collection that is open, or starts one.
    """
    memory = _memory() if parsed is None else _Memory(copy.deepcopy(parsed))
    token = _MEMORY.set(memory)
    try:
        yield memory.parsed
    finally:
        _MEMORY.reset(token)


class Parser:
    """Parses text against a set of column names, in the scope of the user's call."""

    def __init__(
        self, columns: Iterable[object], engine: str = "formulaic", added: Iterable[str] = ()
    ) -> None:
        """``added`` are the columns that cutting follow-up makes, which ``.`` leaves out."""
        if isinstance(columns, pd.Index):
            columns = columns.tolist()  # far quicker than a loop over Arrow's strings
        self._dot = list(dict.fromkeys(name for name in columns if isinstance(name, str)))
        self.columns = dict.fromkeys([*self._dot, *added])
        self.engine = one_of("engine", engine, ENGINES)
        memory = _memory()
        memory.frame = frame = caller()[0]
        self._parsed = memory.parsed
        self._texts: set[str] = set()
        self.scope = ChainMap(dict(frame.f_locals), frame.f_globals) if frame else ChainMap()

    def formula(self, text: object, model: bool = False, smooths: bool = False) -> Formula:
        """Parse ``response ~ terms``. Either side may be absent.

        Only a ``model`` has clusters, and only one that applies their penalties has ``smooths``.
        """
        if not isinstance(text, str):
            raise ArgumentError(
                "The formula must be a string such as 'Surv(time, event) ~ sex', "
                f"not {type(text).__name__}. It comes before the data."
            )
        text = _COMMENT.sub(lambda found: found[1] or "", text)
        key = " ".join(text.split())
        while key in self._texts:  # two parts of one model learn, and lose terms, apart
            key += " "
        self._texts.add(key)
        if not isinstance(known := self._parsed.get(key), Formula):
            known = self._parsed[key] = self._formula(text, key, model, smooths)
        self._leave_out(known.response)
        return known

    def _leave_out(self, response: Surv | Expression | None) -> None:
        """Keep the response out of ``.``, also in later formulas such as ``susceptible="~ ."``."""
        if response is not None:
            read = response.variables
            self._dot = [name for name in self._dot if name not in read]

    def _formula(self, text: str, key: str, model: bool, smooths: bool) -> Formula:
        sides = split_at(tokenise(text, self.columns), "~")
        if len(sides) > 2:
            raise FormulaError(f"The formula {text!r} has more than one '~'.")
        if len(sides) == 2 and not sides[1]:
            raise FormulaError(f"Nothing follows '~' in {text!r}. Write '~ 1' for no covariates.")
        response = self._response(sides[0]) if sides[0] else None
        self._leave_out(response)
        smooth = SmoothTerms(self._expression, self.engine, self.scope, smooths)
        algebra = pieces(sides[1] if sides[1:] else [], self._dot)
        skeleton, found, special = self._skeleton(algebra, smooth)
        try:
            numbered = expand_terms(self.engine, skeleton or "1")
        except ENGINE_ERRORS as error:
            raise FormulaError(
                f"Cannot read the terms of {text!r}. Terms are joined by +, -, *, : and /; "
                "arithmetic goes inside I(...), and unusual column names between backticks."
            ) from error
        labels = list(found)
        terms = [tuple(labels[i] for i in term) for term in numbered]
        terms, found = smooth.expanded(terms, found)
        for label in special.keys() & {label for term in terms if len(term) > 1 for label in term}:
            kind = "An offset" if special[label] == "offset" else "cluster()"
            raise FormulaError(f"{kind} cannot be part of an interaction, as it is in {text!r}.")
        used = {label: e for label, e in found.items() if any(label in term for term in terms)}
        clusters = [used.pop(k).variables[0] for k in list(used) if special.get(k) == "cluster"]
        if len(clusters) > 1:
            raise FormulaError(f"{text!r} has several cluster() terms. Keep the widest grouping.")
        if clusters and not model:
            raise FormulaError(
                f"cluster({clusters[0]}) sets the errors of a model, so it belongs in a model's "
                "main formula. Leave it out here; or, to keep the column in a table that you "
                f"will fit, write + {clusters[0]}."
            )
        return Formula(
            text=key,
            engine=self.engine,
            response=response,
            terms=tuple(term for term in terms if not special.keys() & term),
            offsets=tuple(term[0] for term in terms if special.keys() & used.keys() & set(term)),
            expressions=used,
            cluster=clusters[0] if clusters else None,
            removed=tuple(v for k, e in found.items() if k not in used for v in e.variables),
        )

    def expression(self, text: str) -> Expression:
        """Parse a column's name, or code over columns."""
        if not isinstance(known := self._parsed.get(text), Expression):
            whole = [Token("column", text)] if text in self.columns else None
            tokens = whole or stripped(tokenise(text, self.columns))
            known = self._parsed[text] = self._expression(tokens)
        return known

    def _expression(self, tokens: Sequence[Token]) -> Expression:
        return Expression(tokens, self.columns, self.engine, self.scope)

    def _response(self, tokens: Sequence[Token]) -> Surv | Expression:
        arguments = call_arguments(tokens, "Surv", "sg.Surv")
        if arguments is None:
            if tokens[0].kind == "name" and tokens[0].text.lower() == "surv":
                raise FormulaError("Write the response as Surv(time, event), then '~'.")
            return self._expression(tokens)
        unnamed, named, kind = [], {}, "right"
        for argument in arguments:
            *name, value = split_at(argument, "=")
            if name and written(name[0]) == "type":
                kind = written(value).strip("'\"")
            elif name:
                named[written(name[0])] = self._expression(value)
            elif value:
                unnamed.append(self._expression(value))
        if len(unnamed) + len(named) == 1 and "event" not in named and kind == "right":
            time = written(split_at(arguments[0], "=")[-1])
            raise FormulaError(
                f"Surv takes 2 or 3 arguments, not 1. Write Surv({time}, event); "
                f"or Surv({time}, 1) if everyone had the event."
            )
        return Surv.from_arguments(unnamed, named, kind)

    def _skeleton(
        self, algebra: Iterable[Piece], smooth: SmoothTerms
    ) -> tuple[str, dict[str, Expression], dict[str, str]]:
        """Replace each factor by a placeholder. Also returns which are offsets or clusters."""
        found: dict[str, Expression] = {}
        special: dict[str, str] = {}
        parts = []
        for piece in algebra:
            if isinstance(piece, str):
                parts.append(piece)
                continue
            if firsts := smooth.add(piece):
                found.update({first.label: first for first in firsts})
                parts.append(f"({' + '.join(f'f{list(found).index(e.label)}' for e in firsts)})")
                continue
            name = piece[0].text
            if (inner := call_arguments(piece, *ELSEWHERE)) and not self._is_users(name):
                hint = ELSEWHERE[name].format(written(inner[0]))
                raise FormulaError(f"survglm has no term {written(piece)}. {hint}")
            if inner := call_arguments(piece, "offset"):
                if len(inner) > 1:
                    raise FormulaError(f"offset() takes one argument, not {written(piece)}.")
                piece = inner[0]
            elif not self._is_users(name) and (inner := call_arguments(piece, "cluster")):
                piece = [clustering_column(inner)]
            expression = self._expression(piece)
            if inner:
                expression.label = f"{name}({expression.label})"
                special[expression.label] = name
            found.setdefault(expression.label, expression)
            parts.append(f"f{list(found).index(expression.label)}")
        return " ".join(parts), found, special

    def _is_users(self, name: str) -> bool:
        return callable(self.scope.get(name))
