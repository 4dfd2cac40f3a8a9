"""One command: read a file, call the library, and print what it gives."""

import argparse
import contextlib
import importlib
import inspect
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from survglm._base import as_path, existing, write_whole
from survglm._followup import Scale
from survglm._models.empirical import KaplanMeier
from survglm._read import ReadOptions, read_file
from survglm._report import SUFFIXES, GroupTest, export
from survglm.cli._console import say, show
from survglm.cli._curves import Question
from survglm.cli._fit_report import FitReport
from survglm.cli._flags import (
    CURVES,
    FIGURE,
    FITTING,
    FOLLOW_UP,
    MODEL,
    MODELS,
    RATES,
    RATIOS,
    READING,
    RELATIVES,
    spelling,
)
from survglm.cli._messages import reworded
from survglm.cli._rates import read_population
from survglm.cli._report import (
    ConcordanceReport,
    CurveReport,
    GroupTestReport,
    Report,
    TableReport,
    save_figure,
)
from survglm.errors import SurvglmError

_KEYWORDS = {"scale": "scales", "file_format": "format", "sheet_number": "sheet", "na": "missing"}
_SUFFIXES = {".txt": "text", **SUFFIXES}
_INPUTS = ("file", "rates")
_ALTERNATIVES = [("sheet", "sheet_number"), ("background", "rates"), ("newdata", "standardize")]
_ALTERNATIVES += [("family_risk", flag) for flag in ("newdata", "standardize", "which")]
_FIGURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


class Run:
    """One command. Making it checks the flags, before any data are read."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.reading = args, False
        self.given = {name: value for name, value in vars(args).items() if value is not None}
        self.warnings: list[str] = []
        name = "exposure_table" if args.command == "table" else args.model or "pwe"
        self.build = getattr(importlib.import_module("survglm"), name)
        self.fit = getattr(getattr(self.build, "__self__", None), "fit", None)
        self._sort_flags(name)
        self._check_files()

    def _keywords(self, flags: Iterable[str]) -> dict[str, Any]:
        return {_KEYWORDS.get(name, name): self.given[name] for name in flags if name in self.given}

    def _sort_flags(self, function: str) -> None:
        """Hand each flag to the call that takes it, and refuse any that none takes."""
        given, refuse, fits = self.given, self.args.refuse, self.fit is not None
        model = "table" if function not in MODELS else f"--model {function.replace('_', '-')}"
        building = inspect.signature(self.build).parameters
        flags = [*FOLLOW_UP, *MODEL, *FITTING, "times"]
        built = [name for name in flags if _KEYWORDS.get(name, name) in building]
        fitting = inspect.signature(self.fit).parameters if self.fit else {}
        fitted = [name for name in FITTING if name in fitting]
        taken = (*built, *fitted, *MODELS.get(function, FIGURE))
        taken += tuple(RATES) * ("background" in building)
        for name in (*flags, *RATES, *itertools.chain(*MODELS.values())):
            if name in given and name not in taken:
                hint = " For robust errors, use --cluster." * (name == "groups" and fits)
                hint += " Put cluster(COLUMN) in the formula." * (
                    name == "cluster" and function == "logrank"
                )
                hint += " Only a frailty model can condition on them." * (name == "probands")
                refuse(f"{spelling(name)} does not apply to {model}.{hint}")
        for name in ("groups", "pairs"):
            if name in building and name not in given:
                refuse(f"{model} needs {spelling(name)} COLUMN.")
        needs = dict.fromkeys(RATIOS, "variable") | {"plot_kind": "plot", "plot_by": "plot"}
        needs |= dict.fromkeys(RATES, "rates") | {"state": "id", "relatedness": "genetics"}
        needs |= {} if "start" in building else {"start": "state"}
        for name, needed in needs.items():
            if name in given and needed not in given:
                refuse(f"{spelling(name)} needs {spelling(needed)}.")
        self._check_curves(function)
        for one, other in _ALTERNATIVES:
            if one in given and other in given:
                refuse(f"Give {spelling(one)} or {spelling(other)}, not both.")
        kind = given.get("plot_kind")
        of_regression = kind in ("hazards", "forest", "terms")
        plain = kind in (None, "survival", "risk")
        if function == "life_table" and (not plain or "plot_by" in given):
            refuse("A life table's figure is survival or risk, for the groups in its formula.")
        if function == "kaplan_meier" and of_regression:
            refuse("A Kaplan-Meier figure is survival or risk.")
        if kind in ("forest", "terms", "contrast") and "plot_by" in given:
            refuse(f"--plot-by does not apply to --plot-kind {kind}.")
        self.options, self.fitting = self._keywords(built), self._keywords(fitted)
        if "scale" in given:
            self.options["scales"] = {name: Scale(*s) for name, s in given["scale"].items()}
        if "cluster" in given:
            self.fitting |= {"cov_type": "cluster", "groups": given["cluster"]}

    def _check_curves(self, function: str) -> None:
        given, refuse = self.given, self.args.refuse
        if "contrast" in given and not (given.get("newdata") or given.get("standardize")):
            refuse("--contrast needs --newdata or --standardize, with values such as trt=0,1.")
        compares = "contrast" in given or "standardize" in given
        if given.get("plot_kind") == "contrast" and not compares:
            refuse("--plot-kind contrast needs --contrast or --standardize.")
        if compares and "plot_by" in given and "plot_kind" not in given:
            refuse("--plot-by does not apply to contrasted or standardised curves.")
        asked = [name for name in (*CURVES, *RELATIVES, "start") if name in given]
        if asked and "times" not in given and function != "life_table":
            refuse(f"{spelling(asked[0])} needs --times.")

    def _check_files(self) -> None:
        given, refuse = self.given, self.args.refuse
        files = {n: as_path(given[n]) for n in (*_INPUTS, "output", "plot", "save") if n in given}
        for (first, one), (second, other) in itertools.combinations(files.items(), 2):
            linked = one.exists() and other.exists() and one.samefile(other)
            same = linked or os.path.realpath(one) == os.path.realpath(other)
            if same and second not in _INPUTS:
                whose = "the input file" if first == "file" else f"the file of {spelling(first)}"
                refuse(f"{spelling(second)} would overwrite {whose}. Choose another name.")
        if "plot" in files and files["plot"].suffix.lower() not in _FIGURES:
            refuse(f"The file of --plot must end in one of {' '.join(_FIGURES)}.")
        implied = _SUFFIXES.get(files["output"].suffix.lower()) if "output" in files else "text"
        self.format: str = given.get("format", implied or "")
        if not self.format:
            refuse(f"Give --format, or end the file of --output in one of {' '.join(_SUFFIXES)}.")
        if "output" in files and implied not in (None, "text", self.format):
            refuse(f"--format {self.format} does not match the name {given['output']!r}.")
        for name, path in files.items():
            if name not in _INPUTS and (path.is_dir() or not path.parent.is_dir()):
                fault = "it is a folder" if path.is_dir() else "its folder does not exist"
                raise SurvglmError(f"Cannot write {given[name]!r}: {fault}.")

    def warn(self, message: object, *details: object, **more: object) -> None:
        """Show a warning once, as one line, and keep it for the JSON."""
        if (line := reworded(str(message), self.reading)) not in self.warnings:
            self.warnings.append(line)
            say(f"warning: {line}")

    def _mentions(self, column: str) -> bool:
        """Say whether the formula or a flag may use a column. A lone dot stands for them all."""
        named = (*FOLLOW_UP, *MODEL, *FITTING, *RATIOS, "rates_scale")
        flags = [self.given.get(name, "") for name in named]
        if "father" in inspect.signature(self.build).parameters:  # these columns have defaults
            flags += [self.given.get(name, name) for name in ("id", "father", "mother")]
        if "rates" in self.given:  # the columns that they share with the people are matched
            flags += list(self.options["background"].rates)
        text = " ".join(
            map(str, [self.args.formula, self.options.get("exposure", "exposure"), *flags])
        )
        return bool(re.search(rf"(?<!\w){re.escape(column)}(?!\w)|[~+(]\s*\.(?!\w)", text))

    def execute(self) -> int:
        """Do the work, and return the exit code."""
        args, given = self.args, self.given
        if "rates" in given:
            with _about(f"In the rates {args.rates!r}"):
                self.options["background"] = read_population(given)
        self.reading = True
        keywords = self._keywords(READING)
        format = keywords.pop("format", None)
        data = read_file(existing(args.file), ReadOptions(**keywords), format, self._mentions)
        data.index, self.reading = range(1, len(data) + 1), False
        made = self.build(args.formula, data, **self.options)
        result = made if self.fit is None else made.fit(**self.fitting)
        question = Question(**self._keywords([*CURVES, *RELATIVES, "start"]))
        report = _report_on(result, given.get("alpha", 0.05), self._keywords(RATIOS), question)
        try:  # a figure's warnings belong in the JSON, but its failure must not lose the fit
            if "save" in given:
                with _naming(args.save):
                    result.save(args.save, remove_data=True)
            if "plot" in given and report.converged:
                with _naming(args.plot):
                    save_figure(report, args.plot, given.get("plot_kind"), args.plot_by)
            elif "plot" in given:
                self.warn("No figure is saved, because the fit did not converge.")
        except SurvglmError:
            self._show(report)
            raise
        self._show(report)
        return 0 if report.converged else 3

    def _show(self, report: Report) -> None:
        path, format = self.args.output, self.format
        text: Callable[[], str] = partial(report.text, format, self.warnings)
        if format in ("csv", "excel", "parquet"):
            for note in report.notes:  # a table has no place for them
                say(f"note: {reworded(note)}")
        if path is None:
            show(text().rstrip("\n") + "\n", utf8=format != "text")
            return
        with _naming(path):
            if format in ("csv", "excel", "parquet"):
                export(report.frame, path, format)
                return
            content = text() + "\n"
            marked = format == "html" and not content.isascii()  # so that browsers read UTF-8
            write_whole(path, lambda f: f.write(content.encode("utf-8-sig" if marked else "utf-8")))


def _report_on(result: Any, alpha: float, ratios: dict[str, Any], question: Question) -> Report:
    """Choose the report for what the library gave, with the ratios and curves that flags ask."""
    if isinstance(result, pd.DataFrame):
        return (ConcordanceReport if "pairs" in result.attrs else TableReport)(result)
    if isinstance(result, GroupTest):
        return GroupTestReport(result)
    if isinstance(result.model, KaplanMeier):
        return CurveReport(result, alpha, question)
    return FitReport(result, alpha, ratios, question)


@contextlib.contextmanager
def _about(subject: str) -> Iterator[None]:
    """Say what a failure is about."""
    try:
        yield
    except SurvglmError as error:
        raise SurvglmError(f"{subject}: {error}") from error


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    """Say which file a failure is about."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (OSError, SurvglmError) as error:
        reason = str(getattr(error, "strerror", None) or error)
        lead = "" if reason.startswith("Cannot write") else f"Cannot write {path!r}: "
        raise SurvglmError(lead + reason) from error
