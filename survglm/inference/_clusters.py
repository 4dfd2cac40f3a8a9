"""The request for cluster-robust errors."""

from typing import Any, NamedTuple

from survglm._arguments import one_of
from survglm._arrays import Ints
from survglm.errors import ArgumentError, DataError
from survglm.formula._parse import Formula
from survglm.formula._sample import Sample

_FEW = 30


class Clusters(NamedTuple):
    """The column that groups the rows, each row's group, and the number of groups."""

    name: str
    codes: Ints
    size: int

    @property
    def notes(self) -> list[str]:
        """A caution for the summary, if there are few groups."""
        if self.size >= _FEW:
            return []
        return [f"With only {self.size} groups, cluster-robust errors tend to be too small."]


def requested(formula: Formula, cov_type: str, groups: str | None) -> tuple[str, str | None]:
    """Return the ``cov_type`` and ``groups`` that hold, given any ``cluster()`` in the formula."""
    if formula.cluster is None:
        return cov_type, groups
    one_of("cov_type", cov_type, ("nonrobust", "cluster"))
    if groups is not None and not (isinstance(groups, str) and groups == formula.cluster):
        raise ArgumentError(
            f"The formula has cluster({formula.cluster}), and groups= names another grouping. "
            "Keep one of them."
        )
    return "cluster", formula.cluster


def read_clusters(sample: Sample, cov_type: Any, groups: Any) -> Clusters | None:
    """Check the arguments of ``fit`` that ask for cluster-robust errors."""
    if one_of("cov_type", cov_type, ("nonrobust", "cluster")) == "nonrobust":
        if groups is not None:
            raise ArgumentError('groups= has an effect only with cov_type="cluster".')
        return None
    if groups is None:
        raise ArgumentError('cov_type="cluster" needs the column of families: groups="family".')
    codes, names = sample.groups(groups, "groups column")
    if len(names) < 2:
        raise DataError(f"The groups column {groups!r} has one value, and clustering needs many.")
    return Clusters(groups, codes, len(names))
