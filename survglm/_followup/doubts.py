"""Warnings about follow-up that can be read, but is probably not what was meant."""

from typing import Protocol

import numpy as np

from survglm._base import Floats, amount, listed, warn
from survglm._followup.account import Account
from survglm._followup.axis import Axis
from survglm._followup.episodes import Episodes
from survglm._formula import Surv
from survglm.errors import DataWarning

# Days from a spreadsheet's day 0 to the start of these years.
_SERIAL = {1930: 10_959, 1970: 25_569, 2000: 36_526, 2050: 54_789}
_DAY_ZERO = np.datetime64("1899-12-30")
_LOPSIDED, _BEYOND_CHANCE = 1.25, 10.83  # a ratio of the shares kept; chi-squared at p = 0.001


class Placed(Protocol):
    """Follow-up on its time scales, as `FollowUp` holds it."""

    account: Account
    response: Surv
    kind: str
    episodes: Episodes
    windowed: bool
    axis: Axis
    scales: list[tuple[Axis, Floats]]


def warn_of_doubts(follow: Placed) -> None:
    """Give every warning. The rows need only hold the extremes, if the account is the whole's."""
    _lopsided_loss(follow.account)
    entry, exit, response = follow.episodes.entry, follow.episodes.exit, follow.response
    last = exit.max()
    if follow.kind == "number" and response.exit.is_column and last >= _SERIAL[1970]:
        _serial_dates(response.label, (exit if response.entry is None else entry).min(), last)
    if not follow.windowed:
        _idle_cuts(follow.axis, entry.min(), last)
        for axis, origin in follow.scales:
            _idle_cuts(axis, (entry + origin).min(), (exit + origin).max())


def warn_of_events_at_entry(account: Account, rows: str = "") -> None:
    """Point out events that bring no exposure; ``rows`` shows them, if they are at hand."""
    if account.events_at_entry:
        warn(
            f"Events at the moment of entry: {amount(account.events_at_entry)}"
            f"{rows and f', in {rows}'}. They count as events but bring no exposure. If they are "
            "prevalent cases, remove them.",
            DataWarning,
        )


def _idle_cuts(axis: Axis, first: float, last: float) -> None:
    slack = axis.slack
    if not len(axis.cuts) or ((first <= axis.cuts + slack) & (axis.cuts - slack <= last)).any():
        return
    show = "{:.6g}".format if axis.calendar is None else axis.calendar.date
    cuts = listed(axis.cuts if axis.calendar is None else map(show, axis.cuts), 5)
    warn(
        f"Every cut of {axis.name!r} ({cuts}) lies outside the follow-up, which runs from "
        f"{show(first)} to {show(last)}, so there is only one interval. Check that the cuts and "
        "the times have the same unit and origin.",
        DataWarning,
    )


def _serial_dates(label: str, first: float, last: float) -> None:
    """Ages in days look the same only if all are above 70 years, or above 30 and one is 100."""
    possible = _SERIAL[1930] <= first and last <= _SERIAL[2050]
    if possible and (first >= _SERIAL[1970] or last >= _SERIAL[2000]):
        warn(
            f"The times in {label} look like a spreadsheet's serial dates: {first:.6g} would be "
            f"{_DAY_ZERO + int(first)}. They are taken as plain numbers. Convert dates with "
            "pd.to_datetime(column, unit='D', origin='1899-12-30'); divide ages in days by 365.25.",
            DataWarning,
        )


def _lopsided_loss(account: Account) -> None:
    """Compare the shares of cases and of the censored that are complete: rates move by as much."""
    if not account.outcomes:
        return
    lost = np.array([account.outcomes[f"incomplete {kind}"] for kind in ("events", "censored")])
    kept = np.array([account.outcomes[f"complete {kind}"] for kind in ("events", "censored")])
    every = lost + kept
    if not (every.all() and lost.any() and kept.any()):
        return
    shares = kept / every
    # Pearson's statistic for the 2 by 2 table: n (ad - bc)^2 over the product of the margins.
    gap = lost[0] * kept[1] - lost[1] * kept[0]
    chi2 = every.sum() * gap**2 / (every.prod() * lost.sum() * kept.sum())
    wiped_out = ((kept == 0) & (lost > 1)).any()
    if wiped_out or (shares.max() >= _LOPSIDED * shares.min() and chi2 >= _BEYOND_CHANCE):
        warn(
            f"The rows dropped for missing values differ in outcome from those kept: "
            f"{amount(lost[0])} of {amount(every[0])} events are lost, and {amount(lost[1])} of "
            f"{amount(every[1])} censored ({account.reasons()}). Rates from the rest are biased. "
            "If the censored have no exit, give them the time when they were last seen.",
            DataWarning,
        )
