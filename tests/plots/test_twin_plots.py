import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import survglm as sg

FORMULA = "Surv(t, status > 0) ~ x"


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def twins():
    rng, pair = np.random.default_rng(1), np.arange(1600) // 2
    x, rho = rng.integers(0, 2, 1600), np.where(pair % 2, 0.7, 0.35)
    frailty = rng.gamma(rho, size=(2, 1600))[:, 2 * pair] + rng.gamma(1 - rho, size=(2, 1600))
    onset = 10 * rng.exponential(size=(2, 1600)) / frailty / np.exp(0.4 * x)
    t = onset.min(axis=0)
    columns = {"t": np.minimum(t, 12), "status": (t < 12) * (1 + onset.argmin(axis=0))}
    return pd.DataFrame({"pair": pair, "zyg": np.where(pair % 2, "MZ", "DZ"), "x": x, **columns})


@pytest.fixture(scope="module")
def fit(twins):
    return sg.correlated_frailty(FORMULA, twins, "pair", "zyg", "exponential").fit()


@pytest.fixture(scope="module")
def competing(twins):
    names = {1: "heart", 2: "other"}
    model = sg.competing_frailty("Surv(t, status) ~ x", twins, "pair", "zyg", names, "weibull")
    return model.fit(fixed={"rho": 0})


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found.get_xydata().T


def notes(ax):
    return ax.get_title("left").replace("\n", " ")


def joint(fit, t, other):
    """The survival of an MZ twin with x = 1 and a co-twin with x = 1."""
    a, b, sigma, rho = fit.params[["Intercept", "x", "sigma", "rho[MZ]"]]
    u, v = sigma**2 * np.exp(a + b) * t, sigma**2 * np.exp(a + b) * other
    return ((1 + u + v) ** rho * ((1 + u) * (1 + v)) ** (1 - rho)) ** (-1 / sigma**2)


def test_cotwin_risk_follows_the_joint_survival(fit, ax):
    sg.plots.cotwin_risk(fit, 4, {"x": [1]}, given=2, ax=ax)
    t, y = line(ax, "x = 1, zyg = MZ, co-twin: unaffected at 4")
    assert_allclose(y, 1 - joint(fit, t, 4) / joint(fit, 2, 4), atol=1e-10)
    t, y = line(ax, "x = 1, zyg = MZ, co-twin: event at 4")
    density = joint(fit, t, 4 - 1e-4) - joint(fit, t, 4 + 1e-4)
    assert_allclose(y, 1 - density / density[0], atol=1e-7)
    assert len(ax.lines) == len(ax.collections) == 4


def test_concordance_follows_the_joint_survival(fit, ax):
    sg.plots.concordance(fit, {"x": [1]}, alpha=0.2, ax=ax)
    t, y = line(ax, "x = 1, zyg = MZ")
    risk = 1 - joint(fit, t, 0)
    assert_allclose(y, (2 * risk - 1 + joint(fit, t, t)) / risk, rtol=1e-7)
    assert_allclose(line(ax, "x = 1, risk, co-twin unknown")[1], risk)
    upper = fit.concordance({"x": [1]}, [12], alpha=0.2)["upper"].iloc[1]
    assert_allclose(ax.collections[1].get_paths()[0].vertices[:, 1].max(), upper)


def test_the_chosen_cause_and_cotwin_are_drawn(competing, ax):
    sg.plots.cotwin_risk(competing, 4, {"x": [0]}, cotwin={"x": [1]}, cause="other", ax=ax)
    table = competing.cotwin_risk(4, {"x": [0]}, [12], cotwin={"x": [1]})
    row = table.query("zygosity == 'MZ' and history == 'cause heart at 4' and cause == 'other'")
    drawn = line(ax, "x = 0, zyg = MZ, co-twin: cause heart at 4")[1, -1]
    assert_allclose(drawn, row["estimate"].item())
    assert "cause other" in ax.get_ylabel()
    assert "co-twin has x = 1" in notes(ax)


def test_incidences_and_survival_sum_to_one(competing, ax):
    free = line(sg.plots.survival(competing, ax=Figure().subplots()), "x = 1")[1]
    sg.plots.risk(competing, ax=ax)
    risks = [line(ax, f"x = 1, cause = {cause}")[1] for cause in ("heart", "other")]
    assert_allclose(free + sum(risks), 1)


@pytest.mark.parametrize("zygosity", ["zyg", None])
def test_zygosity_as_a_covariate_draws_each_kind_once(twins, ax, zygosity):
    model = sg.correlated_frailty(f"{FORMULA} + zyg", twins, "pair", zygosity, "exponential")
    sg.plots.cotwin_risk(model.fit(), 4, ax=ax)
    assert len(ax.lines) == (4 if zygosity else 2)
    assert ("zyg" in notes(ax)) == (zygosity is None)


def test_late_entry_is_declared(twins, ax):
    late = twins.query("t > 1").assign(entry=1)
    model = sg.correlated_frailty(
        "Surv(entry, t, status > 0) ~ 1", late, "pair", None, "exponential"
    )
    assert "before entry at 1" in notes(sg.plots.concordance(model.fit(), ax=ax))


def test_marginal_ratios_are_not_called_conditional(twins, fit, competing):
    marginal = sg.correlated_frailty(FORMULA, twins, "pair", "zyg", "weibull", True).fit()
    for plot in (sg.plots.forest, sg.plots.hazard_ratio):
        for result, words in [(fit, "same frailty"), (marginal, "marginal"), (competing, "net")]:
            assert words in notes(plot(result, "x", ax=Figure().subplots()))
    assert "forces" in notes(sg.plots.log_minus_log(marginal, ax=Figure().subplots()))


def test_wrong_models_and_causes_are_refused(twins, fit, competing, ax):
    for result, cause, message in [
        (sg.cox(FORMULA, twins).fit(), None, "correlated_frailty"),
        (fit, 1, "leave out cause"),
        (competing, "lung", "heart"),
    ]:
        with pytest.raises(sg.ArgumentError, match=message):
            sg.plots.concordance(result, cause=cause, ax=ax)


@pytest.mark.parametrize(("name", "age"), [("cotwin_risk", [4]), ("concordance", [])])
def test_labels_stay_text(twins, ax, name, age):
    odd = twins.assign(_z=twins.zyg.map({"MZ": "$a^^$", "DZ": "$b^^$"}))
    result = sg.correlated_frailty(FORMULA, odd, "pair", "_z", "exponential").fit()
    getattr(sg.plots, name)(result, *age, ax=ax)
    ax.figure.savefig(io.BytesIO(), format="png")  # as mathematics, these labels would not parse
    assert any("_z = $b^^$" in text.get_text() for text in ax.get_legend().get_texts())


def test_points_are_for_the_chosen_cause_with_the_other_competing(twins, competing, ax):
    sg.plots.concordance(competing, {"x": [1]}, cause="other", ax=ax)
    t, y = line(ax, "observed: x = 1, zyg = MZ")
    alike = twins[(twins.groupby("pair")["x"].transform("min") == 1) & (twins["zyg"] == "MZ")]
    affected = [((alike["status"] == 2) & (alike["t"] <= end)).to_numpy() for end in t]
    assert_allclose(y, [2 * (each[::2] & each[1::2]).sum() / each.sum() for each in affected])


def test_each_zygosity_can_have_a_panel(competing):
    axes = Figure().subplots(1, 2)
    assert sg.plots.cotwin_risk(competing, 4, ax=axes, label="fit") is axes[0]
    assert [(ax.get_title(), len(ax.lines)) for ax in axes] == [("zyg = DZ", 3), ("zyg = MZ", 3)]
    assert axes[0].get_ylim() == axes[1].get_ylim()
