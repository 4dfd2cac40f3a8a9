"""``exposure_table``: events and person-time by covariate pattern and interval."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from survglm._arguments import strict
from survglm.errors import ArgumentError, FormulaError
from survglm.formula._columns import as_frame
from survglm.formula._parse import Parser
from survglm.formula._response import Surv, is_status
from survglm.timeline._cells import tabulate
from survglm.timeline._collapse import collapse
from survglm.timeline._followup import FollowUp, Options
from survglm.timeline._groups import Grouping
from survglm.timeline._output import cell_columns, finished, refuse_clashes
from survglm.timeline._parts import open_parts
from survglm.timeline._scale import Scale
from survglm.timeline._stream import Stream
from survglm.timeline._stream_table import streamed_table


@strict
def exposure_table(
    formula: str,
    data: Any,
    cuts: Sequence[Any] | None = None,
    *,
    closed: str = "right",
    window: tuple[Any, Any] | None = None,
    scales: Mapping[str, Scale] | None = None,
    causes: Sequence[Any] | Mapping[Any, Any] | None = None,
    freq_weights: str | None = None,
    id: str | None = None,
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
    year_length : float or "calendar"
        With ``"calendar"``, ages are whole on birthdays.
        Days in the unit of time, when times are dates or differences of dates.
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
    data = as_frame(data) if parts is None else pd.DataFrame(columns=parts.columns)
    options = Options(cuts, closed, window, scales, causes, freq_weights, id, missing, year_length)
    own = options.added_columns
    parser = Parser(data.columns, engine, own)
    parsed = parser.formula(formula)
    if parsed.response is None:
        raise FormulaError(f"{formula!r} needs a response such as 'Surv(time, event)'.")
    if not isinstance(parsed.response, Surv):
        return collapse(
            parsed, parsed.response, data if parts is None else parts.whole(), exposure, options
        )

    if not isinstance(exposure, str) or exposure != "exposure":
        raise ArgumentError(
            "exposure= applies to a table. With a Surv(...) response, person-time comes from "
            "the times themselves."
        )
    named = [v for v in parsed.variables if not is_status(v, parsed.response)]
    refuse_clashes([v for v in named if v in data.columns], own)
    expressions = [e for e in parsed.expressions.values() if not set(e.variables) <= set(own)]
    variables = [v for e in expressions for v in e.variables]
    if set(own).intersection(variables):
        raise FormulaError(
            f"A term of {formula!r} mixes time with covariates. Tabulate by the covariates, "
            "and write that term in the model's formula."
        )
    if parts is not None:
        stream = Stream(parts, parsed, variables, options, parser, for_model=False)
        return streamed_table(stream, expressions)
    required = [v for e in expressions for v in e.required]
    follow = FollowUp(parsed.response, data, required, options, parser)
    grouping = Grouping(expressions, follow.sample)
    cells = tabulate(follow, grouping.patterns)
    columns = grouping.at(cells.row) | cell_columns(
        follow, cells.codes, cells.events, cells.exposure
    )
    return finished(pd.DataFrame(columns), follow.account)
