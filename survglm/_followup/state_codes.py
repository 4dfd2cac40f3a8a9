"""Read which state each row is in and which it enters, and put the states in order."""

import re
from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from survglm._base import Ints, listed, warn
from survglm._followup.states import state_text
from survglm._formula import means_censored, sorted_codes
from survglm.errors import DataError, DataWarning

_MOST_STATES = 100
_ALSO_STATES = {"0", "alive", "none", "no event"}
_LOST = re.compile(r"cens|lost|ltfu|^-\d+$", re.I)


class StateCodes(NamedTuple):
    """Each row's ``present`` state and the one ``entered`` (-1 for none), as places in ``names``.

    ``to_zero`` has the rows that say 0 from another state, although 0 is a state as well.
    """

    names: list[Hashable]
    present: Ints
    entered: Ints
    to_zero: Ints
    censoring: list[Hashable]
    """The values that were taken to mean no transition."""


def read_state_codes(present: pd.Series, to: pd.Series, state: str, label: str) -> StateCodes:
    """Match the two columns, which must be complete."""
    if to.dtype == bool:
        raise DataError(
            f"With state=, the last argument of Surv holds the state entered, but {label!r} is "
            'True/False. Give the state, and 0 or "censored" where none is entered.'
        )
    (here, held), (there, given) = sorted_codes(present), sorted_codes(to)
    found = {state_text(value): _shown(value) for value in held}
    if wrong := [t for t in found if means_censored(t) and t.casefold() not in _ALSO_STATES]:
        raise DataError(
            f"The state column {state!r} holds {listed(wrong)}, which is not a state. It gives the "
            "state during each row; the state entered at its end goes in Surv(start, stop, to)."
        )
    texts = [state_text(value) for value in given]
    among_given = pd.Index(list(dict.fromkeys(texts)))
    as_given = among_given.get_indexer([state_text(value) for value in held])[here]
    stays = bool((as_given == among_given.get_indexer(texts)[there]).any())
    none = _censoring(texts, found, stays, to, label)
    for text, value in zip(texts, given, strict=True):
        if text not in none:
            found.setdefault(text, _shown(value))
    if len(found) > _MOST_STATES:
        raise DataError(
            f"{state!r} and {label!r} hold {len(found):,} different values, too many to be states. "
            "Write Surv(start, stop, to), and name the column of present states with state=."
        )
    place = {text: i for i, text in enumerate(found)}
    now = np.array([place[state_text(value)] for value in held], np.intp)[here]
    entered = np.array([-1 if text in none else place[text] for text in texts], np.intp)[there]
    zeros = np.array([text == "0" and text in place for text in texts])[there]
    to_zero = np.flatnonzero(zeros & (now != place.get("0")))
    censoring = [value for value, text in zip(given, texts, strict=True) if text in none]
    return StateCodes(list(found.values()), now, entered, to_zero, censoring)


def _censoring(
    texts: list[str], states: Collection[str], stays: bool, to: pd.Series, label: str
) -> list[str]:
    """Return the values that mean no transition. ``stays`` says that the present state does."""
    words = [t for t in texts if means_censored(t.strip("()")) and (t == "0" or t not in states)]
    plain = [t for t in words if t == "0" or t.casefold() not in _ALSO_STATES]
    categorical = isinstance(to.dtype, pd.CategoricalDtype)
    first = state_text(to.cat.categories[0]) if categorical else None
    if plain or stays:
        return plain
    if words and words != [first]:
        warn(
            f"In {label!r}, {listed(words)} is read as no transition. If it is a state, give it "
            'another name; if not, write "censored" to leave no doubt.',
            DataWarning,
        )
    doubtful = [t for t in texts if t not in states and (t == first or _LOST.search(t))]
    if doubtful and not words:
        habit = " R would take it for censoring, as the first level." * (first in doubtful)
        warn(
            f"No row is censored, and {listed(doubtful)} is read as a state.{habit} If it means "
            'no transition, call it "censored".',
            DataWarning,
        )
    return words


def _shown(value: Hashable) -> Hashable:
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def state_order(codes: StateCodes, first: Ints, present: pd.Series, to: pd.Series) -> list[int]:
    """Follow a categorical's order, and else that of progress. ``first`` marks people's starts."""
    place = {state_text(name): i for i, name in enumerate(codes.names)}

    def stated(column: pd.Series) -> list[int]:
        levels = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else []
        return [place[text] for text in map(state_text, levels) if text in place]

    moved, start = codes.entered >= 0, int(np.bincount(codes.present[first]).argmax())
    progress = order_of_progress(codes.names, codes.present[moved], codes.entered[moved], start)
    before, after = stated(present), stated(to)
    if len(before) < len(place) == len(after):
        return after
    unstated = [i for i in progress if i not in after and after]
    return list(dict.fromkeys([*before, *unstated, *after, *progress]))


def order_of_progress(names: list[Hashable], sources: Ints, targets: Ints, start: int) -> list[int]:
    """Put a state before those from which there is no way back to it, and final states last.

    Among states that lead to one another, ``start`` comes first, then its neighbours.
    """
    size = len(names)
    steps = np.zeros((size, size))
    steps[sources, targets] = 1
    np.fill_diagonal(steps, 0)
    distance = shortest_path(steps, unweighted=True)
    reaches = np.isfinite(distance)
    earlier = (reaches & ~reaches.T).sum(axis=0)

    def rank(i: int) -> tuple[bool, int, float, float, str]:
        name = state_text(names[i])
        number = int(name) if name.isdecimal() else np.inf
        if not steps[i].any():
            return True, 0, 0.0, number, name
        return False, earlier[i], distance[start, i], number, name

    return sorted(range(size), key=rank)
