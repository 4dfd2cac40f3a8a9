"""What a summary says of any fit: the data, the model, and the tables of estimates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Lines, Section, Summary, amount, figure, p_value
from survglm._curves import CurveModel
from survglm._inference import NET_NOTE, Fitted, estimates_table, profiled
from survglm._report.ratio_columns import ratio_columns, with_ratios
from survglm._report.smooths import basis_names, smooth_sections


def summarise(
    fit: Fitted[CurveModel], lines: Lines, ratios: Mapping[str, str], alpha: float
) -> Summary:
    """Put a summary together.

    ``lines`` are the model's own, on its form and its fit. ``ratios`` names exp(coefficient).
    """
    likelihood = [
        ("Log-likelihood", f"{fit.llf:.4f}"),
        ("AIC, BIC", f"{fit.aic:.2f}, {fit.bic:.2f}"),
    ]
    if fit.weights is not None:
        likelihood = [
            ("Sampling weights", fit.weights),
            ("Weighted log-likelihood", likelihood[0][1]),
        ]
    about = [
        ("Formula", fit.model.formula),
        *lines,
        size_line(fit),
        *likelihood,
        ("Standard errors", errors_line(fit)),
        ("Converged", "yes" if fit.converged else "NO: do not use these estimates"),
    ]
    data = fit.description.data or [("Data", fit.account.lines())]
    title, notes = fit.description.title, list(fit.notes)
    if (excess := fit.description.excess) is not None:
        data = [*data, ("Population", excess.lines())]
        title, notes = f"{title} of the excess hazard", [*notes, NET_NOTE]
    return Summary(title, [*data, ("Fit", about), *_estimate_sections(fit, ratios, alpha)], notes)


def size_line(fit: Fitted[object]) -> tuple[str, str]:
    """Say how many parameters the fit has, or is worth."""
    if fit.smoothing is None:
        return "Parameters", str(fit.rank)
    return "Effective parameters", f"{fit.edf:.2f}"


def errors_line(fit: Fitted[object]) -> str:
    """Say how the standard errors were found."""
    if fit.clusters is None:
        return "from the observed information"
    if fit.options.groups is None:
        return "robust"
    return f"clustered on {fit.options.groups} ({amount(fit.clusters)} groups)"


def regression_names(fit: Fitted[object]) -> list[str]:
    """Name the parameters for which a Wald test against 0 has a meaning."""
    return [name for predictor in fit.predictors for name in predictor.coefficients.names]


def words(fit: Fitted[object]) -> list[str]:
    """Say, for each quantity that has no ordinary estimate, why not."""
    estimates = fit.estimates
    plain = np.where(np.isinf(estimates.params), "infinite", "undetermined").astype(object)
    plain[estimates.coefficients.aliased] = "aliased"
    plain[np.isfinite(estimates.params)] = ""
    general = [*plain, *[""] * (len(estimates.words) - len(plain))]
    return [
        ", ".join(filter(None, [own or other, "weakly identified" * (name in fit.weak)]))
        for name, own, other in zip(estimates.names, estimates.words, general, strict=True)
    ]


def _estimate_sections(
    fit: Fitted[CurveModel], ratios: Mapping[str, str], alpha: float
) -> list[Section]:
    """Return a table for each scale of coefficients, and one for all other quantities."""
    level, regression = f"{100 * (1 - alpha):.4g}%", set(regression_names(fit))
    others = [name for name in fit.estimates.names if name not in regression]
    notes = pd.Series(words(fit), fit.estimates.names)

    def formatted(names: list[str], method: str) -> pd.DataFrame:
        table = estimates_table(fit, alpha, method, names)
        z = table["estimate"] / table["se"]
        shown = {
            "coef" if method == "wald" else "estimate": table["estimate"].map(figure),
            "std err": table["se"].map(figure),
        }
        if method == "wald":
            shown["z"] = z.map(lambda value: "" if np.isnan(value) else f"{value:.2f}")
            shown["P>|z|"] = (2 * special.ndtr(-z.abs())).map(p_value)
        shown |= {f"{end} {level}": table[end].map(figure) for end in ("lower", "upper")}
        beside = ratio_columns(table, fit, ratios, level)
        return with_ratios(pd.DataFrame(shown), beside, notes[names])

    by_scale: dict[str, list[str]] = {}
    basis = basis_names(fit)
    for predictor in fit.predictors:
        names = [name for name in predictor.coefficients.names if name not in basis]
        scale = predictor.scale
        if fit.description.excess is not None:
            scale = scale.replace("hazard", "excess hazard")
        by_scale.setdefault(scale, []).extend(names)
    sections: list[Section] = [
        (f"Coefficients ({scale})", formatted(names, "wald"))
        for scale, names in by_scale.items()
        if names
    ]
    if others:
        starred = {name: f"{name} *" for name in profiled(fit)}
        heading = "Other parameters" + (" (* profile-likelihood interval)" if starred else "")
        sections.append((heading, formatted(others, "auto").rename(starred)))
    return sections + smooth_sections(fit, alpha)
