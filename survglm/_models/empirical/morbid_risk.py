"""``morbid_risk``: lifetime risk when the distribution of the age at onset is taken as known."""

import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd

from survglm._base import (
    Array,
    Floats,
    Mask,
    bad_rows,
    check_alpha,
    joined,
    listed,
    one_of,
    plain,
    positive_integer,
    strict,
    warn,
)
from survglm._followup import ROUNDING, FollowUp, FollowUpOptions, require_numbers
from survglm._formula import Parser, Surv, as_frame, normalised
from survglm._models.empirical.morbid_estimators import (
    Estimate,
    Estimator,
    Relatives,
    RischLikelihood,
    likelihood_ratio,
)
from survglm._models.empirical.morbid_table import MorbidRiskTable
from survglm._models.empirical.onset_curve import OnsetFunction, onset_weights, read_curve
from survglm._read import whole_if_possible
from survglm._tables import Grouping, finished
from survglm.errors import (
    ArgumentError,
    DataError,
    DataWarning,
    EstimabilityWarning,
    FormulaError,
    InferenceWarning,
)

_COLUMNS = ("people", "affected", "weight", *Estimate._fields)
_DESCRIPTIONS = {
    "ml": "Maximum likelihood; se from the {information} information; {level}% likelihood limits.",
    "stromgren": "Strömgren's estimator; {level}% score limits.",
    "modified-stromgren": "Modified Strömgren; se and {level}% limits from {nrep:,} resamples.",
}
_FEWEST_REPEATS = 100


@strict
def morbid_risk(
    formula: str,
    data: pd.DataFrame,
    onset_cdf: OnsetFunction | None = None,
    method: str = "ml",
    *,
    last_seen: str | None = None,
    information: str = "expected",
    alpha: float = 0.05,
    nrep: int = 2000,
    seed: int | None = 0,
    freq_weights: str | None = None,
    engine: str = "formulaic",
    missing: str = "drop",
) -> MorbidRiskTable:
    """Estimate lifetime risk, weighting each person by the share of the risk period lived through.

    A person's weight is the onset curve at their **age at last observation**. That holds for the
    affected too: if the time in ``Surv`` is their age at onset, give ``last_seen``.

    Parameters
    ----------
    formula : str
        ``"Surv(age, ill) ~ group"``, or ``~ 1`` for everyone. ``Surv(entry, age, ill)`` conditions
        on being unaffected at entry, which only ``"ml"`` can do.
    data : DataFrame
        A row per person. It is not changed.
    onset_cdf : callable
        From age to the share of the susceptible who are affected by then: a
        `survglm.onset_curve`, a SciPy distribution's ``cdf``, or any function of one age or of an
        array. Required.
    method : {"ml", "stromgren", "modified-stromgren"}
        Risch's maximum likelihood; the affected over the summed weights, which can pass 1; or the
        same with a weight of 1 for the affected, which is biased downwards.
    last_seen : str, optional
        The column with the age of the affected at death or last contact. It may be missing for
        the unaffected, whose age comes from ``Surv``.
    information : {"expected", "observed"}
        The source of the standard error, for ``"ml"``.
    alpha : float
        0.05 gives 95% intervals.
    nrep, seed : int
        The number of bootstrap samples for ``"modified-stromgren"``, and their seed.
        ``seed=None`` gives new samples at each call.
    freq_weights : str, optional
        The column that says how many people each row stands for.
    engine : {"formulaic", "patsy"}
        The formula engine.
    missing : {"drop", "raise"}
        What to do with incomplete rows. Dropping them gives a warning.

    Returns
    -------
    DataFrame
        A row per group, with ``people``, ``affected``, the summed ``weight``, ``estimate``, ``se``,
        ``lower``, ``upper``, ``boundary``, and the ``efficiency`` of Strömgren's estimator against
        maximum likelihood. An estimate of 0, or of 1 or more, is a boundary: it has no ``se``, and
        a likelihood interval. The likelihood-ratio test of equal risks prints below the rows, and
        is in ``.lr_test``. ``attrs["account"]`` counts the rows dropped.

    Examples
    --------
    >>> import survglm as sg
    >>> people = {"age": [10, 30, 30, 60, 60], "ill": [0, 1, 0, 1, 0], "n": [20, 2, 38, 8, 72]}
    >>> curve = sg.onset_curve("weinberg", start=15, stop=45)
    >>> risk = sg.morbid_risk("Surv(age, ill) ~ 1", people, curve, freq_weights="n")
    >>> print(risk[["people", "affected", "weight", "estimate", "se"]].round(3).to_string())
       people  affected  weight  estimate    se
    0     140        10   100.0       0.1  0.03
    """
    curve = read_curve(onset_cdf)
    estimator = _estimator(method, information, alpha, nrep, seed)
    follow, grouping = _read(formula, data, freq_weights, engine, missing)
    everyone = _weighted(follow, curve, last_seen, method)
    codes = grouping.patterns.codes
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    groups = [everyone[rows] for rows in members]
    likelihoods = [RischLikelihood(group) for group in groups]
    keys = grouping.at(grouping.patterns.examples)
    totals = {
        "people": whole_if_possible(np.bincount(codes, everyone.count)),
        "affected": whole_if_possible(np.array([group.cases for group in groups])),
        "weight": [group.lifetimes for group in groups],
    }
    estimates = pd.DataFrame(list(map(estimator, groups, likelihoods)))
    table = MorbidRiskTable({**keys, **totals, **dict(estimates)})
    finished(table, follow.account)
    level = f"{100 * (1 - estimator.alpha):.10g}"
    table.attrs["description"] = _DESCRIPTIONS[method].format(level=level, **vars(estimator))
    table.attrs["groups"] = len(groups)
    informative = table["weight"].to_numpy() > 0
    if informative.sum() > 1:
        tested = [likelihoods[i] for i in np.flatnonzero(informative)]
        table.attrs["lr_test"] = likelihood_ratio(
            tested, RischLikelihood(everyone[informative[codes]])
        )
    _caution(keys, ~informative, table["estimate"].to_numpy() > 1)
    return table


def _estimator(method: str, information: str, alpha: float, nrep: int, seed: object) -> Estimator:
    one_of("method", method, _DESCRIPTIONS)
    one_of("information", information, ("expected", "observed"))
    if information != "expected" and method != "ml":
        raise ArgumentError(f'information= applies to method="ml", not to {method!r}.')
    if positive_integer("nrep", nrep) < _FEWEST_REPEATS:
        raise ArgumentError(f"nrep must be at least {_FEWEST_REPEATS}, not {nrep}.")
    if seed is not None and (not isinstance(seed, numbers.Integral) or int(seed) < 0):
        raise ArgumentError(f"seed must be None or a whole number of at least 0, not {seed!r}.")
    start = None if seed is None else int(seed)
    return Estimator(method, information, check_alpha(alpha), int(nrep), start)


def _read(
    formula: str, data: object, freq_weights: str | None, engine: str, missing: str
) -> tuple[FollowUp, Grouping]:
    frame = as_frame(data)
    parser = Parser(frame.columns, engine)
    parsed = parser.formula(formula)
    if not isinstance(parsed.response, Surv):
        raise FormulaError(f"{formula!r} needs a response such as 'Surv(age, ill)'.")
    if parsed.offsets:
        raise FormulaError(f"The right of {formula!r} names groups, so it cannot have an offset.")
    options = FollowUpOptions(freq_weights=freq_weights, missing=missing, keep_instants=True)
    follow = FollowUp(parsed.response, frame, parsed.required, options, parser)
    grouping = Grouping(parsed.expressions.values(), follow.sample)
    if clashes := [name for name in grouping.columns if name in _COLUMNS]:
        raise DataError(f"The result has its own column {listed(clashes)}. Rename yours first.")
    return follow, grouping


def _caution(keys: Mapping[str, Array], empty: Mask, above_one: Mask) -> None:
    def named(which: Mask) -> str:
        labels = [
            ", ".join(f"{name} = {plain(values[i])}" for name, values in keys.items())
            for i in np.flatnonzero(which).tolist()
        ]
        return joined(labels, separator="; ") or "the sample"

    if empty.any():
        warn(
            f"Nobody was observed within the risk period in {named(empty)}: the weights sum to 0, "
            "so there is no estimate and no part in the test. Check that the ages and the onset "
            "curve have the same unit.",
            EstimabilityWarning,
        )
    if above_one.any():
        warn(
            f"Strömgren's estimate is above 1 in {named(above_one)}. The onset curve may rise too "
            "late, or the ages of the affected may be those at onset (see last_seen=). "
            'method="ml" stays within [0, 1], and the interval shown is its interval.',
            InferenceWarning,
        )


def _weighted(
    follow: FollowUp, curve: OnsetFunction, last_seen: str | None, method: str
) -> Relatives:
    """Evaluate the onset curve at each row's entry and last observation."""
    if follow.dates:
        raise DataError(
            f"{follow.response.label} holds dates, but an onset curve needs ages. "
            "Subtract the date of birth, as in Surv(exit - born, event)."
        )
    labels = follow.sample.labels
    entry, affected = follow.episodes.entry, follow.episodes.status > 0
    late = entry > 0
    age = follow.episodes.exit if last_seen is None else _last_ages(follow, last_seen, affected)
    values = onset_weights(curve, np.concatenate([age, entry[late]]))
    weight, entry_weight = values[: len(age)], np.zeros(len(age))
    entry_weight[late] = values[len(age) :]
    if method != "ml" and entry_weight.any():
        raise ArgumentError(
            f"method={method!r} cannot allow for entry after the risk period has begun: "
            f'{bad_rows(entry_weight > 0, labels, entry)}. Use method="ml", which conditions '
            "on being unaffected at entry."
        )
    if (spent := affected & (entry_weight == 1)).any():
        raise DataError(
            "Some people fell ill although the onset curve had reached 1 by their entry: "
            f"{bad_rows(spent, labels, entry)}. Use a curve that covers their ages at onset."
        )
    if (impossible := affected & (weight == entry_weight)).any():
        where = "does not rise between entry and" if entry_weight[impossible].any() else "is 0 at"
        warn(
            f"The onset curve {where} the last observation of some affected people: "
            f"{bad_rows(impossible, labels, age)}. They count as affected, although the curve "
            "says that they cannot be. Check their ages, or use a curve that covers them.",
            DataWarning,
        )
    return Relatives(affected, weight, entry_weight, _counts(follow, method))


def _last_ages(follow: FollowUp, name: str, affected: Mask) -> Floats:
    """Return the column's ages for the affected, and the response's for the others."""
    column, time = follow.sample.raw(name, "last_seen column"), follow.episodes.exit
    labels = follow.sample.labels
    known = column.notna().to_numpy()
    if (unknown := affected & ~known).any():
        raise DataError(
            f"The last_seen column {name!r} is missing for affected people: "
            f"{bad_rows(unknown, labels)}. Leaving them out would lower the risk. Fill in the "
            "last age at which each is known to have been alive."
        )
    age = time.copy()
    if known.any():
        given = normalised(column[known])
        require_numbers(given, f"The last_seen column {name!r}", labels[known])
        age[known] = given.to_numpy(np.float64)
    differs = ~np.isclose(age, time, rtol=ROUNDING, atol=0)
    if (bad := affected & differs & ~((time < age) & (age < np.inf))).any():
        raise DataError(
            f"The last_seen column {name!r} must be finite and not before the onset. With "
            f"(onset, last seen): {bad_rows(bad, labels, time, age)}. Correct the ages."
        )
    if (other := ~affected & differs).any():
        warn(
            f"For some unaffected people the time in {follow.response.label} differs from "
            f"{name!r}: {bad_rows(other, labels, time, age)}. The first is used, as the age "
            "up to which they are known to be unaffected.",
            DataWarning,
        )
    return np.where(affected, age, time)


def _counts(follow: FollowUp, method: str) -> Floats:
    counts = follow.weights
    if counts is None:
        return np.ones(len(follow.sample))
    if (broken := ~np.isclose(counts, np.round(counts), rtol=1e-9, atol=0)).any():
        shown = bad_rows(broken, follow.sample.labels, counts)
        found = f"Some freq_weights are not whole: {shown}."
        if method == "modified-stromgren":
            raise DataError(f"{found} The bootstrap draws whole people. Use another method.")
        warn(
            f"{found} Errors, intervals and the test treat them as numbers of people, which is "
            "wrong for sampling weights.",
            InferenceWarning,
        )
    return counts
