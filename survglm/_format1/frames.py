"""The functions by which format 1 rebuilt pandas objects."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from survglm._storage import BUILDERS


def _extension(values: list[object], dtype: str) -> object:
    """Rebuild by the type's name; as objects where this pandas, or its pyarrow, lacks the type."""
    try:
        if dtype != "str" or hasattr(pd.api.types.pandas_dtype(dtype), "na_value"):
            return pd.array(values, dtype)
    except (TypeError, ValueError, ImportError, NotImplementedError):
        pass
    return np.fromiter(values, object, len(values))


REBUILDERS: dict[str, Callable[..., object]] = {
    "_frame": BUILDERS["table"],
    "_series": BUILDERS["column"],
    "_levels": BUILDERS["nested labels"],
    "_index": BUILDERS["labels"],
    "_range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "_categorical": pd.Categorical.from_codes,
    "_extension": _extension,
}
