"""Read a formula into its response, terms and offsets."""

import re
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from survglm._arguments import one_of
from survglm._messages import caller
from survglm.errors import ArgumentError, FormulaError
from survglm.formula._algebra import ELSEWHERE, Piece, clustering_column, pieces, written
from survglm.formula._engines import ENGINE_ERRORS, ENGINES, expand_terms
from survglm.formula._expression import Expression
from survglm.formula._response import Surv
from survglm.formula._tokens import Token, call_arguments, split_at, stripped, tokenise

Terms = tuple[tuple[str, ...], ...]
"""Terms, each as the labels of its factors. The intercept is the empty tuple."""
_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`)|(?<=\s)#.*(?=\n)""")
"""Quoted text, which stays, or a comment at the end of one line of several."""


@dataclass(frozen=True)
class Formula:
    """A parsed formula. ``expressions`` holds the factors and offsets, by label.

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


class Parser:
    """Parses text against a set of column names, in the scope of the user's call."""

    def __init__(
        self, columns: Iterable[Any], engine: str = "formulaic", added: Iterable[str] = ()
    ) -> None:
        """``added`` are the columns that cutting follow-up makes, which ``.`` leaves out."""
        self._dot = list(dict.fromkeys(name for name in columns if isinstance(name, str)))
        self.columns = dict.fromkeys([*self._dot, *added])
        self.engine = one_of("engine", engine, ENGINES)
        frame = caller()[0]
        self.scope = ChainMap(dict(frame.f_locals), frame.f_globals) if frame else ChainMap()

    def formula(self, text: Any, model: bool = False) -> Formula:
        """Parse ``response ~ terms``. Either side may be absent; only a ``model`` has clusters."""
        if not isinstance(text, str):
            raise ArgumentError(
                "The formula must be a string such as 'Surv(time, event) ~ sex', "
                f"not {type(text).__name__}. It comes before the data."
            )
        text = _COMMENT.sub(lambda found: found[1] or "", text)
        sides = split_at(tokenise(text, self.columns), "~")
        if len(sides) > 2:
            raise FormulaError(f"The formula {text!r} has more than one '~'.")
        if len(sides) == 2 and not sides[1]:
            raise FormulaError(f"Nothing follows '~' in {text!r}. Write '~ 1' for no covariates.")
        response = self._response(sides[0]) if sides[0] else None
        left = {token.text for token in sides[0] if token.kind == "column"}
        # The response also stays out of a model's later formulas, such as susceptible="~ .".
        self._dot = dot = [name for name in self._dot if name not in left]
        skeleton, found, special = self._skeleton(pieces(sides[1] if sides[1:] else [], dot))
        try:
            numbered = expand_terms(self.engine, skeleton or "1")
        except ENGINE_ERRORS as error:
            raise FormulaError(
                f"Cannot read the terms of {text!r}. Terms are joined by +, -, *, : and /; "
                "arithmetic goes inside I(...), and unusual column names between backticks."
            ) from error
        labels = list(found)
        terms = [tuple(labels[i] for i in term) for term in numbered]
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
            text=" ".join(text.split()),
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
        if text in self.columns:
            return self._expression([Token("column", text)])
        return self._expression(stripped(tokenise(text, self.columns)))

    def _expression(self, tokens: Sequence[Token]) -> Expression:
        return Expression(tokens, self.columns, self.engine, self.scope)

    def _response(self, tokens: Sequence[Token]) -> Surv | Expression:
        arguments = call_arguments(tokens, "Surv", "sg.Surv")
        if arguments is None:
            if tokens[0].kind == "name" and tokens[0].text.lower() == "surv":
                raise FormulaError("Write the response as Surv(time, event), then '~'.")
            return self._expression(tokens)
        unnamed, named = [], {}
        for argument in arguments:
            *name, value = split_at(argument, "=")
            if name and written(name[0]) == "type":
                if written(value).strip("'\"") not in ("right", "counting"):
                    raise FormulaError(
                        f"Surv(type={written(value)}) is not available. Follow-up is censored on "
                        "the right: Surv(time, event), or Surv(entry, exit, event) for late entry. "
                        "For competing events, leave type out and pass causes=[1, 2]."
                    )
            elif name:
                named[written(name[0])] = self._expression(value)
            elif value:
                unnamed.append(self._expression(value))
        if len(unnamed) + len(named) == 1 and "event" not in named:
            time = written(split_at(arguments[0], "=")[-1])
            raise FormulaError(
                f"Surv takes 2 or 3 arguments, not 1. Write Surv({time}, event); "
                f"or Surv({time}, 1) if everyone had the event."
            )
        return Surv.from_arguments(unnamed, named)

    def _skeleton(
        self, algebra: Iterable[Piece]
    ) -> tuple[str, dict[str, Expression], dict[str, str]]:
        """Replace each factor by a placeholder. Also returns which are offsets or clusters."""
        found: dict[str, Expression] = {}
        special: dict[str, str] = {}
        parts = []
        for piece in algebra:
            if isinstance(piece, str):
                parts.append(piece)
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
