"""Run each fit in a process of its own, and find out which programs are installed."""

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from _peers_data import (
    AGE_CUTS,
    CUTS,
    PERIOD_CUTS,
    PLACES,
    TERMS,
    people_for,
    write_for_r,
    write_parquet,
)

HERE = Path(__file__).parent
IN_R = ("pyears", "survSplit", "coxph", "coxph.fit", "bam")
ONE_THREAD = {f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
WARM_UP = 1000
BUDGET = 4
"""A fit is not repeated once its runs have taken this many seconds of CPU."""


class Run(NamedTuple):
    """Seconds, megabytes and estimates, or the reason that there are none."""

    elapsed: float = float("nan")
    cpu: float = float("nan")
    extra: float = float("nan")
    peak: float = float("nan")
    estimates: pd.DataFrame | None = None
    problem: str = ""


@functools.cache
def version(package: str) -> str | None:
    """Return the installed version of a Python package, or of R with survival and mgcv."""
    if package != "R":
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return None
    if not shutil.which("Rscript"):
        return None
    code = "library(jsonlite); cat(format(getRversion()), 'with survival', "
    code += "format(packageVersion('survival')), 'and mgcv', format(packageVersion('mgcv')))"
    done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
    return None if done.returncode else done.stdout


@functools.cache
def run(program: str, model: str, size: int, repeats: int, timeout: float | None) -> Run:
    """Measure one program on one model."""
    if not version("R" if program in IN_R else program):
        needs = "R with survival, mgcv and jsonlite" if program in IN_R else program
        return Run(problem=f"skipped: {needs} is not installed")
    if model == "parquet" and not version("pyarrow"):
        return Run(problem="skipped: pyarrow is not installed")
    with tempfile.TemporaryDirectory() as folder:
        data, result, order = (Path(folder, name) for name in ("data", "result.json", "job.json"))
        job = {"program": program, "model": model, "size": size, "repeats": repeats}
        job |= {"data": str(data), "result": str(result), "warm_up": WARM_UP, "budget": BUDGET}
        command = [sys.executable, HERE / "_peers_fits.py", order]
        if model == "parquet":
            write_parquet(data, size)
        elif program in IN_R:
            people = people_for(model, size)
            write_for_r(data, people)
            levels = {
                n: list(c.cat.categories) for n, c in people.select_dtypes("category").items()
            }
            job |= {"columns": list(people), "levels": levels}
            job |= {"cuts": CUTS, "age_cuts": AGE_CUTS, "period_cuts": PERIOD_CUTS}
            job |= {"terms": TERMS[model], "places": PLACES.to_dict("list")}
            command = ["Rscript", HERE / "peers.R", order]
        order.write_text(json.dumps(job))
        try:
            done = subprocess.run(
                command,
                env=os.environ | ONE_THREAD,
                capture_output=True,
                text=True,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            return Run(problem=f"stopped after {timeout:g} s")
        if done.returncode:
            print(done.stderr[-1500:], file=sys.stderr)
            return Run(problem=f"FAILED with exit code {done.returncode}")
        found = json.loads(result.read_text())
    cost = [float("nan" if found[key] == "NA" else found[key]) for key in Run._fields[:4]]
    estimates = pd.DataFrame({"coef": found["coef"], "se": found["se"]}, found["names"])
    return Run(*cost, estimates.apply(pd.to_numeric, errors="coerce"))
