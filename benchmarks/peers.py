"""Time survglm and each installed peer on the same data, and print docs/benchmarks.md's tables.

Every fit runs in its own process, after a warm-up, with its data in memory and standard errors
included. Times are the best of the repeats. Memory is the rise in peak resident memory during the
first fit (Linux only). The exit code is 1 if answers disagree, a fit fails or `survglm --help`
imports a numerical library.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from _measure import figure, machine, print_row
from _peers_data import PREDICTED, SMOOTHS
from _peers_models import GROWING, MODELS
from _peers_runner import Run, Runner, start_up, version

MILLION = 1_000_000
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
AGREEMENT = 0.01
"""The largest accepted difference in an estimate or its error, in standard errors."""
ROUNDED_AGREEMENT = 0.1
"""The same for a log hazard from bam, which rounds the covariates and approximates REML."""
REFEREED = 5000
"""The people on whom R checks the work that no peer could do at full size."""


class Race(NamedTuple):
    """A model, a number of people, and the peers that fit it too."""

    model: str
    size: int
    peers: tuple[str, ...]


RUST = ("survival", "survival-arrays")
CURVES = ("kaplan_meier", "kaplan_meier-days", "logrank", "logrank-days")
AGAINST_RUST = [Race(model, MILLION, RUST) for model in (*CURVES, "cox")]
AGAINST_RUST += [Race("cox", 500, RUST)]
AGAINST_R = [
    Race("categorical", MILLION, ("pyears",)),
    Race("scales", MILLION, ("pyears",)),
    Race("continuous", 100_000, ("survSplit",)),
    Race("cox", MILLION, ("coxph", "coxph.fit")),
    *(Race(model, 100_000, ("bam",)) for model in SMOOTHS),
]
AGAINST_PYTHON = [
    Race("continuous", 100_000, ("greenwood", "statsmodels")),
    Race("continuous", 10_000, ("lifelines",)),
    Race("cox", 100_000, ("surpyval", "lifelines")),
    Race("cox", 10_000, ("statsmodels",)),
]
COSTS = [
    (MILLION, ["one-column", "one-by-interval"]),
    (MILLION, ["continuous", "by-interval", "second-scale"]),
    (PREDICTED, ["cox-predict", "pwe-predict"]),
]
"""Numbers of people, and work whose cost is given as a multiple of the first's."""
THREADED = ["categorical", "smooth", "fine_gray", "weibull", "cure", "shared_frailty"]
THREADED += ["correlated_frailty"]
LABELS = {
    "survival": "`survival`, formula",
    "survival-arrays": "`survival`, arrays",
    "pyears": "`pyears`, `glm`",
    "survSplit": "`survSplit`, `glm`",
    "bam": "`survSplit`, `bam`",
    "coxph": "`coxph`",
    "coxph.fit": "`coxph.fit`, from a matrix",
}
TIMES = ["One thread, s", "All threads, CPU s", "All threads, elapsed s"]


def heading(title: str, *columns: str) -> None:
    """Start a table."""
    print(f"\n## {title}\n")
    print_row(*columns)
    words = ("Work", "Program", "Peer", "Command", "Numerical libraries imported")
    print("|" + "".join("---|" if column in words else "--:|" for column in columns))


def megabytes(value: float) -> str:
    """Round memory for a table."""
    return f"{value:,.0f}" if value >= 0 else ""


class Report:
    """Prints each row as soon as it is measured, and keeps a list of what went wrong."""

    def __init__(self, runner: Runner, options: argparse.Namespace) -> None:
        self.runner, self.options, self.faults = runner, options, []

    def sized(self, size: int) -> int:
        """Apply ``--scale``, within reason."""
        return max(min(size, 1000), round(size * self.options.scale))

    def wanted(self, *models: str) -> bool:
        """Apply ``--only``."""
        return not self.options.only or any(model in self.options.only for model in models)

    def measure(self, program: str, model: str, size: int, threads: int = 1) -> Run:
        """Run a fit, or recall it if another table has run it."""
        found = self.runner.run(program, model, size, threads)
        if found.problem.startswith("FAILED"):
            self.faults.append(f"{program} on {model}, {size:,} people: {found.problem}")
        return found

    def gap(self, model: str, peer: str, ours: Run, theirs: Run) -> str:
        """Return the largest difference in an estimate or its error, in standard errors."""
        if ours.estimates is None or theirs.estimates is None:
            return ours.problem or theirs.problem
        own = ours.estimates.reindex(theirs.estimates.index)  # a missing name gives NaN, and fails
        apart = (own - theirs.estimates).abs().div(own["se"], axis=0).to_numpy().max()
        if apart < (ROUNDED_AGREEMENT if peer == "bam" else AGREEMENT):
            return f"{apart:.0e}" if apart else "0"
        self.faults.append(f"{model} differs from {peer} by {apart:.1e} standard errors")
        return f"{apart:.0e} DISAGREE"

    def both(self, program: str, model: str, size: int) -> tuple[Run, Run, list[str]]:
        """Measure on one thread and on all, check that they agree, and give the cells of TIMES."""
        one, every = (self.measure(program, model, size, threads) for threads in (1, CORES))
        if one.estimates is not None and len(one.estimates):
            self.gap(model, f"itself on {CORES} threads", one, every)
        return one, every, [figure(one.cpu), figure(every.cpu), figure(every.elapsed)]

    def rust(self) -> None:
        """Compare with the Rust package, on one thread and on all."""
        ratios = ["Times as fast, one thread", "All threads"]
        heading("Against the Rust package", "Work", "People", "Program", *TIMES, *ratios, "Gap")
        for model, full, peers in AGAINST_RUST:
            if self.wanted(model):
                size = self.sized(full)
                ours, threaded, times = self.both("survglm", model, size)
                print_row(MODELS[model].label, f"{size:,}", "survglm", *times, "", "", ours.problem)
                for peer in peers:
                    one, every, times = self.both(peer, model, size)
                    ratios = [figure(one.cpu / ours.cpu, 2)]
                    ratios += [figure(every.elapsed / threaded.elapsed, 2)]
                    print_row(
                        "", "", LABELS[peer], *times, *ratios, self.gap(model, peer, ours, one)
                    )

    def races(self, title: str, races: list[Race]) -> None:
        """Compare with peers that use one thread."""
        heading(
            title, "Work", "People", "survglm, s", "MB", "Peer", "s", "MB", "Times as fast", "Gap"
        )
        for model, full, peers in races:
            if self.wanted(model):
                size = self.sized(full)
                ours = self.measure("survglm", model, size)
                first = [MODELS[model].label, f"{size:,}", figure(ours.cpu), megabytes(ours.extra)]
                for peer in peers:
                    theirs = self.measure(peer, model, size)
                    cost = [LABELS.get(peer, peer), figure(theirs.cpu), megabytes(theirs.extra)]
                    ratio = figure(theirs.cpu / ours.cpu, 2)
                    print_row(*first, *cost, ratio, self.gap(model, peer, ours, theirs))
                    first = [""] * len(first)

    def r(self) -> None:
        """Compare with R's survival and mgcv."""
        self.races("Against R", AGAINST_R)

    def python(self) -> None:
        """Compare with other Python packages."""
        self.races("Against Python packages", AGAINST_PYTHON)

    def costs(self) -> None:
        """Compare survglm's harder work with its easier, and check each on a few people."""
        ratios = ["Times the cost, one thread", "All threads"]
        heading("The cost of a richer model", "Work", "People", *TIMES, *ratios, "Gap")
        for full, models in COSTS:
            size = self.sized(full)
            for model in models if self.wanted(*models) else []:
                plain, threaded, _ = self.both("survglm", models[0], size)
                one, every, times = self.both("survglm", model, size)
                ratios = [one.cpu / plain.cpu, every.elapsed / threaded.elapsed]
                cells = ["" if model == models[0] else figure(ratio, 2) for ratio in ratios]
                peer = "survfit" if model == "cox-predict" else "survSplit"
                checked = (self.measure(name, model, REFEREED) for name in ("survglm", peer))
                gap = self.gap(model, peer, *checked)
                print_row(MODELS[model].label, f"{size:,}", *times, *cells, gap)

    def growth(self) -> None:
        """Compare survglm with itself on a tenth of the rows."""
        columns = ["Work", "People", "A tenth, s", "All, s", "MB", "Times the time", "Memory"]
        heading("Ten times the rows", *columns)
        for model in filter(self.wanted, GROWING):
            size = self.sized(MODELS[model].largest // 10)
            small, large = (self.measure("survglm", model, n) for n in (size, 10 * size))
            cost = [figure(small.cpu), figure(large.cpu), megabytes(large.extra)]
            rise = f"{large.extra / small.extra:.1f}" if small.extra > 0 else ""
            ratio = small.problem or large.problem or f"{large.cpu / small.cpu:.1f}"
            print_row(MODELS[model].label, f"{10 * size:,}", *cost, ratio, rise)

    def threads(self) -> None:
        """Compare one thread with all, for models that the other tables time on one."""
        heading("More threads", "Work", "People", *TIMES, "Times as fast")
        size = self.sized(MILLION)
        for model in filter(self.wanted, THREADED):
            one, every, times = self.both("survglm", model, size)
            ratio = every.problem or figure(one.elapsed / every.elapsed, 2)
            print_row(MODELS[model].label, f"{size:,}", *times, ratio)

    def parquet(self) -> None:
        """Tabulate and fit from files, which take 3 GB of disk."""
        heading("From Parquet", "Work", "People", "One thread, s", "Peak of the process, MB")
        size = self.sized(50 * MILLION)
        found = self.measure("survglm", "parquet", size)
        cost = [found.problem or figure(found.cpu), megabytes(found.peak)]
        print_row(MODELS["parquet"].label, f"{size:,}", *cost)

    def start(self) -> None:
        """Time a new process, and see what it imports."""
        heading("Starting up", "Command", "CPU s", "Elapsed s", "Numerical libraries imported")
        code = "from survglm import cox"
        for label, arguments in [
            ("survglm --help", ["-m", "survglm", "--help"]),
            (code, ["-c", code]),
        ]:
            cpu, elapsed, imported = start_up(arguments, min(3, self.options.repeats))
            print_row(
                f"`{label}`", figure(cpu, 2), figure(elapsed, 2), ", ".join(imported) or "None"
            )
            if imported and "--help" in arguments:
                self.faults.append(f"{label} imports {', '.join(imported)}")


GROUPS = ["rust", "r", "python", "costs", "growth", "threads", "parquet", "start"]


def main() -> bool:
    """Print the chosen tables, and say whether all is well."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("groups", nargs="*", help=f"the tables to print; by default all of {', '.join(GROUPS)}")
    add("--only", nargs="+", choices=MODELS, metavar="WORK", help=f"some of {', '.join(MODELS)}")
    add("--scale", type=float, default=1, help="multiply the numbers of people by this")
    add("--repeats", type=int, default=5, help="runs of a fit; slow ones run once (default 5)")
    add("--timeout", type=float, default=300, help="seconds allowed to a peer (default 300)")
    options = parser.parse_args()
    if unknown := [name for name in options.groups if name not in GROUPS]:
        parser.error(f"no table is called {unknown[0]!r}; choose from {', '.join(GROUPS)}")
    if min(options.scale, options.repeats, options.timeout) <= 0:
        parser.error("--scale, --repeats and --timeout must be positive")

    packages = ("survglm", "survival", "R", "statsmodels", "lifelines", "greenwood", "surpyval")
    print(f"{machine()}.")
    print(", ".join(f"{name} {version(name) or 'not installed'}" for name in packages) + ".")
    with tempfile.TemporaryDirectory() as folder:
        report = Report(Runner(Path(folder), options.repeats, options.timeout), options)
        for group in options.groups or GROUPS:
            getattr(report, group)()
    for fault in dict.fromkeys(report.faults):
        print(f"FAULT: {fault}", file=sys.stderr)
    return not report.faults


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
