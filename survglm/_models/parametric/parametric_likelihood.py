"""The likelihood of a parametric model: that of the cure model, with everyone susceptible."""

import numpy as np

from survglm._base import Floats
from survglm._fitting import Feature, Score, Search
from survglm._hazards import matched_start
from survglm._inference import Held
from survglm._models.parametric.cure_likelihood import CureLikelihood
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm._models.parametric.susceptibility import Susceptibility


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
        return [matched_start(self.hazard, spread) for spread in (1.0, 2.0)]

    def review(self, search: Search) -> None:
        """There is no cure fraction to check."""

    def features(self) -> dict[str, Feature]:
        return HazardLikelihood.features(self)

    def choices(self) -> dict[str, str]:
        return HazardLikelihood.choices(self)

    def contains(self, other: HazardLikelihood, held: Held, held_there: Held) -> bool:
        return isinstance(other, ParametricLikelihood) or (
            isinstance(other, CureLikelihood) and held_there.get("susceptible") == 1
        )
