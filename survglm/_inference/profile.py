"""Intervals for any fit: Wald's, or by the profile likelihood where those would mislead."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Floats, as_list, normal_quantile, one_of, one_thread, suggestion, warn
from survglm._fitting import ConcaveObjective, Parameter, Solution, summed_likelihood
from survglm._inference.estimates import Limits, derived_quantity
from survglm._inference.fitted import Fitted, Outdated
from survglm._inference.newton_profile import newton_limits
from survglm._inference.ridge_profile import Quantity, profile_limit
from survglm.errors import ArgumentError, InferenceWarning, SurvglmError


def contrast_limits(
    fit: Fitted[object], rows: Floats, values: Floats, alpha: float, method: str
) -> Limits:
    """Return limits for combinations ``rows`` of the parameters, whose estimates are ``values``."""
    z = normal_quantile(alpha)
    if one_of("method", method, ("wald", "profile")) == "wald":
        margin = z * fit.estimates.coefficients.errors(rows, values)
        return values - margin, values + margin
    _require_profile(fit)
    limits = np.array([_of_contrast(fit, *each, z) for each in zip(rows, values, strict=True)])
    lower, upper = limits.reshape(-1, 2).T
    return lower, upper


def estimates_table(
    fit: Fitted[object], alpha: float, method: str, names: Sequence[str] | None = None
) -> pd.DataFrame:
    """Tabulate parameters and derived quantities, each with the interval that suits it."""
    estimates = fit.estimates
    known = estimates.names
    names = known if names is None else as_list(names)
    for name in set(names).difference(known):
        raise ArgumentError(f"There is no estimate {name!r}. {suggestion(name, known)}")
    table = estimates.wald(normal_quantile(alpha))
    if one_of("method", method, ("auto", "wald", "profile")) == "profile":
        _require_profile(fit)
        chosen = known
    else:
        chosen = profiled(fit) + estimates.named("boundary") if _can_profile(fit, method) else []
    for name in set(chosen).intersection(names):
        if estimates.words[j := known.index(name)] != "fixed":
            try:
                table.at[name, "lower"], table.at[name, "upper"] = quantity_limits(fit, j, alpha)
            except Outdated as error:  # the saved estimates can still be shown
                if method == "profile":
                    raise
                warn(f"The profile limits are NaN. {error}", InferenceWarning)
                table.loc[name, ["lower", "upper"]] = np.nan
    return table if names is known else table.loc[names]


def profiled(fit: Fitted[object]) -> list[str]:
    """Name the quantities whose usual interval is a profile."""
    if not _can_profile(fit):
        return []
    return [q.name for q in fit.estimates.quantities if q.profiled] + fit.estimates.vague


def _can_profile(fit: Fitted[object], method: str = "auto") -> bool:
    return method != "wald" and fit.clusters is None and fit.converged


def _require_profile(fit: Fitted[object]) -> None:
    fit.require_likelihood("A profile", 'method="wald"')
    if fit.clusters is not None:
        raise ArgumentError(
            "A profile likelihood takes the rows as independent, but this fit is clustered "
            f'on {fit.options.groups!r}. Use method="wald", which has the clustered errors.'
        )
    if not fit.converged:
        raise SurvglmError(
            "The fit did not converge, so there is no maximum to profile from. The notes in "
            "summary() say why. More iterations do not help if the likelihood is unbounded."
        )
    if np.isinf(fit.llf):
        raise SurvglmError(
            "Events without exposure make the likelihood infinite, so it has no profile. "
            "Merge their cells with others; see the notes in summary()."
        )


def quantity_limits(fit: Fitted[object], index: int, alpha: float) -> tuple[float, float]:
    """Return the profile limits of one parameter or derived quantity. They are worked out once."""
    estimates, z = fit.estimates, normal_quantile(alpha)
    quantity, value, size = (
        estimates.quantities[index],
        estimates.values[index],
        len(estimates.free),
    )

    def search() -> tuple[float, float]:
        if quantity.exp_of:  # a search on its own scale could not cross orders of magnitude
            with np.errstate(over="ignore"):
                low, high = np.exp(
                    quantity_limits(fit, estimates.names.index(quantity.exp_of), alpha)
                )
            return low, high
        if index < size:
            return _of_contrast(fit, np.eye(1, size, index)[0], value, z, quantity)
        function = partial(derived_quantity, fit.solution.objective, index - size)
        return _by_ridges(fit, function, quantity, z)

    if np.isnan(value):
        return np.nan, np.nan
    return fit.remember(("profile", quantity.name, alpha), search)


@one_thread()
def _of_contrast(
    fit: Fitted[object], row: Floats, value: float, z: float, span: Parameter | None = None
) -> tuple[float, float]:
    solution: Solution | None = fit.solution
    objective = fit.solution.objective
    if isinstance(objective, ConcaveObjective):  # Newton's method is faster, and always arrives
        row = row if objective.transform is None else row @ objective.transform
        solution = objective.holding(fit.solution, row) if np.isinf(value) else solution
        if solution is None or np.isnan(value):
            return np.nan, np.nan
        return newton_limits(solution, row, value, z)
    if not np.isfinite(value) or not row[fit.solution.free].any():
        return np.nan, np.nan
    return _by_ridges(fit, lambda theta: (float(row @ theta), row), span or Parameter(""), z)


@one_thread()
def _by_ridges(
    fit: Fitted[object], quantity: Quantity, span: Parameter, z: float
) -> tuple[float, float]:
    likelihood, maximum = summed_likelihood(fit.solution), fit.solution.maximum
    # A search cannot leave a level edge, and a weak fit may have more ridges than one.
    level = (maximum.on_limit & likelihood.space.edges("level")).any()
    sums = likelihood.sums()
    restarts = likelihood.starts() if level or (fit.weak and not sums.is_large) else []
    search = partial(profile_limit, sums, free=fit.solution.free, quantity=quantity, z=z)
    value, limits = quantity(maximum.point)[0], []
    on_edge = span.name in fit.estimates.named("boundary")
    inside = likelihood.inside(fit.solution, span.name, z) if on_edge else []
    for side, end in ((-1.0, span.lower), (1.0, span.upper)):
        if not inside:
            limits.append(search(maximum, side=side, end=end, restarts=restarts))
        elif (value > 1e-9) == (side > 0):
            limits.append(fit.estimates.values[fit.estimates.names.index(span.name)])
        else:
            found = [search(maximum._replace(point=at), side=side, end=end) for at in inside]
            limits.append(side * np.fmax.reduce(side * np.array(found)))
    if np.isnan(limits).any():
        warn(
            "The search for a profile limit did not settle, so that limit is NaN.", InferenceWarning
        )
    return float(limits[0]), float(limits[1])


def rival_points(fit: Fitted[object], alpha: float) -> list[Floats]:
    """Return the best parameters at each profile limit of a doubtful parameter that sets a level.

    If a susceptible fraction is weakly identified or on its boundary, the delta method sees too
    little of its uncertainty. A band must then also hold the curves of these points.
    """
    estimates, doubtful = fit.estimates, [*fit.weak, *fit.estimates.named("boundary")]
    chosen = [j for j, q in enumerate(estimates.quantities) if q.widens and q.name in doubtful]
    if not chosen or not _can_profile(fit):
        return []

    @one_thread()
    def search() -> list[Floats]:
        likelihood, points = summed_likelihood(fit.solution), []
        climber = likelihood.search(fit.solution.fixed)
        climber.free &= fit.solution.free
        floor = fit.llf - normal_quantile(alpha) ** 2 / 2 - 0.01
        for index in chosen:
            for limit in filter(lambda limit: limit > 0, quantity_limits(fit, index, alpha)):
                starts = estimates.point, likelihood.starts()[-1]
                trials = [climber.rough(start, {index: limit}) for start in starts]
                point, llf = max(trials, key=lambda trial: trial[1])
                points += [point] if llf > floor else []
        return points

    try:
        return fit.remember(("rival points", alpha), search)
    except Outdated as error:
        warn(f"These limits leave out the doubt about the lifetime risk. {error}", InferenceWarning)
        return []
