"""Competing causes and transitions, as a row for each that a person is at risk of."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Ints, joined, listed, warn
from survglm._followup import (
    TRANSITION_COLUMNS,
    Covariates,
    Episodes,
    FollowUp,
    FollowUpOptions,
    Sample,
    stacked_frame,
)
from survglm._formula import Factor, Formula, Parser, Surv, Terms, term_name
from survglm.errors import DataError, InferenceWarning


def stacked_columns(options: FollowUpOptions) -> list[str]:
    """Return the columns that stacking adds. The first is the label."""
    if options.state is not None:
        return list(TRANSITION_COLUMNS)
    return [] if options.causes is None else ["cause"]


def refuse_clashes(
    formula: Formula, response: Surv, own: Collection[str], options: FollowUpOptions
) -> None:
    """Refuse a name that is both the data's and the stack's, unless it is the outcome's."""
    both = [name for name in formula.variables if name in stacked_columns(options) and name in own]
    if clashes := [name for name in both if not options.gives_way(name, response)]:
        raise DataError(
            f"{listed(clashes)} in the formula could mean the data's column or the one that "
            "stacking the causes or transitions makes. Rename the column."
        )


@dataclass(frozen=True, eq=False)
class Stack:
    """The people's own ``rows``, and the stacked rows that are made from them.

    Attributes
    ----------
    source, cause : for each stacked row, the row that it repeats, and its cause or transition.
    frame : the columns that describe each cause or transition.
    strata : the user's strata, as far as they read the people's own columns.
    """

    rows: FollowUp
    source: Ints
    cause: Ints
    frame: pd.DataFrame
    strata: list[Factor]

    @classmethod
    def of(
        cls, follow: FollowUp, formula: Formula, layers: Mapping[str, Factor], parser: Parser
    ) -> tuple["Stack", FollowUp]:
        """Return the stack, and its rows as follow-up with one kind of event."""
        episodes = follow.stacked(follow.episodes)
        source, cause, sample = episodes.row, episodes.codes["cause"], follow.sample
        frame = stacked_frame(follow.causes or [], follow.states)
        names = [name for name in formula.variables if name in sample.data and name not in frame]
        # Knots and centres are learned first from the people, whom stacking would count unevenly.
        plain = {k: e for k, e in formula.expressions.items() if k not in formula.smoothed}
        Covariates({k: e for k, e in plain.items() if set(e.variables) <= set(names)}, sample)
        data = sample.data[names].iloc[sample.positions[source]]
        stacked = copy.copy(follow)
        stacked.sample = Sample(data.assign(**{name: frame[name].array[cause] for name in frame}))
        stacked.episodes = Episodes(
            np.arange(len(source)), episodes.entry, episodes.exit, episodes.status
        )
        stacked.causes = stacked.states = None
        stacked.weights = None if follow.weights is None else follow.weights[source]
        stacked.repeats = None if follow.repeats is None else follow.repeats[source]
        if (counts := sample.weight_column) is not None:
            stacked.sample.data[counts], stacked.sample.weight_column = stacked.repeats, counts

        strata = [factor for factor in layers.values() if set(frame).isdisjoint(factor.variables)]
        for factor in (factor for factor in layers.values() if factor not in strata):
            for name in (name for name in factor.variables if name not in frame):
                strata.append(Factor(parser.expression(f"strata(`{name}`)")))
                strata[-1].teach(sample.frame([name]), sample.weights)
        return cls(follow, source, cause, frame, strata), stacked

    @property
    def key(self) -> str:
        """``"cause"`` or ``"transition"``."""
        return str(self.frame.columns[0])

    def alone(self, formula: Formula) -> list[str]:
        """Return the factors that read nothing but the stacked columns."""
        factors = formula.expressions.items()
        return [k for k, e in factors if set() < set(e.variables) <= set(self.frame)]

    def sharing(self, formula: Formula, terms: Terms) -> list[str]:
        """Say which effects all causes share. Warn unless the formula shows that this is meant."""
        reads = {k: set(e.variables) for k, e in formula.expressions.items()}
        varying = {k for k, names in reads.items() if names & set(self.frame)}
        crossed = {n for t in terms if varying & set(t) for label in t for n in reads[label]}
        shared = [term_name(t) for t in terms if not any(reads[label] <= crossed for label in t)]
        if not shared or len(self.frame) == 1:
            return []
        note = (
            f"Every {self.key} has its own baseline, but all share the effect of {joined(shared)}. "
            f"R's multi-state coxph gives each its own: for that, write {shared[0]}:C({self.key})."
        )
        if not varying:
            note += f" To keep this model without the warning, add + strata({self.key})."
            warn(note, InferenceWarning)
        return [note]
