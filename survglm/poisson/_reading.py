"""From a formula and a data frame to a checked source and design."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._messages import listed, warn
from survglm.errors import (
    ArgumentError,
    DataError,
    FormulaError,
    InferenceWarning,
)
from survglm.formula._columns import as_frame
from survglm.formula._design import Design
from survglm.formula._expression import Expression
from survglm.formula._parse import Formula, Parser
from survglm.formula._response import Surv, is_status
from survglm.inference._cautions import single_levels
from survglm.inference._meaning import meaning_cautions
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._source import Source
from survglm.poisson._stream_source import StreamSource
from survglm.poisson._table_source import TableSource
from survglm.timeline._axis import axis_columns
from survglm.timeline._denominator import (
    both_readings,
    find_denominator,
    without_follow_up,
    without_offsets,
)
from survglm.timeline._followup import FollowUp, Options
from survglm.timeline._parts import open_parts
from survglm.timeline._stream import Stream
from survglm.timeline._table import Table

_PEOPLE = 20  # so many rows without a 0 or a 3 are hardly counts


def read_model(
    formula: str, data: Any, options: Options, engine: str, exposure: str = "exposure"
) -> tuple[str, Source, Design, list[str]]:
    """Return the formula's text, the source, the design, and notes for the summary."""
    parts = open_parts(data)
    data = as_frame(data) if parts is None else pd.DataFrame(columns=parts.columns)
    parser = Parser(data.columns, engine, options.added_columns)
    parsed = parser.formula(formula, model=True)
    source: Source
    if parsed.response is None:
        raise FormulaError(
            f"{formula!r} has no response. Write 'Surv(time, event) ~ ...' for people, "
            "or 'd ~ ...' for a table."
        )
    if isinstance(parsed.response, Surv):
        if not isinstance(exposure, str) or exposure != "exposure":
            raise ArgumentError("exposure= applies to a table. With Surv(...) the times give it.")
        if parts is None:
            follow = read_people(parsed, parsed.response, data, options, parser)
            parsed, notes = without_follow_up(parsed, follow)
            source = PeopleSource(parsed, follow)
        else:
            variables = _covariates(parsed, data.columns, options)
            stream = Stream(parts, parsed, variables, options, parser)
            parsed, notes = without_follow_up(parsed, stream.follow)
            source = StreamSource(parsed, stream)
    else:
        data = data if parts is None else parts.whole()
        source, notes = _read_table(parsed, parsed.response, data, exposure, options)
    source.sample.account.require_events()
    design = Design(parsed.engine, parsed.terms, source.offsets, source.factors)
    notes += source.stream.notes if isinstance(source, StreamSource) else []
    notes += meaning_cautions(source.formula, design, source.sample, source.dimensions)
    return parsed.text, source, design, [*notes, *formula_cautions(source, design)]


def _read_table(
    parsed: Formula, response: Expression, data: pd.DataFrame, exposure: str, options: Options
) -> tuple[TableSource, list[str]]:
    """Read a table, whose denominator may be written as an offset."""
    found = find_denominator(parsed, data, exposure)
    table = Table(response, data, parsed.required, found, options)
    source = TableSource(without_offsets(parsed, found.offsets), table)
    notes = [both_readings(parsed, exposure)] if found.doubtful else []
    covariates = (parsed.expressions[label] for term in parsed.terms for label in term)
    if not parsed.offsets and any(exposure in e.variables for e in covariates):
        notes.append(
            f"{exposure!r} is already the denominator, so as a covariate it measures a departure "
            "from proportionality: the slope of its log is R's less 1. If you mean that, add "
            f"offset(log({exposure})). If it is a risk factor, name the person-time with exposure=."
        )
    if len(table.events) >= _PEOPLE and set(np.unique(table.events)) == {1, 2}:
        notes.append(
            f"{response.label!r} is always 1 or 2, and is taken as a count of events. If 1 means "
            f"censored, write the response as I({response.label} == 2)."
        )
    for note in notes:
        warn(note, InferenceWarning)
    return source, notes


def read_people(
    parsed: Formula,
    response: Surv,
    data: pd.DataFrame,
    options: Options,
    parser: Parser,
    further: Sequence[str] = (),
) -> FollowUp:
    """Read follow-up for a formula that may name the columns of the person-interval table.

    Rows must also be complete in the ``further`` columns.
    """
    covariates = _covariates(parsed, data.columns, options)
    variables = [*(name for name in covariates if name in parsed.required), *further]
    return FollowUp(response, data, variables, options, parser)


def _covariates(parsed: Formula, columns: Collection[str], options: Options) -> list[str]:
    """Return the columns of the data that the right-hand side reads."""
    timed = [name for name in parsed.variables if name in options.added_columns]
    clashes = [name for name in timed if name in columns and not is_status(name, parsed.response)]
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


def formula_cautions(source: Source, design: Design) -> list[str]:
    """Warn of formulas that do less than they seem to."""
    notes = []
    owners = {column: name for name, frame in source.dimensions.items() for column in frame}
    used = {owners.get(name) for name in design.variables()}
    if not isinstance(source, TableSource) and None in used:
        for name, frame in source.dimensions.items():
            if len(frame) > 1 and name not in used:
                notes.append(
                    f"The formula does not use {name!r}, so the baseline rate is the same for "
                    f"every {name}. Add C({name}) to let it differ."
                )
                warn(notes[-1], InferenceWarning)
    unstated = isinstance(source, TableSource) and source.table.calendar is None
    if unstated and any(axis.calendar is not None for axis in source.axes.values()):
        notes.append(
            "The table does not state its unit of time, so predictions take its exposure as years "
            "of 365.25 days. If it is in days, pass year_length=1."
        )
    return notes + single_levels(design, owners)
