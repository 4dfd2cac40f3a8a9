"""What the command shows of a fit or a table."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

import survglm.plots as plots
from survglm._base import as_path, write_whole
from survglm._curves import hazard_predictors
from survglm._fitting import ConcaveObjective
from survglm._report import (
    AnyResults,
    Canvas,
    describe,
    described,
    export,
    fit_of,
    json_text,
    require_few,
    text_grid,
    tidy,
)
from survglm.cli._flags import reworded
from survglm.errors import SurvglmError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RATIO_COLUMNS = ["variable", "comparison", "at", "estimate", "lower", "upper"]


@dataclass
class TableReport:
    """An exposure table or a life table."""

    frame: pd.DataFrame
    converged = True

    def text(self, format: str, warnings: list[str]) -> str:
        """Write the table in one of the command's formats."""
        if format == "json":
            account = self.frame.attrs.get("account")
            return json_text({"data": account, "table": self.frame, "warnings": warnings})
        if format != "text":
            return str(export(self.frame, format=format, digits=4))
        grid = text_grid(self.frame, 4)
        rows = [grid.header or [], *grid.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sides = [str.ljust if j < grid.labels else str.rjust for j in range(grid.width)]
        return "\n".join(
            "  ".join(side(c, w) for side, c, w in zip(sides, row, widths, strict=True)).rstrip()
            for row in rows
        )

    def draw(self, kind: str | None, by: list[str] | None) -> Axes:
        """Draw an exposure table's rates, or a life table's survival or risk."""
        frame = self.frame
        if "interval" not in frame:
            raise SurvglmError("This table has no intervals to draw its rates against.")
        groups = list(frame.columns[: frame.columns.get_loc("interval")])
        if "entered" not in frame.columns.drop(groups):
            return plots.hazards(frame, by or groups or None)
        kind, canvas = kind or "survival", Canvas(None)
        curves = list(frame.groupby(groups, observed=True)) if groups else [((), frame)]
        require_few(len(curves))
        for number, (key, rows) in enumerate(curves):
            closed = rows[np.isfinite(rows["interval_stop"])]
            x = np.append(rows["interval_start"].iloc[0], closed["interval_stop"])
            y = np.append(float(kind == "survival"), closed[kind])
            label = describe(dict(zip(groups, key, strict=True)))
            canvas.curve(x, y, number, label, steps="hazard" not in frame)
        return canvas.finish("Time", kind.capitalize())


@dataclass
class FitReport:
    """A fit with its deviance table and hazard ratios, or the reasons why it has none."""

    result: AnyResults
    alpha: float
    wanted: dict[str, Any]
    """The arguments of ``hazard_ratios``. Without any, every covariate is taken in turn."""
    deviance: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        result, fit, tables = self.result, fit_of(self.result), []
        self.converged = result.converged
        if not self.converged:
            self.notes.append("Tests and hazard ratios are left out: the fit did not converge.")
        elif isinstance(fit.solution.objective, ConcaveObjective):  # refits are quick and sure
            try:
                self.deviance = result.anova()
            except SurvglmError as error:
                self.notes.append(f"There is no deviance table. {error}")
        if self.deviance is not None and result.cov_type == "cluster":
            self.notes.append("The tests in the analysis of deviance ignore the clustering.")
        for name in self._variables() if self.converged else []:
            try:
                others = {k: v for k, v in self.wanted.items() if k != "variable"}
                table = result.hazard_ratios(name, **others, alpha=self.alpha)
                tables.append(_long(name, table))
            except SurvglmError as error:
                if self.wanted:
                    raise
                hint = f" Add variable={name!r} too." * ("=" in str(error).split("predict(")[0])
                self.notes.append(f"No hazard ratio is shown for {name!r}. {error}{hint}")
        empty = pd.DataFrame(columns=_RATIO_COLUMNS)
        self.ratios = pd.concat(tables, ignore_index=True) if tables else empty
        if tables and fit.curves.ratio_note:
            self.notes.append(fit.curves.ratio_note)

    def _variables(self) -> list[str]:
        if self.wanted:
            return [self.wanted["variable"]]
        fit = fit_of(self.result)
        names = [
            name
            for predictor in hazard_predictors(fit) or fit.predictors[:1]
            for term in predictor.design.terms
            for label in term
            if label not in [factor.label for factor in predictor.strata]
            for name in predictor.covariates([label])
        ]
        return list(dict.fromkeys(names))

    @property
    def frame(self) -> pd.DataFrame:
        """Everything in one long frame, whose ``section`` says what each row is."""
        parts = {"estimate": tidy(self.result, alpha=self.alpha).drop(columns="model")}
        if self.deviance is not None:
            parts["deviance"] = self.deviance.reset_index()
        if len(self.ratios):
            parts["hazard_ratio"] = self.ratios.rename(columns={"variable": "term"})
        frame = pd.concat([part.assign(section=name) for name, part in parts.items()])
        columns = [
            *("section", "term", "comparison", "at", "estimate", "se", "lower", "upper", "pvalue"),
            *("statistic", "df", "deviance", "df_resid", "llf", "aic", "boundary", "note"),
        ]
        frame = frame.reset_index(drop=True).reindex(columns=columns)
        return frame.assign(converged=self.converged)

    def text(self, format: str, warnings: list[str]) -> str:
        """Write the report in one of the command's formats."""
        if format == "csv":
            return str(export(self.frame, format="csv"))
        summary = self.result.summary(self.alpha)
        summary.notes = [reworded(note) for note in (*summary.notes, *self.notes)]
        if format == "json":
            more = {"deviance_table": self.deviance, "hazard_ratios": self.ratios}
            words = {"notes": summary.notes, "warnings": warnings}
            fit = described(self.result, self.alpha)
            return json_text(fit | {"alpha": self.alpha} | more | words)
        if self.deviance is not None:
            heading = "Analysis of deviance (terms added in order)"
            summary.sections.append((heading, _as_text(self.deviance, 2)))
        if len(self.ratios):
            heading = f"Hazard ratios ({100 * (1 - self.alpha):.4g}% intervals)"
            summary.sections.append((heading, _as_text(self._labelled(), 4)))
        return getattr(summary, f"as_{format}")()

    def _labelled(self) -> pd.DataFrame:
        labels = [
            row.comparison + f", at {row.at}" * bool(row.at) for row in self.ratios.itertuples()
        ]
        return self.ratios[["estimate", "lower", "upper"]].set_axis(labels)

    def draw(self, kind: str | None, by: list[str] | None) -> Axes:
        """Draw survival, or with competing causes each one's risk, unless ``kind`` says."""
        result, fit = self.result, fit_of(self.result)
        if kind == "forest":
            if self.ratios.empty:
                raise SurvglmError("This fit has no hazard ratios to draw.")
            ax = plots.forest(self._labelled())
            ax.set_xlabel(f"Hazard ratio ({100 * (1 - self.alpha):g}% interval)")
            ax.figure.suptitle(fit.curves.ratio_note, fontsize="small")
            return ax
        if kind == "hazards":
            return plots.hazards(result, by)
        plot = (
            plots.risk
            if kind == "risk" or (kind is None and fit.timeline.causes)
            else plots.survival
        )
        return plot(result, by=by, alpha=self.alpha)


def _long(variable: str, table: pd.DataFrame) -> pd.DataFrame:
    """Describe each ratio in three columns, whatever it is indexed by."""
    names = table.index.names[:-1]
    keys = list(table.index) if names else [(label,) for label in table.index]
    where = [
        describe({n: v for n, v in zip(names, row, strict=False) if not pd.isna(v)}) for row in keys
    ]
    comparisons = [row[-1] for row in keys]
    long = table.reset_index(drop=True).assign(variable=variable, comparison=comparisons, at=where)
    return long[_RATIO_COLUMNS]


def _as_text(frame: pd.DataFrame, digits: int) -> pd.DataFrame:
    grid = text_grid(frame, digits)
    cells = pd.DataFrame([row[1:] for row in grid.rows], [row[0] for row in grid.rows])
    return cells.set_axis(list(frame.columns), axis=1)


def save_figure(
    report: FitReport | TableReport, path: str, kind: str | None, by: list[str] | None
) -> None:
    """Draw without a display, and write the file whole or not at all."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure, format = cast("Figure", report.draw(kind, by).figure), as_path(path).suffix[1:].lower()
    try:
        write_whole(path, lambda file: figure.savefig(file, format=format, dpi=200))
    finally:
        plt.close(figure)
