"""Cut a formula's text into tokens, recognising the data's column names."""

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
      | (?P<package>(?:base|stats|splines|survival|dplyr|lubridate):::?(?=[^\W\d]))
      | (?P<name>[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]+)*)
      | (?P<operator>%in%|%/%|%%|\*\*|//|[=!<>]=|&&|\|\||[^\w\s"'`])""",
    re.VERBOSE,
)
_WORDS = re.compile(r"[^\W\d][\w.]*(?: [\w.]+)+")
_NOT_A_VALUE = re.compile(r"\s*(\(|=(?!=))")
_R_NAME = re.compile(r"(as|is|complete)\.\w+\s*\(|[\w.]+\s*=(?!=)")
_RESERVED = ("and", "or", "not", "in", "True", "False", "None")
_MODULES = ("np", "pd", "contr")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    """A piece of a formula. ``kind`` is column, name, number, string, operator or space."""

    kind: str
    text: str

    def is_operator(self, *texts: str) -> bool:
        """Say whether this is one of the given operators."""
        return self.kind == "operator" and self.text in texts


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
        if (whole and _NOT_A_VALUE.match(text, word.end())) or (not whole and name in _MODULES):
            continue
        return name
    return None


def _check_brackets(tokens: Sequence[Token], text: str) -> None:
    expected = []
    for token in tokens:
        if token.is_operator(*_CLOSING):
            expected.append(_CLOSING[token.text])
        elif token.is_operator(*_CLOSING.values()) and token.text != (expected or [""]).pop():
            raise FormulaError(f"The bracket {token.text!r} closes nothing in {text!r}.")
    if expected:
        raise FormulaError(f"A closing {expected[-1]!r} is missing in {text!r}.")


def depths(tokens: Sequence[Token]) -> list[int]:
    """Return how many brackets are open after each token."""
    result, depth = [], 0
    for token in tokens:
        depth += token.is_operator(*_CLOSING) - token.is_operator(*_CLOSING.values())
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
        if token.is_operator(*_CLOSING, *_CLOSING.values()):
            depth += step if token.text in _CLOSING else -step
            if depth < 0:
                break
        elif depth == 0 and token.kind == "name" and token.text in ("and", "or", "not"):
            break
        elif depth == 0 and token.kind == "operator" and token.text not in ("^", "**", "."):
            before = tokens[at - 1]
            follows_value = before.kind != "operator" or before.text in _CLOSING.values()
            if token.text not in "+-" or (at > 0 and follows_value):
                return token.text
    return ""


def split_at(tokens: Sequence[Token], operator: str) -> list[list[Token]]:
    """Split at an operator wherever it stands outside brackets."""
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
