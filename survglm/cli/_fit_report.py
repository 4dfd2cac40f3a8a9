"""What the command shows of a fitted regression."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import survglm.plots as plots
from survglm._base import FOOTNOTES
from survglm._curves import hazard_predictors
from survglm._fitting import ConcaveObjective
from survglm._formula import all_smooths
from survglm._inference import effects_table
from survglm._models.parametric import ParametricResults
from survglm._report import (
    AnyResults,
    describe,
    described,
    export,
    fit_of,
    json_text,
    ratio_name,
    smooth_table,
    tidy,
)
from survglm.cli._curves import Question
from survglm.cli._messages import reworded
from survglm.cli._report import Report, as_text, curve_section, draw_curves
from survglm.errors import SurvglmError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TIMES = 10
_RATIO_COLUMNS = ["variable", "comparison", "at", "estimate", "lower", "upper"]


@dataclass
class FitReport(Report):
    """A fit with its deviance table and hazard ratios, or the reasons why it has none."""

    result: AnyResults
    alpha: float
    wanted: dict[str, Any]
    """The arguments of ``hazard_ratios``. Without any, every covariate is taken in turn."""
    question: Question
    deviance: pd.DataFrame | None = None
    wald: pd.DataFrame | None = None
    """Tests of the terms, in place of the deviance table if the likelihood is no true one."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        result, fit, tables = self.result, fit_of(self.result), []
        self.converged, self.smooths = result.converged, smooth_table(fit)
        random = any(s.random for p in fit.predictors for s in all_smooths(p.design))
        self.random = effects_table(fit, self.alpha) if random else pd.DataFrame()
        if not self.converged:
            self.notes.append("Tests and hazard ratios are left out: the fit did not converge.")
        elif fit.pseudo:
            self.wald = result.wald_test_terms() if any(fit.predictors[0].design.terms) else None
        elif isinstance(fit.solution.objective, ConcaveObjective):  # refits are quick and sure
            try:
                self.deviance = result.anova()
            except SurvglmError as error:
                self.notes.append(f"There is no deviance table. {error}")
        if self.deviance is not None and result.cov_type == "cluster":
            self.notes.append("The tests in the analysis of deviance ignore the clustering.")
        self.time_ratios = self._time_ratios() if self.converged else None
        in_time = set() if self.time_ratios is None else set(self.time_ratios["variable"])
        for name in self._variables() if self.converged else []:
            try:
                others = {k: v for k, v in self.wanted.items() if k != "variable"}
                table = result.hazard_ratios(name, **others, alpha=self.alpha)
                tables.append(_long(name, table if self.wanted else self._thinned(name, table)))
            except SurvglmError as error:
                if name in in_time:
                    continue
                if self.wanted:
                    raise
                hint = f" Add variable={name!r} too." * ("=" in str(error).split("predict(")[0])
                self.notes.append(f"No hazard ratio is shown for {name!r}. {error}{hint}")
        empty = pd.DataFrame(columns=_RATIO_COLUMNS)
        self.ratios = pd.concat(tables, ignore_index=True) if tables else empty
        asked = self.question.times is not None
        self.answer = self.question.answer(result, self.alpha) if asked and self.converged else None
        if len(self.random):
            self.notes.append("Each group's predicted effect is in the JSON and CSV formats.")
        if tables and fit.curves.ratio_note:
            self.notes.append(fit.curves.ratio_note)

    def _thinned(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Keep a few of the times, if the ratio changes smoothly over many."""
        for scale, columns in fit_of(self.result).predictors[0].dimensions.items():
            if scale not in table.index.names:
                continue
            at = table.index.get_level_values(scale)
            events = at.dtype.kind in "fiM"
            if len(times := at.unique()) <= _MOST_TIMES or not (
                events or self._bends(name, columns)
            ):
                continue
            self.notes.append(
                f"The ratio for {name!r} is shown at {_MOST_TIMES} of the "
                f"{'event times' if events else 'intervals'}. For all, add variable={name!r}."
            )
            table = table[at.isin(times[np.linspace(0, len(times) - 1, _MOST_TIMES).astype(int)])]
        return table

    def _bends(self, name: str, scale: Iterable[str]) -> bool:
        """Say whether a smooth joins a covariate to one of a time scale's columns."""
        design = fit_of(self.result).predictors[0].design
        reads = [set(design.variables(smooth.term)) for smooth in all_smooths(design)]
        return any(name in names and names.intersection(scale) for names in reads)

    def _time_ratios(self) -> pd.DataFrame | None:
        """Return those that a parametric model has."""
        if not isinstance(self.result, ParametricResults):
            return None
        others, tables = {k: v for k, v in self.wanted.items() if k != "variable"}, []
        for name in self._variables():
            with contextlib.suppress(SurvglmError):
                tables.append(
                    _long(name, self.result.time_ratios(name, **others, alpha=self.alpha))
                )
        return pd.concat(tables, ignore_index=True) if tables else None

    def _variables(self) -> list[str]:
        if self.wanted:
            return [self.wanted["variable"]]
        fit = fit_of(self.result)
        names = [
            name
            for predictor in hazard_predictors(fit) or fit.predictors[:1]
            for term in predictor.design.terms
            if term not in [s.term for s in all_smooths(predictor.design) if s.random]
            for label in term
            if label not in [factor.label for factor in predictor.strata]
            for name in predictor.covariates([label])
        ]
        return list(dict.fromkeys(names))

    @property
    def frame(self) -> pd.DataFrame:
        """Everything in one long frame, whose ``section`` says what each row is."""
        parts = {"estimate": tidy(self.result, alpha=self.alpha).drop(columns="model")}
        if len(self.smooths):
            parts["smooth"] = self.smooths.rename_axis("term").reset_index()
        if len(self.random):
            parts["random_effect"] = self.random.rename(columns={"group": "at"}).astype({"at": str})
        if self.deviance is not None:
            parts["deviance"] = self.deviance.reset_index()
        if self.wald is not None:
            parts["wald_test"] = self.wald.reset_index()
        if len(self.ratios):
            parts["hazard_ratio"] = self.ratios.rename(columns={"variable": "term"})
        if self.time_ratios is not None:
            parts["time_ratio"] = self.time_ratios.rename(columns={"variable": "term"})
        if self.answer is not None:
            values = self.answer.labelled().rename_axis("at").reset_index()
            parts["curve"] = values.assign(term=self.answer.quantity)
        frame = pd.concat([part.assign(section=name) for name, part in parts.items()])
        columns = [
            *("section", "term", "comparison", "at", "estimate", "se", "lower", "upper", "pvalue"),
            *("statistic", "df", "deviance", "df_resid", "llf", "aic", "boundary", "note"),
            *(("edf", "ref_df") if len(self.smooths) else ()),
        ]
        frame = frame.reset_index(drop=True).reindex(columns=columns)
        return frame.assign(converged=self.converged)

    def text(self, format: str, warnings: list[str]) -> str:
        if format == "csv":
            return str(export(self.frame, format="csv"))
        summary = self.result.summary(self.alpha)
        summary.notes = [reworded(note) for note in (*summary.notes, *self.notes)]
        if format == "json":
            more = {"deviance_table": self.deviance, "hazard_ratios": self.ratios}
            optional = {"wald_tests": self.wald, "time_ratios": self.time_ratios}
            more |= {name: table for name, table in optional.items() if table is not None}
            more |= {"smooths": self.smooths} if len(self.smooths) else {}
            more |= {"random_effects": self.random} if len(self.random) else {}
            if self.answer is not None:
                more |= {"quantity": self.answer.quantity, "curves": self.answer.table}
            words = {"notes": summary.notes, "warnings": warnings}
            fit = described(self.result, self.alpha)
            return json_text(fit | {"alpha": self.alpha} | more | words)
        said = [note for table in summary.tables for note in table.attrs.get(FOOTNOTES, [])]
        summary.notes = [note for note in summary.notes if note not in said]
        if self.deviance is not None:
            heading = "Analysis of deviance (terms added in order)"
            shown = self.deviance
            if len(self.smooths):  # every row would carry the same note
                heading = heading.replace(")", "; approximate tests)")
                shown = shown.drop(columns=["note", "boundary"], errors="ignore")
            summary.sections.append((heading, as_text(shown, 2)))
        if self.wald is not None:
            summary.sections.append(("Robust Wald tests of the terms", as_text(self.wald, 2)))
        if len(self.ratios):
            heading = f"{self._ratio_name}s ({100 * (1 - self.alpha):.4g}% intervals)"
            summary.sections.append((heading, as_text(_labelled(self.ratios), 4)))
        if self.time_ratios is not None and self.wanted:  # the summary has only the usual ones
            summary.sections.append(
                ("Time ratios asked for", as_text(_labelled(self.time_ratios), 4))
            )
        if self.answer is not None:
            summary.sections.append(curve_section(self.answer, self.alpha))
        return getattr(summary, f"as_{format}")()

    @property
    def _ratio_name(self) -> str:
        return ratio_name(fit_of(self.result))

    def draw(self, kind: str | None, by: list[str] | None) -> Axes:
        result, fit = self.result, fit_of(self.result)
        if kind == "terms":
            return np.ravel(np.array(plots.terms(result, alpha=self.alpha), dtype=object))[0]
        if kind == "forest":
            if self.ratios.empty:
                raise SurvglmError("This fit has no hazard ratios to draw.")
            ax = plots.forest(_labelled(self.ratios))
            ax.set_xlabel(f"{self._ratio_name} ({100 * (1 - self.alpha):g}% interval)")
            ax.figure.suptitle(fit.curves.ratio_note, fontsize="small")
            return ax
        return draw_curves(result, kind, by, self.alpha, self.question)


def _long(variable: str, table: pd.DataFrame) -> pd.DataFrame:
    """Describe each ratio in three columns, whatever it is indexed by."""
    names = table.index.names[:-1]
    keys = list(table.index) if names else [(label,) for label in table.index]
    where = [
        describe({n: v for n, v in zip(names, row, strict=False) if not pd.isna(v)}) for row in keys
    ]
    comparisons = [row[-1] for row in keys]
    long = table.reset_index(drop=True).assign(variable=variable, comparison=comparisons, at=where)
    return long[_RATIO_COLUMNS].rename_axis(columns=None)


def _labelled(ratios: pd.DataFrame) -> pd.DataFrame:
    labels = [row.comparison + f", at {row.at}" * bool(row.at) for row in ratios.itertuples()]
    return ratios[["estimate", "lower", "upper"]].set_axis(labels)
