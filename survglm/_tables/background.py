"""``background=``: the population's hazard for the rows of a model."""

from dataclasses import dataclass

from survglm._base import Floats, Ints, amount, warn
from survglm._followup import FollowUp
from survglm._formula import as_frame, get_column
from survglm._tables.cell_rates import cell_rates
from survglm._tables.lifelines import Lifelines
from survglm._tables.population import Population
from survglm._tables.table import Table
from survglm.errors import ArgumentError, DataError, DataWarning, FormulaError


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
    try:
        return background._columns(frame.columns)
    except (DataError, FormulaError):  # a table has no origins, and people are told when matched
        return background._keys(frame.columns)


def read_background(
    background: Population | str, rows: FollowUp | Table, from_zero: bool = False
) -> Background:
    """Match rows that were read with the `background_columns` among their variables.

    With ``from_zero``, the rates are needed before a late entry too.
    """
    sample = rows.sample
    if isinstance(background, str):
        hazard = sample.amounts(background, "background column")
        if isinstance(rows, FollowUp):
            _check_column(background, hazard, rows)
        expected = hazard * rows.exposure if isinstance(rows, Table) else None
        return Background(f"the column {background}", hazard, expected)
    if isinstance(rows, Table):
        needed = (rows.exposure > 0) | (rows.events > 0)
        last, mean = cell_rates(background, sample, needed, deaths=True)
        return Background("population rates", last, mean * rows.exposure)
    entry, exit = rows.episodes.entry, rows.episodes.exit
    lines = background._lifelines(sample, rows.calendar, rows.kind, entry * (not from_zero), exit)
    at_exit = lines.hazard(exit, instant=exit == entry)
    return Background("population rates", at_exit, lines.cumulative(entry, exit), lines)


def _check_column(name: str, hazard: Floats, rows: FollowUp) -> None:
    """Warn if hazards at exit, times the follow-up, are nowhere near the number of deaths."""
    episodes, deaths = rows.episodes, rows.account.events
    rough = rows.total(hazard * (episodes.exit - episodes.entry))
    if rough > 8 * (deaths + 3) or 0 < rough < deaths / 500:
        about = amount(float(f"{rough:.3g}"))
        warn(
            f"The hazards in the column {name!r} would give about {about} deaths, against "
            f"{amount(deaths)} observed. They must be per person, and per unit of the time in "
            "Surv: not per 1,000, nor per year with follow-up in days or months, nor the reverse.",
            DataWarning,
        )
