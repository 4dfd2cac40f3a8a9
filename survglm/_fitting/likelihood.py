"""A likelihood that is a sum over independent units, and is maximised within limits."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from survglm._base import Floats, Ints, Mask, listed
from survglm._fitting.coefficients import Coefficients
from survglm._fitting.coordinates import ConditionedSpace
from survglm._fitting.objective import FitOptions, Objective, Solution
from survglm._fitting.search import Search
from survglm._fitting.space import Parameter, Space, read_named, read_start_params
from survglm._fitting.summed import Batches, Score, Units, UnitSums, summed
from survglm._followup import Account, Clusters
from survglm.errors import ArgumentError, DataError

_FEW_EVENTS = 500
"""With fewer events than this, a likelihood is searched from every start."""


class SummedLikelihood(Objective):
    """Its parameters are on their natural scale, so that an estimate can lie on a boundary.

    A subclass lays them out with `add` and `add_linear`, and defines `contributions` and `starts`.

    Attributes
    ----------
    parts : what is known before fitting of each linear predictor, by its first column.
    held : the parameters that are left out of the search, as aliased or infinite.
    warnings, remarks : what a fit must warn of, and what has been warned of already.
    constrained : for each value of `slack`, the quantity that it puts on a boundary.
    """

    constrained: Sequence[str] = ()

    mean_weight = 1.0
    """The average sampling weight."""

    def __init__(self, units: Units, account: Account) -> None:
        self.units, self.account = units, account
        self.parameters: list[Parameter] = []
        self.parts: dict[int, Coefficients] = {}
        self.held: list[int] = []
        self.warnings: list[str] = []
        self.remarks: list[str] = []
        self._metrics: list[Floats] = []

    def add(self, parameters: Sequence[Parameter], metric: Floats | None = None) -> slice:
        """Append parameters, and return their place. Without a metric they have no unit."""
        first = len(self.parameters)
        self.parameters += parameters
        self._metrics.append(np.eye(len(parameters)) if metric is None else metric)
        return slice(first, len(self.parameters))

    def add_linear(
        self, parameters: Sequence[Parameter], metric: Floats, structure: Coefficients, held: Ints
    ) -> slice:
        """Append parameters that begin with the coefficients of a linear predictor."""
        columns = self.add(parameters, metric)
        self.parts[columns.start] = structure
        self.held += (columns.start + held).tolist()
        return columns

    @abstractmethod
    def contributions(self, theta: Floats, score: Score) -> Floats:
        """Return each unit's log-likelihood, and hand its derivatives to ``score``."""

    @abstractmethod
    def starts(self) -> list[Floats]:
        """Return starting values from the data, the most promising first."""

    def slack(self, theta: Floats) -> Floats:
        """Return values that must not be negative."""
        return np.zeros(0)

    def batches(self) -> Batches:
        """Part the units into runs, if that keeps the work within the processor's cache."""
        return [(self.units, self.contributions)]

    def review(self, search: Search) -> None:
        """Check a maximum in the ways that this model needs."""

    def round_off(self, search: Search) -> None:
        """Move to whole numbers the parameters that must be."""

    def inside(self, solution: Solution, name: str, z: float) -> list[Floats]:
        """Return points from which to profile a quantity that has no slope on its boundary."""
        return []

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def space(self) -> Space:  # type: ignore[override]
        """The limits, and the size of a step. The layout is complete once this is asked for."""
        slack = self.slack if self.constrained else None
        metric = linalg.block_diag(*self._metrics)
        inverse = Coefficients.joined(self.names, self.parts).inverse
        if inverse is None:
            return Space(self.parameters, metric, slack, self.constrained)
        for_user = inverse.T @ metric @ inverse
        return ConditionedSpace(
            self.parameters, for_user, slack, self.constrained, inverse=inverse, own_metric=metric
        )

    def sums(self) -> UnitSums:
        """Return the likelihood as a search sees it, with a short memory of its own."""
        return UnitSums(self.batches(), self.units, self.space)

    def value(self, theta: Floats) -> tuple[float, Floats]:
        return self.sums().value(theta)

    def information(self, theta: Floats) -> Floats:
        """Difference the analytic score, in steps of about 1e-4 standard errors."""
        sums = self.sums()
        sizes = np.diag(sums.outer(theta) + self.space.metric)
        steps = np.diag(1e-4 / np.sqrt(np.where(sizes > 0, sizes, 1.0)))
        changes = [
            sums.by_unit(theta - e, False)[1] - sums.by_unit(theta + e, False)[1] for e in steps
        ]
        slopes = np.array(changes) / (2 * np.diag(steps)[:, None])
        return (slopes + slopes.T) / 2

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        codes, scores = self.units.clustered(clusters), self.sums().by_unit(theta)[1]
        weights = self.units.weights
        return summed(
            scores if weights is None else scores * weights[:, None], codes, clusters.size
        )

    def reweighted(self, weights: Floats) -> Self:
        twin = copy.copy(self)
        twin.units = self.units._replace(weights=weights)
        return twin

    def search(self, fixed: Mapping[int, float], maxiter: int | None = None) -> Search:
        """Begin a search over all that is neither ``fixed`` nor held."""
        free = ~np.isin(np.arange(len(self.parameters)), self.held)
        search = Search(self.sums(), free, fixed, self.vanishing, maxiter or 1000)
        search.parts, search.warnings = dict(self.parts), list(self.warnings)
        search.remarks = list(self.remarks)
        return search

    def maximise(self, options: FitOptions) -> Solution:
        return self._in_people(lambda own: own._maximised(options))

    def resumed(self, options: FitOptions, point: Floats, free: Mask) -> Solution:
        return self._in_people(lambda own: own._resumed(options, point, free))

    def _in_people(self, solve: Callable[[Self], Solution]) -> Solution:
        """Search with sampling weights that average 1, since the tolerances count people."""
        unit, weights = self.mean_weight, self.units.weights
        if unit == 1 or weights is None:
            return solve(self)
        found = solve(self.reweighted(weights / unit))
        top = found.maximum
        top = top._replace(llf=top.llf * unit, root=top.root / np.sqrt(unit))
        coefficients = found.coefficients.with_root(top.root)
        return replace(found, objective=self, maximum=top, coefficients=coefficients)

    def _maximised(self, options: FitOptions) -> Solution:
        search = self.search(read_named("fixed", options.fixed, self.parameters), options.maxiter)
        if clash := [self.names[j] for j in self.held if j in search.fixed]:
            raise ArgumentError(f"{listed(clash)} is aliased or infinite, so it cannot be fixed.")
        if search.free.any():
            self.account.require_events()
        if options.near is not None:  # the usual starts are worked out only if it needs them
            search.run(options.near, self.starts, options.thorough)
        elif options.start_params is not None:
            start = self.starts()[0].copy()
            for j, value in read_start_params(options.start_params, self.parameters).items():
                start[j] = value if search.free[j] else start[j]
            search.run(start, self.starts, thorough=True)
        else:
            first, *others = self.starts()
            search.run(first, lambda: others, self.account.events < _FEW_EVENTS)
        if not self.space.holds(search.optimum.point, 1e-7):
            raise ArgumentError(
                "The fixed values break the model's constraint on "
                f"{listed(dict.fromkeys(self.constrained))}."
            )
        if options.near is None:
            self.review(search)
        self.round_off(search)
        advice = None if search.optimum.converged else search.diagnosis(self.starts()[0])
        return self._solution(search, advice)

    def _resumed(self, options: FitOptions, point: Floats, free: Mask) -> Solution:
        """Stay on the saved peak, without restarts."""
        search = self.search(read_named("fixed", options.fixed, self.parameters))
        search.free &= free
        search.optimum = search.settled(point, {})
        return self._solution(search, None)

    def _solution(self, search: Search, advice: str | None) -> Solution:
        maximum = search.optimum
        structure = Coefficients.joined(self.names, search.parts)
        return Solution(
            self,
            maximum,
            structure.at(maximum.point, maximum.root),
            search.free,
            search.fixed,
            weak=search.weak,
            warnings=search.warnings,
            remarks=search.remarks,
            advice=advice,
        )

    def require_distinct_names(self) -> None:
        """Refuse a covariate that has the name of one of the model's own quantities."""
        names = pd.Index(
            [*self.names, *(p.name for p in self.derived(np.ones(len(self.names)) / 4))]
        )
        if names.has_duplicates:
            raise DataError(
                f"{listed(names[names.duplicated()])} names both a covariate and one of this "
                "model's own parameters. Rename the column, or write it as I(...). If it is a "
                "parameter of your own baseline, rename that."
            )


def summed_likelihood(solution: Solution) -> SummedLikelihood:
    """Return the objective of a solution that the constrained search found."""
    if not isinstance(solution.objective, SummedLikelihood):
        raise TypeError(f"{type(solution.objective).__name__} has no independent units.")
    return solution.objective
