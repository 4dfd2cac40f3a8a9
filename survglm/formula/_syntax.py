"""Rewrite R's syntax as Python's, token by token."""

import keyword
from collections.abc import Collection, Sequence

from survglm.formula._tokens import Token, depths

_OPERATORS = {"^": "**", "%%": "%", "%/%": "//", "%in%": " in ", "!": " not "}
_OPERATORS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_OPEN, _CLOSE = Token("operator", "("), Token("operator", ")")
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_LOGIC = ("&", "&&", "|", "||")


def as_python(tokens: Sequence[Token], functions: Collection[str]) -> list[Token]:
    """Translate operators, ranges, ``1L``, and the dots in keywords and in ``functions``."""
    result = _bracket_negations(_call_ranges(list(tokens)))
    for at, (kind, text) in enumerate(result):
        if kind == "operator":
            text = _OPERATORS.get(text, text)
        elif kind == "number":
            text = text.removesuffix("L")
        elif kind == "name" and _beside(result, at, 1).is_operator("="):
            text = text.replace(".", "_") + "_" * keyword.iskeyword(text)
        elif kind == "name" and (text.replace(".", "_") in functions or text[:3] in ("as.", "is.")):
            text = text.replace(".", "_")
        result[at] = Token(kind, text)
    return result


def _step(tokens: Sequence[Token], at: int, step: int) -> int:
    """Return the place of the next token on one side that is not a space."""
    at += step
    return at + step if 0 <= at < len(tokens) and tokens[at].kind == "space" else at


def _beside(tokens: Sequence[Token], at: int, step: int) -> Token:
    at = _step(tokens, at, step)
    return tokens[at] if 0 <= at < len(tokens) else Token("operator", "")


def _is_value(token: Token) -> bool:
    return token.kind != "operator" and not (token.kind == "name" and keyword.iskeyword(token.text))


def _bracket_negations(tokens: list[Token]) -> list[Token]:
    """Bracket ``!`` in ``x * !b``. As in R, it negates all up to the next ``&`` or ``|``."""
    for at in reversed(range(len(tokens))):
        before = _beside(tokens, at, -1)
        free = before.kind != "operator" or before.text in ("", ",", "=", "!", *_OPENING, *_LOGIC)
        if tokens[at].is_operator("!") and not free:
            rest = zip(tokens[at:], depths(tokens[at:]), strict=True)
            ends = [d < 0 or (d == 0 and t.is_operator(",", *_LOGIC)) for t, d in rest]
            end = at + [*ends, True].index(True)
            tokens[at:end] = [_OPEN, *tokens[at:end], _CLOSE]
    return tokens


def _call_ranges(tokens: list[Token]) -> list[Token]:
    """Turn ``a:b`` into a call, except in Python's slices, dictionaries and lambdas."""
    within = [""]
    for at, token in enumerate(tokens):
        if token.is_operator(*_OPENING) or token == Token("name", "lambda"):
            within.append(token.text)
        elif token.is_operator(*_CLOSING) or (token.is_operator(":") and within[-1] == "lambda"):
            within = within[:-1] or [""]
        elif token.is_operator(":") and within[-1] in ("", "("):
            start, end = _operand_end(tokens, at, -1), _operand_end(tokens, at, 1) + 1
            ends = [*tokens[start:at], Token("operator", ","), *tokens[at + 1 : end]]
            call = [Token("name", "_range_"), _OPEN, *ends, _CLOSE]
            return _call_ranges([*tokens[:start], *call, *tokens[end:]])
    return tokens


def _operand_end(tokens: Sequence[Token], at: int, step: int) -> int:
    """Find the far end of an operand of ``:``, which only powers and signs bind tighter than."""
    depth = 0
    while 0 <= (ahead := _step(tokens, at, step)) < len(tokens):
        token, before = tokens[ahead], _beside(tokens, ahead, -1)
        sign = token.is_operator("-", "+") and not (_is_value(before) or before.text in _CLOSING)
        if token.is_operator(*_OPENING, *_CLOSING):
            depth += step if token.text in _OPENING else -step
        elif not (depth or sign or _is_value(token) or token.is_operator("^", "**", ".")):
            break
        if depth < 0:
            break
        at = ahead
    return at
