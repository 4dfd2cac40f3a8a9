"""Fitted coefficients, and which of their linear combinations the data determine."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from survglm._base import Floats, Ints, Mask, along, inverted, multiply
from survglm._storage import stored

_ROUNDING = 1e-12


@stored("coefficients")
@dataclass(frozen=True, eq=False)
class Coefficients:
    """A maximum of the likelihood, which may be a ridge or lie at infinity.

    The solver works on conditioned columns, and ``point``, ``cov`` and the directions are in
    those terms: a row ``z`` of the user's design is ``z @ transform`` there.

    Attributes
    ----------
    point, cov : one finite solution and its covariance; zero for columns left out of the fit.
    aliased : the columns that depend on earlier ones.
    ridge : the directions, one per aliased column, that change no fitted value.
    recession : a basis of the directions in which the maximum runs off to infinity.
    cone : in that basis, the rows whose linear predictor goes to minus infinity.
    no_error : the columns that have a value but no Wald error, such as those on a boundary.
    transform : see ``Conditioning``; None if the solver's terms are the user's.
    """

    names: list[str]
    point: Floats
    cov: Floats
    aliased: Ints
    ridge: Floats
    recession: Floats
    cone: Floats
    no_error: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    transform: Floats | None = None

    @classmethod
    def regular(cls, names: list[str], point: Floats, cov: Floats) -> "Coefficients":
        """Describe an ordinary maximum."""
        none = np.zeros((len(names), 0))
        return cls(names, point, cov, np.zeros(0, np.intp), none, none, none[:0])

    @classmethod
    def unfitted(cls, names: list[str]) -> "Coefficients":
        """Describe coefficients of which nothing is known yet."""
        return cls.regular(names, np.zeros(len(names)), np.zeros((len(names), len(names))))

    @classmethod
    def joined(cls, names: list[str], parts: Mapping[int, "Coefficients"]) -> "Coefficients":
        """Place what is known of some runs of columns, by their first, among all ``names``."""
        whole, transform = cls.unfitted(names), np.eye(len(names))
        for first, part in parts.items():
            last = first + len(part.names)
            if part.transform is not None:
                transform[first:last, first:last] = part.transform
                whole = replace(whole, transform=transform)
            if part.ridge.size or part.recession.size:
                rest = (first, len(names) - last), (0, 0)
                whole = replace(
                    whole,
                    aliased=np.append(whole.aliased, first + part.aliased),
                    ridge=np.hstack([whole.ridge, np.pad(part.ridge, rest)]),
                    recession=np.hstack([whole.recession, np.pad(part.recession, rest)]),
                    cone=linalg.block_diag(whole.cone, part.cone),
                )
        return whole

    @property
    def unbounded(self) -> list[str]:
        """The coefficients that are infinite or undetermined, but not aliased."""
        finite = np.isfinite(self.values(np.eye(len(self.names)), drop_aliased=True))
        return [self.names[j] for j in np.setdiff1d(np.flatnonzero(~finite), self.aliased)]

    def for_user(self, directions: Floats) -> Floats:
        """Express directions of the solver's in the user's terms."""
        return directions if self.transform is None else along(self.transform, directions)

    @cached_property
    def inverse(self) -> Floats | None:
        """Takes the user's coefficients to the solver's."""
        return None if self.transform is None else inverted(self.transform)

    def for_solver(self, theta: Floats) -> Floats:
        """Express in the solver's terms some parameters, of which these are the first."""
        if self.inverse is None:
            return theta
        return np.concatenate([self.inverse @ theta[: len(self.names)], theta[len(self.names) :]])

    def slopes_for_user(self, slopes: Floats) -> Floats:
        """Turn derivatives by `for_solver`'s parameters, on the last axis, into the user's."""
        if self.inverse is not None:
            multiply(slopes, self.inverse)
        return slopes

    def at(self, point: Floats, root: Floats) -> "Coefficients":
        """Take a solution in the user's terms, whose covariance is ``root @ root.T``."""
        point, root = self.for_solver(point), self.for_solver(root)
        return replace(self, point=point, cov=root @ root.T)

    def with_root(self, root: Floats) -> "Coefficients":
        """Take another covariance, ``root @ root.T`` in the user's terms."""
        root = self.for_solver(root)
        return replace(self, cov=root @ root.T)

    def block(self, columns: slice) -> "Coefficients":
        """Return a run of columns that shares no direction, and no conditioning, with the rest."""
        first, last, _ = columns.indices(len(self.names))
        aliased, no_error = ((first <= j) & (j < last) for j in (self.aliased, self.no_error))
        return Coefficients(
            self.names[columns],
            self.point[columns],
            self.cov[columns, columns],
            self.aliased[aliased] - first,
            self.ridge[columns][:, aliased],
            self.recession[columns],
            self.cone,
            self.no_error[no_error] - first,
            None if self.transform is None else self.transform[columns, columns],
        )

    def has_error(self, rows: Floats, values: Floats) -> Mask:
        """Mark the ``values`` that have a Wald error."""
        return np.isfinite(values) & ~rows[:, self.no_error].any(axis=1)

    def centred(self, rows: Floats) -> Floats:
        """Express rows of the design in the solver's terms."""
        return rows if self.transform is None else rows @ self.transform

    def values(self, rows: Floats, drop_aliased: bool = False) -> Floats:
        """Return ``rows @ coefficients``: finite, infinite, or NaN if not determined.

        With ``drop_aliased``, aliased coefficients are held at 0, as R reports them.
        """
        centred = self.centred(rows)
        values = centred @ self.point
        if self.transform is not None and (self.recession.size or self.ridge.size):
            centred = along(rows, self.transform, _ROUNDING)
        heading = along(centred, self.recession)
        unbounded = np.flatnonzero(heading.any(axis=1))
        if len(unbounded):
            unit = heading[unbounded] / np.abs(heading[unbounded]).max(axis=1, keepdims=True)
            distinct, which = np.unique(np.round(unit, 12), axis=0, return_inverse=True)
            values[unbounded] = np.array([self._limit(row) for row in distinct])[which.ravel()]
        free = rows[:, self.aliased] if drop_aliased else along(centred, self.ridge)
        values[free.any(axis=1)] = np.nan
        return values

    def errors(self, rows: Floats, values: Floats) -> Floats:
        """Return the standard errors of those ``values`` that are finite."""
        centred = self.centred(rows)
        variance = np.einsum("ij,ij->i", centred @ self.cov, centred)
        return np.where(self.has_error(rows, values), np.sqrt(np.maximum(variance, 0.0)), np.nan)

    def covariance(self, rows: Floats, values: Floats) -> Floats:
        """Return the covariance of those ``values`` that are finite."""
        centred = self.centred(rows)
        finite = self.has_error(rows, values)
        return np.where(np.outer(finite, finite), centred @ self.cov @ centred.T, np.nan)

    def _limit(self, heading: Floats) -> float:
        """A sum of falling rows falls, however the maximum is approached; others are free."""
        if not self.cone.size or not np.isfinite([*self.cone, heading]).all():
            return np.nan  # nnls can abort the interpreter on such a problem
        for sign in (1.0, -1.0):
            if optimize.nnls(self.cone.T, sign * heading)[1] < 1e-7:
                return -sign * np.inf
        return np.nan
