"""Read a response whose events may be known only to lie between two times."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, bad_rows
from survglm._followup.axis import ROUNDING
from survglm._followup.calendar import Calendar
from survglm._followup.episodes import Episodes
from survglm._followup.outcomes import read_outcome, read_times
from survglm._followup.sample import NoRowsLeft, Sample
from survglm._formula import Expression, Surv
from survglm.errors import DataError, FormulaError


def refuse_intervals(response: Surv, competing: bool) -> None:
    """Say which models take left- and interval-censored times."""
    if response.type == "right":
        return
    why = (
        "With competing causes, the chance of each within an interval depends on the whole course "
        "of the hazards there, and not only on its ends"
        if competing
        else "This analysis needs times that are exact or censored on the right"
    )
    raise FormulaError(
        f"{why}. {response.label} can be used in sg.parametric, sg.cure, sg.shared_frailty "
        "and sg.correlated_frailty, for one kind of event. For a baseline of free shape, use "
        'sg.parametric(..., baseline="piecewise", cuts=[...]).'
    )


def read_intervals(
    response: Surv, sample: Sample, calendar: Calendar
) -> tuple[Episodes, Floats, str]:
    """Return follow-up to each right end, the left ends of all the data's rows, and their kind.

    Someone censored on the right leaves at the left end. A left end that is not given is the entry.
    """
    kinds: dict[str, str] = {}

    def times(expression: Expression | None) -> Floats:
        if expression is None:
            return np.zeros(len(sample.data))
        values, kind = _open_times(expression, sample, calendar)
        if (values[np.isfinite(values)] != 0).any():
            kinds[expression.label] = kind
        return values

    left, right = _ends(response, sample, times)
    entry = times(response.entry)
    if len(set(kinds.values())) > 1:
        found = ", ".join(f"{label!r} is a {kind}" for label, kind in kinds.items())
        raise DataError(f"The times in {response.label} must be of one kind, but {found}.")
    if (response.entry is not None) and (gaps := np.isnan(entry[sample.positions])).any():
        sample.drop_marked({response.entry.label: gaps})
    rows = sample.positions
    given = left[rows], right[rows]
    ends = [end.label for end in (response.lower, response.exit) if end is not None]
    sample.drop_marked({" and ".join(ends): ~(np.isfinite(given[0]) | np.isfinite(given[1]))})
    rows = sample.positions
    entry, given = entry[rows], (left[rows], right[rows])

    def refuse(bad: Mask, problem: str, advice: str, *shown: Floats) -> None:
        if bad.any():
            where = bad_rows(bad, sample.labels, *shown, *given)
            raise DataError(f"{problem} in {response.label}: {where}. {advice}")

    event = given[1] < np.inf
    low = np.where(given[0] > -np.inf, given[0], 0.0)
    high = np.where(event, given[1], low)
    refuse(
        (low < 0) | (high < 0) | (entry < 0),
        "A time is negative",
        "Time runs from 0; if these are codes for missing values, replace them with NaN.",
    )
    refuse(
        low > high * (1 + ROUNDING),
        "The ends of an interval are reversed",
        "The last time known to be event-free comes first.",
    )
    unseen = np.where(event, ~(given[0] > -np.inf) | (low < high), True) & (low == 0)
    refuse(
        (~unseen & (low < entry * (1 - ROUNDING))) | (unseen & event & (high <= entry)),
        "The event or the left end comes before entry",
        "People are event-free when they enter, which is at 0 unless entry= says otherwise.",
        *([] if response.entry is None else [entry]),
    )
    exact = high - low <= 8 * np.spacing(high)
    high = np.maximum(high, entry)
    left[rows] = np.where(exact, high, np.maximum(low, entry))
    episodes = Episodes(rows, entry, high, event.astype(np.int8))
    return episodes, left, next(iter(kinds.values()), "number")


def _ends(
    response: Surv, sample: Sample, times: Callable[[Expression | None], Floats]
) -> tuple[Floats, Floats]:
    """Return both ends for all rows, as ``type="interval2"`` gives them."""
    if response.type == "interval2":
        return times(response.lower), times(response.exit)
    first = response.lower or response.exit
    sample.drop_gaps([first, response.event])
    time, code = times(first), np.full(len(sample.data), -1)
    if response.type == "left":
        status = read_outcome(response.event, sample, None, False)
        code[status.rows] = 2 - status.codes
    else:
        code[sample.positions] = _codes(response.event, sample)
    second = times(response.exit)
    sample.drop_marked({response.exit.label: ((code == 3) & np.isnan(second))[sample.positions]})
    right = np.select([code == 0, code == 3], [np.nan, second], time)
    return np.where(code == 2, np.nan, time), right


def _codes(event: Expression, sample: Sample) -> Ints:
    values = sample.values(event)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64)
    if (bad := ~np.isin(numbers, range(4))).any():
        raise DataError(
            f'With type="interval" the event {event.label!r} is 0 (censored on the right), 1 '
            f"(exact), 2 (censored on the left) or 3 (between the two times): "
            f"{bad_rows(bad, sample.labels, values)}."
        )
    return numbers.astype(np.intp)


def _open_times(expression: Expression, sample: Sample, calendar: Calendar) -> tuple[Floats, str]:
    """Read a time that may be missing or infinite, for all the data's rows."""
    part, times = sample.restored(), np.full(len(sample.data), np.nan)
    try:
        part.drop_gaps([expression])
        values = part.values(expression)
        if values.dtype.kind == "f":
            times[part.positions] = values
        part.drop((values.isna() | np.isinf(times[part.positions])).to_numpy(), "open")
    except NoRowsLeft:
        return times, "number"
    times[part.positions], kind = read_times(expression, part, calendar)
    return times, kind


def refuse_split_intervals(
    episodes: Episodes, left: Floats, window: tuple[float, float], labels: pd.Index
) -> None:
    """Refuse an interval that lies partly in the window. To censor it would bias the fit."""
    right = episodes.exit
    split = np.any([(left < end) & (end < right) for end in window], axis=0)
    if split.any():
        raise DataError(
            "An end of the window falls inside the interval of an event, which may then lie on "
            f"either side: {bad_rows(split, labels, left, right)}. Move it, or leave window= out."
        )


def possible_times(episodes: Episodes, left: Floats, pieces: Episodes) -> tuple[Episodes, Floats]:
    """Put an event in the middle of each of the ``pieces`` of its interval, with its share."""
    pieces = pieces[pieces.exit > pieces.entry]
    whole = episodes[pieces.row]
    shares = (pieces.exit - pieces.entry) / (whole.exit - left[pieces.row])
    return replace(whole, exit=(pieces.entry + pieces.exit) / 2), shares
