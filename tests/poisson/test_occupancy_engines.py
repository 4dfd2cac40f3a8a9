"""Occupancy from given rates: against formulas, SciPy, differences and simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from survglm._hazards.markov import markov_occupancy
from survglm._hazards.semi_markov import Sojourns

ILLNESS = np.array([[0, 1], [0, 2], [1, 2]])
RECOVERY = np.array([[0, 1], [0, 2], [1, 0], [1, 2]])
STAGES = np.array([[0, 1], [0, 3], [1, 2], [1, 3], [2, 3]])


def markov(steps, transitions=ILLNESS, start=0, lengths=None):
    """Return the last occupancy, and its slopes by the log of each step."""
    steps = np.array(steps, dtype=float).reshape(1, len(transitions), -1)
    slopes = np.diag(steps.ravel()).reshape(*steps.shape, -1)
    value, slope = markov_occupancy(
        steps, slopes, transitions, transitions.max() + 1, start, lengths
    )
    return value[0, :, -1], slope[0, :, -1]


def differences(function, rates):
    moves = np.exp(1e-5 * np.eye(rates.size).reshape(-1, *rates.shape))
    return np.array([function(rates * m) - function(rates / m) for m in moves]).T / 2e-5


@pytest.mark.parametrize(
    ("a", "b", "c"),
    [(0.3, 0.2, 1.1), (1e-12, 1e-13, 3), (1e9, 3e9, 0.5), (0.1, 0.1, 1e12), (200, 100, 90)],
)
def test_illness_and_death_follow_the_formula_to_the_last_digits(a, b, c):
    well, ill = np.exp(-a - b), a * (np.exp(-a - b) - np.exp(-c)) / (c - a - b)
    assert_allclose(markov([a, b, c])[0][:2], [well, ill], rtol=1e-11)


def test_equal_and_zero_rates():
    assert_allclose(markov([1, 1, 2])[0][1], np.exp(-2), rtol=1e-13)
    assert markov([0, 0, 5])[0].tolist() == [1, 0, 0]
    assert markov([1, 1, 1], start=1)[0][0] == 0


def test_an_infinite_rate_empties_its_state_and_two_are_undetermined():
    value, slope = markov([np.inf, 1, 2])
    assert_allclose(value, [0, np.exp(-2), -np.expm1(-2)], rtol=1e-12)
    assert_allclose(slope[1], [0, 0, -2 * np.exp(-2)], atol=1e-13)
    assert np.isnan(markov([np.inf, np.inf, 2])[0][1:]).all()
    assert np.isnan(markov([np.inf, 1, np.inf, 1], RECOVERY)[0]).all()


def test_an_unknown_rate_spoils_only_what_it_can_change():
    assert_allclose(markov([1, 1, np.nan])[0], [np.exp(-2), np.nan, np.nan])
    assert_allclose(markov([np.nan, 1, 2], start=1)[0], [0, np.exp(-2), -np.expm1(-2)])
    early = [[0, 1], [1, 1], [np.nan, 2]]  # nobody can be ill while that rate is unknown
    assert_allclose(markov(early)[0][:2], [np.exp(-3), np.exp(-3)])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 30), min_size=8, max_size=8))
def test_recovery_agrees_with_scipy(steps):
    steps, now, spent = np.reshape(steps, (4, 2)), np.eye(3)[1], 0
    for hazards, length in zip(steps.T, [2, 5], strict=True):
        block = np.eye(6, k=3) * length
        block[RECOVERY[:, 0], RECOVERY[:, 1]] = hazards
        block[:3, :3] -= np.diag(block[:3, :3].sum(axis=1))
        moved = now @ linalg.expm(block)[:3]
        now, spent = moved[:3], spent + moved[3:]
    assert_allclose(markov(steps, RECOVERY, 1)[0], now, atol=1e-12)
    assert_allclose(markov(steps, RECOVERY, 1, np.array([[2.0, 5]]))[0], spent, atol=1e-12)


@pytest.mark.parametrize("lengths", [None, np.array([[2.0, 5]])])
def test_markov_slopes_agree_with_differences(lengths):
    steps = np.random.default_rng(1).exponential(2, (4, 2))
    expected = differences(lambda s: markov(s, RECOVERY, 0, lengths)[0], steps)
    assert_allclose(markov(steps, RECOVERY, 0, lengths)[1], expected, atol=1e-8)


def sojourns(rates, areas=False):
    return Sojourns(rates, np.array([2.0]), np.array([0.7]), STAGES, 4, areas).occupancy(0, 0.5, 4)


@pytest.mark.parametrize("areas", [False, True])
def test_rates_that_ignore_the_time_in_the_state_are_markov(areas):
    rates, lengths = np.random.default_rng(2).exponential(1.5, (5, 2, 1)), np.array([[1.5, 2]])
    expected = markov(rates[..., 0] * lengths, STAGES, 0, lengths if areas else None)[0]
    assert_allclose(sojourns(rates.repeat(2, axis=2), areas)[0], expected, rtol=1e-7)


@pytest.mark.parametrize("areas", [False, True])
def test_semi_markov_slopes_agree_with_differences(areas):
    rates = np.random.default_rng(3).exponential(0.5, (5, 2, 2))
    expected = differences(lambda r: sojourns(r, areas)[0], rates)
    assert_allclose(sojourns(rates, areas)[1], expected, atol=1e-7)


def test_semi_markov_agrees_with_simulation():
    rng, size = np.random.default_rng(4), 200_000
    rates = rng.uniform(0.05, 0.5, (5, 2, 2)) * [3, 0.5]
    state, entered, now = np.zeros(size, int), np.full(size, 0.5), np.full(size, 0.5)
    spent, top = np.zeros((size, 4)), 2 * rates.max()
    while len(on := np.flatnonzero(now < 4)):  # thinning of a Poisson process
        later = np.minimum(now[on] + rng.exponential(1 / top, len(on)), 4)
        spent[on, state[on]] += later - now[on]
        now[on] = later
        own = rates[:, 1 * (later > 2), 1 * (later - entered[on] > 0.7)]
        own *= (STAGES[:, :1] == state[on]) & (later < 4)
        move = (rng.uniform(0, top, len(on)) > own.cumsum(axis=0)).sum(axis=0)
        on, move = on[move < 5], move[move < 5]
        state[on], entered[on] = STAGES[move, 1], now[on]
    for areas, seen in ((False, np.eye(4)[state]), (True, spent)):
        gap = sojourns(rates, areas)[0] - seen.mean(axis=0)
        assert (np.abs(gap) < 3.5 * seen.std(axis=0) / np.sqrt(size)).all()


def test_semi_markov_needs_only_the_cells_that_can_be_reached():
    rates = np.full((3, 2, 2), 0.4)
    known = Sojourns(rates.copy(), np.array([2.0]), np.array([2.0]), ILLNESS, 3)
    gappy = Sojourns(rates, np.array([2.0]), np.array([2.0]), ILLNESS, 3)
    rates[:, 0, 1] = np.nan  # longer in the state than in the study
    assert_allclose(gappy.occupancy(0, 0, 4)[0], known.occupancy(0, 0, 4)[0])
    rates[2, 1, 1] = np.nan
    assert_allclose(gappy.occupancy(0, 0, 4)[0], [np.exp(-3.2), np.nan, np.nan])
