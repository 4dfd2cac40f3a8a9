"""Which names a piece of code cannot do without, and which it lets be missing."""

import ast

_TESTS = ("is_na", "is_finite", "complete_cases", "addNA")
_TESTS_IN_PYTHON = ("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite")
_FIRST_KNOWN = ("coalesce", "fillna", "combine_first", "fmin", "fmax", "nan_to_num")
_TRUE = ("TRUE", "T", "True")
_CHOICES = ("ifelse", "if_else", "where", "mask")


def required_names(node: ast.AST) -> set[str]:
    """Return the names in ``node``, less those for whose missing values it provides."""
    if isinstance(node, ast.Name):
        return {node.id}
    if _is_test(node):
        return set()
    if isinstance(node, ast.Call):
        name, parts = _called(node), _arguments(node)
        skips = name in ("pmin", "pmax") and _sets(node, "na_rm", *_TRUE)
        if skips or name in _FIRST_KNOWN:
            return _common([part for part in parts if required_names(part) - set(_TRUE)], 2)
        if name in _CHOICES and (guards := [part for part in parts if _tested(part)]):
            branches = [part for part in parts if part is not guards[0]]
            return (required_names(guards[0]) | _common(branches, 2)) - _tested(guards[0])
    names = set().union(*map(required_names, ast.iter_child_nodes(node)))
    return names - _tested(node) if isinstance(node, ast.BoolOp) else names


def chooses(node: ast.AST) -> bool:
    """Say whether the code takes some rows from one column and some from another."""
    return any(isinstance(n, ast.Call) and _called(n) in _CHOICES for n in ast.walk(node))


def _common(parts: list[ast.expr], least: int) -> set[str]:
    """Return what every one of some alternatives needs."""
    return set.intersection(*map(required_names, parts)) if len(parts) >= least else set()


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
