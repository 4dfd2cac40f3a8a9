"""The likelihood of a parametric model: that of the cure model, with everyone susceptible."""

import numpy as np

from survglm._base import Floats, plain
from survglm._fitting import Feature, FitOptions, Score, Search, Solution
from survglm._hazards import matched_start
from survglm._inference import Held
from survglm._models.parametric.cure_likelihood import CureLikelihood
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._models.parametric.susceptibility import Susceptibility
from survglm.errors import DataError

_COLLAPSED = 1e-7


class _Everyone(Susceptibility):
    """A probability of 1, which has no parameter."""

    def __init__(self, likelihood: HazardLikelihood) -> None:
        self.text, self.single, self.linear, self.columns = "", True, None, likelihood.add([])

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        return np.ones(()), np.zeros(())

    def add_score(self, score: Score, by_p: Floats, p: Floats, q: Floats) -> None:
        """There is nothing to hand over."""


class ParametricLikelihood(CureLikelihood):
    """A person contributes f(t) for an event, and S(t) otherwise.

    Nothing forces the event on everyone, so a Gompertz hazard may fall.
    """

    proper = False

    def _add_susceptibility(self) -> Susceptibility:
        return _Everyone(self)

    def _read_tail(self) -> float:
        return np.inf

    def starts(self) -> list[Floats]:
        starts = [matched_start(self.hazard, spread) for spread in (1.0, 2.0)]
        if self.log_background is None:
            return starts
        own, weights = self._guess(1.0)[1], self.units.weights
        share = np.average(own, weights=weights) / np.average(self._events, weights=weights)
        return [self.hazard.rescaled(starts[0], float(share)), starts[1], self._guess(2.0)[0]]

    def review(self, search: Search) -> None:
        """A spread that has shrunk to rounding error is no maximum, though the search stops."""
        self._review_excess(search)
        point, spreads = search.optimum.point, self.space.edges("open") & search.free
        if (point < _COLLAPSED * self.starts()[0])[spreads].any():
            search.optimum = search.optimum._replace(converged=False)

    def maximise(self, options: FitOptions) -> Solution:
        episodes, shapes = self.cohort.follow.episodes, self.names[len(self.hazard.design.names) :]
        times, exact = episodes.exit[episodes.status > 0], not len(self.brackets.people)
        tied = exact and len(times) and times.min() == episodes.exit.max()
        if tied and shapes and not set(shapes).intersection(options.fixed):
            raise DataError(
                f"Every event is at time {plain(times[0])} and no one is followed beyond it, so "
                f"the {self.hazard.label} baseline's spread cannot be estimated. Use "
                'baseline="exponential", or hold the spread with fit(fixed=...).'
            )
        return super().maximise(options)

    def features(self) -> dict[str, Feature]:
        return HazardLikelihood.features(self)

    def choices(self) -> dict[str, str]:
        return HazardLikelihood.choices(self)

    def contains(self, other: HazardLikelihood, held: Held, held_there: Held) -> bool:
        return isinstance(other, ParametricLikelihood) or (
            isinstance(other, CureLikelihood) and held_there.get("susceptible") == 1
        )
