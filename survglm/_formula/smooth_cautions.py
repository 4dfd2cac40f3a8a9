"""What to say of smooths that overlap, or lack a term that usually goes with them."""

from collections.abc import Iterator

from survglm._base import plain
from survglm._formula.design import Design
from survglm._formula.margins import Spline
from survglm._formula.parser import Formula
from survglm._formula.smooths import SmoothTerm, is_smooth


def smooth_cautions(formula: Formula, design: Design) -> tuple[list[str], list[str]]:
    """Return warnings, and remarks for the summary."""
    terms = [SmoothTerm(t, design.factors) for t in design.terms if is_smooth(t, design.factors)]
    curves = [term for term in terms if term.call.function != "re"]
    warnings = [text for term in curves for text in _without_level(term, formula)]
    warnings += [text for term in curves for text in _without_reference(term, curves, design)]
    return warnings, [text for term in curves for text in _remarks(term, design)]


def _arguments(term: SmoothTerm) -> list[str]:
    return [m.expression.argument for m in term.margins if isinstance(m.expression, Spline)]


def _without_level(term: SmoothTerm, formula: Formula) -> Iterator[str]:
    """Curves by a factor need it as a term, as strata or as a random effect."""
    if term.by is None or term.by.levels is None:
        return
    for other in formula.terms:
        factors = [formula.expressions[label] for label in other]
        read = {name for factor in factors for name in factor.variables}
        if read >= set(term.by.variables) and not any(isinstance(f, Spline) for f in factors):
            return
    yield (
        f"Each curve of {term.call.label} is centred, so the model has no difference in level "
        f"between the groups. Add + {term.by.label} to the formula."
    )


def _without_reference(term: SmoothTerm, curves: list[SmoothTerm], design: Design) -> Iterator[str]:
    by, label = term.by, term.call.label
    if by is None or by.levels is None:
        return
    names = _arguments(term)
    shared = any(other.by is None and set(names) <= set(_arguments(other)) for other in curves)
    baseline = set(term.term[:-1]) <= {name for margin in design.absorbed for name in margin}
    if by.ordered and not (shared or baseline):
        yield (
            f"{by.label} is ordered, so as in mgcv its first level, {plain(by.levels[0])}, has no "
            f"curve in {label}. Add {label.removesuffix(f':{by.label}')} as the curve that the "
            f"others differ from; or, for a curve in every level, write by=C({by.label})."
        )


def _remarks(term: SmoothTerm, design: Design) -> Iterator[str]:
    label = term.call.label
    if label.startswith("pspline("):
        x = _arguments(term)[0]
        yield (
            f"REML chooses the smoothness of {label}. R would fix 4 degrees of freedom: for that, "
            f"write ns({x}, df=4)."
        )
    if len(design.spans[term.term]) < len(list(term.columns((), design.absorbed))):
        yield (
            f"{label} leaves out a constant or straight line that another term already has. The "
            "model is the same, but its edf and test are of what remains."
        )
