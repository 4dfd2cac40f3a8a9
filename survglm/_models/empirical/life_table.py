"""``life_table``: survival and risk by interval, from people or from published counts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import Mask, amount, check_alpha, joined, listed, one_of, plain, strict, warn
from survglm._followup import FollowUpOptions, Sample, axis_columns
from survglm._formula import Parser, Surv, as_frame
from survglm._models.empirical.life_counts import (
    LifeFollowUp,
    event_time_counts,
    interval_counts,
    looks_split,
    published_counts,
    read_stays,
)
from survglm._models.empirical.life_estimates import (
    ESTIMATES,
    LIMITS,
    METHODS,
    exposed,
    hazards,
    risks,
)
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

_PUBLISHED = ("start", "stop", "entered", "events", "withdrawn")
_COUNTS = ("entered", "late", "events", "withdrawn")
_COLUMNS = (*axis_columns("interval"), *_COUNTS, "exposed", *ESTIMATES)


@strict
def life_table(
    formula: str,
    data: pd.DataFrame,
    cuts: Sequence[object] | None = None,
    method: str = "actuarial",
    *,
    ci: str = "log-log",
    alpha: float = 0.05,
    closed: str = "right",
    window: tuple[object, object] | None = None,
    freq_weights: str | None = None,
    id: str | None = None,
    year_length: float | str = 365.25,
    start: str | None = None,
    stop: str | None = None,
    entered: str | None = None,
    events: str | None = None,
    withdrawn: str | None = None,
    engine: str = "formulaic",
    missing: str = "drop",
) -> pd.DataFrame:
    """Estimate survival and risk by the end of each interval, with Greenwood's standard error.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ a + b"`` or ``"Surv(entry, exit, event) ~ 1"`` for people.
        For published counts, only the groups: ``"~ a + b"`` or ``"~ 1"``.
    data : DataFrame
        A row per person or episode, or per group and interval. It is not changed.
    cuts : sequence, optional
        Interior cut points. Without them, people give the exact Kaplan-Meier estimate, in
        intervals that end at the event times.
    method : {"actuarial", "weinberg", "kaplan-meier"}
        The number exposed is those who enter less half of the withdrawn; less half of the
        withdrawn and of the events; or all who enter. Whoever is censored exactly at an
        interval's end was seen throughout it, and counts in full.
    ci : {"log-log", "plain", "logit", "anscombe"}
        The scale on which the confidence interval is symmetric.
    alpha : float
        0.05 gives 95% intervals.
    closed : {"right", "left"}
        ``"left"`` makes [0, 10), [10, 20), ..., for ages in completed years.
    window : (from, to), optional
        Count only this span, whose ends become cuts. Either may be None.
    freq_weights : str, optional
        The column that says how many people each row stands for.
    id : str, optional
        The column that identifies a person, so that episodes are joined and not counted as
        withdrawals and late entries.
    year_length : float or "calendar"
        Days in the unit of time, when times are dates or differences of dates. With
        ``"calendar"``, ages are whole on birthdays.
    start, stop, entered, events, withdrawn : str, optional
        The columns of published counts, as in `survglm.exposure_from_counts`. Give all or none.
    engine : {"formulaic", "patsy"}
        The formula engine.
    missing : {"drop", "raise"}
        What to do with people's incomplete rows. Dropping them gives a warning.

    Returns
    -------
    DataFrame
        A row per group and interval that holds anyone: the groups and the interval's columns;
        ``entered``, ``late`` (if there are entry times), ``events``, ``withdrawn``, ``exposed``;
        ``survival`` and ``risk`` at ``interval_stop``, their ``se``, and ``lower`` and ``upper``
        for the **risk**; and, except at event times, ``hazard`` and ``hazard_se``. A risk of 0
        or 1 has no limits. ``attrs["account"]`` counts the rows dropped.

    Examples
    --------
    >>> import survglm as sg
    >>> people = {"age": [4, 6, 12, 18, 25], "ill": [1, 0, 1, 0, 0], "n": [9, 20, 7, 2, 62]}
    >>> table = sg.life_table("Surv(age, ill) ~ 1", people, cuts=[10, 20], freq_weights="n")
    >>> table[["interval", "entered", "events", "withdrawn", "exposed", "risk", "se"]].round(3)
        interval  entered  events  withdrawn  exposed  risk     se
    0    (0, 10]      100       9         20     90.0  0.10  0.032
    1   (10, 20]       71       7          2     70.0  0.19  0.043
    2  (20, inf)       62       0         62     31.0  0.19  0.043
    """
    one_of("method", method, METHODS)
    one_of("ci", ci, LIMITS)
    one_of("closed", closed, ("right", "left"))
    alpha, data = check_alpha(alpha), as_frame(data)
    parser = Parser(data.columns, engine)
    parsed = parser.formula(formula)
    if parsed.offsets:
        raise FormulaError(f"The right of {formula!r} names groups, so it cannot have an offset.")
    given = zip(_PUBLISHED, (start, stop, entered, events, withdrawn), strict=True)
    named = {role: name for role, name in given if name is not None}
    for_people = {"cuts": cuts, "window": window, "freq_weights": freq_weights, "id": id}
    response, follow = parsed.response, None
    _check_kind(formula, response, named, for_people)

    if isinstance(response, Surv):
        if cuts is None and method == "weinberg":
            raise ArgumentError('method="weinberg" needs intervals: give cuts=.')
        if cuts is None and closed == "left" and window is not None:
            raise ArgumentError(
                "Without cuts the intervals are closed on the right. Give cuts=, or drop "
                'closed="left" to count the events in the window (from, to].'
            )
        options = FollowUpOptions(
            cuts=cuts,
            closed=closed,
            window=window,
            freq_weights=freq_weights,
            id=id,
            missing=missing,
            year_length=year_length,
            keep_instants=True,
        )
        follow = LifeFollowUp(response, data, parsed.required, options, parser)
    sample = Sample(data, missing) if follow is None else follow.sample
    grouping = Grouping(parsed.expressions.values(), sample)
    if clashes := [name for name in grouping.columns if name in _COLUMNS]:
        raise DataError(f"The result has its own column {listed(clashes)}. Rename yours first.")
    if follow is None:
        counts = published_counts(sample, grouping, named, closed)
    else:
        counts = _from_people(follow, grouping, method)

    exact = "exposed" in counts
    group = counts["group"].to_numpy()
    number = counts["exposed"].to_numpy() if exact else exposed(counts, method)
    keys = grouping.at(grouping.patterns.examples[group])
    table = pd.DataFrame(
        keys
        | {name: counts[name] for name in axis_columns("interval")}
        | {name: whole_if_possible(counts[name].to_numpy()) for name in _COUNTS}
        | {"exposed": number}
        | risks(counts["events"].to_numpy(), number, group, ci, alpha)
        | ({} if exact else hazards(counts))
    )
    if follow is not None:
        _caution(table, list(keys), np.append(False, np.diff(group) == 0), counts["gap"].to_numpy())
    if follow is None or (follow.response.entry is None and not table["late"].any()):
        del table["late"]
    return finished(table, sample.account)


def _check_kind(
    formula: str, response: object, named: Mapping[str, str], for_people: Mapping[str, object]
) -> None:
    """Refuse a mixture of the arguments for people and those for published counts."""
    if not named:
        if not isinstance(response, Surv):
            raise FormulaError(
                f"{formula!r} needs a response such as 'Surv(time, event)'. For published counts, "
                "write '~ group' and give start=, stop=, entered=, events= and withdrawn=."
            )
    elif response is not None:
        raise FormulaError(f"With published counts, write '~ group' or '~ 1', not {formula!r}.")
    elif absent := [role for role in _PUBLISHED if role not in named]:
        raise ArgumentError(f"Published counts also need the column for {listed(absent)}.")
    elif given := [name for name, value in for_people.items() if value is not None]:
        raise ArgumentError(f"{listed(given)} applies to people, not to published counts.")


def _from_people(follow: LifeFollowUp, grouping: Grouping, method: str) -> pd.DataFrame:
    stays = read_stays(follow, grouping.patterns.codes)
    if not np.allclose(stays.weight, stays.weight.round(), rtol=0, atol=1e-8):
        warn(
            f"The weights {follow.options.freq_weights!r} are not whole numbers, but are taken as "
            f"counts: the errors and limits are those for {amount(stays.weight.sum())} people. "
            "With sampling weights, use only the estimates.",
            InferenceWarning,
        )
    if follow.options.cuts is None:
        return event_time_counts(follow, stays)
    counted_twice = follow.closed == "left" or method == "kaplan-meier"
    if counted_twice and follow.options.id is None and looks_split(stays):
        warn(
            "Every late entry is at a time when another row is censored. If these rows are "
            "episodes of the same people, give id=, or they can be counted twice in an interval.",
            DataWarning,
        )
    return interval_counts(follow, stays)


def _caution(table: pd.DataFrame, keys: list[str], follows: Mask, gap: Mask) -> None:
    """Warn of the two ways in which a thin risk set spoils the rest of a curve."""

    def named(which: Mask) -> str:
        rows = table.loc[which, [*keys, "interval"]].to_dict("records")
        places = (", ".join(f"{k} = {plain(v)}" for k, v in row.items()) for row in rows)
        return joined(places, separator="; ")

    spent = follows & (table["survival"].shift() == 0).to_numpy()
    if spent.any():
        warn(
            f"The risk reaches 1 in {named(np.diff(spent.astype(int), append=0) > 0)}, although "
            "people are followed later, so their data are ignored. Too few were exposed there: "
            "start later with window=, or change the cuts.",
            EstimabilityWarning,
        )
    if (gap := gap & ~spent).any():
        warn(
            f"Nobody is at risk for a time in or before {named(gap)}. The risk leaves out "
            "whatever happens while nobody is observed. Start later with window=.",
            EstimabilityWarning,
        )
