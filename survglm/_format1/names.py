"""What each name in an old pickle stands for."""

import functools
from collections.abc import Callable

import cloudpickle

from survglm._base import Summary
from survglm._format1 import cox, likelihoods, pwe
from survglm._format1.frames import REBUILDERS
from survglm._format1.records import Old, Record, Removed, Values, converting
from survglm._hazards import Baseline
from survglm._models.empirical import MorbidRiskTable, OnsetCurve
from survglm._storage import BY_KIND, register_all
from survglm.simulate._bootstrap_test import BootstrapTest
from survglm.simulate._study_results import Study

_BASELINES = {
    "Exponential": "exponential",
    "Weibull": "weibull",
    "Gompertz": "gompertz",
    "GammaGompertz": "gamma-gompertz",
    "Gamma": "gamma",
    "IntegerGamma": "integer-gamma",
    "Lognormal": "lognormal",
    "LogLogistic": "log-logistic",
    "Normal": "normal",
    "Logistic": "logistic",
}
_UNCHANGED = {
    cls.__name__: cls
    for cls in (Baseline, BootstrapTest, MorbidRiskTable, OnsetCurve, Removed, Study, Summary)
}
_TUPLES = {"Part": "column part", "BoundaryTest": "boundary test"}


def _same(old: Old) -> Values:
    return {name.lstrip("_"): value for name, value in vars(old).items()}


def _expression(old: Old) -> Values:
    """In 0.1.0 as.numeric(date) gave the ticks of the column's resolution, and not days."""
    return _same(old) | {"captured": cloudpickle.loads(old.captured), "counts_days": False}


def _factor(old: Old) -> Values:
    values = _same(old)
    values["data_levels"] = values.pop("stored_levels")
    return values | {"types": {}}


_CONVERTERS: dict[str, tuple[str, Callable[[Old], Values]]] = {
    **{
        name: (name.lower(), _same)
        for name in ("Account", "Axis", "Calendar", "Design", "Formula", "Scale", "Surv")
    },
    "Expression": ("expression", _expression),
    "Factor": ("factor", _factor),
    **cox.CONVERTERS,
    **pwe.CONVERTERS,
    **likelihoods.CONVERTERS,
}


@functools.cache
def find(module: str, name: str) -> object:
    """Return today's class if it takes the old state, and otherwise a class of records."""
    register_all()
    if module == "inference._storage" and name in REBUILDERS:
        return REBUILDERS[name]
    if module.startswith("baselines.") and name in _BASELINES:
        return BY_KIND[f"{_BASELINES[name]} baseline"].type
    if name in _UNCHANGED:
        return _UNCHANGED[name]
    if name in _TUPLES:
        return BY_KIND[_TUPLES[name]].type
    if not name.lstrip("_")[:1].isupper():
        raise AttributeError(f"module 'survglm.{module}' has no attribute {name!r}")
    return (
        converting(name, *_CONVERTERS[name]) if name in _CONVERTERS else type(name, (Record,), {})
    )
