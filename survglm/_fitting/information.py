"""An information matrix with a diagonal penalty added, and its inverse.

The effects of many groups have a diagonal block, which is eliminated first, so that the cost grows
only in proportion to their number. Without such a block this is plain dense algebra.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from survglm._base import Floats


@dataclass(frozen=True, eq=False)
class Inverse:
    """The matrix ``root @ root.T + diag(extra)``, and the log determinant of what it inverts."""

    root: Floats
    extra: Floats
    log_det: float

    @cached_property
    def diagonal(self) -> Floats:
        """The variances."""
        return np.einsum("ij,ij->i", self.root, self.root) + self.extra

    def times(self, values: Floats) -> Floats:
        """Multiply a vector, or columns."""
        return self.root @ (self.root.T @ values) + (self.extra * values.T).T

    def squared_times(self, columns: Floats) -> Floats:
        """Multiply columns by the matrix of the squares of the entries."""
        root = self.root
        if not self.extra.any():
            return (root @ root.T) ** 2 @ columns
        parts = [np.einsum("ij,ij->i", root @ ((root.T * w) @ root), root) for w in columns.T]
        own = self.extra * (2 * self.diagonal - self.extra)
        return np.column_stack(parts) + own[:, None] * columns

    def whole_root(self) -> Floats:
        """Return a square root with as many columns as rows."""
        size, width = self.root.shape
        whole, rest = np.zeros((size, size)), np.arange(width, size)
        whole[:, :width], whole[rest, rest] = self.root, np.sqrt(self.extra[width:])
        return whole


class Information(NamedTuple):
    """The symmetric matrix ``[[dense, cross.T], [cross, diag(groups)]]``."""

    dense: Floats
    cross: Floats
    groups: Floats

    @property
    def diagonal(self) -> Floats:
        """The diagonal of the whole."""
        return np.append(np.diag(self.dense), self.groups)

    @property
    def finite(self) -> bool:
        """Whether every entry is."""
        return all(np.isfinite(part).all() for part in self)

    def times(self, values: Floats) -> Floats:
        """Multiply a vector, or columns."""
        first, rest = values[: len(self.dense)], values[len(self.dense) :]
        below = self.cross @ first + (self.groups * rest.T).T
        return np.concatenate([self.dense @ first + self.cross.T @ rest, below])

    def trace(self, inverse: Inverse) -> float:
        """Return the trace of the product with an inverse."""
        root = inverse.root
        return float(np.sum(root * self.times(root)) + inverse.extra @ self.diagonal)

    def inverse(self, penalty: Floats) -> Inverse | None:
        """Invert with ``penalty`` added to the diagonal. None unless that is positive definite."""
        size = len(self.dense)
        groups = self.groups + penalty[size:]
        if not (groups > 0).all():
            return None
        shares = self.cross / groups[:, None]
        schur = self.dense + np.diag(penalty[:size]) - self.cross.T @ shares
        lower, failed = linalg.lapack.dpotrf(schur, lower=True)
        if failed or not np.isfinite(lower).all():
            return None
        root = linalg.lapack.dtrtri(lower, lower=True)[0].T if size else lower
        log_det = 2 * np.log(np.diag(lower)).sum() + np.log(groups).sum()
        extra = np.append(np.zeros(size), 1 / groups)
        return Inverse(np.vstack([root, -shares @ root]), extra, float(log_det))
