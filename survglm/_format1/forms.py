"""The curves, choices and features of the old cure, shared frailty and twin models."""

from survglm._base import plain
from survglm._fitting import Feature
from survglm._format1.records import Old, is_a, part


def _dependence(model: Old) -> Old:
    old, kinds = model._dependence, model._kinds
    if not is_a(old, "CorrelatedGamma"):
        return part("frank copula" if is_a(old, "Frank") else "positive stable copula", kinds=kinds)
    correlations = [
        part(
            "frailty correlations",
            kinds=kinds,
            genetics=c.genetics,
            name=c._name,
            shared=c.base == 1,
        )
        for c in old.correlations
    ]
    return part("correlated gamma frailties", correlations=correlations, marginal=old.marginal)


def curves(results: Old, model: Old, hazards: list[object]) -> object:
    """Return what predicts from a fit."""
    if is_a(model, "SharedFrailty"):
        frailty = {"distribution": model._kind, "index": model._index}
        return part("shared frailty curves", hazard=hazards[0], **frailty)
    susceptible = model._susceptibility.columns if model._susceptibility else None
    if is_a(model, "Cure"):
        onset = {"hazard": hazards[0], "tail": model._tail, "typical": results._typical}
        return part("cure curves", susceptible=susceptible, **onset)
    joint = part(
        "joint survival",
        dependence=_dependence(model),
        columns=model._joint,
        susceptible=susceptible,
        association=model._association,
    )
    return part(
        "pair curves",
        hazards=hazards,
        joint=joint,
        zygosity=model._zygosity,
        kinds=model._kinds,
        kind_of_label=model._kind_of_label,
        opposites=[{} for _ in model._kinds],
    )


def choices(model: Old) -> dict[str, str]:
    """Return what the user chose beyond the formula, in the summary's words."""
    found = {"Baseline": vars(model._margins[0][1]).get("label", "piecewise")}
    if is_a(model, "Cure"):
        return found | {"Susceptibility": model._susceptibility.text}
    if is_a(model, "SharedFrailty"):
        return found | {"Frailty": model._kind}
    dependence = _dependence(model)
    found["Baseline"] += " (marginal)" if dependence.marginal else " (at frailty 1)"
    found["Dependence"] = dependence.label
    if model._susceptibility:
        found["Cure"] = f"{model._cure} {model._susceptibility.text}"
    competing = is_a(model, "CompetingFrailty")
    if competing:
        named = (f"cause{j} = {plain(cause)}" for j, cause in enumerate(model._causes, 1))
        found |= {"Causes": ", ".join(named), **model._own_formulas}
    genetics = model._form.items[3 if competing else 4]
    return found | ({"Genetics": genetics} if genetics else {})


def features(model: Old) -> dict[str, Feature]:
    """Return the parts that a smaller model may switch off, under the keys of today's models."""
    found = {}
    for _, margin, prefix in model._margins:
        if baseline := vars(margin).get("baseline"):
            lower = dict(parameter.items[:2] for parameter in margin.parameters)
            for name, domain in baseline.parameters.items():
                if name in baseline._improper_below_zero:
                    names = [prefix + name] * (lower[name] == 0)
                    found[f"baseline {prefix}{name}"] = Feature(names, baseline._needs_slope)
                elif domain == "non-negative":
                    found[f"baseline {prefix}{name}"] = Feature([prefix + name])
    if is_a(model, "SharedFrailty"):
        return found | {"frailty": Feature([model.data.xnames[model._index]])}
    if not is_a(model, "Cure"):
        found |= _dependence(model).features()
    if odds := model._susceptibility:
        found["cure"] = Feature(["susceptible"], not odds.single and len(odds.design.names) > 1)
    if vars(model).get("_association") is not None:
        found |= {"cure": Feature(["susceptible"], irregular=True), "association": Feature([])}
    return found
