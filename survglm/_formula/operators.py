"""Run an expression's operators on whole columns, with R's rules for types and missing values."""

import ast
import functools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from types import CodeType

import numpy as np
import pandas as pd

from survglm._base import Array, Floats, counted, listed
from survglm._formula.categorical import Categorical, labelled, like
from survglm._formula.dates import (
    Column,
    TimeArithmetic,
    as_duration,
    needs_duration,
    on_one_line,
    time_kind,
)
from survglm.errors import FormulaError

_ARITHMETIC = {"Add": "add", "Sub": "sub", "Mult": "mul", "Div": "truediv", "Pow": "pow"}
_ARITHMETIC |= {"FloorDiv": "floordiv", "Mod": "mod", "MatMult": "matmul"}
_ARITHMETIC |= {"LShift": "lshift", "RShift": "rshift"}
_COMPARISONS = {"Eq": "eq", "NotEq": "ne", "Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge"}
_COMPARISONS |= {"Is": "is_", "IsNot": "is_not"}
_REPEATING = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_CODINGS = ("sum", "poly")  # in C(g, sum), R's short names for contrasts
_EXACT = 2**53  # the integers that a float holds


class Vector(list[object]):
    """What ``c`` makes: a list, on which arithmetic works by element."""


def number(value: Column) -> Column:
    """Make booleans add as they do in R, and keep integers from overflowing."""
    if isinstance(value, Categorical):
        raise TypeError("arithmetic on a factor has no meaning")
    if isinstance(value, Vector):
        value = pd.Series(value).to_numpy()
    return value.astype(np.float64) if _kind(value) in "biu" else value


def widened(value: Column) -> Column:
    """Turn a column of integers into floats, if they hold it exactly."""
    whole = _kind(value) in "iu" and np.ndim(value) and np.size(value)
    return value.astype(np.float64) if whole and np.abs(np.asarray(value)).max() < _EXACT else value


def truth(value: Column) -> Array:
    """Return booleans, or 1, 0 and NaN if some are unknown."""
    if _kind(value) == "b" and isinstance(value.dtype, np.dtype):
        return value
    if np.ndim(value) == 1:
        value = pd.Series(labelled(value)).to_numpy(np.float64, na_value=np.nan)
    return unless(np.not_equal(value, 0), np.isnan(value))


def unless(known: Column, missing: Column) -> Column:
    """Make results NaN where their inputs were missing."""
    return np.where(missing, np.nan, known) if np.any(missing) else known


def _kind(value: object) -> str:
    return str(getattr(getattr(value, "dtype", None), "kind", "O"))


def _logic(decisive: bool, *parts: Column) -> Column:
    """Join by "or", which one True decides, or by "and", which one False does."""
    parts = tuple(map(truth, parts))
    decided = functools.reduce(np.logical_or, [part == decisive for part in parts])
    unknown = functools.reduce(np.logical_or, map(np.isnan, parts))
    return unless(decided == decisive, unknown & ~np.asarray(decided))


def _not(value: Column) -> Column:
    value = truth(value)
    return unless(value == 0, np.isnan(value))


def _among(values: Column, among: Column) -> Column:
    values = pd.Series(values)
    among = list(among) if pd.api.types.is_list_like(among) else [among]
    if time_kind(values):
        (values, *among), _ = on_one_line([values, *among])
    return pd.Series(values).isin([like(values, item) for item in among])


def _range(start: float, end: float) -> Vector:
    if np.ndim(start) or np.ndim(end):
        raise TypeError("inside a function a:b is a range of numbers. For a product write a * b")
    step = 1 if end >= start else -1
    return Vector((start + step * np.arange(int(abs(end - start) + 1e-10) + 1)).tolist())


class Operators:
    """The operators of one evaluation. ``columns`` are those that the code reads."""

    def __init__(self, columns: Sequence[pd.Series]) -> None:
        self.columns = columns
        self.times = TimeArithmetic()

    def names(self) -> dict[str, object]:
        """Return what the compiled code calls in place of its operators."""
        return {
            "_arithmetic_": self._arithmetic,
            "_compare_": self._compare,
            "_number_": number,
            "_logic_": _logic,
            "_not_": _not,
            "_range_": _range,
            "_duration_": as_duration,
        }

    def _arithmetic(self, name: str, left: Column, right: Column) -> Column:
        left, right = number(left), number(right)
        if time_kind(left) or time_kind(right):
            return self.times(name, left, right)
        return getattr(operator, name)(left, right)

    def _compare(self, name: str, left: Column, right: Column) -> Column:
        left, right = labelled(left), labelled(right)
        if name == "in":
            return unless(_among(left, right), self._missing(left))
        missing = self._missing(left) | self._missing(right)
        if time_kind(left) or time_kind(right):
            (left, right), _ = on_one_line([left, right])
            left = pd.Series(left) if np.ndim(left) else left
        elif name in ("eq", "ne"):
            left, right = like(right, left), like(left, right)
        return unless(getattr(operator, name)(left, right), missing)

    def _missing(self, value: Column) -> Array:
        """Mark the missing values. One that the code itself has made must not pass unseen."""
        if isinstance(value, float) and np.isnan(value):
            raise ValueError("nothing can be compared with NA. Write is.na(x)")
        missing = np.asarray(isinstance(value, pd.Series | np.ndarray) and pd.isna(value))
        if missing.any() and not any(pd.isna(column).any() for column in self.columns):
            raise ValueError(f"what is compared is undefined in {counted(missing.sum(), 'row')}")
        return missing


def call_foreign(
    function: Callable[..., Column], args: Sequence[Column], kwargs: Mapping[str, Column]
) -> Column:
    """Call a function of NumPy's, of pandas' or of the user's, without overflow or ``out``."""
    if isinstance(function, np.ufunc) and (len(args) > function.nin or "out" in kwargs):
        raise TypeError(
            f"NumPy's {function.__name__} takes {counted(function.nin, 'argument')}, and would "
            "overwrite one more. R's log(x, base), pmin(a, b, c) and pmax(a, b, c) take more"
        )
    result = function(*args, **kwargs)
    # It may need integers, say as an index, so floats only replace a result that they contradict.
    owner = getattr(function, "__self__", None)
    given = [owner, *args, *kwargs.values()]
    wide = [widened(value) for value in given]
    if _kind(result) not in "biuf" or all(map(operator.is_, given, wide)):
        return result
    try:
        function = function if wide[0] is owner else getattr(wide[0], function.__name__)
        named = dict(zip(kwargs, wide[len(args) + 1 :], strict=True))
        in_floats = functools.partial(function, *wide[1 : len(args) + 1], **named)
        again: Floats = in_floats()
        differs = np.any(np.isfinite(again) & ~np.isclose(result, again))
        overflowed = differs and np.allclose(again, in_floats(), equal_nan=True)  # not just random
        return again if overflowed else result
    except Exception:
        return result


def _call_of(name: str, *args: ast.expr | str | int) -> ast.Call:
    nodes = [arg if isinstance(arg, ast.expr) else ast.Constant(arg) for arg in args]
    return ast.Call(ast.Name(name, ast.Load()), nodes, [])


class _Vectorise(ast.NodeTransformer):
    """Replace operators by calls, and number the calls so that each has its own state."""

    def __init__(self) -> None:
        self.calls = 0
        self.repeated = 0  # how many lambdas and comprehensions enclose the node

    def generic_visit(self, node: ast.AST) -> ast.AST:
        self.repeated += isinstance(node, _REPEATING)
        super().generic_visit(node)
        self.repeated -= isinstance(node, _REPEATING)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        self.calls += 1
        name = getattr(node.func, "id", "")
        reads = any(re.fullmatch(r"_c\d+_", getattr(n, "id", "")) for n in ast.walk(node))
        number = self.calls if reads and not self.repeated else 0
        if name == "C" and len(node.args) > 1 and getattr(node.args[1], "id", "") in _CODINGS:
            node.args[1] = ast.Constant(ast.unparse(node.args[1]))
        call = _call_of("_call_", number, name, node.func, *node.args)
        call.keywords = node.keywords
        return call

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        again = needs_duration(node)
        self.generic_visit(node)
        node.value = _call_of("_duration_", node.value) if again else node.value
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _call_of("_arithmetic_", _ARITHMETIC[type(node.op).__name__], node.left, node.right)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _call_of("_logic_", isinstance(node.op, ast.Or), *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call_of("_not_", node.operand)
        return ast.UnaryOp(node.op, _call_of("_number_", node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        parts, sides = [], [node.left, *node.comparators]
        for left, sign, right in zip(sides, node.ops, sides[1:], strict=False):
            part = _call_of("_compare_", _COMPARISONS.get(type(sign).__name__, "in"), left, right)
            parts.append(_call_of("_not_", part) if isinstance(sign, ast.NotIn) else part)
        return parts[0] if len(parts) == 1 else _call_of("_logic_", False, *parts)


@functools.lru_cache(maxsize=512)
def compiled(code: str) -> CodeType:
    """Compile code to use ``Operators``, and ``_call_(number, name, function, ...)``.

    A call that must not learn, since it reads no column or is made repeatedly, has the number 0.
    """
    tree = _Vectorise().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


@functools.lru_cache(maxsize=512)
def syntax_tree(code: str) -> ast.expr:
    """Parse code. The tree is shared, and must not be changed."""
    return ast.parse(code, mode="eval").body


def refuse_mismatched_comparisons(
    code: str, names: Sequence[str], columns: Sequence[Column]
) -> None:
    """Refuse to compare labels with a number, or booleans with a word: no row would match."""
    if "=" not in code and " in " not in code:
        return
    aliases = {f"_c{i}_": pair for i, pair in enumerate(zip(names, columns, strict=True))}
    for node in ast.walk(syntax_tree(code)):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        items = [i for side in sides for i in getattr(side, "elts", getattr(side, "args", [side]))]
        constants = [item.value for item in items if isinstance(item, ast.Constant)]
        for side in sides:
            if isinstance(side, ast.Name) and side.id in aliases:
                _require_comparable(*aliases[side.id], constants)


def _require_comparable(name: str, column: Column, constants: Sequence[object]) -> None:
    dtype = getattr(column, "dtype", None)
    words = [value for value in constants if isinstance(value, str)]
    numbers = [value for value in constants if isinstance(value, int | float)]
    if words and pd.api.types.is_bool_dtype(dtype):
        raise FormulaError(
            f"The column {name!r} holds True and False, so it never equals {listed(words)}. "
            f"Write {name} alone, or !{name} for its opposite."
        )
    if numbers and isinstance(dtype, pd.CategoricalDtype):
        levels = dtype.categories
        if levels.inferred_type == "string":
            raise FormulaError(
                f"The column {name!r} holds the labels {listed(levels)}, so it never equals "
                f"{listed(numbers)}. Compare it with a label, or keep its codes with "
                f"read(..., numeric={name!r})."
            )
