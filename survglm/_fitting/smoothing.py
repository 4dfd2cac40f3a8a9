"""What a penalised fit keeps of its smooths. It holds no row."""

from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, Ints
from survglm._fitting.apart import ApartEffects
from survglm._storage import stored


@stored("fitted smooth")
@dataclass(frozen=True, eq=False)
class FittedSmooth:
    """One smooth at the maximum. With S the penalty and H the information, F is (H + S)^-1 H.

    Attributes
    ----------
    columns : its coefficients that were estimated.
    sp, chosen : its smoothing parameters, and whether REML chose each.
    log_sp_errors : from the curvature of REML. NaN if held, and infinite if REML is flat there.
    edf, edf1 : its parts of the traces of F and of 2F - FF.
    root : its penalty is ``root @ root.T``. None for a random effect, whose is ``sp`` times I.
    information : its block of H; None for a random effect.
    null_test : if the penalty can shrink it to nothing, a statistic, and the weights of the
        chi-squared variables on 1 df whose sum that is when there is no effect.
    """

    label: str
    columns: Ints
    random: bool
    sp: tuple[float, ...]
    chosen: tuple[bool, ...]
    log_sp_errors: tuple[float, ...]
    edf: float
    edf1: float
    root: Floats | None
    information: Floats | None
    null_test: tuple[float, Floats] | None

    def rooted(self, values: Floats) -> Floats:
        """Return ``root.T`` times this smooth's rows of a vector, or of columns."""
        own = values[self.columns]
        return np.sqrt(self.sp[0]) * own if self.root is None else self.root.T @ own


@stored("smoothing")
@dataclass(frozen=True, eq=False)
class Smoothing:
    """The smooths of a fit, in the order of the design's.

    Attributes
    ----------
    reml : the restricted log-likelihood, up to a constant.
    marginal : the same, with only the penalised directions integrated out.
    over_groups : the log-likelihood with only the random effects integrated out.
    unit : the sampling weight that counts as one person. A random effect's variance is unit / sp.
    apart : the random effects without columns.
    """

    smooths: list[FittedSmooth]
    reml: float
    marginal: float
    over_groups: float
    unit: float = 1.0
    apart: ApartEffects | None = None

    def __getitem__(self, label: str) -> FittedSmooth:
        return {smooth.label: smooth for smooth in self.smooths}[label]

    @property
    def shrinkage(self) -> float:
        """How far the effective degrees of freedom fall short of the number of coefficients."""
        return sum(len(smooth.columns) - smooth.edf for smooth in self.smooths)

    def sp(self, chosen: bool = True) -> dict[str, tuple[float | None, ...]]:
        """Return the smoothing parameters by label; unless ``chosen``, only the held ones."""
        return {
            smooth.label: tuple(
                value if chosen or not by_reml else None
                for value, by_reml in zip(smooth.sp, smooth.chosen, strict=True)
            )
            for smooth in self.smooths
        }

    def axes(self, size: int) -> tuple[Floats, Floats]:
        """Return orthogonal axes of ``size`` parameters, and the penalty's diagonal along them."""
        axes, penalty = np.eye(size), np.zeros(size)
        for smooth in self.smooths:
            columns = smooth.columns
            if smooth.root is None:
                penalty[columns] = smooth.sp[0]
            elif smooth.root.size:
                axes[np.ix_(columns, columns)], sizes, _ = np.linalg.svd(smooth.root)
                penalty[columns[: len(sizes)]] = sizes**2
        return axes, penalty

    def rooted(self, values: Floats) -> Floats:
        """Return E times a vector, or columns, where the whole penalty is E'E."""
        return np.concatenate([smooth.rooted(values) for smooth in self.smooths])

    def penalty(self, point: Floats) -> float:
        """Return b'Sb at the maximum ``point``, with the random effects that have no columns."""
        total = float(np.sum(self.rooted(point) ** 2))
        if self.apart is not None:
            for label, span in self.apart.spans.items():
                total += self[label].sp[0] * float(np.sum(self.apart.values[span] ** 2))
        return total
