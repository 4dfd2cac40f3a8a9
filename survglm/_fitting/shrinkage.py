"""How far each smooth was shrunk, and what its tests will need."""

import numpy as np

from survglm._base import Floats, Ints, Mask
from survglm._fitting.laplace import Trial
from survglm._fitting.penalties import Block
from survglm._fitting.reml import FLAT, Chosen
from survglm._fitting.rotated import Rotated
from survglm._fitting.smoothing import FittedSmooth
from survglm._formula import Smooth

_MANY = 200
"""With more groups than this, a random effect's test matches two moments of its null law."""


def log_sp_errors(curvature: Floats) -> Floats:
    """Return the errors of the log smoothing parameters, taking as known those that run off."""
    curved, errors = np.diag(curvature) > FLAT, np.full(len(curvature), np.inf)
    values, axes = np.linalg.eigh(curvature[np.ix_(curved, curved)])
    errors[curved] = np.sqrt(axes**2 @ (1 / np.maximum(values, 1e-8)))
    return errors


def integrated(found: Chosen, trial: Trial, over: Mask) -> float:
    """Return Laplace's approximation of the log-likelihood with some coordinates integrated out."""
    penalty, point, inverse = trial.penalty[over], found.expansion.point[over], trial.inverse
    rest = inverse.root[~over]
    log_det = inverse.log_det + np.linalg.slogdet(rest @ rest.T + np.diag(inverse.extra[~over]))[1]
    return float(found.expansion.llf + (np.log(penalty).sum() - penalty @ point**2 - log_det) / 2)


def described(
    view: Rotated,
    found: Chosen,
    trial: Trial,
    random: Mask,
    parts: list[tuple[Smooth, Block, Floats, Floats, Floats]],
) -> list[FittedSmooth]:
    """Describe each smooth, given with its block, the sp asked for, that used and its errors."""
    penalty, smooths = trial.penalty, []
    edf1 = 1 - penalty * trial.inverse.squared_times(penalty[:, None])[:, 0]
    for smooth, (columns, basis, weights), asked, sp, errors in parts:
        places, root, information, test = view.place[columns], None, None, None
        if not smooth.random:
            back = np.eye(len(columns)) if basis is None else np.linalg.inv(basis)
            root = (back.T * np.sqrt(weights @ sp))[:, weights @ sp > 0]
            information = back.T @ found.expansion.information.dense[np.ix_(places, places)] @ back
        edf, ref_df = float(trial.edf[places].sum()), float(edf1[places].sum())
        if len(places) and (penalty[places] > 0).all():
            test = _null_test(found.expansion.point, trial, places, random, 2 * edf - ref_df)
        smooths.append(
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
    return smooths


def _null_test(
    point: Floats, trial: Trial, places: Ints, random: Mask, squares: float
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
