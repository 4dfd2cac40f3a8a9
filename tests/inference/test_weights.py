"""Sampling weights: the estimates of frequency weights, with errors that ignore their scale."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg

rng = np.random.default_rng(5)
PEOPLE = pd.DataFrame(
    {
        "id": np.arange(120),
        "t": rng.exponential(size=120).round(2) + 0.01,
        "d": rng.binomial(1, 0.7, 120),
        "x": rng.normal(size=120),
        "w": rng.uniform(0.2, 5, 120),
        "f": rng.integers(1, 4, 120),
    }
)
MODELS = {
    "pwe": lambda data, **more: sg.pwe("Surv(t, d) ~ C(interval) + x", data, [0.5], **more),
    "cox": lambda data, **more: sg.cox("Surv(t, d) ~ x", data, "breslow", **more),
    "parametric": lambda data, **more: sg.parametric("Surv(t, d) ~ x", data, **more),
}
every = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def assert_same(one, other, rtol=1e-6):
    assert_allclose(one.params, other.params, rtol=rtol)
    assert_allclose(one.bse, other.bse, rtol=rtol)


def test_a_weighted_rate_on_paper():
    # The rate is (2 + 1) / (2 + 2 + 9); the scores w (d - rate t) are 20/13, 7/13 and -27/13.
    data = {"t": [1, 2, 3], "d": [1, 1, 0], "w": [2, 1, 3]}
    fit = sg.pwe("Surv(t, d) ~ 1", data, weights="w").fit()
    assert_allclose(np.exp(fit.params), 3 / 13)
    assert_allclose(fit.bse, np.sqrt(20**2 + 7**2 + 27**2) / 13 / 3)
    assert "robust" in str(fit.summary())
    assert np.isnan(fit.aic)


@every
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_scale_of_the_weights_changes_nothing(model, scale):
    scaled = PEOPLE.assign(w=PEOPLE.w * scale)
    assert_same(model(scaled, weights="w").fit(), model(PEOPLE, weights="w").fit(), 1e-5)


@every
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_an_infinite_coefficient_is_found_at_any_scale(model, scale):
    data = PEOPLE.assign(x=1.0 * (PEOPLE.d == 0) * (PEOPLE.x > 0), w=PEOPLE.w * scale)
    with pytest.warns(sg.EstimabilityWarning):
        assert model(data, weights="w").fit().params["x"] == -np.inf


@every
def test_frequencies_beside_weights_are_repeated_rows(model):
    repeated = PEOPLE.loc[PEOPLE.index.repeat(PEOPLE.f)]
    both = model(PEOPLE, weights="w", freq_weights="f").fit()
    assert_same(both, model(repeated, weights="w").fit())
    assert_same(both, model(PEOPLE, weights="w", freq_weights="f", id="id").fit())


@every
def test_likelihood_ratios_are_refused_and_weights_are_saved(model):
    fit = pickle.loads(pickle.dumps(model(PEOPLE, weights="w").fit()))
    for ask in (fit.anova, fit.drop1, lambda: sg.anova(fit, fit)):
        with pytest.raises(sg.ArgumentError, match="sampling weights 'w'.*wald_test_terms"):
            ask()
    with pytest.raises(sg.ArgumentError, match="sampling weights 'w'"):
        fit.conf_int(method="profile")


@every
@pytest.mark.parametrize("bad", [-1.0, np.inf])
def test_bad_weights_are_named(model, bad):
    with pytest.raises(sg.DataError, match="weights column 'w'"):
        model(PEOPLE.assign(w=np.where(PEOPLE.id == 3, bad, PEOPLE.w)), weights="w")


def test_people_episodes_tables_files_and_the_glm_agree(tmp_path):
    fit = MODELS["pwe"](PEOPLE, weights="w").fit()
    assert_same(fit, fit.to_glm())
    PEOPLE.to_parquet(tmp_path / "people.parquet", row_group_size=50)
    assert_same(fit, MODELS["pwe"](tmp_path / "people.parquet", weights="w").fit())
    pieces = sg.split("Surv(t, ill)", PEOPLE.rename(columns={"d": "ill"}), [0.5])
    table = sg.pwe("d ~ C(interval) + x + cluster(id)", pieces, weights="w").fit()
    assert_same(fit, table)
    assert table.df_resid == len(pieces) - 3

    halves = [PEOPLE.assign(a=0.0, t=PEOPLE.t / 2, d=0), PEOPLE.assign(a=PEOPLE.t / 2)]
    episodes, formula = (
        pd.concat(halves).sort_values(["id", "a"]),
        "Surv(a, t, d) ~ C(interval) + x",
    )
    assert_same(fit, sg.pwe(formula, episodes, [0.5], weights="w", id="id").fit())
    with pytest.warns(sg.InferenceWarning, match="take each row for a person"):
        sg.pwe(formula, episodes, [0.5], weights="w").fit()
