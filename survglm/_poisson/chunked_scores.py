"""The middle of a sandwich for data in chunks, as a few rows with the products of all scores."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints
from survglm._chunks import KEY, Spread, keys_of
from survglm._poisson.sums import CellSums


@dataclass(frozen=True, eq=False)
class Scores:
    """What is done with the scores at ``theta``. ``random`` holds the columns of random effects."""

    theta: Floats
    random: Ints

    def condensed(self, scores: Floats) -> Floats:
        """Return a few rows with the same cross-products: the R of a QR decomposition.

        The sandwich must still see whether a random effect belongs to one cluster, and to which.
        So the first two rows that touch each of those columns stay as they are.
        """
        if len(scores) <= scores.shape[1]:
            return scores
        if not len(self.random):
            return np.asarray(np.linalg.qr(scores, mode="r"))
        kept = np.unique(np.hstack([np.flatnonzero(scores[:, j])[:2] for j in self.random]))
        return np.vstack([scores[kept], np.linalg.qr(np.delete(scores, kept, axis=0), mode="r")])

    def combined(self, parts: Iterable[Floats]) -> Floats:
        """Condense the chunks' rows as they come."""
        return reduce(lambda rows, part: self.condensed(np.vstack([rows, part])), parts)

    def of_people(self, sums: CellSums) -> Floats:
        """Condense the scores of a chunk's people, as `Observations.people` weighs them."""
        rows = sums.table.observations
        if (name := rows.options.id) is None:
            codes, size = np.arange(len(rows.sample)), len(rows.sample)
        else:  # one chunk may hold a single person, which `people` would refuse
            codes, labels = rows.sample.groups(name, "id column")
            size = len(labels)
        scores = sums.group_scores(self.theta, codes, size)
        if rows.repeats is not None:
            repeats = np.zeros(size)
            np.maximum.at(repeats, codes, rows.repeats)
            scores = scores / np.sqrt(repeats)[:, None]
        return self.condensed(scores)

    def of_whole_groups(self, name: str, sums: CellSums) -> Floats:
        """Condense the scores of groups that lie within the chunk."""
        return self.condensed(self._by_group(name, sums)[0])

    def to_shuffle(self, name: str, spread: Spread, sums: CellSums) -> pd.DataFrame:
        """Key the scores of groups that other chunks may add to, and condense the rest."""
        scores, labels = self._by_group(name, sums)
        shared = spread.may_share(labels)
        settled = self.condensed(scores[~shared])
        anywhere = pd.RangeIndex(len(settled))
        frames = self.keyed(labels[shared], scores[shared]), self.keyed(anywhere, settled, True)
        return pd.concat(frames, ignore_index=True)

    def keyed(self, labels: pd.Index, scores: Floats, settled: bool = False) -> pd.DataFrame:
        """Lay out scores for the shuffle."""
        values = pd.DataFrame(scores, columns=[str(j) for j in range(len(self.theta))])
        return pd.concat([keys_of(labels).assign(settled=settled), values], axis=1)

    def of_shuffled(self, rows: pd.DataFrame) -> Floats:
        """Add up the parts of each group, now that all are here, and condense."""
        settled, rows = rows["settled"].to_numpy(), rows.drop(columns="settled")
        totals = rows[~settled].groupby(KEY, sort=False).sum()
        if not np.isfinite(rows.drop(columns=KEY).to_numpy()).all():  # pandas adds NaN as 0
            return np.full((1, len(self.theta)), np.nan)
        return self.condensed(np.vstack([totals, rows[settled].drop(columns=KEY)]))

    def _by_group(self, name: str, sums: CellSums) -> tuple[Floats, pd.Index]:
        codes, labels = sums.table.sample.groups(name, "groups column")
        return sums.group_scores(self.theta, codes, len(labels)), labels
