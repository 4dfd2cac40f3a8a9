"""One piece of code in a formula, such as ``log(wt.loss)`` or ``status == 2``."""

import ast
import builtins
import copy
import functools
import re
from collections.abc import Collection, Mapping, Sequence
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from survglm._arrays import Floats, Mask
from survglm._messages import suggestion, warn
from survglm.errors import DataWarning, FormulaError, TooLargeError
from survglm.formula._engines import call_learning, engine_functions, learns
from survglm.formula._functions import CONSTANTS, FUNCTIONS, Categorical
from survglm.formula._labels import refuse_mismatched_comparisons
from survglm.formula._learners import LEARNERS
from survglm.formula._operators import Operators, call_foreign, compiled, widened
from survglm.formula._required import chooses, required_names
from survglm.formula._syntax import as_python
from survglm.formula._tokens import Token, require_clear_precedence
from survglm.formula._units import time_kind

_LIBRARIES = ("formulaic", "patsy", "numpy", "pandas", "scipy", "statistics", "math", "builtins")
_MODULES = ("np", "pd", "contr")
_MARKS = "C|(as_)?factor|(as_)?ordered|droplevels|relevel|strata"
_CODES = ("as_numeric", "as_integer")
_COUNTED_FROM_1 = ("quantile", "seq", "rep", "_range_")


class Expression:
    """Code over the data's columns, with the state that its transforms have learned.

    Column names never enter the code: each is replaced by a numbered alias, so a name is
    never evaluated, whatever it contains.
    """

    counts_days = False  # 0.1.0 fitted as.numeric(date) in the ticks of the column's resolution

    def __init__(
        self,
        tokens: Sequence[Token],
        columns: Collection[str],
        engine: str,
        scope: Mapping[str, Any],
    ) -> None:
        self.engine = engine
        self.variables = tuple(dict.fromkeys(t.text for t in tokens if t.kind == "column"))
        self.is_column = len(tokens) == 1 and bool(self.variables)
        self.code = self._python(as_python(tokens, _built_in(engine)))
        self.counts_days = True
        self.label = self._label(tokens)
        require_clear_precedence(tokens, self.label)
        self.state: dict[int, dict[str, Any]] = {}
        for name in self.variables:
            if name not in columns:
                raise _unknown(name, self.label, columns)
        self.captured = self._capture(columns, scope)

    @property
    def wraps_column(self) -> bool:
        """Say whether this is a column, bare or only marked as categorical."""
        marked = re.match(rf"(({_MARKS}) ?\( ?)+_c0_ ?[,)]", self.code)
        whole = isinstance(ast.parse(self.code, mode="eval").body, ast.Call)
        own = bool(marked) and not any(map(callable, self.captured.values()))
        return self.is_column or (own and whole and len(self.variables) == len(self.required) == 1)

    @property
    def required(self) -> tuple[str, ...]:
        """The variables whose missing values drop a row: ``is.na(x)`` does not require ``x``."""
        names = required_names(ast.parse(self.code, mode="eval"))
        return tuple(name for i, name in enumerate(self.variables) if f"_c{i}_" in names)

    def gaps(self, frame: pd.DataFrame) -> dict[str, Mask]:
        """Mark, for each variable, the rows that have no value because it is missing there.

        This is finer than ``required``: ``ifelse(died, dod, end)`` needs ``dod`` of the dead only.
        """
        gaps = {name: frame[name].isna().to_numpy() for name in self.variables}
        plain = self.required == self.variables and not chooses(ast.parse(self.code, mode="eval"))
        if plain or not any(gap.any() for gap in gaps.values()):
            return gaps
        try:
            result = copy.deepcopy(self).evaluate(frame)  # a copy, so that nothing is learned yet
        except FormulaError:  # some part, such as median(x), needs complete rows
            return {name: gap & (name in self.required) for name, gap in gaps.items()}
        lost = np.asarray(pd.isna(result.values if isinstance(result, Categorical) else result))
        return {name: gap & lost.reshape(len(gap), -1).any(axis=1) for name, gap in gaps.items()}

    def _python(self, tokens: Sequence[Token]) -> str:
        words = {Token("column", name): f"_c{i}_" for i, name in enumerate(self.variables)}
        return "".join(" " if t.kind == "space" else words.get(t, t.text) for t in tokens).strip()

    def _label(self, tokens: Sequence[Token]) -> str:
        power = Token("operator", "**")
        text = self._python([power if token.is_operator("^") else token for token in tokens])
        try:
            text = ast.unparse(ast.parse(text, mode="eval"))
        except SyntaxError:
            text = self._python(tokens)
        return self._with_names(text)

    def _with_names(self, text: str) -> str:
        names = {f"_c{i}_": name for i, name in enumerate(self.variables)}
        return re.sub(r"_c\d+_", lambda alias: names.get(alias[0], alias[0]), text)

    def _capture(self, columns: Collection[str], scope: Mapping[str, Any]) -> dict[str, Any]:
        """Keep the caller's constants and functions that the code names, and nothing else."""
        try:
            nodes = list(ast.walk(ast.parse(self.code, mode="eval")))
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
                users = name not in own or _written_by_user(value)
            else:  # a mere variable hides neither a function nor a module
                module = name in _MODULES and id(node) in owners
                users = name in scope and not is_called
                users = users and (not module or isinstance(value, ModuleType))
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

    def evaluate(self, frame: Mapping[str, Any], weights: Floats | None = None) -> Any:
        """Evaluate on normalised columns. Transforms learn from the first frame they see."""
        if self.is_column:
            return frame[self.variables[0]]
        columns = [frame[name] for name in self.variables]
        refuse_mismatched_comparisons(self.code, self.variables, columns)
        result = self._run(columns, weights)
        if columns and any(_could_be_rows(v, len(columns[0])) for v in self.captured.values()):
            self._require_own_rows(columns, result)
        return result

    def _require_own_rows(self, columns: Sequence[pd.Series], result: Any) -> None:
        """Refuse values from outside the data, which would be paired with the wrong rows."""
        order = np.roll(np.arange(len(columns[0])), 1)
        moved = self._run([column.iloc[order].set_axis(column.index) for column in columns])
        before, after = (
            np.asarray(r.values if isinstance(r, Categorical) else r) for r in (result, moved)
        )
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

    def _run(self, columns: Sequence[pd.Series], weights: Floats | None = None) -> Any:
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
        *args: Any,
        **kw: Any,
    ) -> Any:
        own = _built_in(self.engine)
        if not callable(function):  # the user has a variable of this name
            function = own.get(name, getattr(builtins, name, function))
        if name == "as_numeric" and not self.counts_days and time_kind(args[0]):
            return np.asarray(args[0], dtype=np.float64)
        if args and isinstance(args[0], Categorical) and any(function is own[n] for n in _CODES):
            function = LEARNERS["level_codes"]
        if learns(function):
            state, weights = (self.state.get(number, {}), weights) if number else ({}, None)
            result = call_learning(function, state, tuple(map(widened, args)), kw, weights)
            if state and number:
                self.state[number] = state
            return result
        if name not in own or function is not own[name]:
            return call_foreign(function, args, kw)
        try:
            return function(*args, **kw)
        except TypeError as error:  # name the function as the user did
            raise TypeError(re.sub(r"^\S+\(\)", f"{name}()", str(error))) from error

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "captured": cloudpickle.dumps(self.captured)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, captured=cloudpickle.loads(state["captured"]))


def _built_in(engine: str) -> dict[str, Any]:
    return {**engine_functions(engine), **CONSTANTS, **FUNCTIONS, **LEARNERS}


def _unknown(name: str, label: str, columns: Collection[str]) -> FormulaError:
    if re.fullmatch(r"[\w.]+", label):
        name = label
    where = "" if name == label else f" (in {label!r})"
    return FormulaError(f"The data have no column {name!r}{where}. {suggestion(name, columns)}")


def _written_by_user(function: Any) -> bool:
    """Tell the user's own ``scale`` from an import, such as ``math.log``, that ours replaces."""
    if isinstance(function, np.vectorize):
        return True
    module = getattr(function, "__module__", None) or type(function).__module__
    return module.split(".")[0] not in _LIBRARIES


def _could_be_rows(value: Any, rows: int) -> bool:
    if isinstance(value, pd.Series | pd.DataFrame):
        return True
    if isinstance(value, np.ndarray):
        return value.shape[:1] == (rows,)
    return isinstance(value, list | tuple) and len(value) == rows
