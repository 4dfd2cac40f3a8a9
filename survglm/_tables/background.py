"""``background=``: the population's hazard for the rows of a model."""

from dataclasses import dataclass

import numpy as np

from survglm._base import Floats, Ints
from survglm._followup import FollowUp
from survglm._formula import as_frame, get_column
from survglm._tables.expected import expected_events
from survglm._tables.lifelines import Lifelines
from survglm._tables.population import Population
from survglm._tables.table import Table
from survglm.errors import ArgumentError


@dataclass(frozen=True, eq=False)
class Background:
    """The population's hazard for each row in use, per unit of follow-up and without weights.

    Attributes
    ----------
    label : what it came from, for summaries.
    at_exit : the hazard at a person's exit, or in a table's cell.
    expected : the deaths expected in the row. None for people with a column of hazards.
    lifelines : the hazard at any time. Only for people with a `Population`.
    """

    label: str
    at_exit: Floats
    expected: Floats | None = None
    lifelines: Lifelines | None = None

    def cumulative(self, rows: Ints, start: Floats, stop: Floats) -> Floats | None:
        """Return the deaths expected in pieces of some rows' follow-up, if they are known."""
        return None if self.lifelines is None else self.lifelines[rows].cumulative(start, stop)


def background_columns(background: object, data: object) -> list[str]:
    """Return the columns to add to a model's variables, so that incomplete rows are counted."""
    if background is None:
        return []
    frame = as_frame(data)
    if isinstance(background, str):
        get_column(frame, background, "background column")
        return [background]
    if not isinstance(background, Population):
        raise ArgumentError(
            "background takes sg.Population(rates, scales=...), or the name of a column that "
            f"holds the population's hazard at each exit, not {type(background).__name__}."
        )
    if "exposure" in frame.columns and "d" in frame.columns:
        return background._keys(frame.columns)
    return background._columns(frame.columns)


def read_background(background: Population | str, rows: FollowUp | Table) -> Background:
    """Match rows that were read with the `background_columns` among their variables."""
    sample = rows.sample
    if isinstance(background, str):
        hazard = sample.amounts(background, "background column")
        expected = hazard * rows.exposure if isinstance(rows, Table) else None
        return Background(f"the column {background}", hazard, expected)
    if isinstance(rows, Table):
        cells = sample.data.iloc[sample.positions].assign(exposure=1.0)
        cells = cells.drop(columns="expected", errors="ignore")
        found = expected_events(cells, background.rates, rate=background.rate, per=background.per)
        hazard = found["expected"].to_numpy(np.float64)
        return Background("population rates", hazard, hazard * rows.exposure)
    entry, exit = rows.episodes.entry, rows.episodes.exit
    lines = background._lifelines(sample, rows.calendar, rows.kind, entry, exit)
    at_exit = lines.hazard(exit, instant=exit == entry)
    return Background("population rates", at_exit, lines.cumulative(entry, exit), lines)
