"""A relative's risk and the posterior frailties, from a fit."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survglm as sg
from survglm.errors import ArgumentError, DataError, DataWarning, InferenceWarning

AGES = [50.0, 70.0]
FORMULA = "Surv(entry, age, status) ~ C(interval) + x"


@pytest.fixture(scope="module")
def people():
    onset = {"cuts": [50], "rates": [0.002, 0.01]}
    made = sg.simulate.pedigrees(25, onset, variance=1.5, seed=3)
    return made.assign(x=1.0 * (made["id"] % 2), mz=0)


@pytest.fixture(scope="module")
def fit(people):
    return sg.pedigree_frailty(FORMULA, people, cuts=[50], twins="mz").fit()


def family(**histories):
    """Return a pedigree around "me", with (age, status) for those named."""
    parents = {"gf": (0, 0), "gm": (0, 0), "dad": (0, 0), "uncle": (0, 0), "mum": ("gf", "gm")}
    parents |= {"aunt": ("gf", "gm"), "cousin": ("uncle", "aunt")}
    parents |= dict.fromkeys(["me", "twin", "sister"], ("dad", "mum"))
    rows = [
        (name, *pair, 0.0, *histories.get(name, (np.nan, np.nan)), 0.0, name in ("me", "twin"))
        for name, pair in parents.items()
    ]
    columns = ["id", "father", "mother", "entry", "age", "status", "x", "mz"]
    return pd.DataFrame(rows, columns=columns).astype({"mz": int})


def risks(fit, frame, who="me", **options):
    return fit.family_risk(who, AGES, newdata=frame, **options)["estimate"].to_numpy()


def cumulative(params, age):
    first, later = np.exp(np.cumsum(params[:2]))
    return first * np.minimum(age, 50) + later * np.maximum(np.subtract(age, 50), 0)


def sisters_posterior(params):
    """Return my frailties and their chances, if I am well at 30 and my sister fell ill at 40."""
    z = np.linspace(-8, 8, 129)
    mine, hers = np.sqrt(params[-1]) * np.array(
        np.broadcast_arrays(z[:, None], z[:, None] / 2 + np.sqrt(0.75) * z)
    )
    logs = hers - cumulative(params, 40) * np.exp(hers) - cumulative(params, 30) * np.exp(mine)
    weights = stats.norm.pdf(z) * (np.exp(logs) @ stats.norm.pdf(z))
    return np.exp(mine[:, 0]), weights / weights.sum()


def test_the_risk_and_its_error_are_those_of_quadrature(fit):
    def exact(params):
        frailty, weights = sisters_posterior(params)
        return (
            1
            - np.exp(-np.outer(cumulative(params, AGES) - cumulative(params, 30), frailty))
            @ weights
        )

    params, frame = fit.params.to_numpy(), family(me=(30, 0), sister=(40, 1))
    table = fit.family_risk("me", AGES, newdata=frame, se=True)
    assert list(table) == ["id", "x", "given", "time", "estimate", "se", "lower", "upper"]
    assert table["given"].tolist() == [30, 30]
    np.testing.assert_allclose(table["estimate"], exact(params), rtol=1e-7)
    slopes = np.array([(exact(params + h) - exact(params - h)) / 2e-5 for h in 1e-5 * np.eye(4)])
    errors = np.sqrt(np.diag(slopes.T @ fit.cov_params().to_numpy() @ slopes))
    np.testing.assert_allclose(table["se"], errors, rtol=1e-5)


def test_posterior_frailties_are_near_those_of_quadrature(fit):
    frailty, weights = sisters_posterior(fit.params.to_numpy())
    table = fit.frailties(family(me=(30, 0), sister=(40, 1)))
    for values, prefix, tolerance in (frailty, "", 0.02), (np.log(frailty), "log_", 0.002):
        mean = weights @ values
        found = table.loc["me", [f"{prefix}estimate", f"{prefix}sd"]]
        np.testing.assert_allclose(
            found, [mean, np.sqrt(weights @ (values - mean) ** 2)], tolerance
        )
    logs = table["log_estimate"]  # those who only link the pedigree follow by Mendel's rules
    assert logs["twin"] == pytest.approx(logs["me"])
    assert logs["cousin"] == pytest.approx(logs["mum"] / 4)
    assert logs["uncle"] == 0
    assert table.loc["uncle", "log_sd"] ** 2 == pytest.approx(fit.params.iloc[-1])


def test_frailties_balance_the_events(fit, people):
    table = fit.frailties()
    assert table.index.tolist() == people["id"].tolist()
    assert table["estimate"] @ table["expected"] == pytest.approx(people["status"].sum(), rel=1e-5)


def test_without_relatives_it_is_the_populations_curve(fit):
    with pytest.warns(InferenceWarning, match="risk is the population's"):
        table = fit.family_risk("me", AGES, newdata=family(me=(30, 0), uncle=(40, 1)), se=True)
    marginal = fit.predict({"x": [0.0]}, AGES, "risk", given=30, se=True)
    pd.testing.assert_frame_equal(table.drop(columns=["id", "given"]), marginal, rtol=1e-5)


def test_without_variance_the_history_does_not_matter(fit):
    plain = fit.model.fit(fixed={"variance[genetic]": 0})
    marginal = plain.predict({"x": [0.0]}, AGES, "risk")["estimate"]
    np.testing.assert_allclose(risks(plain, family(twin=(20, 1))), marginal, rtol=1e-9)


def test_closer_relatives_matter_more(fit):
    kin = ["twin", "sister", "aunt", "cousin"]
    found = [risks(fit, family(**{name: (40, 1)})) for name in kin]
    found += [fit.predict({"x": [0.0]}, AGES, "risk")["estimate"], risks(fit, family(mum=(80, 0)))]
    assert (np.diff(found, axis=0) < 0).all()


def test_given_takes_the_place_of_ones_own_history(fit):
    expected = risks(fit, family(me=(30, 0), mum=(45, 1)))
    for own in (np.nan, np.nan), (20, 0), (60, 0), (60, 1):
        np.testing.assert_allclose(risks(fit, family(me=own, mum=(45, 1)), given=30), expected)


def test_late_entry_and_episodes_tell_the_same_history(fit):
    frame = family(me=(30, 0), mum=(60, 1))
    earlier = frame.query("id in ['me', 'mum']").assign(entry=10.0, age=25.0, status=0)
    split = pd.concat([frame.assign(entry=25.0), earlier])
    np.testing.assert_allclose(risks(fit, split), risks(fit, frame))


def test_several_people_each_start_from_their_own_age(fit):
    frame = family(me=(30, 0), sister=(55, 0), mum=(45, 1))
    both = risks(fit, frame, ["sister", "me"])
    np.testing.assert_allclose(both, np.append(risks(fit, frame, "sister"), risks(fit, frame)))
    assert both[0] == 0 < both[1]
    with pytest.warns(InferenceWarning, match="id sister at 55|id 'sister' at 55"):
        fit.family_risk("sister", 50, newdata=frame)


def test_the_fitted_data_a_new_frame_and_saved_results_agree(fit, people, tmp_path):
    person = people.query("generation == generation.max() and status == 0").iloc[0]
    own = people[people["family"] == person["family"]].iloc[::-1]
    table = fit.family_risk(person["id"], [60, 70])
    fit.save(tmp_path / "fit.zip", remove_data=True)
    bare = sg.load(tmp_path / "fit.zip")
    for result in bare, pickle.loads(pickle.dumps(bare)):
        pd.testing.assert_frame_equal(
            result.family_risk(person["id"], [60, 70], newdata=own), table
        )
    with pytest.raises(DataError, match="saved without their data"):
        bare.family_risk(person["id"], 70)


def test_events_coded_1_and_2_are_read_as_in_the_fit(fit, people):
    twos = people.assign(status=people["status"] + 1)
    other = sg.pedigree_frailty(FORMULA, twos, cuts=[50]).fit()
    well = risks(other, family(mum=(60, 1)))
    np.testing.assert_allclose(well, risks(fit, family(mum=(60, 0))), rtol=1e-5)


def test_lost_histories_are_named(fit):
    frame = family(mum=(45, 1), sister=(np.nan, 1), aunt=(50, 1), gm=(np.nan, 0))
    frame.loc[frame["id"] == "aunt", "x"] = np.nan
    with pytest.warns(
        DataWarning, match="2 family members is left out, with 2 events.*aunt.*sister"
    ):
        found = risks(fit, frame)
    np.testing.assert_allclose(found, risks(fit, family(mum=(45, 1))))


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (family(me=(41, 1)), {}, "already had the event, at 41"),
        (family(me=(41, 1)), {"given": 45}, "already had the event, at 41"),
        (family(me=(np.nan, 1)), {"given": 20}, "already had the event, and"),
        (family().assign(x=np.nan), {}, "no value of 'x'"),
        (family().drop(columns=["mz", "x"]), {}, "needs the column 'x', 'mz'"),
        (family(), {"who": "stranger"}, "No row of the pedigree"),
        (family(), {"who": family()}, "pass a new family as newdata="),
        (family(), {"given": 60}, "before the start"),
    ],
)
def test_refusals(fit, frame, options, message):
    with pytest.raises((DataError, ArgumentError), match=message):
        risks(fit, frame, **options)


def test_the_plot_draws_the_risk_and_the_populations(fit):
    frame = family(me=(30, 0), mum=(45, 1))
    ax = sg.plots.family_risk(fit, "me", newdata=frame)
    own, population = (line.get_xydata() for line in ax.lines)
    plt.close(ax.figure)
    assert own[0].tolist() == population[0].tolist() == [30, 0]
    assert own[own[:, 0] == 50, 1] == pytest.approx(risks(fit, frame)[0])
    marginal = fit.predict({"x": [0.0]}, 50, "risk", given=30)["estimate"].item()
    assert population[population[:, 0] == 50, 1] == pytest.approx(marginal)
