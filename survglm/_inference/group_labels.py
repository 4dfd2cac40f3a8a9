"""Take the labels of a random effect's groups out of a fit, if they may be people or families."""

import copy
from dataclasses import replace

from survglm._followup import Observations
from survglm._formula import Design, Factor
from survglm._hazards import Predictor
from survglm._inference.estimates import Estimates

_LARGE = 10
"""Groups of so many people on average are centres or regions, and keep their labels."""


def without_groups(
    predictor: Predictor, estimates: Estimates, observations: Observations
) -> tuple[Predictor, Estimates]:
    """Return a fit's only predictor, and its estimates, with numbers in place of those labels."""
    old, account = predictor.design, observations.account
    people = max(account.people or account.rows_used, account.events)
    small = {
        label: _unlabelled(factor)
        for label, factor in old.factors.items()
        if factor.is_random
        and (observations.options.id in factor.variables or people < _LARGE * len(factor.discrete))
    }
    if not small:
        return predictor, estimates
    factors = old.factors | small
    design = Design(old.engine, old.terms, old.offsets, factors, old.absorbed, old.apart)
    names = design.names
    quantities = [q._replace(name=n) for q, n in zip(estimates.quantities, names, strict=True)]
    coefficients = replace(estimates.coefficients, names=names)
    return (
        replace(predictor, design=design, coefficients=coefficients),
        replace(estimates, quantities=quantities, coefficients=coefficients),
    )


def _unlabelled(factor: Factor) -> Factor:
    """Return a factor with as many groups, to which no label belongs."""
    blank = copy.copy(factor)
    blank.expression = copy.copy(factor.expression)
    blank.expression.state, blank.types, blank.data_levels = {}, {}, []
    blank.levels = [f"#{j + 1}" for j in range(len(factor.levels or ()))]
    blank.discrete = blank.levels
    return blank
