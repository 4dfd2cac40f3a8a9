"""The result of a test that compares groups without a model."""

import os
from dataclasses import dataclass

import pandas as pd

from survglm._base import Section, Summary, amount, figure, p_value, plain, strict
from survglm._followup import Account
from survglm._storage import PicklesAsSaved, save, stored


@stored("group test")
@dataclass(eq=False, repr=False)
class GroupTest(PicklesAsSaved):
    """A chi-squared test that groups have the same risk, from `survglm.logrank`.

    Attributes
    ----------
    table : DataFrame
        A row for each group, and for each cause if there are causes: ``n``, ``events``, and the
        ``observed`` and ``expected`` events, with the ``variance`` of their difference. Those
        three carry the weights of the test. A test for trend adds each group's ``score``.
    tests : DataFrame
        ``statistic``, ``df`` and ``pvalue`` in one row, or in a row for each ``cause``. A test for
        trend adds ``z``, which is positive if the risk rises with the score.
    notes : list of str
        What the summary says under its tables.
    """

    title: str
    formula: str
    tests: pd.DataFrame
    table: pd.DataFrame
    notes: list[str]
    _choices: dict[str, str]
    _account: Account

    @property
    def statistic(self) -> float | pd.Series:
        """The chi-squared statistic. With ``causes=``, a Series by cause."""
        return self._by_cause("statistic")

    @property
    def df(self) -> int | pd.Series:
        """The degrees of freedom. With ``causes=``, a Series by cause."""
        return self._by_cause("df")

    @property
    def pvalue(self) -> float | pd.Series:
        """The two-sided p-value. With ``causes=``, a Series by cause."""
        return self._by_cause("pvalue")

    @property
    def account(self) -> Account:
        """The counts of the rows read, dropped and used."""
        return self._account

    def _by_cause(self, name: str) -> int | pd.Series:
        if "cause" in self.tests:
            return self.tests.set_index("cause")[name]
        return self.tests[name].item()

    def summary(self) -> Summary:
        """Return what printing shows, which can also be had as Markdown, LaTeX or HTML.

        Examples
        --------
        >>> import survglm as sg
        >>> people = {"t": [1, 2, 3, 4], "d": [1, 1, 1, 0], "g": ["a", "b", "a", "b"]}
        >>> sg.logrank("Surv(t, d) ~ g", people).summary().title
        'Log-rank test'
        """
        names = list(self.table.columns[: self.table.columns.get_loc("n")])
        rows = self.table[names].astype(object).itertuples(index=False)
        labels = [
            ", ".join(f"{name} = {plain(value)}" for name, value in zip(names, row, strict=True))
            for row in rows
        ]
        groups = self.table.drop(columns=names)
        if (groups["events"] == groups["observed"]).all():
            del groups["events"]
        causes = [f"cause = {plain(cause)}" for cause in self.tests.get("cause", ())]
        sections: list[Section] = [
            ("Settings", [("Formula", self.formula), *self._choices.items()]),
            ("Data", self._account.lines()),
            ("Groups", _as_text(groups, labels)),
            ("Test", _as_text(self.tests.drop(columns="cause", errors="ignore"), causes or [""])),
        ]
        return Summary(self.title, sections, list(self.notes))

    @strict
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the test to a file that `survglm.load` reads. It holds no person's row.

        Examples
        --------
        >>> import pathlib, tempfile, survglm as sg
        >>> people = {"t": [1, 2, 3, 4], "d": [1, 1, 1, 0], "g": ["a", "b", "a", "b"]}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sg.logrank("Surv(t, d) ~ g", people).save(pathlib.Path(folder, "test.survglm"))
        """
        save(self, path)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _as_text(numbers: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    def texts(name: str, column: pd.Series) -> list[str]:
        if name == "pvalue":
            return list(map(p_value, column))
        if name in ("statistic", "z"):
            return list(map(figure, column))
        if name == "score" or (name not in ("expected", "variance") and not (column % 1).any()):
            return list(map(amount, column))
        return [figure(value, 2, small=0.01, large=1e12) for value in column]

    headings = {"statistic": "chi-squared", "pvalue": "p"}
    return pd.DataFrame({headings.get(k, k): texts(k, c) for k, c in numbers.items()}, labels)
