"""Read a Cox formula: its covariates and its strata."""

from dataclasses import dataclass, replace

from survglm._base import Ints
from survglm._followup import Covariates, FollowUp, FollowUpOptions, meaning_cautions, single_levels
from survglm._followup.strata import Strata
from survglm._formula import Design, Factor, Formula, Parser, Surv, Terms, as_frame
from survglm.errors import FormulaError


@dataclass(frozen=True, eq=False)
class CoxData:
    """Follow-up, covariates, and each row's ``stratum``. ``notes`` are doubts about the formula."""

    formula: Formula
    follow: FollowUp
    strata: Strata
    stratum: Ints
    covariates: Covariates
    design: Design
    notes: list[str]

    @classmethod
    def read(cls, text: str, data: object, options: FollowUpOptions, engine: str) -> "CoxData":
        """Evaluate a formula on data."""
        frame = as_frame(data)
        parser = Parser(frame.columns, engine)
        formula = parser.formula(text, model=True)
        if not isinstance(formula.response, Surv):
            case = "case" if formula.response is None else formula.response.label
            raise FormulaError(
                f"cox needs a response such as 'Surv(time, event)' in {text!r}. For matched sets "
                f"(R's clogit), write 'Surv(1, {case}) ~ ... + strata(set)' with ties=\"exact\"."
            )
        follow = FollowUp(formula.response, frame, formula.required, options, parser)
        sample = follow.sample
        sample.account.require_events()

        layers = {k: Factor(e) for k, e in formula.expressions.items() if k.startswith("strata(")}
        strata, stratum = Strata.learn(list(layers.values()), sample)
        # The baselines absorb the intercept and the strata, but not strata(sex):age.
        terms = tuple(term for term in formula.terms if not set(term) <= set(layers))
        covariates = Covariates(formula.with_terms(terms).expressions, sample)
        absorbed = ((), *((label,) for label in layers if label in covariates.factors))
        design = Design(engine, terms, formula.offsets, covariates.factors, absorbed)
        notes = single_levels(design)
        notes += meaning_cautions(formula, design, sample, episodes=follow.episodes)
        return cls(formula, follow, strata, stratum, covariates, design, notes)

    def with_terms(self, terms: Terms) -> "CoxData":
        """Return the data of a model with some of the terms, and the same strata."""
        return replace(self, design=self.design.with_terms(terms), notes=[])
