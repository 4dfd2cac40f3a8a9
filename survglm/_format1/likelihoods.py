"""Old cure, shared frailty and twin models, and their results."""

import contextlib
from collections.abc import Hashable

import numpy as np

from survglm._base import amount
from survglm._format1 import fits, forms
from survglm._format1.records import Old, Values, is_a, part
from survglm._formula import normalised, read_events
from survglm.errors import SurvglmError


def _model(old: Old) -> Values:
    cohort, call = old._cohort, None
    if cohort:
        formulas = [cohort.formula, *cohort.further.values()]
        baseline = cohort.baseline or "piecewise"
        call = fits.call(formulas, cohort.follow, baseline=baseline, **_own_arguments(old))
    names = {"exog_names": old.data.xnames, "endog_names": old.data.ynames}
    return {"formula": old.formula, "call": call, "nparams": old.nparams, **names}


def _own_arguments(old: Old) -> dict[str, object]:
    further = {name: formula.text for name, formula in old._cohort.further.items()}
    if is_a(old, "Cure"):
        return {**further, "onset_unknown": _onset_unknown(old)}
    if is_a(old, "SharedFrailty"):
        return {"groups": old._groups, "frailty": old._kind}
    if is_a(old, "CorrelatedFrailty"):
        names = ["pairs", "zygosity", "marginal", "cure", "genetics", "copula", "shared"]
        return dict(zip(names, old._form.items, strict=True)) | further
    own = {old._causes[int(name[-1]) - 1]: text for name, text in further.items()}
    form = zip(("pairs", "zygosity", "marginal", "genetics"), old._form.items, strict=True)
    return dict(form) | {"causes": old._cohort.follow.options.causes, "covariates": own or None}


def _onset_unknown(old: Old) -> str | None:
    """The column's name was not kept, so find one that marks the same people."""
    if not len(old._unknown):
        return None
    cohort = old._cohort
    rows = fits.kept_rows(cohort.sample).iloc[cohort.people.last]
    for name in fits.column_names(rows):
        filled = rows[name].notna().to_numpy()
        with contextlib.suppress(SurvglmError, TypeError):
            marked = read_events(normalised(rows[name][filled]), name)[0]
            same = np.array_equal(np.flatnonzero(filled)[marked], old._unknown)
            if same and filled[old._affected].all():
                return name
    return "onset_unknown"  # its rows are then refused, for want of that column


def _results(stored: Old) -> Values:
    old, model = fits.unwrapped(stored)
    names, estimates = model.data.xnames, _estimates(old, model)
    hazards = [
        part("hazard", columns=at, baseline=margin.baseline, centre=margin._centre)
        if is_a(margin, "ParametricMargin")
        else part("hazard", columns=at)
        for at, margin, _ in model._margins
    ]
    worked_out: dict[Hashable, object] = {
        "curves": forms.curves(old, model, hazards),
        "fingerprint": (old._identity.outcomes, old._identity.left_out),
        "stored interactions": {},
    }
    for (j, alpha), limits in old._profiles.items():
        worked_out["profile", estimates.names[j], alpha] = limits
    for alpha in {0.05, *(alpha for _, alpha in old._profiles)}:  # these were passed over
        held = np.append(~old._free, np.zeros(len(estimates.names) - len(names), dtype=bool))
        for j in np.flatnonzero(np.isinf(estimates.values) | held):
            worked_out["profile", estimates.names[j], alpha] = (np.nan, np.nan)
    worked_out |= {("rival points", alpha): points for alpha, points in old._extremes.items()}
    worked_out |= {("log-likelihood at 0", names[j]): llf for j, llf in old._held_llf.items()}
    described = {"data": _data_sections(old, model), "features": forms.features(model)}
    fixed, staged = {names[j]: v for j, v in old._fixed.items()}, [names[j] for j in old._staged]
    return fits.results(
        old,
        worked_out,
        description=fits.description(
            old._title, model._likelihood_kind, forms.choices(model), **described
        ),
        timeline=_timeline(old, model._margins[0][1]),
        predictors=_predictors(old, model, estimates.coefficients),
        estimates=estimates,
        method="two-stage" if staged else None,
        held={name: value for name, value in fixed.items() if name not in staged},
        fixed=fixed,
        staged=staged,
        weak=old._weak,
    )


def _estimates(old: Old, model: Old) -> Old:
    own = old._estimates
    neutral: dict[str, float] = {}
    for _, margin, prefix in model._margins:
        found = getattr(vars(margin).get("baseline"), "_neutral", {})
        neutral |= {prefix + name: value for name, value in found.items()}
    quantities = [
        fits.parameter(*q.items, neutral=neutral.get(name), widens=name == "susceptible")
        for name, q in zip(own.names, own.quantities, strict=True)
    ]
    return part(
        "estimates",
        quantities=quantities,
        values=own.values,
        errors=own.errors,
        words=own.words.tolist(),
        point=own.point,
        root=own.root,
        flat=own._flat,
        free=old._free,
        coefficients=fits.coefficients(own.coefficients),
    )


def _timeline(old: Old, margin: Old) -> object:
    if is_a(margin, "ParametricMargin"):
        return fits.plain_timeline(old._span, old._calendar, causes=old._causes)
    _, axes, calendar, origins = margin._time
    times = {"axes": axes, "calendar": calendar, "origins": origins, "span": old._span}
    return part("timeline", causes=old._causes, **times)


def _predictors(old: Old, model: Old, every: Old) -> list[object]:
    def predictor(design: Old, first: int, **more: object) -> object:
        own = every.block(slice(first, first + len(design.names)))
        return part("predictor", design=design, coefficients=own, first=first, **more)

    found, own_formulas = [], vars(model).get("_own_formulas", {})
    for j, (at, margin, prefix) in enumerate(model._margins):
        proportional = vars(margin).get("proportional", True)
        place = {"prefix": prefix, "cause": old._causes[j] if old._causes else None}
        place["formula"] = own_formulas.get(f"Covariates of cause{j + 1}", model.formula)
        place["scale"] = "log hazard" if proportional else "location of onset"
        dimensions = old._predictors[j].dimensions
        found.append(predictor(margin.design, at.start, dimensions=dimensions, **place))
    odds = vars(model).get("_susceptibility")
    if odds and not odds.single:
        words = {"scale": "log odds of being susceptible", "prefix": "susceptible:"}
        found.append(predictor(odds.design, odds.columns.start, formula=odds.text, **words))
    return found


def _data_sections(old: Old, model: Old) -> list[tuple[str, object]]:
    lines = old._account.lines()
    if is_a(model, "SharedFrailty"):
        lines.append((f"Groups ({model._groups})", amount(old._families)))
    elif not is_a(model, "Cure"):
        return [("Data", lines), ("Pairs", old._census)]
    elif model._unknown_count:
        after = next(j for j, (label, _) in enumerate(lines) if label.startswith("Events"))
        lines.insert(after + 1, ("  with unknown onset", amount(model._unknown_count)))
    return [("Data", lines)]


CONVERTERS = {
    "Cure": ("cure model", _model),
    "SharedFrailty": ("shared frailty model", _model),
    "CorrelatedFrailty": ("correlated frailty model", _model),
    "CompetingFrailty": ("competing frailty model", _model),
    "CureResults": ("cure results", _results),
    "SharedFrailtyResults": ("shared frailty results", _results),
    "PairResults": ("pair results", _results),
    "CompetingResults": ("competing frailty results", _results),
}
