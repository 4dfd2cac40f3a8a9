"""What every model gives a solver: a log-likelihood, and what the solver gives back."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from survglm._base import Floats, Mask
from survglm._fitting.coefficients import Coefficients
from survglm._fitting.smoothing import Smoothing
from survglm._fitting.space import Parameter, Space
from survglm._followup import Clusters
from survglm._storage import stored

Derivatives = tuple[float, Floats, Floats]
"""A log-likelihood, its score and its information."""


class Maximum(NamedTuple):
    """Where a search ended, and what the derivatives there show.

    Attributes
    ----------
    root : the covariance is ``root @ root.T``. It spans the directions that are free, stay on the
        limits reached, and are not flat.
    flat : the directions, of size 1 in the metric, along which the likelihood hardly changes.
    on_limit : the parameters that lie on a limit of their own.
    active : the further constraints that hold with equality.
    """

    point: Floats
    llf: float
    converged: bool
    iterations: int
    root: Floats
    flat: Floats
    on_limit: Mask
    active: Mask

    @property
    def cov(self) -> Floats:
        """The inverse information; zero for the parameters that were held."""
        return self.root @ self.root.T

    @property
    def ordinary(self) -> bool:
        """Whether this is an interior, well-curved maximum."""
        return self.converged and not (self.on_limit.any() or self.active.any() or self.flat.size)


@stored("fit options", "method", "maxiter", "fixed", "groups")
@dataclass(frozen=True)
class FitOptions:
    """The arguments of ``fit``. None leaves a choice to the model.

    Attributes
    ----------
    groups : the column to cluster the errors on.
    near : for a refit, the point to start from. The model's own checks are then left out.
    thorough : whether a refit tries every start, even if the first ends at an ordinary maximum.
    sp : the smoothing parameters, as the user gave them.
    carried_sp : for a refit, those to hold, by label. The model may lack some of these smooths.
    weight_unit : the sampling weight that counts as one person when smoothness is chosen.
    """

    method: str | None = None
    maxiter: int | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    groups: str | None = None
    start_params: object = None
    near: Floats | None = None
    thorough: bool = False
    sp: object = None
    carried_sp: Mapping[str, tuple[float | None, ...]] = field(default_factory=dict)
    weight_unit: float = 1.0


@dataclass(eq=False)
class Solution:
    """A maximum of an objective, with all that the search learned.

    Attributes
    ----------
    maximum : in the objective's terms.
    coefficients : the same, with the aliased and infinite directions.
    free : the parameters that were searched over.
    fixed : those that the user, or a first stage, held.
    staged : those of them that a first stage estimated.
    weak : the names of those that the data hardly identify.
    warnings, remarks : notes that must be warned of, and notes that only need saying.
    advice : what to try if the search did not converge.
    goodness : for a table, ``deviance``, ``null_deviance``, ``pearson_chi2`` and ``df_resid``.
    smoothing : the penalty, if there are smooths. ``objective`` is the likelihood without it.
    """

    objective: "Objective"
    maximum: Maximum
    coefficients: Coefficients
    free: Mask
    fixed: dict[int, float] = field(default_factory=dict)
    staged: list[int] = field(default_factory=list)
    weak: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    advice: str | None = None
    goodness: dict[str, float] = field(default_factory=dict)
    smoothing: Smoothing | None = None


class Objective(ABC):
    """A log-likelihood on checked data. Subclass `ConcaveObjective` or `SummedLikelihood`.

    Attributes
    ----------
    space : the parameters, and the limits on them.
    transform : takes the objective's parameters to the user's, if it works on conditioned ones.
    """

    space: Space
    transform: Floats | None = None

    @abstractmethod
    def value(self, theta: Floats) -> tuple[float, Floats]:
        """Return the log-likelihood and the score."""

    @abstractmethod
    def information(self, theta: Floats) -> Floats:
        """Return minus the second derivatives."""

    @abstractmethod
    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        """Return clusters by parameters: each independent group's share of the score."""

    @abstractmethod
    def maximise(self, options: FitOptions) -> Solution:
        """Find the maximum, and which parameters the data leave open."""

    @abstractmethod
    def reweighted(self, weights: Floats) -> Self:
        """Return the objective with other frequency weights, one for each independent unit."""

    def resumed(self, options: FitOptions, point: Floats, free: Mask) -> Solution:
        """Find again the maximum of saved results, whose ``point`` is in the user's terms."""
        return self.maximise(options)

    def derived(self, theta: Floats) -> dict[Parameter, float]:
        """Return the quantities that are reported beside the parameters."""
        return {}

    def vanishing(self, theta: Floats) -> Mask:
        """Mark the parameters that have no meaning at a point."""
        return np.zeros(len(theta), dtype=bool)

    def for_user(self, values: Floats) -> Floats:
        """Express a point, or columns of directions, in the user's terms."""
        return values if self.transform is None else self.transform @ values


class ConcaveObjective(Objective):
    """A log-likelihood with one maximum and no limits, for which Newton's method is enough."""

    concave = True
    """False if that holds only near the maximum, so that a profile needs safeguards."""

    @abstractmethod
    def derivatives(self, theta: Floats) -> Derivatives:
        """Return the log-likelihood, the score and the information, from one pass."""

    def value(self, theta: Floats) -> tuple[float, Floats]:
        return self.derivatives(theta)[:2]

    def information(self, theta: Floats) -> Floats:
        return self.derivatives(theta)[2]

    def information_slope(self, theta: Floats, root: Floats) -> Floats | None:
        """Return the gradient of trace(root' information root), if one pass can give it.

        For a Poisson likelihood it is the sum over cells of expected x |x' root|^2 x. Without it,
        REML takes a difference of the information for each smoothing parameter.
        """
        return None

    def holding(self, solution: Solution, row: Floats) -> Solution | None:
        """Return a problem in which the infinite contrast ``row`` is finite, for its profile.

        Its maximum has the supremum as ``llf``, and any finite point near it. None if the model
        cannot tell which rows to take back into the fit.
        """
        return None
