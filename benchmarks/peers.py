"""Time survglm and each installed peer on the same data, and judge the speed targets.

Every fit runs in its own process on one thread, after a warm-up, with its data in memory and
standard errors included. Times are the best of the repeats, and verdicts use CPU time. Extra memory
is the rise in peak resident memory during the first fit (Linux only). The exit code is 1 if a
target is missed, estimates disagree or a fit fails.
"""

import argparse
import sys
from typing import NamedTuple

import numpy as np
from _measure import machine
from _peers_data import DESIGN_COLUMNS, SMOOTHS
from _peers_everyday import EVERYDAY
from _peers_runner import Run, run, version

MILLION = 1_000_000
REGISTER = 50 * MILLION
AGREEMENT = 0.01
"""The largest accepted difference in a coefficient or its error, in standard errors."""
ROUNDED_AGREEMENT = 0.1
"""The same for a log hazard from bam, which rounds the covariates and approximates REML."""


class Case(NamedTuple):
    """A model, a number of people, and the peers, each with the speed-up aimed at, if any."""

    model: str
    size: int
    peers: dict[str, float | None]


CASES = {
    "categorical": Case("categorical", MILLION, {"pyears": 8}),
    "scales": Case("scales", MILLION, {"pyears": 2}),
    "continuous": Case("continuous", MILLION, {"coxph": 6}),
    "greenwood": Case("continuous", 100_000, {"greenwood": 50}),
    "cox": Case("cox", MILLION, {"coxph": 2, "coxph.fit": None}),
    "smooth": Case("smooth", 100_000, {"bam": 10}),
    "smooth-by": Case("smooth-by", 100_000, {"bam": 3}),
    "smooth-te": Case("smooth-te", 100_000, {"bam": 3}),
    "split": Case("continuous", 100_000, {"survSplit": None, "statsmodels": None}),
    "cox-100k": Case("cox", 100_000, {"lifelines": None, "surpyval": None}),
    "cox-10k": Case("cox", 10_000, {"statsmodels": None}),
    "pwe-10k": Case("continuous", 10_000, {"lifelines": None}),
}
GROWING = ("categorical", "continuous", "time-varying", "cox", "cure")
GROWING += ("shared_frailty", "correlated_frailty", *EVERYDAY)
NAMES = [*CASES, "by-interval", "smooth-memory", *(f"growth-{m}" for m in GROWING), "parquet"]
LABELS = {
    "pyears": "R `pyears`, `glm`",
    "survSplit": "R `survSplit`, `glm`",
    "bam": "R `survSplit`, `bam`",
    "coxph": "R `coxph`",
    "coxph.fit": "R `coxph.fit`",
}


class Table:
    """Prints each row as soon as it is measured, and remembers whether all is well."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.good = options, True
        print("| Case | People | Program | Elapsed, s | CPU, s | Extra MB | Gap, SE | Verdict |")
        print("|---|--:|---|--:|--:|--:|--:|---|")

    def sized(self, size: int) -> int:
        """Apply ``--scale``."""
        return max(2000, round(size * self.options.scale))

    def measure(self, program: str, model: str, size: int) -> Run:
        """Run a fit, or recall it if another case has run it. Only peers have a time limit."""
        timeout = None if program == "survglm" else self.options.timeout
        # coxph fits the Cox model whichever model survglm fits beside it.
        found = run(
            program, "cox" if program == "coxph" else model, size, self.options.repeats, timeout
        )
        self.good &= not found.problem.startswith("FAILED")
        return found

    def judge(self, text: str, value: float, target: float, least: bool, full: bool = True) -> str:
        """Put a figure beside its target. Targets hold only at their own size."""
        if np.isnan(value):
            return "not measured"
        met = value >= target if least else value <= target
        word = "met" if met else "MISSED"
        if full and self.options.scale == 1:
            self.good &= bool(met)
        else:
            word = "not judged at this size"
        return f"{text.format(value)} ({'≥' if least else '≤'} {target:g}: {word})"

    def row(
        self, case: str, size: int, program: str, found: Run, note: str = "", gap: str = ""
    ) -> None:
        """Print one measurement."""
        cost = [f"{found.elapsed:.3f}", f"{found.cpu:.3f}", f"{found.extra:,.1f}"]
        cells = ["", "", "", "", found.problem] if found.problem else [*cost, gap, note]
        label = LABELS.get(program, program)
        print(f"| {' | '.join([case, f'{size:,}', label, *cells])} |", flush=True)

    def race(self, name: str) -> None:
        """Compare survglm with a case's peers."""
        case, note = CASES[name], ""
        size = self.sized(case.size)
        ours = self.measure("survglm", case.model, size)
        if name == "continuous":
            designs = ours.extra / (size * DESIGN_COLUMNS * 8e-6)
            note = self.judge("memory {:.2f} × the design", designs, 4, least=False)
        self.row(name, size, "survglm", ours, note)
        for peer, target in case.peers.items():
            theirs, gap = self.measure(peer, case.model, size), ""
            text, ratio = "survglm {:.1f} × as fast", theirs.cpu / ours.cpu
            note = self.judge(text, ratio, target, least=True) if target else text.format(ratio)
            if peer == "coxph" and case.model != "cox":
                gap = "other model"
            elif ours.estimates is not None and theirs.estimates is not None:
                own = ours.estimates.reindex(theirs.estimates.index)
                apart = (own - theirs.estimates).abs().div(own["se"], axis=0).to_numpy().max()
                agree = bool(apart < (ROUNDED_AGREEMENT if peer == "bam" else AGREEMENT))
                self.good &= agree
                gap = f"{apart:.0e}" + ("" if agree else " DISAGREE")
            self.row(name, size, peer, theirs, note, gap)

    def growth(self, name: str) -> None:
        """Compare survglm with itself on ten times the rows."""
        model, size = name.removeprefix("growth-"), self.sized(100_000)
        small = self.measure("survglm", model, size)
        self.row(name, size, "survglm", small)
        large = self.measure("survglm", model, 10 * size)
        time = self.judge("time × {:.1f}", large.cpu / small.cpu, 12, least=False)
        rise = large.extra / small.extra if small.extra > 0 else np.nan
        memory = self.judge("memory × {:.1f}", rise, 12, least=False)
        self.row(name, 10 * size, "survglm", large, f"{time}; {memory}")

    def by_interval(self) -> None:
        """Compare an effect for each interval with a proportional one."""
        size = self.sized(MILLION)
        plain, free = (self.measure("survglm", m, size) for m in ("proportional", "by-interval"))
        self.row("proportional", size, "survglm", plain)
        note = self.judge("time × {:.1f}", free.cpu / plain.cpu, 3, least=False)
        self.row("by-interval", size, "survglm", free, note)

    def smooth_memory(self) -> None:
        """Fit each smooth model to a million people. The peak counts the data and libraries too."""
        size = self.sized(MILLION)
        for model in SMOOTHS:
            found = self.measure("survglm", model, size)
            note = self.judge("peak resident {:.2f} GB", found.peak / 1000, 2, least=False)
            self.row(model, size, "survglm", found, note)

    def parquet(self) -> None:
        """Tabulate and fit from files. The peak counts the interpreter and libraries too."""
        size = self.sized(self.options.parquet_people)
        found = self.measure("survglm", "parquet", size)
        note = self.judge("peak resident {:.2f} GB", found.peak / 1000, 2, False, size >= REGISTER)
        self.row("parquet", size, "survglm", found, note)


def main() -> bool:
    """Run the chosen cases, and say whether all is well."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "cases",
        nargs="*",
        help=f"default: all of {', '.join(NAMES)}; 'growth' is every growth case",
    )
    add("--scale", type=float, default=1, help="multiply all numbers of people by this")
    add("--repeats", type=int, default=5, help="most runs of a fit; slow ones run once (default 5)")
    add("--timeout", type=float, default=300, help="seconds allowed to a peer (default 300)")
    add("--parquet-people", type=int, default=REGISTER, help="default 50 million: 3 GB of disk")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in [*NAMES, "growth"]]:
        parser.error(f"no case is called {unknown[0]!r}; choose from {', '.join(NAMES)}, growth")
    if min(options.scale, options.repeats, options.timeout, options.parquet_people) <= 0:
        parser.error("--scale, --repeats, --timeout and --parquet-people must be positive")
    chosen = [
        n
        for case in options.cases
        for n in NAMES
        if case == n or (case == "growth" and n.startswith(case))
    ]

    packages = ("survglm", "R", "statsmodels", "lifelines", "greenwood", "surpyval")
    print(f"{machine()}; one thread each.")
    print(", ".join(f"{name} {version(name) or 'not installed'}" for name in packages) + ".\n")
    table = Table(options)
    alone = {
        "by-interval": table.by_interval,
        "smooth-memory": table.smooth_memory,
        "parquet": table.parquet,
    }
    for name in chosen or NAMES:
        if name in CASES:
            table.race(name)
        elif name in alone:
            alone[name]()
        else:
            table.growth(name)
    print("\nGap: the largest difference from survglm in a coefficient or its standard error.")
    print("Smooth fits are compared by their log hazards at 16 places.")
    return table.good


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
