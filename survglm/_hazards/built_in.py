"""The list of built-in baselines, and the reading of the arguments that choose one."""

from collections.abc import Sequence

import numpy as np

from survglm._base import Floats, letters, listed, positive_integer, suggestion
from survglm._hazards.baseline import Baseline, derivative
from survglm._hazards.generalized_gamma import GeneralizedGamma
from survglm._hazards.spline import Spline
from survglm._hazards.standard import (
    Exponential,
    Gamma,
    GammaGompertz,
    Gompertz,
    IntegerGamma,
    Logistic,
    LogLogistic,
    Lognormal,
    Normal,
    Weibull,
)
from survglm.errors import ArgumentError

BUILT_IN: dict[str, Baseline] = {
    baseline._name: baseline
    for baseline in (
        *(Exponential(), Weibull(), Gompertz(), GammaGompertz(), Gamma(), IntegerGamma()),
        *(Lognormal(), LogLogistic(), Normal(), Logistic(), GeneralizedGamma(), Spline()),
    )
}
_DOMAINS = ("positive", "non-negative", "real")
_SPELLINGS = {
    "exp": "exponential",
    "weibullph": "weibull",
    "gaussian": "normal",
    "loggaussian": "lognormal",
    "lnorm": "lognormal",
    "llogis": "log-logistic",
    "gengamma": "generalized-gamma",
    "generalisedgamma": "generalized-gamma",
    "roystonparmar": "spline",
}
"""The names that R's survreg and flexsurv, and British spelling, give to the same baselines."""
_HINTS = {
    "rayleigh": 'It is baseline="weibull" with fit(fixed={"shape": 2}).',
    "extreme": 'The nearest is "gompertz", which is that distribution truncated at time 0.',
    "t": 'For heavier tails than the normal has, use "logistic".',
    "genf": 'The most flexible ones are "generalized-gamma" and "spline".',
}


def read_baseline(baseline: object, df: int | None = None) -> Baseline | None:
    """Return the baseline that was asked for; None stands for the piecewise one."""
    if df is not None:
        if not isinstance(spline := read_baseline(baseline), Spline):
            raise ArgumentError('df= can be used only with baseline="spline".')
        return spline if spline.knots else Spline(positive_integer("df", df))
    if isinstance(baseline, type) and issubclass(baseline, Baseline):
        baseline = baseline()
    if isinstance(baseline, Baseline):
        _check(baseline)
        return baseline
    by_letters = {letters(name): found for name, found in BUILT_IN.items()}
    by_letters |= {spelling: BUILT_IN[name] for spelling, name in _SPELLINGS.items()}
    wanted = letters(str(baseline))
    if wanted == "piecewise":
        return None
    if not isinstance(baseline, str) or wanted not in by_letters:
        hint = _HINTS.get(wanted) or suggestion(baseline, [*BUILT_IN, "piecewise"])
        raise ArgumentError(f"Unknown baseline {baseline!r}. {hint}")
    return by_letters[wanted]


def require_shape(baseline: Baseline | None) -> None:
    """Refuse ``shape=`` with a baseline that has none to vary."""
    if baseline is None:
        raise ArgumentError(
            "The piecewise baseline takes no shape=. Give each group its own rates in the "
            "formula, as in C(interval) * group."
        )
    if not baseline._shape:
        suited = [name for name, found in BUILT_IN.items() if found._shape]
        raise ArgumentError(
            f"shape= cannot be used with the {baseline._label} baseline. "
            f"Use one of {listed(suited, 12)}."
        )


def check_agreement(baseline: Baseline, times: Floats, params: Sequence[float]) -> None:
    """Refuse a user's baseline whose hazard is not the slope of its cumulative hazard."""
    step = 1e-4 * times
    with np.errstate(all="ignore"):
        slope = derivative(lambda e: baseline.cumulative_hazard(times + e, *params), step)
        gap = np.abs(np.log(slope) - baseline.log_hazard(times, *params))
    if np.mean(gap > 1e-3) > 0.5:
        raise ArgumentError(
            f"{baseline._label}.log_hazard and cumulative_hazard do not describe the same "
            "distribution: the hazard must be the derivative of the cumulative hazard in time."
        )


def _check(baseline: Baseline) -> None:
    name = baseline._label
    if baseline.covariates not in ("hazard", "location"):
        raise ArgumentError(f"{name}.covariates must be 'hazard' or 'location'.")
    domains = baseline.parameters
    if not isinstance(domains, dict) or any(kind not in _DOMAINS for kind in domains.values()):
        raise ArgumentError(f"{name}.parameters must map each name to one of {listed(_DOMAINS)}.")
    if np.shape(baseline.start(1.0, 0.5)) != (1 + len(domains),):
        raise ArgumentError(
            f"{name}.start must return {1 + len(domains)} values: the intercept, then one for "
            "each of its parameters."
        )


def baseline_label(baseline: Baseline) -> str:
    """Return the name that messages and summaries give a baseline."""
    return baseline._label
