"""Occupancy of states, time in each and cumulative hazards by group, for prediction."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from survglm._base import Floats, joined, warn
from survglm._curves import Curve, CurveModel, NewPeople
from survglm._curves.curve_model import Averages, Mixtures
from survglm._followup import ROUNDING, Timeline
from survglm._inference import Fitted
from survglm._models.empirical.product_integral import as_curve
from survglm._models.empirical.state_chain import Chain, StateCounts, joint_covariances
from survglm._models.empirical.step_curves import rows_of
from survglm._models.empirical.grouped_curves import GroupedCurves, when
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
        return value, np.maximum(_covariance(fit, {group: chain}, times), 0.0) + 0 * value

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages:
        fit = people.fit
        groups, place = np.unique(self.groups_of(people.rows), return_inverse=True)
        shares = np.zeros((len(mix.against), len(groups)))
        np.add.at(shares, (mix.group, place), mix.weight)
        chains = [self._chain(fit, g, which, people.state, start) for g in groups.tolist()]
        values = [_values(chain, times) for chain in chains]
        value, variance, covariance = np.zeros((3, len(shares), *values[0].shape))
        for share, own in zip(shares.T, values, strict=True):
            value[share > 0] += share[share > 0, None, None] * own
        for a, b in product(range(len(groups)), repeat=2):
            pair, between = {int(groups[a]): chains[a], int(groups[b]): chains[b]}, None
            for total, others in ((variance, shares), (covariance, shares[mix.against])):
                weight = shares[:, a] * others[:, b]
                if weight.any():
                    between = _covariance(fit, pair, times) if between is None else between
                    total[weight > 0] += weight[weight > 0, None, None] * between
        if which == "survival":
            value, variance, covariance = value[:, 0], variance[:, 0], covariance[:, 0]
        return Averages(value, np.zeros((*value.shape, 0)), np.maximum(variance, 0.0), covariance)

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

    def units_of(group: int) -> Floats:
        data = rows_of(fit)
        return np.unique(data.units(fit.options.groups).codes[data.members[group].row]) * 1.0

    def work() -> Floats:
        data = rows_of(fit)
        found = joint_covariances(members, groups, data, data.units(fit.options.groups), grid)
        return found * np.nan if len(units_of(groups[0])) == 1 else found  # one would give 0

    if len(groups) > 1 and not fit.remember(
        ("share units", *sorted(groups)), lambda: bool(np.isin(*map(units_of, groups)).any())
    ):
        return np.zeros((loadings.shape[-1], len(times)))
    usual = len(groups) == 1 and chain.start is None and chain.state is None
    moments = fit.remember(("jackknife", groups[0], chain.which), work) if usual else work()
    return np.asarray(np.einsum("tic,tic->ct", loadings, moments[place] @ loadings))
