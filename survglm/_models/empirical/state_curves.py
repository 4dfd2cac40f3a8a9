"""Occupancy of states, time in each and cumulative hazards by group, for prediction."""

from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, joined, warn
from survglm._curves import Averages, Curve, CurveModel, Mixtures, NewPeople
from survglm._followup import ROUNDING, Timeline
from survglm._inference import Fitted
from survglm._models.empirical.averages import mixed
from survglm._models.empirical.grouped_curves import GroupedCurves, when
from survglm._models.empirical.product_integral import as_curve
from survglm._models.empirical.state_chain import Chain, StateCounts, joint_covariances
from survglm._models.empirical.step_curves import lack_of_rows, rows_of, share_units
from survglm._storage import stored
from survglm.errors import ArgumentError, InferenceWarning

_NOTICEABLE = 0.05


def refuse_risk(which: str) -> None:
    """Say what takes the place of a risk when states can be left again."""
    if which == "risk":
        raise ArgumentError(
            'A multi-state model has no single risk. Ask for which="occupancy", the probability '
            "of being in each state."
        )


@stored("state curves")
@dataclass(frozen=True, eq=False)
class StateCurves(GroupedCurves[StateCounts]):
    """Aalen and Johansen's estimate in each group, with the infinitesimal jackknife's variance."""

    quantities = ("occupancy", "survival", "cumulative_hazard")

    def admit(self, fit: Fitted[CurveModel], newdata: object, which: str) -> None:
        refuse_risk(which)
        super().admit(fit, newdata, which)

    def default_times(self, timeline: Timeline, start: float | None) -> Floats:
        """Return the times of transitions; if there are none, the end of follow-up."""
        times = np.unique(np.concatenate([group.times for group in self.groups]))
        times = times if start is None else times[times > start * (1 + ROUNDING)]
        return times if len(times) else np.array([max(start or 0, *(g.last for g in self.groups))])

    def doubts(self, timeline: Timeline) -> list[str]:
        """Point out where a curve has people in a state that they can leave, but none is seen."""
        states, gaps = timeline.states, []
        assert states is not None
        for counts, name in zip(self.groups, self.names(), strict=True):
            chain = Chain(counts, states, "occupancy", None, None, 0.0)
            unseen = (chain.path[:-1] > _NOTICEABLE) & (counts.at_risk == 0)
            for state in np.unique(states.sources).tolist():
                if len(times := counts.times[unseen[:, state]]):
                    gaps.append(f"{states.names[state]!r} at {when(timeline, times[0])} for {name}")
        note = (
            f"Nobody is at risk in a state that the curve still occupies: {joined(gaps, 6, '; ')}. "
            "Its probability cannot fall while nobody is observed in it."
        )
        return [note] if gaps else []

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        groups, place = np.unique(self.groups_of(people.rows), return_inverse=True)
        found = [self.at(people.fit, g, times, which, people.state, start) for g in groups.tolist()]
        value, variance = (np.stack(part)[place] for part in zip(*found, strict=True))
        if which == "survival":
            value, variance = value[:, 0], variance[:, 0]
        return as_curve(value, np.zeros((*value.shape, 0)), variance, which)

    def at(
        self,
        fit: Fitted[object],
        group: int,
        times: Floats,
        which: str,
        state: int | None = None,
        start: float | None = None,
    ) -> tuple[Floats, Floats]:
        """Return curves by times of one group's values and variances, on their natural scale."""
        chain = self._chain(fit, group, which, state, start)
        value = _values(chain, times)
        variance = np.maximum(_covariance(fit, {group: chain}, times), 0.0)
        if which in ("occupancy", "survival"):  # rounding must not blur what is certain
            value = np.where(value > 1 - 1e-14, 1.0, value)
            variance[value == 1] = 0.0
        return value, np.where(value == 0, 0.0, variance + 0 * value)

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages:
        fit, kept = people.fit, 0 if which == "survival" else slice(None)

        def own(group: int) -> tuple[Floats, Floats]:
            value, variance = self.at(fit, group, times, which, people.state, start)
            return value[kept], variance[kept]

        def between(*pair: int) -> Floats:
            chains = {group: self._chain(fit, group, which, people.state, start) for group in pair}
            return _covariance(fit, chains, times)[kept]

        shared = len(self.groups) > 1 and share_units(fit)
        return mixed(self.groups_of(people.rows), mix, own, between if shared else None)

    def _chain(
        self, fit: Fitted[object], group: int, which: str, state: int | None, start: float | None
    ) -> Chain:
        timeline, counts = fit.timeline, self.groups[group]
        assert timeline.states is not None
        origin, name = timeline.start(start), self.names([group])[0]
        if state is not None and state in timeline.states.sources and which != "cumulative_hazard":
            label, first = timeline.states.names[state], counts.entered[state]
            if first > max(origin, counts.first) * (1 + ROUNDING):
                until = f"until {when(timeline, first)}" if np.isfinite(first) else "at any time"
                warn(
                    f"Nobody is seen in the starting state {label!r} {until} for {name}, so the "
                    "curve assumes that nothing happens meanwhile. Start later with given=.",
                    InferenceWarning,
                )
        if np.count_nonzero(counts.mixture()) == 1 and state == counts.mixture().argmax():
            state = None  # the same curve, whose variance may have been kept
        return Chain(counts, timeline.states, which, state, start, origin)


def _values(chain: Chain, times: Floats) -> Floats:
    """Return curves by times, NaN after the follow-up unless no one can move any more."""
    value = chain.values(times).T
    if chain.which == "cumulative_hazard" or chain.path[-1, chain.states.sources].any():
        value[:, times > chain.counts.last * (1 + ROUNDING)] = np.nan
    return value


def _covariance(fit: Fitted[object], chains: dict[int, Chain], times: Floats) -> Floats:
    """Return curves by times of one group's variance, or of the covariance of two."""
    groups, members = list(chains), list(chains.values())
    chain, grid = members[0], np.unique(np.concatenate([own.times for own in members]))
    place, loadings = chain.reading(times, grid)

    def work() -> Floats:
        data = rows_of(fit)
        units = data.units(fit.options.groups)
        found = joint_covariances(members, groups, data, units, grid)
        lone = not np.ptp(units.codes[data.members[groups[0]].row])
        return found * np.nan if lone and units.repeats is None else found  # one would give 0

    key = ("jackknife", groups[0], chain.which)
    usual = len(groups) == 1 and chain.start is None and chain.state is None
    if not fit.has_data and not (usual and key in fit.worked_out):
        return lack_of_rows((loadings.shape[-1], len(times)))
    moments = fit.remember(key, work) if usual else work()
    return np.asarray(np.einsum("tic,tic->ct", loadings, moments[place] @ loadings))
