"""The estimates without a model that a pair model's concordance can be compared with."""

from collections.abc import Hashable, Mapping
from typing import cast

import numpy as np
import pandas as pd

from survglm._base import Mask
from survglm._models.twins.concordance import read_twins, round_times, unseen
from survglm._models.twins.joint_risk import joint_risk
from survglm._models.twins.likelihood import PairLikelihood
from survglm._models.twins.likeness import likeness
from survglm._models.twins.results import PairResults
from survglm._report import fit_of

_POINTS = 15


class ObservedPairs:
    """The complete pairs of a fit, with its own causes and kinds of pair.

    Attributes
    ----------
    obstacle : why nothing can be estimated without the model, or "".
    apart : whether the weights allow for twins who are not censored together.
    """

    def __init__(self, result: PairResults, cause: Hashable) -> None:
        likelihood = cast(PairLikelihood, fit_of(result).solution.objective)
        self._cohort, self._pairs = cohort, pairs = likelihood.cohort, likelihood.pairs
        causes = cohort.follow.causes
        self._twins, self._whole = read_twins(
            cohort, pairs, causes.index(cause) + 1 if causes else 1
        )
        obstacles = {
            "pairs were found through probands": cohort.follow.probands is not None,
            "twins enter late, or have gaps in follow-up": unseen(cohort).any(),
            "onsets are interval-censored": len(cohort.follow.untimed),
            "no complete pair has an onset": not self._twins.onset[:, self._whole].any(),
        }
        self.obstacle = next((why for why, holds in obstacles.items() if holds), "")
        self.apart = not self.obstacle and bool(self._twins.among(self._whole).apart()[0])

    def changes(self, name: str) -> bool:
        """Say whether a covariate changes during someone's follow-up."""
        codes, people = pd.factorize(self._cohort.sample.column(name))[0], self._cohort.people
        return bool((people.spread(codes[people.first] * 1.0) != codes).any())

    def estimate(
        self, measure: str, values: Mapping[str, object], kind: str | None, alpha: float
    ) -> pd.DataFrame | None:
        """Estimate from the pairs of a kind in which both twins have these covariates, if any."""
        chosen = self._with(values)
        if kind is not None:
            chosen &= self._pairs.kind == self._pairs.kinds.index(kind)
        twins = self._twins.among(chosen)
        if not twins.onset.any():
            return None
        times = round_times([self._twins.among(self._whole)], _POINTS)
        found = likeness(joint_risk(twins, times, not self.apart), alpha)[measure]
        return pd.DataFrame({"time": times, **found._asdict()})

    def _with(self, values: Mapping[str, object]) -> Mask:
        sample = self._cohort.sample
        rows = np.ones(len(sample))
        for name, value in values.items():
            rows *= (sample.column(name) == value).to_numpy(bool)
        return np.asarray(self._pairs.gather(rows[self._cohort.people.first]).all(axis=0))
