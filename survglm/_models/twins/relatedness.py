"""What each kind of pair shares, and which genetic models those kinds can identify."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import TypeVar

import numpy as np
import pandas as pd

from survglm._base import Floats, listed, plain, spelt
from survglm.errors import ArgumentError, DataError

GENETICS = ("ACE", "ADE", "AE", "DE", "CE", "ACDE")
SOURCES = {"a2": "additive genes", "d2": "dominance", "c2": "the shared environment"}
"""The sources of variance, in the order in which a kind's coefficients are written."""
TWINS = {"MZ": [1.0, 1.0, 1.0], "DZ": [0.5, 0.25, 1.0]}

Label = TypeVar("Label", bound=Hashable)
Relatedness = Mapping[Label, float | Sequence[float]]
Coefficients = dict[str, list[float]]
"""How much of each source a kind of pair shares. A dominance that was not given may be NaN."""

_EXAMPLE = '{"MZ": 1, "DZ": 0.5, "half": 0.25}'
_SEXES = r"([ _-]?(f|m|ff|mm|fm|mf|ss|os))?"
SPELLINGS = {
    "MZ": f"(mz|monozygotic|identical){_SEXES}",
    "DZ": f"(dz|dizygotic|fraternal){_SEXES}",
}


class NotIdentified(ArgumentError):
    """These kinds of pair cannot give this genetic model, though they may give another."""


def read_genetics(genetics: object, relatedness: object) -> tuple[str | None, Coefficients | None]:
    """Check both arguments. There are coefficients only if ``relatedness`` is given."""
    model = None if genetics is None else spelt("genetics", genetics, GENETICS)
    if relatedness is None:
        return model, None
    if model is None:
        raise ArgumentError(
            'relatedness is for a genetic model, so add one, such as genetics="ACE". Without '
            "both, each kind of pair gets a correlation of its own."
        )
    if not isinstance(relatedness, Mapping | pd.Series) or not len(relatedness):
        raise ArgumentError(
            f"relatedness must be a dict from the labels of zygosity to what such pairs share, as "
            f"in {_EXAMPLE}, not {relatedness!r}."
        )
    found = {plain(kind): _coefficients(kind, value) for kind, value in relatedness.items()}
    if len(found) < len(relatedness):
        raise ArgumentError(f"relatedness names a kind twice: {list(relatedness.keys())!r}.")
    return model, found


def _coefficients(kind: object, value: object) -> list[float]:
    """A bare number is for relatives reared together, and 0.5 is for full siblings."""
    several = isinstance(value, Sequence | np.ndarray) and np.iterable(value)
    given = list(value) if several and isinstance(value, Iterable) else [value]
    shares = [float(v) for v in given if isinstance(v, Real) and 0 <= float(v) <= 1]
    if not len(shares) == len(given) == (3 if several else 1) or isinstance(value, bytes):
        raise ArgumentError(
            f"The relatedness of {kind!r} must be a number from 0 to 1, or three of them for "
            f"(additive, dominance, shared environment), not {value!r}."
        )
    if not several:
        dominance = 0.0 if shares[0] <= 0.25 else {1.0: 1.0, 0.5: 0.25}.get(shares[0], np.nan)
        return [shares[0], dominance, 1.0]
    if shares[1] > shares[0]:  # to share both alleles is to share each
        raise ArgumentError(
            f"The relatedness of {kind!r} is {value!r}, but no relatives share more dominance "
            "than additive variance. The order is (additive, dominance, shared environment)."
        )
    return shares


def kinds_of(labels: list[str], column: str | None, given: Coefficients | None) -> dict[str, str]:
    """Find each label's kind: that of its own name, or else the zygosity that it spells."""
    if column is None:
        raise ArgumentError('A genetic model needs the column of zygosities: zygosity="zyg".')
    kinds = list(given or TWINS)
    pools = {SPELLINGS[k.upper()]: k for k in kinds if k.upper() in SPELLINGS}
    found = {
        label: kind
        for label in labels
        for pattern, kind in pools.items()
        if re.fullmatch(pattern, label.strip().lower())
    } | {label: label for label in labels if label in kinds}
    unknown = [label for label in labels if label not in found]
    if unknown and given:
        raise DataError(
            f"relatedness has no value for {listed(unknown)} in {column!r}; it names "
            f"{listed(kinds)}. Give every kind of pair a value, or leave out those pairs."
        )
    if unknown:
        raise DataError(
            f"Cannot tell the zygosity of {listed(unknown)} in {column!r}. A genetic model needs "
            f"the labels 'MZ' and 'DZ', or what each kind shares: relatedness={_EXAMPLE}."
        )
    if not given and len(set(found.values())) < 2:
        raise DataError(
            f"A genetic model needs both MZ and DZ pairs, and {column!r} has only {listed(labels)}."
        )
    return {label: found[label] for label in labels}


def shares_of(genetics: str) -> list[str]:
    """Name the parameters of a genetic model."""
    return [f"{letter.lower()}2" for letter in genetics[:-1]]


def loadings_of(genetics: str, coefficients: Iterable[list[float]]) -> Floats:
    """Return kinds by the parameters of a genetic model."""
    columns = [list(SOURCES).index(name) for name in shares_of(genetics)]
    return np.array(list(coefficients)).reshape(-1, 3)[:, columns]


def require_identified(genetics: str, coefficients: Coefficients, seen: list[str]) -> None:
    """Refuse shares that the correlations of the kinds ``seen`` in whole pairs do not determine."""
    names = shares_of(genetics)
    vague = [kind for kind, each in coefficients.items() if np.isnan(each[1])]
    if vague and "d2" in names:
        raise NotIdentified(
            f"The {genetics} model needs the dominance of {listed(vague)}, which a bare number "
            "implies only at 1, at 0.5, and at 0.25 or less. In relatedness, give (additive, "
            "dominance, shared environment)."
        )
    loadings = loadings_of(genetics, (coefficients[kind] for kind in seen))
    if not seen or np.linalg.matrix_rank(loadings, tol=1e-8) == len(names):
        return
    distinct = len(np.unique(loadings, axis=0))
    if absent := [SOURCES[n] for n, each in zip(names, loadings.T, strict=True) if not each.any()]:
        reason = f"none of them has {' or '.join(absent)} in common"
    elif distinct < len(names):
        reason = f"its {len(names)} shares need {len(names)} kinds that differ in what they share"
    else:
        reason = f"other values of {listed(names)} would give every kind the same correlation"
    raise NotIdentified(
        f"The pairs of {listed(seen)} cannot identify genetics={genetics!r}: {reason}. Choose a "
        "smaller model, or add another kind of pair with relatedness=."
    )


def described(coefficients: Coefficients) -> str:
    """State every coefficient, so that what a bare number implied can be seen."""
    return ", ".join(
        f"{kind} ({', '.join('?' if np.isnan(v) else f'{v:g}' for v in each)})"
        for kind, each in coefficients.items()
    )
