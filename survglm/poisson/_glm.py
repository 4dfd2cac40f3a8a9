"""The same model as statsmodels' Poisson GLM on the expanded table."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Ints
from survglm._messages import bad_rows
from survglm.errors import DataError
from survglm.formula._design import Design
from survglm.formula._patterns import patterns
from survglm.poisson._people_source import PeopleSource
from survglm.poisson._source import Source, Where
from survglm.poisson._table_source import TableSource


def fit_glm(source: Source, design: Design, aliased: Ints, groups: str | None) -> Any:
    """Expand, and fit from statsmodels' own starting values. Aliased columns are left out."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, SpecificationWarning

    if isinstance(source, TableSource):
        where, events, exposure = source.rows(), source.table.events, source.table.exposure
    else:
        assert isinstance(source, PeopleSource)
        pieces = source.expanded()
        where = Where(pieces.row, pieces.codes)
        events, exposure = pieces.status * 1.0, pieces.exit - pieces.entry
    design.require_room(len(events))
    columns = np.setdiff1d(np.arange(len(design.names)), aliased)
    matrix, offset = source.matrix(design, where, columns), source.offset(where)
    weights = np.ones(len(events)) if source.weights is None else source.weights[where.row]
    group = None if groups is None else source.sample.groups(groups, "groups column")[0][where.row]

    kept = exposure > 0
    if not kept.all():
        keys = [matrix] if group is None else [matrix, group]
        events = _moved_to_exposure(events * weights, kept, keys, source, where) / weights
    model = GLM(
        pd.Series(events[kept], name="d"),
        pd.DataFrame(matrix[kept], columns=[design.names[j] for j in columns]),
        family=families.Poisson(),
        exposure=exposure[kept],
        offset=offset[kept] if source.offsets or offset.any() else None,
        freq_weights=None if source.weights is None else weights[kept],
    )
    options: dict[str, Any] = {}
    if group is not None:
        clustering = {"groups": group[kept], "use_correction": False}
        options = {"cov_type": "cluster", "cov_kwds": clustering}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PerfectSeparationWarning)  # a saturated table is valid
        warnings.simplefilter("ignore", SpecificationWarning)  # so are weights with clusters
        warnings.filterwarnings("ignore", "(divide by zero|invalid value)", RuntimeWarning)
        return model.fit(tol=1e-10, **options)


def _moved_to_exposure(
    events: Floats, exposed: Any, keys: list[Any], source: Source, where: Where
) -> Floats:
    """A GLM takes the log of exposure, so move events without any to an identical row."""
    alike = patterns(keys, len(events))
    host = np.full(alike.size, -1)
    host[alike.codes[exposed]] = np.flatnonzero(exposed)
    target = np.where(exposed, np.arange(len(events)), host[alike.codes])
    if (target < 0).any():
        shown = bad_rows(target < 0, source.sample.labels[where.row])
        raise DataError(
            "A GLM cannot hold an event without exposure unless a row with the same covariates "
            f"has some, and there is none for {shown}."
        )
    return np.bincount(target, events, len(events))
