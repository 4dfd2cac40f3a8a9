"""Read the files that ship with the package."""

import io
from importlib import resources

import pandas as pd

from survglm._base import one_of, strict

_NAMES = (
    "alzheimer_relatives",
    "graft_survival",
    "heart_valves",
    "twins_competing_simulated",
    "twins_cure_simulated",
    "us_death_rates",
)


@strict
def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of a bundled data set.

    Parameters
    ----------
    name : str
        ``"alzheimer_relatives"``, ``"graft_survival"`` or ``"heart_valves"``, which are published
        tables; ``"twins_competing_simulated"`` or ``"twins_cure_simulated"``, which are simulated;
        ``"us_death_rates"``, for `survglm.Population`. `describe` gives the columns and the source.

    Examples
    --------
    >>> import survglm as sg
    >>> sg.datasets.load("heart_valves")
         age   valve  d  exposure
    0  young  aortic  4      1259
    1  young  mitral  1      2082
    2    old  aortic  7      1417
    3    old  mitral  9      1647
    """
    return pd.read_csv(io.StringIO(_text(name, "csv")))


@strict
def describe(name: str) -> str:
    """Return a bundled data set's columns, units and source, as text.

    Parameters
    ----------
    name : str
        The data set, as for `load`.

    Examples
    --------
    >>> import survglm as sg
    >>> print(sg.datasets.describe("graft_survival"))
    Life table of 1,975 kidney grafts, ...
    """
    return _text(name, "txt")


def _text(name: str, suffix: str) -> str:
    file = f"{one_of('name', name, _NAMES)}.{suffix}"
    return resources.files("survglm.datasets").joinpath(file).read_text(encoding="utf-8")
