"""``split``: a row for each person and interval."""

from collections.abc import Collection, Hashable, Mapping, Sequence

import pandas as pd

from survglm._base import strict
from survglm._followup import FollowUp, FollowUpOptions, Scale
from survglm._formula import Parser, Surv, as_frame
from survglm._tables.output import cell_columns, finished, refuse_clashes
from survglm._tables.table_states import keep_states
from survglm.errors import FormulaError, TooLargeError


@strict
def split(
    formula: str,
    data: pd.DataFrame,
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
    engine: str = "formulaic",
    missing: str = "drop",
) -> pd.DataFrame:
    """Cut follow-up into a row for each person and interval.

    Parameters
    ----------
    formula : str
        ``"Surv(time, event)"`` or ``"Surv(entry, exit, event)"``.
    data : DataFrame
        A row per person or per episode. It is not changed.
    cuts, closed, window, scales, causes, freq_weights, id, state, year_length, engine, missing
        As in `exposure_table`. Frequency weights multiply ``d`` and ``exposure``.

    Returns
    -------
    DataFrame
        All columns of ``data`` as they were, then those of an exposure table, and
        ``interval_entry`` and ``interval_exit``, the times at which each piece begins and ends.
        With ``causes``, a status column called ``cause`` gives way to the table's.

    Examples
    --------
    >>> import pandas as pd, survglm as sg
    >>> person = pd.DataFrame({"entry": [3], "exit": [12], "died": [1]})
    >>> pieces = sg.split("Surv(entry, exit, died)", person, cuts=[5, 10])
    >>> pieces[["interval", "d", "exposure"]]
        interval  d  exposure
    0     (0, 5]  0       2.0
    1    (5, 10]  0       5.0
    2  (10, inf)  1       2.0
    """
    data = as_frame(data)
    options = FollowUpOptions(
        cuts, closed, window, scales, causes, freq_weights, id, missing, year_length, state=state
    )
    parser = Parser(data.columns, engine)
    parsed = parser.formula(formula)
    if not isinstance(parsed.response, Surv):
        raise FormulaError(f"split needs a response such as 'Surv(time, event)', not {formula!r}.")
    sources = [name for name in options.added_columns if options.gives_way(name, parsed.response)]
    kept = data.drop(columns=sources, errors="ignore") if sources else data
    refuse_clashes(kept.columns, [*options.added_columns, "interval_entry", "interval_exit"])
    follow = FollowUp(parsed.response, data, parsed.required, options, parser)
    try:
        table = finished(_pieces(follow, kept), follow.account)
    except MemoryError:
        table = None  # raise outside this block, which keeps the half-built arrays alive
    if table is None:
        raise TooLargeError(
            "The split rows do not fit in memory. Use fewer cuts or columns, or sg.exposure_table "
            "or sg.pwe, which never hold those rows."
        )
    if freq_weights is not None:
        table.attrs["freq_weights"] = freq_weights
    return keep_states(table, follow, {name: (name,) for name in kept if isinstance(name, str)})


def _pieces(follow: FollowUp, data: pd.DataFrame) -> pd.DataFrame:
    pieces = follow.stacked(follow.across_scales().cut(follow.axis))
    weights = 1.0 if follow.weights is None else follow.weights[pieces.row]
    entry, exit = pieces.entry, pieces.exit
    added = cell_columns(follow, pieces.codes, pieces.status * weights, (exit - entry) * weights)
    if follow.dates:
        entry, exit = follow.calendar.dates(entry), follow.calendar.dates(exit)
    added.update(interval_entry=entry, interval_exit=exit)
    kept = data.take(follow.sample.positions[pieces.row]).reset_index(drop=True)
    return pd.concat([kept, pd.DataFrame(added, copy=False)], axis=1)
