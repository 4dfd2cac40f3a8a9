"""What every model gives for prediction: for rows and times, a curve and its Jacobian."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, listed, patterns
from survglm._curves.groups import absent_groupings, warn_of_new_groups
from survglm._followup import Timeline
from survglm._hazards import HazardCurves, Predictor, new_frame, new_rows, scale_columns
from survglm._inference import Fitted

Stepped = Callable[[Floats], Floats]
"""A curve as a function of a small step from the fitted parameters."""

QUANTITIES = ("survival", "risk", "hazard", "cumulative_hazard")
_ENTRIES = 1 << 21


class Curve(NamedTuple):
    """A hazard if that is asked for, and otherwise minus the log of survival or of 1 - risk.

    An occupancy is held as a risk is, with states for causes. A restricted mean is itself.

    Attributes
    ----------
    value : people by times; with causes, people by causes by times.
    jacobian : its derivatives by the parameters, along one more axis.
    variance : what the parameters do not account for, such as the noise of a Cox baseline.
    """

    value: Floats
    jacobian: Floats
    variance: Floats | float = 0.0


class Mixtures(NamedTuple):
    """Says which weighted averages of people's curves are wanted.

    Attributes
    ----------
    group : for each person, the average that they belong to, from 0.
    weight : for each person. Those of a group sum to 1.
    against : for each group, the one that it is compared with; itself if there is none.
    """

    group: Ints
    weight: Floats
    against: Ints


class Averages(NamedTuple):
    """Groups by times of averaged curves, on their natural scale; causes or states come between.

    Attributes
    ----------
    jacobian : the derivatives by the parameters, along one more axis.
    variance : what the parameters do not account for.
    covariance : of that noise with the noise of the group that each is compared with.
    """

    value: Floats
    jacobian: Floats
    variance: Floats | float = 0.0
    covariance: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class NewPeople:
    """The people to predict for, and the fit to predict from.

    Attributes
    ----------
    rows : their complete, normalised covariates.
    offsets : the offsets that they supply. The others are 0.
    point : the parameters. It differs from the fit's where a band must allow for rival values.
    slopes : False if only values will be read, so that a Jacobian need not be worked out.
    state : the place of the starting state among the states; None for the model's own choice.
    shift : added to log rates, to find what random effects without columns do to a curve.
    """

    fit: "Fitted[CurveModel]"
    rows: pd.DataFrame
    offsets: list[str]
    point: Floats
    slopes: bool = True
    state: int | None = None
    shift: float = 0.0

    @classmethod
    def of(
        cls,
        fit: "Fitted[CurveModel]",
        newdata: object,
        predictors: Sequence[Predictor] | None = None,
    ) -> "NewPeople":
        """Read what some predictors need of ``newdata``; by default, all of them."""
        available = [] if newdata is None else list(new_frame(newdata).columns)
        names, offsets, factors = [], [], []
        for predictor in fit.predictors if predictors is None else predictors:
            labels, supplied = predictor.supplied(newdata)
            names += [
                *predictor.covariates(labels),
                *(v for f in predictor.strata for v in f.variables),
            ]
            factors += [*predictor.design.factors.values(), *predictor.strata]
            names += scale_columns(predictor, fit.timeline, available)
            offsets += supplied
            absent = absent_groupings(predictor, None if newdata is None else available)
            names = [name for name in names if name not in absent]
        names = list(dict.fromkeys(names))
        rows = fit.patterns(names) if newdata is None else new_rows(newdata, names, factors)
        for predictor in fit.predictors:
            warn_of_new_groups(predictor, rows)
        return cls(fit, rows, offsets, fit.estimates.point)

    def __len__(self) -> int:
        return len(self.rows)

    def distinct(self) -> tuple["NewPeople", Ints]:
        """Return one person for each pattern of covariates, and everyone's pattern."""
        found = patterns([pd.factorize(self.rows[name])[0] + 1 for name in self.rows], len(self))
        return replace(self, rows=self.rows.iloc[found.examples]), found.codes

    def design(self, predictor: int = 0) -> tuple[Floats, Floats]:
        """Return the model matrix and the offset of a predictor that does not vary with time."""
        return self.fit.predictors[predictor].design.rows_for(self.rows, self.offsets)

    def parameter(self, index: int | slice) -> Callable[[Floats], float]:
        """Return one parameter, or the sum of several, as a function of a step."""
        return lambda step: float(np.sum(self.point[index] + step[index]))

    def hazard(
        self, curves: HazardCurves, times: Floats, cumulative: bool = True, predictor: int = 0
    ) -> Stepped:
        """Return people by times of a cumulative hazard or a hazard, as a function of a step.

        That is to first order in its logarithm, which is all that the delta method needs.
        """
        fit = self.fit
        value, gradient = curves.at(
            fit.predictors[predictor],
            fit.timeline,
            self.point,
            self.rows,
            self.offsets,
            times,
            cumulative,
        )
        regular = np.isfinite(value) & (value > 0)
        gradient[~regular] = 0.0
        flat = gradient.reshape(value.size, gradient.shape[-1])  # faster than a stack
        divisor = np.where(regular, value, 1.0)

        def stepped(step: Floats) -> Floats:
            change = (flat @ step[curves.columns]).reshape(value.shape)
            change /= divisor
            np.exp(np.clip(change, -50, 50, out=change), out=change)
            return np.multiply(change, value, out=change)

        return stepped

    def differenced(self, curve: Stepped) -> Curve:
        """Give a curve its Jacobian by differences."""
        if not self.slopes:
            return Curve(curve(np.zeros(len(self.point))), np.zeros(0))
        return Curve(*self.fit.estimates.differenced(curve))

    def blocks(self, entries: int) -> Iterator["NewPeople"]:
        """Go through the people in runs, each of whom needs ``entries`` for each parameter."""
        size = max(1, _ENTRIES // max(1, entries * max(1, len(self.point))))
        for first in range(0, len(self), size):
            yield replace(self, rows=self.rows.iloc[first : first + size])


class CurveModel(ABC):
    """Turns fitted parameters into curves. It holds no row, and is saved with the fit."""

    quantities: ClassVar[tuple[str, ...]] = QUANTITIES
    steps: ClassVar[bool] = False
    """Whether the curves are step functions."""
    extends: ClassVar[bool] = True
    """False if each curve simply ends with its own people's follow-up, and is NaN from there."""
    log_limits: ClassVar[bool] = True
    """False if survival may pass 1, so that limits are symmetric about what a `Curve` holds."""
    integrates: ClassVar[bool] = False
    """Whether `curve` gives "restricted_mean" in closed form, so that it needs no quadrature."""

    @property
    def averaged_over(self) -> str:
        """The unobserved traits that the curves average over, such as "frailty"."""
        return ""

    @property
    def proportional(self) -> bool:
        """Whether the curves have proportional hazards, unless the formula frees them."""
        return not self.averaged_over

    @property
    def ratio_note(self) -> str:
        """A sentence on whom the hazard ratios compare, if people differ in unobserved traits."""
        return ""

    @abstractmethod
    def curve(self, people: NewPeople, times: Floats, start: float | None, which: str) -> Curve:
        """Evaluate ``which``, for people who are event-free at ``start`` if that is given."""

    def averages(
        self, people: NewPeople, mix: Mixtures, times: Floats, start: float | None, which: str
    ) -> Averages | None:
        """Average ``which`` over people, or return None to have that worked out from `curve`.

        Step curves do it themselves, because their noise is shared between people and times.
        """
        return None

    def entries(self, timeline: Timeline, times: Floats) -> int:
        """Return about how many times one person's curve is evaluated at, to size the blocks."""
        return (len(times) + sum(map(len, timeline.axes.values()))) * len(timeline.causes or [0])

    def default_times(self, timeline: Timeline, start: float | None) -> Floats:
        """Return the cuts within follow-up and its end, or else ten even steps."""
        first, last = timeline.span or (0.0, np.inf)
        first, cuts = max(start or 0.0, first), timeline.axis.cuts
        inner = cuts[(first < cuts) & (cuts < last)]
        return np.append(inner, last) if len(inner) else np.linspace(first, last, 11)[1:]

    def kinks(self, timeline: Timeline) -> Floats:
        """Return the times at which a smooth curve may turn sharply, or jump."""
        return timeline.axis.cuts

    def last_times(self, people: NewPeople) -> Floats:
        """Return the time at which each person's step curve ends."""
        span = people.fit.timeline.span
        return np.full(len(people), np.nan if span is None else span[1])

    def admit(self, fit: "Fitted[CurveModel]", newdata: object, which: str) -> None:  # noqa: B027
        """Refuse, or warn of, a request before its people and times are read."""

    def check(self, people: NewPeople, times: Floats, which: str) -> None:  # noqa: B027
        """Warn of times that the user chose, if the data say nothing of these people then."""

    def undetermined(self, people: NewPeople, times: Array, unknown: Mask, which: str) -> str:
        """Say which of people by times the fit leaves ``unknown``, and why."""
        return (
            f"the {which.replace('_', ' ')} at the times {listed(times[unknown.any(axis=0)])}, so "
            "it is NaN. See the notes in summary()."
        )
