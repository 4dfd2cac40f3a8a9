"""Concordance of twins by age, without a model."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._base import (
    Floats,
    Mask,
    amount,
    bad_rows,
    check_alpha,
    counted,
    joined,
    listed,
    one_of,
    plain,
    strict,
    warn,
)
from survglm._curves import read_times
from survglm._followup import ROUNDING, Account, FollowUpOptions
from survglm._hazards import Cohort
from survglm._models.twins.joint_risk import Twins, joint_risk
from survglm._models.twins.likeness import Measure, liability_shares, likeness
from survglm._models.twins.pairs import Pairs
from survglm._models.twins.relatedness import SPELLINGS
from survglm._report import NotedTable
from survglm._tables import finished
from survglm.errors import (
    ArgumentError,
    DataError,
    DataWarning,
    EstimabilityWarning,
    FormulaError,
    InferenceWarning,
)

Measures = dict[str, dict[str, Measure]]
"""By zygosity, and then by name."""

_SHARES = "MZ and DZ"


@strict
def twin_concordance(
    formula: str,
    data: pd.DataFrame,
    pairs: str,
    zygosity: str | None = None,
    causes: Sequence[Hashable] | Mapping[int, Hashable] | Mapping[str, Hashable] | None = None,
    times: object = None,
    *,
    censoring: str = "together",
    alpha: float = 0.05,
    probands: None = None,
    freq_weights: str | None = None,
    id: str | None = None,
    year_length: float | str = 365.25,
    engine: str = "formulaic",
    missing: str = "drop",
) -> pd.DataFrame:
    """Estimate twins' concordance by age, allowing for censoring and competing causes.

    No model is fitted: each onset is weighted by the inverse of its chance of being seen.

    Parameters
    ----------
    formula : str
        ``"Surv(age, status) ~ 1"``, or with dates ``"Surv(exit - birth, status) ~ 1"``. Late
        entry is refused.
    data : DataFrame
        A row per twin, or per episode with ``id``. Lone twins are left out, and counted.
    pairs : str
        The column that identifies the pairs.
    zygosity : str, optional
        A column of zygosities, or other kinds of pair. Each is estimated by itself.
    causes : sequence or dict, optional
        The status codes of all causes, with that of interest first: ``[2, 1]``. 0 is censored.
    times : sequence, optional
        By default a few round ones, within the follow-up of every zygosity.
    censoring : {"together", "apart"}
        Whether both twins' follow-up would end at the same time, as at a register's closing date,
        or each can also be lost alone.
    alpha : float
        0.05 gives 95% intervals.
    probands : None
        Pairs found through an affected twin are refused, as they cannot show the risk.
    freq_weights : str, optional
        How many pairs a pair stands for.
    id, year_length, engine, missing
        As in `survglm.pwe`.

    Returns
    -------
    DataFrame
        ``zygosity``, ``time``, ``measure``, ``estimate``, ``se``, ``lower`` and ``upper``. The
        measures are ``risk``, ``casewise``, ``pairwise``, ``recurrence_ratio`` and
        ``tetrachoric``; with MZ and DZ pairs, also ``a2``, ``c2`` and ``e2`` of liability.
        ``attrs["account"]`` counts the rows dropped, and ``attrs["pairs"]`` the pairs used.

    Examples
    --------
    >>> import survglm as sg
    >>> twins = {"pair": [1, 1, 2, 2, 3, 3], "age": [50, 60, 55, 80, 80, 80]}
    >>> twins |= {"ill": [1, 1, 1, 0, 0, 0], "n": [10, 10, 20, 20, 70, 70]}
    >>> table = sg.twin_concordance("Surv(age, ill) ~ 1", twins, "pair", times=80, freq_weights="n")
    >>> table.set_index("measure")["estimate"].round(2).to_dict()  # doctest: +ELLIPSIS
    {'risk': 0.2, 'casewise': 0.5, 'pairwise': 0.33, 'recurrence_ratio': 2.5, ...}
    """
    alpha = check_alpha(alpha)
    together = one_of("censoring", censoring, ("together", "apart")) == "together"
    if probands is not None:
        raise ArgumentError(
            "Pairs found through a proband leave out those with no affected twin, so they cannot "
            "show the risk without a model. Use sg.correlated_frailty with probands=, and its "
            "concordance()."
        )
    if isinstance(id, str) and id == pairs:
        raise ArgumentError("id= names people who have several rows, not pairs. Leave it out.")
    options = FollowUpOptions(
        causes=causes, freq_weights=freq_weights, id=id, missing=missing, year_length=year_length
    )
    cohort = Cohort(formula, data, options, engine, columns={"pairs": pairs, "zygosity": zygosity})
    _check_cohort(cohort)
    arranged = Pairs(cohort, pairs, zygosity, False)
    twins, whole = read_twins(cohort, arranged)
    account = _without_lone_twins(cohort, arranged, whole)
    if not twins.onset[:, whole].any():
        raise DataError(
            f"No twin in a complete pair has {_event(cohort)}. Check how the event is coded, and "
            "that causes= lists the cause of interest first."
        )
    groups = {
        kind or "all": twins.among(chosen)
        for number, kind in enumerate(arranged.kinds)
        if (chosen := whole & (arranged.kind == number)).any()
    }
    if times is None:
        points = round_times(list(groups.values()), 8)
    else:
        points = read_times(times, cohort.follow.timeline())
    found = {
        kind: likeness(joint_risk(group, points, together), alpha) for kind, group in groups.items()
    }
    if together:
        _warn_if_apart(twins.among(whole))
    _warn_of_gaps(found, points)
    notes = _add_shares(found, alpha)
    table = finished(_laid_out(found, points), account)
    census = {kind: _census(group) for kind, group in groups.items()}
    notes = [*_describe(cohort, census, censoring, alpha), *notes]
    table.attrs |= {"pairs": census, "alpha": alpha, "notes": notes}
    if cohort.follow.causes:
        table.attrs["cause"] = plain(cohort.follow.causes[0])
    return table


def unseen(cohort: Cohort) -> Mask:
    """Mark the rows that begin after a time in which the person was not followed."""
    rows, people = cohort.follow.episodes, cohort.people
    if people.of_row is None:
        return rows.entry > 0
    order = np.lexsort((rows.exit, rows.entry, people.of_row))
    reached = np.zeros(len(order))
    reached[order[1:]] = rows.exit[order[:-1]]
    return rows.entry > np.where(people.is_first, 0.0, reached * (1 + ROUNDING))


def read_twins(cohort: Cohort, pairs: Pairs, cause: int = 1) -> tuple[Twins, Mask]:
    """Return how every pair's follow-up ends, and which pairs are complete."""
    ends = cohort.follow.episodes[cohort.people.last]
    status, weights = pairs.gather(ends.status * 1.0, -1.0), pairs.units.weights
    weights = np.ones(pairs.units.size) if weights is None else weights
    twins = Twins(pairs.gather(ends.exit), status == 0, status == cause, weights)
    return twins, pairs.whole


def round_times(groups: list[Twins], most: int) -> Floats:
    """Choose round times, from when a tenth of the onsets are in until few pairs are left."""

    def quantile(values: Floats, weights: Floats, share: float) -> float:
        order = np.argsort(values)
        passed = np.cumsum(weights[order])
        return float(values[order[np.searchsorted(passed, share * passed[-1])]])

    onsets = np.concatenate([each.exit[each.onset] for each in groups])
    weights = np.concatenate([each.weights[np.nonzero(each.onset)[1]] for each in groups])
    start = quantile(onsets, weights, 0.1)
    end = min(quantile(each.exit.max(axis=0), each.weights, 0.98) for each in groups)
    if end <= start:
        return np.array([max(end, start)])
    digits = int(np.floor(np.log10((end - start) / most)))
    step = next(s for s in 10.0**digits * np.array([1, 2, 5, 10]) if s * most >= end - start)
    points = step * np.arange(np.ceil(start / step), np.floor(end / step + ROUNDING) + 1)
    return np.round(points, -digits)


def _check_cohort(cohort: Cohort) -> None:
    formula = cohort.formula
    if formula.expressions or formula.offsets or formula.cluster:
        raise FormulaError(
            "Concordance without a model takes no terms: end the formula with '~ 1', and name the "
            "columns in pairs= and zygosity=. For subgroups, select their rows, or give zygosity= "
            "a column with labels such as 'MZ women'. For covariates use sg.correlated_frailty."
        )
    cohort.require_single_events("Concordance")
    if (late := unseen(cohort)).any():
        raise DataError(
            "Concordance without a model cannot allow for late entry or gaps in follow-up: "
            f"{bad_rows(late, cohort.sample.labels, cohort.follow.episodes.entry)}. Pairs with an "
            "event before entry are missing from the data, and weights for censoring do not "
            "restore them. Use concordance() of sg.correlated_frailty or sg.competing_frailty. Or "
            "keep the pairs with both twins under observation at one age, and count time from it."
        )


def _without_lone_twins(cohort: Cohort, pairs: Pairs, whole: Mask) -> Account:
    """Report the twins who have no partner, and return the account of the others."""
    follow, account = cohort.follow, cohort.follow.account
    if whole.all():
        return account
    if not whole.any():
        dropped = f" (dropped: {account.reasons()})" if account.dropped else ""
        raise DataError(
            f"No value of {pairs.name!r} has two twins{dropped}. Give a row per twin, and name in "
            "pairs= the column that partners share."
        )
    paired = pairs.units.spread(whole * 1.0)
    kept, rows = cohort.people.spread(paired) > 0, follow.episodes
    emptied = [k for j, k in enumerate(pairs.kinds) if not whole[pairs.kind == j].any()]
    warn(
        f"Concordance needs both twins, so it leaves out {counted((~whole).sum(), 'lone twin')}, "
        f"of {pairs.name!r} {listed(cohort.sample.raw(pairs.name)[~kept].unique(), 5)}."
        + (f" No pair is left of {listed(emptied)}." if emptied else ""),
        DataWarning,
    )
    ended = kept & (rows.status > 0)
    return replace(
        account,
        rows_used=int(kept.sum()),
        dropped={**account.dropped, "no co-twin": int((~kept).sum())},
        people=account.people and follow.total(kept & cohort.people.is_first),
        events=follow.total(ended),
        events_at_entry=follow.total(ended & (rows.entry == rows.exit)),
        person_time=follow.total(kept * (rows.exit - rows.entry)),
        last_exit=float(rows.exit[kept].max()),
    )


def _warn_if_apart(twins: Twins) -> None:
    apart, censored = twins.apart()
    if apart:
        warn(
            f"Twins are not censored together: in {amount(apart)} of the {amount(censored)} pairs "
            "with censoring, one twin was followed after the other was censored. The weights then "
            "restore too few concordant pairs, so concordance is too low. If deaths are coded as "
            'censored, list them in causes=; otherwise pass censoring="apart".',
            InferenceWarning,
        )


def _warn_of_gaps(found: Measures, times: Floats) -> None:
    """Say where, and why, the table lacks a number."""
    risk, casewise, r = (
        np.array([measures[name].estimate for measures in found.values()])
        for name in ("risk", "casewise", "tetrachoric")
    )

    def where(marked: Mask) -> str:
        rows = zip(found, marked, strict=True)
        return joined((f"{k} at {listed(times[at], 5)}" for k, at in rows if at.any()), 5, "; ")

    beyond, early, none = where(np.isnan(risk)), where(risk == 0), where(casewise == 0)
    bound = where((casewise > 0) & ~(np.abs(r) < 1))
    if beyond:
        warn(
            f"No twin was followed so long, so there is no estimate for {beyond}.", InferenceWarning
        )
    if early:
        warn(
            f"No twin is affected yet, so there is no concordance for {early}.", EstimabilityWarning
        )
    if none:
        warn(
            f"No pair is concordant for {none}. Concordance is 0 and the tetrachoric "
            "correlation -1, with no standard error: go by the upper limits.",
            EstimabilityWarning,
        )
    if bound:
        warn(
            f"The tetrachoric correlation is at a bound for {bound}, as the weighted pairs are "
            "as alike, or as unlike, as the risk allows. It has no standard error.",
            EstimabilityWarning,
        )


def _add_shares(found: Measures, alpha: float) -> list[str]:
    """Add the shares of liability if there is one MZ and one DZ label, and return notes on them."""
    mz, dz = (
        [label for label in found if re.fullmatch(SPELLINGS[kind], label.strip().lower())]
        for kind in ("MZ", "DZ")
    )
    if len(mz) != 1 or len(dz) != 1:
        return ["a2, c2 and e2 need one zygosity labelled MZ and one DZ."] * (len(found) > 1)
    shares = liability_shares(found[mz[0]]["tetrachoric"], found[dz[0]]["tetrachoric"], alpha)
    found[_SHARES] = shares
    notes = ["a2, c2 and e2 are shares of liability's variance, not of a frailty's."]
    if outside := [name for name, each in shares.items() if (abs(each.estimate - 0.5) > 0.5).any()]:
        notes.append(
            f"Outside [0, 1], and not truncated: {', '.join(outside)}. That is chance, or a sign "
            "against the ACE model."
        )
    return notes


def _laid_out(found: Measures, times: Floats) -> NotedTable:
    rows = [
        (kind, time, name, *(values[j] for values in measure))
        for kind, measures in found.items()
        for j, time in enumerate(times)
        for name, measure in measures.items()
    ]
    return NotedTable(rows, columns=["zygosity", "time", "measure", *Measure._fields])


def _census(twins: Twins) -> dict[str, float]:
    affected = np.bincount(twins.onset.sum(axis=0), twins.weights, 3).tolist()
    return {"pairs": sum(affected), "one affected": affected[1], "both affected": affected[2]}


def _event(cohort: Cohort) -> str:
    causes, rule = cohort.follow.causes, cohort.follow.account.event_rule
    return f"cause {plain(causes[0])}" if causes else "the event" + f" ({rule})" * bool(rule)


def _describe(
    cohort: Cohort, census: dict[str, dict[str, float]], censoring: str, alpha: float
) -> list[str]:
    others = (cohort.follow.causes or [])[1:]
    counts = [
        f"{kind}: " + ", ".join(f"{amount(n)} {what}" for what, n in each.items()) + "."
        for kind, each in census.items()
    ]
    return [
        f"For {_event(cohort)}{f', with {listed(others)} competing' * bool(others)}; twins "
        f"censored {censoring}; {100 * (1 - alpha):g}% limits.",
        *counts,
    ]
