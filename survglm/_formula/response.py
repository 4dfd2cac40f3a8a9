"""The ``Surv(...)`` response: its arguments, and which codes and labels mark an event."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, as_list, listed
from survglm._formula.categorical import labelled
from survglm._formula.expression import Expression
from survglm._formula.frames import as_series, is_numeric, normalised, sorted_codes
from survglm._storage import stored
from survglm.errors import ArgumentError, DataError, FormulaError

_USAGE = "Write Surv(time, event), or Surv(entry, exit, event) for late entry."
_FORMS = {
    "interval2": (("time", "time2"), 'Surv(left, right, type="interval2")'),
    "interval": (("time", "time2", "event"), 'Surv(time, time2, event, type="interval")'),
    "left": (("time", "event"), 'Surv(time, event, type="left")'),
}
"""The arguments of each type of censoring other than on the right, and how it is written."""
_CENSORED = {"0", "censored", "censor", "cens", "censoring", "alive", "no event", "none"}


@stored("surv")
@dataclass(frozen=True)
class Surv:
    """The expressions for entry, exit and event. Without an entry, follow-up starts at 0.

    ``form`` is any type but the usual. An interval runs from ``lower`` to ``exit``. With
    ``"interval2"`` the right end also says who had the event, and so is ``event`` too.
    """

    entry: Expression | None
    exit: Expression
    event: Expression
    lower: Expression | None = None
    form: str = ""

    @property
    def type(self) -> str:
        """The kind of censoring, as R names it."""
        return self.form or "right"

    @classmethod
    def from_arguments(
        cls, unnamed: Sequence[Expression], named: Mapping[str, Expression], type: str = "right"
    ) -> "Surv":
        """Match arguments by position, by our names or by R's (``time``, ``time2``)."""
        if type in _FORMS:
            return cls._with_intervals(unnamed, named, type)
        if type not in ("right", "counting"):
            raise FormulaError(
                f"Surv(type={type!r}) is not available. For follow-up that is censored on the "
                f"right, leave type out. The other types are {listed(_FORMS)}. For competing "
                "events, leave type out and pass causes=[1, 2]; for several states, state= and id=."
            )
        count = len(unnamed) + len(named)
        if count not in (2, 3):
            raise FormulaError(f"Surv takes 2 or 3 arguments, not {count}. {_USAGE}")
        slots = ["entry", "exit", "event"][3 - count :]
        synonyms = {"time": slots[0], "time2": "exit"}
        given = {synonyms.get(name, name): value for name, value in named.items()}
        if len(given) < len(named) or not set(given) <= set(slots):
            raise FormulaError(f"Surv cannot take the arguments {listed(named)}. {_USAGE}")
        given.update(zip([slot for slot in slots if slot not in given], unnamed, strict=True))
        return cls(given.get("entry"), given["exit"], given["event"])

    @classmethod
    def _with_intervals(
        cls, unnamed: Sequence[Expression], named: Mapping[str, Expression], type: str
    ) -> "Surv":
        slots, usage = _FORMS[type]
        synonyms = {"left": "time", "right": "time2"}
        given = {synonyms.get(name, name): value for name, value in named.items()}
        free = [slot for slot in slots if slot not in given]
        if len(given) < len(named) or set(given) - {"entry", *slots} or len(free) != len(unnamed):
            other = ' For two ends and no event code, use type="interval2".' * (type == "interval")
            raise FormulaError(f"Write {usage}, and add entry=... for late entry.{other}")
        given.update(zip(free, unnamed, strict=True))
        exit, lower = given.get("time2", given["time"]), given["time"] if "time2" in given else None
        return cls(given.get("entry"), exit, given.get("event", exit), lower, type)

    @property
    def parts(self) -> list[Expression]:
        """The expressions that were given."""
        event = None if self.type == "interval2" else self.event
        return [part for part in (self.entry, self.lower, self.exit, event) if part is not None]

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the response reads."""
        return tuple(dict.fromkeys(name for part in self.parts for name in part.variables))

    @property
    def label(self) -> str:
        """The response as text."""
        labels = [part.label for part in self.parts]
        if self.type != "right":
            labels.append(f'type="{self.type}"')
            if self.entry is not None:
                labels.append(f"entry={labels.pop(0)}")
        return f"Surv({', '.join(labels)})"


def is_status(name: str, response: object) -> bool:
    """Say whether ``cause`` in the data is the status, from which a table's ``cause`` is made."""
    return name == "cause" and isinstance(response, Surv) and response.event.label == name


def one_per_row(
    expression: Expression, frame: pd.DataFrame, weights: Floats | None = None
) -> pd.Series:
    """Evaluate to one normalised value for each row. A constant is repeated."""
    values = expression.evaluate(frame, weights)
    try:
        values = labelled(values)
    except ValueError as error:
        raise FormulaError(f"Cannot evaluate {expression.label!r}: {error}.") from error
    if pd.api.types.is_scalar(values):
        values = pd.Series(values, index=frame.index)
    if np.shape(values) != (len(frame),):
        raise FormulaError(f"{expression.label!r} must give one value for each row.")
    return normalised(as_series(values))


def read_events(values: pd.Series, label: str, twos: bool = False) -> tuple[Mask, str]:
    """Return who had the event, and the rule in words if it is not plain 0/1.

    ``twos`` says that other rows of the same data hold the value 2.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        if (meaning := event_by_label(values)) is not None and values.notna().all():
            events = [level for level, is_event in meaning.items() if is_event]
            rule = " | ".join(f"{label} == {level!r}" for level in events)
            return values.isin(events).to_numpy(), rule
        values = normalised(values.astype(object))
    if is_numeric(values):
        array = values.to_numpy()
        ones = array == 1
        if not twos and (ones | (array == 0)).all():
            return ones, ""
        if (ones | (array == 2)).all():
            return ~ones, f"{label} == 2"
    found = sorted_codes(values)[1]
    found += [2] * (twos and 2 not in found)
    example = f"{label} == {listed(found[-1:])}"
    several = (
        " For competing causes, list their codes with causes=; for a multi-state model, name the "
        "column of present states with state=."
    )
    raise DataError(
        f"The event {label!r} has the values {listed(found)}, so it is unclear which mark an "
        "event. Use False/True, 0/1, R's 1/2 (2 is the event), or say it in the formula, "
        f"as in Surv(..., {example}).{several * (len(found) > 2 or not is_numeric(values))}"
    )


def read_causes(causes: object) -> dict[Hashable, Hashable]:
    """Check the ``causes`` argument, and map each status code to its cause's name."""
    codes = as_list(causes)
    names = list(causes.values()) if isinstance(causes, Mapping) else codes
    if not codes or len(set(codes)) < len(codes) or len(set(names)) < len(names) or 0 in codes:
        raise ArgumentError(
            "causes must list the distinct status codes of the events, such as [1, 2], "
            f"without 0, which means censored. It is {causes!r}."
        )
    return dict(zip(codes, names, strict=True))


def means_censored(status: object) -> bool:
    """Recognise 0, and the usual words for no event."""
    return status.strip().casefold() in _CENSORED if isinstance(status, str) else status == 0


def read_status(values: pd.Series, label: str, causes: Sequence[Hashable]) -> Ints:
    """Return 0 for the censored, and else the cause's position in ``causes``, from 1."""
    codes, found = sorted_codes(values)
    number = {cause: i + 1 for i, cause in enumerate(causes)}
    number = {value: 0 for value in found if means_censored(value)} | number
    if values.dtype == bool or (codes < 0).any() or any(value not in number for value in found):
        raise DataError(
            f"The status {label!r} has the values {listed(pd.unique(values))}, but "
            f"causes={list(causes)!r} allows only those and 0 for censored. "
            "List every cause, or recode the others as 0."
        )
    return np.array([number[value] for value in found], dtype=np.int16)[codes]


_EVENT = {"1", "yes", "true", "event", "dead", "died", "death", "deceased", "failed", "failure"}
_NO_EVENT = {"0", "no", "false", "no event", "alive", "living", "survived", "censored"}
_NO_EVENT |= {"censor", "cens"}


def event_by_label(values: pd.Series) -> dict[str, bool] | None:
    """Say of each label whether it marks an event, or return None if that is unclear.

    The codes 0 and 1 decide, unless the words contradict them. With other codes only the
    words do, because 1 = yes, 2 = no is as common as the reverse. ``read`` leaves the codes
    in the name of the categories.
    """
    levels = values.cat.categories
    if not all(isinstance(level, str) for level in levels):
        return None
    keys = {level: level.casefold() for level in levels}
    words = {level: key in _EVENT for level, key in keys.items() if key in _EVENT | _NO_EVENT}
    name = str(levels.name)
    in_order = {"codes 0, 1": [False, True], "codes 0": [False]}.get(name, [])  # as 0.1.0 wrote
    coded = dict(zip(levels, in_order, strict=True)) if len(in_order) == len(levels) else {}
    if name.startswith("codes 0 = "):
        coded = {v: bool(code) for v in levels for code in (0, 1) if f" {code} = {v!r}" in name}
    if len(coded) == len(levels):
        return coded if words.items() <= coded.items() else None
    return words if len(words) == len(levels) else None


def refuse_contrary_label(data: pd.DataFrame, name: str) -> None:
    """Refuse to take the higher of two codes for the event against a label on just one of them.

    Such a column stays numeric, and ``read`` leaves its labels in the frame's ``attrs``.
    """
    named = data.attrs.get("value_labels", {}).get(name)
    if not named or data[name].dtype.kind not in "iuf":
        return
    low, high = ("1", "2") if (data[name] == 2).any() else ("0", "1")
    below, above = (named.get(code, "").strip().casefold() for code in (low, high))
    unclear = low == "1" and below and below not in _NO_EVENT
    if unclear or below in _EVENT or above in _NO_EVENT:
        code = low if below else high
        raise DataError(
            f"The event {name!r} has the label {code} = {named[code]!r}, but {high} would be "
            f"counted as the event. Say which code is, as in Surv(..., {name} == {low})."
        )
