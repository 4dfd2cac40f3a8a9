"""The penalties of a design's smooths, in coordinates where every one of them is diagonal.

There log|S|+ is a sum of logarithms, what is unpenalised is exactly so, and no digits are lost
however unequal the smoothing parameters are.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, listed
from survglm._fitting.objective import FitOptions
from survglm._formula import Smooth
from survglm.errors import ArgumentError, FormulaError

_ZERO = 1e-14
"""An eigenvalue below this share of the largest is rounding."""


class Block(NamedTuple):
    """A smooth's ``columns`` that are in the fit, whose coefficients are ``basis @ x``.

    Penalty j is ``sum(weights[:, j] * x**2)``. A random effect needs no ``basis``.
    """

    columns: Ints
    basis: Floats | None
    weights: Floats

    @classmethod
    def of(cls, smooth: Smooth, free: Ints) -> "Block":
        """Diagonalise a smooth's penalties, with its other coefficients held at 0."""
        columns = np.intersect1d(smooth.columns, free).astype(np.intp)
        if smooth.random:
            return cls(columns, None, np.ones((len(columns), 1)))
        if not (smooth.penalties and len(columns)):
            return cls(columns, None, np.zeros((len(columns), len(smooth.penalties))))
        own = columns - smooth.columns[0]
        penalties = [penalty[np.ix_(own, own)] for penalty in smooth.penalties]
        return cls(columns, *_diagonalised(penalties, smooth.label))


def _spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """Return values and vectors with vectors' matrix vectors = diag(values), and exact zeros."""
    values, vectors, used = np.zeros(len(matrix)), np.eye(len(matrix)), np.diag(matrix) > 0
    block, sizes = np.ix_(used, used), np.sqrt(np.diag(matrix)[used])
    # Uneven knots make the entries very unequal, and scaling keeps the small ones from rounding.
    values[used], axes = np.linalg.eigh(matrix[block] / np.outer(sizes, sizes))
    vectors[block] = axes / sizes[:, None]
    values, lengths = values * (values > _ZERO * values.max()), np.linalg.norm(vectors, axis=0)
    return values / lengths**2, vectors / lengths


def _diagonalised(penalties: list[Floats], label: str) -> tuple[Floats, Floats]:
    """Whiten by the sum of the penalties. Those of a tensor product then share their axes."""
    if len(penalties) == 1:
        values, vectors = _spectrum(penalties[0])
        return vectors, values[:, None]
    units = [penalty / (np.linalg.norm(penalty) or 1.0) for penalty in penalties]
    values, basis = _spectrum(np.sum(units, axis=0))
    penalised = values > 0
    white = basis[:, penalised] / np.sqrt(values[penalised])
    mixed = np.tensordot(np.sqrt(np.arange(len(units)) * np.pi), units, 1)
    basis[:, penalised] = white @ np.linalg.eigh(white.T @ mixed @ white)[1]
    weights = np.zeros((len(values), len(penalties)))
    for j, (penalty, unit) in enumerate(zip(penalties, units, strict=True)):
        turned = basis[:, penalised].T @ unit @ basis[:, penalised]
        if np.abs(turned - np.diag(np.diag(turned))).max(initial=0.0) > 1e-3:
            raise FormulaError(
                f"The penalties of {label} cannot be told apart accurately. Transform a variable "
                "that is very skewed, or use fewer variables in the smooth."
            )
        weights[penalised, j] = np.maximum(np.diag(turned), 0.0) * np.linalg.norm(penalty)
        unpenalised = np.count_nonzero(_spectrum(unit)[0] == 0)
        weights[np.argsort(weights[:, j])[:unpenalised], j] = 0.0
    sizes = np.linalg.norm(basis, axis=0)
    return basis / sizes, weights / sizes[:, None] ** 2


def penalty_gram(
    smooths: Sequence[Smooth], size: int, gram: Floats | None = None, held: FitOptions | None = None
) -> Floats:
    """Return what to add to cross-products so that only unpenalised directions can be null.

    It is the projection on each smooth's penalised directions, at the size of that smooth's
    columns in ``gram``. A smoothing parameter that the term, or the options ``held``, put at 0
    penalises nothing.
    """
    total, everything = np.zeros((size, size)), np.arange(size)
    for smooth, sp in zip(smooths, given_sp(smooths, held or FitOptions()), strict=True):
        columns, basis, weights = Block.of(smooth, everything)
        penalised = weights[:, sp != 0].any(axis=1)
        scale = 1.0 if gram is None else np.diag(gram)[columns].mean() or 1.0
        if basis is None:
            total[columns, columns] += scale * penalised
        else:
            axes = np.linalg.qr(np.linalg.inv(basis)[penalised].T)[0]
            axes[np.linalg.norm(axes, axis=1) < 1e-7] = 0.0  # rounding must not pass for a penalty
            total[np.ix_(columns, columns)] += scale * axes @ axes.T
    return total


def given_sp(smooths: Sequence[Smooth], options: FitOptions) -> list[Floats]:
    """Return each smooth's smoothing parameters, with NaN for those that are to be chosen."""
    counts = {s.label: 1 if s.random else len(s.penalties) for s in smooths}
    asked, found = _asked(options.sp, counts) | dict(options.carried_sp), []
    for smooth in smooths:
        unset = [None] * counts[smooth.label]
        own = np.array(smooth.sp if smooth.sp and unset else unset, dtype=float)
        other = np.array(asked.get(smooth.label, unset), dtype=float)
        if (np.abs(own - other) > 0).any():
            raise ArgumentError(
                f"{smooth.label} has one sp in the formula and another in fit(sp=). Give it once."
            )
        found.append(np.where(np.isnan(own), other, own))
    return found


def _asked(sp: object, counts: dict[str, int]) -> dict[str, Sequence[float | None]]:
    """Read ``fit(sp=)``: numbers in the order of the smooths, or a mapping from their labels."""
    if sp is None:
        return {}
    counts = {label: count for label, count in counts.items() if count}
    if not counts:
        raise ArgumentError("sp= sets smoothing parameters, but the formula has no penalised term.")
    takes = ", ".join(f"{count} for {label}" for label, count in counts.items())
    if isinstance(sp, pd.Series) and all(isinstance(label, str) for label in sp.index):
        names = {label: sp_names(label, count) for label, count in counts.items()}
        if set(sp.index) == {name for own in names.values() for name in own}:
            sp = {label: sp[own].to_numpy() for label, own in names.items()}
        else:
            sp = sp.to_dict()
    if not isinstance(sp, Mapping):
        values = _numbers(sp)
        if len(values) != sum(counts.values()):
            raise ArgumentError(
                f"sp= has {len(values)} values, but the model takes {takes}. Use None or -1 for "
                "those that the data should choose."
            )
        return {label: [values.pop(0) for _ in range(count)] for label, count in counts.items()}
    labels = {label.replace(" ", ""): label for label in counts}
    asked: dict[str, Sequence[float | None]] = {}
    for name, given in sp.items():
        if (label := labels.get(str(name).replace(" ", ""))) is None:
            raise ArgumentError(f"sp= names {name!r}, but the smooths are {listed(counts, 30)}.")
        asked[label] = _numbers(given)
        if len(asked[label]) != counts[label]:
            raise ArgumentError(f"sp= has {given!r} for {label}, but the model takes {takes}.")
    return asked


def sp_names(label: str, count: int) -> list[str]:
    """Name a smooth's smoothing parameters, numbering them if there are several."""
    return [label] if count == 1 else [f"{label}{j + 1}" for j in range(count)]


def _numbers(given: object) -> list[float | None]:
    values = np.array(given, dtype=object).ravel().tolist()
    for value in values:
        number = isinstance(value, Real) and not isinstance(value, bool)
        if value is not None and not (number and abs(value) < 1e100):
            raise ArgumentError(
                f"sp= takes finite numbers, with None or -1 for the data to choose, not {value!r}."
            )
    return [None if value is None or value < 0 else float(value) for value in values]
