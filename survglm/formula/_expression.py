"""One piece of code in a formula, such as ``log(wt.loss)`` or ``status == 2``."""

import ast
import builtins
import copy
import functools
import inspect
import re
from collections.abc import Collection, Mapping, Sequence
from types import CodeType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from survglm._arrays import Floats, Mask
from survglm._messages import counted, suggestion
from survglm.errors import FormulaError
from survglm.formula._engines import call_learning, engine_functions, learns
from survglm.formula._functions import FUNCTIONS, Categorical
from survglm.formula._labels import refuse_mismatched_comparisons
from survglm.formula._learners import LEARNERS
from survglm.formula._required import chooses, required_names
from survglm.formula._tokens import Token, require_clear_precedence

_R_ARITHMETIC = {"^": "**", "%%": "%", "%/%": "//", "as.factor": "as_factor"}
_R_ARITHMETIC["as.numeric"] = "as_numeric"
_R_ARITHMETIC["is.na"] = "is_na"
_R_LOGIC = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "%in%": " in "}
_LIBRARIES = ("formulaic", "patsy", "numpy", "pandas", "statistics")


class Expression:
    """Code over the data's columns, with the state that its transforms have learned.

    Column names never enter the code: each is replaced by a numbered alias, so a name is
    never evaluated, whatever it contains.
    """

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
        self.code = self._python(tokens, _R_ARITHMETIC | _R_LOGIC)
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
        marked = re.match(r"((C|factor|as_factor|relevel|strata) ?\( ?)+_c0_ ?[,)]", self.code)
        whole = isinstance(ast.parse(self.code, mode="eval").body, ast.Call)
        own = bool(marked) and not any(map(callable, self.captured.values()))
        return self.is_column or (own and whole and len(self.variables) == 1)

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
        result = copy.deepcopy(self).evaluate(frame)  # a copy, so that nothing is learned yet
        lost = np.asarray(pd.isna(result.values if isinstance(result, Categorical) else result))
        return {name: gap & lost.reshape(len(gap), -1).any(axis=1) for name, gap in gaps.items()}

    def _python(self, tokens: Sequence[Token], words: Mapping[str, str]) -> str:
        return "".join(
            f"_c{self.variables.index(t.text)}_"
            if t.kind == "column"
            else " "
            if t.kind == "space"
            else words.get(t.text, t.text)
            for t in tokens
        ).strip()

    def _label(self, tokens: Sequence[Token]) -> str:
        text = self._python(tokens, {"^": "**"})
        try:
            text = ast.unparse(ast.parse(text, mode="eval"))
        except SyntaxError:
            text = self._python(tokens, {})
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
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        operations = (ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare)
        operands = {
            id(child)
            for node in nodes
            if isinstance(node, operations)
            for child in ast.iter_child_nodes(node)
        }
        own = {*FUNCTIONS, *LEARNERS, *engine_functions(self.engine)}
        captured = {}
        for node in names:
            name, is_called = node.id, id(node) in called
            if name in bound:
                continue
            if not is_called and not self.variables and name not in ("np", "pd"):
                raise _unknown(name, self.label, columns)
            constant = name in scope and not callable(scope[name])
            function = name in scope and not constant
            if (constant and not is_called) or (
                function and (name not in own or _written_by_user(scope[name]))
            ):
                captured[name] = scope[name]
            elif name not in own and not (hasattr(builtins, name) and id(node) not in operands):
                if is_called:
                    hint = suggestion(name, sorted(own))
                    raise FormulaError(f"Unknown function {name!r} in {self.label!r}. {hint}")
                raise _unknown(name, self.label, columns)
        return captured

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
        names = {**engine_functions(self.engine), **FUNCTIONS, **LEARNERS}
        names |= self.captured | _OPERATORS
        names["_call_"] = functools.partial(self._call, weights)
        names["_compared_"] = functools.partial(_compared, columns)
        names.update({f"_c{i}_": column for i, column in enumerate(columns)})
        try:
            with np.errstate(all="ignore"):
                return eval(_compiled(self.code), names)
        except Exception as error:
            reason = self._with_names(str(error).rstrip("."))
            raise FormulaError(f"Cannot evaluate {self.label!r}: {reason}.") from error

    def _call(
        self, weights: Floats | None, number: int, function: Any, /, *args: Any, **kwargs: Any
    ) -> Any:
        if learns(function):
            return call_learning(function, self.state.setdefault(number, {}), args, kwargs, weights)
        return function(*args, **kwargs)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "captured": cloudpickle.dumps(self.captured)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, captured=cloudpickle.loads(state["captured"]))


def _unknown(name: str, label: str, columns: Collection[str]) -> FormulaError:
    if re.fullmatch(r"[\w.]+", label):
        name = label
    where = "" if name == label else f" (in {label!r})"
    return FormulaError(f"The data have no column {name!r}{where}. {suggestion(name, columns)}")


def _written_by_user(function: Any) -> bool:
    """Tell the user's own ``scale`` from an import, such as ``math.log``, that ours replaces."""
    library = str(getattr(function, "__module__", "")).split(".")[0]
    return inspect.isfunction(function) and library not in _LIBRARIES


def _could_be_rows(value: Any, rows: int) -> bool:
    if isinstance(value, pd.Series | pd.DataFrame):
        return True
    if isinstance(value, np.ndarray):
        return value.shape[:1] == (rows,)
    return isinstance(value, list | tuple) and len(value) == rows


def _compared(columns: Sequence[pd.Series], value: Any) -> Any:
    """Keep a NaN that the code itself has made from comparing as False."""
    if isinstance(value, Categorical):
        raise TypeError("compare the column itself, not a factor made from it")
    if isinstance(value, pd.Series | np.ndarray):
        undefined = np.asarray(pd.isna(value))
        if undefined.any() and not any(pd.isna(column).any() for column in columns):
            raise ValueError(f"what is compared is undefined in {counted(undefined.sum(), 'row')}")
    return value


def _number(value: Any) -> Any:
    """Make booleans add as they do in R, and keep integers from overflowing."""
    if isinstance(value, Categorical):
        raise TypeError("arithmetic on a factor has no meaning")
    kind = getattr(getattr(value, "dtype", None), "kind", "O")
    return value.astype(np.float64) if kind in "biu" and np.ndim(value) else value


_OPERATORS = {
    "_number_": _number,
    "_and_": lambda *parts: functools.reduce(np.logical_and, parts),
    "_or_": lambda *parts: functools.reduce(np.logical_or, parts),
    "_not_": np.logical_not,
    "_in_": lambda values, among: pd.Series(values).isin(among),
}


def _call_of(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


class _Vectorise(ast.NodeTransformer):
    """Make logic work on whole columns, and number the calls so that each has its own state."""

    def __init__(self) -> None:
        self.calls = 0

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        self.calls += 1
        call = _call_of("_call_", ast.Constant(self.calls), node.func, *node.args)
        call.keywords = node.keywords
        return call

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return ast.BinOp(_call_of("_number_", node.left), node.op, _call_of("_number_", node.right))

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _call_of("_and_" if isinstance(node.op, ast.And) else "_or_", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call_of("_not_", node.operand)
        return ast.UnaryOp(node.op, _call_of("_number_", node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        parts: list[ast.expr] = []
        sides = [_call_of("_compared_", side) for side in (node.left, *node.comparators)]
        for left, operator, right in zip(sides, node.ops, sides[1:], strict=False):
            if isinstance(operator, ast.In | ast.NotIn):
                inside = _call_of("_in_", left, right)
                parts.append(inside if isinstance(operator, ast.In) else _call_of("_not_", inside))
            else:
                parts.append(ast.Compare(left, [operator], [right]))
        return _call_of("_and_", *parts)


@functools.lru_cache(maxsize=512)
def _compiled(code: str) -> CodeType:
    tree = _Vectorise().visit(ast.parse(code, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
