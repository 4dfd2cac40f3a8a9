"""``logrank``: tests that groups have the same survival, or the same incidence of a cause."""

import math
import numbers
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import special

from survglm._base import (
    Floats,
    Ints,
    amount,
    bad_rows,
    counted,
    flag,
    joined,
    listed,
    null_space,
    one_thread,
    plain,
    quoted,
    strict,
    warn,
)
from survglm._followup import Clusters, FollowUp, FollowUpOptions
from survglm._formula import Expression, Formula, Parser, Surv, as_frame
from survglm._inference import episode_cautions
from survglm._models.empirical.gray import gray_sums, refuse_late_entry
from survglm._models.empirical.rank_groups import Groups
from survglm._models.empirical.rank_sums import (
    GroupSets,
    RankSums,
    comparisons,
    log_rank_sums,
    robust_sums,
)
from survglm._read import whole_if_possible
from survglm._report import GroupTest
from survglm._tables import Grouping
from survglm.errors import (
    ArgumentError,
    DataError,
    EstimabilityWarning,
    FormulaError,
    InferenceWarning,
)

_COLUMNS = ("n", "events", "observed", "expected", "variance")
_NOISE = 1e-9
_EVENTS_PER_GROUP, _UNITS_PER_DF = 5, 10


@strict
def logrank(
    formula: str,
    data: pd.DataFrame,
    rho: float = 0,
    gamma: float = 0,
    trend: bool = False,
    *,
    causes: Collection[object] | None = None,
    window: tuple[object, object] | None = None,
    weights: str | None = None,
    freq_weights: str | None = None,
    id: str | None = None,
    year_length: float | str = 365.25,
    engine: str = "formulaic",
    missing: str = "drop",
) -> GroupTest:
    """Test whether groups have the same survival, or the same cumulative incidence of each cause.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ group"``, or ``Surv(entry, exit, event)`` for late entry. Several
        terms make a group of each combination. ``strata(s)`` compares within strata, and
        ``cluster(family)`` gives a robust variance.
    data : DataFrame
        A row per person or episode. It is not changed.
    rho, gamma : float
        An event at t has the weight ``S(t-)**rho * (1 - S(t-))**gamma``, where S is the pooled
        Kaplan-Meier curve of its stratum. ``rho=1`` stresses early differences, and ``gamma=1``
        late ones. In Gray's test, S is 1 less the pooled incidence, and there is no ``gamma``.
    trend : bool
        Test for a trend across the groups, on 1 degree of freedom. Numbers are their own scores,
        and levels score 1, 2, ... in their order.
    causes : list or dict, optional
        The codes of competing events. Gives Gray's test for each.
    window : (from, to), optional
        Count only this span of follow-up. Either end may be None.
    weights : str, optional
        The column of sampling or inverse-probability weights. The variance is then robust.
    freq_weights : str, optional
        The column that says how many people each row stands for.
    id : str, optional
        The column that identifies a person who has several episodes.
    year_length : float or "calendar"
        Days in the unit of time, when times are dates or differences of dates.
    engine : {"formulaic", "patsy"}
        The formula engine.
    missing : {"drop", "raise"}
        What to do with incomplete rows. Those dropped are counted in the printed result.

    Returns
    -------
    GroupTest
        With ``statistic``, ``df``, ``pvalue`` and a ``table`` of observed and expected events.
        With ``causes``, the first three are Series by cause.

    Examples
    --------
    >>> import survglm as sg
    >>> people = {"t": [1, 2, 3, 4], "d": [1, 1, 1, 0], "g": ["a", "b", "a", "b"]}
    >>> test = sg.logrank("Surv(t, d) ~ g", people)
    >>> round(test.statistic, 3), test.df, round(test.pvalue, 3)
    (0.615, 1, 0.433)
    >>> test.table.round(2)
       g  n  events  observed  expected  variance
    0  a  2       2       2.0      1.33      0.72
    1  b  2       1       1.0      1.67      0.72
    """
    rho, gamma, trend = _power("rho", rho), _power("gamma", gamma), flag("trend", trend)
    data = as_frame(data)
    parser = Parser(data.columns, engine)
    parsed = parser.formula(formula, model=True)
    response, compared, layers = _roles(parsed)
    robust = weights is not None or parsed.cluster is not None
    _check_choices(gamma, robust, gray=causes is not None)
    options = FollowUpOptions(
        window=window,
        causes=causes,
        weights=weights,
        freq_weights=freq_weights,
        id=id,
        missing=missing,
        year_length=year_length,
        keep_instants=True,
    )
    follow = FollowUp(response, data, parsed.required, options, parser)
    groups = Groups.read(compared, follow.sample, trend)
    _check_data(follow, robust)
    strata = Grouping(layers, follow.sample).patterns if layers else None
    risk = GroupSets.of(follow, groups.codes, None if strata is None else strata.codes, robust)

    choices = {}
    if strata is not None:
        choices["Strata"] = amount(strata.size)
    if rho or gamma:
        choices["Weights in time"] = f"rho = {plain(rho)}, gamma = {plain(gamma)}"
    if weights is not None:
        choices["Sampling weights"] = weights
    scores = None
    if trend:
        scores, choices["Scores"] = groups.scores()
    notes = [f"Nobody has {joined(groups.empty, separator='; ')}."] if groups.empty else []
    units = None
    if robust:
        units = follow.people() if parsed.cluster is None else follow.clusters(parsed.cluster)
        choices["Variance"] = f"robust, by {units.name or 'row'}"
        notes += episode_cautions(follow) if units.name is None else []
    with one_thread():
        if follow.causes is None:
            sums, tests = _log_rank(risk, groups, (rho, gamma), scores, units, notes)
            _caution_of_recurrence(follow, robust, notes)
        else:
            refuse_late_entry(follow, risk)
            sums = gray_sums(risk, len(follow.causes), rho)
            tests = _gray(sums, follow, groups, scores, notes)
    table = _table(follow, groups, risk, sums, scores)
    if table["events"].to_numpy().reshape(len(sums), -1).mean(axis=1).min() < _EVENTS_PER_GROUP:
        notes.append("With so few events for each group, a chi-squared p-value is only rough.")
    if rho or gamma or weights is not None:
        notes.append("Observed and expected are weighted sums, not counts of events.")
    title = "Log-rank test" if causes is None else "Gray's test"
    title += " for trend" * trend
    return GroupTest(title, parsed.text, tests, table, notes, choices, follow.account)


def _power(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ArgumentError(f"{name} must be a number, such as 0 or 1, not {value!r}.")
    return float(value)


def _roles(parsed: Formula) -> tuple[Surv, list[Expression], list[Expression]]:
    """Return the response, the terms that make the groups, and those that make the strata."""
    if not isinstance(parsed.response, Surv):
        raise FormulaError(f"logrank needs a response such as 'Surv(time, event)': {parsed.text!r}")
    if parsed.offsets:
        raise FormulaError(
            f"The right of {parsed.text!r} names groups, so it cannot have an offset. To compare "
            "one sample with a population, use sg.expected_events."
        )
    layers = [e for label, e in parsed.expressions.items() if label.startswith("strata(")]
    compared = [e for e in parsed.expressions.values() if e not in layers]
    if not compared:
        raise FormulaError(
            f"{parsed.text!r} names no groups to compare. Write them outside strata(), as in "
            "'Surv(time, event) ~ arm + strata(centre)'."
        )
    return parsed.response, compared, layers


def _check_choices(gamma: float, robust: bool, gray: bool) -> None:
    if gamma < 0:
        raise ArgumentError("gamma cannot be negative: the first event would weigh infinitely.")
    if gray and gamma:
        raise ArgumentError("Gray's test takes rho, but no gamma. rho=-1 stresses late events.")
    if gray and robust:
        raise ArgumentError(
            "Gray's test has no robust variance, which weights= and cluster() need. "
            "Use sg.fine_gray(formula, data, cause=...).fit().wald_test_terms()."
        )


def _check_data(follow: FollowUp, robust: bool) -> None:
    account = follow.account
    if not account.events:
        dropped = f" (dropped: {account.reasons()})" if account.dropped else ""
        raise DataError(
            f"There are no events in the {account.rows_used:,} rows used{dropped}, so the groups "
            "cannot be compared. Check how the event is coded."
        )
    if follow.repeats is not None and not robust:
        broken = np.abs(follow.repeats - follow.repeats.round()) > 1e-8
        if broken.any():
            raise DataError(
                f"freq_weights count people, but {follow.options.freq_weights!r} is not whole in "
                f"{bad_rows(broken, follow.sample.labels, follow.repeats)}. Give sampling or "
                "inverse-probability weights as weights=."
            )


def _log_rank(
    risk: GroupSets,
    groups: Groups,
    powers: tuple[float, float],
    scores: Floats | None,
    units: Clusters | None,
    notes: list[str],
) -> tuple[list[RankSums], pd.DataFrame]:
    sums = log_rank_sums(risk, *powers) if units is None else robust_sums(risk, *powers, units)
    possible = sums.cov if units is None else comparisons(risk)
    kept = _independent(possible)
    if not len(kept):
        raise DataError(
            f"The groups of {listed(groups.keys.columns)} cannot be compared: no event that has "
            "weight happens while two of them are at risk in one stratum and someone survives it."
        )
    if len(kept) < risk.groups - 1:
        _caution(_lost(possible, groups, len(kept), scores), EstimabilityWarning, notes)
    test = _chi_squared(sums, kept, scores)
    if units is not None:
        count = units.size if units.repeats is None else units.repeats.sum()
        if count <= test["df"] or np.isnan(test["statistic"]):
            raise DataError(
                f"The robust variance is singular: {counted(count, 'independent unit')} are too "
                f"few, or too alike, to compare {risk.groups} groups."
            )
        if count < _UNITS_PER_DF * (test["df"] + 1):
            few = f"The robust test rests on only {counted(count, 'independent unit')}"
            _caution(f"{few}, so its p-value is unreliable.", InferenceWarning, notes)
    return [sums], pd.DataFrame([test])


def _gray(
    sums: list[RankSums], follow: FollowUp, groups: Groups, scores: Floats | None, notes: list[str]
) -> pd.DataFrame:
    tests = []
    for cause, one in zip(follow.causes or (), sums, strict=True):
        # In tiny samples Gray's allowance for ties can make a variance negative.
        valid = (
            np.isfinite(one.cov).all() and np.linalg.eigvalsh(one.cov)[0] >= -_NOISE * one.cov.max()
        )
        kept = _independent(one.cov * valid)
        tests.append(_chi_squared(one, kept, scores))
        if np.isnan(tests[-1]["statistic"]):
            why = "too few of its events happen while several groups are at risk"
            why = why if one.observed.any() else "it has no events"
            _caution(f"Cause {quoted(cause)} has no test: {why}.", EstimabilityWarning, notes)
        elif len(kept) < len(groups.keys) - 1:
            lost = _lost(one.cov, groups, len(kept), scores)
            _caution(f"Cause {quoted(cause)}: {lost}", EstimabilityWarning, notes)
    return pd.DataFrame({"cause": follow.causes}).join(pd.DataFrame(tests))


def _independent(cov: Floats) -> Ints:
    """Choose groups whose scores are free. Leaving out the largest loses the fewest digits."""
    return null_space(cov, np.argsort(np.diag(cov))).kept


def _chi_squared(sums: RankSums, kept: Ints, scores: Floats | None) -> dict[str, float]:
    """Return the test, whose statistic is NaN if the variance is not positive."""
    contrasts = np.eye(len(sums.cov))[kept]
    if scores is not None and len(kept):
        contrasts = (scores - np.median(scores[kept]))[None] * (np.diag(sums.cov) != 0)
    gaps, cov = contrasts @ (sums.observed - sums.expected), contrasts @ sums.cov @ contrasts.T
    df, statistic = len(gaps), np.nan
    if df and len(null_space(cov).kept) == df:
        statistic = float(gaps @ np.linalg.solve(cov, gaps))
    test = {"statistic": statistic, "df": df, "pvalue": special.chdtrc(df, statistic)}
    return test if scores is None else test | {"z": np.copysign(np.sqrt(statistic), gaps.sum())}


def _lost(cov: Floats, groups: Groups, rank: int, scores: Floats | None) -> str:
    """Say why there are fewer comparisons than the groups would allow."""
    alone = np.flatnonzero(np.diag(cov) == 0)
    which = f" (none is compared with {groups.named(alone)})" if len(alone) else ""
    result = f"the test has {rank} df, not {len(cov) - 1}"
    result = result if scores is None else "the trend rests on the other comparisons"
    return f"Some groups are never at risk together at an event{which}, so {result}."


def _caution_of_recurrence(follow: FollowUp, robust: bool, notes: list[str]) -> None:
    name = follow.options.id
    if name is None or robust:
        return
    if follow.sample.raw(name)[follow.episodes.status > 0].duplicated().any():
        message = "Some people have several events, which this test takes as independent."
        _caution(f"{message} Add cluster({name}) to the formula.", InferenceWarning, notes)


def _caution(
    message: str, category: type[EstimabilityWarning | InferenceWarning], notes: list[str]
) -> None:
    warn(message, category)
    notes.append(message)


def _table(
    follow: FollowUp, groups: Groups, risk: GroupSets, sums: list[RankSums], scores: Floats | None
) -> pd.DataFrame:
    """Tabulate the groups. A person whose episodes lie in several groups counts in each."""
    own = (*_COLUMNS, *["cause"] * bool(follow.causes), *["score"] * (scores is not None))
    keys = groups.keys.rename(columns=lambda name: f"{name} (group)" if name in own else name)
    size, repeats = len(keys), follow.repeats
    counts = risk.weights
    if follow.options.weights is not None:
        counts = None if repeats is None else repeats[risk.sets.order]
    exits = np.bincount(risk.group * (len(sums) + 1) + risk.status, counts, size * (len(sums) + 1))
    exits = exits.reshape(size, -1).astype(float)
    present = exits.sum(axis=1)
    if follow.options.id is not None:
        person = follow.sample.groups(follow.options.id, "id column")[0]
        firsts = np.unique(person * size + groups.codes, return_index=True)[1]
        amounts = None if repeats is None else repeats[firsts]
        present = np.bincount(groups.codes[firsts], amounts, size).astype(float)
    people, parts = whole_if_possible(present), []
    for code, one in enumerate(sums):
        events = whole_if_possible(exits[:, code + 1])
        values = (people, events, one.observed, one.expected, np.diag(one.cov))
        parts.append(keys.assign(**dict(zip(_COLUMNS, values, strict=True))))
        if scores is not None:
            parts[-1]["score"] = scores
        if follow.causes is not None:
            parts[-1].insert(0, "cause", follow.causes[code])
    return pd.concat(parts, ignore_index=True)
