"""Whether one fit is a special case of another, and whether that lies on a boundary."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from survglm._arrays import Floats
from survglm._messages import warn
from survglm._threads import one_thread
from survglm.errors import ConvergenceWarning, InferenceWarning, SurvglmError
from survglm.inference._linear import spans
from survglm.inference._results import Results
from survglm.inference._summary import p_value
from survglm.likelihood._model import Feature
from survglm.poisson._people_source import PeopleSource

if TYPE_CHECKING:
    from survglm.likelihood._results import LikelihoodResults

_PROBE = 2000


def _open_features(result: Any) -> dict[str, Feature]:
    """Return the features of a fit, less the parameters that were fixed on a boundary."""
    if not hasattr(result, "_estimates"):
        return {}
    model = result.model
    pinned = [
        p.name
        for j, p in enumerate(model._parameters)
        if result._fixed.get(j) in (p.lower, p.upper)
    ]
    return {
        key: feature._replace(names=left)
        for key, feature in model._features().items()
        if (left := [name for name in feature.names if name not in pinned]) or not feature.names
    }


def switched_off(large: "LikelihoodResults", small: Results) -> list[Feature]:
    """Return what the smaller fit holds on a boundary of the larger."""
    own, other = _open_features(large), _open_features(small)
    declared = small.model._features() if hasattr(small, "_estimates") else {}
    found = []
    for key, feature in own.items():
        if key in other:
            pinned = set(declared[key].names).difference(other[key].names)
            feature = Feature([name for name in feature.names if name in pinned])
        if feature.names:
            found.append(feature)
    return found + _constant_hazards(large, small)


def _constant_hazards(large: "LikelihoodResults", small: Results) -> list[Feature]:
    """Return the slopes in time that the smaller fit lacks, and that cannot be negative here."""
    model, found = large.model, []
    for _, margin, prefix in model._margins:
        for name in margin.baseline._improper_below_zero if margin.baseline else ():
            index, name = model.exog_names.index(prefix + name), prefix + name
            absent = name not in small.params.index or _fixed(small).get(name) == 0
            if absent and model._parameters[index].lower == 0 and index not in large._fixed:
                irregular = bool(margin.baseline and margin.baseline._needs_slope)
                found.append(Feature([name], irregular=irregular))
    return found


def _fixed(result: Any) -> dict[str, float]:
    return {result.model.exog_names[j]: v for j, v in getattr(result, "_fixed", {}).items()}


def _keeps_fixed(large: "LikelihoodResults", small: Results) -> bool:
    """Say whether the smaller fit may have the values at which the larger one is held."""
    params = small.params
    baselines = [(prefix, m.baseline) for _, m, prefix in large.model._margins if m.baseline]
    neutral = {prefix + name: v for prefix, b in baselines for name, v in b._neutral.items()}
    for index, value in large._fixed.items():
        p = large.model._parameters[index]
        if p.name in params.index:
            agrees = bool(np.isclose(params[p.name], value, rtol=1e-9, atol=0))
        elif np.isinf(p.lower):
            agrees = value == 0 or any(small._offsets)
        else:
            agrees = value == neutral[p.name] if p.name in neutral else value in (p.lower, p.upper)
        if not agrees:
            return False
    return True


def boundary_p_value(features: list[Feature], statistic: float, df: int) -> float:
    """Refer a likelihood ratio to the mixture of chi-squared laws that a boundary gives."""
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


class BoundaryTest(NamedTuple):
    """A likelihood ratio against a model with one parameter at 0, and its p-value."""

    statistic: float
    pvalue: float

    def __repr__(self) -> str:
        return f"Likelihood ratio {self.statistic:.3f}, boundary p {p_value(self.pvalue)}"


def boundary_test(result: "LikelihoodResults", index: int) -> BoundaryTest:
    """Refit with a parameter held at 0. The refit is made once."""
    name = result.model.exog_names[index]
    if index in result._fixed or not result.converged:
        raise SurvglmError(f"This test needs a fit that converged, with {name!r} estimated.")
    if index not in result._held_llf:
        model = result._with_data()
        fit = model._new_fit({**result._fixed, index: 0.0}, 1000)
        with one_thread():
            fit.search([result._optimum.point, *model._starts()], thorough=True)
        if not fit.optimum.converged:
            warn(
                f"The fit with {name} = 0 did not converge, so the test is unreliable.",
                ConvergenceWarning,
            )
        result._held_llf[index] = fit.optimum.llf
    statistic = 2 * (result.llf - result._held_llf[index])
    statistic = statistic if statistic > 1e-6 else 0.0
    return BoundaryTest(statistic, boundary_p_value([Feature([name])], statistic, 1))


def contains(large: "LikelihoodResults", small: Any) -> bool:
    """Say whether ``small`` may be a special case of ``large``. False only if sure."""
    if not _open_features(small).keys() <= _open_features(large).keys():
        return False
    if not _keeps_fixed(large, small):
        return False
    margins, sample = [m for _, m, _ in large.model._margins], large.model._cohort.sample
    rows = np.arange(0, len(sample), max(1, len(sample) // _PROBE))
    if hasattr(small, "_estimates"):
        inner = [margin for _, margin, _ in small.model._margins]
        allowed = [
            margins[0].label,
            *(margins[0].baseline._special_cases if margins[0].baseline else ["exponential"]),
        ]
        if inner[0].label not in allowed or not large._shares_form(small):
            return False
        if not _same_rows(sample.labels, small.model._cohort.sample.labels):
            return True
        return all(
            _spanned(a.probe(rows), b.probe(rows)) for a, b in zip(margins, inner, strict=True)
        )
    source = small.model._source
    if (
        not isinstance(source, PeopleSource)
        or source.causes
        or not _same_rows(sample.labels, source.sample.labels)
    ):
        return margins[0].baseline is None
    baseline, where = margins[0].baseline, source.at_exit(rows)
    if baseline is not None and "exponential" not in (baseline._label, *baseline._special_cases):
        return False
    if source.unobserved(where).any():
        return True
    return _spanned(
        margins[0].probe(rows), (source.matrix(small.model._design, where), source.offset(where))
    )


def _same_rows(one: pd.Index, other: pd.Index) -> bool:
    return one.is_unique and one.equals(other)


def _spanned(outer: tuple[Floats, Floats], inner: tuple[Floats, Floats]) -> bool:
    return spans(outer[0], np.column_stack([inner[0], outer[1] - inner[1]]))
