"""The parser of the command line, and its help. Nothing here may import a numerical library."""

import argparse
from importlib import metadata
from typing import Any

from survglm.cli._flags import (
    CURVES,
    FIT_OUTPUT,
    FITTING,
    FOLLOW_UP,
    MODEL,
    MODELS,
    OUTPUT,
    RATES,
    RATIOS,
    READING,
    RELATIVES,
    REPEATED,
    Flags,
    spelling,
)

_EXAMPLES = """examples:
  survglm fit cohort.csv "Surv(age, ill) ~ C(interval) + sex" --cuts 40,50,60
  survglm fit cohort.dta "Surv(age, ill) ~ sex" --model cox --format json
  survglm fit cohort.csv "Surv(age, ill) ~ sex" --model kaplan-meier --plot km.png
  survglm fit cohort.csv "Surv(age, ill) ~ s(interval_mid) + s(bmi)" --plot s.png --plot-kind terms
  survglm fit trial.csv "Surv(t, dead) ~ arm + age" --standardize arm=0,1 --times 5 --contrast ratio
  survglm fit kin.csv "Surv(age, ill) ~ sex" --model pedigree-frailty --baseline weibull
  survglm table cohort.xlsx "Surv(age, ill) ~ sex" --cuts 40,50,60 -o table.csv
  survglm fit table.csv "d ~ C(interval)*sex" --plot survival.png

A formula is code: never run one from a source that you do not trust.

exit codes:
  0 done   1 bad data, model or file   2 bad usage   3 the fit did not converge
  4 a fault in survglm   130 interrupted   141 the pipe was closed"""


class _Gather(argparse.Action):
    """Join the values of a flag that may be repeated. No value may override another."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        before = getattr(namespace, self.dest)
        if before is not None:
            if self.dest not in REPEATED:
                raise argparse.ArgumentError(self, "is given twice")
            if type(before) is not type(values):
                raise argparse.ArgumentError(self, "name a column each time, or never")
            if isinstance(values, dict) and before.keys() & values.keys():
                raise argparse.ArgumentError(self, f"names {next(iter(values))!r} twice")
            values = before | values if isinstance(values, dict) else before + values
        setattr(namespace, self.dest, values)


def _add(group: Any, flags: Flags) -> None:
    for name, (metavar, read, text) in flags.items():
        names = ["-o"] * (name == "output") + [spelling(name)]
        if read is bool:
            group.add_argument(*names, action=argparse.BooleanOptionalAction, help=text)
            continue
        kind: dict[str, Any] = {"choices" if isinstance(read, tuple) else "type": read}
        text += "; may be repeated" * (name in REPEATED)
        group.add_argument(*names, action=_Gather, metavar=metavar, help=text, **kind)


def _model(text: str) -> str:
    if (name := text.lower().replace("-", "_")) not in MODELS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(MODELS)}")
    return name


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "allow_abbrev": False,
        "formatter_class": lambda prog: argparse.RawDescriptionHelpFormatter(prog, 2, 30),
    }
    parser = argparse.ArgumentParser(
        "survglm", description="Time-to-event models for cohorts, families and twins.", **style
    )
    version = f"survglm {metadata.version('survglm')}"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    models = ", ".join(MODELS).replace("_", "-").replace("pwe", "pwe (default)")
    groups = {
        "fit": {
            "model": {"model": ("NAME", _model, models), **MODEL},
            "fitting": FITTING,
            "population rates": RATES,
            "hazard ratios": RATIOS,
            "curves": CURVES | RELATIVES,
            "output": OUTPUT | FIT_OUTPUT,
        },
        "table": {"output": OUTPUT},
    }
    for name, text in (
        ("fit", "print a model's summary, deviance table and hazard ratios"),
        ("table", "tabulate events and person-time"),
    ):
        usage = "%(prog)s FILE FORMULA [flags]"
        command = commands.add_parser(name, help=text, description=text, usage=usage, **style)
        command.set_defaults(refuse=command.error)
        command.add_argument(
            "file", metavar="FILE", help="text, Excel, Parquet, Stata, SPSS, SAS or R"
        )
        command.add_argument(
            "formula", metavar="FORMULA", help="'Surv(time, event) ~ x', or 'd ~ x' for a table"
        )
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        for title, flags in {"follow-up": FOLLOW_UP, **groups[name], "reading": READING}.items():
            _add(command.add_argument_group(title), flags)
    return parser
