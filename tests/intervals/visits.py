"""Twins who are examined twice, and a check of scores."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from tests.mixture.onsets import slopes

BETWEEN = 'Surv(left, right, type="interval2")'
LATE = 'Surv(left, right, type="interval2", entry=entry)'


def visits(n=60, seed=0, late=False):
    """Return exact, interval-, left- and right-censored onsets, in pairs with a gamma frailty."""
    rng = np.random.default_rng(seed)
    pair, x = np.arange(n) // 2, rng.normal(size=n)
    entry = late * rng.uniform(0, 2, n) * rng.integers(0, 2, n)
    risk = rng.gamma(1.0, 1.0, n)[pair] * np.exp(0.4 * x) * 0.05
    onset = (entry**1.5 + rng.exponential(size=n) / risk) ** (1 / 1.5)
    first = entry + rng.uniform(1, 5, n)
    second = first + rng.uniform(1, 9, n)
    cases = [onset > second, rng.random(n) < 0.25, onset < first]
    left = np.select(cases, [second, onset, np.nan], first)
    right = np.select(cases, [np.nan, onset, first], second)
    columns = {"pair": pair, "zyg": np.where(pair % 2, "MZ", "DZ"), "x": x, "entry": entry}
    return pd.DataFrame(columns | {"left": left, "right": right, "w": 1 + pair % 2})


def check_scores(model, point):
    numeric = slopes(model.loglikeobs, point)
    assert np.isfinite(numeric).all()
    assert_allclose(model.score_obs(point), numeric, rtol=1e-5, atol=1e-6)
    assert_allclose(model.score(point), numeric.sum(axis=0), rtol=1e-5, atol=1e-5)
