"""Checks on the arguments of public functions."""

import functools
import inspect
import numbers
import re
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from survglm._base.arrays import Seed
from survglm._base.messages import listed, suggestion
from survglm.errors import ArgumentError

P = ParamSpec("P")
T = TypeVar("T")

_RESPONSE = 'The formula names it, as in sg.cox("Surv(time, event) ~ age + sex", data)'
_CLUSTER = "Add cluster(family) to the formula, or cluster(id) for robust errors by person"
_FOREIGN = {
    "duration_col event_col durations event_observed status": _RESPONSE,
    "entry_col entry start_col stop_col": 'Write "Surv(entry, exit, event) ~ ..."',
    "subset": 'Select the rows first, as in data.query("age > 50")',
    "weights weights_col weight": 'For counts of identical rows, give freq_weights="column" with '
    "the formula and data. Sampling weights go to pwe, cox, fine_gray, parametric, kaplan_meier "
    'and logrank as weights="column"; elsewhere give them as freq_weights, with cluster(id) in '
    "the formula",
    "na.action na_action na.rm na_rm": 'Incomplete rows are dropped and counted; missing="raise" '
    "beside the formula refuses them",
    "robust cluster cluster_col vce cov_kwds": _CLUSTER,
    "causes": "Competing causes go to pwe, cox, fine_gray, kaplan_meier, logrank and, for pairs, "
    "competing_frailty. For one cause's hazard, write Surv(time, status == 1)",
    "scales": "Further time scales go to pwe, exposure_table, split and the models with "
    'baseline="piecewise"',
    "cuts": "Intervals go to pwe, cox, life_table, exposure_table, split and the models with "
    'baseline="piecewise"',
    "shape": "A formula for the baseline's shape goes to sg.parametric and sg.cure",
    "df": 'It sets the size of baseline="spline", beside the formula of a parametric, cure or '
    "frailty model. A spline term takes its own, as in ns(x, df=3)",
    "ties": 'Only sg.cox has it, beside the formula: sg.cox(formula, data, ties="breslow")',
    "state istate": "Multi-state data go to sg.pwe, sg.cox and sg.kaplan_meier. To compare groups, "
    "test group:C(transition) in sg.cox; for one transition, keep the rows in its starting state",
    "probands proband": 'Only a frailty model can condition on probands="column": shared_frailty, '
    "correlated_frailty, competing_frailty or pedigree_frailty. Elsewhere leave out the probands' "
    "rows and cluster on the family, which describes relatives of cases and not the population",
    "varlist kinship relmat": "For a kinship matrix, give sg.pedigree_frailty the columns id=, "
    'father= and mother=, and no (1 | id). Further variances go in components=["genetic", ...]',
    "vfixed": 'Hold a variance in fit(), as in fit(fixed={"variance[genetic]": 0.5})',
    "strata": "Add strata(column) to the formula",
    "offset": "Add offset(log(column)) to the formula",
    "family link": 'sg.pwe("d ~ x", table) is the Poisson model with a log link, so leave it out',
    "control iter.max iter_max max_iter": "Write fit(maxiter=...)",
    "init initial_point": "The starting values need no setting",
    "cure susceptible": "A cure fraction is fitted by sg.cure and, for pairs, by "
    "sg.correlated_frailty",
    "penalizer l1_ratio": "Penalised fits are not available",
    "background bhazard ratetable rmap": "Population rates go to sg.pwe, sg.parametric, sg.cure "
    "and sg.kaplan_meier, beside the formula, as background=sg.Population(rates, scales=...)",
    "tt": "For an effect that changes with time, add x:log(interval_stop) to the formula of "
    "sg.cox, or x:log(interval_mid) to that of sg.pwe",
}
"""Keywords of R, lifelines and statsmodels, and what to write here."""
_OF_FIT = {
    "cov_type maxiter": "It belongs in fit(), not beside the formula",
    "start_params fixed": "It belongs in fit(), and only parametric, cure and frailty models have "
    "it. Elsewhere, hold a coefficient with an offset, as in offset(0.5 * x)",
    "sp": "It belongs in fit(), and only pwe and cox have smooths",
}
"""Keywords of some models' ``fit``."""
_FOR_PEDIGREES = {
    "subset": "Keep every row, since each may link relatives. To leave people out of the "
    "analysis, make their time and event missing",
    "famid groups": "Families are found from the parents, so ids must be unique across families. "
    'For an effect that a group shares, name its column in components=["genetic", ...]',
    "relation": 'Mark identical twins with twins="column", in which each set shares a label',
    "sex affected": "The pedigree needs only id=, father= and mother=; the formula names the rest",
    "missid": "Write an unknown parent as 0 or leave it missing",
}
"""Keywords of kinship2 and coxme, whose advice holds only where there is a pedigree."""
_RENAMED = {
    "father": "dadid fatherid",
    "mother": "momid motherid",
    "probands": "proband",
    "ties": "method",
    "cuts": "breaks breakpoints cut",
    "baseline": "dist",
    "background": "bhazard ratetable",
    "id": "id_col",
    "state": "istate",
    "which": "type",
    "kind": "type",
    "q": "probs p",
    "time": "transform",
    "points": "resid",
    "se": "se.fit se_fit",
}
"""Our keywords, and their names elsewhere."""


def strict(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse an unknown keyword with survglm's own error, and suggest the right one."""
    parameters = inspect.signature(function).parameters.values()
    known = [
        p.name for p in parameters if p.name not in ("self", "cls") and p.kind != p.VAR_POSITIONAL
    ]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if "data" in known and isinstance(kwargs.get("df"), pd.DataFrame):  # as in lifelines
            raise ArgumentError("df= does not take the frame. Here it is called data=.")
        for name in kwargs:
            if name not in known:
                raise ArgumentError(f"Unknown keyword {name!r}. {_instead(name, known)}")
        if known[:2] == ["formula", "data"]:
            _refuse_swap(*args[len(parameters) - len(known) :][:2])
        return function(*args, **kwargs)

    return checked


def _instead(name: str, known: Collection[str]) -> str:
    for ours, theirs in _RENAMED.items():
        if name in theirs.split() and ours in known:
            return f"Here it is called {ours}=."
    if "cov_type" in known and name in ("causes", "scales", "cuts", "shape"):
        return "It belongs beside the formula, not in fit()."
    if "formula" in known or "cov_type" in known:
        hints = _FOREIGN | _OF_FIT | (_FOR_PEDIGREES if "father" in known else {})
        for theirs, hint in hints.items():
            if name in theirs.split():
                return f"{hint}."
    if name == "rmean":
        return 'Ask for which="restricted_mean" with times=, or for Kaplan-Meier summary(rmean=).'
    return suggestion(name, known)


def _refuse_swap(formula: object = "", data: object = None) -> None:
    is_formula = isinstance(formula, str) and ("~" in formula or "Surv(" in formula)
    if not is_formula and isinstance(data, str) and re.match(r"Surv\(|\w+ ?~", data):
        raise ArgumentError(f"The formula comes before the data: write ({data!r}, data).")


def made_by(alias: str) -> Callable[[Callable[P, None]], Callable[P, None]]:
    """Guard a model's constructor, which takes prepared data, against a formula or a frame."""

    def guard(constructor: Callable[P, None]) -> Callable[P, None]:
        @functools.wraps(constructor)
        def checked(*args: P.args, **kwargs: P.kwargs) -> None:
            given = [*args[1:], *kwargs.values()][:2]
            if not any(type(value).__module__.startswith("survglm.") for value in given):
                formula = next((v for v in given if isinstance(v, str)), "Surv(time, event) ~ x")
                raise ArgumentError(
                    f"{type(args[0]).__name__} is not called directly. "
                    f"Write sg.{alias}({formula!r}, data).fit()."
                )
            constructor(*args, **kwargs)

        return checked

    return guard


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{name} must be one of {listed(choices)}, not {value!r}.")
    return value


def letters(text: str) -> str:
    """Reduce a name to what matters in its spelling."""
    return "".join(filter(str.isalpha, text.lower()))


def spelt(name: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that ``value`` spells, in any case and with any spaces or hyphens."""
    found = [c for c in choices if isinstance(value, str) and letters(c) == letters(value)]
    return one_of(name, found[0] if found else value, choices)


def flag(name: str, value: object) -> bool:
    """Return True or False, and refuse anything else."""
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_alpha(alpha: object) -> float:
    """Return a significance level that lies strictly between 0 and 1."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ArgumentError(
            f"alpha must lie between 0 and 1 (0.05 gives 95% intervals), not {alpha!r}."
        )
    return float(alpha)


def positive_integer(name: str, value: object) -> int:
    """Return a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ArgumentError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def generator(seed: Seed) -> np.random.Generator:
    """Return the random numbers that a seed stands for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ArgumentError(
            f"seed must be a whole number of at least 0, or a Generator, not {seed!r}."
        ) from None


def as_list(value: Any) -> list[Any]:
    """Return nothing, one value or several values as a list."""
    if value is None:
        return []
    if isinstance(value, str) or not np.iterable(value):
        return [value]
    return list(value)


def normal_quantile(alpha: float) -> float:
    """Return the multiple of a standard error that gives a two-sided interval."""
    return float(-special.ndtri(check_alpha(alpha) / 2))
