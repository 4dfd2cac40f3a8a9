"""Whether one fit is a special case of another, and whether that lies on a boundary."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Floats, Ints, p_value, quietly, spans, warn
from survglm._fitting import Block, Feature, FittedSmooth
from survglm._formula import Design, Smooth
from survglm._hazards import Predictor, columns_needed, design_at_exit
from survglm._inference.fitted import Fitted
from survglm._inference.model import refuse_without_data
from survglm._storage import stored
from survglm.errors import ConvergenceWarning, InferenceWarning, SurvglmError


def is_nested(small: Fitted[object], large: Fitted[object]) -> bool:
    """Say whether ``small`` may be a special case of ``large``. False only if sure."""
    if not _eliminated(small) <= {smooth.label for smooth in _smooths(large)}:
        return False
    if not (small.has_data and large.has_data):
        return _nested_by_names(small, large) or refuse_without_data()
    if not _open_features(small).keys() <= _open_features(large).keys():
        return False
    if not (
        _keeps_fixed(small, large) and large.model._contains(small.model, large.fixed, small.fixed)
    ):
        return False
    outer = {predictor.prefix: predictor for predictor in large.predictors}
    pairs = [(inner, outer[inner.prefix]) for inner in small.predictors if inner.prefix in outer]
    return all(_is_spanned(small, inner, large, own) for inner, own in pairs)


def _smooths(fit: Fitted[object]) -> list[FittedSmooth]:
    return [] if fit.smoothing is None else fit.smoothing.smooths


def _eliminated(fit: Fitted[object]) -> set[str]:
    """Name the random effects that have no columns."""
    return {smooth.label for smooth in _smooths(fit) if smooth.random and not len(smooth.columns)}


def _nested_by_names(small: Fitted[object], large: Fitted[object]) -> bool:
    """Without the rows, nesting is known only from the names of one kind of model's parameters."""
    forms = {
        (type(fit.model), *traits(fit), *(o for p in fit.predictors for o in p.design.offsets))
        for fit in (small, large)
    }
    return len(forms) == 1 and set(small.model.exog_names) <= set(large.model.exog_names)


def traits(fit: Fitted[object]) -> list[str]:
    """Return the choices, beyond the formula, that tell a fit from others."""
    chosen = [f"{name.lower()} {choice}" for name, choice in fit.description.choices.items()]
    return [*chosen, *(f"{name} = {value:g}" for name, value in fit.fixed.items())]


def _is_spanned(
    small: Fitted[object], inner: Predictor, large: Fitted[object], outer: Predictor
) -> bool:
    """Check on a sample of rows that the inner columns and offset lie in the outer's span.

    Both are evaluated on the data of one of the fits. If neither's data allow that, they pass.
    """
    names = columns_needed(inner, small.timeline, stays=True)
    names += columns_needed(outer, large.timeline, stays=True)
    for host in (large, small):
        probe = host.observations.probe(names)
        try:
            with quietly():
                span, base, unknown = design_at_exit(outer, large.timeline, probe)
                columns, offset, lacking = design_at_exit(inner, small.timeline, probe)
        except SurvglmError:
            continue
        known = ~(unknown | lacking)
        columns = _to_be_spanned(columns, inner.design, outer.design, _eliminated(large))
        for smooth in outer.design.smooths:  # a random effect stands in for no plain term
            if smooth.random:
                span[:, smooth.columns] = 0.0
        span, columns = span[known], np.column_stack([columns, base - offset])[known]
        groups = host.model._strata(probe.positions)
        if groups is None and outer.design.constant.any():
            groups = np.zeros(len(known), dtype=np.intp)
        if groups is not None:  # what a constant absorbs must not hide the rest, as a year would
            span, columns = (_within(matrix, groups[known]) for matrix in (span, columns))
        return not known.any() or spans(span, columns)
    return True


def _to_be_spanned(columns: Floats, inner: Design, outer: Design, eliminated: set[str]) -> Floats:
    """Keep only the unpenalised part of each smooth that an outer one can imitate.

    So ``s(x) + s(z)`` counts as nested in ``te(x, z)``, although their knots differ.
    """
    columns = columns.copy()
    for smooth in inner.smooths:
        imitated = any(_imitates(outer, other, inner, smooth) for other in outer.smooths)
        if imitated or smooth.label in eliminated:
            own, basis, weights = Block.of(smooth, np.array(smooth.columns))
            turned = columns[:, own] if basis is None else columns[:, own] @ basis
            columns[:, own] = turned * ~weights.any(axis=1)
    return columns


def _imitates(outer: Design, larger: Smooth, inner: Design, smooth: Smooth) -> bool:
    if smooth.random or larger.random:
        return smooth.label == larger.label
    curved = set(inner.variables(smooth.variables))
    more_curved = set(outer.variables(larger.variables))
    read, more_read = set(inner.variables(smooth.term)), set(outer.variables(larger.term))
    scaled = larger.by is not None and larger.level is None
    if scaled or larger.label.startswith("ti("):  # these lack the main effects
        return read == more_read and curved <= more_curved
    return read <= more_read and curved <= more_curved


def _within(matrix: Floats, groups: Ints) -> Floats:
    frame = pd.DataFrame(matrix)
    centred = (frame - frame.groupby(groups).transform("mean")).to_numpy()
    return centred * (
        np.abs(centred).max(axis=0, initial=0) > 1e-12 * np.abs(matrix).max(axis=0, initial=0)
    )


def _open_features(fit: Fitted[object]) -> dict[str, Feature]:
    """Return the features of a fit, less the parameters that were fixed on a boundary."""
    pinned = [
        q.name for q in fit.estimates.quantities if fit.fixed.get(q.name) in (q.lower, q.upper)
    ]
    return {
        key: feature._replace(names=left)
        for key, feature in fit.description.features.items()
        if (left := [name for name in feature.names if name not in pinned]) or not feature.names
    }


def switched_off(small: Fitted[object], large: Fitted[object]) -> list[Feature]:
    """Return what the smaller fit holds on a boundary of the larger."""
    other, found = _open_features(small), []
    for key, feature in _open_features(large).items():
        if key in other:
            pinned = set(small.description.features[key].names).difference(other[key].names)
            feature = Feature([name for name in feature.names if name in pinned])
        if feature.names:
            found.append(feature)
    return found


def _keeps_fixed(small: Fitted[object], large: Fitted[object]) -> bool:
    """Say whether the smaller fit may have the values at which the larger one is held."""
    values = dict(zip(small.model.exog_names, small.estimates.params, strict=True))
    offsets = any(predictor.design.offsets for predictor in small.predictors)
    for p in large.estimates.quantities:
        if (value := large.fixed.get(p.name)) is None:
            continue
        if p.name in values:
            agrees = bool(np.isclose(values[p.name], value, rtol=1e-9, atol=0))
        elif p.neutral is not None:
            agrees = value == p.neutral
        elif np.isinf(p.lower):
            agrees = value == 0 or offsets
        else:
            agrees = value in (p.lower, p.upper)
        if not agrees:
            return False
    return True


def boundary_p_value(features: list[Feature], statistic: float, df: int) -> float:
    """Refer a likelihood ratio to the mixture of chi-squared laws that a boundary gives.

    For one parameter that is half on df - 1 and half on df (Self and Liang 1987).
    """
    pins = sum(len(feature.names) for feature in features)
    if not pins:
        return float(special.chdtrc(df, statistic))
    if any(feature.irregular for feature in features):
        warn(
            "Under the smaller model some parameters of the larger one have no meaning, so the "
            "likelihood ratio follows no chi-squared law. Use sg.simulate.bootstrap_test.",
            InferenceWarning,
        )
        return np.nan
    if pins > 1:
        warn(
            f"The smaller model puts {pins} parameters on a boundary, so this p-value is an upper "
            "bound. sg.simulate.bootstrap_test gives a closer one.",
            InferenceWarning,
        )
    if statistic < 1e-6:
        return 1.0
    fewer = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
    return float(fewer + special.chdtrc(df, statistic)) / 2


@stored("boundary test")
class BoundaryTest(NamedTuple):
    """A likelihood ratio against a model with parameters at 0, and its p-value."""

    statistic: float
    pvalue: float

    def __repr__(self) -> str:
        return f"Likelihood ratio {self.statistic:.3f}, boundary p {p_value(self.pvalue)}"


def boundary_test(fit: Fitted[object], *names: str) -> BoundaryTest:
    """Refit with some parameters held at 0. The refit is made once."""
    fit.require_likelihood("A likelihood-ratio test", "estimates()")
    name = " = ".join(names)
    if fit.fixed.keys() & names or not fit.converged:
        raise SurvglmError(f"This test needs a fit that converged, with {name!r} estimated.")

    def held() -> float:
        null = fit.refit(fixed=dict.fromkeys(names, 0.0))
        if not null.converged:
            warn(
                f"The fit with {name} = 0 did not converge, so the test is unreliable.",
                ConvergenceWarning,
            )
        return null.llf

    statistic = 2 * (fit.llf - fit.remember(("log-likelihood at 0", name), held))
    statistic = statistic if statistic > 1e-6 else 0.0
    return BoundaryTest(statistic, boundary_p_value([Feature(names)], statistic, len(names)))
