import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import survglm as sg

FORMULA = "Surv(age, status) ~ 1"
R = json.loads((Path(__file__).parents[1] / "r" / "twin_concordance.json").read_text())
NUMBERS = ["estimate", "se", "lower", "upper"]


def counted(both, one, neither, zyg="MZ"):
    """Pairs followed to 80, with onsets at 50 and 60."""
    columns = {"age": [50, 60, 50, 80, 80, 80], "status": [1, 1, 1, 0, 0, 0], "zyg": zyg}
    pair, n = [f"{zyg}{j // 2}" for j in range(6)], np.repeat([both, one, neither], 2)
    return pd.DataFrame({**columns, "pair": pair, "n": n})


def of_counts(*kinds, times=80, **options):
    data = pd.concat(kinds, ignore_index=True)
    table = sg.twin_concordance(
        FORMULA, data, "pair", "zyg", times=times, freq_weights="n", **options
    )
    return table.set_index("measure")


def estimate(data, formula=FORMULA, times=(65, 80), **options):
    return sg.twin_concordance(formula, data, "pair", "zyg", [1, 2], times, **options)


@pytest.fixture
def twins():
    return pd.DataFrame(R["together"]["twins"])


def test_without_censoring_it_is_the_table_of_pairs():
    table = of_counts(counted(10, 20, 70), alpha=0.1)
    assert_allclose(table["estimate"].iloc[:4], [0.2, 0.5, 1 / 3, 2.5])
    # Pairwise concordance is binomial in the 30 affected pairs, and casewise is 2x / (1 + x).
    binomial = np.sqrt(2 / 9 / 30)
    assert_allclose(table["se"].iloc[:3], [np.sqrt(0.11 / 100), binomial * 9 / 8, binomial])
    odds = 0.5 * np.exp(stats.norm.ppf([0.05, 0.95]) * np.sqrt(1 / 10 + 1 / 20))
    assert_allclose(table.loc["pairwise", ["lower", "upper"]].tolist(), odds / (1 + odds))


def test_shares_follow_sheppards_correlations_and_are_not_truncated():
    # At a risk of one half, the correlation is cos(pi times the share of discordant pairs).
    table = of_counts(counted(40, 20, 40, "identical"), counted(27, 46, 27, "dz"))
    dz, mz = np.cos(np.pi * np.array([0.46, 0.2]))
    assert_allclose(table.loc["tetrachoric", "estimate"], [dz, mz])
    shares = table.loc[["a2", "c2", "e2"]]
    assert_allclose(shares["estimate"], [2 * (mz - dz), 2 * dz - mz, 1 - mz])
    of_dz, of_mz = (np.pi * np.sin(np.pi * d) * np.sqrt(d * (1 - d) / 100) for d in (0.46, 0.2))
    assert_allclose(shares["se"], [2 * np.hypot(of_mz, of_dz), np.hypot(of_mz, 2 * of_dz), of_mz])
    assert "not truncated: a2, c2" in repr(table)


@pytest.mark.parametrize("labels", [(1, 2), ("MZ", "sibs"), ("MZF", "MZM", "DZF")])
def test_other_labels_have_no_shares(labels):
    table = of_counts(*(counted(10, 20, 70, label) for label in labels))
    assert len(table) == 5 * len(labels)
    assert "need one zygosity labelled MZ" in repr(table)


@pytest.mark.parametrize("censoring", ["together", "apart"])
def test_against_r(censoring):
    table = estimate(pd.DataFrame(R[censoring]["twins"]), censoring=censoring)
    both = pd.DataFrame(R[censoring]["table"]).merge(table, on=["zygosity", "time", "measure"])
    assert len(both) == 20
    assert_allclose(both["estimate_y"], both["estimate_x"], rtol=1e-8)
    assert_allclose(both["se"], both["jackknife"], rtol=0.05)  # they differ by order 1 / events


@pytest.mark.parametrize("censoring", ["together", "apart"])
def test_errors_are_the_derivatives_by_each_pairs_weight(censoring):
    # Coarse times leave few distinct pairs, and tie events with censoring.
    rng = np.random.default_rng(3)
    age, status = rng.integers(1, 5, 24), rng.choice([0, 1, 1, 1, 2], 24)
    data = pd.DataFrame({"pair": np.arange(24) // 2, "zyg": "MZ", "age": age, "status": status})

    def table(n):
        options = {"times": 3, "freq_weights": "n", "censoring": censoring}
        return estimate(data.assign(n=np.repeat(n, 2)), **options)

    n = rng.integers(1, 6, 12)
    with pytest.warns(sg.InferenceWarning) if censoring == "together" else np.errstate():
        found, moved = table(n), [table(n + step)["estimate"] for step in 1e-6 * np.eye(12)]
    slopes = (np.array(moved) - found["estimate"].to_numpy()) / 1e-6
    assert_allclose(found["se"], np.sqrt(n @ slopes**2), rtol=1e-5, equal_nan=False)


def test_risk_is_aalen_johansens_with_errors_by_pair(twins):
    ours = sg.twin_concordance(FORMULA, twins, "pair", causes=[2, 1], times=[65, 80])
    fit = sg.kaplan_meier(f"{FORMULA} + cluster(pair)", twins, causes=[2, 1]).fit()
    theirs = fit.predict(times=[65, 80], which="risk", se=True).query("cause == 2")
    assert set(ours["zygosity"]) == {"all"}
    assert_allclose(ours.query("measure == 'risk'")[NUMBERS[:2]], theirs[NUMBERS[:2]])


def test_weights_dates_episodes_and_order_change_nothing(twins):
    twins["n"] = 1 + twins["pair"].str[-1].astype(int) % 2
    copies = twins.query("n == 2").assign(pair=lambda d: d["pair"] + "b")
    expected = estimate(pd.concat([twins, copies]).sample(frac=1, random_state=1), times=None)
    assert expected["time"].unique().tolist() == list(range(30, 101, 10))
    twins["birth"] = pd.Timestamp("1900-03-01") + pd.to_timedelta(twins.index % 97, "D")
    twins["exit"] = twins["birth"] + pd.to_timedelta(365.25 * twins["age"], "D")
    twins["who"], half = twins.index, twins["age"] / 2
    split = pd.concat([twins.assign(entry=half), twins.assign(entry=0, age=half, status=0)])
    for table in (
        estimate(twins, "Surv(exit - birth, status) ~ 1", None, freq_weights="n"),
        estimate(split, "Surv(entry, age, status) ~ 1", None, freq_weights="n", id="who"),
    ):
        assert_allclose(table[["time", *NUMBERS]], expected[["time", *NUMBERS]], atol=1e-12)


def test_lone_twins_and_missing_values_are_counted(twins):
    holed = twins.drop(index=0).assign(age=lambda d: d["age"].mask(d.index == 1))
    with pytest.warns(sg.DataWarning) as caught:
        table = estimate(holed)
    assert "2 lone twins" in str(caught[0].message)
    expected = estimate(twins[~twins["pair"].isin(["DZ1", "DZ2"])])
    assert_allclose(table[NUMBERS], expected[NUMBERS])
    dropped = {"missing age": 1, "no co-twin": 2}
    differing = {"rows_read": 1199, "dropped": dropped}
    assert table.attrs["account"] == expected.attrs["account"] | differing


def test_twins_censored_apart_are_recognised():
    with pytest.warns(sg.InferenceWarning, match="not censored together.*too low"):
        estimate(pd.DataFrame(R["apart"]["twins"]))


def test_times_outside_the_onsets_and_follow_up():
    with pytest.warns(sg.InferenceWarning, match="no estimate for MZ at 81"):
        assert of_counts(counted(10, 20, 70), times=81)[NUMBERS].isna().all(axis=None)
    with pytest.warns(sg.EstimabilityWarning, match="affected yet"):
        early = of_counts(counted(10, 20, 70), times=40)["estimate"]
    assert_allclose(early, [0, *[np.nan] * 4])


def test_no_concordant_pair_has_an_exact_upper_limit():
    with pytest.warns(sg.EstimabilityWarning, match="No pair is concordant for DZ at 80"):
        table = of_counts(counted(10, 20, 70), counted(0, 20, 80, "DZ"))
    dz, upper = table.query("zygosity == 'DZ'"), stats.binomtest(0, 20).proportion_ci().high
    assert_allclose(dz.loc["pairwise", NUMBERS].tolist(), [0, np.nan, 0, upper])
    assert dz.loc["tetrachoric", "estimate"] == -1 < dz.loc["tetrachoric", "upper"]
    assert table.loc[["a2", "c2", "e2"], "se"].isna().tolist() == [True, True, False]
    assert np.isnan(table.loc["a2", "estimate"])


def test_only_concordant_pairs_have_an_exact_lower_limit():
    with pytest.warns(sg.EstimabilityWarning, match="at a bound for MZ at 80"):
        table = of_counts(counted(10, 0, 90))
    lower = stats.binomtest(10, 10).proportion_ci().low
    assert_allclose(table.loc["pairwise", NUMBERS].tolist(), [1, np.nan, lower, 1])
    assert table.loc["tetrachoric", "lower"] < table.loc["tetrachoric", "estimate"] == 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"entry": 1}, {"formula": "Surv(entry, age, status) ~ 1"}, "late entry"),
        ({}, {"formula": "Surv(age, status) ~ zyg"}, "zygosity="),
        ({}, {"formula": "Surv(age, status) ~ cluster(pair)"}, "pairs="),
        ({}, {"probands": "status"}, "correlated_frailty with probands="),
        ({}, {"censoring": "independent"}, "'apart'"),
        ({}, {"id": "pair"}, "not pairs"),
        ({}, {"times": [-1]}, "not negative"),
        ({"pair": lambda d: d["pair"].replace("DZ2", "DZ1")}, {}, "more than two members: 'DZ1'"),
        ({"pair": lambda d: d.index}, {}, "has two twins"),
        ({"status": 2}, {}, "has cause 1"),
    ],
)
def test_refusals(twins, change, options, message):
    with pytest.raises(sg.SurvglmError, match=message):
        estimate(twins.assign(**change), **options)


def test_the_table_pickles_and_exports(twins, tmp_path):
    table = estimate(twins)
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    sg.export(table, tmp_path / "table.csv")
    assert_allclose(pd.read_csv(tmp_path / "table.csv")[NUMBERS], table[NUMBERS])


def drawn(result, *args, **options):
    ax = sg.plots.concordance(result, *args, ax=Figure().subplots(), **options)
    lines = {line.get_label(): line.get_xydata().T for line in ax.lines}
    return lines, ax.get_title("left").replace("\n", " "), ax


def assert_drawn(lines, label, rows):
    assert_allclose(lines[label], rows[["time", "estimate"]].T)
    assert_allclose(lines[f"limits: {label}"][1].reshape(-1, 3)[:, :2], rows[["lower", "upper"]])


def test_the_table_is_drawn_alone(twins):
    table = estimate(twins.replace("MZ", "$a^^$"))
    lines, _, ax = drawn(table)
    assert_drawn(lines, "DZ", table.query("zygosity == 'DZ' and measure == 'casewise'"))
    ax.figure.savefig(io.BytesIO(), format="svg")  # as mathematics, the label would not parse
    for result, options in [(table, {"alpha": 0.1}), (twins, {})]:
        with pytest.raises(sg.ArgumentError, match="twin_concordance"):
            drawn(result, **options)


@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
def test_a_fit_is_drawn_beside_the_same_pairs_and_events(twins):
    twins["x"] = twins["pair"].str[-1].astype(int) % 2
    formula = "Surv(age, status == 1) ~ "
    fit = sg.correlated_frailty(formula + "x", twins, "pair", "zyg", "exponential").fit()
    lines, notes, _ = drawn(fit, {"x": [1]}, alpha=0.1)
    label = "observed: x = 1, zyg = MZ"
    options = {"times": lines[label][0], "censoring": "apart", "alpha": 0.1}
    table = sg.twin_concordance(formula + "1", twins.query("x == 1"), "pair", "zyg", **options)
    assert_drawn(lines, label, table.query("zygosity == 'MZ' and measure == 'casewise'"))
    assert "censored apart" in notes


@pytest.mark.filterwarnings("ignore::survglm.SurvglmWarning")
@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("Surv(age / 9, age, status == 1) ~ 1", {}, "enter late"),
        ("Surv(age, status == 1) ~ z", {}, "one value of z"),
        ("Surv(age, status == 1) ~ 1", {"probands": "first"}, "probands"),
    ],
)
def test_the_figure_says_why_it_has_no_points(twins, formula, options, reason):
    twins = twins.assign(z=twins.index % 11, first=~twins["pair"].duplicated())
    model = sg.correlated_frailty(formula, twins, "pair", None, "exponential", **options)
    lines, notes, _ = drawn(model.fit())
    assert reason in notes
    assert not any(label.startswith("observed") for label in lines)
