"""The piecewise-exponential model, and its tools for tables."""

from survglm._models.pwe.model import PiecewiseExponential
from survglm._models.pwe.one_per_family import one_per_family
from survglm._models.pwe.results import PiecewiseExponentialResults

__all__ = ["PiecewiseExponential", "PiecewiseExponentialResults", "one_per_family"]
