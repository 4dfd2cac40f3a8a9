"""What the old models and results of every kind share."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from survglm._followup import Axis
from survglm._format1.records import OLD_MODELS, Old, Record, Values, is_a, part
from survglm._storage import BY_KIND

_OPTIONS = ["cuts", "closed", "window", "scales", "freq_weights", "id", "missing", "year_length"]
_PUBLIC = [
    "model",
    "llf",
    "converged",
    "cov_type",
    "deviance",
    "null_deviance",
    "pearson_chi2",
    "df_resid",
]


def call(formulas: list[Old], follow: Old, **arguments: object) -> Old:
    """Return the call of a model of people, whose main formula is the first."""
    options = follow.options
    parsed = {formula.text: formula for formula in formulas}
    parsed |= {options.scales[name].origin: origin for name, origin in follow.origins.items()}
    given = {name: getattr(options, name) for name in _OPTIONS}
    given |= {"formula": formulas[0].text, "engine": formulas[0].engine, "data": follow.sample.data}
    return part("call", arguments=given | arguments, parsed=parsed)


def unwrapped(stored: Old) -> tuple[Old, Old]:
    """Return the records of results, out of the envelope with their format, and of their model."""
    old = Record()
    vars(old).update(stored.state)
    return old, OLD_MODELS[stored.state["model"]]


def results(old: Old, worked_out: Mapping[Hashable, object], **values: object) -> Values:
    """Return results, from the attributes that all had and the ``values`` of this kind."""
    groups, clusters = old._clusters or (None, None)
    known = old._observed
    if is_a(known, "KnownValues"):
        levels = {"levels": known._levels, "ranges": known._ranges}
        values["known"] = part("known values", **levels, combinations=known._patterns)
    options = {"method": values.pop("method", None), "fixed": values.pop("held", {})}
    fit = part(
        "fit",
        model=old.model,
        options=part("fit options", maxiter=None, groups=groups, **options),
        account=old._account,
        llf=old.llf,
        rank=old._rank,
        converged=old.converged,
        clusters=clusters,
        notes=old._notes,
        worked_out=dict(worked_out),
        **values,
    )
    added = {k: v for k, v in vars(old).items() if not k.startswith("_") and k not in _PUBLIC}
    return {"fit": fit, "extras": added}


def description(title: str, likelihood: str, choices: dict[str, str], **more: object) -> object:
    """Return how a model presents itself."""
    return part("description", title=title, likelihood=likelihood, choices=choices, **more)


def coefficients(old: Old) -> Old:
    """Convert coefficients, whose centring of the columns is now a matrix."""
    shift = np.outer(old.constant, old.centre)
    kept = {
        key: getattr(old, key) for key in BY_KIND["coefficients"].attributes if key in vars(old)
    }
    return part(
        "coefficients", **kept, transform=np.eye(len(shift)) - shift if shift.any() else None
    )


def parameter(name: str, *limits: object, **more: object) -> object:
    """Return a parameter, from the items of an old one."""
    keys = dict(zip(("lower", "upper", "edge", "profiled"), limits, strict=False))
    return part("parameter", name=name, **keys, **more)


def regression_estimates(old: Old) -> Old:
    """Return the estimates of a model that has nothing but regression coefficients."""
    own = coefficients(old._coefficients)
    size = len(own.names)
    transform = np.eye(size) if own.transform is None else own.transform
    # Any root of the covariance serves. That of the correlations is exact in every unit.
    cov = np.where(np.isfinite(own.cov), own.cov, 0.0)
    scale = np.sqrt(np.maximum(np.diag(cov), 0.0))
    divisor = np.where(scale > 0, scale, 1.0)
    sizes, axes = np.linalg.eigh(cov / np.outer(divisor, divisor))
    root = scale[:, None] * axes * np.sqrt(np.maximum(sizes, 0.0))
    return part(
        "estimates",
        quantities=[parameter(name) for name in own.names],
        values=old._params,
        errors=np.sqrt(np.maximum(np.diag(old._cov), 0.0)),
        words=[""] * size,
        point=transform @ own.point,
        root=transform @ root,
        flat=np.zeros((size, 0)),
        free=~np.isin(np.arange(size), own.aliased),
        coefficients=own,
    )


def kept_rows(sample: Old) -> pd.DataFrame:
    """Return the rows that a fit used."""
    return sample.data if sample._kept is None else sample.data.iloc[sample._kept]


def fingerprint(old: Old, follow: Old, sample: Old) -> tuple[int | None, int]:
    """Return the hashes of the times of events and of the rows left out."""
    if "_rows" in vars(old):
        return old._rows.outcomes, old._rows.left_out
    left_out = (
        sample.data.index[:0] if sample._kept is None else sample.data.index.delete(sample._kept)
    )
    outcomes = None
    if follow is not None:
        exits = follow.episodes.exit[follow.episodes.status > 0]
        outcomes = int(pd.util.hash_array(np.unique(exits)).sum())
    return outcomes, sum(pd.util.hash_pandas_object(left_out).tolist())


def column_names(frame: pd.DataFrame) -> Iterable[str]:
    """Return the names that an argument can give, for finding one that was not stored."""
    return [name for name in frame.columns.drop_duplicates(keep=False) if isinstance(name, str)]


def plain_timeline(
    span: tuple[float, float], calendar: Old, dates: bool = False, causes: object = None
) -> object:
    """Return the timeline of a model without cuts."""
    axis = Axis.from_cuts("interval", np.zeros(0), "right", span, calendar if dates else None)
    return part("timeline", axes={"interval": axis}, calendar=calendar, span=span, causes=causes)
