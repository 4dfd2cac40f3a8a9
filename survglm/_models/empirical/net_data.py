"""``kaplan_meier(background=)``: the groups' rows against a population, and what is doubtful."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from survglm._base import amount, joined, warn
from survglm._followup import FollowUpOptions, Timeline
from survglm._inference import Excess
from survglm._models.empirical.group_data import GroupData
from survglm._models.empirical.grouped_curves import when
from survglm._models.empirical.net_curves import NetCurves
from survglm._models.empirical.pohar_perme import NetRows
from survglm._models.empirical.step_curves import StepCurves
from survglm._tables import Population, read_background
from survglm.errors import ArgumentError, DataWarning, InferenceWarning

_HEAVY = 0.15, 5
"""A weight dominates if it is such a share of those at risk, and so many times their mean."""
_NOTE = (
    "Net survival is what survival would be if no one died at the population's rates. The "
    "estimate rises between deaths, and may pass 1. The numbers at risk are not weighted by "
    "expected survival."
)


def require_net_options(background: object, options: FollowUpOptions) -> None:
    """Refuse what Pohar Perme's estimator cannot use."""
    if isinstance(background, str):
        raise ArgumentError(
            "Pohar Perme's estimator needs each person's expected survival throughout follow-up, "
            f"which a column such as {background!r} does not give. Pass background="
            "sg.Population(rates, scales=...), or model the excess hazard with sg.pwe."
        )
    if background is not None and (options.causes is not None or options.state is not None):
        raise ArgumentError(
            "background= is for deaths from all causes, so it does not go with competing causes "
            "or states. Leave those out, and count every death as the event."
        )


@dataclass(frozen=True, eq=False)
class NetData:
    """Each group's weighted rows, and the deaths observed and expected in all."""

    groups: list[NetRows]
    excess: Excess

    @classmethod
    def read(cls, data: GroupData, population: Population) -> "NetData":
        """Match the rows to the population."""
        follow = data.follow
        if follow.dates:
            raise ArgumentError(
                "Net survival runs from each person's diagnosis, but with dates in Surv the curve "
                "would run over calendar time. Write Surv(exit - diagnosed, died), or for late "
                "entry Surv(entry - diagnosed, exit - diagnosed, died)."
            )
        if data.recurrent:
            raise ArgumentError(
                "Some people are followed after their event, so it cannot be death, as net "
                "survival needs. Check id= and the event."
            )
        found = read_background(population, follow, from_zero=True)
        assert found.lifelines is not None
        assert found.expected is not None
        groups = [
            NetRows.of(
                rows,
                found.lifelines[rows.row],
                data.weights(rows),
                None if follow.repeats is None else follow.repeats[rows.row],
            )
            for rows in data.members
        ]
        rows = follow.episodes
        weights = np.ones(len(rows)) if follow.weights is None else follow.weights
        deaths, expected = weights * (rows.status > 0), float(weights @ found.expected)
        return cls(groups, Excess.of(found.label, deaths, found.at_exit, rows.exit, expected))

    def curves(self, plain: StepCurves) -> NetCurves:
        """Add the net estimates to the curves for all causes."""
        net = [rows.estimate for rows in self.groups]
        return NetCurves(plain.strata, plain.labels, plain.groups, plain.robust, net)

    def notes(self, curves: StepCurves, timeline: Timeline) -> Iterator[str]:
        """Warn of too few deaths and of dominant weights, and say what the curves are."""
        observed, expected = self.excess.observed, self.excess.expected or 0.0
        if observed < expected - 2 * np.sqrt(expected):
            note = (
                f"There are {amount(observed)} deaths where the population's rates give "
                f"{expected:,.1f}, so net survival rises above 1. Check that follow-up is in years "
                "and not months, that the rates are per person-year, and that every death counts "
                "as an event. If so, these people are healthier than the population."
            )
            warn(note, DataWarning)
            yield note
        heavy = [
            f"{when(timeline, time)} for {name}"
            for rows, name in zip(self.groups, curves.names(), strict=True)
            if (time := rows.dominated_from(*_HEAVY)) is not None
        ]
        if heavy:
            note = (
                f"A few people whose expected survival is tiny dominate the weights by "
                f"{joined(heavy, separator='; ')}. From about there net survival is unstable, and "
                "its limits are too narrow. Stop earlier with window=, leave out the oldest "
                "people, or model the excess hazard with sg.pwe."
            )
            warn(note, InferenceWarning)
            yield note
        yield _NOTE
