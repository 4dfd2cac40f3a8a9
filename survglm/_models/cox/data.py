"""Read a Cox formula: its covariates, its strata and its terms in time."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from survglm._base import Ints
from survglm._followup import (
    Clusters,
    Covariates,
    FollowUp,
    FollowUpOptions,
    Strata,
    meaning_cautions,
    single_levels,
)
from survglm._formula import Design, Factor, Formula, Parser, Surv, Terms, as_frame, term_name
from survglm._models.cox.stacking import Stack, refuse_clashes, stacked_columns
from survglm._models.cox.time_terms import (
    TimeTerms,
    admit_time_columns,
    smooths_intervals,
    time_columns_of,
    time_notes,
)
from survglm._poisson import with_default_cuts
from survglm.errors import FormulaError


@dataclass(frozen=True, eq=False)
class CoxData:
    """Follow-up, covariates, and each row's ``stratum``. ``notes`` are doubts about the formula.

    With terms in ``time``, ``covariates`` holds each row's values at its last event time. With
    causes or states, ``follow`` holds the rows of the ``stack``.
    """

    formula: Formula
    follow: FollowUp
    strata: Strata
    stratum: Ints
    covariates: Covariates
    design: Design
    notes: list[str]
    time: TimeTerms | None = None
    stack: Stack | None = None

    @classmethod
    def read(
        cls, text: str, data: object, options: FollowUpOptions, engine: str, stacked: bool = True
    ) -> "CoxData":
        """Evaluate a formula on data. Unless ``stacked``, causes only code each row's status."""
        frame, has_cuts = as_frame(data), options.cuts is not None
        added = stacked_columns(options) if stacked else []
        parser = Parser(frame.columns, engine, added)
        admit_time_columns(parser, has_cuts)
        formula = parser.formula(text, model=True, smooths=True)
        if not isinstance(formula.response, Surv):
            case = "case" if formula.response is None else formula.response.label
            raise FormulaError(
                f"cox needs a response such as 'Surv(time, event)' in {text!r}. For matched sets "
                f"(R's clogit), write 'Surv(1, {case}) ~ ... + strata(set)' with ties=\"exact\"."
            )
        gridded = not has_cuts and smooths_intervals(formula, frame.columns)
        clock = set(time_columns_of(formula, frame.columns, has_cuts or gridded))
        if stacked:
            refuse_clashes(formula, formula.response, frame.columns, options)
        required = [name for name in formula.required if name not in {*clock, *added}]
        people = partial(FollowUp, formula.response, frame, required, parser=parser)
        options, grid = (
            with_default_cuts(options, ["interval"], people) if gridded else (options, [])
        )
        follow = people(options)
        follow.account.require_events()

        layers = {k: Factor(e) for k, e in formula.expressions.items() if k.startswith("strata(")}
        if follow.states is not None:
            follow.note_history(
                [name for name in formula.variables if name not in {*clock, *added}]
            )
        stack, baselines, kinds = None, list(layers.values()), []
        if added:
            stack, follow = Stack.of(follow, formula, layers, parser)
            baselines.append(Factor(parser.expression(f"strata({stack.key})")))
            baselines, kinds = list({f.label: f for f in baselines}.values()), stack.alone(formula)
        sample = follow.sample
        strata, stratum = Strata.learn(baselines, sample)
        # The baselines absorb the intercept, the strata and time, but not strata(sex):age.
        alone = [k for k, e in formula.expressions.items() if set() < set(e.variables) <= clock]
        terms = tuple(term for term in formula.terms if not set(term) <= {*layers, *kinds, *alone})
        used = formula.with_terms(terms).expressions
        timed = {label: e for label, e in used.items() if clock.intersection(e.variables)}
        covariates = Covariates({k: e for k, e in used.items() if k not in timed}, sample)
        time = TimeTerms.learn(timed, follow, covariates) if timed else None
        absorbed = _absorbed(
            terms, [k for k in dict.fromkeys([*layers, *kinds]) if k in used], alone
        )
        design = Design(engine, terms, formula.offsets, covariates.factors, absorbed)

        lost = [term_name(t) for t in formula.terms if t not in terms and set(t) & set(alone)]
        notes = time_notes(lost, bool(timed), has_cuts) + single_levels(design, {*clock, *added})
        notes += grid if timed else []
        notes += meaning_cautions(formula, design, sample, _dimensions(time), follow.episodes)
        if stack is not None:
            stack.rows.use_axes(follow.axes)
            notes += stack.sharing(formula, terms)
        return cls(formula, follow, strata, stratum, covariates, design, notes, time, stack)

    @property
    def people(self) -> FollowUp:
        """The rows as the user gave them."""
        return self.follow if self.stack is None else self.stack.rows

    def units(self, clusters: Clusters) -> Clusters:
        """Return groups of the user's rows as groups of those in ``follow``."""
        if self.stack is None:
            return clusters
        return clusters._replace(codes=clusters.codes[self.stack.source])

    @property
    def dimensions(self) -> dict[str, pd.DataFrame]:
        """The columns of time and of causes that the design reads, as a `Predictor` holds them."""
        return _dimensions(self.time) | ({"cause": self.stack.frame} if self.stack else {})

    @property
    def timed_labels(self) -> list[str]:
        """The factors and offsets that vary with time."""
        return [label for label in self.design.factors if self.time and label in self.time]

    @property
    def timed_columns(self) -> Ints:
        """The columns that vary with time."""
        timed = set(self.timed_labels)
        return np.flatnonzero(
            [any(p.factor in timed for p in parts) for parts in self.design.parts]
        )

    def with_terms(self, terms: Terms) -> "CoxData":
        """Return the data of a model with some of the terms, and the same strata."""
        return replace(self, design=self.design.with_terms(terms), notes=[])


def _absorbed(terms: Terms, layers: Collection[str], alone: Collection[str]) -> Terms:
    """Return the margins that the baselines span, and that so decide how the terms are coded."""
    margins = [tuple(f for f in term if f in layers or f in alone) for term in terms]
    in_time = sorted((m for m in margins if set(m) & set(alone)), key=len)
    distinct = {frozenset(margin): margin for margin in in_time}
    return ((), *((label,) for label in layers), *distinct.values())


def _dimensions(time: TimeTerms | None) -> dict[str, pd.DataFrame]:
    return {} if time is None else {"interval": time.axis.frame}
