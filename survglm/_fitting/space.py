"""Parameters, the limits on them, and the values that a user gives for them."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Mask, listed, plain, suggestion
from survglm._storage import stored
from survglm.errors import ArgumentError


@stored("parameter")
class Parameter(NamedTuple):
    """A parameter or derived quantity, on its natural scale.

    ``edge`` describes the lower limit. An estimate may lie on a ``closed`` one and never on an
    ``open`` one. At a ``level`` one the likelihood is defined but has no slope, so a search must
    not step onto it, though it may end there. ``profiled`` makes its default interval a profile.
    """

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    edge: Literal["closed", "open", "level"] = "closed"
    profiled: bool = False
    neutral: float | None = None
    """The value that a model without this parameter has, if that is not a limit."""
    exp_of: str | None = None
    """For a derived quantity, the parameter of which it is the exponential."""
    widens: bool = False
    """Whether bands must hold the curves at its profile limits, when it is doubtful."""


@stored("feature")
class Feature(NamedTuple):
    """A part of a model that a smaller one switches off by putting ``names`` on a boundary.

    It is ``irregular`` if other parameters then lose their meaning.
    """

    names: Sequence[str]
    irregular: bool = False


def share(name: str) -> Parameter:
    """Return a probability, correlation or share of variance."""
    return Parameter(name, 0.0, 1.0, profiled=True)


@dataclass(frozen=True, eq=False)
class Space:
    """Where a search may go.

    Attributes
    ----------
    metric : gives the squared size of a step in units that mean the same in every data set,
        such as the mean change in a log hazard. It is the model's internal scaling.
    constraints : values that must not be negative, beyond the parameters' own limits.
    constrained : for each constraint, the name of the quantity that it puts on a boundary.
    """

    parameters: Sequence[Parameter]
    metric: Floats
    constraints: Callable[[Floats], Floats] | None = None
    constrained: Sequence[str] = field(default_factory=tuple)

    @cached_property
    def lower(self) -> Floats:
        """The lower limits."""
        return np.array([parameter.lower for parameter in self.parameters])

    @cached_property
    def upper(self) -> Floats:
        """The upper limits."""
        return np.array([parameter.upper for parameter in self.parameters])

    def edges(self, *kinds: str) -> Mask:
        """Mark the parameters whose lower limit is of one of these kinds."""
        return np.array([p.edge in kinds and np.isfinite(p.lower) for p in self.parameters])

    def slack(self, theta: Floats) -> Floats:
        """Return the further constraints' values."""
        return self.constraints(theta) if self.constraints else np.zeros(0)

    def slack_slopes(self, theta: Floats) -> Floats:
        """Return their Jacobian."""
        return jacobian(self.slack, theta) if self.constraints else np.zeros((0, len(theta)))

    def holds(self, theta: Floats, tolerance: float = 1e-9) -> bool:
        """Say whether a point is allowed."""
        inside = (self.lower <= theta) & (theta <= self.upper)
        inside &= ~(self.edges("open") & (theta == self.lower))
        return bool(inside.all() and (self.slack(theta) >= -tolerance).all())


def jacobian(function: Callable[[Floats], Floats], theta: Floats) -> Floats:
    """Differentiate a cheap function of parameters that have no unit, by central differences."""
    steps = 1e-6 * (np.abs(theta) + 1e-3)
    columns = [(function(theta + e) - function(theta - e)) / (2 * e.sum()) for e in np.diag(steps)]
    return np.array(columns).T


def read_point(params: object, names: list[str]) -> Floats:
    """Read a value for every parameter: by label if it has labels, and else in order."""
    if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(names):
        params = [params[name] for name in names]
    try:
        theta = np.asarray(params, dtype=float)
    except (TypeError, ValueError):
        theta = np.zeros(0)
    if theta.shape != (len(names),):
        raise ArgumentError(f"Give {len(names)} values, for {listed(names, 30)}.")
    return theta


def read_named(argument: str, values: object, parameters: Sequence[Parameter]) -> dict[int, float]:
    """Read some values by name, and check each against its parameter's limits."""
    names = [p.name for p in parameters]
    if not isinstance(values, Mapping | pd.Series):
        raise ArgumentError(f"{argument} must be a dict, such as {{{names[-1]!r}: 1}}.")
    found = {}
    for name, value in values.items():
        if name not in names:
            raise ArgumentError(
                f"{argument} names {name!r}, which is not a parameter of this model. "
                f"{suggestion(name, names)}"
            )
        p = parameters[names.index(name)]
        real = isinstance(value, numbers.Real) and np.isfinite(float(value))
        if not (real and p.lower <= value <= p.upper) or (p.edge == "open" and value == p.lower):
            opening = "(" if p.edge == "open" or np.isinf(p.lower) else "["
            closing = ")" if np.isinf(p.upper) else "]"
            span = f"{opening}{plain(p.lower)}, {plain(p.upper)}{closing}"
            raise ArgumentError(f"{argument} gives {name!r} as {value!r}; it must lie in {span}.")
        found[names.index(name)] = float(value)
    return found


def read_start_params(values: object, parameters: Sequence[Parameter]) -> dict[int, float]:
    """Read a start. It may be another fit's ``params``, whose NaN and infinity are passed over."""
    if not isinstance(values, Mapping | pd.Series):
        names = [p.name for p in parameters]
        values = pd.Series(read_point(values, names), names)
    if isinstance(values, pd.Series):
        values = values[~values.isin([np.nan, np.inf, -np.inf])]
    return read_named("start_params", values, parameters)
