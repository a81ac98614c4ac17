"""The Python that a marked function may use. Anything else is refused, since running it once would
not do what it says."""

import ast
import linecache
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property, lru_cache
from types import BuiltinMethodType, MethodType, ModuleType
from typing import Any

import numpy as np

from weaksde.compiler.values import Untranslatable, Value
from weaksde.errors import WeakSDEError

_ALLOWED = (
    *(ast.Assign, ast.AugAssign, ast.AnnAssign, ast.Expr, ast.Pass),
    *(ast.If, ast.For, ast.While, ast.Break, ast.Continue, ast.Return, ast.FunctionDef),
    *(ast.Name, ast.Constant, ast.Attribute, ast.Subscript, ast.Slice, ast.Load, ast.Store),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.IfExp, ast.operator, ast.unaryop, ast.boolop),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
    *(ast.Call, ast.keyword, ast.Starred, ast.Lambda, ast.arguments, ast.arg),
    *(ast.Tuple, ast.List, ast.Dict, ast.ListComp, ast.GeneratorExp, ast.comprehension),
)


class Definition:
    """A marked function and its text, which is read at once: the file may change later."""

    def __init__(self, function: Any) -> None:
        self.function, self.file = function, function.__code__.co_filename
        linecache.checkcache(self.file)
        self._text = "".join(linecache.getlines(self.file, function.__globals__))

    @cached_property
    def tree(self) -> ast.FunctionDef:
        code = self.function.__code__
        tree = _functions_in(self._text).get((code.co_name, code.co_firstlineno))
        if tree is None:
            raise WeakSDEError(
                f"{self.file} did not hold the text of {code.co_name} when it was imported. If "
                "weaksde was being updated, start Python again."
            )
        if not _has_plain_parameters(tree):
            raise self._refusal(tree, "Only plain parameters are allowed")
        for statement in statements_in(tree):
            if reason := _objection(statement):
                raise self._refusal(statement, reason)
        return tree

    def _refusal(self, statement: ast.stmt, reason: str) -> Untranslatable:
        return Untranslatable(
            f"{self.file}, line {statement.lineno}: {reason} in compiled code, so rewrite "
            f"`{ast.unparse(statement).splitlines()[0]}`."
        )


@lru_cache(maxsize=32)
def _functions_in(text: str) -> dict[tuple[str, int], ast.FunctionDef]:
    found = (node for node in statements_in(ast.parse(text)) if isinstance(node, ast.FunctionDef))
    return {(f.name, (f.decorator_list[0] if f.decorator_list else f).lineno): f for f in found}


def statements_in(node: Any) -> Iterator[ast.stmt]:
    for child in (*getattr(node, "body", ()), *getattr(node, "orelse", ())):
        yield child
        yield from statements_in(child)


@lru_cache(maxsize=1024)
def assigned(statement: ast.stmt) -> list[str]:
    """The names that a statement assigns. They are sorted, so all processes write one code."""
    targets = [
        target
        for node in (statement, *statements_in(statement))
        for target in getattr(node, "targets", [getattr(node, "target", None)])
        if target
    ]
    names = (node for target in targets for node in ast.walk(target) if isinstance(node, ast.Name))
    return sorted({name.id for name in names if isinstance(name.ctx, ast.Store)})


def range_of(loop: ast.For) -> list[ast.expr]:
    """The arguments of its `range`, or none if the loop is unrolled."""
    over = loop.iter
    return over.args if isinstance(over, ast.Call) and ast.unparse(over.func) == "range" else []


def _has_plain_parameters(function: ast.FunctionDef) -> bool:
    given = function.args
    return not (given.defaults or given.kwonlyargs or given.vararg or given.kwarg)


def _objection(statement: ast.stmt) -> str:
    """Why the statement is refused, if it is. Those inside it are not looked at."""
    if isinstance(statement, ast.FunctionDef):
        is_plain = _has_plain_parameters(statement) and not statement.decorator_list
        return "" if is_plain else "A local function has plain parameters and no mark"
    own = (part for part in ast.iter_child_nodes(statement) if not isinstance(part, ast.stmt))
    for node in (statement, *(node for part in own for node in ast.walk(part))):
        if not isinstance(node, _ALLOWED):
            return f"Python's {type(node).__name__} is not allowed"
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            return "Comparisons cannot be chained"
    if isinstance(statement, ast.For | ast.While) and statement.orelse:
        return "A loop has no `else`"
    is_choice = isinstance(statement, ast.If | ast.While)
    if is_choice and any(isinstance(s, ast.FunctionDef) for s in statements_in(statement)):
        return "A function cannot be defined under an `if` or a `while`"
    if isinstance(statement, ast.For):
        if not isinstance(statement.target, ast.Name):
            return "A loop has only one variable"
        if range_of(statement) and any(statement.target.id in assigned(s) for s in statement.body):
            return "The variable of a `range` cannot be assigned"
    return ""


def contents(thing: Any) -> Any:
    """A copy that compares equal to a later one only if the thing has not been changed."""
    if isinstance(thing, Value):
        return thing.ir
    if isinstance(thing, Iterator):
        raise Untranslatable("Using an iterator changes it, so give a name only to a tuple of it.")
    if isinstance(thing, MethodType | BuiltinMethodType):
        return contents(thing.__self__)
    if isinstance(thing, np.ndarray):
        return thing.tobytes()
    if isinstance(thing, Mapping):
        return {key: contents(value) for key, value in thing.items()}
    if isinstance(thing, Collection) and not isinstance(thing, str | range):
        return list(map(contents, thing))
    if hasattr(thing, "__dict__") and not (callable(thing) or isinstance(thing, ModuleType)):
        plain = int, float, list, dict, set, np.ndarray
        return {name: contents(v) for name, v in vars(thing).items() if isinstance(v, plain)}
    return thing
