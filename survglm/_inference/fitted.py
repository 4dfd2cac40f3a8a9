"""A fit, in the field's terms: what every summary, test and curve is worked out from."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np
import pandas as pd

from survglm._base import Floats, one_thread, positive_integer, quietly, warn
from survglm._fitting import FitOptions, Smoothing, Solution, given_sp
from survglm._followup import Account, Clusters, Observations, Timeline, read_groups
from survglm._formula import Terms
from survglm._hazards import Predictor
from survglm._inference.cautions import episode_cautions, fit_cautions
from survglm._inference.estimates import Estimates
from survglm._inference.group_labels import without_groups
from survglm._inference.model import Description, Model, NoData, refuse_without_data
from survglm._inference.random_sandwich import homes_of
from survglm._inference.random_variances import random_cautions
from survglm._inference.removal import KnownValues, refuse_captured_rows, without_labels
from survglm._inference.weighting import weight_unit
from survglm._storage import stored
from survglm.errors import ArgumentError, EstimabilityWarning

T = TypeVar("T")
Curves = TypeVar("Curves", covariant=True)
_SAME_FIT = 1e-3
"""How far the log-likelihood of a loaded model may lie from the one that was saved."""


class Outdated(NoData):
    """The rows of loaded results no longer give the fit that was saved."""

    def __str__(self) -> str:
        return (
            f"The data of these saved results now give {self.args[0]}: they have changed, or this "
            "release corrects how they are read. Fit again, with result.model.fit()."
        )


@stored("fit")
@dataclass(eq=False)
class Fitted(Generic[Curves]):
    """Nothing here holds a row but ``model``, so removing the data is replacing that.

    Attributes
    ----------
    rank : the number of parameters estimated.
    clusters : the number of groups, if the errors are clustered.
    pseudo : as in `Model._pseudo`.
    weights : the column of sampling weights.
    fixed, staged, weak : as in `Solution`, by name.
    goodness : for a table, the deviance, its df and the like.
    known : the covariates' levels and ranges, once the rows are out of reach.
    worked_out : what needed the rows and was asked for, such as profile limits.
    smoothing : the smooths, if there are any.
    """

    model: Model[Curves]
    options: FitOptions
    description: Description
    account: Account
    timeline: Timeline
    predictors: list[Predictor]
    estimates: Estimates
    llf: float
    rank: int
    converged: bool
    clusters: int | None = None
    fixed: dict[str, float] = field(default_factory=dict)
    staged: list[str] = field(default_factory=list)
    weak: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    goodness: dict[str, float] = field(default_factory=dict)
    known: KnownValues | None = None
    worked_out: dict[Hashable, object] = field(default_factory=dict)
    pseudo: str = ""
    weights: str | None = None
    smoothing: Smoothing | None = None

    @property
    def edf(self) -> float:
        """The effective number of parameters, which is ``rank`` unless some are penalised."""
        return self.rank if self.smoothing is None else self.rank - self.smoothing.shrinkage

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self._criterion(2.0)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of events as its n."""
        return self._criterion(float(np.log(self.account.modelled_events)))

    def _criterion(self, cost: float) -> float:
        """With sampling weights it would depend on their scale, which means nothing."""
        return -2 * self.llf + cost * self.edf if self.weights is None else np.nan

    def require_likelihood(self, purpose: str, instead: str) -> None:
        """Refuse what rests on the chi-squared law of a likelihood ratio, if that fails."""
        if self.pseudo:
            raise ArgumentError(
                f"{purpose} needs a true likelihood, and this fit has {self.pseudo}. Use "
                f"{instead}, which has the robust errors."
            )

    @property
    def has_data(self) -> bool:
        """Whether the rows are still there."""
        return self.model._has_data

    @property
    def observations(self) -> Observations:
        """The checked rows."""
        return self.model._observations

    @property
    def curves(self) -> Curves:
        """The `CurveModel`."""
        return self.remember("curves", lambda: self.model._curve_model(self.solution))

    @property
    def fingerprint(self) -> tuple[int | None, int]:
        """Hashes of the times of events and of the rows left out, which tell data sets apart."""
        return self.remember("fingerprint", lambda: self.observations.fingerprint())

    @property
    def stored_interactions(self) -> dict[str, list[str]]:
        """The columns of a table that time and other covariates determine, with those."""
        first = self.predictors[0]
        covariates = first.covariates(label for term in first.design.terms for label in term)
        return self.remember(
            "stored interactions", lambda: self.observations.stored_interactions(covariates)
        )

    @cached_property
    def solution(self) -> Solution:
        """The objective at its maximum. Loaded results find it again, and check it."""
        if not self.has_data:
            refuse_without_data()
        options = replace(self.options, fixed=self.fixed)
        if (smoothing := self.smoothing) is not None:
            options = replace(options, carried_sp=smoothing.sp(), weight_unit=smoothing.unit)
        with one_thread(), quietly():
            found = self.model._objective().resumed(
                options, self.estimates.point, self.estimates.free
            )
        same = np.isclose(found.maximum.llf, self.llf, rtol=1e-9, atol=_SAME_FIT)
        if self.converged and np.isfinite(self.llf) and not same:
            raise Outdated(f"a log-likelihood of {found.maximum.llf:.4f}, not {self.llf:.4f}")
        # A saturated model reaches the same likelihood however its offset is read.
        saved = self.estimates
        with np.errstate(invalid="ignore"):
            moved = found.coefficients.values(np.eye(len(saved.point)), True) - saved.params
        if self.converged and (np.abs(moved) > 0.05 * saved.errors[: len(moved)] + 1e-6).any():
            raise Outdated("other estimates")
        found.smoothing = smoothing
        if self.clusters is None and found.objective.transform is None:
            found.maximum = found.maximum._replace(  # so that profiles repeat to the last digit
                point=saved.point, llf=self.llf, root=saved.root, flat=saved.flat
            )
        return found

    def column(self, keyword: str) -> str | None:
        """Return the column that a keyword of the model named, unless the data were removed."""
        name = None if self.model._call is None else self.model._call.arguments.get(keyword)
        return name if isinstance(name, str) else None

    def grouping(self) -> Clusters | None:
        """Return each row's cluster, if the errors are clustered."""
        return None if self.clusters is None else independent_units(self.model, self.options)

    def remember(self, key: Hashable, work: Callable[[], T]) -> T:
        """Do some work once. Its result is saved with the fit, so it must hold no row."""
        if key not in self.worked_out:
            self.worked_out[key] = work()
        return cast(T, self.worked_out[key])

    def patterns(self, names: Sequence[str]) -> pd.DataFrame:
        """Return the combinations of some covariates that occurred, sorted."""
        if self.known is not None and (not self.has_data or self.known.covers(names)):
            return self.known.patterns(names)
        return self.observations.patterns(names)

    def choices(self, names: Sequence[str]) -> pd.DataFrame:
        """Return a covariate's values; if they are many, perhaps only some that span them."""
        return self.observations.choices(names) if self.known is None else self.known(names)

    def refit(
        self,
        *,
        terms: Mapping[str, Terms] | None = None,
        weights: Floats | None = None,
        fixed: Mapping[str, float] | None = None,
        **arguments: object,
    ) -> "Fitted[Curves]":
        """Fit again with something changed, without warnings or clustered errors.

        Parameters
        ----------
        terms : other terms for some formulas, by their text, on the same rows.
        weights : other frequency weights, one for each independent unit.
        fixed : further parameters to hold.
        arguments : other arguments for ``from_formula``, such as ``data``, or a ``response``.
        """
        self.solution  # noqa: B018  (loaded results must first prove that they read as they did)
        model = self.model._remade(**arguments) if arguments else self.model
        model = model if terms is None else model._with_terms(terms)
        held = model._held(self.options.fixed)
        options = FitOptions(self.options.method, fixed={**held, **(fixed or {})})
        if (smoothing := self.smoothing) is not None:
            held_sp = smoothing.sp(chosen=False)
            options = replace(options, carried_sp=held_sp, weight_unit=smoothing.unit)
        with one_thread(), quietly():
            objective = model._objective()
            if model is self.model:
                options = replace(options, near=self.estimates.point, thorough=weights is None)
            objective = objective if weights is None else objective.reweighted(weights)
            return _fitted(model, objective.maximise(options), options, None)

    def light(self) -> "Fitted[Curves]":
        """Return the fit without its objective, which may be as large as the data."""
        twin = copy.copy(self)
        vars(twin).pop("solution", None)
        return twin

    def for_saving(self, remove_data: bool) -> "Fitted[Curves]":
        """Return the fit with all worked out that a file cannot work out again."""
        self.curves, self.fingerprint, self.stored_interactions  # noqa: B018
        if not self.has_data:
            return self
        saved = replace(self, worked_out=dict(self.worked_out))
        if self.known is None and (remove_data or not self.observations.in_memory):
            saved.known = KnownValues.of(self.observations, self.predictors)
        if remove_data:
            saved.model, saved.notes = self.model._without_data(), without_labels(self.notes)
            if self.smoothing is not None:
                only, saved.estimates = without_groups(
                    self.predictors[0], self.estimates, self.observations
                )
                saved.predictors, saved.model.exog_names = [only], only.design.names
            refuse_captured_rows(saved, self.account.rows_used)
        return saved


def fit_options(
    model: Model[object], cov_type: object, groups: object, maxiter: object, **others: object
) -> FitOptions:
    """Check the arguments of ``fit``."""
    model._observations  # noqa: B018  (a loaded model learns of its cluster() term here)
    most = None if maxiter is None else positive_integer("maxiter", maxiter)
    options = FitOptions(maxiter=most, groups=read_groups(cov_type, groups, model._cluster))
    given: dict[str, Any] = {name: value for name, value in others.items() if value is not None}
    return replace(options, **given)


def independent_units(model: Model[object], options: FitOptions) -> Clusters | None:
    """Return the groups for robust errors: those asked for, or people if the model needs them."""
    if options.groups is not None:
        return model._observations.clusters(options.groups)
    return model._observations.people() if model._pseudo else None


@one_thread()
def fit_model(model: Model[Curves], options: FitOptions) -> Fitted[Curves]:
    """Maximise a model's objective, and warn of whatever makes the estimates doubtful."""
    clusters = independent_units(model, options)
    if model._penalised:
        options = replace(options, weight_unit=weight_unit(model._observations))
    else:
        given_sp([], options)  # refuses any
    return _fitted(model, model._objective().maximise(options), options, clusters)


def _fitted(
    model: Model[Curves], solution: Solution, options: FitOptions, clusters: Clusters | None
) -> Fitted[Curves]:
    observations, names = model._observations, model.exog_names
    homes = None
    if clusters is not None and solution.smoothing is not None:
        homes = homes_of(model._predictors(solution.coefficients)[0].design, observations, clusters)
    estimates = Estimates.of(solution, clusters, homes)
    warnings, remarks = estimates.notes()
    warnings = [*solution.warnings, *warnings]
    for note in warnings:
        warn(note, EstimabilityWarning)
    warnings += fit_cautions(solution, None if model._pseudo else model._counts(), clusters)
    if clusters is not None and clusters.name is None:
        warnings += episode_cautions(observations)
    held = len(solution.fixed) - len(solution.staged)
    fitted = Fitted(
        model,
        replace(options, fixed=dict(options.fixed), start_params=None, near=None, sp=None),
        model._describe(),
        observations.account,
        observations.timeline(),
        model._predictors(estimates.coefficients),
        estimates,
        llf=float(solution.maximum.llf),
        rank=len(names) - len(estimates.coefficients.aliased) - held,
        converged=bool(solution.maximum.converged),
        clusters=None if clusters is None else clusters.size,
        fixed={names[j]: value for j, value in solution.fixed.items()},
        staged=[names[j] for j in solution.staged],
        weak=solution.weak,
        goodness=solution.goodness,
        notes=[*warnings, *remarks, *solution.remarks],
        pseudo=model._pseudo,
        weights=observations.options.weights,
        smoothing=solution.smoothing,
    )
    fitted.solution = solution
    if (smoothing := solution.smoothing) is not None:
        design = fitted.predictors[0].design
        fitted.notes += random_cautions(design, smoothing, fitted.account.events)
    return fitted
