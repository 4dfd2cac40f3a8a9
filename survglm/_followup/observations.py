"""What every model's data have in common, whether they are people, a table or chunks."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol, cast

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, one_of
from survglm._followup.account import Account
from survglm._followup.axis import Axis
from survglm._followup.calendar import Calendar
from survglm._followup.sample import Sample
from survglm._followup.states import States
from survglm._formula import Expression
from survglm._storage import stored
from survglm.errors import ArgumentError, DataError

_PROBE = 2000


@stored("timeline")
@dataclass(frozen=True, eq=False)
class Timeline:
    """The time scales of some data, and the causes that end follow-up. It holds no row.

    Attributes
    ----------
    axes : by name; ``"interval"`` is the main one.
    span : the earliest entry and the latest exit, if they are known.
    origins : for each further scale, what gives its value at time 0.
    causes : the names of competing causes or, with ``states``, the labels of the transitions.
    """

    axes: Mapping[str, Axis]
    calendar: Calendar
    span: tuple[float, float] | None
    origins: Mapping[str, Expression] = field(default_factory=dict)
    causes: list[Hashable] | None = None
    states: States | None = None

    @property
    def axis(self) -> Axis:
        """The main scale."""
        return self.axes["interval"]

    @property
    def dates(self) -> bool:
        """Whether the main scale is a line of dates."""
        return self.axis.calendar is not None

    def start(self, given: float | None) -> float:
        """Return the time at which a curve starts. Dates have no 0, so there it is the first."""
        if given is not None:
            return given
        return self.span[0] if self.dates and self.span else 0.0

    def shown(self, times: Floats) -> Array:
        """Return times as users gave them."""
        return self.calendar.dates(times) if self.dates else times


class Probe(NamedTuple):
    """A few rows, with their places among those in use. People have an exit and a status."""

    rows: pd.DataFrame
    positions: Ints
    exit: Floats | None = None
    status: Ints | None = None


class Clusters(NamedTuple):
    """The column that groups the rows, each row's group, and the number of groups.

    Without a ``name`` each row is a group. ``repeats`` says how many independent copies of each
    group a frequency weight stands for.
    """

    name: str | None
    codes: Ints
    size: int
    repeats: Floats | None = None

    def independent(self, totals: Floats) -> Floats:
        """Scale the groups' total scores so that their squares add up to the variance.

        Of f copies each has 1/f of the total, so together they bring 1/f of its square.
        """
        return totals if self.repeats is None else (totals.T / np.sqrt(self.repeats)).T


class Weighting(Protocol):
    """The columns that say whose a row is, and what it weighs in a sample."""

    @property
    def id(self) -> str | None: ...

    @property
    def weights(self) -> str | None: ...

    @property
    def freq_weights(self) -> str | None: ...


class Observations(ABC):
    """Checked rows, with their weights and the account of those left out.

    Data in chunks override what needs every row; their ``sample`` is a few examples.
    """

    sample: Sample
    account: Account
    weights: Floats | None
    """The product of the frequency weights and the sampling weights."""
    repeats: Floats | None = None
    """The frequency weights alone."""
    options: Weighting
    in_memory = True

    @abstractmethod
    def timeline(self) -> Timeline:
        """Describe the time scales."""

    @property
    def origin_of_rows(self) -> pd.DataFrame | Path | None:
        """What to read again to get these rows; None if that cannot be saved."""
        return self.sample.data

    def counts(self) -> Floats | None:
        """Return the numbers that stand for repeated events, and so should be whole."""
        return self.weights

    def people(self) -> Clusters:
        """Group the rows by ``id``, or else each by itself, for robust errors."""
        if self.options.id is None:
            return Clusters(None, np.arange(len(self.sample)), len(self.sample), self.repeats)
        people = self.clusters(self.options.id)
        if self.repeats is None:
            return people
        repeats = np.zeros(people.size)
        np.maximum.at(repeats, people.codes, self.repeats)
        return people._replace(repeats=repeats)

    def clusters(self, name: str) -> Clusters:
        """Number the groups of a column."""
        codes, labels = self.sample.groups(name, "groups column")
        return Clusters(name, codes, several_groups(name, len(labels)))

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the distinct combinations of some columns, sorted."""
        return self.sample.distinct(names)

    def choices(self, names: Sequence[str]) -> pd.DataFrame:
        """Return `patterns`; for a number with many values, some and the extremes will do."""
        return self.patterns(names)

    def stored_interactions(self, covariates: Sequence[str]) -> dict[str, list[str]]:
        """Find the covariates that follow from the interval and some factors, and those factors."""
        return {}

    def fingerprint(self) -> tuple[int | None, int]:
        """Hash the times of the events, if they are known, and the labels of the rows left out."""
        return None, self.sample.left_out()

    def probe(self, names: Sequence[str]) -> Probe:
        """Return rows spread through the data, with the columns ``names`` if the data have them."""
        size = len(self.sample)
        some = np.arange(0, size, max(1, size // _PROBE))
        return Probe(self.sample.data.iloc[self.sample.positions[some]], some)


def several_groups(name: str, size: int) -> int:
    """Refuse to cluster on a column with one value."""
    if size < 2:
        raise DataError(f"The groups column {name!r} has one value, and clustering needs many.")
    return size


def read_groups(cov_type: object, groups: object, in_formula: str | None) -> str | None:
    """Return the column to cluster on, from the arguments of ``fit`` and any ``cluster()``."""
    robust = one_of("cov_type", cov_type, ("nonrobust", "cluster")) == "cluster"
    if in_formula is not None:
        if groups is not None and not (isinstance(groups, str) and groups == in_formula):
            raise ArgumentError(
                f"The formula has cluster({in_formula}), and groups= names another grouping. "
                "Keep one of them."
            )
        return in_formula
    if not robust and groups is not None:
        raise ArgumentError('groups= has an effect only with cov_type="cluster".')
    if robust and groups is None:
        raise ArgumentError('cov_type="cluster" needs the column of families: groups="family".')
    return cast("str | None", groups)  # anything but a column's name is refused when it is read
