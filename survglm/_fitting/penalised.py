"""Maximise any concave log-likelihood less the penalties of its smooths."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from survglm._base import Floats, Ints
from survglm._fitting.information import Information, Inverse
from survglm._fitting.laplace import Trial
from survglm._fitting.objective import (
    ConcaveObjective,
    Derivatives,
    FitOptions,
    Maximum,
    Solution,
)
from survglm._fitting.penalties import Block, Smooth, given_sp
from survglm._fitting.reml import Chosen, Reml
from survglm._fitting.smoothing import FittedSmooth, Smoothing
from survglm._followup import Clusters
from survglm.errors import SurvglmError

_MAXITER = 200
_MANY = 200
"""With more groups than this, a random effect's test matches two moments of its null law."""


class Penalised(ConcaveObjective):
    """An ``objective`` less the penalty of a fit, whose smoothing parameters stay as they are."""

    def __init__(self, objective: ConcaveObjective, smoothing: Smoothing) -> None:
        self.objective, self.smoothing = objective, smoothing
        self.space, self.transform = objective.space, objective.transform

    def derivatives(self, theta: Floats) -> Derivatives:
        llf, score, information = self.objective.derivatives(theta)
        score, information = score.copy(), information.copy()
        for smooth in self.smoothing.smooths:
            columns, root, rooted = smooth.columns, smooth.root, smooth.rooted(theta)
            llf -= float(rooted @ rooted) / 2
            if root is None:
                score[columns] -= smooth.sp[0] * theta[columns]
                information[columns, columns] += smooth.sp[0]
            else:
                score[columns] -= root @ rooted
                information[np.ix_(columns, columns)] += root @ root.T
        return llf, score, information

    def cluster_scores(self, theta: Floats, clusters: Clusters) -> Floats:
        return self.objective.cluster_scores(theta, clusters)

    def maximise(self, options: FitOptions) -> Solution:
        return self.objective.maximise(options)

    def reweighted(self, weights: Floats) -> Self:
        return type(self)(self.objective.reweighted(weights), self.smoothing)


def maximise_penalised(
    objective: ConcaveObjective,
    smooths: Sequence[Smooth],
    start: Floats,
    free: Ints,
    options: FitOptions,
) -> tuple[Penalised, Maximum, Smoothing]:
    """Maximise over the ``free`` parameters, with the smoothing parameters given or by REML.

    The maximum's ``llf`` leaves out the penalty, and its covariance is (H + S)^-1. A smooth's
    columns must not be conditioned, and those that are not free must start at 0.
    """
    blocks, sp = [Block.of(smooth, free) for smooth in smooths], given_sp(smooths, options)
    view = _View(objective, blocks, start, free, options.weight_unit)
    weights, given = view.weights(), np.concatenate(sp) / view.unit
    open_ = np.isnan(given) & weights.any(axis=0)
    held = weights @ np.nan_to_num(given)
    search = Reml(view.evaluate, weights[:, open_], held, options.maxiter or _MAXITER, view.slope)
    found = search.run(view.inward(start))
    if (trial := found.trial) is None:
        raise SurvglmError(
            "The smooths cannot be fitted, because the data do not determine all their "
            "coefficients. Lower k, raise any sp that is 0, or look for extreme values."
        )
    errors, values = np.full(len(given), np.nan), np.nan_to_num(np.concatenate(sp), nan=1.0)
    values[open_], errors[open_] = np.exp(trial.log_sp) * view.unit, _errors(found.curvature)
    cuts = np.cumsum([len(own) for own in sp])[:-1]
    parts = zip(smooths, blocks, sp, np.split(values, cuts), np.split(errors, cuts), strict=True)
    smoothing = Smoothing(_described(view, found, trial, list(parts)), trial.value, view.unit)
    step = trial.step * found.converged  # too small to change anything else
    maximum = Maximum(
        view.base + view.outward(found.expansion.point + step),
        (found.expansion.llf + float(found.expansion.score @ step)) * view.unit,
        found.converged,
        found.iterations,
        view.outward(trial.inverse.whole_root()) / np.sqrt(view.unit),
        np.zeros((len(start), 0)),
        np.zeros(len(start), dtype=bool),
        np.zeros(0, dtype=bool),
    )
    return Penalised(objective, smoothing), maximum, smoothing


class _View:
    """The objective per ``unit`` of weight, in free coordinates where the penalties are diagonal.

    The largest random effect comes last, as the diagonal block of `Information` if it is one.
    """

    def __init__(
        self,
        objective: ConcaveObjective,
        blocks: list[Block],
        start: Floats,
        free: Ints,
        unit: float,
    ) -> None:
        self.objective, self.blocks, self.unit = objective, blocks, unit
        random = [b.columns for b in blocks if b.basis is None and b.weights.size]
        self.groups = max(random, key=len, default=free[:0])
        self.order = np.append(np.setdiff1d(free, self.groups), self.groups)
        self.place = np.zeros(len(start), dtype=np.intp)
        self.place[self.order] = np.arange(len(free))
        self.turns = [(self.place[b.columns], b.basis) for b in blocks if b.basis is not None]
        self.base = start.copy()
        self.base[free] = 0.0
        self._examined = False

    def weights(self) -> Floats:
        """Return the diagonal of each penalty, as a column."""
        columns = []
        for block in self.blocks:
            columns.append(np.zeros((len(self.order), block.weights.shape[1])))
            columns[-1][self.place[block.columns]] = block.weights
        return np.hstack(columns)

    def inward(self, theta: Floats) -> Floats:
        """Express a point of the objective's in these coordinates."""
        point = theta[self.order]
        for places, basis in self.turns:
            point[places] = np.linalg.solve(basis, point[places])
        return point

    def outward(self, values: Floats) -> Floats:
        """Express a direction, or columns of them, in the objective's terms."""
        whole = np.zeros((len(self.base), *values.shape[1:]))
        whole[self.order] = values
        for places, basis in self.turns:
            whole[self.order[places]] = basis @ values[places]
        return whole

    def _turned(self, slopes: Floats) -> Floats:
        for places, basis in self.turns:
            slopes[places] = basis.T @ slopes[places]
        return slopes

    def evaluate(self, point: Floats) -> tuple[float, Floats, Information]:
        """Make one pass over the data."""
        llf, score, whole = self.objective.derivatives(self.base + self.outward(point))
        if not self._examined:
            block, self._examined = whole[np.ix_(self.groups, self.groups)], True
            if np.count_nonzero(block) > np.count_nonzero(np.diag(block)):
                self.groups = self.groups[:0]
        groups, size = self.groups, len(self.order) - len(self.groups)
        side = self._turned(self._turned(whole[np.ix_(self.order, self.order[:size])]).T).T
        side /= self.unit
        information = Information(side[:size], side[size:], whole[groups, groups] / self.unit)
        return llf / self.unit, self._turned(score[self.order]) / self.unit, information

    def slope(self, point: Floats, inverse: Inverse) -> Floats | None:
        """Ask the objective for the gradient of the trace of ``inverse`` times the information."""
        if len(self.groups) > _MANY:
            return None
        root = self.outward(inverse.whole_root())
        slope = self.objective.information_slope(self.base + self.outward(point), root)
        return None if slope is None else self._turned(slope[self.order]) / self.unit


def _errors(curvature: Floats) -> Floats:
    """Return the errors of the log smoothing parameters, taking as known those that run off."""
    curved, errors = np.diag(curvature) > 1e-4, np.full(len(curvature), np.inf)
    values, axes = np.linalg.eigh(curvature[np.ix_(curved, curved)])
    errors[curved] = np.sqrt(axes**2 @ (1 / np.maximum(values, 1e-8)))
    return errors


def _described(
    view: _View,
    found: Chosen,
    trial: Trial,
    parts: list[tuple[Smooth, Block, Floats, Floats, Floats]],
) -> list[FittedSmooth]:
    """Describe each smooth, given with its block, the sp asked for, that used and its errors."""
    penalty, described = trial.penalty, []
    edf1 = 1 - penalty * trial.inverse.squared_times(penalty[:, None])[:, 0]
    random = np.zeros(len(penalty), dtype=bool)
    for smooth, block, *_ in parts:
        random[view.place[block.columns]] = smooth.random
    for smooth, (columns, basis, weights), asked, sp, errors in parts:
        places, root, information, test = view.place[columns], None, None, None
        if not smooth.random:
            back = np.eye(len(columns)) if basis is None else np.linalg.inv(basis)
            root = (back.T * np.sqrt(weights @ sp))[:, weights @ sp > 0]
            information = back.T @ found.expansion.information.dense[np.ix_(places, places)] @ back
        edf, ref_df = float(trial.edf[places].sum()), float(edf1[places].sum())
        if len(places) and (penalty[places] > 0).all():
            test = _null_test(found.expansion.point, trial, places, random, 2 * edf - ref_df)
        described.append(
            FittedSmooth(
                smooth.label,
                columns,
                smooth.random,
                tuple(sp.tolist()),
                tuple(np.isnan(asked).tolist()),
                tuple(errors.tolist()),
                max(edf, 0.0),
                max(ref_df, 0.0),
                root,
                None if information is None else information * view.unit,
                test,
            )
        )
    return described


def _null_test(
    point: Floats, trial: Trial, places: Ints, random: Floats, squares: float
) -> tuple[float, Floats]:
    """Return b' V^-1 b, and the eigenvalues of V^-1 Cov(b) if there is no effect (Wood 2013b).

    V is the block of (H + S)^-1. Other random effects vary under the null, so Cov(b) is V less
    V S V for the other penalties and this one alone.
    """
    root, extra, own = trial.inverse.root, trial.inverse.extra[places], point[places]
    rows = root[places]
    if len(places) > _MANY and extra.all():
        scaled = rows.T / extra
        inner = np.linalg.solve(np.eye(len(scaled)) + scaled @ rows, scaled @ own)
        total = max(float(trial.edf[places].sum()), 1e-12)
        count = int(np.clip(round(total**2 / max(squares, 1e-300)), 1, len(places)))
        return float(own @ (own / extra) - inner @ scaled @ own), np.full(count, total / count)
    penalty = np.where(random, 0.0, trial.penalty)
    penalty[places] = trial.penalty[places]
    across = root @ rows.T
    across[places, np.arange(len(places))] += extra
    white = np.linalg.inv(np.linalg.cholesky(across[places]))
    across = across @ white.T
    weights = 1 - np.linalg.eigvalsh((across.T * penalty) @ across)
    return float(np.sum((white @ own) ** 2)), weights[weights > 1e-6 * weights.max()]
