"""Read a Cox formula: its covariates and its strata."""

from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Ints
from survglm._messages import bad_rows, listed
from survglm.errors import DataError, FormulaError
from survglm.formula._columns import as_frame, sorted_codes
from survglm.formula._covariates import Covariates
from survglm.formula._design import Design
from survglm.formula._expression import Expression
from survglm.formula._parse import Formula, Parser
from survglm.formula._patterns import patterns
from survglm.formula._response import Surv
from survglm.timeline._followup import FollowUp, Options


class Strata:
    """The combinations of the ``strata(...)`` terms that occur."""

    def __init__(self, expressions: list[Expression], frame: pd.DataFrame, rows: pd.Index) -> None:
        self.expressions = expressions
        self.variables = list(frame.columns)
        columns = self._columns(frame, rows)
        found = patterns([sorted_codes(column)[0] for column in columns], len(frame))
        self.codes = found.codes
        self.examples = frame.iloc[found.examples].reset_index(drop=True)
        self._levels = [column.iloc[found.examples].astype(object) for column in columns]

    def _columns(self, frame: pd.DataFrame, rows: pd.Index) -> list[pd.Series]:
        columns = [pd.Series(e.evaluate(frame).values) for e in self.expressions]
        for expression, column in zip(self.expressions, columns, strict=True):
            if column.hasnans:
                shown = bad_rows(column.isna().to_numpy(), rows)
                raise DataError(f"{expression.label!r} has no value for {shown}.")
        return columns

    def of(self, people: pd.DataFrame) -> Ints:
        """Return the stratum of new people."""
        if not self.expressions:
            return np.zeros(len(people), dtype=np.intp)
        columns = self._columns(people.reset_index(drop=True), people.index)
        known = pd.MultiIndex.from_arrays(self._levels)
        codes = known.get_indexer(pd.MultiIndex.from_arrays([c.astype(object) for c in columns]))
        if (codes < 0).any():
            raise DataError(
                f"The fit has no such stratum of {listed(self.variables)}: "
                f"{bad_rows(codes < 0, people.index, *columns)}."
            )
        return codes


class CoxData:
    """Follow-up, strata and covariates."""

    parsed: Formula | None = None

    def __init__(self, formula: str, data: Any, options: Options, engine: str) -> None:
        data = as_frame(data)
        parser = Parser(data.columns, engine)
        parsed = parser.formula(formula, model=True)
        if not isinstance(parsed.response, Surv):
            raise FormulaError(f"cox needs a response such as 'Surv(time, event)' in {formula!r}.")
        self.formula, self.parsed = parsed.text, parsed
        self.follow = FollowUp(parsed.response, data, parsed.required, options, parser)
        sample = self.follow.sample
        sample.account.require_events()

        layers = {k: e for k, e in parsed.expressions.items() if k.startswith("strata(")}
        names = dict.fromkeys(name for e in layers.values() for name in e.variables)
        self.strata = Strata(list(layers.values()), sample.frame(names), sample.labels)
        self.stratum = self.strata.codes
        terms = tuple(term for term in parsed.terms if not set(term) <= set(layers))
        used = {*parsed.offsets, *(label for term in terms for label in term)}
        expressions = {k: e for k, e in parsed.expressions.items() if k in used}
        self.covariates = Covariates(expressions, sample)
        absorbed = ((), *((label,) for label in layers if label in used))
        self.design = Design(engine, terms, parsed.offsets, self.covariates.factors, absorbed)
