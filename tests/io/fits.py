"""One fit of each kind, on people whose values are easy to recognise.

``python -m tests.io.fits tests/io/saved`` writes the samples of today's format.
"""

import functools
import inspect
import json
import re
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np

import survglm as sg
from survglm._storage import archive, registry, values

NEW = {"x": [0.3], "g": ["b"], "birth": [1950.0]}
SURV = "Surv(entry, age, status) ~ "


@functools.cache
def people(pairs=150):
    twins = sg.simulate.twins_competing(
        {"MZ": pairs, "DZ": pairs}, sigma=1.5, rho1=0.5, rho2=0.3, rho=0.2, seed=3
    )
    rng, size = np.random.default_rng(0), len(twins)
    twins = twins.rename(columns={"status": "cause", "born": "birth"})
    twins.index = [f"person-{j}" for j in range(size)]
    return twins.assign(
        status=1 * (twins.cause == 1),
        x=rng.normal(size=size),
        g=rng.choice(["a", "b"], size),
        name=[f"secret-{j}" for j in range(size)],
        pair=[f"family-{j}" for j in twins.pair],
    )


def _table(data):
    return sg.exposure_table(SURV + "g", data, [50, 70])


MODELS = {
    "pwe": lambda d: sg.pwe(SURV + "C(interval) + x + g", d, [50, 70]),
    "scales": lambda d: sg.pwe(
        SURV + "C(interval) + C(year) + ns(x, 2)",
        d,
        [60],
        scales={"year": sg.Scale("birth", [1970])},
    ),
    "table": lambda d: sg.pwe("d ~ C(interval) + g", _table(d)),
    "cox": lambda d: sg.cox(SURV + "x + strata(g)", d),
    "cure": lambda d: sg.cure(SURV + "x", d, "~ g"),
    "shared": lambda d: sg.shared_frailty(SURV + "C(interval) + x", d, "pair", cuts=[60]),
    "correlated": lambda d: sg.correlated_frailty(SURV + "x", d, "pair", "zyg", cure="independent"),
    "competing": lambda d: sg.competing_frailty(
        "Surv(entry, age, cause) ~ x", d, "pair", baseline="exponential", marginal=False
    ),
}


def quietly(work, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sg.SurvglmWarning)
        return work(*args, **kwargs)


@functools.cache
def fitted(kind, pairs=150):
    return quietly(lambda: MODELS[kind](people(pairs)).fit())


def answers(result):
    """What saved results must go on giving."""
    curves = quietly(result.predict, NEW, [55, 75], "risk", given=45)
    return {
        "llf": [result.llf],
        "estimates": quietly(result.estimates).to_numpy(float).ravel().tolist(),
        "ratios": result.hazard_ratios().to_numpy().ravel().tolist(),
        "risk": curves[["estimate", "lower", "upper"]].to_numpy().ravel().tolist(),
    }


def members(file):
    with zipfile.ZipFile(file) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def assert_plain(file):
    """A file has no pickle, and names no class, module or library of frames."""
    for name, body in members(file).items():
        assert name.endswith((".json", ".npy"))
        assert not re.search(rb"pandas|survglm\.[_A-Z]|pytz|zoneinfo|patsy\.|formulaic\.", body)


def words_of_format():
    """Return the keys of each kind. Those of models that tests define are left out."""
    parts = {
        kind: sorted(entry.attributes)
        for kind, entry in registry.BY_KIND.items()
        if entry.type.__module__.startswith("survglm.")
    }
    return parts | {k: sorted(inspect.signature(b).parameters) for k, b in values._BUILDERS.items()}


def write_samples(folder, version):
    """Save one sample of each kind. Once a format is released, never write its samples again."""
    for kind in MODELS:
        for end in ("", "-bare"):
            path = folder / f"format-{version}-{kind}{end}.survglm"
            quietly(fitted(kind, 80).save, path, remove_data=bool(end))
    expected = {kind: answers(fitted(kind, 80)) for kind in MODELS}
    (folder / f"format-{version}.json").write_text(json.dumps(expected) + "\n")
    write_words(folder, version)


def write_words(folder, version):
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(words_of_format().items())]
    (folder / f"format-{version}-words.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]), archive.FORMAT_VERSION)
