"""Which random effects have too many groups to be columns of a design."""

from collections.abc import Collection, Mapping

from survglm._base import listed
from survglm._formula.design import Design, term_name
from survglm._formula.parser import Terms
from survglm._formula.smooths import Smooth, SmoothTerm
from survglm._formula.term import Factor
from survglm.errors import TooLargeError

_FEW = 50
"""Up to so many groups, columns cost little."""
_MOST_FURTHER, _MOST_PAIRS, _MOST_COLUMNS = 1000, 5_000_000, 500


def set_apart(terms: Terms, factors: Mapping[str, Factor], timed: Collection[str]) -> list[str]:
    """Choose the random intercepts of many groups that read none of the ``timed`` columns."""
    apart, columns = {}, {}
    for term in terms:
        if not (term and (factor := factors[term[0]]).is_random):
            continue
        size = len(factor.levels or ())
        if len(term) == 1 and size > _FEW and set(timed).isdisjoint(factor.variables):
            apart[factor.label] = size
        else:
            columns[term_name(term)] = SmoothTerm(term, factors).size()
    if sum(columns.values()) > _MOST_COLUMNS:
        raise TooLargeError(
            f"{listed(columns)} would need {sum(columns.values()):,} coefficients, and the limit "
            f"is {_MOST_COLUMNS:,}. Only a random intercept, (1 | g), whose groups do not change "
            "with time can have more. Merge some groups."
        )
    largest = max(apart.values(), default=1)
    most = min(_MOST_FURTHER, _MOST_PAIRS // largest)
    if (further := sum(apart.values()) - largest) > most:
        raise TooLargeError(
            f"Beside the {largest:,} groups of the largest random effect, the others in "
            f"{listed(apart)} have {further:,}, and the limit is {most:,}. Merge some groups, or "
            "leave one effect out and allow for it with fit(cov_type='cluster', groups=...)."
        )
    return list(apart)


def all_smooths(design: Design) -> list[Smooth]:
    """Return the design's smooths and those set apart, which have no columns, in its order."""
    found = list(design.smooths)
    for label in design.apart:
        found += SmoothTerm((label,), design.factors).smooths(design.spans[label,], [])
    return sorted(found, key=lambda smooth: design.terms.index(smooth.term))
