"""The events that a pair model expects in bands of time, to set against those observed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from survglm._base import Floats
from survglm._hazards import HazardModel, until
from survglm._models.twins.dependence import Chance, JointSurvival
from survglm._models.twins.pairs import Pairs


def expected_events(
    joint: JointSurvival,
    theta: Floats,
    pairs: Pairs,
    hazards: Sequence[tuple[HazardModel, Floats]],
    chances: Sequence[Chance],
    events: Floats,
    ends: Floats,
) -> Floats:
    """Return causes by bands: each twin's fall in log survival, given entry and the probands.

    ``hazards`` has each cause's model and parameters; ``chances`` are those of being susceptible.
    """
    weights = np.ones(pairs.units.size) if pairs.units.weights is None else pairs.units.weights
    given = None if pairs.probands is None else events * pairs.probands
    terms = partial(joint.terms, theta, events=given, kind=pairs.kind, p=chances)

    def logs(totals: Floats) -> Floats:
        if given is None:
            return joint.log_survival(theta, totals, pairs.kind, chances)
        return terms(totals)[0].logs

    entered, *reached = (
        np.array([pairs.gather(_until(hazard, own, end)) for hazard, own in hazards])
        for end in (1e-300, *ends)  # a baseline need not be defined at 0
    )
    if pairs.probands is not None:  # they stay at their exits, so nothing is expected of them
        entered, *reached = (
            np.where(pairs.probands, reached[-1], each) for each in (entered, *reached)
        )
    expected, at_entry = np.zeros((len(entered), len(ends))), logs(entered)
    for twin in (0, 1):
        low, before = entered, at_entry
        for j, each in enumerate(reached):
            high = entered.copy()
            high[:, twin] = each[:, twin]
            after, shares = logs(high), np.ones((1, 1))
            if len(entered) > 1:  # the causes share the loss by their hazards at the middle
                rates = (terms((low + high) / 2)[0].by_hazard * (high - low))[:, twin]
                shares = np.nan_to_num(rates / rates.sum(axis=0))
            expected[:, j] += (shares * (before - after)) @ weights
            low, before = high, after
    return expected


def _until(hazard: HazardModel, theta: Floats, end: float) -> Floats:
    """Return each person's cumulative hazard, were follow-up to stop at ``end`` or on entry."""
    rows = hazard.follow.episodes
    return until(hazard, np.clip(end, rows.entry, rows.exit)).evaluate(theta).total
