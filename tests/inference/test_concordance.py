"""Harrell's concordance, against a count of every pair and against R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm._followup import Episodes
from survglm._inference.concordance import concordance
from tests.data import real


def episodes(exit, status, entry=None):
    exit = np.asarray(exit, float)
    entry = np.zeros(len(exit)) if entry is None else np.asarray(entry, float)
    return Episodes(np.arange(len(exit)), entry, exit, np.asarray(status))


def every_pair(rows, score, stratum, weights, clusters):
    time, ended = rows.exit[:, None], rows.status > 0
    outlives = (rows.exit > time) | ((rows.exit == time) & ~ended)
    pairs = ended[:, None] & outlives & (rows.entry < time) & (stratum[:, None] == stratum)
    pairs = pairs * np.outer(weights, weights)
    if not pairs.any():
        return np.nan, np.nan
    agree = (np.sign(score[:, None] - score) + 1) / 2
    estimate = (pairs * agree).sum() / pairs.sum()
    gaps = pairs * (agree - estimate) / pairs.sum()
    return estimate, np.linalg.norm(np.bincount(clusters, gaps.sum(0) + gaps.sum(1)))


def test_random_data_agree_with_a_count_of_every_pair():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n = rng.choice([1, 2, 5, 30, 80])
        entry = rng.integers(0, rng.choice([1, 8]), n)
        rows = episodes(
            entry + rng.integers(1, rng.choice([4, 200]), n), rng.random(n) < 0.6, entry
        )
        score = rng.integers(0, rng.choice([1, 4, 10**6]), n) / 7
        stratum = rng.integers(0, rng.choice([1, 3, 12]), n)
        given = (rows, score, stratum, rng.uniform(0.2, 3, n))
        clusters = rng.integers(0, n, n)
        found = concordance(*given, clusters=clusters)
        assert_allclose(found, every_pair(*given, clusters), atol=1e-12)


def test_frequencies_are_repeated_rows():
    rng = np.random.default_rng(1)
    rows, score = episodes(rng.integers(1, 9, 40), rng.integers(0, 2, 40)), rng.normal(size=40)
    repeats, sampling = rng.integers(1, 4, 40), rng.uniform(1, 2, 40)
    copies = np.repeat(np.arange(40), repeats)
    assert_allclose(
        concordance(rows, score, weights=sampling * repeats, repeats=repeats),
        concordance(rows[copies], score[copies], weights=sampling[copies]),
    )
    assert_allclose(
        concordance(rows, score, repeats=repeats, clusters=np.arange(40), copies=repeats),
        concordance(rows[copies], score[copies]),
    )


def test_veterans_agree_with_r():
    data = real("survival/veteran")
    fit = sg.cox("Surv(time, status) ~ trt + karno + age", data).fit()
    score = data[["trt", "karno", "age"]].to_numpy() @ fit.params.to_numpy()
    found = concordance(episodes(data.time, data.status), score)
    assert found == pytest.approx((0.7119491, 0.022355), abs=5e-7)


def test_scores_that_are_rounded_infinite_or_missing():
    rows = episodes([1, 2, 3], [1, 1, 0])
    assert concordance(rows, np.array([0.1 + 0.2, 0.3, 0.3])) == (0.5, 0)
    assert concordance(rows, np.array([np.inf, np.inf, -np.inf]))[0] == pytest.approx(2.5 / 3)
    assert np.isnan(concordance(rows, np.array([1, np.nan, 0]))).all()


def test_counting_in_halves_changes_nothing(monkeypatch):
    rng = np.random.default_rng(4)
    time, status = rng.integers(1, 90, 300).astype(float), rng.integers(0, 2, 300)
    rows = Episodes(np.arange(300), time * rng.uniform(size=300) ** 4, time, status)
    score = rng.integers(0, 40, 300).astype(float)
    whole = concordance(rows, score)
    monkeypatch.setitem(concordance.__globals__, "_CACHED", 5)
    assert concordance(rows, score) == pytest.approx(whole, rel=1e-12)
