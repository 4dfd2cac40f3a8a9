"""Random effects: against mgcv, many groups against columns, and what users are told."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg
from survglm._formula import apart

R = json.loads((Path(__file__).parents[1] / "r" / "random_effects.json").read_text())
PEOPLE = pd.DataFrame(R["people"])
MODELS = {
    "one": "x + (1 | g)",
    "crossed": 's(x) + (1 | g) + s(h, bs="re")',
    "nested": "x + (1 | region) + (1 | g)",
}


def pwe(terms, data=PEOPLE, **options):
    return sg.pwe(f"Surv(t, d) ~ C(interval) + {terms}", data, cuts=[2, 4], **options)


def as_columns(monkeypatch, terms, data=PEOPLE, **options):
    with monkeypatch.context() as patch:
        patch.setattr(apart, "_FEW", 1000)
        return pwe(terms, data, **options)


def variances(fit):
    return fit.estimates().filter(like="variance[", axis=0)


@pytest.fixture(scope="module")
def fit():
    return pwe(MODELS["one"]).fit()


@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_mgcv(name):
    fit, theirs = pwe(MODELS[name]).fit(), R["answers"][name]
    assert_allclose([fit.llf, fit.edf], [theirs["llf"], theirs["edf"]], atol=2e-3)
    assert_allclose(variances(fit)["estimate"], np.array(theirs["variance"])[:, 0], rtol=1e-3)
    assert_allclose(variances(fit)[["estimate", "lower", "upper"]], theirs["variance"], rtol=1e-2)
    effects = fit.random_effects().query("term == '(1 | g)'")
    assert list(effects["group"]) == list(range(1, 61))
    assert_allclose(effects["estimate"], theirs["effects"], atol=2e-4)
    assert_allclose(effects["se"], theirs["errors"], rtol=1e-3)
    new = PEOPLE.head(4)
    for kind, rows in {"own": new, "typical": new.assign(g=None, h=None, region=None)}.items():
        ours = fit.predict(rows, [1], "hazard", se=True)
        found = np.log(ours["estimate"]), ours["se"] / ours["estimate"]
        assert_allclose(np.transpose(found), theirs[kind], atol=3e-4)


def test_many_groups_give_what_columns_give(monkeypatch):
    data = PEOPLE.assign(year=2000 + PEOPLE["x"], k=PEOPLE["x"].gt(0), n=1 + PEOPLE.index % 2)
    terms = "year + k + (1 | g) + (1 | h)"
    ours = pwe(terms, data, freq_weights="n").fit()
    dense = as_columns(monkeypatch, terms, data, freq_weights="n").fit()
    assert len(ours.params) == 5 and len(dense.params) == 117
    for ask in (
        lambda f: f.estimates().iloc[:, :4],
        lambda f: f.random_effects().iloc[:, 2:],
        lambda f: f.smooths()[["edf", "statistic"]],
        lambda f: f.predict(data.head(3), [1, 5], se=True).iloc[:, -4:],
        lambda f: f.residuals("martingale"),
        lambda f: f.c_index(),
        lambda f: f.ph_test()["statistic"],
        lambda f: f.hazard_ratios("k", method="profile")[["lower", "upper"]],
        lambda f: f.aic,
    ):
        assert_allclose(ask(ours), ask(dense), rtol=2e-3, atol=1e-4)


def test_incidence_of_causes_has_the_errors_that_columns_give(monkeypatch):
    data = PEOPLE.assign(d=PEOPLE["d"] * (1 + PEOPLE.index % 2))
    models = [
        make("cause*x + (1 | g)", data, causes=[1, 2])
        for make in (pwe, lambda *a, **k: as_columns(monkeypatch, *a, **k))
    ]
    found = [m.fit().predict(data.head(2), [3], "risk", se=True).iloc[:, -4:] for m in models]
    assert_allclose(*found, rtol=1e-4)


@pytest.mark.parametrize("groups", ["g", "region", "h"])
def test_clustered_errors_are_those_of_columns(monkeypatch, groups):
    data = PEOPLE.assign(region=PEOPLE["g"] // 2)
    models = pwe("x + (1 | g)", data), as_columns(monkeypatch, "x + (1 | g)", data)
    ours, dense = (model.fit(cov_type="cluster", groups=groups).bse for model in models)
    assert_allclose(ours, dense[ours.index], rtol=1e-4)


def test_clustering_on_the_grouping_gives_the_error_of_a_mean_of_groups():
    """With equal exposures, each group brings sp times its effect to the intercept's score."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"g": range(40), "d": rng.poisson(9 * np.exp(rng.normal(0, 0.4, 40)))})
    fit = sg.pwe("d ~ (1 | g)", table.assign(exposure=1)).fit(cov_type="cluster", groups="g")
    sp, effects = 1 / variances(fit)["estimate"].iloc[0], fit.random_effects()["estimate"]
    fitted = np.exp(fit.params["Intercept"] + effects)
    information = np.sum(fitted * sp / (fitted + sp))
    assert_allclose(fit.bse["Intercept"], np.linalg.norm(sp * effects) / information, rtol=1e-5)


def test_people_tables_and_files_agree(tmp_path):
    data = PEOPLE.assign(k=PEOPLE["x"] > 0)
    data.to_parquet(tmp_path / "people.parquet")
    table = sg.exposure_table("Surv(t, d) ~ k + g", data, cuts=[2, 4])
    people = pwe("k + (1 | g)", data).fit()
    others = (
        pwe("k + (1 | g)", tmp_path / "people.parquet"),
        sg.pwe("d ~ C(interval) + k + (1 | g)", table),
    )
    for other in (model.fit() for model in others):
        assert_allclose(other.estimates().iloc[:, :4], people.estimates().iloc[:, :4], rtol=1e-4)
    fitted = other.residuals()["fitted"].groupby(table["g"]).sum()
    shrunk = table.groupby("g")["d"].sum() - fitted  # the score of each effect is 0
    effects = other.random_effects()["estimate"]
    assert_allclose(shrunk * variances(other)["estimate"].iloc[0], effects, atol=1e-6)


def test_sp_follows_the_order_of_the_formula():
    fit = pwe("(1 | g) + (1 | region) + s(h, bs='re', sp=5)").fit(sp=[2, 4, None])
    assert_allclose(variances(fit)["estimate"], [1 / 2, 1 / 4, 1 / 5])
    assert list(variances(fit).index) == ["variance[g]", "variance[region]", "variance[h]"]


@pytest.mark.parametrize("model", [pwe, lambda terms: sg.cox(f"Surv(t, d) ~ {terms}", PEOPLE)])
def test_an_absent_or_unseen_group_has_no_effect_and_is_pointed_out(model):
    fit = model("x + (1 | g)").fit()
    typical = fit.predict({"x": [0], "g": [None]}, [3])["estimate"]
    with pytest.warns(sg.InferenceWarning, match="does not give 'g'"):
        assert_allclose(fit.predict({"x": [0]}, [3])["estimate"], typical)
    with pytest.warns(sg.InferenceWarning, match="no such group.*99"):
        both = fit.predict({"x": [0, 0], "g": [99, 1]}, [3])["estimate"]
    effect = fit.random_effects()["estimate"][0]
    assert_allclose(both, typical[0] ** np.exp([0, effect]))


def test_the_summary_has_the_variance_and_no_group(fit):
    text = str(fit.summary())
    assert "variance[g]" in text and "(1 | g)[" not in text and len(text.splitlines()) < 60


def test_groups_that_do_not_differ_are_on_the_boundary():
    data = pd.concat([PEOPLE.head(20).assign(g=g) for g in range(60)])
    row = variances(pwe("x + (1 | g)", data).fit()).iloc[0]
    assert row["estimate"] == 0 and row["boundary"] and np.isnan(row["se"])


@pytest.mark.parametrize(
    "terms", ["C(g) + (1 | g)", "C(region) + (1 | region)", "C(g) + (1 | region)"]
)
def test_groups_that_are_fixed_too_have_no_variance(terms):
    with pytest.warns(sg.EstimabilityWarning, match="cannot be estimated"):
        assert variances(pwe(terms).fit())["estimate"].isna().all()


def test_one_group_and_too_many_are_refused():
    with pytest.raises(sg.DataError, match="several groups"):
        pwe("(1 | g)", PEOPLE.assign(g=1))
    data = pd.concat([PEOPLE] * 2, ignore_index=True).assign(g=range(2000), h=range(2000))
    with pytest.raises(sg.TooLargeError, match="limit is 1,000"):
        pwe("(1 | g) + (1 | h)", data)
    with pytest.raises(sg.TooLargeError, match="limit is 500"):
        pwe("(0 + x | g)", data)


def test_results_save_and_pickle(fit, tmp_path):
    fit.save(tmp_path / "whole.survglm")
    fit.save(tmp_path / "bare.survglm", remove_data=True)
    whole, bare = (sg.load(tmp_path / f"{name}.survglm") for name in ("whole", "bare"))
    for loaded in (whole, bare, pickle.loads(pickle.dumps(fit))):
        assert str(loaded.summary()) == str(fit.summary())
        assert loaded.random_effects().equals(fit.random_effects())
        assert loaded.predict(PEOPLE.head(3)).equals(fit.predict(PEOPLE.head(3)))
    assert_allclose(whole.residuals("martingale"), fit.residuals("martingale"), atol=1e-6)


@pytest.mark.parametrize(("model", "rows"), [(sg.pwe, 90), (sg.pwe, 300), (sg.cox, 90)])
def test_families_are_warned_of_and_lose_their_labels_with_the_data(tmp_path, model, rows):
    data = PEOPLE.sort_values("g").head(rows).assign(g=[f"kin{j // 3}" for j in range(rows)])
    with pytest.warns(sg.InferenceWarning, match="sg.shared_frailty"):
        fit = model("Surv(t, d) ~ x + (1 | factor(g))", data).fit()
    text = str(fit.summary())
    fit.save(path := tmp_path / "bare.survglm", remove_data=True)
    with zipfile.ZipFile(path) as archive:
        assert not any(b"kin1" in archive.read(name) for name in archive.namelist())
    loaded = sg.load(path)
    assert str(loaded.summary()) == text
    with pytest.warns(sg.InferenceWarning, match="remove_data"):
        found = loaded.predict(data.head(1), [1])
    assert_allclose(found["estimate"], fit.predict(data.head(1).assign(g=None), [1])["estimate"])
    assert fit.random_effects()["group"][0] == "kin0"
