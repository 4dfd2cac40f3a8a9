"""One piece of code in a formula, such as ``log(wt.loss)`` or ``status == 2``."""

import ast
import builtins
import copy
import functools
import re
from collections.abc import Collection, Mapping, Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np
import pandas as pd

from survglm._base import Floats, Mask, suggestion, warn
from survglm._formula.categorical import Categorical, unmarked
from survglm._formula.dates import Column, time_kind
from survglm._formula.engines import call_learning, engine_functions, learns
from survglm._formula.functions import CONSTANTS, FUNCTIONS
from survglm._formula.learning import State
from survglm._formula.operators import (
    Operators,
    call_foreign,
    compiled,
    refuse_mismatched_comparisons,
    syntax_tree,
    widened,
)
from survglm._formula.tokens import MODULES, Token, as_python, require_clear_precedence
from survglm._formula.transforms import LEARNERS, level_codes
from survglm._storage import stored
from survglm.errors import DataWarning, FormulaError, TooLargeError

_LIBRARIES = (
    "formulaic",
    "patsy",
    "pygam",
    "numpy",
    "pandas",
    "scipy",
    "statistics",
    "math",
    "builtins",
)
_MARKED = re.compile(r"((C|(as_)?(factor|ordered)|droplevels|relevel|strata) ?\( ?)+_c0_ ?[,)]")
_CODES = ("as_numeric", "as_integer")
_COUNTED_FROM_1 = ("quantile", "seq", "rep", "_range_")
# Ways in which code provides for missing values
_TESTS = ("is_na", "is_finite", "complete_cases", "addNA")
_TESTS_IN_PYTHON = ("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite")
_FIRST_KNOWN = ("coalesce", "fillna", "combine_first", "fmin", "fmax", "nan_to_num")
_TRUE = ("TRUE", "T", "True")
_CHOICES = ("ifelse", "if_else", "where", "mask")


@stored(
    "expression",
    "label",
    "code",
    "engine",
    "variables",
    "is_column",
    "state",
    "captured",
    "counts_days",
)
class Expression:
    """Code over the data's columns, with the state that its transforms have learned.

    Column names never enter the code: each is replaced by a numbered alias, so a name is
    never evaluated, whatever it contains.

    Attributes
    ----------
    state : what each call has learned, by the number that `compiled` gives it.
    captured : the caller's constants and functions that the code names.
    counts_days : False for a fit by 0.1.0, whose ``as.numeric(date)`` counted the column's ticks.
    """

    def __init__(
        self,
        tokens: Sequence[Token],
        columns: Collection[str],
        engine: str,
        scope: Mapping[str, object],
    ) -> None:
        self.engine = engine
        self.variables = tuple(dict.fromkeys(t.text for t in tokens if t.kind == "column"))
        self.is_column = len(tokens) == 1 and bool(self.variables)
        self.counts_days = True
        self.state: dict[int, State] = {}
        if self.is_column:
            self.code, self.label = "_c0_", self.variables[0]
        else:
            self.code = self._python(as_python(tokens, _built_in(engine)))
            self.label = self._label(tokens)
            require_clear_precedence(tokens, self.label)
        for name in self.variables:
            if name not in columns:
                raise _unknown(name, self.label, columns)
        self.captured = {} if self.is_column else self._capture(columns, scope)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """Return a copy that learns on its own. The caller's objects are shared."""
        twin = copy.copy(self)
        twin.state, twin.captured = copy.deepcopy(self.state), dict(self.captured)
        return twin

    @property
    def wraps_column(self) -> bool:
        """Say whether this is a column, bare or only marked as categorical."""
        return self.is_column or bool(
            _MARKED.match(self.code)
            and isinstance(syntax_tree(self.code), ast.Call)
            and not any(map(callable, self.captured.values()))
            and len(self.variables) == len(self.required) == 1
        )

    @property
    def required(self) -> tuple[str, ...]:
        """The variables whose missing values drop a row: ``is.na(x)`` does not require ``x``."""
        if self.is_column:
            return self.variables
        names = _required_names(syntax_tree(self.code))
        return tuple(name for i, name in enumerate(self.variables) if f"_c{i}_" in names)

    def gaps(self, frame: pd.DataFrame) -> dict[str, Mask]:
        """Mark, for each variable, the rows that have no value because it is missing there.

        This is finer than ``required``: ``ifelse(died, dod, end)`` needs ``dod`` of the dead only.
        """
        gaps = {name: frame[name].isna().to_numpy() for name in self.variables}
        if not any(gap.any() for gap in gaps.values()):
            return gaps
        if self.required == self.variables and not _chooses(syntax_tree(self.code)):
            return gaps
        try:
            result = copy.deepcopy(self).evaluate(frame)  # a copy, so that nothing is learned yet
        except FormulaError:  # some part, such as median(x), needs complete rows
            return {name: gap & (name in self.required) for name, gap in gaps.items()}
        lost = np.asarray(pd.isna(unmarked(result)))
        return {name: gap & lost.reshape(len(gap), -1).any(axis=1) for name, gap in gaps.items()}

    def _python(self, tokens: Sequence[Token]) -> str:
        words = {Token("column", name): f"_c{i}_" for i, name in enumerate(self.variables)}
        return "".join(" " if t.kind == "space" else words.get(t, t.text) for t in tokens).strip()

    def _label(self, tokens: Sequence[Token]) -> str:
        power = Token("operator", "**")
        text = self._python([power if token.is_operator("^") else token for token in tokens])
        try:
            text = ast.unparse(syntax_tree(text))
        except SyntaxError:
            text = self._python(tokens)
        return self._with_names(text)

    def _with_names(self, text: str) -> str:
        names = {f"_c{i}_": name for i, name in enumerate(self.variables)}
        return re.sub(r"_c\d+_", lambda alias: names.get(alias[0], alias[0]), text)

    def _capture(self, columns: Collection[str], scope: Mapping[str, object]) -> dict[str, object]:
        """Keep the caller's constants and functions that the code names, and nothing else."""
        try:
            nodes = list(ast.walk(syntax_tree(self.code)))
        except SyntaxError as error:
            raise FormulaError(
                f"Cannot read {self.label!r}: {error.msg}. "
                "Put a column name with unusual characters between backticks."
            ) from None
        names = [node for node in nodes if isinstance(node, ast.Name)]
        bound = {node.id for node in names if isinstance(node.ctx, ast.Store)}
        bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        bound |= {f"_c{i}_" for i in range(len(self.variables))}
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        called = {id(call.func) for call in calls}
        owners = {id(node.value) for node in nodes if isinstance(node, ast.Attribute)}
        operations = (ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare)
        values = {
            id(v) for n in nodes if isinstance(n, operations) for v in ast.iter_child_nodes(n)
        }
        own = _built_in(self.engine)
        values |= {id(c.args[0]) for c in calls if c.args and getattr(c.func, "id", "") in own}
        self._refuse_indexing(nodes)
        captured = {}
        for node in names:
            name, is_called = node.id, id(node) in called
            if name in bound or name == "_range_":
                continue
            if not (is_called or self.variables or name in ("np", "pd", "TRUE", "FALSE")):
                raise _unknown(name, self.label, columns)
            value, known = scope.get(name), name in own or hasattr(builtins, name)
            if callable(value):
                users = name not in own or written_by_user(value)
            else:  # a mere variable hides neither a function nor a module
                module = name in MODULES and id(node) in owners
                users = name in scope and not is_called
                users = users and (not module or isinstance(value, ModuleType))
            if name in MODULES and value is own[name]:
                continue  # NumPy and pandas are built in, so a saved fit need not hold them as code
            if users:
                captured[name] = value
            elif is_called and not known:
                hint = suggestion(name, sorted(n for n in own if callable(own[n])))
                message = f"Unknown function {name!r} in {self.label!r}. {hint}"
                raise FormulaError(re.sub(r"'(as|is|complete)_", r"'\1.", message))
            elif not (is_called or name in CONSTANTS or (known and id(node) not in values)):
                raise _unknown(name, self.label, columns)
        return captured

    def _refuse_indexing(self, nodes: Sequence[ast.AST]) -> None:
        indexed = (node.value for node in nodes if isinstance(node, ast.Subscript))
        if any(getattr(getattr(v, "func", None), "id", "") in _COUNTED_FROM_1 for v in indexed):
            raise FormulaError(
                f"R and Python read {self.label!r} differently, as R counts from 1. "
                "Ask for the values themselves, as in quantile(x, 0.25)."
            )

    def evaluate(self, frame: Mapping[str, Column], weights: Floats | None = None) -> Column:
        """Evaluate on normalised columns. Transforms learn from the first frame they see."""
        if self.is_column:
            return frame[self.variables[0]]
        columns = [frame[name] for name in self.variables]
        refuse_mismatched_comparisons(self.code, self.variables, columns)
        result = self._run(columns, weights)
        if columns and any(_could_be_rows(v, len(columns[0])) for v in self.captured.values()):
            self._require_own_rows(columns, result)
        return result

    def _require_own_rows(self, columns: Sequence[pd.Series], result: Column) -> None:
        """Refuse values from outside the data, which would be paired with the wrong rows."""
        order = np.roll(np.arange(len(columns[0])), 1)
        moved = self._run([column.iloc[order].set_axis(column.index) for column in columns])
        before, after = np.asarray(unmarked(result)), np.asarray(unmarked(moved))
        if before.shape[:1] != order.shape:
            return
        if before.dtype.kind == "f":
            same = np.allclose(before[order], after, equal_nan=True)
        else:
            same = np.array_equal(before[order].astype(str), after.astype(str))
        if not same:
            raise FormulaError(
                f"{self.label!r} takes values by row from outside the data. "
                "Everything that varies by row must be a column of the data."
            )

    def _run(self, columns: Sequence[pd.Series], weights: Floats | None = None) -> Column:
        operators = Operators(columns)
        names = {**_built_in(self.engine), **self.captured, **operators.names()}
        names["_call_"] = functools.partial(self._call, weights)
        names.update({f"_c{i}_": column for i, column in enumerate(columns)})
        try:
            with np.errstate(all="ignore"):
                result = eval(compiled(self.code), names)
        except (Warning, TooLargeError):
            raise
        except Exception as error:
            reason = self._with_names(str(error).rstrip("."))
            raise FormulaError(f"Cannot evaluate {self.label!r}: {reason}.") from error
        if operators.times.unclear and time_kind(result) == "duration":
            warn(
                f"The unit of {self.label!r} is unclear. It is taken as a duration still, and so "
                "counted in years. Put the difference of dates in as.numeric() to work in days, or "
                "divide it by 7, 30.44 or 365.25 first for weeks, months or years.",
                DataWarning,
            )
        return result

    def _call(
        self,
        weights: Floats | None,
        number: int,
        name: str,
        function: Any,
        /,
        *args: Column,
        **kw: Column,
    ) -> Column:
        """Make the code's call ``number``, to a function that it knows as ``name``."""
        own = _built_in(self.engine)
        if not callable(function):  # the user has a variable of this name
            function = own.get(name, getattr(builtins, name, function))
        if name == "as_numeric" and not self.counts_days and time_kind(args[0]):
            return np.asarray(args[0], dtype=np.float64)
        if args and isinstance(args[0], Categorical) and any(function is own[n] for n in _CODES):
            function = level_codes
        if learns(function):
            state, weights = (self.state.get(number, {}), weights) if number else ({}, None)
            result = call_learning(function, state, tuple(map(widened, args)), kw, weights)
            if state and number:
                self.state[number] = state
            return result
        is_ours = name in own and function is own[name]
        if not is_ours:
            return call_foreign(function, args, kw)
        try:
            return function(*args, **kw)
        except TypeError as error:  # name the function as the user did
            raise TypeError(re.sub(r"^\S+\(\)", f"{name}()", str(error))) from error


@functools.cache
def _built_in(engine: str) -> Mapping[str, object]:
    return {**engine_functions(engine), **CONSTANTS, **FUNCTIONS, **LEARNERS}


def _unknown(name: str, label: str, columns: Collection[str]) -> FormulaError:
    if re.fullmatch(r"[\w.]+", label):
        name = label
    where = "" if name == label else f" (in {label!r})"
    return FormulaError(f"The data have no column {name!r}{where}. {suggestion(name, columns)}")


def written_by_user(function: object) -> bool:
    """Tell the user's own ``scale`` from an import, such as ``math.log``, that ours replaces."""
    if isinstance(function, np.vectorize):
        return True
    module = getattr(function, "__module__", None) or type(function).__module__
    return module.split(".")[0] not in _LIBRARIES


def _could_be_rows(value: object, rows: int) -> bool:
    if isinstance(value, pd.Series | pd.DataFrame):
        return True
    if isinstance(value, np.ndarray):
        return value.shape[:1] == (rows,)
    return isinstance(value, list | tuple) and len(value) == rows


def _required_names(node: ast.AST) -> set[str]:
    """Return the names in ``node``, less those for whose missing values it provides."""
    if isinstance(node, ast.Name):
        return {node.id}
    if _is_test(node):
        return set()
    if isinstance(node, ast.Call):
        name, parts = _called(node), _arguments(node)
        skips = name in ("pmin", "pmax") and _sets(node, "na_rm", *_TRUE)
        if skips or name in _FIRST_KNOWN:
            return _common([part for part in parts if _required_names(part) - set(_TRUE)])
        if name in _CHOICES and (guards := [part for part in parts if _tested(part)]):
            branches = [part for part in parts if part is not guards[0]]
            return (_required_names(guards[0]) | _common(branches)) - _tested(guards[0])
    names = set().union(*map(_required_names, ast.iter_child_nodes(node)))
    return names - _tested(node) if isinstance(node, ast.BoolOp) else names


def _chooses(node: ast.AST) -> bool:
    """Say whether the code takes some rows from one column and some from another."""
    return any(isinstance(n, ast.Call) and _called(n) in _CHOICES for n in ast.walk(node))


def _common(parts: list[ast.expr]) -> set[str]:
    """Return what every one of some alternatives needs."""
    return set.intersection(*map(_required_names, parts)) if len(parts) > 1 else set()


def _called(call: ast.Call) -> str:
    return getattr(call.func, "id", getattr(call.func, "attr", ""))


def _arguments(call: ast.Call) -> list[ast.expr]:
    """Return the arguments, among them the column whose method is called."""
    owner = [call.func.value] if isinstance(call.func, ast.Attribute) else []
    owner = [part for part in owner if getattr(part, "id", "") not in ("np", "pd")]
    return [*owner, *call.args, *(keyword.value for keyword in call.keywords)]


def _sets(call: ast.Call, keyword: str, *values: str) -> bool:
    return any(k.arg == keyword and ast.unparse(k.value) in values for k in call.keywords)


def _is_test(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and (
        _called(node) in _TESTS + _TESTS_IN_PYTHON
        or _sets(node, "exclude", "NULL", "None")
        or _sets(node, "na_group", *_TRUE)
    )


def _tested(node: ast.AST) -> set[str]:
    """Return the names whose missing values are looked for anywhere in ``node``."""
    inside = (n for test in filter(_is_test, ast.walk(node)) for n in ast.walk(test))
    return {n.id for n in inside if isinstance(n, ast.Name)}
