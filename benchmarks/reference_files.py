"""Check published values on data that survglm may not redistribute.

Usage: python benchmarks/reference_files.py FOLDER

FOLDER holds minnesota_relatives.csv and minnesota_pedigrees.csv (the women, and all rows, of
``minnbreast`` in the R package kinship2), guatemala_children.csv (Pebley and Stupp 1987, from
Germán Rodríguez's course pages) and twins_appendectomy.csv (columns pair, zyg, sexes, age and
appendectomy).
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import survglm as sg
from survglm._models.pedigree.results import PedigreeFrailtyResults

Check = tuple[str, float, str]
"""A name, our value, and the reference value to the digits that it is known to."""

MINNESOTA = "Surv(age, cancer) ~ C(interval) + I(proband_onset < 45)", [40, 50, 60, 70, 80]
GUATEMALA = (
    "Surv(time, death) ~ 0 + C(interval) + mage + I(mage**2) + borde + pdead + p0014 + p1523"
    " + p2435 + p36up + I(f0011*(interval_start == 12)) + I(f0011*(interval_start == 24))"
    " + I(f1223*(interval_start == 24))",
    [1, 6, 12, 24],
)


def piecewise(folder: Path, engine: str) -> Iterator[Check]:
    """Compare piecewise-exponential fits with R's glm."""
    women, (formula, cuts) = pd.read_csv(folder / "minnesota_relatives.csv"), MINNESOTA
    fit = sg.pwe(formula, women, cuts, engine=engine).fit()
    yield "Minnesota rows", fit.nobs, "9620"
    yield "Minnesota llf", fit.llf, "-5584.6134"
    yield "Minnesota early onset", fit.params.iloc[-1], "0.3794351"
    yield "Minnesota early onset, se", fit.bse.iloc[-1], "0.0859529"
    fit = sg.pwe(formula.replace("+", "*"), women, cuts, engine=engine).fit()
    yield "Minnesota llf with interaction", fit.llf, "-5582.6393"

    children, (formula, cuts) = pd.read_csv(folder / "guatemala_children.csv"), GUATEMALA
    fit = sg.pwe(formula, children, cuts, engine=engine).fit()
    yield "Guatemala llf", fit.llf, "-2297.0023"
    yield "Guatemala pdead", fit.params["pdead"], "0.0982589"
    yield "Guatemala pdead, se", fit.bse["pdead"], "0.1494916"


def shared(folder: Path, engine: str) -> Iterator[Check]:
    """Compare shared gamma frailty with an independent implementation, and with Stata."""
    women, (formula, cuts) = pd.read_csv(folder / "minnesota_relatives.csv"), MINNESOTA
    fit = sg.shared_frailty(formula, women, "family", cuts=cuts, engine=engine).fit()
    yield "Minnesota frailty llf", fit.llf, "-5577.6646"
    yield "Minnesota frailty variance", fit.params["variance"], "0.14255"
    yield "Minnesota frailty variance, se", fit.bse["variance"], "0.04854"
    yield "Minnesota frailty early onset", fit.params.iloc[-2], "0.40324"

    children, (formula, cuts) = pd.read_csv(folder / "guatemala_children.csv"), GUATEMALA
    fit = sg.shared_frailty(formula, children, "momid", cuts=cuts, engine=engine).fit()
    yield "Guatemala frailty llf", fit.llf, "-2295.357"
    yield "Guatemala frailty variance", fit.params["variance"], "0.21423"
    yield "Guatemala frailty variance, se", fit.bse["variance"], "0.13547"
    test = fit.frailty_test()
    yield "Guatemala frailty likelihood ratio", test.statistic, "3.29"
    yield "Guatemala frailty boundary p", test.pvalue, "0.035"


def twins(folder: Path, engine: str) -> Iterator[Check]:
    """Compare correlated frailty in female pairs with an independent implementation."""
    women = pd.read_csv(folder / "twins_appendectomy.csv").query("sexes == 'FF'")
    formula, cuts = "Surv(age, appendectomy) ~ C(interval)", [5, 10, 15, 20, 30, 40]
    free, additive, common = (
        sg.correlated_frailty(
            formula, women, "pair", "zyg", "piecewise", genetics=genetics, cuts=cuts, engine=engine
        ).fit()
        for genetics in (None, "AE", "CE")
    )
    yield "Appendectomy llf", free.llf, "-5760.5932"
    yield "Appendectomy sigma", free.params["sigma"], "1.1983"
    yield "Appendectomy rho, MZ", free.params["rho[MZ]"], "1.0000"
    yield "Appendectomy rho, DZ", free.params["rho[DZ]"], "0.6179"
    yield "Appendectomy llf, AE", additive.llf, "-5760.9594"
    yield "Appendectomy llf, CE", common.llf, "-5763.5799"


def pedigrees(folder: Path, engine: str) -> Iterator[Check]:
    """Compare family studies, found through probands, with independent implementations."""
    people = pd.read_csv(folder / "minnesota_pedigrees.csv")
    followed = (people["sex"] == "F") & people["age"].notna()
    for probands, llf, variance in (
        ("proband", "-5548.2919", "0.23006"),
        (None, "-8103.9548", "0.06032"),
    ):
        gamma = sg.shared_frailty(
            "Surv(age, cancer) ~ 1",
            people[followed],
            "family",
            baseline="weibull",
            probands=probands,
            engine=engine,
        ).fit()
        yield f"Shared llf, probands={probands}", gamma.llf, llf
        yield f"Shared variance, probands={probands}", gamma.params["variance"], variance

    def fitted(rows: pd.Series, probands: str | None = None) -> PedigreeFrailtyResults:
        data = people.assign(age=people["age"].where(rows), cancer=people["cancer"].where(rows))
        formula = "Surv(age, cancer) ~ C(interval) + parous"
        return sg.pedigree_frailty(
            formula, data, cuts=MINNESOTA[1], probands=probands, engine=engine
        ).fit()

    for name, fit, references in (
        ("probands", fitted(followed, "proband"), "9847 -5441.1 1.463 0.254 -0.3327 0.1183"),
        (
            "relatives",
            fitted(followed & (people["proband"] == 0)),
            "9421 -5458.4 1.268 0.296 -0.3813 0.1169",
        ),
    ):
        values = {"rows": fit.nobs, "llf": fit.llf}
        for term in ("variance[genetic]", "parous"):
            values |= {term: fit.params[term], f"{term}, se": fit.bse[term]}
        for (label, value), reference in zip(values.items(), references.split(), strict=True):
            yield f"Pedigree {name} {label}", value, reference
    yield "Pedigree uncorrected variance", fitted(followed).params["variance[genetic]"], "0.161"


def main() -> bool:
    """Print each comparison, and say whether all agree to the last digit, give or take one."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder, agreed = parser.parse_args().folder, True
    for engine in ("formulaic", "patsy"):
        parts = piecewise, shared, twins, pedigrees
        checks = (check for part in parts for check in part(folder, engine))
        for name, value, reference in checks:
            digits = len(reference.partition(".")[2])
            same = abs(value - float(reference)) < 10.0**-digits
            agreed &= same
            mark = "ok" if same else "DIFFERS"
            print(f"{engine:10}{name:42}{value:16.{digits}f}{reference:>16}  {mark}")
    return agreed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
