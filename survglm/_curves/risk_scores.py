"""The one number by which a fit ranks people, if it has one."""

from typing import NoReturn

import numpy as np
from scipy import stats

from survglm._base import Floats, Ints, along, listed
from survglm._curves.curve_model import CurveModel
from survglm._curves.groups import apart_shifts
from survglm._followup import Sample
from survglm._formula import summed_offsets, term_name
from survglm._hazards import LOG_HAZARD, Predictor
from survglm._inference import Fitted
from survglm.errors import SurvglmError

_MOST_LIMITS = 30
_SIGNS = {
    **dict.fromkeys(LOG_HAZARD, 1.0),
    "log odds of being susceptible": 1.0,
    "location of onset": -1.0,
}
"""By the scale of a linear predictor, whether raising it raises the risk at every time."""


def refuse_ranking(reason: str) -> NoReturn:
    """Say why there is no concordance."""
    raise SurvglmError(f"No one risk score ranks people, so there is no concordance: {reason}")


def risk_scores(fit: Fitted[CurveModel], sample: Sample) -> Floats:
    """Return the part of the linear predictor that differs between people, signed as a risk."""
    if fit.timeline.causes is not None:
        refuse_ranking("each cause has its own. Fit one cause, with the others as censoring.")
    for predictor in fit.predictors:
        _require_constant_ranks(predictor)
    varying = [predictor for predictor in fit.predictors if predictor.covariates()]
    if not varying:
        return np.zeros(len(sample))
    if len(varying) > 1 or varying[0].scale not in _SIGNS:
        scales = " and the ".join(predictor.scale for predictor in varying)
        refuse_ranking(f"covariates act on the {scales}, so people's curves can cross.")
    design = varying[0].design
    shifts = (
        apart_shifts(fit, sample.frame(design.variables(design.apart))) if design.apart else 0.0
    )
    return _SIGNS[varying[0].scale] * _personal_part(varying[0], sample, shifts)


def _require_constant_ranks(predictor: Predictor) -> None:
    design, owners = predictor.design, predictor.owners
    for term in (*design.terms, *((label,) for label in design.offsets)):
        scales = {owners[name] for name in design.variables(term) if name in owners}
        if scales - {"interval"} or (scales and predictor.covariates(term)):
            refuse_ranking(f"{listed([term_name(term)])} changes their order over time.")


def _personal_part(predictor: Predictor, sample: Sample, shifts: Floats | float) -> Floats:
    design, coefficients = predictor.design, predictor.coefficients
    terms = [term for term in design.terms if predictor.covariates(term)]
    offsets = [label for label in design.offsets if predictor.covariates([label])]
    labels = dict.fromkeys([*(label for term in terms for label in term), *offsets])
    values = design.evaluate(sample.frame(design.variables(labels)), labels)
    columns = design.columns(terms)
    matrix = design.matrix(values, len(sample), columns)
    score = summed_offsets({label: values[label] for label in offsets}, len(sample)) + shifts
    # Column by column, since a matrix product may round equal rows differently and break ties.
    slopes = coefficients.for_user(coefficients.point[:, None])[columns, 0]
    for column, slope in zip(matrix.T, slopes, strict=True):
        score = score + column * slope
    if not coefficients.recession.size:
        return score
    return _with_limits(predictor, columns, matrix, score)


def _with_limits(predictor: Predictor, columns: Ints, matrix: Floats, score: Floats) -> Floats:
    """Rank by the infinite coefficients first, and among their equals by the finite ones."""
    coefficients = predictor.coefficients
    rows = np.zeros((len(matrix), len(coefficients.names)))
    rows[:, columns] = matrix
    headings = along(coefficients.centred(rows), coefficients.recession)
    _, examples, group = np.unique(
        headings.round(9), axis=0, return_index=True, return_inverse=True
    )
    if len(examples) > _MOST_LIMITS:
        refuse_ranking(f"{listed(coefficients.unbounded)} is infinite.")
    gaps = np.array([coefficients.values(rows[j] - rows[examples]) for j in examples])
    if np.isnan(gaps).any():
        refuse_ranking(f"the order of the infinite {listed(coefficients.unbounded)} is open.")
    level = (gaps == np.inf).sum(axis=1)[group.ravel()]
    return level * float(len(score)) + stats.rankdata(score, "dense")
