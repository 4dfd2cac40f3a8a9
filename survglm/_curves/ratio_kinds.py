"""What each coefficient of a linear predictor is, once exponentiated."""

import re
from typing import Literal, NamedTuple

import numpy as np

from survglm._base import plain
from survglm._formula import Design, Factor, term_name
from survglm._hazards import Predictor

Kind = Literal["ratio", "conditional", "interaction", "basis", "baseline"]
_Block = tuple[tuple[str, bool], ...]
"""The factors of a column, each with whether it is compared. A dummy only picks a group."""
_PRODUCT = re.compile(r"(?<!\*)\*(?!\*)|&|\band\b")


class RatioKind(NamedTuple):
    """The meaning of exp(coefficient).

    Attributes
    ----------
    kind : a ``"ratio"`` between people; one that is ``"conditional"`` on the covariates that it
        interacts with; an ``"interaction"``, which is a ratio of ratios; part of a ``"basis"``,
        such as a spline's, which means nothing alone; or part of the ``"baseline"``.
    where : where it holds, if not everywhere, as in ``"at sex = F, age = 0"``.
    order : the number of comparisons that are nested in it.
    """

    kind: Kind
    where: str = ""
    order: int = 1

    def name(self, ratio: str = "Hazard ratio") -> str:
        """Name it, given the name of a plain ratio. What is no ratio has no name."""
        if self.kind == "interaction":
            return f"Ratio of {'ratios of ' * (self.order - 2)}{ratio.lower()}s"
        return ratio if self.kind in ("ratio", "conditional") else ""


def ratio_kinds(predictor: Predictor) -> dict[str, RatioKind]:
    """Say what each of a predictor's coefficients is, by name."""
    design = predictor.design
    smooth = {s.term: s.random for s in design.smooths}
    blocks = {
        j: tuple((p.factor, p.reduced or design.factors[p.factor].levels is None) for p in parts)
        for j, parts in enumerate(design.parts)
    }
    fixed = [term for term in design.terms if term not in smooth]
    plain_blocks = list(dict.fromkeys(blocks[j] for j in design.columns(fixed)))
    bent = [term for term, random in smooth.items() if not random]
    meanings = {block: _meaning(design, block, plain_blocks, bent) for block in plain_blocks}
    constant, kinds = design.constant, {}
    for term, span in design.spans.items():
        covariate = bool(predictor.covariates(term))
        for j in span:
            if constant[j] or not covariate:
                kinds[j] = RatioKind("baseline")
            else:
                kinds[j] = RatioKind("basis") if term in smooth else meanings[blocks[j]]
    return {predictor.coefficients.names[j]: kinds[j] for j in sorted(kinds)}


def _meaning(
    design: Design, block: _Block, blocks: list[_Block], smooths: list[tuple[str, ...]]
) -> RatioKind:
    own = {label for label, _ in block}
    compared = [design.factors[label] for label, contrasted in block if contrasted]
    used = [design.factors[label] for label in dict.fromkeys(f for b in blocks for f, _ in b)]
    if any(_is_basis(factor, used) for factor in compared):
        return RatioKind("basis")
    # A comparison holds where the other factors of each wider term are coded as 0.
    wider = [b for b in blocks if compared and {f.label for f in compared} <= dict(b).keys()]
    others = dict.fromkeys(f for b in wider for f, contrasted in b if contrasted and f not in own)
    zeros = [_zero(design.factors[label]) for label in others]
    read = {name for factor in compared for name in factor.variables}
    products = [f.label for f in used if _is_product(f, used)]
    rest = [term_name(t) for t in smooths if read and read <= set(design.variables(t))]
    rest += [f for f in products if read and read < set(design.variables([f]))]
    where = [f"at {', '.join(zeros)}"] * bool(zeros)
    where += [f"apart from {', '.join(rest)}"] * bool(rest)
    order = len(compared) + sum(factor.label in products for factor in compared)
    kind: Kind = "interaction" if order > 1 else "conditional" if where else "ratio"
    return RatioKind(kind, ", ".join(where), max(order, 1))


def _is_basis(factor: Factor, used: list[Factor]) -> bool:
    """Say whether its columns compare no two values, as in ``ns(x, 3)`` or ``x + I(x^2)``."""
    if factor.levels is not None:
        if _has_reference(factor):
            return False
        # Each coefficient is this combination of the levels' effects.
        weights = np.linalg.pinv(np.column_stack([np.ones(len(factor.coding)), factor.coding]))[1:]
        return not np.allclose([np.abs(weights).sum(axis=1) / 2, weights.max(axis=1)], 1) or bool(
            ((np.abs(weights) > 1e-8).sum(axis=1) > 2).any()
        )
    alike = [f for f in used if not f.discrete and f.variables == factor.variables]
    return len(factor.suffixes) > 1 or (not factor.discrete and len(alike) > 1)


def _is_product(factor: Factor, used: list[Factor]) -> bool:
    """Say whether a factor is an interaction written by hand, as ``I(x * z)`` is beside ``x``."""
    inside = [f for f in used if f.variables and set(f.variables) < set(factor.variables)]
    return bool(_PRODUCT.search(factor.label)) and bool(inside)


def _has_reference(factor: Factor) -> bool:
    coding = factor.coding
    dummies = np.isin(coding, (0, 1)).all() and (coding.sum(axis=0) == 1).all()
    return bool(dummies and not coding.any(axis=1).all())


def _zero(factor: Factor) -> str:
    """Describe the value of a factor for which all its columns are 0."""
    name = factor.variables[0] if factor.expression.wraps_column else factor.label
    if factor.levels is None:
        return f"{name} = 0"
    if factor.coding.any(axis=1).all() or np.allclose(factor.coding.sum(axis=0), 0):
        return f"the average over {name}"
    return f"{name} = {plain(factor.reference(as_stored=False))}"
