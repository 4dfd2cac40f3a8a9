"""One fit of each kind that format 1 never held.

``python -m tests.io.later`` writes the samples that are missing, and never rewrites one.
"""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd

import survglm as sg
from tests.io.fits import NEW, SURV, people, quietly, write_words

SAMPLES = Path(__file__).parent / "saved" / "format-2"
CAUSES = "Surv(entry, age, cause) ~ "
STAYS = "Surv(entry, age, to) ~ "
VISITS = 'Surv(floor(age), ifelse(status == 1, ceiling(age), Inf), type="interval2") ~ '


def _weighted(data):
    return data.assign(w=1 + np.arange(len(data)) % 3 / 2)


def _grouped(data):
    return data.assign(u=np.arange(len(data)) % 55)


def _population():
    return sg.Population({"age": [0, 60], "rate": [0.001, 0.004]}, {"age": 0})


def _stays(data):
    """Those who fall ill are followed for five more years, and every other one dies then."""
    well = data.assign(now="well", to=np.array(["censored", "ill", "dead"])[data.cause])
    ill = well[well.to == "ill"]
    ends = np.resize(["dead", "censored"], len(ill))
    later = ill.assign(now="ill", to=ends, entry=ill.age, age=ill.age + 5)
    return pd.concat([well, later], ignore_index=True)


MODELS = {
    "kaplan-meier": lambda d: sg.kaplan_meier(SURV + "g", d),
    "aalen-johansen": lambda d: sg.kaplan_meier(CAUSES + "g", d, causes=[1, 2]),
    "weighted-cox": lambda d: sg.cox(SURV + "x", _weighted(d), weights="w"),
    "cox-in-time": lambda d: sg.cox(SURV + "x + x:log(interval_stop)", d),
    "fine-gray": lambda d: sg.fine_gray(CAUSES + "x", d, cause=1),
    "shape": lambda d: sg.parametric(SURV + "x", d, shape="~ g"),
    "spline": lambda d: sg.parametric(SURV + "x", d, "spline", df=2),
    "generalized-gamma": lambda d: sg.parametric(VISITS + "x", d, "generalized-gamma"),
    "smooths": lambda d: sg.pwe(SURV + "s(interval_mid, k=5) + s(x, k=5, bs='ps')", d),
    "surface": lambda d: sg.pwe(SURV + "te(interval_mid, x, k=3) + s(g, x, bs='re')", d),
    "many-groups": lambda d: sg.pwe(SURV + "x + (1 | u)", _grouped(d)),
    "cox-groups": lambda d: sg.cox(SURV + "s(x, k=4) + (1 | u)", _grouped(d)),
    "net-survival": lambda d: sg.kaplan_meier(SURV + "g", d, background=_population()),
    "excess": lambda d: sg.pwe(SURV + "x", d, background=_population()),
    "net-weibull": lambda d: sg.parametric(SURV + "x", d, background=_population()),
    "cox-causes": lambda d: sg.cox(CAUSES + "x:C(cause)", d, causes=[1, 2]),
    "states": lambda d: sg.pwe(STAYS + "C(transition) + x", _stays(d), state="now", id="name"),
    "cox-states": lambda d: sg.cox(STAYS + "x:C(transition)", _stays(d), state="now", id="name"),
    "state-curves": lambda d: sg.kaplan_meier(STAYS + "g", _stays(d), state="now", id="name"),
    "pedigree": lambda d: sg.pedigree_frailty(
        SURV + "x", d.assign(father="f" + d.pair, mother="m" + d.pair), id="name"
    ),
    "probands": lambda d: sg.shared_frailty(
        SURV + "x", d.assign(first=~d.pair.duplicated()), "pair", probands="first"
    ),
}


@functools.cache
def fitted(kind):
    return quietly(lambda: MODELS[kind](people(60)).fit())


def answers(result):
    """What saved results must go on giving."""
    which = "occupancy" if result.model.formula.startswith(STAYS) else "risk"
    curves = quietly(result.predict, NEW, [65, 75], which)
    return curves[["estimate", "lower", "upper"]].to_numpy().ravel().tolist()


if __name__ == "__main__":
    SAMPLES.mkdir(exist_ok=True)
    for kind in MODELS:
        if not (SAMPLES / f"{kind}.json").exists():
            for end in ("", "-bare"):
                quietly(fitted(kind).save, SAMPLES / f"{kind}{end}.survglm", remove_data=bool(end))
            (SAMPLES / f"{kind}.json").write_text(json.dumps(answers(fitted(kind))) + "\n")
    write_words(SAMPLES.parent, 2)
