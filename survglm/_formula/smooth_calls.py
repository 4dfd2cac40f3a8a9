"""Read ``s()``, ``te()``, ``ti()``, ``pspline()`` and ``(1 | g)`` into the factors of terms."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import listed
from survglm._formula.bases import SPLINES
from survglm._formula.dates import days
from survglm._formula.expression import Expression, written_by_user
from survglm._formula.margins import Grouping, Slope, SmoothCall, Spline
from survglm._formula.tokens import CLOSE, OPEN, Token, call_arguments, split_at, written
from survglm.errors import FormulaError

Tokens = Sequence[Token]
Factors = list[Expression]
"""A smooth's margins, and then its ``by`` if it has one."""

_COMMA = Token("operator", ",")
_EXPLICIT = ("cr", "cc", "bs", "ns", "poly", "cbind", "te")
_OPTIONS = ("k", "bs", "by", "sp", "fx", "m", "knots")
_MOST_K = 500
_OTHER_BASES = {
    **dict.fromkeys(("tp", "ds", "gp", "bs", "ad"), 'Write bs="cr", which gives much the same.'),
    **dict.fromkeys(("cs", "ts"), 'Write bs="cr", which shrinks to a line and not to zero.'),
    "cp": 'Write bs="cc" for a cyclic curve.',
    **dict.fromkeys(
        ("fs", "sz"),
        'For a curve in each group, write s(x) + (1 | g) + ti(x, g, bs=c("cr", "re")).',
    ),
}
_OTHER_OPTIONS = {
    "df": "REML chooses the degrees of freedom. For exactly 4, write k=5, fx=TRUE.",
    "id": "Each smooth has its own smoothing parameter; sp= fixes it.",
    "pc": "A smooth sums to zero; fit.hazard_ratios() compares with a reference value.",
    "d": "Each variable is a margin of its own.",
}


def is_random_effect(tokens: Tokens) -> bool:
    """Say whether what stands between brackets is ``1 | g`` or the like, and no condition."""
    bars = [bar for bar in ("|", "||") if len(split_at(tokens, bar)) == 2]
    if not bars:
        return False
    left = split_at(tokens, bars[0])[0]
    tests = ("<", ">", "<=", ">=", "==", "!=", "!", "%in%", "&", "&&")
    return not any(t.is_operator(*tests) for t in left) and any(
        written(part) in ("0", "1", "-1") for part in split_at(left, "+")
    )


class SmoothReader:
    """Reads the smooths of one formula. ``expression`` makes an expression of tokens."""

    def __init__(
        self, expression: Callable[[Tokens], Expression], engine: str, scope: Mapping[str, object]
    ) -> None:
        self._expression, self._engine, self._scope = expression, engine, scope
        self._text = ""

    def is_smooth(self, piece: Tokens) -> bool:
        """Say whether a factor is a smooth: not the user's own function, nor ``te`` of bases."""
        if piece[0] == OPEN:
            return True
        arguments = call_arguments(piece, "s", "te", "ti", "pspline")
        if arguments is None or self._is_users(piece[0].text):
            return False
        if piece[0].text != "te":
            return True
        named = {written(split_at(a, "=")[0]) for a in arguments if len(split_at(a, "=")) > 1}
        if named.intersection(_OPTIONS):
            return True
        bases = any(call_arguments(a, *_EXPLICIT) for a in arguments)
        own = all(a and a[0].kind == "name" and self._is_users(a[0].text) for a in arguments)
        return not (bases or own or "constraints" in named)

    def _is_users(self, name: str) -> bool:
        value = self._scope.get(name)
        return callable(value) and written_by_user(value)

    def read(self, piece: Tokens) -> list[Factors]:
        """Return the terms that a smooth stands for: several for ``(1 | a/b)``."""
        self._text = written(piece)
        if piece[0] == OPEN:
            return self._bar(piece[1:-1])
        name, variables, options = piece[0].text, [], {}
        for argument in filter(None, call_arguments(piece, name) or []):
            *key, value = split_at(argument, "=")
            if not key:
                variables.append(value)
            elif written(key[0]) in options or not value:
                raise self._error(f"{written(key[0])}= needs one value.")
            elif written(value) not in ("NULL", "None", "NA"):
                options[written(key[0])] = value
        if not variables:
            raise self._error(f"It needs a variable, as in {name}(age).")
        if name == "pspline":
            variables, options = self._from_pspline(variables, options)
        for unknown in sorted(options.keys() - _OPTIONS):
            advice = _OTHER_OPTIONS.get(unknown, f"Its options are {listed(_OPTIONS)}.")
            raise self._error(f"It takes no {unknown}=. {advice}")
        if any([token.kind for token in tokens] == ["number"] for tokens in variables):
            raise self._error(f"Name its options, as in k=5. {_OTHER_OPTIONS['df']}")
        return [self._smooth(name, variables, options)]

    def _error(self, reason: str) -> FormulaError:
        return FormulaError(f"Cannot use {self._text}. {reason}")

    def _from_pspline(
        self, variables: list[list[Token]], options: dict[str, list[Token]]
    ) -> tuple[list[list[Token]], dict[str, list[Token]]]:
        """Translate the arguments of survival's ``pspline``."""
        x = written(variables[0])
        options = dict(zip(("df", "theta"), variables[1:], strict=False)) | options
        df = self._values(options.pop("df", None), 0)
        if df != [0] or options.keys() & {"theta", "method", "caic"}:
            wanted = df[0] if df != [0] else 4
            raise self._error(
                f"REML chooses the smoothness here: write pspline({x}). For fixed degrees of "
                f"freedom, write ns({x}, df={wanted})."
            )
        if "Boundary.knots" in options:
            options["knots"] = options.pop("Boundary.knots")
        degree = self._whole(self._values(options.get("degree"), 3)[0], "degree", 1)
        if options.pop("degree", None):
            m = [Token("number", str(degree - 1)), _COMMA, Token("number", "2")]
            options["m"] = [Token("name", "c"), OPEN, *m, CLOSE]
        if "nterm" in options:
            pieces = self._whole(self._values(options.pop("nterm"), 0)[0], "nterm", 1)
            options["k"] = [Token("number", str(pieces + degree))]
        return variables[:1], {"bs": [Token("string", "'ps'")], **options}

    def _values(self, tokens: Tokens | None, default: object) -> list[object]:
        """Evaluate an option, which may name the caller's variables but reads no column."""
        if tokens is None:
            return [default]
        code = [Token("name", t.text) if t.kind == "column" else t for t in tokens]
        # An expression that reads no column takes every name for a mistyped one, so give it one.
        pair = [OPEN, *code, _COMMA, Token("column", ""), CLOSE]
        try:
            expression = Expression(pair, [""], self._engine, self._scope)
            value = expression.evaluate({"": pd.Series([], dtype=float)})[0]
        except FormulaError as error:
            raise self._error(
                f"{written(tokens)} must be a constant, with any text in quotes."
            ) from error
        return list(value) if np.iterable(value) and not isinstance(value, str) else [value]

    def _each(self, name: str, given: Tokens | None, default: object, count: int) -> list[object]:
        """Return an option's value for each margin."""
        values = self._values(given, default)
        if len(values) not in (1, count):
            raise self._error(
                f"{name}= takes one value{', or one for each variable' * (count > 1)}."
            )
        return [default if pd.isna([v])[0] else v for v in values] * (count // len(values))

    def _lists(self, name: str, given: Tokens | None, count: int) -> list[list[object]]:
        """Return a vector for each margin, from R's ``list(...)``."""
        if (entries := call_arguments(given or [], "list")) is not None:
            if len(entries) != count or any(len(split_at(e, "=")) > 1 for e in entries):
                raise self._error(f"{name}=list(...) takes an unnamed entry for each variable.")
            vectors = [self._values(entry, None) for entry in entries]
        elif count == 1:
            vectors = [self._values(given, None)]
        elif name == "m" or given is None:
            vectors = [[value] for value in self._each(name, given, None, count)]
        else:
            raise self._error(f"Write {name}=list(...), with NULL for a variable that has none.")
        return [[] if pd.isna(vector).all() else vector for vector in vectors]

    def _whole(self, value: object, name: str, least: int) -> int:
        if not _is_number(value) or value not in range(least, _MOST_K + 1):
            raise self._error(f"{name} must be a whole number from {least} to {_MOST_K}.")
        return int(np.asarray(value))

    def _smooth(
        self, name: str, variables: list[list[Token]], options: Mapping[str, Tokens]
    ) -> Factors:
        tensor = name in ("te", "ti")
        count = len(variables) if tensor else 1
        bases = [self._basis(bs) for bs in self._each("bs", options.get("bs"), "cr", count)]
        arguments = [self._variable(tokens) for tokens in variables]
        by = [self._variable(options["by"])] if "by" in options else []
        names = ", ".join(argument.label for argument in arguments)
        if len({argument.label for argument in arguments}) < len(arguments):
            raise self._error("It names a variable twice.")
        label = f"{name}({names})" + "".join(f":{e.label}" for e in by)
        sp = tuple(map(self._sp, self._each("sp", options.get("sp"), -1, count)))
        fixed = self._each("fx", options.get("fx"), False, count)
        if any(value not in (True, False) for value in fixed):
            raise self._error("fx= is TRUE or FALSE.")
        if any(fx and value is not None for fx, value in zip(fixed, sp, strict=True)):
            raise self._error("fx=TRUE leaves no penalty for sp= to set.")
        if bases == ["re"]:
            if any(fixed) or sp == (0,):
                raise self._error(f"A random effect without a penalty is a factor: C({names}).")
            return self._random(SmoothCall(label, "re", sp, (False,), bool(by)), variables, by)
        if len(variables) > count:
            raise self._error(f"For a surface, write te({names}); for a curve by group, use by=.")
        if "re" in bases and (name == "te" or set(bases) == {"re"}):
            raise self._error(_OTHER_BASES["fs"])
        call = SmoothCall(label, name if tensor else "s", sp, tuple(map(bool, fixed)), bool(by))
        sizes = self._each("k", options.get("k"), -1, count)
        orders = self._lists("m", options.get("m"), count)
        knots = self._lists("knots", options.get("knots"), count)
        margins: Factors = []
        for argument, bs, k, m, given in zip(arguments, bases, sizes, orders, knots, strict=True):
            alone = count == 1 and not by
            if bs == "re":
                margins.append(Grouping.of(argument, call, alone))
            else:
                margins.append(self._set_up(Spline.of(argument, call, alone), bs, k, m, given))
        return margins + by

    def _variable(self, tokens: Tokens) -> Expression:
        expression = self._expression(tokens)
        if not expression.variables:
            raise self._error(f"{expression.label} is a constant; name a column, without quotes.")
        return expression

    def _basis(self, bs: object) -> str:
        if bs not in (*SPLINES, "re"):
            advice = _OTHER_BASES.get(str(bs), "")
            raise self._error(f"bs= is one of {listed((*SPLINES, 're'))}. {advice}".strip())
        return str(bs)

    def _sp(self, value: object) -> float | None:
        if not _is_number(value):
            raise self._error("sp= must be a finite number. A negative one is left to REML.")
        sp = float(np.asarray(value))
        return None if sp < 0 else sp

    def _set_up(
        self, spline: Spline, bs: str, k: object, m: list[object], knots: list[object]
    ) -> Spline:
        """Check and set a margin's options. ``m`` is (degree - 1, order of the differences)."""
        if len(m) > 2 or (bs != "ps" and m not in ([], [2])):
            raise self._error('m= goes with bs="ps", as in m=c(2, 1) for first differences.')
        first, second = (m or [2])[0], (m or [2])[-1]
        spline.bs, spline.degree = bs, self._whole(first, "m", 0) + 1
        spline.order = self._whole(second, "The order of the penalty, in m,", 1)
        numbers = [days(knot) for knot in knots]
        if not all(map(_is_number, numbers)) or len(set(numbers)) < len(numbers):
            raise self._error("knots= must be distinct numbers, or dates from as.Date().")
        spline.given = sorted(map(float, numbers))
        extra = spline.degree + 1 if bs == "ps" else 0
        if k == -1:
            k = len(knots) - extra if len(knots) > 2 else 10 if spline.call.function == "s" else 5
        least = {"cr": 3, "cc": 4}.get(bs, max(spline.degree, spline.order, 2) + 1)
        spline.k = self._whole(k, "k", least)
        if len(knots) not in (0, 2, spline.k + extra):
            raise self._error(f"knots= takes the two ends, or all {spline.k + extra} knots.")
        return spline

    def _random(self, call: SmoothCall, variables: Sequence[Tokens], by: Factors) -> Factors:
        """Return the factors of ``s(g, bs="re")`` or ``s(g, x, bs="re")``."""
        if len(variables) == 1:
            return [Grouping.of(self._together(variables), call, not by), *by]
        if by:
            raise self._error("Write a random slope as (0 + x | g).")
        groups = Grouping.of(self._together(variables), call, False)
        slope = Slope.of(self._together(variables), call, False)
        groups.mixed = True
        groups.label, slope.label = f"groups in {call.label}", f"slope in {call.label}"
        return [groups, slope]

    def _together(self, variables: Sequence[Tokens]) -> Expression:
        """Return one variable, or a tuple of several."""
        labels = [self._variable(tokens).label for tokens in variables]
        if len(variables) == 1:
            return self._variable(variables[0])
        joined = [token for tokens in variables for token in (_COMMA, *tokens)][1:]
        expression = self._expression([OPEN, *joined, CLOSE])
        expression.label = ":".join(labels)
        return expression

    def _bar(self, tokens: Tokens) -> list[Factors]:
        """Read lme4's ``(effects | groups)``."""
        independent = len(split_at(tokens, "||")) == 2
        left, right = split_at(tokens, "||" if independent else "|")
        parts = split_at(left, "+")
        slopes = [part for part in parts if written(part) not in ("0", "1", "-1")]
        effects: list[Tokens] = [] if {"0", "-1"} & set(map(written, parts)) else [[]]
        effects += slopes
        nests = [split_at(level, ":") for level in split_at(right, "/")]
        named = [*slopes, *(variable for level in nests for variable in level)]
        if not effects or not all(
            v and all(len(split_at(v, o)) == 1 for o in "+-*:") for v in named
        ):
            raise self._error("Write each random effect as (1 | g), (1 | a/b) or (0 + x | g).")
        if len(effects) > 1 and not independent:
            apart = [f"0 + {written(e)}" if e else "1" for e in effects]
            raise self._error(
                "Random effects cannot be correlated here. For independent ones, write "
                f"{' + '.join(f'({e} | {written(right)})' for e in apart)}."
            )
        terms = []
        for depth in range(1, len(nests) + 1):
            for effect in effects:
                groups = self._together([v for level in nests[:depth] for v in level])
                by = [self._variable(effect)] if effect else []
                label = f"({f'0 + {by[0].label}' if by else 1} | {groups.label})"
                call = SmoothCall(label, "re", (None,), (False,), bool(by))
                terms.append([Grouping.of(groups, call, not by), *by])
        return terms


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and bool(np.isfinite(value))
