"""Generators of cohorts and families."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from survglm._base import Floats, Ints, Seed, generator, listed, positive_integer, spelt, strict
from survglm.errors import ArgumentError
from survglm.simulate._latent import (
    FRAILTIES,
    Onset,
    ages,
    frailties,
    per_interval,
    piecewise_ages,
    read_rates,
    thresholds,
    within,
)
from survglm.simulate._observation import (
    Spread,
    Window,
    Years,
    draw_covariates,
    named_ratios,
    relative,
    seen,
    size_range,
)


@strict
def cohort(
    n: int,
    cuts: Sequence[float] = (),
    rates: float | Sequence[float] = 0.01,
    *,
    covariates: Mapping[str, Spread] | None = None,
    hazard_ratios: Mapping[str, float | Sequence[float]] | None = None,
    censoring: Spread | None = None,
    born: Spread | None = None,
    observed: Years | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a cohort with a piecewise-constant hazard.

    Parameters
    ----------
    n : int
        The number of people, before any are lost to truncation.
    cuts, rates : sequence
        The interior cuts, and the hazard in each interval when all covariates are 0.
    covariates : dict, optional
        By name: a probability, for a 0/1 covariate; a (low, high) range; or a SciPy distribution.
    hazard_ratios : dict, optional
        By covariate: the ratio per unit, or one for each interval.
    censoring : number, (low, high) or SciPy distribution, optional
        The age at which follow-up ends.
    born, observed : (low, high), optional
        The years of birth, drawn uniformly, and the calendar years of follow-up, of which either
        may be None. People who have the event before follow-up starts are never seen.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        The covariates, ``entry``, ``age`` and ``status``, for ``Surv(entry, age, status)``.

    Examples
    --------
    >>> import survglm as sg
    >>> people = sg.simulate.cohort(
    ...     20_000, [50], [0.002, 0.02], covariates={"carrier": 0.3},
    ...     hazard_ratios={"carrier": 2}, censoring=(40, 90), seed=1,
    ... )
    >>> result = sg.pwe("Surv(entry, age, status) ~ C(interval) + carrier", people, [50]).fit()
    >>> print(round(result.hazard_ratios()["estimate"].item()))
    2
    """
    rng, n = generator(seed), positive_integer("n", n)
    columns = draw_covariates(rng, covariates, n)
    onsets = _piecewise(rng, cuts, rates, hazard_ratios, columns, n)
    return seen({}, columns, Window(censoring, born, observed).ages(rng, n), onsets, np.arange(n))


def _piecewise(
    rng: np.random.Generator,
    cuts: object,
    rates: object,
    ratios: object,
    columns: Mapping[str, Floats],
    n: int,
) -> Floats:
    edges, base = read_rates(cuts, rates)
    hazards = base[None]
    for name, ratio in named_ratios("hazard_ratios", ratios, columns).items():
        hazards = (
            hazards * per_interval("hazard_ratios", ratio, len(edges)) ** columns[name][:, None]
        )
    return piecewise_ages(edges, hazards, rng.exponential(size=n))[None]


def _families(
    rng: np.random.Generator,
    families: int,
    size: int | tuple[int, int],
    own: object,
    common: object,
) -> tuple[Ints, dict[str, Floats]]:
    """Return each person's family, and the covariates of the people and of their families."""
    families = positive_integer("families", families)
    low, high = size_range("size", size)
    family = np.repeat(np.arange(families), rng.integers(low, high + 1, families))
    columns = {name: v[family] for name, v in draw_covariates(rng, common, families).items()}
    personal = draw_covariates(rng, own, len(family))
    if both := [name for name in personal if name in columns]:
        raise ArgumentError(f"{listed(both)} is in both covariates and family_covariates.")
    return family, columns | personal


@strict
def family_study(
    families: int,
    size: int | tuple[int, int] = (2, 8),
    cuts: Sequence[float] = (),
    rates: float | Sequence[float] = 0.01,
    *,
    family_covariates: Mapping[str, Spread] | None = None,
    covariates: Mapping[str, Spread] | None = None,
    hazard_ratios: Mapping[str, float | Sequence[float]] | None = None,
    censoring: Spread | None = None,
    born: Spread | None = None,
    observed: Years | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate the relatives of probands, who are independent given their covariates.

    Parameters
    ----------
    families : int
    size : int or (low, high)
        The number of relatives in a family, or its range.
    family_covariates : dict, optional
        Covariates that a whole family shares, such as an early onset in the proband.
    cuts, rates, covariates, hazard_ratios, censoring, born, observed, seed
        As in `cohort`.

    Returns
    -------
    DataFrame
        ``family``, then the columns of `cohort`.

    Examples
    --------
    >>> import survglm as sg
    >>> sg.simulate.family_study(
    ...     50, 4, [30], [0.004, 0.008], family_covariates={"early_proband": 0.4},
    ...     hazard_ratios={"early_proband": [5, 1.5]}, censoring=(20, 80), seed=1,
    ... ).shape
    (200, 5)
    """
    rng = generator(seed)
    family, columns = _families(rng, families, size, covariates, family_covariates)
    onsets = _piecewise(rng, cuts, rates, hazard_ratios, columns, len(family))
    limits = Window(censoring, born, observed).ages(rng, len(family))
    return seen({"family": family + 1}, columns, limits, onsets, np.arange(len(family)))


@strict
def cure(
    n: int,
    susceptible: float,
    onset: Onset,
    *,
    covariates: Mapping[str, Spread] | None = None,
    hazard_ratios: Mapping[str, float] | None = None,
    odds_ratios: Mapping[str, float] | None = None,
    censoring: Spread | None = None,
    born: Spread | None = None,
    observed: Years | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a mixture of susceptible people and others who never have the event.

    Parameters
    ----------
    n : int
    susceptible : float
        The lifetime risk when all covariates are 0.
    onset : SciPy distribution or dict
        The age at onset of the susceptible: such as ``scipy.stats.norm(55, 10)``; a Gompertz
        hazard ``{"alpha": 1e-5, "beta": 0.12}``, which ``"s"`` makes gamma-Gompertz; or
        ``{"cuts": [50], "rates": [0.01, 0.05]}``. An onset before 0 is moved to just after it.
    hazard_ratios, odds_ratios : dict, optional
        By covariate: its effect per unit on onset, and on being susceptible.
    covariates, censoring, born, observed, seed
        As in `cohort`.

    Returns
    -------
    DataFrame
        The columns of `cohort`.

    Examples
    --------
    >>> import scipy.stats, survglm as sg
    >>> people = sg.simulate.cure(5000, 0.3, scipy.stats.norm(55, 10), censoring=(40, 100), seed=1)
    >>> result = sg.cure("Surv(entry, age, status) ~ 1", people, baseline="normal").fit()
    >>> print(round(result.params["susceptible"], 1))
    0.3
    """
    rng, n = generator(seed), positive_integer("n", n)
    columns, p = draw_covariates(rng, covariates, n), within("susceptible", susceptible, 0, 1)
    weight = p * relative("odds_ratios", odds_ratios, columns, n)
    prone = rng.uniform(size=n) * (weight + 1 - p) < weight
    risk = prone * relative("hazard_ratios", hazard_ratios, columns, n)
    onsets = ages(onset, thresholds(rng, risk))
    limits = Window(censoring, born, observed).ages(rng, n)
    return seen({}, columns, limits, onsets[None], np.arange(n))


@strict
def shared_frailty(
    families: int,
    size: int | tuple[int, int],
    onset: Onset,
    frailty: str = "gamma",
    *,
    variance: float | None = None,
    tau: float | None = None,
    family_covariates: Mapping[str, Spread] | None = None,
    covariates: Mapping[str, Spread] | None = None,
    hazard_ratios: Mapping[str, float] | None = None,
    censoring: Spread | None = None,
    born: Spread | None = None,
    observed: Years | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate families whose members share a frailty.

    A family is seen only if all its members are event-free at entry, as the likelihood assumes.

    Parameters
    ----------
    families, size, family_covariates
        As in `family_study`.
    onset, hazard_ratios
        As in `cure`, at frailty 1.
    frailty : {"gamma", "lognormal", "inverse-gaussian", "positive-stable"}
    variance, tau : float
        The variance (of the log, for the lognormal), or for the positive stable Kendall's tau.
    covariates, censoring, born, observed, seed
        As in `cohort`.

    Returns
    -------
    DataFrame
        ``family``, then the columns of `cohort`.

    Examples
    --------
    >>> import scipy.stats, survglm as sg
    >>> onset = scipy.stats.expon()
    >>> people = sg.simulate.shared_frailty(3000, 4, onset, variance=1, censoring=2, seed=1)
    >>> model = sg.shared_frailty("Surv(age, status) ~ 1", people, "family")
    >>> print(round(model.fit().params["variance"]))
    1
    """
    rng = generator(seed)
    stable = spelt("frailty", frailty, FRAILTIES) == "positive-stable"
    if (variance if stable else tau) is not None:
        raise ArgumentError(
            "Give tau for the positive stable frailty, and variance for the others."
        )
    value = within("tau", tau, 0, 0.99) if stable else within("variance", variance)
    family, columns = _families(rng, families, size, covariates, family_covariates)
    risk = frailties(rng, frailty, value, families)[family]
    risk = risk * relative("hazard_ratios", hazard_ratios, columns, len(family))
    onsets = ages(onset, thresholds(rng, risk))
    limits = Window(censoring, born, observed).ages(rng, len(family))
    return seen({"family": family + 1}, columns, limits, onsets[None], family)
