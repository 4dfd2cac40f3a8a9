"""``Population``: death rates by age, period and group, and the people's places among them."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from survglm._base import (
    Floats,
    Ints,
    amount,
    as_list,
    bad_rows,
    counted,
    listed,
    patterns,
    plain,
    strict,
    suggestion,
    warn,
)
from survglm._followup import Calendar, Sample, axis_columns, require_room
from survglm._formula import Expression, Parser, as_frame, sorted_codes
from survglm._storage import PicklesAsSaved, save, stored
from survglm._tables.lifelines import SLACK, Lifelines
from survglm._tables.origins import read_origins, years_per_unit
from survglm._tables.rate_checks import check_death_rates, check_paths, check_rates
from survglm._tables.rate_grid import fill_grid, match_strata, read_scale
from survglm._tables.rates import check_per
from survglm._tables.reference import Bands, read_rates, refuse_repeats
from survglm.errors import ArgumentError, DataError, DataWarning

_TIMES = ("age", "year")
_LONGEST = 130
_AMOUNTS = ("d", "exposure", "expected")


@stored("population", "rates", "scales", "rate", "per")
class Population(PicklesAsSaved):
    """The death rates of a general population, as R's ``ratetable`` holds them.

    Pass it as ``background=`` to a model, or to `survglm.expected_events`.

    Parameters
    ----------
    rates : DataFrame or path
        A row for each rate. A time column holds its bands' lower limits in years, or labels such
        as ``[50, 55)``. Bands may have any width, and ``age_stop`` may give the upper limits of
        ``age``. Every other column that the people have too, such as sex, matches by value.
    scales : dict, optional
        For each time column, the people's value at time 0: a column, an expression or a number,
        as in ``{"age": "age_at_diagnosis", "year": "diagnosed"}``. Ages are in years, or dates of
        birth. Years are numbers (1995 is 1 January) or dates. By default the rates' ``age`` and
        ``year`` are paired with the people's columns of those names.
    rate : str
        The column of rates.
    per : float
        The person-years that the rates refer to, such as 100_000.

    Attributes
    ----------
    rates, scales, rate, per : as given.

    Examples
    --------
    >>> import survglm as sg
    >>> rates = sg.datasets.load("us_death_rates")
    >>> sg.Population(rates, scales={"age": "age0", "year": "year0"})
    <Population of 12,100 rates: age 0 to 109 from age0; year 1960 to 2014 from year0; sex>
    """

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
        check_rates(self._values, self._bands, rate, self.per)
        cells = self.rates.drop(columns=rate)
        if len(cells.columns):
            repeated = cells.duplicated(keep=False).to_numpy()
            refuse_repeats(repeated, self.rates, list(cells.columns), rate)
        self._require_whole_grid()

    def __repr__(self) -> str:
        parts = [
            f"{name} {plain(bands.lower[0])} to {plain(bands.lower[-1])} from "
            f"{plain(self.scales[name])}"
            for name, bands in self._bands.items()
        ]
        parts += map(str, self._keys(self.rates.columns))
        return f"<Population of {counted(len(self.rates), 'rate')}: {'; '.join(parts)}>"

    @strict
    def survival(
        self,
        data: pd.DataFrame,
        times: object,
        *,
        by: str | Sequence[str] | None = None,
        weights: str | None = None,
        year_length: float | str = 365.25,
        missing: str = "drop",
    ) -> pd.DataFrame:
        """Return the survival expected of some people at these rates, as R's ``survexp`` does.

        It is the mean of their own curves (Ederer's first method), whatever their follow-up.

        Parameters
        ----------
        data : DataFrame
            A row per person.
        times : number, duration or list
            Years from time 0.
        by : str or list, optional
            Columns whose groups each have a curve. With a column of ids, each person has one.
        weights : str, optional
            A column of weights for the mean.
        year_length : float
            The days in one unit of ``times``: 1 if they are days.
        missing : {"drop", "raise"}
            What to do with incomplete rows. Dropping them gives a warning.

        Returns
        -------
        DataFrame
            The columns of ``by``, then ``time`` and ``estimate``.

        Examples
        --------
        >>> import survglm as sg
        >>> us = sg.Population(sg.datasets.load("us_death_rates"))
        >>> people = {"age": [60, 75], "year": [1990, 2000], "sex": ["F", "M"]}
        >>> us.survival(people, [5, 10]).round(3)
           time  estimate
        0   5.0     0.848
        1  10.0     0.688
        """
        calendar, sample, names = Calendar(year_length), Sample(data, missing), as_list(by)
        points = np.array([calendar.point(time, False, "times") for time in as_list(times)])
        if not len(points) or not (np.isfinite(points) & (points >= 0)).all():
            raise ArgumentError(f"times must be finite and not negative, not [{listed(points)}].")
        if points.max() * years_per_unit(calendar, "number") > _LONGEST:
            raise ArgumentError(
                f"times are in years, and reach {amount(points.max())}. If they are days, as R's "
                "survexp takes them, pass year_length=1; for months, 30.4375."
            )
        sample.drop_missing([*self._columns(sample.data.columns), *names, *as_list(weights)])
        if sample.account.dropped:
            warn(
                f"Expected survival is for {amount(len(sample))} of {amount(len(sample.data))} "
                f"rows ({sample.account.reasons()}).",
                DataWarning,
            )
        start = np.zeros(len(sample))
        lines = self._lifelines(sample, calendar, "number", start, start + points.max(), seen=False)
        groups = patterns([sorted_codes(sample.column(name))[0] for name in names], len(sample))
        shares = start + 1 if weights is None else sample.amounts(weights, "weights column")
        require_room(groups.size * len(points))
        distinct, place = np.unique(points, return_inverse=True)
        means = lines.mean_survival(distinct, groups.codes, shares)
        table = sample.frame(names).iloc[np.repeat(groups.examples, len(points))]
        table = table.rename(columns={name: f"{name}_covariate" for name in ("time", "estimate")})
        return table.reset_index(drop=True).assign(
            time=np.tile(points, groups.size), estimate=means[:, place].ravel()
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the population to a file, which `survglm.load` reads.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import survglm as sg, tempfile, pathlib
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder) / "rates.survglm"
        ...     sg.Population({"age": [0, 50], "rate": [0.002, 0.03]}).save(path)
        ...     sg.load(path)
        <Population of 2 rates: age 0 to 50 from age>
        """
        save(self, path)

    @cached_property
    def _values(self) -> Floats:
        return read_rates(self.rates, self.rate) / self.per

    @cached_property
    def _bands(self) -> dict[str, Bands]:
        return {name: read_scale(self.rates, name) for name in self.scales}

    def _require_whole_grid(self) -> None:
        """Refuse holes at once, if the rates' own columns show what the strata are."""
        keys = self._keys(self.rates.columns)
        strata = patterns([pd.factorize(self.rates[key])[0] + 1 for key in keys], len(self.rates))
        cells = np.prod([len(bands.lower) for bands in self._bands.values()])
        if strata.size * cells < 1.1 * len(self.rates) + 2:  # else some column is no stratum
            fill_grid(self.rates, self._values, self.rate, keys, strata.codes, self._bands)

    def _keys(self, columns: Iterable[object]) -> list[str]:
        """Return the columns that match by value."""
        timed = [c for name in self.scales for c in axis_columns(name.removesuffix("_start"))]
        shared = set(columns) - {self.rate, *timed, *_AMOUNTS}
        return [name for name in self.rates.columns if name in shared]

    def _origins(self, columns: pd.Index) -> dict[str, Expression | float]:
        parser = Parser(columns)
        for name, origin in self.scales.items():
            if isinstance(origin, str) and origin.isidentifier() and origin not in columns:
                raise DataError(
                    f"The data have no column {origin!r}, from which the population takes each "
                    f"person's {name!r} at time 0. Name that column in sg.Population(rates, "
                    f"scales={{{name!r}: ...}}). {suggestion(origin, columns)}"
                )
        return {
            name: parser.expression(origin) if isinstance(origin, str) else float(origin)
            for name, origin in self.scales.items()
        }

    def _columns(self, columns: pd.Index) -> list[str]:
        """Return the people's columns that matching reads."""
        origins = [o for o in self._origins(columns).values() if isinstance(o, Expression)]
        names = [*(name for origin in origins for name in origin.variables), *self._keys(columns)]
        return list(dict.fromkeys(names))

    def _grid(self, sample: Sample) -> tuple[Floats, Ints]:
        """Return the yearly rates by stratum and band, and each row's stratum."""
        keys = self._keys(sample.data.columns)
        strata, theirs = match_strata(sample.frame(keys), sample.labels, self.rates)
        return fill_grid(self.rates, self._values, self.rate, keys, theirs, self._bands), strata

    def _lifelines(
        self,
        sample: Sample,
        calendar: Calendar,
        kind: str,
        entry: Floats,
        exit: Floats,
        *,
        seen: bool = True,
        deaths: bool = True,
    ) -> Lifelines:
        """Place complete rows among the rates. ``kind`` is that of their times of follow-up.

        They need not have been ``seen`` alive at ``exit``, nor need the rates be of ``deaths``.
        """
        (grid, strata), unit = self._grid(sample), years_per_unit(calendar, kind)
        given = self._origins(sample.data.columns)
        origins = read_origins(given, self._bands, sample, calendar, kind, entry)
        if deaths:
            check_death_rates(self._values, self._bands, self.rate, self.per)
        spans = {name: (at + entry * unit, at + exit * unit) for name, at in origins.items()}
        check_paths(self._bands, spans, sample.labels, seen)
        cuts = [bands.lower[1:] / unit for bands in self._bands.values()]
        shifts = [origins[name] / unit for name in self._bands]
        return Lifelines(grid * unit, cuts, strata, shifts, SLACK / unit)


def _read_scales(scales: object, columns: pd.Index) -> dict[str, str | float]:
    if scales is None:
        scales = {name: name for name in columns if str(name).lower() in _TIMES}
    if not isinstance(scales, Mapping) or not all(
        isinstance(name, str) and isinstance(origin, str | numbers.Real)
        for name, origin in scales.items()
    ):
        raise ArgumentError(
            f"scales pairs the rates' time columns (they have {listed(columns)}) with the people's "
            'values at time 0, as in scales={"age": "age_at_diagnosis", "year": "diagnosed"}.'
        )
    for name, origin in scales.items():
        if name not in columns and f"{name}_start" not in columns:
            swap = f" Write {{{origin!r}: {name!r}}}." if origin in columns else ""
            raise ArgumentError(
                f"The keys of scales are the rates' time columns, and they have no {name!r}."
                + (swap or f" {suggestion(name, columns)}")
            )
    for name in columns:
        if str(name).lower() in _TIMES and name not in scales and f"{name}_start" not in scales:
            raise ArgumentError(
                f"The rates' {name!r} advances during follow-up, so it belongs in scales. If it "
                "should stay fixed for each person, rename it in the rates and in the data."
            )
    return dict(scales)
