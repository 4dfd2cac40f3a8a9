"""New people's baseline curves, as functions of a small step from the fitted parameters."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from survglm._arrays import Floats
from survglm.formula._factor import Factor
from survglm.inference._bands import band
from survglm.inference._predictor import Predictor, new_frame, new_rows, require_room

if TYPE_CHECKING:
    from survglm.likelihood._results import LikelihoodResults

Stepped = Callable[[Floats], Floats]
"""Takes a step from the fitted parameters. The delta method needs nothing more."""

_ENTRIES = 1 << 22


class Outlook(NamedTuple):
    """The people to predict for, the offsets that they supply, and the parameters to use."""

    result: "LikelihoodResults"
    people: pd.DataFrame
    offsets: list[str]
    point: Floats

    @classmethod
    def of(
        cls,
        result: "LikelihoodResults",
        newdata: Any,
        predictors: Sequence[Predictor] | None = None,
    ) -> "Outlook":
        """Read what some linear predictors need of ``newdata``; by default, all of them."""
        available = [] if newdata is None else list(new_frame(newdata).columns)
        names, offsets, factors = [], [], list[Factor]()
        for predictor in result._predictors if predictors is None else predictors:
            labels, supplied = predictor.supplied(newdata)
            names += predictor.covariates(labels)
            offsets += supplied
            factors += predictor.design.factors.values()
            if predictor.dimensions:
                names += [
                    c for _, m, _ in result.model._margins for c in m.further_columns(available)
                ]
        names = list(dict.fromkeys(names))
        people = result._patterns(names) if newdata is None else new_rows(newdata, names, factors)
        return cls(result, people, offsets, result._estimates.point)

    def curve(self, times: Floats, cumulative: bool = True, cause: int = 0) -> Stepped:
        """Return people by times of one margin's cumulative hazard, or its hazard."""
        columns, margin, _ = self.result.model._margins[cause]
        offsets = [label for label in margin.design.offsets if label in self.offsets]
        coefficients = self.result._predictors[cause].coefficients
        theta = self.point[columns]
        curves = margin.curves(theta, coefficients, self.people, offsets, times, cumulative)
        return lambda step: curves.moved(step[columns])

    def parameter(self, index: int) -> Callable[[Floats], float]:
        """Return one parameter."""
        return lambda step: float(self.point[index] + step[index])

    def _chunks(self, points: int) -> Iterator["Outlook"]:
        size = max(1, _ENTRIES // (points * len(self.point)))
        for first in range(0, len(self.people), size):
            yield self._replace(people=self.people.iloc[first : first + size])

    def evaluate(self, build: Callable[["Outlook"], Stepped], points: int) -> tuple[Floats, Floats]:
        """Return values by person and their errors. ``points`` times are needed for each."""
        parts = []
        for chunk in self._chunks(points):
            parts.append(self.result._estimates.delta(build(chunk)))
            require_room(self.people, parts[0][0][0].size)
        return np.concatenate([v for v, _ in parts]), np.concatenate([e for _, e in parts])

    def band(
        self, build: Callable[["Outlook"], Stepped], points: int, which: str, alpha: float
    ) -> list[Floats]:
        """Return a curve's estimates and limits, from its hazard or minus its log survival."""
        value, error = self.evaluate(build, points)
        others = [band(which, v, error, alpha)[0] for v in self.extremes(build, points, alpha)]
        return widened(band(which, value, error, alpha), others)

    def extremes(
        self, build: Callable[["Outlook"], Stepped], points: int, alpha: float
    ) -> list[Floats]:
        """Return the values of `evaluate` at other parameters that a band must allow for."""
        others = [self._replace(point=point) for point in self.result._extreme_points(alpha)]
        still = np.zeros(len(self.point))
        with np.errstate(all="ignore"):
            return [np.concatenate([build(c)(still) for c in o._chunks(points)]) for o in others]


def widened(limits: Sequence[Floats], others: Sequence[Floats]) -> list[Floats]:
    """Stretch an estimate's lower and upper limits to hold other values of it."""
    value, lower, upper = limits
    return [value, np.fmin.reduce([lower, *others]), np.fmax.reduce([upper, *others])]
