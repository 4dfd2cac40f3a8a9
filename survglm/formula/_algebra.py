"""Part a right-hand side into its factors and the algebra that joins them, by R's rules."""

import itertools
from collections.abc import Iterator, Sequence

from survglm.errors import FormulaError
from survglm.formula._tokens import Token, call_arguments, depths, split_at, stripped

Piece = list[Token] | str
"""The tokens of one factor, or an operator or number that stands between factors."""

_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_LOGIC = ("&", "&&", "|", "||")
_LISTS = (Token("name", "c"), Token("operator", "["))
_JOINS = (*"+-*:/^", "**")
TERM_IN_TIME = (
    'For an effect that changes with time, write sg.pwe("Surv(...) ~ C(interval) + x + '
    'x:log(interval_mid)", data, cuts=[...]), or C(interval)*x; fit.ph_test() tests for one.'
)
_FRAILTY = 'For a random effect, use sg.shared_frailty(formula, data, groups="{}") without it.'
_SMOOTH = "Penalised splines are not available. Write ns({}, df=4) for a smooth curve."
ELSEWHERE = {
    "tt": TERM_IN_TIME,
    **dict.fromkeys(("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t"), _FRAILTY),
    **dict.fromkeys(("pspline", "s"), _SMOOTH),
    "rcs": "Write ns({}, df=4) for a restricted cubic spline; 5 knots are 4 df.",
    "strat": "Write strata({}).",
    "ridge": "Penalised terms are not available. Write {} as a plain term.",
}
"""Terms of R's packages that have no counterpart, and what to do about their first argument."""


def written(tokens: Sequence[Token]) -> str:
    """Return tokens as text, for a message."""
    return "".join(token.text for token in tokens)


def pieces(tokens: Sequence[Token], dot: Sequence[str], bracketed: bool = False) -> Iterator[Piece]:
    """Yield factors and operators in turn. ``dot`` lists the columns that ``.`` stands for."""
    tokens = stripped(tokens)
    if _is_condition(tokens, bracketed):
        yield _as_is(tokens)
        return
    at, nesting = 0, False
    while at < len(tokens):
        token, end = tokens[at], at + 1
        if token.is_operator("("):
            end = _closed(tokens, at)
            inner = pieces(tokens[at + 1 : end - 1], dot, True)
            # a %in% (b + c) is a:b:c
            yield from ("(", *(":" if nesting and p in ("+", "*", "/") else p for p in inner), ")")
        elif token.is_operator("{"):
            end = _factor_end(tokens, at)
            yield _as_is(tokens[at + 1 : end - 1])
        elif token.kind in ("column", "name"):
            end = _factor_end(tokens, at)
            yield list(tokens[at:end])
        elif token.is_operator("!"):
            end = len(tokens)
            _require_alone(tokens[at:], tokens)
            yield _as_is(tokens[at:])
        elif token.is_operator("."):
            if not dot:
                raise FormulaError("'.' stands for the columns outside the response: none here.")
            yield "("
            for name in dot:
                yield from ([Token("column", name)], "+")[: 1 + (name != dot[-1])]
            yield ")"
        elif token.kind == "number" or token.is_operator(*_JOINS, "%in%"):
            yield {"^": "**", "%in%": ":"}.get(token.text, token.text)
        elif token.kind != "space":
            raise FormulaError(
                f"{token.text!r} cannot stand between terms, in {written(tokens)!r}. Name each "
                "column, put arithmetic inside I(...), and unusual names in backticks."
            )
        nesting = token.is_operator("%in%") or (nesting and not token.is_operator(*"+-*/"))
        at = end


def _outermost(tokens: Sequence[Token]) -> list[Token]:
    return [token for token, depth in zip(tokens, depths(tokens), strict=True) if depth == 0]


def _is_condition(tokens: Sequence[Token], bracketed: bool) -> bool:
    """Say whether tokens are one True/False value. Comparisons bind more loosely than ``+``."""
    outer = _outermost(tokens)
    among = split_at(tokens, "%in%")[1:]
    compares = any(token.is_operator(*_COMPARISONS) for token in outer) or any(
        part and (part[0] in _LISTS or part[0].kind in ("number", "string")) for part in among
    )
    if not compares and len(sides := split_at(tokens, "|")) > 1:
        if not any(token.is_operator(*_COMPARISONS, "!") for token in tokens):
            raise FormulaError(
                f"'|' cannot stand between terms, in {written(tokens)!r}. "
                f"{_FRAILTY.format(written(sides[-1]))} For 'or', write I(a | b)."
            )
    elif not compares and not any(token.is_operator(*_LOGIC) for token in outer):
        return False
    if not bracketed:
        _require_alone(tokens, tokens)
    return True


def _require_alone(condition: Sequence[Token], whole: Sequence[Token]) -> None:
    """Refuse ``age > 60 + sex``, which R reads as a single condition and its writer does not."""
    solid = [token for token in _outermost(condition) if token.kind != "space"]
    for before, token in itertools.pairwise(solid):
        if token.is_operator(*_JOINS) and not before.is_operator(*_COMPARISONS):
            raise FormulaError(
                f"It is unclear where the condition ends in {written(whole)!r}. "
                "Put it in brackets, as in (age > 60) + sex or (!smoker) + sex."
            )


def _as_is(tokens: Sequence[Token]) -> list[Token]:
    return [Token("name", "I"), Token("operator", "("), *tokens, Token("operator", ")")]


def _closed(tokens: Sequence[Token], start: int) -> int:
    """Return the position after the bracket that closes the one at ``start``."""
    return start + depths(tokens[start:]).index(0) + 1


def _factor_end(tokens: Sequence[Token], start: int) -> int:
    """Find where the factor at ``start`` ends, after its calls, indexing and attributes."""
    at = start if tokens[start].is_operator("{") else start + 1
    if tokens[start].kind == "name" and [t.text for t in stripped(tokens[at:])[:1]] == ["("]:
        at += tokens[at].kind == "space"
    while at < len(tokens):
        if tokens[at].is_operator("(", "[", "{"):
            at = _closed(tokens, at)
        elif tokens[at].is_operator(".") and [t.kind for t in tokens[at + 1 : at + 2]] == ["name"]:
            at += 2
        else:
            break
    return at


def clustering_column(arguments: Sequence[Sequence[Token]]) -> Token:
    """Return the column in ``cluster(id)`` or ``cluster(factor(id))``."""
    if len(arguments) == 1:
        if inner := call_arguments(arguments[0], "factor", "as.factor", "C"):
            return clustering_column(inner)
        if len(arguments[0]) == 1:
            return arguments[0][0]
    raise FormulaError("cluster() takes the name of one column, as in cluster(family).")
