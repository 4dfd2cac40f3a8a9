"""Which groups' random effects a prediction uses, and what they add to a curve."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd
from scipy import sparse

from survglm._base import Floats, Ints, bad_rows, listed, warn
from survglm._fitting import ApartEffects
from survglm._formula import term_name
from survglm._hazards import Predictor
from survglm._inference import Fitted
from survglm.errors import InferenceWarning

_STEP = 1e-5


def absent_groupings(predictor: Predictor, available: Collection[str] | None) -> list[str]:
    """Return the columns of groups that new data lack; without new data, all of them."""
    strata = {name for factor in predictor.strata for name in factor.variables}
    own = [name for name in predictor.covariates() if name in predictor.design.groupings]
    absent = [name for name in own if name not in {*strata, *(available or ())}]
    if absent and available is not None:
        warn(
            f"newdata does not give {listed(absent)}, so its random effect is taken as 0: the "
            "prediction is for a typical group, and no average over groups. To ask for that "
            "without this warning, give the column as missing.",
            InferenceWarning,
        )
    return absent


def warn_of_new_groups(predictor: Predictor, rows: pd.DataFrame) -> None:
    """Point out the groups that are named, but have no predicted effect."""
    for label, factor in predictor.design.factors.items():
        if not (factor.is_random and set(factor.variables) <= set(rows)):
            continue
        named = rows[list(factor.variables)]
        unseen = predictor.design.evaluate(named, [label])[label] < 0
        if (unseen := unseen & named.notna().all(axis=1).to_numpy()).any():
            cause = "The fit has no" if factor.data_levels else "remove_data() took out every"
            warn(
                f"{cause} such group in {term_name([label])}, so the random effect is taken as "
                f"0: {bad_rows(unseen, rows.index, *(named[name] for name in named))}.",
                InferenceWarning,
            )


def apart_shifts(fit: Fitted[object], rows: pd.DataFrame) -> Floats:
    """Return each row's sum of the random effects that have no columns."""
    if fit.smoothing is None or (apart := fit.smoothing.apart) is None:
        return np.zeros(len(rows))
    return apart.added(fit.predictors[0].design.evaluate(rows, apart.spans), apart.values)


def with_apart(
    fit: Fitted[object],
    rows: pd.DataFrame,
    curve: Callable[[Floats], tuple[Floats, Floats]],
    linear: bool = True,
) -> tuple[Floats, Floats, Floats]:
    """Give a ``curve`` of shifts in the log rate those effects, and their share of its error.

    A single curve is taken to be proportional to the rate, unless it is said not to be ``linear``.
    """
    value, jacobian = curve(shifts := apart_shifts(fit, rows))
    if fit.smoothing is None or (apart := fit.smoothing.apart) is None:
        return value, jacobian, np.zeros(value.shape)
    predictor = fit.predictors[0]
    codes = predictor.design.evaluate(rows, apart.spans)
    slopes = predictor.coefficients.slopes_for_user(apart.added(codes, apart.slopes))
    variances = np.sum(apart.added(codes, apart.shared) ** 2, axis=1) + apart.added(
        codes, apart.own
    )
    change = value  # a hazard, or its integral, is its own derivative; an incidence is not
    if value.shape[1] > 1 or not linear:
        change = (curve(shifts + _STEP)[0] - curve(shifts - _STEP)[0]) / (2 * _STEP)
    jacobian = jacobian + change[..., None] * slopes[:, None, None]
    return value, jacobian, change**2 * variances[:, None, None]


def effects_held(fit: Fitted[object], apart: ApartEffects, rows: pd.DataFrame) -> sparse.csr_array:
    """Return rows by effects, with a 1 for each of a row's groups."""
    codes = fit.predictors[0].design.evaluate(rows, apart.spans)
    code = np.array([codes[label] for label in apart.spans])
    grouping, row = np.nonzero(code >= 0)
    effect = np.array([span.start for span in apart.spans.values()])[grouping] + code[grouping, row]
    return sparse.csr_array((np.ones(len(row)), (row, effect)), (len(rows), len(apart.values)))


def apart_noise(
    apart: ApartEffects, slopes: sparse.csr_array, partners: Ints
) -> tuple[Floats, Floats]:
    """Return the variances of values with these slopes by the effects, and some covariances.

    Those are with each value's partner. What the coefficients explain is left out.
    """
    shared = slopes @ apart.shared
    variance, covariance = (
        np.sum(shared * shared[other], axis=1) + slopes.multiply(slopes[other]) @ apart.own
        for other in (np.arange(len(partners)), partners)
    )
    return variance, covariance
