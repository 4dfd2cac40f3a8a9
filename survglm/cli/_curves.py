"""The curves that flags ask of a fit: predicted, standardised or contrasted."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from survglm._models.pedigree import PedigreeFrailtyResults
from survglm._report import AnyResults, describe, fit_of
from survglm.errors import ArgumentError

Settings = Mapping[str, Sequence[object]]


class Answer(NamedTuple):
    """A table of curves, what it is in words, and what it is in one word, for programs."""

    table: pd.DataFrame
    heading: str
    quantity: str

    def labelled(self) -> pd.DataFrame:
        """Return the numbers, indexed by whom and when they describe."""
        columns = list(self.table)
        first = columns.index("at_risk" if "at_risk" in columns else "estimate")
        keys = self.table.iloc[:, :first]
        values = self.table.drop(columns=keys.columns)
        if "pvalue" in values and values["pvalue"].isna().all():
            values = values.drop(columns="pvalue")
        return values.set_axis([describe(row) for row in keys.to_dict("records")])


@dataclass(frozen=True)
class Question:
    """The flags of `CURVES`. An empty ``standardize`` leaves people their own covariates."""

    times: object = None
    which: str | None = None
    newdata: Settings | None = None
    standardize: Settings | None = None
    contrast: str | None = None
    given: object = None
    start: object = None
    family_risk: Sequence[str] | None = None

    @property
    def compares(self) -> bool:
        """Whether the curves are averaged or contrasted, and not just predicted."""
        return self.standardize is not None or self.contrast is not None

    def quantity(self, result: AnyResults) -> str:
        """Return the curve that is asked for, or the one that the library gives unasked."""
        fit = fit_of(result)
        if self.which or fit.timeline.states:
            return self.which or "occupancy"
        competing = fit.timeline.causes or "survival" not in fit.curves.quantities
        return "risk" if self.compares or competing else "survival"

    def state(self, result: AnyResults) -> object:
        """Return the state that ``start`` spells, whose name may be a number."""
        states = fit_of(result).timeline.states
        names = [] if states is None else states.names
        return next((name for name in names if str(name) == self.start), self.start)

    def people(self) -> pd.DataFrame | None:
        """Return a row for each combination of the values that are set, the last fastest."""
        settings = self.newdata or self.standardize
        if not settings:
            return None
        return pd.DataFrame(itertools.product(*settings.values()), columns=list(settings))

    def answer(self, result: AnyResults, alpha: float) -> Answer:
        """Ask the results."""
        if self.family_risk is not None and isinstance(result, PedigreeFrailtyResults):
            table = result.family_risk(
                self.family_risk, self.times, given=self.given, se=True, alpha=alpha
            )
            return Answer(table, "Risk, given the family's history", "family_risk")
        which, people = self.quantity(result), self.people()
        times, name = self.times, curve_name(result, which)
        given, start = self.given, self.state(result)
        if self.contrast and (people is None or len(people) < 2):
            raise ArgumentError("--contrast needs two settings or more, as in trt=0,1.")
        if self.standardize is not None:
            name = f"standardised {name}"
            table = result.standardize(
                people, times, which, scale=self.contrast, given=given, start=start, alpha=alpha
            )
        elif self.contrast and people is not None:
            others, first = people.iloc[1:], people.iloc[:1]
            table = result.contrast(
                others, first, times, which, self.contrast, given=given, start=start, alpha=alpha
            )
        else:
            table = result.predict(
                people, times, which, given=given, start=start, se=True, alpha=alpha
            )
        if self.contrast and people is not None:
            link = "from" if self.contrast == "difference" else "to"
            name = f"{name}: {self.contrast} {link} {describe(people.to_dict('records')[0])}"
        name += f", from {start}" * (start is not None) + f", given {given}" * (given is not None)
        words = ["standardized" * (self.standardize is not None), which, self.contrast]
        return Answer(table, name[0].upper() + name[1:], "_".join(filter(None, words)))


def curve_name(result: AnyResults, which: str) -> str:
    """Say in words what a curve of this fit is."""
    fit = fit_of(result)
    causes, states = fit.timeline.causes, fit.timeline.states
    if which == "restricted_mean" and (states or causes):
        return "time in each state" if states else "time lost to each cause"
    if which == "risk" and causes:
        return "cumulative incidence"
    name = which.replace("_", " ").replace("mean", "mean survival")
    if fit.description.excess is None:
        return name
    for plain, net in ("hazard", "excess"), ("survival", "net"), ("risk", "net"):
        name = name.replace(plain, f"{net} {plain}")
    return name
