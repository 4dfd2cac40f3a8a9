"""The account of the data: what was read, what was left out, and what is left."""

from dataclasses import dataclass, field

import pandas as pd

from survglm._base import amount, counted, plain
from survglm._storage import stored
from survglm.errors import DataError

PROBAND_EVENTS = "  their events"


@stored("account")
@dataclass
class Account:
    """Counts of rows, events and person-time. Events and times are weighted."""

    rows_read: int
    rows_used: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    people: float | None = None
    events: float = 0.0
    event_rule: str = ""
    events_at_entry: float = 0.0
    person_time: float = 0.0
    unit: str = ""
    first_entry: float | None = None
    last_exit: float | None = None
    trimmed_time: float = 0.0
    trimmed_events: float = 0.0
    censoring: dict[str, float] = field(default_factory=dict)
    """Under a response with intervals, the weighted rows of each kind."""
    transitions: dict[str, dict[str, float]] = field(default_factory=dict)
    """With states, the stays in each by how they end: in another state, or censored."""
    probands: dict[str, float] = field(default_factory=dict)
    """If families are conditioned on probands, the counts of those, and of unusual families."""
    outcomes = None  # type: dict[str, float] | None
    """Events and censored rows among the complete and the incomplete. Tables do not store it."""

    @property
    def modelled_events(self) -> float:
        """The events that a likelihood explains. Those of probands are taken as given."""
        return self.events - self.probands.get(PROBAND_EVENTS, 0.0)

    def lines(self) -> list[tuple[str, str]]:
        """Return the account as labelled lines."""
        lines = [("Rows read", amount(self.rows_read))]
        lines += [(f"  dropped: {why}", amount(count)) for why, count in self.dropped.items()]
        lines.append(("Rows used", amount(self.rows_used)))
        if self.people is not None:
            lines.append(("People", amount(self.people)))
        rule = f" ({self.event_rule})" if self.event_rule else ""
        lines.append((f"Events{rule}", amount(self.events)))
        lines += [(k if k[0].isupper() else f"  {k}", amount(n)) for k, n in self.censoring.items()]
        for source, ends in self.transitions.items():
            lines += [(f"  {source} -> {end}", amount(n)) for end, n in ends.items() if n]
        if self.events_at_entry:
            lines.append(("  with no follow-up", amount(self.events_at_entry)))
        unit = f" ({self.unit})" if self.unit else ""
        measure = "Exposure" if self.unit.startswith("the column") else "Person-time"
        measure += ", to the right ends" if self.censoring else ""
        lines.append((f"{measure}{unit}", amount(self.person_time)))
        if self.trimmed_time or self.trimmed_events:
            lines.append(("Person-time trimmed by the window", amount(self.trimmed_time)))
            lines.append(("Events outside the window", amount(self.trimmed_events)))
        if self.first_entry is not None and self.last_exit is not None:
            first, last = (plain(float(f"{t:.8g}")) for t in (self.first_entry, self.last_exit))
            lines.append(("Earliest entry, latest exit", f"{first}, {last}"))
        return lines + [(name, amount(count)) for name, count in self.probands.items()]

    def transition_table(self) -> pd.DataFrame:
        """Return the stays by the state they are in, and by how they end."""
        table = pd.DataFrame.from_dict(self.transitions, orient="index")
        table = table.astype(int) if (table % 1 == 0).all(axis=None) else table
        return table.rename_axis(index="from", columns="to")

    def add(self, other: "Account") -> None:
        """Count in the rows of another chunk."""
        totals = "rows_read", "rows_used", "events", "events_at_entry", "person_time"
        for name in (*totals, "trimmed_time", "trimmed_events"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for why, count in other.dropped.items():
            self.dropped[why] = self.dropped.get(why, 0) + count
        if other.outcomes:
            mine = self.outcomes or {}
            self.outcomes = {kind: mine.get(kind, 0) + n for kind, n in other.outcomes.items()}
        for name, join in (("people", sum), ("first_entry", min), ("last_exit", max)):
            known = [v for v in (getattr(self, name), getattr(other, name)) if v is not None]
            setattr(self, name, join(known) if known else None)
        self.event_rule, self.unit = self.event_rule or other.event_rule, self.unit or other.unit

    def reasons(self) -> str:
        """Say in one phrase why rows were dropped."""
        return "; ".join(f"{why}: {counted(n, 'row')}" for why, n in self.dropped.items())

    def require_events(self) -> None:
        """Refuse data from which no rate can be estimated."""
        dropped = f" (dropped: {self.reasons()})" if self.dropped else ""
        if not self.events:
            raise DataError(
                f"There are no events in the {self.rows_used:,} rows used{dropped}, so no rate can "
                "be estimated. Check how the event is coded."
            )
        if not self.person_time:
            raise DataError(f"There is no person-time in the rows used{dropped}. Check the times.")
