"""Find what makes a multi-state model depend on the path taken, and so not Markov."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._followup.axis import ROUNDING


def same(one: Floats, other: Floats) -> Mask:
    """Compare, allowing for rounding. Two missing values are the same."""
    return np.isclose(one, other, rtol=ROUNDING, atol=1e-12, equal_nan=True)


@dataclass(frozen=True, eq=False)
class History:
    """Rows in order of person and time.

    ``since`` is when each row's stay began, and ``arrived`` says whether that was seen: a
    person's first stay may have begun before follow-up did.
    """

    person: Ints
    present: Ints
    entry: Floats
    exit: Floats
    since: Floats
    arrived: Mask

    def __getitem__(self, rows: Mask) -> "History":
        return History(*(getattr(self, column.name)[rows] for column in fields(self)))

    @cached_property
    def _arrivals(self) -> list[Mask]:
        return [self.arrived & (self.present == s) for s in np.unique(self.present[self.arrived])]

    @property
    def prevalent(self) -> Mask:
        """The rows of people first seen in a state that others are seen to enter."""
        return ~self.arrived & np.isin(self.present, self.present[self.arrived])

    def _changes(self, values: Floats) -> Mask:
        return (np.diff(self.person) == 0) & ~same(values[:-1], values[1:])

    def is_arrival(self, times: Floats) -> bool:
        """Say whether these are the times of entering some state, if only on that state's rows.

        A few may differ, since times are often moved to break ties.
        """
        for these in self._arrivals:
            agree = same(times[these], self.since[these])
            if agree.mean() >= 0.9 and np.ptp(self.since[these][agree]) > 0:
                return True
        return False

    def is_clock(self, origin: Floats) -> bool:
        """Say whether a scale with this value at time 0 is set anew during follow-up."""
        return bool(self._changes(origin).any()) or self.is_arrival(-origin)

    def is_duration(self, origin: Floats) -> bool:
        """Say whether it is the time since entering the state, which may precede follow-up."""
        return bool((same(-origin, self.since) | (self.prevalent & (-origin < self.since))).all())

    def records_path(self, values: Floats) -> bool:
        """Say whether a covariate tells when, or by which way, a person came to a state."""
        if self.is_arrival(values) or self.is_arrival(self.exit - values):
            return True
        changes = self._changes(values)
        if not changes.any():
            return False
        # Something measured from time to time changes within stays too, also in the first ones,
        within = changes & (np.diff(self.since) == 0)
        first = values[~self.arrived]
        if not within.any() or (len(first) and same(first, first[:1]).all()):
            return True
        # and it does not start from one value each time that a state is entered.
        for these in self._arrivals:
            on_entry = values[these & (self.entry == self.since)]
            if len(on_entry) and within[these[1:]].any() and same(on_entry, on_entry[:1]).all():
                return True
        return False
