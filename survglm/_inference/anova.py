"""Likelihood-ratio tables: between fits, and for the terms of one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import Table, amount, warn
from survglm._formula import Terms, term_name
from survglm._inference.excess import same_background
from survglm._inference.fitted import Fitted
from survglm._inference.nesting import boundary_p_value, is_nested, switched_off, traits
from survglm._inference.smooth_ratios import NO_TEST, Ratio, penalised_ratio
from survglm.errors import ConvergenceWarning, DataError, InferenceWarning

Fit = Fitted[object]


def compare(fits: Sequence[Fit]) -> pd.DataFrame:
    """Test each fit against the one before it."""
    require_likelihoods(*fits)
    for number, other in enumerate(fits[1:], start=2):
        require_same_data(fits[0], other, number)
    return _table(fits, _labels(fits), [None, *fits[:-1]], "model", check_nesting=True)


def add_terms(fit: Fit) -> pd.DataFrame:
    """Add the terms one by one, formula by formula."""
    require_likelihoods(fit)
    formulas = _formulas(fit)
    present: dict[str, Terms] = {
        text: tuple(t for t in terms if not t) for text, _, terms in formulas
    }
    fits, labels = [], ["<null>"]
    for text, prefix, terms in formulas:
        for term in filter(None, terms):
            fits.append(fit.refit(terms=present).light())
            present = present | {text: (*present[text], term)}
            labels.append(prefix + term_name(term))
    return _table([*fits, fit], labels, [None, *fits], "term")


def drop_terms(fit: Fit) -> pd.DataFrame:
    """Leave out in turn each term that no interaction contains."""
    require_likelihoods(fit)
    fits, labels = [fit], ["<none>"]
    for text, prefix, terms in _formulas(fit):
        for term in terms:
            if term and not any(set(term) < set(other) for other in terms):
                fits.append(fit.refit(terms={text: tuple(t for t in terms if t != term)}).light())
                labels.append(prefix + term_name(term))
    return _table(fits, labels, [None, *[fit] * (len(fits) - 1)], "dropped")


def require_likelihoods(*fits: Fit) -> None:
    """Refuse fits whose likelihood ratios follow no chi-squared law."""
    for fit in fits:
        fit.require_likelihood("A likelihood-ratio test", "wald_test_terms()")


def _formulas(fit: Fit) -> list[tuple[str, str, Terms]]:
    """Return each formula's text, the prefix of its terms, and those. Causes may share one."""
    found: dict[str, tuple[str, str, Terms]] = {}
    for predictor in fit.predictors:
        text = predictor.formula
        found[text] = text, "" if text in found else predictor.prefix, predictor.design.full_terms
    return list(found.values())


def _labels(fits: Sequence[Fit]) -> list[str]:
    """Name each model by its formula and choices, leaving out the choices that all share."""
    shared = set.intersection(*(set(traits(fit)) for fit in fits))
    own = [", ".join(t for t in traits(fit) if t not in shared) for fit in fits]
    formulas = [fit.model.formula for fit in fits]
    if len(set(formulas)) == 1 and any(own):
        labels = [choices or "base model" for choices in own]
    else:
        labels = [f"{f} [{t}]" if t else f for f, t in zip(formulas, own, strict=True)]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{i + 1}: {label}" for i, label in enumerate(labels)]


def _label(fit: Fit) -> str:
    # Partial likelihoods compare only if they share their ties and strata, so those go unsaid.
    own = [] if fit.description.likelihood.startswith("partial") else traits(fit)
    return fit.model.formula + (f" [{', '.join(own)}]" if own else "")


def _table(
    fits: Sequence[Fit],
    labels: Sequence[str],
    against: Sequence[Fit | None],
    index_name: str,
    check_nesting: bool = False,
) -> pd.DataFrame:
    """Tabulate fits, each with its test against another fit or against none."""
    if not all(fit.converged for fit in fits):
        warn("A fit did not converge, so its likelihood ratio is unreliable.", ConvergenceWarning)
    if any(fit.clusters is not None for fit in fits):
        warn(
            "Likelihood-ratio tests take people as independent and ignore the clustering. "
            "wald_test() uses the cluster-robust errors.",
            InferenceWarning,
        )
    cells = [fit.goodness.get("df_resid", np.nan) + fit.edf for fit in fits]
    one_table = all(fit.goodness for fit in fits) and np.ptp(cells) < 1e-6
    rows = []
    for fit, other in zip(fits, against, strict=True):
        row: dict[str, object] = {"parameters": fit.edf, "llf": fit.llf, "aic": fit.aic}
        row |= {name: fit.goodness[name] for name in ("df_resid", "deviance") if one_table}
        if other is None:
            test = Ratio(np.nan, np.nan, np.nan, False)
        elif fit.smoothing is None and other.smoothing is None:
            test = Ratio(*_test(fit, other, check_nesting))
            test = test._replace(ref_df=test.df)
        else:
            test = _penalised_test(fit, other, check_nesting)
        rows.append(row | test._asdict())
    table = Table(rows, index=pd.Index(labels, name=index_name))
    if all(fit.smoothing is None for fit in fits):
        table = table.drop(columns=["ref_df", "note"]).astype({"df": "Int64"})
    else:
        table.insert(list(table).index("pvalue"), "ref_df", table.pop("ref_df"))
    if not table["boundary"].any():
        return table.drop(columns="boundary")
    return table.assign(boundary=table["boundary"] & table["pvalue"].notna())


def _test(one: Fit, other: Fit, check_nesting: bool) -> tuple[int, float, float, bool]:
    """Return the df, the statistic, its p-value, and whether the null lies on a boundary."""
    small, large = sorted((other, one), key=lambda fit: fit.rank)
    df, statistic = large.rank - small.rank, 2 * (large.llf - small.llf)
    features = switched_off(small, large) if df else []
    if not np.isfinite(statistic):
        return df, statistic, np.nan, bool(features)
    if df and _only_one_exact(small, large) and is_nested(small, large):
        warn(
            "Only the larger model's likelihood is approximate, so this ratio includes the error "
            "of the approximation. For a like comparison, fit the smaller model with "
            "sg.pedigree_frailty too, with its groups as the only component.",
            InferenceWarning,
        )
        statistic = max(statistic, 0.0)
    rounding = 1e-7 + 1e-11 * abs(large.llf)
    ordered = statistic > -rounding and (df > 0 or statistic < rounding)
    if check_nesting and not (ordered and is_nested(small, large)):
        _warn_not_nested(small, large)
        return df, statistic, np.nan, bool(features)
    if df == 0:
        return 0, 0.0, np.nan, False
    if statistic < -1e-3:
        warn(
            f"With fewer terms the likelihood of {_label(large)!r} is higher, so that fit is not "
            "at its highest peak, and has no test. Fit it again with other start_params.",
            ConvergenceWarning,
        )
        return df, statistic, np.nan, bool(features)
    statistic = max(statistic, 0.0)
    return df, statistic, boundary_p_value(features, statistic, df), bool(features)


def _only_one_exact(small: Fit, large: Fit) -> bool:
    """Say whether both integrate over a frailty, and only the smaller does so exactly."""
    exact = "frailty" in small.description.features and not small.description.approximate
    return exact and large.description.approximate


def _penalised_test(one: Fit, other: Fit, check_nesting: bool) -> Ratio:
    """Test fits with smooths, of which the larger may have fewer columns, or fewer edf."""
    if check_nesting:
        small, large = sorted((other, one), key=lambda fit: fit.edf)
        if not is_nested(small, large):
            if not is_nested(large, small):
                _warn_not_nested(small, large)
                return Ratio(large.edf - small.edf, 2 * (large.llf - small.llf), np.nan, False)
            small, large = large, small
    else:
        small, large = sorted((other, one), key=lambda fit: len(fit.predictors[0].design.terms))
    test = penalised_ratio(small, large)
    if test.note == NO_TEST:
        warn(
            "The larger model has fewer effective degrees of freedom, because its smooths came out "
            "straighter, so there is no likelihood-ratio test. Compare by AIC, or use "
            "wald_test_terms().",
            InferenceWarning,
        )
    return test


def _warn_not_nested(small: Fit, large: Fit) -> None:
    warn(
        f"{_label(small)!r} is not nested in {_label(large)!r}, so there is no "
        "likelihood-ratio test. Compare them by AIC.",
        InferenceWarning,
    )


def term_tests(labels: Sequence[str], tests: Sequence[tuple[float, float]]) -> pd.DataFrame:
    """Tabulate chi-squared statistics with their degrees of freedom."""
    table = pd.DataFrame(tests, pd.Index(labels, name="term"), ["statistic", "df"])
    table = table if len(table) else table.astype(float)
    statistic = table["statistic"].clip(lower=0.0).where(table["df"] > 0, 0.0)
    pvalue = special.chdtrc(table["df"], statistic).where(table["df"] > 0)
    return Table({"df": table["df"], "statistic": statistic, "pvalue": pvalue})


def require_same_data(first: Fit, other: Fit, number: int) -> None:
    """Refuse two fits whose likelihoods do not describe the same outcomes."""
    kinds = first.description.likelihood, other.description.likelihood
    if kinds[0] != kinds[1]:
        raise DataError(
            f"Model 1 has a {kinds[0]} and model {number} a {kinds[1]}. These cannot be compared."
        )
    a, b = first.account, other.account
    same = np.allclose([a.events, a.person_time], [b.events, b.person_time], rtol=1e-9, atol=0)
    outcomes, left_out = zip(first.fingerprint, other.fingerprint, strict=True)
    if same and a.probands and (a.probands != b.probands or outcomes[0] != outcomes[1]):
        raise DataError(
            f"Models 1 and {number} are conditioned on different probands, so their likelihoods "
            "cannot be compared. Give both the same probands= and the same families."
        )
    if None not in outcomes:
        same &= outcomes[0] == outcomes[1]
    # The same reasons drop the same rows, however they are labelled.
    if a.rows_read == b.rows_read and a.dropped and b.dropped and a.dropped != b.dropped:
        same &= left_out[0] == left_out[1]
    if not same and a.unit != b.unit and (a.rows_used, a.events) == (b.rows_used, b.events):
        raise DataError(
            f"Models 1 and {number} have different denominators: {amount(a.person_time)} "
            f"({a.unit or 'person-time'}) against {amount(b.person_time)} "
            f"({b.unit or 'person-time'}). Give both the same offset, exposure= and unit of time."
        )
    if not same:
        described = [
            f"{amount(x.rows_used)} rows, {amount(x.events)} events and "
            f"{amount(x.person_time)} person-time"
            for x in (a, b)
        ]
        raise DataError(
            f"Models 1 and {number} were fitted to different rows: {described[0]}, against "
            f"{described[1]}. Missing values are the usual cause; drop incomplete rows first, "
            "and fit both models to what is left."
        )
    backgrounds = first.description.excess, other.description.excess
    if not same_background(*backgrounds):
        sources = ["none" if each is None else each.source for each in backgrounds]
        raise DataError(
            f"Models 1 and {number} have different backgrounds ({sources[0]}; {sources[1]}), so "
            "their likelihoods cannot be compared. Give both the same background=, and for "
            "tables the same cells."
        )
