"""Divide the right-hand side of a formula into factors and the operators between them."""

import itertools
from collections.abc import Iterator, Sequence

from survglm._formula.smooth_calls import is_random_effect
from survglm._formula.tokens import CLOSE, LOGIC, OPEN, Token, depths, split_at, stripped, written
from survglm.errors import FormulaError

Piece = list[Token] | str
"""The tokens of one factor, or an operator or number that stands between factors."""

_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_LISTS = (Token("name", "c"), Token("operator", "["))
_JOINS = (*"+-*:/^", "**")
FRAILTY = (
    'For a frailty, use sg.shared_frailty(formula, data, groups="{0}") without it. For a normal '
    "random effect of groups with many events, write (1 | {0}) in sg.pwe or sg.cox."
)


def pieces(tokens: Sequence[Token], dot: Sequence[str], bracketed: bool = False) -> Iterator[Piece]:
    """Yield factors and operators in turn. ``dot`` lists the columns that ``.`` stands for."""
    tokens = stripped(tokens)
    if _is_condition(tokens, bracketed):
        yield _as_is(tokens)
        return
    at, nesting = 0, False
    while at < len(tokens):
        token, end = tokens[at], at + 1
        if token.is_operator("(") and is_random_effect(tokens[at + 1 : _closed(tokens, at) - 1]):
            end = _closed(tokens, at)
            yield list(tokens[at:end])
        elif token.is_operator("("):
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
            for i, name in enumerate(dot):
                yield from ("+" if i else "(", [Token("column", name)])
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
                f"{FRAILTY.format(written(sides[-1]))} A random slope is a further term, "
                f"(0 + x | {written(sides[-1])}). For 'or', write I(a | b)."
            )
    elif not compares and not any(token.is_operator(*LOGIC) for token in outer):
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
    return [Token("name", "I"), OPEN, *tokens, CLOSE]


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
