"""Wrote saved/corrected-0.1.0.joblib, with release 0.1.0: fits whose reading was since corrected.

Never write it again.
"""

import sys
import warnings

import joblib
import numpy as np
import pandas as pd

import survglm as sg

NEW = {"g": ["a"], "x": [0.5], "exposure": [1.0], "dob": pd.to_datetime(["1955-01-01"])}


def models():
    rng, n = np.random.default_rng(1), 60
    d = pd.DataFrame({"t": rng.exponential(20, n).round(1) + 1, "e": rng.integers(0, 2, n)})
    d["x"], d["g"] = rng.normal(size=n).round(2), rng.choice(list("ab"), n)
    d["w"], d["pair"] = rng.integers(1, 5, n), np.arange(n) // 2
    d["dob"] = pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(0, 5000, n), "D")
    d["dox"] = d.dob + pd.to_timedelta((d.t * 365).round(), "D")
    table = pd.DataFrame({"d": [10, 40, 9, 12], "exposure": [100.0, 300, 50, 80]})
    table = table.assign(g=list("abab"), x=[0, 0, 1, 1], k=[1, 2, 0, 3], other=[1, 2, 5, 3])
    years = "Surv((dox - dob)/365.25, e) ~ g + x"
    return {
        "offset": sg.pwe("d ~ g + x + offset(log(exposure))", table),
        "saturated": sg.pwe("d ~ g*x + offset(log(exposure))", table),
        "years": sg.pwe(years, d),
        "years-cure": sg.cure(years, d),
        "years-frailty": sg.shared_frailty(years, d, "pair", baseline="weibull"),
        "years-cox": sg.cox(years, d),
        "knots": sg.pwe("Surv(t, e) ~ g + ns(x, 3)", d, freq_weights="w"),
        "date": sg.pwe("Surv(t, e) ~ g + I(as.numeric(dob)/1e14)", d),
        "table-weights": sg.pwe("d ~ g + x", table, freq_weights="k"),
    }


def answers(result):
    found = {"params": result.params, "risk": result.predict(NEW, [0.03], "risk").estimate}
    return {name: list(values) for name, values in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", sg.SurvglmWarning)
    samples = {}
    for name, model in models().items():
        asked = model.fit()  # the one that is stored has worked nothing out
        dropped = {"drop1": list(asked.drop1().llf)} if hasattr(asked, "drop1") else {}
        samples[name] = model.fit(), answers(asked) | dropped
    joblib.dump(samples, sys.argv[1], compress=9)
