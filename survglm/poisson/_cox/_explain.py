"""Put a Cox fit's aliased and infinite coefficients into words."""

import numpy as np

from survglm._messages import joined
from survglm.formula._patterns import patterns
from survglm.inference._coefficients import Coefficients
from survglm.poisson._cox._data import CoxData
from survglm.poisson._estimability import terms_along
from survglm.poisson._explain import aliased_note, cell_name


def explain(data: CoxData, coefficients: Coefficients) -> list[str]:
    """Return a note for each kind of coefficient that has no ordinary estimate."""
    design, notes = data.design, []
    if len(coefficients.aliased):
        notes.append(aliased_note(coefficients, "the same throughout each risk set"))
    if not coefficients.recession.shape[1]:
        return notes
    empty = []
    for term in terms_along(design, coefficients.for_user(coefficients.recession)):
        if all(design.factors[label].discrete for label in term):
            values = [data.covariates.values[label].ravel() for label in term]
            cells = patterns(values, len(data.stratum))
            events = np.bincount(cells.codes, data.follow.episodes.status > 0)
            rows = cells.examples[events == 0]
            empty += [cell_name(design, term, np.array([v[i] for v in values])) for i in rows]
    cause = "Every event has the highest, or every event the lowest, value in its risk set."
    if empty:
        cause = f"There is no event where {joined(empty, 12, '; ')}."
    notes.append(
        f"Infinite or undetermined coefficients: {joined(coefficients.unbounded, 12)}. {cause} "
        "The other coefficients, and hazard ratios that are finite, stand. "
        "To avoid this, merge levels or leave the term out."
    )
    return notes
