"""The command's models and flags, named after the library's functions and keywords.

A new model is a line in `MODELS`, and a new keyword one in a table of flags: each flag goes to
whichever call has it in its signature. Nothing here may import a numerical library.
"""

import argparse
import csv
import re
from collections.abc import Callable
from importlib import metadata
from typing import Any

Reader = Callable[[str], object]
Flags = dict[str, tuple[str, Reader | tuple[str, ...], str]]
"""For each flag, its value's name in the help, the function that reads it, and its help."""
_MOST_STEPS = 100_000


def _value(text: str) -> float | str:
    """Read a number if it is one."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _words(text: str) -> list[str]:
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True), [])]


def _values(text: str) -> list[float | str]:
    return list(map(_value, _words(text)))


def _whole_numbers(text: str) -> list[int]:
    if not all(word.isdecimal() for word in _words(text)):
        raise argparse.ArgumentTypeError(f"write row numbers such as 2,3, not {text!r}")
    return list(map(int, _words(text)))


def _filled(values: list[float | str]) -> list[float | str]:
    """Continue the step before each ``...`` up to the number after it."""
    while "..." in values:
        j = values.index("...")
        ends = [v for v in values[max(j - 2, 0) : j + 2] if not isinstance(v, str)]
        first, last, end = ends if len(ends) == 3 else (0, 0, 0)
        steps = (end - last) / (last - first) if last > first else 0
        if not 0.5 < steps < _MOST_STEPS or abs(steps - round(steps)) > 1e-6:
            raise argparse.ArgumentTypeError(
                "write '...' between a step and an end that it reaches, as in 50,55,...,90"
            )
        between = [round(last + n * (last - first), 10) for n in range(1, round(steps))]
        values = [*values[:j], *between, *values[j + 1 :]]
    return values


def _times(text: str) -> list[float | str]:
    times = _filled(_values(text))
    if any(isinstance(t, str) and not re.fullmatch(r"\d{4}-\d\d-\d\d", t) for t in times):
        raise argparse.ArgumentTypeError(
            f"write numbers such as 40,50,60 or dates such as 1990-01-01, not {text!r}"
        )
    return times


def _numbers(text: str) -> list[float | str]:
    if any(isinstance(value, str) for value in _values(text)):
        raise argparse.ArgumentTypeError(f"write numbers such as 10,0.5, not {text!r}")
    return _values(text)


def _window(text: str) -> tuple[float | str | None, ...]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"write FROM,TO or FROM, or ,TO, not {text!r}")
    return tuple(_times(end)[0] if end.strip() else None for end in text.split(","))


def _pair(text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name, value


def _scale(text: str) -> dict[str, tuple[str, list[float | str]]]:
    if not (match := re.fullmatch(r"([^=]+)=(.+):([^:]*)", text)):
        raise argparse.ArgumentTypeError(f"write NAME=COLUMN:CUTS, as age=age0:50,60, not {text!r}")
    return {match[1].strip(): (match[2].strip(), _times(match[3]))}


def _causes(text: str) -> object:
    if "=" not in text:
        return _values(text)
    named = {_value(code): name for code, name in map(_pair, _words(text))}
    if len(named) < len(_words(text)):
        raise argparse.ArgumentTypeError(f"{text!r} repeats a code")
    return named


def _entry(read: Reader, key: Reader = str) -> Reader:
    def entry(text: str) -> object:
        name, value = _pair(text)
        return {key(name): read(value)}

    return entry


def _settings(text: str) -> object:
    return {} if text == "all" else _entry(_values)(text)


def _time(text: str) -> float | str:
    if len(times := _times(text)) != 1:
        raise argparse.ArgumentTypeError(f"write one time, not {text!r}")
    return times[0]


def _curve(text: str) -> str:
    return text.replace("-", "_")


def _missing_codes(text: str) -> object:
    return _entry(_words)(text) if "=" in text else _words(text)


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


FOLLOW_UP: Flags = {
    "cuts": ("40,50,60", _times, "interior cut points; 40,45,...,80 fills in the steps"),
    "closed": ("SIDE", ("right", "left"), "right (default), or left for ages in completed years"),
    "window": ("FROM,TO", _window, "count only this span; either end may be empty"),
    "scale": ("NAME=COLUMN:CUTS", _scale, "a further time scale, from its value at time 0"),
    "causes": ("1,2", _causes, "status codes of competing causes, or 1=cancer,2=heart"),
    "state": ("COLUMN", str, "the present state; the event in Surv is then the state entered"),
    "freq_weights": ("COLUMN", str, "how many people each row stands for"),
    "weights": ("COLUMN", str, "sampling or inverse-probability weights, with robust errors"),
    "id": ("COLUMN", str, "the person, where rows are episodes"),
    "exposure": ("COLUMN", str, "a table's person-time (default: exposure)"),
    "year_length": ("DAYS", _value, "the unit of time for dates: 365.25 (default), or calendar"),
    "engine": ("NAME", ("formulaic", "patsy"), "formulaic (default) or patsy"),
    "missing": ("RULE", ("drop", "raise"), "drop (default) incomplete rows, or raise an error"),
}
MODEL: Flags = {
    "ties": ("RULE", str, "cox: efron, breslow or exact"),
    "cause": ("CODE", _value, "fine-gray: the code or label of the cause to model (default: 1)"),
    "baseline": ("NAME", str, "parametric, cure and frailty: weibull, gompertz, spline, ..."),
    "df": ("N", int, "the degrees of freedom of --baseline spline"),
    "shape": ("FORMULA", str, "parametric, cure: covariates of the shape or spread, as '~ sex'"),
    "susceptible": ("FORMULA", str, "cure, correlated-frailty: the log odds, as '~ sex'"),
    "onset_unknown": ("COLUMN", str, "cure: marks the affected whose onset is unknown"),
    "groups": ("COLUMN", str, "shared-frailty: the families"),
    "frailty": ("LAW", str, "shared-frailty: gamma, lognormal, ..."),
    "pairs": ("COLUMN", str, "correlated- and competing-frailty: the pairs"),
    "zygosity": ("COLUMN", str, "pair models: each kind gets its own correlation"),
    "genetics": ("MODEL", str, "pair models: ACE, ADE, AE, DE or CE"),
    "marginal": ("", bool, "pair models: describe the population, not equal frailty"),
    "cure": ("KIND", str, "correlated-frailty: independent or dependent"),
    "copula": ("NAME", str, "correlated-frailty: gamma, frank or positive-stable"),
    "shared": ("", bool, "correlated-frailty: set the correlation to 1"),
    "covariates": ("CAUSE=FORMULA", _entry(str, _value), "competing-frailty: a cause's own terms"),
    "rho": ("POWER", float, "logrank: weight by survival to this power, to stress early times"),
    "gamma": ("POWER", float, "logrank: weight by risk to this power, to stress late times"),
    "trend": ("", bool, "logrank: test for a trend over ordered groups"),
    "background": ("COLUMN", str, "the population's hazard at exit, for excess hazards"),
    "ci": ("SCALE", str, "life-table: log-log, plain, logit or anscombe"),
    **{
        name: ("COLUMN", str, f"life-table of published counts: the column for '{name}'")
        for name in ("stop", "entered", "events", "withdrawn")
    },
    "start": ("NAME", str, "the state in which curves start; life-table: the column for 'start'"),
}
RATES: Flags = {
    "rates": ("FILE", str, "population death rates as the background, or us_death_rates"),
    "rates_scale": ("NAME=COLUMN", _entry(_value), "a time column of the rates, and its value at 0"),
    "rates_column": ("COLUMN", str, "the column that holds the rate (default: rate)"),
    "rates_per": ("N", float, "the rates are per this many person-years (default: 1)"),
}
CURVES: Flags = {
    "times": ("10,20", _times, "tabulate the curves at these times"),
    "which": (
        "CURVE",
        _curve,
        "survival, risk, hazard, cumulative-hazard, restricted-mean or occupancy",
    ),
    "newdata": ("NAME=VALUES", _entry(_values), "whose curves to give, in all combinations"),
    "standardize": (
        "NAME=VALUES",
        _settings,
        "average over the people, with each value set for everyone; 'all' sets nothing",
    ),
    "contrast": ("SCALE", ("difference", "ratio"), "difference or ratio, against the first"),
    "given": ("TIME", _time, "start the curves at this time"),
}
FITTING: Flags = {
    "method": ("NAME", str, "life-table: actuarial, weinberg, kaplan-meier; pwe, cure: as in fit"),
    "cluster": ("COLUMN", str, "robust errors for these groups"),
    "fixed": ("NAME=VALUE", _entry(_value), "parametric, cure and frailty: hold a parameter"),
    "sp": ("10,0.5", _numbers, "pwe, cox: hold the smoothing parameters; -1 leaves one to REML"),
    "maxiter": ("N", int, "the most iterations"),
    "alpha": ("A", float, "0.05 (default) gives 95%% intervals"),
}
RATIOS: Flags = {
    "variable": ("NAME", str, "show this one's ratios alone; the flags below need it"),
    "by": ("NAMES", _words, "within each level of these"),
    "levels": ("VALUES", _values, "compare these values ..."),
    "reference": ("VALUES", _values, "... with these"),
    "at": ("NAME=VALUES", _entry(_values), "values of a covariate that modifies the effect"),
}
READING: Flags = {
    "file_format": ("KIND", str, "text, excel, parquet, stata, spss, sas, xpt or r"),
    "sheet": ("NAME", str, "a workbook's sheet"),
    "sheet_number": ("N", int, "a workbook's sheet by position, from 1"),
    "object": ("NAME", str, "the data frame in an R file"),
    "encoding": ("NAME", str, "the code page, such as cp1250"),
    "sep": ("CHARACTER", _separator, "what divides fields, such as ';' or tab"),
    "decimal": ("MARK", (".", ","), "the decimal mark"),
    "header": ("ROW", int, "the row of column names, from 1; 0 if there is none"),
    "footer": ("N", int, "how many rows at the end are not data"),
    "skip": ("ROWS", _whole_numbers, "rows to leave out"),
    "names": ("NAMES", _words, "a name for every column"),
    "na": ("CODES", _missing_codes, "further missing values: 98,99, or age=98,99 for one column"),
    "text": ("COLUMNS", _words, "keep these as they are written"),
    "numeric": ("COLUMNS", _words, "read these as numbers"),
    "dates": ("ORDER", ("dmy", "mdy", "ymd"), "dmy, mdy or ymd"),
    "first_year": ("YEAR", int, "the earliest year that two digits can mean"),
    "case": ("RULE", ("merge", "keep"), "merge or keep labels such as Male and male"),
}
_FORMATS = ("text", "json", "csv", "markdown", "latex", "html")
_KINDS = ("survival", "risk", "hazards", "forest", "terms", "occupancy", "contrast")
_OUTPUT: Flags = {
    "format": ("FORMAT", _FORMATS, "text (default), json, csv, markdown, latex or html"),
    "output": ("FILE", str, "write here: .txt .json .csv .md .tex .html .xlsx or .parquet"),
    "plot": ("FILE", str, "save a figure: .png, .pdf, .svg, ..."),
    "plot_by": ("NAMES", _words, "a curve for each level of these"),
}
_FIT_OUTPUT: Flags = {
    "plot_kind": ("KIND", _KINDS, "survival, risk, hazards, forest, terms, occupancy or contrast"),
    "save": ("FILE", str, "save the results for survglm.load, without people's rows"),
}

FIGURE = ("plot", "plot_kind", "plot_by")
_CURVES = (*FIGURE, "cluster", "alpha", "save", *CURVES, "start")
_REGRESSION = (*_CURVES, *RATIOS)
MODELS = {
    "pwe": _REGRESSION,
    "cox": _REGRESSION,
    "fine_gray": _REGRESSION,
    "parametric": _REGRESSION,
    "cure": _REGRESSION,
    "shared_frailty": _REGRESSION,
    "correlated_frailty": _REGRESSION,
    "competing_frailty": _REGRESSION,
    "kaplan_meier": _CURVES,
    "life_table": FIGURE,
    "logrank": (),
}
"""Each model's name in ``survglm``, and the flags that it takes beyond its own keywords."""

_REPEATED = (
    *("scale", "covariates", "fixed", "at", "na", "text", "numeric", "skip"),
    *("rates_scale", "newdata", "standardize"),
)

_EXAMPLES = """examples:
  survglm fit cohort.csv "Surv(age, ill) ~ C(interval) + sex" --cuts 40,50,60
  survglm fit cohort.dta "Surv(age, ill) ~ sex" --model cox --format json
  survglm fit cohort.csv "Surv(age, ill) ~ sex" --model kaplan-meier --plot km.png
  survglm fit cohort.csv "Surv(age, ill) ~ s(interval_mid) + s(bmi)" --plot s.png --plot-kind terms
  survglm fit trial.csv "Surv(t, dead) ~ arm + age" --standardize arm=0,1 --times 5 --contrast ratio
  survglm table cohort.xlsx "Surv(age, ill) ~ sex" --cuts 40,50,60 -o table.csv
  survglm fit table.csv "d ~ C(interval)*sex" --plot survival.png

A formula is code: never run one from a source that you do not trust.

exit codes:
  0 done   1 bad data, model or file   2 bad usage   3 the fit did not converge
  4 a fault in survglm   130 interrupted   141 the pipe was closed"""


def spelling(name: str) -> str:
    """Write a flag as it is typed."""
    return "--" + name.replace("_", "-")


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
            if self.dest not in _REPEATED:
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
        text += "; may be repeated" * (name in _REPEATED)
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
            "curves": CURVES,
            "output": _OUTPUT | _FIT_OUTPUT,
        },
        "table": {"output": _OUTPUT},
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
