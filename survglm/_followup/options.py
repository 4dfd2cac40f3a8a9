"""The keywords that say how to read people's follow-up."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from survglm._followup.axis import Scale, axis_columns, read_scales
from survglm._followup.probands import Probands
from survglm._followup.states import TRANSITION_COLUMNS
from survglm._formula import Surv, is_status
from survglm.errors import ArgumentError


@dataclass(frozen=True)
class FollowUpOptions:
    """The keywords that mean the same in every function that reads people."""

    cuts: Sequence[object] | None = None
    closed: str = "right"
    window: Sequence[object] | None = None
    scales: Mapping[str, Scale] | None = None
    causes: Collection[object] | None = None
    freq_weights: str | None = None
    id: str | None = None
    missing: str = "drop"
    year_length: float | str = 365.25
    weights: str | None = None
    keep_instants: bool = False
    """Keep those censored at time 0. They bring no exposure, but can be in a risk set."""
    chunk: bool = False
    """The rows are one part of the data. Warnings are left to whoever adds up the parts."""
    twos: bool = False
    """Other parts show that the event is coded 1/2, which a part with only 1s cannot tell."""
    intervals: bool = False
    """The model allows for `FollowUp.untimed`. Any other refuses a response with intervals."""
    state: str | None = None
    """The column of present states. The response's event is then the state entered."""
    probands: Probands | None = None
    """The marks of those through whom families were found, from `read_probands`."""

    @property
    def added_columns(self) -> list[str]:
        """The columns that describe a cell."""
        names = [c for name in ("interval", *read_scales(self.scales)) for c in axis_columns(name)]
        if self.state is not None:
            return [*names, *TRANSITION_COLUMNS]
        return names if self.causes is None else [*names, "cause"]

    def gives_way(self, name: str, response: object) -> bool:
        """Say whether a column of the data is only the source of the added one of that name."""
        if self.state is None:
            return self.causes is not None and is_status(name, response)
        entered = isinstance(response, Surv) and response.event.label == name == "to_state"
        return entered or name == self.state == "from_state"

    def state_columns(self) -> tuple[str, str]:
        """Return the columns of states and of people, and refuse what cannot go with them."""
        if not isinstance(self.state, str):
            raise ArgumentError('state= names the column of present states, as in state="from".')
        if self.causes is not None:
            raise ArgumentError(
                "Give state= or causes=, not both. With state=, each state that can be entered "
                "is a competing cause already."
            )
        if clashes := set(TRANSITION_COLUMNS).intersection(read_scales(self.scales)):
            raise ArgumentError(f"A scale cannot be called {min(clashes)!r} beside state=.")
        if self.id is None:
            raise ArgumentError(
                'state= needs the column that says whose each row is, as in id="id", to check that '
                "each person's rows join up."
            )
        return self.state, self.id
