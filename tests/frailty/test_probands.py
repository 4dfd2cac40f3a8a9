"""Shared frailty conditioned on probands: on paper, by identities, and in what it reports."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot as plt

import survglm as sg
from survglm._followup import Sample
from survglm._followup.probands import read_probands
from survglm.errors import ArgumentError, DataError, DataWarning, EstimabilityWarning

LAWS = ["gamma", "lognormal", "inverse-gaussian", "positive-stable"]
SURV = "Surv(t, e) ~ "


def found_families(size=60, seed=1, members=4):
    """Families whose first member is affected, with gamma frailty of variance 1 and rate 0.1."""
    rng = np.random.default_rng(seed)
    onset = rng.exponential(10 / rng.gamma(1, size=(4 * size, 1)), (4 * size, members))
    onset = onset[onset[:, 0] < 10][:size].ravel()
    return pd.DataFrame(
        {
            "family": np.arange(len(onset)) // members,
            "id": np.arange(len(onset)),
            "proband": np.arange(len(onset)) % members == 0,
            "t": np.minimum(onset, 10),
            "e": 1 * (onset < 10),
            "x": rng.integers(0, 2, len(onset)),
        }
    )


def model(data, formula=SURV + "x", **options):
    return sg.shared_frailty(formula, data, "family", **{"probands": "proband", **options})


@pytest.fixture
def people():
    return found_families()


@pytest.fixture(scope="module")
def fit():
    return model(found_families()).fit()


@pytest.mark.parametrize("entry", [0.0, 1.0])
def test_on_paper(entry):
    """With rate 1 and variance 1, M(D, H) is D! / (1 + H)^(D + 1)."""
    rows = {"family": 1, "proband": [1, 0, 0], "a": [0.5, entry, 0], "t": [1, 2, 3], "e": [1, 1, 0]}
    found = model(pd.DataFrame(rows), "Surv(a, t, e) ~ 1").loglike([0.0, 1.0])
    assert found == pytest.approx(np.log((2 / 7**3) / (1 / (2 + entry) ** 2)))


@pytest.mark.parametrize("law", LAWS)
def test_a_late_relatives_outcomes_have_a_total_chance_of_one(law):
    """Survival is 1 at entry, and an event's density is minus its slope."""

    def chance(exit, event):
        one = pd.DataFrame(
            {"family": [0, 0, 1, 1], "proband": [1, 0, 1, 0], "a": [0.5, 2, 0, 0]}
        ).assign(t=[1, exit, 1, 2], e=[1, event, 1, 1])
        return np.exp(model(one, "Surv(a, t, e) ~ 1", frailty=law).loglikeobs([-1.0, 0.4])[0])

    assert chance(2 + 1e-9, 0) == pytest.approx(1)
    assert chance(3, 1) == pytest.approx((chance(2.999, 0) - chance(3.001, 0)) / 0.002, rel=1e-5)


def variants(people, kind):
    """Return the data, the response and the options of one kind of follow-up."""
    if kind == "late":
        return people.assign(a=people.t * (people.id % 3) / 4), "Surv(a, t, e) ~ ", {}
    if kind == "weights":
        return people.assign(w=1 + people.id % 3), SURV, {"freq_weights": "w"}
    if kind == "episodes":
        first = people.assign(a=0.0, t=people.t / 2, e=0, x=1 - people.x)
        return pd.concat([people.assign(a=people.t / 2), first]), "Surv(a, t, e) ~ ", {"id": "id"}
    wide = (people.id % 3 > 0) & (people.e == 1)
    left, right = people.t.mask(wide, np.floor(people.t)), people.t.mask(wide, np.ceil(people.t))
    data = people.assign(left=left, right=right.where(people.e == 1))
    return data, "Surv(left, right, type='interval2') ~ ", {}


@pytest.mark.parametrize("kind", ["late", "weights", "episodes", "intervals"])
@pytest.mark.parametrize("law", LAWS)
def test_the_ratio_of_two_likelihoods_and_its_scores(law, kind):
    data, response, options = variants(found_families(15), kind)
    if (LAWS.index(law) + len(kind)) % 2:
        formula, theta, options = (
            response + "x",
            [-2, 0.3, 1.2, 0.4],
            options | {"baseline": "weibull"},
        )
    else:
        formula, theta = response + "C(interval) + x", [-2, 0.2, 0.3, 0.4]
        options |= {"cuts": [2.5]}
    options, theta = options | {"frailty": law}, np.array(theta)
    own = model(data, formula, **options)
    steps = 1e-5 * np.eye(4)
    slopes = [(own.loglikeobs(theta + h) - own.loglikeobs(theta - h)) / 2e-5 for h in steps]
    assert own.score_obs(theta) == pytest.approx(np.transpose(slopes), abs=1e-6)
    assert own.score(theta) == pytest.approx(np.sum(slopes, axis=1), abs=1e-5)
    if kind == "late":  # the plain ratio holds if the relatives are followed from 0
        data = data.assign(a=data.a * data.proband)
        own = model(data, formula, **options)
    whole, alone = (
        model(rows, formula, probands=None, **options).loglike(theta)
        for rows in (data, data[data.proband])
    )
    assert own.loglike(theta) == pytest.approx(whole - alone, abs=1e-7)


def test_the_truth_is_recovered_with_late_entry():
    data = found_families(4000)
    data["a"] = np.where(data.proband, 0, 1.5)
    data = data[(data.t > data.a).groupby(data.family).transform("all")]
    found = model(data, "Surv(a, t, e) ~ 1", baseline="exponential").fit()
    assert (abs(found.params - [np.log(0.1), 1]) < 2.5 * found.bse).all()
    assert found.bse["variance"] < 0.25


@settings(max_examples=8)
@given(
    st.sampled_from([(True, False), (1, 0), (1.0, 0.0), ("Yes", "no "), ("proband", "relative")]),
    st.sampled_from([object, "category"]),
    st.integers(0, 99),
)
def test_neither_labels_nor_order_matter(labels, kind, seed):
    data, theta = found_families(8), [-2, 0.3, 0.5]
    other = data.assign(proband=data.proband.map({True: labels[0], False: labels[1]}).astype(kind))
    shuffled = model(other.sample(frac=1, random_state=seed))
    assert shuffled.loglike(theta) == pytest.approx(model(data).loglike(theta))


@pytest.mark.parametrize(
    ("marks", "words"),
    [
        (lambda p: p.proband + 1, r"True and False.*row 0 \(2\)"),
        (lambda p: p.proband.where(p.id != 5), "missing values: row 5"),
        (lambda p: p.id < 0, "marks none"),
        (lambda p: p.id >= 0, "marks all"),
        (lambda p: p.e, "Only probands have events"),
    ],
)
def test_marks_that_cannot_be_used(people, marks, words):
    with pytest.raises(DataError, match=words):
        model(people.assign(proband=marks(people)))


def test_other_mistakes(people):
    data, response, options = variants(people, "episodes")
    with pytest.raises(DataError, match="same in all rows of a person"):
        model(data.assign(proband=data.proband & (data.e == 1)), response + "x", **options)
    with pytest.raises(ArgumentError, match="names a column"):
        model(people, probands=people.proband)
    for plain in (sg.pwe, sg.cox, sg.cure, sg.parametric, sg.kaplan_meier):
        with pytest.raises(ArgumentError, match="Only a frailty model"):
            plain(SURV + "x", people, probands="proband")


def test_unusual_families_are_counted(people, tmp_path):
    people.loc[0, "proband"], people.loc[5, ["proband", "e"]] = False, [True, 0]
    people = people.drop([9, 10, 11]).assign(family=lambda p: "secret (" + p.family.astype(str))
    with pytest.warns(DataWarning, match="no proband: 1"), pytest.warns(DataWarning, match="row 5"):
        own = model(people)
    found = own.fit()
    text = " ".join(str(found.summary()).split())
    for line in ("Probands 60", "their events 59", "unaffected 1", "one affected member each"):
        assert line in text
    for kind in ("no proband", "several probands", "only probands"):
        assert f"Families with {kind} 1" in text
    logs, plain = own.loglikeobs(found.params), model(people, probands=None)
    assert logs[2] == pytest.approx(0, abs=1e-12)
    assert logs[0] == pytest.approx(plain.loglikeobs(found.params)[0])
    found.save(tmp_path / "fit", remove_data=True)
    shared = " ".join(str(sg.load(tmp_path / "fit").summary()).split())
    assert "secret" in text and "secret" not in shared and "no proband: 1. They" in shared


def test_a_family_goes_with_its_proband(people):
    theta = [-2, 0.3, 0.5]
    with pytest.warns(DataWarning, match=r"left out because a proband.*1 \(family 1\)"):
        own = model(people.assign(x=people.x.where(people.id != 4)))
    assert own.loglike(theta) == pytest.approx(model(people[people.family != 1]).loglike(theta))
    late = people.family[people.proband & (people.t > 8)]
    with pytest.warns(DataWarning, match=f"left out because a proband.*: {len(late)} "):
        own = model(people, window=(None, 8))
    rest = model(people[~people.family.isin(late)], window=(None, 8))
    assert own.loglike(theta) == pytest.approx(rest.loglike(theta))


@pytest.mark.parametrize("baseline", ["piecewise", "exponential"])
def test_what_only_probands_inform_is_no_number(people, fit, baseline):
    with pytest.warns(EstimabilityWarning) as caught:
        found = model(people, SURV + "x + proband", baseline=baseline).fit()
    assert any("only their relatives" in str(w.message) for w in caught)
    assert np.isnan(found.params.iloc[2]) and found.llf == pytest.approx(fit.llf)
    people["rare"] = 1 * ((people.id == 0) | people.id.isin(people.id[people.e == 0][:5]))
    with pytest.warns(EstimabilityWarning):
        found = model(people, SURV + "x + rare", baseline=baseline).fit()
    assert found.params["rare"] == -np.inf and found.converged and np.isfinite(found.llf)


@pytest.mark.parametrize("kind", ["late", "intervals"])
def test_an_interval_with_only_probands_events(people, kind):
    people.loc[0, "t"], people.loc[4, "t"] = 12.5, 11.5
    people.loc[people.e == 0, "t"] = 14
    data, response, _ = variants(people, kind)
    with pytest.warns(EstimabilityWarning):
        found = model(data, response + "C(interval) + proband", cuts=[10]).fit()
    assert found.params.iloc[1] == -np.inf and np.isnan(found.params.iloc[2])
    assert found.converged and np.isfinite([found.llf, found.bse["variance"]]).all()


def test_a_stable_frailty_needs_the_proband_to_have_been_at_risk(people):
    people.loc[0, "t"] = 0
    with warnings.catch_warnings(action="ignore"), pytest.raises(DataError, match="at time 0"):
        model(people, frailty="positive-stable")


def test_without_frailty_the_relatives_stand_alone(people, fit):
    relatives = people[~people.proband]
    null = sg.pwe(SURV + "x", relatives).fit()
    assert fit.frailty_test().statistic == pytest.approx(2 * (fit.llf - null.llf))
    assert fit.bic == pytest.approx(-2 * fit.llf + 3 * np.log(relatives.e.sum()))
    assert fit.c_index().estimate.item() == pytest.approx(null.c_index().estimate.item())


def test_frailties_and_residuals(people, fit):
    rate = np.exp(fit.params["Intercept"] + fit.params["x"] * people.x)
    size, family = 1 / fit.params["variance"], people.family
    frailty = (size + people.e.groupby(family).sum()) / (
        size + (rate * people.t).groupby(family).sum()
    )
    assert fit.frailties().estimate.tolist() == pytest.approx(frailty.tolist())
    expected = (people.e - rate * people.t * family.map(frailty)).mask(people.proband)
    assert fit.residuals().tolist() == pytest.approx(expected.tolist(), nan_ok=True)
    by_family = expected.groupby(family).sum().tolist()
    assert fit.residuals(collapse="family").tolist() == pytest.approx(by_family)


def test_only_fits_with_the_same_probands_compare(people, fit):
    assert sg.anova(model(people, SURV + "1").fit(), fit).llf.iloc[0] == fit.anova().llf.iloc[0]
    with pytest.raises(DataError, match="conditional on probands"):
        sg.anova(model(people, probands=None).fit(), fit)
    last = people.id.isin(people[people.e == 1].groupby("family").id.max())
    with pytest.raises(DataError, match="different probands"):
        sg.anova(model(people.assign(proband=last)).fit(), fit)


def test_the_observed_curve_is_of_relatives(people, fit):
    ax = sg.plots.survival(fit, by=[])
    (line,) = (line for line in ax.lines if line.get_label().startswith("observed"))
    assert line.get_ydata()[-1] == pytest.approx(1 - people.e[~people.proband].mean())
    words = " ".join(text.get_text() for text in ax.figure.findobj(plt.Text))
    assert "leaves out probands" in " ".join(words.split())
    plt.close(ax.figure)


def test_refits_and_loaded_results_stay_conditional(fit, tmp_path):
    fit.save(tmp_path / "fit")
    loaded = sg.load(tmp_path / "fit")
    assert loaded.bic == fit.bic and loaded.model.loglike(fit.params) == pytest.approx(fit.llf)
    row = loaded.bootstrap(10, seed=1).loc["Intercept"]
    assert row.lower < fit.params["Intercept"] < row.upper and row.replicates == 10


def test_a_parametric_fit_is_the_model_without_frailty(people):
    shared = model(people, probands=None, baseline="exponential").fit()
    table = sg.anova(sg.parametric(SURV + "x", people, baseline="exponential").fit(), shared)
    assert table.pvalue.iloc[1] == pytest.approx(shared.frailty_test().pvalue)


def test_a_rate_that_only_probands_reach_is_not_taken_as_one(people):
    people.loc[0, "t"] = 12.5
    with pytest.raises(DataError, match=r"Only probands have follow-up in .*\(10, inf\)"):
        model(people, SURV + "0 + C(interval)", cuts=[5, 10])


def test_lone_people_can_be_expected(people):
    people.loc[1, "family"] = -1
    sample = Sample(people)
    marks = read_probands(people, "proband", "family", loners=True)
    marks.review(sample, people.e.to_numpy() > 0, None)
    assert sample.account.probands["Non-probands with no relative in the fit"] == 1
    assert "Families with no proband" not in sample.account.probands
