"""The one protocol that every hazard or onset distribution follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar

import numpy as np

from survglm._base import Floats

Values = Sequence[Floats | float]
"""One for each parameter: a number, or an array with a number for each time."""
WithGradient = tuple[Floats, Values]
"""A value for each time, and its derivative by each parameter."""


class Baseline(ABC):
    """A distribution of times to event, for the parametric, cure and frailty models.

    Subclass it, define the three methods, and pass an instance as ``baseline=``. The first
    parameter is always the formula's intercept. Derivatives are taken numerically.

    Attributes
    ----------
    parameters : dict
        The names of the further parameters, each with ``"positive"``, ``"non-negative"`` (0 is
        a boundary that an estimate may reach) or ``"real"``.
    covariates : {"hazard", "location"}
        Covariates either multiply the hazard or are added to the intercept. In the second case
        the methods receive the intercept as an array.

    Examples
    --------
    >>> import numpy as np, survglm as sg
    >>> class Rayleigh(sg.Baseline):
    ...     def cumulative_hazard(self, time, intercept):
    ...         return np.exp(intercept) * time**2
    ...     def log_hazard(self, time, intercept):
    ...         return intercept + np.log(2 * time)
    ...     def start(self, mean, sd):
    ...         return [-2 * np.log(mean)]
    >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
    >>> sg.cure("Surv(age, ill) ~ 1", people, baseline=Rayleigh()).fit().params.round(3)
    Intercept     -1.504
    susceptible    0.667
    dtype: float64
    """

    parameters: ClassVar[Mapping[str, str]] = {}
    covariates: ClassVar[str] = "hazard"

    _name: ClassVar[str] = ""
    _whole_line: ClassVar[bool] = False  # some of the distribution lies before time 0
    _integers: ClassVar[tuple[str, ...]] = ()
    _improper_below_zero: ClassVar[tuple[str, ...]] = ()  # then not everyone has the event
    _special_cases: ClassVar[tuple[str, ...]] = ()
    _needs_centring: ClassVar[bool] = False  # shifting a covariate moves more than the intercept
    _neutral: ClassVar[Mapping[str, float]] = {}  # the values that give the special cases
    _needs_slope: ClassVar[bool] = False  # with no slope in time, the rest lose their meaning
    _exp_intercept: ClassVar[str | None] = None  # the derived quantity that is exp(intercept)
    _shape: ClassVar[str] = ""  # the parameter that shape= varies, and that may be an array
    _accelerated: ClassVar[bool] = False  # covariates multiply time
    _power: ClassVar[str] = ""  # the parameter that multiplies log time in log H

    @abstractmethod
    def cumulative_hazard(self, time: Floats, intercept: Floats | float, *others: float) -> Floats:
        """Return minus the log of survival, at times above 0."""

    @abstractmethod
    def log_hazard(self, time: Floats, intercept: Floats | float, *others: float) -> Floats:
        """Return the log of the hazard."""

    @abstractmethod
    def start(self, mean: float, sd: float) -> Sequence[float]:
        """Return parameters that give roughly this mean and standard deviation."""

    @property
    def _label(self) -> str:
        return self._name or type(self).__name__

    def _cumulative(self, time: Floats, params: Values) -> WithGradient:
        return self._differentiated(self.cumulative_hazard, time, params)

    def _log_hazard(self, time: Floats, params: Values) -> WithGradient:
        return self._differentiated(self.log_hazard, time, params)

    def _derived(self, params: Sequence[float]) -> dict[str, float]:
        """Return positive quantities that the literature reports instead of the parameters."""
        return {}

    def _learned(self, times: Floats, repeats: Floats | None) -> "Baseline":
        """Return the baseline with whatever it takes from the times of the events."""
        return self

    def _for_shape(self) -> "Baseline":
        """Return the form in which covariates may act on the shape too."""
        return self

    def _remarks(self) -> list[str]:
        """Return what a summary must say of it."""
        return []

    def _contains(self, other: "Baseline") -> bool:
        """Say whether another baseline is a special case of this one."""
        return other._label in (self._label, *self._special_cases)

    def _negative_hazard(self, params: Sequence[float]) -> float | None:
        """Return a time at which these parameters give a negative hazard, if there is one."""
        return None

    def _unsigned(self) -> "Baseline | None":
        """If the hazard can be negative, return the form that gives the log of its size."""
        return None

    def _differentiated(
        self, function: Callable[..., Floats], time: Floats, params: Values
    ) -> WithGradient:
        value, slopes = np.broadcast_to(function(time, *params), time.shape), []
        for j, kind in enumerate(["intercept", *self.parameters.values()]):
            # The step is in proportion to the parameter, with a floor unless it must be positive.
            here, moved = params[j], partial(_moved, function, time, params, j)
            size = np.abs(here) + {"positive": 0.0, "real": 1e-3}.get(kind, 1.0)
            if kind in ("real", "non-negative"):  # its unit is unknown, and may be one of time
                for _ in range(16):
                    change = np.abs(moved(1e-4 * size) - value) / (1 + np.abs(value))
                    usual = change[np.isfinite(value)]
                    if size < 2 * np.abs(here) or not usual.size or np.median(usual) < 1e-3:
                        break
                    size = np.abs(here) + (size - np.abs(here)) / 10
            if kind == "non-negative" and here < 2e-4 * size:
                step = 1e-5 * size  # too near its boundary for a central difference
                slopes.append((4 * moved(step) - 3 * moved(0.0) - moved(2 * step)) / (2 * step))
            else:
                slopes.append(derivative(moved, 1e-4 * size))
        return value, slopes


class Analytic(Baseline):
    """A baseline that computes its derivatives along with its values."""

    def cumulative_hazard(self, time: Floats, intercept: Floats | float, *others: float) -> Floats:
        return self._cumulative(time, [intercept, *others])[0]

    def log_hazard(self, time: Floats, intercept: Floats | float, *others: float) -> Floats:
        return self._log_hazard(time, [intercept, *others])[0]


def _moved(
    function: Callable[..., Floats], time: Floats, params: Values, j: int, step: Floats | float
) -> Floats:
    return function(time, *params[:j], params[j] + step, *params[j + 1 :])


def derivative(function: Callable[[Floats | float], Floats], step: Floats | float) -> Floats:
    """Differentiate at 0 by the five-point rule."""
    near, far = function(step) - function(-step), function(2 * step) - function(-2 * step)
    return (8 * near - far) / (12 * step)
