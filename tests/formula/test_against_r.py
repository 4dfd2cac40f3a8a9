"""Formulas as R users write them: each agrees with R, or says what to type instead."""

import functools
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import survglm as sg
from tests.data import real

CASES = json.loads((Path(__file__).parents[1] / "r" / "formulas.json").read_text())
# The only formulas that may disagree or warn, by a pattern, and what the message must then say.
ADVICE = {
    r"old[:/]|:old|60\):karno|0 \+ I\(": r"write \S*factor\(",
    r"- weight$|- inst$": r"dropna\(subset=",
    r"\(.*\) \+ (meal.cal|wt.loss|strata\(ascites)": "write the centre, cuts or knots as numbers",
    r"I\(smoker %in%": r"write !is.na\(smoker\) &",
    r"tt\(|log\(time\)|karno\*time": r"x:log\(interval_mid\)",
    r"frailty\(": "sg.shared_frailty",
    r"pspline\(": r"write ns\(age",
    r"cluster\(celltype": r"C\(celltype\)",
    r"rank\(": "make it a column",
    r"c\(40, 60, 90\)|ref = 2": "levels",
    r"sqrt\(wt.loss": "Correct those values",
    r"~ entered$": r"Write as.numeric",
    r"Surv\(time\)": r"Surv\(time, 1\)",
    r"status\) ~ age$": "status == 2",
    r"~ \.\^2": "Infinite or undetermined",  # R warns too
    r"Group \+ log\(exposure\)$": r"offset\(log\(exposure\)\)",
}


def veteran():
    data = real("survival/veteran")
    id = pd.Series(np.arange(1, len(data) + 1))
    entered = pd.Timestamp("1970-01-01") + pd.to_timedelta(id * 53 % 1000, "D")
    left = entered + pd.to_timedelta(data.time, "D")
    return data.assign(
        id=id,
        centre=id % 40,
        arm=np.where(data.trt == 1, "standard", "test"),
        outcome=np.where(data.status == 1, "dead", "alive"),
        old=data.age > 60,
        treated=data.prior > 0,
        grade=pd.cut(data.karno, [0, 40, 70, 100], labels=["low", "mid", "high"]),
        weight=(50 + id * 37 % 45).mask(id % 9 == 0),
        smoker=(id % 3 == 0).map({True: "yes", False: "no"}).mask(id % 11 == 0),
        entered=entered,
        born=entered - pd.to_timedelta(data.age * 365 + id, "D"),
        left=left,
        died=left.mask(data.status == 0),
        **{"body mass": 18 + id * 7 % 13},
    )


@functools.cache
def data_set(name):
    """Return the data as formulas.R has them."""
    if name == "veteran":
        return veteran()
    source = {"doctors": "boot/breslow", "insurance": "MASS/Insurance"}
    data = real(source.get(name, f"survival/{name}")).drop(columns="rownames")
    if name == "doctors":
        return data.assign(logn=np.log(data.n))
    if name == "insurance":
        expected = data.Holders * (0.1 + data.District / 50)
        return data.rename(columns={"Holders": "exposure"}).assign(expected=expected)
    return data


def differences(case, fit, data, predict):
    """Name what differs from R's fit."""
    cox = isinstance(fit.model, sg.Cox)
    ours = {
        "fit": fit.llf if cox else fit.deviance,
        "rank": fit.params.notna().sum(),
        "rows": fit.nobs,
        "coef": np.sort(fit.params),
        "se": np.sort(fit.bse),
    }
    if predict and "people" in case and fit.nobs == case["rows"]:
        people = data.iloc[case["people"]]
        times = np.unique(people.time)
        curves = fit.predict(people, times, "cumulative_hazard").estimate.to_numpy().reshape(3, -1)
        ours["cumhaz"] = curves[range(3), np.searchsorted(times, people.time)]
    return [
        key
        for key, value in ours.items()
        if key in case
        and not (
            np.shape(value) == np.shape(case[key])
            and np.allclose(value, case[key], rtol=1e-8 if key == "fit" else 1e-5, atol=1e-8)
        )
    ]


def verdict(case, engine):
    """Return "agrees", "warns", "notes", "refuses" or "differs", and what was said or differs."""
    data = data_set(case["data"])
    model = sg.cox if "Surv" in case["formula"] else sg.pwe
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sg.SurvglmWarning)
        warnings.filterwarnings("ignore", "This prediction reaches beyond")  # at the others' times
        try:
            fit = model(case["formula"], data, engine=engine).fit()
            # To save time, only terms with functions predict, and under one engine.
            predict = "(" in case["formula"].split("~")[1] and engine == "formulaic"
            wrong = differences(case, fit, data, predict)
        except sg.SurvglmError as error:
            return "refuses", str(error)
    said = " ".join(str(warning.message) for warning in caught)
    if not wrong or said:
        return "warns" if wrong else "agrees", said
    noted = [note for note in fit.summary().notes if "R would" in note]
    return ("notes", noted[0]) if noted else ("differs", str(wrong))


def test_nothing_differs_from_r_in_silence(engine):
    agreed, unexplained = 0, []
    for case in CASES:
        kind, said = verdict(case, engine)
        agreed += kind == "agrees"
        advice = [text for pattern, text in ADVICE.items() if re.search(pattern, case["formula"])]
        if kind == "differs" or (said and not any(re.search(text, said) for text in advice)):
            unexplained.append(f"{case['formula']} {kind}: {said}")
    assert not unexplained, "\n".join(unexplained)
    assert len(CASES) >= 300
    assert agreed >= 0.9 * len(CASES)
