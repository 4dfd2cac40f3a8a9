"""Generators of twins. Their defaults are the designs of Wienke et al. (2002, 2003)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._base import Floats, Seed, flag, generator, listed, positive_integer, strict
from survglm.errors import ArgumentError
from survglm.simulate._latent import Onset, ages, susceptible_twins, twin_thresholds, within
from survglm.simulate._observation import Spread, Window, Years, draw_covariates, relative, seen


class _Twins:
    """The pairs of each zygosity, and each twin's covariates."""

    def __init__(self, rng: np.random.Generator, pairs: object, covariates: object) -> None:
        given = pairs if isinstance(pairs, Mapping) else {None: pairs}
        self._counts = {kind: positive_integer("pairs", count) for kind, count in given.items()}
        if not self._counts:
            raise ArgumentError("pairs must be a number, or a dict such as {'MZ': 50, 'DZ': 90}.")
        self.size = sum(self._counts.values())
        self._rng, self._columns = rng, draw_covariates(rng, covariates, 2 * self.size)

    def correlations(self, name: str, given: object) -> Floats:
        """Return each pair's correlation, from one value or one per zygosity."""
        values = given if isinstance(given, Mapping) else dict.fromkeys(self._counts, given)
        if not set(self._counts) <= set(values):
            raise ArgumentError(
                f"{name} gives {listed(values)}, so pairs must be a dict over those zygosities."
            )
        return np.repeat(
            [within(name, values[kind], 0, 1) for kind in self._counts], list(self._counts.values())
        )

    def onsets(self, onset: Onset, thresholds: Floats, hazard_ratios: object) -> Floats:
        """Return each person's age, from twins by pairs of thresholds."""
        ratios = relative("hazard_ratios", hazard_ratios, self._columns, 2 * self.size)
        with np.errstate(divide="ignore", over="ignore"):
            return ages(onset, thresholds.T.ravel() / ratios)

    def seen(self, window: Window, onsets: Floats) -> pd.DataFrame:
        """Observe the pairs of whom both enter. Twins share their birth, not their censoring."""
        pair = np.repeat(np.arange(self.size), 2)
        columns = {"pair": pair + 1}
        if None not in self._counts:
            columns["zyg"] = np.repeat(list(self._counts), list(self._counts.values()))[pair]
        born = window._replace(censoring=None).ages(self._rng, self.size)
        limits = {name: values[pair] for name, values in born.items()}
        censored = window._replace(born=None, observed=None).ages(self._rng, 2 * self.size)["age"]
        limits["age"] = np.minimum(limits["age"], censored)
        limits["age"][np.bincount(pair, limits["age"] <= limits["entry"])[pair] > 0] = 0.0
        return seen(columns, self._columns, limits, onsets, pair)


@strict
def twins_cure(
    pairs: int | Mapping[str, int] = 6500,
    *,
    onset: Onset | None = None,
    sigma: float = 2.0,
    rho: float | Mapping[str, float] = 0.6,
    susceptible: float = 0.4,
    phi11: float | None = None,
    marginal: bool = False,
    covariates: Mapping[str, Spread] | None = None,
    hazard_ratios: Mapping[str, float] | None = None,
    censoring: Spread | None = None,
    born: Spread | None = (1886, 1925),
    observed: Years | None = (1958, 2000),
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate twins with correlated gamma frailties and a cure fraction.

    Parameters
    ----------
    pairs : int or dict
        The number of pairs born, or the number of each zygosity. A pair is seen only if both
        twins are event-free at entry.
    onset : SciPy distribution or dict
        As in `cure`. By default Gompertz, with alpha 1e-5 and beta 0.12.
    sigma, rho : float
        The frailties' standard deviation and correlation. ``rho`` may be a dict by zygosity.
    susceptible : float
        The chance of being susceptible. 1 gives no cure.
    phi11 : float, optional
        The chance that both twins are. By default they are independent.
    marginal : bool
        Whether ``onset`` and ``hazard_ratios`` describe all the susceptible, or frailty 1.
    covariates, hazard_ratios, censoring, born, observed, seed
        As in `cohort`. Twins share their year of birth, and are censored independently.

    Returns
    -------
    DataFrame
        A row per twin: ``pair``, ``zyg`` if there are zygosities, and the columns of `cohort`.

    Examples
    --------
    >>> import survglm as sg
    >>> twins = sg.simulate.twins_cure({"MZ": 200, "DZ": 300}, rho={"MZ": 0.8, "DZ": 0.4}, seed=1)
    >>> twins.columns.tolist()
    ['pair', 'zyg', 'born', 'entry', 'age', 'status']
    """
    rng = generator(seed)
    twins, p = _Twins(rng, pairs, covariates), within("susceptible", susceptible, 0, 1)
    both = p * p if phi11 is None else within("phi11", phi11, max(0.0, round(2 * p - 1, 14)), p)
    sigmas, rhos = np.array([within("sigma", sigma)]), twins.correlations("rho", rho)[None]
    found = twin_thresholds(rng, sigmas, rhos, 0.0, flag("marginal", marginal))[0]
    found = np.where(susceptible_twins(rng, p, p, both, twins.size), found, np.inf)
    onset = {"alpha": 1e-5, "beta": 0.12} if onset is None else onset
    return twins.seen(
        Window(censoring, born, observed), twins.onsets(onset, found, hazard_ratios)[None]
    )


@strict
def twins_competing(
    pairs: int | Mapping[str, int] | None = None,
    *,
    onset: Onset | Sequence[Onset] | None = None,
    sigma: float | Sequence[float] = 2.0,
    rho1: float | Mapping[str, float] | None = None,
    rho2: float | Mapping[str, float] | None = None,
    rho: float = 0.5,
    marginal: bool = True,
    covariates: Mapping[str, Spread] | None = None,
    hazard_ratios: Mapping[str, float] | Sequence[Mapping[str, float] | None] | None = None,
    censoring: Spread | None = (40, 100),
    born: Spread | None = (1870, 1930),
    observed: Years | None = (1943, None),
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate twins with two dependent causes of death.

    Parameters
    ----------
    pairs : int or dict
        As in `twins_cure`. By default 3,000 MZ and 5,000 DZ pairs.
    onset, sigma, hazard_ratios
        As in `twins_cure`: one for both causes, or a list of two. The default onset is
        gamma-Gompertz, with alpha 1e-4, beta 0.12 and s 2.
    rho1, rho2 : float or dict
        The twins' correlation for each cause. By default 0.4 and 0.1 (MZ), 0.2 and 0.06 (DZ).
    rho : float
        The correlation of one twin's two frailties.
    marginal, covariates, censoring, born, observed, seed
        As in `twins_cure`.

    Returns
    -------
    DataFrame
        As from `twins_cure`, with a ``status`` of 0, 1 or 2.

    Examples
    --------
    >>> import survglm as sg
    >>> sorted(sg.simulate.twins_competing(seed=1)["status"].unique().tolist())
    [0, 1, 2]
    """
    rng = generator(seed)
    twins = _Twins(rng, {"MZ": 3000, "DZ": 5000} if pairs is None else pairs, covariates)
    rhos = np.array(
        [
            twins.correlations("rho1", {"MZ": 0.4, "DZ": 0.2} if rho1 is None else rho1),
            twins.correlations("rho2", {"MZ": 0.1, "DZ": 0.06} if rho2 is None else rho2),
        ]
    )
    sigmas = np.array([within("sigma", value) for value in _two("sigma", sigma)])
    found = twin_thresholds(rng, sigmas, rhos, within("rho", rho, 0, 1), flag("marginal", marginal))
    onset = {"alpha": 1e-4, "beta": 0.12, "s": 2.0} if onset is None else onset
    causes = zip(_two("onset", onset), found, _two("hazard_ratios", hazard_ratios), strict=True)
    return twins.seen(
        Window(censoring, born, observed), np.array([twins.onsets(*cause) for cause in causes])
    )


def _two(name: str, given: object) -> list[Any]:
    values = list(given) if isinstance(given, list | tuple | np.ndarray) else [given, given]
    if len(values) != 2:
        raise ArgumentError(f"{name} must be one value for both causes, or a list of two.")
    return values
