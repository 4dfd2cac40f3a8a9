"""Survival, risk and hazard curves from piecewise-constant rates."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, Ints, Mask, bad_rows, few_patterns, listed
from survglm._followup import ROUNDING, Axis, Probe, Timeline, time_kind
from survglm._formula import is_numeric, one_per_row
from survglm._hazards.areas import areas
from survglm._hazards.factored import FactoredRates
from survglm._hazards.predictor import Predictor, new_rows
from survglm.errors import DataError

_YEARS = (1000, 3000)
_ENTRIES = 1 << 21
_FEW = 8
"""Up to so many people, and with fewer to a pattern, sharing the work does not pay."""


@dataclass(frozen=True, eq=False)
class Paths:
    """People's passage through the cells: their covariates, and where they are on each scale.

    ``origins`` holds a further scale's value at time 0, and ``held`` the interval of one on
    which they stay. ``shifts`` are added to their log rates.
    """

    people: pd.DataFrame
    origins: Mapping[str, Floats]
    held: Mapping[str, Ints]
    shifts: Floats | None = None

    def __getitem__(self, some: slice) -> "Paths":
        return Paths(
            self.people.iloc[some],
            {name: origin[some] for name, origin in self.origins.items()},
            {name: held[some] for name, held in self.held.items()},
            None if self.shifts is None else self.shifts[some],
        )


@dataclass(frozen=True, eq=False)
class RateCurves:
    """Integrates a fitted rate along people's paths."""

    predictor: Predictor
    timeline: Timeline

    @property
    def further_scales(self) -> list[str]:
        """The further time scales that the formula uses."""
        owners = self.predictor.owners
        used = {owners.get(name) for name in self.predictor.design.variables()}
        return [name for name in self.timeline.axes if name != "interval" and name in used]

    @property
    def durations(self) -> list[str]:
        """Those of them that measure the time since entering the present state."""
        states = self.timeline.states
        return [name for name in self.further_scales if states and name in states.durations]

    def paths(self, people: pd.DataFrame, entered: float | None = None) -> Paths:
        """Read where people are on the further scales: by a value at time 0, or a label.

        Time in the state is not read, if it is known when they ``entered`` it.
        """
        origins, held = {}, {}
        plain = people.reset_index(drop=True)
        for name in self.further_scales:
            if entered is not None and name in self.durations:
                origins[name] = np.full(len(people), -entered)
                continue
            axis, origin = self.timeline.axes[name], self.timeline.origins.get(name)
            from_origin = origin is not None and set(origin.variables) <= set(people.columns)
            values = one_per_row(origin, plain) if origin and from_origin else plain[name]
            if time_kind(values) == "number" and not is_numeric(values):
                labels = axis.frame[name].dropna()
                known = pd.Index(labels.astype(str)).get_indexer(values.astype(str))
                if (known < 0).any():
                    raise DataError(
                        f"The scale {name!r} has no such interval: "
                        f"{bad_rows(known < 0, people.index, values)}. It has {listed(labels)}."
                    )
                held[name] = labels.index.to_numpy()[known]
                continue
            origins[name] = self._at_time_zero(axis, values, people.index)
        return Paths(people, origins, held)

    def _at_time_zero(self, axis: Axis, values: pd.Series, rows: pd.Index) -> Floats:
        """Convert numbers, durations or dates to a further scale's value at time 0."""
        times, kind = self.timeline.calendar.times(values), time_kind(values)
        from_dates = self.timeline.axes["interval"].calendar is not None
        bad, wanted = ~np.isfinite(times), "its value at time 0, as a finite number"
        if from_dates or axis.calendar is not None:
            wanted = "the date at which it is 0" if from_dates else "the date at time 0"
            if kind != "date":
                bad |= (times < _YEARS[0]) | (times >= _YEARS[1])
                times = self.timeline.calendar.from_years(times)
        elif kind == "date":
            bad |= not (axis.cuts >= _YEARS[0]).all()
            times = self.timeline.calendar.to_years(times)
        if bad.any():
            raise DataError(
                f"The scale {axis.name!r} needs {wanted}, or the label of an interval: "
                f"{bad_rows(bad, rows, values)}."
            )
        return -times if from_dates else times

    def evaluate(
        self, paths: Paths, times: Floats, start: float, which: str, offsets: list[str]
    ) -> tuple[Floats, Floats]:
        """Return people by causes by times of what a `Curve` holds, and its Jacobian."""
        predictor, people = self.predictor, len(paths.people)
        with np.errstate(all="ignore"):
            if shared := self._shared_integrals(paths, times, start, which, offsets):
                return shared
            cells = len(times) + (which != "hazard") * sum(map(len, self.timeline.axes.values()))
            step = max(1, _ENTRIES // (cells * self._causes * max(1, len(predictor.design.names))))
            parts = [
                self.rates(some, np.broadcast_to(times, (len(some.people), len(times))), offsets)
                if which == "hazard"
                else self._integrals(some, times, start, which, offsets)
                for some in (paths[first : first + step] for first in range(0, people, step))
            ]
            value, gradient = (np.concatenate(part) for part in zip(*parts, strict=True))
            return value, predictor.coefficients.slopes_for_user(gradient)

    @property
    def _causes(self) -> int:
        return len(self.predictor.dimensions.get("cause", [0]))

    def _shared_integrals(
        self, paths: Paths, times: Floats, start: float, which: str, offsets: list[str]
    ) -> tuple[Floats, Floats] | None:
        """Return `evaluate` by way of `FactoredRates`, where that applies."""
        if paths.origins or paths.held or len(paths.people) <= _FEW or times.max() <= start:
            return None
        if which == "hazard" or (which == "restricted_mean" and self._causes > 1):
            return None
        breaks = np.unique(self.breaks(paths[:1], times, start)[0])
        lengths = np.diff(breaks)
        lengths[lengths <= 4 * ROUNDING * breaks[1:]] = 0.0
        rates = self._factored(paths, (breaks[:-1] + breaks[1:]) / 2, offsets)
        if rates is None:
            return None
        return rates.integrals(lengths, np.searchsorted(breaks, times), which)

    def _factored(self, paths: Paths, moments: Floats, offsets: list[str]) -> FactoredRates | None:
        """Part the design at some moments, unless one factor reads both the person and the time."""
        predictor, design, fitted = (
            self.predictor,
            self.predictor.design,
            self.predictor.coefficients,
        )
        timed, fixed = self._factors(offsets)
        if predictor.covariates(timed):
            return None
        size, shape = len(paths.people), (self._causes, len(moments))
        cause, place = np.indices(shape).reshape(2, -1)
        in_time, unknown = self._in_time(paths, 0 * cause, cause, moments[place], timed)
        in_people = design.evaluate(paths.people, fixed)
        people, personal = self._parts(in_people, size)
        cells, varying = self._parts(in_time, len(cause))

        # Whether a rate is 0 or undetermined rests only on the columns that have no finite value.
        loose = fitted.for_user(np.hstack([fitted.ridge, fitted.recession])).any(axis=1)
        kinds = few_patterns(people.T[loose & personal & cells.any(axis=0)], size, size // _FEW)
        if kinds is None or kinds.size * cells.size > _ENTRIES:
            return None
        rows = (people[kinds.examples, None] * cells).reshape(kinds.size * len(cells), -1)
        logs = np.where(unknown, np.nan, fitted.values(rows).reshape(kinds.size, -1))
        if np.isposinf(logs).any():
            return None
        own = design.offset(in_people, size, [f for f in offsets if f in fixed])
        shared = design.offset(in_time, len(cause), [f for f in offsets if f in timed])
        return FactoredRates(
            fitted.point if fitted.transform is None else fitted.transform @ fitted.point,
            people,
            cells.reshape(*shape, -1),
            personal,
            varying,
            own if paths.shifts is None else own + paths.shifts,
            shared.reshape(shape) + predictor.shift,
            np.where(np.isfinite(logs), 0.0, logs).reshape(-1, *shape),
            kinds.codes,
        )

    def _parts(self, values: Mapping[str, Array], rows: int) -> tuple[Floats, Mask]:
        """Return what some factors bring to each column of the design, and whether anything."""
        design = self.predictor.design
        matrix = np.ones((rows, len(design.parts)), order="F")
        used = np.zeros(len(design.parts), dtype=bool)
        for j, parts in enumerate(design.parts):
            for part in (part for part in parts if part.factor in values):
                matrix[:, j] *= design.part_values(part, values)
                used[j] = True
        return matrix, used

    def rates(self, paths: Paths, times: Floats, offsets: list[str]) -> tuple[Floats, Floats]:
        """Return people by causes by times of rates, and their gradients in the solver's terms."""
        predictor = self.predictor
        shape = (len(times), self._causes, times.shape[1])
        person, cause, _ = np.indices(shape).reshape(3, -1)
        moment = np.broadcast_to(times[:, None], shape).ravel()
        rows, offset, unknown = self.design(paths, person, cause, moment, offsets)
        logs = predictor.coefficients.values(rows) + offset + predictor.shift
        logs = logs if paths.shifts is None else logs + paths.shifts[person]
        rates = np.where(unknown, np.nan, np.exp(logs))
        gradients = predictor.coefficients.centred(rows) * rates[:, None]
        return rates.reshape(shape), gradients.reshape(*shape, -1)

    def design(
        self, paths: Paths, person: Ints, cause: Ints, moment: Floats, offsets: Sequence[str]
    ) -> tuple[Floats, Floats, Mask]:
        """Return the model matrix and offset at some moments, and where the fit has no rate."""
        design, (timed, fixed) = self.predictor.design, self._factors(offsets)
        in_people = design.evaluate(paths.people, fixed)
        values, unknown = self._in_time(paths, person, cause, moment, timed)
        values.update({label: value[person] for label, value in in_people.items()})
        return (
            design.matrix(values, len(person)),
            design.offset(values, len(person), offsets),
            unknown,
        )

    def _factors(self, offsets: Sequence[str]) -> tuple[list[str], list[str]]:
        """Return the factors that change with the time or the cause, and the others."""
        design, owners = self.predictor.design, self.predictor.owners
        labels = [*dict.fromkeys(label for term in design.terms for label in term), *offsets]
        timed = [f for f in labels if owners.keys() & design.factors[f].variables]
        return timed, [f for f in labels if f not in timed]

    def _in_time(
        self, paths: Paths, person: Ints, cause: Ints, moment: Floats, timed: list[str]
    ) -> tuple[dict[str, Array], Mask]:
        """Evaluate the ``timed`` factors at some moments, and say where they have no value."""
        predictor, owners = self.predictor, self.predictor.owners
        codes = {"interval": self.timeline.axes["interval"].holding(moment), "cause": cause}
        codes.update({name: held[person] for name, held in paths.held.items()})
        for name, origin in paths.origins.items():
            codes[name] = self.timeline.axes[name].holding(moment + origin[person])
        columns = {
            name: predictor.dimensions[owners[name]][name].array[codes[owners[name]]]
            if name in owners
            else paths.people[name].array[person]
            for name in predictor.design.variables(timed)
        }
        return predictor.values(pd.DataFrame(columns, range(len(person))), timed)

    def breaks(self, paths: Paths, times: Floats, start: float) -> tuple[Floats, Ints]:
        """Return each person's sorted times and changes of rate, and where the times are."""
        people = len(paths.people)
        points = [
            np.tile(
                np.concatenate([times, [start], self.timeline.axes["interval"].cuts]), (people, 1)
            )
        ]
        points += [
            self.timeline.axes[name].cuts - at[:, None] for name, at in paths.origins.items()
        ]
        breaks = np.clip(np.hstack(points), start, times.max())
        order = np.argsort(breaks, axis=1, kind="stable")
        wanted = np.argsort(order, axis=1)[:, None, : len(times)]
        return np.take_along_axis(breaks, order, axis=1), wanted

    def stretches(
        self, paths: Paths, breaks: Floats, offsets: list[str]
    ) -> tuple[Floats, Floats, Floats]:
        """Return the hazards integrated between breaks, their gradients, and the lengths."""
        lengths = np.diff(breaks, axis=1)[:, None]
        lengths[lengths <= 4 * ROUNDING * breaks[:, None, 1:]] = 0.0

        rates, gradients = self.rates(paths, (breaks[:, :-1] + breaks[:, 1:]) / 2, offsets)
        steps = np.where(lengths > 0, rates * lengths, 0.0)
        slopes = np.where(lengths[..., None] > 0, gradients * lengths[..., None], 0.0)
        return steps, slopes, lengths

    def _integrals(
        self, paths: Paths, times: Floats, start: float, which: str, offsets: list[str]
    ) -> tuple[Floats, Floats]:
        breaks, wanted = self.breaks(paths, times, start)
        steps, slopes, lengths = self.stretches(paths, breaks, offsets)
        if which == "survival":
            steps, slopes = steps.sum(axis=1, keepdims=True), slopes.sum(axis=1, keepdims=True)
        if which == "restricted_mean":
            value, gradient = areas(steps, slopes, lengths)
        elif which == "risk" and steps.shape[1] > 1:
            value, gradient = _incidence(steps, slopes)
        else:
            value, gradient = _running(steps), _running(slopes)
        value = np.take_along_axis(value, wanted, axis=2)
        return value, np.take_along_axis(gradient, wanted[..., None], axis=2)


def scale_columns(
    predictor: Predictor, timeline: Timeline, available: Collection[str] = ()
) -> list[str]:
    """Return the columns that place a new person on the further scales that a predictor uses."""
    columns: list[str] = []
    curves = RateCurves(predictor, timeline)
    for name in curves.further_scales:
        if name in curves.durations:  # it starts with the curve
            continue
        origin = timeline.origins.get(name)
        if origin is None or (name in available and not set(origin.variables) <= set(available)):
            columns.append(name)
        else:
            columns += origin.variables
    return columns


def columns_needed(predictor: Predictor, timeline: Timeline, stays: bool = False) -> list[str]:
    """Return all the columns of the people on which a predictor depends.

    Those that give the time in the state count only for observed ``stays``.
    """
    strata = [name for factor in predictor.strata for name in factor.variables]
    scales = scale_columns(predictor, replace(timeline, states=None) if stays else timeline)
    return list(dict.fromkeys([*predictor.covariates(), *strata, *scales]))


def design_at_exit(
    predictor: Predictor, timeline: Timeline, probe: Probe
) -> tuple[Floats, Floats, Mask]:
    """Return `RateCurves.design` for any data: at people's exits, or in a table's own cells."""
    design, curves, size = predictor.design, RateCurves(predictor, timeline), len(probe.rows)
    if probe.exit is None or probe.status is None:
        rows = new_rows(probe.rows, design.variables(), design.factors.values())
        return *design.rows_for(rows, design.offsets), np.zeros(size, dtype=bool)
    if not set(curves.further_scales) <= set(timeline.origins):
        raise DataError("A table does not say where people are on its further time scales.")
    names = columns_needed(predictor, timeline, stays=True)
    rows = new_rows(probe.rows, names, design.factors.values())
    cause = np.maximum(probe.status - 1, 0)
    return curves.design(curves.paths(rows), np.arange(size), cause, probe.exit, design.offsets)


def _running(steps: Floats) -> Floats:
    """Return the sums before each step along the third axis, and the total."""
    return np.concatenate([np.zeros_like(steps[:, :, :1]), np.cumsum(steps, axis=2)], axis=2)


def _incidence(steps: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return -log(1 - cumulative incidence) of each cause, and its gradient.

    Over a stretch with hazards h by cause and H in all, a cause gains S h (1 - exp(-H)) / H.
    """
    total, total_slope = steps.sum(axis=1, keepdims=True), slopes.sum(axis=1, keepdims=True)
    survival = np.exp(-_running(total)[:, :, :-1])
    share = np.where(total == 0, 1.0, -np.expm1(-total) / total)
    bend = np.where(total < 1e-5, total / 3 - 0.5, (np.exp(-total) - share) / total)
    gains = survival * steps * share
    gain_slopes = (survival * share)[..., None] * slopes
    gain_slopes += (survival * steps * bend)[..., None] * total_slope
    gain_slopes -= gains[..., None] * _running(total_slope)[:, :, :-1]
    risk = np.minimum(_running(gains), 1.0)
    return -np.log1p(-risk), _running(gain_slopes) / (1 - risk)[..., None]
