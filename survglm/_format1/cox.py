"""Old Cox models and their results."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from survglm._base import Floats, amount, listed
from survglm._followup import Episodes
from survglm._format1 import fits
from survglm._format1.records import Old, Values, part
from survglm._formula import Factor
from survglm._models.cox import RiskSets, RiskSetSums


def _model(old: Old) -> Values:
    data, call = old._data, None
    if data.follow.sample:
        design, strata = data.design, {e.label: e for e in data.strata.expressions}
        formula = part(
            "formula",
            text=old.formula,
            engine=design.engine,
            response=data.follow.response,
            terms=((), *((label,) for label in strata), *design.terms),
            offsets=design.offsets,
            expressions={label: f.expression for label, f in design.factors.items()} | strata,
        )
        call = fits.call([formula], data.follow, ties=old.ties)
        for name in ("cuts", "closed", "scales"):
            del call.arguments[name]
    names = {"exog_names": old.exog_names, "endog_names": old.endog_names}
    return {"formula": old.formula, "call": call, "ties": old.ties, **names}


def _results(stored: Old) -> Values:
    old, model = fits.unwrapped(stored)
    data, ties, estimates = model._data, model.ties, fits.regression_estimates(old)
    factors, examples = [Factor(e) for e in data.strata.expressions], data.strata.examples
    levels = {
        f.label: found.to_numpy() for f, found in zip(factors, data.strata._levels, strict=True)
    }
    strata = part(
        "strata", factors=factors, levels=pd.DataFrame(levels, examples.index), examples=examples
    )
    steps = vars(old._steps) if "_steps" in vars(old) else _steps(old, model, estimates.point)
    worked_out: dict[Hashable, object] = {
        "curves": part("cox curves", baseline=part("baseline steps", **steps), strata=strata),
        "fingerprint": fits.fingerprint(old, data.follow, data.follow.sample),
        "stored interactions": {},
    }
    kind = f"partial likelihood ({ties})"
    choices = {"Likelihood": f"partial, with {ties.title()}'s rule for ties"}
    if len(examples) > 1:
        kind += f" within strata of {listed(sorted(data.strata.variables))}"
        choices["Strata"] = amount(len(examples))
    predictor = part(
        "predictor",
        design=old._predictor.design,
        coefficients=estimates.coefficients,
        formula=model.formula,
        scale="log hazard ratio",
        strata=factors,
    )
    return fits.results(
        old,
        worked_out,
        description=fits.description("Cox model", kind, choices),
        timeline=fits.plain_timeline(old._span, data.follow.calendar, data.follow.dates),
        predictors=[predictor],
        estimates=estimates,
    )


def _steps(old: Old, model: Old, beta: Floats) -> dict[str, object]:
    """Work out the baseline at the stored estimates, from the rows as they were read then."""
    data, design = model._data, old._predictor.design
    values, size = data.covariates.values, data.covariates.rows
    matrix = design.matrix(values, size)
    centre = matrix.mean(axis=0)
    matrix, rows = matrix - centre, data.follow.episodes
    sets = RiskSets(Episodes(rows.row, rows.entry, rows.exit, rows.status), old._stratum)
    offset = design.offset(values, size)
    risk = RiskSetSums(sets, matrix[sets.rows], offset, data.follow.weights, model.ties)
    sums = risk.at(beta)
    _, start, piece = np.unique(sets.stratum, return_index=True, return_inverse=True)
    mean = np.add.reduceat(risk.mean_sums(sums, 0), start)
    mean /= np.add.reduceat(risk.counts, start)[:, None]
    factor = np.exp(mean @ beta - risk.offset_centre)[piece]
    jumps = risk.by_set(sums, 1) * factor
    slopes = risk.mean_sums(sums, 1) * factor[:, None] - mean[piece] * jumps[:, None]
    # A column that is constant in a piece keeps its exact value there.
    example = sets.rows[sets.events[np.searchsorted(risk.event_set, start)]]
    constant = np.abs(mean - matrix[example]) <= 1e-9 * np.abs(matrix).max(axis=0, initial=0.0)
    exact = design.matrix({label: v[example] for label, v in values.items()}, len(example))
    return {
        "stratum": data.stratum[example],
        "start": start,
        "mean": np.where(constant, exact, mean + centre),
        "times": sets.times,
        "jumps": jumps,
        "variances": risk.by_set(sums, 2) * factor**2,
        "slopes": slopes,
    }


CONVERTERS = {"Cox": ("cox model", _model), "CoxResults": ("cox results", _results)}
