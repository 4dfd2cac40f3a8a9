"""Expectation propagation, against exact integrals, its own differences, and identities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, special

from survglm._models.frailty.distributions import Lognormal
from survglm._models.pedigree import sites
from survglm._models.pedigree.propagation import Propagation
from survglm._models.pedigree.tilted import tilt

NUCLEAR = np.array([[1, 0, 0.5, 0.5], [0, 1, 0.5, 0.5], [0.5, 0.5, 1, 0.5], [0.5, 0.5, 0.5, 1]])
TWINS_AND_SISTER = np.array([[1, 1, 0.5], [1, 1, 0.5], [0.5, 0.5, 1]])


def alone(matrices, variances, events, cumulative):
    """Evaluate one family afresh."""
    family = Propagation([np.arange(len(events))], [matrices])
    return family.expect(variances, events, np.asarray(cumulative, dtype=float))


def exact(covariance, events, cumulative):
    """Return the log expectation and the posterior mean, by a product of Gauss-Hermite rules."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]
    nodes, weights = special.roots_hermitenorm(18)
    grid = np.indices([len(nodes)] * root.shape[1]).reshape(root.shape[1], -1)
    b = root @ nodes[grid]
    mass = (weights / weights.sum())[grid].prod(axis=0)
    mass *= np.exp(events @ b - cumulative @ np.exp(b))
    return np.log(mass.sum()), b @ mass / mass.sum()


def mixed(seed, sizes=(1, 0, 2, 3, 4, 9, 11)):
    """Return families with two components, and data with recurrences and unexposed people."""
    rng = np.random.default_rng(seed)
    families = np.split(rng.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    loadings = [rng.random((n, 4)) * (rng.random((n, 4)) < 0.5) for n in sizes]
    matrices = [np.array([x @ x.T, np.ones((len(x), len(x)))]) for x in loadings]
    cumulative = rng.exponential(0.4, sum(sizes)) * (rng.random(sum(sizes)) < 0.85)
    return families, matrices, 1.0 * rng.poisson(0.5, sum(sizes)), cumulative


def assert_same(found, wanted, tolerance=1e-9):
    assert found.converged
    for ours, theirs in zip(found[:-1], wanted[:-1], strict=True):
        assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("variance", [0.01, 0.5, 3.0, 20.0])
def test_tilted_moments_match_a_fine_grid(variance):
    events, hazards = (a.ravel() for a in np.meshgrid([0, 1, 40], [1e-9, 0.02, 1, 30, 1e6]))
    found = tilt(0.3, variance, events, hazards)
    b = found.mean + np.sqrt(found.variance) * np.linspace(-25, 25, 3001)[:, None]
    logs = events * b - hazards * np.exp(b) - (b - 0.3) ** 2 / (2 * variance)
    total = special.logsumexp(logs, axis=0)
    mass = np.exp(logs - total)
    mean = (mass * b).sum(axis=0)
    spread = (mass * (b - mean) ** 2).sum(axis=0)
    log = total + np.log((b[1] - b[0]) / np.sqrt(2 * np.pi * variance))
    frailty, slope = (mass * np.exp(b)).sum(axis=0), (mean - 0.3) / variance
    slopes = [slope, (1 - spread / variance) / variance, 1 / spread - 1 / variance]
    assert_allclose(found, [log, mean, spread, frailty, *slopes], rtol=2e-9, atol=2e-9)


def test_tilting_without_a_variance_or_a_hazard():
    rate = 0.7 * np.exp(0.3)
    wanted = [0.6 - rate, 0.3, 0, np.exp(0.3), 2 - rate, rate, rate]
    assert_allclose(tilt(0.3, 0, 2, 0.7), wanted, rtol=1e-10)
    assert_allclose(tilt(0.3, 1.5, 2, 0), [3.6, 3.3, 1.5, np.exp(4.05), 2, 0, 0], rtol=1e-14)


@pytest.mark.parametrize(("variance", "error"), [(0.1, 2e-5), (0.5, 2e-3), (2.0, 1.5e-2)])
@pytest.mark.parametrize("matrix", [NUCLEAR, TWINS_AND_SISTER])
def test_small_families_are_near_exact_quadrature(matrix, variance, error):
    for events in np.array([[0, 0, 0, 0], [1, 0, 0, 0], [1, 0, 1, 1]])[:, : len(matrix)]:
        cumulative = np.array([0.3, 0.2, 0.1, 0.05])[: len(matrix)]
        found = alone([matrix], [variance], events, cumulative)
        log, mean = exact(variance * matrix, events, cumulative)
        assert abs(found.log[0] - log) < error
        assert_allclose(found.mean, mean, atol=error)


@pytest.mark.parametrize(("size", "error"), [(1, 1e-9), (5, 0.01), (60, 0.01), (400, 0.002)])
def test_a_family_component_alone_is_the_shared_lognormal_frailty(size, error):
    rng = np.random.default_rng(size)
    events, cumulative = 1 * (rng.random(size) < 0.2), rng.exponential(0.15, size)
    found = alone([np.ones((size, size))], [0.8], events, cumulative)
    shared = Lognormal().moment(events.sum(keepdims=True), cumulative.sum(keepdims=True), 0.8)
    assert_allclose(found.log, shared[0], atol=error)
    assert_allclose(found.by_cumulative, shared[1][0], rtol=5 * error)
    assert_allclose(found.by_variance[0], shared[2], atol=2 * error)


@pytest.mark.parametrize("variances", [(0.7, 0.3), (0.0, 1.0), (12.0, 0.0)])
def test_derivatives_match_differences(variances):
    families, matrices, events, cumulative = mixed(1)
    cumulative += 0.01
    expect, step = Propagation(families, matrices).expect, 1e-4
    found = expect(variances, events, cumulative)

    def slope(by_variance, by_hazard):  # one-sided, as a variance may be 0
        one, two = (
            expect(variances + k * by_variance, events, cumulative + k * by_hazard).log
            for k in (step, 2 * step)
        )
        return (4 * one - two - 3 * found.log) / (2 * step)

    for unit, column in zip(np.eye(2), found.by_variance.T, strict=True):
        assert_allclose(column, slope(unit, 0), rtol=1e-5, atol=1e-6)
    direction = cumulative * np.cos(np.arange(len(events)))
    along = [found.by_cumulative[members] @ direction[members] for members in families]
    assert_allclose(along, slope(np.zeros(2), direction), atol=1e-6)


def test_without_variance_the_score_is_that_of_the_score_test():
    families, matrices, events, cumulative = mixed(2)
    found = Propagation(families, matrices).expect([0, 0], events, cumulative)
    for f, (members, parts) in enumerate(zip(families, matrices, strict=True)):
        residual, expected = (events - cumulative)[members], cumulative[members]
        score = (parts @ residual @ residual - np.einsum("cii,i", parts, expected)) / 2
        assert_allclose(found.by_variance[f], score, atol=1e-9)
        assert_allclose(found.log[f], -expected.sum(), atol=1e-9)
    assert_allclose(found.by_cumulative, -1)


def test_without_hazards_the_expectation_is_a_normal_moment():
    events = np.array([2, 0, 1, 1])
    found = alone([NUCLEAR], [1.5], events, np.zeros(4))
    assert_allclose(found.log, 1.5 * events @ NUCLEAR @ events / 2)
    assert_allclose(found.by_cumulative, -np.exp(1.5 * NUCLEAR @ events + 0.75))


@pytest.mark.parametrize(
    ("variances", "scale"),
    [((0.8, 0.4), 1.001), ((20, 20), 3), ((0, 0), 1), ((1, 1), 1e30), ((1, 1), np.nan)],
)
def test_the_answer_does_not_depend_on_earlier_calls(variances, scale):
    families, matrices, events, cumulative = mixed(3)
    used = Propagation(families, matrices)
    fresh = used.expect([0.8, 0.4], events, cumulative)
    assert used.expect(variances, events, scale * cumulative).converged == np.isfinite(scale)
    assert_same(used.expect([0.8, 0.4], events, cumulative), fresh)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0, 5))
def test_families_add_up_in_any_order_of_their_members(seed, variance):
    families, matrices, events, cumulative = mixed(seed, (1, 3, 5))
    apart = Propagation(families, matrices).expect([variance, 0.2], events, cumulative)
    back = np.argsort(np.concatenate(families))
    joined = [linalg.block_diag(*parts)[back][:, back] for parts in zip(*matrices, strict=True)]
    summed = apart._replace(log=[apart.log.sum()], by_variance=[apart.by_variance.sum(axis=0)])
    assert_same(alone(joined, [variance, 0.2], events, cumulative), summed, 1e-8)
    unsplit = sites.settle(
        (variance * joined[0] + 0.2 * joined[1])[None], events[None], cumulative[None]
    )
    assert_allclose(unsplit.log, summed.log, atol=1e-8)


def test_leaving_people_out_is_giving_them_no_data():
    families, matrices, events, cumulative = mixed(4)
    whole, chosen = Propagation(families, matrices), np.arange(len(events)) % 3 == 0
    some = whole.among(chosen).expect([1, 0.5], events, cumulative)
    blank = whole.expect([1, 0.5], events * chosen, cumulative * chosen)
    assert_allclose(some.log, blank.log, atol=1e-9)
    assert_allclose(some.by_variance, blank.by_variance, atol=1e-8)
    assert_allclose(some.by_cumulative, blank.by_cumulative * chosen, rtol=1e-8)
    assert not whole.among(chosen & False).expect([1, 0.5], events, cumulative).log.any()


@settings(max_examples=25)
@given(
    st.integers(2, 40),
    st.sampled_from([1e-8, 1.0, 20.0]),
    st.sampled_from([0.5, 1.0]),
    st.floats(-40, 40),
    st.sampled_from([0.3, 30.0]),
)
def test_sites_settle_far_from_any_estimate(size, variance, correlation, level, counts):
    rng = np.random.default_rng(size)
    matrix = correlation + (1 - correlation) * np.eye(size)
    cumulative = np.exp(rng.normal(level, 3, size))
    assert alone([matrix], [variance], rng.poisson(counts, size), cumulative).converged


def test_a_family_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(sites, "MOST_PASSES", 2)
    families = Propagation([np.arange(4), np.array([4])], [[NUCLEAR], [[[1.0]]]])
    found = families.expect([2.0], np.ones(5), np.full(5, 0.3))
    assert not found.converged
    assert np.isnan(found.log).tolist() == [True, False]
