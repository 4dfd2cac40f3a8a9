"""One person's posterior frailty, against quadrature over the whole of a small family."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from survglm._models.pedigree.posterior import first_member, settled

FUTURE = np.array([1e-9, 0.02, 0.2, 2.0])
FAMILIES = {  # twice the kinship, events and cumulative hazards; the person comes first
    "twin": ([[1, 1], [1, 1]], [0, 1], [0.02, 0.01]),
    "sister": ([[1, 0.5], [0.5, 1]], [0, 1], [0.05, 0.01]),
    "old sister": ([[1, 0.5], [0.5, 1]], [0, 0], [0.0, 1.5]),
    "parents": ([[1, 0.5, 0.5], [0.5, 1, 0], [0.5, 0, 1]], [0, 1, 0], [0.02, 0.05, 0.6]),
    "sisters": (np.full((4, 4), 0.5) + np.eye(4) / 2, [0, 1, 1, 0], [0.02, 0.01, 0.1, 0.5]),
    "one frailty": (np.ones((4, 4)), [0, 1, 0, 0], [0.02, 0.01, 0.3, 0.5]),
}


def exact_risk(covariance, events, cumulative, future):
    """Sum over a grid on the principal axes of the prior."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]
    rank = root.shape[1]
    line = np.linspace(-7, 7, {1: 401, 2: 101, 3: 41, 4: 25}[rank])
    z = np.stack(np.meshgrid(*[line] * rank), axis=-1).reshape(-1, rank)
    b = z @ root.T
    weights = np.exp(b @ events - np.exp(b) @ cumulative - (z**2).sum(axis=1) / 2)
    return -np.expm1(-np.outer(future, np.exp(b[:, 0]))) @ weights / weights.sum()


def risk(covariance, events, cumulative, future):
    data = covariance, events, cumulative
    return -np.expm1(-first_member(settled(*data), *data).minus_log_survival(future))


@pytest.mark.parametrize("variance", [0.5, 2.0])
@pytest.mark.parametrize("name", FAMILIES)
def test_risks_agree_with_quadrature(name, variance):
    relationship, events, cumulative = (np.array(part, float) for part in FAMILIES[name])
    data = variance * relationship, events, cumulative, FUTURE
    exact = len(events) == 2 or name == "one frailty"
    np.testing.assert_allclose(risk(*data), exact_risk(*data), rtol=1e-6 if exact else 5e-3)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.05, 5), st.lists(st.floats(1e-3, 3), min_size=4, max_size=4))
def test_a_relatives_event_raises_the_risk_and_their_survival_lowers_it(variance, cumulative):
    covariance, cumulative = variance * FAMILIES["sisters"][0], np.array(cumulative)
    second, future = np.eye(4)[1], np.array([0.1])
    plain = risk(covariance, 0 * second, cumulative, future)
    assert risk(covariance, second, cumulative, future) > plain
    assert risk(covariance, 0 * second, cumulative + second, future) < plain
