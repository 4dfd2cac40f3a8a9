"""The sums on the grid are those of a walk through the expanded design."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import survglm as sg
from survglm._poisson import planning, products
from survglm._poisson.planning import plan_by_person
from survglm._poisson.sums import Sweep
from tests.data import cohort

TERMS = [
    "C(interval)*x + g",
    "0 + C(interval):g + x:log(interval_mid) + z",
    "ns(interval_mid, 2)*ns(x, 2) + b + offset(log(z)) + offset(interval_start / 9)",
    "interval_mid*(year + I(year**2)) + b*interval_mid*z",
    "C(g, Sum)*interval_mid*x + g:z + g:b",
    "C(cause)*interval_mid*x + C(age)*z",
    "C(interval) + C(age):x:interval_mid + offset(age_mid / 50)",
]


def people(size=300, seed=0):
    rng = np.random.default_rng(seed)
    frame = cohort(size, seed)
    return frame.assign(
        year=2000 + 5 * frame.x,
        age0=rng.uniform(40, 60, size),
        why=frame.event * rng.integers(1, 3, size),
    )


def both(terms, frame, late=False, cuts=(1, 2, 5), **options):
    """Return the planned sums, and those that walk through the design."""
    status = "why" if "cause" in terms else "event"
    options |= {"causes": [1, 2]} if "cause" in terms else {}
    options |= {"scales": {"age": sg.Scale("age0", [48, 55])}} if "age" in terms else {}
    response = f"Surv(entry, exit, {status})" if late else f"Surv(time, {status})"
    model = sg.pwe(f"{response} ~ {terms}", frame, list(cuts), **options)
    table, design = model._table, model._design
    return plan_by_person(table, design), Sweep(table, design, table.episodes())


def same(found, wanted):
    for ours, theirs in zip(found, wanted, strict=True):
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9 * np.abs(theirs).max(initial=0))


def small_point(sweep, rng):
    """Return coefficients, and a root of a covariance, that suit the columns' sizes."""
    sizes = np.sqrt(np.diag(sweep.exposed()) / len(sweep.episodes)) + 1
    root = rng.normal(size=(sweep.size, sweep.size)) / sizes[:, None]
    return 0.2 * root[:, 0], root


def by_row(sums, theta):
    places, values = zip(*sums.expected_at(theta), strict=True)
    return np.bincount(np.concatenate([place.row for place in places]), np.concatenate(values))


def agree(sums, sweep, rng):
    theta, root = small_point(sweep, rng)
    rows = len(sums.table.sample)
    effects, group = rng.normal(size=rows), rng.integers(0, 7, rows)
    answers = [
        [
            *each.expected(theta),
            *each.observed(),
            each.leverage_sum(theta, root @ root.T),
            each.group_scores(theta, group, 7),
            *each.group_expected(theta, group, 7),
            by_row(each, theta),
            each.instant_events().events @ each.instant_events().matrix,
        ]
        for each in (sums.shifted(effects), sweep.shifted(effects))
    ]
    same(*answers)


@settings(max_examples=20)
@given(
    terms=st.sampled_from([*TERMS, "C(interval)*b + x*g", "C(interval) + g"]),
    seed=st.integers(0, 10_000),
    flags=st.tuples(*[st.booleans()] * 3),
)
def test_same_sums_as_the_expanded_design(terms, seed, flags):
    (late, weighted, on_cuts), frame = flags, people(600, seed)
    if on_cuts:
        frame = frame.assign(time=np.ceil(frame.time), exit=np.ceil(frame.exit))
    options = {"freq_weights": "w" if weighted else None, "closed": "left" if on_cuts else "right"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(products, "_TILE", 1)
        sums, sweep = both(terms, frame, late, **options)
    assert type(sums).__name__ == ("Products" if terms in TERMS else "Factored")
    agree(sums, sweep, np.random.default_rng(seed))


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("columns", [[8, 2], [5], [2, 4]])
def test_cells_that_are_left_out(columns, late):
    sums, sweep = both("C(interval)*x + g", people(5000), late)
    basis = np.eye(sums.size)[:, columns]
    ours, theirs = (np.unique(each.directions(basis), axis=0) for each in (sums, sweep))
    assert_allclose(ours, theirs)
    basis = basis[:, :1]
    whole = sums.expected(np.zeros(sums.size)).total
    sums.exclude(basis)
    sweep.exclude(basis)
    assert 0 < sums.expected(np.zeros(sums.size)).total < whole
    agree(sums, sweep, np.random.default_rng(0))


def test_weights_of_zero():
    sums, _ = both(TERMS[0], people(), late=True)
    rng = np.random.default_rng(0)
    weights = rng.poisson(1, len(sums.table.sample)) * 1.0
    table = sums.table.reweighted(weights)
    sums, sweep = plan_by_person(table, sums.design), Sweep(table, sums.design, table.episodes())
    theta, _ = small_point(sweep, rng)
    same(sums.expected(theta), sweep.expected(theta))


@pytest.mark.parametrize("terms", [TERMS[0], TERMS[3], "C(interval)*x + g*z"])
def test_leverages_are_the_slope_of_the_information(terms):
    sums, sweep = both(terms, people(), late=True)
    theta, root = small_point(sweep, np.random.default_rng(1))
    cov, step = root @ root.T, 1e-5 * root[:, 1]
    up, down = (np.sum(cov * sums.expected(theta + s).second) for s in (step, -step))
    assert_allclose(sums.leverage_sum(theta, cov) @ step, (up - down) / 2, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
@pytest.mark.parametrize(
    "terms",
    [
        "C(interval)*x + g",
        "C(interval)*year",
        "C(interval)*late",
        "C(interval)*x + interval_mid:x + I(2*x)",
        "interval_mid*(year + I(year**2) + I(year**3)) + C(interval)",
        "C(interval) + g*x*interval_mid",
    ],
)
def test_same_aliased_and_infinite_coefficients(terms, monkeypatch):
    frame = people(800)
    frame.loc[frame.time.between(2, 2.5) | (frame.g == frame.g.iloc[0]), "event"] = 0
    frame["late"] = np.where(frame.time > 2.5, 0.0, 100 + frame.x)
    model = (f"Surv(time, event) ~ {terms}", frame, [2, 2.5, 5])
    fit = sg.pwe(*model).fit()
    monkeypatch.setattr(planning.Products, "has_room", lambda _: False)
    walked = sg.pwe(*model).fit()
    assert not np.isfinite(fit.params).all()
    assert_allclose([fit.params, fit.bse], [walked.params, walked.bse], rtol=1e-5)
    assert_allclose(fit.llf, walked.llf, rtol=1e-10)


def test_a_fit_builds_no_expanded_rows(monkeypatch):
    monkeypatch.setattr(Sweep, "blocks", None)
    model = sg.pwe("Surv(entry, exit, event) ~ C(interval)*x + g", people(), [2, 5])
    assert model.fit(cov_type="cluster", groups="family").converged


def test_a_piece_of_a_smooth_is_read_without_copying_it_all():
    table = sg.pwe("Surv(time, event) ~ C(interval) + s(x)", cohort(20_000), [2])._table
    tracemalloc.start()
    table.values(["s(x)"], table.at_exit(np.arange(10)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 8
