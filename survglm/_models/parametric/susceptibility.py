"""The probability of being susceptible, and whether follow-up identifies it."""

import copy
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special

from survglm._base import Floats, Ints, along, bad_rows, spans
from survglm._curves import NewPeople
from survglm._fitting import Feature, Maximum, Parameter, Score, Search, infinite_note
from survglm._hazards import LinearPart
from survglm._models.parametric.likelihood import HazardLikelihood
from survglm.errors import FormulaError

SUSCEPTIBLE = Parameter("susceptible", 0.0, 1.0, "open", profiled=True, widens=True)
_PREFIX = "susceptible:"
_SATURATED, _CERTAIN = 6.0, 45.0


class Susceptibility:
    """Adds its parameters to a likelihood.

    Without covariates the parameter is the probability itself, so that 1 is an exact boundary.

    Attributes
    ----------
    linear : the regression, or None if there is a ``single`` probability.
    """

    def __init__(self, likelihood: HazardLikelihood) -> None:
        formula = likelihood.cohort.further["susceptible"]
        self.text, self.single = formula.text, formula.terms == ((),) and not formula.offsets
        if not formula.terms:
            raise FormulaError("susceptible has no terms. Write '~ 1' for one probability.")
        self.linear: LinearPart | None = None
        if self.single:
            self.columns = likelihood.add([SUSCEPTIBLE])
        else:
            scale, subject = "log odds of being susceptible", "A covariate of susceptibility"
            self.linear = likelihood.add_formula(formula, scale, _PREFIX, subject)
            self.columns = self.linear.columns

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of being susceptible, and of not being so."""
        if self.linear is None:
            return theta[self.columns.start], 1 - theta[self.columns.start]
        odds = np.exp(np.clip(self.linear.at(theta), -300, 300))
        cured = 1 / (1 + odds)  # 1 - p would lose it to rounding
        return odds * cured, cured

    def on(self, people: Ints | slice) -> "Susceptibility":
        """Return a view of some people."""
        part = copy.copy(self)
        part.linear = self.linear and self.linear.on(people)
        return part

    def add_score(self, score: Score, by_p: Floats, p: Floats, q: Floats) -> None:
        """Hand over each person's derivative by their probability."""
        if self.linear is None:
            score.add(self.columns.start, score.units.total(by_p))
        else:
            self.linear.add_score(score, by_p * p * q)

    def everyone(self, p: float) -> dict[int, float]:
        """Return parameters that give everyone about this probability."""
        logit = min(special.logit(p), _CERTAIN)
        values = [p] if self.linear is None else self.linear.constant(logit).tolist()
        return dict(enumerate(values, self.columns.start))

    def mean(self, maximum: Maximum) -> tuple[float, float]:
        """Return the mean probability over people, and its standard error by the delta method."""
        (p, q), slope = self.at(maximum.point), np.ones(1)
        if linear := self.linear:
            slope = np.average((p * q)[:, None] * linear.matrix, axis=0, weights=linear.weights)
            p, slope = (
                np.average(p, weights=linear.weights),
                linear.structure.slopes_for_user(slope),
            )
        return float(p), float(np.linalg.norm(slope @ maximum.root[self.columns]))

    def features(self) -> dict[str, Feature]:
        """Describe what a model without cure switches off."""
        slopes = self.columns.stop - self.columns.start > 1  # they mean nothing once p is 1
        return {"cure": Feature(["susceptible"], irregular=slopes)}

    def contains(self, other: "Susceptibility") -> bool:
        """Say whether another may be a special case. Two regressions are compared as predictors."""
        if self.linear is None or not other.single:
            return other.single or not self.single
        ones = np.ones(len(self.linear.matrix))
        return spans(self.linear.matrix, np.column_stack([ones, ones * self.linear.offset]))

    def find_certainties(self, search: Search, labels: pd.Index) -> None:
        """Recognise coefficients that are running off to infinity, and take them there.

        Unlike a hazard of 0, a probability of 0 or 1 cannot be foreseen from the data alone.
        """
        linear, columns, optimum = self.linear, self.columns, search.optimum
        if linear is None or any(columns.start <= j < columns.stop for j in search.fixed):
            return
        logits = linear.at(optimum.point)
        heading = np.sign(logits) * (np.abs(logits) > _SATURATED)
        if not heading.any() or (escape := linear.runaway(heading)) is None:
            return
        recession = escape.structure.recession
        rows = -heading[escape.rows, None] * along(linear.matrix[escape.rows], recession)
        rows = np.unique(rows, axis=0)
        if not rows.size or not np.isfinite(rows).all():
            return
        # The shortest move that takes each of those log odds on by enough to make it certain.
        onward = optimize.linprog(
            -rows.sum(axis=0), rows, np.full(len(rows), -_CERTAIN), bounds=(None, None)
        )
        if not onward.success:
            return
        theta = optimum.point.copy()
        theta[columns] += escape.structure.for_user(recession) @ onward.x
        held = columns.start + escape.held
        limit = search.settled(theta, dict(zip(held, theta[held], strict=True)))
        if limit.llf < optimum.llf - 1e-6:
            return
        search.optimum, search.parts[columns.start] = limit, escape.structure
        search.free[held] = False
        reached = " or ".join(str(int(sign > 0)) for sign in np.unique(heading[escape.rows]))
        search.warnings.append(
            f"{infinite_note(escape.structure)} The probability of being susceptible is on its "
            f"boundary {reached} for {bad_rows(escape.rows, labels)}. The other estimates stand."
        )


def susceptible_shares(
    people: NewPeople, columns: slice
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """Return new people's chances of being susceptible and of not being so, as columns.

    They are a function of a step from the fitted parameters, of which ``columns`` are theirs.
    """
    predictor = people.fit.predictors[-1]
    if predictor.prefix != _PREFIX:
        value, ones = people.parameter(columns.start), np.ones((len(people), 1))
        return lambda step: (ones * value(step), ones * (1 - value(step)))
    rows, offset = people.design(-1)
    logits = predictor.coefficients.values(rows) + offset

    def both(step: Floats) -> tuple[Floats, Floats]:
        moved = (logits + rows @ step[columns])[:, None]
        return special.expit(moved), special.expit(-moved)

    return both


def log_unaffected(p: Floats, q: Floats, cumulative: Floats) -> tuple[Floats, Floats, Floats]:
    """Return log(q + p exp(-H)), its derivative by p, and the chance of being susceptible still.

    The last is minus the derivative by H.
    """
    survival = np.exp(-cumulative)
    unaffected = q + p * survival
    logs, still = np.log(unaffected), p * survival / unaffected
    far = unaffected < 1e-250
    if far.any():  # p is 1 and survival underflows
        tail = np.log(p) - cumulative
        logs = np.where(far, np.logaddexp(np.log(q), tail), logs)
        still = np.where(far, np.exp(tail - logs), still)
    return logs, (survival - 1) / np.maximum(unaffected, 1e-80), still


_REJECTED = 5.41
"""The 1% point of the likelihood ratio for one parameter on a boundary."""
_REJECTED_WITHOUT_FRAILTY = 9.55
"""Its 0.1% point. With sigma at 0, the cure may only be standing in for the frailty."""
_HIGH = 0.7
_FAR = 10.0
_LEFT_OVER = 0.05


def check_identification(
    likelihood: HazardLikelihood, search: Search, part: Susceptibility, plateau: bool
) -> None:
    """Warn if no cure at all fits nearly as well, unless the fraction is sure to be high.

    The curvature at the maximum cannot tell: a small standard error may sit beside a long ridge
    on which "everyone is susceptible, with later onsets" fits almost as well.

    The refits double as restarts. They are skipped if the fitted risk has reached its ``plateau``
    within follow-up and the fraction is many standard errors from 1.
    """
    if any(part.columns.start <= j < part.columns.stop for j in search.fixed):
        return
    if part.linear and not part.linear.design.constant.any():
        return
    share, error = part.mean(search.optimum)
    if plateau and search.optimum.ordinary and 1 - share > _FAR * error:
        return
    rival, llf = _best_with(likelihood, search, part, 1.0)
    if llf > search.optimum.llf + 1e-6:
        inside = rival.copy()
        inside[part.columns] = list(part.everyone(0.98).values())
        search.restart([rival, inside] if part.single else [inside])
        part.find_certainties(
            search, likelihood.cohort.sample.labels[likelihood.cohort.people.first]
        )
        share = part.mean(search.optimum)[0]
    other = 1.0
    if share > _HIGH and 2 * (search.optimum.llf - llf) < _REJECTED:
        other, llf = _HIGH, _best_with(likelihood, search, part, _HIGH)[1]
    gap = max(search.optimum.llf - llf, 0.0)
    if 2 * gap < (_REJECTED_WITHOUT_FRAILTY if _frailty_vanished(search) else _REJECTED):
        search.weak += likelihood.names[part.columns]
        search.warnings.append(
            "The susceptible fraction is not identified by these data: follow-up is too short, or "
            f"events too few. A fraction of {other:g} fits within {gap:.2f} log-likelihood "
            f"units of the estimate {share:.3g}. Go by its profile interval, not its standard "
            "error. Risks at the ages that were observed are not affected."
        )


def _frailty_vanished(search: Search) -> bool:
    return bool((search.objective.space.edges("level") & search.optimum.on_limit).any())


def check_tail(
    likelihood: HazardLikelihood,
    search: Search,
    part: Susceptibility,
    total: Floats,
    counts: Floats,
) -> None:
    """Warn if the fitted rates leave many onsets to the rule that ends them at the last cut.

    ``total`` is the cumulative hazard by that cut, and ``counts`` the people followed beyond it.
    """
    counts = counts * (total > 0)
    left = float(np.average(np.exp(-total), weights=counts)) if counts.any() else 0.0
    if left > _LEFT_OVER:
        search.weak += likelihood.names[part.columns]
        search.warnings.append(
            "The susceptible fraction is not identified by these data, but by the rule that ends "
            f"onsets at the last cut: the fitted rates leave {left:.0%} of the susceptible "
            "unaffected there. Move that cut close to the last event, or add cuts before it."
        )


def _best_with(
    likelihood: HazardLikelihood, search: Search, part: Susceptibility, p: float
) -> tuple[Floats, float]:
    """Refit with everyone's probability held at ``p``, from the maximum and from afresh."""
    theta, held = search.optimum.point, part.everyone(p)
    slower = theta.copy()
    for columns, hazard, _ in likelihood.hazards:
        slower[columns] = hazard.rescaled(theta[columns], part.mean(search.optimum)[0] / p)
    first = search.rough(slower, held, 1e-3)
    decisive = 2 * (search.optimum.llf - first[1]) > 4 * _REJECTED
    if decisive and search.objective.is_large and search.optimum.ordinary:
        return first
    afresh = likelihood.starts()[-1:] if search.optimum.ordinary else likelihood.starts()
    trials = [search.rough(start, held) for start in (first[0], *afresh)]
    return max(trials, key=lambda trial: trial[1])
