"""Read a Cox formula: its covariates and its strata."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from survglm._arrays import Floats, Ints
from survglm._messages import bad_rows, listed
from survglm.errors import DataError, FormulaError
from survglm.formula._categorical import Categorical
from survglm.formula._columns import as_frame, sorted_codes
from survglm.formula._covariates import Covariates
from survglm.formula._design import Design
from survglm.formula._expression import Expression
from survglm.formula._factor import Factor
from survglm.formula._parse import Formula, Parser
from survglm.formula._patterns import patterns
from survglm.formula._response import Surv
from survglm.formula._sample import Sample
from survglm.timeline._followup import FollowUp, Options


class Strata:
    """The combinations of the ``strata(...)`` terms that occur."""

    factors: Sequence[Factor] = ()

    def __init__(
        self, expressions: list[Expression], sample: Sample, weights: Floats | None
    ) -> None:
        self.expressions, self.factors = expressions, [Factor(e) for e in expressions]
        frame = sample.frame(dict.fromkeys(name for e in expressions for name in e.variables))
        self.variables = list(frame.columns)
        columns = self._columns([f.teach(frame, weights) for f in self.factors], sample.labels)
        found = patterns([sorted_codes(column)[0] for column in columns], len(frame))
        self.codes = found.codes
        self.examples = frame.iloc[found.examples].reset_index(drop=True)
        self._levels = [column.iloc[found.examples].astype(object) for column in columns]

    def _columns(self, results: Sequence[Categorical | Floats], rows: pd.Index) -> list[pd.Series]:
        columns = [pd.Series(r.values if isinstance(r, Categorical) else r[:, 0]) for r in results]
        for expression, column in zip(self.expressions, columns, strict=True):
            if column.hasnans:
                shown = bad_rows(column.isna().to_numpy(), rows)
                raise DataError(f"{expression.label!r} has no value for {shown}.")
        return columns

    def of(self, people: pd.DataFrame) -> Ints:
        """Return the stratum of new people."""
        if not self.expressions:
            return np.zeros(len(people), dtype=np.intp)
        frame, factors = (
            people.reset_index(drop=True),
            self.factors or map(Factor, self.expressions),
        )
        columns = self._columns([f.recall(frame, people.index) for f in factors], people.index)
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
        self.strata = Strata(list(layers.values()), sample, self.follow.weights)
        self.stratum = self.strata.codes
        terms = tuple(term for term in parsed.terms if not set(term) <= set(layers))
        used = {*parsed.offsets, *(label for term in terms for label in term)}
        expressions = {k: e for k, e in parsed.expressions.items() if k in used}
        self.covariates = Covariates(expressions, sample)
        absorbed = ((), *((label,) for label in layers if label in used))
        self.design = Design(engine, terms, parsed.offsets, self.covariates.factors, absorbed)
