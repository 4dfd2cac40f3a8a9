"""``Population``: death rates by age, period and group, and the people's places among them."""

import numbers
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from survglm._base import Floats, bad_rows, listed, strict
from survglm._followup import Calendar, Sample, axis_columns
from survglm._formula import Expression, Parser, as_frame
from survglm._storage import PicklesAsSaved, stored
from survglm._tables.lifelines import SLACK, Lifelines
from survglm._tables.origins import read_origins, years_per_unit
from survglm._tables.rate_grid import fill_grid, match_strata, read_scale
from survglm._tables.rates import check_per
from survglm._tables.reference import Bands, read_rates
from survglm.errors import ArgumentError, DataError

_AMOUNTS = ("d", "exposure", "expected")


@stored("population", "rates", "scales", "rate", "per")
class Population(PicklesAsSaved):
    """The death rates of a general population."""

    @strict
    def __init__(
        self,
        rates: pd.DataFrame,
        scales: Mapping[str, str | float] | None = None,
        rate: str = "rate",
        per: float = 1,
    ) -> None:
        self.rates, self.rate, self.per = as_frame(rates, "rates"), rate, check_per(per)
        if not len(self.rates):
            raise DataError("The rates have no rows.")
        self.scales = _read_scales(scales, self.rates.columns)
        gaps = np.isnan(self._values)
        if gaps.any():
            raise DataError(f"The rate {rate!r} is missing in {bad_rows(gaps, self.rates.index)}.")
        self._bands  # noqa: B018

    @cached_property
    def _values(self) -> Floats:
        return read_rates(self.rates, self.rate) / self.per

    @cached_property
    def _bands(self) -> dict[str, Bands]:
        return {name: read_scale(self.rates, name) for name in self.scales}

    def _keys(self, columns: Iterable[object]) -> list[str]:
        """Return the columns that match by value."""
        timed = [c for name in self.scales for c in axis_columns(name.removesuffix("_start"))]
        shared = set(columns) - {self.rate, *timed, *_AMOUNTS}
        return [name for name in self.rates.columns if name in shared]

    def _origins(self, columns: Iterable[object]) -> dict[str, Expression | float]:
        parser = Parser(columns)
        return {
            name: parser.expression(origin) if isinstance(origin, str) else float(origin)
            for name, origin in self.scales.items()
        }

    def _columns(self, columns: pd.Index) -> list[str]:
        """Return the people's columns that matching reads."""
        origins = [o for o in self._origins(columns).values() if isinstance(o, Expression)]
        return list(
            dict.fromkeys([*(v for o in origins for v in o.variables), *self._keys(columns)])
        )

    def _lifelines(
        self, sample: Sample, calendar: Calendar, kind: str, entry: Floats, exit: Floats
    ) -> Lifelines:
        """Place complete rows among the rates. ``kind`` is that of their times of follow-up."""
        keys = self._keys(sample.data.columns)
        strata, theirs = match_strata(sample.frame(keys), sample.labels, self.rates)
        grid = fill_grid(self.rates, self._values, self.rate, keys, theirs, self._bands)
        unit = years_per_unit(calendar, kind)
        given = self._origins(sample.data.columns)
        origins = read_origins(given, self._bands, sample, calendar, kind, entry)
        cuts = [bands.lower[1:] / unit for bands in self._bands.values()]
        shifts = [origins[name] / unit for name in self._bands]
        return Lifelines(grid * unit, cuts, strata, shifts, SLACK / unit)


def _read_scales(scales: object, columns: pd.Index) -> dict[str, str | float]:
    if scales is None:
        return {name: name for name in ("age", "year") if name in columns}
    if not isinstance(scales, Mapping) or not all(
        isinstance(name, str) and isinstance(origin, str | numbers.Real)
        for name, origin in scales.items()
    ):
        raise ArgumentError(
            f"scales pairs the rates' time columns (they have {listed(columns)}) with the people's "
            'values at time 0, as in scales={"age": "age_at_diagnosis", "year": "diagnosed"}.'
        )
    return dict(scales)
