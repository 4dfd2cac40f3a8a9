"""The people or the table behind a figure, and for whom and when its curves are drawn."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Mask, as_list
from survglm._curves import read_start, splines
from survglm._followup import Axis, FollowUp, Sample, Timeline
from survglm._formula import is_numeric, sorted_codes
from survglm._hazards import Predictor, new_frame, new_rows, scale_columns
from survglm._report import fit_of, require_few
from survglm._tables import Table
from survglm.errors import ArgumentError, DataError

Values = dict[str, object]
"""Covariates, by name."""
_AROUND = (1 - 1e-6, 1 + 1e-6)
_FEW_VALUES = 5
_FEW_GROUPS = 6


@dataclass(frozen=True, eq=False)
class PlotData:
    """The people or the table behind a result. Dates are shown as decimal years.

    Attributes
    ----------
    variables : the columns that ``predict`` needs.
    factors : those of them that the model treats as categories.
    strata : those of them whose levels have hazards of their own shape.
    axes : the time scales that are cut into intervals.
    timeline : reads the times that users give. A table's dates are decimal years already.
    steps, averaged_over : as in `CurveModel`.
    groupings : the columns of random effects, which are 0 unless a group is chosen.
    """

    rows: FollowUp | Table
    variables: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    strata: list[str] = field(default_factory=list)
    axes: dict[str, Axis] = field(default_factory=dict)
    timeline: Timeline | None = None
    steps: bool = False
    averaged_over: str = ""
    groupings: list[str] = field(default_factory=list)

    @property
    def smooth(self) -> bool:
        """Whether the fitted hazard changes within intervals."""
        return not self.steps and bool(self.averaged_over or not self.axes)

    @property
    def stacked(self) -> str:
        """The column that tells the causes, or the transitions, apart."""
        return "cause" if self.rows.states is None else "transition"

    @property
    def sample(self) -> Sample:
        return self.rows.sample

    @property
    def weights(self) -> Floats:
        """How much each row counts towards a typical value."""
        rows = self.rows
        if isinstance(rows, Table):
            return rows.weighted(rows.exposure)
        return np.ones(len(self.sample)) if rows.weights is None else rows.weights

    def shown(self, times: Floats) -> Floats:
        """Convert people's times for display, and for ``predict``."""
        rows = self.rows
        return rows.calendar.to_years(times) if isinstance(rows, FollowUp) and rows.dates else times

    def point(self, time: object) -> float | None:
        """Read a time that the user gave."""
        point = read_start(time, self.timeline) if self.timeline else None
        return None if point is None else float(self.shown(np.asarray(point)))

    def time_label(self, scale: str = "interval") -> str:
        """Name a time axis."""
        rows = self.rows
        if scale != "interval":
            return scale
        if isinstance(rows, Table):
            return "Time"
        if rows.dates:
            return "Calendar year"
        label = rows.response.exit.label
        if label.lower() == "time":
            return "Time"
        return f"Time ({label})" if rows.kind == "number" else f"Time ({rows.calendar.unit})"

    def span(self, members: Mask | slice = slice(None)) -> tuple[float, float]:
        """Return the time over which some rows were observed."""
        rows = self.rows
        if isinstance(rows, FollowUp):
            first, last = rows.episodes.entry[members].min(), rows.episodes.exit[members].max()
            return float(self.shown(first)), float(self.shown(last))
        codes, edges = self._codes("interval")[members], self.edges()
        return float(edges[codes.min()]), float(edges[codes.max() + 1])

    def edges(self, scale: str = "interval") -> Floats:
        """Return finite limits for all of a scale's intervals; unobserved ends have no width."""
        rows = self.rows
        if isinstance(rows, FollowUp) and scale == "interval":
            return np.clip(self.shown(rows.axis.edges), *self.span())
        if scale not in self.axes:
            raise DataError(
                f"This plot needs the limits of the intervals. Give the table the columns "
                f"'{scale}', '{scale}_start' and '{scale}_stop', with no overlaps."
            )
        frame = self.axes[scale].frame
        start, stop, mid = (frame[f"{scale}_{p}"].to_numpy(float) for p in ("start", "stop", "mid"))
        edges = np.append(start, stop[-1])
        edges[1:] = np.where(np.isnan(edges[1:]), stop, edges[1:])
        known = np.flatnonzero(~np.isnan(start))
        first, last = known[0], known[-1]
        widths = (stop - start)[np.isfinite(stop - start)]
        low, high = start[first], stop[last]
        # An open interval's midpoint lies halfway to the furthest time observed.
        if np.isinf(low) or (scale != "interval" and 2 * mid[first] > low + stop[first]):
            low = 2 * mid[first] - stop[first]
        if np.isinf(high):
            high = 2 * mid[last] - start[last]
        if len(widths):  # a published table may not say how far its open ends reach
            low = low if np.isfinite(low) else stop[first] - widths[0]
            high = high if np.isfinite(high) else start[last] + widths[-1]
        origin = rows.origin if isinstance(rows, Table) and scale == "interval" else None
        if origin is not None and origin.first_entry is not None and origin.last_exit is not None:
            low, high = origin.first_entry, origin.last_exit
        if not np.isfinite([low, high]).all():
            raise DataError(f"{scale!r} has one unbounded interval. Tabulate with some cuts.")
        edges[: first + 1], edges[last + 1 :] = low, high
        return np.clip(edges, low, high)

    def _codes(self, scale: str) -> Ints:
        assert isinstance(self.rows, Table)
        self.edges(scale)
        found = self.rows.axis(scale)
        assert found is not None
        return found[1]

    def rates(self, members: Mask, scale: str = "interval") -> Floats:
        """Return causes x intervals of a table's observed rates; NaN without follow-up."""
        table = self.rows
        assert isinstance(table, Table)
        cells, size = self._codes(scale), len(self.axes[scale])
        if table.causes is not None:
            cells = cells + size * sorted_codes(self.sample.column(self.stacked))[0]
        events, exposure = (
            np.bincount(cells[members], table.weighted(v)[members], size * len(table.causes or [0]))
            for v in (table.events, table.exposure)
        )
        with np.errstate(all="ignore"):
            return (events / exposure).reshape(-1, size)

    def grid(self, start: float, members: Mask | None = None) -> Floats:
        """Return times that trace a fitted curve, up to the end of some rows' follow-up."""
        end = (self.span(members) if members is not None and members.any() else self.span())[1]
        if self.steps and isinstance(self.rows, FollowUp):
            corners = self.shown(self.rows.episodes.exit[self.rows.episodes.status > 0])
        else:
            corners = self.edges() if self.axes else np.zeros(0)
        if self.smooth:  # these curves may bend sharply near the start, and jump just after a cut
            early = start + (end - start) * np.geomspace(1e-3, 0.1, 40)
            corners = np.concatenate([early, *(corners[corners > start] * s for s in _AROUND)])
        inside = corners[(start < corners) & (corners < end)]
        return np.union1d(np.linspace(start, end, 201), inside)


def data_of(result: object) -> PlotData:
    """Gather what a figure needs of any fit."""
    fit = fit_of(result, "This plot")
    rows, timeline, predictors = fit.observations, fit.timeline, fit.predictors
    if not isinstance(rows, FollowUp | Table):
        raise ArgumentError(
            "This plot needs the rows in memory, and this model reads them in chunks. "
            "Tabulate with sg.exposure_table, and fit 'd ~ ...' to that table."
        )
    fit.solution  # noqa: B018  (loaded results must first prove that they read as they did)
    strata = [name for p in predictors for factor in p.strata for name in factor.variables]
    grouping = [name for p in predictors for name in p.design.groupings]
    covariates = [name for p in predictors for name in p.covariates() if name not in grouping]
    scales = [name for p in predictors for name in scale_columns(p, timeline)]
    axes = {k: axis for k, axis in timeline.axes.items() if k in predictors[0].dimensions}
    if isinstance(rows, Table):
        timeline = replace(timeline, axes={"interval": replace(timeline.axis, calendar=None)})
    return PlotData(
        rows,
        list(dict.fromkeys([*strata, *covariates, *scales])),
        [*strata, *(name for p in predictors for name in _factors(p))],
        list(dict.fromkeys([*strata, *(name for p in predictors for name in _with_time(p))])),
        axes,
        timeline,
        fit.curves.steps,
        fit.curves.averaged_over,
        grouping,
    )


def follows_smooths(predictor: Predictor, labels: Iterable[str], scale: str) -> bool:
    """Say whether some factors change along a time scale, and do so only by smooths."""
    design, columns = predictor.design, set(predictor.dimensions.get(scale, ()))
    timed = {label for label in labels if columns.intersection(design.variables([label]))}
    return bool(timed) and timed <= set(splines(design))


def ratio_notes(result: object) -> list[str]:
    """Say whom a model's hazard ratios compare, if its people differ in an unobserved trait."""
    return [note] if (note := fit_of(result).curves.ratio_note) else []


def _factors(predictor: Predictor) -> list[str]:
    coded = [f for f in predictor.design.factors.values() if f.levels and f.expression.wraps_column]
    return [name for factor in coded for name in factor.variables]


def _with_time(predictor: Predictor) -> list[str]:
    """Return the covariates that interact with the main time scale."""
    design = predictor.design
    timed = {name for name, owner in predictor.owners.items() if owner == "interval"}
    terms = [term for term in design.terms if timed.intersection(design.variables(term))]
    return predictor.covariates([label for term in terms for label in term])


def by_cause(
    curves: pd.DataFrame, causes: Sequence[Hashable] | None
) -> list[tuple[Values, pd.DataFrame]]:
    """Split one person's prediction into a curve per cause."""
    before_time = curves.columns[curves.columns.get_loc("time") - 1]
    if causes is None or (key := str(before_time)) not in ("cause", "transition"):
        return [({}, curves)]
    return [({key: cause}, curves[curves[key] == cause]) for cause in causes]


class Group(NamedTuple):
    """The values that set a curve apart, and the rows that match on some of them."""

    values: Values
    matched: Values
    members: Mask
    unset: Sequence[str] = ()
    """The groupings whose random effects are 0."""

    @property
    def notes(self) -> list[str]:
        """What a figure must say of those."""
        return (
            [f"For a typical {', '.join(self.unset)}: a random effect of 0."] if self.unset else []
        )


def is_category(data: PlotData, name: str) -> bool:
    """Say whether people can be matched exactly on a column."""
    column = data.sample.column(name)
    ordered = is_numeric(column) or column.dtype.kind in "mM"
    return name in data.factors or not ordered or column.nunique() <= _FEW_VALUES


def default_by(data: PlotData) -> list[str]:
    """Return the model's categories if they make few groups, or else its strata, or nothing."""
    categories = [name for name in data.variables if is_category(data, name)]
    for names in (categories, [name for name in data.strata if name in categories]):
        if names and len(data.sample.distinct(names)) <= _FEW_GROUPS:
            return names
    return []


def groups(data: PlotData, newdata: object, by: object, by_cause: bool = True) -> list[Group]:
    """Return a group for each row of ``newdata``, or else for each combination of ``by``."""
    names = [n for n in as_list(by) if data.rows.states is None or n != data.stacked]
    for name in names:
        data.sample.groups(name, "by column")
    names = list(dict.fromkeys(names))
    if data.rows.causes is not None and data.stacked in names:
        names.remove(data.stacked)
    if newdata is None:
        frame = data.sample.distinct(names) if names else pd.DataFrame(index=[0])
    else:
        columns = new_frame(newdata).columns
        absent = [name for name in names if name not in columns]
        if absent:
            raise DataError(f"newdata needs the column {absent[0]!r}, which by= names.")
        chosen = [name for name in data.groupings if name in columns]
        frame = new_rows(newdata, list(dict.fromkeys([*names, *data.variables, *chosen])))
        if by is None:
            names = [*(name for name in data.variables if is_category(data, name)), *chosen]
    require_few(len(frame) * (len(data.rows.causes or [0]) if by_cause else 1))
    found, unset = [], [name for name in data.groupings if name not in frame]
    for row in range(len(frame)):
        values = {name: frame[name].iloc[row] for name in frame}
        members = np.ones(len(data.sample), dtype=bool)
        for name in names:
            members &= (data.sample.column(name) == values[name]).to_numpy(bool)
        found.append(Group(values, {name: values[name] for name in names}, members, unset))
    return found


def typical(data: PlotData, group: Group, among: Mask | slice = slice(None)) -> Values:
    """Return the commonest level, or the median, of each covariate that a group leaves open."""
    held = {}
    for name in data.variables:
        if name not in group.values:
            codes, levels = sorted_codes(data.sample.column(name))
            totals = np.bincount(codes[among], data.weights[among])
            middle = np.searchsorted(np.cumsum(totals), totals.sum() / 2)
            held[name] = levels[totals.argmax() if is_category(data, name) else middle]
    return held


def person(group: Group, held: Values) -> pd.DataFrame:
    """Return the row to predict for."""
    values = {**group.values, **held, **dict.fromkeys(group.unset)}
    return pd.DataFrame({k: [v] for k, v in values.items()}, index=[0])


def start_of(data: PlotData, found: list[Group], given: object) -> float:
    """Return ``given``, or else the first time at which every group is under observation."""
    spans = [data.span(group.members) for group in found if group.members.any()] or [data.span()]
    start = data.point(given)
    start = max(first for first, _ in spans) if start is None else start
    end = min(last for _, last in spans)
    if start >= end:
        raise ArgumentError(
            f"The curves would start at {start:g}, but follow-up of a group ends at {end:g}. "
            "Pass an earlier given=, or choose other groups."
        )
    return start
