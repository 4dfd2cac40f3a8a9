import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.duration.survfunc import CumIncidenceRight

from survglm._models.empirical.product_limit import product_limit
from tests.data import cohort


def estimate(entry, exit, status, **options):
    return product_limit(np.array(entry, float), np.array(exit, float), np.array(status), **options)


def test_someone_entering_at_a_death_is_not_at_risk_for_it():
    found = estimate([0, 0, 1], [1, 2, 2], [1, 0, 0])
    assert (found.at_risk.tolist(), found.survival.tolist()) == ([2], [0.5])


def test_times_equal_but_for_rounding_are_tied():
    found = estimate([0, 0, 0, 0, 0.3], [0.1 + 0.2, 0.3, 0.7 - 0.4, 1, 1], [1, 1, 0, 0, 0])
    assert (found.at_risk.tolist(), found.survival.tolist()) == ([4], [0.5])


def test_events_at_entry_count():
    found = estimate([0, 0, 0, 2], [0, 3, 3, 2], [1, 0, 0, 1])
    assert_allclose(found.survival, [2 / 3, 4 / 9])


def test_no_events():
    found = estimate([0], [1], [0], causes=2)
    assert found.incidence.shape == (0, 2)


def test_weighted_late_entry_follows_the_definition():
    p = cohort()
    p["w"] *= 0.1
    found = estimate(p.entry, p.exit, p.event, weights=p.w.to_numpy())
    times = np.sort(p.exit[p.event == 1])
    at_risk = np.array([p.w[(p.entry < t) & (t <= p.exit)].sum() for t in times])
    events = np.array([p.w[p.exit == t].sum() for t in times])
    assert_array_equal(found.times, times)
    assert_allclose(found.at_risk, at_risk)
    assert_allclose(found.survival, np.cumprod(1 - events / at_risk))


def test_incidence_agrees_with_statsmodels():
    p = cohort()
    time, status = np.ceil(p.time).to_numpy(), (p.event * (1 + p.b)).to_numpy()
    found, expected = estimate(0 * time, time, status), CumIncidenceRight(time, status)
    rows = np.searchsorted(expected.times, found.times)
    assert_allclose(found.incidence, np.transpose(expected.cinc)[rows])
