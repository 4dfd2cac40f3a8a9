"""Each person's rows as one unbroken path through the states."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, counted, quoted, warn
from survglm._followup.axis import ROUNDING
from survglm._followup.calendar import Calendar
from survglm._followup.episodes import Episodes
from survglm._followup.sample import Sample, require_complete
from survglm._followup.state_codes import read_state_codes, state_order
from survglm._followup.states import States, state_text
from survglm._formula import Expression, Surv
from survglm.errors import DataError, DataWarning, FormulaError

_SHOWN = 3


class Journeys:
    """All the rows that have times, checked before any is dropped for another reason.

    Attributes
    ----------
    present, entered : for each row of the data, its state and the one it enters, or -1.
    since : for each row of the data, when its stay in that state began, or was first seen.
    """

    def __init__(self, sample: Sample, response: Surv, state: str, id: str) -> None:
        """Read the states of all rows. `follow` then takes the times."""
        self._every, self._response, self._id = sample.restored(), response, id
        every, to = self._every, response.event
        advice = "Without it the row has no place in anyone's path. Fill it in, or remove the row."
        require_complete(every.raw(id, "id column"), f"The id column {id!r}", advice)
        self._person = every.groups(id, "id column")[0]
        self._columns = every.column(state, "state column"), every.values(to)
        fixes = "Give the state during the row", 'Where no state is entered, write 0 or "censored"'
        for name, column, fix in zip((state, to.label), self._columns, fixes, strict=True):
            blank = [v for v in column.dropna().unique() if isinstance(v, str) and not v.strip()]
            gaps = np.flatnonzero(column.isna() | column.isin(blank))
            self._refuse(gaps, f"The state {name!r} is missing", lambda _: "", f"{fix}.")
        self._codes = read_state_codes(*self._columns, state, to.label)
        self.present, given = self._codes.present, self._codes.entered
        self.entered = np.where(given == self.present, -1, given)

    def follow(self, rows: Ints, entry: Floats, exit: Floats, dates: Calendar | None) -> None:
        """Check that the ``rows`` with these times join up, person by person."""
        self._entry, self._exit = np.full((2, len(self._person)), np.nan)
        self._entry[rows], self._exit[rows] = entry, exit
        self._time: Callable[[float], str] = "{:.10g}".format if dates is None else dates.date
        self._refuse(
            rows[(exit == entry) & (self.entered[rows] >= 0)],
            "A stay has no length",
            lambda i: (
                f" leaves {self._name(self.present[i])} on entry, at {self._time(self._exit[i])}"
            ),
            "No one is at risk of that transition. Move the earlier of the two times a little "
            "earlier, or record one transition straight to the later state.",
        )
        self._order = rows[np.lexsort((exit, entry, self._person[rows]))]
        same = np.diff(self._person[self._order]) == 0
        self._earlier, self._later = self._order[:-1][same], self._order[1:][same]
        self._first = self._order[np.append(True, ~same)]
        self._settle_zero()
        self._check_joins()
        self._check_first_level()
        begins = np.append(True, ~same | (self.entered[self._order[:-1]] >= 0))
        begins[1:] |= np.diff(self.present[self._order]) != 0
        self.since = self._entry.copy()
        self.since[self._order] = self._entry[self._order[begins]][np.cumsum(begins) - 1]

    def _name(self, code: int) -> str:
        return quoted(self._codes.names[code])

    def _who(self, rows: Ints, detail: Callable[[int], str]) -> str:
        ids, labels = self._every.raw(self._id), self._every.labels
        cases = [
            f"{self._id} {quoted(ids.iloc[i])} (row {quoted(labels[i])}){detail(i)}"
            for i in rows[:_SHOWN]
        ]
        return "; ".join(cases) + (f"; and {len(rows) - _SHOWN:,} more" * (len(rows) > _SHOWN))

    def _refuse(self, rows: Ints, problem: str, detail: Callable[[int], str], advice: str) -> None:
        if len(rows):
            raise DataError(f"{problem}: {self._who(rows, detail)}. {advice}")

    def _check_joins(self) -> None:
        earlier, later, time = self._earlier, self._later, self._time
        before = np.zeros(len(self._person), np.intp)
        before[later] = earlier
        left, back = self._exit[earlier], self._entry[later]

        def times(i: int) -> str:
            ended = time(self._exit[before[i]])
            return f" starts at {time(self._entry[i])}, but the row before ends at {ended}"

        self._refuse(
            later[back < left * (1 - ROUNDING)],
            "Rows of one person overlap",
            times,
            "Write Surv(start, stop, to) on one clock, with each row starting where the last "
            "ended, and one row for each stay, not for each possible transition.",
        )
        # A row without times is counted as dropped, and may well be what fills the hole.
        whole = ~np.isin(self._person[later], self._person[np.isnan(self._entry)])
        self._refuse(
            later[whole & (back > left * (1 + ROUNDING))],
            "There is a gap in a person's follow-up",
            times,
            "Add the missing row. If the person was out of sight, give the later rows a new id.",
        )
        ends_in = np.where(self.entered >= 0, self.entered, self.present)
        self._refuse(
            later[(whole | (back <= left)) & (ends_in[earlier] != self.present[later])],
            "A state does not follow from the row before",
            lambda i: (
                f" is in {self._name(self.present[i])} at {time(self._entry[i])}, but the row "
                f"before ends in {self._name(ends_in[before[i]])}"
            ),
            "state= names the state during a row, and Surv(start, stop, to) the one entered at "
            "its end.",
        )

    def _settle_zero(self) -> None:
        """Where 0 is a state, a 0 in ``to`` could be a return to it, or no transition."""
        codes, label = self._codes, self._response.event.label
        if not len(codes.to_zero):
            return
        zero = [state_text(name) for name in codes.names].index("0")
        returns = np.isin(self._earlier[self.present[self._later] == zero], codes.to_zero).any()
        otherwise = len(codes.censoring) > 1 or (codes.entered == self.present).any()
        if returns or otherwise:
            self._refuse(
                codes.to_zero,
                f"0 is a state here, so a 0 in {label!r} could mean a return to it or no transition",
                lambda i: f" is in {self._name(self.present[i])}",
                "Give the states names, or number them from 1.",
            )
        warn(
            f"0 is a state here, but a 0 in {label!r} is read as no transition, and not as a "
            f"return to that state: {self._who(codes.to_zero, lambda _: '')}. To leave no doubt, "
            "give the states names, or number them from 1.",
            DataWarning,
        )

    def _check_first_level(self) -> None:
        """R takes a factor's first level for censoring, whatever it is called."""
        to, codes = self._columns[1], self._codes
        if not isinstance(to.dtype, pd.CategoricalDtype) or codes.censoring:
            return
        level, texts = to.cat.categories[0], [state_text(name) for name in codes.names]
        if state_text(level) not in texts or (codes.entered == self.present).any():
            return
        if not (self.present == texts.index(state_text(level))).any():
            warn(
                f"No row is censored, and {quoted(level)} is read as a state. R would take it for "
                f"censoring, as the first level of {self._response.event.label!r}: if it is, call "
                'it "censored".',
                DataWarning,
            )

    def warn_of_holes(self, sample: Sample) -> None:
        """Point out people who have lost some of their rows to missing values, but not all."""
        lost = np.delete(np.arange(len(self._person)), sample.positions)
        lost = lost[np.isin(self._person[lost], self._person[sample.positions])]
        if len(lost):
            warn(
                f"Part of some people's paths is dropped for missing values "
                f"({counted(len(lost), 'row')}): {self._who(lost, lambda _: '')}. Their other rows "
                "are used, and they are not at risk during the dropped ones.",
                DataWarning,
            )

    def states(self, rows: Ints, episodes: Episodes) -> tuple[States, Ints, Episodes]:
        """Return the states of the ``rows`` in use, each row's, and statuses by transition."""
        moved = episodes.status > 0
        present, entered = self.present[rows], self.entered[rows][moved]
        seen = {*np.unique(present), *np.unique(entered)}
        order = [i for i in state_order(self._codes, self._first, *self._columns) if i in seen]
        size, place = len(order), np.zeros(len(self._codes.names), np.intp)
        place[order] = np.arange(size)
        present = place[present]
        pairs, made = np.unique(present[moved] * size + place[entered], return_inverse=True)
        status = np.zeros(len(rows), np.int16)
        status[moved] = made + 1
        starts = np.bincount(self.present[self._first], minlength=len(place))[order]
        states = States(
            [self._codes.names[i] for i in order],
            [divmod(int(pair), size) for pair in pairs],
            int(starts.argmax()),
        )
        return states, present, replace(episodes, status=status)

    def since_entry(self, origin: Expression, values: Floats, rows: Ints) -> Floats:
        """Make a scale that is 0 at the start of each row run on through the rows of one stay."""
        entry = self._response.entry
        own = entry is not None and set(origin.variables) <= set(entry.variables)
        return -self.since[rows] if own and _same(-values, self._entry[rows]).all() else values

    def with_history(
        self,
        states: States,
        sample: Sample,
        origins: Mapping[str, Floats],
        covariates: Iterable[str],
        calendar: Calendar,
    ) -> States:
        """Record the scales and covariates that depend on the path a person took."""
        rows = sample.positions
        order = np.lexsort((self._entry[rows], self._person[rows]))
        same = np.diff(self._person[rows][order]) == 0
        earlier, later, since = order[:-1][same], order[1:][same], self.since[rows]
        new_stay = since[earlier] != since[later]
        began = np.full(self._person.max() + 1, np.nan)
        began[self._person[self._first]] = self._entry[self._first]
        arrived = since > began[self._person[rows]]
        arrivals = [arrived & (self.present[rows] == s) for s in np.unique(self.present[rows][arrived])]

        def is_arrival(times: Array) -> bool:
            """Whether this is the time of entering some state, if only on that state's rows."""
            return any(
                np.ptp(since[these]) > 0 and _same(times[these], since[these]).all()
                for these in arrivals
            )

        clocks = [
            name
            for name, at in origins.items()
            if not _same(at[earlier], at[later]).all() or is_arrival(-at)
        ]
        durations = [name for name in clocks if _same(-origins[name], since).all()]
        history = []
        for name in dict.fromkeys(covariates):
            column = sample.raw(name)
            numeric = column.dtype.kind in "iufmM"
            if numeric:
                values = calendar.times(sample.column(name))
            else:
                values = pd.factorize(column.astype(str))[0].astype(float)
            changes = ~_same(values[earlier], values[later])
            # Something measured from time to time also changes within a stay.
            with_state = changes.any() and not changes[~new_stay].any()
            if with_state or name in self._response.variables or (numeric and is_arrival(values)):
                history.append(name)
        return replace(states, clocks=clocks, durations=durations, history=history)

    def table(
        self, states: States, rows: Ints, present: Ints, episodes: Episodes, repeats: Floats | None
    ) -> dict[str, dict[str, float]]:
        """Count the transitions from each state to each, and the stays that end without one."""
        size = len(states.names)
        ends = np.append(size, states.targets)[episodes.status]
        order = np.lexsort((episodes.entry, self._person[rows]))
        goes_on = np.diff(self._person[rows][order]) == 0
        goes_on &= np.diff(self.since[rows][order]) == 0
        last = order[np.append(~goes_on, True)]
        weights = None if repeats is None else repeats[last]
        counts = np.bincount(present[last] * (size + 1) + ends[last], weights, size * (size + 1))
        names = [*map(str, states.names), "(censored)"]
        return {
            names[i]: dict(zip(names, map(float, row), strict=True))
            for i, row in enumerate(counts.reshape(size, -1))
            if row.any()
        }


def refuse_outcome(response: Surv, covariates: Iterable[str]) -> None:
    """Refuse the state entered as a covariate, where the destination of a transition is meant."""
    if response.event.is_column and (name := response.event.variables[0]) in covariates:
        raise FormulaError(
            f"{name!r} is the outcome, so it cannot be a covariate. The state to which a "
            "transition leads is called to_state, and the transition itself transition."
        )


def _same(one: Floats, other: Floats) -> Mask:
    return np.isclose(one, other, rtol=ROUNDING, atol=1e-12, equal_nan=True)
