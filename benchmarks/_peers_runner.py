"""Make each data set once, run each fit in a process of its own, and find the installed peers."""

import functools
import json
import multiprocessing
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from _peers_data import (
    AGE_CUTS,
    COMPARED,
    CUTS,
    DATA,
    HORIZON,
    PERIOD_CUTS,
    PLACES,
    TERMS,
    write_for_r,
    write_parquet,
)
from _peers_fits import measure
from _peers_models import MODELS

HERE = Path(__file__).resolve().parent
IN_R = ("pyears", "survSplit", "coxph", "coxph.fit", "survfit", "bam")
NUMERICAL = {"numpy", "scipy", "pandas", "statsmodels", "formulaic", "matplotlib", "pyarrow"}
WARM_UP = 1000
BUDGET = 2
"""A fit is not repeated once its runs have taken this many seconds of CPU."""


class Run(NamedTuple):
    """Seconds, megabytes and estimates, or the reason that there are none."""

    elapsed: float = np.nan
    cpu: float = np.nan
    extra: float = np.nan
    peak: float = np.nan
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
    code += (
        "packageDescription('survival')$Version, 'and mgcv', packageDescription('mgcv')$Version)"
    )
    done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
    return None if done.returncode else done.stdout


def _record(job: dict[str, Any]) -> None:
    Path(job["result"]).write_text(json.dumps(measure(job)))


class Runner:
    """Measures each program once on each model, keeping the data in a folder."""

    def __init__(self, folder: Path, repeats: int, timeout: float) -> None:
        self.folder, self.repeats, self.timeout = folder, repeats, timeout
        self.run = functools.cache(self._run)
        pools = ("OMP", "OPENBLAS", "MKL", "NUMBA")
        os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in pools})
        # The processes are forked from one that holds no data and has imported the libraries.
        os.environ["PYTHONPATH"] = os.pathsep.join([str(HERE), *filter(None, sys.path)])
        multiprocessing.set_forkserver_preload(["_peers_runner", "survival", "statsmodels.api"])

    def _data(self, kind: str, size: int) -> Path:
        path = self.folder / f"{kind}-{size}{'' if kind == 'parquet' else '.pickle'}"
        if not path.exists():
            if kind == "parquet":
                write_parquet(path, size)
            else:
                DATA[kind](size, np.random.default_rng([1, 1])).to_pickle(path)
        return path

    def _run(self, program: str, model: str, size: int, threads: int) -> Run:
        package, kind = "R" if program in IN_R else program.split("-")[0], MODELS[model].data
        for needed in [package, *["pyarrow"] * (kind == "parquet")]:
            if needed != "survglm" and not version(needed):
                return Run(problem=f"skipped: {needed} is not installed")
        result = self.folder / "result.json"
        job = {"program": program, "model": model, "size": size, "threads": threads}
        job |= {"repeats": self.repeats, "budget": BUDGET, "result": str(result)}
        job |= {"data": str(self._data(kind, size)), "warm_up": str(self._data(kind, WARM_UP))}
        code = self._in_r(job) if program in IN_R else self._in_python(job)
        if code is None:
            return Run(problem=f"stopped after {self.timeout:g} s")
        if code:
            return Run(problem=f"FAILED with exit code {code}")
        found = json.loads(result.read_text())
        cost = [float("nan" if found[key] == "NA" else found[key]) for key in Run._fields[:4]]
        estimates = pd.DataFrame({"coef": found["coef"], "se": found["se"]}, found["names"])
        return Run(*cost, estimates.apply(pd.to_numeric, errors="coerce"))

    def _in_python(self, job: dict[str, Any]) -> int | None:
        # A forked process does not count the libraries' pages until it reads them.
        method = "spawn" if job["model"] == "parquet" else "forkserver"
        process = multiprocessing.get_context(method).Process(target=_record, args=[job])
        process.start()
        process.join(None if job["program"] == "survglm" else self.timeout)
        code = process.exitcode
        process.kill()
        process.join()
        return code

    def _in_r(self, job: dict[str, Any]) -> int | None:
        people, data = pd.read_pickle(job["data"]), Path(job["data"]).with_suffix(".doubles")
        if not data.exists():
            write_for_r(data, people)
        levels = {n: list(c.cat.categories) for n, c in people.select_dtypes("category").items()}
        job |= {"data": str(data), "columns": list(people), "levels": levels, "few": WARM_UP}
        job |= {"cuts": CUTS, "age_cuts": AGE_CUTS, "period_cuts": PERIOD_CUTS}
        job |= {"terms": TERMS.get(job["model"], TERMS["continuous"])}
        job |= {"places": PLACES.to_dict("list"), "horizon": HORIZON, "compared": COMPARED}
        (order := self.folder / "job.json").write_text(json.dumps(job))
        command = ["Rscript", HERE / "peers.R", order]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=self.timeout)
        except subprocess.TimeoutExpired:
            return None
        if done.returncode:
            print(done.stderr[-1500:], file=sys.stderr)
        return done.returncode


def start_up(arguments: list[str], repeats: int) -> tuple[float, float, list[str]]:
    """Return the CPU and elapsed time of a new Python, and the numerical libraries it imports."""
    times = []
    with tempfile.TemporaryDirectory() as elsewhere:
        # The first run leaves compiled modules for the timed ones, as an installation would.
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": elsewhere}
        run = functools.partial(subprocess.run, env=env, capture_output=True, text=True, check=True)
        log = run([sys.executable, "-X", "importtime", *arguments], cwd=elsewhere).stderr
        for _ in range(repeats):
            start = _children_cpu(), time.perf_counter()
            run([sys.executable, *arguments], cwd=elsewhere)
            times.append((_children_cpu() - start[0], time.perf_counter() - start[1]))
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    cpu, elapsed = np.min(times, axis=0)
    return cpu, elapsed, sorted(imported & NUMERICAL)


def _children_cpu() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime
