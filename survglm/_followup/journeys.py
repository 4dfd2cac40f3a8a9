"""Each person's rows as one unbroken path through the states."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, counted, quoted, warn
from survglm._followup.axis import ROUNDING
from survglm._followup.calendar import Calendar
from survglm._followup.episodes import Episodes
from survglm._followup.history import History, same
from survglm._followup.sample import Sample, require_complete
from survglm._followup.state_codes import read_state_codes, state_order
from survglm._followup.states import States, state_text
from survglm._formula import Expression, Surv
from survglm.errors import ArgumentError, DataError, DataWarning, FormulaError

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
        first = np.append(True, np.diff(self._person[self._order]) != 0)
        self._earlier, self._later = self._order[:-1][~first[1:]], self._order[~first]
        self._first = self._order[first]
        self._settle_zero()
        self._check_joins()
        order, begins = self._order, first.copy()
        begins[1:] |= (self.entered[order[:-1]] >= 0) | (np.diff(self.present[order]) != 0)
        stay = np.cumsum(begins) - 1
        self.since = self._entry.copy()
        self.since[order] = self._entry[order[begins]][stay]
        self._history = History(
            self._person[order],
            self.present[order],
            self._entry[order],
            self._exit[order],
            self.since[order],
            arrived=~first[begins][stay],
        )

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
                f"0 is a state here, so a 0 in {label!r} could mean a return to it, or no "
                "transition",
                lambda i: f" is in {self._name(self.present[i])}",
                "Give the states names, or number them from 1.",
            )
        warn(
            f"0 is a state here, but a 0 in {label!r} is read as no transition, and not as a "
            f"return to that state: {self._who(codes.to_zero, lambda _: '')}. To leave no doubt, "
            "give the states names, or number them from 1.",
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

    def since_entry(self, name: str, origin: Expression, values: Floats, rows: Ints) -> Floats:
        """Make a scale that is 0 at the start of each row run on through the rows of one stay."""
        entry, past = self._response.entry, self._history
        own = entry is not None and set(origin.variables) <= set(entry.variables)
        at = self._in_order(values, rows)
        used = ~np.isnan(at)
        if past[used].is_arrival(at[used]) or (
            own and values.any() and same(values, self._entry[rows]).all()
        ):
            raise ArgumentError(
                f"The scale {name!r} would add the time of entering a state to the time itself. "
                f"For the time since then, write sg.Scale({'-' + origin.label!r}, ...)."
            )
        if not (own and same(-values, self._entry[rows]).all()):
            return values
        late = past.prevalent & (past.entry == past.since) & (past.entry > 0)
        late &= past.present != np.bincount(self.present[self._first]).argmax()
        if (late := late & used).any():
            who = self._who(self._order[late], lambda i: f" in {self._name(self.present[i])}")
            warn(
                f"Some people are first seen in a later state, so for them {name!r} counts from "
                f"the start of follow-up: {who}. If they entered it earlier, make the origin "
                "from a column of the times of entering each state.",
                DataWarning,
            )
        return -self.since[rows]

    def _in_order(self, values: Floats, rows: Ints) -> Floats:
        """Put the values of some rows in the order of `_history`, with NaN for the others."""
        every = np.full(len(self._person), np.nan)
        every[rows] = values
        return every[self._order]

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
        used = ~np.isnan(self._in_order(np.zeros(len(rows)), rows))
        past = self._history[used]
        ordered = {name: self._in_order(at, rows)[used] for name, at in origins.items()}
        clocks = [name for name, at in ordered.items() if past.is_clock(at)]
        durations = [name for name in clocks if past.is_duration(ordered[name])]
        history = []
        for name in dict.fromkeys(covariates):
            # Rows outside a window still show how a covariate changes.
            values = self._numbers(name, calendar)[self._order]
            known = used | ~np.isnan(values)
            past = self._history if known.all() else self._history[known]
            if name in self._response.variables or past.records_path(values[known]):
                history.append(name)
        return replace(states, clocks=clocks, durations=durations, history=history)

    def _numbers(self, name: str, calendar: Calendar) -> Floats:
        column = self._every.raw(name)
        if column.dtype.kind in "iufmM":
            return calendar.times(self._every.column(name))
        try:
            codes = pd.factorize(column)[0]
        except TypeError:  # cells that hold lists
            codes = pd.factorize(column.astype(str))[0]
        return np.where(codes < 0, np.nan, codes)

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
