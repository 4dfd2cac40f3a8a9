"""Keep the smooths of a formula out of its algebra, and then give each its term."""

from collections.abc import Callable, Mapping, Sequence

from survglm._formula.expression import Expression
from survglm._formula.margins import Grouping, Margin, Spline
from survglm._formula.smooth_calls import Factors, SmoothReader, Tokens
from survglm._formula.tokens import written
from survglm.errors import FormulaError


class SmoothTerms:
    """While a formula is expanded, the first factor of a smooth stands for all of it."""

    def __init__(
        self,
        expression: Callable[[Tokens], Expression],
        engine: str,
        scope: Mapping[str, object],
        allowed: bool,
    ) -> None:
        self._reader, self._allowed = SmoothReader(expression, engine, scope), allowed
        self._factors: dict[str, Factors] = {}

    def add(self, piece: Tokens) -> Factors:
        """Return the first factor of each smooth that a piece stands for, if it is any."""
        if not self._reader.is_smooth(piece):
            return []
        terms = self._reader.read(piece)
        if not self._allowed:
            raise _refusal(written(piece), terms[0])
        for factors in terms:
            known = self._factors.setdefault(factors[0].label, factors)
            if list(map(_options, known)) != list(map(_options, factors)):
                raise FormulaError(
                    f"The formula has {_first(known).call.label} twice, with different options. "
                    "Keep one."
                )
        return [factors[0] for factors in terms]

    def expanded(
        self, terms: Sequence[tuple[str, ...]], found: Mapping[str, Expression]
    ) -> tuple[list[tuple[str, ...]], dict[str, Expression]]:
        """Return the terms and all their factors. Smooths follow the rest, as written."""
        plain = [term for term in terms if not self._factors.keys() & set(term)]
        smooths = []
        for term in (term for term in terms if term not in plain):
            smooths.append(next(self._factors[label] for label in term if label in self._factors))
            if len(term) > 1:
                others = [label for label in term if label not in self._factors]
                raise _in_interaction(_first(smooths[-1]), others)
        expressions = dict(found)
        for factors in smooths:
            expressions |= {e.label: e for e in factors if e.label not in expressions}
        return plain + [tuple(e.label for e in factors) for factors in smooths], expressions


def _first(factors: Factors) -> Margin:
    assert isinstance(factors[0], Margin)
    return factors[0]


def _options(factor: Expression) -> dict[str, object]:
    return {name: value for name, value in vars(factor).items() if name != "captured"}


def _refusal(text: str, factors: Factors) -> FormulaError:
    first = _first(factors)
    if isinstance(first, Grouping):
        advice = (
            f"For a fixed effect of each group, write C({first.argument}); for a frailty, use "
            f'sg.shared_frailty(formula, data, groups="{first.argument}") without it. In '
            'sg.pedigree_frailty leave it out too: components=["genetic", ...] takes its place.'
        )
    else:
        curves = ":".join(f"ns({e.argument}, df=4)" for e in factors if isinstance(e, Spline))
        advice = (
            f"In another model, write {curves} for an unpenalised curve. For groups or a table, "
            f"write {first.argument} or cut({first.argument}, ...)."
        )
    return FormulaError(
        f"{text} is a penalised term, which only the formula of sg.pwe or sg.cox can have. {advice}"
    )


def _in_interaction(first: Margin, others: Sequence[str]) -> FormulaError:
    x, other = first.argument, others[0] if others else "z"
    if isinstance(first, Grouping):
        advice = f"For a random slope, write (0 + {other} | {x})."
    elif others:
        advice = (
            f"For a curve in each level of a factor, write {other} + s({x}, by={other}); for a "
            f"slope that varies smoothly, s({x}, by={other}); for a surface, te({x}, {other})."
        )
    else:
        advice = f"For a surface, write te({x}, z), or s({x}) + s(z) + ti({x}, z)."
    return FormulaError(f"{first.call.label} cannot be part of an interaction. {advice}")
