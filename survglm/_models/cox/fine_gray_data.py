"""Read a formula whose status has several causes, one of which is to be modelled."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from survglm._base import Ints, Mask, bad_rows, listed, quoted, warn
from survglm._followup import (
    ROUNDING,
    FollowUp,
    FollowUpOptions,
    Sample,
    axis_columns,
    refuse_intervals,
)
from survglm._formula import Parser, Surv, as_frame, means_censored, read_causes, sorted_codes
from survglm._models.cox.data import CoxData
from survglm.errors import ArgumentError, DataError, DataWarning, FormulaError, InferenceWarning


@dataclass(frozen=True, eq=False)
class CompetingData:
    """The data of a Cox model for one cause, and what else ended follow-up.

    Attributes
    ----------
    cox : in which only that cause is an event.
    follow : with every cause. The one that is modelled has the status 1.
    names : of the causes, that one first.
    goes_on : marks the rows that another row of the same person continues without a break.
    resumes : marks those other rows.
    """

    cox: CoxData
    follow: FollowUp
    names: list[Hashable]
    goes_on: Mask
    resumes: Mask

    @classmethod
    def read(
        cls, text: str, data: object, cause: object, options: FollowUpOptions, engine: str
    ) -> "CompetingData":
        """Evaluate a formula on data."""
        frame = as_frame(data)
        clock = [name for name in axis_columns("interval") if name not in frame]
        formula = Parser(frame.columns, engine, clock).formula(text, model=True)
        if timed := [name for name in clock if name in formula.variables]:
            raise FormulaError(
                f"fine_gray takes no terms in time, such as {timed[0]!r}. Put a factor whose "
                "effect changes in strata(), or model cause-specific hazards with sg.cox."
            )
        if not isinstance(response := formula.response, Surv):
            raise FormulaError(
                f"fine_gray needs a response such as 'Surv(time, status)' in {text!r}."
            )
        refuse_intervals(response, True)
        causes, notes = _causes(response, Sample(frame), cause, options.causes)
        flags = isinstance(next(iter(causes)), bool)
        coded = replace(options, causes=None if flags else causes)
        cox = CoxData.read(text, frame, coded, engine, stacked=False)
        follow, names = cox.follow, list(causes.values())
        status = follow.episodes.status
        if not (status == 1).any():
            why = f" (dropped: {follow.account.reasons()})" if follow.account.dropped else ""
            raise DataError(f"No row in use ends in the cause {quoted(names[0])}{why}.")
        if not (status > 1).any():
            notes.append("There is no competing event, so the estimates are a Cox model's.")
            if flags:
                advice = "Give Surv the status itself, and name the event with cause=."
                warn(f"{notes[-1]} {advice}", DataWarning)
        follow.account.events = follow.total(status == 1)
        follow.account.event_rule = f"cause {names[0]}"
        own = copy.copy(follow)
        own.episodes, own.causes = replace(follow.episodes, status=(status == 1) * 1), None
        goes_on, resumes = np.zeros((2, len(status)), dtype=bool)
        if options.id is not None:
            earlier, later = _successive(follow, options.id)
            notes += _changing_covariates(cox, earlier, later)
            episodes = follow.episodes
            joined = episodes.entry[later] <= episodes.exit[earlier] * (1 + ROUNDING)
            joined &= cox.stratum[earlier] == cox.stratum[later]
            goes_on[earlier[joined]] = resumes[later[joined]] = True
        cox = replace(cox, follow=own, notes=[*cox.notes, *notes])
        return cls(cox, follow, names, goes_on, resumes)

    @property
    def late_entry(self) -> bool:
        """Whether people come under observation at different times."""
        return bool(np.ptp(self.follow.episodes.entry[~self.resumes]) > 0)


def _causes(
    response: Surv, sample: Sample, cause: object, stated: object
) -> tuple[dict[Hashable, Hashable], list[str]]:
    """Map each status code to its cause's name, with the modelled one first; and give notes."""
    sample.drop_gaps([response.event])
    values, label, notes = sample.values(response.event), response.event.label, []
    found = sorted_codes(values)[1]
    if values.dtype == bool and stated is None and cause == 1:
        return {True: label}, []
    causes = {code: code for code in found if not means_censored(code)}
    if stated is not None:
        causes = read_causes(stated)
    elif len(causes) == len(found):
        notes.append(
            f"No value of {label!r} means censored, so each of {listed(found)} counts as an event."
        )
        if any(isinstance(code, str) for code in found):
            advice = "Call the censored 0 or 'censored'; if there are none, list causes=."
            warn(f"{notes[-1]} {advice}", DataWarning)
    for code, name in causes.items():
        if isinstance(cause, Hashable) and (cause in (code, name) or str(cause) == code):
            return {code: name} | causes, notes
    if not causes:
        raise DataError(f"The status {label!r} shows no event, only {listed(found)}.")
    raise ArgumentError(
        f"cause must be one of the events in {label!r}, which are {listed(causes.values())}, "
        f"not {cause!r}."
    )


def _successive(follow: FollowUp, name: str) -> tuple[Ints, Ints]:
    """Pair each row with the same person's next, and refuse follow-up after an event."""
    episodes, sample = follow.episodes, follow.sample
    person = sample.groups(name, "id column")[0]
    order = np.lexsort((episodes.exit, episodes.entry, person))
    same = person[order[:-1]] == person[order[1:]]
    earlier, later = order[:-1][same], order[1:][same]
    after = np.zeros(len(person), dtype=bool)
    after[later] = episodes.status[earlier] > 0
    if after.any():
        raise DataError(
            "Fine and Gray's model is for each person's first event, but follow-up goes on after "
            f"one: {bad_rows(after, sample.labels, sample.raw(name))}. Leave out such rows."
        )
    return earlier, later


def _changing_covariates(data: CoxData, earlier: Ints, later: Ints) -> list[str]:
    """Warn of covariates that differ between a person's rows."""
    names = [*data.design.variables(), *data.strata.examples.columns]
    codes = {name: sorted_codes(data.follow.sample.column(name))[0] for name in names}
    changing = [name for name, code in codes.items() if (code[earlier] != code[later]).any()]
    if not changing:
        return []
    note = (
        f"The values of {listed(changing)} change during follow-up. After a competing event the "
        "last ones are carried forward, and the ratios no longer describe cumulative incidence. "
        "Consider cause-specific hazards, from sg.cox."
    )
    warn(note, InferenceWarning)
    return [note]
