"""Gray's test that groups have the same cumulative incidence of a cause.

The formulas are those of Gray (1988), Annals of Statistics 16, 1141-1154, section 2.
"""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Mask, bad_rows, slices
from survglm._followup import ROUNDING, FollowUp
from survglm._models.empirical.rank_sums import GroupSets, RankSums
from survglm.errors import DataError, TooLargeError

_MOST_CELLS = 20_000_000
_BLOCK = 1 << 14


class _Groups(NamedTuple):
    """What all causes share. ``uncensored`` is Gray's h: the size, less what censoring took."""

    at_risk: Floats
    survival: Floats
    earlier: Floats
    uncensored: Floats


def gray_sums(risk: GroupSets, causes: int, rho: float) -> list[RankSums]:
    """Return the sums for each cause. Arrays are groups by the event times of any cause."""
    if risk.groups * len(risk) > _MOST_CELLS:
        raise TooLargeError(
            f"Gray's test of {risk.groups:,} groups at {len(risk):,} event times needs too much "
            "memory. Round the times, or merge groups."
        )
    at_risk, every = risk.at_risk(0, len(risk)), _events(risk, risk.sets.ended)
    survival = risk.running(1 - _ratio(every, at_risk), product=True)
    earlier = risk.before(survival, 1.0)
    groups, sums = _Groups(at_risk, survival, earlier, _ratio(at_risk, earlier)), []
    for cause in range(1, causes + 1):
        own = _events(risk, risk.status == cause)
        with np.errstate(divide="ignore", invalid="ignore"):  # the caller reports what is NaN
            sums.append(_one_cause(risk, groups, own, every - own, rho))
    return sums


def refuse_late_entry(follow: FollowUp, risk: GroupSets) -> None:
    """Allow entry before the stratum's first event, and episodes that go on in the same group."""
    if not follow.episodes.entry.any():
        return
    sets, episodes = risk.sets, follow.episodes[risk.sets.order]
    stratum = sets.stratum[np.minimum(sets.start, len(risk) - 1)]
    late = (sets.start < sets.stop) & (sets.start > np.searchsorted(sets.stratum, stratum))
    if late.any() and follow.options.id is not None:
        person = follow.people().codes[sets.order]
        order = np.lexsort((episodes.entry, person))
        old, new = order[:-1], order[1:]
        goes_on = (person[old] == person[new]) & (risk.group[old] == risk.group[new])
        goes_on &= episodes.entry[new] <= episodes.exit[old] * (1 + ROUNDING)
        late[new[goes_on & ~sets.ended[old] & (sets.stop[old] == sets.start[new])]] = False
    if late.any():
        rows = np.isin(np.arange(len(late)), sets.order[late])
        raise DataError(
            "Gray's test needs everyone followed from the start in one group, as its variance does "
            f"not allow for late entry: {bad_rows(rows, follow.sample.labels)}. If these rows "
            "continue earlier ones, give id=. Otherwise compare one cause's hazard, with "
            "Surv(entry, exit, status == 1) and no causes=."
        )


def _one_cause(
    risk: GroupSets, groups: _Groups, own: Floats, other: Floats, rho: float
) -> RankSums:
    at_risk, survival, earlier, uncensored = groups
    incidence = risk.before(risk.running(_ratio(own, uncensored)), 0.0)
    events, everyone = own.sum(axis=0), uncensored.sum(axis=0)
    step = events / everyone  # of the incidence that the groups share under the null hypothesis
    free = 1 - risk.running(step)
    free_before = risk.before(free, 1.0)
    # Once one group is left there is nothing to compare, and the pooled incidence may pass 1.
    compared = (events > 0) & ((at_risk > 0).sum(axis=0) > 1)
    emphasis = np.where(compared | (free_before > 0), free_before**rho, 0.0)
    hazard = np.where(compared, step / free_before, 0.0)
    last = np.cumsum(np.bincount(risk.sets.stratum)) - 1  # of each stratum
    cov, blocks = np.zeros((risk.groups, risk.groups)), slices(len(risk), _BLOCK)
    direct = np.empty(uncensored.shape)
    for r, size in enumerate(uncensored):
        # How an event in group r moves each group's score: at once (d), and through the later
        # risk sets (c at the end, less c now).
        for at in blocks:
            direct[:, at] = -uncensored[:, at] * (size[at] / everyone[at])
            direct[r, at] += size[at]
            direct[:, at] *= emphasis[at]
        passed = risk.running(direct * hazard)
        for at in blocks:
            later = passed.take(last[risk.sets.stratum[at]], axis=1) - passed[:, at]
            odds, rest = _ratio(free[at], survival[r, at]), other[r, at]
            by_own, by_other = direct[:, at] + (1 - odds) * later, odds * later
            untied = _untied(events[at], everyone[at] * earlier[r, at])
            own_variance = _ratio(step[at], size[at]) * untied
            other_variance = _ratio(rest, size[at] ** 2) * _untied(rest, at_risk[r, at])
            cov += (by_own * own_variance) @ by_own.T + (by_other * other_variance) @ by_other.T
    expected = np.zeros(risk.groups)
    for at in blocks:
        exposed = uncensored[:, at] * (1 - incidence[:, at])  # R: yet to have this cause
        expected += _ratio(exposed, exposed.sum(axis=0)) @ (emphasis[at] * events[at])
    return RankSums(own @ emphasis, expected, cov)


def _events(risk: GroupSets, which: Mask) -> Floats:
    at, group, weights = risk.events(which)
    counts = np.bincount(group * len(risk) + at, weights, risk.groups * len(risk))
    return counts.reshape(risk.groups, len(risk))


def _untied(events: Floats, at_risk: Floats) -> Floats:
    """Return (n - d) / (n - 1), by which ties shrink a variance."""
    return 1 - _ratio(np.maximum(events - 1, 0), at_risk - 1)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide, with 0 where a group has nobody left."""
    ratio: Floats = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0)
    return ratio
