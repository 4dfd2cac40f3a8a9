"""Fixed distributions of the age at onset: the classical ones, and checks on a user's own."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from survglm._base import SHOWN, Floats, Mask, bad_rows, counted, joined, one_of, plain, strict
from survglm._followup import require_numbers
from survglm._formula import normalised
from survglm.errors import ArgumentError, DataError

_NEEDS = {
    "weinberg": {"start": "35", "stop": "90"},
    "larsson-sjogren": {"mean": "70"},
    "schulz": {"start": "35", "stop": "90"},
    "empirical": {"onsets": 'probands["onset"]'},
}
OnsetFunction = Callable[..., ArrayLike]
"""From one age, or an array of them, to the share of the susceptible affected by then."""
_NOISE = 1e-12
_ADVICE = (
    "It must give the share of the susceptible who are affected by an age: a distribution "
    "function, not a density, a survival function or a percentage."
)


@dataclass(frozen=True, repr=False)
class OnsetCurve:
    """A function from ages to the share of the susceptible who are affected by then."""

    kind: str
    ages: tuple[float, ...]

    def __call__(self, age: ArrayLike) -> Floats:
        """Evaluate at one age or at many."""
        age = np.asarray(age, dtype=np.float64)
        start, stop = self.ages[0], self.ages[-1]
        if self.kind == "weinberg":
            share = 0.5 * (age >= start) + 0.5 * (age > stop)
        elif self.kind == "schulz":
            share = np.clip((age - start) / (stop - start), 0, 1)
        else:  # A single step is the empirical distribution of one age.
            share = np.searchsorted(self.ages, age, side="right") / len(self.ages)
        return np.where(np.isnan(age), np.nan, share)[()]

    def __repr__(self) -> str:
        if self.kind == "empirical":
            return f"onset_curve('empirical', onsets=<{counted(len(self.ages), 'age')}>)"
        pairs = zip(_NEEDS[self.kind], self.ages, strict=True)
        return f"onset_curve({self.kind!r}, {', '.join(f'{k}={plain(v)}' for k, v in pairs)})"


@strict
def onset_curve(
    kind: str,
    start: float | None = None,
    stop: float | None = None,
    *,
    mean: float | None = None,
    onsets: ArrayLike | None = None,
) -> OnsetCurve:
    """Make a fixed age-at-onset curve for `survglm.morbid_risk`.

    Parameters
    ----------
    kind : {"weinberg", "larsson-sjogren", "schulz", "empirical"}
        Weinberg's is 0 before the risk period, 1/2 within it, both ends included, and 1 after it.
        Larsson and Sjögren's steps from 0 to 1 at the mean age at onset. Schulz's rises in a line
        over the risk period. The empirical curve is the share of ``onsets`` at or below an age.
    start, stop : float
        The risk period, for ``"weinberg"`` and ``"schulz"``.
    mean : float
        The mean age at onset, for ``"larsson-sjogren"``.
    onsets : array_like
        Ages at onset, usually the probands', for ``"empirical"``.

    Returns
    -------
    callable
        From an age, or an array of ages, to values between 0 and 1. It can be pickled.

    Examples
    --------
    >>> import survglm as sg
    >>> sg.onset_curve("weinberg", start=15, stop=45)([10, 15, 45, 46]).tolist()
    [0.0, 0.5, 0.5, 1.0]
    >>> sg.onset_curve("empirical", onsets=[18, 22, 22, 40])([20, 22]).tolist()
    [0.25, 0.75]
    """
    needs = _NEEDS[one_of("kind", kind, _NEEDS)]
    given = {"start": start, "stop": stop, "mean": mean, "onsets": onsets}
    if {name for name, value in given.items() if value is not None} != set(needs):
        example = ", ".join(f"{name}={value}" for name, value in needs.items())
        raise ArgumentError(
            f"The {kind!r} curve takes {' and '.join(f'{name}=' for name in needs)} and nothing "
            f"else, as in sg.onset_curve({kind!r}, {example})."
        )
    if kind == "empirical":
        return OnsetCurve(kind, _sorted_onsets(onsets))
    ages = tuple(_age(name, given[name]) for name in needs)
    if len(ages) == 2 and ages[0] >= ages[1]:
        raise ArgumentError(
            f"The risk period must start before it stops, not run from {start} to {stop}."
        )
    return OnsetCurve(kind, ages)


def _age(name: str, value: object) -> float:
    if (
        not isinstance(value, numbers.Real)
        or isinstance(value, bool)
        or not 0 <= float(value) < np.inf
    ):
        raise ArgumentError(f"{name} must be a finite age of at least 0, not {value!r}.")
    return float(value)


def _sorted_onsets(onsets: ArrayLike | None) -> tuple[float, ...]:
    if onsets is None or np.ndim(onsets) != 1 or not np.size(onsets):
        raise ArgumentError(
            'onsets must hold one or more ages, as in onsets=probands["onset"]: '
            "the values themselves, not a column's name."
        )
    column = pd.Series(onsets)
    labels = column.index
    if column.hasnans:
        raise DataError(
            f"onsets has missing values: {bad_rows(column.isna().to_numpy(), labels)}. "
            "Leave them out with .dropna()."
        )
    column = normalised(column)
    require_numbers(column, "onsets", labels)
    ages = column.to_numpy(np.float64)
    if (bad := ~np.isfinite(ages) | (ages < 0)).any():
        raise DataError(f"onsets must be finite and not negative: {bad_rows(bad, labels, ages)}.")
    return tuple(np.sort(ages).tolist())


def read_curve(onset_cdf: object) -> OnsetFunction:
    """Return the function itself, or the ``cdf`` of a distribution."""
    curve = onset_cdf if callable(onset_cdf) else getattr(onset_cdf, "cdf", None)
    if curve is None or not callable(curve):
        raise ArgumentError(
            "onset_cdf must be a function of age, such as sg.onset_curve('weinberg', start=35, "
            f"stop=90) or scipy.stats.norm(75, 10).cdf, not {type(onset_cdf).__name__}."
        )
    if curve is onset_cdf and hasattr(curve, "cdf"):
        raise ArgumentError(
            "onset_cdf is a family of distributions. Give its parameters, as in "
            "scipy.stats.norm(75, 10).cdf."
        )
    return curve


def onset_weights(curve: OnsetFunction, ages: Floats) -> Floats:
    """Return the curve at each age. It is called at the distinct ages only."""
    distinct, position = np.unique(ages, return_inverse=True)
    values = _evaluate(curve, distinct)

    def shown(bad: Mask) -> list[str]:
        return [f"{values[i]:.6g} at age {plain(distinct[i])}" for i in np.flatnonzero(bad)]

    outside = ~((values >= -_NOISE) & (values <= 1 + _NOISE))
    if outside.any():
        raise ArgumentError(
            f"onset_cdf must lie between 0 and 1, but gives {joined(shown(outside), SHOWN)}. "
            f"{_ADVICE}"
        )
    highest = np.maximum.accumulate(values)
    if (fallen := values < highest - _NOISE).any():
        first = int(fallen.argmax())
        before, after = shown(np.isin(np.arange(len(values)), [first - 1, first]))
        raise ArgumentError(f"onset_cdf decreases, from {before} to {after}. {_ADVICE}")
    return np.clip(highest, 0, 1)[position]


def _evaluate(curve: OnsetFunction, ages: Floats) -> Floats:
    # At least two ages, so that a function of one number cannot take the array for a number.
    several = np.append(ages, ages[-1])
    try:
        values = np.asarray(curve(several))
    except Exception:  # Functions of one number fail on arrays in many ways.
        return _one_by_one(curve, ages)
    if values.shape != several.shape or values.dtype.kind not in "biuf":
        return _one_by_one(curve, ages)
    # np.vectorize truncates every value when the first that it meets is the integer 0.
    if values.dtype.kind != "f" and isinstance(curve, np.vectorize):
        return _one_by_one(curve.pyfunc, ages)
    return values[:-1].astype(np.float64)


def _one_by_one(curve: OnsetFunction, ages: Floats) -> Floats:
    values = np.empty(len(ages))
    for i, age in enumerate(ages.tolist()):
        try:
            values[i] = float(np.asarray(curve(age)).item())
        except Exception as error:
            raise ArgumentError(
                f"onset_cdf gives no number at age {plain(age)} ({type(error).__name__}: {error}). "
                "It must take an age and return one value between 0 and 1, for every age in the "
                "data."
            ) from error
    return values
