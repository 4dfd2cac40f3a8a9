"""What a saved object is asked, through the public interface alone, and how answers are kept."""

import pickle
import warnings

import numpy as np
import pandas as pd

import survglm as sg

NEW = {
    "x": [0.3, -0.6],
    "z": [2.0, 3.5],
    "g": ["b", "c"],
    "b": [True, False],
    "rare": [False, False],
    "gappy": [0.1, 0.2],
    "grade": pd.Categorical(["mid", "high"], ["low", "mid", "high"], ordered=True),
    "k": [2, 3],
    "zyg": ["MZ", "DZ"],
    "birth": [1930.0, 1935.0],
    "dob": pd.to_datetime(["1930-03-01", "1935-07-15"]),
    "zoned_dob": pd.to_datetime(["1930-03-01", "1935-07-15"]).tz_localize("Europe/Oslo"),
}
AGES = [55, 70]

OF_ANY_FIT = {
    "params": lambda r: r.params,
    "bse": lambda r: r.bse,
    "figures": lambda r: [r.llf, r.aic, r.bic, r.nobs],
    "estimates": lambda r: r.estimates(method="wald"),
    "ratios": lambda r: r.hazard_ratios(),
    "risk": lambda r: r.predict(NEW, AGES, "risk", given=45),
    "summary": lambda r: str(r.summary()),
}
OF_SOME_FITS = {
    "by date": lambda r: r.predict(NEW, ["1990-01-01"], "risk", given="1975-01-01"),
    "ratios of g": lambda r: r.hazard_ratios("g"),
    "lifetime risk": lambda r: r.lifetime_risk(NEW),
    "concordance": lambda r: r.concordance(NEW, AGES),
    "baseline": lambda r: r.baseline().tail(3),
    "deviance": lambda r: [r.deviance, r.df_resid],
}
OF_THE_ROWS = {
    "refit": lambda r: [r.model.fit().llf],
    "loglike": lambda r: [r.model.loglike(r.params.to_numpy())],
    "drop1": lambda r: r.drop1(),
    "ph_test": lambda r: r.ph_test(),
    "profile": lambda r: r.conf_int(method="profile"),
    "residuals": lambda r: r.residuals(),
    "frailties": lambda r: r.frailties().head(),
    "simulated": lambda r: sg.simulate.from_fit(r, seed=1).head(8),
}
OF_OTHERS = {
    "fit": lambda model: [model.fit().llf],
    "text": str,
    "frame": lambda table: table,
    "lr_test": lambda table: table.lr_test,
    "curve": lambda curve: curve([10, 30, 50, 70]).tolist(),
    "study": lambda study: study.summary,
    "replicates": lambda study: study.replicates,
    "test": lambda test: [float(test.statistic), float(test.pvalue)],
    "markup": lambda summary: summary.as_markdown(),
    "table fit": lambda table: sg.pwe("d ~ C(interval) + g", table).fit().params,
    "scale": lambda scale: sg.exposure_table(
        "Surv(t, e) ~ 1", {"t": [30, 50], "e": [1, 0], "birth": [1940, 1950]}, scales={"s": scale}
    ),
}
QUESTIONS = OF_ANY_FIT | OF_SOME_FITS | OF_THE_ROWS | OF_OTHERS


class Rayleigh(sg.Baseline):
    """A user's baseline in a module of theirs. The samples name it: it must stay here."""

    def cumulative_hazard(self, time, intercept):
        return np.exp(intercept) * time**2

    def log_hazard(self, time, intercept):
        return intercept + np.log(2 * time)

    def start(self, mean, sd):
        return [-2 * np.log(mean)]


def halved(x):
    """A user's function in a module of theirs. The samples name it: it must stay here."""
    return x / 2


def run_study(nrep, checkpoint=None, generate=sg.simulate.cohort):
    return sg.simulate.study(
        lambda seed: generate(30, rates=0.1, seed=seed),
        lambda people: sg.pwe("Surv(age, status) ~ 1", people),
        {"Intercept": -2.3},
        nrep,
        seed=1,
        checkpoint=checkpoint,
        progress=False,
    )


def opened(path):
    return sg.load(path) if path.suffix == ".survglm" else pickle.loads(path.read_bytes())


def ask(question, thing):
    """Return the answer as text, a list of numbers, or a dict of columns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SurvglmWarning)
        found = QUESTIONS[question](thing)
    if isinstance(found, pd.Series):
        found = found.to_frame("value")
    if not isinstance(found, pd.DataFrame):
        return found
    return {"index": [str(label) for label in found.index]} | {
        str(name): column.astype(float).tolist()
        if pd.api.types.is_numeric_dtype(column)
        else [str(value) for value in column]
        for name, column in found.items()
    }
