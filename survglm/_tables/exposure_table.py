"""``exposure_table``: events and person-time by covariate pattern and interval."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, patterns, strict
from survglm._chunks import MOST_CELLS, Stream, open_parts, stacked
from survglm._followup import FollowUp, FollowUpOptions, Sample, Scale, refuse_cells, tabulate
from survglm._formula import Expression, Parser, Surv, as_frame
from survglm._tables.collapse import collapse
from survglm._tables.output import Grouping, cell_columns, finished, refuse_clashes
from survglm._tables.table_states import keep_states
from survglm.errors import ArgumentError, FormulaError, TooLargeError

_MERGE_AT = 500_000


@strict
def exposure_table(
    formula: str,
    data: object,
    cuts: Sequence[object] | None = None,
    *,
    closed: str = "right",
    window: tuple[object, object] | None = None,
    scales: Mapping[str, Scale] | None = None,
    causes: Collection[Hashable] | None = None,
    freq_weights: str | None = None,
    id: str | None = None,
    state: str | None = None,
    year_length: float | str = 365.25,
    exposure: str = "exposure",
    engine: str = "formulaic",
    missing: str = "drop",
) -> pd.DataFrame:
    """Tabulate events and person-time by interval and covariates, or collapse such a table.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event) ~ a + b"`` or ``"Surv(entry, exit, event) ~ a + b"`` for people.
        ``"d ~ a"`` collapses a table over the covariates and further scales that it leaves
        out. The intervals stay, unless ``cuts`` merges them.
    data : DataFrame, path or Dask DataFrame
        A row per person or per episode, or a table. It is not changed. A Parquet or CSV file,
        or a folder of them, is read in chunks.
    cuts : sequence, optional
        Interior cut points: ``[10, 20]`` makes (0, 10], (10, 20] and (20, inf).
    closed : {"right", "left"}
        ``"left"`` makes [0, 10), [10, 20), ..., for ages in completed years.
    window : (from, to), optional
        Count only the time and events in this span. Either end may be None.
    scales : dict of str to Scale, optional
        Further time scales, by name.
    causes : sequence or dict, optional
        The status codes of competing causes, or a dict from codes to names; 0 is censored.
        Each cell then stands once per cause, with the same exposure.
    freq_weights : str, optional
        The column that says how many people each row stands for.
    id : str, optional
        The column that identifies a person. Overlapping episodes are then refused.
    state : str, optional
        For multi-state data, the column of present states. The response is then
        ``Surv(start, stop, to)``, and ``id`` is needed. Each cell stands once for each
        ``transition`` out of its state, which ``from_state`` and ``to_state`` describe.
    year_length : float or "calendar"
        Days in the unit of time, when times are dates or differences of dates.
        With ``"calendar"``, ages are whole on birthdays.
    exposure : str
        The column of person-time, when ``data`` is a table.
    engine : {"formulaic", "patsy"}
        The formula engine.
    missing : {"drop", "raise"}
        What to do with incomplete rows. Dropping them gives a warning.

    Returns
    -------
    DataFrame
        A row for each cell with exposure or events: the covariates, ``interval``,
        ``interval_start``, ``interval_stop``, ``interval_mid``, ``d`` and ``exposure``.
        ``attrs["account"]`` counts the rows dropped and the time trimmed.

    Examples
    --------
    >>> import pandas as pd, survglm as sg
    >>> people = pd.DataFrame({"age": [8, 15, 30], "ill": [1, 0, 1], "sex": ["f", "f", "m"]})
    >>> table = sg.exposure_table("Surv(age, ill) ~ sex", people, cuts=[10])
    >>> table[["sex", "interval", "d", "exposure"]]
      sex   interval  d  exposure
    0   f    (0, 10]  1      18.0
    1   f  (10, inf)  0       5.0
    2   m    (0, 10]  0      10.0
    3   m  (10, inf)  1      20.0
    >>> sg.exposure_table("d ~ sex", table, cuts=[])[["sex", "d", "exposure"]]
      sex  d  exposure
    0   f  1      23.0
    1   m  1      30.0
    """
    parts = open_parts(data)
    frame = as_frame(data) if parts is None else pd.DataFrame(columns=parts.columns)
    options = FollowUpOptions(
        cuts, closed, window, scales, causes, freq_weights, id, missing, year_length, state=state
    )
    own = options.added_columns
    parser = Parser(frame.columns, engine, own)
    parsed = parser.formula(formula)
    if parsed.response is None:
        raise FormulaError(f"{formula!r} needs a response such as 'Surv(time, event)'.")
    if not isinstance(parsed.response, Surv):
        return collapse(
            parsed, parsed.response, frame if parts is None else parts.whole(), exposure, options
        )

    if not isinstance(exposure, str) or exposure != "exposure":
        raise ArgumentError(
            "exposure= applies to a table. With a Surv(...) response, person-time comes from "
            "the times themselves."
        )
    named = [v for v in parsed.variables if not options.gives_way(v, parsed.response)]
    refuse_clashes([v for v in named if v in frame.columns], own)
    expressions = [e for e in parsed.expressions.values() if not set(e.variables) <= set(own)]
    variables = [v for e in expressions for v in e.variables]
    if set(own).intersection(variables):
        raise FormulaError(
            f"A term of {formula!r} mixes time with covariates. Tabulate by the covariates, "
            "and write that term in the model's formula."
        )
    if parts is not None:
        stream = Stream(parts, parsed, variables, options, parser, for_model=False)
        return _streamed_table(stream, expressions)
    required = [v for e in expressions for v in e.required]
    follow = FollowUp(parsed.response, frame, required, options, parser)
    grouping = Grouping(expressions, follow.sample)
    cells = tabulate(follow, grouping.patterns)
    columns = grouping.at(cells.row) | cell_columns(
        follow, cells.codes, cells.events, cells.exposure
    )
    return keep_states(finished(pd.DataFrame(columns), follow.account), follow, grouping.made_from)


class _Sums(NamedTuple):
    """Cells, each with the covariates of a row that lies in it."""

    rows: pd.DataFrame
    codes: dict[str, Ints]
    events: Floats
    exposure: Floats


def _streamed_table(stream: Stream, expressions: Sequence[Expression]) -> pd.DataFrame:
    """Return what the same rows would give in memory."""
    parts: list[_Sums] = []
    for part in stream.map(partial(_tabulated, expressions), "Tabulating"):
        parts.append(part)
        if sum(len(p.events) for p in parts[1:]) > max(_MERGE_AT, len(parts[0].events)):
            parts = [_merged(expressions, parts)]
    rows, codes, events, exposure = _merged(expressions, parts)
    columns = Grouping(expressions, Sample(rows)).at(np.arange(len(rows)))
    table = pd.DataFrame(columns | cell_columns(stream.follow, codes, events, exposure))
    return finished(table, stream.follow.account)


def _tabulated(expressions: Sequence[Expression], follow: FollowUp) -> _Sums:
    sample = follow.sample
    groups = Grouping(expressions, sample).patterns
    refuse_cells(follow, groups, MOST_CELLS)
    cells = tabulate(follow, groups)
    names = list(dict.fromkeys(name for e in expressions for name in e.variables))
    names = names or list(follow.response.variables[:1])  # a frame needs a column to have rows
    rows = sample.data[names].iloc[sample.positions[cells.row]]
    return _Sums(rows, cells.codes, cells.events, cells.exposure)


def _merged(expressions: Sequence[Expression], parts: Sequence[_Sums]) -> _Sums:
    """Add up equal cells, and order them by cause, pattern, further scales and interval."""
    rows = stacked([part.rows for part in parts])
    codes = {name: np.concatenate([part.codes[name] for part in parts]) for name in parts[0].codes}
    cause = [codes["cause"]] if "cause" in codes else []
    scales = [code for name, code in codes.items() if name != "cause"]
    groups = Grouping(expressions, Sample(rows)).patterns
    cells = patterns([*cause, groups.codes, *scales], len(rows))
    if cells.size > MOST_CELLS:
        raise TooLargeError(
            f"The table has more than {MOST_CELLS:,} cells, which is the limit for data read in "
            "chunks. Group the continuous covariates, or fit them directly with sg.pwe."
        )
    events = np.bincount(cells.codes, np.concatenate([part.events for part in parts]))
    exposure = np.bincount(cells.codes, np.concatenate([part.exposure for part in parts]))
    codes = {name: code[cells.examples] for name, code in codes.items()}
    return _Sums(rows.iloc[cells.examples], codes, events, exposure)
