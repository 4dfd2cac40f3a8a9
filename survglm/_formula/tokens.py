"""Cut a formula's text into tokens, knowing the data's columns, and turn R's into Python's."""

import keyword
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from survglm.errors import FormulaError

_TOKEN = re.compile(
    r"""(?P<space>\s+)
      | Q\(\s*(?P<quote>["'])(?P<q>.*?)(?P=quote)\s*\)
      | `(?P<ticked>[^`]*)`
      | (?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:L\b)?)
      | (?P<package>(?:base|stats|splines|survival|mgcv|dplyr|lubridate):::?(?=[^\W\d]))
      | (?P<name>[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]+)*)
      | (?P<operator>%in%|%/%|%%|\*\*|//|[=!<>]=|&&|\|\||[^\w\s"'`])""",
    re.VERBOSE,
)
_WORDS = re.compile(r"[^\W\d][\w.]*(?: [\w.]+)+")
_NOT_A_VALUE = re.compile(r"\s*(\(|=(?!=))")
_R_NAME = re.compile(r"(as|is|complete)\.\w+\s*\(|[\w.]+\s*=(?!=)")
_RESERVED = ("and", "or", "not", "in", "True", "False", "None")
MODULES = ("np", "pd", "contr")
LOGIC = ("&", "&&", "|", "||")
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_OPERATORS = {"^": "**", "%%": "%", "%/%": "//", "%in%": " in ", "!": " not "}
_OPERATORS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}


class Token(NamedTuple):
    """A piece of a formula. ``kind`` is column, name, number, string, operator or space."""

    kind: str
    text: str

    def is_operator(self, *texts: str) -> bool:
        """Say whether this is one of the given operators."""
        return self.kind == "operator" and self.text in texts


OPEN, CLOSE = Token("operator", "("), Token("operator", ")")
_DEEPER = {Token("operator", text): 1 if text in _OPENING else -1 for text in _OPENING + _CLOSING}


def tokenise(text: str, columns: Collection[str]) -> list[Token]:
    """Cut ``text`` into tokens. Quoted names are columns whether or not the data have them."""
    spaced = sorted((c for c in columns if _WORDS.fullmatch(c)), key=len, reverse=True)
    tokens: list[Token] = []
    at = 0
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None:
            raise FormulaError(f"A quote is never closed in {text!r}, from {text[at:]!r}.")
        kind = match.lastgroup or ""
        token, at = Token(kind, match.group()), match.end()
        if kind == "package":
            continue
        if kind in ("q", "ticked"):
            token = Token("column", match.group(kind))
        elif kind == "name" and not (tokens and tokens[-1].is_operator(".")):
            name = _column_at(text, match, columns, spaced)
            if name is not None:
                token, at = Token("column", name), match.start() + len(name)
        tokens.append(token)
    _check_brackets(tokens, text)
    return tokens


def _column_at(
    text: str, word: re.Match[str], columns: Collection[str], spaced: Sequence[str]
) -> str | None:
    """Find the longest column name that starts at ``word`` and is used as a value."""
    for name in spaced:
        if re.compile(re.escape(name) + r"(?![\w.])").match(text, word.start()):
            return name
    parts = word.group().split(".")
    if _R_NAME.match(text, word.start()):
        return None
    for size in range(len(parts), 0, -1):
        name = ".".join(parts[:size])
        whole = size == len(parts)
        if name not in columns or name in _RESERVED:
            continue
        if (whole and _NOT_A_VALUE.match(text, word.end())) or (not whole and name in MODULES):
            continue
        return name
    return None


def _check_brackets(tokens: Sequence[Token], text: str) -> None:
    expected = []
    for token in filter(_DEEPER.__contains__, tokens):
        if token.is_operator(*_OPENING):
            expected.append(_CLOSING[_OPENING.index(token.text)])
        elif token.text != (expected or [""]).pop():
            raise FormulaError(f"The bracket {token.text!r} closes nothing in {text!r}.")
    if expected:
        raise FormulaError(f"A closing {expected[-1]!r} is missing in {text!r}.")


def depths(tokens: Sequence[Token]) -> list[int]:
    """Return how many brackets are open after each token."""
    result, depth = [], 0
    for token in tokens:
        depth += _DEEPER.get(token, 0)
        result.append(depth)
    return result


def require_clear_precedence(tokens: Sequence[Token], label: str) -> None:
    """Refuse code such as ``10 * age %/% 10``, which R and Python group differently."""
    solid = [token for token in tokens if token.kind != "space"]
    for at, token in enumerate(solid):
        if token.is_operator("%in%"):
            beside = [_next_operator(solid, at, step) for step in (-1, 1)]
            unclear = any(text in (*"+-*/%<>", "//", "==", "!=", "<=", ">=") for text in beside)
        else:
            unclear = token.is_operator("%%", "%/%") and _next_operator(solid, at, -1) in ("*", "/")
        if unclear:
            raise FormulaError(
                f"R and Python read {label!r} differently. "
                f"Add brackets to show what {token.text} applies to."
            )


def _next_operator(tokens: Sequence[Token], start: int, step: int) -> str:
    """Return the operator beyond the operand on one side of ``start``, passing over powers."""
    depth = 0
    for at in range(start + step, len(tokens) if step > 0 else -1, step):
        token = tokens[at]
        if token.is_operator(*_OPENING, *_CLOSING):
            depth += step if token.text in _OPENING else -step
            if depth < 0:
                break
        elif depth == 0 and token.kind == "name" and token.text in ("and", "or", "not"):
            break
        elif depth == 0 and token.kind == "operator" and token.text not in ("^", "**", "."):
            before = tokens[at - 1]
            follows_value = before.kind != "operator" or before.text in _CLOSING
            if token.text not in "+-" or (at > 0 and follows_value):
                return token.text
    return ""


def split_at(tokens: Sequence[Token], operator: str) -> list[list[Token]]:
    """Split at an operator wherever it stands outside brackets."""
    if Token("operator", operator) not in tokens:
        return [stripped(tokens)]
    parts: list[list[Token]] = [[]]
    for token, depth in zip(tokens, depths(tokens), strict=True):
        if depth == 0 and token.is_operator(operator):
            parts.append([])
        else:
            parts[-1].append(token)
    return [stripped(part) for part in parts]


def stripped(tokens: Sequence[Token]) -> list[Token]:
    """Remove spaces at both ends."""
    solid = [i for i, token in enumerate(tokens) if token.kind != "space"]
    return list(tokens[solid[0] : solid[-1] + 1]) if solid else []


def call_arguments(tokens: Sequence[Token], *functions: str) -> list[list[Token]] | None:
    """Return the arguments if the tokens are exactly one call of one of ``functions``."""
    if not tokens or tokens[0].kind != "name" or tokens[0].text not in functions:
        return None
    rest = stripped(tokens[1:])
    if not rest or not rest[0].is_operator("(") or 0 in depths(rest)[:-1]:
        return None
    return split_at(rest[1:-1], ",")


def written(tokens: Sequence[Token]) -> str:
    """Return tokens as text, for a message."""
    return "".join(token.text for token in tokens)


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
        free = before.kind != "operator" or before.text in ("", ",", "=", "!", *_OPENING, *LOGIC)
        if tokens[at].is_operator("!") and not free:
            rest = zip(tokens[at:], depths(tokens[at:]), strict=True)
            ends = [d < 0 or (d == 0 and t.is_operator(",", *LOGIC)) for t, d in rest]
            end = at + [*ends, True].index(True)
            tokens[at:end] = [OPEN, *tokens[at:end], CLOSE]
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
            call = [Token("name", "_range_"), OPEN, *ends, CLOSE]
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
