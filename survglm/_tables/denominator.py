"""Decide whether an offset stands for the person-time, as it does in R and GLIM, or adds to it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survglm._base import Floats, amount, bad_rows, warn
from survglm._followup import FollowUp
from survglm._formula import Factor, Formula, get_column, is_numeric, normalised, summed_offsets
from survglm.errors import ArgumentError, DataError, FormulaError, InferenceWarning

_EXACT, _ROUNDED = 1e-9, 0.011  # logarithms may have been stored with two decimals


@dataclass(frozen=True, eq=False)
class Denominator:
    """What a table's events are divided by.

    Attributes
    ----------
    column : the column that holds it, or the name for ``values`` where no column does.
    offsets : the offsets that stand for it, and so leave the model.
    is_time : False for expected events, and for a product that may be such.
    shift : the offsets less its logarithm: -log(1000) if rates are per 1,000.
    doubtful : whether the formula's offsets could have been meant to stand for it.
    """

    column: str
    offsets: tuple[str, ...] = ()
    is_time: bool = True
    shift: float = 0.0
    values: Floats | None = None
    doubtful: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.column, str):
            raise ArgumentError(
                "exposure= names a column with a string, as in exposure='py', "
                f"not {type(self.column).__name__}. Make the values a column first."
            )

    def added_to(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return the data with its column."""
        return data if self.values is None else data.assign(**{self.column: self.values})

    def __str__(self) -> str:
        kind = "expected events" if _names_expected(self.column) else "time at risk"
        if self.values is not None:
            text = f"{kind}, from {self.column}" if self.is_time else f"exp of {self.column}"
        else:
            text = f"{kind}, in the column {self.column}"
        if self.shift:
            text += f"; coefficients are log rates per {amount(np.exp(-self.shift))}"
        return text if self.is_time else f"{text}; coefficients are log ratios to it"


class _Offsets:
    """The sum of some offsets, on the rows where their columns are complete."""

    def __init__(self, parsed: Formula, labels: Sequence[str], data: pd.DataFrame) -> None:
        self.labels, self.name = tuple(labels), " + ".join(labels)
        # Copies, so that whatever learns from these rows can learn again in the model.
        self._factors = [Factor(copy.deepcopy(parsed.expressions[label])) for label in labels]
        self.variables = list(dict.fromkeys(v for f in self._factors for v in f.variables))
        columns = {name: get_column(data, name) for name in self.variables}
        self._index = data.index
        self.known = data[self.variables].notna().all(axis=1).to_numpy()
        self._frame = pd.DataFrame(
            {k: normalised(column[self.known]).array for k, column in columns.items()},
            index=pd.RangeIndex(self.known.sum()),
        )
        self.logs = self._on(self._frame)

    def _on(self, frame: pd.DataFrame) -> Floats:
        logs = np.where(self.known, 0.0, np.nan)
        for factor in self._factors if len(frame) else ():
            result = factor.result(frame)
            if not isinstance(result, np.ndarray) or result.shape[1] != 1:
                raise DataError(f"An offset must be one column of numbers: {factor.label!r}.")
            with np.errstate(invalid="ignore"):
                logs[self.known] += result[:, 0]
        return logs

    def has_power(self, power: int, names: Sequence[str]) -> bool:
        """Say whether doubling some columns multiplies exp(offset) by about 2 ** power."""
        usable = np.isfinite(self.logs)
        if not usable.any() or not all(
            n in self._frame and is_numeric(self._frame[n]) for n in names
        ):
            return False
        try:
            doubled = self._on(self._frame.assign(**{n: self._frame[n] * 2.0 for n in names}))
        except FormulaError:
            return False
        return bool(abs(np.median(doubled[usable] - self.logs[usable]) / np.log(2) - power) < 0.05)

    def gaps(self, amounts: Floats) -> tuple[Floats, Floats]:
        """Return the offset less log(amounts), and log(amounts), where the amounts are positive."""
        rows = self.known & (amounts > 0) & np.isfinite(amounts)
        return self.logs[rows] - np.log(amounts[rows]), np.log(amounts[rows])

    def require_logs(self) -> None:
        """Refuse values so large that log() must have been forgotten."""
        finite = self.logs[np.isfinite(self.logs)]
        summed_offsets({self.name: finite[:, None]}, len(finite))

    def computed(self, is_time: bool, shift: float = 0.0) -> Denominator:
        """Return exp(offset) as the denominator."""
        bad = self.known & ~(self.logs < np.inf)
        if bad.any():
            raise DataError(
                f"{self.name!r} has no value for {bad_rows(bad, self._index)}. Person-time must "
                "be finite and not negative."
            )
        self.require_logs()
        return Denominator(self.name, self.labels, is_time, shift, np.exp(self.logs - shift))

    def as_multiple(self, data: pd.DataFrame, name: str, scaled: bool = True) -> Denominator | None:
        """Return the denominator, if this is the log of a multiple of a column.

        Another column counts only if it is equal, or, where it may be ``scaled``, varies in step.
        """
        amounts = _numbers(data, name)
        gaps, logs = self.gaps(amounts)
        if not len(gaps) or not np.isfinite(gaps).all():
            return None
        shift, spread = float(gaps[np.argmax(logs)]), np.ptp(gaps)
        near = spread <= max(_EXACT, min(_ROUNDED, np.ptp(logs) / 20))
        evident = (scaled and np.ptp(logs) > _EXACT) or abs(shift) < _EXACT
        if not (near and evident) and not (self.variables == [name] and self.has_power(1, [name])):
            return None
        exact = spread < _EXACT and not (self.logs[amounts == 0] > -np.inf).any()
        tens = np.log(10) * round(shift / np.log(10))
        shift = float(tens) if abs(shift - tens) < (_EXACT if exact else _ROUNDED) else shift
        if _names_expected(name):
            return (
                Denominator(name, self.labels, False)
                if exact and not shift
                else self.computed(False)
            )
        return Denominator(name, self.labels, True, shift) if exact else self.computed(True, shift)


def _names_expected(name: str) -> bool:
    return "expected" in name.lower()


def _numbers(data: pd.DataFrame, name: str) -> Floats:
    """Return a column, with NaN for whatever is absent or no number."""
    if name not in data.columns or not is_numeric(normalised(get_column(data, name).dropna())):
        return np.full(len(data), np.nan)
    return pd.to_numeric(data[name]).to_numpy(np.float64, na_value=np.nan)


def find_denominator(parsed: Formula, data: pd.DataFrame, exposure: str) -> Denominator:
    """Read a table's offsets.

    One takes the place of the exposure if it is the log of a multiple of the exposure or of the
    expected events, or if the table has no exposure. Any other is added to the log exposure.
    """
    stated = Denominator(exposure)
    # Collapsing with exposure="expected" leaves the expected events in both columns.
    copied = (_numbers(data, exposure) == _numbers(data, "expected")).all()
    stated = replace(stated, is_time=not (_names_expected(exposure) or copied))
    if not parsed.offsets:
        return stated
    whole = _Offsets(parsed, parsed.offsets, data)
    if whole.has_power(-1, [exposure]):  # as log(expected/exposure), which allows for it already
        return stated
    singles = [_Offsets(parsed, [k], data) for k in parsed.offsets if len(parsed.offsets) > 1]
    for offsets in (*singles, whole):
        named = [name for name in offsets.variables if _names_expected(name)]
        for name in dict.fromkeys([*named, exposure, "expected"]):
            if found := offsets.as_multiple(data, name, name == exposure):
                return found
    if whole.has_power(1, [exposure]):  # as log(exposure * rate)
        return whole.computed(is_time=False)
    # To an epidemiologist, a column called "exposure" may well be the risk factor.
    terms = [e for label, e in parsed.expressions.items() if label not in parsed.offsets]
    covariate = any(e.wraps_column and e.variables == (exposure,) for e in terms)
    if exposure != "exposure" or not (covariate or np.isnan(_numbers(data, exposure)).all()):
        whole.require_logs()
        return replace(stated, doubtful=True)
    if len(whole.variables) == 1:
        name = whole.variables[0]
        found = whole.as_multiple(data, name) if whole.has_power(1, [name]) else None
        return found or whole.computed(not _names_expected(name))
    dates = any(np.isnan(_numbers(data, name)).all() for name in whole.variables)
    return whole.computed(not singles and (dates or whole.has_power(1, whole.variables)))


def both_readings(parsed: Formula, exposure: str) -> str:
    """Say how an offset beside an exposure column was read, and how to write either meaning."""
    offsets = " + ".join(parsed.offsets)
    column = exposure if exposure.isidentifier() else f"`{exposure}`"
    return (
        f"{offsets} is added to the log of the column {exposure!r}, as a known multiplier of the "
        f"rate. If you mean that, write offset(log({column})) + {offsets}. If it is the whole "
        "denominator, as in R's glm, name its column with exposure= in place of the offset, or "
        f"drop the column {exposure!r} from the table."
    )


def without_offsets(parsed: Formula, labels: Sequence[str]) -> Formula:
    """Return the formula less some offsets. Its text stays as it was written."""
    return replace(
        parsed,
        offsets=tuple(label for label in parsed.offsets if label not in labels),
        expressions={k: e for k, e in parsed.expressions.items() if k not in labels},
    )


def without_follow_up(parsed: Formula, follow: FollowUp) -> tuple[Formula, list[str]]:
    """Take out an offset that repeats each person's time at risk, and return a note of that."""
    episodes, sample = follow.episodes, follow.sample
    for label in parsed.offsets:
        variables = parsed.expressions[label].variables
        if not set(variables) <= set(sample.data.columns):
            continue
        offsets = _Offsets(parsed, [label], sample.frame(variables))
        gaps, logs = offsets.gaps(np.asarray(episodes.exit - episodes.entry, np.float64))
        if (
            len(gaps)
            and np.isfinite(gaps).all()
            and np.ptp(gaps) < min(_ROUNDED, np.ptp(logs) / 20)
        ):
            note = (
                f"{label} is left out: Surv(...) already gives each person's time at risk, which "
                "would count twice. Rates are per unit of that time. Remove the offset."
            )
            warn(note, InferenceWarning)
            return without_offsets(parsed, [label]), [note]
    return parsed, []
