"""The states that people pass through, and the transitions between them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, listed
from survglm._storage import stored
from survglm.errors import ArgumentError

TRANSITION_COLUMNS = ("transition", "from_state", "to_state")


def state_text(value: object) -> str:
    """Write a state so that 1, 1.0 and "1" agree: one column may be text and the other not."""
    text = str(value).strip()
    whole, point, decimals = text.partition(".")
    return whole if point and whole.lstrip("-").isdigit() and not decimals.strip("0") else text


@stored("states")
@dataclass(frozen=True)
class States:
    """States in order, and the transitions that were seen.

    Attributes
    ----------
    transitions : (from, to) as positions in ``names``, sorted.
    initial : the position of the state in which most people are first seen.
    clocks : the further time scales that are set anew during a person's follow-up.
    durations : those of them that are exactly the time since entering the present state.
    history : the covariates that record a person's path, such as the time of entering the state.
    """

    names: list[Hashable]
    transitions: list[tuple[int, int]]
    initial: int = 0
    clocks: list[str] = field(default_factory=list)
    durations: list[str] = field(default_factory=list)
    history: list[str] = field(default_factory=list)

    @property
    def sources(self) -> Ints:
        """The state that each transition leaves."""
        return np.array([source for source, _ in self.transitions], dtype=np.intp)

    @property
    def targets(self) -> Ints:
        """The state that each transition enters."""
        return np.array([target for _, target in self.transitions], dtype=np.intp)

    @property
    def labels(self) -> list[Hashable]:
        """The transitions, written as ``well -> ill``."""
        return [f"{self.names[a]} -> {self.names[b]}" for a, b in self.transitions]

    def position(self, state: object, argument: str = "start") -> int:
        """Find a state that a user names."""
        texts = [state_text(name) for name in self.names]
        if state_text(state) not in texts:
            raise ArgumentError(
                f"{argument} must be one of the states {listed(self.names)}, not {state!r}."
            )
        return texts.index(state_text(state))

    def exits(self, present: Ints) -> Mask:
        """Mark, as rows by transitions, those that lead out of each row's state."""
        return present[:, None] == self.sources

    def counted(self, events: Floats) -> dict[str, dict[str, float]]:
        """Arrange each transition's events by the states left and entered."""
        names = [str(name) for name in self.names]
        table = {names[source]: dict.fromkeys(names, 0.0) for source in self.sources}
        for (source, target), count in zip(self.transitions, events, strict=True):
            table[names[source]][names[target]] = float(count)
        return table

    def not_markov(self, variables: Sequence[str]) -> list[str]:
        """Return those of a model's variables through which its rates depend on the path taken."""
        timed = {f"{name}{end}" for name in self.clocks for end in ("", "_start", "_stop", "_mid")}
        return [name for name in variables if name in timed or name in self.history]


def stacked_frame(causes: Sequence[Hashable], states: States | None) -> pd.DataFrame:
    """Describe each cause or transition in a row. The first column is its label."""
    labels = pd.Categorical(causes, causes)
    if states is None:
        return pd.DataFrame({"cause": labels})
    ends = (
        pd.Categorical.from_codes(codes, pd.Index(states.names)).remove_unused_categories()
        for codes in (states.sources, states.targets)
    )
    return pd.DataFrame(dict(zip(TRANSITION_COLUMNS, (labels, *ends), strict=True)))
