"""Check, on a sample of rows, that one Cox model is a special case of another."""

import numpy as np
import pandas as pd

from survglm.inference._linear import spans
from survglm.poisson._cox._data import CoxData
from survglm.poisson._cox._solver import Problem


def may_contain(large: CoxData, small: CoxData) -> bool:
    """Compare the columns' spans within strata. Models whose rows cannot be matched pass."""
    rows = large.follow.sample.labels, small.follow.sample.labels
    if not (rows[0].is_unique and rows[1].is_unique and len(rows[0]) == len(rows[1])):
        return True
    probe = np.arange(0, len(rows[0]), max(1, len(rows[0]) // 2000))
    same = rows[1].get_indexer(rows[0][probe])
    exits = large.follow.episodes.exit[probe], small.follow.episodes.exit[same]
    if (same < 0).any() or not np.array_equal(*exits):
        return True
    outer, inner = (Problem.of(d, d.design, "breslow") for d in (large, small))
    columns = np.column_stack([inner.matrix[same], outer.offset[probe] - inner.offset[same]])
    span, columns = (
        (m := pd.DataFrame(matrix)) - m.groupby(large.stratum[probe]).transform("mean")
        for matrix in (outer.matrix[probe], columns)
    )
    return spans(span.to_numpy(), columns.to_numpy())
