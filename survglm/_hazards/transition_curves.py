"""Curves of a multi-state model with piecewise-constant rates."""

from dataclasses import dataclass, replace

import numpy as np

from survglm._base import Floats, Ints, listed, warn
from survglm._followup import ROUNDING, States
from survglm._hazards.markov import markov_occupancy
from survglm._hazards.rates import Paths, RateCurves
from survglm._hazards.semi_markov import Sojourns, has_return
from survglm.errors import InferenceWarning, SurvglmError


@dataclass(frozen=True, eq=False)
class TransitionCurves:
    """Follows people who are in ``state`` at ``start``. Their time in it is 0 then."""

    rates: RateCurves
    states: States
    state: int
    start: float

    @property
    def _transitions(self) -> Ints:
        return np.array(self.states.transitions, dtype=np.intp)

    def evaluate(
        self, paths: Paths, times: Floats, which: str, offsets: list[str]
    ) -> tuple[Floats, Floats]:
        """Return people by states or transitions by times of a `Curve`, and its Jacobian."""
        rates, leaving = self.rates, self.states.sources == self.state
        if which == "survival":
            value, slopes = rates.evaluate(paths, times, self.start, "cumulative_hazard", offsets)
            return value[:, leaving].sum(axis=1)[:, None], slopes[:, leaving].sum(axis=1)[:, None]
        if which not in ("occupancy", "restricted_mean"):
            value, slopes = rates.evaluate(paths, times, self.start, which, offsets)
            if rates.durations:  # before entering a state there is no time in it
                value[..., times < self.start] = np.nan
            return value, slopes

        # A first move that is also the last leaves no path for later rates to depend on.
        goes_on = np.isin(self.states.targets[leaving], self.states.sources).any()
        if goes_on:
            self._require_known_rates()
        follow = self._semi_markov if goes_on and rates.durations else self._markov
        with np.errstate(all="ignore"):
            value, slopes = follow(paths, times, which == "restricted_mean", offsets)
            if which == "occupancy":
                value, slopes = _as_risk(value, slopes)
            return value, rates.predictor.coefficients.slopes_for_user(slopes)

    def warn_of_fresh_start(self, paths: Paths, offsets: list[str]) -> None:
        """Say that a late start in the first state sets the time in it to 0, if that matters."""
        timeline = self.rates.timeline
        late = self.start > (timeline.span or (0.0,))[0] * (1 + ROUNDING)
        if not (self.rates.durations and late and self.state == self.states.initial):
            return
        with np.errstate(all="ignore"):
            table = self._by_band(paths, np.full((len(paths.people), 1), self.start), offsets)[1]
        own = table[:, self.states.sources == self.state]
        if (np.fmax.reduce(own, axis=-1) > np.fmin.reduce(own, axis=-1) * (1 + 1e-9)).any():
            warn(
                f"The rates out of {listed([self.states.names[self.state]])} depend on the time "
                "in that state. These curves are for someone who enters it at the time given=, "
                "not for someone who has been in it all along.",
                InferenceWarning,
            )

    def _require_known_rates(self) -> None:
        """Refuse where the rates after a transition depend on a path that cannot be followed."""
        states, design = self.states, self.rates.predictor.design
        clocks = [name for name in states.clocks if name not in states.durations]
        instead = (
            'Predict which="hazard", "cumulative_hazard" or "survival", or start= in a state that '
            "leads only to final ones. sg.kaplan_meier gives the occupancy from the first state."
        )
        if history := replace(states, clocks=clocks).not_markov(design.variables()):
            raise SurvglmError(
                f"The rates depend on {listed(history)}, which changes when a person changes "
                "state, so the model is not Markov and holding it fixed would give a wrong "
                f"occupancy. If it only tells the states apart, use from_state instead. {instead}"
            )
        if self.rates.durations and has_return(self._transitions, len(states.names), self.state):
            raise SurvglmError(
                f"The rates depend on the time in the state, {listed(self.rates.durations)}, so "
                "the model is not Markov. Its occupancy is then worked out only if nobody can "
                f"return to a state that they have left. {instead}"
            )

    def _markov(
        self, paths: Paths, times: Floats, areas: bool, offsets: list[str]
    ) -> tuple[Floats, Floats]:
        breaks, wanted = self.rates.breaks(paths, times, self.start)
        steps, slopes, lengths = self.rates.stretches(paths, breaks, offsets)
        count, widths = len(self.states.names), lengths[:, 0] if areas else None
        value, slopes = markov_occupancy(
            steps, slopes, self._transitions, count, self.state, widths
        )
        return np.take_along_axis(value, wanted, 2), np.take_along_axis(
            slopes, wanted[..., None], 2
        )

    def _by_band(
        self, paths: Paths, moments: Floats, offsets: list[str]
    ) -> tuple[Floats, Floats, Floats]:
        """Return the cuts of time in the state, and rates and gradients with an axis for it."""
        axes = [self.rates.timeline.axes[name] for name in self.rates.durations]
        cuts = np.unique(np.concatenate([axis.cuts for axis in axes]))
        edges = np.concatenate([[0.0], cuts[cuts > 0], [2 * cuts.max(initial=0.0) + 1]])
        found = []
        for middle in (edges[:-1] + edges[1:]) / 2:
            within = np.full(len(paths.people), middle)
            held = {**paths.held, **{axis.name: axis.holding(within) for axis in axes}}
            found.append(self.rates.rates(replace(self._timed(paths), held=held), moments, offsets))
        values, gradients = zip(*found, strict=True)
        return edges[1:-1], np.stack(values, axis=3), np.stack(gradients, axis=3)

    def _timed(self, paths: Paths) -> Paths:
        """Keep the scales that run on through a transition."""
        durations = self.rates.durations
        return replace(
            paths, origins={k: v for k, v in paths.origins.items() if k not in durations}
        )

    def _semi_markov(
        self, paths: Paths, times: Floats, areas: bool, offsets: list[str]
    ) -> tuple[Floats, Floats]:
        breaks = self.rates.breaks(self._timed(paths), times.max(keepdims=True), self.start)[0]
        bands, rates, gradients = self._by_band(
            paths, (breaks[:, 1:] + breaks[:, :-1]) / 2, offsets
        )
        logs = np.where((np.isfinite(rates) & (rates > 0))[..., None], gradients, 0.0)
        logs /= np.where(rates > 0, rates, 1.0)[..., None]
        count, size = len(self.states.names), logs.shape[-1]
        value = np.zeros((len(rates), count, len(times)))
        slopes = np.zeros((*value.shape, size))
        for i, own in enumerate(rates):
            person = Sojourns(own, breaks[i, 1:-1], bands, self._transitions, count, areas)
            for j, time in enumerate(times):
                value[i, :, j], scores = person.occupancy(self.state, self.start, time)
                slopes[i, :, j] = scores @ logs[i].reshape(-1, size)
        return value, slopes


def _as_risk(value: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return -log(1 - p) and its gradient. Near 1, the sum of the others keeps more digits."""
    others = np.stack([np.delete(value, k, 1).sum(axis=1) for k in range(value.shape[1])], axis=1)
    large = (value > 0.5) & ~np.isnan(others)
    rest = np.where(large, others, 1 - value)
    slopes = np.where(rest[..., None] == 0, 0.0, slopes / rest[..., None])
    return np.where(large, -np.log(rest), -np.log1p(-value)) + 0.0, slopes
