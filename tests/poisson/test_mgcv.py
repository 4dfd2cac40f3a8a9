"""Additive models agree with mgcv's on split data. The answers come from tests/r/additive.R."""

import functools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survglm as sg

R = json.loads((Path(__file__).parents[1] / "r" / "additive.json").read_text())
PEOPLE = pd.DataFrame(R["people"])
each_design = pytest.mark.parametrize("name", R["designs"])


@functools.cache
def fitted(name):
    design = R["designs"][name]
    data = PEOPLE.assign(exit=design["exit"], status=design["status"])
    response = "Surv(late, exit, status)" if "entry" in design else "Surv(exit, status)"
    options = {key: design[key] for key in ("causes", "freq_weights") if key in design}
    options["cuts"] = R["cuts"]
    if "scales" in design:
        scales = design["scales"].items()
        options["scales"] = {clock: sg.Scale(s["origin"], s["cuts"]) for clock, s in scales}
    if "table" in design:
        data = sg.exposure_table(f"{response} ~ {design['table']}", data, **options)
        response, options = "d", {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The formula does not use 'interval'")
        model = sg.pwe(f"{response} ~ {design['terms']}", data, **options)
        return model.fit(sp=design.get("sp"))


@each_design
def test_degrees_of_freedom_and_likelihood(name):
    fit, design = fitted(name), R["designs"][name]
    assert fit.converged
    assert_allclose([fit.edf, fit.llf], [design["edf"], design["llf"]], rtol=0, atol=0.1)
    assert_allclose(fit.smooths()["edf"], design["smooths"]["edf"], rtol=0, atol=0.1)


@each_design
def test_tests_of_the_smooths(name):
    ours, theirs = fitted(name).smooths(), R["designs"][name]["smooths"]
    # The statistic that mgcv prints depends on the signs of its basis; its p-value does not.
    assert_allclose(ours["ref_df"], theirs["ref_df"], rtol=0, atol=0.1)
    # mgcv's tail areas have an absolute error of up to 2e-5.
    assert_allclose(ours["pvalue"], theirs["pvalue"], rtol=0.02, atol=2e-5)


@each_design
def test_log_hazards_and_their_errors(name):
    design = R["designs"][name]
    if "table" in design and "scales" in design:  # a table's further scales stand still
        moments = PEOPLE[:5].merge(pd.Series(R["times"], name="time"), how="cross")
        for clock, scale in design["scales"].items():
            cuts = np.array(scale["cuts"])
            j = cuts.searchsorted(moments[scale["origin"]] + moments["time"])
            moments[clock] = [f"({a}, {b}]" for a, b in zip(cuts[j - 1], cuts[j], strict=True)]
        curves = fitted(name).predict(moments.drop(columns="time"), [1], which="hazard", se=True)
    else:
        curves = fitted(name).predict(PEOPLE[:5], R["times"], which="hazard", se=True)
    if "causes" in design:
        curves = curves.sort_values("cause", kind="stable")
    gaps = (np.log(curves["estimate"]) - design["log_hazard"]) / design["se"]
    assert_allclose(gaps, 0, atol=0.01)
    assert_allclose(curves["se"] / curves["estimate"], design["se"], rtol=0.01)
