"""Old piecewise-exponential models and their results."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from survglm._followup import Axis, Calendar, Sample
from survglm._format1 import fits
from survglm._format1.records import Old, Values, is_a, part
from survglm._inference import KnownValues

_GOODNESS = ("deviance", "null_deviance", "pearson_chi2", "df_resid")


def _model(old: Old) -> Values:
    source, call = old._source, None
    if is_a(source, "TableSource"):
        call = _table_call(source)
    elif source:
        call = fits.call([source.formula], source.follow, causes=source.follow.options.causes)
        if is_a(source, "StreamSource"):  # a Dask frame was never saved
            call.arguments["data"] = vars(source.stream.parts).get("_root")
    names = {"exog_names": old.exog_names, "endog_names": old.endog_names}
    return {"formula": old.formula, "call": call, **names}


def _table_call(source: Old) -> object:
    """A table kept no options, so they are read off what it made of them."""
    table, formula = source.table, source.formula
    data, unit = table.sample.data, table.account.unit or ""
    arguments = {"formula": formula.text, "data": data, "engine": formula.engine}
    arguments["missing"] = table.sample.missing
    if unit.startswith("the column "):
        arguments["exposure"] = unit.removeprefix("the column ")
    if table.causes is not None and len(table.causes) == 1:
        arguments["causes"] = table.causes
    if table.calendar and any(axis.calendar for axis in source.axes.values()):
        arguments["year_length"] = table.calendar.year_length
    if table.weights is not None:
        rows = fits.kept_rows(table.sample)
        equal = [n for n in fits.column_names(data) if rows[n].tolist() == table.weights.tolist()]
        # Of columns that agree on the rows used, it is the one that accounts for the others.
        arguments["freq_weights"] = max(equal, key=lambda n: (data[n].fillna(0) == 0).sum())
    return part("call", arguments=arguments, parsed={formula.text: formula})


def _results(stored: Old) -> Values:
    old, model = fits.unwrapped(stored)
    source, estimates = model._source, fits.regression_estimates(old)
    dimensions = old._predictor.dimensions
    causes = dimensions["cause"]["cause"].tolist() if "cause" in dimensions else None
    predictor = part(
        "predictor",
        design=old._predictor.design,
        coefficients=estimates.coefficients,
        dimensions=dimensions,
        formula=model.formula,
    )
    worked_out: dict[Hashable, object] = {"curves": part("piecewise-constant rates")}
    known = None
    if is_a(source, "StreamSource"):
        worked_out["fingerprint"], known = (None, source.stream.left_out), _known(source, predictor)
    else:
        kept = vars(source)
        worked_out["fingerprint"] = fits.fingerprint(old, kept.get("follow"), kept.get("sample"))
    if old._interactions is not None or not is_a(source, "TableSource"):
        worked_out["stored interactions"] = old._interactions or {}
    kind = "full likelihood" + (f" for {len(causes)} causes" if causes and causes[1:] else "")
    data = []
    if old._origin is not None:
        data = [("Data", old._origin.lines()), ("Table", old._account.lines())]
    times = _timeline(old, source)
    dated = (axis.calendar for axis in times["axes"].values() if axis.calendar is not None)
    times["calendar"] = next(dated, times["calendar"])
    return fits.results(
        old,
        worked_out,
        description=fits.description("Piecewise-exponential model", kind, {}, data=data),
        timeline=part("timeline", causes=causes, **times),
        predictors=[predictor],
        estimates=estimates,
        goodness=_goodness(old),
        known=known,
    )


def _timeline(old: Old, source: Old) -> dict[str, Old]:
    if not source:
        return {k: v for k, v in vars(old._curves).items() if k != "predictor"} | {
            "span": old._seen
        }
    if is_a(source, "TableSource"):
        whole = Axis.from_cuts("interval", np.zeros(0), "right", (0.0, 0.0))
        axes = {"interval": whole, **source.axes}
        return {"axes": axes, "calendar": Calendar(), "span": _table_span(source)}
    follow = source.follow
    span = float(follow.episodes.entry.min()), float(follow.episodes.exit.max())
    return {
        "axes": source.axes,
        "calendar": follow.calendar,
        "origins": follow.origins,
        "span": span,
    }


def _table_span(source: Old) -> tuple[float, float] | None:
    """Return the range of follow-up, or else that of the intervals with exposure."""
    table, axis = source.table, source.axes.get("interval")
    if table.origin is not None and None not in (table.origin.first_entry, table.origin.last_exit):
        return table.origin.first_entry, table.origin.last_exit
    if axis is None or (axis.calendar is not None and len(axis) == 1):
        return None
    exposed = fits.kept_rows(table.sample)[table.exposure > 0].sort_values("interval_start")
    start, stop, mid = (exposed[f"interval_{n}"].to_numpy(float) for n in ("start", "stop", "mid"))
    if axis.calendar is None:
        return float(start[0]), float(stop[-1])
    first = start[0] if np.isfinite(start[0]) else 2 * mid[0] - stop[0]
    last = stop[-1] if np.isfinite(stop[-1]) else 2 * mid[-1] - start[-1]
    if not np.isfinite([first, last]).all():
        return None
    days = axis.calendar.dates(axis.calendar.from_years(np.array([first, last])))
    ends = axis.calendar.times(pd.Series(days))
    return float(ends[0]), float(ends[1])


def _goodness(old: Old) -> dict[str, float]:
    cells = old._cells
    if not cells:
        return {name: vars(old)[name] for name in _GOODNESS if name in vars(old)}
    observed, fitted, null, repeats = (
        values[cells.repeats > 0]
        for values in (cells.observed, cells.fitted, cells.null, cells.repeats)
    )
    deviances = [np.maximum(2 * special.kl_div(observed, mean), 0.0) for mean in (fitted, null)]
    squares = np.divide((observed - fitted) ** 2, fitted, out=0 * fitted, where=fitted > 0)
    df = max(float(repeats.sum()) - old._rank, 0.0)
    totals = [float(repeats @ by_cell) for by_cell in (*deviances, squares)]
    return dict(zip(_GOODNESS, [*totals, int(df) if df.is_integer() else df], strict=True))


class _Examples:
    """The few rows that a chunked fit kept, which show every level and the ends of each range."""

    def __init__(self, source: Old) -> None:
        self.account, self._rows = source.sample.account, Sample(fits.kept_rows(source.sample))

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        return self._rows.distinct(names)

    choices = patterns


def _known(source: Old, predictor: Old) -> KnownValues:
    examples: Old = _Examples(source)
    known = KnownValues.of(examples, [predictor])
    # The examples need not show every combination of levels. A pass may have listed those.
    return replace(known, combinations=source._patterns.get(tuple(known.levels)))


CONVERTERS = {
    "PiecewiseExponential": ("piecewise-exponential model", _model),
    "PiecewiseExponentialResults": ("piecewise-exponential results", _results),
}
