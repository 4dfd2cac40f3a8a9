"""What the command shows of a table, a test or a curve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from textwrap import fill
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

import survglm.plots as plots
from survglm._base import Section, as_path, quietly, text_table, write_whole
from survglm._report import (
    AnyResults,
    Canvas,
    GroupTest,
    describe,
    described,
    export,
    fit_of,
    json_text,
    require_few,
    text_grid,
)
from survglm.cli._curves import Answer, Question, curve_name
from survglm.cli._messages import reworded
from survglm.errors import SurvglmError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from survglm._models.empirical import KaplanMeierResults


class Report(ABC):
    """What a command gives. Its ``notes`` are those for which its ``frame`` has no place."""

    converged = True
    notes: Sequence[str] = ()

    @property
    @abstractmethod
    def frame(self) -> pd.DataFrame:
        """Everything in one table."""

    @abstractmethod
    def text(self, format: str, warnings: list[str]) -> str:
        """Write the report in one of the command's formats."""

    def draw(self, kind: str | None, by: list[str] | None) -> Axes:
        """Draw a figure."""
        raise SurvglmError("This result has no figure.")


@dataclass
class TableReport(Report):
    """An exposure table, a life table or the concordance of twins."""

    table: pd.DataFrame

    @property
    def frame(self) -> pd.DataFrame:
        return self.table

    def text(self, format: str, warnings: list[str]) -> str:
        if format == "json":
            account = self.frame.attrs.get("account")
            return json_text({"data": account, "table": self.frame, "warnings": warnings})
        if format != "text":
            return str(export(self.frame, format=format, digits=4))
        return "\n".join(text_table(text_grid(self.frame, 4)))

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


class ConcordanceReport(TableReport):
    """The concordance of twins, whose notes say what was counted."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self.notes = table, [reworded(note) for note in table.attrs["notes"]]

    def text(self, format: str, warnings: list[str]) -> str:
        if format == "json":
            about = {"data": self.table.attrs["account"], "pairs": self.table.attrs["pairs"]}
            words = {"notes": self.notes, "warnings": warnings}
            return json_text(about | {"table": self.table} | words)
        table = super().text(format, warnings)
        return "\n".join([table, "", *map(fill, self.notes)]) if format == "text" else table


class GroupTestReport(Report):
    """A log-rank test, or Gray's."""

    def __init__(self, test: GroupTest) -> None:
        self.test, self.notes = test, test.notes

    @property
    def frame(self) -> pd.DataFrame:
        """A row for each group, with its test beside it."""
        table, tests = self.test.table, self.test.tests
        how = {"on": "cause"} if "cause" in tests else {"how": "cross"}
        return table.merge(tests, suffixes=(" (group)", ""), **how)

    def text(self, format: str, warnings: list[str]) -> str:
        test, summary = self.test, self.test.summary()
        summary.notes = [reworded(note) for note in summary.notes]
        if format == "csv":
            return str(export(self.frame, format="csv"))
        if format == "json":
            about = {"model": test.title, "formula": test.formula, "data": asdict(test.account)}
            words = {"notes": summary.notes, "warnings": warnings}
            return json_text(about | {"tests": test.tests, "table": test.table} | words)
        return getattr(summary, f"as_{format}")()


class CurveReport(Report):
    """Kaplan-Meier curves: their summary, and their table at the event times or as asked."""

    def __init__(self, result: KaplanMeierResults, alpha: float, question: Question) -> None:
        self.result, self.alpha, self.question = result, alpha, question
        which = question.quantity(result)
        if which == "restricted_mean" or question != Question(question.times, question.which):
            self.answer = question.answer(result, alpha)
        else:  # with the counts
            table = result.table(question.times, question.which, alpha=alpha)
            self.answer = Answer(table, curve_name(result, which).capitalize(), which)
        self.table = self.answer.table

    @property
    def frame(self) -> pd.DataFrame:
        return self.table

    def text(self, format: str, warnings: list[str]) -> str:
        if format == "csv":
            return str(export(self.table, format="csv"))
        summary = self.result.summary(self.alpha)
        summary.notes = [reworded(note) for note in summary.notes]
        if format == "json":
            medians = None
            if fit_of(self.result).timeline.states is None:
                with quietly():  # a median that is not reached is null
                    medians = self.result.quantile(0.5, alpha=self.alpha)
            more = {"alpha": self.alpha, "medians": medians}
            more |= {"quantity": self.answer.quantity, "table": self.table}
            words = {"notes": summary.notes, "warnings": warnings}
            return json_text(described(self.result, self.alpha) | more | words)
        if self.question.times is None:
            summary.notes.append("For the curves' values, add --times or --format csv.")
        else:
            summary.sections.append(curve_section(self.answer, self.alpha))
        return getattr(summary, f"as_{format}")()

    def draw(self, kind: str | None, by: list[str] | None) -> Axes:
        return draw_curves(self.result, kind, by, self.alpha, self.question)


def curve_section(answer: Answer, alpha: float) -> Section:
    """Return a table of curves as a summary shows it."""
    return f"{answer.heading} ({100 * (1 - alpha):.4g}% intervals)", as_text(answer.labelled(), 4)


def draw_curves(
    result: AnyResults, kind: str | None, by: list[str] | None, alpha: float, question: Question
) -> Axes:
    """Draw survival; or the risk of causes, the states or a contrast; unless ``kind`` says."""
    fit = fit_of(result)
    if kind == "hazards":
        return plots.hazards(result, by)
    if kind == "contrast" or (kind is None and question.compares):
        with quietly():  # the report has warned already
            return plots.contrast(question.answer(result, alpha).table)
    people, given = question.people() if question.newdata else None, question.given
    if kind == "occupancy" or (kind is None and fit.timeline.states):
        axes = plots.occupancy(result, people, by=by, start=question.state(result), given=given)
        return np.ravel(np.array(axes, dtype=object))[0]
    competing = fit.timeline.causes or "survival" not in fit.curves.quantities
    plot = plots.risk if kind == "risk" or (kind is None and competing) else plots.survival
    return plot(result, people, by=by, given=given, alpha=alpha)


def as_text(frame: pd.DataFrame, digits: int) -> pd.DataFrame:
    grid = text_grid(frame, digits)
    cells = pd.DataFrame([row[1:] for row in grid.rows], [row[0] for row in grid.rows])
    return cells.set_axis(list(frame.columns), axis=1)


def save_figure(report: Report, path: str, kind: str | None, by: list[str] | None) -> None:
    """Draw without a display, and write the file whole or not at all."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure, format = cast("Figure", report.draw(kind, by).figure), as_path(path).suffix[1:].lower()
    try:
        write_whole(path, lambda file: figure.savefig(file, format=format, dpi=200))
    finally:
        plt.close(figure)
