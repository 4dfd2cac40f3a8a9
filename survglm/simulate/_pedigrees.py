"""Three-generation pedigrees, sampled at random or found through an affected member."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
import pandas as pd

from survglm._base import (
    Array,
    Floats,
    Ints,
    Mask,
    Seed,
    generator,
    listed,
    positive_integer,
    spelt,
    strict,
)
from survglm.errors import ArgumentError
from survglm.simulate._latent import Onset, ages, thresholds, within
from survglm.simulate._observation import Spread, draw, draw_covariates, relative, size_range

_COMPONENTS = ("genetic", "family", "sibship")
_COLUMNS = ("id", "father", "mother", "family", "generation", "sex")
_OUTCOME = ("entry", "age", "status", "proband", "log_frailty")
_BATCH, _HOPELESS = 100_000, 50_000
"""The most people drawn at once, and the most families tried for each that is kept."""


@strict
def pedigrees(
    families: int,
    onset: Onset,
    *,
    variance: float | Mapping[str, float] = 1.0,
    children: int | tuple[int, int] = (2, 4),
    ascertainment: str | None = None,
    covariates: Mapping[str, Spread] | None = None,
    hazard_ratios: Mapping[str, float] | None = None,
    censoring: Spread | Sequence[Spread] = ((70, 90), (50, 70), (25, 50)),
    entry: Spread | Sequence[Spread] = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate pedigrees of three generations, with correlated lognormal frailties.

    Each has a founding couple, their children, an unrelated partner for each child, and the
    grandchildren. A family is seen only if all its members are event-free at entry, as the
    likelihood assumes.

    Parameters
    ----------
    families : int
        The number of families returned.
    onset, hazard_ratios
        As in `cure`, at frailty 1.
    variance : float or dict
        The genetic variance of the log frailty, or the variances of any of ``"genetic"``,
        ``"family"`` (shared by everyone, partners too) and ``"sibship"`` (by full siblings).
    children : int or (low, high)
        The number of children of each couple, or its range.
    ascertainment : {None, "single"}
        None is a random sample of families. With ``"single"``, the chance of finding a family is
        proportional to its number of cases, and one of them, at random, is its proband.
    covariates
        As in `cohort`.
    censoring, entry : number, (low, high) or SciPy distribution, or three of those
        The ages at which follow-up ends and starts. Three are for the generations, oldest first.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        ``id``, ``father`` and ``mother`` (0 if unknown), ``family``, ``generation``, ``sex``, the
        covariates, ``entry``, ``age``, ``status``, ``proband`` and the true ``log_frailty``.
        Someone censored before entry keeps a row, with missing ages, to link the pedigree.

    Examples
    --------
    >>> import scipy.stats, survglm as sg
    >>> onset = scipy.stats.weibull_min(4, scale=120)
    >>> people = sg.simulate.pedigrees(50, onset, children=2, ascertainment="single", seed=1)
    >>> print(len(people), people["proband"].sum(), people["status"][people["proband"]].min())
    500 50 1
    """
    rng, families = generator(seed), positive_integer("families", families)
    single = ascertainment is not None and bool(spelt("ascertainment", ascertainment, ["single"]))
    tree, spreads = _Tree(*size_range("children", children)), _deviations(variance)
    parts: list[dict[str, Array]] = []
    kept = tried = 0
    while kept < families:
        if tried > _HOPELESS * (kept + 1):
            raise ArgumentError(
                f"Only {kept:,} of {tried:,} families could be kept: hardly any has "
                f"{'a case, with ' * single}everyone event-free at entry. "
                "Check onset, censoring and entry."
            )
        count = min(max(families, tried), 1 + _BATCH // tree.places)
        shape, size = (count, tree.places), count * tree.places
        columns = draw_covariates(rng, covariates, size)
        if clashes := set(columns).intersection(_COLUMNS + _OUTCOME):
            raise ArgumentError(
                f"A covariate cannot be called {listed(clashes)}, which is a column of the result."
            )
        logs = tree.log_frailties(rng, spreads, count)
        risk = relative("hazard_ratios", hazard_ratios, columns, size).reshape(shape) * np.exp(logs)
        onsets = np.maximum(ages(onset, thresholds(rng, risk)), 1e-9)
        start = np.maximum(tree.by_generation(rng, "entry", entry, count), 0.0)
        end = tree.by_generation(rng, "censoring", censoring, count)
        present = tree.present(rng, count)
        followed = present & (start < end)
        case = followed & (onsets <= end)
        # One place is looked at, and the family is found if a case fills it. The chance of that
        # is exactly proportional to the number of cases, whatever the size of the family.
        proband = (
            single & case & (np.arange(tree.places) == rng.integers(shape[1], size=(count, 1)))
        )
        keep = ~(followed & (onsets <= start)).any(axis=1) & (proband.any(axis=1) | (not single))
        outcome = (
            np.where(followed, start, np.nan),
            np.where(followed, np.minimum(onsets, end), np.nan),
            1 * case,
            proband,
            logs,
        )
        drawn = {name: values.reshape(shape) for name, values in columns.items()}
        drawn |= dict(zip(_OUTCOME, outcome, strict=True))
        parts.append({"id": present[keep]} | {name: v[keep] for name, v in drawn.items()})
        kept, tried = kept + int(keep.sum()), tried + count
    found = {name: np.concatenate([part[name] for part in parts])[:families] for name in parts[0]}
    present = found.pop("id")
    if np.isnan(found["age"][present]).all():
        raise ArgumentError("No one is observed: all are censored before they enter.")
    return pd.DataFrame({n: v[present] for n, v in (tree.labels(rng, present) | found).items()})


def _deviations(variance: object) -> Floats:
    """Return the standard deviation of each of the components."""
    given = variance if isinstance(variance, Mapping) else {"genetic": variance}
    named = {spelt("A component of variance", name, _COMPONENTS): v for name, v in given.items()}
    return np.sqrt([within(f"The {name} variance", named.get(name, 0.0)) for name in _COMPONENTS])


class _Tree:
    """The places in the largest pedigree: founders, children, partners, then grandchildren."""

    def __init__(self, fewest: int, most: int) -> None:
        self._fewest, self._most = fewest, most
        self._generation = np.repeat([1, 2, 3], [2, 2 * most, most**2])
        self.places = len(self._generation)
        children, partners = 2 + np.arange(most), 2 + most + np.arange(most)
        grandchildren = 2 + 2 * most + np.arange(most**2).reshape(most, most)
        self._couples: list[tuple[int, int, Ints]] = [
            (0, 1, children),
            *zip(children.tolist(), partners.tolist(), grandchildren, strict=True),
        ]

    def present(self, rng: np.random.Generator, count: int) -> Mask:
        """Return families by places of those that someone fills."""
        found = np.ones((count, self.places), dtype=bool)
        for parent, partner, offspring in self._couples:
            born = np.arange(self._most) < rng.integers(self._fewest, self._most + 1, (count, 1))
            found[:, partner] = found[:, parent]
            found[:, offspring] = born & found[:, [parent]]
        return found

    def log_frailties(self, rng: np.random.Generator, deviations: Floats, count: int) -> Floats:
        """Drop breeding values down the pedigree, and add the effects of family and sibship."""
        genes, sibship = rng.normal(size=(2, count, self.places))
        for parent, partner, offspring in self._couples:
            # The parents' mean has half the variance, and Mendelian sampling adds the other half.
            inherited = (genes[:, [parent]] + genes[:, [partner]]) / 2
            genes[:, offspring] = inherited + np.sqrt(0.5) * genes[:, offspring]
            sibship[:, offspring] = sibship[:, offspring[:1]]
        family = rng.normal(size=(count, 1))
        return deviations[0] * genes + deviations[1] * family + deviations[2] * sibship

    def by_generation(
        self, rng: np.random.Generator, name: str, spread: object, count: int
    ) -> Floats:
        """Draw an age for every place, from one spread or from that of its generation."""
        several = isinstance(spread, list | tuple | np.ndarray)
        each = list(cast(Sequence[object], spread)) if several else []
        if len(each) != 3:
            if several and not (len(each) == 2 and all(np.isscalar(end) for end in each)):
                raise ArgumentError(
                    f"Give {name} as an age, a (low, high) range or a SciPy distribution, or as "
                    f"three of those, one for each generation; not {spread!r}."
                )
            each = [spread] * 3
        sizes = np.bincount(self._generation)[1:]
        return np.hstack(
            [
                draw(rng, name, one, count * size).reshape(count, size)
                for one, size in zip(each, sizes, strict=True)
            ]
        )

    def labels(self, rng: np.random.Generator, present: Mask) -> dict[str, Array]:
        """Number the people who are present, and give them a sex and their parents."""
        ids, male = np.cumsum(present).reshape(present.shape), rng.random(present.shape) < 0.5
        father, mother = np.zeros_like(ids), np.zeros_like(ids)
        for parent, partner, offspring in self._couples:
            male[:, partner] = ~male[:, parent]
            father[:, offspring] = np.where(male[:, [parent]], ids[:, [parent]], ids[:, [partner]])
            mother[:, offspring] = np.where(male[:, [parent]], ids[:, [partner]], ids[:, [parent]])
        family, generation = np.broadcast_arrays(1 + np.arange(len(ids))[:, None], self._generation)
        values = (ids, father, mother, family, generation, np.where(male, "M", "F"))
        return dict(zip(_COLUMNS, values, strict=True))
