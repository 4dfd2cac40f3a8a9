"""Wrote saved/release-0.1.0.tar.xz and saved/interface-0.1.0.json, with release 0.1.0 installed.

Never write those again. For a later release, run it with that release: the files take its number.
"""

import copy
import io
import json
import pickle
import sys
import tarfile
import tempfile
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import survglm as sg
from tests.io import interface, questions
from tests.io.questions import OF_ANY_FIT, OF_SOME_FITS, Rayleigh, ask

S = "Surv(entry, age, status) ~ "
CAUSES = "Surv(entry, age, why) ~ "
CUTS = [55, 70]
BASELINES = "exponential weibull gompertz gamma-gompertz gamma integer-gamma lognormal"
BASELINES += " log-logistic normal logistic"
LIMIT, KNOTS, SCORES = 0.25, np.array([-0.3, 0.4]), {"a": 0.0, "b": 1.0, "c": 3.0}
halved = questions.halved


def damped(x):
    return np.tanh(x * LIMIT)


class Power(sg.Baseline):
    parameters = {"power": "positive"}  # noqa: RUF012

    def cumulative_hazard(self, time, intercept, power):
        return np.exp(intercept) * (time / 60) ** power

    def log_hazard(self, time, intercept, power):
        return intercept + np.log(power / 60) + (power - 1) * np.log(time / 60)

    def start(self, mean, sd):
        return [0.0, 3.0]


def people(pairs=60):
    rng, n = np.random.default_rng(5), 2 * pairs
    frailty = np.repeat(rng.gamma(1.2, 1 / 1.2, pairs), 2)
    x = rng.normal(size=n).round(1)
    onset = 40 + 20 * (rng.exponential(size=n) / frailty / np.exp(0.4 * x)) ** 0.4
    onset[np.repeat(rng.random(pairs) < 0.15, 2) | (rng.random(n) < 0.1)] = np.inf
    other, end = 42 + rng.exponential(90, n), rng.uniform(60, 110, n)
    d = pd.DataFrame({"pair": np.arange(n) // 2, "x": x, "who": [f"p{j}" for j in range(n)]})
    d["zyg"] = np.where(d.pair % 2, "DZ", "MZ")
    d["entry"] = np.repeat(rng.integers(25, 40, pairs), 2).astype(float)
    d["age"] = np.min([onset, other, end], axis=0).round(1)
    d["why"] = np.array([1, 2, 0])[np.argmin([onset, other, end], axis=0)]
    d["status"] = 1 * (d.why == 1)
    d["fate"] = d.why.map({0: "censored", 1: "ill", 2: "dead"})
    d["g"], d["b"] = rng.choice(list("abc"), n), rng.random(n) < 0.5
    d["grade"] = pd.Categorical.from_codes(rng.integers(0, 3, n), ["low", "mid", "high"], True)
    d["k"] = pd.array(rng.integers(1, 4, n), "Int64")
    d["z"] = rng.uniform(1, 5, n).round(1)
    d["w"] = 1 + d.pair % 3
    d["birth"] = np.repeat(rng.integers(1900, 1940, pairs), 2).astype(float)
    d["unknown"] = (d.status == 1) & (d.pair % 7 == 0)
    d["rare"] = (d.status == 0) & (d.pair % 5 == 0)
    d["gappy"] = d.x.mask(d.index % 17 == 0)
    d["dob"] = pd.to_datetime(d.birth.astype(int).astype(str) + "-03-01")
    for name, age in (("doe", d.entry), ("dox", d.age)):
        d[name] = d.dob + pd.to_timedelta((age * 365.25).round(), "D")
    for name in ("dob", "doe", "dox"):
        d[f"zoned_{name}"] = (d[name] + pd.Timedelta(hours=12)).dt.tz_localize("Europe/Oslo")
    d["lasted"] = d.dox - d.dob
    return d


def fits(d, folder):
    """Yield a name, a model, the keywords of its fit, and the questions that need its rows."""
    table = sg.exposure_table(S + "g + b", d, CUTS)
    episodes = pd.concat([d.assign(age=d.entry + 1, status=0), d.assign(entry=d.entry + 1)])
    plain = d[["entry", "age", "status", "x", "g", "pair"]]
    plain.to_csv(folder / "people.csv", index=False)
    plain.to_parquet(folder / "people.parquet")
    robust = {"cov_type": "cluster", "groups": "pair"}
    year = {"year": sg.Scale("birth", [1980])}
    dated = {"year": sg.Scale("dob", ["1980-01-01"])}
    every = "refit drop1 ph_test profile simulated"

    def pwe(terms, data=d, left=S, **options):
        return sg.pwe(f"{left}C(interval) + {terms}", data, CUTS, **options)

    yield "pwe-factors", pwe("g + b"), {}, every
    yield "pwe-factored", pwe("x + z"), robust, "refit simulated"
    yield "pwe-sweep", pwe("x + x:interval_mid", closed="left"), {}, "refit"
    yield "pwe-weights", pwe("x + offset(log(z))", freq_weights="w"), {}, "refit"
    yield "pwe-id", pwe("x", episodes, id="who", window=(30, 90)), {}, "refit"
    indexed = d.assign(band=pd.cut(d.z, [0, 3, 6]), text=d.g.astype("string"))
    yield "pwe-index", pwe("x", indexed.set_index(["zyg", "who"])), {}, "refit"
    yield "pwe-missing", sg.pwe(S + "gappy", d), {}, "refit"
    yield "pwe-infinite", pwe("rare + x + I(2*x)"), {}, "refit"
    yield "pwe-causes", pwe("cause*x", left=CAUSES, causes=[1, 2]), {}, "refit"
    named = pwe("cause + g", left="Surv(entry, age, fate) ~ ", causes=["ill", "dead"])
    yield "pwe-named-causes", named, {}, "refit"
    yield "pwe-scales", pwe("C(year) + x", scales=year), {}, "refit simulated"
    for name, z in (("dates", ""), ("zones", "zoned_")):
        left = f"Surv({z}doe - {z}dob, {z}dox - {z}dob, status) ~ "
        yield f"pwe-{name}", pwe("x", left=left), {}, "refit"
        yield f"cox-{name}", sg.cox(left + "x", d, year_length=365), {}, "refit"
    left = "Surv(doe - dob, dox - dob, status) ~ "
    yield "pwe-dated-scale", pwe("C(year)", left=left, scales=dated), {}, "refit"
    calendar = sg.pwe("Surv(doe, dox, status) ~ C(interval) + x", d, ["1980-01-01"])
    yield "pwe-calendar", calendar, {}, "refit"
    left, ages = "Surv(zoned_doe, zoned_dox, status) ~ ", {"old": sg.Scale("zoned_dob", CUTS)}
    yield "pwe-calendar-age", sg.pwe(left + "C(old) + x", d, scales=ages), {}, "refit"
    yield "cox-calendar", sg.cox(left + "x", d), {}, "refit"
    yield "pwe-durations", pwe("x", left="Surv(lasted, status) ~ "), {}, "refit"
    yield "pwe-expression", pwe("x", left="Surv(age - 1, why == 1) ~ "), {}, "refit"
    for engine in ("formulaic", "patsy"):
        for name, terms in {
            "splines": "bs(x, df=4) + ns(z, 2)",
            "cubic": "cr(x, df=3, constraints='center') + cc(z, df=3, constraints='center')",
            "tensor": "te(cr(x, df=3), cr(z, df=3), constraints='center')",
            "centred": "center(x) + standardize(z) + scale(birth)",
            "poly": "poly(x, 2) + poly(z, 2, raw=True) + as.numeric(grade)",
            "contrasts": "C(g, Sum) + C(grade, Poly) + C(k, Helmert) + C(zyg, Treatment('MZ'))",
            "codings": "C(g, contr.sum) + C(grade, contr.poly) + C(k, Diff)",
            "factors": "relevel(g, 'b') + factor(k) + cut(z, c(0, 3, 6)) + grade + b:x",
        }.items():
            yield f"{engine}-{name}", pwe(terms, engine=engine), {}, "refit"
    yield "reduction", pwe("pmin(x, median(x))"), {}, "refit"
    yield "functions", pwe("ifelse(b, log(z), 0) + pmax(x, 0) + np.sqrt(z)"), {}, "refit"
    yield "constants", pwe("I(z > 10*LIMIT) + ns(x, knots=KNOTS) + g.map(SCORES)"), {}, "refit"
    yield "imported-function", pwe("halved(x)"), {}, "refit"
    yield "script-function", pwe("damped(x)"), {}, "refit"
    for name, source in {
        "csv": folder / "people.csv",
        "parquet": folder / "people.parquet",
        "dask": dd.from_pandas(plain, npartitions=2),
    }.items():
        yield f"{name}-factors", pwe("g", source), {}, ""
        yield f"{name}-spline", pwe("ns(x, 2) + g", source), robust, ""
    whole = "refit drop1 profile residuals"
    yield "table", sg.pwe("d ~ C(interval) + g + b", table), {}, whole + " ph_test"
    yield "table-ipf", sg.pwe("d ~ C(interval) + g*b", table), {"method": "ipf"}, "residuals"
    yield "people-ipf", pwe("g"), {"method": "ipf"}, "refit"
    scaled = sg.exposure_table(CAUSES + "g", d, CUTS, scales=year, causes=[1, 2])
    yield "table-scales", sg.pwe("d ~ C(interval) + C(year) + cause + g", scaled), {}, "refit"
    typed = {"d": [10, 40, 9], "py": [100, 300, 50], "g": list("abc"), "z": [1, 2, 3]}
    yield "table-typed", sg.pwe("d ~ g", typed, exposure="py"), {}, "refit residuals"
    yield "table-offset", sg.pwe("d ~ offset(log(z))", typed, exposure="py"), {}, "refit"

    yield "cox", sg.cox(S + "x + g", d), {}, "refit drop1 ph_test profile"
    yield "cox-strata", sg.cox(S + "ns(x, 2) + strata(g, b)", d, "breslow"), robust, "refit ph_test"
    weighted = sg.cox(S + "x + offset(log(z))", d, freq_weights="w", engine="patsy")
    yield "cox-weights", weighted, {}, "refit"
    yield "cox-id", sg.cox(S + "x", episodes, id="who", window=(30, 90)), {}, "refit"
    yield "cox-infinite", sg.cox(S + "x + rare", d), {}, "refit drop1"
    yield "cox-null", sg.cox("Surv(age, status) ~ 1", d), {}, "refit"

    def cure(terms="x", *args, **options):
        return sg.cure(S + terms, d, *args, **options)

    for name in BASELINES.split():
        yield f"cure-{name}", cure(baseline=name), {}, "loglike"
    yield "cure", cure("x", "~ g"), {}, "refit simulated"
    yield "cure-piecewise", cure("C(interval) + x", baseline="piecewise", cuts=CUTS), {}, "refit"
    yield "cure-two-stage", sg.cure("Surv(age, status) ~ 1", d), {"method": "two-stage"}, "loglike"
    yield "cure-unknown", cure(onset_unknown="unknown"), {}, "refit"
    yield "cure-fixed", cure(), {"fixed": {"x": 0.5}}, "loglike"
    yield "cure-clusters", cure("x + offset(log(z))", freq_weights="w"), robust, "loglike"
    yield "cure-infinite", cure("x", "~ rare"), {}, "refit"
    yield "cure-id", sg.cure(S + "x", episodes, id="who"), {}, "loglike"
    yield "imported-baseline", cure(baseline=Rayleigh()), {}, "refit"
    yield "script-baseline", cure(baseline=Power()), {}, "loglike"

    for law in ("gamma", "lognormal", "inverse-gaussian", "positive-stable"):
        model = sg.shared_frailty(S + "x", d, "pair", law, "weibull")
        yield f"shared-{law}", model, {}, "loglike frailties simulated"
    model = sg.shared_frailty(S + "C(interval) + C(year) + x", d, "pair", cuts=CUTS, scales=year)
    yield "shared-piecewise", model, robust, "refit frailties"

    for name, options in {
        "plain": {},
        "marginal": {"marginal": True},
        "shared": {"shared": True, "zygosity": None, "freq_weights": "w"},
        "frank": {"copula": "frank"},
        "stable": {"copula": "positive-stable"},
        "ace": {"genetics": "ACE"},
        "ade": {"genetics": "ADE"},
        "independent-cure": {"cure": "independent", "susceptible": "~ b"},
        "dependent-cure": {"cure": "dependent", "genetics": "AE"},
    }.items():
        options = {"zygosity": "zyg", "baseline": "weibull"} | options
        model = sg.correlated_frailty(S + "x", d, "pair", **options)
        yield f"twins-{name}", model, {}, "loglike simulated"
    model = sg.correlated_frailty(S + "C(interval)", d, "pair", baseline="piecewise", cuts=CUTS)
    yield "twins-piecewise", model, {}, "loglike"
    for name, options in {
        "plain": {"baseline": "exponential", "marginal": False},
        "genetic": {
            "baseline": "gompertz",
            "genetics": "AE",
            "causes": {1: "ill", 2: "dead"},
            "covariates": {2: "~ b"},
        },
    }.items():
        model = sg.competing_frailty(CAUSES + "x", d, "pair", "zyg", **options)
        yield f"competing-{name}", model, {}, "loglike simulated"


def others(d, made):
    """Yield whatever else a user may pickle, with its questions."""
    for name in ("pwe-factors", "table", "cox", "cure", "shared-gamma", "twins-frank"):
        yield f"model-{name}", made[name].model, "fit"
    yield "model-unfitted", sg.cox(S + "x", d), "fit"
    yield "model-unfitted-pwe", sg.pwe(S + "C(interval) + x", d, CUTS), "fit"
    yield "model-unfitted-cure", sg.cure(S + "x", d), "fit"
    curves = {
        "weinberg": sg.onset_curve("weinberg", 40, 80),
        "schulz": sg.onset_curve("schulz", 30, 80),
        "larsson": sg.onset_curve("larsson-sjogren", mean=45),
        "empirical": sg.onset_curve("empirical", onsets=[20, 44, 60]),
    }
    for name, curve in curves.items():
        yield f"curve-{name}", curve, "curve"
    risk = sg.morbid_risk("Surv(age, status) ~ g", d, curves["schulz"])
    yield "morbid-risk", risk, "frame,lr_test,text"
    yield "exposure-table", sg.exposure_table(S + "g", d, CUTS), "frame,table fit"
    yield "life-table", sg.life_table(S + "b", d, CUTS), "frame"
    yield "scale", sg.Scale("birth", [1960, 1980]), "scale"
    yield "summary", made["cox"].summary(), "text,markup"
    yield "study", questions.run_study(3), "study,replicates,text"
    null, full = (sg.pwe(S + terms, d).fit() for terms in ("1", "x"))
    yield (
        "bootstrap-test",
        sg.simulate.bootstrap_test(null, full, 3, seed=1, progress=False),
        "test",
    )
    yield "anova", sg.anova(null, full), "frame"
    yield "wald-test", full.wald_test("x = 0"), "test"
    yield "t-test", full.t_test("x = 0"), "text"
    yield "frailty-test", made["shared-gamma"].frailty_test(), "test"
    yield "independence-test", made["competing-plain"].independence_test(), "test"
    yield "goodness", made["table"].goodness_of_fit(), "text"
    yield "trend-test", made["table"].trend_test("g", SCORES), "text"
    yield "bootstrap", made["cure-weibull"].bootstrap(3, seed=1), "text"
    yield "one-per-family", sg.one_per_family(full, "pair", 3, seed=1), "text"
    yield "error", sg.DataError("A message."), "text"


def answered(thing, asked):
    found = {}
    for question in asked:
        try:
            found[question] = ask(question, thing)
        except (sg.SurvglmError, AttributeError) as error:
            if question not in OF_SOME_FITS:
                print("   no", question, error)
    return found


def samples(folder):
    """Write the files, and return the answers of each."""
    d, made, answers = people(), {}, {}
    for name, model, options, of_rows in fits(d, folder):
        print(name)
        made[name] = result = model.fit(**options)
        str(result)  # as a user would; limits that it searches for are then kept
        bare = copy.deepcopy(result)
        bare.remove_data()
        for stem, thing, more in ((name, result, of_rows.split()), (f"{name}-bare", bare, [])):
            result.save(folder / f"{stem}.survglm", remove_data=thing is bare)
            again = sg.load(folder / f"{stem}.survglm")
            answers[stem] = answered(again, [*OF_ANY_FIT, *OF_SOME_FITS, *more])
            if name != "script-baseline":  # pickle stores only the name of a script's class
                used = again if more else thing  # one that was used holds what it worked out
                (folder / f"{stem}.pickle").write_bytes(pickle.dumps(used))
    for name, thing, asked in others(d, made):
        print(name)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        answers[name] = answered(thing, asked.split(","))
    questions.run_study(3, folder / "study.jsonl")
    return answers


def main(saved):
    warnings.simplefilter("ignore", sg.SurvglmWarning)
    with tempfile.TemporaryDirectory() as folder:
        record = {"python": sys.version_info[:2], "pandas": pd.__version__}
        record["answers"] = samples(Path(folder))
        Path(folder, "answers.json").write_text(json.dumps(record))
        with tarfile.open(saved / f"release-{sg.__version__}.tar.xz", "x:xz") as archive:
            for path in sorted(Path(folder).iterdir(), key=lambda p: (p.suffix, p.name)):
                entry = tarfile.TarInfo(path.name)
                entry.size = path.stat().st_size
                archive.addfile(entry, io.BytesIO(path.read_bytes()))
        path = saved / f"interface-{sg.__version__}.json"
        path.write_text(json.dumps(interface.describe(Path(folder)), indent=0) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
