"""formulaic and patsy behind one adapter.

An engine expands the algebra of terms, decides which factors get full and which reduced
coding, and supplies some splines and contrasts. It sees factors only as the placeholders ``f0``,
``f1``, ..., so column order, names and the handling of dtypes are the same under both.
"""

import functools
from collections.abc import Callable, Mapping, Sequence

import formulaic
import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts

from survglm._base import Floats, plain
from survglm._formula.dates import Column
from survglm._formula.learning import (
    Learner,
    Lesson,
    State,
    call_python_reduction,
    python_reduction,
)

_MOST_REPEATED = 2_000_000
ENGINES = ("formulaic", "patsy")
ENGINE_ERRORS = (formulaic.errors.FormulaicError, patsy.PatsyError)

Numbered = tuple[int, ...]
"""The factors of a term, by number. The intercept has none."""
Block = tuple[tuple[int, bool], ...]
"""Factors whose product gives some of a term's columns, and whether each has reduced coding."""

_SHARED = ("cr", "cc", "Treatment")
# formulaic imitates these, but its Diff gives patsy's names to other coefficients.
_PATSY_ONLY = ("te", "Sum", "Poly", "Helmert", "Diff")
_FORMULAIC = {name: TRANSFORMS[name] for name in (*_SHARED, "contr")}
_PATSY = {name: getattr(patsy.builtins, name) for name in (*_SHARED, *_PATSY_ONLY)}


def engine_functions(engine: str) -> dict[str, object]:
    """Return the engine's splines and contrasts, and the other's where it has none."""
    return _FORMULAIC | _PATSY if engine == "patsy" else _PATSY | _FORMULAIC


@functools.lru_cache(maxsize=256)
def expand_terms(engine: str, skeleton: str) -> tuple[Numbered, ...]:
    """Expand ``f0*f1`` and the like into terms, ordered by degree as in R."""
    if engine == "patsy":
        parsed = patsy.ModelDesc.from_formula(skeleton).rhs_termlist
        names = [[factor.code for factor in term.factors] for term in parsed]
    else:
        parsed = formulaic.Formula(skeleton)
        names = [[f.expr for f in term.factors if f.expr != "1"] for term in parsed]
    if any(not (name[0] == "f" and name[1:].isdigit()) for term in names for name in term):
        raise patsy.PatsyError("a term holds a number, or lacks an operator")
    return tuple(sorted((tuple(int(name[1:]) for name in term) for term in names), key=len))


@functools.lru_cache(maxsize=256)
def code_terms(
    engine: str, terms: tuple[Numbered, ...], categorical: frozenset[int]
) -> tuple[tuple[Block, ...], ...]:
    """Return each term's blocks of columns, chosen so that none is redundant by structure."""
    used = {number for term in terms for number in term}
    if not used:
        return tuple(((),) for _ in terms)
    levels, numbers = pd.Categorical(["a", "b"]), np.array([0.0, 1.0])
    toy = pd.DataFrame({f"f{i}": levels if i in categorical else numbers for i in used})
    coded = _patsy_blocks(terms, toy) if engine == "patsy" else _formulaic_blocks(terms, toy)
    return tuple(
        tuple(tuple((i, block[f"f{i}"]) for i in term if f"f{i}" in block) for block in blocks)
        for term, blocks in zip(terms, coded, strict=True)
    )


def _patsy_blocks(terms: Sequence[Numbered], toy: pd.DataFrame) -> list[list[dict[str, bool]]]:
    described = [patsy.Term([patsy.EvalFactor(f"f{i}") for i in term]) for term in terms]
    info = patsy.design_matrix_builders([described], lambda: iter([toy]), eval_env=0)[0]
    return [
        [
            {
                f.code: f in sub.contrast_matrices and sub.contrast_matrices[f].matrix.shape[1] == 1
                for f in sub.factors
            }
            for sub in info.term_codings[term]
        ]
        for term in described
    ]


def _formulaic_blocks(terms: Sequence[Numbered], toy: pd.DataFrame) -> list[list[dict[str, bool]]]:
    texts = [":".join(f"f{i}" for i in term) or "1" for term in terms]
    matrix = formulaic.Formula(texts, _ordering="none").get_model_matrix(toy, output="numpy")
    return [
        [{f.factor.expr: f.reduced for f in scoped.factors} for scoped in row.scoped_terms]
        for row in matrix.model_spec.structure
    ]


def learns(function: object) -> bool:
    """Say whether a function keeps something from the data: ours, a summary, or an engine's."""
    marks = ("__patsy_stateful_transform__", "__is_stateful_transform__")
    known = isinstance(function, Learner) or python_reduction(function) is not None
    return known or any(hasattr(function, mark) for mark in marks)


def call_learning(
    function: Callable[..., Column],
    state: State,
    args: Sequence[Column],
    kwargs: Mapping[str, object],
    weights: Floats | None = None,
) -> Column:
    """Call a function that `learns`. It fills an empty ``state``, and reuses a filled one."""
    if isinstance(function, Learner):
        return function.function(Lesson(state, weights), *args, **kwargs)
    if python_reduction(function):
        return call_python_reduction(function, Lesson(state, weights), args, kwargs)
    if weights is not None and not state and weights.sum() <= _MOST_REPEATED:
        # The engines know no weights. Their knots ignore repeats, but their centring does not.
        rows = np.repeat(np.arange(len(weights)), np.ceil(weights).astype(np.intp))
        repeated = [np.asarray(a)[rows] if np.shape(a)[:1] == weights.shape else a for a in args]
        call_learning(function, state, repeated, kwargs)
    if (of_patsy := getattr(function, "__patsy_stateful_transform__", None)) is None:
        result = function(*args, _state=state, **kwargs)
        result = getattr(result, "__wrapped__", result)
        return np.column_stack(list(result.values())) if isinstance(result, dict) else result
    transform = of_patsy()
    if not state:
        transform.memorize_chunk(*args, **kwargs)
        transform.memorize_finish()
        state.update(vars(transform))  # patsy's objects refuse to pickle; their attributes do not
    vars(transform).update(state)
    return transform.transform(*args, **kwargs)


def reduced_coding(contrast: object, levels: Sequence[object]) -> tuple[Floats, list[str]]:
    """Return a factor's contrast matrix, levels by columns, and the columns' suffixes."""
    names = [plain(level) for level in levels]
    if contrast is None or len(levels) == 1:
        return np.eye(len(levels))[:, 1:], [f"[T.{name}]" for name in names[1:]]
    if isinstance(contrast, type):
        contrast = contrast()
    whole = [int(v) if isinstance(v, float) and v.is_integer() else v for v in levels]
    reference = getattr(contrast, "reference", None)
    if reference is not None and reference not in whole:
        raise ValueError(f"{reference!r} is not a level")  # patsy would read it as a position
    if isinstance(contrast, Contrasts):
        coding = contrast.get_coding_matrix(whole, reduced_rank=True)
        template = contrast.get_factor_format(whole, reduced_rank=True)
        suffixes = [template.format(name="", field=field) for field in coding.columns]
        return coding.to_numpy(np.float64), suffixes
    coded = patsy.contrasts.code_contrast_matrix(False, whole, contrast)
    return np.asarray(coded.matrix, dtype=np.float64), list(coded.column_suffixes)
