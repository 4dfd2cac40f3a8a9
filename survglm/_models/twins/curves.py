"""A twin's curves given what is known of the co-twin, and the chance that both are affected."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from survglm._base import Floats, plain
from survglm._curves import Curve, CurveModel, NewPeople, Stepped
from survglm._followup import Timeline
from survglm._hazards import HazardCurves
from survglm._models.parametric import susceptible_shares
from survglm._models.twins.dependence import Chance, JointSurvival, Terms
from survglm._models.twins.pairs import Opposites
from survglm._storage import stored

_STEPS, _PAIR_STEPS = 400, 60
POINTS = 2 * _STEPS
PAIR_POINTS = 4 * _PAIR_STEPS**2


class Cotwin(NamedTuple):
    """A co-twin who had the event of some cause at this age, or with None was still free of all."""

    age: float = 0.0
    cause: int | None = None
    kind: int = 0
    people: NewPeople | None = None


@stored("pair curves")
@dataclass(frozen=True, eq=False)
class PairCurves(CurveModel):
    """One twin's curves, with nothing known of the other; and all that `TwinCurves` needs.

    Attributes
    ----------
    hazards : one for each cause.
    zygosity, kinds, kind_of_label : as in `Pairs`.
    opposites : for each kind, the covariates in which its twins always differ.
    """

    hazards: list[HazardCurves]
    joint: JointSurvival
    zygosity: str | None
    kinds: list[str]
    kind_of_label: dict[str, str]
    opposites: list[Opposites]

    @property
    def averaged_over(self) -> str:
        return "frailty and susceptibility" if self.joint.susceptible else "frailty"

    @property
    def proportional(self) -> bool:
        joint = self.joint
        return joint.dependence.marginal and not joint.susceptible and len(self.hazards) == 1

    @property
    def ratio_note(self) -> str:
        cure, marginal = self.joint.susceptible is not None, self.joint.dependence.marginal
        if cure and marginal:
            return "Ratios compare onset among the susceptible, not lifetime risks."
        what = "Ratios of each cause's net hazard" if len(self.hazards) > 1 else "Ratios"
        if marginal:
            return f"{what} are marginal: they compare populations, whatever their frailty."
        return f"{what} compare {'susceptible ' * cure}people of the same frailty."

    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        twins = TwinCurves(self, people)
        return people.differenced(twins.curve(times, start or 0.0, which, Cotwin()))

    def entries(self, timeline: Timeline, times: Floats) -> int:
        return POINTS + len(times)

    def cotwins(self, twins: NewPeople, given: NewPeople | None = None) -> list[NewPeople]:
        """Return each kind's co-twins: those ``given``, or else alike but for its opposites."""
        if given is not None:
            return [given] * len(self.kinds)
        found = []
        for differing in self.opposites:
            rows = twins.rows.copy()
            for name in rows.columns.intersection(list(differing)):
                other = dict(zip(map(plain, differing[name]), differing[name][::-1], strict=True))
                rows[name] = [other.get(plain(value), value) for value in rows[name]]
            found.append(replace(twins, rows=rows))
        return found


class TwinCurves:
    """Builds functions of a step from the fitted parameters, for some new people.

    All come from the likelihood's own terms. A twin's marginal curves are those given a co-twin
    of age 0. With two causes, integrals follow the cumulative hazards over a fixed grid of times.
    """

    def __init__(self, curves: PairCurves, people: NewPeople) -> None:
        self._curves, self._people, self._causes = curves, people, len(curves.hazards)

    def _of(self, cotwin: NewPeople | None) -> NewPeople:
        """Return the co-twins at these people's parameters; by default, these people."""
        return self._people if cotwin is None else replace(cotwin, point=self._people.point)

    def _hazards(
        self, times: Floats, cotwin: NewPeople | None = None, cumulative: bool = True
    ) -> Stepped:
        """Return causes by people by times."""
        people, hazards = self._of(cotwin), enumerate(self._curves.hazards)
        curves = [people.hazard(hazard, times, cumulative, j) for j, hazard in hazards]
        return lambda step: np.array([curve(step) for curve in curves])

    def _chance(self, cotwin: NewPeople | None = None) -> Stepped:
        columns = self._curves.joint.susceptible
        shares = susceptible_shares(self._of(cotwin), columns) if columns else None
        return lambda step: shares(step)[0] if shares else np.ones((1, 1))

    def _terms(
        self,
        step: Floats,
        twins: tuple[Floats, Floats],
        causes: tuple[int | None, int | None],
        kind: int,
        p: Sequence[Chance],
    ) -> Terms:
        """Evaluate at two arrays of cumulative hazards, causes first, that broadcast."""
        hazards = np.stack(np.broadcast_arrays(*twins), axis=1)
        shape, flat = hazards.shape[2:], hazards.reshape(self._causes, 2, -1)
        events = np.zeros_like(flat)
        for twin, cause in enumerate(causes):
            if cause is not None:
                events[cause, twin] = 1.0
        chances = [np.broadcast_to(each, shape).ravel() for each in p]
        theta, kinds = self._people.point + step, np.full(flat.shape[2], kind)
        terms = self._curves.joint.terms(theta, flat, events, kinds, chances)[0]
        return terms._replace(
            logs=terms.logs.reshape(shape), by_hazard=terms.by_hazard.reshape(hazards.shape)
        )

    def _given(self, cotwin: Cotwin) -> Callable[[Floats, Floats], Terms]:
        other = self._hazards(np.array([cotwin.age]), cotwin.people)
        chances = self._chance(), self._chance(cotwin.people)
        causes = None, cotwin.cause
        return lambda step, own: self._terms(
            step, (own, other(step)), causes, cotwin.kind, [p(step) for p in chances]
        )

    def _grid(self, start: float, stop: float, steps: int) -> Floats:
        """Return times from ``start`` that do not depend on which were asked for."""
        timeline = self._people.fit.timeline
        last = timeline.span[1] if timeline.span else stop
        beyond = last * (1 + 2 / steps) ** np.arange(1, 2 + steps * np.log(max(stop / last, 1.0)))
        grid = np.concatenate([np.linspace(0, last, steps + 1), beyond, timeline.axis.cuts])
        return np.append(start, np.unique(grid[(start < grid) & (grid < stop)]))

    def curve(self, times: Floats, start: float, which: str, cotwin: Cotwin) -> Stepped:
        """Return what a `Curve` holds: people by times, or people by causes by times."""
        terms = self._given(cotwin)
        if which == "hazard":
            cumulative, rates = self._hazards(times), self._hazards(times, cumulative=False)
            return lambda step: self._by_person(
                -terms(step, cumulative(step)).by_hazard[:, 0] * rates(step)
            )
        if self._causes > 1 and which != "survival":
            return self._by_cause(terms, times, start, which)
        cumulative = self._hazards(np.append(times, start))

        def overall(step: Floats) -> Floats:
            logs = terms(step, cumulative(step)).logs
            return np.maximum(logs[:, -1:] - logs[:, :-1], 0.0)

        return overall

    def _by_person(self, by_cause: Floats) -> Floats:
        return by_cause[0] if self._causes == 1 else by_cause.swapaxes(0, 1)

    def _by_cause(
        self, terms: Callable[[Floats, Floats], Terms], times: Floats, start: float, which: str
    ) -> Stepped:
        """Share each step's exact loss among the causes, by their hazards at its middle."""
        grid = self._grid(start, times.max(), _STEPS)
        last = np.searchsorted(grid, times, side="right") - 1
        begins, cumulative = (
            np.append(np.arange(len(grid) - 1), last),
            self._hazards(np.append(grid, times)),
        )

        def curve(step: Floats) -> Floats:
            hazards = cumulative(step)
            logs, low, high = terms(step, hazards).logs, hazards[..., begins], hazards[..., 1:]
            logs = logs - logs[:, :1]
            rates = terms(step, (low + high) / 2).by_hazard[:, 0] * (high - low)
            loss = logs[:, begins] - logs[:, 1:]
            if which == "risk":
                loss = -np.exp(logs[:, begins]) * np.expm1(-loss)
            gains = np.where(rates == 0, 0.0, loss * rates / rates.sum(axis=0))
            earlier = np.cumsum(np.insert(gains[..., : len(grid) - 1], 0, 0.0, axis=-1), axis=-1)
            total = earlier[..., last] + gains[..., len(grid) - 1 :]
            return self._by_person(-np.log1p(-total) if which == "risk" else total)

        return curve

    def concordance(self, times: Floats, kind: int, cotwin: NewPeople) -> Stepped:
        """Return minus log(1 - P(both by then) / P(co-twin by then)), shaped as in `curve`."""
        if self._causes > 1:
            return self._concordance_by_cause(times, kind, cotwin)
        curves = self._hazards(times), self._hazards(times, cotwin)
        chances = self._chance(), self._chance(cotwin)

        def casewise(step: Floats) -> Floats:
            (own, other), p = (curve(step) for curve in curves), [p(step) for p in chances]
            first, second, both = (
                self._terms(step, twins, (None, None), kind, p).logs
                for twins in ((own, 0 * other), (0 * own, other), (own, other))
            )
            # 1 - concordance is (S1 - S12) / (1 - S2); expm1 keeps the digits of small risks.
            discordant = np.exp(first) * np.expm1(both - first) / np.expm1(second)
            return np.where(second < -1e-7, np.maximum(-np.log(discordant), 0.0), np.nan)

        return casewise

    def _concordance_by_cause(self, times: Floats, kind: int, cotwin: NewPeople) -> Stepped:
        """Integrate the density of two events over a square, by Gauss's two-point rule."""
        grid = np.union1d(self._grid(0.0, times.max(), _PAIR_STEPS), times)
        curves = self._hazards(grid), self._hazards(grid, cotwin)
        ends = 2 * np.searchsorted(grid, times)
        nodes = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)

        def casewise(step: Floats) -> Floats:
            hazards, found = np.array(np.broadcast_arrays(*(c(step) for c in curves))), []
            widths = np.diff(hazards, axis=-1)
            at = hazards[..., :-1, None] + widths[..., None] * nodes
            own, other = at.reshape(*widths.shape[:3], -1)
            square, weights = (own[..., None], other[..., None, :]), np.repeat(widths, 2, -1) / 2
            for cause in range(self._causes):
                one = np.exp(self._terms(step, (0 * own, other), (None, cause), kind, (1, 1)).logs)
                one *= weights[1, cause]
                both = np.exp(self._terms(step, square, (cause, cause), kind, (1, 1)).logs)
                both *= weights[0, cause, :, :, None] * weights[1, cause, :, None]
                shares = [
                    both[:, :end, :end].sum(axis=(1, 2)) / one[:, :end].sum(axis=1) for end in ends
                ]
                found.append(-np.log1p(-np.column_stack(shares)))
            return self._by_person(np.array(found))

        return casewise
