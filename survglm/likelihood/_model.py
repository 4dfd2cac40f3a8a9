"""The base of the cure and frailty models."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from survglm._arguments import positive_integer, strict
from survglm._arrays import Floats
from survglm._messages import listed
from survglm._threads import one_thread
from survglm.errors import ArgumentError, DataError
from survglm.inference._clusters import Clusters, read_clusters, requested
from survglm.inference._removal import keeping
from survglm.likelihood._cohort import Cohort
from survglm.likelihood._coordinates import conditioned_space
from survglm.likelihood._evaluation import Evaluable
from survglm.likelihood._fitting import Fit
from survglm.likelihood._given import read_named, read_start_params
from survglm.likelihood._margin import Margin
from survglm.likelihood._objective import Batches, Objective, Score, Units
from survglm.likelihood._space import Parameter, Space

ResultsType = TypeVar("ResultsType")

_FEW_EVENTS = 500
"""With fewer events than this, a likelihood is searched from every start."""


class Feature(NamedTuple):
    """A part of a model that a smaller one switches off by putting ``names`` on a boundary.

    It is ``irregular`` if other parameters then lose their meaning.
    """

    names: Sequence[str]
    irregular: bool = False


class LikelihoodModel(Evaluable, Generic[ResultsType]):
    """A likelihood with analytic scores, whose parameters are on their natural scale.

    A subclass lays out its parameters with ``_add_margin`` and ``_add``, calls ``_finish``, and
    defines ``_contributions``, ``_starts`` and ``_results``.
    """

    _title: ClassVar[str]
    _form_attributes: ClassVar[tuple[str, ...]]
    """A subclass's attributes that hold nothing of any person."""

    def __init__(self, cohort: Cohort) -> None:
        super().__init__(cohort.follow.episodes.exit, None, missing="none")
        self.formula, self._cohort = cohort.formula.text, cohort
        self._margins: list[tuple[slice, Margin, str]] = []
        self._parameters: list[Parameter] = []
        self._metrics: list[Floats] = []
        self._parts = {}
        self._held = []
        self._warnings: list[str] = []
        self._remarks: list[str] = []
        self._likelihood_kind = "full likelihood"

    def _add(self, parameters: Sequence[Parameter], metric: Floats | None = None) -> slice:
        """Append parameters, and return their place. Without a metric they have no unit."""
        first = len(self._parameters)
        self._parameters += parameters
        self._metrics.append(np.eye(len(parameters)) if metric is None else metric)
        return slice(first, len(self._parameters))

    def _add_margin(self, margin: Margin, prefix: str = "") -> slice:
        renamed = [p._replace(name=prefix + p.name) for p in margin.parameters]
        columns = self._add(renamed, margin.metric())
        self._margins.append((columns, margin, prefix))
        self._parts[columns.start] = margin.structure
        self._held += list(columns.start + margin.held)
        self._warnings += [f"{prefix} {note}".strip() for note in margin.notes]
        self._remarks += [note for note in margin.remarks if note not in self._remarks]
        return columns

    def _finish(self, units: Units, constrained: Sequence[str] = ()) -> None:
        """Close the layout. ``constrained`` names what each of ``_slack``'s values limits."""
        self._units, metric = units, linalg.block_diag(*self._metrics)
        space = Space(self._parameters, metric, self._slack if constrained else None, constrained)
        self._space = conditioned_space(space, self._parts)
        self.data.xnames = [parameter.name for parameter in self._parameters]
        self.data.ynames = self.formula.split("~")[0].strip()
        self.nparams = len(self._parameters)
        names = pd.Index([*self.exog_names, *(p.name for p in self._derived(self._starts()[0]))])
        if names.has_duplicates:
            raise DataError(
                f"{listed(names[names.duplicated()])} names both a covariate and one of this "
                "model's own parameters. Rename the column, or write it as I(...). If it is a "
                "parameter of your own baseline, rename that."
            )

    def _contributions(self, theta: Floats, score: Score) -> Floats:
        """Return each unit's log-likelihood, and hand its derivatives to ``score``."""
        raise NotImplementedError

    def _results(self, fit: Fit, clusters: Clusters | None) -> ResultsType:
        raise NotImplementedError

    def _slack(self, theta: Floats) -> Floats:
        """Return values that must not be negative."""
        return np.zeros(0)

    def _derived(self, theta: Floats) -> dict[Parameter, float]:
        """Return the quantities that are reported beside the parameters."""
        return {
            Parameter(prefix + name, 0.0): value
            for columns, margin, prefix in self._margins
            for name, value in margin.derived(theta[columns]).items()
        }

    def _exponentials(self) -> dict[str, int]:
        """Return the derived quantities that are exp(intercept), with that parameter's place."""
        return {
            prefix + margin.baseline._exp_intercept: columns.start
            for columns, margin, prefix in self._margins
            if margin.baseline and margin.baseline._exp_intercept
        }

    def _features(self) -> dict[str, Feature]:
        """Return the parts that a smaller model may switch off, under keys that models share."""
        return {
            f"baseline {prefix}{name}": Feature([prefix + name])
            for _, margin, prefix in self._margins
            for name, domain in (margin.baseline.parameters if margin.baseline else {}).items()
            if domain == "non-negative"
        }

    def _choices(self) -> dict[str, str]:
        """Return the modelling choices that the summary states."""
        return {"Baseline": self._margins[0][1].label}

    def _review(self, fit: Fit) -> None:
        """Check a maximum in the ways that this model needs."""

    def _without_data(self) -> Self:
        """Return a copy that can describe a fit and predict from it, and holds no row."""
        layout = "formula", "nparams", "_parameters", "_parts", "_held", "_likelihood_kind"
        bare = keeping(self, [*layout, *self._form_attributes])
        bare.data = SimpleNamespace(xnames=self.data.xnames, ynames=self.data.ynames)
        bare._margins = [
            (at, margin.without_data(), prefix) for at, margin, prefix in self._margins
        ]
        return bare

    def _objective(self, weights: Floats | None = None) -> Objective:
        units = self._units if weights is None else self._units._replace(weights=weights)
        return Objective(self._batches(), units, self._space)

    def _batches(self) -> Batches:
        """Part the units into runs, if that keeps the work within the processor's cache."""
        return [(slice(None), self._contributions)]

    def _new_fit(
        self, fixed: Mapping[int, float], maxiter: int, weights: Floats | None = None
    ) -> Fit:
        free = ~np.isin(np.arange(self.nparams), self._held)
        fit = Fit(self._objective(weights), free, fixed, self._vanishing, maxiter)
        fit.parts, fit.warnings = dict(self._parts), list(self._warnings)
        fit.remarks = list(self._remarks)
        return fit

    def _first_stage(self, weights: Floats | None = None) -> dict[int, float]:
        """Return what a two-stage method estimates before it maximises over the rest."""
        raise NotImplementedError

    def _whole_numbers(self, fit: Fit) -> None:
        for columns, margin, prefix in self._margins:
            for name in margin.baseline._integers if margin.baseline else ():
                index = self.exog_names.index(prefix + name, columns.start)
                if fit.free[index]:
                    fit.make_whole(index)
                elif fit.fixed.get(index, 1) % 1:
                    raise ArgumentError(
                        f"With the {margin.label} baseline {name!r} must be a whole number."
                    )

    def _maximised(self, start_params: Any, fixed: Any, maxiter: int) -> Fit:
        held = read_named("fixed", {} if fixed is None else fixed, self._parameters)
        fit = self._new_fit(held, positive_integer("maxiter", maxiter))
        if set(fit.fixed).intersection(self._held):
            names = [self.exog_names[j] for j in self._held if j in fit.fixed]
            raise ArgumentError(f"{listed(names)} is aliased or infinite, so it cannot be fixed.")
        account, starts = self._cohort.follow.account, self._starts()
        if fit.free.any():
            account.require_events()
        if start_params is not None:
            named = read_start_params(start_params, self._parameters)
            given = {j: value for j, value in named.items() if fit.free[j]}
            starts.insert(0, starts[0].copy())
            starts[0][list(given)] = list(given.values())
        fit.search(starts, thorough=account.events < _FEW_EVENTS or start_params is not None)
        if not self._space.holds(fit.optimum.point, 1e-7):
            raise ArgumentError(
                "The fixed values break the model's constraint on "
                f"{listed(dict.fromkeys(self._space.constrained))}."
            )
        self._review(fit)
        self._whole_numbers(fit)
        fit.advice = fit.diagnosis(self._starts()[0]) if not fit.optimum.converged else None
        return fit

    @strict
    @one_thread()
    def fit(
        self,
        start_params: Any = None,
        *,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "nonrobust",
        groups: str | None = None,
        maxiter: int = 1000,
    ) -> ResultsType:
        """Fit by maximum likelihood, from starting values that the data suggest.

        Parameters
        ----------
        start_params : dict or array, optional
            A further start, for some parameters by name or for all in order.
        fixed : dict, optional
            Parameters to hold at given values, such as ``{"shape": 1}``.
        cov_type : {"nonrobust", "cluster"}
            ``"cluster"`` gives the plain sandwich, with no small-sample factor.
        groups : str, optional
            The column of families or other clusters.
        maxiter : int
            The most iterations to take from each start.

        Returns
        -------
        results
            ``converged`` is True only if the gradient and the curvature show a maximum.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"age": [1, 2, 2, 3, 40, 50], "ill": [1, 1, 1, 1, 0, 0]}
        >>> sg.cure("Surv(age, ill) ~ 1", people).fit(fixed={"shape": 1}).params.round(3)
        Intercept     -0.693
        shape          1.000
        susceptible    0.667
        dtype: float64
        """
        clusters = self._clusters(cov_type, groups)
        return self._results(self._maximised(start_params, fixed, maxiter), clusters)

    def _clusters(self, cov_type: Any, groups: Any) -> Clusters | None:
        """Read the clusters, with a code for each unit."""
        cov_type, groups = requested(self._cohort.formula, cov_type, groups)
        clusters = read_clusters(self._cohort.sample, cov_type, groups)
        if clusters is None:
            return None
        by_person = self._cohort.by_person(clusters.codes, f"The groups column {groups!r}")
        units, codes = self._units, np.zeros(self._units.size, dtype=np.intp)
        codes[units.spread(np.arange(units.size))] = by_person
        if (units.spread(codes) != by_person).any():
            raise DataError(
                f"The groups column {groups!r} divides some {units.noun}. "
                "Each must lie in one group."
            )
        return clusters._replace(codes=codes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.formula!r}; call .fit()>"
