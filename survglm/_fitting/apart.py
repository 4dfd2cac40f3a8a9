"""Random effects that are too many to be coefficients, and so are kept apart from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from survglm._base import Floats, Ints
from survglm._followup import Clusters
from survglm._storage import stored


@stored("effects kept apart")
@dataclass(frozen=True, eq=False)
class ApartEffects:
    """The predicted effects of all such groupings, end to end, and how uncertain they are.

    An effect's error is ``slopes`` times that of the solver's coefficients, plus ``shared`` times
    some standard normal variables, plus an error of its own. So no covariance matrix is needed.

    Attributes
    ----------
    spans : each grouping's place among the effects, by the label of its factor.
    own : the variances of their own errors.
    """

    spans: dict[str, range]
    values: Floats
    slopes: Floats
    shared: Floats
    own: Floats

    def added(self, codes: Mapping[str, Ints], by_effect: Floats) -> Floats:
        """Add up the rows of ``by_effect`` over each person's groups. A code of -1 is no group."""
        total = np.zeros((len(next(iter(codes.values()))), *by_effect.shape[1:]))
        for label, span in self.spans.items():
            known = codes[label] >= 0
            total[known] += by_effect[span.start + codes[label][known]]
        return total


@runtime_checkable
class KeepsApart(Protocol):
    """An objective from which such effects have been maximised out."""

    def prior_scores(self, clusters: Clusters) -> list[Floats]:
        """Return what the effects that are spread over clusters add to a sandwich."""
