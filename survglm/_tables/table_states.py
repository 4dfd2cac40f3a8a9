"""Keep the states with a table of transitions, and find them again in one that was saved."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from survglm._base import Ints, Mask, listed, warn
from survglm._followup import (
    FollowUp,
    States,
    axis_columns,
    order_of_progress,
    require_complete,
    stacked_frame,
)
from survglm._formula import sorted_codes
from survglm._tables.table_scales import scale_names
from survglm.errors import DataWarning


def keep_states(
    table: pd.DataFrame, follow: FollowUp, made_from: Mapping[str, tuple[str, ...]]
) -> pd.DataFrame:
    """Attach any states. ``made_from`` has the people's columns behind each of the table's."""
    if follow.states is None:
        return table
    follow.note_history(name for names in made_from.values() for name in names)
    states = follow.states
    history = [column for column, names in made_from.items() if states.not_markov(names)]
    table.attrs["states"] = asdict(replace(states, history=history))
    if len(idle := np.setdiff1d(follow.present, states.sources)):
        warn(
            f"No one is seen to leave {listed([states.names[i] for i in idle])}, so the time spent "
            "there belongs to no transition and is not in the table.",
            DataWarning,
        )
    return table


def find_states(data: pd.DataFrame) -> States | None:
    """Recognise labels such as ``well -> ill``, and give the table its columns of transitions."""
    if list(data.columns).count("transition") != 1 or data["transition"].dtype.kind != "O":
        return None
    codes, labels = sorted_codes(data["transition"])
    stored = data.attrs.get("states")
    states = States(**stored) if isinstance(stored, dict) else None
    if not labels or not all(" -> " in str(label) for label in labels):
        return None
    advice = "Fill them in, or remove those rows."
    require_complete(data["transition"], "The table's column 'transition'", advice)
    if states is not None and set(labels) <= set(states.labels):
        pairs = zip(states.transitions, states.labels, strict=True)
        states = replace(states, transitions=[(a, b) for (a, b), label in pairs if label in labels])
    elif (states := _from_labels(data, codes, labels)) is None:
        return None
    made = pd.Index(states.labels).get_indexer(labels)[codes]
    for name, column in stacked_frame(states.labels, states).items():
        data[name] = column.array[made]
    later = _later_only(data, states.sources[made] == states.initial)
    return replace(states, history=list(dict.fromkeys([*states.history, *later])))


def _from_labels(data: pd.DataFrame, codes: Ints, labels: list[Hashable]) -> States | None:
    ends = [str(label).split(" -> ") for label in labels]
    if any(len(pair) != 2 or pair[0] == pair[1] for pair in ends):
        return None
    names: list[Hashable] = list(dict.fromkeys(name for pair in ends for name in pair))
    source, target = np.array([[names.index(name) for name in pair] for pair in ends]).T
    # People are taken to start in the state that has the most time in the earliest interval.
    numbers = data.reindex(columns=["interval_start", "exposure"]).apply(
        pd.to_numeric, errors="coerce"
    )
    later = numbers["interval_start"] > numbers["interval_start"].min()
    time = np.bincount(source[codes], numbers["exposure"].fillna(1).mask(later, 0))
    start = int((time / np.maximum(np.bincount(source), 1)).argmax())
    order = order_of_progress(names, source, target, start)
    pairs = sorted((order.index(a), order.index(b)) for a, b in zip(source, target, strict=True))
    return States([names[i] for i in order], pairs, clocks=_possible_clocks(data))


def _possible_clocks(data: pd.DataFrame) -> list[str]:
    """Time in a state cannot exceed time itself. Any scale that never does may be such a time."""

    def exceeds(name: str) -> bool:
        if not {f"{name}_start", "interval_stop"} <= set(data.columns):
            return False
        limits = data[[f"{name}_start", "interval_stop"]].apply(pd.to_numeric, errors="coerce")
        return bool((limits[f"{name}_start"] >= limits["interval_stop"]).any())

    return [name for name in scale_names(data) if name != "interval" and not exceeds(name)]


def _later_only(data: pd.DataFrame, at_first: Mask) -> list[str]:
    """Find the covariates that have one value in the first state, and others only later."""
    own = {"transition", "from_state", "to_state"}
    own.update(column for name in scale_names(data) for column in axis_columns(name))
    return [
        str(name)
        for name, column in data.items()
        if name not in own and _constant(column[at_first]) and not _constant(column)
    ]


def _constant(column: pd.Series) -> bool:
    some = column.iloc[:1000].astype(str)  # which settles most columns, whatever they hold
    return some.nunique(dropna=False) == 1 and column.astype(str).nunique(dropna=False) == 1
