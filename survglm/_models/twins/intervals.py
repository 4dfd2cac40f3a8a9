"""A pair's likelihood when an event is known only to lie in an interval."""

from typing import NamedTuple

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._models.frailty import within_intervals
from survglm._models.twins.dependence import Dependence, JointSurvival, Terms


class PairIntervals(NamedTuple):
    """Twins by pairs: who has an interval, and the cumulative hazard gained within it.

    There is one cause, and ``hazards`` run to the left ends. In the terms returned,
    ``by_hazard`` has the derivatives by those hazards and then by the gains.
    """

    open: Mask
    gains: Floats

    def terms(
        self,
        survival: JointSurvival,
        theta: Floats,
        hazards: Floats,
        events: Floats,
        kind: Ints,
        p: list[Floats | float],
    ) -> tuple[Terms, Floats]:
        """As `JointSurvival.terms`. Each part of a cure is taken alone, lest the cured swamp it."""
        given = survival.dependence, theta[survival.columns], hazards[0], events[0] * ~self.open
        joint = self._joint(*given, kind)
        if survival.susceptible is None:
            return joint, np.zeros((0, 1))
        return survival.mixed(theta, joint, self._alone(*given), events, p)

    def _joint(
        self, dependence: Dependence, theta: Floats, hazards: Floats, exact: Floats, kind: Ints
    ) -> Terms:
        def joint(pairs: Ints, steps: Floats, more: Floats) -> tuple[Floats, Floats, Floats]:
            at, events = hazards[:, pairs] + steps, exact[:, pairs] + more
            found = dependence.joint(theta, at[None], events[None], kind[pairs])
            return found.logs, found.by_hazard[0], found.by_parameter

        logs, by_hazard, by_gain, by_theta = within_intervals(joint, hazards, self.gains, self.open)
        return Terms(logs, np.array([by_hazard, by_gain]), by_theta)

    def _alone(
        self, dependence: Dependence, theta: Floats, hazards: Floats, exact: Floats
    ) -> Terms:
        hazards, exact, gains, open = (
            each.reshape(1, -1) for each in (hazards, exact, self.gains, self.open)
        )

        def alone(twins: Ints, steps: Floats, more: Floats) -> tuple[Floats, Floats, Floats]:
            at, events = hazards[:, twins] + steps, exact[:, twins] + more
            found = dependence.alone(theta, at[None], events[None])
            return found.logs[0], found.by_hazard, found.by_parameter[:, 0]

        logs, by_hazard, by_gain, by_theta = within_intervals(alone, hazards, gains, open)
        shape = self.open.shape
        slopes = np.array([by_hazard, by_gain]).reshape(2, *shape)
        return Terms(logs.reshape(shape), slopes, by_theta.reshape(len(by_theta), *shape))
