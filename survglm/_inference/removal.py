"""What stays of the people when their rows are taken out of a fit, and what must not."""

import contextlib
import io
import pickle
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import CodeType

import cloudpickle
import numpy as np
import pandas as pd

from survglm._followup import Observations
from survglm._formula import Expression, is_numeric
from survglm._hazards import Predictor
from survglm._storage import stored
from survglm.errors import SurvglmError

_FEW_VALUES, _FEW_PATTERNS, _GRID = 10, 200, 50
_FEW, _MANY = 20, 200
_ROW = r"""row (?:'[^']*'|"[^"]*"|\([^)]*\)|[^\s,)]*[^\s,.)])"""
_ROWS = re.compile(rf"{_ROW}(?:, {_ROW})*(?: and [\d,]+ more)?")
_FAMILIES = re.compile(r" \(famil(?:y|ies) .*\)(?=\. )", re.DOTALL)


def without_labels(notes: Iterable[str]) -> list[str]:
    """Take the labels of rows and families out of notes, since they may identify people."""
    return [_ROWS.sub("some rows", _FAMILIES.sub("", note)) for note in notes]


@stored("known values")
@dataclass(frozen=True, eq=False)
class KnownValues:
    """The levels of factors, values that span each number, and the patterns if they are few."""

    levels: dict[str, pd.DataFrame]
    ranges: dict[str, pd.DataFrame]
    combinations: pd.DataFrame | None

    @classmethod
    def of(cls, observations: Observations, predictors: Sequence[Predictor]) -> "KnownValues":
        """Keep what is shared by enough rows to identify no one."""
        rows = observations.account.rows_used
        factors = [f for p in predictors for f in p.design.factors.values()]
        strata = [name for p in predictors for f in p.strata for name in f.variables]
        coded = {f.variables[0] for f in factors if f.levels and f.expression.wraps_column}
        groups = {name for p in predictors for name in p.design.groupings} - set(strata)
        levels, ranges = {}, {}
        for name in dict.fromkeys([*(v for p in predictors for v in p.covariates()), *strata]):
            if name in groups:  # no default needs them, and they may be families
                continue
            found = observations.choices([name])
            if name in (*coded, *strata) or len(found) <= min(_FEW_VALUES, max(2, rows // 5)):
                levels[name] = found
            elif is_numeric(found[name]):
                inside = np.linspace(found[name].min(), found[name].max(), _GRID + 2)[1:-1]
                ranges[name] = pd.DataFrame({name: inside})
        found = observations.patterns(list(levels))
        return cls(levels, ranges, found if len(found) <= min(_FEW_PATTERNS, rows // 5) else None)

    def __call__(self, names: Sequence[str]) -> pd.DataFrame:
        """Return one covariate's levels, or values that span its range."""
        return self.ranges[names[0]] if names and names[0] in self.ranges else self.patterns(names)

    def covers(self, names: Sequence[str]) -> bool:
        """Say whether the combinations of some covariates are known."""
        return set(names) <= set(self.levels) and (len(names) < 2 or self.combinations is not None)

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        """Return combinations that really occurred."""
        if not self.covers(names):
            raise SurvglmError(
                "remove_data() took the covariates out of these results. Pass newdata."
            )
        if len(names) < 2 or self.combinations is None:
            return self.levels[names[0]] if names else pd.DataFrame(index=[0])
        found = self.combinations[list(names)].drop_duplicates()
        return found.sort_values(list(names), ignore_index=True)


def refuse_captured_rows(fit: object, rows: int) -> None:
    """Refuse a term that reaches something as long as the data. Short look-up tables may stay."""
    least = min(max(rows, _FEW), _MANY)

    def is_long(thing: object) -> bool:
        shape = getattr(thing, "shape", None)
        if isinstance(shape, tuple) and shape and isinstance(shape[0], int):
            return bool(max(shape) >= least)
        return isinstance(thing, list | tuple | set | dict) and len(thing) >= least

    for expression in _reached(fit, lambda thing: isinstance(thing, Expression)):
        assert isinstance(expression, Expression)
        for name, value in expression.captured.items():
            if _reached(value, is_long):
                raise SurvglmError(
                    f"The data cannot be removed: {expression.label!r} uses {name!r}, which holds "
                    f"or refers to {least} or more values that may be people's. Make that term a "
                    "column, or give it plain numbers, and fit again."
                )


def _reached(root: object, wanted: Callable[[object], bool]) -> list[object]:
    """Return the wanted things among all that saving ``root`` would write."""
    found = []

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, thing: object) -> int | None:
            if isinstance(thing, CodeType):
                return 0
            if not wanted(thing):
                return None
            found.append(thing)
            return 0

    with contextlib.suppress(pickle.PicklingError, TypeError):  # it cannot be saved at all
        Finder(io.BytesIO()).dump(root)
    return found
