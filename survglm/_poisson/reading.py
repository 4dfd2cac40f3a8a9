"""From a formula and a data frame to a checked interval table and design."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from survglm._base import listed, plain, warn
from survglm._chunks import ChunkedData, Stream, open_parts
from survglm._followup import (
    FollowUp,
    FollowUpOptions,
    axis_columns,
    meaning_cautions,
    scale_surfaces,
    single_levels,
)
from survglm._formula import (
    Design,
    Expression,
    Formula,
    Parser,
    Surv,
    as_frame,
    set_apart,
)
from survglm._poisson.chunked import ChunkedTable
from survglm._poisson.default_cuts import scales_to_cut, with_default_cuts
from survglm._poisson.intervals import GivenTable, IntervalTable
from survglm._poisson.people import ImpliedTable
from survglm._tables import (
    Table,
    background_columns,
    both_readings,
    find_denominator,
    without_follow_up,
    without_offsets,
)
from survglm.errors import (
    ArgumentError,
    DataError,
    FormulaError,
    InferenceWarning,
)

_PEOPLE = 20  # so many rows without a 0 or a 3 are hardly counts


def read_model(
    formula: str,
    data: object,
    options: FollowUpOptions,
    engine: str,
    exposure: str = "exposure",
    background: object = None,
) -> tuple[IntervalTable, Design, list[str]]:
    """Read and check the rows, and learn the design. Also returns notes for the summary."""
    parts = open_parts(data)
    frame = as_frame(data) if parts is None else pd.DataFrame(columns=parts.columns)
    parser = Parser(frame.columns, engine, options.added_columns)
    parsed = parser.formula(formula, model=True, smooths=True)
    table: IntervalTable
    if parsed.response is None:
        raise FormulaError(
            f"{formula!r} has no response. Write 'Surv(time, event) ~ ...' for people, "
            "or 'd ~ ...' for a table."
        )
    if not isinstance(parsed.response, Surv):
        frame = frame if parts is None else parts.whole()
        further = background_columns(background, frame)
        table, notes = _read_table(parsed, parsed.response, frame, exposure, options, further)
    elif not isinstance(exposure, str) or exposure != "exposure":
        raise ArgumentError("exposure= applies to a table. With Surv(...) the times give it.")
    elif background is not None and parts is not None:
        raise ArgumentError(
            "background= needs the people in memory, and these would be read in chunks. Pass a "
            "data frame; or tabulate with sg.exposure_table, and fit 'd ~ ...' to that table."
        )
    else:
        further = background_columns(background, frame)
        table, notes = _read_follow_up(
            parsed, parsed.response, frame, parts, options, parser, further
        )
    table.sample.account.require_events()
    scale_surfaces(table.formula.expressions, table.peak)
    timed = [column for frame in table.dimensions.values() for column in frame]
    apart = set_apart(parsed.terms, table.factors, timed)
    design = Design(parsed.engine, parsed.terms, table.offsets, table.factors, apart=apart)
    notes += meaning_cautions(table.formula, design, table.sample, table.dimensions)
    return table, design, notes + formula_cautions(table, design)


def _read_follow_up(
    parsed: Formula,
    response: Surv,
    frame: pd.DataFrame,
    parts: ChunkedData | None,
    options: FollowUpOptions,
    parser: Parser,
    further: Sequence[str],
) -> tuple[IntervalTable, list[str]]:
    """Read people, whole or in chunks. Without cuts for a smooth, a first reading finds them."""

    def read(options: FollowUpOptions, learning: bool = False) -> FollowUp | Stream:
        if parts is None:
            return read_people(parsed, response, frame, options, parser, further)
        variables = _covariates(parsed, frame.columns, options)
        if learning:
            return Stream(parts, parsed, variables, options, parser)
        bare = replace(parsed, terms=(), offsets=(), expressions={})
        required = [name for name in variables if name in parsed.required]
        return Stream(parts, bare, required, options, parser, for_model=False)

    grid: list[str] = []
    smoothed = [name for label in parsed.smoothed for name in parsed.expressions[label].variables]
    if uncut := scales_to_cut(smoothed, options):
        options, grid = with_default_cuts(options, uncut, read)
    people = read(options, learning=True)
    if "interval_mid" in smoothed:
        grid += _early_midpoint(people.follow if isinstance(people, Stream) else people)
    if isinstance(people, Stream):
        kept, notes = without_follow_up(parsed, people.follow)
        return ChunkedTable(kept, people), notes + people.notes + grid
    kept, notes = without_follow_up(parsed, people)
    return ImpliedTable(kept, people), notes + grid


def _early_midpoint(follow: FollowUp) -> list[str]:
    """Warn if everyone enters so late that the first interval's midpoint comes before them all."""
    entry, axis = follow.span[0], follow.axis
    if follow.dates or not len(axis.cuts) or not axis.cuts[0] / 2 < entry < axis.cuts[0]:
        return []
    note = (
        f"The first interval starts at 0, so a smooth places it at {plain(axis.cuts[0] / 2)}, "
        f"though no one enters before {entry:.6g}. Add a cut at or just below that entry."
    )
    warn(note, InferenceWarning)
    return [note]


def _read_table(
    parsed: Formula,
    response: Expression,
    data: pd.DataFrame,
    exposure: str,
    options: FollowUpOptions,
    further: Sequence[str],
) -> tuple[GivenTable, list[str]]:
    """Read a table, whose denominator may be written as an offset."""
    found = find_denominator(parsed, data, exposure)
    observations = Table(response, data, [*parsed.required, *further], found, options)
    table = GivenTable(without_offsets(parsed, found.offsets), observations)
    notes = [both_readings(parsed, exposure)] if found.doubtful else []
    covariates = (parsed.expressions[label] for term in parsed.terms for label in term)
    if not parsed.offsets and any(exposure in e.variables for e in covariates):
        notes.append(
            f"{exposure!r} is already the denominator, so as a covariate it measures a departure "
            "from proportionality: the slope of its log is R's less 1. If you mean that, add "
            f"offset(log({exposure})). If it is a risk factor, name the person-time with exposure=."
        )
    if len(observations.events) >= _PEOPLE and set(np.unique(observations.events)) == {1, 2}:
        notes.append(
            f"{response.label!r} is always 1 or 2, and is taken as a count of events. If 1 means "
            f"censored, write the response as I({response.label} == 2)."
        )
    for note in notes:
        warn(note, InferenceWarning)
    return table, notes


def read_people(
    parsed: Formula,
    response: Surv,
    data: pd.DataFrame,
    options: FollowUpOptions,
    parser: Parser,
    further: Sequence[str] = (),
) -> FollowUp:
    """Read follow-up for a formula that may name the columns of the person-interval table.

    Rows must also be complete in the ``further`` columns.
    """
    covariates = _covariates(parsed, data.columns, options)
    variables = [*(name for name in covariates if name in parsed.required), *further]
    follow = FollowUp(response, data, variables, options, parser)
    if not set(covariates) <= set(variables):
        follow.note_history(covariates)
    return follow


def _covariates(parsed: Formula, columns: Collection[str], options: FollowUpOptions) -> list[str]:
    """Return the columns of the data that the right-hand side reads."""
    timed = [name for name in parsed.variables if name in options.added_columns]
    clashes = [
        name for name in timed if name in columns and not options.gives_way(name, parsed.response)
    ]
    if clashes:
        raise DataError(
            f"{listed(clashes)} in the formula could mean the data's column or the one that "
            "cutting follow-up makes. Rename the column; or, if the data are split already, "
            "fit them as a table: 'd ~ ...'."
        )
    if options.cuts is None and set(timed).intersection(axis_columns("interval")):
        raise ArgumentError(
            "The formula uses the intervals, so give cuts, as in cuts=[40, 50, 60]."
        )
    return [name for name in parsed.variables if name not in timed]


def formula_cautions(table: IntervalTable, design: Design) -> list[str]:
    """Warn of formulas that do less than they seem to."""
    notes = []
    owners = {column: name for name, frame in table.dimensions.items() for column in frame}
    used = {owners.get(name) for name in design.variables()}
    adjusted = not isinstance(table, GivenTable) and None in used
    for key, frame in table.dimensions.items():
        name = frame.columns[0] if key == "cause" else key
        if (adjusted or name == "transition") and len(frame) > 1 and key not in used:
            smooth = f" or s({name}_mid)" if design.smooths and name in table.axes else ""
            notes.append(
                f"The formula does not use {name!r}, so the baseline rate is the same for "
                f"every {name}. Add C({name}){smooth} to let it differ."
            )
            warn(notes[-1], InferenceWarning)
    unstated = isinstance(table, GivenTable) and table.observations.calendar is None
    if unstated and any(axis.calendar is not None for axis in table.axes.values()):
        notes.append(
            "The table does not state its unit of time, so predictions take its exposure as years "
            "of 365.25 days. If it is in days, pass year_length=1."
        )
    return notes + single_levels(design, owners)
